//! The environment and the settings file, laid under the flags.

use std::path::Path;

use anyhow::{Context, anyhow, bail, ensure};
use clap::{Arg, ArgAction, Command};
use toml::{Table, Value};

use crate::input;

/// An empty one of these is an error, since falling back to a default would use the wrong store or secret.
const NEVER_EMPTY: [&str; 3] = ["KEYGATE_DATABASE_URL", "KEYGATE_TO", "KEYGATE_ADMIN_TOKEN"];

/// Lets `KEYGATE_<NAME>` stand in for each flag. Help never shows the values, which may be secrets.
pub fn with_environment(command: Command) -> Command {
    let command = command.mut_args(|arg| {
        let Some(long) = arg.get_long() else {
            return arg;
        };
        let variable = format!("KEYGATE_{}", long.to_ascii_uppercase().replace('-', "_"));
        arg.env(variable).hide_env(true)
    });
    without_empty_variables(command)
}

/// Compose files and service units leave a variable empty to mean that it is not set.
pub fn without_empty_variables(command: Command) -> Command {
    command.mut_args(|arg| {
        let Some(variable) = arg.get_env() else {
            return arg;
        };
        let is_empty = std::env::var(variable).is_ok_and(|value| value.trim().is_empty());

        if is_empty && NEVER_EMPTY.iter().all(|name| variable != *name) {
            return arg.env(None);
        }
        arg
    })
}

/// Makes the file's values the defaults of `command`. `known` has every setting that a file may hold.
pub fn apply_file(command: Command, known: &Command, path: &Path) -> anyhow::Result<Command> {
    let apply = || {
        let mut command = command;
        let mut seen = Vec::new();
        for (key, value) in read(path)? {
            let id = key.to_ascii_lowercase().replace('-', "_");
            let Some(arg) = known
                .get_arguments()
                .find(|arg| arg.get_id() == id.as_str() && id != "config")
            else {
                bail!("'{key}' is not a setting; `keygate serve --help` lists them");
            };

            ensure!(!seen.contains(&id), "'{key}' is given twice");
            let values =
                checked_values(arg, value).with_context(|| format!("'{key}' is invalid"))?;
            if command
                .get_arguments()
                .any(|arg| arg.get_id() == id.as_str())
            {
                command = command.mut_arg(&id, |arg| arg.default_values(values));
            }
            seen.push(id);
        }
        anyhow::Ok(command)
    };
    apply().with_context(|| format!("cannot use the settings file {}", path.display()))
}

fn read(path: &Path) -> anyhow::Result<Table> {
    let bytes = std::fs::read(path)?;
    let text = input::text(&bytes)?;

    // toml's own rendering quotes the line, which may hold a password.
    text.parse().map_err(|error: toml::de::Error| {
        let before = error
            .span()
            .and_then(|span| text.get(..span.start))
            .unwrap_or_default();
        anyhow!(
            "line {}: {}",
            1 + before.matches('\n').count(),
            error.message()
        )
    })
}

fn checked_values(arg: &Arg, value: Value) -> anyhow::Result<Vec<String>> {
    let scalar = |value| match value {
        Value::String(text) => Ok(text),
        Value::Integer(_) | Value::Boolean(_) | Value::Float(_) => Ok(value.to_string()),
        _ => Err(anyhow!("expected text, a number, true or false")),
    };
    let values = match value {
        Value::Array(items) if matches!(arg.get_action(), ArgAction::Append) => {
            items.into_iter().map(scalar).collect::<Result<_, _>>()?
        }
        value => vec![scalar(value)?],
    };

    // clap takes a bad default for a bug in the program, so each value is tried as an argument first.
    let check = Arg::new("value")
        .value_parser(arg.get_value_parser().clone())
        .ignore_case(true)
        .value_delimiter(arg.get_value_delimiter());

    for value in &values {
        if let Err(error) = Command::new("trial")
            .arg(check.clone())
            .try_get_matches_from(["trial", "--", value])
        {
            bail!(
                "{}",
                std::error::Error::source(&error).map_or_else(
                    || "it is not one of the allowed values".into(),
                    ToString::to_string
                )
            );
        }
    }
    Ok(values)
}
