//! `choose`: runs the first `when` whose condition holds, or else `otherwise`.

use crate::domain::Result;
use crate::policy::block::{AnyStatement, Block};
use crate::policy::context::RequestContext;
use crate::policy::element::Element;
use crate::policy::expression::Setting;
use crate::policy::raw::Raw;
use crate::policy::runtime::Runtime;
use crate::policy::services::Services;
use crate::policy::statement::{ANYWHERE, Flow, Needs, Outcome, PolicyStatement, Syntax};

pub struct Choose<S> {
    /// `otherwise` is the last, with a condition that always holds.
    branches: Vec<(Setting<bool>, Block<S>)>,
}

impl<S: AnyStatement> PolicyStatement for Choose<S> {
    const SYNTAX: &[Syntax] = &[Syntax::new("choose", ANYWHERE)];

    fn parse(element: Element<'_>) -> Result<Self> {
        element.allow(&[], &["when", "otherwise"])?;

        let mut branches = Vec::new();
        for when in element.children_named("when") {
            let condition = when
                .container(&["condition"])
                .and_then(|when| when.required("condition", Raw::flag_setting));
            let condition = element
                .reading()
                .note(condition)
                .unwrap_or(Setting::Fixed(false));
            branches.push((condition, Block::parse(when)));
        }
        if branches.is_empty() {
            return Err(element.error("needs at least one <when>"));
        }

        if let Some(otherwise) = element.only_child("otherwise")? {
            branches.push((
                Setting::Fixed(true),
                Block::parse(otherwise.container(&[])?),
            ));
        }
        Ok(Self { branches })
    }

    fn needs(&self) -> Needs {
        Needs::NOTHING
    }

    async fn run<'p>(
        &'p self,
        context: &mut RequestContext,
        runtime: &mut Runtime<'p, impl Services>,
    ) -> Outcome {
        for (condition, block) in &self.branches {
            if condition.get(context, runtime.services).await? {
                return block.run_inner(context, runtime).await;
            }
        }
        Ok(Flow::Continue)
    }
}

impl<S> Choose<S> {
    pub fn blocks(&self) -> Vec<&Block<S>> {
        self.branches.iter().map(|(_, block)| block).collect()
    }
}
