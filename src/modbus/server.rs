//! Answering requests.

use std::net::SocketAddr;
use std::sync::Arc;

use tokio_modbus::ExceptionCode;
use tracing::{debug, trace, warn};

use super::codec::{self, Frame, Malformed, Request};
use super::identity;
use super::query::{self, Download, TagCache};
use crate::engine::{ErrorKind, Refusal};
use crate::runtime::access::Forbidden;
use crate::runtime::{Client, Controller, EngineGuard, Rejection, SaveTicket};

/// What answers for one connection.
pub struct Dispatcher {
    controller: Arc<Controller>,
    client: Arc<Client>,
    download: Download,
}

impl Dispatcher {
    pub fn new(
        controller: &Arc<Controller>,
        tag_cache: &Arc<TagCache>,
        client: &Arc<Client>,
    ) -> Self {
        Self {
            controller: Arc::clone(controller),
            client: Arc::clone(client),
            download: Download::new(Arc::clone(tag_cache)),
        }
    }

    /// Adds the reply to each of a batch of frames to `out`. They must wait for the receipt.
    pub fn answer(&mut self, frames: &[Frame<'_>], out: &mut Vec<u8>) -> SaveTicket {
        let Some(&first) = frames.first() else { return SaveTicket::default() };
        let peer = self.client.peer.address;
        let stats = &self.controller.stats;
        let is_write = codec::is_write(first.function);
        let requests = if is_write { &stats.writes } else { &stats.reads };
        requests.add(frames.len());
        self.client.requests.add(frames.len());
        for frame in frames {
            trace!(%peer, unit = frame.unit, "function {}: {:02X?}", frame.function, frame.data);
        }

        let mut ticket = SaveTicket::default();
        let mut denials: Vec<(Frame<'_>, Denial)> = Vec::new();
        if first.function == query::FUNCTION {
            let read = |out: &mut Vec<u8>| self.download.read(&self.controller, first, out);
            denials
                .extend(first.reply(out, read, Denial::code).err().map(|denial| (first, denial)));
        } else {
            self.controller.with(|guard| {
                for &frame in frames {
                    match frame.reply(out, |out| self.act(guard, frame, out), Denial::code) {
                        Ok(own) => ticket = own,
                        Err(denial) => denials.push((frame, denial)),
                    }
                }
            });
        }

        if is_write && denials.is_empty() {
            self.client.wrote.set(self.client.active.get());
        }
        for (frame, denial) in denials {
            stats.exceptions[usize::from(denial.code())].increment();
            denial.log(peer, frame);
            self.download.denial = Some(denial);
        }
        ticket
    }

    /// Does what a frame asks, and adds the data of its reply to `out`.
    fn act(
        &self,
        guard: &mut EngineGuard<'_>,
        frame: Frame<'_>,
        out: &mut Vec<u8>,
    ) -> Result<SaveTicket, Denial> {
        let unit = guard.unit(frame.unit).ok_or_else(|| Denial::of_unit(frame.unit))?;
        let peer = &self.client.peer;
        if codec::is_write(frame.function)
            && let Some(forbidden) = Forbidden::unless_writer(peer, &guard.config().service.policy)
        {
            return Err(Denial::Forbidden(forbidden));
        }
        let map = guard.map(unit);
        let mut ticket = SaveTicket::default();
        match Request::parse(frame.function, frame.data)? {
            Request::ReadBits(address, count, table) => {
                put_bits(&map.read_bits(table, address, count)?, out);
            }
            Request::ReadWords(address, count) => put_words(&map.read_words(address, count)?, out),
            Request::Identify { code, first } => {
                identity::read(map.engine.program(), unit, code, first, out)?;
            }
            Request::WriteBits(address, values) => {
                ticket = guard.write(peer, &map.write_bits(address, &values)?)?;
                out.extend(&frame.data[..4]);
            }
            Request::WriteWords(address, values) => {
                ticket = guard.write(peer, &map.write_words(address, &values)?)?;
                out.extend(&frame.data[..4]);
            }
            Request::MaskWord { address, and, or } => {
                ticket = guard.write(peer, &map.write_masked(address, !and, or)?)?;
                out.extend(frame.data);
            }
            Request::WriteThenRead { address, values, read_address, count } => {
                map.readable_words(read_address, count.into())?;
                ticket = guard.write(peer, &map.write_words(address, &values)?)?;
                put_words(&guard.map(unit).read_words(read_address, count)?, out);
            }
        }
        Ok(ticket)
    }
}

fn put_bits(bits: &[bool], out: &mut Vec<u8>) {
    let byte = |bits: &[bool]| bits.iter().rev().fold(0, |byte, on| byte << 1 | u8::from(*on));
    out.push(bits.len().div_ceil(8) as u8);
    out.extend(bits.chunks(8).map(byte));
}

fn put_words(words: &[u16], out: &mut Vec<u8>) {
    out.push(2 * words.len() as u8);
    out.extend(words.iter().flat_map(|word| word.to_be_bytes()));
}

/// The reasons, in the order of the checks.
#[derive(Debug, thiserror::Error)]
pub enum Denial {
    #[error("no drum has this unit id")]
    Unit,
    #[error(
        "this unit id reaches nothing where there are several units: set modbus.default_unit, or use the drum's own"
    )]
    DefaultUnit,
    #[error(transparent)]
    Forbidden(Forbidden),
    #[error(transparent)]
    Malformed(#[from] Malformed),
    #[error(transparent)]
    Refused(#[from] Refusal),
}

impl From<Rejection> for Denial {
    fn from(rejection: Rejection) -> Self {
        match rejection {
            Rejection::Forbidden(forbidden) => Self::Forbidden(forbidden),
            Rejection::Refused(refusal) => Self::Refused(refusal),
        }
    }
}

impl Denial {
    /// The reason why nothing has this unit id.
    pub fn of_unit(unit: u8) -> Self {
        if matches!(unit, 0 | 255) { Self::DefaultUnit } else { Self::Unit }
    }

    /// The exception code.
    pub fn code(&self) -> u8 {
        let code = match self {
            Self::Unit | Self::DefaultUnit => ExceptionCode::GatewayTargetDevice,
            Self::Forbidden(_) | Self::Malformed(Malformed::Function) => {
                ExceptionCode::IllegalFunction
            }
            Self::Malformed(_) => ExceptionCode::IllegalDataValue,
            Self::Refused(refusal) => match refusal.kind {
                ErrorKind::Address => ExceptionCode::IllegalDataAddress,
                ErrorKind::Value => ExceptionCode::IllegalDataValue,
                ErrorKind::Moment => ExceptionCode::ServerDeviceFailure,
            },
        };
        code.into()
    }

    pub fn log(&self, peer: SocketAddr, frame: Frame<'_>) {
        let Frame { unit, function, .. } = frame;
        let exception = self.code();
        match self {
            Self::Forbidden(Forbidden::Stranger) => {
                warn!(%peer, unit, function, "write refused: add {} to modbus.writers to allow it", peer.ip())
            }
            Self::Forbidden(_) => warn!(%peer, unit, function, "write refused: {self}"),
            // Asking each unit for its name is how clients, `drumd status` among them, find the drums.
            Self::Unit if function == codec::IDENTIFY => {
                debug!(%peer, unit, "identification refused: {self}")
            }
            _ => {
                let hint = self.reference_hint(frame).unwrap_or_default();
                warn!(%peer, unit, function, exception, "request refused: {self}{hint}")
            }
        }
    }

    /// A client that is given a reference such as 40004 may send it as the address.
    fn reference_hint(&self, frame: Frame<'_>) -> Option<String> {
        let reference = u16::from_be_bytes(*frame.data.first_chunk()?);
        let is_like_one = matches!(reference / 10_000, 1 | 3 | 4);
        let address = (reference % 10_000).checked_sub(1).filter(|_| is_like_one)?;
        matches!(self, Self::Refused(Refusal { kind: ErrorKind::Address, .. }))
            .then(|| format!(". If that is a reference, {reference} is address {address}"))
    }
}
