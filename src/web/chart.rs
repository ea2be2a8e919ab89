//! One drum's chart, with the settings that are in force and what can be edited.

use axum::extract::Path;
use axum::{Extension, Json};
use serde_json::{Value, json};

use super::routes::{Caller, Refused};
use crate::config::Config;
use crate::config::Sort;
use crate::engine::{
    self, Chart, Command, DrumId, Measure, Order, Pattern, Purpose, Real, Step, StepNumber,
};
use crate::map::edits;
use crate::report::chart::Peg;
use crate::report::{chart, wording};
use crate::runtime::EngineGuard;

pub async fn chart(
    Extension(caller): Extension<Caller>,
    Path(drum): Path<String>,
) -> Result<Json<Value>, Refused> {
    let (program, id) = caller.find(&drum)?;
    let chart = program.chart(id);
    let live = caller.controller.with_program(&program, |guard| {
        let engine = guard.engine();
        let settings = engine.settings(id);
        let steps: Vec<(u32, Pattern)> = chart
            .numbered_steps()
            .map(|(it, _)| (settings.time_ms(it), settings.mask(it)))
            .collect();
        let numbers = chart.numbered_steps().map(|(it, _)| it);
        let skipped: Vec<u16> =
            numbers.filter(|it| engine.is_skipped(id, *it)).map(StepNumber::get).collect();
        (
            steps,
            edits::of_drum(engine, id, guard.config().service.word_order),
            driven(guard, id, chart),
            skipped,
        )
    });
    let (steps, edits, driven, skipped) = live.ok_or_else(Refused::overtaken)?;
    let labels = chart.output_labels();
    let steps = chart
        .steps
        .iter()
        .zip(steps)
        .map(|(own, (time_ms, mask))| step(chart, &labels, own, time_ms, mask));
    Ok(Json(json!({
        "name": chart.name,
        "outputs": labels.iter().map(|(_, name)| name.as_str()).collect::<Value>(),
        "bits": labels.iter().map(|(bit, _)| *bit).collect::<Value>(),
        "testable": chart.outputs.labels().into_iter().filter(|_| chart.manual).map(|it| it.1).collect::<Value>(),
        "masks": chart.masks_at.map(|_| if chart.releases() { "release" } else { "off" }),
        "values": chart.values.iter().map(value).collect::<Value>(),
        "recipes": chart.recipes.all.iter().map(|recipe| recipe.name.as_str()).collect::<Value>(),
        "driven": driven,
        "edits": edits.into_iter().map(|edit| (edit.name, edit.file)).collect::<Value>(),
        "logic": chart::logic(chart),
        "ranges": chart::values(chart),
        "wiring": wiring(&caller.controller.config(), chart),
        "skipped": skipped,
        "steps": steps.collect::<Value>(),
    })))
}

/// The inputs and readings that a device or a rung drives.
fn driven<'a>(guard: &EngineGuard<'_>, id: DrumId, chart: &'a Chart) -> Vec<&'a str> {
    let inputs = chart.inputs.named().map(|(index, name)| (name, Order::Input(index, false)));
    let readings = chart.values_of(Purpose::Reading).iter().enumerate();
    let readings = readings.map(|(index, it)| (it.name.as_str(), Order::Reading(index, Real(0.0))));
    inputs
        .chain(readings)
        .filter(|(_, order)| guard.ignores(Command::Drum(id, *order)))
        .map(|it| it.0)
        .collect()
}

/// Each wire of the devices that a drum uses: the device, the address, the direction and the name.
fn wiring(config: &Config, chart: &Chart) -> Vec<[String; 4]> {
    let mut wires = Vec::new();
    for device in chart.devices.iter().filter_map(|id| config.devices.get(id.index())) {
        let reads = device.reads.iter().map(|it| (it.table, it.at, it.coding, &it.names, "read"));
        let writes =
            device.writes.iter().map(|it| (it.table, it.at, it.registers(), &it.names, "write"));
        for (table, at, coding, names, way) in reads.chain(writes) {
            let named = names.iter().enumerate().filter(|(_, name)| !name.is_empty());
            wires.extend(named.map(|(index, name)| {
                [device.name.clone(), table.place(at, index, coding), way.into(), name.clone()]
            }));
        }
    }
    wires
}

fn value(value: &engine::Value) -> Value {
    let purpose = value.source.purpose();
    let [least, most] =
        [value.range.0, value.range.1].map(|it| wording::value(Some(value), Some(it)));
    let has_range = purpose == Purpose::Parameter && value.measure != Measure::Switch;
    json!({
        "name": value.name,
        "sort": Sort::of(value).word(),
        "unit": value.unit,
        "decimals": value.decimals,
        "measure": value.measure,
        "range": has_range.then(|| format!("{least} to {most}")),
    })
}

fn step(
    chart: &Chart,
    labels: &[(usize, String)],
    step: &Step,
    time_ms: u32,
    mask: Pattern,
) -> Value {
    let peg = |(index, _): &(usize, String)| match chart::peg(chart, step, mask, *index) {
        Peg::Masked if chart.releases() => 'r',
        Peg::Masked => 'm',
        Peg::Conditional => 'c',
        Peg::On => '1',
        Peg::Off => '0',
    };
    json!({
        "name": step.name,
        "time": chart::time(step, time_ms),
        "has_own_time": !step.has_derived_time(),
        "event": step.event.as_ref().map(|event| &event.text),
        "timeout": chart::timeout(step),
        "entries": chart::entries(chart, step),
        "settings": chart::settings(chart, step),
        "route": chart::route(chart, step),
        "has_exits": step.has_exits(),
        "mask": wording::mask(mask, chart.width()),
        "pegs": labels.iter().map(peg).collect::<String>(),
    })
}
