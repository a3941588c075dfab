use std::collections::BTreeMap;
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use super::wire::Head;
use super::{Wire, json};

/// A scripted server on loopback. Its threads end with the test process.
pub struct Backend {
    pub url: String,
    connections: Arc<AtomicUsize>,
}

impl Backend {
    pub fn on(listener: TcpListener, script: impl Fn(TcpStream) + Send + Sync + 'static) -> Self {
        let backend = Self {
            url: format!("http://{}", listener.local_addr().unwrap()),
            connections: Arc::default(),
        };
        let (script, connections) = (Arc::new(script), backend.connections.clone());
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                connections.fetch_add(1, Ordering::Relaxed);
                drop(
                    stream
                        .set_nodelay(true)
                        .and_then(|()| stream.set_read_timeout(Some(Duration::from_secs(30)))),
                );
                let script = script.clone();
                std::thread::spawn(move || script(stream));
            }
        });
        backend
    }

    pub fn listener() -> TcpListener {
        TcpListener::bind("127.0.0.1:0").unwrap()
    }

    /// Runs `script` on each connection.
    pub fn scripted(script: impl Fn(Wire) + Send + Sync + 'static) -> Self {
        Self::on(Self::listener(), move |stream| script(Wire::over(stream)))
    }

    /// Hands each connection to the test, which then plays both sides.
    pub fn manual() -> (Self, impl Fn() -> Wire) {
        let (sender, accepted) = mpsc::channel();
        (
            Self::scripted(move |wire| drop(sender.send(wire))),
            move || accepted.recv_timeout(Duration::from_secs(30)).unwrap(),
        )
    }

    /// Answers each request with the status line's end, the headers and the body that `reply` gives for it.
    pub fn replying(
        reply: impl Fn(&Head, &str) -> (String, Vec<u8>) + Send + Sync + 'static,
    ) -> Self {
        Self::scripted(move |mut wire| {
            while let Some(head) = wire.head() {
                let (start, body) = reply(&head, &wire.body(&head).unwrap_or_default());
                wire.send(&format!(
                    "HTTP/1.1 {start}\r\nContent-Length: {}\r\n\r\n",
                    body.len()
                ));
                wire.send_bytes(&body);
            }
        })
    }

    /// Answers each request with its number, under this status and these headers.
    pub fn counting(start: &'static str) -> Self {
        let count = AtomicUsize::new(0);
        Self::replying(move |_, _| {
            (
                start.into(),
                (count.fetch_add(1, Ordering::Relaxed) + 1)
                    .to_string()
                    .into(),
            )
        })
    }

    pub fn echo() -> Self {
        Self::scripted(Self::answer_with_echoes)
    }

    /// Answers each request with its `line`, `headers` and `body` as JSON, and with the status in `X-Status`.
    pub fn answer_with_echoes(mut wire: Wire) {
        while let Some((body, head)) = wire.head().and_then(|head| Some((wire.body(&head)?, head)))
        {
            let headers: BTreeMap<_, _> = head
                .headers
                .iter()
                .map(|(name, _)| (name, head.header(name)))
                .collect();
            let echo = json!({"line": head.line.strip_suffix(" HTTP/1.1"), "headers": headers, "body": body})
                .to_string();
            let status = head.header("x-status").parse().unwrap_or(200);
            let content = if head.line.starts_with("HEAD") {
                ""
            } else {
                &echo
            };
            wire.send_bytes(
                format!(
                    "HTTP/1.1 {status} \r\nContent-Length: {}\r\nX-Backend: echo\r\n\r\n{content}",
                    echo.len()
                )
                .as_bytes(),
            );
        }
    }

    pub fn connections(&self) -> usize {
        self.connections.load(Ordering::Relaxed)
    }
}
