//! The running service, as the command line reaches it over Modbus.

mod discover;
mod wire;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use rustls::ClientConfig;
use tokio_modbus::{ExceptionCode, Request};

use self::wire::ModbusClient;
use super::demo;
use super::failure::{Failure, to_stderr};
use super::locate::Locator;
use crate::config::syntax::printable;
use crate::config::{self, Config, Scope, WordOrder};
use crate::engine::{
    Button, Coil, Command, DrumId, Order, Pattern, Program, Signal, Status, StepNumber,
};
use crate::map::tag::Tag;
use crate::map::writes::{self, Block, ModbusWrite};
use crate::map::{Unit, tags};
use crate::modbus::query::{Standing, Topic};
use crate::report::chart::StepRow;
use crate::report::status::{Account, DrumView};
use crate::runtime::access;
use crate::runtime::sockets::reachable;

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

/// One drum at one instant.
pub struct DrumReport {
    pub drum: DrumId,
    pub status: Status,
    pub account: Account,
    values: Vec<Option<f64>>,
    storage_failing: bool,
}

impl DrumReport {
    pub fn view<'a>(&self, program: &'a Program) -> DrumView<'a> {
        DrumView::new(
            &self.status,
            &self.values,
            self.account.clone(),
            program.chart(self.drum),
            self.storage_failing,
        )
    }
}

pub struct Remote {
    pub wire: ModbusClient,
    program: Arc<Program>,
    pub word_order: WordOrder,
}

impl Remote {
    /// Connects. Names come from the file if the service runs it, and else from the service.
    pub fn open(connect: &Connect, locator: &Locator) -> Result<Self, Failure> {
        let path = locator.find();
        // With no file, the demo's is the best guess, and it has the default address.
        let file = path.as_deref().map_or_else(demo::config, Config::load);
        let reach =
            |listen: SocketAddr| ModbusClient::connect(&reachable(listen).to_string(), None);
        let (mut wire, file) = match (&connect.connect, file) {
            (Some(address), file) => (ModbusClient::connect(address, connect.tls()?)?, file.ok()),
            (None, Ok(file)) => (reach(file.service.listen)?, Some(file)),
            (None, Err(bad)) => {
                let wire =
                    path.as_deref().and_then(config::listen_address).and_then(|it| reach(it).ok());
                let hint = |_: &_| {
                    to_stderr("note: nothing was sent. --connect HOST:PORT needs no file\n")
                };
                (wire.ok_or(bad).inspect_err(hint)?, None)
            }
        };
        let program = match file {
            Some(file) if discover::matches(&mut wire, &file.program)? => file.program,
            _ => {
                let program = discover::config(&mut wire)?.program;
                if let Some(path) = path {
                    to_stderr(format_args!(
                        "note: {} is not what runs at {}, so names come from the service\n",
                        path.display(),
                        wire.address
                    ));
                }
                program
            }
        };
        let word_order =
            discover::block(&mut wire, program.chart(DrumId::new(0)).unit.get())?.order();
        Ok(Self { wire, program, word_order })
    }

    pub fn program(&self) -> Arc<Program> {
        Arc::clone(&self.program)
    }

    /// Every drum, or only the one with this name.
    pub fn drums(&self, only: Option<&str>) -> Result<Vec<DrumId>, Failure> {
        Ok(match only {
            Some(name) => vec![Scope::of(&self.program).drum(name)?],
            None => self.program.drums().map(|(id, _)| id).collect(),
        })
    }

    /// One drum, as it is now.
    pub fn read(&mut self, drum: DrumId) -> Result<DrumReport, Failure> {
        let program = self.program();
        let chart = program.chart(drum);
        let unit = chart.unit.get();
        let (block, account) = match self.wire.document(unit, Topic::Standing)? {
            Some(Standing { registers, account }) => (Block::new(&registers), Some(account)),
            None => (Some(discover::block(&mut self.wire, unit)?), None),
        };
        let block = block.ok_or_else(|| self.wire.stranger())?;
        let mut status = block.status(chart).ok_or_else(|| self.wire.stranger())?;
        status.mask =
            self.wire.patterns(unit, 1, |word| writes::mask_address(status.step, word))?[0];
        status.flags = Pattern::of(
            self.wire.coils(unit, writes::flags_address(), chart.flags.len())?.into_iter(),
        );
        let values =
            writes::values(chart, self.word_order, |at, count| self.wire.words(unit, at, count))?;
        let account = account.unwrap_or_else(|| {
            // A link that fails here has failed for the next command too, which will say so.
            status.note_left_on(chart, |signal| self.level(signal).unwrap_or(false));
            Account::of_registers(&status, chart, &program)
        });
        Ok(DrumReport { drum, status, account, values, storage_failing: block.storage_failing() })
    }

    /// The tags of one unit.
    pub fn tags(&mut self, unit: Unit) -> Result<Vec<Tag>, Failure> {
        if let Some(runs) = self.wire.document(unit.id(&self.program), Topic::Tags)? {
            return Ok(tags::expand(runs));
        }
        // An older service reads 0 at an address that it lacks, which must not pass for a value.
        let mut tags = tags::expand(tags::runs(&self.program, unit));
        tags.retain(|tag| unit == Unit::Memory || tags::is_in_first_release(tag));
        Ok(tags)
    }

    fn level(&mut self, signal: Signal) -> Option<bool> {
        let probe = writes::probe(signal, &self.program)?;
        let word = *self.wire.words(probe.unit, probe.address, 1).ok()?.first()?;
        let (least, most) = probe.when_on;
        Some((least..=most).contains(&(word & probe.mask)))
    }

    /// The times and masks that are in force for a run of steps.
    pub fn rows(&mut self, drum: DrumId, steps: &[StepNumber]) -> Result<Vec<StepRow>, Failure> {
        let Some(&first) = steps.first() else { return Ok(Vec::new()) };
        let unit = self.program.chart(drum).unit.get();
        let masks =
            self.wire.patterns(unit, steps.len(), |word| writes::mask_address(first, word))?;
        let times = self.wire.words(unit, writes::time_address(first), 2 * steps.len())?;
        let times =
            times.as_chunks().0.iter().map(|halves| crate::map::join(*halves, self.word_order));
        Ok(steps
            .iter()
            .zip(times)
            .zip(masks)
            .map(|((&step, time_ms), mask)| StepRow { step, time_ms, mask })
            .collect())
    }

    /// Gives a command.
    pub fn send(&mut self, command: Command) -> Result<(), Failure> {
        let (unit, write) = writes::write(command, &self.program, self.word_order)
            .ok_or_else(|| self.wire.stranger())?;
        match (self.try_write(unit, write)?, command) {
            (Ok(()), _) => Ok(()),
            // A service that has not been restarted since an upgrade may have no Pause button.
            (
                Err(ExceptionCode::IllegalDataAddress),
                Command::Drum(drum, Order::Press(Button::Pause)),
            ) => self.send(Command::Drum(drum, Order::Coil(Coil::Start, false))),
            (Err(code), _) => Err(self.refusal(unit, code)),
        }
    }

    /// Makes a write.
    pub fn write(&mut self, unit: u8, write: ModbusWrite) -> Result<(), Failure> {
        self.try_write(unit, write)?.map_err(|code| self.refusal(unit, code))
    }

    fn try_write(
        &mut self,
        unit: u8,
        write: ModbusWrite,
    ) -> Result<Result<(), ExceptionCode>, Failure> {
        let request = match write {
            ModbusWrite::Coil(at, on) => Request::WriteSingleCoil(at, on),
            ModbusWrite::Registers(at, values) => {
                Request::WriteMultipleRegisters(at, values.into())
            }
            ModbusWrite::Masked(at, mask, bits) => Request::MaskWriteRegister(at, !mask, bits),
        };
        Ok(self.wire.call(unit, request)?.map(drop))
    }

    /// The failure for the write that has just been refused, in the service's own words if it has any.
    fn refusal(&mut self, unit: u8, code: ExceptionCode) -> Failure {
        let general = match code {
            ExceptionCode::IllegalDataAddress if self.wire.is_older() => {
                "that cannot be written, or the service is older than this command: restart it"
            }
            ExceptionCode::IllegalFunction => "this host is not in the service's modbus.writers",
            ExceptionCode::IllegalDataAddress => "that cannot be written",
            ExceptionCode::IllegalDataValue => "the drum cannot take that value",
            _ => "the drum cannot do that now",
        };
        let exact = self.wire.document::<String>(unit, Topic::Denial).ok().flatten();
        let mut why = exact.unwrap_or(general.into());
        if code == ExceptionCode::ServerDeviceFailure
            && let Some(Ok(reading)) = self.program.at_unit(unit).map(|drum| self.read(drum))
        {
            why += &format!(" ({})", reading.account.why);
        }
        Failure::Other(format!(
            "the write was refused with exception {:02X}: {}",
            u8::from(code),
            printable(&why)
        ))
    }
}
