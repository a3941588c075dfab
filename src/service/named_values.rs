use super::Managed;
use super::backends::check_backends_survive;
use super::crud::{check_unique, new_id};
use super::policies::{Named, check_policies_survive};
use crate::domain::draft::Edit;
use crate::domain::named_value::{NamedValue, NamedValueDraft};
use crate::domain::{Actor, Entity, Error, Id, Result};
use crate::store::{Tx, Write};

impl Managed for NamedValue {
    type Draft = NamedValueDraft;

    fn check_dependents(tx: &mut Tx, before: &Self, after: Option<&Self>) -> Result<()> {
        if after.is_some_and(|after| after.name == before.name && after.value == before.value) {
            return Ok(());
        }
        check_backends_survive(tx)?;
        check_policies_survive(tx, Named::Values)
    }

    /// Even an admin has to ask for a secret value by name.
    fn shown_to(self, _: &Actor) -> Self {
        self.without_secrets()
    }

    fn build(
        write: &mut Write<'_>,
        id: Id,
        current: Option<&Self>,
        draft: NamedValueDraft,
        edit: Edit,
    ) -> Result<Self> {
        let mut value = current
            .cloned()
            .map_or_else(|| new_id(&id).map(Self::new), Ok)?;

        // Otherwise the change log would publish what was a secret.
        if value.secret && draft.secret.value() == Some(&false) && draft.value.value().is_none() {
            return Err(Error::field(
                "value",
                "Give 'value' again when making a secret named value public.",
            ));
        }

        value.apply(draft, edit)?;
        check_unique(
            write,
            &value,
            "name",
            &value.name,
            "A named value with the same name already exists.",
        )?;
        Ok(value)
    }
}
