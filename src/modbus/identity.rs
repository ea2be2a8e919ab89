//! Read Device Identification: function 43, MEI type 14.

use super::codec::DEVICE_IDENTIFICATION;
use crate::engine::{Chart, ErrorKind, Program, Refusal};
use crate::map::Unit;

/// The object that holds a drum's kind, or [`MEMORY`].
pub const MODEL: u8 = 0x05;
/// The object that holds a drum's name.
pub const NAME: u8 = 0x06;
/// The object that holds the name of output 0. The other 63 follow it.
pub const OUTPUTS: u8 = 0x80;
/// The object that names input 0.
pub const INPUTS: u8 = 0xC0;
/// The model of the memory unit.
pub const MEMORY: &str = "memory";

/// The bytes that a reply has for its objects. Each takes two for its id and length.
const ROOM: usize = 253 - 7;

/// Extended identification, by stream and by single object.
const CONFORMITY: u8 = 0x83;

/// The objects that describe a drum.
pub fn of_drum(chart: &Chart) -> impl Iterator<Item = (u8, &str)> {
    let banks = [(OUTPUTS, &chart.outputs), (INPUTS, &chart.inputs)].into_iter();
    let bits = banks.flat_map(|(first, bank)| {
        bank.named().map(move |(index, name)| (first + index as u8, name))
    });
    [(MODEL, chart.kind.name()), (NAME, &chart.name)].into_iter().chain(bits)
}

fn objects(program: &Program, unit: Unit) -> Vec<(u8, &str)> {
    let mut objects =
        vec![(0, "drumd"), (1, "drumd"), (2, env!("CARGO_PKG_VERSION")), (4, "PLC drum sequencer")];
    match unit {
        Unit::Memory => objects.push((MODEL, MEMORY)),
        Unit::Drum(drum) => objects.extend(of_drum(program.chart(drum))),
    }
    objects
}

/// As much of `text` as one object holds.
pub fn clip(text: &str) -> &str {
    &text[..text.floor_char_boundary(ROOM - 2)]
}

/// Adds the data of the reply to `out`. `code` is 1 for the basic objects, 2 for the regular ones
/// too, 3 for all, and 4 for only `first`.
pub(super) fn read(
    program: &Program,
    unit: Unit,
    code: u8,
    first: u8,
    out: &mut Vec<u8>,
) -> Result<(), Refusal> {
    let mut objects = objects(program, unit);
    objects.retain(|&(id, _)| match code {
        1 => id <= 2,
        2 => id < OUTPUTS,
        3 => true,
        _ => id == first,
    });
    if objects.is_empty() {
        let reason = format!("there is no identification object {first}");
        return Err(Refusal::new(ErrorKind::Address, reason));
    }
    // A stream that names no object of its own starts again from the first (section 6.21).
    let objects = &objects[objects.iter().position(|(id, _)| *id == first).unwrap_or(0)..];
    let mut used = 0;
    let fits = |(_, text): &&(u8, &str)| {
        used += 2 + clip(text).len();
        used <= ROOM
    };
    let (sent, left) = objects.split_at(objects.iter().take_while(fits).count());
    let [more_follows, next] = left.first().map_or([0, 0], |(id, _)| [0xFF, *id]);
    out.extend([DEVICE_IDENTIFICATION, code, CONFORMITY, more_follows, next, sent.len() as u8]);
    for &(id, text) in sent {
        out.extend([id, clip(text).len() as u8]);
        out.extend(clip(text).as_bytes());
    }
    Ok(())
}
