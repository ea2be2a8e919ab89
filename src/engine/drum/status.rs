//! A drum as a client sees it at one instant.

use serde::{Deserialize, Serialize};

use crate::engine::command::Coil;

use crate::engine::program::bank::Pattern;
use crate::engine::program::chart::Chart;
use crate::engine::program::condition::Signal;

use crate::engine::program::{CounterWord, StepNumber};

/// Why a drum faulted. The values are the fault codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Fault {
    /// The step's `timeout` passed.
    Timeout = 1,
    /// The PLC heartbeat stood still.
    Watchdog = 2,
    /// A device that it uses went offline.
    Device = 3,
    /// `fault_when` was true.
    Condition = 4,
    /// The retained state was unreadable.
    State = 5,
    /// A reading that it uses was invalid.
    Reading = 6,
}

/// Which rule governs a drum between two scans.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Mode {
    /// Reset is on.
    Reset,
    /// A fault stands.
    Faulted,
    /// `hold_when` is true, or a device is offline.
    Held,
    /// Complete is held.
    Complete,
    /// Start is off, or the drum is parked or paused.
    Frozen,
    /// The step's event is false.
    Waiting,
    /// The step's time is passing.
    Timing,
}

impl Mode {
    /// Whether the drum is timing or waiting.
    pub fn is_running(self) -> bool {
        matches!(self, Self::Waiting | Self::Timing)
    }
}

/// What a drum is doing, in a word. The values are those of register 21.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Running = 1,
    Waiting,
    Paused,
    Held,
    Reset,
    Complete,
    Parked,
    Fault,
}

impl State {
    /// The word.
    pub fn name(self) -> &'static str {
        match self {
            Self::Running => "running",
            Self::Waiting => "waiting",
            Self::Paused => "paused",
            Self::Held => "held",
            Self::Reset => "reset",
            Self::Complete => "complete",
            Self::Parked => "parked",
            Self::Fault => "fault",
        }
    }
}

/// The state of the connection to a device.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Link {
    /// Its last whole good exchange is recent.
    Online,
    /// Its first exchange is under way, and it has been read. Drums that use it are held.
    Read,
    /// It has never been online. Drums that use it are held, and show their safe patterns.
    Awaited,
    /// It was online and went offline. Drums that use it fault.
    Lost,
}

/// How a drum stands for the devices and readings that it uses.
#[derive(Clone, Copy, Debug)]
pub struct InputHealth {
    /// The worst link among the devices. A reading with no good value counts as one that is awaited.
    pub link: Link,
    /// Whether any reading is invalid.
    pub is_invalid: bool,
    /// A reading that it uses has no valid value, whether or not it has been written.
    pub lacks_reading: bool,
}

/// A drum at one instant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Status {
    /// The current step.
    pub step: StepNumber,
    /// The preset step.
    pub preset: StepNumber,
    /// The rule in force.
    pub mode: Mode,
    /// The Complete bit.
    pub complete: bool,
    /// The fault that stands.
    pub fault: Option<Fault>,
    /// Whether it is parked.
    pub parked: bool,
    /// Whether Pause has been pressed since its last new start.
    pub paused: bool,
    /// The output that is being tested.
    pub testing: Option<usize>,
    /// Whether a preset or time in memory is out of range.
    pub out_of_range: bool,
    /// Time in step, stopping at the largest value.
    pub elapsed_ms: u32,
    /// Time for which the step has been timing or waiting.
    pub dwell_ms: u32,
    /// Time left in step.
    pub remaining_ms: u32,
    /// Cycles completed. It wraps.
    pub cycles: u32,
    /// The pass of the innermost loop, from 1, or 0.
    pub pass: u16,
    /// Whether its step is over, and every step that advancing leads to is blank or skipped.
    pub has_no_way: bool,
    /// Whether it parked as its cycle ended.
    pub is_done: bool,
    /// The step at which it will go on, after an interruption of one that has `on_resume`.
    pub resumes_at: Option<StepNumber>,
    /// The places of the active recipe and of the selected one, if it has any.
    pub recipes: Option<(usize, usize)>,
    /// Whether a reading that it uses has no good value.
    pub lacks_reading: bool,
    pub flags: Pattern,
    pub outputs: Pattern,
    pub inputs: Pattern,
    /// While it is parked, which of the first 64 outputs that Stop may leave on are on.
    pub left_on: Pattern,
    /// The current step's mask.
    pub mask: Pattern,
    /// The command coils, with Start in bit 0.
    pub coils: u16,
    /// The PLC heartbeat.
    pub heartbeat: u16,
}

impl Status {
    /// A status with only its place, its outputs and why it moves or stands.
    #[must_use]
    pub fn place_and_reason(&self) -> Self {
        Self {
            preset: StepNumber::FIRST,
            out_of_range: false,
            elapsed_ms: 0,
            dwell_ms: 0,
            remaining_ms: 0,
            cycles: 0,
            paused: self.paused && self.mode == Mode::Frozen && !self.parked,
            recipes: None,
            lacks_reading: self.lacks_reading && self.mode == Mode::Held,
            flags: Pattern::NONE,
            inputs: Pattern::NONE,
            mask: Pattern::NONE,
            coils: 0,
            heartbeat: 0,
            ..*self
        }
    }

    /// What it is doing.
    pub fn state(&self) -> State {
        match self.mode {
            _ if self.fault.is_some() => State::Fault,
            _ if self.parked => State::Parked,
            Mode::Reset => State::Reset,
            Mode::Held => State::Held,
            Mode::Complete => State::Complete,
            Mode::Faulted | Mode::Frozen => State::Paused,
            Mode::Waiting => State::Waiting,
            Mode::Timing => State::Running,
        }
    }

    /// Whether a command coil is on.
    pub fn coil(&self, coil: Coil) -> bool {
        self.coils >> coil as u16 & 1 == 1
    }

    /// Fills in `left_on`, where `level` gives each signal's level.
    pub fn note_left_on(&mut self, chart: &Chart, mut level: impl FnMut(Signal) -> bool) {
        let watched = if self.parked { Pattern::BITS } else { 0 };
        self.left_on =
            Pattern::of(chart.left_on_by_stop.iter().take(watched).map(|it| level(it.signal)));
    }

    /// One word of the manuals' counter block, in binary.
    pub fn counter(&self, word: CounterWord, chart: &Chart) -> u16 {
        let value = match word {
            CounterWord::Counts => self.elapsed_ms / chart.timebase_ms,
            CounterWord::Timer => self.elapsed_ms % chart.timebase_ms / 10,
            CounterWord::Preset => self.preset.get().into(),
            CounterWord::Step => self.step.get().into(),
        };
        u16::try_from(value).unwrap_or(u16::MAX)
    }
}
