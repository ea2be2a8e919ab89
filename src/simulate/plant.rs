//! The plant that a script plays: its `when` and `while` lines, and the forces, devices and polling
//! PLC that lie between those and the engine.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::hash::{Hash, Hasher};
use std::time::Duration;

use super::Simulation;
use crate::config::{Mover, Script, ScriptCondition, ScriptWrite, Sensor};
use crate::engine::{
    Command, DeviceId, DrumId, Engine, LinkNews, Operator, Order, Program, Real, Signal, Source,
    Word,
};

/// Up to this many `when` lines, it is quicker to try them all than to find those that a change reaches.
const FEW_ANSWERS: usize = 16;

/// Which `when` lines a change can reach, so that a long script costs no more than its changes.
#[derive(Debug, Default)]
pub(super) struct Listeners {
    /// The lines that read these bits of this word.
    by_bits: BTreeMap<(Word, u16), Vec<usize>>,
    /// Those that read a set point, which moves with no change to any word.
    of_ramps: Vec<usize>,
}

impl Listeners {
    pub fn of(script: &Script, program: &Program) -> Option<Self> {
        let mut listeners = (script.answers.len() > FEW_ANSWERS).then(Self::default)?;
        for (index, (when, _)) in script.answers.iter().enumerate() {
            for signal in when.condition.expression.signals() {
                if matches!(signal, Signal::Value(Source::Setpoint(_))) {
                    listeners.of_ramps.push(index);
                }
                for span in program.places.spans(signal) {
                    listeners.by_bits.entry(span).or_default().push(index);
                }
            }
        }
        Some(listeners)
    }

    /// The lines that these changes reach, in order.
    fn reached(&self, mut changes: Vec<(Word, u16)>) -> Vec<usize> {
        changes.sort_unstable();
        changes.dedup();
        let mut lines = self.of_ramps.clone();
        for (word, changed) in changes {
            let of_word = self.by_bits.range((word, 0)..=(word, u16::MAX));
            lines.extend(
                of_word.filter(|((_, bits), _)| bits & changed != 0).flat_map(|(_, lines)| lines),
            );
        }
        lines.sort_unstable();
        lines.dedup();
        lines
    }
}

/// How one `while` line stands.
#[derive(Clone, Copy, Debug, Default)]
struct Motion {
    /// The time for which it has moved with nothing to show, up to `since`. So short pulses add up.
    unspent: Duration,
    /// Since when it has been moving, if it is.
    since: Option<Duration>,
    /// Where it was last going.
    goal: Real,
}

impl Motion {
    fn unspent_at(self, now: Duration) -> Duration {
        self.unspent + self.since.map_or(Duration::ZERO, |since| now - since)
    }
}

#[derive(Clone, Debug)]
pub(super) struct Plant<'a> {
    script: &'a Script,
    listeners: Option<&'a Listeners>,
    /// A reading moves no more often than this.
    tick: Duration,
    /// For each `when`, whether it was true after the last scan.
    was_true: Vec<bool>,
    /// The writes of those that have turned true.
    answers: VecDeque<&'a ScriptWrite>,
    /// For each `while`.
    motions: Vec<Motion>,
    /// When a reading next moves, and by which of those.
    next_move: Option<(Duration, usize)>,
}

impl<'a> Plant<'a> {
    pub fn new(simulation: &'a Simulation<'a>) -> Self {
        let script = simulation.script;
        Self {
            script,
            listeners: simulation.listeners.as_ref(),
            tick: simulation.tick,
            was_true: vec![false; script.answers.len()],
            answers: VecDeque::new(),
            motions: vec![Motion::default(); script.movers.len()],
            next_move: None,
        }
    }

    /// Call after each scan.
    pub fn watch(&mut self, now: Duration, engine: &mut Engine, field: &Field) {
        let reached = self.listeners.and_then(|it| Some(it.reached(engine.take_changes()?)));
        let engine = &*engine;
        let mut try_line = |index: usize| {
            let (when, write) = &self.script.answers[index];
            let is_true = holds(when, engine);
            if !std::mem::replace(&mut self.was_true[index], is_true) && is_true {
                self.answers.push_back(write);
            }
        };
        match reached {
            Some(lines) => lines.into_iter().for_each(try_line),
            None => (0..self.script.answers.len()).for_each(&mut try_line),
        }

        self.next_move = None;
        // Of the lines that move one reading, the first that is true wins.
        let mut won: Vec<Sensor> = Vec::new();
        let movers = &self.script.movers;
        for (index, (mover, motion)) in movers.iter().zip(&mut self.motions).enumerate() {
            let is_winner = !won.contains(&mover.reading) && holds(&mover.when, engine);
            won.extend((is_winner && index + 1 < movers.len()).then_some(mover.reading));
            let Real(value) = field.truth(mover.reading);
            let goal = (is_winner && value.is_finite()).then(|| goal(mover, engine)).flatten();
            let goal = goal.filter(|goal| goal.0 != value || engine.is_ramping(&mover.target));
            let unspent = motion.unspent_at(now);
            *motion =
                Motion { unspent, since: goal.map(|_| now), goal: goal.unwrap_or(motion.goal) };

            // A move that falls due as its line turns false is still made.
            let wait = mover.pace.max(self.tick).saturating_sub(unspent);
            if goal.is_some() || wait.is_zero() {
                let due = if wait.is_zero() { now } else { super::ceil_ms(now + wait) };
                self.next_move = self.next_move.into_iter().chain([(due, index)]).min();
            }
        }
    }

    pub fn next_answer(&mut self) -> Option<&'a ScriptWrite> {
        self.answers.pop_front()
    }

    /// When a reading next moves.
    pub fn next_move(&self) -> Option<Duration> {
        self.next_move.map(|(due, _)| due)
    }

    /// Makes that move. Returns its line, its reading and the new value.
    pub fn take_move(&mut self, engine: &Engine, field: &Field) -> Option<(usize, Sensor, Real)> {
        let (now, index) = self.next_move.take()?;
        let (mover, motion) = (&self.script.movers[index], &mut self.motions[index]);
        let Real(goal) = motion.since.and_then(|_| goal(mover, engine)).unwrap_or(motion.goal);
        let (unspent, pace) = (motion.unspent_at(now).as_nanos(), mover.pace.as_nanos());
        motion.unspent = Duration::from_nanos_u128(unspent % pace);
        motion.since = motion.since.map(|_| now);

        let Real(value) = field.truth(mover.reading);
        let stride = Operator::Multiply.apply((unspent / pace) as f64, mover.unit);
        let next = if value.is_nan() {
            value
        } else if goal > value {
            Operator::Add.apply(value, stride).min(goal)
        } else {
            Operator::Subtract.apply(value, stride).max(goal)
        };
        Some((mover.when.line, mover.reading, Real(next)))
    }

    /// Feeds `hasher` all that decides what it will do after `now`.
    pub fn fingerprint(&self, now: Duration, hasher: &mut impl Hasher) {
        self.was_true.hash(hasher);
        for motion in &self.motions {
            (motion.unspent_at(now), motion.since.map(|_| motion.goal)).hash(hasher);
        }
    }
}

/// Whether a condition is true, and so neither false nor unknown.
pub(super) fn holds(condition: &ScriptCondition, engine: &Engine) -> bool {
    engine.holds(&condition.condition) == Some(true)
}

/// A line's target, to its reading's decimals.
fn goal(mover: &Mover, engine: &Engine) -> Option<Real> {
    let units = (engine.evaluate(&mover.target)? / mover.unit).round();
    Some(Real(Operator::Multiply.apply(units, mover.unit) + 0.0))
}

/// All that a script has written, and what keeps any of it from the engine.
#[derive(Clone, Debug, Default, Hash)]
pub(super) struct Field {
    written: BTreeMap<Sensor, Real>,
    forced: BTreeMap<Sensor, Real>,
    /// The last write of each command coil and released output.
    coils: Vec<(DrumId, Order)>,
    offline: BTreeSet<DeviceId>,
}

impl Field {
    /// What a sensor would give if it were not forced.
    pub fn truth(&self, sensor: Sensor) -> Real {
        self.written.get(&sensor).copied().unwrap_or(sensor.unwritten())
    }

    pub fn is_forced(&self, sensor: Sensor) -> bool {
        self.forced.contains_key(&sensor)
    }

    /// Takes a write, and returns what reaches the engine of it.
    pub fn write(&mut self, commands: &[Command], program: &Program) -> Vec<Command> {
        let mut passed = Vec::new();
        for &command in commands {
            let sensors = Sensor::written_by(command, program);
            if sensors.is_empty() {
                self.note_coil(command);
                passed.push(command);
            }
            for (sensor, value) in sensors {
                passed.extend(self.set(sensor, value, program));
            }
        }
        passed
    }

    /// The same, for one sensor.
    pub fn set(&mut self, sensor: Sensor, value: Real, program: &Program) -> Option<Command> {
        self.written.insert(sensor, value);
        self.carry(sensor, program).filter(|_| !self.is_forced(sensor))
    }

    pub fn force(&mut self, sensor: Sensor, value: Real, program: &Program) -> Option<Command> {
        self.forced.insert(sensor, value);
        self.carry(sensor, program)
    }

    pub fn unforce(&mut self, sensor: Sensor, program: &Program) -> Option<Command> {
        self.forced.remove(&sensor)?;
        // Its device may be offline, and must then tell of this when it is back.
        self.written.entry(sensor).or_insert(sensor.unwritten());
        self.carry(sensor, program)
    }

    /// Takes a device offline. Returns the news, which there is none of if it has never answered.
    pub fn disconnect(&mut self, device: DeviceId, engine: &Engine) -> Option<Command> {
        self.offline.insert(device);
        (!engine.is_silent(device)).then_some(Command::Link(device, LinkNews::Offline))
    }

    /// Brings a device back. Returns the writes of its first exchange.
    pub fn connect(&mut self, device: DeviceId, program: &Program) -> Vec<Vec<Command>> {
        if self.offline.remove(&device) {
            self.exchange(device, program).into()
        } else {
            Vec::new()
        }
    }

    /// The writes that a service gets as it comes back: the PLC's, and then each device's.
    pub fn rewrites(&self, program: &Program) -> Vec<Vec<Command>> {
        let devices = (0..program.devices.len()).map(DeviceId::new);
        let online = devices.filter(|device| !self.offline.contains(device));
        std::iter::once(self.poll(None, program))
            .chain(self.coils.iter().map(|&(drum, order)| vec![Command::Drum(drum, order)]))
            .chain(online.flat_map(|device| self.exchange(device, program)))
            .collect()
    }

    fn exchange(&self, device: DeviceId, program: &Program) -> [Vec<Command>; 2] {
        let mut read = self.poll(Some(device), program);
        read.push(Command::Link(device, LinkNews::FirstRead));
        [read, vec![Command::Link(device, LinkNews::Online)]]
    }

    /// Every sensor that comes through a device, or else through none.
    fn poll(&self, device: Option<DeviceId>, program: &Program) -> Vec<Command> {
        let known: BTreeSet<Sensor> =
            self.written.keys().chain(self.forced.keys()).copied().collect();
        let own = known.into_iter().filter(|sensor| device_of(*sensor, program) == device);
        own.filter_map(|sensor| self.carry(sensor, program)).collect()
    }

    /// How a sensor's value gets to the engine, unless its device is offline.
    fn carry(&self, sensor: Sensor, program: &Program) -> Option<Command> {
        let value = self.forced.get(&sensor).copied().unwrap_or(self.truth(sensor));
        match device_of(sensor, program) {
            None => Some(sensor.write(value)),
            Some(device) => (!self.offline.contains(&device)).then(|| sensor.sense(value, program)),
        }
    }

    fn note_coil(&mut self, command: Command) {
        let Command::Drum(drum, order) = command else { return };
        let opposite = match order {
            Order::Coil(coil, on) => Order::Coil(coil, !on),
            Order::Output(output, on) => Order::Output(output, !on),
            _ => return,
        };
        self.coils.retain(|&old| old != (drum, order) && old != (drum, opposite));
        self.coils.push((drum, order));
    }
}

fn device_of(sensor: Sensor, program: &Program) -> Option<DeviceId> {
    let position = program.devices.iter().position(|device| match sensor.signal(program) {
        Signal::Bit(bit) => device.senses.contains(&bit),
        Signal::Value(source) => device.readings.contains(&source),
        _ => false,
    });
    position.map(DeviceId::new)
}
