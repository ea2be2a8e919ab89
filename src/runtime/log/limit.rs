//! Rate limits for repeated lines.
//!
//! Lines count as the same if one statement logs them about the same drum, device, host and
//! exception. So one noisy client does not hide what another does.

use std::collections::HashMap;
use std::fmt::{self, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tracing::callsite::Identifier;
use tracing::field::{Field, Visit};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::Layer;
use tracing_subscriber::layer::Context;

/// The target of lines that are never limited.
pub const EXEMPT: &str = "drumd::log";

/// Beyond this many subjects, new ones share one allowance for each statement.
const MOST_SUBJECTS: usize = 2048;
/// The time from the first suppressed line to the line that counts them.
const SUMMARY: Duration = Duration::from_secs(10);

/// How many lines may come at once, and how long each takes to be earned back.
fn allowance(level: Level) -> Option<(u32, Duration)> {
    match level {
        Level::ERROR | Level::WARN => Some((10, Duration::from_secs(10))),
        Level::INFO => Some((200, Duration::from_millis(50))),
        _ => None,
    }
}

#[derive(Debug)]
struct Bucket {
    /// When the whole allowance will be back.
    full_at: Instant,
    /// How many lines are suppressed, since when, and the first of them.
    suppressed: Option<(u64, Instant, String)>,
}

#[derive(Clone, Debug, Default)]
pub struct Limiter(Arc<Mutex<HashMap<(Identifier, String), Bucket>>>);

impl Limiter {
    fn admit(&self, event: &Event<'_>, now: Instant) -> bool {
        let metadata = event.metadata();
        let Some((burst, gap)) =
            allowance(*metadata.level()).filter(|_| metadata.target() != EXEMPT)
        else {
            return true;
        };
        let mut key =
            (metadata.callsite(), Text::of(event, &["drum", "device", "peer", "exception"]));
        let mut buckets = self.0.lock();
        if buckets.len() >= MOST_SUBJECTS && !buckets.contains_key(&key) {
            key.1.clear();
        }
        let bucket = buckets.entry(key).or_insert(Bucket { full_at: now, suppressed: None });
        let full_at = bucket.full_at.max(now) + gap;
        if full_at <= now + gap * burst {
            bucket.full_at = full_at;
            return true;
        }
        bucket
            .suppressed
            .get_or_insert_with(|| {
                (0, now, Text::of(event, &["message", "drum", "device", "peer"]))
            })
            .0 += 1;
        false
    }

    /// The counts that are due to be reported, each with an example. Forgets quiet subjects.
    pub fn sweep(&self, now: Instant) -> Vec<(u64, String)> {
        let mut due = Vec::new();
        self.0.lock().retain(|_, bucket| {
            let summary = bucket.suppressed.take_if(|(_, since, _)| now >= *since + SUMMARY);
            due.extend(summary.map(|(count, _, example)| (count, example.trim_end().to_owned())));
            bucket.full_at > now || bucket.suppressed.is_some()
        });
        due
    }
}

impl<S: Subscriber> Layer<S> for Limiter {
    fn event_enabled(&self, event: &Event<'_>, _: Context<'_, S>) -> bool {
        self.admit(event, Instant::now())
    }
}

/// Some of an event's fields, as text.
struct Text {
    wanted: &'static [&'static str],
    text: String,
}

impl Text {
    fn of(event: &Event<'_>, wanted: &'static [&'static str]) -> String {
        let mut visitor = Self { wanted, text: String::new() };
        event.record(&mut visitor);
        visitor.text
    }
}

impl Visit for Text {
    fn record_str(&mut self, field: &Field, value: &str) {
        self.record_debug(field, &format_args!("{value}"));
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        if self.wanted.contains(&field.name()) {
            let _ = write!(self.text, "{value:?}");
            // A client that connects for every poll has a new port each time.
            if let Some(port) = self.text.rfind(':').filter(|_| field.name() == "peer") {
                self.text.truncate(port);
            }
            self.text.push(' ');
        }
    }
}
