//! A request to a device, and which replies it accepts.

use tokio_modbus::bytes::Bytes;
use tokio_modbus::{ExceptionResponse, Request, Response};

use super::health::{Exception, Mismatch};
use crate::config::{Device, InitWrite, ModbusTable, Tolerance};
use crate::modbus::codec::{self, EXCEPTION};

/// What was read at each address, which is nothing for a write. A coil's value is 0 or 1.
pub type Reply = Result<Vec<u16>, Exception>;

/// Values for a run of addresses. A coil's value is 0 or 1.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BlockWrite {
    pub table: ModbusTable,
    pub at: u16,
    pub values: Vec<u16>,
    /// Whether its one value goes by FC5 or FC6.
    pub single: bool,
}

impl From<InitWrite> for BlockWrite {
    fn from(init_write: InitWrite) -> Self {
        let (table, at, value) = match init_write {
            InitWrite::Register(at, value) => (ModbusTable::Holding, at, value),
            InitWrite::Coil(at, on) => (ModbusTable::Coil, at, on.into()),
        };
        Self { table, at, values: vec![value], single: true }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DeviceRequest {
    pub unit: u8,
    pub request: Request<'static>,
    pub tolerance: Tolerance,
}

impl DeviceRequest {
    pub fn read(device: &Device, table: ModbusTable, at: u16, count: usize) -> Self {
        let read = match table {
            ModbusTable::Coil => Request::ReadCoils,
            ModbusTable::Discrete => Request::ReadDiscreteInputs,
            ModbusTable::Holding => Request::ReadHoldingRegisters,
            ModbusTable::Input => Request::ReadInputRegisters,
        };
        Self { unit: device.unit, request: read(at, count as u16), tolerance: device.tolerance }
    }

    pub fn write(device: &Device, write: &BlockWrite) -> Self {
        let request = match (write.table, write.values.as_slice()) {
            (ModbusTable::Coil, &[on]) if write.single => {
                Request::WriteSingleCoil(write.at, on != 0)
            }
            (_, &[word]) if write.single => Request::WriteSingleRegister(write.at, word),
            (ModbusTable::Coil, coils) => {
                Request::WriteMultipleCoils(write.at, coils.iter().map(|on| *on != 0).collect())
            }
            (_, words) => Request::WriteMultipleRegisters(write.at, words.to_vec().into()),
        };
        Self { unit: device.unit, request, tolerance: device.tolerance }
    }

    /// A read of the first address that this writes.
    pub fn as_read(&self) -> Self {
        let request = match self.request {
            Request::WriteSingleCoil(at, _) | Request::WriteMultipleCoils(at, _) => {
                Request::ReadCoils(at, 1)
            }
            Request::WriteSingleRegister(at, _) | Request::WriteMultipleRegisters(at, _) => {
                Request::ReadHoldingRegisters(at, 1)
            }
            ref read => read.clone(),
        };
        Self { request, ..*self }
    }

    pub fn pdu(&self) -> Vec<u8> {
        codec::encode_request(&self.request)
    }

    pub fn function(&self) -> u8 {
        self.request.function_code().value()
    }

    pub fn is_read(&self) -> bool {
        codec::is_plain_read(self.function())
    }

    /// How many bytes a good reply has after its function and one more byte.
    pub fn data_length(&self) -> usize {
        match self.request {
            Request::ReadCoils(_, count) | Request::ReadDiscreteInputs(_, count) => {
                usize::from(count).div_ceil(8)
            }
            Request::ReadHoldingRegisters(_, count) | Request::ReadInputRegisters(_, count) => {
                2 * usize::from(count)
            }
            _ => 3,
        }
    }

    /// What a reply says, unless it cannot be a reply to this. The library's decoder cannot say
    /// which field is wrong, or overlook one, so those are checked here first.
    pub fn judge(&self, unit: u8, pdu: &[u8]) -> Result<Reply, Mismatch> {
        if unit != self.unit && !self.tolerance.unit {
            return Err(Mismatch::new("unit", self.unit, unit).tolerable("unit"));
        }
        let sent = self.pdu();
        let function = self.function();
        let wrong_length = || Mismatch::new("length", 2 + self.data_length(), pdu.len());
        match *pdu {
            [own, _] if own == function | EXCEPTION => {
                let reply = ExceptionResponse::try_from(Bytes::copy_from_slice(pdu))
                    .map_err(|_| wrong_length())?;
                let address = u16::from_be_bytes([sent[1], sent[2]]);
                Ok(Err(Exception { function, address, code: reply.exception }))
            }
            [own, count, ref data @ ..] if own == function && self.is_read() => {
                self.check_byte_count(count, data)?;
                self.values(data).map(Ok).ok_or_else(wrong_length)
            }
            [own, ref echo @ ..] if own == function && !self.is_read() => {
                if echo == &sent[1..5] || pdu == sent || self.tolerance.write_echo {
                    return Ok(Ok(Vec::new()));
                }
                Err(Mismatch::new("echo", hex(&sent[1..5]), hex(echo)).tolerable("write-echo"))
            }
            [own, ..] if own & !EXCEPTION != function => {
                Err(Mismatch::new("function", function, own))
            }
            _ => Err(wrong_length()),
        }
    }

    /// Some modules pad bits to a whole word, so surplus bytes of those are no mistake.
    fn check_byte_count(&self, count: u8, data: &[u8]) -> Result<(), Mismatch> {
        let wanted = self.data_length();
        let fits = |length: usize| length == wanted || (self.function() <= 2 && length > wanted);
        match [count.into(), data.len()].into_iter().find(|length| !fits(*length)) {
            Some(length) => Err(Mismatch::new("byte count", wanted, length)),
            None => Ok(()),
        }
    }

    /// What the reply to a read has for each address.
    fn values(&self, data: &[u8]) -> Option<Vec<u16>> {
        let length = self.data_length();
        let pdu = [&[self.function(), length as u8], data.get(..length)?].concat();
        match (Response::try_from(Bytes::from(pdu)).ok()?, &self.request) {
            (Response::ReadHoldingRegisters(words) | Response::ReadInputRegisters(words), _) => {
                Some(words)
            }
            (Response::ReadCoils(bits), &Request::ReadCoils(_, count))
            | (Response::ReadDiscreteInputs(bits), &Request::ReadDiscreteInputs(_, count)) => {
                Some(bits.into_iter().take(count.into()).map(u16::from).collect())
            }
            _ => None,
        }
    }
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(" ")
}
