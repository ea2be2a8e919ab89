//! One drum's state and rules. Only the files of this folder touch its fields.

mod faults;
pub mod forecast;
pub mod inhibit;
mod manual;
mod movement;
mod outputs;
mod panel;
pub mod position;
pub mod reasons;
pub mod sensing;
mod setpoints;
pub mod settings;
pub mod status;
pub mod turn;

use std::hash::{Hash, Hasher};
use std::time::Duration;

use self::faults::FirstOut;
use self::inhibit::StartGate;
use self::manual::Manual;
pub use self::movement::STALL;
use self::panel::Panel;
use self::sensing::{ConditionValues, Guard};
use self::setpoints::RampState;
use self::settings::Settings;
use self::status::{Fault, Link, Mode, Status};
use super::command::{Button, Coil};
use super::memory::image::Permit;
use super::program::StepNumber;
use super::program::bank::Pattern;
use super::program::chart::Chart;
use super::program::formula::{Formula, Purpose};
use super::program::step::Entry;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Completion {
    Unfinished,
    /// It went round in this scan. The end of the pulse has the intent of its beginning.
    Pulse(Permit),
    /// It stays on until Reset or go-to.
    Latched,
}

/// How a drum's visit to a step that has `on_resume` has gone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Visit {
    /// It has not run in the step, or the step has no `on_resume`.
    Fresh,
    Unbroken,
    /// It was paused or held after that.
    Interrupted,
    /// Its outputs went safe too, and stay so until it has left the step.
    CutOff,
}

/// The outputs that a drum is driving, and their values. It leaves the others alone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
struct Drive {
    driven: Pattern,
    levels: Pattern,
    /// The outputs that are on because they are the `safe` pattern, which wins over an interlock.
    safe: Pattern,
    /// It shows that pattern in place of its step.
    is_safe: bool,
    /// Those with an `off_when` that are wanted, and are off until they are admitted.
    waiting: Pattern,
    /// Whether their turning on may start another drum.
    permit: Permit,
}

/// What has become of a drum so far in a scan.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
struct Progress {
    /// It has made the one move that a scan allows.
    moved: bool,
    /// It has landed on a decision, which does not count as that move.
    has_met_decision: bool,
    /// Its Reset undid its own `reset_when`, and stays on for the rest of the scan.
    stays_in_reset: bool,
    /// Only the end of the scan keeps it from moving on.
    is_due: bool,
    /// It has had a new start in this instant.
    started: bool,
    /// It was stopped, paused or faulted in this instant, so a start is lost.
    barred: bool,
    /// Once it has made a start-inhibited change, all that follows from that is inhibited too.
    /// This lasts for the instant, or for as long as it is due.
    permit: Permit,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Drum {
    step: StepNumber,
    completion: Completion,
    cycles: u32,
    /// For each loop, how many of its passes are done.
    passes: Vec<u16>,
    /// For each set point.
    ramps: Vec<RampState>,
    /// It has moved since its batch began.
    is_under_way: bool,
    /// It has made its step's assignments.
    has_assigned: bool,
    visit: Visit,
    /// It parked as its cycle ended, and has not moved since.
    is_done: bool,
    /// Its step is over, and advancing leads to no step.
    has_no_way: bool,
    /// Its step is over, and where that leads depends on a `skip_when` that is unknown.
    awaits_route: bool,
    /// A guard that would turn its outputs off was unknown at its last turn.
    awaits_guard: bool,
    fault: Option<Fault>,
    /// Of its latest fault. It is boxed, to keep what a scan reads close together.
    first_out: Box<FirstOut>,
    parked: bool,
    paused: bool,
    mode: Mode,
    panel: Panel,
    gate: StartGate,
    manual: Manual,
    reset_when: Guard,
    drive: Drive,
    /// The step's time and mask at its last turn.
    time_and_mask: (Duration, Pattern),
    progress: Progress,
    /// Runs while timing.
    in_step: Stopwatch,
    /// Runs while timing or waiting.
    dwell: Stopwatch,
    /// Like the dwell, but it begins again when a fault is cleared.
    towards_timeout: Stopwatch,
    /// When the step's time runs out, as its last turn foresaw it.
    step_ends: Option<Duration>,
    /// When the watchdog was last fed, while it is watching.
    fed: Option<Duration>,
    /// When a Run lapses that waits for a device.
    run_lapses: Option<Duration>,
    /// When it stops waiting for a device that a reload has replaced.
    grace_ends: Option<Duration>,
    /// The earliest instant at which any of these runs out.
    deadline: Option<Duration>,
}

impl Drum {
    /// A drum at the start of its preset step.
    pub fn new(preset: StepNumber, chart: &Chart) -> Self {
        Self {
            step: preset,
            completion: Completion::Unfinished,
            cycles: 0,
            passes: vec![0; chart.loops.len()],
            ramps: vec![RampState::default(); chart.values_of(Purpose::Setpoint).len()],
            is_under_way: false,
            has_assigned: false,
            visit: Visit::Fresh,
            is_done: false,
            has_no_way: false,
            awaits_route: false,
            awaits_guard: false,
            fault: None,
            first_out: Box::default(),
            parked: false,
            paused: false,
            mode: Mode::Frozen,
            panel: Panel::new(chart.autostart),
            gate: StartGate::default(),
            manual: Manual::default(),
            reset_when: Guard::True,
            drive: Drive::default(),
            time_and_mask: (Duration::ZERO, Pattern::ALL),
            progress: Progress::default(),
            in_step: Stopwatch::default(),
            dwell: Stopwatch::default(),
            towards_timeout: Stopwatch::default(),
            step_ends: None,
            fed: None,
            run_lapses: None,
            grace_ends: None,
            deadline: None,
        }
    }

    /// Whether its time in step is passing, or a dwell that an output goes by.
    pub fn is_on_the_clock(&self, chart: &Chart) -> bool {
        let mut entries = chart.step(self.step).options().entries.iter();
        self.mode == Mode::Timing
            || (self.mode == Mode::Waiting && entries.any(|entry| entry.times().next().is_some()))
    }

    /// The current step.
    pub fn step(&self) -> StepNumber {
        self.step
    }

    /// Whether it is parked.
    pub fn is_parked(&self) -> bool {
        self.parked
    }

    /// Whether it stands until a new start.
    pub fn needs_start(&self) -> bool {
        self.parked || self.paused
    }

    /// Whether it is running, or would be but for a hold.
    pub fn is_at_work(&self, conditions: ConditionValues) -> bool {
        let is_held = self.mode == Mode::Held && self.completion != Completion::Latched;
        self.mode.is_running() || (is_held && self.is_started(conditions))
    }

    /// The next instant at which it needs a turn, whatever else happens.
    pub fn deadline(&self) -> Option<Duration> {
        self.deadline
    }

    /// Whether a command coil is on.
    pub fn coil(&self, coil: Coil) -> bool {
        self.panel.coil(coil)
    }

    /// Whether a command coil was on before a restart, and has not been written since.
    pub fn expects(&self, coil: Coil) -> bool {
        self.panel.expects(coil)
    }

    /// Writes a command coil, and says whether it changed.
    pub fn write_coil(&mut self, coil: Coil, on: bool) -> bool {
        self.panel.write(coil, on)
    }

    /// Presses a button.
    pub fn press(&mut self, button: Button) {
        self.panel.press(button);
    }

    /// Asks it to go to a step.
    pub fn go_to(&mut self, step: StepNumber) {
        self.panel.go_to(step);
    }

    /// Writes the heartbeat, and says whether it changed.
    pub fn beat(&mut self, value: u16) -> bool {
        self.panel.beat(value)
    }

    /// What keeps it from going to a step, if anything does.
    pub fn obstacle(&self, conditions: ConditionValues) -> Option<Mode> {
        match self.rule(conditions) {
            Mode::Reset => Some(Mode::Reset),
            _ if conditions.fault => Some(Mode::Faulted),
            mode => matches!(mode, Mode::Faulted | Mode::Held).then_some(mode),
        }
    }

    /// The drum as a client sees it at `now`.
    pub fn status(&self, now: Duration, settings: Settings<'_>) -> Status {
        let elapsed_ms = self.in_step.read_ms(now);
        Status {
            step: self.step,
            preset: settings.preset(),
            mode: self.mode,
            complete: self.is_complete(),
            fault: self.fault,
            parked: self.parked,
            paused: self.paused,
            testing: self.manual.output(),
            out_of_range: settings.is_out_of_range(),
            elapsed_ms,
            dwell_ms: self.dwell.read_ms(now),
            remaining_ms: settings.time_ms(self.step).saturating_sub(elapsed_ms),
            cycles: self.cycles,
            pass: self.pass(settings.chart),
            has_no_way: self.has_no_way,
            is_done: self.is_done && self.parked,
            resumes_at: self.resumes_at(settings.chart),
            recipes: settings
                .chart
                .recipes
                .active(settings.store)
                .zip(settings.chart.recipes.selected(settings.store)),
            lacks_reading: settings
                .chart
                .readings_used
                .iter()
                .any(|it| it.stored(settings.store).is_none()),
            flags: Pattern::of(
                settings.chart.flags.iter().map(|flag| settings.store.bit(flag.bit)),
            ),
            outputs: settings.chart.outputs.read(settings.store),
            inputs: settings.chart.inputs.read(settings.store),
            left_on: Pattern::NONE,
            mask: settings.mask(self.step),
            coils: self.panel.coil_word(),
            heartbeat: self.panel.heartbeat(),
        }
    }

    /// The step at which it will go on, if that is not simply where it stands.
    fn resumes_at(&self, chart: &Chart) -> Option<StepNumber> {
        chart.step(self.step).options().on_resume.filter(|_| self.visit >= Visit::Interrupted)
    }

    fn is_complete(&self) -> bool {
        self.completion != Completion::Unfinished
    }

    fn start_is_on(&self, conditions: ConditionValues) -> bool {
        self.panel.coil(Coil::Start) || conditions.start || self.panel.run_is_undecided()
    }

    /// Whether Start is on, and it needs no new start.
    fn is_started(&self, conditions: ConditionValues) -> bool {
        self.start_is_on(conditions) && !self.needs_start()
    }

    /// The first rule that applies, leaving out go-to and Jog, which last no time.
    fn rule(&self, conditions: ConditionValues) -> Mode {
        if conditions.reset {
            Mode::Reset
        } else if self.fault.is_some() {
            Mode::Faulted
        } else if conditions.hold || self.awaits_route || conditions.link != Link::Online {
            Mode::Held
        } else if self.completion == Completion::Latched {
            Mode::Complete
        } else if !self.is_started(conditions) {
            Mode::Frozen
        } else if !conditions.event || conditions.has_no_way {
            Mode::Waiting
        } else {
            Mode::Timing
        }
    }
}

impl Drum {
    /// Which delayed causes may start it.
    pub fn gate(&self) -> StartGate {
        self.gate
    }

    /// Feeds `hasher` all that decides what it will do, with instants counted from `now`.
    pub fn fingerprint(&self, now: Duration, chart: &Chart, hasher: &mut impl Hasher) {
        // Every field is named, so that a new one does not compile until it has a place.
        let Self {
            cycles: _,
            first_out: _,
            step,
            completion,
            passes,
            ramps,
            is_under_way,
            has_assigned,
            visit,
            is_done,
            has_no_way,
            awaits_route,
            awaits_guard,
            fault,
            parked,
            paused,
            mode,
            panel,
            gate,
            manual,
            reset_when,
            drive,
            time_and_mask,
            progress,
            in_step,
            dwell,
            towards_timeout,
            step_ends,
            fed,
            run_lapses,
            grace_ends,
            deadline,
        } = self;
        (step, completion, passes, ramps, is_under_way, has_assigned, visit, is_done).hash(hasher);
        (has_no_way, awaits_route, awaits_guard, fault, parked, paused, mode).hash(hasher);
        (panel, gate.guards(), reset_when, drive, time_and_mask, progress).hash(hasher);
        (manual.output(), manual.armed(), fed.map(|fed| now - fed)).hash(hasher);
        for instant in [*step_ends, *run_lapses, *grace_ends, *deadline, manual.ends()] {
            instant.map(|instant| instant.saturating_sub(now)).hash(hasher);
        }

        let step = chart.step(*step);
        let has_timeout = step.timeout.is_some() || step.options().timeout.is_some();
        let dwell = dwell.read(now);
        (in_step.read(now), has_timeout.then(|| towards_timeout.read(now))).hash(hasher);
        dwell.is_zero().hash(hasher);
        step.options().entries.iter().for_each(|entry| phase(entry, dwell).hash(hasher));
    }
}

/// The least dwell from which an entry would go on as it does from this one.
fn phase(entry: &Entry, dwell: Duration) -> Duration {
    if entry.times().any(|time| time.constant().is_none()) {
        return dwell;
    }
    let time = |time: &Option<Formula>| {
        let millis = time.as_ref().and_then(Formula::constant).unwrap_or(0.0);
        Duration::from_millis(millis.round() as u64)
    };
    let (after, period) = (time(&entry.after), time(&entry.period));
    match dwell.checked_sub(after) {
        Some(into) if !period.is_zero() => {
            after + Duration::from_nanos_u128(into.as_nanos() % period.as_nanos())
        }
        _ => dwell.min(after + time(&entry.length)),
    }
}

/// Adds up the spans in which it ran. It changes only when it starts or stops, so its reading
/// cannot depend on how often it is read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Stopwatch {
    banked: Duration,
    since: Option<Duration>,
}

impl Stopwatch {
    /// A stopped watch that reads `reading`.
    pub fn stopped_at(reading: Duration) -> Self {
        Self { banked: reading, since: None }
    }

    pub fn read(self, now: Duration) -> Duration {
        self.since.map_or(self.banked, |since| self.banked + now.saturating_sub(since))
    }

    /// Its time in milliseconds, stopping at the largest.
    pub fn read_ms(self, now: Duration) -> u32 {
        u32::try_from(self.read(now).as_millis()).unwrap_or(u32::MAX)
    }

    /// Starts or stops the watch at `instant`, unless it is in that state already.
    pub fn run(&mut self, running: bool, instant: Duration) {
        match (self.since, running) {
            (None, true) => self.since = Some(instant),
            (Some(_), false) => *self = Self::stopped_at(self.read(instant)),
            _ => {}
        }
    }

    /// The instant at which a running watch reads `target`.
    pub fn reaches(self, target: Duration) -> Option<Duration> {
        self.since.map(|since| since + target.saturating_sub(self.banked))
    }
}

/// The earlier of two instants, where `None` is never.
pub fn earliest(a: Option<Duration>, b: Option<Duration>) -> Option<Duration> {
    match (a, b) {
        (Some(a), Some(b)) => Some(a.min(b)),
        _ => a.or(b),
    }
}
