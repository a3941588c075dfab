use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use tempfile::TempDir;

use super::Backend;

/// A PostgreSQL, a Redis and the like, of one test's own, which it may stop and start.
pub struct Services(pub TempDir);

impl Services {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    /// Returns its URL.
    pub fn start(&self, name: &str) -> String {
        self.start_with(name, "")
    }

    /// `arguments` are those of `scripts/service`, split at spaces.
    pub fn start_with(&self, name: &str, arguments: &str) -> String {
        self.run("start", name, arguments).unwrap()
    }

    pub fn stop(&self, name: &str) {
        self.run("stop", name, "").unwrap();
    }

    fn run(&self, action: &str, name: &str, arguments: &str) -> Result<String, String> {
        let output = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/service"))
            .args([action, name])
            .arg(self.0.path())
            .args(arguments.split_whitespace())
            .output()
            .unwrap();
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).trim().to_owned();
        if output.status.success() {
            Ok(text(&output.stdout))
        } else {
            Err(text(&output.stderr))
        }
    }
}

impl Drop for Services {
    fn drop(&mut self) {
        for name in ["pgbouncer", "postgres", "sentinel", "redis"] {
            drop(self.run("stop", name, ""));
        }
    }
}

pub fn port_of(url: &str) -> String {
    url::Url::parse(url).unwrap().port().unwrap().to_string()
}

/// Carries connections to a loopback server, until told to cut or stall them.
pub struct Relay {
    /// The server's URL, through the relay.
    pub url: String,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    fault: Option<Fault>,
    /// Both sockets of each connection, and whether it is stalled.
    links: Vec<([TcpStream; 2], Arc<AtomicBool>)>,
}

#[derive(Clone, Copy, PartialEq)]
enum Fault {
    Cut,
    Stall,
}

impl Relay {
    pub fn to(url: &str) -> Self {
        let target = format!(
            "127.0.0.1:{}",
            url::Url::parse(url).unwrap().port().unwrap()
        );
        let state = Arc::<Mutex<State>>::default();
        let (shared, address) = (state.clone(), target.clone());
        let backend = Backend::on(Backend::listener(), move |client| {
            let Ok(server) = TcpStream::connect(&address) else {
                return;
            };
            drop((client.set_read_timeout(None), server.set_nodelay(true)));
            let both = || [client.try_clone().unwrap(), server.try_clone().unwrap()];
            let mut state = shared.lock().unwrap();
            if state.fault != Some(Fault::Cut) {
                let is_stalled = Arc::new(AtomicBool::new(state.fault.is_some()));
                state.links.push((both(), is_stalled.clone()));
                let ([from, to], also_stalled) = (both(), is_stalled.clone());
                std::thread::spawn(move || pump(from, to, &is_stalled));
                std::thread::spawn(move || pump(server, client, &also_stalled));
            }
        });
        Self {
            url: url.replace(&target, &backend.url["http://".len()..]),
            state,
        }
    }

    pub fn cut(&self) {
        let mut state = self.state.lock().unwrap();
        state.fault = Some(Fault::Cut);
        state
            .links
            .drain(..)
            .flat_map(|(sockets, _)| sockets)
            .for_each(|socket| drop(socket.shutdown(Shutdown::Both)));
    }

    /// The connections stay open and carry nothing, for good.
    pub fn stall(&self) {
        let mut state = self.state.lock().unwrap();
        state.fault = Some(Fault::Stall);
        state
            .links
            .iter()
            .for_each(|(_, is_stalled)| is_stalled.store(true, Ordering::Relaxed));
    }

    /// Lets new connections through.
    pub fn mend(&self) {
        self.state.lock().unwrap().fault = None;
    }
}

fn pump(mut from: TcpStream, mut to: TcpStream, is_stalled: &AtomicBool) {
    let mut buffer = [0; 16 * 1024];
    while let Ok(read @ 1..) = from.read(&mut buffer) {
        if !is_stalled.load(Ordering::Relaxed) && to.write_all(&buffer[..read]).is_err() {
            break;
        }
    }
    if !is_stalled.load(Ordering::Relaxed) {
        drop(to.shutdown(Shutdown::Both));
    }
}
