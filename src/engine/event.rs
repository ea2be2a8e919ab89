//! What an engine reports as it works.

use std::time::Duration;

use super::command::Command;
use super::drum::status::Fault;
use super::program::ids::{DrumId, StepNumber};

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
    /// Jog.
    Jog,
    /// Go-to.
    GoTo,
    /// Reset.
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
    /// The step.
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
