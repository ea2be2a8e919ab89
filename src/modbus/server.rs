//! Answering requests, and why some get an exception.

use std::cell::{Cell, RefCell};
use std::future::{Ready, ready};
use std::net::SocketAddr;
use std::sync::Arc;

use tokio_modbus::server::Service;
use tokio_modbus::{ExceptionCode, Request, Response, SlaveRequest};
use tracing::{debug, trace, warn};

use super::codec::{self, Frame, Malformed};
use super::identity;
use super::query::{self, NameCache, Queries};
use crate::config::ModbusTable;
use crate::engine::{Command, ErrorKind, Refusal};
use crate::map::LastStatus;
use crate::runtime::access::{Forbidden, Peer};
use crate::runtime::{Client, Controller, EngineGuard, Rejection, SaveTicket};

/// The drums' units as one client reaches them. It holds the engine, so that a batch of reads
/// costs one lock and shows one instant.
struct Units<'a, 'b> {
    engine: RefCell<&'a mut EngineGuard<'b>>,
    peer: &'a Peer,
    /// It cannot go stale, because a write is always alone in its batch.
    last_status: RefCell<LastStatus>,
    /// The save that the replies must wait for.
    ticket: Cell<SaveTicket>,
}

impl Service for Units<'_, '_> {
    type Request = SlaveRequest<'static>;
    type Response = Response;
    type Exception = Denial;
    type Future = Ready<Result<Response, Denial>>;

    fn call(&self, SlaveRequest { slave, request }: Self::Request) -> Self::Future {
        ready(self.answer(slave, request))
    }
}

impl Units<'_, '_> {
    fn answer(&self, id: u8, request: Request<'_>) -> Result<Response, Denial> {
        let engine = &mut *self.engine.borrow_mut();
        let unit = engine.unit(id).ok_or_else(|| Denial::of_unit(id))?;
        // A client that may not write learns nothing of the map from the exception that it gets.
        if codec::is_write(request.function_code().value())
            && let Some(forbidden) =
                Forbidden::unless_writer(self.peer, &engine.config().service.policy)
        {
            return Err(Rejection::from(forbidden).into());
        }
        let map = engine.map(unit);
        let read_words =
            |at, count| map.read_more_words(at, count, &mut self.last_status.borrow_mut());
        let (commands, response): (Vec<Command>, Response) = match request {
            Request::ReadCoils(at, count) => {
                return Ok(Response::ReadCoils(map.read_bits(ModbusTable::Coil, at, count)?));
            }
            Request::ReadDiscreteInputs(at, count) => {
                let bits = map.read_bits(ModbusTable::Discrete, at, count)?;
                return Ok(Response::ReadDiscreteInputs(bits));
            }
            Request::ReadHoldingRegisters(at, count) => {
                return Ok(Response::ReadHoldingRegisters(read_words(at, count)?));
            }
            Request::ReadInputRegisters(at, count) => {
                return Ok(Response::ReadInputRegisters(read_words(at, count)?));
            }
            Request::ReadDeviceIdentification(code, first) => {
                return Ok(identity::read(map.engine.program(), unit, code, first)?);
            }
            Request::WriteSingleCoil(at, on) => {
                (map.write_bits(at, &[on])?, Response::WriteSingleCoil(at, on))
            }
            Request::WriteSingleRegister(at, word) => {
                (map.write_words(at, &[word])?, Response::WriteSingleRegister(at, word))
            }
            Request::WriteMultipleCoils(at, bits) => {
                (map.write_bits(at, &bits)?, Response::WriteMultipleCoils(at, bits.len() as u16))
            }
            Request::WriteMultipleRegisters(at, words) => (
                map.write_words(at, &words)?,
                Response::WriteMultipleRegisters(at, words.len() as u16),
            ),
            Request::MaskWriteRegister(at, and, or) => {
                (map.write_masked(at, !and, or)?, Response::MaskWriteRegister(at, and, or))
            }
            Request::ReadWriteMultipleRegisters(read_at, count, at, words) => {
                // The read comes after the write. It is checked first, so that an exception changes nothing.
                map.readable_words(read_at, count.into())?;
                self.ticket.set(engine.write(self.peer, &map.write_words(at, &words)?)?);
                let words = engine.map(unit).read_words(read_at, count)?;
                return Ok(Response::ReadWriteMultipleRegisters(words));
            }
            Request::Custom(function, data) => {
                return Err(codec::check(function, &data).err().unwrap_or(Malformed::Shape).into());
            }
            Request::ReportServerId => return Err(Malformed::Function.into()),
        };
        self.ticket.set(engine.write(self.peer, &commands)?);
        Ok(response)
    }
}

/// What answers for one connection.
pub struct Dispatcher {
    controller: Arc<Controller>,
    client: Arc<Client>,
    queries: Queries,
}

impl Dispatcher {
    pub fn new(controller: &Arc<Controller>, names: &Arc<NameCache>, client: &Arc<Client>) -> Self {
        Self {
            controller: Arc::clone(controller),
            client: Arc::clone(client),
            queries: Queries::new(Arc::clone(names)),
        }
    }

    /// Adds the reply to each of a batch of frames to `out`. They must wait for the ticket.
    pub fn answer(&mut self, frames: &[Frame<'_>], out: &mut Vec<u8>) -> SaveTicket {
        let Some(&first) = frames.first() else { return SaveTicket::default() };
        let peer = &self.client.peer;
        let stats = &self.controller.stats;
        let is_write = codec::is_write(first.function);
        let requests = if is_write { &stats.writes } else { &stats.reads };
        requests.add(frames.len());
        self.client.requests.add(frames.len());
        for frame in frames {
            trace!(peer = %peer.address, unit = frame.unit, "function {}: {:02X?}", frame.function, frame.data);
        }

        // Denials are logged only once the engine has been let go.
        let mut denials = Vec::new();
        let mut reply = |frame, outcome: Result<Response, Denial>| {
            Frame::reply(frame, outcome.as_ref().map_err(Denial::code), out);
            if let Err(denial) = outcome {
                denials.push((frame, denial));
            }
        };
        let ticket = if first.function == query::FUNCTION {
            reply(first, self.queries.answer(&self.controller, first));
            SaveTicket::default()
        } else {
            self.controller.with(|engine| {
                let units = Units {
                    engine: RefCell::new(engine),
                    peer,
                    last_status: RefCell::default(),
                    ticket: Cell::default(),
                };
                for &frame in frames {
                    reply(frame, units.call(frame.decode()).into_inner());
                }
                units.ticket.get()
            })
        };

        if is_write && denials.is_empty() {
            self.client.wrote.set(self.client.active.get());
        }
        for (frame, denial) in denials {
            stats.exceptions[usize::from(u8::from(denial.code()))].increment();
            denial.log(peer.address, frame);
            self.queries.last_denial = Some(denial);
        }
        ticket
    }
}

/// Why a request gets an exception.
#[derive(Debug, thiserror::Error)]
pub enum Denial {
    #[error("no drum has this unit id")]
    Unit,
    #[error(
        "this unit id reaches nothing where there are several units: set modbus.default_unit, or use the drum's own"
    )]
    DefaultUnit,
    #[error(transparent)]
    Malformed(#[from] Malformed),
    #[error(transparent)]
    Rejected(#[from] Rejection),
}

impl From<Refusal> for Denial {
    fn from(refusal: Refusal) -> Self {
        Self::Rejected(refusal.into())
    }
}

impl From<Denial> for ExceptionCode {
    fn from(denial: Denial) -> Self {
        denial.code()
    }
}

impl Denial {
    /// The reason why nothing has this unit id.
    pub fn of_unit(unit: u8) -> Self {
        if matches!(unit, 0 | 255) { Self::DefaultUnit } else { Self::Unit }
    }

    fn code(&self) -> ExceptionCode {
        match self {
            Self::Unit | Self::DefaultUnit => ExceptionCode::GatewayTargetDevice,
            Self::Rejected(Rejection::Forbidden(_)) | Self::Malformed(Malformed::Function) => {
                ExceptionCode::IllegalFunction
            }
            Self::Malformed(_) => ExceptionCode::IllegalDataValue,
            Self::Rejected(Rejection::Refused(refusal)) => match refusal.kind {
                ErrorKind::Address => ExceptionCode::IllegalDataAddress,
                ErrorKind::Value => ExceptionCode::IllegalDataValue,
                ErrorKind::Moment => ExceptionCode::ServerDeviceFailure,
            },
        }
    }

    fn log(&self, peer: SocketAddr, frame: Frame<'_>) {
        let Frame { unit, function, .. } = frame;
        let exception = u8::from(self.code());
        match self {
            Self::Rejected(Rejection::Forbidden(Forbidden::Stranger)) => {
                warn!(%peer, unit, function, "write refused: add {} to modbus.writers to allow it", peer.ip())
            }
            Self::Rejected(Rejection::Forbidden(_)) => {
                warn!(%peer, unit, function, "write refused: {self}")
            }
            // Asking each unit for its name is how clients find the drums, so it is no mistake.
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
        (self.code() == ExceptionCode::IllegalDataAddress)
            .then(|| format!(". If that is a reference, {reference} is address {address}"))
    }
}
