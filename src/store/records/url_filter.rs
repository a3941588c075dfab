//! Filters on a backend's URL, of which only the start is stored in the clear.

use crate::domain::backend_url::BackendUrl;
use crate::domain::{Entity, Id, Result};
use crate::odata::{Filter, Literal};
use crate::store::{Record, Tx};

/// Replaces each test of `field` with the ids that pass it. Entities with a URL are few, so all are read.
pub fn resolve_url_tests<T: Record + Entity<Id = Id>>(
    tx: &mut Tx,
    filter: &mut Filter,
    field: &str,
    url_of: fn(&T) -> Option<&BackendUrl>,
) -> Result<()> {
    let mut tests = filter.tests_of(field);
    if tests.is_empty() {
        return Ok(());
    }

    let entities = tx.all::<T>(&Filter::Constant(true))?;
    for test in &mut tests {
        let mut values = Vec::new();
        for entity in &entities {
            let url = url_of(entity).map(BackendUrl::redacted);
            if test.holds_for(url.as_ref().map(BackendUrl::expose))? {
                values.push(Literal::from(entity.id()));
            }
        }
        **test = Filter::In {
            field: "id".into(),
            values,
        };
    }
    Ok(())
}
