//! Where limits are counted, and what happens when that place is away.

use super::redis_url::RedisUrl;
use crate::domain::vocabulary;

vocabulary! {
    /// What a request gets when the store that counts its limit is away.
    pub enum Outage {
        Refuse = "refuse",
        /// Each node counts on by itself, so together they may overrun.
        Local = "local",
    }
}

pub struct LimitSettings {
    pub redis: Option<RedisUrl>,
    pub redis_outage: Outage,
    pub quota_outage: Outage,
}
