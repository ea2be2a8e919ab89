//! The running service, as the commands reach it over Modbus.

mod client;
mod older;

use std::net::SocketAddr;
use std::path::PathBuf;

use rustls::ClientConfig;
use serde::de::DeserializeOwned;
use tokio_modbus::ExceptionCode;

use self::client::ModbusClient;
use super::demo;
use super::failure::{Failure, to_stderr};
use super::locate::Locator;
use crate::config::syntax::printable;
use crate::config::{self, Config};
use crate::map::tag::{Tag, Type};
use crate::map::writes::ModbusWrite;
use crate::modbus::query::{Question, ServiceInfo, Topic};
use crate::report::status::DrumStatus;
use crate::runtime::access;
use crate::runtime::sockets::reachable;

const OLDER: &str = "the service is older than this command: restart it first";

#[derive(Debug, clap::Args)]
pub struct Connect {
    /// Where the service is [default: modbus.listen of the file]
    #[arg(long, value_name = "HOST:PORT")]
    pub connect: Option<String>,
    /// Use the secure port, with this certificate
    #[arg(long, value_name = "FILE", requires_all = ["connect", "key", "ca"])]
    cert: Option<PathBuf>,
    /// The certificate's private key
    #[arg(long, value_name = "FILE", requires = "cert")]
    key: Option<PathBuf>,
    /// The certificate of the authority that signed the service's
    #[arg(long, value_name = "FILE", requires = "cert")]
    ca: Option<PathBuf>,
}

impl Connect {
    fn tls(&self) -> Result<Option<ClientConfig>, Failure> {
        let (Some(cert), Some(key), Some(ca)) = (&self.cert, &self.key, &self.ca) else {
            return Ok(None);
        };
        Ok(Some(access::client_config(cert, key, ca).map_err(|error| error.to_string())?))
    }
}

pub struct Remote {
    pub client: ModbusClient,
    /// A service that has not been restarted since an upgrade gives none.
    info: Option<ServiceInfo>,
}

impl Remote {
    /// Connects. The file gives only the address: every name is the service's own.
    pub fn open(connect: &Connect, locator: &Locator) -> Result<Self, Failure> {
        let path = locator.find();
        // With no file, the demo's is the best guess, and it has the default address.
        let file = path.as_deref().map_or_else(demo::config, Config::load);
        let reach =
            |listen: SocketAddr| ModbusClient::connect(&reachable(listen).to_string(), None);
        let (mut client, file) = match (&connect.connect, file) {
            (Some(address), file) => (ModbusClient::connect(address, connect.tls()?)?, file.ok()),
            (None, Ok(file)) => (reach(file.service.listen)?, Some(file)),
            // A file that is half edited must not keep a drum from being stopped.
            (None, Err(bad)) => {
                let client =
                    path.as_deref().and_then(config::listen_address).and_then(|it| reach(it).ok());
                let hint = |_: &_| {
                    to_stderr("note: nothing was sent. --connect HOST:PORT needs no file\n")
                };
                (client.ok_or(bad).inspect_err(hint)?, None)
            }
        };
        let info: Option<ServiceInfo> = client.ask(&Question::Service)?;
        if let Some((path, info)) = path.zip(info)
            && file.is_none_or(|file| config::digest_of_names(&file.program) != info.names)
        {
            to_stderr(format_args!(
                "note: {} is not what runs at {}, so names come from the service\n",
                path.display(),
                client.address
            ));
        }
        Ok(Self { client, info })
    }

    /// What the service says of itself. One that is older than this program can only be asked for
    /// [`Self::drums`] and [`Self::status`], and have its buttons pressed.
    pub fn info(&self) -> Result<ServiceInfo, Failure> {
        self.info.ok_or_else(|| OLDER.to_owned().into())
    }

    pub fn is_older(&self) -> bool {
        self.info.is_none()
    }

    pub fn ask<T: DeserializeOwned>(&mut self, question: &Question) -> Result<T, Failure> {
        self.info()?;
        self.client.ask(question)?.ok_or_else(|| self.client.stranger())
    }

    pub fn document<T: DeserializeOwned>(&mut self, unit: u8, topic: Topic) -> Result<T, Failure> {
        self.client.document(unit, topic)?.ok_or_else(|| OLDER.to_owned().into())
    }

    /// The unit of every drum, or only of the one with this name.
    pub fn drums(&mut self, only: Option<&str>) -> Result<Vec<u8>, Failure> {
        match self.info {
            Some(_) => self.ask(&Question::Drums(only.map(String::from))),
            None => older::drums(&mut self.client, only),
        }
    }

    /// The unit of the drum with this name.
    pub fn drum(&mut self, name: &str) -> Result<u8, Failure> {
        self.drums(Some(name))?.pop().ok_or_else(|| self.client.stranger())
    }

    /// The drum at a unit, as it is now.
    pub fn status(&mut self, unit: u8) -> Result<DrumStatus, Failure> {
        if self.is_older() {
            return older::status(&mut self.client, unit);
        }
        let (value_texts, status) = self.ask(&Question::Status(unit))?;
        Ok(DrumStatus { value_texts, ..status })
    }

    /// What is at each of a tag's addresses, and its value as text.
    pub fn read(&mut self, tag: &Tag) -> Result<(Vec<u16>, String), Failure> {
        let cells = self.client.cells(tag)?;
        if tag.kind != Type::Float32 {
            let text = tag.show(&cells, self.info()?.word_order);
            return Ok((cells, text));
        }
        // A float has only seven digits, and a meter's count may have ten.
        let number: Option<f64> =
            self.ask(&Question::Number { unit: tag.unit, address: tag.address })?;
        Ok((cells, tag.show_number(number.unwrap_or(f64::NAN))))
    }

    /// The writes that give `value` to one of a drum's controls, as a script names it.
    pub fn order(
        &mut self,
        drum: &str,
        control: &str,
        value: &str,
    ) -> Result<Vec<ModbusWrite>, Failure> {
        self.ask(&Question::Order { name: format!("{drum}.{control}"), value: value.into() })
    }

    /// Makes some writes, in order, until one is refused.
    pub fn write(&mut self, unit: u8, writes: &[ModbusWrite]) -> Result<(), Failure> {
        for write in writes {
            let mut outcome = self.client.call(unit, write.clone().into())?;
            if let Some(instead) = older::stand_in(write)
                && self.is_older()
                && outcome == Err(ExceptionCode::IllegalDataAddress)
            {
                outcome = self.client.call(unit, instead)?;
            }
            outcome.map_err(|code| self.refusal(unit, code))?;
        }
        Ok(())
    }

    /// The failure for the write that has just been refused, in the service's own words if it has any.
    fn refusal(&mut self, unit: u8, code: ExceptionCode) -> Failure {
        let general = match code {
            ExceptionCode::IllegalFunction => "this host is not in the service's modbus.writers",
            _ => "the drum cannot do that now",
        };
        let mut why = self.document(unit, Topic::Denial).unwrap_or(general.to_owned());
        if code == ExceptionCode::ServerDeviceFailure
            && let Ok(status) = self.status(unit)
        {
            why += &format!(" ({})", status.why);
        }
        Failure::Other(format!(
            "the write was refused with exception {:02X}: {}",
            u8::from(code),
            printable(&why)
        ))
    }
}
