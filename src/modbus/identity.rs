//! Read Device Identification: function 43, MEI type 14.

use tokio_modbus::Response;
use tokio_modbus::prelude::{
    ConformityLevel, DeviceIdObject, ReadCode, ReadDeviceIdentificationResponse,
};

use crate::engine::{ErrorKind, Program, Refusal};
use crate::map::Unit;

/// The object that holds a drum's kind, or [`MEMORY`].
const MODEL: u8 = 0x05;
/// The object that holds a drum's name.
pub const NAME: u8 = 0x06;
/// The object that holds the name of output 0. The other 63 follow it.
pub const OUTPUTS: u8 = 0x80;
/// The object that names input 0.
pub const INPUTS: u8 = 0xC0;
/// The model of the memory unit.
const MEMORY: &str = "memory";

/// The bytes that a reply has for its objects. Each takes two for its id and length.
const ROOM: usize = 253 - 7;

fn objects(program: &Program, unit: Unit) -> Vec<(u8, &str)> {
    let mut objects =
        vec![(0, "drumd"), (1, "drumd"), (2, env!("CARGO_PKG_VERSION")), (4, "PLC drum sequencer")];
    match unit {
        Unit::Memory => objects.push((MODEL, MEMORY)),
        Unit::Drum(drum) => {
            let chart = program.chart(drum);
            objects.extend([(MODEL, chart.kind.name()), (NAME, &chart.name)]);
            for (first, bank) in [(OUTPUTS, &chart.outputs), (INPUTS, &chart.inputs)] {
                objects.extend(bank.named().map(|(index, name)| (first + index as u8, name)));
            }
        }
    }
    objects
}

/// As much of `text` as one object holds.
fn clip(text: &str) -> &str {
    &text[..text.floor_char_boundary(ROOM - 2)]
}

/// The objects that `code` asks for, from `first` on, as far as one reply holds them.
pub(super) fn read(
    program: &Program,
    unit: Unit,
    code: ReadCode,
    first: u8,
) -> Result<Response, Refusal> {
    let mut objects = objects(program, unit);
    objects.retain(|&(id, _)| match code {
        ReadCode::Basic => id <= 2,
        ReadCode::Regular => id < OUTPUTS,
        ReadCode::Extended => true,
        ReadCode::Specific => id == first,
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
    let object =
        |&(id, text): &(u8, &str)| DeviceIdObject { id, value: clip(text).to_owned().into() };
    Ok(Response::ReadDeviceIdentification(ReadDeviceIdentificationResponse {
        read_code: code,
        conformity_level: ConformityLevel::ExtendedIdentification,
        more_follows: !left.is_empty(),
        next_object_id: left.first().map_or(0, |(id, _)| *id),
        device_id_objects: sent.iter().map(object).collect(),
    }))
}
