//! How an import's item of each kind is read.

use serde_json::Value;

use super::item::{ItemPath, RawItem, parse_id};
use crate::domain::api::Api;
use crate::domain::backend::Backend;
use crate::domain::certificate::Certificate;
use crate::domain::draft::{Draft, Patch};
use crate::domain::group::Group;
use crate::domain::id::reference_segments;
use crate::domain::named_value::NamedValue;
use crate::domain::operation::{Operation, OperationId};
use crate::domain::policy::{PolicyDocument, PolicyFragment, PolicyOwner};
use crate::domain::product::{Product, ProductApi};
use crate::domain::subscription::{HiddenFields, History, Subscription};
use crate::domain::token::Token;
use crate::domain::user::User;
use crate::domain::{Error, Id, Result, bare};
use crate::input::take_member;
use crate::management::arm::shape;
use crate::service::transfer::{
    ApiItem, Catalogue, ProductItem, SubscriptionItem, Transferable, UserItem,
};

pub trait FromImport: Transferable {
    /// Whether an item with this id is of this kind.
    fn matches_path(path: &ItemPath<'_>) -> bool;

    /// Adds the item to the catalogue, with whatever it holds of other kinds.
    fn read(catalogue: &mut Catalogue, path: ItemPath<'_>, item: RawItem) -> Result<()>;
}

/// Reads an item of a kind that is only its draft.
fn read_draft<T>(catalogue: &mut Catalogue, id: T::Id, mut item: RawItem) -> Result<()>
where
    T: Transferable<Content: Draft>,
{
    let draft = item.take_draft()?;
    catalogue.add::<T>(item.position, id, draft);
    Ok(())
}

impl FromImport for NamedValue {
    fn matches_path(path: &ItemPath<'_>) -> bool {
        path.collection == "namedvalues"
    }

    fn read(catalogue: &mut Catalogue, path: ItemPath<'_>, item: RawItem) -> Result<()> {
        read_draft::<Self>(catalogue, path.id, item)
    }
}

impl FromImport for Certificate {
    fn matches_path(path: &ItemPath<'_>) -> bool {
        path.collection == "certificates"
    }

    fn read(catalogue: &mut Catalogue, path: ItemPath<'_>, item: RawItem) -> Result<()> {
        read_draft::<Self>(catalogue, path.id, item)
    }
}

impl FromImport for PolicyFragment {
    fn matches_path(path: &ItemPath<'_>) -> bool {
        path.collection == "policyfragments"
    }

    fn read(catalogue: &mut Catalogue, path: ItemPath<'_>, item: RawItem) -> Result<()> {
        read_draft::<Self>(catalogue, path.id, item)
    }
}

impl FromImport for Group {
    fn matches_path(path: &ItemPath<'_>) -> bool {
        path.collection == "groups" && path.parents.is_empty()
    }

    fn read(catalogue: &mut Catalogue, path: ItemPath<'_>, item: RawItem) -> Result<()> {
        read_draft::<Self>(catalogue, path.id, item)
    }
}

impl FromImport for Backend {
    fn matches_path(path: &ItemPath<'_>) -> bool {
        path.collection == "backends"
    }

    fn read(catalogue: &mut Catalogue, path: ItemPath<'_>, item: RawItem) -> Result<()> {
        read_draft::<Self>(catalogue, path.id, item)
    }
}

impl FromImport for Api {
    fn matches_path(path: &ItemPath<'_>) -> bool {
        path.collection == "apis" && path.parents.is_empty()
    }

    fn read(catalogue: &mut Catalogue, path: ItemPath<'_>, mut item: RawItem) -> Result<()> {
        let listed: Option<Vec<Value>> = item.take("operations")?;
        let document = match take_member(&mut item.members, "document") {
            None | Some(Value::Null) => None,
            Some(document @ Value::Object(_)) => Some(document),
            Some(_) => return Err(Error::invalid("document", "must be an object")),
        };
        let policy = item.take("policy")?;
        let draft = item.take_draft()?;

        let operations =
            listed.map(|listed| read_operations_of(catalogue, &path.id, &item.position, listed));
        catalogue.add::<Self>(
            item.position.clone(),
            path.id.clone(),
            ApiItem {
                draft,
                operations,
                document,
            },
        );
        catalogue.add::<PolicyDocument>(item.position, PolicyOwner::Api(path.id), policy);
        Ok(())
    }
}

/// Returns their ids.
fn read_operations_of(
    catalogue: &mut Catalogue,
    api: &Id,
    position: &str,
    listed: Vec<Value>,
) -> Vec<OperationId> {
    let mut ids = Vec::new();

    for (index, value) in listed.into_iter().enumerate() {
        let position = format!("{position}.operations[{index}]");
        let read = RawItem::new(position.clone(), value).and_then(|(item, path)| {
            let id = OperationId {
                api: api.clone(),
                operation: parse_id(bare(&path))?,
            };
            ids.push(id.clone());
            read_operation(catalogue, id, item)
        });

        if let Err(error) = read {
            catalogue.problems.extend(error.problems_at(&position));
        }
    }
    ids
}

fn read_operation(catalogue: &mut Catalogue, id: OperationId, mut item: RawItem) -> Result<()> {
    let policy = item.take("policy")?;
    let draft = item.take_draft()?;

    catalogue.add::<Operation>(item.position.clone(), id.clone(), draft);
    catalogue.add::<PolicyDocument>(item.position, PolicyOwner::Operation(id), policy);
    Ok(())
}

impl FromImport for Operation {
    fn matches_path(path: &ItemPath<'_>) -> bool {
        path.collection == "operations" && path.parents.len() == 2
    }

    fn read(catalogue: &mut Catalogue, path: ItemPath<'_>, item: RawItem) -> Result<()> {
        let api = path.parents.last().copied().unwrap_or_default();
        let id = OperationId {
            api: parse_id(shape::without_revision(api)?)?,
            operation: path.id,
        };

        read_operation(catalogue, id, item)
    }
}

impl FromImport for Product {
    fn matches_path(path: &ItemPath<'_>) -> bool {
        path.collection == "products"
    }

    fn read(catalogue: &mut Catalogue, path: ItemPath<'_>, mut item: RawItem) -> Result<()> {
        let references: Option<Vec<String>> = item.take("apis")?;
        let api_id = |reference: &String| {
            Id::from_reference("apis", reference)
                .map_err(|reason| Error::field("apis", format!("Each of 'apis' {reason}.")))
        };
        let apis = references
            .map(|references| references.iter().map(api_id).collect())
            .transpose()?;
        let policy = item.take("policy")?;
        let draft = item.take_draft()?;

        catalogue.add::<Self>(
            item.position.clone(),
            path.id.clone(),
            ProductItem { draft, apis },
        );
        catalogue.add::<PolicyDocument>(item.position, PolicyOwner::Product(path.id), policy);
        Ok(())
    }
}

impl FromImport for ProductApi {
    fn matches_path(path: &ItemPath<'_>) -> bool {
        path.collection == "apis" && path.parents.len() == 2
    }

    fn read(catalogue: &mut Catalogue, path: ItemPath<'_>, item: RawItem) -> Result<()> {
        let product = parse_id(path.parents.last().copied().unwrap_or_default())?;

        catalogue.add::<Self>(
            item.position,
            Self {
                product,
                api: path.id,
            },
            (),
        );
        Ok(())
    }
}

impl FromImport for PolicyDocument {
    fn matches_path(path: &ItemPath<'_>) -> bool {
        path.collection == "policies"
    }

    fn read(catalogue: &mut Catalogue, path: ItemPath<'_>, mut item: RawItem) -> Result<()> {
        let owner = match path.parents {
            [] => PolicyOwner::Global,
            parents => {
                PolicyOwner::from_path(&format!("/{}", parents.join("/"))).ok_or_else(|| {
                    Error::field("id", "This policy's owner is of a kind that keygate lacks.")
                })?
            }
        };

        let text = item.take("value")?;
        catalogue.add::<Self>(item.position, owner, text);
        Ok(())
    }
}

impl FromImport for User {
    fn matches_path(path: &ItemPath<'_>) -> bool {
        path.collection == "users"
    }

    fn read(catalogue: &mut Catalogue, path: ItemPath<'_>, mut item: RawItem) -> Result<()> {
        if let Some(state) = item.members.get_mut("state")
            && (state == "pending" || state == "deleted")
        {
            let warning = format!("/users/{} is {state} in Azure, and blocked here.", path.id);
            catalogue.warnings.push(warning);
            *state = "blocked".into();
        }
        take_member(&mut item.members, "identities");

        let content = UserItem {
            registration_date: item.take("registrationDate")?,
            password_hash: item.take("passwordHash")?,
            draft: item.take_draft()?,
            initial_password: None,
        };
        catalogue.add::<Self>(item.position, path.id, content);
        Ok(())
    }
}

impl FromImport for Subscription {
    fn matches_path(path: &ItemPath<'_>) -> bool {
        path.collection == "subscriptions"
    }

    fn read(catalogue: &mut Catalogue, path: ItemPath<'_>, mut item: RawItem) -> Result<()> {
        let is_hidden = |name: &str| {
            HiddenFields::FIELDS
                .iter()
                .any(|known| known.eq_ignore_ascii_case(name))
        };
        let mut content = SubscriptionItem {
            history: item.take_all(History::has_field)?,
            hidden_fields: item.take_all(is_hidden)?,
            draft: item.take_draft()?,
        };

        if item.is_whole
            && let Patch::Set(limits) = &mut content.draft.limits
        {
            limits.make_whole();
        }

        if let Patch::Set(scope) = &content.draft.scope
            && scope.ends_with('/')
            && reference_segments(scope).concat().is_empty()
        {
            catalogue.warnings.push(format!(
                "/subscriptions/{} is Azure's all-access subscription, and was left out. Give it the scope /apis to keep it.",
                path.id
            ));
            return Ok(());
        }

        catalogue.add::<Self>(item.position, path.id, content);
        Ok(())
    }
}

impl FromImport for Token {
    fn matches_path(path: &ItemPath<'_>) -> bool {
        path.collection == "tokens"
    }

    fn read(_: &mut Catalogue, path: ItemPath<'_>, _: RawItem) -> Result<()> {
        Err(not_importable(&path))
    }
}

pub fn not_importable(path: &ItemPath<'_>) -> Error {
    Error::field(
        "id",
        format!("Items under /{} cannot be imported.", path.collection),
    )
}
