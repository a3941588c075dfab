//! APIs and their operations in an export and an import.

use serde::Serialize;

use super::catalogue::{Catalogue, Transferable};
use super::importer::Importer;
use super::policies::ExportedPolicy;
use crate::domain::api::{Api, ApiDraft};
use crate::domain::backend_url::BackendUrl;
use crate::domain::draft::Patch;
use crate::domain::operation::{Operation, OperationDraft, OperationId};
use crate::domain::policy::PolicyOwner;
use crate::domain::{Entity, Id, Result};
use crate::odata::Filter;
use crate::store::Tx;
use serde_json::Value;

#[derive(Clone)]
pub struct ApiItem {
    pub draft: ApiDraft,
    /// All of its operations, if the item lists them.
    pub operations: Option<Vec<OperationId>>,
    /// The OpenAPI document that its reference is made from.
    pub document: Option<Value>,
}

#[derive(Serialize)]
struct ApiExtras {
    operations: Vec<ExportedOperation>,
    #[serde(skip_serializing_if = "Option::is_none")]
    document: Option<Value>,
    #[serde(flatten)]
    policy: ExportedPolicy,
}

#[derive(Serialize)]
struct ExportedOperation {
    #[serde(flatten)]
    operation: Operation,
    #[serde(flatten)]
    policy: ExportedPolicy,
}

impl Transferable for Api {
    const ARRAY: Option<&str> = Some("apis");
    type Content = ApiItem;

    fn export_extras(&self, tx: &mut Tx, with_secrets: bool) -> Result<impl Serialize + use<>> {
        let mut operations = Vec::new();
        for stored in tx.all::<Operation>(&Filter::eq("apiId", &self.id))? {
            let owner = PolicyOwner::Operation(stored.id.clone());
            let policy = ExportedPolicy::of(tx, &owner, with_secrets)?;
            operations.push(ExportedOperation {
                operation: stored.entity,
                policy,
            });
        }

        let policy = ExportedPolicy::of(tx, &PolicyOwner::Api(self.id.clone()), with_secrets)?;
        Ok(ApiExtras {
            operations,
            document: tx.api_document(&self.id)?,
            policy,
        })
    }

    fn import(importer: &mut Importer<'_, '_>, catalogue: &Catalogue) -> Result<()> {
        catalogue.import_each::<Self>(importer, import_api)
    }
}

impl Transferable for Operation {
    const ARRAY: Option<&str> = None;
    type Content = OperationDraft;

    fn import(importer: &mut Importer<'_, '_>, catalogue: &Catalogue) -> Result<()> {
        catalogue.import_each::<Self>(importer, |importer, id, draft| {
            importer.put::<Self>(id, draft)
        })?;
        reopen_apis(importer, catalogue)
    }
}

fn import_api(importer: &mut Importer<'_, '_>, id: Id, item: ApiItem) -> Result<()> {
    let ApiItem {
        mut draft,
        operations,
        document,
    } = item;
    let current = importer.write.find::<Api>(&id)?;

    let given_url = draft
        .service_url
        .value()
        .and_then(|url| url.parse::<BackendUrl>().ok());
    if let Some(redacted) = given_url.filter(BackendUrl::is_redacted) {
        let current_url = current.as_ref().and_then(|api| api.service_url.as_ref());
        if current_url.is_some_and(|url| url.redacted() == redacted) {
            draft.service_url = Patch::Keep;
        } else {
            let warning = format!(
                "/apis/{id} came without the credentials in its serviceUrl. Set that again."
            );
            importer.summary.warnings.push(warning);
        }
    }
    importer.put::<Api>(id.clone(), draft)?;
    if let Some(document) = document
        && importer.write.api_document(&id)?.as_ref() != Some(&document)
    {
        if let Some(api) = &current {
            importer.check_may_overwrite(&api.path())?;
        }
        importer.write.set_api_document(&id, &document)?;
    }

    if let (Some(api), Some(listed)) = (current, operations) {
        importer.keep_only::<Operation>(&api.path(), &Filter::eq("apiId", &id), &listed)?;
    }
    Ok(())
}

/// An API's first operation has turned `operationsOnly` on, but what the API's own item says counts.
fn reopen_apis(importer: &mut Importer<'_, '_>, catalogue: &Catalogue) -> Result<()> {
    for item in catalogue.items::<Api>() {
        if item.content.draft.operations_only == Patch::Set(false)
            && let Some(api) = importer.write.find::<Api>(&item.id)?
            && api.operations_only
        {
            let reopened = Api {
                operations_only: false,
                ..api.entity.clone()
            };
            importer.write.save(Some(&api.entity), reopened)?;
        }
    }
    Ok(())
}
