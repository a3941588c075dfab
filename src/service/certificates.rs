use super::backends::check_backends_survive;
use super::crud::new_id;
use super::policies::{Named, check_policies_survive};
use super::{Managed, Service};
use crate::domain::certificate::{Certificate, CertificateDraft};
use crate::domain::draft::{Edit, Patch};
use crate::domain::{Actor, Entity, Error, Id, Result, Secret};
use crate::input::{Bundle, CertificateFacts};
use crate::store::{Tx, Write};

impl Managed for Certificate {
    type Draft = CertificateDraft;

    fn check_dependents(tx: &mut Tx, _: &Self, _: Option<&Self>) -> Result<()> {
        check_backends_survive(tx)?;
        check_policies_survive(tx, Named::Certificates)
    }

    /// Not even an admin reads a private key back.
    fn shown_to(self, _: &Actor) -> Self {
        self.without_secrets()
    }

    /// A password is stretched as often as the file asks, so the file is opened before the write.
    async fn prepare(_: &Service, draft: CertificateDraft) -> Result<CertificateDraft> {
        if draft.data.value().is_none() {
            return Ok(draft);
        }

        let opened = tokio::task::spawn_blocking(move || open(&draft))
            .await
            .map_err(Error::internal)??;
        Ok(CertificateDraft {
            data: Patch::Set(opened.to_pem()),
            ..CertificateDraft::default()
        })
    }

    fn build(
        _: &mut Write<'_>,
        id: Id,
        current: Option<&Self>,
        draft: CertificateDraft,
        _: Edit,
    ) -> Result<Self> {
        // Data with a private key is shown as null, and may be sent back so.
        if let (Some(current), None) = (current, draft.data.value()) {
            return Ok(current.clone());
        }

        let bundle = open(&draft)?;
        let facts = bundle.chain.first().and_then(CertificateFacts::of);
        let facts = facts.ok_or_else(|| Error::invalid("data", "holds no certificate"))?;

        Ok(Self {
            id: current.map_or_else(|| new_id(&id), |current| Ok(current.id.clone()))?,
            subject: facts.subject,
            thumbprint: facts.thumbprint,
            expiration_date: facts.not_after,
            has_private_key: bundle.key.is_some(),
            data: Some(bundle.to_pem()),
        })
    }
}

fn open(draft: &CertificateDraft) -> Result<Bundle> {
    let data = draft
        .data
        .value()
        .ok_or_else(|| Error::invalid("data", "is required"))?;
    let password = draft.password.value().map_or("", Secret::expose);

    Bundle::read(data.expose().as_bytes(), password)
        .map_err(|reason| Error::invalid("data", reason))
}
