//! The namespace and the dimensions of a statement that emits metrics.

use crate::domain::Result;
use crate::policy::bindings::backend_url;
use crate::policy::context::RequestContext;
use crate::policy::element::Element;
use crate::policy::expression::Expression;
use crate::policy::raw::Raw;
use crate::policy::refusal::Refusal;
use crate::policy::services::Services;
use crate::policy::shared::Series;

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

pub struct MetricLabels {
    namespace: String,
    dimensions: Vec<(String, Dimension)>,
}

enum Dimension {
    Given(Expression),
    Default(ReadDefault),
}

impl MetricLabels {
    pub fn parse(element: Element<'_>) -> Result<Self> {
        if element.children().count() > MAX_DIMENSIONS {
            return Err(element.error(format_args!("takes at most {MAX_DIMENSIONS} dimensions")));
        }

        Ok(Self {
            namespace: element
                .optional("namespace", Raw::plain)?
                .unwrap_or("API Management".into()),
            dimensions: element.children().map(dimension).collect::<Result<_>>()?,
        })
    }

    /// The namespace comes first. The metric's name belongs after it.
    pub async fn get(
        &self,
        context: &mut RequestContext,
        services: &impl Services,
    ) -> Result<Series, Refusal> {
        let mut series = vec![("namespace".into(), self.namespace.clone())];
        for (label, dimension) in &self.dimensions {
            let value = match dimension {
                Dimension::Given(value) => value.text(context, services).await?,
                Dimension::Default(read) => read(context).unwrap_or_default(),
            };
            series.push((label.clone(), value.chars().take(MAX_LENGTH).collect()));
        }

        Ok(series)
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
