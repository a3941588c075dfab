//! keygate issues API subscription keys and enforces them. It is a program, not a library:
//! [`run`] is the only public item.

mod cli;
mod clock;
mod config;
mod domain;
mod gateway;
mod input;
mod management;
mod net;
mod notify;
mod odata;
mod openapi;
mod policy;
mod portal;
mod server;
mod service;
mod store;

pub use cli::run;

/// The same cases on every run, so that a property test fails for everyone or for nobody.
/// `PROPTEST_CASES` raises their number.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
