//! `emit-metric`: adds to a counter among keygate's own metrics.

use crate::domain::Result;
use crate::policy::bindings::backend_url;
use crate::policy::context::RequestContext;
use crate::policy::element::Element;
use crate::policy::expression::{Expression, Setting};
use crate::policy::raw::Raw;
use crate::policy::runtime::Runtime;
use crate::policy::services::Services;
use crate::policy::statement::{ANYWHERE, Flow, Needs, Outcome, PolicyStatement, Syntax};

const MAX_DIMENSIONS: usize = 10;
const MAX_LENGTH: usize = 200;

type ReadDefault = fn(&RequestContext) -> Option<String>;

/// The dimensions that need no value.
const DEFAULTS: [(&str, ReadDefault); 8] = [
    ("API ID", |context| {
        Some(context.route.api.as_ref()?.id.to_string())
    }),
    ("Operation ID", |context| {
        Some(context.route.operation.as_ref()?.id.to_string())
    }),
    ("Product ID", |context| {
        Some(context.identity.admitted_product()?.id.to_string())
    }),
    ("User ID", |context| {
        Some(
            context
                .identity
                .admitted_subscription()?
                .user
                .as_ref()?
                .to_string(),
        )
    }),
    ("Subscription ID", |context| {
        Some(context.identity.admitted_subscription()?.id.to_string())
    }),
    ("Backend ID", |context| Some(backend_url(context).host)),
    ("Location", |_| Some("local".into())),
    ("Gateway ID", |_| Some("keygate".into())),
];

pub struct EmitMetric {
    namespace: String,
    name: String,
    value: Setting<f64>,
    dimensions: Vec<(String, Dimension)>,
}

enum Dimension {
    Given(Expression),
    Default(ReadDefault),
}

impl PolicyStatement for EmitMetric {
    const SYNTAX: &[Syntax] = &[Syntax::new("emit-metric", ANYWHERE)];

    fn parse(element: Element<'_>) -> Result<Self> {
        element.allow(&["name", "namespace", "value"], &["dimension"])?;
        if element.children().count() > MAX_DIMENSIONS {
            return Err(element.error(format_args!("takes at most {MAX_DIMENSIONS} dimensions")));
        }

        let read_value = |text: &str| text.parse().ok().filter(|value: &f64| value.is_finite());
        Ok(Self {
            namespace: element
                .optional("namespace", Raw::plain)?
                .unwrap_or("API Management".into()),
            name: element.required("name", Raw::plain)?,
            value: element.setting_or("value", 1.0, |raw| raw.setting("a number", read_value))?,
            dimensions: element.children().map(dimension).collect::<Result<_>>()?,
        })
    }

    fn needs(&self) -> Needs {
        Needs::NOTHING
    }

    fn unjudged_in_key_check(&self, _context: &RequestContext) -> Option<String> {
        Some("an emit-metric".into())
    }

    async fn run<'p>(
        &'p self,
        context: &mut RequestContext,
        runtime: &mut Runtime<'p, impl Services>,
    ) -> Outcome {
        let mut series = vec![
            ("namespace".into(), self.namespace.clone()),
            ("name".into(), self.name.clone()),
        ];
        for (label, dimension) in &self.dimensions {
            let value = match dimension {
                Dimension::Given(value) => value.text(context, runtime.services).await?,
                Dimension::Default(read) => read(context).unwrap_or_default(),
            };
            series.push((label.clone(), value.chars().take(MAX_LENGTH).collect()));
        }

        let value = self.value.get(context, runtime.services).await?;
        let shared = runtime.services.facilities()?.shared();
        if !shared.add_to_metric(series, value) && shared.may_log() {
            tracing::warn!(
                name = self.name,
                "emit-metric has too many series, and drops new ones"
            );
        }
        Ok(Flow::Continue)
    }
}

/// `API ID` gets the label `dimension_api_id`.
fn dimension(element: Element<'_>) -> Result<(String, Dimension)> {
    element.allow(&["name", "value"], &[])?;
    let name = element.required("name", Raw::plain)?;
    let label = |name: &str| {
        format!(
            "dimension_{}",
            name.to_ascii_lowercase()
                .replace(|c: char| !c.is_ascii_alphanumeric(), "_")
        )
    };

    let siblings = element.parent().into_iter().flat_map(Element::children);
    if siblings
        .filter_map(|it| it.raw("name"))
        .filter(|other| label(&other.text) == label(&name))
        .count()
        > 1
    {
        return Err(element.error("has the name of another"));
    }

    let default = DEFAULTS
        .iter()
        .find(|(known, _)| known.eq_ignore_ascii_case(&name));
    let dimension = match (element.optional("value", Raw::expression)?, default) {
        (Some(value), _) => Dimension::Given(value),
        (None, Some((_, read))) => Dimension::Default(*read),
        (None, None) => return Err(element.error("needs the attribute 'value'")),
    };
    Ok((label(&name), dimension))
}
