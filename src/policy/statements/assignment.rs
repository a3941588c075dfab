//! What `set-header` and `set-query-parameter` have in common.

use crate::domain::{Result, vocabulary};
use crate::policy::element::Element;
use crate::policy::expression::Expression;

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
        let action = element.parsed("exists-action", "override, skip, append or delete")?;

        let mut values = element
            .children()
            .map(Element::text_expression)
            .collect::<Result<Vec<_>>>()?;
        if values.is_empty() {
            values.push(Expression::Literal(String::new()));
        }

        Ok(Self {
            action: action.unwrap_or(ExistsAction::Override),
            values,
        })
    }
}
