use std::sync::LazyLock;

use reqwest::blocking::RequestBuilder;
use reqwest::header::HeaderMap;

use super::{Value, escape};

static HTTP: LazyLock<reqwest::blocking::Client> = LazyLock::new(|| {
    let builder = reqwest::blocking::Client::builder()
        .no_proxy()
        .redirect(reqwest::redirect::Policy::none());
    // Certificates are checked in tls.rs, by a client of its own.
    let builder = builder.timeout(std::time::Duration::from_secs(120));
    builder
        .tls_danger_accept_invalid_certs(true)
        .pool_max_idle_per_host(0)
        .build()
        .unwrap()
});

/// Sends requests to one listener, with some headers on each.
#[derive(Clone)]
pub struct Client {
    pub url: String,
    headers: Vec<(String, String)>,
}

impl Client {
    pub fn new(url: &str) -> Self {
        Self {
            url: url.into(),
            headers: Vec::new(),
        }
    }

    pub fn with(&self, name: &str, value: &str) -> Self {
        let mut client = self.clone();
        client.headers.retain(|(known, _)| known != name);
        client.headers.push((name.into(), value.into()));
        client
    }

    pub fn bearing(&self, token: &str) -> Self {
        self.with("Authorization", &format!("Bearer {token}"))
    }

    /// `path` may be a whole URL.
    pub fn request(&self, method: &str, path: &str) -> RequestBuilder {
        let url = if path.starts_with('/') {
            format!("{}{path}", self.url)
        } else {
            path.into()
        };
        self.headers.iter().fold(
            HTTP.request(method.parse().unwrap(), url),
            |request, (name, value)| request.header(name, value),
        )
    }

    pub fn try_send(
        &self,
        method: &str,
        path: &str,
        body: impl Into<Vec<u8>>,
    ) -> reqwest::Result<Reply> {
        let (request, body) = (self.request(method, path), body.into());
        let response = if body.is_empty() {
            request
        } else {
            request.body(body)
        }
        .send()?;
        Ok(Reply {
            status: response.status().as_u16(),
            headers: response.headers().clone(),
            text: response.text()?,
        })
    }

    pub fn send(&self, method: &str, path: &str, body: impl Into<Vec<u8>>) -> Reply {
        self.try_send(method, path, body).unwrap()
    }

    pub fn get(&self, path: &str) -> Reply {
        self.send("GET", path, "")
    }

    #[track_caller]
    pub fn read(&self, path: &str) -> Value {
        self.get(path).expect(200).json()
    }

    pub fn put(&self, path: &str, body: Value) -> Reply {
        self.send("PUT", path, body.to_string())
    }

    #[track_caller]
    pub fn create(&self, path: &str, body: Value) -> Value {
        self.put(path, body).expect(201).json()
    }

    pub fn post(&self, path: &str) -> Reply {
        self.send("POST", path, "")
    }

    /// These three send `If-Match: *` unless the client has a tag of its own.
    pub fn patch(&self, path: &str, body: Value) -> Reply {
        self.unconditional().send("PATCH", path, body.to_string())
    }

    pub fn delete(&self, path: &str) -> Reply {
        self.unconditional().send("DELETE", path, "")
    }

    pub fn put_policy(&self, owner: &str, xml: &str) -> Reply {
        self.unconditional()
            .send("PUT", &format!("{owner}/policy"), xml)
    }

    fn unconditional(&self) -> Self {
        if self.headers.iter().any(|(name, _)| name == "If-Match") {
            self.clone()
        } else {
            self.with("If-Match", "*")
        }
    }

    #[track_caller]
    pub fn change(&self, path: &str, body: Value) {
        self.patch(path, body).expect(204);
    }

    #[track_caller]
    pub fn set_policy(&self, owner: &str, xml: &str) {
        let reply = self.put_policy(owner, xml);
        assert!(matches!(reply.status, 201 | 204), "{}", reply.text);
    }

    /// The items of a list that pass a filter.
    #[track_caller]
    pub fn filtered(&self, list: &str, filter: &str) -> Vec<Value> {
        self.get(&format!("{list}?$top=1000&$filter={}", escape(filter)))
            .expect(200)
            .items()
    }
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
}

impl Reply {
    #[track_caller]
    pub fn expect(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{}", self.text);
        self
    }

    /// A failure whose body mentions `cause`.
    #[track_caller]
    pub fn refused(self, status: u16, cause: &str) -> Self {
        assert!(
            self.status == status && self.text.contains(cause),
            "wanted {status} with {cause:?}, got {} {}",
            self.status,
            self.text
        );
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.text)
            .unwrap_or_else(|_| panic!("not JSON: {} {}", self.status, self.text))
    }

    #[track_caller]
    pub fn items(&self) -> Vec<Value> {
        self.json()["value"].as_array().unwrap().clone()
    }

    /// The last segment of each item's id, joined by spaces.
    pub fn ids(&self) -> String {
        self.items()
            .iter()
            .map(|item| item["id"].as_str().unwrap().rsplit('/').next().unwrap())
            .collect::<Vec<_>>()
            .join(" ")
    }

    /// Empty if absent.
    pub fn header(&self, name: &str) -> &str {
        self.headers
            .get(name)
            .map_or("", |value| value.to_str().unwrap())
    }
}
