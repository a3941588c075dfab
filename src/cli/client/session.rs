//! What the client commands have in common: listing, showing, changing and deleting.

use clap::Args;

use super::connection::Connection;
use super::output::Output;
use crate::domain::allowance::Allowance;

pub struct Session {
    pub server: Connection,
    pub output: Output,
}

/// The path of one item.
pub fn item(collection: &str, id: &str) -> String {
    let bare = id
        .strip_prefix(collection)
        .and_then(|rest| rest.strip_prefix('/'))
        .unwrap_or(id);
    format!("{collection}/{}", crate::domain::path::escape(bare))
}

/// A body of the fields that were given. The word `none` clears a date, a period, a limit, a prefix or a list of addresses.
pub fn given(fields: serde_json::Value) -> serde_json::Value {
    let serde_json::Value::Object(mut fields) = fields else {
        return fields;
    };
    fields.retain(|_, value| !value.is_null());

    for (name, value) in &mut fields {
        let is_clearable = ["Date", "Period", "Limit", "Prefix", "Addresses"]
            .iter()
            .any(|end| name.ends_with(end));
        if is_clearable && (value == "none" || *value == serde_json::json!(["none"])) {
            *value = serde_json::Value::Null;
        }
    }
    fields.into()
}

#[derive(Args, Default)]
pub struct ListOptions {
    /// An OData condition, such as "startswith(name,'a')"
    #[arg(long)]
    pub filter: Option<String>,
    /// Stop after this many [default: all]
    #[arg(long, value_name = "N")]
    pub limit: Option<usize>,
}

/// The value of `--rate-limit` or `--quota`.
#[derive(Clone)]
pub struct Allowances(pub Vec<Allowance>);

impl Allowances {
    pub fn several(text: &str) -> Result<Self, String> {
        Allowance::parse_list(text).map(Self)
    }

    pub fn one(text: &str) -> Result<Self, String> {
        match text {
            "none" => Ok(Self(Vec::new())),
            _ => Ok(Self(vec![text.parse()?])),
        }
    }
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
    pub fn fetch(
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

    pub fn list(&self, path: &str, options: ListOptions, columns: &[&str]) -> anyhow::Result<()> {
        self.output.table(self.fetch(path, options, &[])?, columns)
    }

    pub fn show(&self, path: &str) -> anyhow::Result<()> {
        self.output.record(&self.server.get(path)?)
    }

    pub fn update(&self, path: &str, fields: serde_json::Value) -> anyhow::Result<()> {
        self.server.patch(path, &given(fields))?;
        self.show(path)
    }

    /// The server takes deleting nothing for success. At a prompt that hides a misspelt id.
    pub fn delete(&self, path: &str, with_subscriptions: bool) -> anyhow::Result<()> {
        self.server.get(path)?;
        self.server
            .delete(&format!("{path}?deleteSubscriptions={with_subscriptions}"))?;
        self.output.record(&serde_json::json!({"deleted": path}))
    }
}
