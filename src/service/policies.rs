use super::Managed;
use crate::domain::api::Api;
use crate::domain::draft::Edit;
use crate::domain::operation::Operation;
use crate::domain::policy::{PolicyDocument, PolicyFormat, PolicyOwner};
use crate::domain::product::Product;
use crate::domain::{Actor, Entity, Error, Result, Secret};
use crate::odata::Filter;
use crate::policy::limits::{Limit, Target};
use crate::policy::{self, Policy, Section, Step};
use crate::store::{Tx, Write};

pub struct PolicyDraft {
    pub text: Secret,
    pub format: PolicyFormat,
}

impl Managed for PolicyDocument {
    type Draft = PolicyDraft;

    fn authorize_read(actor: &Actor, _: Option<&PolicyOwner>) -> Result<()> {
        actor.require_admin()
    }

    fn check_parent(tx: &mut Tx, owner: &PolicyOwner) -> Result<()> {
        as_created(tx, owner).map(drop)
    }

    fn build(
        write: &mut Write<'_>,
        owner: PolicyOwner,
        _: Option<&Self>,
        draft: PolicyDraft,
        _: Edit,
    ) -> Result<Self> {
        let document = Self { owner: as_created(write, &owner)?, text: draft.text, format: draft.format };
        let policy = policy::compile(&document, &write.named_values()?)?;
        check_parameters(write, &document.owner, &policy)?;
        policy.limits().try_for_each(|limit| check_targets(write, limit))?;
        Ok(document)
    }
}

/// The owner with its ids spelt as they were at creation.
fn as_created(tx: &mut Tx, owner: &PolicyOwner) -> Result<PolicyOwner> {
    Ok(match owner {
        PolicyOwner::Global => PolicyOwner::Global,
        PolicyOwner::Product(id) => PolicyOwner::Product(tx.get::<Product>(id)?.entity.id),
        PolicyOwner::Api(id) => PolicyOwner::Api(tx.get::<Api>(id)?.entity.id),
        PolicyOwner::Operation(id) => PolicyOwner::Operation(tx.get::<Operation>(id)?.entity.id),
    })
}

pub(super) fn compiled(tx: &mut Tx, owner: &PolicyOwner) -> Result<Option<Policy>> {
    tx.find::<PolicyDocument>(owner)?
        .map(|document| policy::compile(&document, &tx.named_values()?))
        .transpose()
}

/// Refuses a change to an operation that its policy would not survive.
pub(super) fn check_stored_policy(tx: &mut Tx, owner: &PolicyOwner) -> Result<()> {
    compiled(tx, owner)?.map_or(Ok(()), |policy| check_parameters(tx, owner, &policy))
}

fn check_parameters(tx: &mut Tx, owner: &PolicyOwner, policy: &Policy) -> Result<()> {
    let PolicyOwner::Operation(id) = owner else { return Ok(()) };
    let template = tx.get::<Operation>(id)?.entity.url_template;
    let rewrites = policy
        .section(Section::Inbound)
        .iter()
        .filter_map(|step| if let Step::Rewrite(rewrite) = step { Some(rewrite) } else { None });
    match rewrites.flat_map(|rewrite| rewrite.parameters()).find(|name| !template.has_parameter(name)) {
        Some(name) => Err(Error::field(
            "policy",
            format!(
                "<rewrite-uri> in {} uses {{{name}}}, which the URL template {template} lacks.",
                id.path()
            ),
        )),
        None => Ok(()),
    }
}

/// A limit on a misspelt API would limit nothing.
fn check_targets(tx: &mut Tx, limit: &Limit) -> Result<()> {
    let filter = |target: &Target| {
        Filter::eq(if matches!(target, Target::Id(_)) { "id" } else { "name" }, target.text())
    };
    let missing = |element, target: &Target| {
        Error::field(
            "policy",
            format!("<{element}> in <{}> names '{}', which does not exist.", limit.kind, target.text()),
        )
    };
    let Some(api_target) = &limit.api else { return Ok(()) };
    let api = tx.first::<Api>(&filter(api_target))?.ok_or_else(|| missing("api", api_target))?;
    if let Some(target) = &limit.operation {
        tx.first::<Operation>(&filter(target).and(Filter::eq("apiId", &api.id)))?
            .ok_or_else(|| missing("operation", target))?;
    }
    Ok(())
}

pub(super) fn delete_policy_of(
    write: &mut Write<'_>,
    parent: &impl Entity,
    owner: PolicyOwner,
) -> Result<()> {
    match write.find::<PolicyDocument>(&owner)? {
        Some(document) => write.remove(&document.entity, Some(&format!("{} was deleted", parent.path()))),
        None => Ok(()),
    }
}
