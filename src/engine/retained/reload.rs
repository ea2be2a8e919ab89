//! Handing a running engine's state to the engine of an edited file.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Note;
use super::restore::{RECIPE, START_HELD};
use crate::engine::devices::{LinkState, Links};
use crate::engine::drum::status::Link;
use crate::engine::memory::image::Quality;
use crate::engine::memory::plc;
use crate::engine::memory::store::{Bit, Word};
use crate::engine::program::bank::{Bank, Pattern};
use crate::engine::program::chart::Chart;
use crate::engine::program::formula::Purpose;
use crate::engine::program::{DeviceId, DrumId, Program, UnitId};
use crate::engine::{Engine, Phase, Revision};

/// Why a program cannot take over from the one that is running.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Conflict {
    /// It lacks a drum that is running.
    #[error("it removes drum {drum}, which is running: stop that drum first")]
    Removed {
        /// The drum's name.
        drum: String,
    },
    /// It changes the shape of a drum that is running.
    #[error("it changes the {what} of drum {drum}, which is running: stop that drum first")]
    Reshaped {
        /// The drum's name.
        drum: String,
        /// The part that differs.
        what: &'static str,
    },
}

impl Engine {
    /// Makes this new engine go on from where `old` is. Scan afterwards.
    pub fn take_over(&mut self, old: &Self) -> Result<Vec<Note>, Conflict> {
        self.check_takeover(old)?;
        let program = Arc::clone(&self.program);
        self.phase = if old.phase == Phase::Scanning { Phase::Reloaded } else { old.phase };
        self.now = old.now;
        self.last_scan = old.last_scan;
        self.revision = Revision { position: old.revision.position + 1, ..old.revision };
        self.vacated_units.clone_from(&old.vacated_units);
        self.causes.take_over(&old.causes);
        self.take_memory(old);
        self.take_links(old);
        self.take_timers(old);

        let mut notes = Vec::new();
        let mut same_shape = Vec::new();
        for (was, before) in old.program.drums() {
            let Some(id) = program.find(&before.key) else {
                self.take_unit(old, was);
                continue;
            };
            let kept = old.keep(was);
            self.take_inputs(id, old, was);
            self.restore_flags(id, &kept.flags);
            self.restore_values(id, &kept.values, &mut notes);
            self.take_readings(id, old, was);
            self.take_named_conditions(id, old, was);
            if let Some(changed) = self.reshaping(id, &kept) {
                self.drums[id.index()].take_panel(&old.drums[was.index()]);
                notes.push(self.begin_reshaped(id, &kept, changed, true));
            } else {
                self.drums[id.index()] = old.drums[was.index()].clone();
                self.drums[id.index()].end_test();
                self.restore_settings(id, &kept, &mut notes);
                self.take_released_outputs(id, old, was);
                self.take_setpoints(id, old, was);
                same_shape.push((id, kept));
            }
            self.allow_grace(id, old, before);
        }
        for (id, kept) in &same_shape {
            self.restore_bad_words(*id, kept);
        }
        notes.extend(self.park_on_vacated_units(old));
        self.drop_stale_readings();
        Ok(notes)
    }

    fn check_takeover(&self, old: &Self) -> Result<(), Conflict> {
        for (was, before) in old.program.drums() {
            if old.is_at_work(was) {
                let drum = before.name.clone();
                let Some(id) = self.program.find(&before.key) else {
                    return Err(Conflict::Removed { drum });
                };
                if let Some(what) = self.program.chart(id).shape.difference(before.shape) {
                    return Err(Conflict::Reshaped { drum, what });
                }
                if !self.has_recipe_of(id, &old.keep_values(was)) {
                    return Err(Conflict::Reshaped { drum, what: RECIPE });
                }
            }
        }
        Ok(())
    }

    /// Clients know a drum by its unit, so they go on writing to one that has been renamed.
    fn take_unit(&mut self, old: &Self, was: DrumId) {
        let unit = old.program.chart(was).unit;
        self.vacated_units.push(unit);
        let Some(id) = self.new_drum_at(unit, old) else { return };
        let held = old.held(was);
        self.expect(id, &held);
        let drum = &mut self.drums[id.index()];
        if held.stopped {
            drum.keep_stopped(false);
        }
        if old.drums[was.index()].needs_start() {
            drum.expect(drum.held() | START_HELD);
        }
    }

    /// A drum that has only been renamed must not set off under its new name.
    fn park_on_vacated_units(&mut self, old: &Self) -> Vec<Note> {
        let mut notes = Vec::new();
        for unit in std::mem::take(&mut self.vacated_units) {
            if let Some(id) = self.new_drum_at(unit, old) {
                self.drums[id.index()].park(None);
                self.drums[id.index()].cancel_starts(self.causes.instant());
                let was = old.program.at_unit(unit.get());
                let text = if was.is_some_and(|was| old.drums[was.index()].needs_start()) {
                    "it takes the unit of a parked drum, or of a paused one, so it is parked"
                } else {
                    "it takes the unit of a drum that was removed, so it is parked"
                };
                notes.push(Note::new(&self.program.chart(id).name, text.into()));
            } else if self.program.at_unit(unit.get()).is_none() {
                self.vacated_units.push(unit);
            }
        }
        notes
    }

    /// The drum at a unit, if `old` has none of its name.
    fn new_drum_at(&self, unit: UnitId, old: &Self) -> Option<DrumId> {
        let id = self.program.at_unit(unit.get())?;
        old.program.find(&self.program.chart(id).key).is_none().then_some(id)
    }

    /// Copies V memory, but for settings, which go by their drums' rules. A point that has lost
    /// its drum, rung or device turns off, where it would otherwise stay on for ever.
    fn take_memory(&mut self, old: &Self) {
        if self.program.memory.is_none() || old.program.memory.is_none() {
            return;
        }
        let store = self.image.values_mut();
        for word in (0..plc::V_WORDS).map(Word::v) {
            store.set_word(word, old.image.values().word(word));
        }
        for &bit in scanned_points(&old.program).difference(&scanned_points(&self.program)) {
            store.set_bit(bit, false);
        }
        for word in self.program.charts.iter().flat_map(Chart::setting_words) {
            store.set_word(word, self.program.initial.word(word));
        }
        for (word, _) in old.image.marked().filter(|(word, _)| old.program.in_memory(*word)) {
            self.expect_bits(word, old.image.unwritten(word) & !old.attributes.driven(word));
        }
    }

    fn take_links(&mut self, old: &Self) {
        let connections = self.program.devices.iter().map(|device| {
            let Some(was) = old.program.find_device(&device.identity) else {
                return LinkState::NEW;
            };
            match old.links.get(was) {
                connection if old.program.device(was).reads == device.reads => connection,
                // Nothing has been read yet by the new wiring, so its drums must wait.
                LinkState { link: Link::Lost, .. } => {
                    LinkState { link: Link::Lost, is_read: false }
                }
                _ => LinkState::NEW,
            }
        });
        self.links = Links::new(connections.collect());
    }

    /// A drum whose working device is replaced keeps its outputs for the new one's timeout.
    fn allow_grace(&mut self, id: DrumId, old: &Self, before: &Chart) {
        let is_online = |device: DeviceId| self.link(device) == Link::Online;
        let is_replaced = |&was: &DeviceId| {
            !self.program.find_device(&old.program.device(was).identity).is_some_and(is_online)
        };
        let awaited = self.program.chart(id).devices.iter().filter(|it| !is_online(**it));
        let timeout = awaited.map(|&device| self.program.device(device).timeout).max();
        if let Some(timeout) = timeout
            && old.links.supply(before, old.image.values()).link == Link::Online
            && before.devices.iter().any(is_replaced)
        {
            self.drums[id.index()].allow_grace(self.now + timeout);
        }
    }

    /// Outputs that a mask has released hold what a client wrote.
    fn take_released_outputs(&mut self, id: DrumId, old: &Self, was: DrumId) {
        let words = self.program.chart(id).outputs.words;
        for (word, before) in words.into_iter().zip(old.program.chart(was).outputs.words) {
            if !self.program.in_memory(word) || !old.program.in_memory(before) {
                self.image.values_mut().set_word(word, old.image.values().word(before));
                self.expect_bits(word, old.image.unwritten(before));
            }
        }
    }

    /// An interlock may read a set point, and must not drop out before its drum has shown that again.
    fn take_setpoints(&mut self, id: DrumId, old: &Self, was: DrumId) {
        let before = old.program.chart(was).values_of(Purpose::Setpoint);
        for (setpoint, own) in
            self.program.chart(id).values_of(Purpose::Setpoint).iter().zip(before)
        {
            for (word, from) in setpoint.source.words().zip(own.source.words()) {
                self.image.values_mut().set_word(word, old.image.values().word(from));
            }
        }
    }

    /// An input keeps its value under its name, or else at its bit unless that bit's name has moved.
    /// One that has lost its rung or device turns off.
    fn take_inputs(&mut self, id: DrumId, old: &Self, was: DrumId) {
        let program = Arc::clone(&self.program);
        let inputs = &program.chart(id).inputs;
        let before = &old.program.chart(was).inputs;
        let keys = |bank: &Bank| -> Vec<String> {
            bank.names.iter().map(|it| it.to_lowercase()).collect()
        };
        let new_keys = keys(inputs);
        let old_keys = keys(before);
        let find = |keys: &[String], key: Option<&String>| {
            let key = key.filter(|key| !key.is_empty())?;
            keys.iter().position(|other| other == key)
        };
        for index in (0..Pattern::BITS).filter(|&index| inputs.point(index).is_none()) {
            let has_moved = find(&new_keys, old_keys.get(index)).is_some();
            let source = find(&old_keys, new_keys.get(index)).or((!has_moved).then_some(index));
            let home = inputs.home(index);
            let source = source.map(|source| before.address(source));
            let is_orphan =
                |source: Bit| old.attributes.is_driven(source) && !self.attributes.is_driven(home);
            let on =
                source.is_some_and(|source| old.image.values().bit(source) && !is_orphan(source));
            self.image.values_mut().set_bit(home, on);
            let is_unwritten = |source: Bit| {
                old.image.quality(source) == Some(Quality::Unwritten)
                    && !old.attributes.is_driven(source)
            };
            if source.is_some_and(is_unwritten) {
                self.expect_bits(home.word(), home.mask());
            }
        }
    }
}

/// The bits of V memory that a program's drums, rungs and devices write.
fn scanned_points(program: &Program) -> BTreeSet<Bit> {
    let by_drums = program.charts.iter().flat_map(Chart::driven_bits).map(|(bit, _)| bit);
    let by_devices = program.devices.iter().flat_map(|device| device.senses.iter().copied());
    let bits = by_drums.chain(by_devices).chain(program.rungs.iter().map(|rung| rung.out));
    bits.filter(|bit| program.in_memory(bit.word())).collect()
}
