//! What each timer and each drum depends on, through rungs, flags and other timers. It is worked out once.

use std::collections::HashSet;

use super::Program;
use super::chart::{Chart, Controls};
use super::condition::{Condition, Delay, Timer};
use super::formula::{Purpose, Source};
use super::ids::{DeviceId, DrumId, TimerId};
use super::signal::{DrumState, Signal};
use crate::engine::memory::plc;

/// What one timer depends on.
#[derive(Debug)]
pub struct TimerInfluence {
    /// It reads an input, a point that clients write, or a reading.
    pub reads_inputs: bool,
    /// It reads a drum's state, outputs or set points.
    pub reads_drums: bool,
    /// The devices that it reads.
    pub devices: Vec<DeviceId>,
    /// It matters after a restart whether it was true before it.
    pub is_kept: bool,
}

/// What bears on one drum.
#[derive(Clone, Debug, Default)]
pub struct DrumInfluence {
    /// The timers before its `start_when` or `run_when` that no change which ends its `fault_when`
    /// or `stop_when` can begin. One that begins in the same write does so by chance.
    pub unrelated_timers: Vec<TimerId>,
}

/// What depends on what in one program.
#[derive(Debug)]
pub struct Influence {
    timers: Vec<TimerInfluence>,
    drums: Vec<DrumInfluence>,
}

impl Influence {
    /// What holds in `program`.
    pub fn of(program: &Program) -> Self {
        let mut drums = vec![DrumInfluence::default(); program.charts.len()];
        if program.timers.is_empty() {
            return Self { timers: Vec::new(), drums };
        }
        let downstream = program.downstream();
        let of_drums: HashSet<Signal> = signals_of_drums(program).collect();
        let inputs = inputs(program, &of_drums);
        let after_inputs = downstream.reach(inputs.into_iter());
        let after_drums = downstream.reach(of_drums.into_iter());
        let retentive = program.charts.iter().filter(|chart| chart.retentive);
        let upstream = program.upstream();
        let before_edges = upstream.reach(retentive.flat_map(edge_signals));

        let timer = |(index, timer): (usize, &Timer)| {
            let signals = timer.input.signals();
            let reads = |set: &HashSet<Signal>| signals.iter().any(|it| set.contains(it));
            let reads_drums =
                signals.iter().any(|it| matches!(it, Signal::State(..))) || reads(&after_drums);
            let reads_inputs = reads(&after_inputs);
            let devices = program.devices.iter().enumerate().filter(|(_, it)| reads(&it.informs));
            // After a restart, a timer that reads only inputs gives no edge in any case.
            let could_repeat_an_edge = (reads_drums || !reads_inputs)
                && before_edges.contains(&Signal::Timer(TimerId::new(index)));
            TimerInfluence {
                reads_inputs,
                reads_drums,
                devices: devices.map(|(index, _)| DeviceId::new(index)).collect(),
                is_kept: timer.delay == Delay::Off
                    || (timer.delay == Delay::On && could_repeat_an_edge),
            }
        };
        let timers: Vec<TimerInfluence> = program.timers.iter().enumerate().map(timer).collect();
        for (drum, chart) in drums.iter_mut().zip(&program.charts) {
            let Controls { start, run, fault, stop, .. } = &chart.controls;
            let before_guards = upstream.reach(signals([fault, stop]));
            // Through a drum, any change may be the same as any other.
            let reads_drums = before_guards
                .iter()
                .any(|it| matches!(it, Signal::State(..)) || after_drums.contains(it));
            if before_guards.is_empty() || reads_drums {
                continue;
            }
            for signal in upstream.reach(signals([start, run])) {
                let Signal::Timer(id) = signal else { continue };
                let before = upstream.reach(program.timers[id.index()].input.signals().into_iter());
                if !timers[id.index()].reads_drums && before.is_disjoint(&before_guards) {
                    drum.unrelated_timers.push(id);
                }
            }
        }
        Self { timers, drums }
    }

    /// What one timer depends on.
    pub fn timer(&self, id: TimerId) -> &TimerInfluence {
        &self.timers[id.index()]
    }

    /// What bears on one drum.
    pub fn drum(&self, id: DrumId) -> &DrumInfluence {
        &self.drums[id.index()]
    }

    /// The timers that read a device.
    pub fn timers_on(&self, device: DeviceId) -> impl Iterator<Item = TimerId> {
        let timers = self.timers.iter().enumerate();
        timers.filter(move |(_, it)| it.devices.contains(&device)).map(|(at, _)| TimerId::new(at))
    }
}

/// Every drum's outputs, set points and states.
fn signals_of_drums(program: &Program) -> impl Iterator<Item = Signal> {
    let own = program.drums().flat_map(|(id, chart)| {
        let setpoints = chart.values_of(Purpose::Setpoint).iter();
        let bits = chart.driven_bits().map(|(bit, _)| Signal::Bit(bit));
        let states = DrumState::ALL.map(|state| Signal::State(id, state));
        bits.chain(setpoints.map(|it| Signal::Value(it.source))).chain(states)
    });
    // Each range of steps is a signal of its own.
    own.chain(read_by_logic(program).filter(|it| matches!(it, Signal::State(..))))
}

/// The signals that logic reads, and that only clients and devices write.
fn inputs(program: &Program, of_drums: &HashSet<Signal>) -> Vec<Signal> {
    let banks: HashSet<_> = program.charts.iter().flat_map(|chart| chart.inputs.words).collect();
    let of_rungs: HashSet<_> = program.rungs.iter().map(|rung| rung.out).collect();
    let is_input = |signal: &Signal| match *signal {
        Signal::Bit(bit) => {
            let is_point = program.in_memory(bit.word()) && bit.word() < plc::SP.words;
            (is_point || banks.contains(&bit.word()))
                && !of_rungs.contains(&bit)
                && !of_drums.contains(signal)
        }
        Signal::Value(source) => matches!(source, Source::Reading(_)),
        Signal::State(..) | Signal::Timer(_) => false,
    };
    read_by_logic(program).filter(is_input).collect()
}

/// All that rungs, flags, counters and timers read.
fn read_by_logic(program: &Program) -> impl Iterator<Item = Signal> {
    let of_flags = program.charts.iter().flat_map(Chart::flag_conditions);
    let conditions = program.rungs.iter().map(|rung| &rung.when).chain(of_flags);
    let watched = program.timers.iter().map(|timer| &timer.input);
    conditions.map(|it| &it.expression).chain(watched).flat_map(|it| it.signals())
}

/// What a drum's Jog, Acknowledge and counts read. Reset acknowledges too.
fn edge_signals(chart: &Chart) -> impl Iterator<Item = Signal> {
    let Controls { jog, acknowledge, reset, .. } = &chart.controls;
    let counted = chart.counters.iter().flat_map(|counter| counter.up.expression.signals());
    signals([jog, acknowledge, reset]).chain(counted)
}

/// What some of a drum's controls read.
fn signals<const N: usize>(controls: [&Option<Box<Condition>>; N]) -> impl Iterator<Item = Signal> {
    controls.into_iter().flatten().flat_map(|condition| condition.expression.signals())
}
