//! The one way to change an engine, the ways it says no, and the events that it reports.

use std::time::Duration;

use super::drum::status::Fault;
use super::memory::store::{Bit, Word};
use super::program::chart::Chart;
use super::program::formula::Source;
use super::program::value::{Measure, Real, Value};
use super::program::{DeviceId, DrumId, StepNumber};

/// A command coil: a level, like an input leg of the PLC instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Coil {
    /// Runs the drum while on.
    Start,
    /// Advances it on turning on.
    Jog,
    /// Holds it at the preset step while on.
    Reset,
    /// Clears a fault on turning on.
    Acknowledge,
}

impl Coil {
    /// The coils, in the order of their addresses.
    pub const ALL: [Self; 4] = [Self::Start, Self::Jog, Self::Reset, Self::Acknowledge];
}

/// A button: it acts once for each press, and cannot stick.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Button {
    /// Is a new start, and turns the Start coil on unless `start_when` is true.
    Run,
    /// Parks the drum. It wins over Run.
    Stop,
    /// Freezes the drum with its outputs until a new start. It wins over Run.
    Pause,
    /// Clears a fault.
    Acknowledge,
    /// Advances one step.
    Jog,
    /// Goes to the preset step, and clears a fault.
    Reset,
}

impl Button {
    /// Every button.
    pub const ALL: [Self; 6] =
        [Self::Run, Self::Pause, Self::Stop, Self::Jog, Self::Reset, Self::Acknowledge];

    /// Its name on the command line and in a route.
    pub fn name(self) -> &'static str {
        match self {
            Self::Run => "start",
            Self::Stop => "stop",
            Self::Pause => "pause",
            Self::Acknowledge => "ack",
            Self::Jog => "jog",
            Self::Reset => "reset",
        }
    }
}

/// Something that a client asks of one drum.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Order {
    /// Writes a command coil.
    Coil(Coil, bool),
    /// Presses a button.
    Press(Button),
    /// Goes to a step.
    GoTo(u16),
    /// Sets the preset step.
    Preset(u16),
    /// Writes the input at this bit.
    Input(usize, bool),
    /// Writes the released output at this bit.
    Output(usize, bool),
    /// Writes the test coil of the output at this bit.
    Test(usize, bool),
    /// Writes the PLC heartbeat.
    Heartbeat(u16),
    /// Sets one word of a step's mask.
    Mask {
        step: StepNumber,
        /// Which 16 outputs: 0 to 3.
        word: usize,
        /// The mask bits.
        bits: u16,
    },
    /// Sets a step's time, in milliseconds.
    Time(StepNumber, u32),
    /// Sets the counter at this place among the drum's.
    Count(usize, u32),
    /// Writes the reading at this place. NaN and infinity make it invalid.
    Reading(usize, Real),
    /// Sets the parameter at this place. A duration is in milliseconds.
    Parameter(usize, Real),
    /// Sets the variable at this place.
    Variable(usize, Real),
    /// Selects a recipe, from 1.
    Recipe(u16),
}

/// News of the connection to a device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkNews {
    /// The bits sensed in this write are the first since it was last online, so their changes are no edges.
    FirstRead,
    /// An exchange failed, and none has succeeded yet.
    Failed,
    /// A whole exchange succeeded.
    Online,
    /// None has for the device's `timeout`, though one did before.
    Offline,
}

/// One change. The commands of one write take effect together or not at all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Command {
    /// An order for a drum.
    Drum(DrumId, Order),
    /// Writes the bits of a V word that `mask` selects.
    Memory {
        word: Word,
        /// The bits to write.
        mask: u16,
        /// Their values.
        bits: u16,
    },
    /// A device read this bit.
    Sense(Bit, bool),
    /// A device read this reading. NaN makes it invalid.
    Measure(Source, Real),
    /// A device's connection changed.
    Link(DeviceId, LinkNews),
}

impl Command {
    /// The button that it presses, or whose coil it turns on.
    pub fn button(self) -> Option<Button> {
        match self {
            Self::Drum(_, Order::Press(button)) => Some(button),
            Self::Drum(_, Order::Coil(Coil::Start, true)) => Some(Button::Run),
            Self::Drum(_, Order::Coil(Coil::Jog, true)) => Some(Button::Jog),
            Self::Drum(_, Order::Coil(Coil::Acknowledge, true)) => Some(Button::Acknowledge),
            _ => None,
        }
    }

    /// Writes one memory point.
    pub fn point(bit: Bit, on: bool) -> Self {
        Self::Memory { word: bit.word(), mask: bit.mask(), bits: if on { bit.mask() } else { 0 } }
    }
}

/// The kind of mistake that a refusal names. Where several apply, the first is given.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ErrorKind {
    /// There is nothing there that can be written.
    Address,
    /// The drum cannot take that value.
    Value,
    /// The drum cannot do that now.
    Moment,
}

/// Why a request changed nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{reason}")]
pub struct Refusal {
    /// The sort of mistake.
    pub kind: ErrorKind,
    /// The mistake, in words.
    pub reason: String,
}

impl Refusal {
    /// A refusal of this kind.
    pub fn new(kind: ErrorKind, reason: impl Into<String>) -> Self {
        Self { kind, reason: reason.into() }
    }

    /// The refusal of a number that a parameter cannot be.
    pub fn out_of_range(parameter: &Value, number: f64) -> Self {
        let [least, most, number] =
            [parameter.range.0, parameter.range.1, number].map(|it| parameter.exported(it));
        let takes = match parameter.measure {
            Measure::Number => format!("{least} to {most}"),
            Measure::Duration => format!("{least} to {most} seconds"),
            Measure::Switch => "1 for true or 0 for false".into(),
        };
        Self::new(ErrorKind::Value, format!("{} takes {takes}, and not {number}", parameter.name))
    }

    /// The refusal of a mask for a drum whose kind has none.
    pub fn no_masks(chart: &Chart) -> Self {
        Self::new(
            ErrorKind::Address,
            format!("{} is of kind {}, which has no masks", chart.name, chart.kind.name()),
        )
    }
}

/// What moved a drum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// The step's time ran out.
    Time,
    /// The step had no time, and its event was true or it had none.
    Event,
    /// A `goto` was true.
    Branch,
    /// Its timeout passed, and it has `on_timeout`.
    Timeout,
    /// It went on after an interruption, and the step has `on_resume`.
    Resume,
    Jog,
    GoTo,
    Reset,
}

impl Cause {
    /// Whether it is a running drum's own progress, and not a command.
    pub fn is_progress(self) -> bool {
        !matches!(self, Self::Jog | Self::GoTo | Self::Reset)
    }

    /// The cause in a word.
    pub fn name(self) -> &'static str {
        match self {
            Self::Time => "time",
            Self::Event => "event",
            Self::Branch => "goto",
            Self::Timeout => "timeout",
            Self::Resume => "resume",
            Self::Jog => "jog",
            Self::GoTo => "go-to",
            Self::Reset => "reset",
        }
    }
}

/// The time that a drum has spent in one step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StepVisit {
    pub step: StepNumber,
    /// For how long it was timing or waiting.
    pub dwell_ms: u32,
    /// What ended it.
    pub cause: Cause,
    /// The place of the recipe that was active.
    pub recipe: Option<u8>,
}

/// Something that happened to one drum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    /// Its step ended.
    Left(StepVisit),
    /// It entered this step.
    Stepped(StepNumber, Cause),
    /// It finished a cycle, and has now finished this many.
    Completed(u32),
    /// It faulted in this step.
    Faulted(Fault, StepNumber),
    /// Its fault was cleared.
    Cleared,
    /// The recipe at this place became active.
    Recipe(usize),
    /// It parked.
    Parked,
    /// A new start unparked it.
    Unparked,
    /// Something other than a write of 0 ended the test of this output.
    TestEnded(usize),
    /// The scan that ended its step was this late, so nothing was carried over.
    Stalled(Duration),
}

/// One thing that happened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// A command changed something. One that rewrites a value is not reported.
    Applied(Command),
    /// A drum changed.
    Drum(DrumId, Change),
}
