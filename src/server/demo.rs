//! `--demo`: something to call, and the lines that call it.

use actix_web::{App, HttpRequest, HttpResponse, web};
use serde_json::{Value, json};

use crate::clock;
use crate::domain::api::{Api, DEFAULT_KEY_HEADER};
use crate::domain::draft::{Bounds, Draft};
use crate::domain::entity::Precondition;
use crate::domain::product::{Product, ProductApi};
use crate::domain::subscription::Subscription;
use crate::domain::time::DAY;
use crate::domain::token::Token;
use crate::domain::user::User;
use crate::domain::{Actor, Entity, Id, Result, Secret};
use crate::input::{self, Object};
use crate::net::{Listener, Patience};
use crate::portal;
use crate::service::{Dependents, Managed, Mode, Service};

/// Of everything that the demo makes. It owns this id, and resets what it finds under it.
const ID: &str = "demo";

/// Returns the instructions to print.
pub async fn start(
    service: &Service,
    gateway: &str,
    management: &str,
    patience: Patience,
) -> anyhow::Result<String> {
    let backend = Listener::bind("127.0.0.1:0", None)?;
    let backend_url = backend.url();
    tokio::spawn(backend.serve(1, patience, || App::new().default_service(web::to(echo)))?);

    put::<Api>(service, id(), json!({"name": "Demo echo", "path": "echo", "serviceUrl": backend_url, "description": "Answers with the request it got."})).await?;
    put::<Product>(
        service,
        id(),
        json!({"name": "Demo", "state": "published", "description": "The echo API, free to try."}),
    )
    .await?;
    put::<User>(
        service,
        id(),
        json!({"firstName": "Demo", "lastName": "Developer", "email": "demo@example.com", "state": "active"}),
    )
    .await?;
    service.add_api_to_product(&Actor::system(), ProductApi { product: id(), api: id() }).await?;
    let subscription = remake::<Subscription>(
        service,
        id(),
        json!({"name": "Demo", "userId": ID, "productId": ID, "state": "active"}),
    )
    .await?;
    // A token of its own, so that the admin token is never printed.
    let token =
        remake::<Token>(service, id(), json!({"role": "admin", "expirationDate": clock::now() + DAY}))
            .await?;

    let reader = remake::<Token>(
        service,
        Id::unchecked("demo-reader"),
        json!({"role": "reader", "expirationDate": clock::now() + DAY}),
    )
    .await?;
    let links = [
        service.token_sign_in_link(&token.token.clone().unwrap_or_default()).await?,
        service.token_sign_in_link(&reader.token.unwrap_or_default()).await?,
        service.sign_in_link(&Actor::system(), id()).await?,
    ];
    let [as_admin, as_reader, as_developer] =
        links.map(|link| format!("{management}{}", portal::link_path(&link)));

    let [key, token] =
        [&subscription.primary.text, &token.token].map(|secret| secret.as_ref().map_or("", Secret::expose));
    let call = format!("curl -i -H '{DEFAULT_KEY_HEADER}: {key}' {gateway}/echo/hello");
    Ok(format!(
        "
# With the key, the call passes:
{call}

# Without it, 401:
curl -i {gateway}/echo/hello

# Suspend the subscription:
curl -i -X PATCH -H 'Authorization: Bearer {token}' -H 'If-Match: *' -d '{{\"state\":\"suspended\"}}' {management}/subscriptions/{ID}

# Now the key gets 401 too:
{call}

# The portal. Each link works once, within an hour:
#   admin      {as_admin}
#   reader     {as_reader}
#   developer  {as_developer}
"
    ))
}

fn id() -> Id {
    Id::unchecked(ID)
}

async fn put<T: Managed<Draft: Draft> + Entity<Id = Id>>(
    service: &Service,
    id: Id,
    fields: Value,
) -> Result<T> {
    let (mode, draft) = (Mode::Upsert(Precondition::Any), input::from_value("", fields)?);
    Ok(service.save::<T>(&Actor::system(), id, mode, draft, Bounds::Classic).await?.stored.entity)
}

async fn remake<T: Managed<Draft: Draft> + Entity<Id = Id>>(
    service: &Service,
    id: Id,
    fields: Value,
) -> Result<T> {
    service.delete::<T>(&Actor::system(), id.clone(), Precondition::Any, Dependents::Refuse).await?;
    put(service, id, fields).await
}

async fn echo(request: HttpRequest, body: web::Bytes) -> HttpResponse {
    let mut headers: Object = request
        .headers()
        .iter()
        .map(|(name, value)| (name.to_string(), String::from_utf8_lossy(value.as_bytes()).into()))
        .collect();
    headers.sort_keys();
    let echoed = json!({
        "method": request.method().as_str(),
        "path": request.path(),
        "query": request.query_string(),
        "headers": headers,
        "body": String::from_utf8_lossy(&body),
    });
    HttpResponse::Ok().content_type("application/json").body(format!("{echoed:#}\n"))
}
