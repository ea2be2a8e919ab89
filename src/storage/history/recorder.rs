//! The thread that writes the history. Whatever goes wrong here costs history and nothing else.

use std::sync::Arc;
use std::time::{Duration, Instant};

use rustix::time::{ClockId, clock_gettime};
use tracing::{error, info, warn};

use super::builder::RowBuilder;
use super::jumps::{ClockStep, LEAP_MS};
use super::writer::{BEGAN, STOPPED, Writer};
use super::{EventRow, HistoryError, Location, PendingRow, clock};
use crate::config::HistorySettings;
use crate::runtime::{Controller, Observation};
use crate::simulate::rehearsal::Rehearsal;

/// How often values are looked at.
const SAMPLE: Duration = Duration::from_secs(1);
/// How long a row may wait to be written.
const COMMIT: Duration = Duration::from_secs(2);
/// How often old rows are dropped.
const TIDY: Duration = Duration::from_secs(60);
/// A rehearsal is looked at more often, up to this many times.
const MOST_HASTE: u32 = 20;
/// The most rows that wait for a disk that is failing.
const MOST_PENDING: usize = 100_000;
/// The most values that are read in one hold of the engine.
const VALUES_AT_ONCE: usize = 256;
/// The wall clock has been stepped if it gains or loses this much in one look.
const CLOCK_STEP_MS: i64 = 1000;

/// Records a controller's history.
pub struct Recorder {
    controller: Arc<Controller>,
    place: Location,
    /// These two are `None` while the history is off.
    settings: Option<HistorySettings>,
    builder: Option<RowBuilder>,
    writer: Option<Writer>,
    pending: Vec<PendingRow>,
    /// When rows began to be dropped, as too many were pending.
    dropping_since: Option<i64>,
    /// The wall clock less the monotonic one.
    clock_offset_ms: i64,
    /// How long the host had been suspended, when that was taken.
    asleep_ms: i64,
    next_sample: Instant,
    next_commit: Instant,
    next_tidy: Instant,
}

impl Recorder {
    pub fn new(controller: Arc<Controller>, place: Location) -> Self {
        let now = Instant::now();
        Self {
            clock_offset_ms: clock_offset(&controller),
            asleep_ms: time_asleep(),
            controller,
            place,
            settings: None,
            builder: None,
            writer: None,
            pending: Vec::new(),
            dropping_since: None,
            next_sample: now,
            next_commit: now,
            next_tidy: now,
        }
    }

    /// Records until the service stops.
    pub fn run(mut self) {
        loop {
            let until_sample = self.next_sample.saturating_duration_since(Instant::now());
            self.controller.history.sleep(self.settings.map(|_| until_sample));
            self.controller.events.publish();
            let observed = self.controller.history.take();
            let mut rows: Vec<PendingRow> = Vec::new();
            for observation in observed.observations {
                self.observe(observation, &mut rows);
            }
            if self.settings.is_some() {
                self.sample(&mut rows);
                self.order(&mut rows);
                if let Some(since) = observed.lost_since {
                    self.begin_again(
                        clock::millis(since),
                        "changes came faster than they could be recorded",
                        &mut rows,
                    );
                }
                rows.extend(
                    observed
                        .is_last
                        .then(|| EventRow::general(self.now(), "service", STOPPED.into()).into()),
                );
                self.queue(rows);
                if observed.is_urgent || observed.is_last || Instant::now() >= self.next_commit {
                    self.commit();
                }
            }
            if observed.is_last {
                return;
            }
        }
    }

    fn observe(&mut self, observation: Observation, rows: &mut Vec<PendingRow>) {
        match (observation, &mut self.builder) {
            (Observation::Word(at, word, bits), Some(builder)) => {
                builder.word(clock::millis(at), word, bits, rows)
            }
            (Observation::Event(record), Some(builder)) => {
                rows.extend(builder.event(&record).map(PendingRow::from))
            }
            (Observation::Word(..) | Observation::Event(_), None) => {}
            (Observation::File(_, config), _) if config.service.history.is_none() => {
                self.queue(std::mem::take(rows));
                self.commit();
                self.settings = None;
                self.builder = None;
                self.writer = None;
                self.pending.clear();
                self.controller.history.set_trouble(None);
            }
            (Observation::File(at, config), _) => {
                let at_ms = clock::millis(at);
                let before = self.builder.take();
                if self.settings.is_none() {
                    self.clock_offset_ms = clock_offset(&self.controller);
                    rows.extend([
                        PendingRow::Resume(at_ms),
                        EventRow::general(at_ms, "service", BEGAN.into()).into(),
                    ]);
                } else if before
                    .as_ref()
                    .is_some_and(|it| !Arc::ptr_eq(&it.program, &config.program))
                {
                    rows.push(
                        EventRow::general(at_ms, "service", "the file was reloaded".into()).into(),
                    );
                }
                // The same program comes again only after a loss, and every value is then written anew.
                let before = before.filter(|it| !Arc::ptr_eq(&it.program, &config.program));
                let builder =
                    self.builder.insert(RowBuilder::new(Arc::clone(&config.program), before));
                rows.extend(builder.roster(at_ms));
                self.settings = config.service.history;
                self.next_tidy = Instant::now();
            }
        }
    }

    fn sample(&mut self, rows: &mut Vec<PendingRow>) {
        let Some(builder) = self.builder.as_mut().filter(|_| Instant::now() >= self.next_sample)
        else {
            return;
        };
        self.next_sample = Instant::now() + SAMPLE / haste(&self.controller);
        let program = Arc::clone(&builder.program);
        for first in (0..builder.value_count()).step_by(VALUES_AT_ONCE) {
            self.controller.with_program(&program, |guard| {
                builder.values(
                    clock::millis(self.controller.clock.wall()),
                    first..first + VALUES_AT_ONCE,
                    guard.engine(),
                    rows,
                );
            });
        }
    }

    /// Puts rows in the order of their times, unless the clock has been stepped among them.
    fn order(&mut self, rows: &mut Vec<PendingRow>) {
        let offset = clock_offset(&self.controller);
        let asleep_ms = std::mem::replace(&mut self.asleep_ms, time_asleep());
        let step = offset - std::mem::replace(&mut self.clock_offset_ms, offset);
        if step.abs() < CLOCK_STEP_MS {
            // Within a millisecond, a command comes before the changes that it makes.
            rows.sort_by_key(|row| (row.at_ms(), matches!(row, PendingRow::Sample(..))));
            return;
        }
        let has_slept = self.asleep_ms - asleep_ms >= CLOCK_STEP_MS;
        let step = ClockStep { at_ms: self.now(), step_ms: step };
        if step.step_ms.abs() < LEAP_MS {
            return rows.push(step.row(false).into());
        }
        // Each row's time shows which side of the leap it is from.
        let before = rows
            .iter()
            .take_while(|row| (row.at_ms() - step.at_ms).abs() > step.step_ms.abs() / 2)
            .count();
        // A host that was suspended had the right time all along.
        rows.insert(
            before,
            if has_slept { step.row(false).into() } else { PendingRow::Leap(step) },
        );
    }

    /// The time, but for any step of the clock that is yet to be recorded.
    fn now(&self) -> i64 {
        if self.controller.clock.is_rehearsal() {
            return clock::millis(self.controller.clock.wall());
        }
        self.controller.clock.now().as_millis() as i64 + self.clock_offset_ms
    }

    fn begin_again(&self, since_ms: i64, why: &str, rows: &mut Vec<PendingRow>) {
        rows.push(EventRow::gap(since_ms, self.now(), why).into());
        self.controller.restart_history();
    }

    fn queue(&mut self, rows: Vec<PendingRow>) {
        if self.pending.len() < MOST_PENDING && self.dropping_since.is_none() {
            self.pending.extend(rows);
        } else if let Some(first) = rows.first() {
            self.dropping_since.get_or_insert(first.at_ms());
        }
    }

    fn commit(&mut self) {
        let Some(settings) = self.settings else { return };
        self.next_commit = Instant::now() + COMMIT / haste(&self.controller);
        let mut outcome = self.write(settings);
        let own = outcome.as_ref().err().filter(|it| it.is_damage()).map(HistoryError::to_string);
        if let Some(damage) = self.controller.history.take_damage().or(own) {
            outcome = self.replace_file(&damage, settings).and_then(|()| self.write(settings));
        }
        let trouble = outcome.err().map(|error| error.to_string());
        if self.controller.history.set_trouble(trouble.clone()) {
            match &trouble {
                Some(why) => error!(
                    "the history cannot be written to {}, and will be tried again: {why}",
                    self.place
                ),
                None => info!("the history is being written again"),
            }
        }
        if let Some(since_ms) = self.dropping_since.take_if(|_| trouble.is_none()) {
            let mut rows = Vec::new();
            self.begin_again(since_ms, "the history could not be written", &mut rows);
            self.queue(rows);
        }
    }

    fn write(&mut self, settings: HistorySettings) -> Result<(), HistoryError> {
        if self.writer.take_if(|writer| writer.is_orphaned()).is_some() {
            // SQLite would take the old file's log for the new one's.
            for log in ["-wal", "-shm"].into_iter().filter_map(|it| self.place.with_suffix(it)) {
                let _ = std::fs::remove_file(log);
            }
            self.note_new_file(
                "history.db was deleted or replaced while it was being written".into(),
            );
        }
        let mut writer = self.writer.take().map_or_else(|| Writer::open(&self.place), Ok)?;
        writer.append(&mut self.pending, settings)?;
        // Old rows are deleted a few at a time, so that a long backlog does not delay new ones.
        // None goes while rows are being dropped, as one of those may tell of a leap of the clock.
        while (self.next_tidy..self.next_commit).contains(&Instant::now())
            && self.dropping_since.is_none()
        {
            if !writer.tidy(self.now(), settings)? {
                self.next_tidy = Instant::now() + TIDY;
            }
        }
        self.writer = Some(writer);
        Ok(())
    }

    /// Moves a damaged file aside, and goes on from what can be read of it. Only the latest is kept,
    /// so that they cannot fill the disk.
    fn replace_file(
        &mut self,
        damage: &str,
        settings: HistorySettings,
    ) -> Result<(), HistoryError> {
        self.writer = None;
        for suffix in ["-wal", "-shm", ""] {
            let paths = self
                .place
                .with_suffix(suffix)
                .zip(self.place.with_suffix(&format!(".bad{suffix}")));
            match paths {
                Some((path, aside)) if path.exists() => std::fs::rename(path, aside)?,
                // An earlier file's log would damage this one further.
                Some((_, aside)) if !suffix.is_empty() => drop(std::fs::remove_file(aside)),
                _ => {}
            }
        }
        let salvaged = self
            .place
            .with_suffix(".bad")
            .map(|old| Writer::open(&self.place)?.salvage(&old, settings));
        let outcome = if matches!(salvaged, Some(Ok(()))) {
            "some rows may be missing"
        } else {
            "it begins again"
        };
        self.note_new_file(format!(
            "the history was damaged ({damage}), so {outcome}. The old file is history.db.bad"
        ));
        Ok(())
    }

    /// Says why the file is another, and has every value written again.
    fn note_new_file(&mut self, text: String) {
        warn!("{text}");
        let gap = EventRow::general(
            self.pending.first().map_or(self.now(), PendingRow::at_ms),
            "gap",
            text,
        );
        self.pending.insert(0, gap.into());
        self.pending.retain(|row| !matches!(row, PendingRow::Resume(_)));
        self.controller.restart_history();
    }
}

fn clock_offset(controller: &Controller) -> i64 {
    clock::now() - controller.clock.now().as_millis() as i64
}

/// The boot clock goes on while the host is suspended, and the monotonic one does not.
fn time_asleep() -> i64 {
    let [boot, awake] = [ClockId::Boottime, ClockId::Monotonic]
        .map(clock_gettime)
        .map(|it| it.tv_sec * 1000 + it.tv_nsec / 1_000_000);
    boot - awake
}

fn haste(controller: &Controller) -> u32 {
    let speed = || controller.with(|guard| guard.rehearsal().map(Rehearsal::speed));
    controller.clock.is_rehearsal().then(speed).flatten().unwrap_or(1).min(MOST_HASTE)
}
