use super::crud::{check_unique, delete_with, new_id};
use super::policies::{check_stored_policy, delete_policy_of};
use super::{Dependents, Managed};
use crate::domain::api::{Api, ApiDraft};
use crate::domain::draft::Edit;
use crate::domain::operation::{Operation, OperationDraft, OperationId};
use crate::domain::policy::PolicyOwner;
use crate::domain::product::ProductApi;
use crate::domain::subscription::Subscription;
use crate::domain::{Error, Id, Result};
use crate::odata::Filter;
use crate::store::{Tx, Write};

impl Managed for Api {
    type Draft = ApiDraft;

    fn build(
        write: &mut Write<'_>,
        id: Id,
        current: Option<&Self>,
        draft: ApiDraft,
        edit: Edit,
    ) -> Result<Self> {
        let mut api = current.cloned().map_or_else(|| new_id(&id).map(Self::new), Ok)?;
        api.apply(draft, edit)?;
        check_unique(write, &api, "name", &api.name, "API with specified name already exists")?;
        if let Some(other) = write.api_at_route(api.route())?.filter(|other| other.id != api.id) {
            let message = format!(
                "Cannot create API '{}' with the same Path '{}' as API '{}'.",
                api.id, api.path, other.id
            );
            return Err(Error::field("path", message));
        }
        Ok(api)
    }

    /// Subscriptions scoped to the API go with it, so that no key opens a later API of the same id.
    fn before_delete(&self, write: &mut Write<'_>, _: Dependents) -> Result<()> {
        let its_own = Filter::eq("apiId", &self.id);
        delete_with::<Subscription>(write, self, &its_own)?;
        delete_with::<ProductApi>(write, self, &its_own)?;
        delete_with::<Operation>(write, self, &its_own)?;
        delete_policy_of(write, self, PolicyOwner::Api(self.id.clone()))
    }
}

impl Managed for Operation {
    type Draft = OperationDraft;

    fn check_parent(tx: &mut Tx, id: &OperationId) -> Result<()> {
        tx.get::<Api>(&id.api).map(drop)
    }

    fn build(
        write: &mut Write<'_>,
        id: OperationId,
        current: Option<&Self>,
        draft: OperationDraft,
        edit: Edit,
    ) -> Result<Self> {
        let id = OperationId { api: write.get::<Api>(&id.api)?.entity.id, operation: new_id(&id.operation)? };
        let operation = Self::from_draft(id, current.cloned(), draft, edit)?;
        if let Some(other) = write.operation_like(&operation)?.filter(|other| other.id != operation.id) {
            let message =
                format!("The operation '{}' already has this method and URL template.", other.id.operation);
            return Err(Error::field("urlTemplate", message));
        }
        Ok(operation)
    }

    fn after_save(&self, write: &mut Write<'_>, _: Option<&Self>) -> Result<()> {
        check_stored_policy(write, &PolicyOwner::Operation(self.id.clone()))
    }

    fn before_delete(&self, write: &mut Write<'_>, _: Dependents) -> Result<()> {
        delete_policy_of(write, self, PolicyOwner::Operation(self.id.clone()))
    }
}
