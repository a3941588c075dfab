//! `set-variable`: keeps a value for the request's later statements.

use crate::domain::Result;
use crate::policy::context::RequestContext;
use crate::policy::element::Element;
use crate::policy::expression::Expression;
use crate::policy::raw::Raw;
use crate::policy::runtime::Runtime;
use crate::policy::services::Services;
use crate::policy::statement::{ANYWHERE, Flow, Needs, Outcome, PolicyStatement, Syntax};

pub struct SetVariable {
    name: String,
    value: Expression,
}

impl PolicyStatement for SetVariable {
    const SYNTAX: &[Syntax] = &[Syntax::new("set-variable", ANYWHERE)];

    fn parse(element: Element<'_>) -> Result<Self> {
        element.allow(&["name", "value"], &[])?;

        Ok(Self {
            name: element.required("name", Raw::plain)?,
            value: element.required("value", Raw::expression)?,
        })
    }

    fn needs(&self) -> Needs {
        Needs::NOTHING
    }

    async fn run<'p>(
        &'p self,
        context: &mut RequestContext,
        runtime: &mut Runtime<'p, impl Services>,
    ) -> Outcome {
        let value = self.value.value(context, runtime.services).await?;

        context.set_variable(&self.name, value)?;
        Ok(Flow::Continue)
    }
}
