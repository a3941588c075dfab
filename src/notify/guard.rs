//! Holds the client for notifications to the address guard.

use std::net::SocketAddr;

use reqwest::dns::{Addrs, Name, Resolve, Resolving};

use crate::net::AddressGuard;

#[derive(Debug, thiserror::Error)]
#[error("its address is private or otherwise special, and --webhook-allow does not name it")]
pub struct Forbidden;

/// The addresses that are judged here are the ones connected to, so a name cannot change in between.
impl Resolve for AddressGuard {
    fn resolve(&self, name: Name) -> Resolving {
        let guard = self.clone();
        Box::pin(async move {
            let resolved = tokio::net::lookup_host((name.as_str(), 0)).await?;
            let permitted: Vec<SocketAddr> = resolved
                .filter(|address| guard.permits(address.ip()))
                .collect();
            if permitted.is_empty() {
                Err(Forbidden.into())
            } else {
                Ok(Box::new(permitted.into_iter()) as Addrs)
            }
        })
    }
}
