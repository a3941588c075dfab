use diesel::prelude::*;

use super::url_filter::resolve_url_tests;
use crate::domain::api::{Api, KeyNames};
use crate::domain::backend_url::without_path;
use crate::domain::{Id, Identifier, Result, Stored, fold};
use crate::odata::Filter;
use crate::store::Tx;
use crate::store::listing::{ColumnType, Listing, MODIFIED, field};
use crate::store::record::{Head, Record, from_json, parsed, row, to_json};
use crate::store::schema::apis;
use crate::store::vault::Vault;

row! {
    struct ApiRow in apis {
        id: String,
        name: String,
        name_folded: String,
        description: Option<String>,
        description_folded: Option<String>,
        service_url_sealed: Option<Vec<u8>>,
        service_url_folded: Option<String>,
        path: String,
        path_folded: String,
        route: String,
        protocols: String,
        subscription_required: bool,
        key_header: String,
        key_query: String,
        forward_key: bool,
        operations_only: bool,
        backend_id: Option<String>,
        backend_pk: Option<String>,
        backend_protocol: String,
        rewrite_redirects: bool,
        forward_preflight: bool,
        accept_bearer_key: bool,
    }
}

impl Record for Api {
    type Row = ApiRow;
    const LISTING: Listing = Listing::of(
        "apis",
        &[
            field("id", "pk", ColumnType::Reference("apis")),
            field("name", "name_folded", ColumnType::Text),
            field("description", "description_folded", ColumnType::Text),
            field("serviceUrl", "service_url_folded", ColumnType::Text),
            field("backendId", "backend_pk", ColumnType::Reference("backends")),
            field("backendProtocol", "backend_protocol", ColumnType::Text),
            field("rewriteRedirects", "rewrite_redirects", ColumnType::Bool),
            field("forwardPreflight", "forward_preflight", ColumnType::Bool),
            field("path", "path_folded", ColumnType::Text),
            field(
                "subscriptionRequired",
                "subscription_required",
                ColumnType::Bool,
            ),
            field("operationsOnly", "operations_only", ColumnType::Bool),
            field("forwardSubscriptionKey", "forward_key", ColumnType::Bool),
            field("acceptBearerKey", "accept_bearer_key", ColumnType::Bool),
            field(
                "productId",
                "SELECT api_pk FROM product_apis WHERE product_pk = ",
                ColumnType::Link("products"),
            ),
            // Azure's clients ask for it. Each API has one revision.
            field("isCurrent", "(pk IS NOT NULL)", ColumnType::Bool),
            MODIFIED,
        ],
    );

    fn to_row(
        &self,
        Head {
            pk,
            version,
            modified_at,
        }: Head,
        vault: &Vault,
    ) -> Result<ApiRow> {
        Ok(ApiRow {
            id: self.id.to_string(),
            name: self.name.clone(),
            name_folded: fold(&self.name),
            description: self.description.clone(),
            description_folded: self.description.as_deref().map(fold),
            service_url_sealed: self
                .service_url
                .as_ref()
                .map(|url| vault.seal(&pk, url.expose()))
                .transpose()?,
            service_url_folded: self
                .service_url
                .as_ref()
                .map(|url| fold(&without_path(url.expose()))),
            path: self.path.clone(),
            path_folded: fold(&self.path),
            route: self.route(),
            protocols: to_json(&self.protocols)?,
            subscription_required: self.subscription_required,
            key_header: self.key_names.header.clone(),
            key_query: self.key_names.query.clone(),
            forward_key: self.forward_subscription_key,
            operations_only: self.operations_only,
            backend_id: self.backend_id.as_ref().map(Id::to_string),
            backend_pk: self.backend_id.as_ref().map(Id::folded_id),
            backend_protocol: self.backend_protocol.to_string(),
            rewrite_redirects: self.rewrite_redirects,
            forward_preflight: self.forward_preflight,
            accept_bearer_key: self.accept_bearer_key,
            pk,
            version,
            modified_at,
        })
    }

    fn resolve_filter(tx: &mut Tx, filter: &mut Filter) -> Result<()> {
        resolve_url_tests(tx, filter, "serviceUrl", |api: &Self| {
            api.service_url.as_ref()
        })
    }

    fn from_row(row: ApiRow, vault: &Vault) -> Result<Self> {
        let service_url = row
            .service_url_sealed
            .map(|sealed| parsed(vault.unseal(&row.pk, &sealed)?.expose()));
        Ok(Self {
            name: row.name,
            description: row.description,
            service_url: service_url.transpose()?,
            path: row.path,
            protocols: from_json(&row.protocols)?,
            subscription_required: row.subscription_required,
            key_names: KeyNames {
                header: row.key_header,
                query: row.key_query,
            },
            forward_subscription_key: row.forward_key,
            operations_only: row.operations_only,
            backend_id: row.backend_id.map(Id::unchecked),
            backend_protocol: parsed(&row.backend_protocol)?,
            rewrite_redirects: row.rewrite_redirects,
            forward_preflight: row.forward_preflight,
            accept_bearer_key: row.accept_bearer_key,
            ..Self::new(Id::unchecked(row.id))
        })
    }
}

impl Tx {
    pub fn api_at_route(&mut self, route: String) -> Result<Option<Stored<Api>>> {
        let wanted = apis::table.filter(apis::route.eq(route));
        let row = wanted
            .select(ApiRow::as_select())
            .first(self.db())
            .optional()?;

        row.map(|row| self.stored(row)).transpose()
    }
}
