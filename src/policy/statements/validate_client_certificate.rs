//! `validate-client-certificate`: refuses a client whose certificate is none of those listed.
//!
//! The listener has already checked its chain and its dates.

use http::StatusCode;
use openssl::nid::Nid;

use crate::domain::Result;
use crate::expression::library::X509Certificate;
use crate::policy::bindings::client_certificate;
use crate::policy::context::RequestContext;
use crate::policy::element::Element;
use crate::policy::raw::Raw;
use crate::policy::refusal::PolicyError;
use crate::policy::runtime::Runtime;
use crate::policy::services::Services;
use crate::policy::statement::{Flow, INBOUND, Needs, Outcome, PolicyStatement, Syntax};

const ATTRIBUTES: [&str; 5] = [
    "validate-revocation",
    "validate-trust",
    "validate-not-before",
    "validate-not-after",
    "ignore-error",
];

/// Gives a certificate's values for one attribute of `<identity>`.
type Fact = fn(&X509Certificate) -> Vec<String>;

const FACTS: [(&str, Fact); 6] = [
    ("thumbprint", |it| vec![it.thumbprint()]),
    ("subject", |it| vec![it.subject()]),
    ("issuer-subject", |it| vec![it.issuer()]),
    ("serial-number", serial_number),
    ("common-name", common_names),
    ("dns-name", dns_names),
];

pub struct ValidateClientCertificate {
    /// One of them must hold in all its parts. With none, any certificate does.
    identities: Vec<Vec<(Fact, String)>>,
    ignores_error: bool,
}

impl PolicyStatement for ValidateClientCertificate {
    const SYNTAX: &[Syntax] = &[Syntax::new("validate-client-certificate", INBOUND)];

    fn parse(element: Element<'_>) -> Result<Self> {
        element.allow(&ATTRIBUTES, &["identities"])?;
        for name in ATTRIBUTES {
            element.is_on(name)?;
        }
        if element.optional("validate-revocation", Raw::flag)? != Some(false) {
            return Err(element.error(
                "needs validate-revocation=\"false\", since keygate reads no revocation lists",
            ));
        }

        Ok(Self {
            identities: element.list("identities", "identity", identity)?,
            ignores_error: element.is_on("ignore-error")?,
        })
    }

    fn needs(&self) -> Needs {
        Needs::NOTHING.and_proxy("validate-client-certificate")
    }

    fn unjudged_in_key_check(&self, _context: &RequestContext) -> Option<String> {
        Some("a validate-client-certificate".into())
    }

    async fn run<'p>(
        &'p self,
        context: &mut RequestContext,
        _runtime: &mut Runtime<'p, impl Services>,
    ) -> Outcome {
        let is_allowed = client_certificate(context).is_some_and(|certificate| {
            let holds = |(fact, wanted): &(Fact, String)| {
                fact(&certificate)
                    .iter()
                    .any(|own| own.eq_ignore_ascii_case(wanted))
            };
            self.identities.is_empty()
                || self
                    .identities
                    .iter()
                    .any(|identity| identity.iter().all(holds))
        });

        if is_allowed || self.ignores_error {
            return Ok(Flow::Continue);
        }
        Err(PolicyError::refused(
            StatusCode::FORBIDDEN,
            "ClientCertificateInvalid",
            "Invalid client certificate.",
        )
        .into())
    }
}

fn identity(element: Element<'_>) -> Result<Vec<(Fact, String)>> {
    element.allow(&FACTS.map(|(name, _)| name), &[])?;

    let mut parts = Vec::new();
    for (name, fact) in FACTS {
        parts.extend(
            element
                .optional(name, Raw::plain)?
                .map(|wanted| (fact, wanted)),
        );
    }
    if parts.is_empty() {
        return Err(element.error("needs an attribute, such as 'thumbprint'"));
    }
    Ok(parts)
}

/// .NET writes a zero byte before a number whose top bit is set, and OpenSSL does not.
fn serial_number(certificate: &X509Certificate) -> Vec<String> {
    let number = certificate
        .certificate
        .serial_number()
        .to_bn()
        .and_then(|number| number.to_hex_str());
    number
        .iter()
        .flat_map(|hex| [hex.to_string(), format!("00{hex}")])
        .collect()
}

fn common_names(certificate: &X509Certificate) -> Vec<String> {
    let entries = certificate
        .certificate
        .subject_name()
        .entries_by_nid(Nid::COMMONNAME);
    entries
        .filter_map(|entry| String::from_utf8(entry.data().as_slice().to_vec()).ok())
        .collect()
}

fn dns_names(certificate: &X509Certificate) -> Vec<String> {
    let names = certificate.certificate.subject_alt_names();
    names
        .iter()
        .flatten()
        .filter_map(|name| name.dnsname().map(str::to_owned))
        .collect()
}
