//! The columns that hold a subscription's terms. Each is null for a subscription that does not use it.

use diesel::prelude::*;

use crate::domain::subscription::{OwnLimits, Terms};
use crate::domain::{Result, Timestamp};
use crate::store::record::{from_json_or_default, to_json_unless_default};
use crate::store::schema::subscriptions;

#[derive(Queryable, Selectable)]
#[diesel(table_name = subscriptions)]
pub struct TermsColumns {
    pub allowed_addresses: Option<String>,
    pub limits: Option<String>,
    pub quota_reset_at: Option<i64>,
    pub metadata: Option<String>,
}

impl TermsColumns {
    pub fn encode(terms: &Terms) -> Result<Self> {
        let OwnLimits { rate_limits, quota } = terms.limits.clone();

        Ok(Self {
            allowed_addresses: to_json_unless_default(&terms.allowed_addresses)?,
            limits: to_json_unless_default(&(rate_limits, quota, terms.prepaid_since))?,
            quota_reset_at: terms.quota_reset.map(Timestamp::micros),
            metadata: to_json_unless_default(&terms.metadata)?,
        })
    }

    pub fn decode(self) -> Result<Terms> {
        let (rate_limits, quota, prepaid_since) = from_json_or_default(self.limits)?;

        Ok(Terms {
            allowed_addresses: from_json_or_default(self.allowed_addresses)?,
            limits: OwnLimits { rate_limits, quota },
            prepaid_since,
            quota_reset: self.quota_reset_at.map(Timestamp::from_micros),
            metadata: from_json_or_default(self.metadata)?,
        })
    }
}
