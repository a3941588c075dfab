//! What the operator has chosen for webhooks and pushes.

use std::time::Duration;

use ipnet::IpNet;

pub struct Settings {
    pub allowed_ranges: Vec<IpNet>,
    pub allows_http: bool,
    pub tls: rustls::ClientConfig,
    pub delay: Duration,
    pub handshake_timeout: Duration,
    pub delivery_timeout: Duration,
    pub first_retry: Duration,
    pub retry_window: Duration,
    pub webhook_lifetime: Duration,
    pub max_webhooks: u32,
    pub max_client_state: usize,
    pub max_entries: usize,
}
