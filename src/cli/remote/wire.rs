//! A Modbus connection to the service, one checked request at a time.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use serde::de::DeserializeOwned;
use tokio::net::TcpStream;
use tokio::runtime::Runtime;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::time::timeout;
use tokio_modbus::client::{Client, Context, tcp};
use tokio_modbus::slave::SlaveContext;
use tokio_modbus::{ExceptionCode, Request, Response, Slave};
use tokio_rustls::TlsConnector;

use crate::cli::failure::Failure;
use crate::engine::Pattern;
use crate::map::tag::{ModbusTable, Tag};
use crate::modbus::query::{self, Topic};
use crate::runtime::threads::runtime;

const PATIENCE: Duration = Duration::from_secs(3);
const MOST_REGISTERS: usize = 125;
const LONGEST_DOCUMENT: usize = 16 << 20;

pub struct ModbusClient {
    runtime: Runtime,
    context: Context,
    pub address: String,
    /// A service that has not been restarted since an upgrade may have no documents.
    has_documents: bool,
    interrupts: Option<Signal>,
}

impl ModbusClient {
    pub fn connect(address: &str, tls: Option<ClientConfig>) -> Result<Self, Failure> {
        let runtime = runtime()?;
        let attached = runtime.block_on(async { timeout(PATIENCE, attach(address, tls)).await? });
        let context = attached.map_err(|error| {
            let fix = match error.kind() {
                io::ErrorKind::InvalidData | io::ErrorKind::UnexpectedEof => {
                    "It must be the secure port, with a certificate from --ca that names this host"
                }
                _ => "Start it, or say where it is with --connect HOST:PORT",
            };
            format!("cannot reach drumd at {address}: {error}. {fix}")
        })?;
        Ok(Self {
            runtime,
            context,
            address: address.to_owned(),
            has_documents: true,
            interrupts: None,
        })
    }

    /// Whether the service has shown that it is older than this program.
    pub fn is_older(&self) -> bool {
        !self.has_documents
    }

    /// The failure for a peer that does not behave as drumd does.
    pub fn stranger(&self) -> Failure {
        Failure::Other(format!(
            "what answers at {} is not the drumd that was expected: it may just have been reloaded",
            self.address
        ))
    }

    pub fn call(
        &mut self,
        unit: u8,
        request: Request<'_>,
    ) -> Result<Result<Response, ExceptionCode>, Failure> {
        self.context.set_slave(Slave(unit));
        let address = &self.address;
        match self.runtime.block_on(async { timeout(PATIENCE, self.context.call(request)).await }) {
            Ok(Ok(reply)) => Ok(reply),
            Ok(Err(tokio_modbus::Error::Protocol(_))) => Err(self.stranger()),
            Ok(Err(tokio_modbus::Error::Transport(error)))
                if error.get_ref().is_some_and(|it| it.is::<rustls::Error>()) =>
            {
                Err(format!("{address} refused this certificate, and its log says why: {error}")
                    .into())
            }
            Ok(Err(_)) => Err(Failure::Other(format!(
                "{address} closed the connection: it has stopped, or this host is not in its modbus.allow, or that is the secure port and needs --cert"
            ))),
            Err(_) => Err(Failure::Other(format!("{address} did not answer within 3 s"))),
        }
    }

    /// One of the service's documents, unless it has none.
    pub fn document<T: DeserializeOwned>(
        &mut self,
        unit: u8,
        topic: Topic,
    ) -> Result<Option<T>, Failure> {
        let mut bytes: Vec<u8> = Vec::new();
        while self.has_documents {
            let request =
                Request::Custom(query::FUNCTION, topic.request(bytes.len() as u32).into());
            let reply = match self.call(unit, request)? {
                Ok(Response::Custom(_, reply)) => reply,
                Err(ExceptionCode::IllegalFunction) => break,
                _ => return Err(self.stranger()),
            };
            let (length, piece) = reply.split_first_chunk().ok_or_else(|| self.stranger())?;
            bytes.extend(piece);
            if piece.is_empty()
                || bytes.len() >= LONGEST_DOCUMENT.min(u32::from_be_bytes(*length) as usize)
            {
                return serde_json::from_slice(&bytes).map(Some).map_err(|_| self.stranger());
            }
        }
        self.has_documents = false;
        Ok(None)
    }

    /// Waits for `time`, and says whether Ctrl-C cut that short. From the first call on, that is all
    /// that Ctrl-C does.
    pub fn is_interrupted_within(&mut self, time: Duration) -> io::Result<bool> {
        let _inside = self.runtime.enter();
        let interrupts = match &mut self.interrupts {
            Some(interrupts) => interrupts,
            none => none.insert(signal(SignalKind::interrupt())?),
        };
        Ok(self.runtime.block_on(timeout(time, interrupts.recv())).is_ok())
    }

    /// What is at each of a tag's addresses.
    pub fn cells(&mut self, tag: &Tag) -> Result<Vec<u16>, Failure> {
        let request = match tag.table {
            ModbusTable::Holding => {
                return self.words(tag.unit, tag.address, tag.kind.size().into());
            }
            ModbusTable::Coil => Request::ReadCoils(tag.address, 1),
            ModbusTable::Discrete => Request::ReadDiscreteInputs(tag.address, 1),
        };
        match self.call(tag.unit, request)? {
            Ok(Response::ReadCoils(bits) | Response::ReadDiscreteInputs(bits)) => {
                Ok(bits.into_iter().take(1).map(u16::from).collect())
            }
            _ => Err(self.stranger()),
        }
    }

    /// Reads the patterns or masks of `steps` steps, where `first` gives the first address of each word.
    pub fn patterns(
        &mut self,
        unit: u8,
        steps: usize,
        first: impl Fn(usize) -> u16,
    ) -> Result<Vec<Pattern>, Failure> {
        let words: Vec<Vec<u16>> = (0..Pattern::WORDS)
            .map(|word| self.words(unit, first(word), steps))
            .collect::<Result<_, _>>()?;
        Ok((0..steps).map(|step| Pattern::from_words(|word| words[word][step])).collect())
    }

    /// Reads exactly `count` coils.
    pub fn coils(&mut self, unit: u8, address: u16, count: usize) -> Result<Vec<bool>, Failure> {
        if count == 0 {
            return Ok(Vec::new());
        }
        match self.call(unit, Request::ReadCoils(address, count as u16))? {
            Ok(Response::ReadCoils(read)) if read.len() >= count => Ok(read[..count].to_vec()),
            _ => Err(self.stranger()),
        }
    }

    /// Reads exactly `count` registers, in as many requests as that takes.
    pub fn words(&mut self, unit: u8, address: u16, count: usize) -> Result<Vec<u16>, Failure> {
        let mut words = Vec::with_capacity(count);
        while words.len() < count {
            let part = (count - words.len()).min(MOST_REGISTERS);
            match self.call(
                unit,
                Request::ReadHoldingRegisters(address + words.len() as u16, part as u16),
            )? {
                Ok(Response::ReadHoldingRegisters(read)) if read.len() == part => {
                    words.extend(read)
                }
                _ => return Err(self.stranger()),
            }
        }
        Ok(words)
    }
}

async fn attach(address: &str, tls: Option<ClientConfig>) -> io::Result<Context> {
    let socket = TcpStream::connect(address).await?;
    socket.set_nodelay(true)?;
    let Some(tls) = tls else { return Ok(tcp::attach(socket)) };
    let host = address.rsplit_once(':').map_or(address, |(host, _)| host).trim_matches(['[', ']']);
    let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
    Ok(tcp::attach(TlsConnector::from(Arc::new(tls)).connect(name, socket).await?))
}
