//! What can be done while holding the engine.

use std::sync::Arc;
use std::time::Duration;

use super::access::{Forbidden, Peer};
use super::events::Author;
use super::{Controller, Core};
use crate::config::Config;
use crate::engine::{Command, Engine, Refusal};
use crate::map::{Map, Unit};

/// A write that has been applied. Its reply must wait for [`Storage::synced`](super::Storage::synced).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SaveTicket {
    /// The revision of the settings that must be on disk. It is 0 for a write of no retained setting.
    pub(super) settings: u64,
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
    pub(super) controller: &'a Controller,
    pub(super) core: &'a mut Core,
    pub(super) now: Duration,
    pub(super) scanned: bool,
    /// Who has written, if a client has.
    pub(super) author: Option<Author>,
}

impl EngineGuard<'_> {
    /// The engine.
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
        Ok(self.apply(commands)?)
    }

    /// Applies a device's commands, which need no right.
    pub(super) fn apply(&mut self, commands: &[Command]) -> Result<SaveTicket, Refusal> {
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

    pub(super) fn catch_up(&mut self) {
        self.scanned |= self.note_lateness();
        let Core { engine, events, .. } = &mut *self.core;
        engine.catch_up(self.now, &mut |event| events.push(event));
    }

    /// Scans, and returns the revision of the drums' positions.
    pub(super) fn tick(&mut self) -> u64 {
        self.note_lateness();
        self.scanned = true;
        self.core.ticked = Some(self.now);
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
