//! The statements, a file each. The list below is the only other place that names them.

mod assignment;
mod check_header;
pub mod cors;
mod forward_request;
mod ip_filter;
mod limits;
mod rewrite_uri;
mod set_backend_service;
mod set_header;
mod set_query_parameter;
mod unreadable;

pub use cors::Cors;
pub use forward_request::ForwardRequest;
pub use unreadable::Unreadable;

use super::context::RequestContext;
use super::element::Element;
use super::limit::Limit;
use super::refusal::Refusal;
use super::runtime::{Runtime, Services};
use super::statement::{Needs, PolicyStatement, Syntax};
use crate::domain;
use crate::domain::Id;
use crate::domain::policy::PolicyOwner;

type Parse = fn(Element<'_>, &PolicyOwner) -> domain::Result<Statement>;

/// Declares the enum and hands each of its methods on to the variant. Going through an enum and not
/// through `dyn` lets a statement await without an allocation.
macro_rules! statements {
    ($($module:ident::$name:ident),+ $(,)?) => {
        pub enum Statement {
            $($name($module::$name)),+
        }

        $(impl From<$module::$name> for Statement {
            fn from(statement: $module::$name) -> Self {
                Self::$name(statement)
            }
        })+

        const PARSERS: &[(&[Syntax], Parse)] = &[$(
            ($module::$name::SYNTAX, |element, owner| $module::$name::parse(element, owner).map(Statement::from))
        ),+];

        impl Statement {
            pub(super) fn needs(&self) -> Needs {
                match self {
                    $(Self::$name(statement) => statement.needs()),+
                }
            }

            pub(super) fn unjudged_in_key_check(&self, context: &RequestContext) -> Option<String> {
                match self {
                    $(Self::$name(statement) => statement.unjudged_in_key_check(context)),+
                }
            }

            pub(super) async fn run<'p>(
                &'p self,
                context: &mut RequestContext,
                runtime: &mut Runtime<'p, impl Services>,
            ) -> Result<(), Refusal> {
                match self {
                    $(Self::$name(statement) => statement.run(context, runtime).await),+
                }
            }
        }
    };
}

statements! {
    limits::Limits,
    ip_filter::IpFilter,
    cors::Cors,
    check_header::CheckHeader,
    set_header::SetHeader,
    set_query_parameter::SetQueryParameter,
    set_backend_service::SetBackendService,
    rewrite_uri::RewriteUri,
    forward_request::ForwardRequest,
    unreadable::Unreadable,
}

/// Every element that is a statement, with the function that reads it.
pub(super) fn supported() -> impl Iterator<Item = (&'static Syntax, Parse)> {
    PARSERS
        .iter()
        .flat_map(|(elements, parse)| elements.iter().map(|syntax| (syntax, *parse)))
}

impl Statement {
    pub fn is_forwarding(&self) -> bool {
        matches!(self, Self::ForwardRequest(_))
    }

    pub fn backend_id(&self) -> Option<&Id> {
        match self {
            Self::SetBackendService(set_backend_service::SetBackendService::Backend(id)) => {
                Some(id)
            }
            _ => None,
        }
    }

    pub fn limits(&self) -> &[Limit] {
        let Self::Limits(limits) = self else {
            return &[];
        };
        &limits.0
    }

    pub fn as_cors(&self) -> Option<&Cors> {
        let Self::Cors(cors) = self else { return None };
        Some(cors)
    }

    /// The parameters of the operation's URL template that it uses.
    pub fn template_parameters(&self) -> Vec<&str> {
        let Self::RewriteUri(rewrite) = self else {
            return Vec::new();
        };
        rewrite.parameters().collect()
    }
}
