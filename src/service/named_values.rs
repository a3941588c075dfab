use super::Managed;
use super::crud::{check_unique, new_id};
use crate::domain::draft::Edit;
use crate::domain::named_value::{NamedValue, NamedValueDraft};
use crate::domain::policy::PolicyDocument;
use crate::domain::{Actor, Entity, Error, Id, Result};
use crate::odata::Filter;
use crate::policy;
use crate::store::{Tx, Write};

impl Managed for NamedValue {
    type Draft = NamedValueDraft;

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
        let mut value = current.cloned().map_or_else(|| new_id(&id).map(Self::new), Ok)?;
        // Otherwise the change log would publish what was a secret.
        if value.secret && draft.secret.value() == Some(&false) && draft.value.value().is_none() {
            return Err(Error::field("value", "Give 'value' again when making a secret named value public."));
        }
        value.apply(draft, edit)?;
        check_unique(write, &value, "name", &value.name, "A named value with the same name already exists.")?;
        Ok(value)
    }

    fn after_save(&self, write: &mut Write<'_>, before: Option<&Self>) -> Result<()> {
        if before.is_some() { check_policies_survive(write) } else { Ok(()) }
    }

    fn after_delete(&self, write: &mut Write<'_>) -> Result<()> {
        check_policies_survive(write)
    }
}

fn check_policies_survive(tx: &mut Tx) -> Result<()> {
    let values = tx.named_values()?;
    for document in tx.all::<PolicyDocument>(&Filter::Constant(true))? {
        if let Err(error) = policy::compile(&document, &values) {
            return Err(Error::rejected(format!(
                "This would break {}; change that first. {error}",
                document.path()
            )));
        }
    }
    Ok(())
}
