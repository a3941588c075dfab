//! The columns that hold a subscription's terms. Each is null for a subscription that does not use it.

use diesel::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::domain::Result;
use crate::domain::subscription::Terms;
use crate::store::record::{from_json, to_json};
use crate::store::schema::subscriptions;

#[derive(Queryable, Selectable)]
#[diesel(table_name = subscriptions)]
pub struct TermsColumns {
    pub allowed_addresses: Option<String>,
}

impl TermsColumns {
    pub fn decode(self) -> Result<Terms> {
        Ok(Terms {
            allowed_addresses: from_json_or_default(self.allowed_addresses)?,
        })
    }
}

pub fn to_json_unless_default<T: Serialize + Default + PartialEq>(
    value: &T,
) -> Result<Option<String>> {
    (*value != T::default()).then(|| to_json(value)).transpose()
}

pub fn from_json_or_default<T: DeserializeOwned + Default>(column: Option<String>) -> Result<T> {
    column.map_or_else(|| Ok(T::default()), |text| from_json(&text))
}
