//! `authentication-certificate`: shows the backend one of the stored certificates.

use crate::domain::Id;
use crate::domain::Result;
use crate::net::tls::Identity;
use crate::policy::context::{CertificateName, RequestContext};
use crate::policy::element::Element;
use crate::policy::expression::Setting;
use crate::policy::refusal::{PolicyError, Refusal};
use crate::policy::runtime::Runtime;
use crate::policy::services::Services;
use crate::policy::statement::{BEFORE_FORWARDING, Flow, Needs, Outcome, PolicyStatement, Syntax};

pub struct AuthenticationCertificate(Setting<CertificateName>);

impl PolicyStatement for AuthenticationCertificate {
    const SYNTAX: &[Syntax] = &[Syntax::new("authentication-certificate", BEFORE_FORWARDING)];

    fn parse(element: Element<'_>) -> Result<Self> {
        element.allow(&["certificate-id", "thumbprint"], &[])?;

        let by_id = element.optional("certificate-id", |raw| {
            raw.setting("a certificate's id", certificate_id)
        })?;
        let by_thumbprint = element.optional("thumbprint", |raw| {
            raw.setting("a thumbprint", |text| {
                Some(CertificateName::Thumbprint(text.into()))
            })
        })?;
        let Some(name) = by_id.xor(by_thumbprint) else {
            return Err(element.error("needs either 'certificate-id' or 'thumbprint'"));
        };

        element
            .reading()
            .references
            .borrow_mut()
            .certificates
            .extend(name.fixed().cloned());
        Ok(Self(name))
    }

    fn needs(&self) -> Needs {
        Needs::NOTHING.and_proxy("authentication-certificate")
    }

    async fn run<'p>(
        &'p self,
        context: &mut RequestContext,
        runtime: &mut Runtime<'p, impl Services>,
    ) -> Outcome {
        let identity = self.identity(context, runtime.services).await?;

        context.edit_scratch(|scratch| scratch.identity = Some(identity));
        Ok(Flow::Continue)
    }
}

impl AuthenticationCertificate {
    pub async fn identity(
        &self,
        context: &mut RequestContext,
        services: &impl Services,
    ) -> Result<Identity, Refusal> {
        const MISSING: &str = "the certificate does not exist, or has no private key";
        let name = self.0.get(context, services).await?;

        let certificates = services.facilities()?.certificates();
        let identity = certificates
            .find(&name)
            .and_then(|found| found.identity.clone());
        identity.ok_or_else(|| {
            PolicyError::internal("CertificateNotFound", MISSING)
                .logged_as(MISSING)
                .into()
        })
    }
}

pub fn certificate_id(text: &str) -> Option<CertificateName> {
    Id::from_reference("certificates", text)
        .ok()
        .map(CertificateName::Id)
}
