//! The card that shows something's calls over a range of the viewer's choice.

use super::chart::{Chart, RANGES, Range};
use super::context::PageContext;
use super::view::Card;
use crate::clock;
use crate::domain::period::Period;
use crate::domain::{Error, Id, Result, Timestamp};
use crate::odata::{Comparison, Filter, ListQuery};
use crate::service::{Report, ReportKind};

/// The range that the address asks for.
pub struct Span {
    range: &'static Range,
    start: Timestamp,
}

impl Span {
    pub fn of(context: &PageContext) -> Self {
        let asked_for = RANGES
            .iter()
            .find(|range| range.name == context.query("range"));
        let range = asked_for.unwrap_or(&RANGES[0]);
        Self {
            range,
            start: range.start(clock::now()),
        }
    }

    pub fn filter(&self) -> Filter {
        Filter::compare("timestamp", Comparison::Ge, self.start)
    }

    fn query(&self) -> ListQuery {
        ListQuery {
            top: self.range.steps.into(),
            ..ListQuery::default()
        }
        .narrowed(self.filter())
    }

    fn interval(&self) -> Result<Period> {
        self.range.interval.parse().map_err(Error::internal)
    }

    fn card(&self, rows: &[Report]) -> Result<Card> {
        let chart = Chart::new(self.range, self.start, rows);
        let mut card = Card::new(format!("Calls in the last {}", self.range.label), &chart)?
            .anchored("traffic");

        for other in RANGES.iter().filter(|other| other.name != self.range.name) {
            card = card.link(other.label, format!("?range={}#traffic", other.name));
        }
        Ok(card)
    }
}

pub async fn card(context: &PageContext, filter: Filter) -> Result<Card> {
    let span = Span::of(context);
    let page = context
        .service()
        .report(
            context.actor(),
            ReportKind::Time,
            Some(span.interval()?),
            span.query().narrowed(filter),
        )
        .await?;
    span.card(&page.items)
}

pub async fn of_subscription(context: &PageContext, id: &Id) -> Result<Card> {
    let span = Span::of(context);
    let rows = context
        .service()
        .traffic(context.actor(), id.clone(), span.interval()?, span.query())
        .await?;
    span.card(&rows)
}
