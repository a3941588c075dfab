//! What the operator has chosen for the gateway.

use std::time::Duration;

use ipnet::IpNet;

use super::limits::LimitSettings;
use super::telemetry::AccessLog;
use crate::policy::PolicySettings;
use crate::upstream::UpstreamSettings;

pub struct Settings {
    pub trusted_proxies: Vec<IpNet>,
    pub max_header_size: usize,
    /// How long a response or a WebSocket may go with nothing moving.
    pub idle_timeout: Duration,
    pub max_staleness: Option<Duration>,
    pub limits: LimitSettings,
    pub policies: PolicySettings,
    pub cache_size: u64,
    pub upstream: UpstreamSettings,
    pub access_log: Option<AccessLog>,
}
