//! An event subscription's `specifications`, which read like an SQL `WHERE` clause.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::subject::integer;
use super::{ContentType, FieldMapping, SubjectType};
use crate::domain::change::Fields;
use crate::domain::{Error, Id, Result, vocabulary};

const MAX_DEPTH: usize = 8;
const MAX_CONDITIONS: usize = 100;
const MAX_TEXT: usize = 1000;

vocabulary! {
    pub enum Joiner {
        Where = "WHERE",
        And = "AND",
        Or = "OR",
    }
}

vocabulary! {
    pub enum FieldOperator {
        Equals = "EQUALS",
        GreaterThan = "GREATER_THAN",
        LessThan = "LESS_THAN",
        /// Both ends included.
        Between = "BETWEEN",
    }
}

vocabulary! {
    pub enum ConditionType {
        Field = "FIELD",
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct Expected {
    content_type: Option<ContentType>,
    value: Value,
    #[serde(skip_serializing_if = "Value::is_null")]
    another_value: Value,
}

/// As it is sent. It takes a reply's `id` and `fieldMapping` back too.
#[derive(Clone, Debug, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct ConditionDraft {
    id: Option<String>,
    r#type: Option<ConditionType>,
    operator: Option<Joiner>,
    field_mapping_name: Option<String>,
    field_mapping: Option<FieldMapping>,
    field_operator: Option<FieldOperator>,
    expected_content: Expected,
    #[schema(no_recursion)]
    children: Option<Vec<ConditionDraft>>,
}

/// A test and its children, which together are one parenthesised group.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Condition {
    id: String,
    r#type: ConditionType,
    operator: Joiner,
    field_mapping_name: String,
    field_mapping: FieldMapping,
    field_operator: FieldOperator,
    expected_content: Expected,
    #[schema(no_recursion)]
    children: Vec<Condition>,
}

impl Condition {
    pub fn check_all(drafts: Vec<ConditionDraft>, subject: &SubjectType) -> Result<Vec<Self>> {
        Checker { subject, count: 0 }.list(drafts, "specifications", 1)
    }

    /// An empty list holds for every event.
    pub fn all_hold(conditions: &[Self], content: &Fields) -> bool {
        joined(true, conditions, content)
    }

    /// Each field that these conditions test.
    pub fn fields(conditions: &[Self]) -> Vec<&FieldMapping> {
        conditions
            .iter()
            .flat_map(|condition| {
                [
                    vec![&condition.field_mapping],
                    Self::fields(&condition.children),
                ]
            })
            .flatten()
            .collect()
    }

    fn own_test(&self, content: &Fields) -> bool {
        let Some(actual) = self.field_mapping.value_in(content) else {
            return false;
        };

        let Expected {
            value,
            another_value,
            ..
        } = &self.expected_content;
        if self.field_mapping.content_type == ContentType::Text {
            return as_text(actual) == as_text(value);
        }

        integer(actual)
            .zip(integer(value))
            .is_some_and(|(actual, value)| match self.field_operator {
                FieldOperator::Equals => actual == value,
                FieldOperator::GreaterThan => actual > value,
                FieldOperator::LessThan => actual < value,
                FieldOperator::Between => {
                    integer(another_value).is_some_and(|last| (value..=last).contains(&actual))
                }
            })
    }
}

/// `first`, with each condition joined on. AND binds tighter than OR.
fn joined(first: bool, conditions: &[Condition], content: &Fields) -> bool {
    let (earlier_runs, last_run) =
        conditions
            .iter()
            .fold((false, first), |(earlier_runs, run), condition| {
                let holds = joined(condition.own_test(content), &condition.children, content);
                if condition.operator == Joiner::Or {
                    (earlier_runs || run, holds)
                } else {
                    (earlier_runs, run && holds)
                }
            });
    earlier_runs || last_run
}

fn as_text(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Bool(_) | Value::Number(_) => Some(value.to_string()),
        _ => None,
    }
}

struct Checker<'a> {
    subject: &'a SubjectType,
    count: usize,
}

impl Checker<'_> {
    fn list(
        &mut self,
        drafts: Vec<ConditionDraft>,
        path: &str,
        depth: usize,
    ) -> Result<Vec<Condition>> {
        let check = |(index, draft)| {
            self.one(
                draft,
                &format!("{path}[{index}]"),
                depth,
                depth == 1 && index == 0,
            )
        };
        drafts.into_iter().enumerate().map(check).collect()
    }

    fn one(
        &mut self,
        draft: ConditionDraft,
        path: &str,
        depth: usize,
        is_first: bool,
    ) -> Result<Condition> {
        let bad = |message: &str| Error::field(path, message);
        self.count += 1;
        if depth > MAX_DEPTH || self.count > MAX_CONDITIONS {
            return Err(bad(&format!(
                "The limits are {MAX_CONDITIONS} conditions and a depth of {MAX_DEPTH} levels."
            )));
        }

        let operator = draft.operator.unwrap_or(Joiner::Where);
        if (operator == Joiner::Where) != is_first {
            return Err(bad(
                "'operator' must be WHERE on the first condition, and AND or OR on every other.",
            ));
        }

        let name = draft
            .field_mapping_name
            .or(draft.field_mapping.map(|mapping| mapping.name))
            .ok_or_else(|| bad("'fieldMappingName' is required."))?;
        let field = self.subject.field(&name).ok_or_else(|| {
            bad(&format!(
                "'{name}' is not a field of {}. GET /events/fieldmappings lists them.",
                self.subject.id
            ))
        })?;

        let field_operator = draft.field_operator.unwrap_or(FieldOperator::Equals);
        let mut expected = draft.expected_content;
        if *expected.content_type.get_or_insert(field.content_type) != field.content_type {
            return Err(bad(&format!(
                "'contentType' must be {}, as the field '{name}' is.",
                field.content_type
            )));
        }

        let fault = match (field.content_type, field_operator, integer(&expected.value)) {
            (ContentType::Text, FieldOperator::Equals, _) => as_text(&expected.value)
                .is_none_or(|text| text.len() > MAX_TEXT)
                .then_some("'value' must be text of at most 1,000 bytes."),
            (ContentType::Text, ..) => Some("A TEXT field takes only the 'fieldOperator' EQUALS."),
            (ContentType::Integer, _, None) => Some("'value' must be a whole number."),
            (_, FieldOperator::Between, first) if integer(&expected.another_value) < first => {
                Some("BETWEEN needs 'anotherValue', a whole number no less than 'value'.")
            }
            _ => None,
        };
        fault.map_or(Ok(()), |fault| Err(bad(fault)))?;

        if field_operator != FieldOperator::Between {
            expected.another_value = Value::Null;
        }
        Ok(Condition {
            id: draft
                .id
                .filter(|id| Id::parse(id).is_ok())
                .unwrap_or_else(|| Id::generate().to_string()),
            r#type: draft.r#type.unwrap_or(ConditionType::Field),
            operator,
            field_mapping_name: field.name.clone(),
            field_mapping: field.clone(),
            field_operator,
            expected_content: expected,
            children: self.list(
                draft.children.unwrap_or_default(),
                &format!("{path}.children"),
                depth + 1,
            )?,
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;
    use crate::input::from_value;

    fn test(operator: &str, field: &str, children: Value) -> Value {
        json!({"operator": operator, "fieldMappingName": field, "expectedContent": {"value": "true"}, "children": children})
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn and_binds_tighter_and_children_group(a: bool, b: bool, c: bool) {
            let fields = json!({"fields": [{"name": "a"}, {"name": "b"}, {"name": "c"}]});
            let subject = SubjectType::declare(Id::unchecked("T"), from_value("", fields).unwrap()).unwrap();
            let content = json!({"a": a, "b": b, "c": c});
            let leaf = |operator, field| test(operator, field, json!([]));
            for (conditions, expected) in [
                (json!([leaf("WHERE", "a"), leaf("OR", "b"), leaf("AND", "c")]), a || (b && c)),
                (json!([test("WHERE", "a", json!([leaf("OR", "b")])), leaf("AND", "c")]), (a || b) && c),
                (json!([leaf("WHERE", "a"), test("AND", "b", json!([leaf("OR", "c")]))]), a && (b || c)),
                (json!([leaf("WHERE", "a"), leaf("AND", "b"), leaf("OR", "c")]), (a && b) || c),
                (json!([]), true),
            ] {
                let conditions = Condition::check_all(from_value("", conditions).unwrap(), &subject).unwrap();
                prop_assert_eq!(Condition::all_hold(&conditions, content.as_object().unwrap()), expected);
            }
        }
    }
}
