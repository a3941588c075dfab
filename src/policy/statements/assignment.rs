//! What `set-header` and `set-query-parameter` have in common.

use crate::domain::{Result, vocabulary};
use crate::policy::context::RequestContext;
use crate::policy::element::Element;
use crate::policy::expression::Expression;
use crate::policy::refusal::Refusal;
use crate::policy::services::Services;

vocabulary! {
    /// What to do when the header or parameter is already there.
    pub enum ExistsAction {
        Override = "override",
        Skip = "skip",
        Append = "append",
        Delete = "delete",
    }
}

pub struct Assignment {
    pub action: ExistsAction,
    /// There is at least one.
    pub values: Vec<Expression>,
}

impl Assignment {
    pub fn parse(element: Element<'_>) -> Result<Self> {
        element.allow(&["name", "exists-action"], &["value"])?;
        let action = element.optional("exists-action", |raw| {
            raw.parsed("override, skip, append or delete")
        })?;

        let mut values = element
            .children()
            .map(|value| value.content(&[])?.lenient_expression())
            .collect::<Result<Vec<_>>>()?;
        if values.is_empty() {
            values.push(Expression::Literal(String::new()));
        }

        Ok(Self {
            action: action.unwrap_or(ExistsAction::Override),
            values,
        })
    }

    /// A deletion has none, so its code cannot fail.
    pub async fn evaluate(
        &self,
        context: &mut RequestContext,
        services: &impl Services,
    ) -> Result<Vec<Vec<u8>>, Refusal> {
        let mut values = Vec::new();
        for value in self
            .values
            .iter()
            .filter(|_| self.action != ExistsAction::Delete)
        {
            values.push(value.bytes(context, services).await?);
        }
        Ok(values)
    }
}
