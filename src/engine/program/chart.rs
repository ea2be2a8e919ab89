//! Everything that the file says about one drum, and the seven kinds of drum.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::bank::{Bank, Pattern};
use super::condition::{Condition, Signal, StepRange};
use super::formula::{Formula, Purpose, Source};
use super::rung::{Counter, Flag};
use super::step::{Goto, Loop, Onward, Step};
use super::value::{Recipes, SetpointRule, Value};
use super::{DeviceId, StepNumber, UnitId};
use crate::engine::memory::store::{Bit, Store, Word};

/// The longest time a step may have, in milliseconds.
pub const MAX_TIME_MS: u32 = i32::MAX as u32;

/// The most counts that may be given for a step.
pub const MAX_COUNTS: u16 = 9999;

/// The conditions that work a drum beside its coils. They are boxed, so that a scan finds which
/// of them are absent in one cache line.
#[derive(Clone, Debug, Default)]
pub struct Controls {
    /// `start_when`
    pub start: Option<Box<Condition>>,
    /// `jog_when`
    pub jog: Option<Box<Condition>>,
    /// `reset_when`
    pub reset: Option<Box<Condition>>,
    /// `hold_when`
    pub hold: Option<Box<Condition>>,
    /// `fault_when`
    pub fault: Option<Box<Condition>>,
    /// `run_when`
    pub run: Option<Box<Condition>>,
    /// `stop_when`
    pub stop: Option<Box<Condition>>,
    /// `ack_when`
    pub acknowledge: Option<Box<Condition>>,
}

impl Controls {
    /// Those that the drum has, with their keys.
    pub fn keyed(&self) -> impl Iterator<Item = (&'static str, &Condition)> {
        let all = [
            ("start_when", &self.start),
            ("run_when", &self.run),
            ("stop_when", &self.stop),
            ("jog_when", &self.jog),
            ("reset_when", &self.reset),
            ("hold_when", &self.hold),
            ("fault_when", &self.fault),
            ("ack_when", &self.acknowledge),
        ];
        all.into_iter().filter_map(|(key, condition)| Some((key, condition.as_deref()?)))
    }
}

/// What turns one output on or off in every step.
#[derive(Clone, Debug)]
pub struct OutputRule {
    /// The output's bit.
    pub output: usize,
    /// It is on while this is true.
    pub on_when: Option<Condition>,
    /// It is off unless this is known to be false.
    pub off_when: Option<Condition>,
}

impl OutputRule {
    /// Its one or two conditions.
    pub fn conditions(&self) -> impl Iterator<Item = &Condition> {
        self.on_when.iter().chain(&self.off_when)
    }
}

/// An output of a device that Stop may leave on.
#[derive(Clone, Debug)]
pub struct UnstoppedOutput {
    /// What the output shows.
    pub signal: Signal,
    /// Its name, as the file spells it.
    pub name: String,
}

/// A digest of what gives a step number its meaning. A position is kept only while it stays.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Shape {
    /// The number of steps.
    pub steps: u16,
    /// A checksum of the outputs' names and points.
    pub outputs: u32,
    /// A checksum of the patterns.
    pub patterns: u32,
    /// A checksum of the events.
    pub events: u32,
    /// A checksum of all else that says where a step goes or what it drives, or 0 if nothing does.
    #[serde(default)]
    pub logic: u32,
}

impl Shape {
    /// What differs from `other`, in words, unless nothing does.
    pub fn difference(self, other: Self) -> Option<&'static str> {
        [
            (self.outputs != other.outputs, "outputs"),
            (self.steps != other.steps, "number of steps"),
            (self.patterns != other.patterns, "patterns"),
            (self.events != other.events, "events"),
            (self.logic != other.logic, "logic"),
        ]
        .into_iter()
        .find_map(|(differs, what)| differs.then_some(what))
    }
}

/// A checked drum. It never changes while a program runs.
#[derive(Clone, Debug)]
pub struct Chart {
    /// The name as the file spells it.
    pub name: String,
    /// The name as it is matched, whatever its letter case.
    pub key: String,
    /// The Modbus unit.
    pub unit: UnitId,
    /// The instruction that it stands in for.
    pub kind: Kind,
    /// What follows the last step.
    pub on_complete: OnComplete,
    /// What follows a restart in mid-cycle.
    pub on_restart: OnRestart,
    /// Whether its position and settings outlive the process.
    pub retentive: bool,
    /// Whether the Start coil begins on.
    pub autostart: bool,
    /// Whether its outputs can be tested one at a time.
    pub manual: bool,
    /// The length of one count, in milliseconds.
    pub timebase_ms: u32,
    /// The outputs. `outputs.names` has one entry for each that the drum has.
    pub outputs: Bank,
    /// The inputs. All 64 exist, named or not.
    pub inputs: Bank,
    /// The outputs while parked.
    pub safe: Pattern,
    /// The conditions that work it.
    pub controls: Controls,
    /// How long the PLC heartbeat may stand still.
    pub watchdog: Option<Duration>,
    /// At least one step.
    pub steps: Vec<Step>,
    /// The drum's own gotos, each with the steps in which it is tried.
    pub gotos: Vec<(StepRange, Goto)>,
    /// The loops, in the order of their last steps.
    pub loops: Vec<Loop>,
    /// Whether anything says where a step goes.
    pub has_routes: bool,
    /// The outputs that have `on_when` or `off_when`.
    pub output_rules: Vec<OutputRule>,
    pub flags: Vec<Flag>,
    pub counters: Vec<Counter>,
    /// Every number that has a name, counters among them.
    pub values: Vec<Value>,
    pub recipes: Recipes,
    /// The readings that it uses, its own or not, directly or through rungs and flags.
    pub readings_used: Vec<Source>,
    /// A checksum of the names of its flags, values and recipes, or 0 if it has none.
    pub names_check: u32,
    /// The word that holds the preset step.
    pub preset_at: Word,
    /// For each word of the masks, where step 1's is. The other steps' follow it.
    pub masks_at: Option<[Word; Pattern::WORDS]>,
    /// The counter bit that shows Complete.
    pub counter: Option<Bit>,
    /// The devices that it reads or drives, directly or through rungs.
    pub devices: Vec<DeviceId>,
    /// The outputs of devices that may be on while it is stopped, whatever its `safe` pattern.
    pub left_on_by_stop: Vec<UnstoppedOutput>,
    /// What a kept position depends on.
    pub shape: Shape,
}

impl Chart {
    pub fn step(&self, number: StepNumber) -> &Step {
        &self.steps[number.index()]
    }

    /// The step that follows one by `next`, `end` or its place, leaving loops and choices aside.
    pub fn after(&self, number: StepNumber) -> Option<StepNumber> {
        match self.step(number).options().onward {
            Onward::Following => number.following(self.steps.len()).next(),
            Onward::To(step) => Some(step),
            Onward::End => None,
        }
    }

    /// The gotos that are tried in a step, in order: the drum's, and then the step's own.
    pub fn gotos_in(&self, number: StepNumber) -> impl Iterator<Item = &Goto> {
        let of_drum = self
            .gotos
            .iter()
            .filter(move |(from, goto)| from.contains(number.get()) && goto.to != number);
        of_drum.map(|(_, goto)| goto).chain(&self.step(number).options().gotos)
    }

    /// The outputs that can be on in a step.
    pub fn may_turn_on(&self, step: &Step) -> Pattern {
        let ruled = self.output_rules.iter().filter(|rule| rule.on_when.is_some());
        ruled.fold(step.pattern | step.conditional_outputs(), |all, rule| {
            all.with(rule.output, true)
        })
    }

    /// Whether a step turns no output on, and leaves every set point at its safe value.
    pub fn turns_nothing_on(&self, number: StepNumber) -> bool {
        let step = self.step(number);
        let setpoints = self.values_of(Purpose::Setpoint);
        let is_safe = |rule: &SetpointRule| {
            rule.ramp.is_none() && rule.target.constant() == Some(setpoints[rule.setpoint].default)
        };
        step.pattern | step.conditional_outputs() == Pattern::NONE
            && step.options().setpoint_rules.iter().all(is_safe)
    }

    /// A step's number, and its name if it has one: `3 (Rinse)`.
    pub fn step_label(&self, number: StepNumber) -> String {
        match self.step(number).name.as_str() {
            "" => number.to_string(),
            name => format!("{number} ({name})"),
        }
    }

    /// Step `number`, if the chart has it.
    pub fn step_number(&self, number: u16) -> Option<StepNumber> {
        StepNumber::new(number, self.steps.len())
    }

    /// Every step, with its number.
    pub fn numbered_steps(&self) -> impl Iterator<Item = (StepNumber, &Step)> {
        StepNumber::all(self.steps.len()).zip(&self.steps)
    }

    /// The names that the file gives to the drum's own bits and values.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        let bits = self.inputs.named().chain(self.outputs.named()).map(|(_, name)| name);
        let flags = self.flags.iter().map(|flag| flag.name.as_str());
        bits.chain(flags).chain(self.values.iter().map(|value| value.name.as_str()))
    }

    /// Every condition that the drum reads in its turn.
    pub fn conditions(&self) -> impl Iterator<Item = &Condition> {
        let controls = self.controls.keyed().map(|(_, condition)| condition);
        controls.chain(self.events()).chain(self.logic())
    }

    /// The steps' events.
    pub fn events(&self) -> impl Iterator<Item = &Condition> {
        self.steps.iter().filter_map(|step| step.event.as_deref())
    }

    /// The other conditions that say where a step goes or what it drives.
    pub fn logic(&self) -> impl Iterator<Item = &Condition> {
        let of_steps = self.steps.iter().flat_map(|step| step.options().conditions());
        let of_outputs = self.output_rules.iter().flat_map(OutputRule::conditions);
        self.gotos.iter().map(|(_, goto)| &goto.when).chain(of_steps).chain(of_outputs)
    }

    /// The conditions of its flags and counters.
    pub fn flag_conditions(&self) -> impl Iterator<Item = &Condition> {
        let of_flags = self.flags.iter().flat_map(Flag::conditions);
        of_flags.chain(self.counters.iter().flat_map(Counter::conditions))
    }

    /// Every formula that the drum reads in its turn, outside its conditions.
    pub fn formulas(&self) -> impl Iterator<Item = &Formula> {
        let of_steps = self.steps.iter().flat_map(|step| step.options().formulas());
        of_steps.chain(self.loops.iter().map(|it| &it.times.formula))
    }

    /// Its values of one sort, in file order.
    pub fn values_of(&self, purpose: Purpose) -> &[Value] {
        let first = self.values.partition_point(|value| value.source.purpose() < purpose);
        let end = self.values.partition_point(|value| value.source.purpose() <= purpose);
        &self.values[first..end]
    }

    /// Whether a 0 in a mask leaves an output to others.
    pub fn releases(&self) -> bool {
        self.kind.mask_style() == Some(MaskStyle::Release)
    }

    /// Every word that holds one of its settings.
    pub fn setting_words(&self) -> impl Iterator<Item = Word> {
        let steps = self.numbered_steps().flat_map(move |(number, step)| {
            let masks = (0..Pattern::WORDS).filter_map(move |word| self.mask_at(number, word));
            masks.chain([step.time_at, step.time_at.plus(1)])
        });
        steps.chain([self.preset_at])
    }

    /// How many outputs the drum has, unused ones included.
    pub fn width(&self) -> usize {
        self.outputs.names.len()
    }

    /// The outputs to show people, with their bits. Those of a word drum need no names.
    pub fn output_labels(&self) -> Vec<(usize, String)> {
        let mut labels = self.outputs.labels();
        if self.kind == Kind::Mdrmw {
            let unnamed = (0..self.width()).filter(|&index| self.outputs.names[index].is_empty());
            labels.extend(unnamed.map(|index| (index, format!("bit{index}"))));
            labels.sort();
        }
        labels
    }

    /// Every bit that the drum writes, each with the output that it shows, if it shows one.
    /// The whole first word counts, since it may be an `output_word`.
    pub fn driven_bits(&self) -> impl Iterator<Item = (Bit, Option<usize>)> {
        let homes = (0..self.width().max(16)).map(|index| (self.outputs.home(index), Some(index)));
        let points = self.outputs.points.iter().map(|&(index, point)| (point, Some(index)));
        homes.chain(points).chain(self.counter.map(|bit| (bit, None)))
    }

    /// Where word `word` of a step's mask is, if the kind has masks.
    pub fn mask_at(&self, step: StepNumber, word: usize) -> Option<Word> {
        Some(self.masks_at?.get(word)?.plus(step.index()))
    }

    /// A step's mask in `store`. It is all ones on a kind without masks.
    pub fn mask(&self, store: &Store, step: StepNumber) -> Pattern {
        Pattern::from_words(|word| self.mask_at(step, word).map_or(u16::MAX, |at| store.word(at)))
    }
}

/// Which instruction a drum stands in for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Everything that drumd offers.
    Native,
    /// DirectLOGIC DRUM.
    Drum,
    /// DirectLOGIC EDRUM.
    Edrum,
    /// DirectLOGIC MDRMD.
    Mdrmd,
    /// DirectLOGIC MDRMW.
    Mdrmw,
    /// Do-more DRUM.
    DoMore,
    /// The S7-200 time and event drum.
    S7200,
}

/// What a 0 in a step's mask does to an output.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MaskStyle {
    /// It turns the output off.
    Off,
    /// It leaves the output alone, for a client or a rung to write.
    Release,
}

/// What follows the last step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnComplete {
    /// Stay, with Complete on, until Reset.
    Hold,
    /// Go to the preset step.
    Preset,
    /// Go to step 1.
    First,
}

/// What a drum does when the service comes back in the middle of its cycle.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnRestart {
    /// Show the step's outputs at once.
    Resume,
    /// Wait for a new start.
    Park,
}

impl Kind {
    /// Every kind.
    pub const ALL: [Self; 7] = [
        Self::Native,
        Self::Drum,
        Self::Edrum,
        Self::Mdrmd,
        Self::Mdrmw,
        Self::DoMore,
        Self::S7200,
    ];

    /// The kind's name in the file.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Native => "native",
            Self::Drum => "drum",
            Self::Edrum => "edrum",
            Self::Mdrmd => "mdrmd",
            Self::Mdrmw => "mdrmw",
            Self::DoMore => "do-more",
            Self::S7200 => "s7-200",
        }
    }

    /// Whether it has step events and a Jog input.
    pub fn has_events(self) -> bool {
        self != Self::Drum
    }

    /// How its masks work, if it has any.
    pub fn mask_style(self) -> Option<MaskStyle> {
        match self {
            Self::Native | Self::Mdrmd | Self::Mdrmw => Some(MaskStyle::Off),
            Self::DoMore => Some(MaskStyle::Release),
            Self::Drum | Self::Edrum | Self::S7200 => None,
        }
    }
}
