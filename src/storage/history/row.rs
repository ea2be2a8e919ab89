//! What the history holds.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use serde::Serialize;

use crate::engine::TraceSort;

/// The words for the sorts of signal.
const SORTS: [(TraceSort, &str); 7] = [
    (TraceSort::Input, "input"),
    (TraceSort::Flag, "flag"),
    (TraceSort::Step, "step"),
    (TraceSort::State, "state"),
    (TraceSort::Alarm, "alarm"),
    (TraceSort::Output, "output"),
    (TraceSort::Value, "value"),
];

pub fn sort_name(sort: TraceSort) -> &'static str {
    SORTS.iter().find(|(own, _)| *own == sort).map_or("", |(_, name)| name)
}

pub fn sort_of(name: &str) -> Option<TraceSort> {
    SORTS.iter().find(|(_, own)| *own == name).map(|(sort, _)| *sort)
}

/// A row of `event`. When it is read, it may also be a sample, which has a name and a value.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct EventRow {
    pub at_ms: i64,
    pub drum: Option<String>,
    pub kind: String,
    pub step: Option<u16>,
    pub step_name: Option<String>,
    pub dwell_ms: Option<i64>,
    pub cause: Option<String>,
    pub recipe: Option<String>,
    pub cycle: Option<u32>,
    pub name: Option<String>,
    pub value: Option<f64>,
    pub who: Option<String>,
    pub role: Option<String>,
    pub text: String,
}

impl EventRow {
    /// Something that is about no drum.
    pub fn general(at_ms: i64, kind: &str, text: String) -> Self {
        Self { at_ms, kind: kind.into(), text, ..Self::default() }
    }
}

/// A row of `signal`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Series {
    pub drum: String,
    pub name: String,
    pub sort: TraceSort,
    /// Its place among its drum's, in a diagram.
    pub place: u32,
    pub unit: String,
    pub decimals: u8,
    /// For the step, a JSON list of the steps' names.
    pub step_names: Option<String>,
}

impl Hash for Series {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        (&self.drum, &self.name).hash(hasher);
    }
}

/// One thing to write.
#[derive(Clone, Debug)]
pub enum PendingRow {
    Event(Box<EventRow>),
    /// A signal took a value at this time, or lost its value.
    Sample(i64, Arc<Series>, Option<f64>),
    /// From this time on, there are only the signals that follow.
    Roster(i64),
    Signal(i64, Arc<Series>),
    /// Recording begins at this time, so there is a gap since the file's last row.
    Resume(i64),
}

impl PendingRow {
    pub fn at_ms(&self) -> i64 {
        match self {
            Self::Event(entry) => entry.at_ms,
            Self::Sample(at_ms, ..)
            | Self::Roster(at_ms)
            | Self::Signal(at_ms, _)
            | Self::Resume(at_ms) => *at_ms,
        }
    }

    /// The row for a stretch that is not wholly recorded.
    pub fn gap(since_ms: i64, until_ms: i64, why: &str) -> Self {
        let length = until_ms.saturating_sub(since_ms).max(0);
        let text = format!("no record of the last {}: {why}", super::clock::span(length));
        Self::Event(Box::new(EventRow {
            dwell_ms: Some(length),
            ..EventRow::general(until_ms, "gap", text)
        }))
    }
}

impl From<EventRow> for PendingRow {
    fn from(entry: EventRow) -> Self {
        Self::Event(Box::new(entry))
    }
}
