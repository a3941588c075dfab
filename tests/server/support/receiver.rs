use std::sync::{Arc, Mutex};

use super::wire::Head;
use super::{Backend, Value, eventually};

/// Flags that let notifications reach a [`Receiver`], without the usual waits.
pub const LOCAL_NOTIFICATIONS: &str =
    "--webhook-allow 127.0.0.0/8 --webhook-allow-http --webhook-first-retry 100ms";

/// Passes handshakes, and records every other request.
pub struct Receiver {
    pub url: String,
    state: Arc<Mutex<State>>,
}

struct State {
    /// Zero leaves the request unanswered.
    status: u16,
    requests: Vec<(Head, Value, u16)>,
}

impl Receiver {
    pub fn start() -> Self {
        let state = Arc::new(Mutex::new(State {
            status: 200,
            requests: Vec::new(),
        }));
        let shared = state.clone();
        let backend = Backend::scripted(move |mut wire| {
            while let Some((body, head)) =
                wire.head().and_then(|head| Some((wire.body(&head)?, head)))
            {
                let (status, text) = match head.line.split_once("validationToken=") {
                    Some((_, rest)) => (200, rest.split(' ').next().unwrap().to_owned()),
                    None => {
                        let mut state = shared.lock().unwrap();
                        let status = state.status;
                        state
                            .requests
                            .push((head, serde_json::from_str(&body).unwrap(), status));
                        (status, String::new())
                    }
                };
                if status != 0 {
                    wire.send(&format!(
                        "HTTP/1.1 {status} \r\nContent-Length: {}\r\n\r\n{text}",
                        text.len()
                    ));
                }
            }
        });
        Self {
            url: format!("{}/hook", backend.url),
            state,
        }
    }

    pub fn answer(&self, status: u16) {
        self.state.lock().unwrap().status = status;
    }

    /// Each request's head and body, and the status it got.
    pub fn requests(&self) -> Vec<(Head, Value, u16)> {
        self.state.lock().unwrap().requests.clone()
    }

    /// The entries of all the requests that got 200.
    pub fn entries(&self) -> Vec<Value> {
        let accepted = self
            .requests()
            .into_iter()
            .filter(|(.., status)| *status == 200);
        accepted
            .flat_map(|(_, body, _)| {
                body.get("value")
                    .unwrap_or(&body)
                    .as_array()
                    .unwrap()
                    .clone()
            })
            .collect()
    }

    #[track_caller]
    pub fn await_entries(&self, count: usize) -> Vec<Value> {
        eventually(&format!("{count} entries have arrived"), || {
            self.entries().len() >= count
        });
        self.entries()
    }
}
