//! A policy's file, and `keygate policy check`.

use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use clap::Args;
use serde::Serialize;

use super::output::printable;
use crate::domain::operation::OperationId;
use crate::domain::policy::{PolicyDocument, PolicyFormat, PolicyOwner, Resources};
use crate::domain::{Error, Id, Secret};
use crate::{input, policy};

#[derive(Args)]
pub struct Format {
    /// Take an entity such as &amp; inside code as plain text, as Azure's rawxml does
    #[arg(long)]
    raw: bool,
}

impl Format {
    pub fn format(&self) -> PolicyFormat {
        if self.raw {
            PolicyFormat::RawXml
        } else {
            PolicyFormat::Xml
        }
    }
}

pub fn read(file: &Path) -> anyhow::Result<String> {
    let mut bytes = Vec::new();
    let read = if file == "-" {
        std::io::stdin().read_to_end(&mut bytes)
    } else {
        std::fs::File::open(file).and_then(|mut file| file.read_to_end(&mut bytes))
    };

    read.with_context(|| format!("cannot read {}", file.display()))?;
    input::text(&bytes)
        .map(String::from)
        .with_context(|| format!("cannot read {}", file.display()))
}

#[derive(Args)]
pub struct Check {
    /// The XML, or - for standard input
    #[arg(required = true)]
    files: Vec<PathBuf>,
    /// Where the policy is to stand [default: wherever it fits]
    #[arg(long, value_parser = ["global", "product", "api", "operation"])]
    scope: Option<String>,
    #[command(flatten)]
    format: Format,
}

#[derive(Serialize)]
struct Finding {
    file: String,
    line: usize,
    column: usize,
    reason: String,
}

impl Check {
    pub fn run(self, as_json: bool) -> anyhow::Result<()> {
        let findings: Vec<Finding> = self
            .files
            .iter()
            .flat_map(|file| self.findings_in(file))
            .collect();

        let mut out = std::io::stdout();
        if as_json {
            writeln!(out, "{}", serde_json::to_string_pretty(&findings)?)?;
        } else if findings.is_empty() {
            writeln!(out, "No problems.")?;
        } else {
            for Finding {
                file,
                line,
                column,
                reason,
            } in &findings
            {
                writeln!(out, "{file}:{line}:{column}: {}", printable(reason))?;
            }
        }

        match findings.len() {
            0 => Ok(()),
            1 => bail!("1 problem"),
            count => bail!("{count} problems"),
        }
    }

    fn findings_in(&self, file: &Path) -> Vec<Finding> {
        let finding = |line: Option<usize>, column: Option<usize>, reason| Finding {
            file: file.display().to_string(),
            line: line.unwrap_or(1),
            column: column.unwrap_or(1),
            reason,
        };

        match read(file).map(|text| self.compile(&text)) {
            Ok(Ok(())) => Vec::new(),
            Ok(Err(Error::Invalid(problems))) => problems
                .into_iter()
                .map(|it| finding(it.line, it.column, it.in_document.unwrap_or(it.message)))
                .collect(),
            Ok(Err(other)) => vec![finding(None, None, other.to_string())],
            Err(unread) => vec![finding(None, None, format!("{unread:#}"))],
        }
    }

    /// With no scope given, the one with the fewest problems counts.
    fn compile(&self, text: &str) -> Result<(), Error> {
        let resources = Resources {
            is_partial: true,
            ..Resources::default()
        };
        let format = self.format.format();
        if policy::is_fragment(text, format) {
            return policy::compile_fragment(text, format, &resources).map(drop);
        }

        let id = || Id::unchecked("id");
        let owners = [
            (
                "operation",
                PolicyOwner::Operation(OperationId {
                    api: id(),
                    operation: id(),
                }),
            ),
            ("product", PolicyOwner::Product(id())),
            ("api", PolicyOwner::Api(id())),
            ("global", PolicyOwner::Global),
        ];
        let wanted = owners
            .into_iter()
            .filter(|(name, _)| self.scope.as_ref().is_none_or(|scope| scope == name));

        let outcomes = wanted.map(|(_, owner)| {
            let document = PolicyDocument {
                owner,
                text: Secret::new(text),
                format,
            };
            policy::compile(&document, &resources).map(drop)
        });
        let problems = |outcome: &Result<(), Error>| match outcome {
            Err(Error::Invalid(problems)) => problems.len(),
            other => usize::from(other.is_err()),
        };
        outcomes.min_by_key(problems).unwrap_or(Ok(()))
    }
}
