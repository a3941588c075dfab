//! The record of one request's way through its policies, for an admin who has asked for it.

use std::time::Instant;

use crate::domain::http::credential_forms;
use crate::domain::inspector::TraceStep;
use crate::expression::{Budget, Value};
use crate::policy::refusal::Refusal;
use crate::policy::section::Section;

/// A loop of retries could otherwise make a trace of any size.
const MAX_STEPS: usize = 2000;
const MAX_VALUES: usize = 100;

/// Where a statement was written.
#[derive(Clone, Default)]
pub struct Place {
    pub name: &'static str,
    pub scope: &'static str,
    pub section: Option<Section>,
    pub fragment: Option<String>,
    pub line: usize,
    /// The statements around it, such as `choose[1]/when[2]`.
    pub path: String,
    /// Its `id` attribute.
    pub id: Option<String>,
}

#[derive(Default)]
pub struct Trace {
    pub steps: Vec<TraceStep>,
    /// These are to be masked wherever else they turn up.
    pub secrets: Vec<String>,
    /// The statements that have begun and not ended, each by its place in `steps`.
    open: Vec<(usize, Instant)>,
}

impl Trace {
    pub fn begin(&mut self, place: &Place) {
        let depth = self.open.len();
        self.open.push((self.steps.len(), Instant::now()));

        if self.steps.len() < MAX_STEPS {
            self.steps.push(TraceStep {
                statement: place.name.into(),
                scope: place.scope.into(),
                section: place.section.unwrap_or(Section::Backend).to_string(),
                fragment: place.fragment.clone(),
                line: place.line,
                depth,
                ..TraceStep::default()
            });
        }
    }

    pub fn end(&mut self, refusal: Option<&Refusal>) {
        if let Some((position, began)) = self.open.pop()
            && let Some(step) = self.steps.get_mut(position)
        {
            step.microseconds = began.elapsed().as_micros() as u64;
            step.error = refusal.map(Refusal::detail);
        }
    }

    fn current_values(&mut self) -> Option<&mut Vec<String>> {
        let (position, _) = self.open.last()?;
        Some(&mut self.steps.get_mut(*position)?.values)
    }

    pub fn add_text(&mut self, text: String) {
        if let Some(values) = self
            .current_values()
            .filter(|values| values.len() < MAX_VALUES)
        {
            values.push(text);
        }
    }

    pub fn mask_current(&mut self) {
        let values = self.current_values().into_iter().flatten();
        let secrets: Vec<String> = values
            .map(|value| std::mem::replace(value, TraceStep::MASK.into()))
            .collect();

        // A token may have stood alone in an earlier step, before it got its scheme.
        for secret in secrets {
            self.secrets.extend(credential_forms(&secret));
        }
    }

    pub fn add_value(&mut self, value: &Value, uses_named_values: bool) {
        let text = match value {
            Value::Null => "null".into(),
            Value::String(_) | Value::Object(_) if uses_named_values => TraceStep::MASK.into(),
            // The request's own budget is not spent on this, so that a trace changes no outcome.
            _ => value
                .to_text(&Budget::default())
                .unwrap_or_default()
                .to_string(),
        };
        self.add_text(text);
    }
}
