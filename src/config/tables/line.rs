//! How devices are reached: the `[[bus]]` tables, and a device's own `address`.

use std::fmt;
use std::net::{Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use crate::config::field::{Field, TomlTable};
use crate::config::keys;
use crate::config::syntax::name;

const MAX_BUSES: usize = 64;
pub const LONGEST: Duration = Duration::from_secs(3600);

/// How a request is wrapped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    /// With a transaction id and a length.
    Tcp,
    /// With a checksum.
    Rtu,
}

/// The parity bit of a serial character.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Parity {
    /// There is none.
    None,
    Even,
    Odd,
}

/// The settings of a serial port. A character always has 8 data bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Serial {
    /// Bits a second.
    pub baud: u32,
    /// The parity bit.
    pub parity: Parity,
    /// 1 or 2.
    pub stop_bits: u8,
}

impl Serial {
    /// How long this many characters take.
    pub fn time_of(self, characters: usize) -> Duration {
        let bits = 9 + u32::from(self.parity != Parity::None) + u32::from(self.stop_bits);
        Duration::from_secs(u64::from(bits) * characters as u64) / self.baud
    }

    /// The silence that parts two frames.
    pub fn silence(self) -> Duration {
        if self.baud > 19_200 { Duration::from_micros(1750) } else { self.time_of(7) / 2 }
    }
}

impl fmt::Display for Serial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parity = match self.parity {
            Parity::None => 'N',
            Parity::Even => 'E',
            Parity::Odd => 'O',
        };
        write!(f, "{} 8{parity}{}", self.baud, self.stop_bits)
    }
}

/// One connection or serial port, with one request in flight.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Line {
    /// The name of its `[[bus]]`, unless it is one device's own.
    pub bus: Option<String>,
    /// A host and port, or the path of a serial port.
    pub address: String,
    /// Its settings, if it is a serial port.
    pub serial: Option<Serial>,
    /// How requests are wrapped.
    pub framing: Framing,
    /// Whether the adapter hears its own requests.
    pub echo: bool,
    /// The pause between a reply and the next request.
    pub gap: Duration,
    /// The pause between connecting and the first request.
    pub connect_delay: Duration,
}

impl Line {
    /// Two files mean the same line where this is equal, if it is a bus or has the same device.
    pub fn identity(&self) -> String {
        let Self { bus, address, serial, framing, echo, .. } = self;
        format!("{address} {:?} {serial:?} {framing:?} {echo}", bus.as_deref().map(name::key))
    }

    /// Whether a request goes straight onto the devices' wires, where it would collide with a reply.
    pub fn can_collide(&self) -> bool {
        self.serial.is_some() || self.framing == Framing::Rtu
    }

    /// How long the line must be quiet before a request.
    pub fn pause(&self) -> Duration {
        self.gap.max(self.serial.map_or(Duration::ZERO, Serial::silence))
    }

    /// How long this many bytes take, as far as that is known.
    pub fn time_of(&self, bytes: usize) -> Duration {
        self.serial.map_or(Duration::ZERO, |serial| serial.time_of(bytes))
    }
}

pub fn read_buses<'a>(root: &TomlTable<'a>) -> Vec<(Arc<Line>, TomlTable<'a>)> {
    let mut buses: Vec<(Arc<Line>, TomlTable<'_>)> = Vec::new();
    for table in root.tables("bus", MAX_BUSES, keys::BUS) {
        let line = bus(table);
        for (other, _) in &buses {
            if line.bus.as_deref().is_some_and(|own| is_named(other, own)) {
                table
                    .report()
                    .error(table.place(), "there is already a bus of this name: rename one");
            } else if line.serial.is_some() && other.address == line.address {
                let why = format!(
                    "{} is already the port of a bus: put the devices on one",
                    line.address
                );
                table.report().error(table.place(), why);
            }
        }
        buses.push((Arc::new(line), table));
    }
    buses
}

fn is_named(line: &Line, text: &str) -> bool {
    line.bus.as_deref().is_some_and(|own| name::key(own) == name::key(text))
}

fn bus(table: TomlTable<'_>) -> Line {
    table.either("port", "address");
    let name = table.require("name", "\"panel\"");
    let name = name.and_then(|it| it.read(|it| name::parse(it.text()?).map(str::to_owned)));
    let mut line = if table.get("port").is_some() {
        let parities = [("none", Parity::None), ("even", Parity::Even), ("odd", Parity::Odd)];
        let serial = Serial {
            baud: table.read("baud", |it| it.integer(300..=4_000_000)).unwrap_or(19_200),
            parity: table.read("parity", |it| it.choice(&parities)).unwrap_or(Parity::Even),
            stop_bits: table.read("stop_bits", |it| it.integer(1..=2)).unwrap_or(1),
        };
        common(table, table.read("port", port).unwrap_or_default(), Some(serial))
    } else {
        refuse(
            table,
            &["baud", "parity", "stop_bits"],
            "this is for a `port`: set a gateway's line in the gateway",
        );
        let address = table.get("address").and_then(|it| it.read(address));
        if table.get("address").is_none() {
            let why =
                "the bus needs a `port`, such as \"/dev/ttyUSB0\", or the `address` of a gateway";
            table.report().error(table.place(), why);
        }
        common(table, address.unwrap_or_default(), None)
    };
    line.bus = name;
    line.echo = table.read("echo", Field::boolean).unwrap_or(false);
    if line.echo && line.framing == Framing::Tcp {
        refuse(table, &["echo"], "this is for framing = \"rtu\"");
    }
    line
}

/// The line of a `[[device]]`: one of `buses`, or its own.
pub fn of_device(table: TomlTable<'_>, buses: &[(Arc<Line>, TomlTable<'_>)]) -> Arc<Line> {
    table.either("address", "bus");
    let Some(field) = table.get("bus") else {
        let address =
            table.require("address", "\"192.0.2.10:502\"").and_then(|it| it.read(address));
        return Arc::new(common(table, address.unwrap_or_default(), None));
    };
    refuse(
        table,
        &["framing", "gap", "connect_delay"],
        "a device on a bus takes this from the bus: move it there",
    );
    let find = |field: Field<'_>| {
        let text = field.text()?.trim();
        let found = buses.iter().find(|(line, _)| is_named(line, text));
        let missing = || format!("there is no [[bus]] with the name `{text}`");
        found.map(|(line, _)| Arc::clone(line)).ok_or_else(missing)
    };
    field.read(find).unwrap_or_else(|| Arc::new(common(table, String::new(), None)))
}

fn common(table: TomlTable<'_>, address: String, serial: Option<Serial>) -> Line {
    let pause = |key: &'static str| table.read(key, |it| it.duration(Duration::ZERO..=LONGEST));
    let framing =
        table.read("framing", |it| it.choice(&[("tcp", Framing::Tcp), ("rtu", Framing::Rtu)]));
    Line {
        bus: None,
        address,
        serial,
        framing: framing.unwrap_or(if serial.is_some() { Framing::Rtu } else { Framing::Tcp }),
        echo: false,
        gap: pause("gap").unwrap_or_default(),
        connect_delay: pause("connect_delay").unwrap_or_default(),
    }
}

/// Reports each of `keys` that the table has.
pub fn refuse(table: TomlTable<'_>, keys: &[&'static str], why: &str) {
    keys.iter().filter_map(|key| table.get(key)).for_each(|field| field.error(why));
}

fn port(field: Field<'_>) -> Result<String, String> {
    match field.text()?.trim() {
        path if path.starts_with('/') && !path.contains(char::is_control) => Ok(path.to_owned()),
        _ => Err("expected the whole path of a serial port, such as \"/dev/ttyUSB0\"".into()),
    }
}

/// `host:port`, with port 502 if it was left out.
fn address(field: Field<'_>) -> Result<String, String> {
    let text = field.text()?.trim();
    let wrong = || {
        format!(
            "`{text}` is not an address: write \"192.0.2.10\", \"192.0.2.10:502\" or a host name"
        )
    };
    if let Ok(bare) = text.trim_start_matches('[').trim_end_matches(']').parse::<Ipv6Addr>() {
        return Ok(SocketAddr::from((bare, 502)).to_string());
    }
    let (host, port) = text.rsplit_once(':').unwrap_or((text, "502"));
    let port: u16 = port.parse().ok().filter(|port| *port != 0).ok_or_else(wrong)?;
    let address = format!("{}:{port}", host.to_ascii_lowercase());
    // A resolver would take 192.168.010.1 as octal and 192.168.1 as 192.168.0.1: another machine.
    let is_name = host.contains(|c: char| c.is_ascii_alphabetic())
        && host.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '-' | '.' | '_'));
    if is_name || address.parse::<SocketAddr>().is_ok() { Ok(address) } else { Err(wrong()) }
}
