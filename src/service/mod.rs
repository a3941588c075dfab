//! The use cases. Every dialect, the portal and the timers authorize, validate and write here.

mod apis;
mod audit;
mod auth;
mod crud;
mod developer;
mod export;
mod gauge;
mod import;
mod named_values;
mod passwords;
mod policies;
mod products;
mod reports;
mod sign_in;
mod signature;
mod storefront;
mod subscriptions;
mod timers;
mod tokens;
mod users;

pub use crud::{Dependents, Managed, Mode, Saved};
pub use developer::moves_open_to;
pub use import::{
    ApiItem, Catalogue, ImportOptions, ImportSummary, Item, OperationItem, ProductItem, SubscriptionItem,
    UserItem,
};
pub use policies::PolicyDraft;
pub use reports::{Report, ReportKind};
pub use sign_in::{SIGN_IN_LIFETIME, Visitor};
pub use storefront::PublicApi;
pub use timers::Retention;

use std::sync::Arc;

use tokio::sync::Semaphore;

use crate::domain::gauge::Gauge;
use crate::domain::{Actor, Result, Secret};
use crate::store::{Barrier, Job, Store, Write};

#[derive(Clone)]
pub struct Service {
    store: Store,
    index: Barrier,
    gauge: Arc<dyn Gauge>,
    admin_token: Arc<Secret>,
    /// Each password hash takes 19 MiB and a core.
    hashing: Arc<Semaphore>,
}

impl Service {
    pub fn new(store: Store, index: Barrier, gauge: Arc<dyn Gauge>, admin_token: Secret) -> Self {
        Self { store, index, gauge, admin_token: Arc::new(admin_token), hashing: Arc::new(Semaphore::new(2)) }
    }

    /// Returns once the write is on disk and this node's gateway obeys it.
    async fn write<T: Send + 'static>(
        &self,
        actor: &Actor,
        job: impl for<'a> Job<Write<'a>, T>,
    ) -> Result<T> {
        let value = self.store.write(actor, job).await?;
        self.index.caught_up().await?;
        Ok(value)
    }
}
