//! The drums themselves.
//!
//! The engine is pure. Time and commands come in as arguments; events and the next deadline go
//! out. It has no clock, socket, file or log, and only the first scan allocates. An instant is the
//! [`Duration`] since some fixed moment, on a clock that never goes back.
//!
//! | Room | Holds |
//! |---|---|
//! | `memory` | Where values live |
//! | `program` | What the file says, and what follows from it. It never changes |
//! | `logic` | Conditions, rungs, flags, counters and timers at work, and what is left to solve |
//! | `drum` | One drum's state and rules |
//! | `retained` | What outlives a restart or a reload |

mod command;
mod devices;
mod drum;
mod logic;
mod memory;
mod observe;
pub mod program;
mod rehearsal;
pub mod retained;
mod scan;
mod write;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

pub use self::command::{
    Button, Cause, Change, Coil, Command, ErrorKind, Event, LinkNews, Order, Refusal, StepVisit,
};
use self::devices::{LinkState, Links};
use self::drum::Drum;
pub use self::drum::earliest;
pub use self::drum::forecast::Forecast;
#[cfg(test)]
pub use self::drum::inhibit::{IGNORED_INHIBIT, Inhibit};
pub use self::drum::reasons::{BlockedReason, Reasons};
use self::drum::settings::LastGood;
pub use self::drum::settings::Settings;
pub use self::drum::status::{Fault, Link, Mode, Status};
use self::logic::causes::Causes;
pub use self::logic::reader::Segment;
use self::logic::timers::Timers;
use self::logic::work_queue::{Schedule, WorkQueue};
use self::memory::image::Image;
pub use self::memory::plc;
use self::memory::store::Watch;
pub use self::memory::store::{Bit, Store, Word};
use self::program::attributes::Attributes;
pub use self::program::bank::{Bank, Pattern};
pub use self::program::chart::{
    Chart, Controls, Kind, MAX_COUNTS, MAX_TIME_MS, MaskStyle, OnComplete, OnRestart, OutputRule,
    Shape, UnstoppedOutput,
};
pub use self::program::condition::{
    Condition, Delay, DrumState, Expression, Signal, StepRange, Timer,
};
pub use self::program::dependency_graph::{DependencyGraph, Stopped};
pub use self::program::formula::{
    Comparison, Formula, Operator, Purpose, Quantity, Relation, Source,
};
use self::program::influence::Influence;
pub use self::program::rung::{Counter, Flag, Rung};
use self::program::solve_order::{Node, SolveOrder};
pub use self::program::step::{Assignment, Entry, Goto, Loop, Onward, Step, StepOptions};
pub use self::program::trace::{Trace, TraceSort};
pub use self::program::value::{
    MAX_VALUES, Measure, Ramp, Real, Recipe, Recipes, SetpointRule, Value,
};
pub use self::program::{
    CounterWord, DeviceId, DrumId, MAX_STEPS, Memory, Program, StepNumber, TimerId, UnitId, Wiring,
    figures,
};
pub use self::retained::Note;
pub use self::retained::reload::Conflict;
pub use self::retained::snapshot::Snapshot;

/// Counters that go up whenever something worth saving changes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Revision {
    /// A client changed something whose reply waits for the disk.
    pub settings: u64,
    /// A drum moved, or anything else that is kept changed. Passing time does not count.
    pub position: u64,
    /// What `position` was when a reply last had to wait for it.
    awaited_position: u64,
}

impl Revision {
    /// Has the position saved as urgently as a setting, unless it has not changed since it last was.
    fn save_position(&mut self) {
        let before = std::mem::replace(&mut self.awaited_position, self.position);
        self.settings += u64::from(before != self.position);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    BeforeFirstScan,
    /// It has taken over from another engine, and has yet to scan.
    Reloaded,
    Scanning,
    Halted,
}

/// A program and its state.
#[derive(Clone, Debug)]
pub struct Engine {
    program: Arc<Program>,
    order: Arc<SolveOrder>,
    attributes: Arc<Attributes>,
    influence: Arc<Influence>,
    image: Image,
    queue: WorkQueue,
    drums: Vec<Drum>,
    /// For each drum.
    last_good: Vec<LastGood>,
    /// For each drum, whether an output is waiting only for the logic before its interlock.
    owes_admission: Vec<bool>,
    timers: Timers,
    causes: Causes,
    /// The `rises` flags that have turned on since a scan last began.
    pulses: Vec<Bit>,
    links: Links,
    /// What devices have read while they were offline.
    early_readings: BTreeMap<Source, Real>,
    /// Room for spreading quality, so that no scan allocates.
    bits_to_visit: Vec<Bit>,
    phase: Phase,
    /// The units of drums that reloads have removed, until other drums take them.
    vacated_units: Vec<UnitId>,
    /// The instant that reads describe. No deadline lies between the last scan and it.
    now: Duration,
    last_scan: Duration,
    deadline: Option<Duration>,
    /// Each drum's own deadline.
    schedule: Schedule,
    revision: Revision,
    /// The bits of its traces, if anyone follows them.
    watch: Option<Watch>,
    /// Every change since it was last taken, if a long script asks for that.
    change_log: Option<Vec<(Word, u16)>>,
    /// It solves every node in every instant, for comparing with one that does not.
    #[cfg(test)]
    pub solves_everything: bool,
}

impl Engine {
    /// An engine with every drum at its preset and every value as the file gives it.
    pub fn new(program: Arc<Program>) -> Self {
        let order = SolveOrder::of(&program);
        let attributes = Arc::new(Attributes::of(&program, &order));
        let influence = Arc::new(Influence::of(&program, &order));
        Self::assemble(program, Arc::new(order), attributes, influence)
    }

    /// The same, where all that follows from the program has been worked out.
    fn assemble(
        program: Arc<Program>,
        order: Arc<SolveOrder>,
        attributes: Arc<Attributes>,
        influence: Arc<Influence>,
    ) -> Self {
        let markable = order.nodes().len() + Pattern::WORDS * program.charts.len();
        let drum =
            |chart: &Chart| Drum::new(Settings::new(chart, &program.initial).preset(), chart);
        Self {
            attributes,
            influence,
            image: Image::new(program.initial.clone(), markable),
            early_readings: BTreeMap::new(),
            bits_to_visit: Vec::with_capacity(markable),
            queue: WorkQueue::new(&order),
            drums: program.charts.iter().map(drum).collect(),
            last_good: vec![LastGood::default(); program.charts.len()],
            owes_admission: vec![false; program.charts.len()],
            timers: Timers::new(&program),
            causes: Causes::new(
                program.places,
                if program.timers.is_empty() { 0 } else { 4 * markable },
            ),
            pulses: Vec::with_capacity(
                order.nodes().iter().filter(|it| matches!(it, Node::Pulse(..))).count(),
            ),
            links: Links::new(vec![LinkState::NEW; program.devices.len()]),
            phase: Phase::BeforeFirstScan,
            vacated_units: Vec::new(),
            now: Duration::ZERO,
            last_scan: Duration::ZERO,
            deadline: None,
            schedule: Schedule::new(program.charts.len()),
            revision: Revision::default(),
            watch: None,
            change_log: None,
            #[cfg(test)]
            solves_everything: false,
            order,
            program,
        }
    }
}
