//! Why a subscription's calls fail, on its page.

use super::context::PageContext;
use super::view::{Card, Cell, Table};
use crate::domain::calls::{FailureCount, RecentCall};
use crate::domain::{Id, Result};

const MOST_SHOWN: usize = 20;

pub async fn cards(context: &PageContext, id: &Id) -> Result<Vec<Card>> {
    let calls = context.service().calls(context.actor(), id.clone()).await?;
    let mut cards = Vec::new();

    if !calls.refusals.is_empty() {
        let table = Table::new(
            &["Reason", "Calls", "Last"],
            calls.refusals.into_iter().map(refusal_row),
            "",
        );
        cards.push(Card::new("Why calls have failed", &table)?.intro("In the last day."));
    }

    let rows = calls.recent.into_iter().take(MOST_SHOWN).map(call_row);
    let table = Table::new(
        &["When", "Call", "Status", "Request id"],
        rows,
        "None in the last day.",
    );
    cards.push(Card::new("Some recent calls", &table)?);
    Ok(cards)
}

fn in_words(reason: &str) -> String {
    reason.replace('_', " ")
}

fn refusal_row(failure: FailureCount) -> Vec<Cell> {
    vec![
        Cell::text(in_words(&failure.reason)).noted(failure.detail),
        Cell::number(failure.count.unsigned_abs()),
        Cell::date(Some(failure.last_date)),
    ]
}

fn call_row(call: RecentCall) -> Vec<Cell> {
    let target: Vec<String> = [Some(call.method), call.api_id, call.operation_id]
        .into_iter()
        .flatten()
        .collect();

    vec![
        Cell::date(Some(call.timestamp)),
        Cell::text(target.join(" ")).noted(call.client.map(|address| format!("from {address}"))),
        Cell::text(call.status).noted(call.reason.as_deref().map(in_words)),
        Cell::code(call.request_id),
    ]
}
