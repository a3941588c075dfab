//! What an admin does to a subscription's quota: setting it, resetting it and topping it up.

use super::{LimitsDraft, Subscription};
use crate::domain::allowance::MAX_CALLS;
use crate::domain::draft::Patch;
use crate::domain::error::Problems;
use crate::domain::renewal::{Renewal, Window};
use crate::domain::{Error, Result, Timestamp};

impl Subscription {
    pub(super) fn apply_limits(
        &mut self,
        given: Patch<LimitsDraft>,
        now: Timestamp,
        problems: &mut Problems,
    ) {
        let limits = &mut self.terms.limits;
        let was_prepaid = limits.prepaid_calls().is_some();
        limits.apply(given, problems);

        // What was used of calls that were bought at some earlier time is not held against these.
        if limits.prepaid_calls().is_none() {
            self.terms.prepaid_since = None;
        } else if !was_prepaid {
            self.terms.prepaid_since = Some(now);
        }
    }

    pub fn reset_quota(&mut self, now: Timestamp) -> Result<()> {
        if self.terms.limits.prepaid_calls().is_some() {
            return Err(Error::Conflict(
                "Its calls are prepaid, and a reset would give back all that were ever bought. Top it up instead.".into(),
            ));
        }

        // Each reset is later than the last, even if another node's clock made that one.
        let after_last = self
            .terms
            .quota_reset
            .map(|last| Timestamp::from_micros(last.micros() + 1));
        self.terms.quota_reset = after_last.max(Some(now));
        Ok(())
    }

    pub fn prepaid_window(&self) -> Option<Window> {
        let since = self.terms.prepaid_since?;
        Some(
            Renewal::Never
                .window(since, since)
                .since(self.terms.quota_reset.unwrap_or(since)),
        )
    }

    pub fn top_up(&mut self, calls: i64) -> Result<()> {
        let Some(quota) = self
            .terms
            .limits
            .quota
            .as_mut()
            .filter(|quota| quota.period.is_none())
        else {
            return Err(Error::Conflict(
                "It has no prepaid calls to add to. First give it a quota in 'limits' whose 'period' is null.".into(),
            ));
        };

        let most = MAX_CALLS - quota.calls;
        if !(1..=most).contains(&calls) {
            return Err(Error::invalid("calls", format!("must be from 1 to {most}")));
        }
        quota.calls += calls;
        Ok(())
    }
}
