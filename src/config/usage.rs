//! Who drives what, which drums depend on which devices and readings, and what each output of a
//! device does at a stop.

use std::collections::{BTreeSet, HashMap};

use super::field::TomlTable;
use super::report::{Place, Report};
use super::scope::Scope;
use super::tables::device::Device;
use crate::engine::{
    Bit, Chart, DependencyGraph, DeviceId, DrumId, DrumState, Program, Purpose, Signal, Source,
    Stopped, UnstoppedOutput,
};

/// Something that writes some bits on every scan or poll.
pub struct Driver {
    /// Such as "output 5 of drum wash".
    pub who: String,
    pub bits: Vec<Bit>,
    pub place: Place,
}

/// Warns once of each driver that shares a bit with an earlier one. `drivers` is in scan order.
pub fn warn_of_double_drives(drivers: &[Driver], scope: &Scope, report: &Report) {
    let mut last: HashMap<Bit, &Driver> = HashMap::new();
    for driver in drivers {
        let shared: Vec<_> =
            driver.bits.iter().filter_map(|&bit| Some((bit, last.insert(bit, driver)?))).collect();
        if let Some((bit, earlier)) = shared.first() {
            let name = scope.spelling.signal(Signal::Bit(*bit));
            let earlier = &earlier.who;
            let later = &driver.who;
            report.warn(
                driver.place,
                format!("{name} is driven twice, by {earlier} and by {later}: the later one wins"),
            );
        }
    }
}

/// Lists in each chart the devices that the drum reads or drives, directly or through rungs and flags.
pub fn link_drums_to_devices(program: &mut Program, graph: &DependencyGraph) {
    if program.devices.is_empty() {
        return;
    }
    let mut readers: HashMap<Signal, BTreeSet<usize>> = HashMap::new();
    let mut writers: HashMap<Signal, BTreeSet<usize>> = HashMap::new();
    for (drum, chart) in program.charts.iter().enumerate() {
        for signal in program.read_by(chart) {
            readers.entry(signal).or_default().insert(drum);
        }
        for bit in
            chart.driven_bits().map(|(bit, _)| bit).chain(chart.flags.iter().map(|flag| flag.bit))
        {
            writers.entry(Signal::Bit(bit)).or_default().insert(drum);
        }
        for setpoint in chart.values_of(Purpose::Setpoint) {
            writers.entry(Signal::Value(setpoint.source)).or_default().insert(drum);
        }
    }

    for (index, device) in program.devices.iter_mut().enumerate() {
        let readings = device.readings.iter().copied().map(Signal::Value);
        let setpoints = device.setpoints.iter().copied().map(Signal::Value);
        let sensed =
            graph.downstream(device.senses.iter().copied().map(Signal::Bit).chain(readings));
        let shown = graph.upstream(device.shows.iter().flatten().copied().chain(setpoints));
        let mut drums: BTreeSet<usize> =
            sensed.iter().filter_map(|it| readers.get(it)).flatten().copied().collect();
        for &signal in &shown {
            match signal {
                Signal::State(drum, _) => {
                    drums.insert(drum.index());
                }
                _ => drums.extend(writers.get(&signal).into_iter().flatten()),
            }
        }
        device.informs = sensed.into_iter().collect();
        device.delivers = shown.into_iter().collect();
        for drum in drums {
            program.charts[drum].devices.push(DeviceId::new(index));
        }
    }
}

/// Lists in each chart the readings that the drum uses, directly or through rungs and flags.
pub fn link_drums_to_readings(program: &mut Program, graph: &DependencyGraph) {
    if program.charts.iter().all(|chart| chart.values_of(Purpose::Reading).is_empty()) {
        return;
    }
    for index in 0..program.charts.len() {
        let read = graph.upstream(program.read_by(&program.charts[index]));
        let readings: BTreeSet<Source> = read
            .into_iter()
            .filter_map(|signal| match signal {
                Signal::Value(source @ Source::Reading(_)) => Some(source),
                _ => None,
            })
            .collect();
        program.charts[index].readings_used = readings.into_iter().collect();
    }
}

/// Fills in the devices' safe values and the outputs that Stop leaves on, and warns of what may surprise.
pub fn review(
    root: &TomlTable<'_>,
    program: &mut Program,
    graph: &DependencyGraph,
    devices: &mut [Device],
) {
    if devices.is_empty() {
        return;
    }
    let stopped = Stopped::solve(program, graph);
    for (device, wiring) in devices.iter_mut().zip(&program.devices) {
        let shows = wiring.shows.iter();
        device.safe = shows.clone().map(|it| it.is_some_and(|it| stopped.at_exit(it))).collect();
        device.after_stop =
            shows.map(|it| it.map_or(Some(false), |it| stopped.after_stop(it))).collect();
    }
    let driving = find_left_on(program, graph, devices, &stopped, root.report());

    let tables = root.get("drum").map(|drums| drums.items(usize::MAX)).unwrap_or_default();
    for (table, (id, chart)) in tables.iter().filter_map(|it| it.any_table()).zip(program.drums()) {
        let resumes_unasked =
            chart.autostart && chart.retentive && table.get("on_restart").is_none();
        if let Some(field) =
            table.get("autostart").filter(|_| resumes_unasked && driving.contains(&id))
        {
            let why = "autostart: after a power cut this drum turns its device's outputs on again in mid-cycle, with nobody there: \
                       add on_restart = \"park\" to wait for a start, or on_restart = \"resume\" if that is meant";
            field.report.warn(field.place, why);
        }
    }
}

/// Lists with each drum the outputs that Stop may leave on. Returns the drums that drive a device.
fn find_left_on(
    program: &mut Program,
    graph: &DependencyGraph,
    devices: &[Device],
    stopped: &Stopped,
    report: &Report,
) -> BTreeSet<DrumId> {
    let owners = owners(program);
    let mut driving = BTreeSet::new();
    for block in devices.iter().flat_map(|device| &device.writes) {
        let setpoints = block.setpoints.iter();
        driving.extend(setpoints.filter_map(|it| owners.get(&Signal::Value(it.source))));
        for ((signal, name), &place) in block.from.iter().zip(&block.names).zip(&block.places) {
            let Some(signal) = *signal else { continue };
            let owner = |signal: &Signal| match signal {
                Signal::State(drum, _) => Some(*drum),
                _ => owners.get(signal).copied(),
            };
            let drums: BTreeSet<DrumId> =
                graph.upstream([signal]).iter().filter_map(owner).collect();
            driving.extend(&drums);
            // A drum's own outputs follow its safe pattern, and its status bits are meant to show.
            let is_step = matches!(signal, Signal::State(_, DrumState::Steps(_)));
            let is_indirect = is_step || graph.is_derived(signal);
            if !is_indirect || stopped.after_stop(signal) == Some(false) {
                continue;
            }
            for drum in &drums {
                let left_on_by_stop = &mut program.charts[drum.index()].left_on_by_stop;
                if !left_on_by_stop.iter().any(|output| output.signal == signal) {
                    left_on_by_stop.push(UnstoppedOutput { signal, name: name.clone() });
                }
            }
            if let Some(&drum) = drums.first() {
                let drum = &program.chart(drum).name;
                let why = format!(
                    "`{name}` can be on while drum {drum} is stopped: if Stop must turn it off, \
                     make it an output of the drum, or add `& !{drum}.parked` to its condition"
                );
                report.warn(place, why);
            }
        }
    }
    driving
}

/// The drum that each input, output, flag and set point belongs to.
fn owners(program: &Program) -> HashMap<Signal, DrumId> {
    let bits = |(id, chart): (DrumId, &Chart)| {
        let inputs = chart.inputs.named().map(|(index, _)| chart.inputs.address(index));
        let bits = inputs
            .chain(chart.driven_bits().map(|(bit, _)| bit))
            .chain(chart.flags.iter().map(|flag| flag.bit));
        let setpoints =
            chart.values_of(Purpose::Setpoint).iter().map(|it| Signal::Value(it.source));
        bits.map(Signal::Bit).chain(setpoints).map(|signal| (signal, id)).collect::<Vec<_>>()
    };
    program.drums().flat_map(bits).collect()
}
