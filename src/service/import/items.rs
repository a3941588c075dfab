//! An import's content, whichever dialect it came in.

use crate::domain::api::ApiDraft;
use crate::domain::draft::Patch;
use crate::domain::error::Problem;
use crate::domain::named_value::NamedValueDraft;
use crate::domain::operation::OperationDraft;
use crate::domain::policy::PolicyOwner;
use crate::domain::product::ProductDraft;
use crate::domain::subscription::{HiddenFields, History, SubscriptionDraft};
use crate::domain::user::UserDraft;
use crate::domain::{Id, Secret, Timestamp};

#[derive(Default)]
pub struct Catalogue {
    pub named_values: Vec<Item<NamedValueDraft>>,
    pub apis: Vec<Item<ApiItem>>,
    pub operations: Vec<Item<OperationItem>>,
    pub products: Vec<Item<ProductItem>>,
    /// Single links from Azure's lists: the id is the API's and the content the product's.
    pub links: Vec<Item<Id>>,
    /// With its position. A null text means that the owner has no policy.
    pub policies: Vec<(String, PolicyOwner, Patch<Secret>)>,
    pub users: Vec<Item<UserItem>>,
    pub subscriptions: Vec<Item<SubscriptionItem>>,
    /// Found while reading. They are reported together with those found later.
    pub problems: Vec<Problem>,
    pub warnings: Vec<String>,
}

impl Catalogue {
    /// What progress is counted against.
    pub fn items(&self) -> usize {
        self.named_values.len()
            + self.apis.len()
            + self.operations.len()
            + self.products.len()
            + self.links.len()
            + self.users.len()
            + self.subscriptions.len()
    }
}

#[derive(Clone)]
pub struct Item<T> {
    /// Such as `subscriptions[3]`.
    pub position: String,
    pub id: Id,
    pub content: T,
}

#[derive(Clone)]
pub struct ApiItem {
    pub draft: ApiDraft,
    /// All of its operations, if the item lists them.
    pub operations: Option<Vec<Id>>,
}

#[derive(Clone)]
pub struct OperationItem {
    pub api: Id,
    pub draft: OperationDraft,
}

#[derive(Clone)]
pub struct ProductItem {
    pub draft: ProductDraft,
    /// All of its APIs, if the item lists them.
    pub apis: Option<Vec<Id>>,
}

#[derive(Clone)]
pub struct UserItem {
    pub draft: UserDraft,
    pub registration_date: Option<Timestamp>,
    pub password_hash: Option<Secret>,
    /// The hash of a plain `password`, for a user who has none. Each hash differs, so it cannot be compared.
    pub initial_password: Option<Secret>,
}

#[derive(Clone)]
pub struct SubscriptionItem {
    pub draft: SubscriptionDraft,
    pub history: History,
    pub hidden_fields: Box<HiddenFields>,
}
