//! Asking the service what it runs: to check a file against it, or to do without one.

use std::collections::BTreeMap;

use serde_json::json;
use tokio_modbus::prelude::{ReadCode, Request, Response};

use super::wire::ModbusClient;
use crate::cli::failure::Failure;
use crate::config::Config;
use crate::config::syntax::printable;
use crate::engine::{Chart, Kind, MAX_STEPS, Pattern, Program, StepNumber, UnitId};
use crate::map::writes::{self, BLOCK, Block};
use crate::modbus::identity::{self, INPUTS, MEMORY, MODEL, NAME, OUTPUTS};
use crate::modbus::query::Topic;

/// A unit's identification objects, from its model on.
type Objects = BTreeMap<u8, String>;

fn identify(wire: &mut ModbusClient, unit: u8) -> Result<Objects, Failure> {
    let mut objects = Objects::new();
    let mut next = Some(MODEL);
    while let Some(first) = next {
        let request = Request::ReadDeviceIdentification(ReadCode::Extended, first);
        let Ok(Response::ReadDeviceIdentification(reply)) = wire.call(unit, request)? else {
            break;
        };
        objects.extend(
            reply
                .device_id_objects
                .iter()
                .map(|it| (it.id, String::from_utf8_lossy(&it.value).into_owned())),
        );
        next = Some(reply.next_object_id).filter(|next| reply.more_follows && *next > first);
    }
    Ok(objects)
}

pub fn block(wire: &mut ModbusClient, unit: u8) -> Result<Block, Failure> {
    Block::new(&wire.words(unit, 0, BLOCK)?).ok_or_else(|| wire.stranger())
}

/// Whether the service has these drums at these units, with these names on these bits. A file
/// that was edited and not reloaded could otherwise send a command to the wrong machine.
pub fn matches(wire: &mut ModbusClient, program: &Program) -> Result<bool, Failure> {
    for chart in &program.charts {
        let unit = chart.unit.get();
        let is_alike =
            |it: Block| it.steps() == chart.steps.len() && it.names_check() == chart.names_check;
        if identify(wire, unit)? != expected(chart) || !is_alike(block(wire, unit)?) {
            return Ok(false);
        }
    }
    let Some(memory) = &program.memory else { return Ok(true) };
    Ok(identify(wire, memory.unit.get())?.get(&MODEL).is_some_and(|model| model == MEMORY))
}

fn expected(chart: &Chart) -> Objects {
    identity::of_drum(chart).map(|(id, text)| (id, identity::clip(text).to_owned())).collect()
}

/// A file that describes the service as far as it tells. Its conditions and values it does not.
pub fn config(wire: &mut ModbusClient) -> Result<Config, Failure> {
    let mut text = String::new();
    for unit in UnitId::FIRST.get()..=UnitId::LAST.get() {
        let objects = identify(wire, unit)?;
        match (objects.get(&MODEL), objects.get(&NAME)) {
            (Some(model), _) if model == MEMORY => text += &format!("[memory]\nunit = {unit}\n"),
            (Some(kind), Some(name)) => {
                let patterns = patterns(wire, unit)?;
                let used =
                    patterns.iter().fold(Pattern::NONE, |all, pattern| all | *pattern).bits();
                let least = if kind == Kind::Mdrmw.name() {
                    0
                } else {
                    Pattern::BITS - used.leading_zeros() as usize
                };
                let outputs = names(&objects, OUTPUTS, least);
                let inputs = names(&objects, INPUTS, 0);
                let step_names: Vec<String> =
                    wire.document(unit, Topic::Steps)?.unwrap_or_default();
                let step = |(index, pattern): (usize, &Pattern)| {
                    let name = printable(step_names.get(index).map_or("", String::as_str));
                    format!("{{ name = {}, pattern = {:#x} }},", json!(name), pattern.bits())
                };
                let steps: String = patterns.iter().enumerate().map(step).collect();
                // JSON's strings and lists are TOML's too.
                let name = json!(name);
                let kind = json!(kind);
                let outputs = json!(outputs);
                let inputs = json!(inputs);
                text += &format!(
                    "[[drum]]\nname = {name}\nunit = {unit}\nkind = {kind}\noutputs = {outputs}\ninputs = {inputs}\nsteps = [{steps}]\n"
                );
            }
            _ => {}
        }
    }
    Config::from_text("the service", &text).map_err(|_| wire.stranger())
}

/// At least `least` names, from the object `first` on.
fn names(objects: &Objects, first: u8, least: usize) -> Vec<&str> {
    let mut names: Vec<&str> = (0..Pattern::BITS as u8)
        .map(|bit| objects.get(&(first + bit)).map_or("", String::as_str))
        .collect();
    names.truncate(
        names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1).max(least),
    );
    names
}

fn patterns(wire: &mut ModbusClient, unit: u8) -> Result<Vec<Pattern>, Failure> {
    let steps = block(wire, unit)?.steps().min(MAX_STEPS.into());
    wire.patterns(unit, steps, |word| writes::pattern_address(StepNumber::FIRST, word))
}
