//! Wrapping a request, finding replies among whatever bytes arrive, and matching each to a request
//! that is outstanding, so that a late reply never passes for another's.
//!
//! An RTU reply does not say which request it is for. But a device answers in order, so a reply is
//! taken only if every request that it could be for is the very one in flight.

use std::collections::HashMap;
use std::time::Duration;

use crc::{CRC_16_MODBUS, Crc};

use super::health::Mismatch;
use super::request::{DeviceRequest, Reply};
use crate::config::Framing;

const CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_MODBUS);
/// The bytes of a TCP frame up to the end of its length.
const HEADER: usize = 6;
/// No frame is longer.
pub const LONGEST: usize = 264;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Adu {
    /// An RTU frame has none.
    pub transaction: Option<u16>,
    pub unit: u8,
    pub pdu: Vec<u8>,
}

impl Adu {
    pub fn to_bytes(&self) -> Vec<u8> {
        let body = [&[self.unit], self.pdu.as_slice()].concat();
        match self.transaction {
            Some(id) => {
                [&id.to_be_bytes(), &[0, 0], &(body.len() as u16).to_be_bytes(), body.as_slice()]
                    .concat()
            }
            None => [body.as_slice(), &CRC.checksum(&body).to_le_bytes()].concat(),
        }
    }
}

/// What has arrived, and is not yet known to be a frame or to be noise.
#[derive(Clone, Debug, Default)]
pub struct ReceiveBuffer(Vec<u8>);

impl ReceiveBuffer {
    pub fn push(&mut self, bytes: &[u8]) {
        self.0.extend(bytes);
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether it begins with the header of a TCP frame.
    pub fn has_header(&self) -> bool {
        tcp_length(&self.0).is_some()
    }

    /// Drops all up to the end of `bytes`, and says whether they were there.
    pub fn skip_past(&mut self, bytes: &[u8]) -> bool {
        let found = self.0.windows(bytes.len()).position(|window| window == bytes);
        self.0.drain(..found.map_or(self.0.len().saturating_sub(LONGEST), |at| at + bytes.len()));
        found.is_some()
    }

    /// Takes the next whole frame, and drops the noise before it.
    pub fn take(&mut self, framing: Framing) -> Option<Adu> {
        match framing {
            Framing::Tcp => self.take_tcp(),
            Framing::Rtu => self.take_rtu(),
        }
    }

    fn take_tcp(&mut self) -> Option<Adu> {
        let undecided = self.0.len().saturating_sub(HEADER - 1);
        let start = (0..undecided).find(|&at| tcp_length(&self.0[at..]).is_some());
        self.0.drain(..start.unwrap_or(undecided));
        let length = tcp_length(&self.0).filter(|length| *length <= self.0.len())?;
        let frame: Vec<u8> = self.0.drain(..length).collect();
        let transaction = Some(u16::from_be_bytes([frame[0], frame[1]]));
        Some(Adu { transaction, unit: frame[HEADER], pdu: frame[HEADER + 1..].into() })
    }

    /// Adapters and gateways do not keep the silences between frames, so a frame is known by its checksum.
    fn take_rtu(&mut self) -> Option<Adu> {
        let found = (0..self.0.len()).find_map(|at| Some((at, rtu_length(&self.0[at..])?)));
        let Some((at, length)) = found else {
            self.0.drain(..self.0.len().saturating_sub(LONGEST));
            return None;
        };
        let frame = Adu {
            transaction: None,
            unit: self.0[at],
            pdu: self.0[at + 1..at + length - 2].into(),
        };
        self.0.drain(..at + length);
        Some(frame)
    }
}

/// The length of the TCP frame that `bytes` begin, if they begin one.
fn tcp_length(bytes: &[u8]) -> Option<usize> {
    let [_, _, 0, 0, 0, length @ 2..=254, ..] = *bytes else { return None };
    Some(HEADER + usize::from(length))
}

/// The length of the whole, good RTU reply that `bytes` begin, if they begin one.
fn rtu_length(bytes: &[u8]) -> Option<usize> {
    let counted = |at: usize| bytes.get(at).map(|&count| at + usize::from(count) + 3);
    let lengths = match bytes.get(1)? {
        1..=4 => [counted(2), None],
        5 | 6 => [Some(8), None],
        // Some modules echo the whole request.
        15 | 16 => [Some(8), counted(6)],
        0x81..=0x86 | 0x8F | 0x90 => [Some(5), None],
        _ => return None,
    };
    // The checksum of a frame with its own checksum is 0.
    let is_good =
        |length: &usize| bytes.get(..*length).is_some_and(|frame| CRC.checksum(frame) == 0);
    lengths.into_iter().flatten().find(is_good)
}

/// From one transaction id to the next. So an id that is off by one is never another request's.
pub const ID_STEP: u16 = 3;
/// A TCP reply whose id is at most this many requests behind is late, and is no mistake.
const RECENT: u16 = 64;
/// No device keeps this many requests to answer later.
const MOST_OPEN: usize = 256;

#[derive(Clone, Debug)]
pub struct Sent {
    pub request: DeviceRequest,
    pub transaction: Option<u16>,
    pub at: Duration,
    /// For how long a reply to it is to be feared: from then, or from its unit's last reply.
    pub memory: Duration,
}

impl Sent {
    pub fn judge(&self, frame: &Adu) -> Result<Reply, Mismatch> {
        if let Some((own, id)) = self.id().zip(frame.transaction)
            && own != id
        {
            return Err(Mismatch::new("transaction id", own, id).tolerable("transaction-id"));
        }
        self.request.judge(frame.unit, &frame.pdu)
    }

    /// The id that its reply must have.
    fn id(&self) -> Option<u16> {
        self.transaction.filter(|_| !self.request.tolerance.transaction)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// It answers the latest request.
    Answer(Reply),
    /// It may answer that or an earlier one. Asking again will tell.
    Doubtful,
    /// It answers an earlier one, or none is open.
    Late,
    /// It answers none, and this is why not the latest.
    Stray(Mismatch),
}

#[derive(Clone, Debug, Default)]
pub struct Outstanding {
    /// Oldest first.
    open: Vec<Sent>,
    /// Whether the last of them is still being waited for.
    is_waiting: bool,
    /// When each unit last answered.
    heard: HashMap<u8, Duration>,
    /// The last frame, until the next request.
    last_frame: Option<Adu>,
}

impl Outstanding {
    pub fn add(&mut self, sent: Sent) {
        let since =
            |old: &Sent| self.heard.get(&old.request.unit).map_or(old.at, |it| old.at.max(*it));
        self.open.retain(|old| since(old) + old.memory > sent.at);
        self.open.drain(..self.open.len().saturating_sub(MOST_OPEN));
        self.last_frame = None;
        self.open.push(sent);
        self.is_waiting = true;
    }

    /// Whether more than one reply may be on its way.
    pub fn has_several(&self) -> bool {
        self.open.len() > 1
    }

    pub fn stop_waiting(&mut self) {
        self.is_waiting = false;
    }

    /// Strikes off the request that a frame answers, and gives it if there can be no doubt which it is.
    pub fn settle(&mut self, frame: &Adu, now: Duration) -> (Verdict, Option<Sent>) {
        // A frame that is repeated must not strike off a request whose own reply is yet to come.
        if self.last_frame.replace(frame.clone()).as_ref() == Some(frame) {
            return (Verdict::Late, None);
        }
        let latest = self.open.last().filter(|_| self.is_waiting).cloned();
        let fits = |sent: &Sent| sent.judge(frame).is_ok();
        let Some(first) = self.open.iter().position(fits) else {
            return (latest.map_or(Verdict::Late, |latest| stray(&latest, frame)), None);
        };
        let since = &self.open[first..];
        let sure = (since.iter().filter(|sent| fits(sent)).count() == 1).then(|| since[0].clone());
        let unit = since[0].request.unit;
        let mut rivals = since.iter().filter(|sent| sent.request.unit == unit || fits(sent));
        let verdict = match latest {
            Some(latest) if rivals.all(|sent| sent.request == latest.request) => {
                since[0].judge(frame).map_or(Verdict::Late, Verdict::Answer)
            }
            Some(latest) if fits(&latest) => Verdict::Doubtful,
            _ => Verdict::Late,
        };
        // With transaction ids, a late reply to an earlier try cannot be mistaken, so those tries
        // can be forgotten.
        let is_done = matches!(verdict, Verdict::Answer(_)) && since[0].id().is_some();
        self.heard.insert(unit, now);
        let later = self.open.split_off(first + 1);
        self.open.retain(|sent| sent.request.unit != unit);
        self.open.extend(later.into_iter().filter(|sent| !is_done || sent.request.unit != unit));
        (verdict, sure)
    }
}

fn stray(latest: &Sent, frame: &Adu) -> Verdict {
    let is_recent = |(own, id): (u16, u16)| {
        id != 0
            && id.is_multiple_of(ID_STEP)
            && (1..=RECENT).contains(&(own.wrapping_sub(id) / ID_STEP))
    };
    match latest.judge(frame) {
        Err(mismatch) if !latest.id().zip(frame.transaction).is_some_and(is_recent) => {
            Verdict::Stray(mismatch)
        }
        _ => Verdict::Late,
    }
}
