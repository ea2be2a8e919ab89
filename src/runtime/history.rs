//! Between those who hold the engine and the thread that writes the history. Nothing here waits
//! for the disk.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use parking_lot::{Condvar, Mutex};

use super::Clock;
use super::events::Record;
use crate::config::Config;
use crate::engine::{Change, Engine, Event, Word};

/// The most observations that wait. Words may take only half, so that they leave room for events.
const MOST_WAITING: usize = 1 << 16;

/// Something for the history.
#[derive(Debug)]
pub enum Observation {
    /// This file came in force. Every traced word follows.
    File(SystemTime, Arc<Config>),
    /// A traced word took this value.
    Word(SystemTime, Word, u16),
    /// Something happened.
    Event(Box<Record>),
}

/// What is waiting for the history's thread.
#[derive(Debug, Default)]
pub struct Observed {
    /// In order.
    pub observations: Vec<Observation>,
    /// When the first was left out for lack of room.
    pub lost_since: Option<SystemTime>,
    /// Some of it should be on disk at once.
    pub is_urgent: bool,
    /// The service is stopping.
    pub is_last: bool,
}

/// The way to the history, and how it is going.
#[derive(Debug, Default)]
pub struct HistoryQueue {
    waiting: Mutex<Observed>,
    wake: Condvar,
    is_on: Mutex<bool>,
    trouble: Mutex<Option<String>>,
    /// What a reader has found wrong with the file.
    damage: Mutex<Option<String>>,
}

impl HistoryQueue {
    pub(super) fn note_file(&self, config: &Arc<Config>, clock: &Clock) {
        *self.is_on.lock() = config.service.history.is_some();
        let mut waiting = self.waiting.lock();
        waiting.observations.push(Observation::File(clock.wall(), Arc::clone(config)));
        waiting.is_urgent = true;
        self.wake.notify_one();
    }

    pub(super) fn note_words(&self, engine: &mut Engine, clock: &Clock) {
        let mut words = std::iter::from_fn(|| engine.take_traced_word()).peekable();
        if words.peek().is_some() {
            let now = clock.wall();
            let mut waiting = self.waiting.lock();
            for (word, value) in words {
                waiting.add(Observation::Word(now, word, value), now, MOST_WAITING / 2);
            }
        }
    }

    pub(super) fn note_event(&self, record: &Record) {
        if *self.is_on.lock() {
            let observation = Observation::Event(Box::new(record.clone()));
            let mut waiting = self.waiting.lock();
            waiting.add(observation, record.at, MOST_WAITING);
            if let Event::Drum(_, Change::Faulted(..)) = record.event {
                waiting.is_urgent = true;
                self.wake.notify_one();
            }
        }
    }

    pub(super) fn note_loss(&self, at: SystemTime) {
        self.waiting.lock().lost_since.get_or_insert(at);
    }

    /// Asks for all that is waiting to be written, and for the thread to end.
    pub fn finish(&self) {
        self.waiting.lock().is_last = true;
        self.wake.notify_one();
    }

    /// For the thread: sleeps until something is urgent, or until `time` has passed if there is one.
    pub fn sleep(&self, time: Option<Duration>) {
        let is_calm = |waiting: &mut Observed| !waiting.is_urgent && !waiting.is_last;
        match time {
            Some(time) => drop(self.wake.wait_while_for(&mut self.waiting.lock(), is_calm, time)),
            None => self.wake.wait_while(&mut self.waiting.lock(), is_calm),
        }
    }

    /// For the thread: takes all that is waiting.
    pub fn take(&self) -> Observed {
        std::mem::take(&mut self.waiting.lock())
    }

    /// For a reader: the file is damaged, and should be mended.
    pub fn report_damage(&self, damage: String) {
        *self.damage.lock() = Some(damage);
        self.waiting.lock().is_urgent = true;
        self.wake.notify_one();
    }

    /// For the thread: takes that report.
    pub fn take_damage(&self) -> Option<String> {
        self.damage.lock().take()
    }

    /// Why the history is not being written, if it is not.
    pub fn trouble(&self) -> Option<String> {
        self.trouble.lock().clone()
    }

    /// For the thread: replaces that, and says whether it has changed.
    pub fn set_trouble(&self, trouble: Option<String>) -> bool {
        std::mem::replace(&mut *self.trouble.lock(), trouble.clone()) != trouble
    }
}

impl Observed {
    fn add(&mut self, observation: Observation, at: SystemTime, room: usize) {
        if self.observations.len() < room {
            self.observations.push(observation);
        } else {
            self.lost_since.get_or_insert(at);
        }
    }
}
