//! The order of an import, and its APIs, products and policies.

use std::collections::HashSet;

use super::{ApiItem, Catalogue, Importer, Item, ProductItem};
use crate::domain::api::Api;
use crate::domain::backend_url::BackendUrl;
use crate::domain::draft::Patch;
use crate::domain::named_value::{NamedValue, NamedValueDraft};
use crate::domain::operation::{Operation, OperationId};
use crate::domain::policy::{PolicyDocument, PolicyFormat, PolicyOwner};
use crate::domain::product::{Product, ProductApi};
use crate::domain::{Entity, Id, Identifier, Kind, Result, Secret};
use crate::odata::Filter;
use crate::policy;
use crate::service::crud::delete;
use crate::service::policies::{Named, check_policies_survive};
use crate::service::policy_warnings::warning_about;
use crate::service::{Dependents, Managed, PolicyDraft};

impl Importer<'_, '_> {
    /// Whatever is referred to comes first.
    pub(super) fn everything(&mut self, catalogue: &Catalogue) -> Result<()> {
        // Adding a part to something that was here before changes it. To something new it does not.
        let old = Existing {
            apis: self.ids::<Api>()?,
            products: self.ids::<Product>()?,
        };

        self.each(&catalogue.named_values, Self::named_value)?;
        self.each(&catalogue.apis, Self::api)?;
        self.each(&catalogue.operations, |this, operation, item| {
            this.put::<Operation>(
                OperationId {
                    api: item.api,
                    operation,
                },
                item.draft,
                |_| {},
            )
        })?;
        self.reopen_apis(&catalogue.apis)?;
        self.each(&catalogue.products, |this, id, item| {
            this.product(id, item, &old)
        })?;
        self.each(&catalogue.links, |this, api, product| {
            this.link(ProductApi { product, api })
        })?;

        for (position, owner, text) in &catalogue.policies {
            self.attempt(position, |this| {
                this.policy(owner.clone(), text.clone(), &old)
            })?;
        }
        // These wait until now, since a policy may change together with what it names.
        if self.problems.is_empty() && self.summary.updated + self.summary.deleted > 0 {
            self.attempt("policies", |this| {
                check_policies_survive(this.write, Named::Anything)
            })?;
        }
        for (_, owner, _) in catalogue
            .policies
            .iter()
            .filter(|(.., text)| text.value().is_some())
        {
            self.summary
                .warnings
                .extend(warning_about(self.write, owner)?);
            self.write.yield_to_revocation()?;
        }

        self.each(&catalogue.users, Self::user)?;
        self.subscriptions(&catalogue.subscriptions)
    }

    /// An API's first operation has turned `operationsOnly` on, but what the item itself says counts.
    fn reopen_apis(&mut self, items: &[Item<ApiItem>]) -> Result<()> {
        for item in items
            .iter()
            .filter(|item| item.content.draft.operations_only == Patch::Set(false))
        {
            if let Some(api) = self
                .write
                .find::<Api>(&item.id)?
                .filter(|api| api.operations_only)
            {
                self.write.save(
                    Some(&api.entity),
                    Api {
                        operations_only: false,
                        ..api.entity.clone()
                    },
                )?;
            }
        }
        Ok(())
    }

    fn ids<T: Managed>(&mut self) -> Result<HashSet<String>> {
        Ok(self
            .write
            .all::<T>(&Filter::Constant(true))?
            .iter()
            .map(|entity| entity.id().folded_id())
            .collect())
    }

    fn each<T: Clone>(
        &mut self,
        items: &[Item<T>],
        import: impl Fn(&mut Self, Id, T) -> Result<()>,
    ) -> Result<()> {
        for Item {
            position,
            id,
            content,
        } in items
        {
            self.attempt(position, |this| import(this, id.clone(), content.clone()))?;
            self.count_done(1);
        }
        Ok(())
    }

    fn named_value(&mut self, id: Id, draft: NamedValueDraft) -> Result<()> {
        if draft.secret == Patch::Set(true)
            && draft.value.value().is_none()
            && self.write.find::<NamedValue>(&id)?.is_none()
        {
            self.summary.warnings.push(format!(
                "/properties/{id} is secret and came without its value, so it was left out."
            ));
            return Ok(());
        }
        self.put::<NamedValue>(id, draft, |_| {})
    }

    fn api(
        &mut self,
        id: Id,
        ApiItem {
            mut draft,
            operations,
        }: ApiItem,
    ) -> Result<()> {
        let current = self.write.find::<Api>(&id)?;
        let given = draft
            .service_url
            .value()
            .and_then(|url| url.parse::<BackendUrl>().ok());
        if let Some(redacted) = given.filter(BackendUrl::is_redacted) {
            if current
                .as_ref()
                .and_then(|api| api.service_url.as_ref())
                .is_some_and(|url| url.redacted() == redacted)
            {
                draft.service_url = Patch::Keep;
            } else {
                self.summary.warnings.push(format!(
                    "/apis/{id} came without the credentials in its serviceUrl. Set that again."
                ));
            }
        }
        self.put::<Api>(id.clone(), draft, |_| {})?;
        match (current, operations) {
            (Some(api), Some(listed)) => {
                let listed = listed
                    .into_iter()
                    .map(|operation| {
                        OperationId {
                            api: id.clone(),
                            operation,
                        }
                        .folded_id()
                    })
                    .collect();
                self.keep_only::<Operation>(&api.path(), &Filter::eq("apiId", &id), &listed)
            }
            _ => Ok(()),
        }
    }

    fn product(
        &mut self,
        id: Id,
        ProductItem { draft, apis }: ProductItem,
        old: &Existing,
    ) -> Result<()> {
        self.put::<Product>(id.clone(), draft, |_| {})?;
        let Some(apis) = apis else { return Ok(()) };
        let links: Vec<_> = apis
            .into_iter()
            .map(|api| ProductApi {
                product: id.clone(),
                api,
            })
            .collect();
        if old.products.contains(&id.folded_id()) {
            self.keep_only::<ProductApi>(
                &format!("/products/{id}"),
                &Filter::eq("productId", &id),
                &links.iter().map(Identifier::folded_id).collect(),
            )?;
        }
        links.into_iter().try_for_each(|link| self.link(link))
    }

    fn link(&mut self, link: ProductApi) -> Result<()> {
        if self.seen.contains(&(Kind::ProductApi, link.folded_id())) {
            Ok(())
        } else {
            self.put::<ProductApi>(link, (), |_| {})
        }
    }

    /// Makes an existing entity's parts exactly those listed, but for adding the missing ones.
    fn keep_only<T: Managed>(
        &mut self,
        parent: &str,
        parts: &Filter,
        listed: &HashSet<String>,
    ) -> Result<()> {
        let present = self.write.all::<T>(parts)?;
        let unlisted: Vec<_> = present
            .iter()
            .filter(|part| !listed.contains(&part.id().folded_id()))
            .collect();
        if !unlisted.is_empty() || present.len() != listed.len() {
            self.check_may_overwrite(parent)?;
        }
        self.summary.deleted += unlisted.len() as u64;
        unlisted
            .into_iter()
            .try_for_each(|part| delete(self.write, &part.entity, Dependents::Delete, None))
    }

    fn policy(&mut self, owner: PolicyOwner, text: Patch<Secret>, old: &Existing) -> Result<()> {
        let current = self.write.find::<PolicyDocument>(&owner)?;
        match (text, current) {
            (Patch::Set(text), Some(current))
                if policy::text_as(&current, PolicyFormat::Xml) == text.expose() =>
            {
                self.summary.unchanged += 1
            }
            (Patch::Set(text), current) => {
                if current.is_none() && old.has(&owner) {
                    self.check_may_overwrite(&owner.path())?;
                }
                self.put::<PolicyDocument>(
                    owner,
                    PolicyDraft {
                        text,
                        format: PolicyFormat::Xml,
                    },
                    |_| {},
                )?;
            }
            (Patch::Clear, Some(current)) => {
                self.check_may_overwrite(&current.path())?;
                delete(self.write, &current.entity, Dependents::Delete, None)?;
                self.summary.deleted += 1;
            }
            (Patch::Keep, _) | (Patch::Clear, None) => {}
        }
        Ok(())
    }
}

/// The folded ids that were here before the import.
struct Existing {
    apis: HashSet<String>,
    products: HashSet<String>,
}

impl Existing {
    fn has(&self, owner: &PolicyOwner) -> bool {
        match owner {
            PolicyOwner::Global => false,
            PolicyOwner::Product(id) => self.products.contains(&id.folded_id()),
            PolicyOwner::Api(id) | PolicyOwner::Operation(OperationId { api: id, .. }) => {
                self.apis.contains(&id.folded_id())
            }
        }
    }
}
