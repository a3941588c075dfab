//! The commands that are clients of the REST API.

mod api;
mod connection;
mod output;
mod product;
mod subscription;
mod token;
mod transfer;
mod user;

use clap::{Args, Subcommand};

use self::connection::{Connection, ServerOptions};
use self::output::Output;

#[derive(Subcommand)]
pub enum ClientCommand {
    /// Manage subscriptions and their keys
    Subscription(Group<subscription::Verb>),
    /// Manage users
    User(Group<user::Verb>),
    /// Manage products, their APIs and their limits
    Product(Group<product::Verb>),
    /// Manage APIs
    Api(Group<api::Verb>),
    /// Manage management tokens
    Token(Group<token::Verb>),
    /// Write the whole catalogue as JSON. The output holds secrets
    Export(transfer::Export),
    /// Read an export, or a list from Azure; all or nothing
    Import(transfer::Import),
}

#[derive(Args)]
pub struct Group<Verb: Subcommand> {
    #[command(subcommand)]
    verb: Verb,
}

/// What every client command takes, before or after its name.
#[derive(Args)]
#[command(next_help_heading = "Client options")]
pub struct ClientOptions {
    #[command(flatten)]
    target: ServerOptions,
    /// Print JSON, for scripts
    #[arg(long, global = true)]
    json: bool,
}

pub struct Session {
    server: Connection,
    output: Output,
}

impl ClientCommand {
    pub fn run(self, options: ClientOptions) -> anyhow::Result<()> {
        let session = Session {
            server: Connection::open(options.target)?,
            output: Output { json: options.json },
        };
        match self {
            Self::Subscription(group) => group.verb.run(&session),
            Self::User(group) => group.verb.run(&session),
            Self::Product(group) => group.verb.run(&session),
            Self::Api(group) => group.verb.run(&session),
            Self::Token(group) => group.verb.run(&session),
            Self::Export(export) => export.run(&session),
            Self::Import(import) => import.run(&session),
        }
    }
}

/// The path of one item.
fn item(collection: &str, id: &str) -> String {
    let bare = id
        .strip_prefix(collection)
        .and_then(|rest| rest.strip_prefix('/'))
        .unwrap_or(id);
    format!("{collection}/{}", crate::domain::path::escape(bare))
}

/// A body of the fields that were given. The word `none` clears a date, a period or a limit.
fn given(fields: serde_json::Value) -> serde_json::Value {
    let serde_json::Value::Object(mut fields) = fields else {
        return fields;
    };
    fields.retain(|_, value| !value.is_null());
    for (_, value) in fields.iter_mut().filter(|(name, value)| {
        *value == "none"
            && ["Date", "Period", "Limit"]
                .iter()
                .any(|end| name.ends_with(end))
    }) {
        *value = serde_json::Value::Null;
    }
    fields.into()
}

#[derive(Args, Default)]
pub struct ListOptions {
    /// An OData condition, such as "startswith(name,'a')"
    #[arg(long)]
    filter: Option<String>,
    /// Stop after this many [default: all]
    #[arg(long, value_name = "N")]
    limit: Option<usize>,
}

#[derive(Args)]
pub struct Deletion {
    pub id: String,
    /// Delete its subscriptions too
    #[arg(long)]
    pub delete_subscriptions: bool,
}

impl Session {
    /// `equal` has fields to narrow the list by, where a value was given.
    fn fetch(
        &self,
        path: &str,
        options: ListOptions,
        equal: &[(&str, Option<String>)],
    ) -> anyhow::Result<Vec<serde_json::Value>> {
        let tests = equal.iter().filter_map(|(field, value)| {
            Some(format!(
                "{field} eq '{}'",
                value.as_ref()?.replace('\'', "''")
            ))
        });
        let filter = tests
            .chain(options.filter.map(|filter| format!("({filter})")))
            .collect::<Vec<_>>()
            .join(" and ");
        self.server
            .list(path, &filter, options.limit.unwrap_or(usize::MAX))
    }

    fn list(&self, path: &str, options: ListOptions, columns: &[&str]) -> anyhow::Result<()> {
        self.output.table(self.fetch(path, options, &[])?, columns)
    }

    fn show(&self, path: &str) -> anyhow::Result<()> {
        self.output.record(&self.server.get(path)?)
    }

    fn update(&self, path: &str, fields: serde_json::Value) -> anyhow::Result<()> {
        self.server.patch(path, &given(fields))?;
        self.show(path)
    }

    /// The server takes deleting nothing for success. At a prompt that hides a misspelt id.
    fn delete(&self, path: &str, with_subscriptions: bool) -> anyhow::Result<()> {
        self.server.get(path)?;
        self.server
            .delete(&format!("{path}?deleteSubscriptions={with_subscriptions}"))?;
        self.output.record(&serde_json::json!({"deleted": path}))
    }
}
