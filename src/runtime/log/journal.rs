//! Entries with fields, in the journal's native protocol.
//!
//! tracing-journald is not used, because it sends from the thread that logs, and that can block.

use std::fmt::{self, Write};
use std::io;
use std::os::unix::net::UnixDatagram;

use tracing::field::Field;
use tracing::{Event, Level};
use tracing_subscriber::Registry;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};

use crate::config::syntax::printable;

const SOCKET: &str = "/run/systemd/journal/socket";

/// Whether systemd has connected stderr to the journal.
pub fn has_stderr() -> bool {
    let stream = std::env::var("JOURNAL_STREAM").unwrap_or_default();
    rustix::fs::fstat(io::stderr())
        .is_ok_and(|stat| stream == format!("{}:{}", stat.st_dev, stat.st_ino))
}

pub fn send(socket: &mut Option<UnixDatagram>, entry: &[u8]) -> io::Result<()> {
    let socket = match socket {
        Some(socket) => socket,
        None => socket.insert(UnixDatagram::unbound()?),
    };
    socket.send_to(entry, SOCKET).map(drop)
}

/// Formats an event as `FIELD=value` lines. The message repeats the fields, for `journalctl`.
pub struct JournalFormat;

#[derive(Default)]
struct JournalFields {
    message: String,
    summary: String,
    lines: String,
}

impl tracing::field::Visit for JournalFields {
    fn record_str(&mut self, field: &Field, value: &str) {
        self.record_debug(field, &format_args!("{value}"));
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        // With no line break left in it, a value cannot forge a field.
        let name = field.name();
        let value = printable(&format!("{value:?}"));
        if name == "message" {
            self.message = value;
        } else {
            let _ = write!(self.summary, " {name}={value}");
            let _ = writeln!(self.lines, "{}={value}", name.to_ascii_uppercase());
        }
    }
}

impl<N: for<'a> FormatFields<'a> + 'static> FormatEvent<Registry, N> for JournalFormat {
    fn format_event(
        &self,
        _: &FmtContext<'_, Registry, N>,
        mut writer: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        let priority = match *event.metadata().level() {
            Level::ERROR => 3,
            Level::WARN => 4,
            Level::INFO => 6,
            _ => 7,
        };
        let mut fields = JournalFields::default();
        event.record(&mut fields);
        let JournalFields { message, summary, lines } = fields;
        write!(
            writer,
            "MESSAGE={message}{summary}\nPRIORITY={priority}\nSYSLOG_IDENTIFIER=drumd\n{lines}"
        )
    }
}
