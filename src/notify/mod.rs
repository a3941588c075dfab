//! Tells other systems what changed. Two front ends, webhooks and event subscriptions, read the
//! change log with cursors and turn it into deliveries, which one engine sends.
//!
//! Whatever moves a cursor or ends a delivery runs under the log's lock, so nodes need no leader.
//! Only the sending itself, which is slow, is guarded by a lease.

mod batches;
mod deliveries;
mod engine;
mod events;
mod fan_out;
mod guard;
mod settings;
mod subjects;
mod webhook_client;
mod webhooks;

pub use settings::Settings;
pub use subjects::{Publication, Published};

pub use crate::store::NotificationQuery;

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Notify;

use self::webhook_client::WebhookClient;
use crate::domain::time::DAY;
use crate::domain::token::Token;
use crate::domain::{Actor, Error, Id, Result, Role, Timestamp, fold};
use crate::store::{Store, Tx};

/// Of notifications, deliveries and idempotency keys.
const RETENTION: Duration = DAY.saturating_mul(7);

#[derive(Clone)]
pub struct Notifier {
    store: Store,
    settings: Arc<Settings>,
    webhook_client: WebhookClient,
    /// For work that no change in the log announces.
    wake: Arc<Notify>,
}

impl Notifier {
    pub fn new(store: Store, settings: Settings) -> Result<Self> {
        Ok(Self {
            store,
            webhook_client: WebhookClient::new(&settings)?,
            settings: Arc::new(settings),
            wake: Arc::default(),
        })
    }
}

/// Returns the name under which an actor owns notification subscriptions.
pub fn require_subscriber(actor: &Actor) -> Result<String> {
    let is_subscriber = matches!(actor.role, Role::Admin | Role::Subscriber);
    is_subscriber
        .then(|| fold(&actor.name))
        .ok_or(Error::Forbidden(
            "This needs a token with the role 'subscriber' or 'admin'.",
        ))
}

/// Whether the owner's token still works.
fn is_live(tx: &mut Tx, owner: &str, now: Timestamp) -> Result<bool> {
    Ok(owner == Actor::ADMIN
        || tx
            .find::<Token>(&Id::unchecked(owner))?
            .is_some_and(|token| token.expiration_date.is_none_or(|end| end > now)))
}

/// A handshake takes seconds, and a token that is revoked meanwhile must leave nothing behind.
fn check_still_live(tx: &mut Tx, owner: &str, now: Timestamp) -> Result<()> {
    is_live(tx, owner, now)?
        .then_some(())
        .ok_or(Error::Unauthenticated(
            "The token is unknown, expired or revoked.",
        ))
}
