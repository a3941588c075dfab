//! `/events/subscriptions` and `/events/subscriber`.

use actix_web::HttpResponse;
use actix_web::http::{Method, header};
use serde::Serialize;
use utoipa::ToSchema;

use super::common::{describe, paged, paging};
use crate::domain::backend_url::BackendUrl;
use crate::domain::draft::{Patch, draft};
use crate::domain::notifications::{EventSubscription, EventSubscriptionDraft, PushTarget};
use crate::domain::{Entity, Error, Result, Secret};
use crate::management::request::Request;
use crate::management::route::Route;
use crate::odata::{ListQuery, Ordering};
use crate::service::require_subscriber;

pub fn routes() -> Vec<Route> {
    const ITEM: &str = "/events/subscriptions/{id}";
    let listing = paged(describe("List your event subscriptions"))
        .query("sort", "name or id, with a leading - to descend.");
    let saving = |summary, status| {
        describe(summary)
            .takes::<EventSubscriptionDraft>()
            .json::<EventSubscription>(status)
    };

    let pushing =
        describe("Set your push URL, after a handshake. The reply holds signingSecret, this once")
            .takes::<SubscriberDraft>();
    vec![
        Route::new(Method::GET, "/events/subscriptions", list)
            .described(listing.array::<EventSubscription>()),
        Route::new(Method::POST, "/events/subscriptions", save)
            .described(saving("Subscribe to events", 201)),
        Route::new(Method::GET, ITEM, get)
            .described(describe("Read one").json::<EventSubscription>(200)),
        Route::new(Method::PUT, ITEM, save).described(saving("Replace one", 200)),
        Route::new(Method::DELETE, ITEM, delete)
            .described(describe("Delete one").empty(204, "Deleted")),
        Route::new(Method::GET, "/events/subscriber", get_subscriber)
            .described(describe("Read your push URL").json::<Subscriber>(200)),
        Route::new(Method::PUT, "/events/subscriber", set_subscriber)
            .described(pushing.json::<Subscriber>(200)),
    ]
}

async fn list(request: Request) -> Result<HttpResponse> {
    let (skip, top) = paging(&request, 25)?;
    let ordering = |key: &str| {
        let field = key
            .trim()
            .trim_start_matches(['-', '+'])
            .to_ascii_lowercase();
        let is_known = field == "name" || field == "id";
        is_known
            .then(|| Ordering {
                field,
                descending: key.starts_with('-'),
            })
            .ok_or_else(|| Error::invalid("sort", "takes name or id, with a leading - to descend"))
    };

    let order = request
        .query_value("sort")
        .unwrap_or("name")
        .splitn(2, ',')
        .map(ordering)
        .collect::<Result<_>>()?;
    Ok(HttpResponse::Ok().json(
        request
            .notifier()
            .event_subscriptions(
                &request.actor,
                ListQuery {
                    order,
                    top,
                    skip,
                    ..ListQuery::default()
                },
            )
            .await?,
    ))
}

async fn get(request: Request) -> Result<HttpResponse> {
    Ok(HttpResponse::Ok().json(
        request
            .notifier()
            .event_subscription(&request.actor, request.target())
            .await?,
    ))
}

async fn save(mut request: Request) -> Result<HttpResponse> {
    require_subscriber(&request.actor)?;
    let id = request.parameter("id");
    let draft = request.draft().await?;
    let saved = request
        .notifier()
        .save_event_subscription(&request.actor, id.clone(), draft)
        .await?;
    Ok(match id {
        Some(_) => HttpResponse::Ok().json(saved),
        None => HttpResponse::Created()
            .insert_header((
                header::LOCATION,
                format!("{}{}", request.base_url(), saved.path()),
            ))
            .json(saved),
    })
}

async fn delete(request: Request) -> Result<HttpResponse> {
    request
        .notifier()
        .delete_event_subscription(&request.actor, request.target())
        .await?;
    Ok(HttpResponse::NoContent().finish())
}

draft! {
    pub struct SubscriberDraft ignoring ["subscriberId", "signingSecret"] {
        /// null turns pushing off.
        push_url: String,
        /// The same, under the name that webhook subscriptions use.
        notification_url: String,
    }
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Subscriber {
    subscriber_id: String,
    push_url: Option<BackendUrl>,
    #[serde(skip_serializing_if = "Option::is_none")]
    signing_secret: Option<Secret>,
}

async fn get_subscriber(request: Request) -> Result<HttpResponse> {
    let push_url = request
        .notifier()
        .push_target(&request.actor)
        .await?
        .map(|target| target.push_url);
    Ok(HttpResponse::Ok().json(Subscriber {
        subscriber_id: require_subscriber(&request.actor)?,
        push_url,
        signing_secret: None,
    }))
}

async fn set_subscriber(mut request: Request) -> Result<HttpResponse> {
    let subscriber_id = require_subscriber(&request.actor)?;
    let url = match request.draft().await? {
        SubscriberDraft {
            push_url: Patch::Keep,
            notification_url: Patch::Keep,
        } => {
            return Err(Error::invalid(
                "pushUrl",
                "is required; null turns pushing off",
            ));
        }
        SubscriberDraft {
            push_url: Patch::Keep,
            notification_url: url,
        }
        | SubscriberDraft { push_url: url, .. } => url,
    };

    let url = url
        .value()
        .map(|text| {
            text.parse()
                .map_err(|reason| Error::invalid("pushUrl", reason))
        })
        .transpose()?;
    let target = request.notifier().set_push_url(&request.actor, url).await?;
    let (push_url, signing_secret) = target
        .map(
            |PushTarget {
                 push_url,
                 signing_secret,
                 ..
             }| (push_url, signing_secret),
        )
        .unzip();

    Ok(HttpResponse::Ok().json(Subscriber {
        subscriber_id,
        push_url,
        signing_secret,
    }))
}
