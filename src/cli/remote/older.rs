//! Working a service that has not been restarted since an upgrade, and so takes no questions.
//!
//! Only the buttons and a plain `status` have to work. They use what the first release had, so
//! the addresses here never change.

use std::collections::BTreeMap;

use serde::Deserialize;
use tokio_modbus::prelude::{ReadCode, Request, Response};

use super::client::ModbusClient;
use crate::cli::failure::Failure;
use crate::config::syntax::name;
use crate::config::{WordOrder, suggest};
use crate::engine::{Button, Pattern, UnitId};
use crate::map::join;
use crate::map::writes::ModbusWrite;
use crate::modbus::identity::{INPUTS, NAME, OUTPUTS};
use crate::modbus::query::Topic;
use crate::report::status::{self, DrumStatus};

/// What each bit of register 4 means, in the order in which they are worth saying.
const STATES: [(u16, &str); 7] = [
    (4, "faulted"),
    (8, "parked until a new start"),
    (3, "in reset"),
    (5, "held"),
    (0, "complete"),
    (2, "waiting for its event"),
    (1, "running"),
];

/// A unit's identification objects, from its name on.
fn identify(client: &mut ModbusClient, unit: u8) -> Result<BTreeMap<u8, String>, Failure> {
    let mut objects = BTreeMap::new();
    let mut next = Some(NAME);
    while let Some(first) = next {
        let request = Request::ReadDeviceIdentification(ReadCode::Extended, first);
        let Ok(Response::ReadDeviceIdentification(reply)) = client.call(unit, request)? else {
            break;
        };
        for object in &reply.device_id_objects {
            objects.insert(object.id, String::from_utf8_lossy(&object.value).into_owned());
        }
        next = Some(reply.next_object_id).filter(|next| reply.more_follows && *next > first);
    }
    Ok(objects)
}

/// The unit of every drum, or only of the one with this name.
pub fn drums(client: &mut ModbusClient, only: Option<&str>) -> Result<Vec<u8>, Failure> {
    let mut found: BTreeMap<u8, String> = BTreeMap::new();
    for unit in UnitId::FIRST.get()..=UnitId::LAST.get() {
        let Some(own) = identify(client, unit)?.remove(&NAME) else { continue };
        if only.is_some_and(|wanted| name::key(wanted) == name::key(&own)) {
            return Ok(vec![unit]);
        }
        found.insert(unit, own);
    }
    match only {
        _ if found.is_empty() => Err(client.stranger()),
        Some(wanted) => {
            Err(format!("there is no drum `{wanted}`: {}", suggest(wanted, found.values())).into())
        }
        None => Ok(found.into_keys().collect()),
    }
}

/// As much of a drum's status as a plain `status` shows.
pub fn status(client: &mut ModbusClient, unit: u8) -> Result<DrumStatus, Failure> {
    #[derive(Deserialize)]
    struct Words {
        account: DrumStatus,
    }

    let mut objects = identify(client, unit)?;
    let words = client.words(unit, 0, 23)?;
    let order = if words[18] == 0x1234 { WordOrder::HighFirst } else { WordOrder::LowFirst };
    let double = |at: usize| join([words[at], words[at + 1]], order);
    let is = |bit: u16| words[4] >> bit & 1 == 1;
    let step_names: Vec<String> = client.document(unit, Topic::Steps)?.unwrap_or_default();
    let outputs =
        objects.range(OUTPUTS..INPUTS).map(|(id, name)| (usize::from(id - OUTPUTS), name.clone()));
    let in_words = client.document(unit, Topic::Registers)?.map(|Words { account }| account);
    let in_bits = || {
        let why = STATES.iter().find(|(bit, _)| is(*bit)).map_or("paused", |(_, why)| why);
        let blocked =
            [Button::Run, Button::Jog].map(|it| (it.name().into(), "a fault stands".into()));
        DrumStatus {
            why: why.into(),
            advice: format!("its fault code is {}", words[5]),
            unavailable: blocked.into_iter().filter(|_| words[5] != 0).collect(),
            ..DrumStatus::default()
        }
    };
    Ok(DrumStatus {
        outputs: status::bits(outputs, Pattern::from_words(|word| words[8 + word])),
        name: objects.remove(&NAME).ok_or_else(|| client.stranger())?,
        unit,
        step: words[3],
        step_name: step_names
            .get(usize::from(words[3]).wrapping_sub(1))
            .cloned()
            .unwrap_or_default(),
        steps: words[6].into(),
        fault: words[5] as u8,
        out_of_range: is(6),
        storage_failing: is(7),
        elapsed_ms: double(12),
        remaining_ms: double(14),
        cycles: double(16),
        pass: words[22],
        ..in_words.unwrap_or_else(in_bits)
    })
}

/// What to send instead of a write that the first release refuses. It had no Pause button, and
/// was paused by turning its Start coil off.
pub fn stand_in(write: &ModbusWrite) -> Option<Request<'static>> {
    (write.button() == Some(Button::Pause)).then_some(Request::WriteSingleCoil(0, false))
}
