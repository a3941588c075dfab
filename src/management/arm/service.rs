//! The service itself, and its reports.

use actix_web::HttpResponse;
use actix_web::http::Method;
use serde_json::{Value, json};

use super::location::{ResourceLocation, SERVICE_TYPE};
use super::routing::{describe, route};
use crate::domain::Result;
use crate::management::reports::{describe_report, report};
use crate::management::request::Request;
use crate::management::route::Route;
use crate::service::ReportKind;

pub fn routes() -> Vec<Route> {
    let reading = describe("Service", "Read the service, and its addresses").json::<Value>(200);
    let mut routes = vec![route(Method::GET, "", service, reading)];

    for &kind in ReportKind::ALL {
        let description =
            describe_report(kind, describe("Reports", format!("Sum up calls {kind}")));
        let handler = move |request, _| report(request, kind);
        routes.push(route(
            Method::GET,
            &format!("/reports/{kind}"),
            handler,
            description,
        ));
    }
    routes
}

async fn service(request: Request, location: ResourceLocation) -> Result<HttpResponse> {
    request.actor.require_reader()?;
    let portal = format!("{}/portal/", request.developers_url());
    Ok(HttpResponse::Ok().json(json!({
        "id": location.service,
        "name": request.parameter("serviceName").map(|name| name.to_string()),
        "type": SERVICE_TYPE,
        "location": "local",
        "sku": {"name": "Developer", "capacity": 1},
        "tags": {},
        "properties": {
            "publisherName": "keygate",
            "publisherEmail": "keygate@localhost",
            "provisioningState": "Succeeded",
            "gatewayUrl": request.management().gateway_url,
            "managementApiUrl": request.base_url(),
            "portalUrl": portal,
            "developerPortalUrl": portal,
        },
    })))
}
