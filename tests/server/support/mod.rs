mod backend;
mod client;
mod database;
mod receiver;
mod server;
mod services;
mod wire;

pub use backend::Backend;
pub use client::{Client, Reply};
pub use database::{TestDatabase, run_postgres_sql};
pub use receiver::{LOCAL_NOTIFICATIONS, Receiver};
pub use serde_json::{Value, json};
pub use server::{Builder, Server, keygate};
pub use services::{Relay, Services, port_of};
pub use wire::Wire;

use std::time::{Duration, Instant};

pub const KEY_HEADER: &str = "Ocp-Apim-Subscription-Key";
/// The primary and secondary keys of the subscription `s` that `Server::seed` makes.
pub const KEY: &str = "key-of-s";
pub const KEY_2: &str = "other-key-of-s";

pub const HOUR: u64 = 3600;
pub const DAY: u64 = 24 * HOUR;

/// Waits for something that happens in the background. The bound is for a loaded machine, not a target.
#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(
            started.elapsed() < Duration::from_secs(30),
            "still waiting until {what}"
        );
        std::thread::sleep(Duration::from_millis(25));
    }
}

/// Runs `count` copies of `work`, released together.
pub fn in_parallel<T: Send>(count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let (start, work) = (&std::sync::Barrier::new(count), &work);
    std::thread::scope(|scope| {
        let threads: Vec<_> = (0..count)
            .map(|index| scope.spawn(move || (start.wait(), work(index)).1))
            .collect();
        threads
            .into_iter()
            .map(|thread| thread.join().unwrap())
            .collect()
    })
}

/// Runs a program to its successful end, and returns what it printed.
#[track_caller]
pub fn output_of(command: &mut std::process::Command) -> String {
    let output = command.output().unwrap();
    assert!(
        output.status.success(),
        "{command:?}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap()
}

/// An import of active subscriptions `bulk-0`, `bulk-1` and so on, of the user `u`. Each id is also its key.
pub fn bulk_import(count: usize) -> String {
    let item = |number| {
        let id = format!("bulk-{number}");
        json!({"id": id, "primaryKey": id, "userId": "u", "productId": "p", "state": "active"})
    };
    json!({"subscriptions": (0..count).map(item).collect::<Vec<_>>()}).to_string()
}

pub fn count(statuses: &[u16], wanted: u16) -> usize {
    statuses.iter().filter(|status| **status == wanted).count()
}

pub fn escape(text: &str) -> String {
    form_urlencoded::byte_serialize(text.as_bytes()).collect()
}

pub fn inbound(statements: &str) -> String {
    format!("<policies><inbound><base />{statements}</inbound></policies>")
}

pub fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{text}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect()
}

/// A policy with statements in each of these sections.
pub fn sections(contents: &[(&str, &str)]) -> String {
    let section = |(name, statements): &(&str, &str)| format!("<{name}>{statements}</{name}>");
    format!(
        "<policies>{}</policies>",
        contents.iter().map(section).collect::<String>()
    )
}

/// A statement that answers with what this code gives.
pub fn answer(code: &str) -> String {
    format!("<return-response><set-body>{code}</set-body></return-response>")
}
