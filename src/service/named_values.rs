use super::Managed;
use super::crud::{check_unique, new_id};
use crate::domain::draft::Edit;
use crate::domain::named_value::{NamedValue, NamedValueDraft};
use crate::domain::{Actor, Entity, Error, Id, Result};
use crate::store::Write;

impl Managed for NamedValue {
    type Draft = NamedValueDraft;
    const IS_NAMED_IN_POLICIES: bool = true;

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
}
