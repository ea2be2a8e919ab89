//! Which device on a line goes next, how long it takes to answer, and how long its reply is waited for.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use super::request::DeviceRequest;
use super::station::{Purpose, Station};
use crate::config::FIRST_WAIT;

/// A device that is offline may take one part in this many of a line that others are using.
const SHARE: u32 = 8;
/// On two wires, one try in this many that fail in a row gets the longest wait. The device may have
/// become slow, and would never be heard if each reply were talked over.
const LONG_TRY: u32 = 4;
/// What a USB adapter or a network may add to a device's own `reply_time`.
const ADAPTER_DELAY: Duration = Duration::from_millis(20);
/// The longest wait for a reply to the safe pattern.
pub const LAST_WAIT: Duration = Duration::from_millis(600);
/// What an RTU request and its reply have beside their PDUs, and a reply's first two bytes.
const WRAPPING: usize = 8;

/// Each device of a line, by a number that is its own for as long as it is there.
pub type Stations = BTreeMap<usize, Station>;

/// The first of these that is ready goes next, and among equals the one that has waited longest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Priority {
    /// An overdue poll that follows a change, or has begun. So changes cannot take a device offline.
    Starved,
    Change,
    /// A poll of a device that answers, and has used half of its timeout.
    Overdue,
    Ordinary,
    /// A device's second change in a row. Otherwise a quick drum could keep every poll out.
    AnotherChange,
    /// The safe pattern of a device that was offline already.
    Hopeless,
}

/// A device that wants the line.
struct Bid {
    id: usize,
    purpose: Purpose,
    rank: Priority,
    /// Since when it has wanted it.
    since: Duration,
    /// From when it may have it.
    from: Duration,
}

/// Who goes next.
#[derive(Clone, Copy, Debug)]
pub enum Next {
    /// This device, for this purpose.
    Now(usize, Purpose),
    /// Nobody until then, if ever.
    Later(Option<Duration>),
}

#[derive(Clone, Debug, Default)]
pub struct Arbiter {
    /// The devices that have written a change since the last request of any poll.
    changed: BTreeSet<usize>,
    /// No device that is offline and silent is tried before this, while another works.
    spared_until: Duration,
}

impl Arbiter {
    /// Who goes now, or else when anyone next will.
    pub fn next(&self, stations: &Stations, now: Duration) -> Next {
        let any_works = stations.values().any(|it| it.health.is_online() && !it.is_retiring());
        let any_is_queued = stations.values().any(|it| it.is_queued);
        let any_can_be_made_safe =
            stations.values().any(|it| it.is_retiring() && !it.is_done() && !is_dead(it));
        let mut claims: Vec<Bid> = Vec::new();
        for (&id, station) in stations {
            // If a reload renames a device, the old name's safe pattern is sent first. Otherwise it
            // would overwrite the new name's outputs.
            let is_forerunner =
                |other: &Station| other.is_retiring() && other.device.unit == station.device.unit;
            if !station.is_retiring() && stations.values().any(is_forerunner) {
                continue;
            }

            // A request to a dead unit keeps a gateway busy for its whole timeout. So only one may be in
            // there at a time, and none until the units that answer are safe.
            let is_likely_dead = is_dead(station) || station.failures() > 1;
            if (is_likely_dead && any_is_queued)
                || (is_dead(station) && station.is_retiring() && any_can_be_made_safe)
            {
                continue;
            }
            let earliest =
                if is_dead(station) && any_works { self.spared_until } else { Duration::ZERO };
            for purpose in [Purpose::Change, Purpose::Poll] {
                let Some(since) = station.wants(purpose) else { continue };
                let rank = self.rank((id, station), purpose, now);
                claims.push(Bid { id, purpose, rank, since, from: since.max(earliest) });
            }
        }
        let ready = claims.iter().filter(|claim| claim.from <= now);
        match ready.min_by_key(|claim| (claim.rank, claim.since)) {
            Some(claim) => Next::Now(claim.id, claim.purpose),
            None => Next::Later(claims.iter().map(|claim| claim.from).min()),
        }
    }

    fn rank(&self, (id, station): (usize, &Station), purpose: Purpose, now: Duration) -> Priority {
        let is_overdue = station.is_overdue(now);
        let follows_change = !self.changed.is_empty();
        match purpose {
            _ if station.is_retiring() && is_dead(station) && !station.health.is_online() => {
                Priority::Hopeless
            }
            Purpose::Poll if follows_change && (is_overdue || !station.health.is_online()) => {
                Priority::Starved
            }
            _ if station.failures() > 0 => Priority::Ordinary,
            Purpose::Change if self.changed.contains(&id) => Priority::AnotherChange,
            Purpose::Change => Priority::Change,
            Purpose::Poll if is_overdue && station.is_polling() => Priority::Starved,
            Purpose::Poll if is_overdue => Priority::Overdue,
            Purpose::Poll => Priority::Ordinary,
        }
    }

    /// A device has had its turn, which began at `began`.
    pub fn note(
        &mut self,
        (id, station): (usize, &Station),
        purpose: Purpose,
        began: Duration,
        now: Duration,
    ) {
        match purpose {
            Purpose::Poll => self.changed.clear(),
            Purpose::Change if !station.is_changing() && !station.is_retiring() => {
                self.changed.insert(id);
            }
            Purpose::Change => {}
        }
        if is_dead(station) {
            self.spared_until = now + (now - began) * (SHARE - 1);
        }
    }
}

/// Whether its last try failed, and no drum is counting on the next.
fn is_dead(station: &Station) -> bool {
    station.failures() > 0 && (station.is_retiring() || !station.health.is_online())
}

/// How long to wait for a reply.
pub fn reply_timeout(
    stations: &Stations,
    station: &Station,
    request: &DeviceRequest,

    now: Duration,
) -> Duration {
    let device = &station.device;
    let shortest = stations.values().map(|it| it.device.timeout).min().unwrap_or(device.timeout);
    let is_shared = stations.len() > 1;
    let on_wire = device.line.time_of(WRAPPING + request.pdu().len() + request.data_length());
    if let Some(time) = device.reply_time {
        return time + on_wire + ADAPTER_DELAY;
    }
    let usual = station.reply_times.usual(request.function());
    let tries = match station.is_overdue(now) {
        _ if is_shared => 10,
        true => 16,
        false => 8,
    };
    let least = shortest / tries;
    // On a line of its own, a device that has been quick is asked again sooner, but only at first.
    let least = least.min(FIRST_WAIT.saturating_mul(station.failures() + 1)) + on_wire;
    let wait = least.max(station.reply_times.expected(request.function()));
    if station.is_retiring() && is_shared {
        wait.min(LAST_WAIT + on_wire)
    } else if station.is_retiring() {
        usual.map_or(LAST_WAIT + on_wire, |_| wait)
    } else if is_shared {
        let is_unknown = usual.is_none() || station.failures() % LONG_TRY == LONG_TRY - 1;
        let least = if is_unknown && device.line.can_collide() {
            device.longest_wait
        } else {
            Duration::ZERO
        };
        wait.min(shortest / 2 + on_wire).max(least + on_wire)
    } else if usual.is_some() && station.health.is_online() {
        wait.min(device.timeout + on_wire)
    } else {
        device.timeout + on_wire
    }
}

/// Until when a poll's reply is waited for in any case, unless an output is kept waiting. A device
/// may only have become slow, and each try would then give it more to do.
pub fn grace(stations: &Stations, station: &Station, now: Duration) -> Duration {
    match station.overdue_at() {
        Some(overdue) if stations.len() == 1 && station.failures() == 0 => {
            overdue.min(now + FIRST_WAIT)
        }
        _ => now,
    }
}

const REMEMBERED: usize = 16;
const FIRST_PAUSE: Duration = Duration::from_millis(10);

/// A device's latest times to answer, for each function.
#[derive(Clone, Debug, Default)]
pub struct ReplyTimes {
    times: BTreeMap<u8, VecDeque<Duration>>,
    /// How long the last reply took, if that was longer than usual. It may have slowed down for good.
    surprise: Duration,
}

impl ReplyTimes {
    pub fn note(&mut self, function: u8, took: Duration) {
        let is_surprise = self.usual(function).is_some_and(|usual| took > usual * 3 / 2);
        self.surprise = if is_surprise { took } else { Duration::ZERO };
        let times = self.times.entry(function).or_default();
        times.push_front(took);
        times.truncate(REMEMBERED);
    }

    /// Notes a reply that took this long or longer, if that is news.
    pub fn note_at_least(&mut self, function: u8, took: Duration) {
        if took > self.expected(function) {
            self.note(function, took);
        }
    }

    /// The longest that it usually takes. One late reply among many says nothing.
    pub fn usual(&self, function: u8) -> Option<Duration> {
        let mut times: Vec<Duration> = self.times.get(&function)?.iter().copied().collect();
        times.sort_unstable();
        times.truncate(REMEMBERED - 1);
        times.pop()
    }

    /// How long its next reply may well take.
    pub fn expected(&self, function: u8) -> Duration {
        self.usual(function).unwrap_or_default().max(self.surprise) * 3 / 2
    }

    pub fn has_answered(&self) -> bool {
        !self.times.is_empty()
    }
}

/// The pause after this many failures in a row.
pub fn backoff(failures: u32, longest: Duration) -> Duration {
    FIRST_PAUSE.saturating_mul(2_u32.saturating_pow(failures.saturating_sub(1))).min(longest)
}
