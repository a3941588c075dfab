//! `--metadata`, which changes some entries and keeps the others.

use clap::Args;
use serde_json::Value;

use super::connection::Connection;
use super::session::given;
use crate::domain::metadata::Metadata;

#[derive(Args)]
pub struct MetadataEdits {
    /// Set one entry of its metadata, or with NAME= remove it. Repeatable
    #[arg(long = "metadata", value_name = "NAME=TEXT", value_parser = entry)]
    entries: Vec<(String, String)>,
}

fn entry(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text
        .split_once('=')
        .ok_or("expected NAME=TEXT, such as crm=c_1")?;
    Ok((name.into(), value.into()))
}

impl MetadataEdits {
    fn applied_to(&self, mut metadata: Metadata) -> Metadata {
        for (name, value) in &self.entries {
            metadata
                .0
                .retain(|known, _| !known.eq_ignore_ascii_case(name));
            if !value.is_empty() {
                metadata.0.insert(name.clone(), value.clone());
            }
        }

        metadata
    }

    /// Sends the other fields along. The tag keeps it from undoing someone else's change to the metadata.
    pub fn patch(&self, server: &Connection, path: &str, mut fields: Value) -> anyhow::Result<()> {
        if self.entries.is_empty() {
            return server.patch(path, &given(fields));
        }

        let (entity, tag) = server.get_tagged(path)?;
        let current: Option<Metadata> =
            serde_json::from_value(serde_json::from_str::<Value>(&entity)?["metadata"].take())?;

        fields["metadata"] = serde_json::to_value(self.applied_to(current.unwrap_or_default()))?;
        server.patch_if_match(path, &tag, &given(fields))
    }

    /// The field of an entity that is being created.
    pub fn initial(&self) -> Option<Metadata> {
        (!self.entries.is_empty()).then(|| self.applied_to(Metadata::default()))
    }
}
