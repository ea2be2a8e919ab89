//! Turning a write to a drum's unit into commands.

use super::Map;
use super::drum_read::{counts, slot};
use super::layout::{BitItem, COILS, REGISTERS, WordItem, locate};
use super::value::{from_float, from_word, join, to_float, to_word};
use crate::engine::{
    Coil, Command, CounterWord, DrumId, ErrorKind, MAX_COUNTS, Order, Purpose, Real, Refusal,
};

/// Collects the orders of each of `count` values. A bad address is reported before a bad value,
/// wherever in the request each lies.
fn collect(
    drum: DrumId,
    count: usize,
    mut order: impl FnMut(usize, &mut dyn FnMut(Order)) -> Result<(), Refusal>,
) -> Result<Vec<Command>, Refusal> {
    let mut commands = Vec::new();
    let refusals = (0..count)
        .filter_map(|index| order(index, &mut |it| commands.push(Command::Drum(drum, it))).err());
    match refusals.min_by_key(|refusal| refusal.kind) {
        Some(refusal) => Err(refusal),
        None => Ok(commands),
    }
}

fn unwritable(table: &str, address: usize, name: Option<&str>) -> Refusal {
    let what = name.map_or("unassigned".into(), |name| format!("{name}, which is read-only"));
    Refusal::new(ErrorKind::Address, format!("{table} {address} is {what}"))
}

fn reserved() -> Refusal {
    Refusal::new(ErrorKind::Value, "command bits 4 to 15 are reserved, and take only 0")
}

pub fn bits(drum: DrumId, first: usize, values: &[bool]) -> Result<Vec<Command>, Refusal> {
    collect(drum, values.len(), |index, push| {
        let address = first + index;
        let on = values[index];
        let (entry, offset) =
            locate(COILS, address).ok_or_else(|| unwritable("coil", address, None))?;
        match entry.item {
            BitItem::Command(coil) => push(Order::Coil(coil, on)),
            BitItem::Reserved if on => return Err(reserved()),
            BitItem::Button(button) if on => push(Order::Press(button)),
            BitItem::Reserved | BitItem::Button(_) => {}
            BitItem::Outputs => push(Order::Output(offset, on)),
            BitItem::Tests => push(Order::Test(offset, on)),
            BitItem::Inputs => push(Order::Input(offset, on)),
            BitItem::Status(_) | BitItem::Flags | BitItem::Devices | BitItem::AnyFault => {
                return Err(unwritable("coil", address, Some(entry.name)));
            }
        }
        Ok(())
    })
}

pub fn registers(
    map: Map<'_>,
    drum: DrumId,
    first: usize,
    values: &[u16],
) -> Result<Vec<Command>, Refusal> {
    let chart = map.engine.program().chart(drum);
    let settings = map.engine.settings(drum);
    collect(drum, values.len(), |index, push| {
        let address = first + index;
        let value = values[index];
        let (entry, offset) =
            locate(REGISTERS, address).ok_or_else(|| unwritable("register", address, None))?;
        let is_on = |bit: usize| value >> bit & 1 == 1;
        let double = |what: &str| {
            let pair =
                index.checked_sub(offset % 2).and_then(|start| values[start..].first_chunk());
            let half =
                || format!("register {address} is half of {what}: write both halves at once");
            pair.map(|pair| join(*pair, map.word_order))
                .ok_or_else(|| Refusal::new(ErrorKind::Address, half()))
        };
        match entry.item {
            WordItem::Counter(CounterWord::Preset) => push(Order::Preset(value)),
            WordItem::Commands if value >> Coil::ALL.len() != 0 => return Err(reserved()),
            WordItem::Commands => {
                Coil::ALL.into_iter().for_each(|coil| push(Order::Coil(coil, is_on(coil as usize))))
            }
            WordItem::Inputs => {
                (0..16).for_each(|bit| push(Order::Input(16 * offset + bit, is_on(bit))))
            }
            WordItem::Heartbeat => push(Order::Heartbeat(value)),
            WordItem::GoTo if value == 0 => {}
            WordItem::GoTo => push(Order::GoTo(value)),
            WordItem::Masks if chart.masks_at.is_none() => return Err(Refusal::no_masks(chart)),
            WordItem::Masks => {
                if let Some((step, word)) = slot(chart, offset) {
                    push(Order::Mask { step, word, bits: value });
                }
            }
            WordItem::Counts => match slot(chart, offset) {
                None => {}
                // The time may have a part of a count, which writing back what was read must keep.
                Some((step, _)) if value == counts(chart, settings, step) => {
                    push(Order::Time(step, settings.time_ms(step)))
                }
                Some((step, _)) if value <= MAX_COUNTS => {
                    push(Order::Time(step, u32::from(value) * chart.timebase_ms))
                }
                Some(_) => {
                    return Err(Refusal::new(
                        ErrorKind::Value,
                        format!("a step has at most {MAX_COUNTS} counts, not {value}"),
                    ));
                }
            },
            WordItem::Times => {
                let millis = double("a 32-bit time")?;
                if let Some((step, _)) = slot(chart, offset / 2).filter(|_| offset % 2 == 0) {
                    push(Order::Time(step, millis));
                }
            }
            WordItem::Recipe if value == 0 && chart.recipes.all.is_empty() => {}
            WordItem::Recipe => push(Order::Recipe(value)),
            WordItem::Floats(purpose) | WordItem::Words(purpose)
                if purpose != Purpose::Setpoint =>
            {
                let is_float = entry.item == WordItem::Floats(purpose);
                let place = if is_float { offset / 2 } else { offset };
                let own = chart
                    .values_of(purpose)
                    .get(place)
                    .ok_or_else(|| unwritable("register", address, None))?;
                let now = map.engine.number(own.source);
                let files = (purpose == Purpose::Parameter)
                    .then(|| map.engine.files_parameter(drum, place));
                // The registers may round the value, and writing back what they read must keep it. A float
                // also stands for the file's value, so that this can be put back.
                let number = if is_float {
                    let bits = double("a float")?;
                    now.into_iter()
                        .chain(files)
                        .find(|it| bits == to_float(own, Some(*it)))
                        .unwrap_or_else(|| from_float(own, bits))
                } else {
                    now.filter(|_| value == to_word(own, now))
                        .unwrap_or_else(|| from_word(own, value))
                };
                if !is_float || offset % 2 == 0 {
                    let order = match purpose {
                        Purpose::Reading => Order::Reading,
                        Purpose::Variable => Order::Variable,
                        _ => Order::Parameter,
                    };
                    push(order(place, Real(number)));
                }
            }
            WordItem::Counters if offset / 2 >= chart.counters.len() => {
                return Err(unwritable("register", address, None));
            }
            WordItem::Counters => {
                let count = double("a 32-bit counter")?;
                if offset % 2 == 0 {
                    push(Order::Count(offset / 2, count));
                }
            }
            WordItem::Counter(_)
            | WordItem::States
            | WordItem::FaultCode
            | WordItem::StepCount
            | WordItem::Life
            | WordItem::Version
            | WordItem::State
            | WordItem::Pass
            | WordItem::ActiveRecipe
            | WordItem::Elapsed
            | WordItem::Remaining
            | WordItem::Cycles
            | WordItem::Check
            | WordItem::Dwell
            | WordItem::CycleRemaining
            | WordItem::Outputs
            | WordItem::StepName
            | WordItem::Why
            | WordItem::NamesCheck
            | WordItem::Patterns
            | WordItem::Floats(_)
            | WordItem::Words(_) => return Err(unwritable("register", address, Some(entry.name))),
        }
        Ok(())
    })
}

/// Whether a command that comes of one register is for the bits of `mask`. A coil or an input that
/// FC22 leaves alone has not been written, so it stays unknown after a restart.
pub fn is_within(command: Command, mask: u16) -> bool {
    match command {
        Command::Drum(_, Order::Coil(coil, _)) => mask >> coil as u16 & 1 == 1,
        Command::Drum(_, Order::Input(index, _)) => mask >> (index % 16) & 1 == 1,
        _ => true,
    }
}
