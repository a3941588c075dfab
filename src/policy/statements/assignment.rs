//! What `set-header` and `set-query-parameter` have in common.

use crate::domain::{Result, vocabulary};
use crate::policy::context::RequestContext;
use crate::policy::element::Element;
use crate::policy::expression::{Expression, Setting};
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
    action: Setting<ExistsAction>,
    /// There is at least one.
    pub values: Vec<Expression>,
}

impl Assignment {
    pub fn parse(element: Element<'_>) -> Result<Self> {
        element.allow(&["name", "exists-action"], &["value"])?;
        let action = element.setting_or("exists-action", ExistsAction::Override, |raw| {
            raw.parsed_setting("override, skip, append or delete")
        })?;

        let mut values = element
            .children()
            .map(|value| value.content(&[])?.lenient_expression())
            .collect::<Result<Vec<_>>>()?;
        if values.is_empty() {
            values.push(Expression::Literal(String::new()));
        }

        Ok(Self { action, values })
    }

    /// A deletion has no values, so its code cannot fail.
    pub async fn evaluate(
        &self,
        context: &mut RequestContext,
        services: &impl Services,
    ) -> Result<(ExistsAction, Vec<Vec<u8>>), Refusal> {
        let action = self.action.get(context, services).await?;

        let mut values = Vec::new();
        if action != ExistsAction::Delete {
            for value in &self.values {
                values.push(value.bytes(context, services).await?);
            }
        }
        Ok((action, values))
    }
}
