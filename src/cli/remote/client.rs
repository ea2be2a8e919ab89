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
use crate::config::ModbusTable;
use crate::config::syntax::printable;
use crate::map::tag::Tag;
use crate::modbus::query::{self, Question, Topic};
use crate::runtime::threads::runtime;

const TIMEOUT: Duration = Duration::from_secs(3);
const LONGEST_DOCUMENT: usize = 16 << 20;

pub struct ModbusClient {
    runtime: Runtime,
    context: Context,
    pub address: String,
    interrupts: Option<Signal>,
}

impl ModbusClient {
    pub fn connect(address: &str, tls: Option<ClientConfig>) -> Result<Self, Failure> {
        let runtime = runtime()?;
        let attached = runtime.block_on(async { timeout(TIMEOUT, attach(address, tls)).await? });
        let context = attached.map_err(|error| {
            let fix = match error.kind() {
                io::ErrorKind::InvalidData | io::ErrorKind::UnexpectedEof => {
                    "It must be the secure port, with a certificate from --ca that names this host"
                }
                _ => "Start it, or say where it is with --connect HOST:PORT",
            };
            format!("cannot reach drumd at {address}: {error}. {fix}")
        })?;
        Ok(Self { runtime, context, address: address.to_owned(), interrupts: None })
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
        match self.runtime.block_on(async { timeout(TIMEOUT, self.context.call(request)).await }) {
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

    /// The answer to a question, unless the service is too old to take one.
    pub fn ask<T: DeserializeOwned>(&mut self, question: &Question) -> Result<Option<T>, Failure> {
        // A question is answered whatever its unit.
        let answer: Option<Result<T, String>> =
            self.download(1, question.requests(), Topic::Answer)?;
        Ok(answer.transpose().map_err(|why| printable(&why))?)
    }

    /// One of the service's documents, unless it has none.
    pub fn document<T: DeserializeOwned>(
        &mut self,
        unit: u8,
        topic: Topic,
    ) -> Result<Option<T>, Failure> {
        self.download(unit, vec![topic.request(0)], topic)
    }

    /// Sends `requests`, the last of which gets the first piece of `topic`, and then asks for the rest.
    fn download<T: DeserializeOwned>(
        &mut self,
        unit: u8,
        requests: Vec<Vec<u8>>,
        topic: Topic,
    ) -> Result<Option<T>, Failure> {
        let mut requests = requests.into_iter();
        let mut bytes: Vec<u8> = Vec::new();
        loop {
            let request = requests.next().unwrap_or_else(|| topic.request(bytes.len() as u32));
            let Ok(Response::Custom(_, reply)) =
                self.call(unit, Request::Custom(query::FUNCTION, request.into()))?
            else {
                return Ok(None);
            };
            let (length, piece) = reply.split_first_chunk().ok_or_else(|| self.stranger())?;
            bytes.extend(piece);
            let is_whole =
                bytes.len() >= LONGEST_DOCUMENT.min(u32::from_be_bytes(*length) as usize);
            if requests.len() == 0 && (is_whole || piece.is_empty()) {
                return serde_json::from_slice(&bytes).map(Some).map_err(|_| self.stranger());
            }
        }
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
            ModbusTable::Holding | ModbusTable::Input => {
                return self.words(tag.unit, tag.address, tag.kind.size());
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

    /// Reads exactly `count` registers.
    pub fn words(&mut self, unit: u8, address: u16, count: u16) -> Result<Vec<u16>, Failure> {
        match self.call(unit, Request::ReadHoldingRegisters(address, count))? {
            Ok(Response::ReadHoldingRegisters(words)) if words.len() == usize::from(count) => {
                Ok(words)
            }
            _ => Err(self.stranger()),
        }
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
