use super::crud::{new_id, referenced};
use super::policies::{Named, check_policies_survive, would_break};
use super::{Dependents, Managed, Mode, Service};
use crate::domain::api::Api;
use crate::domain::backend::{Backend, BackendDraft, BackendType};
use crate::domain::draft::{Bounds, Edit};
use crate::domain::entity::Precondition;
use crate::domain::named_value::NamedValues;
use crate::domain::{Actor, Entity, Error, Id, Result};
use crate::odata::Filter;
use crate::store::{Tx, Write};
use crate::upstream::Endpoint;

impl Managed for Backend {
    type Draft = BackendDraft;

    fn check_dependents(tx: &mut Tx, before: &Self, after: Option<&Self>) -> Result<()> {
        match after {
            Some(after) if after.kind == before.kind => Ok(()),
            Some(_) => check_backends_survive(tx),
            None => {
                check_backends_survive(tx)?;
                check_policies_survive(tx, Named::Backends)
            }
        }
    }

    fn build(
        write: &mut Write<'_>,
        id: Id,
        current: Option<&Self>,
        draft: BackendDraft,
        _: Edit,
    ) -> Result<Self> {
        let mut backend = match current {
            Some(current) => current.clone(),
            None => Self::new(new_id(&id)?),
        };
        backend.apply(draft)?;

        let named_values = write.named_values()?;
        check(write, &backend, &named_values)?;
        Ok(backend)
    }

    fn before_delete(&self, write: &mut Write<'_>, _: Dependents) -> Result<()> {
        match write.first::<Api>(&Filter::eq("backendId", &self.id))? {
            Some(api) => Err(Error::rejected(format!(
                "This would break {}; change its backendId first.",
                api.path()
            ))),
            None => Ok(()),
        }
    }
}

/// Call this at the end of a write to anything that a backend can refer to.
pub(super) fn check_backends_survive(tx: &mut Tx) -> Result<()> {
    let named_values = tx.named_values()?;

    for backend in tx.all::<Backend>(&Filter::Constant(true))? {
        check(tx, &backend, &named_values).map_err(|error| would_break(&backend.path(), error))?;
    }
    Ok(())
}

/// Fails unless the gateway could use the backend as it stands.
fn check(tx: &mut Tx, backend: &Backend, named_values: &NamedValues) -> Result<()> {
    let Some(pool) = &backend.pool else {
        let parts = tx.backend_parts(backend, named_values)?;
        return Endpoint::of_backend(backend, parts).map(drop);
    };

    for member in &pool.services {
        let id = member.backend();
        if id == backend.id || referenced::<Backend>(tx, "pool", &id)?.kind == BackendType::Pool {
            return Err(Error::field(
                "pool",
                format!("'{id}' is a pool, and cannot be a member of one."),
            ));
        }
    }
    Ok(())
}

impl Service {
    /// Has every node open new connections to the backend, as it does after any change to one.
    pub async fn reconnect(&self, actor: &Actor, id: Id) -> Result<()> {
        let mode = Mode::Update(Precondition::Any);
        let saved = self
            .save::<Backend>(actor, id, mode, BackendDraft::default(), Bounds::Current)
            .await;
        saved.map(drop)
    }
}
