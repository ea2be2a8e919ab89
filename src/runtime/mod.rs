//! The running engine, as every thread of the service shares it.
//!
//! One lock guards the engine. It is held for a scan or for one request's worth of memory access,
//! and never across a wait for the disk, the log or a socket.

pub mod access;
mod clients;
mod clock;
mod devices;
mod events;
mod history;
pub mod log;
pub mod sockets;
mod stats;
mod storage;
pub mod threads;

use std::io;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::thread::ThreadId;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use parking_lot::Mutex;
use tokio::sync::watch;
use tracing::warn;

use self::access::{Credentials, Forbidden, Owners, Peer};
pub use self::clients::{Client, Clients, CloseReason, Stamp};
pub use self::clock::Clock;
use self::devices::Images;
pub use self::devices::{DeviceErrors, OutputImage, Port};
use self::events::Author;
pub use self::events::{Events, Record};
pub use self::history::{HistoryQueue, Observation};
pub use self::stats::{Histogram, Stats, Tally};
pub use self::storage::{Backlog, Storage};
use crate::config::Config;
use crate::config::syntax::printable;
use crate::engine::{
    Change, Command, Conflict, DrumId, Engine, Event, Fault, Note, Program, Refusal,
};
use crate::map::{Map, Unit, Units};
use crate::report::status::{DrumStatus, Sample};
use crate::report::wording;
use crate::simulate::rehearsal::Rehearsal;

/// A rehearsal that cannot keep up falls behind, and holds the lock for no longer than this.
const LONGEST_PLAY: Duration = Duration::from_millis(5);

/// The engine, and what moves it on.
pub enum Machine {
    /// The real clock and real devices do.
    Live(Box<Engine>),
    /// A script does, on a clock of its own.
    Rehearsed(Box<Rehearsal>),
}

impl From<Engine> for Machine {
    fn from(engine: Engine) -> Self {
        Self::Live(Box::new(engine))
    }
}

impl Deref for Machine {
    type Target = Engine;

    fn deref(&self) -> &Engine {
        match self {
            Self::Live(engine) => engine,
            Self::Rehearsed(rehearsal) => rehearsal.engine(),
        }
    }
}

impl DerefMut for Machine {
    fn deref_mut(&mut self) -> &mut Engine {
        match self {
            Self::Live(engine) => engine,
            Self::Rehearsed(rehearsal) => rehearsal.engine_mut(),
        }
    }
}

/// What the lock guards.
struct Core {
    engine: Machine,
    config: Arc<Config>,
    units: Units,
    owners: Owners,
    images: Images,
    /// What has happened since the lock was taken.
    events: Vec<Event>,
    /// For each drum, how many steps it had left before that.
    moves: Vec<u32>,
    /// When the clock's alarm will next go off.
    alarm: Option<Duration>,
    /// When the last tick was, until the engine halts.
    ticked: Option<Duration>,
}

/// All of a [`Core`] that takes long to make.
struct Loaded {
    engine: Machine,
    config: Arc<Config>,
    units: Units,
    owners: Owners,
}

impl Loaded {
    fn new(config: Arc<Config>, mut engine: Machine) -> Self {
        if config.service.history.is_some() {
            engine.follow_traces();
        }
        Self { engine, units: Units::of(&config), owners: Owners::of(&config.program), config }
    }
}

impl Core {
    fn new(Loaded { engine, config, units, owners }: Loaded) -> (Self, Vec<Port>) {
        let (images, ports) = Images::new(&config, &engine);
        let events = Vec::new();
        let moves = vec![0; config.program.charts.len()];
        (
            Self {
                engine,
                config,
                units,
                owners,
                images,
                events,
                moves,
                alarm: None,
                ticked: None,
            },
            ports,
        )
    }

    /// Wakes the task of each device whose outputs have changed, and says whether any have.
    fn refresh_images(&self) -> bool {
        self.images.refresh(&self.config, &self.engine)
    }
}

/// The running engine and what surrounds it.
pub struct Controller {
    core: Mutex<Core>,
    ports: watch::Sender<Vec<Port>>,
    credentials: Mutex<Arc<Credentials>>,
    /// The thread that started the controller, which runs the scans and the devices.
    scanner: ThreadId,
    /// The engine's clock.
    pub clock: Clock,
    /// How saving is going.
    pub storage: Storage,
    /// The Modbus connections.
    pub clients: Clients,
    /// Recent events.
    pub events: Events,
    /// The way to the history.
    pub history: Arc<HistoryQueue>,
    /// What is wrong with devices.
    pub device_errors: DeviceErrors,
    /// Counts for the metrics.
    pub stats: Stats,
}

impl Controller {
    /// Takes `engine`, which runs `config`'s program, and runs its first scan.
    pub fn start(
        config: Arc<Config>,
        engine: impl Into<Machine>,
        storage: Storage,
    ) -> io::Result<Arc<Self>> {
        let engine = engine.into();
        let clock = Clock::new(matches!(engine, Machine::Rehearsed(_)))?;
        let history: Arc<HistoryQueue> = Arc::default();
        let events = Events::new(Arc::clone(&history), &engine);
        history.note_file(&config, &clock);
        let (core, ports) = Core::new(Loaded::new(config, engine));
        let controller = Self {
            core: Mutex::new(core),
            ports: watch::Sender::new(ports),
            credentials: Mutex::default(),
            scanner: std::thread::current().id(),
            clock,
            storage,
            clients: Clients::default(),
            events,
            history,
            device_errors: DeviceErrors::default(),
            stats: Stats::default(),
        };
        controller.tick();
        Ok(Arc::new(controller))
    }

    /// Runs any scan that is due, then `work`. All that `work` sees is from one instant.
    pub fn with<T>(&self, work: impl FnOnce(&mut EngineGuard<'_>) -> T) -> T {
        self.lock(|guard| {
            guard.catch_up();
            work(guard)
        })
    }

    /// Like [`Self::with`] for reading only, unless a reload has replaced `program`.
    pub fn with_program<T>(
        &self,
        program: &Arc<Program>,
        work: impl FnOnce(&EngineGuard<'_>) -> T,
    ) -> Option<T> {
        self.with(|guard| Arc::ptr_eq(guard.engine().program(), program).then(|| work(guard)))
    }

    /// Gives the engine what some sensors of the service's own say, if they say anything.
    pub fn sense(&self, commands: impl FnOnce(&Engine) -> Vec<Command>) {
        self.with(|guard| {
            let commands = commands(guard.engine());
            if !commands.is_empty() {
                // It is refused only while the service stops, when it no longer matters.
                let _ = guard.apply(&commands);
            }
        });
    }

    /// Runs the scan of one tick.
    pub fn tick(&self) {
        let revision = self.lock(|guard| guard.tick());
        self.storage.note_position(revision);
        self.events.tick();
    }

    /// The file in force.
    pub fn config(&self) -> Arc<Config> {
        Arc::clone(&self.core.lock().config)
    }

    /// The secrets in force.
    pub fn credentials(&self) -> Arc<Credentials> {
        Arc::clone(&self.credentials.lock())
    }

    /// Puts these in force, and closes each connection whose certificate they do not trust.
    pub fn set_credentials(&self, credentials: Credentials) {
        let credentials = Arc::new(credentials);
        *self.credentials.lock() = Arc::clone(&credentials);
        self.clients.live().iter().for_each(|client| client.vet(&credentials));
    }

    /// The devices of the file in force, and of each later one.
    pub fn ports(&self) -> watch::Receiver<Vec<Port>> {
        self.ports.subscribe()
    }

    /// The status document for a sample of one drum.
    pub fn status(&self, sample: &Sample, program: &Program, id: DrumId) -> DrumStatus {
        let storage_failing = self.storage.is_failing(self.clock.now());
        let chart = program.chart(id);
        let mut status = DrumStatus::new(sample, chart, program, storage_failing, |device| {
            self.device_errors.of(device)
        });
        if let Some(time) = status.parked.then(|| self.events.restart_that_parked(chart)).flatten()
        {
            let why = format!("parked since the service restarted at {time}, until a new start");
            status.why = status.why.replacen(wording::PARKED, &why, 1);
        }
        if sample.status.lacks_reading || sample.status.fault == Some(Fault::Reading) {
            let is_named = |reading: &str| {
                [&sample.reasons.valueless, &sample.reasons.first_out]
                    .iter()
                    .any(|it| it.split(' ').any(|word| word == reading))
            };
            let devices = chart.devices.iter().filter(|id| !sample.silent.contains(id));
            let samples =
                devices.flat_map(|id| self.device_errors.invalid_samples(program.device(*id)));
            status
                .because
                .extend(samples.filter(|(reading, _)| is_named(reading)).map(|(_, text)| text));
        }
        let ends =
            |left: u64| self.clock.wall().checked_add(Duration::from_millis(left))?.try_into().ok();
        let ends: Option<Timestamp> =
            status.cycle_remaining_ms.filter(|_| status.running).and_then(ends);
        DrumStatus { ends_at_ms: ends.map(Timestamp::as_millisecond), ..status }
    }

    /// Whether the scan loop is running. Scans that requests cause do not count.
    pub fn is_scanning(&self) -> bool {
        let last = self.core.lock().ticked;
        last.is_some_and(|last| self.clock.now().saturating_sub(last) < Duration::from_millis(500))
    }

    /// Puts `config` in force, or else changes nothing.
    pub fn reload(&self, config: Arc<Config>) -> Result<Vec<Note>, Conflict> {
        // What takes long is done before the lock, and the program that loses is freed after it.
        let engine = Engine::new(Arc::clone(&config.program));
        let mut loaded = Loaded::new(config, engine.into());
        let outcome = self.with(|guard| {
            let notes = match loaded.engine.take_over(guard.engine()) {
                Ok(notes) => notes,
                Err(conflict) => return Err(Box::new((conflict, loaded))),
            };
            self.history.note_file(&loaded.config, &self.clock);
            let (core, ports) = Core::new(loaded);
            let mut old = std::mem::replace(guard.core, core);
            self.events.note(&old.engine, None, &mut old.events, &self.stats, self.clock.wall());
            guard.tick();
            guard.core.refresh_images();
            Ok((notes, (old, self.ports.send_replace(ports))))
        });
        outcome.map(|(notes, _old)| notes).map_err(|refused| refused.0)
    }

    /// Has the history told of the file and of every trace again, after it has missed some.
    pub fn restart_history(&self) {
        self.with(|guard| {
            self.history.note_file(guard.config(), &self.clock);
            if guard.config().service.history.is_some() {
                guard.core.engine.follow_traces();
            }
        });
    }

    /// Stops every drum for good, and returns the engine as it was just before.
    pub fn halt(&self) -> Engine {
        self.with(|guard| {
            let last = guard.engine().clone();
            guard.core.engine.halt();
            guard.scanned = true;
            guard.core.ticked = None;
            last
        })
    }

    fn lock<T>(&self, work: impl FnOnce(&mut EngineGuard<'_>) -> T) -> T {
        let mut core = self.core.lock();
        let now = self.clock.now();
        let mut guard =
            EngineGuard { controller: self, core: &mut core, now, scanned: false, author: None };
        let result = work(&mut guard);
        let outputs_changed = guard.scanned && guard.core.refresh_images();
        guard.pass_on_news();
        // An alarm that is too early costs one idle wake, which is cheaper than moving it each time.
        let alarm = core.alarm.filter(|alarm| *alarm > now);
        if let Machine::Live(engine) = &core.engine
            && let Some(deadline) =
                engine.deadline().filter(|deadline| alarm.is_none_or(|alarm| *deadline < alarm))
        {
            self.clock.set_alarm(deadline);
            core.alarm = Some(deadline);
        }

        drop(core);
        // On a shared core, a busy server would keep the devices waiting until its time slice ends.
        if outputs_changed && std::thread::current().id() != self.scanner {
            std::thread::yield_now();
        }
        result
    }
}

/// A write that has been applied. Its reply must wait for [`Storage::synced`](self::Storage::synced).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SaveTicket {
    /// The revision of the settings that must be on disk. It is 0 for a write of no retained setting.
    settings: u64,
}

/// Why a write changed nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Rejection {
    /// The client may not make it.
    #[error(transparent)]
    Forbidden(#[from] Forbidden),
    /// The engine cannot take it.
    #[error(transparent)]
    Refused(#[from] Refusal),
}

/// The engine, held at one instant.
pub struct EngineGuard<'a> {
    controller: &'a Controller,
    core: &'a mut Core,
    now: Duration,
    scanned: bool,
    /// Who has written, if a client has.
    author: Option<Author>,
}

impl EngineGuard<'_> {
    pub fn engine(&self) -> &Engine {
        &self.core.engine
    }

    /// The file in force.
    pub fn config(&self) -> &Arc<Config> {
        &self.core.config
    }

    /// What a unit id reaches.
    pub fn unit(&self, id: u8) -> Option<Unit> {
        self.core.units.get(id)
    }

    /// A unit's addresses.
    pub fn map(&self, unit: Unit) -> Map<'_> {
        let word_order = self.core.config.service.word_order;
        Map { engine: self.engine(), unit, word_order, storage_failing: self.storage_failing() }
    }

    /// The Storage failing bit.
    pub fn storage_failing(&self) -> bool {
        self.controller.storage.is_failing(self.now)
    }

    /// Applies all of a client's `commands` and scans, or else changes nothing. Clients have no
    /// other way to change the engine.
    pub fn write(&mut self, peer: &Peer, commands: &[Command]) -> Result<SaveTicket, Rejection> {
        let role = self.core.owners.check(peer, commands, &self.core.config)?;
        self.author = Some(Author { address: peer.address, role });
        let Machine::Rehearsed(rehearsal) = &mut self.core.engine else {
            return Ok(self.apply(commands)?);
        };
        let [own, answers] = rehearsal.write(commands)?;
        self.core.events.extend(own);
        self.pass_on_news();
        self.author = None;
        self.core.events.extend(answers);
        Ok(SaveTicket { settings: 0 })
    }

    /// Whether a client's command would write only what something else drives.
    pub fn ignores(&self, command: Command) -> bool {
        self.rehearsal().map_or_else(|| self.engine().ignores(command), |it| it.ignores(command))
    }

    /// How many times a drum has left a step, since the file was loaded.
    pub fn moves(&self, drum: DrumId) -> u32 {
        let is_move =
            |event: &&Event| matches!(event, Event::Drum(id, Change::Left(_)) if *id == drum);
        self.core.moves[drum.index()]
            .wrapping_add(self.core.events.iter().filter(is_move).count() as u32)
    }

    pub fn rehearsal(&self) -> Option<&Rehearsal> {
        if let Machine::Rehearsed(rehearsal) = &self.core.engine { Some(rehearsal) } else { None }
    }

    /// Changes the speed of a rehearsal, and says whether this is one.
    pub fn set_speed(&mut self, speed: u32) -> bool {
        let Machine::Rehearsed(rehearsal) = &mut self.core.engine else { return false };
        rehearsal.set_speed(speed, self.now);
        true
    }

    /// Hands what has happened to the log and the history.
    fn pass_on_news(&mut self) {
        let Controller { clock, history, stats, .. } = self.controller;
        let Core { engine, events, moves, .. } = &mut *self.core;
        if !events.is_empty() {
            for event in &*events {
                if let Event::Drum(id, Change::Left(_)) = event {
                    moves[id.index()] = moves[id.index()].wrapping_add(1);
                }
            }
            self.controller.events.note(engine, self.author.as_ref(), events, stats, clock.wall());
        }
        history.note_words(engine, clock);
    }

    /// Brings a rehearsal up to now, an instant at a time, so that each event bears its own time.
    fn play(&mut self) {
        let began = Instant::now();
        let clock = &self.controller.clock;
        while let Machine::Rehearsed(rehearsal) = &mut self.core.engine {
            let has_played = rehearsal.play_next(self.now, &mut self.core.events);
            let is_behind = has_played && began.elapsed() > LONGEST_PLAY;
            if is_behind {
                rehearsal.set_speed(rehearsal.speed(), self.now);
            }
            clock.note_rehearsed(rehearsal.now());
            while let Some(notice) = rehearsal.take_notice() {
                log::as_of(clock.wall(), || {
                    warn!(line = notice.line, "script: {}", printable(&notice.text))
                });
            }
            self.pass_on_news();
            if !has_played || is_behind {
                return;
            }
        }
    }

    /// Applies a device's commands, which need no right.
    fn apply(&mut self, commands: &[Command]) -> Result<SaveTicket, Refusal> {
        let Core { engine, events, .. } = &mut *self.core;
        let before = engine.revision().settings;
        self.scanned = true;
        let written = engine.write(self.now, commands, &mut |event| events.push(event))?;
        let settings = engine.revision().settings;
        if settings != before {
            self.controller.storage.note_settings();
        }
        // Even a write that changed nothing waits, if another client's equal write is not yet on disk.
        Ok(SaveTicket { settings: if written.retained { settings } else { 0 } })
    }

    fn catch_up(&mut self) {
        if self.rehearsal().is_some() {
            return self.play();
        }
        self.scanned |= self.note_lateness();
        let Core { engine, events, .. } = &mut *self.core;
        engine.catch_up(self.now, &mut |event| events.push(event));
    }

    /// Scans, and returns the revision of the drums' positions.
    fn tick(&mut self) -> u64 {
        self.core.ticked = Some(self.now);
        if self.rehearsal().is_some() {
            self.play();
            return 0;
        }
        self.note_lateness();
        self.scanned = true;
        let Core { engine, events, .. } = &mut *self.core;
        engine.scan(self.now, &mut |event| events.push(event));
        engine.revision().position
    }

    /// Says whether a deadline has passed, and counts by how much.
    fn note_lateness(&self) -> bool {
        let late = self.engine().deadline().and_then(|deadline| self.now.checked_sub(deadline));
        late.inspect(|late| self.controller.stats.deadline_lateness.record(*late)).is_some()
    }
}
