//! What the management listener's handlers may use.

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;

use crate::domain::{Secret, vocabulary};
use crate::gateway::{Gateway, Worker};
use crate::notify::Notifier;
use crate::service::Service;

vocabulary! {
    pub enum NodeRole {
        All = "all",
        /// No management routes but health, metrics and `/verify`.
        Gateway = "gateway",
    }
}

pub struct Management {
    pub service: Service,
    pub notifier: Notifier,
    pub gateway: Arc<Gateway>,
    /// The gateway's address as developers reach it.
    pub gateway_url: String,
    pub role: NodeRole,
    /// Gives the path in the portal of a sign-in link.
    pub sign_in_path: fn(&Secret) -> String,
    pub trusted_proxies: Vec<IpNet>,
    pub client_timeout: Duration,
}

/// One worker's share.
pub struct WorkerState {
    pub management: Arc<Management>,
    pub verifier: Rc<Worker>,
}
