//! The audit trail: the change log, as a list.

use super::Service;
use crate::domain::change::Change;
use crate::domain::{Actor, Result};
use crate::odata::{Filter, ListQuery, Literal, Page};
use crate::store::Tx;

impl Service {
    pub async fn audit(&self, actor: &Actor, mut query: ListQuery) -> Result<Page<Change>> {
        actor.require_reader()?;
        if !actor.is_admin() {
            query = query.narrowed(Filter::In {
                field: "privateTo".into(),
                values: vec![Literal::Null, actor.name.as_str().into()],
            });
        }
        Ok(self.store.read(move |tx: &mut Tx| tx.list_changes(&query)).await?.map(Change::differences_only))
    }
}
