//! Reading a drum's unit.

use std::cell::LazyCell;
use std::ops::Range;

use super::Map;
use super::layout::{self, BitItem, COILS, MapRow, REGISTERS, StatusBit, WordItem};
use super::value::{self, split};
use crate::engine::{Chart, DeviceId, DrumId, Link, MAX_STEPS, Mode, Settings, Status, StepNumber};
use crate::report::wording;

/// The values at `addresses`. An address that no row holds reads 0. The rows are in order.
fn fill<Item: Copy, T: Clone + Default>(
    entries: &[MapRow<Item>],
    addresses: Range<usize>,
    value: impl Fn(Item, usize) -> T,
) -> Vec<T> {
    let mut values = Vec::with_capacity(addresses.len());
    for entry in entries.iter().take_while(|entry| usize::from(entry.address) < addresses.end) {
        let own = entry.addresses();
        let wanted = own.start.max(addresses.start)..own.end.min(addresses.end);
        if !wanted.is_empty() {
            values.resize(wanted.start - addresses.start, T::default());
            values.extend(wanted.map(|address| value(entry.item, address - own.start)));
        }
    }
    values.resize(addresses.len(), T::default());
    values
}

pub fn bits(map: Map<'_>, drum: DrumId, addresses: Range<usize>) -> Vec<bool> {
    let status = map.engine.status(drum);
    fill(COILS, addresses, |item, offset| match item {
        BitItem::Command(coil) => status.coil(coil),
        BitItem::Status(state) => is_on(state, &status, map),
        BitItem::Outputs => status.outputs.is_on(offset),
        BitItem::Inputs => status.inputs.is_on(offset),
        BitItem::Tests => status.testing == Some(offset),
        BitItem::Flags => status.flags.is_on(offset),
        BitItem::Devices => {
            offset < map.engine.program().devices.len()
                && map.engine.link(DeviceId::new(offset)) == Link::Online
        }
        BitItem::AnyFault => map.engine.has_any_fault(),
        BitItem::Reserved | BitItem::Button(_) => false,
    })
}

/// The status of the drum that was read last, for a run of reads in one instant.
#[derive(Debug, Default)]
pub struct LastStatus(Option<(DrumId, Status)>);

impl LastStatus {
    fn of(&mut self, map: Map<'_>, drum: DrumId) -> &Status {
        if self.0.as_ref().is_some_and(|(known, _)| *known != drum) {
            self.0 = None;
        }
        &self.0.get_or_insert_with(|| (drum, map.engine.status(drum))).1
    }
}

pub fn registers(
    map: Map<'_>,
    drum: DrumId,
    addresses: Range<usize>,
    last: &mut LastStatus,
) -> Vec<u16> {
    let status = last.of(map, drum);
    let settings = map.engine.settings(drum);
    let chart = map.engine.program().chart(drum);
    let cycle_remaining = LazyCell::new(|| map.engine.cycle_remaining_ms(drum).unwrap_or(u32::MAX));
    let why = LazyCell::new(|| {
        wording::why(status, &map.engine.reasons(drum), chart, map.engine.program())
    });
    fill(REGISTERS, addresses, |item, offset| {
        let half = |value: u32| split(value, map.word_order)[offset % 2];
        match item {
            WordItem::Counter(word) => status.counter(word, chart),
            WordItem::States => status_word(status, map),
            WordItem::FaultCode => status.fault.map_or(0, |fault| fault as u16),
            WordItem::StepCount => chart.steps.len() as u16,
            WordItem::Life => map.engine.last_scan().as_secs() as u16,
            WordItem::Outputs => status.outputs.word(offset),
            WordItem::Elapsed => half(status.elapsed_ms),
            WordItem::Remaining => half(status.remaining_ms),
            WordItem::Cycles => half(status.cycles),
            WordItem::Check => half(layout::CHECK),
            WordItem::Version => layout::VERSION,
            WordItem::State => status.state() as u16,
            WordItem::Dwell => half(status.dwell_ms),
            WordItem::CycleRemaining => half(*cycle_remaining),
            WordItem::StepName => text_word(&chart.step(status.step).name, item, offset),
            WordItem::Why => text_word(&why, item, offset),
            WordItem::Pass => status.pass,
            WordItem::NamesCheck => half(chart.names_check),
            WordItem::Counters => {
                let count =
                    chart.counters.get(offset / 2).and_then(|it| map.engine.number(it.source()));
                half(count.unwrap_or(0.0) as u32)
            }
            WordItem::ActiveRecipe => status.recipes.map_or(0, |(active, _)| active as u16 + 1),
            WordItem::Recipe => status.recipes.map_or(0, |(_, selected)| selected as u16 + 1),
            WordItem::Floats(purpose) => {
                let own = chart.values_of(purpose).get(offset / 2);
                own.map_or(0, |own| half(value::to_float(own, map.engine.number(own.source))))
            }
            WordItem::Words(purpose) => {
                let own = chart.values_of(purpose).get(offset);
                own.map_or(0, |own| value::to_word(own, map.engine.number(own.source)))
            }
            WordItem::Commands => status.coils,
            WordItem::Inputs => status.inputs.word(offset),
            WordItem::Heartbeat => status.heartbeat,
            WordItem::GoTo => 0,
            WordItem::Masks if chart.masks_at.is_none() => u16::MAX,
            WordItem::Masks => {
                slot(chart, offset).map_or(0, |(step, word)| settings.mask(step).word(word))
            }
            WordItem::Patterns => {
                slot(chart, offset).map_or(0, |(step, word)| chart.step(step).pattern.word(word))
            }
            WordItem::Counts => {
                slot(chart, offset).map_or(0, |(step, _)| counts(chart, settings, step))
            }
            WordItem::Times => {
                slot(chart, offset / 2).map_or(0, |(step, _)| half(settings.time_ms(step)))
            }
        }
    })
}

/// One register of a text, which is cut at a character to fit those of `item`.
fn text_word(text: &str, item: WordItem, offset: usize) -> u16 {
    let room = 2 * layout::count_of(REGISTERS, item);
    let bytes = &text.as_bytes()[..text.floor_char_boundary(room)];
    u16::from_be_bytes([0, 1].map(|half| bytes.get(2 * offset + half).copied().unwrap_or(0)))
}

/// The step and word of a slot in a table with a run of 500 for each word, if the chart has the step.
pub fn slot(chart: &Chart, offset: usize) -> Option<(StepNumber, usize)> {
    let run = usize::from(MAX_STEPS);
    Some((chart.step_number((offset % run) as u16 + 1)?, offset / run))
}

/// A step's time in whole counts, stopping at 65535.
pub fn counts(chart: &Chart, settings: Settings<'_>, step: StepNumber) -> u16 {
    u16::try_from(settings.time_ms(step) / chart.timebase_ms).unwrap_or(u16::MAX)
}

fn is_on(bit: StatusBit, status: &Status, map: Map<'_>) -> bool {
    match bit {
        StatusBit::Complete => status.complete,
        StatusBit::Running => status.mode.is_running(),
        StatusBit::Waiting => status.mode == Mode::Waiting,
        StatusBit::InReset => status.mode == Mode::Reset,
        StatusBit::Fault => status.fault.is_some(),
        StatusBit::Held => status.mode == Mode::Held,
        StatusBit::OutOfRange => status.out_of_range,
        StatusBit::StorageFailing => map.storage_failing,
        StatusBit::Parked => status.parked,
        StatusBit::Paused => status.paused,
        StatusBit::Testing => status.testing.is_some(),
        StatusBit::NoWayOn => status.has_no_way,
        StatusBit::LacksReading => status.lacks_reading,
    }
}

/// The status coils, by their bits in the status word. Nearly every poll reads that word, so the
/// table of coils is searched once, by the compiler.
const STATUS_BITS: [Option<StatusBit>; 16] = {
    let mut bits = [None; 16];
    let mut rows = COILS;
    while let [row, rest @ ..] = rows {
        if let BitItem::Status(bit) = row.item {
            bits[bit as usize] = Some(bit);
        }
        rows = rest;
    }
    bits
};

fn status_word(status: &Status, map: Map<'_>) -> u16 {
    let weight = |bit: StatusBit| u16::from(is_on(bit, status, map)) << bit as u16;
    STATUS_BITS.iter().map(|bit| bit.map_or(0, weight)).sum()
}
