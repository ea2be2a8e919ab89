//! Telling people what happened: in the log, the history and the page's list of recent events.
//!
//! Whoever holds the engine only notes each event. Another thread puts it into words after the
//! next tick, so that neither a reply nor an output waits for that.

use std::collections::{HashSet, VecDeque};
use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::SystemTime;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tracing::{debug, info, trace, warn};

use super::history::HistoryQueue;
use super::stats::Stats;
use crate::engine::{Button, Change, Chart, Command, DrumId, Engine, Event, Order, Program};
use crate::report::wording::Described;

/// How many events the page can show, beside those of faults that still stand.
const KEPT: usize = 100;
/// The most events that wait to be told. Any more are only counted.
const MOST_UNTOLD: usize = 8192;

#[derive(Debug, Default)]
struct Untold {
    records: Vec<Record>,
    dropped: u64,
    dropped_since: Option<SystemTime>,
}

/// What has happened lately.
#[derive(Debug)]
pub struct Events {
    history: Arc<HistoryQueue>,
    untold: Mutex<Untold>,
    due: Notify,
    /// Oldest first.
    recent: Mutex<VecDeque<Record>>,
    /// When the service started, on the local clock.
    started: String,
    /// The drums that came back parked, though nobody had stopped them, and that nobody has worked since.
    parked_by_restart: Mutex<HashSet<String>>,
}

impl Events {
    /// `engine` has taken up its saved state, and has yet to scan.
    pub(super) fn new(history: Arc<HistoryQueue>, engine: &Engine) -> Self {
        let is_by_restart = |id: DrumId| {
            let status = engine.status(id);
            status.parked && status.fault.is_none() && !engine.was_stopped(id)
        };
        let parked = engine.program().drums().filter(|(id, _)| is_by_restart(*id));
        let parked: HashSet<String> = parked.map(|(_, chart)| chart.key.clone()).collect();
        let now =
            || Timestamp::now().to_zoned_datetime(TimeZone::system()).strftime("%F %R").to_string();
        Self {
            history,
            untold: Mutex::default(),
            due: Notify::new(),
            recent: Mutex::default(),
            started: if parked.is_empty() { String::new() } else { now() },
            parked_by_restart: Mutex::new(parked),
        }
    }

    /// When the service restarted, if that is why a drum is parked.
    pub fn restart_that_parked(&self, chart: &Chart) -> Option<&str> {
        self.parked_by_restart.lock().contains(&chart.key).then_some(&self.started)
    }

    /// The most recent events, oldest first.
    pub fn recent(&self) -> Vec<Record> {
        self.publish();
        self.recent.lock().iter().cloned().collect()
    }

    /// Tells of events as they become due, until it is dropped.
    pub async fn keep_telling(&self) -> Infallible {
        loop {
            self.due.notified().await;
            self.publish();
            tokio::task::yield_now().await;
        }
    }

    /// Tells of every event so far.
    pub fn publish(&self) {
        let mut recent = self.recent.lock();
        let Untold { records, dropped, dropped_since } = std::mem::take(&mut *self.untold.lock());
        for record in records {
            crate::runtime::log::as_of(record.at, || log(&record));
            self.history.note_event(&record);
            if is_notable(record.event) {
                recent.push_back(record);
            }
        }
        trim(&mut recent);
        if let Some(since) = dropped_since {
            self.history.note_loss(since);
            warn!(count = dropped, "events came faster than they could be logged");
        }
    }

    pub(super) fn note(
        &self,
        engine: &Engine,
        author: Option<&Author>,
        events: &mut Vec<Event>,
        stats: &Stats,
        at: SystemTime,
    ) {
        let mut untold = self.untold.lock();
        for event in events.drain(..) {
            match event {
                Event::Drum(_, Change::Stalled(_)) => stats.stalls.increment(),
                Event::Drum(_, Change::Faulted(fault, _)) => {
                    stats.faults[fault as usize - 1].increment()
                }
                Event::Drum(id, Change::Unparked | Change::Cleared)
                | Event::Applied(Command::Drum(id, Order::Press(Button::Stop))) => {
                    self.parked_by_restart.lock().remove(&engine.program().chart(id).key);
                }
                _ => {}
            }
            // A client that floods the service with commands leaves room for what drums do.
            let room =
                if matches!(event, Event::Applied(_)) { MOST_UNTOLD / 2 } else { MOST_UNTOLD };
            if untold.records.len() < room {
                let first_out = match event {
                    Event::Drum(id, Change::Faulted(..)) => engine.first_out(id).to_owned(),
                    _ => String::new(),
                };
                let program = Arc::clone(engine.program());
                let author = author.filter(|_| matches!(event, Event::Applied(_))).cloned();
                untold.records.push(Record { at, author, program, event, first_out });
            } else {
                untold.dropped += 1;
                untold.dropped_since.get_or_insert(at);
            }
        }
    }

    pub(super) fn tick(&self) {
        if !self.untold.lock().records.is_empty() {
            self.due.notify_one();
        }
    }
}

/// Drops the oldest, but for each drum's latest fault if that has not been cleared.
fn trim(recent: &mut VecDeque<Record>) {
    if recent.len() <= KEPT {
        return;
    }
    let mut settled: HashSet<String> = HashSet::new();
    let mut kept = VecDeque::new();
    for (age, record) in recent.drain(..).rev().enumerate() {
        let is_standing = match record.event {
            Event::Drum(id, change @ (Change::Faulted(..) | Change::Cleared)) => {
                let is_latest = settled.insert(record.program.chart(id).key.clone());
                is_latest && change != Change::Cleared
            }
            _ => false,
        };
        if age < KEPT || is_standing {
            kept.push_front(record);
        }
    }
    *recent = kept;
}

/// Whether the page lists it. The rest may change on every cycle of a PLC, and would push out all else.
fn is_notable(event: Event) -> bool {
    !matches!(
        event,
        Event::Applied(
            Command::Drum(_, Order::Input(..) | Order::Reading(..) | Order::Heartbeat(_))
                | Command::Memory { .. }
                | Command::Sense(..)
                | Command::Measure(..)
        ) | Event::Drum(_, Change::Left(_))
    )
}

/// Lines are rate-limited by where they are logged, so the busy sorts have arms of their own.
fn log(record: &Record) {
    let Record { ref author, ref program, event, .. } = *record;
    let what = record.described();
    let drum = what.drum();
    let peer = author.as_ref().map(|it| tracing::field::display(it.address));
    let role = author.as_ref().and_then(|it| it.role.as_deref());
    match event {
        Event::Applied(Command::Drum(_, Order::Heartbeat(_))) => {
            trace!(drum, peer, role, "command: {what}")
        }
        Event::Applied(Command::Drum(_, Order::Reading(..))) => {
            debug!(drum, peer, role, "command: {what}")
        }
        Event::Applied(Command::Drum(_, Order::Input(..))) => {
            info!(drum, peer, role, "command: {what}")
        }
        Event::Applied(Command::Drum(..) | Command::Memory { .. }) => {
            info!(drum, peer, role, "command: {what}")
        }
        // A device's own task logs its state, as it knows the cause.
        Event::Applied(Command::Sense(..) | Command::Measure(..) | Command::Link(..)) => {
            debug!("{what}")
        }
        Event::Drum(id, Change::Stepped(step, cause)) => {
            let name =
                Some(program.chart(id).step(step).name.as_str()).filter(|name| !name.is_empty());
            info!(drum, step = step.get(), name, cause = cause.name(), "step change");
        }
        Event::Drum(_, Change::Faulted(fault, step)) => {
            warn!(drum, code = fault as u8, step = step.get(), "{what}")
        }
        // The line for the next step already says why this one ended.
        Event::Drum(_, Change::Left(_)) => {}
        Event::Drum(_, Change::Stalled(_)) => warn!(drum, "{what}"),
        Event::Drum(_, Change::Completed(_)) => info!(drum, "{what}"),
        Event::Drum(
            _,
            Change::Cleared
            | Change::Recipe(_)
            | Change::Parked
            | Change::Unparked
            | Change::TestEnded(_),
        ) => {
            info!(drum, "{what}")
        }
    }
}

/// The client that gave a command.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Author {
    pub address: SocketAddr,
    /// The role that let it, if that has a name.
    pub role: Option<Arc<str>>,
}

/// One recent event.
#[derive(Clone, Debug)]
pub struct Record {
    /// When it happened.
    pub at: SystemTime,
    /// Who gave it, if it is a client's command.
    pub author: Option<Author>,
    /// The program in force then.
    pub program: Arc<Program>,
    /// What happened.
    pub event: Event,
    /// What set it off, if it is a fault.
    pub first_out: String,
}

impl Record {
    /// What happened, in words.
    pub fn described(&self) -> Described<'_> {
        Described { program: &self.program, event: self.event, first_out: &self.first_out }
    }
}
