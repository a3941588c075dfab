//! Inviting someone to make an account.

use actix_web::HttpResponse;

use super::context::PageContext;
use super::form::{Form, Input, Source, field};
use super::links::sign_up_path;
use super::pickers;
use super::routing::{admin_post, get};
use super::view::{Card, Copyable, href};
use crate::domain::Result;
use crate::management::Route;

const PATH: &str = "/new/invitations";
const TITLE: &str = "Invite someone";

pub fn routes() -> Vec<Route> {
    vec![
        get(PATH, |context| async move {
            form(&context).await?.page(&context, TITLE, Vec::new())
        }),
        admin_post(PATH, invite),
    ]
}

async fn form(context: &PageContext) -> Result<Form> {
    context.actor().require_admin()?;

    let fields = vec![
        field("email", "Email", Input::Text).required(),
        field("groupIds", "Groups", Input::Several(Source::Teams)),
    ];
    pickers::fill(context, Form::new(context, href(PATH), "Invite", fields)).await
}

async fn invite(context: PageContext) -> Result<HttpResponse> {
    let form = form(&context).await?.posted(&context);
    let link = match context
        .service()
        .invite(context.actor(), form.draft(true)?)
        .await
    {
        Ok(link) => link,
        Err(error) => return form.refused(error)?.page(&context, TITLE, Vec::new()),
    };

    let link = Copyable {
        label: "Link".into(),
        text: context.request.developers_url() + &sign_up_path(&link),
    };
    let intro = if context.service().sign_up_rules().sends_mail {
        "This link is being mailed to them. It works once, within a week."
    } else {
        "Send them this link. It works once, within a week."
    };
    context.page("Invitation", &Card::new("", &link)?.intro(intro))
}
