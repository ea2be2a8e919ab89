//! The thread that writes the history. Whatever goes wrong here costs history and nothing else.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tracing::{error, info, warn};

use super::builder::RowBuilder;
use super::writer::{STOPPED, Writer};
use super::{EventRow, HistoryError, Location, PendingRow, clock};
use crate::config::HistorySettings;
use crate::runtime::{Controller, Observation};

/// How often values are looked at.
const SAMPLE: Duration = Duration::from_secs(1);
/// How long a row may wait to be written.
const COMMIT: Duration = Duration::from_secs(2);
/// How often old rows are dropped.
const TIDY: Duration = Duration::from_secs(60);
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
    next_sample: Instant,
    next_commit: Instant,
    next_tidy: Instant,
}

impl Recorder {
    pub fn new(controller: Arc<Controller>, place: Location) -> Self {
        let now = Instant::now();
        Self {
            clock_offset_ms: clock_offset(&controller),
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
                        .then(|| EventRow::general(clock::now(), "service", STOPPED.into()).into()),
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
                        EventRow::general(at_ms, "service", "recording began".into()).into(),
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
        self.next_sample = Instant::now() + SAMPLE;
        let program = Arc::clone(&builder.program);
        for first in (0..builder.value_count()).step_by(VALUES_AT_ONCE) {
            self.controller.with_program(&program, |guard| {
                builder.values(clock::now(), first..first + VALUES_AT_ONCE, guard.engine(), rows);
            });
        }
    }

    /// Puts rows in the order of their times, unless the clock has been stepped among them.
    fn order(&mut self, rows: &mut Vec<PendingRow>) {
        let offset = clock_offset(&self.controller);
        let step = offset - std::mem::replace(&mut self.clock_offset_ms, offset);
        if step.abs() < CLOCK_STEP_MS {
            // Within a millisecond, a command comes before the changes that it makes.
            rows.sort_by_key(|row| (row.at_ms(), matches!(row, PendingRow::Sample(..))));
            return;
        }
        let text = format!(
            "the clock was set {} by {}",
            if step > 0 { "forward" } else { "back" },
            clock::span(step)
        );
        rows.push(
            EventRow { dwell_ms: Some(step), ..EventRow::general(clock::now(), "clock", text) }
                .into(),
        );
    }

    fn begin_again(&self, since_ms: i64, why: &str, rows: &mut Vec<PendingRow>) {
        rows.push(PendingRow::gap(since_ms, clock::now(), why));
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
        self.next_commit = Instant::now() + COMMIT;
        let outcome = match self.write(settings) {
            Err(damage) if damage.is_damage() => {
                self.replace_file(&damage).and_then(|()| self.write(settings))
            }
            outcome => outcome,
        };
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
            self.controller.restart_history();
        }
        let mut writer = self.writer.take().map_or_else(|| Writer::open(&self.place), Ok)?;
        writer.append(&mut self.pending, settings)?;
        // Old rows are deleted a few at a time, so that a long backlog does not delay new ones.
        while Instant::now() >= self.next_tidy && Instant::now() < self.next_commit {
            if !writer.tidy(clock::now(), settings)? {
                self.next_tidy = Instant::now() + TIDY;
            }
        }
        self.writer = Some(writer);
        Ok(())
    }

    /// Moves a damaged file aside. Only the latest is kept, so that they cannot fill the disk.
    fn replace_file(&mut self, damage: &HistoryError) -> Result<(), HistoryError> {
        for suffix in ["-wal", "-shm", ""] {
            let paths = self
                .place
                .with_suffix(suffix)
                .zip(self.place.with_suffix(&format!(".bad{suffix}")));
            if let Some((path, aside)) = paths.filter(|(path, _)| path.exists()) {
                std::fs::rename(path, aside)?;
            }
        }
        let text = format!(
            "the history was damaged ({damage}), so it begins again. The old file is history.db.bad"
        );
        warn!("{text}");
        self.pending.insert(
            0,
            EventRow::general(
                self.pending.first().map_or(clock::now(), PendingRow::at_ms),
                "gap",
                text,
            )
            .into(),
        );
        self.pending.retain(|row| !matches!(row, PendingRow::Resume(_)));
        self.controller.restart_history();
        Ok(())
    }
}

fn clock_offset(controller: &Controller) -> i64 {
    clock::now() - controller.clock.now().as_millis() as i64
}
