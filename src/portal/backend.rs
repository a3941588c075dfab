//! The pages of backends.

use super::context::PageContext;
use super::entities::{Editable, all_routes};
use super::form::{Field, Input, field};
use super::view::{Card, Cell, Table};
use crate::domain::backend::{Backend, BackendProtocol};
use crate::domain::inspector::{BackendHealth, HealthState};
use crate::domain::{Entity, Result, Stored, bare};
use crate::management::Route;

pub fn routes() -> Vec<Route> {
    all_routes::<Backend>().collect()
}

impl Editable for Backend {
    const COLLECTION: &str = "/backends";
    const PLURAL: &str = "Backends";
    const SINGULAR: &str = "backend";
    const COLUMNS: &[&str] = &["Backend", "Goes to", "Health"];
    const SEARCHED: &[&str] = &["id", "title", "url"];
    const EMPTY: &str = "No backends yet. A backend gives a service credentials, TLS settings and health checks, and a pool shares requests among several.";
    const DELETION: &str = "It can be deleted only once no API, policy or pool uses it.";

    fn fields(_: &PageContext, _: bool) -> Vec<Field> {
        let mut protocols = vec![String::new()];
        protocols.extend(BackendProtocol::ALL.iter().map(ToString::to_string));

        vec![
            field("title", "Title", Input::Text),
            field("url", "URL", Input::Text).help("Such as http://127.0.0.1:9000. Leave it empty for a pool."),
            field("backendProtocol", "Protocol", Input::Choice(protocols)).help("If it is empty, each API's own setting decides."),
            field("description", "Description", Input::Area),
            field("pool", "Pool", Input::Json).help(r#"For a pool only: {"services":[{"id":"one","priority":1,"weight":3},{"id":"two","priority":1}]}"#),
            field("credentials", "Credentials", Input::Json).help(r#"Such as {"header":{"X-Key":["{{key}}"]},"certificateIds":["client"]}"#),
            field("healthCheck", "Health check", Input::Json).help(r#"Such as {"path":"/health","interval":"PT5S"}"#),
            field("circuitBreaker", "Circuit breaker", Input::Json).help(
                r#"Such as {"rules":[{"tripDuration":"PT1M","failureCondition":{"count":3,"interval":"PT1M","statusCodeRanges":[{"min":500,"max":599}]}}]}"#,
            ),
            field("tls.serverName", "TLS server name", Input::Text).help("Optional: a name to check in place of the URL's host."),
            field("tls.caCertificateId", "CA certificate", Input::Text).help("Optional: the id of a certificate to trust in place of the system's."),
            field("tls.validateCertificateChain", "Check the certificate's issuer", Input::Check).with(true),
            field("tls.validateCertificateName", "Check the certificate's name", Input::Check).with(true),
        ]
    }

    fn title(&self) -> String {
        self.title.clone().unwrap_or_else(|| self.id.to_string())
    }

    fn row(&self, context: &PageContext) -> Vec<Cell> {
        let members = context.service().health_of(self);
        let up = members
            .iter()
            .filter(|member| member.state == HealthState::Up)
            .count();

        let (target, health) = match &self.url {
            Some(url) => (
                url.redacted().expose().to_owned(),
                members.first().map(|own| Cell::badge(own.state)),
            ),
            None => {
                let names: Vec<&str> = members.iter().map(|member| bare(&member.id)).collect();
                (
                    names.join(", "),
                    Some(Cell::text(format!("{up} of {} up", members.len()))),
                )
            }
        };
        vec![
            Cell::text(&self.id)
                .linked(&self.path())
                .noted(self.title.as_ref()),
            Cell::text(target),
            health.unwrap_or_default(),
        ]
    }

    async fn cards(backend: &Stored<Self>, context: &PageContext) -> Result<Vec<Card>> {
        let row = |member: BackendHealth| {
            vec![
                Cell::text(bare(&member.id)).linked(&member.id),
                Cell::badge(member.state),
                Cell::number(member.failures),
                Cell::date(member.last_failure_date).noted(member.last_failure),
            ]
        };

        let rows = context.service().health_of(backend).into_iter().map(row);
        let table = Table::new(
            &["Backend", "State", "Failures", "Last failure"],
            rows,
            "This node cannot use it. Its log says why.",
        );
        Ok(vec![Card::new("Health", &table)?.intro(
            "This is as the node that serves this page sees it.",
        )])
    }
}
