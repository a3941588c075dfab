//! The one source of the time of day.

use std::time::{SystemTime, UNIX_EPOCH};

use crate::domain::Timestamp;

pub fn now() -> Timestamp {
    let now = Timestamp::default()
        + SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default();
    #[cfg(debug_assertions)]
    let now = now + test_offset().unwrap_or_default();
    now
}

/// Tests move a debug build's clock ahead by writing seconds to the file that
/// `KEYGATE_TEST_CLOCK` names. A release build has no such code.
#[cfg(debug_assertions)]
fn test_offset() -> Option<std::time::Duration> {
    static FILE: std::sync::LazyLock<Option<std::ffi::OsString>> =
        std::sync::LazyLock::new(|| std::env::var_os("KEYGATE_TEST_CLOCK"));
    let seconds = std::fs::read_to_string(FILE.as_ref()?).ok()?.parse().ok()?;
    Some(std::time::Duration::from_secs(seconds))
}
