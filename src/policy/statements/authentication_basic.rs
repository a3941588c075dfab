//! `authentication-basic`: signs in to the backend with a name and a password.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::HeaderValue;

use crate::domain::Result;
use crate::net::header::text_value;
use crate::policy::context::RequestContext;
use crate::policy::element::Element;
use crate::policy::expression::Expression;
use crate::policy::raw::Raw;
use crate::policy::refusal::Refusal;
use crate::policy::runtime::Runtime;
use crate::policy::services::Services;
use crate::policy::statement::{BEFORE_FORWARDING, Flow, Needs, Outcome, PolicyStatement, Syntax};

pub struct AuthenticationBasic {
    username: Expression,
    password: Expression,
}

impl PolicyStatement for AuthenticationBasic {
    const SYNTAX: &[Syntax] = &[Syntax::new("authentication-basic", BEFORE_FORWARDING)];

    fn parse(element: Element<'_>) -> Result<Self> {
        element.allow(&["username", "password"], &[])?;

        Ok(Self {
            username: element.required("username", Raw::expression)?,
            password: element.required("password", Raw::expression)?,
        })
    }

    fn needs(&self) -> Needs {
        Needs::HEADERS.and_proxy("authentication-basic")
    }

    async fn run<'p>(
        &'p self,
        context: &mut RequestContext,
        runtime: &mut Runtime<'p, impl Services>,
    ) -> Outcome {
        let value = self.header(context, runtime.services).await?;

        context.authorize_with(value);
        Ok(Flow::Continue)
    }
}

impl AuthenticationBasic {
    pub async fn header(
        &self,
        context: &mut RequestContext,
        services: &impl Services,
    ) -> Result<HeaderValue, Refusal> {
        let username = self.username.text(context, services).await?;
        let password = self.password.text(context, services).await?;
        context.mask_traced_values();

        let encoded = STANDARD.encode(format!("{username}:{password}"));
        context.note_secret(Some(&encoded));
        Ok(text_value(format!("Basic {encoded}")))
    }
}
