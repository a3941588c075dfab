//! A document's `paths` as operations, named as Azure names them.

use std::collections::{HashMap, HashSet};

use serde_json::{Value, json};

use super::source::{Source, shortened};
use crate::domain::draft::Patch;
use crate::domain::operation::{Operation, OperationDraft, signature};
use crate::domain::path::escape;
use crate::domain::template::UrlTemplate;
use crate::domain::{Id, Identifier, Result};

const METHODS: [&str; 8] = [
    "get", "put", "post", "delete", "options", "head", "patch", "trace",
];
const PATH_FIELDS: [&str; 4] = ["summary", "description", "servers", "parameters"];
const MAX_OPERATIONS: usize = 5000;
const MAX_NAME: usize = 1000;

/// What becomes of an operation's required query parameters.
#[derive(Clone, Copy, PartialEq)]
pub enum RequiredQuery {
    /// They join the URL template, so a request without them matches nothing.
    Template,
    Unchecked,
}

#[derive(Clone)]
pub struct Described {
    /// What its id is made from.
    stem: String,
    /// Whether the stem is its `operationId`, and not its method and path.
    is_named: bool,
    signature: String,
    draft: OperationDraft,
}

pub fn read(source: &Source<'_>, required_query: RequiredQuery) -> Result<Vec<Described>> {
    let mut reader = Reader {
        source,
        required_query,
        signatures: HashMap::new(),
    };

    let mut operations = Vec::new();
    for section in ["paths", "x-ms-paths"] {
        let Some(paths) = source.root.get(section) else {
            continue;
        };

        let paths = paths
            .as_object()
            .ok_or_else(|| source.error(&[section], "'paths' must be an object"))?;
        for (path, item) in paths.iter().filter(|(path, _)| !path.starts_with("x-")) {
            let item = source.resolve(item, &[section, path])?;
            let members = item.as_object().filter(|_| path.starts_with('/'));
            let members = members.ok_or_else(|| {
                source.error(
                    &[section, path],
                    "a path must start with '/' and hold an object",
                )
            })?;

            for (method, operation) in members.iter().filter(|(name, _)| {
                !name.starts_with("x-") && !PATH_FIELDS.contains(&name.as_str())
            }) {
                let keys = [section, path, method];
                if operations.len() == MAX_OPERATIONS {
                    return Err(source.error(
                        &keys,
                        format_args!("it has more than the limit of {MAX_OPERATIONS} operations"),
                    ));
                }
                if !METHODS.contains(&method.to_ascii_lowercase().as_str())
                    || !operation.is_object()
                {
                    return Err(source.error(
                        &keys,
                        format_args!("'{method}' must be an HTTP method that holds an object"),
                    ));
                }
                operations.push(reader.operation(keys, item, operation)?);
            }
        }
    }

    if operations.is_empty() {
        return Err(source.error(
            &["paths"],
            "it has no operations, and an API without any would pass every path",
        ));
    }
    Ok(operations)
}

struct Reader<'a> {
    source: &'a Source<'a>,
    required_query: RequiredQuery,
    /// The path that first had each method and template.
    signatures: HashMap<String, String>,
}

impl<'a> Reader<'a> {
    fn operation(
        &mut self,
        keys: [&str; 3],
        item: &'a Value,
        operation: &'a Value,
    ) -> Result<Described> {
        let [_, path, method] = keys;
        let mut parameters = self.parameters(&keys[..2], [item, operation])?;
        let joins_template = self.required_query == RequiredQuery::Template && !path.contains('?');

        // An object is sent as its members, and never under its own name.
        let is_needed = |it: &Value| {
            let schema = self
                .source
                .resolve(&it["schema"], &keys[..2])
                .unwrap_or(&Value::Null);
            it["required"] == true && schema["type"] != "object" && it["style"] != "deepObject"
        };
        parameters.retain(|it| {
            it["in"] == "path" || (joins_template && it["in"] == "query" && is_needed(it))
        });

        let names = parameters
            .iter()
            .filter(|it| it["in"] == "query")
            .filter_map(|it| it["name"].as_str());
        let query = names
            .map(|name| format!("{0}={{{0}}}", escape(name)))
            .collect::<Vec<_>>()
            .join("&");
        let template = if query.is_empty() {
            path.to_owned()
        } else {
            format!("{path}?{query}")
        };

        let parsed = template.parse::<UrlTemplate>().map_err(|reason| {
            self.source
                .error(&keys[..2], format_args!("the path {reason}"))
        })?;
        parameters.retain(|it| {
            it["in"] == "query"
                || it["name"]
                    .as_str()
                    .is_some_and(|name| parsed.has_parameter(name))
        });

        let signature = signature(&method.to_ascii_uppercase(), &parsed);
        if let Some(twin) = self.signatures.insert(signature.clone(), path.to_owned()) {
            return Err(self.source.error(
                &keys,
                format_args!("this matches the same calls as {method} {twin}"),
            ));
        }

        let fallback = format!("{method} {path}");
        let given_id = shortened(&operation["operationId"], 300);
        let describe = |it: &&Value| {
            let kind = it["type"]
                .as_str()
                .or(it["schema"]["type"].as_str())
                .filter(|kind| kind.len() < 20);
            json!({"name": it["name"], "type": kind.unwrap_or("string"), "required": true})
        };

        let draft = OperationDraft {
            name: shortened(&operation["summary"], 300)
                .or(given_id.clone())
                .or(shortened(&json!(fallback), 300))
                .into(),
            method: Patch::Set(method.to_owned()),
            url_template: Patch::Set(template),
            description: shortened(&operation["description"], 1000).into(),
            template_parameters: Patch::Set(parameters.iter().map(describe).collect()),
            ..OperationDraft::default()
        };

        let given = given_id.map(|id| slug(&id)).filter(|slug| !slug.is_empty());
        Ok(Described {
            is_named: given.is_some(),
            stem: given.unwrap_or_else(|| slug(&fallback)),
            signature,
            draft,
        })
    }

    /// An operation's own replace those of its path that have the same name and place.
    fn parameters(&self, keys: &[&str], owners: [&'a Value; 2]) -> Result<Vec<&'a Value>> {
        let mut parameters = Vec::new();
        let mut places = HashMap::new();
        for parameter in owners
            .into_iter()
            .filter_map(|owner| owner["parameters"].as_array())
            .flatten()
            .take(1000)
        {
            let parameter = self.source.resolve(parameter, keys)?;
            // No template has room for a longer name.
            let Some(name) = parameter["name"]
                .as_str()
                .filter(|name| name.len() <= MAX_NAME)
            else {
                continue;
            };
            let Some(place @ ("path" | "query")) = parameter["in"].as_str() else {
                continue;
            };

            let position = *places.entry((name, place)).or_insert(parameters.len());
            match parameters.get_mut(position) {
                Some(shared) => *shared = parameter,
                None => parameters.push(parameter),
            }
        }
        Ok(parameters)
    }
}

/// Gives each operation its id. One that the document does not name beyond doubt keeps the id that it
/// has in `stored`, and so its policy, wherever it now stands in the document.
pub fn identify(operations: Vec<Described>, stored: &[Operation]) -> Vec<(Id, OperationDraft)> {
    let known: HashMap<_, _> = stored
        .iter()
        .map(|old| (old.signature(), &old.id.operation))
        .collect();

    let mut claims = HashMap::<&str, usize>::new();
    for named in operations.iter().filter(|operation| operation.is_named) {
        *claims.entry(&named.stem).or_default() += 1;
    }

    let mut taken: HashSet<String> = claims
        .iter()
        .filter(|(_, count)| **count == 1)
        .map(|(stem, _)| stem.to_string())
        .collect();
    let settled = |it: &Described| match known.get(&it.signature) {
        _ if it.is_named && claims.get(it.stem.as_str()) == Some(&1) => {
            Some(Id::unchecked(&it.stem))
        }
        old => old
            .filter(|id| taken.insert(id.folded_id()))
            .map(|id| (*id).clone()),
    };
    let settled: Vec<_> = operations.iter().map(settled).collect();
    let mut numbers = HashMap::<String, usize>::new();

    let mut unused = |stem: String| {
        let number = numbers.entry(stem.clone()).or_default();
        let mut id = stem.clone();
        while !taken.insert(id.clone()) {
            *number += 1;
            id = format!("{stem}-{number}");
        }
        Id::unchecked(id)
    };

    operations
        .into_iter()
        .zip(settled)
        .map(|(it, id)| (id.unwrap_or_else(|| unused(it.stem)), it.draft))
        .collect()
}

fn slug(text: &str) -> String {
    let words = text
        .split(|c: char| !c.is_ascii_alphanumeric())
        .filter(|word| !word.is_empty());
    words
        .collect::<Vec<_>>()
        .join("-")
        .to_ascii_lowercase()
        .chars()
        .take(76)
        .collect()
}
