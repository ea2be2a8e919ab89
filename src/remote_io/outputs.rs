//! Which writes bring a device's outputs up to date, and in what order.

use std::collections::{HashMap, VecDeque};
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::health::DeviceError;
use super::request::BlockWrite;
use crate::config::{Device, ModbusTable, WriteBlock};
use crate::engine::Segment;
use crate::runtime::OutputImage;

/// A ramp's new line may reach the device's task this long after the engine drew it.
const LAG: Duration = Duration::from_millis(100);

/// What the addresses of a chunk hold.
#[derive(Clone, Copy, Debug)]
enum Content {
    Bits,
    /// A bit in each register, which is on if it has this word.
    Words {
        on: u16,
    },
    /// Values of this many registers each.
    Values(usize),
}

/// The addresses that one request writes.
#[derive(Clone, Debug)]
struct Chunk {
    /// The request that makes it safe.
    safe: BlockWrite,
    content: Content,
    /// The places of its set points among the device's.
    setpoints: Range<usize>,
    only_changes: bool,
    ramp_every: Duration,
    /// Until then, a ramp's progress is not worth a write.
    resting_until: Duration,
    /// What it should hold.
    wanted: Vec<u16>,
    /// What was last sent, whatever became of it.
    sent: Vec<u16>,
    /// Whether the device is known to have taken that.
    is_sure: bool,
}

impl Chunk {
    fn is_current(&self) -> bool {
        self.is_sure && self.sent == self.wanted
    }

    /// Whether its write may turn something off, and whether it may turn something on.
    /// A value turns off by becoming safe.
    fn effect(&self) -> (bool, bool) {
        let all = u16::MAX >> (16 - self.safe.table.width());
        let changes = self.wanted.iter().zip(&self.sent).map(|(&new, &old)| {
            let changed = if self.is_sure { new ^ old } else { all };
            match self.content {
                Content::Bits => (changed & !new != 0, changed & new != 0),
                Content::Words { on } => (changed != 0 && new != on, changed != 0 && new == on),
                Content::Values(_) => {
                    (self.wanted == self.safe.values, self.wanted != self.safe.values)
                }
            }
        });
        changes.fold((false, false), |(off, on), cell| (off || cell.0, on || cell.1))
    }

    /// Lets outputs only stay as they are, turn off, or become safe.
    fn restrain(&mut self) {
        let size = if let Content::Values(size) = self.content { size } else { 1 };
        let others = self.sent.chunks(size).zip(self.safe.values.chunks(size));
        for (wanted, (sent, safe)) in self.wanted.chunks_mut(size).zip(others) {
            match self.content {
                Content::Bits => wanted[0] &= sent[0] | safe[0],
                Content::Words { on } if wanted[0] != on => {}
                Content::Words { .. } | Content::Values(_) if wanted != safe => {
                    wanted.copy_from_slice(sent)
                }
                Content::Words { .. } | Content::Values(_) => {}
            }
        }
    }

    /// Takes what it should hold. While it rests, it takes only a safe value or the end of a ramp.
    fn want(&mut self, values: Vec<u16>, setpoints: &[Segment], now: Duration) {
        let own = setpoints.get(self.setpoints.clone()).unwrap_or_default();
        let has_ramp_ended = own.iter().any(|it| has_arrived(it, now))
            && own.iter().all(|it| it.arrives_after(now).is_none());
        let may_rest = self.is_sure && now < self.resting_until && values != self.safe.values;
        self.wanted = if may_rest && !has_ramp_ended { self.sent.clone() } else { values };
    }

    fn send(&mut self, now: Duration) -> BlockWrite {
        self.resting_until = now + self.ramp_every;
        self.sent.clone_from(&self.wanted);
        self.is_sure = false;
        BlockWrite { values: self.wanted.clone(), ..self.safe }
    }
}

/// Whether a set point has ramped, and has got there.
fn has_arrived(segment: &Segment, now: Duration) -> bool {
    segment.start.1 != segment.end.1 && segment.arrives_after(now).is_none()
}

/// Whether a set point's new line only carries on from its old one, as when a ramp is held or goes on.
fn carries_on(old: &Segment, new: &Segment, now: Duration) -> bool {
    let lately = |it: &Segment| {
        let [then, now] = [now.saturating_sub(LAG), now].map(|instant| it.at(instant));
        (then.min(now), then.max(now))
    };
    let [(old_least, old_most), (new_least, new_most)] = [old, new].map(lately);
    old == new || (!has_arrived(old, now) && old_least <= new_most && new_least <= old_most)
}

/// One write that is owed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PendingWrite {
    /// The first of the addresses that a reload took out of the file.
    Abandon,
    /// A chunk that is not as it should be.
    Change { chunk: usize, turns_off: bool, turns_on: bool },
    /// One that is. Writing it feeds the module's watchdog, and restores a module that has rebooted.
    Rewrite(usize),
}

#[derive(Clone, Debug)]
pub struct Outputs {
    device: Arc<Device>,
    shown: OutputImage,
    chunks: Vec<Chunk>,
    /// Safe values that are due to addresses which a reload took out of the file.
    abandoned: VecDeque<BlockWrite>,
    /// Whether `changes` must be worked out again.
    is_stale: bool,
    changes: VecDeque<PendingWrite>,
    /// The chunks that polls have yet to write in this turn round them all.
    rewrites: VecDeque<usize>,
}

/// The values for each request that writes `shown`, with the block that it belongs to.
fn encode<'a>(
    device: &'a Device,
    shown: &OutputImage,
    now: Duration,
) -> Vec<(BlockWrite, &'a WriteBlock)> {
    let mut bits = shown.bits.as_slice();
    let mut setpoints = shown.setpoints.as_slice();
    let mut writes = Vec::new();
    for block in &device.writes {
        let cells: Vec<u16> = if let Some(coding) = block.coding {
            let own = setpoints.split_off(..block.names.len()).unwrap_or_default();
            own.iter().flat_map(|segment| coding.encode(segment.at(now))).collect()
        } else {
            let own = bits.split_off(..block.names.len()).unwrap_or_default();
            let pack =
                |bits: &[bool]| bits.iter().rev().fold(0, |word, &on| word << 1 | u16::from(on));
            match block.words {
                Some(words) => own.iter().map(|&on| words[usize::from(on)]).collect(),
                None => own.chunks(block.table.width()).map(pack).collect(),
            }
        };
        let size = if block.single { 1 } else { cells.len().max(1) };
        for (index, values) in cells.chunks(size).enumerate() {
            let at = block.at + index as u16;
            let write =
                BlockWrite { table: block.table, at, values: values.into(), single: block.single };
            writes.push((write, block));
        }
    }
    writes
}

fn addresses(write: &BlockWrite) -> impl Iterator<Item = (ModbusTable, u16)> {
    (write.at..=u16::MAX).take(write.values.len()).map(|at| (write.table, at))
}

impl Outputs {
    pub fn new(device: Arc<Device>) -> Self {
        let shown = OutputImage::safe(&device);
        let mut values = 0;
        let chunk = |(safe, block): (BlockWrite, &WriteBlock)| {
            let first = values;
            values += block.coding.map_or(0, |coding| safe.values.len() / coding.register_count());
            Chunk {
                content: match (block.coding, block.words) {
                    (Some(coding), _) => Content::Values(coding.register_count()),
                    (None, Some([_, on])) => Content::Words { on },
                    (None, None) => Content::Bits,
                },
                setpoints: first..values,
                only_changes: block.only_changes,
                ramp_every: block.ramp_every,
                resting_until: Duration::ZERO,
                wanted: safe.values.clone(),
                sent: safe.values.clone(),
                is_sure: false,
                safe,
            }
        };
        let chunks = encode(&device, &shown, Duration::ZERO).into_iter().map(chunk).collect();
        Self {
            device,
            shown,
            chunks,
            abandoned: Default::default(),
            is_stale: true,
            changes: VecDeque::new(),
            rewrites: VecDeque::new(),
        }
    }

    /// A reload has changed the device's blocks, or may have.
    pub fn rewire(&mut self, device: Arc<Device>) {
        let old = std::mem::replace(self, Self::new(device));
        let cells =
            old.chunks.iter().flat_map(|it| addresses(&it.safe).zip(it.sent.iter().copied()));
        let sent: HashMap<(ModbusTable, u16), u16> = cells.collect();
        for chunk in &mut self.chunks {
            for (address, cell) in addresses(&chunk.safe).zip(&mut chunk.sent) {
                *cell = sent.get(&address).copied().unwrap_or(*cell);
            }
            // A reload is no reason to wear out an EEPROM.
            let is_same = |it: &&Chunk| addresses(&it.safe).eq(addresses(&chunk.safe));
            chunk.is_sure =
                chunk.only_changes && old.chunks.iter().find(is_same).is_some_and(|it| it.is_sure);
        }
        let is_kept = |&((table, at), _): &((ModbusTable, u16), u16)| {
            self.device.writes.iter().any(|it| it.table == table && it.span().contains(&at.into()))
        };
        for write in old.abandoned.iter().chain(old.chunks.iter().map(|chunk| &chunk.safe)) {
            let cells: Vec<_> = addresses(write).zip(write.values.iter().copied()).collect();
            for run in cells.split(is_kept) {
                let Some(&((_, at), _)) = run.first() else { continue };
                let values = run.iter().map(|(_, value)| *value).collect();
                self.abandoned.push_back(BlockWrite { at, values, ..*write });
            }
        }
    }

    /// Takes what the outputs should be, and says whether that has changed.
    pub fn show(&mut self, shown: &OutputImage, now: Duration) -> bool {
        let has_changed = self.shown != *shown;
        if has_changed {
            for chunk in &mut self.chunks {
                let lines = self.shown.setpoints.iter().zip(&shown.setpoints);
                let mut own = lines.take(chunk.setpoints.end).skip(chunk.setpoints.start);
                if !own.all(|(old, new)| carries_on(old, new, now)) {
                    chunk.resting_until = Duration::ZERO;
                }
            }
            self.shown.clone_from(shown);
            self.is_stale = true;
        }
        has_changed
    }

    /// Has every output written in the poll that has begun, unless earlier polls have left some.
    pub fn refresh(&mut self) {
        self.is_stale = true;
        if self.rewrites.is_empty() {
            self.rewrites
                .extend((0..self.chunks.len()).filter(|&chunk| !self.chunks[chunk].only_changes));
        }
    }

    /// The device may have lost what polls do not rewrite, so that is written again.
    pub fn forget(&mut self) {
        for chunk in self.chunks.iter_mut().filter(|chunk| chunk.only_changes) {
            chunk.is_sure = false;
            self.is_stale = true;
        }
    }

    pub fn may_have_change(&self) -> bool {
        self.is_stale || !self.changes.is_empty()
    }

    pub fn is_changing(&self) -> bool {
        !self.changes.is_empty()
    }

    pub fn has_rewrite(&self) -> bool {
        !self.rewrites.is_empty()
    }

    /// Works out the changes, unless some are under way. Those that only turn outputs off come first.
    pub fn plan(&mut self, now: Duration, is_restrained: bool) {
        if self.is_changing() || !std::mem::take(&mut self.is_stale) {
            return;
        }
        let mut changes = Vec::new();
        for (index, (write, _)) in encode(&self.device, &self.shown, now).into_iter().enumerate() {
            let chunk = &mut self.chunks[index];
            chunk.want(write.values, &self.shown.setpoints, now);
            if is_restrained {
                chunk.restrain();
            }
            changes.extend((!chunk.is_current()).then(|| (index, chunk.effect())));
        }
        changes.sort_by_key(|&(_, (turns_off, turns_on))| (!turns_off, turns_on));
        self.changes.extend(self.abandoned.iter().map(|_| PendingWrite::Abandon));
        for (chunk, (turns_off, turns_on)) in changes {
            self.changes.push_back(PendingWrite::Change { chunk, turns_off, turns_on });
        }
    }

    pub fn next_change(&mut self, now: Duration) -> Option<(PendingWrite, BlockWrite)> {
        let pending = *self.changes.front()?;
        match pending {
            PendingWrite::Abandon => Some((pending, self.abandoned.front()?.clone())),
            PendingWrite::Change { chunk, .. } | PendingWrite::Rewrite(chunk) => {
                Some((pending, self.chunks[chunk].send(now)))
            }
        }
    }

    pub fn next_rewrite(&mut self) -> Option<(PendingWrite, BlockWrite)> {
        // A chunk that is out of date was refused or held back as a change, and must not slip
        // through as a rewrite.
        self.rewrites.retain(|&chunk| self.chunks[chunk].is_current());
        let chunk = *self.rewrites.front()?;
        Some((
            PendingWrite::Rewrite(chunk),
            BlockWrite { values: self.chunks[chunk].sent.clone(), ..self.chunks[chunk].safe },
        ))
    }

    pub fn accepted(&mut self, pending: PendingWrite) {
        match pending {
            PendingWrite::Abandon => drop(self.abandoned.pop_front()),
            PendingWrite::Change { chunk, .. } | PendingWrite::Rewrite(chunk) => {
                self.chunks[chunk].is_sure = true
            }
        }
        self.strike_off(pending);
    }

    /// A write is to be tried again, with the outputs as they will then be.
    pub fn retry(&mut self) {
        self.is_stale |= self.is_changing();
        self.changes.clear();
    }

    /// A write is left until the next poll.
    pub fn give_up(&mut self, pending: PendingWrite, error: &DeviceError) {
        self.strike_off(pending);
        match pending {
            PendingWrite::Abandon if error.is_for_no_address() => drop(self.abandoned.pop_front()),
            PendingWrite::Abandon => self.abandoned.rotate_left(1),
            // If an output could not be turned off, none may be turned on in its place.
            PendingWrite::Change { turns_off: true, .. } => {
                self.changes
                    .retain(|it| !matches!(it, PendingWrite::Change { turns_on: true, .. }));
            }
            PendingWrite::Change { .. } | PendingWrite::Rewrite(_) => {}
        }
    }

    fn strike_off(&mut self, pending: PendingWrite) {
        self.changes.pop_front_if(|first| *first == pending);
        if let PendingWrite::Change { chunk, .. } | PendingWrite::Rewrite(chunk) = pending {
            self.rewrites.retain(|own| *own != chunk);
        }
    }

    /// The writes that make everything safe. There may not be time for all, so those that matter go first.
    pub fn safe_writes(&self) -> VecDeque<BlockWrite> {
        let safe = |chunk: &Chunk| Chunk { wanted: chunk.safe.values.clone(), ..chunk.clone() };
        let mut chunks: Vec<Chunk> = self.chunks.iter().map(safe).collect();
        chunks.sort_by_key(|it| {
            (it.is_current(), !it.effect().0, it.effect().1, it.sent == it.wanted)
        });
        self.abandoned.iter().cloned().chain(chunks.into_iter().map(|chunk| chunk.safe)).collect()
    }
}
