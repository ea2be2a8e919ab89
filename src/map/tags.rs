//! The tag list: every address that means something in one file, by name.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::layout::{Access, BitItem, COILS, MapRow, REGISTERS, StatusBit, WordItem};
use super::tag::{Form, Tag, Type};
use super::{Unit, memory};
use crate::config::ModbusTable;
use crate::engine::{
    Chart, CounterWord, MAX_STEPS, Measure, Memory, Program, Signal, Value, Word, plc,
};

/// One tag, or one for each step. So a list is short enough to send, however long its chart is.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TagSeries {
    pub first: Tag,
    /// The number of steps, and what follows a step's number in the name.
    steps: Option<(u16, String)>,
    /// The steps whose tag can only be read.
    read_only: Vec<u16>,
}

impl From<Tag> for TagSeries {
    fn from(first: Tag) -> Self {
        Self { first, steps: None, read_only: Vec::new() }
    }
}

/// The tags of some runs.
pub fn expand(runs: Vec<TagSeries>) -> Vec<Tag> {
    let mut tags = Vec::new();
    for TagSeries { mut first, steps, read_only } in runs {
        let Some((count, suffix)) = steps else {
            tags.push(first);
            continue;
        };
        for step in 1..=count.min(MAX_STEPS) {
            let meaning = std::mem::take(&mut first.meaning);
            tags.push(Tag {
                name: format!("{}.{step}{suffix}", first.name),
                meaning,
                access: if read_only.contains(&step) { Access::Read } else { first.access },
                ..first.clone()
            });
            first.address = first.address.saturating_add(first.kind.size());
        }
    }
    tags
}

/// The tags of every drum, then those of the memory that the file uses.
#[cfg(any(test, feature = "internals"))]
pub fn list(program: &Program) -> Vec<Tag> {
    expand(Unit::all(program).flat_map(|unit| runs(program, unit)).collect())
}

/// The tags of one unit.
pub fn runs(program: &Program, unit: Unit) -> Vec<TagSeries> {
    let Unit::Drum(drum) = unit else {
        let tags = |memory: &Memory| [point_tags(program, memory), word_tags(program, memory)];
        return program.memory.iter().flat_map(tags).flatten().map(TagSeries::from).collect();
    };
    let chart = program.chart(drum);
    let mut runs: Vec<TagSeries> = Vec::new();
    // The first tag of a row explains them all.
    let mut add = |meaning: &str, mut row: Vec<TagSeries>| {
        if let Some(run) = row.first_mut() {
            run.first.meaning = meaning.into();
        }
        runs.extend(row);
    };
    for entry in COILS {
        add(
            entry.meaning,
            coil_tags(entry, chart, program).into_iter().map(TagSeries::from).collect(),
        );
    }
    for entry in REGISTERS {
        add(entry.meaning, register_runs(entry, chart));
    }
    runs
}

/// The name of one of a drum's own things. An input may be called `start`, as the drum's coil is.
fn own_name<Item>(entry: &MapRow<Item>, name: &str) -> String {
    let coils = COILS.iter().filter(|it| !it.is_added_later).map(|it| it.name);
    let registers = REGISTERS.iter().filter(|it| !it.is_added_later).map(|it| it.name);
    let is_taken = coils.chain(registers).any(|own| own.eq_ignore_ascii_case(name));
    if is_taken { format!("{}.{name}", entry.name) } else { name.to_owned() }
}

/// A row's name at one drum, which may have that name for something of its own.
fn control_name<Item>(entry: &MapRow<Item>, chart: &Chart) -> String {
    let is_taken =
        entry.is_added_later && chart.names().any(|own| own.eq_ignore_ascii_case(entry.name));
    format!("{}{}", if is_taken { "control." } else { "" }, entry.name)
}

fn coil_tags(entry: &MapRow<BitItem>, chart: &Chart, program: &Program) -> Vec<Tag> {
    let releases = entry.item == BitItem::Outputs && chart.releases();
    let access = if releases { Access::ReadWrite } else { entry.access };
    let tag = |offset: usize, name: &str| {
        Tag::new(
            format!("{}.{name}", chart.name),
            chart.unit.get(),
            ModbusTable::Coil,
            entry.address + offset as u16,
            Type::Bool,
            access,
        )
    };
    let bit = |(offset, name): (usize, String)| tag(offset, &own_name(entry, &name));
    match entry.item {
        BitItem::Reserved => Vec::new(),
        BitItem::Outputs => chart.output_labels().into_iter().map(bit).collect(),
        BitItem::Tests | BitItem::Status(StatusBit::Testing) if !chart.manual => Vec::new(),
        BitItem::Tests => {
            let outputs = chart.output_labels().into_iter();
            outputs.map(|(offset, name)| tag(offset, &format!("{}.{name}", entry.name))).collect()
        }
        BitItem::Flags => {
            chart.flags.iter().map(|it| it.name.clone()).enumerate().map(bit).collect()
        }
        BitItem::Devices => {
            let devices = program.devices.iter().enumerate();
            devices
                .map(|(offset, it)| tag(offset, &format!("{}.{}", entry.name, it.name)))
                .collect()
        }
        BitItem::Status(StatusBit::NoWayOn) if !chart.has_routes => Vec::new(),
        BitItem::Status(StatusBit::LacksReading) if chart.readings_used.is_empty() => Vec::new(),
        BitItem::Inputs => {
            let is_output = |name: &String| chart.outputs.names.contains(name);
            chart
                .inputs
                .labels()
                .into_iter()
                .filter(|(_, name)| !is_output(name))
                .map(bit)
                .collect()
        }
        BitItem::Command(_) | BitItem::Status(_) | BitItem::Button(_) | BitItem::AnyFault => {
            vec![tag(0, &control_name(entry, chart))]
        }
    }
}

fn register_runs(entry: &MapRow<WordItem>, chart: &Chart) -> Vec<TagSeries> {
    let named = |offset: usize, name: &str, kind: Type| {
        let name = format!("{}.{name}", chart.name);
        Tag::new(
            name,
            chart.unit.get(),
            ModbusTable::Holding,
            entry.address + offset as u16,
            kind,
            entry.access,
        )
    };
    let name = control_name(entry, chart);
    let one = |kind: Type| vec![named(0, &name, kind).into()];
    let bits =
        |offset: usize, name: &str| Tag { form: Form::Bits, ..named(offset, name, Type::Uint16) };
    let suffix = |word: usize| if word == 0 { String::new() } else { format!(".word{word}") };
    let bank = |width: usize| {
        (0..width.div_ceil(16))
            .map(|word| bits(word, &format!("{name}{}", suffix(word))).into())
            .collect()
    };
    let for_each_step = |first: Tag, word: usize| TagSeries {
        first,
        steps: Some((chart.steps.len() as u16, suffix(word))),
        read_only: Vec::new(),
    };
    let times = |kind: Type| {
        let derived = chart.numbered_steps().filter(|(_, step)| step.has_derived_time());
        let read_only = derived.map(|(number, _)| number.get()).collect();
        vec![TagSeries { read_only, ..for_each_step(named(0, &name, kind), 0) }]
    };
    let unit = |value: &Value| match value.measure {
        Measure::Duration => "s".to_owned(),
        _ => value.unit.clone(),
    };
    let float = |(index, value): (usize, &Value)| {
        let form = match value.measure {
            Measure::Number => Form::Decimal,
            Measure::Duration => Form::Seconds,
            Measure::Switch => Form::Switch,
        };
        let tag = named(2 * index, &own_name(entry, &value.name), Type::Float32);
        TagSeries::from(Tag { form, note: unit(value), ..tag })
    };
    let scaled = |(index, value): (usize, &Value)| {
        let note = format!("{} × {}", unit(value), 10_u32.pow(value.decimals.into()));
        let tag = named(index, &format!("{}.word", own_name(entry, &value.name)), Type::Int16);
        TagSeries::from(Tag { note: note.trim_start().into(), ..tag })
    };
    match entry.item {
        WordItem::Masks if chart.masks_at.is_none() => Vec::new(),
        WordItem::Pass if chart.loops.is_empty() => Vec::new(),
        WordItem::ActiveRecipe | WordItem::Recipe if chart.recipes.all.is_empty() => Vec::new(),
        WordItem::NamesCheck => Vec::new(),
        WordItem::Outputs => bank(chart.width()),
        WordItem::Inputs => bank(chart.inputs.names.len()),
        WordItem::States | WordItem::Commands => vec![bits(0, &name).into()],
        WordItem::Masks | WordItem::Patterns => (0..chart.width().div_ceil(16))
            .map(|word| for_each_step(bits(usize::from(MAX_STEPS) * word, &name), word))
            .collect(),
        WordItem::Counts => times(Type::Uint16),
        WordItem::Times => times(Type::Uint32),
        WordItem::Floats(purpose) => {
            chart.values_of(purpose).iter().enumerate().map(float).collect()
        }
        WordItem::Words(purpose) => {
            chart.values_of(purpose).iter().enumerate().map(scaled).collect()
        }
        WordItem::Counters => {
            let counters = chart.counters.iter().enumerate();
            counters
                .map(|(index, it)| {
                    named(2 * index, &own_name(entry, &it.name), Type::Uint32).into()
                })
                .collect()
        }
        WordItem::StepName | WordItem::Why => one(Type::Text(2 * entry.count)),
        WordItem::Elapsed
        | WordItem::Remaining
        | WordItem::Cycles
        | WordItem::Check
        | WordItem::Dwell
        | WordItem::CycleRemaining => one(Type::Uint32),
        WordItem::Counter(_)
        | WordItem::FaultCode
        | WordItem::StepCount
        | WordItem::Life
        | WordItem::Version
        | WordItem::State
        | WordItem::Pass
        | WordItem::ActiveRecipe
        | WordItem::Heartbeat
        | WordItem::GoTo
        | WordItem::Recipe => one(Type::Uint16),
    }
}

fn point_tags(program: &Program, memory: &Memory) -> Vec<Tag> {
    let by_drums = program.charts.iter().flat_map(Chart::driven_bits).map(|(bit, _)| bit);
    let senses = program.devices.iter().flat_map(|device| &device.senses).copied();
    let driven: BTreeSet<_> =
        by_drums.chain(senses).chain(program.rungs.iter().map(|rung| rung.out)).collect();
    let read = program.charts.iter().flat_map(|chart| program.read_by(chart));
    let read = read.chain(program.rungs.iter().flat_map(|rung| rung.when.expression.signals()));
    let read = read
        .chain(program.devices.iter().flat_map(|device| device.shows.iter().flatten().copied()));
    let mut points = driven.clone();
    points.extend(
        read.filter_map(|signal| if let Signal::Bit(bit) = signal { Some(bit) } else { None }),
    );
    let tag = |bit| {
        let (table, address) = memory::address_of(bit)?;
        let is_writable = table == ModbusTable::Coil && !driven.contains(&bit);
        let access = if is_writable { Access::ReadWrite } else { Access::Read };
        Some(Tag::new(plc::point_name(bit), memory.unit.get(), table, address, Type::Bool, access))
    };
    let inputs: BTreeSet<Word> = points
        .iter()
        .filter(|bit| {
            plc::X.number(**bit).or(plc::GX.number(**bit)).is_some() && !driven.contains(bit)
        })
        .map(|bit| bit.word())
        .collect();
    // Clients set X and GX through their words.
    let inputs =
        inputs.into_iter().map(|word| word_tag(word, memory, Type::Uint16, Access::ReadWrite));
    points.iter().copied().filter_map(tag).chain(inputs).collect()
}

fn word_tag(word: Word, memory: &Memory, kind: Type, access: Access) -> Tag {
    Tag::new(
        plc::word_name(word),
        memory.unit.get(),
        ModbusTable::Holding,
        word.index() as u16,
        kind,
        access,
    )
}

fn word_tags(program: &Program, memory: &Memory) -> Vec<Tag> {
    let counter = if memory.bcd { Type::Bcd16 } else { Type::Uint16 };
    let access = |word: CounterWord| {
        if word == CounterWord::Preset { Access::ReadWrite } else { Access::Read }
    };
    let mut words: Vec<_> =
        memory.counters.iter().map(|(&at, &(_, word))| (at, counter, access(word))).collect();
    for chart in &program.charts {
        words.push((chart.outputs.words[0], Type::Uint16, Access::Read));
        words.push((chart.preset_at, Type::Uint16, Access::ReadWrite));
        for (number, step) in chart.numbered_steps() {
            words.push((step.time_at, Type::Uint32LowFirst, Access::ReadWrite));
            words.extend(chart.mask_at(number, 0).map(|at| (at, Type::Uint16, Access::ReadWrite)));
        }
    }
    words.retain(|(word, ..)| program.in_memory(*word));
    words.sort_by_key(|(word, ..)| *word);
    words.dedup_by_key(|(word, ..)| *word);
    words.into_iter().map(|(word, kind, access)| word_tag(word, memory, kind, access)).collect()
}
