//! Styles, scripts and images. All are in the binary, or were read at the start.

use std::sync::Arc;

use actix_web::HttpResponse;
use actix_web::http::{Method, header};
use bytes::Bytes;
use utoipa_swagger_ui::Config;

use super::links::ROOT;
use crate::domain::{Error, Result};
use crate::management::{Request, Route, Site};

const CSS: &str = "text/css; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";
const SVG: &str = "image/svg+xml";
const ICON: &str = include_str!("assets/icon.svg");

type Asset = (&'static str, Bytes);

pub fn routes() -> Vec<Route> {
    vec![
        asset("portal.css", |site| {
            Ok((
                CSS,
                (include_str!("assets/portal.css").to_owned() + &brand_style(site)).into(),
            ))
        }),
        asset("portal.js", |_| {
            Ok((SCRIPT, include_str!("assets/portal.js").into()))
        }),
        asset("reference.css", |_| {
            Ok((CSS, include_str!("assets/reference.css").into()))
        }),
        asset("reference.js", |_| {
            Ok((SCRIPT, include_str!("assets/reference.js").into()))
        }),
        asset("swagger-ui.css", |_| {
            Ok((CSS, swagger_ui("swagger-ui.css")?))
        }),
        asset("swagger-ui.js", |_| {
            Ok((SCRIPT, swagger_ui("swagger-ui-bundle.js")?))
        }),
        asset("icon.svg", |_| Ok((SVG, ICON.into()))),
        asset("logo", |site| {
            Ok(site.logo.clone().unwrap_or((SVG, ICON.into())))
        }),
    ]
}

fn asset(name: &str, content_of: fn(&Site) -> Result<Asset>) -> Route {
    let serve = move |request: Request| async move {
        let (media_type, content) = content_of(&request.management().site)?;

        // An SVG that is opened as a page could otherwise run a script.
        Ok(HttpResponse::Ok()
            .content_type(media_type)
            .insert_header((header::CACHE_CONTROL, "max-age=300"))
            .insert_header((header::CONTENT_SECURITY_POLICY, "script-src 'none'"))
            .body(content))
    };
    Route::new(Method::GET, format!("{ROOT}/assets/{name}"), serve).without_token()
}

fn swagger_ui(name: &str) -> Result<Bytes> {
    match utoipa_swagger_ui::serve(name, Arc::new(Config::default())) {
        Ok(Some(file)) => Ok(file.bytes.into_owned().into()),
        _ => Err(Error::internal(format!("Swagger UI has no {name}"))),
    }
}

/// The colour keeps its hue, and is made dark or light enough to be read.
fn brand_style(site: &Site) -> String {
    let Some(color) = &site.color else {
        return String::new();
    };

    let light = format!("oklch(from {color} min(l, 0.47) c h)");
    let dark = format!("oklch(from {color} max(l, 0.78) c h)");
    format!(":root {{ --accent: light-dark({light}, {dark}); }}\n")
}
