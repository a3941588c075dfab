//! The log on standard error.

use std::io::{IsTerminal, stderr};

use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{fmt, registry};

use crate::config::{LogFormat, Logs};

pub fn start(settings: &Logs) {
    // Only our own events are logged, since libraries log request lines and those can hold keys.
    let own = Targets::new().with_target(env!("CARGO_CRATE_NAME"), settings.log_level);
    let lines = fmt::layer()
        .with_writer(stderr)
        .with_target(false)
        .log_internal_errors(false);
    let lines = match settings.log_format {
        LogFormat::Text => lines.with_ansi(stderr().is_terminal()).boxed(),
        LogFormat::Json => lines.json().flatten_event(true).boxed(),
    };
    registry().with(lines.with_filter(own)).init();
}
