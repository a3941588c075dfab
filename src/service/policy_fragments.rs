use super::crud::new_id;
use super::policies::{Named, check_fragment, check_policies_survive};
use super::{Managed, Service};
use crate::domain::draft::Edit;
use crate::domain::error::Problems;
use crate::domain::policy::{
    PolicyDocument, PolicyFormat, PolicyFragment, PolicyFragmentDraft, PolicyOwner,
};
use crate::domain::{Actor, Id, Result, Stored};
use crate::odata::Filter;
use crate::policy::{self, MAX_BYTES};
use crate::store::{Tx, Write};

impl Managed for PolicyFragment {
    type Draft = PolicyFragmentDraft;

    fn authorize_read(actor: &Actor, _: Option<&Id>) -> Result<()> {
        actor.require_admin()
    }

    fn check_dependents(tx: &mut Tx, _: &Self, _: Option<&Self>) -> Result<()> {
        check_policies_survive(tx, Named::Fragments)
    }

    fn build(
        write: &mut Write<'_>,
        id: Id,
        current: Option<&Self>,
        draft: PolicyFragmentDraft,
        _: Edit,
    ) -> Result<Self> {
        let mut fragment = match current {
            Some(current) => current.clone(),
            None => Self {
                id: new_id(&id)?,
                description: None,
                value: None,
                format: PolicyFormat::Xml,
            },
        };

        // A format describes the text that it comes with.
        if draft.value.value().is_some() {
            fragment.format = draft.format.value().copied().unwrap_or(PolicyFormat::Xml);
        }
        draft.value.apply(&mut fragment.value);
        draft.description.apply(&mut fragment.description);

        let mut problems = Problems::default();
        problems.required("value", fragment.text(), MAX_BYTES);
        if fragment
            .description
            .as_ref()
            .is_some_and(|text| text.chars().count() > 1000)
        {
            problems.invalid("description", "may have at most 1000 characters");
        }
        problems.finish()?;

        let resources = write.policy_resources()?;
        check_fragment(write, &fragment, &resources)?;
        Ok(fragment)
    }
}

impl Service {
    /// The owners of the policies that include it.
    pub async fn fragment_users(&self, actor: &Actor, id: Id) -> Result<Vec<PolicyOwner>> {
        let id = self.get::<PolicyFragment>(actor, id).await?.entity.id;

        let find = move |tx: &mut Tx| {
            let resources = tx.policy_resources()?;
            let mut owners = Vec::new();
            tx.each(
                &Filter::Constant(true),
                |_, document: Stored<PolicyDocument>| {
                    let includes =
                        |policy: policy::Policy| policy.references.fragments.contains(&id);
                    if Named::Fragments.may_be_in(&document)
                        && policy::compile(&document, &resources).is_ok_and(includes)
                    {
                        owners.push(document.entity.owner);
                    }
                    Ok(())
                },
            )?;
            Ok(owners)
        };
        self.store.read(find).await
    }
}
