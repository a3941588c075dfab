//! A document's `paths` as operations, named as Azure names them.

use std::collections::{HashMap, HashSet};

use serde_json::{Value, json};

use super::source::Source;
use super::{RequiredQuery, shortened};
use crate::domain::draft::Patch;
use crate::domain::operation::OperationDraft;
use crate::domain::path::escape;
use crate::domain::template::UrlTemplate;
use crate::domain::{Id, Result};

const METHODS: [&str; 8] = ["get", "put", "post", "delete", "options", "head", "patch", "trace"];
const PATH_FIELDS: [&str; 4] = ["summary", "description", "servers", "parameters"];
const MAX_OPERATIONS: usize = 5000;

pub fn read(source: &Source<'_>, required_query: RequiredQuery) -> Result<Vec<(Id, OperationDraft)>> {
    let mut reader = Reader { source, required_query, ids: HashSet::new(), signatures: HashMap::new() };
    let mut operations = Vec::new();
    for section in ["paths", "x-ms-paths"] {
        let Some(paths) = source.root.get(section) else { continue };
        let paths = paths.as_object().ok_or_else(|| source.error(&[section], "'paths' must be an object"))?;
        for (path, item) in paths.iter().filter(|(path, _)| !path.starts_with("x-")) {
            let item = source.resolve(item, &[section, path])?;
            let members = item.as_object().filter(|_| path.starts_with('/'));
            let members = members.ok_or_else(|| {
                source.error(&[section, path], "a path must start with '/' and hold an object")
            })?;
            for (method, operation) in members
                .iter()
                .filter(|(name, _)| !name.starts_with("x-") && !PATH_FIELDS.contains(&name.as_str()))
            {
                let keys = [section, path, method];
                if operations.len() == MAX_OPERATIONS {
                    return Err(source.error(
                        &keys,
                        format_args!("it has more than the limit of {MAX_OPERATIONS} operations"),
                    ));
                }
                if !METHODS.contains(&method.to_ascii_lowercase().as_str()) || !operation.is_object() {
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
        return Err(
            source.error(&["paths"], "it has no operations, and an API without any would pass every path")
        );
    }
    Ok(operations)
}

struct Reader<'a> {
    source: &'a Source<'a>,
    required_query: RequiredQuery,
    ids: HashSet<String>,
    /// The path that first had each method and template.
    signatures: HashMap<String, String>,
}

impl Reader<'_> {
    fn operation(
        &mut self,
        keys: [&str; 3],
        item: &Value,
        operation: &Value,
    ) -> Result<(Id, OperationDraft)> {
        let [_, path, method] = keys;
        let mut parameters: Vec<&Value> = Vec::new();
        for parameter in [item, operation]
            .into_iter()
            .filter_map(|owner| owner["parameters"].as_array())
            .flatten()
            .take(1000)
        {
            let parameter = self.source.resolve(parameter, &keys[..2])?;
            parameters
                .retain(|shared| (&shared["name"], &shared["in"]) != (&parameter["name"], &parameter["in"]));
            parameters.push(parameter);
        }
        let joins_template = self.required_query == RequiredQuery::Template && !path.contains('?');
        parameters.retain(|it| {
            it["in"] == "path" || (joins_template && it["in"] == "query" && it["required"] == true)
        });

        let names = parameters.iter().filter(|it| it["in"] == "query").filter_map(|it| it["name"].as_str());
        let query = names.map(|name| format!("{0}={{{0}}}", escape(name))).collect::<Vec<_>>().join("&");
        let template = if query.is_empty() { path.to_owned() } else { format!("{path}?{query}") };
        let shape = template
            .parse::<UrlTemplate>()
            .map_err(|reason| self.source.error(&keys[..2], format_args!("the path {reason}")))?
            .shape();
        if let Some(twin) =
            self.signatures.insert(format!("{} {shape}", method.to_ascii_uppercase()), path.to_owned())
        {
            return Err(self
                .source
                .error(&keys, format_args!("this matches the same calls as {method} {twin}")));
        }

        let fallback = format!("{method} {path}");
        let given_id = shortened(&operation["operationId"], 300);
        let describe = |it: &&Value| {
            let kind = it["type"].as_str().or(it["schema"]["type"].as_str()).filter(|kind| kind.len() < 20);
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
        let stem =
            given_id.map(|id| slug(&id)).filter(|slug| !slug.is_empty()).unwrap_or_else(|| slug(&fallback));
        Ok((self.unused_id(stem), draft))
    }

    fn unused_id(&mut self, stem: String) -> Id {
        let numbered = (1..).map(|number| format!("{stem}-{number}"));
        Id::unchecked(
            [stem.clone()]
                .into_iter()
                .chain(numbered)
                .find(|id| self.ids.insert(id.clone()))
                .unwrap_or_default(),
        )
    }
}

fn slug(text: &str) -> String {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join("-").to_ascii_lowercase().chars().take(76).collect()
}
