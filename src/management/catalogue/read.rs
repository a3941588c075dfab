//! An import's body as typed items: our own export, or a list from Azure in either dialect.

use serde::de::DeserializeOwned;
use serde_json::Value;
use serde_json::value::RawValue;

use crate::domain::bare;
use crate::domain::draft::{Draft, Patch};
use crate::domain::id::reference_segments;
use crate::domain::operation::OperationId;
use crate::domain::policy::PolicyOwner;
use crate::domain::subscription::{HiddenFields, History};
use crate::domain::{Error, Id, Result, Secret};
use crate::input::{self, Object, take_member};
use crate::management::arm::shape;
use crate::service::{
    ApiItem, Catalogue, Item, OperationItem, ProductItem, SubscriptionItem, UserItem,
};

const ARRAYS: [&str; 5] = ["apis", "products", "users", "subscriptions", "namedValues"];

/// Items are parsed one at a time, since a tree of the whole body would take ten times its size.
pub fn catalogue(body: &[u8]) -> Result<Catalogue> {
    let text = input::text(body)?;
    let members: Members<'_> =
        serde_json::from_str(&text).map_err(|error| match error.classify() {
            serde_json::error::Category::Data => {
                Error::rejected("An import must be one JSON object.")
            }
            _ => Error::rejected(format!("The import is not valid JSON: {error}.")),
        })?;
    let mut catalogue = Catalogue::default();
    for (name, raw) in members
        .0
        .into_iter()
        .filter(|(name, raw)| raw.get() != "null" || name == "policy")
    {
        let read = match name.to_ascii_lowercase().as_str() {
            "policy" => parse(raw)
                .and_then(|text| input::from_value("", text))
                .map(|text| {
                    catalogue
                        .policies
                        .push((name.clone(), PolicyOwner::Global, text))
                }),
            "value" => array(&mut catalogue, &name, None, raw),
            "count" => Ok(()),
            "nextlink" => {
                catalogue.warnings.extend((raw.get() != "\"\"").then(|| {
                    "The list has a nextLink. Its later pages must be imported too.".into()
                }));
                Ok(())
            }
            _ => match ARRAYS
                .iter()
                .find(|known| known.eq_ignore_ascii_case(&name))
            {
                Some(collection) => array(&mut catalogue, &name, Some(collection), raw),
                None => Err(Error::rejected(format!(
                    "This is not a known field. Known: {}, policy, value.",
                    ARRAYS.join(", ")
                ))),
            },
        };
        catalogue.problems.extend(
            read.err()
                .into_iter()
                .flat_map(|error| error.problems_at(&name)),
        );
    }
    Ok(catalogue)
}

/// An object's members in order, repeated names included: a map would drop one of two arrays.
struct Members<'a>(Vec<(String, &'a RawValue)>);

impl<'de> serde::Deserialize<'de> for Members<'de> {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_map(Self(Vec::new()))
    }
}

impl<'de> serde::de::Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: serde::de::MapAccess<'de>>(self, mut map: A) -> Result<Self, A::Error> {
        std::iter::from_fn(|| map.next_entry().transpose())
            .collect::<Result<_, _>>()
            .map(Self)
    }
}

fn parse(raw: &RawValue) -> Result<Value> {
    serde_json::from_str(raw.get())
        .map_err(|error| Error::rejected(format!("This is not valid JSON: {error}.")))
}

fn array(
    catalogue: &mut Catalogue,
    name: &str,
    collection: Option<&str>,
    raw: &RawValue,
) -> Result<()> {
    let items: Vec<&RawValue> =
        serde_json::from_str(raw.get()).map_err(|_| Error::rejected("This must be an array."))?;
    for (index, raw) in items.into_iter().enumerate() {
        let position = format!("{name}[{index}]");
        if let Err(error) =
            parse(raw).and_then(|value| item(catalogue, &position, collection, value))
        {
            catalogue.problems.extend(error.problems_at(&position));
        }
    }
    Ok(())
}

/// One item's fields, by their classic names.
struct Fields {
    members: Object,
    is_arm: bool,
}

impl Fields {
    fn new(value: Value) -> Result<(Self, String)> {
        let Value::Object(mut members) = value else {
            return Err(Error::rejected("An item must be an object."));
        };
        let id = take_member(&mut members, "id")
            .ok_or_else(|| Error::field("id", "'id' is required."))?;
        let is_arm = members
            .keys()
            .any(|name| name.eq_ignore_ascii_case("properties"));
        let members = if is_arm {
            shape::to_classic(shape::properties(members)?)?
        } else {
            members
        };
        Ok((Self { members, is_arm }, input::from_value("id", id)?))
    }

    fn take<T: DeserializeOwned + Default>(&mut self, name: &str) -> Result<T> {
        take_member(&mut self.members, name)
            .map_or_else(|| Ok(T::default()), |value| input::from_value(name, value))
    }

    fn take_all<T: DeserializeOwned>(&mut self, wanted: impl Fn(&str) -> bool) -> Result<T> {
        let (taken, left) = std::mem::take(&mut self.members)
            .into_iter()
            .partition(|(name, _)| wanted(name));
        self.members = left;
        input::from_object(taken)
    }

    fn into_draft<D: Draft>(mut self) -> Result<D> {
        self.members
            .retain(|name, _| !self.is_arm || D::has_field(name));
        input::draft(self.members)
    }
}

fn id(text: &str) -> Result<Id> {
    Id::parse(text).map_err(|reason| Error::invalid("id", reason))
}

fn item(
    catalogue: &mut Catalogue,
    position: &str,
    expected: Option<&str>,
    value: Value,
) -> Result<()> {
    let (mut fields, path) = Fields::new(value)?;
    let segments = reference_segments(&path);
    let (parents, collection, own) = match (segments.as_slice(), expected) {
        ([parents @ .., collection, own], _) => (
            parents,
            collection
                .to_ascii_lowercase()
                .replace("properties", "namedvalues"),
            *own,
        ),
        ([own], Some(expected)) => (&[][..], expected.to_ascii_lowercase(), *own),
        _ => {
            return Err(Error::field(
                "id",
                "'id' must be a path, such as /subscriptions/s1.",
            ));
        }
    };
    if let Some(expected) = expected.filter(|expected| !expected.eq_ignore_ascii_case(&collection))
    {
        return Err(Error::field(
            "id",
            format!("'id' must be an id or a path under /{expected}."),
        ));
    }
    let (position, own) = (
        position.to_owned(),
        id(if collection == "apis" {
            shape::without_revision(own)?
        } else {
            own
        })?,
    );
    match (parents, collection.as_str()) {
        (_, "subscriptions") => return subscription(catalogue, position, own, fields),
        (_, "users") => catalogue.users.push(Item {
            content: user(&mut catalogue.warnings, &own, fields)?,
            position,
            id: own,
        }),
        (_, "namedvalues") => catalogue.named_values.push(Item {
            position,
            id: own,
            content: fields.into_draft()?,
        }),
        ([], "apis") => return api(catalogue, position, own, fields),
        ([_, product], "apis") => catalogue.links.push(Item {
            position,
            id: own,
            content: id(product)?,
        }),
        ([_, api], "operations") => {
            return operation(
                catalogue,
                position,
                OperationId {
                    api: id(shape::without_revision(api)?)?,
                    operation: own,
                },
                fields,
            );
        }
        (_, "products") => {
            let apis: Option<Vec<String>> = fields.take("apis")?;
            let reference = |api: &String| {
                Id::from_reference("apis", api)
                    .map_err(|reason| Error::field("apis", format!("Each of 'apis' {reason}.")))
            };
            let apis = apis
                .map(|apis| apis.iter().map(reference).collect())
                .transpose()?;
            let policy = (
                position.clone(),
                PolicyOwner::Product(own.clone()),
                fields.take("policy")?,
            );
            catalogue.products.push(Item {
                position,
                id: own,
                content: ProductItem {
                    draft: fields.into_draft()?,
                    apis,
                },
            });
            catalogue.policies.push(policy);
        }
        (parents, "policies") => {
            let owner = if parents.is_empty() {
                Some(PolicyOwner::Global)
            } else {
                PolicyOwner::from_path(&format!("/{}", parents.join("/")))
            };
            let owner = owner.ok_or_else(|| {
                Error::field("id", "This policy's owner is of a kind that keygate lacks.")
            })?;
            catalogue
                .policies
                .push((position, owner, fields.take("value")?));
        }
        _ => {
            return Err(Error::field(
                "id",
                format!("Items under /{collection} cannot be imported."),
            ));
        }
    }
    Ok(())
}

fn api(catalogue: &mut Catalogue, position: String, own: Id, mut fields: Fields) -> Result<()> {
    let listed: Option<Vec<Value>> = fields.take("operations")?;
    let policy = (
        position.clone(),
        PolicyOwner::Api(own.clone()),
        fields.take("policy")?,
    );
    let mut content = ApiItem {
        draft: fields.into_draft()?,
        operations: listed.as_ref().map(|_| Vec::new()),
    };
    for (index, value) in listed.into_iter().flatten().enumerate() {
        let position = format!("{position}.operations[{index}]");
        let read = Fields::new(value).and_then(|(fields, path)| {
            let name = id(bare(&path))?;
            content
                .operations
                .iter_mut()
                .for_each(|ids| ids.push(name.clone()));
            operation(
                catalogue,
                position.clone(),
                OperationId {
                    api: own.clone(),
                    operation: name,
                },
                fields,
            )
        });
        catalogue.problems.extend(
            read.err()
                .into_iter()
                .flat_map(|error| error.problems_at(&position)),
        );
    }
    catalogue.apis.push(Item {
        position,
        id: own,
        content,
    });
    catalogue.policies.push(policy);
    Ok(())
}

fn operation(
    catalogue: &mut Catalogue,
    position: String,
    id: OperationId,
    mut fields: Fields,
) -> Result<()> {
    let policy = (
        position.clone(),
        PolicyOwner::Operation(id.clone()),
        fields.take("policy")?,
    );
    catalogue.operations.push(Item {
        position,
        id: id.operation,
        content: OperationItem {
            api: id.api,
            draft: fields.into_draft()?,
        },
    });
    catalogue.policies.push(policy);
    Ok(())
}

fn user(warnings: &mut Vec<String>, id: &Id, mut fields: Fields) -> Result<UserItem> {
    if let Some(state) = fields
        .members
        .get_mut("state")
        .filter(|state| *state == "pending" || *state == "deleted")
    {
        warnings.push(format!(
            "/users/{id} is {state} in Azure, and blocked here."
        ));
        *state = "blocked".into();
    }
    take_member(&mut fields.members, "identities");
    let (registration_date, password_hash) = (
        fields.take("registrationDate")?,
        fields.take::<Option<Secret>>("passwordHash")?,
    );
    Ok(UserItem {
        draft: fields.into_draft()?,
        registration_date,
        password_hash,
        initial_password: None,
    })
}

fn subscription(
    catalogue: &mut Catalogue,
    position: String,
    id: Id,
    mut fields: Fields,
) -> Result<()> {
    let history = fields.take_all(History::has_field)?;
    let hidden_fields = fields.take_all(|name| {
        HiddenFields::FIELDS
            .iter()
            .any(|known| known.eq_ignore_ascii_case(name))
    })?;
    let content = SubscriptionItem {
        draft: fields.into_draft()?,
        history,
        hidden_fields,
    };
    let is_whole_service =
        |scope: &String| scope.ends_with('/') && reference_segments(scope).concat().is_empty();
    if matches!(&content.draft.scope, Patch::Set(scope) if is_whole_service(scope)) {
        catalogue.warnings.push(format!("/subscriptions/{id} is Azure's all-access subscription, and was left out. Give it the scope /apis to keep it."));
    } else {
        catalogue.subscriptions.push(Item {
            position,
            id,
            content,
        });
    }
    Ok(())
}
