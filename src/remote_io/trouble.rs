//! All that can go wrong with a request, in words for whoever is commissioning.

use std::fmt::{self, Display};
use std::mem::discriminant;
use std::time::Duration;

use tokio_modbus::ExceptionCode;

use crate::config::syntax::duration;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Trouble {
    #[error("{0}")]
    Unreachable(String),
    #[error("it closed the connection")]
    Closed,
    #[error("no reply within {}{hint}", duration::show(*.waited))]
    Silent { waited: Duration, hint: &'static str },
    #[error("the adapter did not echo the request: check `echo`")]
    NoEcho,
    #[error("a reply was cut short or garbled")]
    Garbled,
    #[error(transparent)]
    Mismatched(Mismatch),
    #[error(transparent)]
    Refused(Exception),
}

impl Trouble {
    /// Whether the device has said no, so that asking again at once is of no use.
    pub fn is_final(&self) -> bool {
        use ExceptionCode::{
            Acknowledge, GatewayPathUnavailable, GatewayTargetDevice, ServerDeviceBusy,
        };
        let Self::Refused(exception) = self else { return false };
        !matches!(
            exception.code,
            Acknowledge | ServerDeviceBusy | GatewayPathUnavailable | GatewayTargetDevice
        )
    }

    /// Whether the device has said that there is nothing there to write.
    pub fn is_for_no_address(&self) -> bool {
        use ExceptionCode::{IllegalDataAddress, IllegalFunction};
        matches!(self, Self::Refused(Exception { code: IllegalFunction | IllegalDataAddress, .. }))
    }

    /// Whether it would be no news after `other`.
    pub fn is_like(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Mismatched(own), Self::Mismatched(other)) => own.field == other.field,
            (Self::Refused(_) | Self::Unreachable(_), _) => self == other,
            _ => discriminant(self) == discriminant(other),
        }
    }
}

/// Why a reply is not taken.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub struct Mismatch {
    field: &'static str,
    expected: String,
    found: String,
    /// The entry of `tolerate` that would accept it.
    key: Option<&'static str>,
}

impl Mismatch {
    pub fn new(field: &'static str, expected: impl Display, found: impl Display) -> Self {
        Self { field, expected: expected.to_string(), found: found.to_string(), key: None }
    }

    pub fn tolerable(self, key: &'static str) -> Self {
        Self { key: Some(key), ..self }
    }
}

impl Display for Mismatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { field, expected, found, key } = self;
        write!(
            f,
            "a reply had the wrong {field}: {found} came back, and the request called for {expected}"
        )?;
        key.map_or(Ok(()), |key| write!(f, ". tolerate = [\"{key}\"] would accept it"))
    }
}

/// An exception reply.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("it answered function {function} at address {address} with exception {:02X}: {}", u8::from(*.code), meaning(*.code))]
pub struct Exception {
    pub function: u8,
    pub address: u16,
    pub code: ExceptionCode,
}

fn meaning(code: ExceptionCode) -> String {
    let hint = match code {
        ExceptionCode::IllegalFunction => " (check `table` and `single`)",
        ExceptionCode::IllegalDataAddress => {
            " (check `at`, which counts from 0, and the block's length)"
        }
        ExceptionCode::ServerDeviceFailure => " (its own watchdog may have tripped)",
        ExceptionCode::GatewayPathUnavailable | ExceptionCode::GatewayTargetDevice => {
            " (check `unit`)"
        }
        ExceptionCode::Custom(_) => return "a code of the vendor's own".into(),
        _ => "",
    };
    format!("{}{hint}", code.to_string().to_lowercase())
}
