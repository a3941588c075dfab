//! `keygate api`.

use std::path::PathBuf;

use anyhow::Context;
use clap::{Args, Subcommand};
use reqwest::{Method, header};
use serde_json::json;

use super::session::{ListOptions, Session, given, item};

#[derive(Subcommand)]
pub enum Verb {
    /// List APIs
    List(ListOptions),
    /// Show one
    Show { id: String },
    /// Put a backend behind a path of the gateway
    Create(Fields),
    /// Change one, or import its operations again
    Update(Fields),
    /// List its operations
    Operations { id: String },
    /// Remove one, with the subscriptions scoped to it
    Delete { id: String },
}

#[derive(Args)]
pub struct Fields {
    id: String,
    /// Where calls are forwarded to
    #[arg(long, value_name = "URL")]
    backend: Option<String>,
    /// Its prefix on the gateway [default: the id]
    #[arg(long)]
    path: Option<String>,
    /// [default: the id, or the document's title]
    #[arg(long)]
    name: Option<String>,
    /// Take its operations from an OpenAPI document
    #[arg(long, value_name = "FILE")]
    openapi: Option<PathBuf>,
    /// Whether calls that match none of its operations are refused. The first operation turns this on
    #[arg(long, value_name = "BOOL", num_args = 0..=1, default_missing_value = "true")]
    operations_only: Option<bool>,
}

impl Verb {
    pub fn run(self, session: &Session) -> anyhow::Result<()> {
        let path = |id: &str| item("/apis", id);
        match self {
            Self::List(options) => {
                session.list("/apis", options, &["id", "name", "path", "serviceUrl"])
            }
            Self::Show { id } => session.show(&path(&id)),
            Self::Create(mut api) => {
                anyhow::ensure!(
                    api.backend.is_some() || api.openapi.is_some(),
                    "give --backend, --openapi or both"
                );
                api.path.get_or_insert_with(|| api.id.clone());
                api.name = api
                    .name
                    .or_else(|| api.openapi.is_none().then(|| api.id.clone()));
                api.save(session, false)
            }
            Self::Update(api) => api.save(session, true),
            Self::Operations { id } => session.list(
                &format!("{}/operations", path(&id)),
                ListOptions::default(),
                &["id", "method", "urlTemplate", "name"],
            ),
            Self::Delete { id } => session.delete(&path(&id), false),
        }
    }
}

impl Fields {
    fn save(self, session: &Session, exists: bool) -> anyhow::Result<()> {
        let path = item("/apis", &self.id);
        let fields = given(
            json!({"name": self.name, "path": self.path, "serviceUrl": self.backend, "operationsOnly": self.operations_only}),
        );
        match &self.openapi {
            None if exists => session.server.patch(&path, &fields)?,
            None => drop(session.server.put(&path, &fields)?),
            Some(file) => {
                let pairs = fields
                    .as_object()
                    .into_iter()
                    .flatten()
                    .filter_map(|(name, value)| Some((name, value.as_str()?)));
                let query = form_urlencoded::Serializer::new(String::new())
                    .extend_pairs(pairs)
                    .finish();
                let document = std::fs::read(file)
                    .with_context(|| format!("cannot read {}", file.display()))?;

                let request = session
                    .server
                    .request(Method::PUT, &format!("{path}?import=true&{query}"))?
                    .body(document);
                session.server.send(if exists {
                    request.header(header::IF_MATCH, "*")
                } else {
                    request
                })?;

                if let Some(operations_only) = self.operations_only {
                    session
                        .server
                        .patch(&path, &json!({"operationsOnly": operations_only}))?;
                }
            }
        }
        session.show(&path)
    }
}
