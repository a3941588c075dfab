//! `keygate policy`.

use std::io::Write;
use std::path::PathBuf;

use anyhow::Context;
use clap::{ArgGroup, Args, Subcommand};
use reqwest::{Method, header};
use serde_json::{Map, Value, json};

use super::output::printable;
use super::policy_file::{Check, Format, read};
use super::session::{Session, item};
use crate::domain::inspector::RequestTrace;
use crate::domain::policy::{PolicyFormat, RAW_XML_TYPE, XML_TYPE};

#[derive(Subcommand)]
pub enum Verb {
    /// Report each faulty statement in policies or fragments, with no server
    ///
    /// It cannot tell whether the named values, fragments, backends and certificates that they name exist.
    Check(Check),
    #[command(flatten)]
    Remote(RemoteVerb),
}

#[derive(Subcommand)]
pub enum RemoteVerb {
    /// Print a policy or a fragment
    Get(Scope),
    /// Save a policy or a fragment, in place of any that there is
    Set {
        /// The XML, or - for standard input
        file: PathBuf,
        #[command(flatten)]
        scope: Scope,
        #[command(flatten)]
        format: Format,
    },
    /// Remove a policy or a fragment
    Delete(Scope),
    /// Send a real request through the gateway, and show what each statement did
    Trace(Trace),
}

#[derive(Args)]
#[command(group = ArgGroup::new("scope").required(true))]
pub struct Scope {
    /// The policy of the whole service
    #[arg(long, group = "scope")]
    global: bool,
    #[arg(long, value_name = "ID", group = "scope")]
    product: Option<String>,
    #[arg(long, value_name = "ID", group = "scope")]
    api: Option<String>,
    /// An operation of the API
    #[arg(long, value_name = "ID", requires = "api")]
    operation: Option<String>,
    #[arg(long, value_name = "ID", group = "scope")]
    fragment: Option<String>,
}

#[derive(Args)]
pub struct Trace {
    /// The path and the query, such as /orders/1
    path: String,
    /// A key whose subscription has allowTracing
    #[arg(long, env = "KEYGATE_KEY", hide_env_values = true)]
    key: Option<String>,
    #[arg(long, short = 'X', default_value = "GET")]
    method: String,
    /// Such as 'Accept: text/xml'. Repeatable
    #[arg(long, short = 'H')]
    header: Vec<String>,
    /// The body
    #[arg(long, short)]
    data: Option<String>,
}

impl Scope {
    fn path(&self) -> String {
        let owner = match (&self.fragment, &self.product, &self.api, &self.operation) {
            (Some(fragment), ..) => return item("/policyFragments", fragment),
            (_, Some(product), ..) => item("/products", product),
            (_, _, Some(api), Some(operation)) => {
                item("/apis", api) + &item("/operations", operation)
            }
            (_, _, Some(api), None) => item("/apis", api),
            _ => "/tenant".into(),
        };
        owner + "/policy"
    }
}

impl RemoteVerb {
    pub fn run(self, session: &Session) -> anyhow::Result<()> {
        let server = &session.server;

        match self {
            Self::Get(scope) => {
                let text = match scope.fragment {
                    Some(_) => server.get(&scope.path())?["value"]
                        .as_str()
                        .unwrap_or_default()
                        .to_owned(),
                    None => server
                        .send(
                            server
                                .request(Method::GET, &scope.path())?
                                .header(header::ACCEPT, RAW_XML_TYPE),
                        )?
                        .text()?,
                };
                if session.output.json {
                    return session.output.record(&json!({"value": text}));
                }
                Ok(writeln!(std::io::stdout(), "{}", text.trim_end())?)
            }
            Self::Set {
                file,
                scope,
                format,
            } => {
                set(session, &scope, read(&file)?, format.format())?;
                session.output.record(&json!({"saved": scope.path()}))
            }
            Self::Delete(scope) => {
                // The server takes deleting nothing for success. At a prompt that hides a misspelt id.
                server.send(server.request(Method::GET, &scope.path())?)?;
                server.delete(&scope.path())?;
                session.output.record(&json!({"deleted": scope.path()}))
            }
            Self::Trace(trace) => trace.run(session),
        }
    }
}

fn set(session: &Session, scope: &Scope, text: String, format: PolicyFormat) -> anyhow::Result<()> {
    let (server, path) = (&session.server, scope.path());

    if scope.fragment.is_some() {
        let fields = json!({"value": text, "format": format});
        return match server.get(&path) {
            Ok(_) => server.patch(&path, &fields),
            Err(_) => server.put(&path, &fields).map(drop),
        };
    }

    let media_type = if format == PolicyFormat::RawXml {
        RAW_XML_TYPE
    } else {
        XML_TYPE
    };
    let request = server
        .request(Method::PUT, &path)?
        .header(header::IF_MATCH, "*")
        .header(header::CONTENT_TYPE, media_type);
    server.send(request.body(text)).map(drop)
}

impl Trace {
    fn run(self, session: &Session) -> anyhow::Result<()> {
        let mut headers = Map::new();
        for line in &self.header {
            let (name, value) = line
                .split_once(':')
                .context("write a header as 'Name: value'")?;
            headers.insert(name.into(), value.into());
        }

        let asked = json!({"path": self.path, "method": self.method, "key": self.key, "headers": headers, "body": self.data});
        let reply: Value = session
            .server
            .send(session.server.request(Method::POST, "/trace")?.json(&asked))?
            .json()?;
        if session.output.json {
            return session.output.record(&reply);
        }

        let trace: RequestTrace = serde_json::from_value(reply)?;
        let rows = trace.steps.iter().map(|step| {
            let values: Vec<&str> = step
                .values
                .iter()
                .chain(&step.error)
                .map(String::as_str)
                .collect();
            json!({
                "section": step.section,
                "statement": format!("{}{}", "  ".repeat(step.depth), step.statement),
                "where": step.place(),
                "microseconds": step.microseconds,
                "values": values.join(", "),
            })
        });
        session.output.table(
            rows.collect(),
            &["section", "statement", "where", "microseconds", "values"],
        )?;

        let error = printable(&trace.error.unwrap_or_default());
        Ok(writeln!(
            std::io::stdout(),
            "{}",
            format!("\nThe status was {}. {error}", trace.status).trim_end()
        )?)
    }
}
