//! What each timer and each drum depends on, through rungs, flags and other timers. It is worked out once.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::bank::Pattern;
use super::chart::{Chart, Controls};
use super::condition::{Condition, Delay, DrumState, Signal, Timer};
use super::dependency_graph::DependencyGraph;
use super::formula::{Purpose, Source};
use super::solve_order::{Rank, SolveOrder};
use super::{DeviceId, DrumId, Program, TimerId};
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
    /// It is a `for` on inputs alone, before a `stop_when`, a `hold_when` or an `off_when`.
    pub debounces_guard: bool,
}

/// What bears on one drum.
#[derive(Clone, Debug, Default)]
pub struct DrumInfluence {
    /// The timers before its `start_when` or `run_when` that no change which ends its `fault_when`
    /// or `stop_when` can begin. One that begins in the same write does so by chance.
    pub unrelated_timers: Vec<TimerId>,
    /// Its `stop_when` reads its own outputs, or whether it is running.
    pub stop_reads_own_drum: bool,
    /// An `off_when` of its reads a rung, a flag or a counter.
    pub interlocks_read_logic: bool,
    /// Those among them through which it reads a drum.
    pub interlock_logic: Vec<Rank>,
    /// If its outputs can be tested, each other drum that they can start or move, with those that can.
    pub followers: Vec<(DrumId, Pattern)>,
    /// The drums that have it among their followers.
    pub leaders: Vec<DrumId>,
}

/// What depends on what in one program.
#[derive(Debug)]
pub struct Influence {
    timers: Vec<TimerInfluence>,
    drums: Vec<DrumInfluence>,
}

impl Influence {
    /// What holds in `program`.
    pub fn of(program: &Program, order: &SolveOrder) -> Self {
        let graph = &DependencyGraph::of(program);
        let mut timers = Vec::new();
        let mut drums = vec![DrumInfluence::default(); program.charts.len()];
        if !program.timers.is_empty()
            || program
                .charts
                .iter()
                .any(|it| !it.output_rules.is_empty() || it.controls.stop.is_some())
        {
            let reach = Reach::of(program, graph, order);
            timers.extend(program.numbered_timers().map(|(id, timer)| reach.timer(id, timer)));
            drums = program.drums().map(|(id, chart)| reach.drum(id, chart)).collect();
        }
        for (leader, follower, outputs) in followings(program, graph) {
            drums[leader.index()].followers.push((follower, outputs));
            drums[follower.index()].leaders.push(leader);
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

/// What is needed for working out each timer's and each drum's influence.
struct Reach<'a> {
    program: &'a Program,
    graph: &'a DependencyGraph,
    /// All that depends on an input.
    after_inputs: HashSet<Signal>,
    /// All that depends on a drum.
    after_drums: HashSet<Signal>,
    /// All that a retentive drum's Jog, Acknowledge and counts depend on.
    before_edges: HashSet<Signal>,
    /// All that a `stop_when`, a `hold_when` or an `off_when` depends on.
    before_guards: HashSet<Signal>,
    /// The rank of each rung, flag and counter.
    logic: HashMap<Signal, Rank>,
}

impl<'a> Reach<'a> {
    fn of(program: &'a Program, graph: &'a DependencyGraph, order: &SolveOrder) -> Self {
        let of_drums: HashSet<Signal> = signals_of_drums(program).collect();
        let retentive = program.charts.iter().filter(|chart| chart.retentive);
        let nodes = order.nodes().iter().enumerate();
        Self {
            program,
            after_inputs: HashSet::from_iter(graph.downstream(inputs(program, &of_drums))),
            after_drums: HashSet::from_iter(graph.downstream(of_drums)),
            before_edges: HashSet::from_iter(graph.upstream(retentive.flat_map(edge_signals))),
            before_guards: HashSet::from_iter(
                graph.upstream(program.charts.iter().flat_map(guard_signals)),
            ),
            logic: nodes.filter_map(|(rank, node)| Some((node.signal(program)?, rank))).collect(),
            graph,
        }
    }

    fn depends_on_drums(&self, signal: &Signal) -> bool {
        matches!(signal, Signal::State(..)) || self.after_drums.contains(signal)
    }

    fn timer(&self, id: TimerId, timer: &Timer) -> TimerInfluence {
        let signals = timer.input.signals();
        let reads = |set: &HashSet<Signal>| signals.iter().any(|it| set.contains(it));
        let reads_inputs = reads(&self.after_inputs);
        let reads_drums = reads(&self.after_drums);
        let devices = self.program.devices.iter().enumerate();
        let devices = devices.filter(|(_, it)| !timer.is_of_script && reads(&it.informs));
        let debounces_guard = timer.delay == Delay::On
            && reads_inputs
            && !reads_drums
            && self.before_guards.contains(&Signal::Timer(id));
        TimerInfluence {
            debounces_guard,
            reads_inputs,
            reads_drums,
            devices: devices.map(|(index, _)| DeviceId::new(index)).collect(),
            is_kept: match timer.delay {
                _ if timer.is_of_script => false,
                Delay::Off => true,
                Delay::On if debounces_guard => true,
                // After a restart, one that reads only inputs gives no edge in any case.
                Delay::On => {
                    (reads_drums || !reads_inputs) && self.before_edges.contains(&Signal::Timer(id))
                }
                Delay::Crossing => false,
            },
        }
    }

    fn drum(&self, id: DrumId, chart: &Chart) -> DrumInfluence {
        let is_own = |signal: Signal| match signal {
            Signal::State(drum, state) => drum == id && state == DrumState::Running,
            Signal::Bit(bit) => chart.driven_bits().any(|(own, _)| own == bit),
            Signal::Timer(_) | Signal::Value(_) => false,
        };
        let interlocks = chart.output_rules.iter().flat_map(|rule| &rule.off_when);
        let read = self.graph.upstream(interlocks.flat_map(|it| it.expression.signals()));
        let from_drums = read.iter().filter(|signal| self.depends_on_drums(signal));
        let mut interlock_logic: Vec<Rank> =
            from_drums.filter_map(|it| self.logic.get(it)).copied().collect();
        interlock_logic.sort_unstable();
        DrumInfluence {
            stop_reads_own_drum: self
                .graph
                .upstream(signals([&chart.controls.stop]))
                .into_iter()
                .any(is_own),
            unrelated_timers: self.unrelated_timers(&chart.controls),
            interlocks_read_logic: read.iter().any(|signal| self.logic.contains_key(signal)),
            interlock_logic,
            ..DrumInfluence::default()
        }
    }

    fn unrelated_timers(&self, controls: &Controls) -> Vec<TimerId> {
        let before_guards = self.graph.upstream(signals([&controls.fault, &controls.stop]));
        // If a guard depends on a drum, any input may reach it through that drum. No timer can
        // then be shown to be unrelated.
        if before_guards.is_empty() || before_guards.iter().any(|it| self.depends_on_drums(it)) {
            return Vec::new();
        }
        let before_guards: HashSet<Signal> = before_guards.into_iter().collect();
        let unrelated = |signal: Signal| {
            let Signal::Timer(id) = signal else { return None };
            let before = self.graph.upstream(self.program.timers[id.index()].input.signals());
            let is_related = |it: &Signal| self.depends_on_drums(it) || before_guards.contains(it);
            (!before.iter().any(is_related)).then_some(id)
        };
        self.graph
            .upstream(signals([&controls.start, &controls.run]))
            .into_iter()
            .filter_map(unrelated)
            .collect()
    }
}

/// Each drum whose outputs can be tested, with each other that they can start or move, and those
/// outputs. A tested output sets no latch and gives no count, so no way leads through those.
fn followings(program: &Program, graph: &DependencyGraph) -> Vec<(DrumId, DrumId, Pattern)> {
    let mut owners: HashMap<Signal, Vec<(DrumId, usize)>> = HashMap::new();
    for (id, chart) in program.drums().filter(|(_, chart)| chart.manual) {
        for (bit, output) in chart.driven_bits() {
            let before_rungs = program.double_coil(bit).map(|double_coil| double_coil.to);
            for bit in before_rungs.into_iter().chain([bit]) {
                owners.entry(Signal::Bit(bit)).or_default().extend(output.map(|it| (id, it)));
            }
        }
    }
    if owners.is_empty() {
        return Vec::new();
    }

    let mut outputs: BTreeMap<(DrumId, DrumId), Pattern> = BTreeMap::new();
    for (follower, chart) in program.drums() {
        let Controls { start, run, jog, reset, .. } = &chart.controls;
        let of_steps = chart.steps.iter().flat_map(|step| step.options().conditions());
        let gotos = chart.gotos.iter().map(|(_, goto)| &goto.when);
        let turning_on = chart.output_rules.iter().flat_map(|rule| &rule.on_when);
        let conditions = chart.events().chain(of_steps).chain(gotos).chain(turning_on);
        let read = conditions
            .flat_map(|it| it.expression.signals())
            .chain(signals([start, run, jog, reset]));
        for signal in graph.upstream_of_coils(read) {
            for &(leader, output) in owners.get(&signal).into_iter().flatten() {
                if leader != follower {
                    let pattern = outputs.entry((leader, follower)).or_default();
                    *pattern = pattern.with(output, true);
                }
            }
        }
    }
    outputs.into_iter().map(|((leader, follower), outputs)| (leader, follower, outputs)).collect()
}

/// Every drum's outputs, set points, variables and states.
fn signals_of_drums(program: &Program) -> impl Iterator<Item = Signal> {
    let own = program.drums().flat_map(|(id, chart)| {
        let numbers =
            chart.values_of(Purpose::Setpoint).iter().chain(chart.values_of(Purpose::Variable));
        let bits = chart.driven_bits().map(|(bit, _)| Signal::Bit(bit));
        let states = DrumState::ALL.map(|state| Signal::State(id, state));
        bits.chain(numbers.map(|it| Signal::Value(it.source))).chain(states)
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

/// What a drum's Jog, Acknowledge, counts and `rises` read. Reset acknowledges too.
fn edge_signals(chart: &Chart) -> impl Iterator<Item = Signal> {
    let Controls { jog, acknowledge, reset, .. } = &chart.controls;
    let pulses = chart.flags.iter().filter(|flag| flag.was_true.is_some()).map(|flag| &flag.set);
    let counted = chart.counters.iter().map(|counter| &counter.up).chain(pulses);
    signals([jog, acknowledge, reset]).chain(counted.flat_map(|it| it.expression.signals()))
}

/// What a drum's `stop_when`, `hold_when` and `off_when` read.
fn guard_signals(chart: &Chart) -> impl Iterator<Item = Signal> {
    let interlocks = chart.output_rules.iter().flat_map(|rule| &rule.off_when);
    signals([&chart.controls.stop, &chart.controls.hold])
        .chain(interlocks.flat_map(|it| it.expression.signals()))
}

/// What some of a drum's controls read.
fn signals<const N: usize>(controls: [&Option<Box<Condition>>; N]) -> impl Iterator<Item = Signal> {
    controls.into_iter().flatten().flat_map(|condition| condition.expression.signals())
}
