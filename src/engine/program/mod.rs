//! Everything that an engine runs: drums, rungs, memory and the wiring of devices.

pub mod attributes;
pub mod bank;
pub mod chart;
pub mod condition;
pub mod dependency_graph;
pub mod figures;
pub mod formula;
pub mod influence;
pub mod rung;
pub mod solve_order;
pub mod step;
pub mod trace;
pub mod value;

use std::collections::{BTreeMap, HashSet};
use std::fmt;
use std::time::Duration;

use self::bank::Bank;
use self::chart::Chart;
use self::condition::{Condition, DrumState, Places, Signal, Timer};
use self::formula::{Formula, Source};
use self::rung::{DoubleCoil, Rung};
use self::value::Value;
use super::memory::plc;
use super::memory::store::{Bit, Store, Word};

/// What the engine knows of a remote I/O device.
#[derive(Clone, Debug)]
pub struct Wiring {
    /// The device's name.
    pub name: String,
    /// Two programs mean the same device where this is equal.
    pub identity: String,
    /// Two programs read the same things from it where this is equal.
    pub reads: String,
    /// It is offline after this long without a whole good exchange.
    pub timeout: Duration,
    /// The bits that it senses.
    pub senses: Vec<Bit>,
    /// What each of its outputs shows, in the order of its blocks. `None` shows 0.
    pub shows: Vec<Option<Signal>>,
    /// The readings that it gives.
    pub readings: Vec<Source>,
    /// The set points that it is given, in the order of its blocks.
    pub setpoints: Vec<Source>,
    /// All that depends on what is read from it, directly or through rungs and flags.
    pub informs: HashSet<Signal>,
    /// All that its outputs depend on, in the same way.
    pub delivers: HashSet<Signal>,
}

/// A word of a drum's counter block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CounterWord {
    /// Counts in step.
    Counts,
    /// Time into the current count.
    Timer,
    /// The preset step.
    Preset,
    /// The current step.
    Step,
}

impl CounterWord {
    /// The block, in order.
    pub const ALL: [Self; 4] = [Self::Counts, Self::Timer, Self::Preset, Self::Step];
}

/// The `[memory]` table.
#[derive(Clone, Debug)]
pub struct Memory {
    /// The Modbus unit.
    pub unit: UnitId,
    /// Whether counter blocks read and write in BCD.
    pub bcd: bool,
    /// The bits of each word that `memory.retain` names.
    pub retain: BTreeMap<Word, u16>,
    /// The V words that are views of a drum, and store nothing.
    pub counters: BTreeMap<Word, (DrumId, CounterWord)>,
}

/// A checked program.
#[derive(Clone, Debug)]
pub struct Program {
    /// The drums, in file order.
    pub charts: Vec<Chart>,
    /// The rungs, in file order. No two drive one bit.
    pub rungs: Vec<Rung>,
    pub devices: Vec<Wiring>,
    /// The DirectLOGIC memory, if there is one.
    pub memory: Option<Memory>,
    /// Every value as the file gives it.
    pub initial: Store,
    /// The timers of all its conditions.
    pub timers: Vec<Timer>,
    /// Where the drums' states and the timers show.
    pub places: Places,
    /// The bits that a drum shares with another driver, in order.
    pub double_coils: Vec<DoubleCoil>,
}

impl Program {
    /// The program of these parts. Where several drive one bit, the last wins, and rungs come last.
    pub fn new(
        charts: Vec<Chart>,
        mut rungs: Vec<Rung>,
        devices: Vec<Wiring>,
        memory: Option<Memory>,
        timers: Vec<Timer>,
        mut initial: Store,
    ) -> Self {
        let states = initial.allocate(DrumState::WORDS * charts.len());
        let double_coils = rung::settle(&charts, &mut rungs, &mut initial);
        let places = Places { states, timers: initial.allocate(timers.len()) };
        Self { charts, rungs, devices, memory, initial, timers, places, double_coils }
    }

    /// The program with these timers, which begin with its own.
    #[must_use]
    pub fn with_timers(mut self, timers: Vec<Timer>) -> Self {
        self.places.timers = self.initial.allocate(timers.len());
        self.timers = timers;
        self
    }

    /// Each bit that simply follows a condition: a rung's, or a plain flag.
    pub fn coils(&self) -> impl Iterator<Item = (Bit, &Condition)> {
        let flags = self.charts.iter().flat_map(|chart| &chart.flags);
        let flags = flags.filter(|flag| flag.is_plain()).map(|flag| (flag.bit, &flag.set));
        self.rungs.iter().map(|rung| (rung.out, &rung.when)).chain(flags)
    }

    /// One drum.
    pub fn chart(&self, drum: DrumId) -> &Chart {
        &self.charts[drum.index()]
    }

    /// Every drum, in file order.
    pub fn drums(&self) -> impl Iterator<Item = (DrumId, &Chart)> {
        self.charts.iter().enumerate().map(|(index, chart)| (DrumId::new(index), chart))
    }

    /// Every timer, with its number.
    pub fn numbered_timers(&self) -> impl Iterator<Item = (TimerId, &Timer)> {
        self.timers.iter().enumerate().map(|(index, timer)| (TimerId::new(index), timer))
    }

    /// The drum whose [`Chart::key`] is `key`.
    pub fn find(&self, key: &str) -> Option<DrumId> {
        self.charts.iter().position(|chart| chart.key == key).map(DrumId::new)
    }

    pub fn device(&self, device: DeviceId) -> &Wiring {
        &self.devices[device.index()]
    }

    /// The device whose [`Wiring::identity`] is `identity`.
    pub fn find_device(&self, identity: &str) -> Option<DeviceId> {
        self.devices.iter().position(|device| device.identity == identity).map(DeviceId::new)
    }

    /// The double coil on a bit, if a drum shares it with another driver.
    pub fn double_coil(&self, bit: Bit) -> Option<&DoubleCoil> {
        let index =
            self.double_coils.binary_search_by_key(&bit, |double_coil| double_coil.bit).ok()?;
        Some(&self.double_coils[index])
    }

    /// The double coils that a drum is in.
    pub fn double_coils_of(&self, chart: &Chart) -> impl Iterator<Item = &DoubleCoil> {
        let bits = (!self.double_coils.is_empty()).then(|| chart.driven_bits());
        bits.into_iter().flatten().filter_map(|(bit, _)| self.double_coil(bit))
    }

    /// Whether `word` is part of V memory, as opposed to private to a drum.
    pub fn in_memory(&self, word: Word) -> bool {
        self.memory.is_some() && word < Word::v(plc::V_WORDS)
    }

    /// The bits of each word that `memory.retain` names, but for the settings of retentive drums,
    /// which go with their drum and by its rules.
    pub fn retained_memory(&self) -> BTreeMap<Word, u16> {
        let mut words = self.memory.as_ref().map(|it| it.retain.clone()).unwrap_or_default();
        let retentive = self.charts.iter().filter(|chart| chart.retentive && !words.is_empty());
        let settings: Vec<Word> = retentive.flat_map(Chart::setting_words).collect();
        for word in settings {
            words.remove(&word);
        }
        words
    }

    /// Each word of V memory that holds a setting, or that stands for a preset, with its drum.
    pub fn settings_in_memory(&self) -> impl Iterator<Item = (Word, DrumId)> {
        let stored =
            self.drums().flat_map(|(id, chart)| chart.setting_words().map(move |word| (word, id)));
        let blocks = self.memory.iter().flat_map(|memory| &memory.counters);
        let presets = blocks.filter(|(_, (_, field))| *field == CounterWord::Preset);
        stored
            .filter(|(word, _)| self.in_memory(*word))
            .chain(presets.map(|(word, (id, _))| (*word, *id)))
    }

    /// The named number that `source` reads.
    pub fn value(&self, source: Source) -> Option<&Value> {
        self.charts
            .iter()
            .flat_map(|chart| &chart.values)
            .find(|value| value.source == source.public())
    }

    /// The drum at a Modbus unit.
    pub fn at_unit(&self, unit: u8) -> Option<DrumId> {
        self.charts.iter().position(|chart| chart.unit.get() == unit).map(DrumId::new)
    }

    /// The name of a point or of a drum's input or output.
    pub fn name_of<'a>(&'a self, bit: Bit) -> String {
        let input = |chart: &'a Chart| {
            let own = |bank: &'a Bank| bank.named().find(|(index, _)| bank.address(*index) == bit);
            let (_, name) = own(&chart.inputs)
                .or_else(|| own(&chart.outputs).filter(|_| !self.in_memory(bit.word())))?;
            Some(format!("{}.{name}", chart.name))
        };
        self.charts.iter().find_map(input).unwrap_or_else(|| plc::point_name(bit))
    }

    /// The program as the simulator runs it: with no watchdogs, and nothing wired to a device's outputs.
    #[must_use]
    pub fn detached(mut self) -> Self {
        for chart in &mut self.charts {
            chart.left_on_by_stop.clear();
            chart.watchdog = None;
        }
        self
    }

    /// Every signal that a drum's conditions, flags, inputs and masks read.
    pub fn read_by(&self, chart: &Chart) -> Vec<Signal> {
        let inputs = (0..chart.inputs.names.len()).map(|index| chart.inputs.address(index));
        let masks = chart.masks_at.map(|words| words[0]).filter(|word| self.in_memory(*word));
        let masks = masks
            .into_iter()
            .flat_map(|first| (0..16 * chart.steps.len()).map(move |bit| first.bit(bit)));
        chart
            .conditions()
            .chain(chart.flag_conditions())
            .flat_map(|condition| condition.expression.signals())
            .chain(chart.formulas().flat_map(Formula::sources).map(Signal::Value))
            .chain(inputs.chain(masks).map(Signal::Bit))
            .collect()
    }
}

/// The most steps a chart may have.
pub const MAX_STEPS: u16 = 500;

/// A step of a chart, counted from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StepNumber(u16);

impl StepNumber {
    /// Step 1.
    pub const FIRST: Self = Self(1);

    /// Step `number`, if a chart of `steps` steps has it.
    pub fn new(number: u16, steps: usize) -> Option<Self> {
        (1..=steps).contains(&usize::from(number)).then_some(Self(number))
    }

    /// Every step of a chart of `steps` steps, in order.
    pub fn all(steps: usize) -> impl Iterator<Item = Self> {
        Self(0).following(steps)
    }

    /// The steps after this one in a chart of `steps` steps.
    pub fn following(self, steps: usize) -> impl Iterator<Item = Self> {
        (self.0 + 1..steps.min(MAX_STEPS.into()) as u16 + 1).map(Self)
    }

    /// The number as people and registers give it.
    pub fn get(self) -> u16 {
        self.0
    }

    /// The step's place in a list, counted from 0.
    pub fn index(self) -> usize {
        usize::from(self.0 - 1)
    }
}

impl fmt::Display for StepNumber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A Modbus unit id that a drum or the memory may have: 1 to 247.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct UnitId(u8);

impl UnitId {
    /// Unit 1.
    pub const FIRST: Self = Self(1);
    /// Unit 247.
    pub const LAST: Self = Self(247);

    /// Unit `id`, unless it is reserved.
    pub fn new(id: u8) -> Option<Self> {
        (Self::FIRST.0..=Self::LAST.0).contains(&id).then_some(Self(id))
    }

    /// The id as it is on the wire.
    pub fn get(self) -> u8 {
        self.0
    }
}

impl fmt::Display for UnitId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

macro_rules! place_in_file {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(usize);

        impl $name {
            /// The one at `index`, counted from 0.
            pub fn new(index: usize) -> Self {
                Self(index)
            }

            /// Its place, counted from 0.
            pub fn index(self) -> usize {
                self.0
            }
        }
    };
}

place_in_file! {
    /// A drum, by its place in one program. It means nothing in another program.
    DrumId
}

place_in_file! {
    /// A remote I/O device, by its place in one program.
    DeviceId
}

place_in_file! {
    /// A `for` or a `within`, by its place in one program.
    TimerId
}
