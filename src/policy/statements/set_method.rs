//! `set-method`: sends the request on with another method.

use http::Method;

use crate::domain::Result;
use crate::policy::context::RequestContext;
use crate::policy::element::Element;
use crate::policy::expression::Setting;
use crate::policy::runtime::Runtime;
use crate::policy::section::Section;
use crate::policy::services::Services;
use crate::policy::statement::{Flow, Needs, Outcome, PolicyStatement, Syntax};

pub struct SetMethod(pub Setting<Method>);

impl PolicyStatement for SetMethod {
    const SYNTAX: &[Syntax] = &[Syntax::new(
        "set-method",
        &[Section::Inbound, Section::Backend, Section::OnError],
    )];

    fn parse(element: Element<'_>) -> Result<Self> {
        let read = |text: &str| {
            text.to_ascii_uppercase()
                .parse()
                .ok()
                .filter(|method| method != Method::CONNECT)
        };

        element
            .content(&[])?
            .setting("a method such as POST", read)
            .map(Self)
    }

    fn needs(&self) -> Needs {
        Needs::NOTHING.and_proxy("set-method")
    }

    async fn run<'p>(
        &'p self,
        context: &mut RequestContext,
        runtime: &mut Runtime<'p, impl Services>,
    ) -> Outcome {
        let method = self.0.get(context, runtime.services).await?;

        context.edit_scratch(|scratch| scratch.method = Some(method));
        Ok(Flow::Continue)
    }
}
