use super::url_filter::resolve_url_tests;
use crate::domain::backend::{Backend, BackendParts, Credentials};
use crate::domain::backend_url::without_path;
use crate::domain::certificate::Certificate;
use crate::domain::named_value::{Expander, NamedValues};
use crate::domain::{Error, Id, Result, Secret, fold};
use crate::odata::Filter;
use crate::store::Tx;
use crate::store::listing::{ColumnType, Listing, MODIFIED, field};
use crate::store::record::{Head, Record, from_json, row, to_json};
use crate::store::vault::Vault;

row! {
    struct BackendRow in backends {
        id: String,
        title_folded: Option<String>,
        kind_folded: String,
        url_folded: Option<String>,
        description_folded: Option<String>,
        protocol: Option<String>,
        backend_protocol: Option<String>,
        resource_id_folded: Option<String>,
        definition_sealed: Vec<u8>,
    }
}

impl Record for Backend {
    type Row = BackendRow;
    const LISTING: Listing = Listing::of(
        "backends",
        &[
            field("id", "pk", ColumnType::Reference("backends")),
            field("title", "title_folded", ColumnType::Text),
            field("type", "kind_folded", ColumnType::Text),
            field("url", "url_folded", ColumnType::Text),
            field("description", "description_folded", ColumnType::Text),
            field("protocol", "protocol", ColumnType::Text),
            field("backendProtocol", "backend_protocol", ColumnType::Text),
            field("resourceId", "resource_id_folded", ColumnType::Text),
            MODIFIED,
        ],
    );

    fn to_row(&self, head: Head, vault: &Vault) -> Result<BackendRow> {
        let definition = Secret::new(to_json(self)?);

        Ok(BackendRow {
            id: self.id.to_string(),
            title_folded: self.title.as_deref().map(fold),
            kind_folded: fold(self.kind.as_str()),
            url_folded: self
                .url
                .as_ref()
                .map(|url| fold(&without_path(url.expose()))),
            description_folded: self.description.as_deref().map(fold),
            protocol: self.protocol.map(|style| style.to_string()),
            backend_protocol: self.backend_protocol.map(|protocol| protocol.to_string()),
            resource_id_folded: self.resource_id.as_deref().map(fold),
            definition_sealed: vault.seal(&head.pk, definition.expose())?,
            pk: head.pk,
            version: head.version,
            modified_at: head.modified_at,
        })
    }

    fn resolve_filter(tx: &mut Tx, filter: &mut Filter) -> Result<()> {
        resolve_url_tests(tx, filter, "url", |backend: &Self| backend.url.as_ref())
    }

    fn from_row(row: BackendRow, vault: &Vault) -> Result<Self> {
        let definition = vault.unseal(&row.pk, &row.definition_sealed)?;

        Ok(Self {
            id: Id::unchecked(row.id),
            ..from_json(definition.expose())?
        })
    }
}

impl Tx {
    /// Whatever is missing is the fault of the backend's own fields.
    pub fn backend_parts(
        &mut self,
        backend: &Backend,
        named_values: &NamedValues,
    ) -> Result<BackendParts> {
        let credentials = backend.credentials.clone().unwrap_or_default();

        let mut ca_certificate = None;
        if let Some(id) = backend.tls.ca_certificate() {
            ca_certificate =
                Some(self.certificate_with("id", id.as_str(), "tls.caCertificateId")?);
        }

        Ok(BackendParts {
            ca_certificate,
            client_certificate: self.client_certificate(&credentials)?,
            credentials: credentials.expanded(&Expander::new(named_values))?,
        })
    }

    pub fn client_certificate(&mut self, credentials: &Credentials) -> Result<Option<Certificate>> {
        match (
            credentials.certificate_id(),
            credentials.certificate_thumbprint(),
        ) {
            (Some(id), _) => self
                .certificate_with("id", id.as_str(), "credentials")
                .map(Some),
            (None, Some(thumbprint)) => self
                .certificate_with("thumbprint", thumbprint, "credentials")
                .map(Some),
            (None, None) => Ok(None),
        }
    }

    fn certificate_with(&mut self, field: &str, value: &str, target: &str) -> Result<Certificate> {
        match self.first::<Certificate>(&Filter::eq(field, value))? {
            Some(found) => Ok(found.entity),
            None => Err(Error::field(
                target,
                format!("No certificate has the {field} '{value}'."),
            )),
        }
    }
}
