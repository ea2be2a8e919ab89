//! Why a request gets an exception, and what the log says of that.

use std::net::SocketAddr;

use tokio_modbus::ExceptionCode;
use tracing::{debug, warn};

use super::frame::Frame;
use super::request::{self, Malformed};
use crate::engine::{ErrorKind, Refusal};
use crate::runtime::Rejection;
use crate::runtime::access::Forbidden;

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
            Self::Unit if function == request::IDENTIFY => {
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
