//! Policy documents as they are stored. `crate::policy` gives them meaning.

use serde::{Serialize, Serializer};

use super::entity::changed;
use super::operation::OperationId;
use super::{Entity, Id, Identifier, Kind, Secret, fold, vocabulary};

/// What a policy is attached to, from the widest scope to the narrowest.
#[derive(Clone, Debug, PartialEq)]
pub enum PolicyOwner {
    Global,
    Product(Id),
    Api(Id),
    Operation(OperationId),
}

impl PolicyOwner {
    pub fn path(&self) -> String {
        match self {
            Self::Global => "/tenant".into(),
            Self::Product(id) => format!("/products/{id}"),
            Self::Api(id) => format!("/apis/{id}"),
            Self::Operation(id) => id.path(),
        }
    }

    pub fn from_path(path: &str) -> Option<Self> {
        Some(match path.split('/').collect::<Vec<_>>().as_slice() {
            ["", "tenant"] => Self::Global,
            ["", "products", id] => Self::Product(Id::unchecked(*id)),
            ["", "apis", id] => Self::Api(Id::unchecked(*id)),
            ["", "apis", api, "operations", id] => Self::Operation(OperationId {
                api: Id::unchecked(*api),
                operation: Id::unchecked(*id),
            }),
            _ => return None,
        })
    }
}

impl Identifier for PolicyOwner {
    fn folded_id(&self) -> String {
        fold(&self.path())
    }
}

vocabulary! {
    pub enum PolicyFormat {
        /// Expressions are XML-escaped.
        Xml = "xml",
        /// Expressions stand as they were typed.
        RawXml = "rawxml",
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct PolicyDocument {
    pub owner: PolicyOwner,
    /// A secret, because policies are where backends' credentials get pasted.
    pub text: Secret,
    pub format: PolicyFormat,
}

impl Entity for PolicyDocument {
    type Id = PolicyOwner;
    const KIND: Kind = Kind::Policy;

    fn id(&self) -> &PolicyOwner {
        &self.owner
    }

    fn has_secrets(&self) -> bool {
        true
    }

    fn changed_secrets(&self, before: &Self) -> Vec<&'static str> {
        changed([("text", self.text != before.text)])
    }

    fn path(&self) -> String {
        format!("{}/policy", self.owner.path())
    }
}

/// The text is left out, since it travels as XML.
impl Serialize for PolicyDocument {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.collect_map([("id", self.path())])
    }
}
