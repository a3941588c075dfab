//! `set-query-parameter`. The other parameters keep their bytes and their order.

use super::assignment::{Assignment, ExistsAction};
use crate::domain::Result;
use crate::domain::path::escape;
use crate::domain::policy::PolicyOwner;
use crate::domain::query;
use crate::policy::context::RequestContext;
use crate::policy::element::Element;
use crate::policy::refusal::Refusal;
use crate::policy::runtime::{Runtime, Services};
use crate::policy::statement::{BEFORE_FORWARDING, Needs, PolicyStatement, Syntax};

pub struct SetQueryParameter {
    name: String,
    assignment: Assignment,
}

impl PolicyStatement for SetQueryParameter {
    const SYNTAX: &[Syntax] = &[Syntax {
        name: "set-query-parameter",
        sections: BEFORE_FORWARDING,
        at_most_once: false,
    }];

    fn parse(element: Element<'_>, _owner: &PolicyOwner) -> Result<Self> {
        let name = element.required("name", |element, name| {
            Ok(element.attribute(name)?.filter(|text| !text.is_empty()))
        })?;
        Ok(Self {
            name,
            assignment: Assignment::parse(element)?,
        })
    }

    fn needs(&self) -> Needs {
        Needs {
            headers: true,
            network: false,
            proxy: Some("set-query-parameter"),
        }
    }

    async fn run<'p>(
        &'p self,
        context: &mut RequestContext,
        _runtime: &mut Runtime<'p, impl Services>,
    ) -> Result<(), Refusal> {
        context.outgoing.query = Some(self.edited_query(context));
        Ok(())
    }
}

impl SetQueryParameter {
    fn edited_query(&self, context: &RequestContext) -> String {
        let current = context.outgoing_query().unwrap_or_default();
        let others = query::without(current, |name| query::is_named(name, &self.name));

        let mut edited = match self.assignment.action {
            ExistsAction::Delete => return others,
            ExistsAction::Skip if others.len() < current.len() => return current.to_owned(),
            ExistsAction::Append => current.to_owned(),
            ExistsAction::Override | ExistsAction::Skip => others,
        };

        for value in &self.assignment.values {
            let pair = format!(
                "{}={}",
                escape(&self.name),
                escape(&value.evaluate(context))
            );
            query::append(&mut edited, &pair);
        }
        edited
    }
}

#[cfg(test)]
mod tests {
    use crate::policy::testing::{Fixture, inbound};

    #[test]
    fn each_action_treats_an_existing_parameter_in_its_own_way() {
        for (action, expected) in [
            ("override", "/?b=%7e&a=x%26y"),
            ("skip", "/?a=1&b=%7e"),
            ("append", "/?a=1&b=%7e&a=x%26y"),
            ("delete", "/?b=%7e"),
        ] {
            let mut fixture = Fixture::get("/?a=1&b=%7e");
            let set = format!(
                r#"<set-query-parameter name="a" exists-action="{action}"><value>x&amp;y</value></set-query-parameter>"#
            );

            fixture.run(&inbound(&set)).unwrap();

            assert_eq!(fixture.sent().target, expected, "{action}");
        }
    }
}
