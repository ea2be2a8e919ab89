//! `drumd check`

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::time::Duration;

use super::failure::{Failure, to_stderr};
use super::locate::Locator;
use crate::config::syntax::duration;
use crate::config::{Config, Device, Framing, InitWrite, round};
use crate::engine::{
    Chart, DeviceId, DrumId, DrumState, Expression, OnComplete, Program, Settings, Signal,
    StepNumber,
};
use crate::report::chart::{self, StepRow};
use crate::report::table::Table;
use crate::report::wording;
use crate::runtime::access::Credentials;

const WATCHDOG: &str = "`safe` is what both Stop and the service stopping give.\n\
    drumd sends each device the safe pattern when it stops in good order. After SIGKILL, a power cut or a \
    pulled cable it cannot:\nonly the module's own watchdog can make the outputs safe then. Arm it, in the module or with `on_connect`.";

pub fn run(locator: &Locator, out: &mut impl Write) -> Result<(), Failure> {
    let config = locator.load()?;
    match Credentials::read(&config.service, None) {
        // Secrets are rightly kept from most users, who may still check the file.
        Err(error) if error.source.kind() == io::ErrorKind::PermissionDenied => {
            to_stderr(format_args!("warning: {error}\n"))
        }
        Err(error) => return Err(Failure::BadFile(error.to_string())),
        Ok(credentials) => {
            credentials.warnings().iter().for_each(|it| to_stderr(format_args!("warning: {it}\n")))
        }
    }
    let program = &config.program;
    for (id, chart) in program.drums() {
        drum(id, chart, Settings::new(chart, &program.initial), out)?;
    }
    if let Some(memory) = &program.memory {
        writeln!(
            out,
            "Memory: unit {}, {}\n",
            memory.unit,
            wording::count(program.rungs.len(), "rung")
        )?;
    }
    if !program.rungs.is_empty() {
        let mut rungs = Table::default();
        for (number, rung) in (1..).zip(&program.rungs) {
            rungs.row([&format!("  {number}"), &rung.name, "<-", &rung.when.text]);
        }
        writeln!(out, "Rungs:\n{rungs}")?;
    }
    buses(&config, out)?;
    for (index, spec) in config.devices.iter().enumerate() {
        device(spec, DeviceId::new(index), program, out)?;
    }
    if !config.devices.is_empty() {
        writeln!(out, "{WATCHDOG}\n")?;
    }
    roles(&config, out)?;
    Ok(writeln!(out, "The file is good. It would listen on {}.", config.service.listen)?)
}

fn drum(id: DrumId, chart: &Chart, settings: Settings<'_>, out: &mut impl Write) -> io::Result<()> {
    let preset = settings.preset();
    let retentive = if chart.retentive { "retentive" } else { "not retentive" };
    writeln!(
        out,
        "Drum {}: unit {}, kind {}, preset {preset}, {retentive}",
        chart.name,
        chart.unit,
        chart.kind.name()
    )?;
    let row = |step: StepNumber| StepRow::of(settings, step);
    let rows: Vec<StepRow> = StepNumber::all(chart.steps.len()).map(row).collect();
    write!(out, "{}", chart::table(chart, &rows, None))?;
    let mut logic = Table::default();
    for (label, text) in chart::values(chart).into_iter().chain(chart::logic(chart)) {
        logic.row([format!("  {label}"), text]);
    }
    write!(out, "{logic}")?;

    let complete =
        [Signal::State(id, DrumState::Complete)].into_iter().chain(chart.counter.map(Signal::Bit));
    let resets = |when: Expression| {
        chart.controls.reset.as_ref().is_some_and(|reset| when.implies(&reset.expression))
    };
    let resets_itself = complete.map(Expression::Signal).any(resets);
    let is_complete = Expression::Signal(Signal::State(id, DrumState::Complete));
    let stops_itself =
        chart.controls.stop.as_ref().is_some_and(|stop| is_complete.implies(&stop.expression));
    let (first, then) = match chart.on_complete {
        OnComplete::Preset if stops_itself => (preset, "parks at the preset step until Run"),
        OnComplete::First if stops_itself => (StepNumber::FIRST, "parks at step 1 until Run"),
        OnComplete::Hold if resets_itself => (preset, "resets itself"),
        OnComplete::Hold => (preset, "holds until Reset"),
        OnComplete::Preset => (preset, "repeats from the preset step"),
        OnComplete::First => (StepNumber::FIRST, "repeats from step 1"),
    };
    let Some(cycle) = chart::cycle(chart, settings, first) else {
        return writeln!(out, "  Its cycle time depends on where it goes. At the end it {then}.\n");
    };
    let time = duration::show(cycle.time);
    let mut waits = match cycle.events {
        0 => String::new(),
        events => format!(", plus waiting for {}", wording::count(events, "event")),
    };
    if cycle.open_ramps > 0 {
        waits += &format!(", plus {} from a reading", wording::count(cycle.open_ramps, "ramp"));
    }
    if !chart.gotos.is_empty()
        || chart.steps.iter().any(|it| it.has_exits() || it.options().skip_when.is_some())
    {
        waits += ", with nothing skipped and no goto taken";
    }
    writeln!(out, "  Cycle time: {time} from step {first}{waits}. Then it {then}.\n")
}

fn roles(config: &Config, out: &mut impl Write) -> io::Result<()> {
    let mut table = Table::default();
    for role in &config.service.policy.roles {
        let rights: Vec<&str> = role.may.iter().map(|right| right.name()).collect();
        let drums = role.drums.iter().flatten().map(|id| config.program.chart(*id).name.as_str());
        let addresses = role.addresses.iter().flatten().map(ToString::to_string);
        let token = role.token_file.as_ref().map(|_| "its token".into());
        let certificate = config.service.secure_listen.map(|_| "a certificate".into());
        let ways: Vec<String> = addresses.chain(token).chain(certificate).collect();
        table.row([
            format!("  {}", role.name.as_deref().unwrap_or_default()),
            format!(
                "may {}",
                if rights.is_empty() { "only read".into() } else { rights.join(", ") }
            ),
            format!(
                "on {}",
                role.drums
                    .as_ref()
                    .map_or("all".into(), |_| drums.collect::<Vec<&str>>().join(", "))
            ),
            format!("by {}", if ways.is_empty() { "nothing".into() } else { ways.join(", ") }),
        ]);
    }
    if config.service.policy.roles.is_empty() { Ok(()) } else { writeln!(out, "Roles:\n{table}") }
}

fn buses(config: &Config, out: &mut impl Write) -> io::Result<()> {
    let mut seen = BTreeSet::new();
    for line in config.devices.iter().map(|device| &device.line) {
        let Some(name) = line.bus.as_ref().filter(|name| seen.insert(*name)) else { continue };
        let framing = if line.framing == Framing::Rtu { "RTU" } else { "TCP" };
        write!(out, "Bus {name}: {}, {framing} framing", line.address)?;
        if let Some(serial) = line.serial {
            let round = duration::show(round(line, config.devices.iter().map(|it| &**it)));
            write!(out, ", {serial}. A round takes {round}, plus the devices' own time to answer")?;
        }
        writeln!(out, "\n")?;
    }
    Ok(())
}

fn safe_bit(safe: bool, after_stop: Option<bool>) -> String {
    let at_exit = wording::on_off(safe);
    match after_stop {
        Some(on) if on == safe => format!("safe: {at_exit}"),
        Some(on) => format!("Stop: {}. Service stopped: {at_exit}", wording::on_off(on)),
        None => format!("Stop: may be on. Service stopped: {at_exit}"),
    }
}

fn device(
    device: &Device,
    id: DeviceId,
    program: &Program,
    out: &mut impl Write,
) -> io::Result<()> {
    let poll = duration::show(device.poll);
    let timeout = duration::show(device.timeout);
    let place =
        device.line.bus.as_ref().map_or(device.line.address.clone(), |bus| format!("bus {bus}"));
    let is_given =
        device.reply_time.is_some() || (device.line.bus.is_some() && device.line.can_collide());
    let wait = if is_given {
        format!(", with up to {} to answer", duration::show(device.longest_wait))
    } else {
        String::new()
    };
    writeln!(
        out,
        "Device {}: {place}, unit {}, polled every {poll}, offline after {timeout}{wait}",
        device.name, device.unit
    )?;
    let mut wiring = Table::default();
    for init_write in &device.on_connect {
        let (at, value) = match *init_write {
            InitWrite::Register(at, value) => (format!("holding {at}"), value.to_string()),
            InitWrite::Coil(at, on) => (format!("coil {at}"), wording::on_off(on).into()),
        };
        wiring.row(["  on connect", &at, "<-", &value]);
    }
    for block in &device.reads {
        for (index, name) in block.names.iter().enumerate().filter(|(_, name)| !name.is_empty()) {
            wiring.row(["  read", &block.table.place(block.at, index, block.coding), "->", name]);
        }
    }
    let mut bits = device.safe.iter().zip(&device.after_stop);
    for block in &device.writes {
        let how = if block.single { "  write singly" } else { "  write" };
        let when = match (block.only_changes, block.ramp_every) {
            (false, _) => "on each poll".to_owned(),
            (true, Duration::ZERO) => "on a change".to_owned(),
            (true, every) => format!("on a change, and a ramp every {}", duration::show(every)),
        };
        for (index, name) in block.names.iter().enumerate() {
            let safe = match block.coding.zip(block.setpoints.get(index)) {
                Some((coding, it)) => {
                    format!("safe: {}, raw {}", it.default, coding.raw(it.default))
                }
                None => bits
                    .next()
                    .map(|(&safe, &after_stop)| safe_bit(safe, after_stop))
                    .unwrap_or_default(),
            };
            let name = if name.is_empty() { "0" } else { name };
            let place = match block.words {
                Some([off, on]) => format!(
                    "holding {}, on {on:#06X}, off {off:#06X}",
                    usize::from(block.at) + index
                ),
                None => block.table.place(block.at, index, block.coding),
            };
            wiring.row([how, &place, "<-", name, &safe, &when]);
        }
    }
    let users: Vec<&str> = program
        .charts
        .iter()
        .filter(|chart| chart.devices.contains(&id))
        .map(|chart| chart.name.as_str())
        .collect();
    writeln!(
        out,
        "{wiring}  Drums that fault if it goes offline: {}\n",
        if users.is_empty() { "none".into() } else { users.join(", ") }
    )
}
