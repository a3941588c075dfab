//! Certificates: one that the gateway shows to a backend, or a CA that it trusts for one.

use serde::{Serialize, Serializer};
use utoipa::ToSchema;

use super::draft::draft;
use super::entity::{changed, serialize_path};
use super::{Entity, Id, Kind, Secret, Timestamp};

#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Certificate {
    #[serde(serialize_with = "certificate_path")]
    #[schema(value_type = String)]
    pub id: Id,
    pub subject: String,
    pub thumbprint: String,
    pub expiration_date: Timestamp,
    pub has_private_key: bool,
    /// The certificates as PEM. With a private key, only an export shows it.
    pub data: Option<Secret>,
}

fn certificate_path<S: Serializer>(id: &Id, to: S) -> Result<S::Ok, S::Error> {
    serialize_path("certificates", id, to)
}

draft! {
    pub struct CertificateDraft ignoring ["subject", "thumbprint", "expirationDate", "hasPrivateKey"] {
        /// PEM, or PKCS#12 or DER in base64.
        data: Secret,
        /// It opens the PKCS#12 or the PEM key, and is not stored.
        password: Secret,
    }
}

impl Entity for Certificate {
    type Id = Id;
    const KIND: Kind = Kind::Certificate;

    fn id(&self) -> &Id {
        &self.id
    }

    fn path(&self) -> String {
        format!("/certificates/{}", self.id)
    }

    fn has_secrets(&self) -> bool {
        self.has_private_key && self.data.is_some()
    }

    fn changed_secrets(&self, before: &Self) -> Vec<&'static str> {
        changed([("data", self.data != before.data)])
    }

    fn without_secrets(self) -> Self {
        Self {
            data: self.data.filter(|_| !self.has_private_key),
            ..self
        }
    }
}
