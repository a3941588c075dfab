//! A report's columns, and its form as CSV.

use std::collections::BTreeSet;

use serde_json::Value;

use super::response::members;
use crate::domain::{Error, Result};
use crate::input::Object;
use crate::service::{Report, ReportKind};

/// Metadata with more names than this, over all rows, stays in one column as JSON.
const MAX_METADATA_COLUMNS: usize = 200;

/// The row, without the identity columns of the other kinds.
pub fn columns(kind: ReportKind, row: &Report) -> Object {
    const IDENTITY: [&str; 11] = [
        "name",
        "timestamp",
        "interval",
        "subscriptionId",
        "userId",
        "productId",
        "apiId",
        "operationId",
        "email",
        "metadata",
        "userMetadata",
    ];

    let own: &[&str] = match kind {
        ReportKind::Subscription => &["name", "subscriptionId", "userId", "productId", "metadata"],
        ReportKind::Bill => &[
            "name",
            "subscriptionId",
            "userId",
            "productId",
            "email",
            "metadata",
            "userMetadata",
        ],
        ReportKind::User => &["name", "userId", "metadata"],
        ReportKind::Product => &["name", "productId"],
        ReportKind::Api => &["name", "apiId"],
        ReportKind::Operation => &["name", "apiId", "operationId"],
        ReportKind::Time => &["timestamp", "interval"],
    };

    let mut columns = members(row);
    columns.retain(|name, _| own.contains(&name.as_str()) || !IDENTITY.contains(&name.as_str()));
    columns
}

pub async fn to_csv(kind: ReportKind, rows: Vec<Report>) -> Result<Vec<u8>> {
    let written = tokio::task::spawn_blocking(move || write_csv(kind, &rows)).await;
    written.map_err(Error::internal)?.map_err(Error::internal)
}

/// A field of a row, or one entry of a field that is metadata.
struct Column<'a> {
    field: String,
    entry: Option<&'a str>,
}

/// Each name in the metadata gets a column of its own.
fn csv_columns(kind: ReportKind, rows: &[Report]) -> Vec<Column<'_>> {
    let mut all = Vec::new();
    for (field, _) in columns(kind, &Report::default()) {
        let names: Option<BTreeSet<&String>> = match field.as_str() {
            "metadata" => Some(rows.iter().flat_map(|row| row.metadata.0.keys()).collect()),
            "userMetadata" => Some(
                rows.iter()
                    .flat_map(|row| row.user_metadata.0.keys())
                    .collect(),
            ),
            _ => None,
        };

        match names.filter(|names| names.len() <= MAX_METADATA_COLUMNS) {
            Some(names) => all.extend(names.into_iter().map(|name| Column {
                field: field.clone(),
                entry: Some(name),
            })),
            None => all.push(Column { field, entry: None }),
        }
    }

    all
}

fn write_csv(kind: ReportKind, rows: &[Report]) -> anyhow::Result<Vec<u8>> {
    let all = csv_columns(kind, rows);
    let mut csv = csv::WriterBuilder::new()
        .terminator(csv::Terminator::CRLF)
        .from_writer(Vec::new());

    csv.write_record(all.iter().map(|Column { field, entry }| match entry {
        Some(name) => format!("{field}.{name}"),
        None => field.clone(),
    }))?;
    for row in rows {
        let row = Value::Object(members(row));
        csv.write_record(all.iter().map(|Column { field, entry }| match entry {
            Some(name) => cell(&row[field][name]),
            None => cell(&row[field]),
        }))?;
    }

    Ok(csv.into_inner()?)
}

/// A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first. Where
/// the list separator is a semicolon, or a tab, a cell also starts after each of those.
fn cell(value: &Value) -> String {
    let defuse = |part: &str| {
        let is_formula = part
            .trim_start_matches([' ', '"'])
            .starts_with(['=', '+', '-', '@', '\t', '\r', '\n']);
        format!("{}{part}", if is_formula { "'" } else { "" })
    };
    match value {
        Value::Null => String::new(),
        Value::String(text) => text
            .split_inclusive([';', '\t', '\n'])
            .map(defuse)
            .collect(),
        Value::Object(_) => cell(&value.to_string().into()),
        other => other.to_string(),
    }
}
