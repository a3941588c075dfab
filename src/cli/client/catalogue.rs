//! `keygate user`, `api` and `token`.

use std::path::PathBuf;

use anyhow::Context;
use clap::{Args, Subcommand};
use reqwest::{Method, header};
use serde_json::{Value, json};

use super::{ListOptions, Session, given, item};
use crate::domain::Role;

#[derive(Subcommand)]
pub enum UserVerb {
    /// List users
    List(ListOptions),
    /// Show one
    Show { id: String },
    /// Create one. It needs --email, --first-name and --last-name
    Create(UserFields),
    /// Change one
    Update(UserFields),
    /// Stop all of a user's keys, tokens and sign-ins
    Block { id: String },
    /// Undo a block
    Unblock { id: String },
    /// Print a link that signs the user in to the portal, once
    SignInLink { id: String },
    /// Remove one
    Delete(Deletion),
}

#[derive(Args)]
pub struct UserFields {
    id: String,
    #[arg(long)]
    email: Option<String>,
    #[arg(long)]
    first_name: Option<String>,
    #[arg(long)]
    last_name: Option<String>,
    #[arg(long)]
    note: Option<String>,
}

#[derive(Args)]
pub struct Deletion {
    pub id: String,
    /// Delete its subscriptions too
    #[arg(long)]
    pub delete_subscriptions: bool,
}

impl UserVerb {
    pub fn run(self, session: &Session) -> anyhow::Result<()> {
        let path = |id: &str| item("/users", id);
        let body = |user: &UserFields| json!({"email": user.email, "firstName": user.first_name, "lastName": user.last_name, "note": user.note});
        match self {
            Self::List(options) => {
                session.list("/users", options, &["id", "firstName", "lastName", "email", "state"])
            }
            Self::Show { id } => session.show(&path(&id)),
            Self::Create(user) => {
                session.output.record(&session.server.put(&path(&user.id), &given(body(&user)))?)
            }
            Self::Update(user) => session.update(&path(&user.id), body(&user)),
            Self::Block { id } => session.update(&path(&id), json!({"state": "blocked"})),
            Self::Unblock { id } => session.update(&path(&id), json!({"state": "active"})),
            Self::SignInLink { id } => {
                let request = session.server.request(Method::POST, &format!("{}/generateSsoUrl", path(&id)));
                session.output.record(&session.server.send(request)?.json()?)
            }
            Self::Delete(deletion) => session.delete(&path(&deletion.id), deletion.delete_subscriptions),
        }
    }
}

#[derive(Subcommand)]
pub enum ApiVerb {
    /// List APIs
    List(ListOptions),
    /// Show one
    Show { id: String },
    /// Put a backend behind a path of the gateway
    Create(ApiFields),
    /// Change one, or import its operations again
    Update(ApiFields),
    /// List its operations
    Operations { id: String },
    /// Remove one, with the subscriptions scoped to it
    Delete { id: String },
}

#[derive(Args)]
pub struct ApiFields {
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
}

impl ApiVerb {
    pub fn run(self, session: &Session) -> anyhow::Result<()> {
        let path = |id: &str| item("/apis", id);
        match self {
            Self::List(options) => session.list("/apis", options, &["id", "name", "path", "serviceUrl"]),
            Self::Show { id } => session.show(&path(&id)),
            Self::Create(mut api) => {
                anyhow::ensure!(
                    api.backend.is_some() || api.openapi.is_some(),
                    "give --backend, --openapi or both"
                );
                api.path.get_or_insert_with(|| api.id.clone());
                api.name = api.name.or_else(|| api.openapi.is_none().then(|| api.id.clone()));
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

impl ApiFields {
    fn save(self, session: &Session, exists: bool) -> anyhow::Result<()> {
        let path = item("/apis", &self.id);
        let fields = given(json!({"name": self.name, "path": self.path, "serviceUrl": self.backend}));
        match &self.openapi {
            None if exists => session.server.patch(&path, &fields)?,
            None => drop(session.server.put(&path, &fields)?),
            Some(file) => {
                let pairs = fields
                    .as_object()
                    .into_iter()
                    .flatten()
                    .filter_map(|(name, value)| Some((name, value.as_str()?)));
                let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish();
                let document =
                    std::fs::read(file).with_context(|| format!("cannot read {}", file.display()))?;
                let request = session
                    .server
                    .request(Method::PUT, &format!("{path}?import=true&{query}"))
                    .body(document);
                session.server.send(if exists { request.header(header::IF_MATCH, "*") } else { request })?;
            }
        }
        session.show(&path)
    }
}

#[derive(Subcommand)]
pub enum TokenVerb {
    /// List tokens
    List(ListOptions),
    /// Show one, without the token itself
    Show { name: String },
    /// Make a token and print it, this once
    Create {
        name: String,
        /// admin, reader, subscriber or developer
        #[arg(long)]
        role: Role,
        /// The user that a developer acts as
        #[arg(long)]
        user: Option<String>,
        /// An ISO 8601 date
        #[arg(long, value_name = "DATE")]
        expires: Option<String>,
    },
    /// End one
    #[command(alias = "delete")]
    Revoke { name: String },
}

impl TokenVerb {
    pub fn run(self, session: &Session) -> anyhow::Result<()> {
        let path = |name: &str| item("/tokens", name);
        match self {
            Self::List(options) => {
                session.list("/tokens", options, &["name", "role", "userId", "createdDate", "expirationDate"])
            }
            Self::Show { name } => session.show(&path(&name)),
            Self::Create { name, role, user, expires } => {
                let fields: Value = given(json!({"role": role, "userId": user, "expirationDate": expires}));
                session.output.record(&session.server.put(&path(&name), &fields)?)
            }
            Self::Revoke { name } => session.delete(&path(&name), false),
        }
    }
}
