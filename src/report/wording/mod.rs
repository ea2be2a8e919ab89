//! Events, states and values in words, as the log, the page and the command line give them.

mod advice;
mod events;
mod why;

use std::time::Duration;

pub use self::advice::{advice, blocked_reason};
pub use self::events::Described;
pub use self::why::why;
use crate::engine::{Pattern, Value, figures};

/// Why a write did nothing.
pub const DRIVEN: &str = "a device, a rung or a drum drives it";

/// "on" or "off".
pub fn on_off(on: bool) -> &'static str {
    if on { "on" } else { "off" }
}

/// "1 rung", "2 rungs".
pub fn count(count: usize, thing: &str) -> String {
    format!("{count} {thing}{}", if count == 1 { "" } else { "s" })
}

/// Milliseconds as a duration: "1m30s".
pub fn millis(millis: u32) -> String {
    figures::duration(Duration::from_millis(millis.into())).to_string()
}

/// A mask, as far as the words of `width` outputs go: "0x00FF".
pub fn mask(mask: Pattern, width: usize) -> String {
    let words = (0..Pattern::words_for(width)).rev().map(|word| format!("{:04X}", mask.word(word)));
    format!("0x{}", words.collect::<String>())
}

/// A value for people, with its decimals and its unit.
pub fn value(value: Option<&Value>, number: Option<f64>) -> String {
    value.map_or("unknown".into(), |value| figures::number(value, number).to_string())
}

/// A value for programs: a bare number with all its digits, or nothing.
pub fn figure(value: Option<&Value>, number: Option<f64>) -> String {
    value.zip(number).map(|(value, number)| value.exported(number).to_string()).unwrap_or_default()
}
