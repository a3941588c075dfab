//! The pages of certificates.

use super::context::PageContext;
use super::entities::{Editable, all_routes};
use super::form::{Field, Input, field};
use super::view::{Card, Cell, DefinitionList};
use crate::domain::certificate::Certificate;
use crate::domain::{Entity, Result, Stored};
use crate::management::Route;

pub fn routes() -> Vec<Route> {
    all_routes::<Certificate>().collect()
}

impl Editable for Certificate {
    const COLLECTION: &str = "/certificates";
    const PLURAL: &str = "Certificates";
    const SINGULAR: &str = "certificate";
    const COLUMNS: &[&str] = &["Certificate", "Subject", "Expires"];
    const SEARCHED: &[&str] = &["id", "subject", "thumbprint"];
    const EMPTY: &str = "No certificates yet. Add one for the gateway to show to a backend, or a CA to trust for one.";
    const DELETION: &str = "It can be deleted only once no backend uses it.";

    fn fields(_: &PageContext, _: bool) -> Vec<Field> {
        vec![
            field("data", "Certificate", Input::Source).help("PEM, with the private key for a client certificate, or PKCS#12 in base64. A private key is never shown again."),
            field("password", "Password", Input::Password).help("Only if the key is encrypted. It is not stored."),
        ]
    }

    fn title(&self) -> String {
        self.id.to_string()
    }

    fn row(&self, _: &PageContext) -> Vec<Cell> {
        vec![
            Cell::text(&self.id).linked(&self.path()),
            Cell::text(&self.subject),
            Cell::date(Some(self.expiration_date)),
        ]
    }

    async fn cards(certificate: &Stored<Self>, _: &PageContext) -> Result<Vec<Card>> {
        let facts = DefinitionList(vec![
            ("Subject", Cell::text(&certificate.subject)),
            ("Thumbprint", Cell::code(&certificate.thumbprint)),
            ("Expires", Cell::date(Some(certificate.expiration_date))),
            (
                "Private key",
                Cell::text(if certificate.has_private_key {
                    "Yes"
                } else {
                    "No"
                }),
            ),
        ]);
        Ok(vec![Card::new("What it holds", &facts)?])
    }
}
