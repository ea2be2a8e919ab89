//! The service's log. Logging never waits: lines go to a bounded queue, and a thread of their own
//! writes them to stderr or the journal.

mod journal;
mod limit;
mod queue;

use std::cell::Cell;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use jiff::Timestamp;
use tracing::warn;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::time::FormatTime;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::{Layer, Registry, fmt, reload};

pub use self::limit::EXEMPT;
use self::limit::Limiter;
use self::queue::{Queue, Sink};
use crate::config::{LogFormat, LogSettings};

type Output = Box<dyn Layer<Registry> + Send + Sync>;

/// The handle of this process's log.
pub struct Log {
    queue: Arc<Queue>,
    limiter: Limiter,
    output: reload::Handle<Output, Registry>,
}

impl Log {
    /// Starts logging. Call it once.
    pub fn start(settings: LogSettings) -> io::Result<Self> {
        let queue = Queue::start()?;
        let limiter = Limiter::default();
        let (layer, handle) = reload::Layer::new(output(settings, &queue));
        let subscriber = Registry::default().with(layer).with(limiter.clone());
        tracing::subscriber::set_global_default(subscriber).map_err(io::Error::other)?;
        Ok(Self { queue, limiter, output: handle })
    }

    /// Changes the level and format.
    pub fn apply(&self, settings: LogSettings) {
        // It fails only once the subscriber is gone, and a global one never goes.
        let _ = self.output.reload(output(settings, &self.queue));
    }

    /// Says what has been left out. Call it about once a second.
    pub fn report_omissions(&self) {
        for (count, about) in self.limiter.sweep(Instant::now()) {
            warn!(target: EXEMPT, count, like = about, "repeated log lines were suppressed");
        }
        if let Some(count) = self.queue.take_dropped() {
            warn!(target: EXEMPT, count, "log lines were dropped, as nothing was reading them");
        }
    }

    /// Gives what is queued a moment to be written.
    pub fn flush(&self) {
        self.queue.drain(Duration::from_millis(150));
    }
}

fn output(settings: LogSettings, queue: &Arc<Queue>) -> Output {
    let from_environment =
        std::env::var("RUST_LOG").ok().filter(|it| !it.is_empty()).and_then(|it| it.parse().ok());
    let filter: Targets =
        from_environment.unwrap_or_else(|| Targets::new().with_default(settings.level));
    let layer = fmt::layer().with_timer(EventTime).with_target(false).log_internal_errors(false);
    let layer: Output = match settings.format {
        LogFormat::Json => {
            layer.json().flatten_event(true).with_writer(queue.writer(Sink::Stderr)).boxed()
        }
        LogFormat::Text if journal::has_stderr() => layer
            .event_format(journal::JournalFormat)
            .with_writer(queue.writer(Sink::Journal))
            .boxed(),
        LogFormat::Text => layer.with_writer(queue.writer(Sink::Stderr)).boxed(),
    };
    layer.and_then(filter).boxed()
}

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
    fn format_time(&self, writer: &mut Writer<'_>) -> std::fmt::Result {
        let at = Timestamp::try_from(AS_OF.get().unwrap_or_else(SystemTime::now));
        write!(writer, "{:.6}", at.unwrap_or_default())
    }
}
