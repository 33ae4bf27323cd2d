//! The time of day.

use std::time::{Duration, SystemTime};

/// The end of the year 9999.
const LAST_SECOND: u64 = 253_402_300_799;

/// Unix seconds.
pub(crate) fn now() -> u64 {
    SystemTime::UNIX_EPOCH
        .elapsed()
        .map_or(0, |since| since.as_secs())
}

/// Unix seconds, as `2019-12-01 20:06:14`.
pub(crate) fn utc(seconds: u64) -> String {
    let time = SystemTime::UNIX_EPOCH + Duration::from_secs(seconds.min(LAST_SECOND));
    let text = humantime::format_rfc3339_seconds(time).to_string();
    text.trim_end_matches('Z').replace('T', " ")
}
