//! Whether a device is online, and all that can go wrong with it, in words for whoever is commissioning.

use std::fmt::{self, Display};
use std::mem::discriminant;
use std::time::Duration;

use tokio_modbus::ExceptionCode;

use crate::config::syntax::duration;

/// What the user is told of [`DeviceEvent::Echoing`].
pub const ECHOING: &str = "the adapter hears its own requests: set echo = true on the bus";

/// What the engine or the log should hear of a device.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum DeviceEvent {
    /// What a poll found at each address of each `read` block.
    Read(Vec<Vec<u16>>),
    /// A whole exchange was good.
    Good,
    /// One try has failed.
    Failed,
    /// It has failed in a new way, and it is no mere glitch.
    Failing(DeviceError),
    Online,
    /// It is well again, without having gone offline.
    Recovered,
    Offline,
    /// It refused a write of `on_connect` that it had once accepted.
    InitWriteSkipped(DeviceError),
    /// Its adapter echoes, and the file does not say so.
    Echoing,
    /// Its port has not taken a setting, which this names.
    SettingIgnored(String),
    /// This reading is invalid, and its last good value stands in for it.
    RidingOut(String),
    /// It has accepted its safe pattern, and is done with.
    Safe,
    /// Time is up for that.
    Unsafe(Option<DeviceError>),
}

#[derive(Clone, Debug, Default)]
pub struct Health {
    /// When the device goes offline, while it is online.
    expires: Option<Duration>,
    /// The latest error, and the latest that was logged, since the last good exchange.
    error: Option<DeviceError>,
    told: Option<DeviceError>,
    /// Only the first error of an exchange is logged. Otherwise two would take turns in the log.
    is_hushed: bool,
    pub news: Vec<DeviceEvent>,
}

impl Health {
    pub fn expires(&self) -> Option<Duration> {
        self.expires
    }

    pub fn is_online(&self) -> bool {
        self.expires.is_some()
    }

    pub fn error(&self) -> Option<&DeviceError> {
        self.error.as_ref()
    }

    pub fn begin_exchange(&mut self) {
        self.is_hushed = false;
    }

    pub fn succeeded(&mut self, expires: Duration) {
        self.news.push(DeviceEvent::Good);
        self.error = None;
        match (self.expires.replace(expires), self.told.take()) {
            (None, _) => self.news.push(DeviceEvent::Online),
            (Some(_), Some(_)) => self.news.push(DeviceEvent::Recovered),
            (Some(_), None) => {}
        }
    }

    pub fn failed(&mut self, error: DeviceError) {
        self.news.push(DeviceEvent::Failed);
        self.notice(error);
    }

    /// Takes note of an error, whether or not the try is over.
    pub fn notice(&mut self, error: DeviceError) {
        let is_glitch = self.is_online() && !error.is_final();
        self.error = Some(error);
        if !is_glitch {
            self.tell();
        }
    }

    fn tell(&mut self) {
        let Some(error) = self.error.clone() else { return };
        let is_old = self.told.as_ref().is_some_and(|told| error.is_like(told));
        if !std::mem::replace(&mut self.is_hushed, true) && !is_old {
            self.told = Some(error.clone());
            self.news.push(DeviceEvent::Failing(error));
        }
    }

    /// Takes the device offline if its timeout has passed, and says whether it has.
    pub fn watch(&mut self, now: Duration) -> bool {
        let has_expired = self.expires.take_if(|expires| *expires <= now).is_some();
        if has_expired {
            self.tell();
            self.news.push(DeviceEvent::Offline);
        }
        has_expired
    }
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DeviceError {
    #[error("{0}")]
    Unreachable(String),
    #[error("it closed the connection")]
    Closed,
    #[error("no reply within {}{hint}", duration::show(*.waited))]
    Silent { waited: Duration, hint: &'static str },
    #[error("the adapter did not echo the request: check `echo`")]
    NoEcho,
    #[error("a reply was cut short or garbled{hint}")]
    Garbled { hint: &'static str },
    #[error(transparent)]
    Mismatched(Mismatch),
    #[error(transparent)]
    Refused(Exception),
}

impl DeviceError {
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

    /// Whether the request did not reach the device, or its reply was lost. A gateway says so with 0B.
    pub fn is_silence(&self) -> bool {
        matches!(
            self,
            Self::Silent { .. }
                | Self::Refused(Exception { code: ExceptionCode::GatewayTargetDevice, .. })
        )
    }

    /// Whether the device has said that there is nothing there to write.
    pub fn is_for_no_address(&self) -> bool {
        use ExceptionCode::{IllegalDataAddress, IllegalFunction};
        matches!(self, Self::Refused(Exception { code: IllegalFunction | IllegalDataAddress, .. }))
    }

    /// Whether it is too like `other` to be worth logging after it.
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
