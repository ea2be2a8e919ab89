//! The time on a line, which is that of its event even where it is logged later.

use std::cell::Cell;
use std::fmt;
use std::time::SystemTime;

use jiff::Timestamp;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::time::FormatTime;

thread_local! {
    static AS_OF: Cell<Option<SystemTime>> = const { Cell::new(None) };
}

/// Gives the time `at` to the lines that `log` logs.
pub fn as_of(at: SystemTime, log: impl FnOnce()) {
    AS_OF.set(Some(at));
    log();
    AS_OF.set(None);
}

pub struct EventTime;

impl FormatTime for EventTime {
    fn format_time(&self, writer: &mut Writer<'_>) -> fmt::Result {
        let at = Timestamp::try_from(AS_OF.get().unwrap_or_else(SystemTime::now));
        write!(writer, "{:.6}", at.unwrap_or_default())
    }
}
