//! One state of the search: an engine, its clients, its device and its disk.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::rc::Rc;
use std::time::Duration;

use super::additions::Past;
use super::programs::{Act, Level, Move, NAMES, Plant};
use super::rules;
use crate::engine::{
    Button, Change, Coil, Command, DeviceId, DrumId, Engine, Event, Link, LinkNews, Order, Real,
    Snapshot, Status,
};

pub fn rack() -> DeviceId {
    DeviceId::new(0)
}

/// What the clients and the device know, whatever the engine makes of it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Outside {
    /// The last value written to each of the plant's levels.
    pub written: [bool; 3],
    /// Those that were on at a restart, and have not been written since.
    pub unwritten: [bool; 3],
    /// Run or `autostart` may have turned on the Start coil that a client writes.
    pub start_was_pressed: bool,
    /// The device's input.
    pub wire: bool,
    /// Whether a valid value has been written to the reading, and no NaN or restart has followed.
    pub has_reading: bool,
    /// Which of the plant's files is in force.
    pub file: usize,
    /// Nothing that may start a drum has happened since the engine was last at rest.
    pub is_blameless: bool,
    /// Something that may has happened since no timer was last running.
    pub timers_may_start: bool,
    pub past: Past,
}

#[derive(Clone)]
pub struct World {
    pub engine: Engine,
    pub twin: Option<Engine>,
    pub outside: Outside,
    now: Duration,
    /// The last state that was due to be saved, and its fingerprint.
    saved: Rc<(Snapshot, u64)>,
    /// The same of the twin, whose shape may differ.
    twin_saved: Option<Rc<Snapshot>>,
}

/// A state, and what the move to it reported.
pub struct Outcome {
    pub world: World,
    pub changes: Vec<(usize, Change)>,
}

impl Outcome {
    pub fn has(&self, drum: usize, wanted: impl Fn(Change) -> bool) -> bool {
        self.changes.iter().any(|&(own, change)| own == drum && wanted(change))
    }

    pub fn has_wired_start(&self, step: &Move) -> bool {
        let is_input = matches!(step, Move::Write(acts) if acts[..] == [Act::Toggle(0)]);
        is_input && self.changes.iter().any(|(_, change)| *change == Change::Unparked)
    }
}

fn save(engine: &Engine) -> Rc<(Snapshot, u64)> {
    let snapshot = engine.snapshot();
    let mut hasher = DefaultHasher::new();
    snapshot.fingerprint(&mut hasher);
    Rc::new((snapshot, hasher.finish()))
}

impl World {
    pub fn new(plant: &Plant) -> Self {
        let mut engine = plant.engines[0].clone();
        let mut twin = plant.twins.first().cloned();
        for engine in [&mut engine].into_iter().chain(&mut twin) {
            engine.scan(Duration::ZERO, &mut drop);
        }
        let outside = Outside { is_blameless: true, start_was_pressed: true, ..Outside::default() };
        let twin_saved = twin.as_ref().map(|twin| Rc::new(twin.snapshot()));
        Self { saved: save(&engine), twin_saved, engine, twin, outside, now: Duration::ZERO }
    }

    pub fn key(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        self.engine.fingerprint(self.now, &mut hasher);
        (self.outside, self.saved.1).hash(&mut hasher);
        hasher.finish()
    }

    pub fn status(&self, drum: usize) -> Status {
        self.engine.status(DrumId::new(drum))
    }

    /// Whether a tick would do nothing.
    pub fn is_at_rest(&self) -> bool {
        self.engine.idle_until() != Some(self.now)
    }

    pub fn has_a_scan_due(&self) -> bool {
        self.engine.deadline().is_some_and(|deadline| deadline <= self.now)
    }

    /// The drum and the order that an act stands for.
    pub fn order(&self, act: Act, plant: &Plant) -> (usize, Order) {
        let (index, on) = match act {
            Act::Order(drum, order) => return (drum, order),
            Act::Reading(is_high) => {
                let number = is_high.map_or(f64::NAN, |is_high| if is_high { 9.0 } else { 1.0 });
                return (0, Order::Reading(0, Real(number)));
            }
            Act::Delay(seconds) => {
                return (0, Order::Parameter(0, Real(f64::from(seconds) * 1000.0)));
            }
            Act::Toggle(index) => (index, !self.outside.written[index]),
            Act::Rewrite(index) => (index, self.outside.written[index]),
        };
        match plant.levels[index] {
            Level::Input(bit) => (0, Order::Input(bit, on)),
            Level::Coil(drum, coil) => (drum, Order::Coil(coil, on)),
        }
    }

    pub fn describe(&self, step: &Move, plant: &Plant) -> String {
        let Move::Write(acts) = step else { return format!("{step:?}") };
        let act = |&act: &Act| {
            let (drum, order) = self.order(act, plant);
            format!("{} {order:?}", NAMES[drum])
        };
        acts.iter().map(act).collect::<Vec<_>>().join(" + ")
    }

    /// What a move leads to, if it can be made.
    pub fn after(&self, step: &Move, plant: &Plant) -> Option<Outcome> {
        let link = plant.has_device.then(|| self.engine.link(rack()));
        let now = match step {
            Move::Deadline => self.engine.deadline()?,
            Move::Restart => Duration::ZERO,
            Move::Read | Move::Online if link == Some(Link::Online) => return None,
            Move::Online if !self.engine.has_read(rack()) => return None,
            Move::Fail if matches!(link, Some(Link::Awaited | Link::Lost)) => return None,
            _ => self.now,
        };
        let mut world = Self { now, ..self.clone() };
        world.note(step, plant);

        let mut changes = Vec::new();
        let file = world.outside.file;
        let report = &mut |event| {
            if let Event::Drum(drum, change) = event {
                changes.push((drum.index(), change));
            }
        };
        let is_taken = self.make(
            step,
            plant,
            world.outside,
            (&plant.engines[file], &self.saved.0),
            &mut world.engine,
            now,
            report,
        );
        if !is_taken {
            return None;
        }
        if let Some((twin, saved)) = world.twin.as_mut().zip(self.twin_saved.as_deref()) {
            self.make(
                step,
                plant,
                world.outside,
                (&plant.twins[file], saved),
                twin,
                now,
                &mut drop,
            );
        }
        let is_timing = *step == Move::Deadline && self.engine.is_timing_retentive();
        if is_timing || world.engine.revision() != self.engine.revision() {
            world.saved = save(&world.engine);
            world.twin_saved = world.twin.as_ref().map(|twin| Rc::new(twin.snapshot()));
        }

        let mut outcome = Outcome { world, changes };
        let may_start = rules::may_start(plant, self, step, &outcome);
        let is_blameless = outcome.world.is_at_rest() || !may_start;
        let timers_may_start =
            may_start || (self.outside.timers_may_start && *step != Move::Restart);
        let past = rules::Case { plant, before: self, step, outcome: &outcome }.past();
        let world = &mut outcome.world;
        world.outside.past = past;
        world.outside.is_blameless = is_blameless;
        world.outside.timers_may_start = timers_may_start && world.engine.has_running_timer();
        Some(outcome)
    }

    /// Keeps what is outside the engine up to date with a move.
    fn note(&mut self, step: &Move, plant: &Plant) {
        let outside = &mut self.outside;
        match step {
            Move::Flip => outside.wire ^= true,
            Move::Rewire => outside.file ^= 1,
            Move::Retime => outside.file ^= plant.engines.len() / 2,
            Move::Restart => {
                outside.unwritten = outside.written;
                outside.has_reading = false;
                outside.start_was_pressed = true;
            }
            Move::Write(acts) => {
                for &act in acts {
                    match act {
                        Act::Toggle(index) | Act::Rewrite(index) => {
                            outside.written[index] ^= act == Act::Toggle(index);
                            outside.unwritten[index] = false;
                            outside.start_was_pressed &= index != plant.levels.len() - 1;
                        }
                        Act::Reading(value) => outside.has_reading = value.is_some(),
                        Act::Delay(_) => {}
                        Act::Order(_, order) => {
                            outside.start_was_pressed |= order == Order::Press(Button::Run);
                        }
                    }
                }
            }
            _ => {}
        }
        outside.start_was_pressed |= plant.text.contains("run_when");
        outside.start_was_pressed &=
            matches!(plant.levels.last(), Some(Level::Coil(_, Coil::Start)));
    }

    /// Makes a move on the engine or on its twin, and says whether it was taken.
    #[expect(clippy::too_many_arguments, reason = "it is one move, made on either of two engines")]
    fn make(
        &self,
        step: &Move,
        plant: &Plant,
        outside: Outside,
        (new, saved): (&Engine, &Snapshot),
        engine: &mut Engine,
        now: Duration,
        report: &mut impl FnMut(Event),
    ) -> bool {
        let news = |news: LinkNews| Command::Link(rack(), news);
        let sense = || Command::Sense(engine.program().device(rack()).senses[0], outside.wire);
        let is_online = || engine.link(rack()) == Link::Online;
        let command = |&act: &Act| {
            let (drum, order) = self.order(act, plant);
            Command::Drum(engine.program().find(NAMES[drum]).unwrap(), order)
        };
        let commands = match step {
            Move::Write(acts) => acts.iter().map(command).collect(),
            Move::Flip if is_online() => vec![sense()],
            Move::Flip => return true,
            Move::Read => vec![sense(), news(LinkNews::FirstRead)],
            Move::Online
                if engine.level(crate::engine::Signal::Bit(
                    engine.program().device(rack()).senses[0],
                )) != outside.wire =>
            {
                return false;
            }
            Move::Online => vec![news(LinkNews::Online)],
            Move::Fail => {
                vec![news(if is_online() { LinkNews::Offline } else { LinkNews::Failed })]
            }
            Move::Tick | Move::Deadline => Vec::new(),
            Move::Reload | Move::Rewire | Move::Retime => {
                let old = std::mem::replace(engine, new.clone());
                engine.take_over(&old).unwrap();
                Vec::new()
            }
            Move::Restart => {
                *engine = new.clone();
                engine.restore(saved);
                Vec::new()
            }
        };
        if commands.is_empty() {
            engine.scan(now, report);
            return true;
        }
        engine.write(now, &commands, report).is_ok()
    }
}
