//! Which operation a request is for. One that a backend might take for another, with other rules, is refused.

use std::sync::Arc;

use super::decision::RequestView;
use super::index::{ApiNode, Catalogue, OperationEntry};
use super::refusal::Refusal;
use crate::domain::path;
use crate::domain::template::{Captures, RequestTarget};

const TWO_VALUES: Refusal =
    Refusal::BadRequest("A query parameter that selects the operation has two values.");
const TWO_READINGS: Refusal = Refusal::BadRequest(
    "A ';' or an escaped slash makes the path pass for that of another API or operation.",
);

/// `None` for a request that passes without one. `prefix_end` is where in the path the API's own ends.
pub fn operation_of<'a>(
    catalogue: &Catalogue,
    api: &'a ApiNode,
    inquiry: RequestView<'_>,
    prefix_end: usize,
) -> Result<Option<(&'a Arc<OperationEntry>, Captures)>, Refusal> {
    let mut own = None;
    if !api.operations.is_empty() {
        let as_sent = target(inquiry, inquiry.path, prefix_end);
        own = most_specific(api, inquiry, &as_sent)?.map(|operation| (operation, as_sent));
    }
    if own.is_none() && api.entry.operations_only {
        return Err(Refusal::NotFound);
    }

    for reading in path::other_readings(inquiry.path) {
        let Some((other_api, prefix_end)) = catalogue.route(&reading) else {
            continue;
        };
        if other_api.entry.key != api.entry.key {
            if other_api.entry.route.len() >= api.entry.route.len() {
                return Err(TWO_READINGS);
            }
        } else if let Some(other) =
            most_specific(api, inquiry, &target(inquiry, &reading, prefix_end))?
        {
            let Some((own, as_sent)) = &own else {
                return Err(TWO_READINGS);
            };
            // A catch-all such as `/*` takes the request as it was sent too, and was passed over.
            let adds_no_rule = other.template.matches(as_sent)
                && !catalogue.policies.contains_key(&other.policy_key);
            if other.key != own.key && !adds_no_rule {
                return Err(TWO_READINGS);
            }
        }
    }

    Ok(own.map(|(operation, target)| (operation, operation.template.captures(&target))))
}

fn target<'a>(inquiry: RequestView<'a>, path: &'a str, prefix_end: usize) -> RequestTarget<'a> {
    RequestTarget::new(
        path.get(prefix_end..).unwrap_or_default(),
        inquiry.query.unwrap_or_default(),
    )
}

fn most_specific<'a>(
    api: &'a ApiNode,
    inquiry: RequestView<'_>,
    target: &RequestTarget<'_>,
) -> Result<Option<&'a Arc<OperationEntry>>, Refusal> {
    let mut candidates = api
        .operations
        .iter()
        .filter(|operation| operation.method == inquiry.method);
    if inquiry.query.is_some_and(|query| query.contains('&'))
        && candidates
            .clone()
            .any(|operation| operation.template.is_ambiguous_for(target))
    {
        return Err(TWO_VALUES);
    }
    Ok(candidates.find(|operation| operation.template.matches(target)))
}
