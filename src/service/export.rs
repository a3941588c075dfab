//! The whole catalogue as one JSON object, from one snapshot.

use std::io::{self, Write};

use serde::Serialize;

use super::{Managed, Service};
use crate::domain::api::Api;
use crate::domain::named_value::NamedValue;
use crate::domain::operation::Operation;
use crate::domain::policy::{PolicyDocument, PolicyFormat, PolicyOwner};
use crate::domain::product::{Product, ProductApi};
use crate::domain::subscription::{HiddenFields, Subscription};
use crate::domain::user::User;
use crate::domain::{Actor, Entity, Error, Result, Secret, Stored};
use crate::odata::Filter;
use crate::policy;
use crate::store::{BatchScan, Tx};

/// An entity's classic shape, and what an export adds to it.
#[derive(Serialize)]
struct Item<T, Extra> {
    #[serde(flatten)]
    entity: T,
    #[serde(flatten)]
    extra: Extra,
}

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
struct Attached {
    #[serde(skip_serializing_if = "Option::is_none")]
    apis: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    operations: Option<Vec<Item<Operation, Attached>>>,
    /// Null where there is none, and absent where secrets are left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    policy: Option<Option<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    password_hash: Option<Secret>,
}

impl Service {
    /// `out` is written to on a blocking thread, and must have a deadline of its own.
    pub async fn export(
        &self,
        actor: &Actor,
        with_secrets: bool,
        out: impl Write + Send + 'static,
    ) -> Result<()> {
        actor.require_admin()?;
        self.record_export(actor, with_secrets).await;
        self.store
            .export(move |tx: &mut Tx| Exporter { out, with_secrets }.everything(tx))
            .await
    }
}

struct Exporter<W> {
    out: W,
    with_secrets: bool,
}

fn gone(error: io::Error) -> Error {
    Error::rejected(format!("The export could not be sent: {error}."))
}

impl<W: Write> Exporter<W> {
    fn everything(mut self, tx: &mut Tx) -> Result<()> {
        let with_secrets = self.with_secrets;
        self.out.write_all(b"{").map_err(gone)?;
        if let Some(policy) = policy_of(tx, PolicyOwner::Global, with_secrets)?.policy {
            writeln!(self.out, "\"policy\":{},", serde_json::json!(policy)).map_err(gone)?;
        }
        self.array(tx, "\"namedValues\"", |_, _: &NamedValue| {
            Ok(Attached::default())
        })?;
        self.array(tx, ",\n\"apis\"", |tx, api: &Api| {
            let item = |tx: &mut Tx, entity: Operation| {
                Ok(Item {
                    extra: policy_of(tx, PolicyOwner::Operation(entity.id.clone()), with_secrets)?,
                    entity,
                })
            };
            let operations = tx
                .all::<Operation>(&Filter::eq("apiId", &api.id))?
                .into_iter()
                .map(|stored| item(tx, stored.entity))
                .collect::<Result<_>>()?;
            Ok(Attached {
                operations: Some(operations),
                ..policy_of(tx, PolicyOwner::Api(api.id.clone()), with_secrets)?
            })
        })?;
        self.array(tx, ",\n\"products\"", |tx, product: &Product| {
            let links = tx.all::<ProductApi>(&Filter::eq("productId", &product.id))?;
            let apis = links
                .iter()
                .map(|link| format!("/apis/{}", link.api))
                .collect();
            Ok(Attached {
                apis: Some(apis),
                ..policy_of(tx, PolicyOwner::Product(product.id.clone()), with_secrets)?
            })
        })?;
        self.array(tx, ",\n\"users\"", |_, user: &User| {
            Ok(Attached {
                password_hash: user.password_hash.clone().filter(|_| with_secrets),
                ..Attached::default()
            })
        })?;
        self.array(
            tx,
            ",\n\"subscriptions\"",
            |_, subscription: &Subscription| Ok(HiddenFields::of(subscription, with_secrets)),
        )?;
        self.out
            .write_all(b"}\n")
            .and_then(|()| self.out.flush())
            .map_err(gone)
    }

    /// An item to a line, so that two exports can be compared.
    fn array<T: Managed, Extra: Serialize>(
        &mut self,
        tx: &mut Tx,
        key: &str,
        extra: impl Fn(&mut Tx, &T) -> Result<Extra>,
    ) -> Result<()> {
        write!(self.out, "{key}:[").map_err(gone)?;
        let mut separator = "\n";
        let mut walk = BatchScan::<T>::default();

        while let Some(mut batch) = walk.next_batch(tx)? {
            T::complete(tx, batch.iter_mut().map(|stored| &mut stored.entity))?;
            for Stored { entity, .. } in batch {
                let extra = extra(tx, &entity)?;
                let entity = if self.with_secrets {
                    entity
                } else {
                    Entity::without_secrets(entity)
                };

                tx.suspend_deadline();
                self.out.write_all(separator.as_bytes()).map_err(gone)?;
                serde_json::to_writer(&mut self.out, &Item { entity, extra })
                    .map_err(|error| gone(error.into()))?;
                separator = ",\n";
            }
        }

        tx.suspend_deadline();
        self.out.write_all(b"]").map_err(gone)
    }
}

fn policy_of(tx: &mut Tx, owner: PolicyOwner, with_secrets: bool) -> Result<Attached> {
    let text = tx
        .find::<PolicyDocument>(&owner)?
        .map(|document| policy::text_as(&document, PolicyFormat::Xml));
    Ok(Attached {
        policy: with_secrets.then_some(text),
        ..Attached::default()
    })
}
