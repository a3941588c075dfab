//! Where an entity lies under the service, and the envelope that says so.

use std::any::Any;

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use serde_json::{Value, json};

use super::shape;
use crate::domain::key::Slot;
use crate::domain::subscription::Subscription;
use crate::domain::{Entity, Stored, bare};
use crate::management::request::Request;
use crate::management::response::{members, tagged};
use crate::service::Saved;

/// Any three names stand for this one service.
pub const SERVICE: &str = "/subscriptions/{subscriptionId}/resourceGroups/{resourceGroupName}/providers/Microsoft.ApiManagement/service/{serviceName}";
pub const SERVICE_TYPE: &str = "Microsoft.ApiManagement/service";

/// Where a route's entities lie.
pub struct ResourceLocation {
    pub service: String,
    /// The full id of their collection.
    collection: String,
    kind: String,
}

impl ResourceLocation {
    pub fn new(request: &Request, path: &str) -> Self {
        let fill = |template: &str| {
            let value =
                |segment: &str| request.parameter(segment.strip_prefix('{')?.strip_suffix('}')?);
            template
                .split('/')
                .map(|segment| value(segment).map_or(segment.to_owned(), |id| id.to_string()))
                .collect::<Vec<_>>()
                .join("/")
        };

        // Collections and ids alternate.
        let segments: Vec<&str> = path.split('/').skip(1).collect();
        let names: Vec<&str> = segments.iter().copied().step_by(2).collect();
        let collection = segments
            .get(..(names.len() * 2).saturating_sub(1))
            .unwrap_or_default()
            .join("/");
        Self {
            service: fill(SERVICE),
            collection: fill(&format!("{SERVICE}/{collection}")),
            kind: format!("{SERVICE_TYPE}/{}", names.join("/")),
        }
    }

    pub fn envelope(&self, name: &str, properties: impl Into<Value>) -> Value {
        json!({"id": format!("{}/{name}", self.collection), "type": self.kind, "name": name, "properties": properties.into()})
    }

    pub fn entity<T: Entity>(&self, stored: &Stored<T>) -> Value {
        let path = stored.path();
        self.envelope(
            bare(&path),
            shape::to_properties(T::KIND, members(stored), &self.service),
        )
    }

    pub fn respond_saved<T: Entity>(&self, Saved { stored, created }: Saved<T>) -> HttpResponse {
        let mut entity = self.entity(&stored);

        // A new subscription shows its keys, as in Azure. With hashed storage that is the only time.
        if let Some(subscription) = (&stored.entity as &dyn Any)
            .downcast_ref::<Subscription>()
            .filter(|_| created)
            && let Some(Value::Object(properties)) = entity.get_mut("properties")
        {
            properties.extend(keys_of(subscription));
        }
        tagged(
            if created {
                StatusCode::CREATED
            } else {
                StatusCode::OK
            },
            stored.version,
        )
        .json(entity)
    }
}

pub fn keys_of(subscription: &Subscription) -> [(String, Value); 2] {
    Slot::BOTH.map(|slot| (slot.field().into(), json!(subscription.key(slot).text)))
}
