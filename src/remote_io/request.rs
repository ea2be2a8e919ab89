//! A request to a device, and which replies it accepts.

use super::health::{Exception, Mismatch};
use crate::config::{Device, InitWrite, RemoteTable, Tolerance};

const EXCEPTION: u8 = 0x80;
const COIL_ON: u16 = 0xFF00;

/// What was read at each address, which is nothing for a write. A coil's value is 0 or 1.
pub type Reply = Result<Vec<u16>, Exception>;

/// Values for a run of addresses. A coil's value is 0 or 1.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BlockWrite {
    pub table: RemoteTable,
    pub at: u16,
    pub values: Vec<u16>,
    /// Whether its one value goes by FC5 or FC6.
    pub single: bool,
}

impl From<InitWrite> for BlockWrite {
    fn from(init_write: InitWrite) -> Self {
        let (table, at, value) = match init_write {
            InitWrite::Register(at, value) => (RemoteTable::Holding, at, value),
            InitWrite::Coil(at, on) => (RemoteTable::Coil, at, on.into()),
        };
        Self { table, at, values: vec![value], single: true }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DeviceRequest {
    pub unit: u8,
    /// The function, two words, and perhaps some data.
    pub pdu: Vec<u8>,
    pub tolerance: Tolerance,
}

impl DeviceRequest {
    fn new(device: &Device, function: u8, words: [u16; 2], data: &[u8]) -> Self {
        let mut pdu = vec![function];
        pdu.extend(words.into_iter().flat_map(u16::to_be_bytes));
        if !data.is_empty() {
            pdu.push(data.len() as u8);
            pdu.extend(data);
        }
        Self { unit: device.unit, pdu, tolerance: device.tolerance }
    }

    pub fn read(device: &Device, table: RemoteTable, at: u16, count: usize) -> Self {
        let function = match table {
            RemoteTable::Coil => 1,
            RemoteTable::Discrete => 2,
            RemoteTable::Holding => 3,
            RemoteTable::Input => 4,
        };
        Self::new(device, function, [at, count as u16], &[])
    }

    pub fn write(device: &Device, write: &BlockWrite) -> Self {
        let span = [write.at, write.values.len() as u16];
        match (write.table, write.values.as_slice()) {
            (RemoteTable::Coil, &[on]) if write.single => {
                Self::new(device, 5, [write.at, on * COIL_ON], &[])
            }
            (_, &[value]) if write.single => Self::new(device, 6, [write.at, value], &[]),
            (RemoteTable::Coil, coils) => {
                let pack =
                    |coils: &[u16]| coils.iter().rev().fold(0, |byte, &on| byte << 1 | on as u8);
                Self::new(device, 15, span, &coils.chunks(8).map(pack).collect::<Vec<u8>>())
            }
            (_, words) => {
                let data: Vec<u8> = words.iter().flat_map(|word| word.to_be_bytes()).collect();
                Self::new(device, 16, span, &data)
            }
        }
    }

    /// A read of the first address that this writes.
    pub fn as_read(&self) -> Self {
        let function = if matches!(self.function(), 5 | 15) { 1 } else { 3 };
        Self { pdu: vec![function, self.pdu[1], self.pdu[2], 0, 1], ..*self }
    }

    pub fn function(&self) -> u8 {
        self.pdu[0]
    }

    pub fn is_read(&self) -> bool {
        self.function() <= 4
    }

    fn word(&self, index: usize) -> u16 {
        u16::from_be_bytes([self.pdu[1 + 2 * index], self.pdu[2 + 2 * index]])
    }

    /// How many bytes a good reply has after its function and one more byte.
    pub fn data_length(&self) -> usize {
        match self.function() {
            1 | 2 => usize::from(self.word(1)).div_ceil(8),
            3 | 4 => 2 * usize::from(self.word(1)),
            _ => 3,
        }
    }

    /// What a reply says, unless it cannot be a reply to this.
    pub fn judge(&self, unit: u8, pdu: &[u8]) -> Result<Reply, Mismatch> {
        if unit != self.unit && !self.tolerance.unit {
            return Err(Mismatch::new("unit", self.unit, unit).tolerable("unit"));
        }
        let function = self.function();
        match *pdu {
            [own, code] if own == function | EXCEPTION => Ok(Err(Exception {
                function,
                address: self.word(0),
                code: tokio_modbus::ExceptionCode::new(code),
            })),
            [own, count, ref data @ ..] if own == function && self.is_read() => {
                self.values(count, data).map(Ok)
            }
            [own, ref echo @ ..] if own == function && !self.is_read() => {
                let is_right = echo == &self.pdu[1..5] || pdu == self.pdu;
                if is_right || self.tolerance.write_echo {
                    return Ok(Ok(Vec::new()));
                }
                Err(Mismatch::new("echo", hex(&self.pdu[1..5]), hex(echo)).tolerable("write-echo"))
            }
            [own, ..] if own & !EXCEPTION != function => {
                Err(Mismatch::new("function", function, own))
            }
            _ => Err(Mismatch::new("length", 2 + self.data_length(), pdu.len())),
        }
    }

    fn values(&self, count: u8, data: &[u8]) -> Result<Vec<u16>, Mismatch> {
        let wanted = self.data_length();
        let is_bits = self.function() <= 2;
        let fits = |length: usize| length == wanted || (is_bits && length > wanted);
        if let Some(length) = [count.into(), data.len()].into_iter().find(|length| !fits(*length)) {
            return Err(Mismatch::new("byte count", wanted, length));
        }
        let value = |index: usize| match is_bits {
            true => u16::from(data[index / 8] >> (index % 8) & 1),
            false => u16::from_be_bytes([data[2 * index], data[2 * index + 1]]),
        };
        Ok((0..self.word(1).into()).map(value).collect())
    }
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(" ")
}
