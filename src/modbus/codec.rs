//! Bytes to and from tokio-modbus's `Request` and `Response`.
//!
//! The library decodes. It keeps its encoder and its framing to itself, so those are here. The
//! header is that of Modbus Messaging on TCP/IP V1.0b, section 3.1.3. The functions and their
//! limits are those of the Modbus Application Protocol Specification V1.1b3, section 6.

use std::ops::Range;

use arrayvec::ArrayVec;
use tokio_modbus::bytes::Bytes;
use tokio_modbus::{ExceptionCode, Request, Response, SlaveRequest};

/// An exception reply has this bit set in its function code.
pub const EXCEPTION: u8 = 0x80;
/// The function code of Read Device Identification.
pub const IDENTIFY: u8 = 43;
/// Its MEI type.
const DEVICE_IDENTIFICATION: u8 = 0x0E;
const COIL_ON: u16 = 0xFF00;

/// Transaction, protocol and length. The length counts the unit and the PDU.
const PREFIX: usize = 6;
/// The unit, and a PDU of 1 to 253 bytes.
const LENGTHS: Range<usize> = 2..255;
const CAPACITY: usize = 2048;
/// The most reads that are answered in one hold of the engine.
const MOST_IN_A_BATCH: usize = 16;

/// Whether a function can change anything.
pub fn is_write(function: u8) -> bool {
    matches!(function, 5 | 6 | 15 | 16 | 22 | 23)
}

/// Whether it only reads bits or registers.
pub fn is_plain_read(function: u8) -> bool {
    matches!(function, 1..=4)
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

/// Checks what the library's decoder does not. That takes any quantity, and panics if a write has
/// less data than its quantity calls for.
pub fn check(function: u8, data: &[u8]) -> Result<(), Malformed> {
    let word = |at: usize| Some(u16::from_be_bytes(*data.get(at..)?.first_chunk()?));
    let quantity = |at: usize, most: u16| word(at).filter(|count| (1..=most).contains(count));
    // A write's quantity is followed by a byte count, and then by just that many bytes.
    let has_values = |at: usize, most: u16, bits_each: usize| {
        let bytes = quantity(at, most).map(|count| (usize::from(count) * bits_each).div_ceil(8));
        let counted = data.get(at + 2..).and_then(<[u8]>::split_first);
        counted
            .is_some_and(|(&count, rest)| bytes == Some(count.into()) && bytes == Some(rest.len()))
    };
    let is_good = match (function, data) {
        (1 | 2, _) => data.len() == 4 && quantity(2, 2000).is_some(),
        (3 | 4, _) => data.len() == 4 && quantity(2, 125).is_some(),
        (5, _) => match word(2) {
            Some(COIL_ON | 0) | None => data.len() == 4,
            Some(other) => return Err(Malformed::CoilValue(other)),
        },
        (6, _) => data.len() == 4,
        (15, _) => has_values(2, 1968, 1),
        (16, _) => has_values(2, 123, 16),
        (22, _) => data.len() == 6,
        (23, _) => quantity(2, 125).is_some() && has_values(6, 121, 16),
        (IDENTIFY, [] | [DEVICE_IDENTIFICATION, ..]) => matches!(data, [_, 1..=4, _]),
        _ => return Err(Malformed::Function),
    };
    if is_good { Ok(()) } else { Err(Malformed::Shape) }
}

/// One request, as it arrived.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frame<'a> {
    pub transaction: u16,
    pub unit: u8,
    pub function: u8,
    pub data: &'a [u8],
}

impl Frame<'_> {
    /// What it asks for. One that is malformed is passed on as `Request::Custom`, because a wrong
    /// unit or a lack of rights must be reported before a wrong shape.
    pub fn decode(self) -> SlaveRequest<'static> {
        let Self { unit, function, data, .. } = self;
        let decoded = check(function, data)
            .ok()
            .and_then(|()| Request::try_from(Bytes::from([&[function], data].concat())).ok());
        let request = decoded.unwrap_or_else(|| Request::Custom(function, data.to_vec().into()));
        SlaveRequest { slave: unit, request }
    }

    /// Adds its reply to `out`.
    pub fn reply(self, reply: Result<&Response, ExceptionCode>, out: &mut Vec<u8>) {
        let start = out.len();
        let [high, low] = self.transaction.to_be_bytes();
        out.extend([high, low, 0, 0, 0, 0, self.unit]);
        match reply {
            Ok(response) => put_response(response, out),
            Err(code) => out.extend([self.function | EXCEPTION, code.into()]),
        }
        out[start + PREFIX - 1] = (out.len() - start - PREFIX) as u8;
    }
}

fn put_response(response: &Response, out: &mut Vec<u8>) {
    out.push(response.function_code().value());
    match *response {
        Response::ReadCoils(ref bits) | Response::ReadDiscreteInputs(ref bits) => {
            put_counted_bits(bits, out)
        }
        Response::ReadHoldingRegisters(ref words)
        | Response::ReadInputRegisters(ref words)
        | Response::ReadWriteMultipleRegisters(ref words) => put_counted_words(words, out),
        Response::WriteSingleCoil(at, on) => put_words(&[at, COIL_ON * u16::from(on)], out),
        Response::WriteSingleRegister(at, word)
        | Response::WriteMultipleCoils(at, word)
        | Response::WriteMultipleRegisters(at, word) => put_words(&[at, word], out),
        Response::MaskWriteRegister(at, and, or) => put_words(&[at, and, or], out),
        Response::ReadDeviceIdentification(ref reply) => {
            out.extend([
                DEVICE_IDENTIFICATION,
                reply.read_code.value(),
                reply.conformity_level.value(),
            ]);
            out.extend([0xFF * u8::from(reply.more_follows), reply.next_object_id]);
            out.push(reply.device_id_objects.len() as u8);
            for object in &reply.device_id_objects {
                out.extend([object.id, object.value.len() as u8]);
                out.extend(&object.value);
            }
        }
        Response::Custom(_, ref data) => out.extend(data),
        // The server never gives this.
        Response::ReportServerId(..) => {}
    }
}

/// The PDU of a request to a device, which only ever reads or writes one table.
pub fn encode_request(request: &Request<'_>) -> Vec<u8> {
    let mut out = vec![request.function_code().value()];
    match *request {
        Request::ReadCoils(at, word)
        | Request::ReadDiscreteInputs(at, word)
        | Request::ReadHoldingRegisters(at, word)
        | Request::ReadInputRegisters(at, word)
        | Request::WriteSingleRegister(at, word) => put_words(&[at, word], &mut out),
        Request::WriteSingleCoil(at, on) => put_words(&[at, COIL_ON * u16::from(on)], &mut out),
        Request::WriteMultipleCoils(at, ref bits) => {
            put_words(&[at, bits.len() as u16], &mut out);
            put_counted_bits(bits, &mut out);
        }
        Request::WriteMultipleRegisters(at, ref words) => {
            put_words(&[at, words.len() as u16], &mut out);
            put_counted_words(words, &mut out);
        }
        _ => {}
    }
    out
}

fn put_words(words: &[u16], out: &mut Vec<u8>) {
    let start = out.len();
    out.resize(start + 2 * words.len(), 0);
    for (bytes, word) in out[start..].as_chunks_mut().0.iter_mut().zip(words) {
        *bytes = word.to_be_bytes();
    }
}

fn put_counted_words(words: &[u16], out: &mut Vec<u8>) {
    out.push(2 * words.len() as u8);
    put_words(words, out);
}

fn put_counted_bits(bits: &[bool], out: &mut Vec<u8>) {
    let byte = |bits: &[bool]| bits.iter().rev().fold(0, |byte, on| byte << 1 | u8::from(*on));
    out.push(bits.len().div_ceil(8) as u8);
    out.extend(bits.chunks(8).map(byte));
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
