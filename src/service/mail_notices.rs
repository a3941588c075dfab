//! Turns changes to subscriptions into mail. It reads the change log, which holds no key.

use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;

use super::Service;
use super::names::name_of;
use crate::domain::change::{Action, Change};
use crate::domain::key::Slot;
use crate::domain::mail::{Mail, MailKind};
use crate::domain::time::DAY;
use crate::domain::token::Token;
use crate::domain::user::{User, UserState};
use crate::domain::{Actor, Id, Kind, Result, Role, Secret, Timestamp, bare};
use crate::odata::{Filter, ListQuery};
use crate::store::{Tx, Write};

pub(super) const READER: &str = "mail";
const CHANGES_PER_STEP: i64 = 500;
/// Mail that is turned on again does not tell of all that happened meanwhile.
const STALE_AFTER: Duration = DAY.saturating_mul(3);
const MOST_RECIPIENTS: i64 = 100;

impl Service {
    /// Returns once mail may have been queued on this node.
    pub async fn mail_queued(&self) {
        self.mail_queued.notified().await;
    }

    /// Reads on a little. Returns whether there may be more.
    pub async fn queue_notices(&self, approvers: Arc<[String]>) -> Result<bool> {
        // Looking first keeps idle nodes off the write lock.
        let is_behind = |tx: &mut Tx| Ok(tx.cursors()?.get(READER) != Some(&tx.log_end()?.seq));
        if !self.store.read(is_behind).await? {
            return Ok(false);
        }

        let step = move |write: &mut Write<'_>| {
            let Some(&cursor) = write.cursors()?.get(READER) else {
                let end = write.next_seq() - 1;
                write.set_cursor(READER, end)?;
                return Ok(false);
            };
            let Some(slice) = write.changes_after(cursor, CHANGES_PER_STEP)? else {
                return Ok(false);
            };

            let now = write.now;
            for change in &slice.changes {
                if change.kind == Kind::Subscription && now.since(change.timestamp) < STALE_AFTER {
                    queue_for(write, change, &approvers, now)?;
                }
            }
            write.set_cursor(READER, slice.last_seq)?;
            Ok(slice.is_full)
        };
        self.store.write(&Actor::system(), step).await
    }
}

fn text(value: Option<&Value>) -> String {
    match value {
        None => String::new(),
        Some(Value::String(text)) => text.clone(),
        Some(other) => other.to_string(),
    }
}

fn before(change: &Change, field: &str) -> String {
    text(change.before.as_ref().and_then(|fields| fields.get(field)))
}

fn after(change: &Change, field: &str) -> String {
    text(change.after.as_ref().and_then(|fields| fields.get(field)))
}

fn replaced_slots(change: &Change) -> Vec<&'static str> {
    let is_replaced = |slot: &Slot| {
        let made = format!("{}CreatedDate", slot.field());
        before(change, &made) != after(change, &made)
    };
    Slot::BOTH
        .into_iter()
        .filter(is_replaced)
        .map(|slot| slot.as_str())
        .collect()
}

fn kind_of(change: &Change) -> Option<MailKind> {
    let was_waiting = before(change, "state") == "submitted";

    match (change.action, after(change, "state").as_str()) {
        (Action::Created, "submitted") => Some(MailKind::Request),
        (Action::Updated, "active") if was_waiting => Some(MailKind::Approved),
        (Action::Updated, "rejected") if was_waiting => Some(MailKind::Rejected),
        (Action::Updated, _) if !replaced_slots(change).is_empty() => Some(MailKind::KeyReplaced),
        (Action::Expiring, _) => Some(MailKind::Expiring),
        (Action::QuotaReached, _) => Some(MailKind::Quota),
        _ => None,
    }
}

fn queue_for(tx: &mut Tx, change: &Change, approvers: &[String], now: Timestamp) -> Result<()> {
    let Some(kind) = kind_of(change) else {
        return Ok(());
    };
    let recipients = match kind {
        MailKind::Request if is_developer(tx, &change.actor)? => approvers.to_vec(),
        MailKind::Request => Vec::new(),
        _ => owners(tx, change)?,
    };
    if recipients.is_empty() {
        return Ok(());
    }

    let mut mail = Mail::new(kind, "", Secret::new(&change.resource));
    for (name, value) in values(tx, change)? {
        mail.values.insert(name.into(), value);
    }
    for recipient in recipients {
        mail.to = recipient;
        tx.queue_mail(&mail, now)?;
    }
    Ok(())
}

/// What staff create or import in the state `submitted` is no news to them.
fn is_developer(tx: &mut Tx, actor: &str) -> Result<bool> {
    let token = tx.find::<Token>(&Id::unchecked(actor))?;
    Ok(actor.starts_with(Actor::USER_PREFIX)
        || token.is_some_and(|token| token.role == Role::Developer))
}

fn owners(tx: &mut Tx, change: &Change) -> Result<Vec<String>> {
    let owner = match (
        after(change, "userId").as_str(),
        after(change, "groupId").as_str(),
    ) {
        ("", "") => return Ok(Vec::new()),
        ("", group) => Filter::eq("groupId", group),
        (user, _) => Filter::eq("id", user),
    };

    let active = owner.and(Filter::eq("state", UserState::Active.as_str()));
    let query = ListQuery {
        top: MOST_RECIPIENTS,
        ..ListQuery::default()
    };
    let users = tx.list::<User>(&query.narrowed(active))?.items;
    Ok(users.into_iter().map(|user| user.entity.email).collect())
}

fn values(tx: &mut Tx, change: &Change) -> Result<Vec<(&'static str, String)>> {
    let field = |name| after(change, name);
    let date = |name| match field(name).parse::<Timestamp>() {
        Ok(time) => time.for_people(),
        Err(_) => "never".to_owned(),
    };
    let subscription = match field("name") {
        name if name.trim().is_empty() => bare(&change.resource).to_owned(),
        name => name,
    };
    let owner = field("userId") + &field("groupId");

    Ok(vec![
        ("subscription", subscription),
        (
            "product",
            name_of(tx, &field("scope"))?.unwrap_or_else(|| "every API".into()),
        ),
        ("owner", name_of(tx, &owner)?.unwrap_or_default()),
        ("comment", field("stateComment")),
        ("expires", date("expirationDate")),
        ("slot", replaced_slots(change).join(" and ")),
        ("percent", field("percent")),
        ("renews", date("renewalDate")),
    ])
}
