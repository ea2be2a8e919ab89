//! Cutting a stream into frames. Modbus Messaging on TCP/IP V1.0b, section 3.1.3, has their header.

use std::ops::Range;

use arrayvec::ArrayVec;

use crate::map::BitTable;

/// Transaction, protocol and length. The length counts the unit and the PDU.
const PREFIX: usize = 6;
/// The unit, and a PDU of 1 to 253 bytes.
const LENGTHS: Range<usize> = 2..255;
const CAPACITY: usize = 2048;
/// The most reads that are answered in one hold of the engine.
const MOST_IN_A_BATCH: usize = 16;

/// One request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frame<'a> {
    pub transaction: u16,
    pub unit: u8,
    pub function: u8,
    pub data: &'a [u8],
}

impl Frame<'_> {
    /// Adds the reply to `out`. `write` adds its data, or else gives an error and has added nothing.
    pub fn reply<T, E>(
        self,
        out: &mut Vec<u8>,
        write: impl FnOnce(&mut Vec<u8>) -> Result<T, E>,
        exception: impl FnOnce(&E) -> u8,
    ) -> Result<T, E> {
        let start = out.len();
        let [high, low] = self.transaction.to_be_bytes();
        out.extend([high, low, 0, 0, 0, 0, self.unit, self.function]);
        let outcome = write(out);
        if let Err(error) = &outcome {
            out[start + PREFIX + 1] |= 0x80;
            out.push(exception(error));
        }
        out[start + PREFIX - 1] = (out.len() - start - PREFIX) as u8;
        outcome
    }
}

/// Some plain reads, or else one request of any sort.
pub type Batch<'a> = ArrayVec<Frame<'a>, MOST_IN_A_BATCH>;

/// What is at the front of the stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Front {
    /// Nothing.
    Empty,
    /// The first part of a frame.
    Partial,
    /// A length that no frame has, so the stream cannot be followed.
    Impossible,
    /// A whole frame, of this many bytes.
    Whole(usize),
}

fn front(bytes: &[u8]) -> Front {
    match bytes {
        [] => Front::Empty,
        &[_, _, _, _, high, low, ref rest @ ..] => {
            match usize::from(u16::from_be_bytes([high, low])) {
                length if !LENGTHS.contains(&length) => Front::Impossible,
                length if rest.len() < length => Front::Partial,
                length => Front::Whole(PREFIX + length),
            }
        }
        _ => Front::Partial,
    }
}

/// Bytes that have arrived, in a buffer that never grows.
#[derive(Debug)]
pub struct Framer {
    bytes: Box<[u8; CAPACITY]>,
    unread: Range<usize>,
}

impl Default for Framer {
    fn default() -> Self {
        Self { bytes: Box::new([0; CAPACITY]), unread: 0..0 }
    }
}

impl Framer {
    /// Room for more bytes. There is always some, unless a whole frame is waiting.
    pub fn room(&mut self) -> &mut [u8] {
        self.bytes.copy_within(self.unread.clone(), 0);
        self.unread = 0..self.unread.len();
        &mut self.bytes[self.unread.end..]
    }

    /// Takes the first `count` bytes of [`Self::room`] as arrived.
    pub fn arrived(&mut self, count: usize) {
        self.unread.end += count;
    }

    /// What is at the front.
    pub fn front(&self) -> Front {
        front(&self.bytes[self.unread.clone()])
    }

    /// Removes the frames that are to be answered next. One of another protocol is dropped.
    pub fn take(&mut self) -> Batch<'_> {
        let mut batch = Batch::new();
        while let Front::Whole(length) = front(&self.bytes[self.unread.clone()]) {
            if let &[high, low, 0, 0, _, _, unit, function, ref data @ ..] =
                &self.bytes[self.unread.start..][..length]
            {
                let joins =
                    |first: &Frame<'_>| is_plain_read(first.function) && is_plain_read(function);
                if batch.is_full() || !batch.first().is_none_or(joins) {
                    break;
                }
                batch.push(Frame {
                    transaction: u16::from_be_bytes([high, low]),
                    unit,
                    function,
                    data,
                });
            }
            self.unread.start += length;
        }
        batch
    }
}

/// The function code of Read Device Identification.
pub const IDENTIFY: u8 = 43;
/// Its MEI type.
pub const DEVICE_IDENTIFICATION: u8 = 0x0E;

/// A request that has a good shape. Each begins with its address.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Request {
    ReadBits(u16, u16, BitTable),
    ReadWords(u16, u16),
    WriteBits(u16, Vec<bool>),
    WriteWords(u16, Vec<u16>),
    MaskWord { address: u16, and: u16, or: u16 },
    WriteThenRead { address: u16, values: Vec<u16>, read_address: u16, count: u16 },
    Identify { code: u8, first: u8 },
}

/// Why bytes are no request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Malformed {
    #[error("the function is not supported")]
    Function,
    #[error("the quantity or the length is wrong")]
    Shape,
    #[error("a coil is written with FF00 or 0000, and not with {0:04X}")]
    CoilValue(u16),
}

/// Whether a function can change anything.
pub fn is_write(function: u8) -> bool {
    matches!(function, 5 | 6 | 15 | 16 | 22 | 23)
}

/// Whether it only reads bits or registers.
pub fn is_plain_read(function: u8) -> bool {
    matches!(function, 1..=4)
}

/// A request's data, from the part that is yet to be parsed.
struct Fields<'a>(&'a [u8]);

impl Fields<'_> {
    fn byte(&mut self) -> Result<u8, Malformed> {
        self.0.split_off_first().copied().ok_or(Malformed::Shape)
    }

    fn word(&mut self) -> Result<u16, Malformed> {
        Ok(u16::from_be_bytes([self.byte()?, self.byte()?]))
    }

    fn quantity(&mut self, most: u16) -> Result<u16, Malformed> {
        Some(self.word()?).filter(|count| (1..=most).contains(count)).ok_or(Malformed::Shape)
    }

    /// A byte count, which must be `count`, and that many bytes.
    fn counted(&mut self, count: usize) -> Result<&[u8], Malformed> {
        let said = usize::from(self.byte()?);
        self.0.split_off(..count).filter(|_| said == count).ok_or(Malformed::Shape)
    }

    fn bits(&mut self, most: u16) -> Result<Vec<bool>, Malformed> {
        let count = usize::from(self.quantity(most)?);
        let bytes = self.counted(count.div_ceil(8))?;
        Ok((0..count).map(|bit| bytes[bit / 8] >> (bit % 8) & 1 == 1).collect())
    }

    fn words(&mut self, most: u16) -> Result<Vec<u16>, Malformed> {
        let count = usize::from(self.quantity(most)?);
        let (pairs, _) = self.counted(2 * count)?.as_chunks();
        Ok(pairs.iter().copied().map(u16::from_be_bytes).collect())
    }

    fn coil(&mut self) -> Result<bool, Malformed> {
        match self.word()? {
            0xFF00 => Ok(true),
            0x0000 => Ok(false),
            other => Err(Malformed::CoilValue(other)),
        }
    }
}

impl Request {
    /// The request of this function with this data.
    pub fn parse(function: u8, data: &[u8]) -> Result<Self, Malformed> {
        let mut data = Fields(data);
        let request = match function {
            1 => Self::ReadBits(data.word()?, data.quantity(2000)?, BitTable::Coils),
            2 => Self::ReadBits(data.word()?, data.quantity(2000)?, BitTable::DiscreteInputs),
            3 | 4 => Self::ReadWords(data.word()?, data.quantity(125)?),
            5 => Self::WriteBits(data.word()?, vec![data.coil()?]),
            6 => Self::WriteWords(data.word()?, vec![data.word()?]),
            15 => Self::WriteBits(data.word()?, data.bits(1968)?),
            16 => Self::WriteWords(data.word()?, data.words(123)?),
            22 => Self::MaskWord { address: data.word()?, and: data.word()?, or: data.word()? },
            23 => Self::WriteThenRead {
                read_address: data.word()?,
                count: data.quantity(125)?,
                address: data.word()?,
                values: data.words(121)?,
            },
            IDENTIFY if data.byte()? == DEVICE_IDENTIFICATION => match data.byte()? {
                code @ 1..=4 => Self::Identify { code, first: data.byte()? },
                _ => return Err(Malformed::Shape),
            },
            _ => return Err(Malformed::Function),
        };
        if data.0.is_empty() { Ok(request) } else { Err(Malformed::Shape) }
    }
}
