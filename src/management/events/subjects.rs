//! Subject types, their fields, and publishing under them.

use actix_web::HttpResponse;
use actix_web::http::Method;

use super::common::describe;
use crate::domain::notifications::{FieldMapping, SubjectType, SubjectTypeDraft};
use crate::domain::{Error, Id, Kind, Result};
use crate::input;
use crate::management::request::Request;
use crate::management::route::Route;
use crate::notify::{Publication, Published};

pub fn routes() -> Vec<Route> {
    const ITEM: &str = "/events/subjectTypes/{name}";
    let declaring = describe("Declare a subject type")
        .takes::<SubjectTypeDraft>()
        .json::<SubjectType>(200)
        .json::<SubjectType>(201);
    vec![
        Route::new(Method::GET, "/events/fieldmappings", fields)
            .described(describe("List the fields that can be filtered on").array::<FieldMapping>()),
        Route::new(Method::GET, "/events/subjectTypes", list)
            .described(describe("List the subject types").array::<SubjectType>()),
        Route::new(Method::GET, ITEM, get)
            .described(describe("Read a subject type").json::<SubjectType>(200)),
        Route::new(Method::PUT, ITEM, declare).described(declaring),
        Route::new(Method::DELETE, ITEM, delete)
            .described(describe("Delete a subject type").empty(204, "Deleted")),
        Route::new(Method::POST, "/events", publish).described(
            describe("Publish an event")
                .takes::<Publication>()
                .json::<Published>(202),
        ),
    ]
}

async fn fields(request: Request) -> Result<HttpResponse> {
    let subjects = request.notifier().subject_types(&request.actor).await?;
    Ok(HttpResponse::Ok().json(
        subjects
            .into_iter()
            .flat_map(|subject| subject.fields)
            .collect::<Vec<_>>(),
    ))
}

async fn list(request: Request) -> Result<HttpResponse> {
    Ok(HttpResponse::Ok().json(request.notifier().subject_types(&request.actor).await?))
}

async fn get(request: Request) -> Result<HttpResponse> {
    let found = request
        .notifier()
        .subject_types(&request.actor)
        .await?
        .into_iter()
        .find(|subject| subject.id == request.target::<Id>());
    Ok(HttpResponse::Ok().json(found.ok_or(Error::NotFound(Kind::SubjectType))?))
}

async fn declare(mut request: Request) -> Result<HttpResponse> {
    request.actor.require_admin()?;
    let draft = request.draft().await?;
    let (declared, is_new) = request
        .notifier()
        .declare_subject_type(&request.actor, request.target(), draft)
        .await?;
    Ok(if is_new {
        HttpResponse::Created()
    } else {
        HttpResponse::Ok()
    }
    .json(declared))
}

async fn delete(request: Request) -> Result<HttpResponse> {
    request
        .notifier()
        .delete_subject_type(&request.actor, request.target())
        .await?;
    Ok(HttpResponse::NoContent().finish())
}

async fn publish(mut request: Request) -> Result<HttpResponse> {
    request.actor.require_admin()?;
    let publication = input::from_object(request.object().await?)?;
    Ok(HttpResponse::Accepted().json(
        request
            .notifier()
            .publish(&request.actor, publication)
            .await?,
    ))
}
