//! The `[[device]]` tables.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use super::line::{self, Framing, LONGEST, Line};
use super::wiring;
pub use super::wiring::{ModbusTable, ReadBlock, WriteBlock};
use crate::config::field::{Field, TomlTable};
use crate::config::keys;
use crate::config::scope::Scope;
use crate::config::syntax::duration::{self, SHORTEST};
use crate::config::syntax::name;
use crate::config::usage::Driver;
use crate::engine::{Signal, Wiring};

const MAX_DEVICES: usize = 64;
/// A device with no `reply_time` is waited for no longer than this on a bus, since no output can be
/// sent meanwhile. Modbus over Serial Line V1.02, section 2.4.1, suggests it.
const LONGEST_WAIT: Duration = Duration::from_secs(1);

/// A device that has been quick is first asked again after this long, however long its `timeout`.
pub const FIRST_WAIT: Duration = Duration::from_millis(250);

/// The mistakes that a device may make in its replies.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tolerance {
    /// Any transaction id.
    pub transaction: bool,
    /// Any unit.
    pub unit: bool,
    /// Any data in the reply to a write.
    pub write_echo: bool,
}

/// One write of `on_connect`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InitWrite {
    /// A holding register and its value.
    Register(u16, u16),
    /// A coil and its value.
    Coil(u16, bool),
}

/// How to reach a remote I/O module, and what to exchange with it.
#[derive(Clone, Debug, PartialEq)]
pub struct Device {
    pub name: String,
    /// How it is reached.
    pub line: Arc<Line>,
    /// Its Modbus unit.
    pub unit: u8,
    /// The time from one poll to the next.
    pub poll: Duration,
    /// It is offline after this long without a whole good exchange.
    pub timeout: Duration,
    /// The longest that it takes to answer, if the file says.
    pub reply_time: Option<Duration>,
    /// How long a reply is waited for on a bus, while nothing shows how long it takes.
    pub longest_wait: Duration,
    /// What is overlooked in its replies.
    pub tolerance: Tolerance,
    /// What it is sent first on each connection.
    pub on_connect: Vec<InitWrite>,
    /// What is read from it.
    pub reads: Vec<ReadBlock>,
    /// What is written to it.
    pub writes: Vec<WriteBlock>,
    /// For each bit of `writes`, its value when the service stops.
    pub safe: Vec<bool>,
    /// For each bit of `writes`, its value after Stop, unless that depends on more.
    pub after_stop: Vec<Option<bool>>,
}

impl Device {
    /// Two files mean the same module where this is equal.
    pub fn identity(&self) -> String {
        format!("{} at {} unit {}", name::key(&self.name), self.line.identity(), self.unit)
    }

    /// The number of requests in a poll that writes everything.
    fn requests(&self) -> u32 {
        let writes =
            self.writes.iter().map(|block| if block.single { block.span().len() } else { 1 });
        (self.reads.len() + writes.sum::<usize>()) as u32
    }

    /// How long one poll keeps a serial line, if the device answers at once.
    fn time_on_line(&self) -> Duration {
        let bytes = |table: ModbusTable, count: usize| (count * table.width()).div_ceil(8);
        // A request and its reply in RTU frames, without their data.
        let read = 13;
        let write = 17;
        let single = 16;
        let reads = self.reads.iter().map(|it| read + bytes(it.table, it.span().len()));
        let writes = self.writes.iter().map(|block| match block.span().len() {
            count if block.single => count * single,
            count => write + bytes(block.table, count),
        });
        let silence = self.line.serial.map_or(Duration::ZERO, |serial| serial.silence());
        self.line.time_of(reads.chain(writes).sum())
            + (silence + self.line.pause()) * self.requests()
    }

    fn wiring(&self, scope: &Scope) -> Wiring {
        let read = |block: &ReadBlock| {
            let bits = block.to.iter().map(|bit| bit.map(Signal::Bit));
            let signals = bits.chain(block.readings.iter().map(|it| it.map(Signal::Value)));
            let names =
                signals.map(|it| it.map(|it| scope.spelling.signal(it)).unwrap_or_default());
            let names: Vec<String> = names.collect();
            format!("{} {} {} {:?};", block.table.name(), block.at, names.join(","), block.coding)
        };
        let setpoints = self.writes.iter().flat_map(|block| &block.setpoints);
        Wiring {
            name: self.name.clone(),
            identity: self.identity(),
            reads: self.reads.iter().map(read).collect(),
            timeout: self.timeout,
            informs: HashSet::new(),
            delivers: HashSet::new(),
            senses: self.reads.iter().flat_map(|it| it.to.iter().flatten()).copied().collect(),
            shows: self.writes.iter().flat_map(|block| &block.from).copied().collect(),
            readings: self
                .reads
                .iter()
                .flat_map(|it| it.readings.iter().flatten())
                .copied()
                .collect(),
            setpoints: setpoints.map(|setpoint| setpoint.source).collect(),
        }
    }
}

pub fn read_all(
    root: &TomlTable<'_>,
    scope: &Scope,
    drivers: &mut Vec<Driver>,
) -> (Vec<Device>, Vec<Wiring>) {
    let buses = line::read_buses(root);
    let tables = root.tables("device", MAX_DEVICES, keys::DEVICE);
    let mut devices: Vec<Device> = Vec::new();
    for &table in &tables {
        let unique = |field: Field<'_>| match name::parse(field.text()?)? {
            name if devices.iter().any(|other| name::key(&other.name) == name::key(name)) => {
                Err(format!("there is already a device `{name}`: rename one"))
            }
            name => Ok(name.to_owned()),
        };
        let name = table.require("name", "\"rack\"").and_then(|field| field.read(unique));
        let line = line::of_device(table, &buses);
        let shares = |other: &&Device| other.line.address == line.address;
        if let (Some(field), Some(other)) = (table.get("address"), devices.iter().find(shares)) {
            let why = format!(
                "address: device {} is there too. Many gateways serve only one connection: put both on a [[bus]]",
                other.name
            );
            field.report.warn(field.place, why);
        }
        devices.push(device(table, name.unwrap_or_default(), line, scope, drivers));
    }
    for (index, &table) in tables.iter().enumerate() {
        let own = &devices[index];
        let on_line: Vec<&Device> =
            devices.iter().filter(|it| Arc::ptr_eq(&it.line, &own.line)).collect();
        warn_of_a_slow_bus(own, round(&own.line, devices.iter()), table);
        devices[index].longest_wait = longest_wait(own, &on_line, table);
    }
    for (line, table) in buses {
        if !devices.iter().any(|device| Arc::ptr_eq(&device.line, &line)) {
            table.report().warn(table.place(), "no device is on this bus");
        }
    }
    let wirings = devices.iter().map(|device| device.wiring(scope)).collect();
    (devices, wirings)
}

/// How long it takes to poll each of `devices` that is on a serial line once.
pub fn round<'a>(line: &Arc<Line>, devices: impl Iterator<Item = &'a Device>) -> Duration {
    let on_line = devices.filter(|it| Arc::ptr_eq(&it.line, line) && line.serial.is_some());
    let round: Duration = on_line.map(Device::time_on_line).sum();
    Duration::from_millis(round.as_micros().div_ceil(1000) as u64)
}

/// How long a reply of `device` can be waited for, without taking any of those `on_line` offline.
/// It warns if that is less than the file seems to need.
fn longest_wait(device: &Device, on_line: &[&Device], table: TomlTable<'_>) -> Duration {
    // Each device counts twice, as its changed outputs go before the others' polls.
    let slowest =
        |it: &&Device| 2 * (it.time_on_line() + it.reply_time.unwrap_or_default() * it.requests());
    let round: Duration = on_line.iter().map(slowest).sum();
    let tightest =
        on_line.iter().min_by_key(|it| it.timeout.saturating_sub(it.poll)).unwrap_or(&device);
    // Half of the time to spare is kept for the neighbour's own retries.
    let spare = tightest.timeout.saturating_sub(tightest.poll + round) / 2;
    let spare = Duration::from_millis(spare.as_millis() as u64);
    let usual = (tightest.timeout / 10).min(FIRST_WAIT);
    let affordable =
        if on_line.len() > 1 { spare.clamp(usual, LONGEST_WAIT) } else { device.timeout };
    let wait = device.reply_time.unwrap_or(affordable);

    let name = &tightest.name;
    let timeout = duration::show(tightest.timeout);
    let needed = duration::show(Duration::from_millis(
        (tightest.poll + round + 2 * wait).as_millis() as u64 + 1,
    ));
    let is_shared_wire = on_line.len() > 1 && device.line.can_collide();
    let warn = |key: &'static str, why: String| {
        table.report().warn(
            table.get(key).map_or(table.place(), |field| field.place),
            format!("{key}: {why}"),
        );
    };
    let wait_text = duration::show(wait);
    if wait > spare
        && (device.reply_time.is_some() || (is_shared_wire && std::ptr::eq(device, *tightest)))
    {
        let key = if device.reply_time.is_some() { "reply_time" } else { "timeout" };
        warn(
            key,
            format!(
                "waiting {wait_text} for a reply can take device {name} offline, as its timeout is {timeout}: give it at least {needed}"
            ),
        );
    } else if is_shared_wire
        && device.reply_time.is_none()
        && wait < LONGEST_WAIT
        && device.timeout >= 2 * tightest.timeout
    {
        warn(
            "timeout",
            format!(
                "it still has only {wait_text} to answer, as device {name} has a timeout of {timeout}: give it a `reply_time`"
            ),
        );
    }
    wait
}

fn warn_of_a_slow_bus(device: &Device, round: Duration, table: TomlTable<'_>) {
    let (key, time, advice) = match round {
        // One retry costs the rest of a round.
        _ if 2 * round > device.timeout => ("timeout", device.timeout, "at least two rounds"),
        _ if round > device.poll => ("poll", device.poll, "at least one round"),
        _ => return,
    };
    let time = duration::show(time);
    let round = duration::show(round);
    let why = format!(
        "{key}: {time} cannot be met, as a round of the bus takes {round} or more: allow {advice}, or raise `baud`"
    );
    table.report().warn(table.get(key).map_or(table.place(), |field| field.place), why);
}

fn device(
    table: TomlTable<'_>,
    name: String,
    line: Arc<Line>,
    scope: &Scope,
    drivers: &mut Vec<Driver>,
) -> Device {
    let (reads, writes) = wiring::read(table, &name, scope, drivers);
    let time = |key: &'static str, millis: u64| {
        table
            .read(key, |it| it.duration(SHORTEST..=LONGEST))
            .unwrap_or(Duration::from_millis(millis))
    };
    let (poll, timeout) = if line.bus.is_some() { (100, 1000) } else { (20, 500) };
    let poll = time("poll", poll);
    let timeout = time("timeout", timeout);
    if let Some(field) = table.get("timeout").or(table.get("poll")).filter(|_| timeout <= poll) {
        let timeout = duration::show(timeout);
        let poll = duration::show(poll);
        field.error(format_args!(
            "a timeout of {timeout} would pass between polls {poll} apart: make the timeout longer"
        ));
    }
    let unit = |field: Field<'_>| match field.integer(0..=u8::MAX)? {
        0 if line.framing == Framing::Rtu => {
            Err("in RTU, 0 is a broadcast that every device obeys and none answers".into())
        }
        unit => Ok(unit),
    };
    let init_writes = table.tables("on_connect", 100, keys::INIT_WRITE);
    Device {
        name,
        unit: table.read("unit", unit).unwrap_or(1),
        line,
        poll,
        timeout,
        reply_time: table.read("reply_time", |it| it.duration(SHORTEST..=Duration::from_mins(1))),
        longest_wait: timeout,
        tolerance: tolerance(table),
        on_connect: init_writes.into_iter().filter_map(init_write).collect(),
        reads,
        writes,
        safe: Vec::new(),
        after_stop: Vec::new(),
    }
}

fn tolerance(table: TomlTable<'_>) -> Tolerance {
    let words = ["transaction-id", "unit", "write-echo"].map(|word| (word, word));
    let fields = table.texts("tolerate", 100).into_iter();
    let chosen: Vec<&str> =
        fields.filter_map(|(field, _)| field.read(|it| it.choice(&words))).collect();
    let [transaction, unit, write_echo] = words.map(|(word, _)| chosen.contains(&word));
    Tolerance { transaction, unit, write_echo }
}

fn init_write(table: TomlTable<'_>) -> Option<InitWrite> {
    table.either("register", "coil");
    let word = |field: Field<'_>| field.integer(0..=u16::MAX);
    let value = table.require("value", "1000");
    match table.get("coil") {
        Some(coil) => Some(InitWrite::Coil(coil.read(word)?, value?.read(Field::boolean)?)),
        None => Some(InitWrite::Register(
            table.require("register", "0x1120")?.read(word)?,
            value?.read(word)?,
        )),
    }
}
