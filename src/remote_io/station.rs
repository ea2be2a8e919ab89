//! One device: what to ask it next, what to try again, and in the end its safe pattern.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use super::health::{DeviceError, DeviceEvent, Health};
use super::inputs::RideThrough;
use super::outputs::{Outputs, PendingWrite};
use super::request::{BlockWrite, DeviceRequest};
use super::turns::{ReplyTimes, backoff};
use crate::config::{Device, InitWrite, ReadBlock, WriteBlock};
use crate::runtime::OutputImage;

/// How long a device is given for its safe pattern, when that cannot go on for ever.
pub const RETIREMENT: Duration = Duration::from_millis(1900);
/// The longest pause between two tries: of a device that is given up for now, and of any other.
const LONG_PAUSE: Duration = Duration::from_secs(2);
const SHORT_PAUSE: Duration = Duration::from_millis(100);

/// This many requests in a row with no reply are a silence, in which the device may have rebooted.
const SILENCE: u32 = 2;

/// What a device wants the line for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// Outputs that have changed, or its safe pattern.
    Change,
    Poll,
}

/// What the request in flight is for.
#[derive(Clone, Copy, Debug)]
enum Job {
    Init,
    Read,
    /// See [`block_to_check`].
    Check,
    Write(PendingWrite),
    MakeSafe,
}

/// The block to read back on each poll, if a poll would otherwise send nothing at all. A device
/// that is never asked anything would seem to be online for ever.
fn block_to_check(device: &Device) -> Option<&WriteBlock> {
    let is_idle = device.reads.is_empty() && device.writes.iter().all(|block| block.only_changes);
    device.writes.first().filter(|_| is_idle)
}

/// An exchange that is under way.
#[derive(Clone, Debug, Default)]
struct Poll {
    /// What each `read` block gave, so far.
    read: Vec<Option<Vec<u16>>>,
    is_writing: bool,
    has_written: bool,
    has_failed: bool,
    /// Outputs changed while it was writing, so its other rewrites are left to the next.
    is_overtaken: bool,
}

#[derive(Clone, Debug)]
struct Retirement {
    writes: VecDeque<BlockWrite>,
    deadline: Option<Duration>,
}

#[derive(Clone, Debug)]
pub struct Station {
    pub device: Arc<Device>,
    pub health: Health,
    pub reply_times: ReplyTimes,
    outputs: Outputs,
    inputs: RideThrough,
    init: InitSequence,
    job: Option<Job>,
    poll: Option<Poll>,
    /// When the poll that is under way fell due, or else when the next does.
    due: Duration,
    /// When the one after that may begin.
    next_due: Duration,
    /// Outputs follow changes only once the device has had `on_connect`, and has been read.
    is_ready: bool,
    /// From a failed read until a poll's reads are all good, no output is turned on.
    is_restrained: bool,
    was_written: bool,
    /// Tries in a row that had no answer, or only a busy one.
    failures: u32,
    /// Requests in a row that had no reply at all.
    unanswered: u32,
    /// A silence may have cost it `on_connect` and its `only_changes` blocks.
    owes_resend: bool,
    /// Those are not sent again before this, as they may go to an EEPROM.
    next_resend: Duration,
    /// Its request is waiting in a gateway, so it may have no other.
    pub is_queued: bool,
    idle_until: Duration,
    retirement: Option<Retirement>,
    is_done: bool,
}

impl Station {
    pub fn new(device: Arc<Device>, now: Duration) -> Self {
        Self {
            outputs: Outputs::new(Arc::clone(&device)),
            device,
            health: Health::default(),
            reply_times: ReplyTimes::default(),
            init: InitSequence::default(),
            job: None,
            poll: None,
            due: now,
            next_due: now,
            is_ready: false,
            is_restrained: false,
            was_written: false,
            failures: 0,
            unanswered: 0,
            owes_resend: false,
            next_resend: Duration::ZERO,
            is_queued: false,
            inputs: RideThrough::default(),
            idle_until: Duration::ZERO,
            retirement: None,
            is_done: false,
        }
    }

    /// Takes what its outputs should be.
    pub fn show(&mut self, shown: &OutputImage, now: Duration) {
        let has_changed = self.outputs.show(shown, now);
        if let Some(poll) = &mut self.poll {
            poll.is_overtaken |= has_changed && poll.has_written;
        }
    }

    /// Takes the same device, from a reloaded file.
    pub fn rewire(&mut self, device: Arc<Device>, now: Duration) {
        if device.on_connect != self.device.on_connect {
            self.init = InitSequence::default();
        }
        let is_same = |(old, new): (&ReadBlock, &ReadBlock)| {
            old.span() == new.span()
                && (old.table, old.coding, &old.names) == (new.table, new.coding, &new.names)
        };
        if !self.device.reads.iter().zip(&device.reads).all(is_same)
            || self.device.reads.len() != device.reads.len()
        {
            self.inputs = RideThrough::default();
        }
        self.outputs.rewire(Arc::clone(&device));
        self.device = device;
        self.idle_until = Duration::ZERO;
        self.start_over(now);
    }

    /// The device may have rebooted.
    pub fn init_again(&mut self, now: Duration) {
        self.owes_resend = false;
        self.outputs.forget();
        if !self.device.on_connect.is_empty() {
            self.init.restart();
            self.start_over(now);
        }
    }

    fn start_over(&mut self, now: Duration) {
        self.outputs.retry();
        self.job = None;
        self.poll = None;
        self.due = now;
        self.is_ready = false;
    }

    /// From now on it is sent only its safe pattern, until it accepts that. With `is_pressing`, or
    /// if it was never written, that is given up after [`RETIREMENT`].
    pub fn retire(&mut self, now: Duration, is_pressing: bool) {
        if self.retirement.is_none() {
            self.job = None;
            self.failures = self.failures.min(1);
        }
        let writes = || Retirement { writes: self.outputs.safe_writes(), deadline: None };
        let retirement = self.retirement.get_or_insert_with(writes);
        if (is_pressing || !self.was_written) && retirement.deadline.is_none() {
            retirement.deadline = Some(now + RETIREMENT);
            self.idle_until = Duration::ZERO;
        }
    }

    pub fn is_retiring(&self) -> bool {
        self.retirement.is_some()
    }

    pub fn is_done(&self) -> bool {
        self.is_done
    }

    pub fn failures(&self) -> u32 {
        self.failures
    }

    /// When it goes offline, or is given up.
    pub fn deadline(&self) -> Option<Duration> {
        self.retirement.as_ref().map_or(self.health.expires(), |it| it.deadline)
    }

    /// When half of its timeout will have gone, while it is online.
    pub fn overdue_at(&self) -> Option<Duration> {
        self.health.expires().map(|expires| expires.saturating_sub(self.device.timeout / 2))
    }

    pub fn is_overdue(&self, now: Duration) -> bool {
        self.overdue_at().is_some_and(|overdue| overdue <= now)
    }

    pub fn is_polling(&self) -> bool {
        self.poll.is_some()
    }

    pub fn is_changing(&self) -> bool {
        self.outputs.is_changing()
    }

    /// Acts on the passing of time.
    pub fn watch(&mut self, now: Duration) {
        match &self.retirement {
            _ if self.is_done => {}
            Some(retirement) if retirement.writes.is_empty() => self.finish(DeviceEvent::Safe),
            Some(retirement) if retirement.deadline.is_some_and(|deadline| deadline <= now) => {
                self.finish(DeviceEvent::Unsafe(self.health.error().cloned()));
            }
            Some(_) => {}
            None => {
                let has_gone_offline = self.health.watch(now);
                // What it has read so far may be as old as its timeout.
                if has_gone_offline {
                    self.poll.iter_mut().for_each(|poll| poll.read.fill(None));
                    self.inputs = RideThrough::default();
                }
            }
        }
    }

    fn finish(&mut self, news: DeviceEvent) {
        self.is_done = true;
        self.health.news.push(news);
    }

    /// From when it wants the line for this purpose, if it does.
    pub fn wants(&self, purpose: Purpose) -> Option<Duration> {
        match purpose {
            _ if self.is_done || self.is_queued => None,
            Purpose::Change if self.is_retiring() => Some(self.idle_until),
            Purpose::Change => {
                (self.is_ready && self.outputs.may_have_change()).then_some(self.idle_until)
            }
            Purpose::Poll => (!self.is_retiring()).then_some(self.due.max(self.idle_until)),
        }
    }

    /// Its next request, unless it turns out to have none. Until that has an outcome, it gives the same again.
    pub fn next_request(&mut self, purpose: Purpose, now: Duration) -> Option<DeviceRequest> {
        if purpose == Purpose::Poll && self.poll.is_none() {
            self.begin_poll(now);
            return None;
        }
        let is_reading =
            purpose == Purpose::Poll && self.poll.as_ref().is_some_and(|it| !it.is_writing);
        // While it is still silent, reads go on as they are. A write must not get there first.
        if self.owes_resend
            && now >= self.next_resend
            && !self.is_retiring()
            && (self.unanswered == 0 || !is_reading)
        {
            self.owes_resend = false;
            self.next_resend = now + LONGEST_PAUSE;
            self.init.resend();
            self.outputs.forget();
        }
        let device = Arc::clone(&self.device);
        let (job, write) = if let Some(init_write) = self.init.next(&device.on_connect) {
            self.health.begin_exchange();
            (Job::Init, init_write.into())
        } else if let Some(retirement) = &self.retirement {
            (Job::MakeSafe, retirement.writes.front()?.clone())
        } else if let Some(poll) = self.poll.as_ref().filter(|_| is_reading) {
            let (job, table, at, count) = match device.reads.get(poll.read.len()) {
                Some(block) => (Job::Read, block.table, block.at, block.span().len()),
                None => {
                    let block = block_to_check(&device)?;
                    (Job::Check, block.table, block.at, block.span().len())
                }
            };
            self.job = Some(job);
            return Some(DeviceRequest::read(&device, table, at, count));
        } else {
            let (pending, write) = self.next_write(purpose, now)?;
            self.was_written = true;
            if let Some(poll) = &mut self.poll {
                poll.has_written |= poll.is_writing;
            }
            (Job::Write(pending), write)
        };
        self.job = Some(job);
        Some(DeviceRequest::write(&device, &write))
    }

    fn next_write(
        &mut self,
        purpose: Purpose,
        now: Duration,
    ) -> Option<(PendingWrite, BlockWrite)> {
        self.outputs.plan(now, self.is_restrained);
        let mut next = self.outputs.next_change(now);
        if next.is_none() && purpose == Purpose::Poll {
            next = self.outputs.next_rewrite();
            if next.is_none() {
                self.end_poll(now);
            }
        }
        next
    }

    fn begin_poll(&mut self, now: Duration) {
        self.poll = Some(Poll::default());
        self.next_due = Some(self.due + self.device.poll)
            .filter(|next| *next > now)
            .unwrap_or(now + self.device.poll);
        self.health.begin_exchange();
        if !self.health.is_online() {
            self.init.repeat(&self.device.on_connect, now);
            self.is_ready &= self.init.next(&self.device.on_connect).is_none();
        }
        self.advance(now);
    }

    /// Moves a poll on as far as it goes with no request.
    fn advance(&mut self, now: Duration) {
        let is_initialised = self.init.next(&self.device.on_connect).is_none();
        let Some(poll) = self.poll.as_mut().filter(|_| is_initialised) else { return };
        let reads = self.device.reads.len() + usize::from(block_to_check(&self.device).is_some());
        if !poll.is_writing && poll.read.len() == reads {
            let mut read: Option<Vec<Vec<u16>>> = poll.read.drain(..).collect();
            if let Some(read) = &mut read {
                let invalid = self.inputs.mend(&self.device.reads, read, now);
                self.health.news.extend(invalid.into_iter().map(DeviceEvent::RidingOut));
            }
            poll.is_writing = true;
            self.is_ready = true;
            self.is_restrained = read.is_none();
            poll.has_failed |= read.is_none();
            self.health.news.extend(read.map(DeviceEvent::Read));
            self.outputs.refresh();
            if self.device.writes.is_empty() {
                self.outputs.plan(now, self.is_restrained);
            }
        }
        // Changes that come after a poll's first write are left to later. Otherwise a quick drum
        // would keep the poll from ever ending, and the device would go offline.
        let is_written =
            !self.outputs.is_changing() && (poll.has_written || !self.outputs.may_have_change());
        if poll.is_writing && is_written && (poll.is_overtaken || !self.outputs.has_rewrite()) {
            self.end_poll(now);
        }
    }

    fn end_poll(&mut self, now: Duration) {
        if self.poll.take().is_some_and(|poll| !poll.has_failed) {
            self.health.succeeded(now + self.device.timeout);
            self.init.succeeded();
        }
        self.due = self.next_due.max(now);
    }

    /// The request in flight was accepted.
    pub fn answered(&mut self, values: Vec<u16>, now: Duration) {
        self.failures = 0;
        self.unanswered = 0;
        let Some(job) = self.job.take() else { return };
        match (job, &mut self.poll, &mut self.retirement) {
            (Job::Init, ..) => self.init.advance(&self.device.on_connect, now),
            (Job::Read | Job::Check, Some(poll), _) => poll.read.push(Some(values)),
            (Job::Write(pending), ..) => self.outputs.accepted(pending),
            (Job::MakeSafe, _, Some(retirement)) => drop(retirement.writes.pop_front()),
            _ => {}
        }
        if !self.is_retiring() {
            self.advance(now);
        }
    }

    /// The request in flight has failed. A device that is online is asked again, unless it has said no.
    pub fn failed(&mut self, error: DeviceError, now: Duration) {
        // Some registers can only be written. A refusal to read them shows as well that it is there.
        if matches!(self.job, Some(Job::Check)) && error.is_for_no_address() {
            return self.answered(Vec::new(), now);
        }
        self.unanswered = if error.is_silence() { self.unanswered + 1 } else { 0 };
        if self.unanswered == SILENCE {
            self.owes_resend = true;
            self.init.is_owed = true;
        }
        let Some(job) = self.job.take() else {
            // It was asked before the stop, and its silence lets the others go first.
            self.failures += u32::from(self.is_retiring() && error.is_silence());
            return;
        };
        self.failures = if error.is_final() && !self.is_retiring() { 0 } else { self.failures + 1 };
        self.back_off(&error, now);
        let retries = self.health.is_online() && !error.is_final();
        match (job, &mut self.retirement) {
            (Job::Init, Some(_)) => self.init.advance(&self.device.on_connect, now),
            // One write that is refused must not keep the others from being made.
            (_, Some(retirement)) => retirement.writes.rotate_left(1),
            (Job::Init, None) if error.is_final() && self.init.was_accepted() => {
                self.health.news.push(DeviceEvent::InitWriteSkipped(error));
                self.init.advance(&self.device.on_connect, now);
                return self.advance(now);
            }
            (Job::Init, None) if error.is_final() => {
                self.init.restart();
                self.idle_until = self.init.begin_pause(now);
            }
            (Job::Read | Job::Check, None) => {
                self.is_restrained = true;
                self.outputs.retry();
                if !retries && let Some(poll) = &mut self.poll {
                    poll.read.push(None);
                }
            }
            (Job::Write(_), None) if retries => {
                self.outputs.retry();
                if let Some(poll) = &mut self.poll {
                    poll.has_written = false;
                }
            }
            (Job::Write(pending), None) => {
                self.outputs.give_up(pending, &error);
                if let Some(poll) = &mut self.poll {
                    poll.has_failed = true;
                }
            }
            (Job::Init | Job::MakeSafe, None) => {}
        }
        self.health.failed(error);
        if !self.is_retiring() {
            self.advance(now);
        }
    }

    /// Waiting for a reply that never came is pause enough. From the second such wait on, other devices go first.
    fn back_off(&mut self, error: &DeviceError, now: Duration) {
        if self.failures == 0 {
            return;
        }
        if matches!(error, DeviceError::Refused(_) | DeviceError::Closed) {
            self.idle_until = now + backoff(self.failures, self.longest_pause());
        } else if self.failures > 1 || self.is_queued {
            self.idle_until = now;
        }
    }

    /// The longest that it can afford to wait between two tries.
    pub fn longest_pause(&self) -> Duration {
        match self.deadline() {
            Some(_) if self.is_retiring() => SHORT_PAUSE,
            Some(_) => SHORT_PAUSE.min(self.device.timeout / 10),
            None => LONG_PAUSE,
        }
    }

    /// Its line cannot be opened.
    pub fn unreachable(&mut self, error: DeviceError) {
        self.health.begin_exchange();
        self.health.failed(error);
    }
}

/// A device that stays offline is sent `on_connect` ever more seldom, as some registers wear out.
const LONGEST_PAUSE: Duration = Duration::from_secs(10);
/// The first pause is as long as if it had failed this often.
const HEAD_START: u32 = 4;

#[derive(Clone, Debug, Default)]
pub struct InitSequence {
    /// How many of the writes are done.
    done: usize,
    /// Whether the device has ever accepted them all.
    was_accepted: bool,
    /// Whether there has been a silence since the first of them was last taken.
    is_owed: bool,
    /// How often they have been sent again since the last good exchange, and when they next may be.
    repeats: u32,
    idle_until: Duration,
}

impl InitSequence {
    pub fn next(&self, all: &[InitWrite]) -> Option<InitWrite> {
        all.get(self.done).copied()
    }

    pub fn was_accepted(&self) -> bool {
        self.was_accepted
    }

    pub fn advance(&mut self, all: &[InitWrite], now: Duration) {
        self.is_owed &= self.done > 0;
        self.done += 1;
        if self.done == all.len() {
            self.was_accepted = true;
            self.begin_pause(now);
        }
    }

    pub fn restart(&mut self) {
        self.done = 0;
    }

    /// Starts the writes again, unless that has been done since the last silence.
    pub fn resend(&mut self) {
        if self.is_owed {
            self.restart();
        }
    }

    /// Begins a pause, and says when it ends.
    pub fn begin_pause(&mut self, now: Duration) -> Duration {
        self.repeats += 1;
        self.idle_until = now + backoff(HEAD_START + self.repeats, LONGEST_PAUSE);
        self.idle_until
    }

    /// Starts the writes again, if they are done and the pause is over. A module whose watchdog has
    /// tripped may refuse all else until it has had them.
    pub fn repeat(&mut self, all: &[InitWrite], now: Duration) {
        if self.done >= all.len() && self.idle_until <= now {
            self.restart();
        }
    }

    /// There has been a good exchange.
    pub fn succeeded(&mut self) {
        self.repeats = 0;
        self.idle_until = Duration::ZERO;
    }
}
