//! Wrapping a request, and finding replies among whatever bytes arrive.

use crc::{CRC_16_MODBUS, Crc};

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
