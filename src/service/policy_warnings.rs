//! Policies that are valid, and do not do what their author is likely to expect.

use super::Service;
use super::policies::compiled;
use crate::domain::path::escape_segments;
use crate::domain::policy::{PolicyDocument, PolicyOwner};
use crate::domain::product::ProductApi;
use crate::domain::{Actor, Error, Id, Result};
use crate::odata::{Filter, TextMatch};
use crate::policy::{Policy, Section};
use crate::store::Tx;

/// They travel as headers, which have little room.
const MAX_WARNINGS: usize = 5;

impl Service {
    /// Each is one line of ASCII, with no quotation marks.
    pub async fn policy_warnings(&self, actor: &Actor, owner: PolicyOwner) -> Result<Vec<String>> {
        actor.require_admin()?;
        self.store
            .read(move |tx: &mut Tx| warnings_for(tx, &owner))
            .await
    }
}

/// About the owner's own policy, and about those under it that leave the owner's out.
fn warnings_for(tx: &mut Tx, owner: &PolicyOwner) -> Result<Vec<String>> {
    let mut suspects = vec![owner.clone()];
    match owner {
        PolicyOwner::Global | PolicyOwner::Operation(_) => {}
        PolicyOwner::Api(api) => suspects.extend(operations_with_policies(tx, api)?),
        PolicyOwner::Product(product) => {
            for link in tx.all::<ProductApi>(&Filter::eq("productId", product))? {
                suspects.push(PolicyOwner::Api(link.api.clone()));
                suspects.extend(operations_with_policies(tx, &link.api)?);
            }
        }
    }

    let mut warnings = Vec::new();
    for suspect in suspects {
        if warnings.len() < MAX_WARNINGS {
            warnings.extend(warnings_about(tx, &suspect)?);
        }
    }
    Ok(warnings)
}

pub(super) fn warnings_about(tx: &mut Tx, owner: &PolicyOwner) -> Result<Vec<String>> {
    let Some(policy) = readable(tx, owner)? else {
        return Ok(Vec::new());
    };
    let mut warnings = Vec::new();

    if !policy.inherits() {
        warnings.extend(missing_base(tx, owner)?);
    }

    let has_cors = policy
        .statements(Section::Inbound)
        .any(|statement| statement.as_cors().is_some());
    if has_cors && matches!(owner, PolicyOwner::Product(_)) {
        warnings.push(format!(
            "The policy of {} has <cors>, but a preflight carries no key header, so it does not come under a product that needs a key. Put <cors> on the API or in the global policy.",
            escape_segments(&owner.path())
        ));
    }
    Ok(warnings)
}

fn missing_base(tx: &mut Tx, owner: &PolicyOwner) -> Result<Option<String>> {
    let left_out = match owner {
        PolicyOwner::Global => return Ok(None),
        // A product's policy often has no `<base />`, and the global one is often absent.
        PolicyOwner::Product(_) if !has_global_rules(tx)? => return Ok(None),
        PolicyOwner::Product(_) => "the global policy",
        PolicyOwner::Api(_) => "its products and the global policy",
        PolicyOwner::Operation(_) => "its API, its products and the global policy",
    };
    Ok(Some(format!(
        "The policy of {} has no <base /> in <inbound>, so the quotas, rate limits and checks of {left_out} do not apply to its calls.",
        escape_segments(&owner.path())
    )))
}

fn has_global_rules(tx: &mut Tx) -> Result<bool> {
    let global = readable(tx, &PolicyOwner::Global)?;
    Ok(global.is_some_and(|policy| policy.statements(Section::Inbound).next().is_some()))
}

/// A stored policy that no longer compiles refuses every request, so it lets nothing past a limit.
fn readable(tx: &mut Tx, owner: &PolicyOwner) -> Result<Option<Policy>> {
    match compiled(tx, owner) {
        Err(Error::Invalid(_)) => Ok(None),
        policy => policy,
    }
}

fn operations_with_policies(tx: &mut Tx, api: &Id) -> Result<Vec<PolicyOwner>> {
    let under_api = Filter::Match {
        field: "owner".into(),
        how: TextMatch::StartsWith,
        text: format!("/apis/{api}/"),
    };
    Ok(tx
        .all::<PolicyDocument>(&under_api)?
        .into_iter()
        .map(|document| document.entity.owner)
        .collect())
}
