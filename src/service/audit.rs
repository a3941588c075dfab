//! The audit trail: the change log, as a list.

use super::Service;
use crate::domain::change::Change;
use crate::domain::token::Token;
use crate::domain::{Actor, Id, Result};
use crate::odata::{Comparison, Filter, ListQuery, Literal, Page};
use crate::store::Tx;

impl Service {
    pub async fn audit(&self, actor: &Actor, mut query: ListQuery) -> Result<Page<Change>> {
        actor.require_reader()?;

        let actor = actor.clone();
        let read = move |tx: &mut Tx| {
            if !actor.is_admin() {
                query = query.narrowed(visible_to(tx, &actor)?);
            }
            tx.list_changes(&query)
        };
        Ok(self.store.read(read).await?.map(Change::differences_only))
    }
}

/// A revoked token's name can be taken again, so a token's own entries start with its creation.
fn visible_to(tx: &mut Tx, actor: &Actor) -> Result<Filter> {
    let created = tx
        .find::<Token>(&Id::unchecked(&actor.name))?
        .map_or(i64::MAX, |token| token.version);
    let since_then = Filter::compare("id", Comparison::Gt, Literal::Integer(created));

    Ok(Filter::Or(vec![
        Filter::eq("privateTo", Literal::Null),
        Filter::eq("privateTo", actor.name.as_str()).and(since_then),
    ]))
}
