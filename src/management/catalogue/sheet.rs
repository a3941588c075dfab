//! A spreadsheet of keys as an import's items: a subscription for each row, and its owner if it has an email.

use std::collections::HashMap;

use serde_json::{Value, json};

use super::item::{ItemPath, RawItem, parse_id};
use super::kinds::FromImport;
use crate::domain::allowance::Allowance;
use crate::domain::subscription::{OwnLimit, Subscription};
use crate::domain::user::User;
use crate::domain::{Error, Id, Result, bare, fold, metadata};
use crate::input::{Object, Row, Sheet};
use crate::service::transfer::Catalogue;

const NO_HEADER: &str =
    "The import is neither JSON, nor CSV whose first line names its columns with 'id' among them.";
const LEGACY: &str = "The file is not Unicode, so it was read as Windows-1252. If names look wrong, save it as CSV UTF-8.";

const FORMULA_ERRORS: [&str; 8] = [
    "#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#ERROR!",
];

/// Each field, with the other headings that stand for it. Case, spaces and punctuation are ignored.
const COLUMNS: [(&str, &[&str]); 19] = [
    ("id", &["subscription", "subscriptionid"]),
    ("primaryKey", &["key", "apikey", "subscriptionkey"]),
    ("secondaryKey", &[]),
    ("productId", &["product", "plan"]),
    ("scope", &[]),
    ("state", &["status"]),
    ("stateComment", &[]),
    ("name", &["displayname"]),
    ("userId", &["user", "owner", "ownerid"]),
    ("email", &[]),
    ("firstName", &[]),
    ("lastName", &[]),
    ("createdDate", &["created"]),
    ("startDate", &[]),
    ("expirationDate", &["expires"]),
    ("rotationPeriod", &[]),
    ("allowedAddresses", &[]),
    ("rateLimit", &[]),
    ("quota", &[]),
];

#[derive(PartialEq)]
enum Column {
    Field(&'static str),
    Metadata(String),
    /// Spreadsheets save empty columns too.
    Unnamed,
}

struct Reader {
    columns: Vec<Column>,
    catalogue: Catalogue,
    /// The owners that earlier rows have described, by their folded ids.
    owners: HashMap<String, Value>,
}

pub fn catalogue(body: &[u8]) -> Result<Catalogue> {
    let sheet = Sheet::decode(body)?;
    let mut rows = sheet.rows();
    let header = rows
        .next()
        .transpose()?
        .ok_or_else(|| Error::rejected(NO_HEADER))?;

    let mut reader = Reader {
        columns: columns(&header.cells)?,
        catalogue: Catalogue::default(),
        owners: HashMap::new(),
    };
    if sheet.is_legacy {
        reader.catalogue.warnings.push(LEGACY.into());
    }

    for row in rows {
        let Row { line, cells } = row?;
        let position = format!("line {line}");
        if let Err(error) = reader.read_row(&position, cells) {
            reader
                .catalogue
                .problems
                .extend(error.problems_at(&position));
        }
    }
    Ok(reader.catalogue)
}

fn column(heading: &str) -> Option<Column> {
    if heading.is_empty() {
        return Some(Column::Unnamed);
    }
    if let Some((start, name)) = heading.split_once(['.', '/'])
        && start.eq_ignore_ascii_case("metadata")
    {
        return metadata::is_name(name).then(|| Column::Metadata(name.into()));
    }

    let word = fold(heading).replace(|c: char| !c.is_alphanumeric(), "");
    let known = COLUMNS.iter().find(|(field, others)| {
        field.eq_ignore_ascii_case(&word) || others.contains(&word.as_str())
    });
    known.map(|(field, _)| Column::Field(field))
}

fn columns(headings: &[String]) -> Result<Vec<Column>> {
    // Until this has passed, the line may be one of keys, and no message may quote it.
    if !headings
        .iter()
        .any(|heading| column(heading) == Some(Column::Field("id")))
    {
        return Err(Error::rejected(NO_HEADER));
    }

    let mut columns = Vec::new();
    for heading in headings {
        let Some(column) = column(heading) else {
            let known = COLUMNS.map(|(field, _)| field).join(", ");
            return Err(Error::rejected(format!(
                "The column '{heading}' is not known. Remove it, or call it metadata.NAME, with no spaces, to keep it. Known: {known}."
            )));
        };
        if column != Column::Unnamed && columns.contains(&column) {
            return Err(Error::rejected(format!(
                "The column '{heading}' means the same as an earlier one."
            )));
        }
        columns.push(column);
    }
    Ok(columns)
}

impl Reader {
    fn read_row(&mut self, position: &str, cells: Vec<String>) -> Result<()> {
        let mut subscription = json!({});
        let mut owner = Object::new();

        for (index, text) in cells
            .into_iter()
            .enumerate()
            .filter(|(_, text)| !text.is_empty())
        {
            if FORMULA_ERRORS.contains(&text.as_str()) {
                return Err(Error::rejected(format!(
                    "Column {} holds {text}, which is a formula's error.",
                    index + 1
                )));
            }

            match self.columns.get(index) {
                None | Some(Column::Unnamed) => {
                    return Err(Error::rejected(format!(
                        "Column {} has a value and no heading.",
                        index + 1
                    )));
                }
                Some(Column::Metadata(name)) => subscription["metadata"][name] = text.into(),
                Some(Column::Field(field @ ("email" | "firstName" | "lastName"))) => {
                    owner.insert((*field).into(), text.into());
                }
                Some(Column::Field(field @ ("rateLimit" | "quota"))) => {
                    subscription["limits"][field] = limits(field, &text)?
                }
                Some(Column::Field(field)) => subscription[field] = value(field, text)?,
            }
        }

        if !owner.is_empty() {
            let from_email = || Some(json!(Id::nearest(owner.get("email")?.as_str()?)));
            let id = subscription.get("userId").cloned().or_else(from_email);
            let id = id.ok_or_else(|| {
                Error::invalid("email", "or 'userId' is required with a person's name")
            })?;

            subscription["userId"] = id.clone();
            owner.insert("id".into(), id);
            self.add_owner(position, owner.into())?;
        }
        self.add::<Subscription>(position, "subscriptions", subscription)
    }

    /// One person may have many rows, and the first describes them.
    fn add_owner(&mut self, position: &str, owner: Value) -> Result<()> {
        let id = fold(bare(owner["id"].as_str().unwrap_or_default()));
        let Some(earlier) = self.owners.get(&id) else {
            self.owners.insert(id, owner.clone());
            return self.add::<User>(position, "users", owner);
        };

        let text = |value: &Value| value.as_str().map(fold);
        for field in ["email", "firstName", "lastName"] {
            if !owner[field].is_null() && text(&owner[field]) != text(&earlier[field]) {
                return Err(Error::invalid(
                    field,
                    "differs from an earlier row of the same user",
                ));
            }
        }
        Ok(())
    }

    fn add<T: FromImport>(
        &mut self,
        position: &str,
        collection: &str,
        fields: Value,
    ) -> Result<()> {
        let (mut item, id) = RawItem::new(position.into(), fields)?;
        item.is_whole = false;
        let id = id.strip_prefix(&format!("/{collection}/")).unwrap_or(&id);

        let path = ItemPath {
            parents: &[],
            collection: collection.into(),
            id: parse_id(id)?,
        };
        T::read(&mut self.catalogue, path, item)
    }
}

fn value(field: &str, text: String) -> Result<Value> {
    match field {
        "allowedAddresses" => Ok(text
            .split([',', ';', ' ', '\n'])
            .filter(|range| !range.is_empty())
            .collect()),
        "id" | "userId" | "primaryKey" | "secondaryKey" if is_rounded_number(&text) => {
            Err(Error::invalid(
                field,
                "has been rounded by a spreadsheet, to a number such as 1.23E+15. Format the column as text, and fill it again",
            ))
        }
        "primaryKey" | "secondaryKey" if text.starts_with('\'') => Err(Error::invalid(
            field,
            "starts with an apostrophe, which may be a spreadsheet's mark for text. Remove it, or import that key as JSON",
        )),
        _ => Ok(text.into()),
    }
}

fn is_rounded_number(text: &str) -> bool {
    let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());

    text.to_ascii_uppercase()
        .split_once("E+")
        .is_some_and(|(number, exponent)| {
            is_digits(exponent) && number.splitn(2, ['.', ',']).all(is_digits)
        })
}

fn limits(field: &str, text: &str) -> Result<Value> {
    let limits = match field {
        "quota" => text
            .parse::<Allowance>()
            .map(|quota| json!(OwnLimit::from(quota))),
        _ => Allowance::parse_list(text).map(|all| {
            all.into_iter()
                .map(|limit| json!(OwnLimit::from(limit)))
                .collect()
        }),
    };

    limits.map_err(|reason| Error::invalid(field, reason))
}
