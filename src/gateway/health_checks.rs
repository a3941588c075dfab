//! Has a worker make the health checks that are due.

use std::rc::Weak;
use std::sync::Arc;
use std::time::Duration;

use super::index::Index;
use crate::upstream::UpstreamClient;

const TICK: Duration = Duration::from_millis(250);

pub async fn run_health_checks(index: Arc<Index>, client: Weak<UpstreamClient>) {
    loop {
        tokio::time::sleep(TICK).await;
        let Some(client) = client.upgrade() else {
            return;
        };

        for endpoint in index.read().catalogue.backends.endpoints() {
            if let Some(check) = &endpoint.health_check
                && endpoint.health.claim_check(check)
            {
                let (client, endpoint, check) = (client.clone(), endpoint.clone(), check.clone());
                tokio::task::spawn_local(
                    async move { client.check_health(&endpoint, &check).await },
                );
            }
        }
    }
}
