//! Remote I/O, against a module that misbehaves on request.

use std::net::Shutdown;
use std::time::Duration;

use rustix::process::Signal;

use crate::SPINNING;
use crate::support::client::{Client, at, hex};
use crate::support::eventually;
use crate::support::module::{Manner, Module};
use crate::support::service::{Service, Site};

const TANK: &str = "
[[drum]]
name = 'tank'
unit = 1
on_complete = 'first'
inputs = ['auto', 'full', 'wet', 'nudge']
outputs = ['inlet', 'outlet', 'vent']
start_when = 'auto'
jog_when = 'nudge'
safe = ['vent']
steps = [{ event = 'full', on = ['inlet'] }, { event = '!wet', on = ['outlet'] }, { time = '1h' }]
";
const AUTO: u16 = 1;
const FULL: u16 = 2;
const WET: u16 = 4;
const NUDGE: u16 = 8;
const READ: &str = "read = [{ table = 'discrete', at = 0, to = ['tank.auto', 'tank.full', 'tank.wet', 'tank.nudge'] }]\n";
const WRITE: &str =
    "write = [{ table = 'coil', at = 0, from = ['tank.inlet', 'tank.outlet', 'tank.vent'] }]\n";

fn wired(module: &Module, keys: &str) -> String {
    format!("{TANK}{}{keys}\n{READ}{WRITE}", module.table("rack"))
}

#[track_caller]
fn await_coils(module: &Module, coils: u16) {
    eventually(&format!("the module's coils are {coils:#b}"), || module.state().coils == coils);
}

/// Waits for a few more requests, so that whatever was going to happen has.
fn await_polls(module: &Module) {
    let heard = module.state().heard.len();
    eventually("it has been polled", || module.state().heard.len() >= heard + 6);
}

/// The step, the status bits and the fault code.
fn state(client: &mut Client) -> Vec<u16> {
    client.words(at::STEP, 3)
}

#[test]
fn bad_module_faults_only_its_drums() {
    let manners = [
        (Manner::Silent, "no reply within 1s"),
        (Manner::Late(Duration::from_millis(1200)), "no reply within 1s"),
        (Manner::Short, "a reply had the wrong byte count"),
        (Manner::WrongId, "wrong transaction id"),
        (Manner::Refuses(0), "exception 04: server device failure"),
        (Manner::ClosesInMidFrame, "it closed the connection"),
    ];
    let misbehave = |(manner, logged): (Manner, &str)| {
        let module = Module::start();
        let other = Module::start();
        module.state().discrete = AUTO | FULL | WET;
        let others = format!(
            "{SPINNING}{}timeout = '9s'\nwrite = [{{ table = 'coil', at = 0, from = ['spin.running'] }}]",
            other.table("other")
        );
        let service = Service::start(&(wired(&module, "timeout = '1s'") + &others));
        let mut client = service.client();
        await_coils(&module, 0b010);

        // From here on no good reply is given, so the sensor's change must not be seen.
        {
            let mut state = module.state();
            state.manner = manner;
            state.discrete = AUTO;
        }
        client.await_word(5, 3);
        client.set_coil(52, true);
        assert_eq!(state(&mut client), vec![2, 0x110, 3], "{manner:?}");
        assert_eq!(client.word(101), AUTO | FULL | WET, "{manner:?}");
        service.await_log(logged);
        await_polls(&other);
        assert_eq!(other.state().coils, 1);
        assert_eq!(service.metric("fault{drum=\"spin\"}"), 0.0);

        module.state().manner = Manner::Good;
        eventually("it is online", || service.metric("device_online{device=\"rack\"}") == 1.0);
        client.set_coil(52, true);
        await_polls(&module);
        assert_eq!(state(&mut client), vec![2, 0x100, 0], "{manner:?}");
        assert_eq!(module.state().coils, 0b100, "{manner:?}");
        client.set_coil(at::RUN_BUTTON, true);
        client.await_word(at::STEP, 3);
        assert!(
            service.log().matches("device=\"rack\"").count() < 8,
            "only changes of state are logged"
        );
    };
    std::thread::scope(|scope| {
        manners.into_iter().for_each(|case| drop(scope.spawn(move || misbehave(case))))
    });
}

#[test]
fn absent_module_holds_its_drum() {
    let module = Module::absent();
    module.state().discrete = AUTO | WET | NUDGE;
    let service =
        Service::start(&wired(&module, "").replace("unit = 1", "autostart = true\npreset = 2"));
    let mut client = service.client();
    service.await_log("cannot connect");
    eventually("its timeout has long passed", || service.metric("device_failures_total") >= 8.0);
    assert_eq!(state(&mut client), [2, 0x20, 0], "held, and not moved by !wet");
    client.set_coil(51, true);
    module.switch_on();
    await_coils(&module, 0b100);
    await_polls(&module);
    assert_eq!(state(&mut client), [2, 0x100, 0]);
}

#[test]
fn rebooted_module_is_initialised() {
    let module = Module::start();
    let greeting = "timeout = '9s'\nconnect_delay = '50ms'\non_connect = [{ register = 9, value = 1000 }, { coil = 8, value = true }]";
    let service = Service::start(&wired(&module, greeting));
    await_coils(&module, 0x101);
    let rebooted = std::time::Instant::now();
    {
        let mut state = module.state();
        state
            .connections
            .drain(..)
            .for_each(|connection| connection.shutdown(Shutdown::Both).unwrap());
        state.coils = 0;
    }
    await_coils(&module, 0x101);
    let heard = module.state().heard.clone();
    let again = &heard[heard.iter().rposition(|it| it.pdu[0] == 6).unwrap()..];
    let expected = ["06 0009 03E8", "05 0008 FF00", "02 0000 0004", "0F 0000 0003 01 01"].map(hex);
    assert_eq!(again.iter().take(4).map(|it| it.pdu.clone()).collect::<Vec<_>>(), expected);
    assert!(again[0].at - rebooted >= Duration::from_millis(50));
    assert_eq!(state(&mut service.client()), [1, 0, 0]);
}

#[test]
fn changes_are_written_at_once() {
    let module = Module::start();
    let blocks = "write = [
        { table = 'coil', at = 0, from = ['tank.outlet', '', 'tank.inlet'], single = true },
        { table = 'holding', at = 0, from = ['tank.outlet'], single = true },
        { table = 'holding', at = 1, from = ['tank.inlet', 'tank.outlet'] },
        { table = 'coil', at = 8, from = ['tank.vent'] }]";
    // No second poll comes while this test runs.
    let service = Service::start(&format!(
        "{TANK}{}poll = '50min'\ntimeout = '1h'\n{blocks}",
        module.table("rack")
    ));
    service.await_log("device is online");
    module.state().heard.clear();
    service.client().set_coil(at::JOG_BUTTON, true);
    eventually("it has been written", || module.state().heard.len() >= 4);
    let expected =
        ["05 0002 0000", "10 0001 0001 02 0002", "05 0000 FF00", "06 0000 0001"].map(hex);
    assert_eq!(module.state().heard.iter().map(|it| it.pdu.clone()).collect::<Vec<_>>(), expected);
}

#[test]
fn all_four_tables_are_read() {
    let module = Module::start();
    {
        let mut state = module.state();
        state.coils = 1 << 4;
        state.discrete = 1 << 2;
        state.holding[3] = 0b10;
        state.input[5] = 1;
    }
    let reads = format!(
        "read = [{{ table = 'coil', at = 4, to = ['X0'] }}, {{ table = 'discrete', at = 1, to = ['X1', 'X2'] }},
         {{ table = 'holding', at = 3, to = ['', 'X3'] }}, {{ table = 'input', at = 4, to = [{} 'X4'] }}]",
        "'',".repeat(16)
    );
    let service = Service::start(&format!("[memory]\n{TANK}{}{reads}", module.table("rack")));
    let mut client = service.client();
    client.unit = 247;
    client.await_word(0o40400, 0b11101);
}

#[test]
fn unreadable_module_is_made_safe() {
    let module = Module::start();
    let service = Service::start(&wired(&module, "timeout = '1s'"));
    service.await_log("device is online");
    module.state().manner = Manner::Refuses(2);
    await_coils(&module, 0b100);
    assert_eq!(service.client().word(5), 3);
}

#[test]
fn sigterm_makes_every_module_safe() {
    let modules = [Module::start(), Module::start(), Module::start()];
    let write = "timeout = '1h'\npoll = '50min'\nwrite = [{ table = 'coil', at = 0, from = ['tank.inlet', 'tank.parked', 'tank.vent', 'C0'] }]";
    let devices: String = modules
        .iter()
        .zip(["a", "b", "c"])
        .map(|(module, name)| module.table(name) + write)
        .collect();
    let mut service =
        Service::start(&format!("[memory]\n{TANK}[[rung]]\nwhen = 'true'\nout = 'C0'{devices}"));
    modules.iter().for_each(|module| await_coils(module, 0b1001));
    modules[0].state().manner = Manner::Silent;
    modules[1].state().connections[0].shutdown(Shutdown::Both).unwrap();
    assert!(service.stop(Signal::TERM).success());
    assert_eq!([modules[1].state().coils, modules[2].state().coils], [0b100; 2]);
    service.await_log("device could not be sent the safe pattern");
    assert!(!service.site.start().client().coil(at::PARKED), "stopping parks nothing");
}

#[test]
fn a_reload_can_add_change_and_remove_a_device() {
    let first = Module::start();
    let second = Module::start();
    let service = Service::start(TANK);
    service.reload(&wired(&first, "timeout = '9s'")).unwrap();
    await_coils(&first, 0b001);

    // Other timing and one more output: the same connection, and no glitch.
    first.state().heard.clear();
    service
        .reload(
            &wired(&first, "timeout = '8s'\npoll = '5ms'")
                .replace("'tank.vent']", "'tank.vent', 'tank.inlet']"),
        )
        .unwrap();
    await_coils(&first, 0b1001);
    assert!(first.state().heard.iter().all(|it| it.pdu[0] != 15 || it.pdu[6] & 1 == 1));
    assert_eq!(first.state().connections.len(), 1);

    // The block moves, so the addresses that it leaves get their safe values.
    service
        .reload(&wired(&first, "timeout = '9s'").replace("at = 0, from", "at = 8, from"))
        .unwrap();
    await_coils(&first, 0b1_0000_0100);

    service.reload(&wired(&second, "timeout = '9s'")).unwrap();
    await_coils(&first, 0b100_0000_0100);
    await_coils(&second, 0b001);
    service.reload(TANK).unwrap();
    await_coils(&second, 0b100);
    assert_eq!(state(&mut service.client()), [1, 0, 0]);
}

/// A slow module, and 16 coils for it that are written singly. Step 1 has only the last on.
fn slow_module() -> (Module, Service) {
    let module = Module::start();
    let from = format!("[{} 'tank.outlet', 'tank.inlet']", "'',".repeat(14));
    let write = format!("write = [{{ table = 'coil', at = 0, single = true, from = {from} }}]");
    let service =
        Service::start(&format!("{TANK}{}timeout = '1min'\n{write}", module.table("rack")));
    service.await_log("device is online");
    module.state().manner = Manner::Late(Duration::from_millis(150));
    module.state().heard.clear();
    eventually("a poll is rewriting coil 1", || {
        module.state().heard.iter().any(|it| it.pdu[2] == 1)
    });
    (module, service)
}

#[test]
fn change_does_not_wait_for_a_poll() {
    let (module, service) = slow_module();
    service.client().set_coil(at::JOG_BUTTON, true);
    module.state().heard.clear();
    await_coils(&module, 1 << 14);
    assert!(module.state().heard.len() <= 5, "{:?}", module.state().heard);
}

#[test]
fn outputs_that_are_on_are_made_safe_first() {
    let (module, mut service) = slow_module();
    service.stop(Signal::TERM);
    assert_eq!(module.state().coils, 0);
}

#[test]
fn brief_drop_loses_no_jog() {
    let module = Module::start();
    module.state().discrete = WET;
    let service = Service::start(&wired(&module, "timeout = '9s'"));
    await_coils(&module, 0b001);
    service.await_log("device is online");
    {
        let mut state = module.state();
        state.connections.drain(..).for_each(|it| it.shutdown(Shutdown::Both).unwrap());
        state.discrete = WET | NUDGE;
    }
    await_coils(&module, 0b010);
    assert_eq!(state(&mut service.client()), [2, 0, 0]);
}

#[test]
fn valve_closes_with_a_dead_sensor() {
    for manner in [Manner::Silent, Manner::Refuses(15)] {
        let sensors = Module::start();
        let valves = Module::start();
        sensors.state().manner = manner;
        let lamp = "write = [{ table = 'coil', at = 0, from = ['tank.fault'] }]";
        let devices = [sensors.table("sensors"), READ.into(), lamp.into(), valves.table("valves")];
        let service = Service::start(&format!("{TANK}autostart = true{}{WRITE}", devices.concat()));
        service.await_log("device is failing");
        await_coils(&valves, 0b100);
        assert_eq!(state(&mut service.client()), [1, 0x20, 0], "{manner:?}");
    }
}

#[test]
fn relay_board_gets_its_off_word() {
    let module = Module::start();
    let from = format!("[{} 'tank.inlet', 'C0']", "'',".repeat(8));
    let write = format!("write = [{{ table = 'holding', at = 0, single = true, from = {from} }}]");
    let rung = "[[rung]]\nwhen = '!tank.inlet'\nout = 'C0'";
    let mut service =
        Service::start(&format!("[memory]\n{TANK}{rung}{}{write}", module.table("relay")));
    eventually("the relay is on", || module.state().holding[0] == 0x0100);
    service.stop(Signal::TERM);
    assert_eq!(module.state().holding[0], 0x0200);
    assert!(module.state().heard.iter().all(|it| it.pdu[3..5] != [0, 0]));
}

#[test]
fn pump_left_on_is_shown() {
    let module = Module::start();
    let rungs = "[[rung]]\nwhen = '(tank.full | C0) & tank.wet'\nout = 'C0'\n[[rung]]\nwhen = 'tank.inlet | C0'\nout = 'Y0'";
    let write = "write = [{ table = 'coil', at = 0, from = ['Y0'] }]";
    let service =
        Service::start(&format!("[memory]\n{TANK}{rungs}{}{write}", module.table("rack")));
    let (_, wiring, warnings) = service.site.run("check");
    assert!(wiring.contains("Y0  Stop: may be on. Service stopped: off"), "{wiring}");
    assert!(warnings.contains("`Y0` can be on while drum tank is stopped"), "{warnings}");
    service.await_log("device is online");
    service.client().set_words(101, &[FULL | WET]);
    let (_, said, _) = service.site.run(&format!("stop tank --connect {}", service.address));
    assert!(said.ends_with("parked until a new start; still on at a device: Y0\n"), "{said}");
}

#[test]
fn signals_leave_no_output_on() {
    let harmless =
        [Signal::USR1, Signal::USR2, Signal::ALARM, Signal::PIPE, Signal::IO, Signal::PROF];
    for (last, code) in
        [(Signal::QUIT, 0), (Signal::POWER, 0), (Signal::ABORT, 1), (Signal::XCPU, 1)]
    {
        let module = Module::start();
        let mut service = Service::start(&wired(&module, "timeout = '9s'"));
        await_coils(&module, 0b001);
        harmless.into_iter().for_each(|signal| service.signal(signal));
        await_polls(&module);
        assert_eq!(module.state().coils, 0b001);
        assert_eq!(service.stop(last).code(), Some(code));
        assert_eq!(module.state().coils, 0b100, "{last:?}");
    }
}

/// The shipped kiln, with its thermocouple and its controller on a module.
fn kiln(module: &Module) -> String {
    let blocks = include_str!("../../docs/analogue.md").split("```").nth(1).unwrap();
    let blocks = blocks.split_once("192.0.2.11:502\"").unwrap().1;
    let drum = include_str!("../../config/kiln.toml").replace("40/h", "40/s");
    format!("{drum}{}timeout = '9s'{blocks}", module.table("rack"))
}

#[test]
fn kiln_is_safe_on_a_broken_wire() {
    let module = Module::start();
    // 4.246 mA is 20 °C.
    module.state().input[0] = 4246;
    let service = Service::start(&kiln(&module));
    let mut client = service.client();
    eventually("it is online", || client.coil(500));
    client.set_words(8000, &[999]);
    assert_eq!(client.word(8000), 20);
    assert!(!client.coil(501));
    let (code, probed, _) = service.site.run("probe rack");
    assert!(code == 0 && probed.contains("input 0 uint16  kiln.temp  4246  19.9875"), "{probed}");

    client.set_coil(at::RUN_BUTTON, true);
    eventually("it is held back at 40 °C", || module.state().holding[0] == 308);
    let ramp: Vec<u8> =
        module.state().heard.iter().filter(|it| it.pdu[0] == 16).map(|it| it.pdu[7]).collect();
    assert!(
        ramp.iter().any(|low| (160..255).contains(low)),
        "it passes through 21 to 33 °C: {ramp:?}"
    );
    module.state().input[0] = 5477;
    eventually("it dries at 120 °C", || module.state().holding[0] == 923);
    assert_eq!(module.state().coils, 1);

    module.state().input[0] = 0;
    client.await_word(5, 6);
    eventually("all is safe", || {
        let state = module.state();
        (state.coils, state.holding[0]) == (0, 0)
    });
    assert!(service.site.run("probe drumd.toml RACK").1.contains("invalid"));
}

#[test]
fn probe_writes_nothing_and_says_what_went_wrong() {
    let module = Module::start();
    module.state().discrete = FULL;
    let site = Site::new(&wired(&module, "on_connect = [{ register = 9, value = 1 }]"));
    let (code, out, _) = site.run("probe rack");
    assert!(code == 0 && out.contains("discrete 1  tank.full   1    on"), "{out}");
    assert!(module.state().heard.iter().all(|it| it.pdu[0] == 2));

    module.state().manner = Manner::Refuses(0);
    let (code, _, errors) = site.run("probe rack");
    assert!(code == 1 && errors.contains("exception 04"), "{errors}");
    assert!(site.run("probe rock").2.contains("the file has rack"));
}

const METER: &str =
    "[[drum]]\nname = 'd'\nreadings = [{ name = 'total' }]\nsteps = [{ time = '1h' }]\n";

fn meter(module: &Module, coding: &str) -> String {
    format!(
        "{METER}{}read = [{{ table = 'input', at = 0, {coding}, to = ['d.total'] }}]",
        module.table("meter")
    )
}

#[test]
fn probe_names_the_byte_order() {
    let module = Module::start();
    module.state().input[..2].copy_from_slice(&[0x0000, 0x41BC]);
    let (_, out, _) = Site::new(&meter(&module, "type = 'float32'")).run("probe meter");
    assert!(
        out.contains("0x0000 0x41BC") && out.contains("23.5 with byte_order = \"CDAB\""),
        "{out}"
    );
}

#[test]
fn invalid_reading_names_its_wire() {
    let module = Module::start();
    module.state().input[0] = 0x8000;
    let file = meter(&module, "type = 'int16', valid = [0, 999]")
        .replace("time = '1h'", "event = 'total > 5'");
    let service = Service::start(&file);
    let says = || service.drive(&service.site, "status").1;
    eventually("status has it", || {
        says().contains("device meter gave total the raw value -32768, at input 0 int16")
    });
}

#[test]
fn uint32_keeps_every_digit() {
    let module = Module::start();
    module.state().input[..2].copy_from_slice(&[0x075B, 0xCD15]);
    let service = Service::start(&meter(&module, "type = 'uint32'"));
    service.await_log("device is online");
    for command in ["get d.total", "status --json"] {
        let (_, out, _) = service.drive(&service.site, command);
        assert!(out.contains("123456789"), "{out}");
    }
}

#[test]
fn reload_moves_devices_onto_a_bus() {
    let module = Module::start();
    let service = Service::start(&wired(&module, "timeout = '9s'"));
    await_coils(&module, 0b001);
    let bus = format!("{TANK}[[bus]]\nname = 'gw'\naddress = '{}'\n", module.address);
    let one = format!("{bus}[[device]]\nname = 'rack'\nbus = 'gw'\ntimeout = '9s'\n{READ}{WRITE}");
    let second = "[[device]]\nname = 'more'\nbus = 'gw'\nunit = 2\ntimeout = '9s'\n\
                  write = [{ table = 'coil', at = 8, from = ['tank.inlet'] }]";
    service.reload(&one).unwrap();
    eventually("it is online again", || service.log().matches("device is online").count() == 2);
    service.reload(&(one.clone() + second)).unwrap();
    await_coils(&module, 0x101);
    service.reload(&one).unwrap();
    await_coils(&module, 0b001);
    assert_eq!(module.state().connections.len(), 2);
    assert_eq!(state(&mut service.client()), vec![1, 0, 0]);

    // The other framing is never answered, and the drum must not run on without its device.
    service
        .reload(
            &one.replace("'gw'\naddress", "'gw'\nframing = 'rtu'\naddress").replace("9s", "300ms"),
        )
        .unwrap();
    service.client().await_word(5, 3);
}
