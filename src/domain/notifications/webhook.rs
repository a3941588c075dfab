//! Webhook subscriptions, in Business Central's model: a URL that is told which items of a list changed.

use serde::Serialize;
use utoipa::ToSchema;

use crate::domain::backend_url::BackendUrl;
use crate::domain::bare;
use crate::domain::change::{Action, Change, Fields, deleted_with};
use crate::domain::draft::draft;
use crate::domain::entity::changed;
use crate::domain::path::escape_segments;
use crate::domain::{Entity, Id, Kind, Secret, Timestamp, fold};

#[derive(Clone, Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Webhook {
    #[serde(rename = "subscriptionId")]
    #[schema(value_type = String)]
    pub id: Id,
    pub notification_url: BackendUrl,
    #[schema(value_type = String)]
    pub resource: WatchedResource,
    pub client_state: Option<Secret>,
    /// The name of the token that made it.
    #[serde(rename = "userId")]
    pub owner: String,
    #[serde(rename = "expirationDateTime")]
    pub expires: Timestamp,
    #[serde(skip)]
    pub signing_secret: Secret,
}

draft! {
    pub struct WebhookDraft ignoring [
        "subscriptionId", "userId", "expirationDateTime", "signingSecret", "@odata.etag", "@odata.context",
        "timestamp", "systemCreatedAt", "systemCreatedBy", "systemModifiedAt", "systemModifiedBy",
    ] {
        notification_url: String,
        resource: String,
        client_state: Secret,
    }
}

impl Entity for Webhook {
    type Id = Id;
    const KIND: Kind = Kind::Webhook;

    fn id(&self) -> &Id {
        &self.id
    }

    fn changed_secrets(&self, before: &Self) -> Vec<&'static str> {
        changed([
            (
                "notificationUrl",
                self.notification_url != before.notification_url,
            ),
            ("clientState", self.client_state != before.client_state),
        ])
    }

    fn path(&self) -> String {
        format!("/api/v1.0/subscriptions/{}", self.id)
    }

    fn without_secrets(self) -> Self {
        Self {
            notification_url: self.notification_url.redacted(),
            client_state: None,
            ..self
        }
    }
}

/// The list that a webhook watches.
#[derive(Clone, Debug, PartialEq)]
pub struct WatchedResource {
    spelling: String,
    /// What links start with: an origin and a slash, a slash, or nothing.
    root: String,
    /// It has no leading slash.
    list: String,
    kind: Kind,
    /// It is set for a list of subscriptions under a user or a product.
    pub parent: Option<(Kind, Id)>,
}

impl WatchedResource {
    pub const SUPPORTED: [&str; 6] = [
        "subscriptions",
        "users",
        "products",
        "apis",
        "products/{pid}/subscriptions",
        "users/{uid}/subscriptions",
    ];

    /// `version` is the endpoint's, which an `/api/{version}` prefix must agree with.
    pub fn parse(text: &str, version: Option<&str>) -> Result<Self, String> {
        let unsupported = || format!("must be one of /{}", Self::SUPPORTED.join(", /"));
        let is_absolute = ["http://", "https://"]
            .iter()
            .any(|scheme| fold(text).starts_with(scheme));
        let root_length = if is_absolute {
            text.match_indices('/').nth(2).ok_or_else(unsupported)?.0 + 1
        } else {
            usize::from(text.starts_with('/'))
        };
        let (root, path) = text.split_at(root_length);
        if text.len() > 2000
            || root.contains('@')
            || text.contains(|c: char| c.is_control() || "?#".contains(c))
        {
            return Err(unsupported());
        }

        let decoded: Vec<_> = path
            .trim_end_matches('/')
            .split('/')
            .map(|raw| percent_encoding::percent_decode_str(raw).decode_utf8_lossy())
            .collect();
        let folded: Vec<String> = decoded.iter().map(|segment| fold(segment)).collect();
        let prefix = match folded.as_slice() {
            [api, given, ..] if api == "api" && version.is_some_and(|version| version != given) => {
                return Err(format!(
                    "is of another API version than this endpoint, {}",
                    version.unwrap_or_default()
                ));
            }
            [api, _, ..] if api == "api" => 2,
            _ => 0,
        };

        let parent = |kind| {
            decoded
                .get(prefix + 1)
                .ok_or_else(unsupported)
                .and_then(|id| Id::parse(id))
                .map(|id| Some((kind, id)))
        };
        let (kind, parent) = match folded
            .iter()
            .skip(prefix)
            .map(String::as_str)
            .collect::<Vec<_>>()
            .as_slice()
        {
            ["subscriptions"] => (Kind::Subscription, None),
            ["users"] => (Kind::User, None),
            ["products"] => (Kind::Product, None),
            ["apis"] => (Kind::Api, None),
            ["products", _, "subscriptions"] => (Kind::Subscription, parent(Kind::Product)?),
            ["users", _, "subscriptions"] => (Kind::Subscription, parent(Kind::User)?),
            _ => return Err(unsupported()),
        };

        let list = escape_segments(&decoded.get(prefix..).unwrap_or_default().join("/"));
        Ok(Self {
            spelling: text.into(),
            root: root.into(),
            list,
            kind,
            parent,
        })
    }

    pub fn as_str(&self) -> &str {
        &self.spelling
    }

    pub fn list_link(&self) -> String {
        format!("{}{}", self.root, self.list)
    }

    pub fn item_link(&self, change: &Change) -> String {
        format!(
            "{}{}",
            self.root,
            escape_segments(self.item_path(change).trim_start_matches('/'))
        )
    }

    /// Of the list's item that a change with an effect is about.
    pub fn item_path<'a>(&self, change: &'a Change) -> &'a str {
        let end = change
            .resource
            .match_indices('/')
            .nth(2)
            .map_or(change.resource.len(), |(at, _)| at);
        change.resource.get(..end).unwrap_or_default()
    }

    /// Whether the change is to a policy, an operation or a product's API, under one of the list's items.
    pub fn is_of_part(&self, change: &Change) -> bool {
        let is_part = matches!(
            change.kind,
            Kind::Policy | Kind::Operation | Kind::ProductApi
        );
        match self.kind {
            Kind::Product => is_part && change.resource.starts_with("/products/"),
            Kind::Api => is_part && change.resource.starts_with("/apis/"),
            _ => false,
        }
    }

    /// What the change did to this list, if anything. An item that moves in is created there, and
    /// one that moves out is deleted.
    pub fn effect_of(&self, change: &Change) -> Option<Action> {
        if !matches!(
            change.action,
            Action::Created | Action::Updated | Action::Deleted
        ) {
            return None;
        }
        if self.is_of_part(change) {
            // The parts of a deleted item go first, and the item's own deletion says it all.
            let goes_with_item = change.reason == Some(deleted_with(self.item_path(change)));
            return (!goes_with_item).then_some(Action::Updated);
        }
        if change.kind != self.kind {
            return None;
        }

        let is_listed = |fields: &Option<Fields>| {
            fields.as_ref().is_some_and(|fields| {
                self.parent.as_ref().is_none_or(|(kind, id)| {
                    let path = fields
                        .get(if *kind == Kind::User {
                            "userId"
                        } else {
                            "productId"
                        })
                        .and_then(|path| path.as_str());
                    path.map(bare)
                        .is_some_and(|given| Id::unchecked(given) == *id)
                })
            })
        };
        match (is_listed(&change.before), is_listed(&change.after)) {
            (false, true) => Some(Action::Created),
            (true, true) => Some(Action::Updated),
            (true, false) => Some(Action::Deleted),
            (false, false) => None,
        }
    }
}

impl Serialize for WatchedResource {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(&self.spelling)
    }
}
