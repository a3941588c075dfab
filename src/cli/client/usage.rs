//! `keygate usage`: a month's bill.

use std::io;

use clap::Args;
use reqwest::{Method, header};

use super::session::Session;
use crate::clock;
use crate::domain::month::Month;
use crate::domain::path::escape;

const REPORT: &str = "/reports/bySubscriptionAndProduct";

#[derive(Args)]
pub struct Usage {
    /// A month in UTC, such as 2026-11 [default: this one, so far]
    #[arg(long)]
    month: Option<Month>,
    /// Print CSV, with every measure, the owner's email and the metadata
    #[arg(long, conflicts_with = "json")]
    csv: bool,
}

impl Usage {
    pub fn run(self, session: &Session) -> anyhow::Result<()> {
        let Session { server, output } = session;
        let month = self.month.unwrap_or_else(|| Month::holding(clock::now()));

        if self.csv {
            let request = server.request(
                Method::GET,
                &format!("{REPORT}?$filter={}", escape(&month.filter())),
            )?;
            let mut response = server.send(request.header(header::ACCEPT, "text/csv"))?;
            io::copy(&mut response, &mut io::stdout().lock())?;
            return Ok(());
        }

        let rows = server.list(REPORT, &month.filter(), usize::MAX)?;
        output.table(
            rows,
            &[
                "subscriptionId",
                "productId",
                "userId",
                "callCountForwarded",
                "callCountTotal",
                "totalTokens",
                "units",
            ],
        )
    }
}
