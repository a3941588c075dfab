//! Backends: one service with its credentials and checks, or a pool of such.

mod credentials;
mod health;
mod numbers;
mod pool;
mod tls;

pub use credentials::Credentials;
pub use health::{BreakerRule, CircuitBreaker, HealthCheck};
pub use pool::Pool;
pub use tls::BackendTls;

use serde::{Deserialize, Serialize, Serializer};
use serde_json::Value;
use utoipa::ToSchema;

use super::backend_url::BackendUrl;
use super::certificate::Certificate;
use super::draft::{Patch, draft, is_blank};
use super::entity::{changed, serialize_path};
use super::error::Problems;
use super::{Entity, Id, Kind, Result, vocabulary};

vocabulary! {
    pub enum BackendType {
        Single = "Single",
        Pool = "Pool",
    }
}

vocabulary! {
    /// The version of HTTP that a backend is spoken to in.
    pub enum BackendProtocol {
        Http1 = "http1",
        Http2 = "http2",
    }
}

vocabulary! {
    /// Azure's clients must send it. Both are forwarded alike.
    pub enum MessageStyle {
        Http = "http",
        Soap = "soap",
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Backend {
    #[serde(serialize_with = "backend_path", skip_deserializing, default = "no_id")]
    #[schema(value_type = String)]
    pub id: Id,
    pub title: Option<String>,
    pub description: Option<String>,
    #[serde(rename = "type")]
    pub kind: BackendType,
    pub url: Option<BackendUrl>,
    pub protocol: Option<MessageStyle>,
    /// If it is null, the API's `backendProtocol` decides.
    pub backend_protocol: Option<BackendProtocol>,
    /// Azure's link to the resource behind the backend. It is only kept.
    pub resource_id: Option<String>,
    pub credentials: Option<Credentials>,
    pub tls: BackendTls,
    pub circuit_breaker: Option<CircuitBreaker>,
    pub health_check: Option<HealthCheck>,
    pub pool: Option<Pool>,
}

fn backend_path<S: Serializer>(id: &Id, to: S) -> Result<S::Ok, S::Error> {
    serialize_path("backends", id, to)
}

/// The store has the id in a column of its own.
fn no_id() -> Id {
    Id::unchecked("")
}

/// What a backend refers to, looked up.
pub struct BackendParts {
    /// Their named values have been filled in.
    pub credentials: Credentials,
    pub client_certificate: Option<Certificate>,
    pub ca_certificate: Option<Certificate>,
}

draft! {
    pub struct BackendDraft ignoring [] {
        title: String,
        description: String,
        r#type: BackendType,
        url: String,
        protocol: MessageStyle,
        backend_protocol: BackendProtocol,
        resource_id: String,
        credentials: Credentials,
        tls: BackendTls,
        circuit_breaker: CircuitBreaker,
        health_check: HealthCheck,
        pool: Pool,
        proxy: Value,
        properties: Value,
    }
}

impl Backend {
    pub fn new(id: Id) -> Self {
        Self {
            id,
            title: None,
            description: None,
            kind: BackendType::Single,
            url: None,
            protocol: None,
            backend_protocol: None,
            resource_id: None,
            credentials: None,
            tls: BackendTls::default(),
            circuit_breaker: None,
            health_check: None,
            pool: None,
        }
    }

    pub fn apply(&mut self, draft: BackendDraft) -> Result<()> {
        let mut problems = Problems::default();
        refuse_unsupported("proxy", &draft.proxy, &mut problems);
        refuse_unsupported("properties", &draft.properties, &mut problems);

        draft.title.apply(&mut self.title);
        draft.description.apply(&mut self.description);
        draft.resource_id.apply(&mut self.resource_id);
        problems.optional("title", self.title.as_deref(), 300);
        problems.optional("description", self.description.as_deref(), 2000);
        problems.optional("resourceId", self.resource_id.as_deref(), 2000);

        let is_url_given = draft.url.value().is_some();
        draft
            .url
            .parse("url", &mut problems, |text| text.parse())
            .apply(&mut self.url);
        draft.protocol.apply(&mut self.protocol);
        draft.backend_protocol.apply(&mut self.backend_protocol);
        draft.credentials.apply(&mut self.credentials);
        draft.tls.apply_or(BackendTls::default(), &mut self.tls);
        draft.circuit_breaker.apply(&mut self.circuit_breaker);
        draft.health_check.apply(&mut self.health_check);
        draft.pool.apply(&mut self.pool);

        // Azure's tools send an empty object for a part that is not set.
        self.credentials
            .take_if(|credentials| *credentials == Credentials::default());
        self.circuit_breaker
            .take_if(|breaker| breaker.rules.is_empty());
        self.pool.take_if(|pool| pool.services.is_empty());

        let implied = if self.pool.is_some() {
            BackendType::Pool
        } else {
            BackendType::Single
        };
        self.kind = draft.r#type.value().copied().unwrap_or(implied);
        match self.kind {
            BackendType::Single => self.check_single(is_url_given, &mut problems),
            BackendType::Pool => self.check_pool(&mut problems),
        }
        problems.finish()
    }

    fn check_single(&mut self, is_url_given: bool, problems: &mut Problems) {
        if self.url.is_none() && !is_url_given {
            problems.invalid("url", "is required");
        }
        if self.pool.is_some() {
            problems.invalid("pool", "is only for a backend of the type Pool");
        }
        self.protocol.get_or_insert(MessageStyle::Http);

        self.tls.check(problems);
        if let Some(credentials) = &mut self.credentials {
            credentials.check(problems);
        }
        if let Some(breaker) = &self.circuit_breaker {
            breaker.check(problems);
        }
        if let Some(check) = &self.health_check {
            check.check(problems);
        }
    }

    fn check_pool(&mut self, problems: &mut Problems) {
        match &mut self.pool {
            Some(pool) => pool.check(problems),
            None => problems.invalid("pool", "must list at least one backend in 'services'"),
        }
        self.protocol = None;

        for (field, is_set) in [
            ("url", self.url.is_some()),
            ("backendProtocol", self.backend_protocol.is_some()),
            ("credentials", self.credentials.is_some()),
            ("tls", self.tls != BackendTls::default()),
            ("circuitBreaker", self.circuit_breaker.is_some()),
            ("healthCheck", self.health_check.is_some()),
        ] {
            if is_set {
                problems.invalid(field, "belongs on a pool's members, and not on the pool");
            }
        }
    }
}

fn refuse_unsupported(field: &str, given: &Patch<Value>, problems: &mut Problems) {
    if given.value().is_some_and(|value| !is_blank(value)) {
        problems.invalid(field, "is not supported by keygate");
    }
}

impl Entity for Backend {
    type Id = Id;
    const KIND: Kind = Kind::Backend;

    fn id(&self) -> &Id {
        &self.id
    }

    fn path(&self) -> String {
        format!("/backends/{}", self.id)
    }

    fn has_secrets(&self) -> bool {
        *self != self.clone().without_secrets()
    }

    fn changed_secrets(&self, before: &Self) -> Vec<&'static str> {
        changed([
            ("url", self.url != before.url),
            ("credentials", self.credentials != before.credentials),
        ])
    }

    fn without_secrets(self) -> Self {
        Self {
            url: self.url.as_ref().map(BackendUrl::redacted),
            credentials: self.credentials.map(Credentials::redacted),
            ..self
        }
    }
}
