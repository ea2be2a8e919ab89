//! The commands that speak to a running service, and the demo.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use rustix::process::Signal;

use crate::support::client::at;
use crate::support::http;
use crate::support::service::{PROGRAM, Service, Site};
use crate::{SPINNING, STILL};

impl Service {
    /// Runs a command against this service, from `site`.
    pub fn drive(&self, site: &Site, command: &str) -> (i32, String, String) {
        site.run(&format!("{command} --connect {}", self.address))
    }
}

#[test]
fn commands_work_the_drum() {
    let service = Service::start(
        &format!("[modbus]\nword_order = 'low-first'\n[memory]\n{STILL}")
            .replace("unit = 1", "fault_when = 'X7'"),
    );
    for (command, said) in [
        ("start WASH", "wash: step 1 of 8 (Fill): running"),
        ("jog wash", "wash: step 2 of 8 (Soak): waiting for door"),
        ("set wash.door on", "wash.door: off -> on\nwash: step 2 of 8 (Soak): running"),
        ("pause wash", "wash: step 2 of 8 (Soak): paused until a new start"),
        ("goto wash 5", "wash: step 5 of 8: paused until a new start"),
        ("stop wash", "wash: step 5 of 8: parked until a new start"),
        ("set wash.preset 3", "wash.preset: 1 -> 3\nwash: step 5 of 8: parked until a new start"),
        ("reset wash", "wash: step 3 of 8: parked until a new start"),
        ("set X7 on", "X7: off -> on"),
        (
            "set wash.time.3 70s",
            "wash.time.3: 1h -> 1m10s\nwash: step 3 of 8: faulted on X7; clear X7, then press Acknowledge, then Run",
        ),
        ("set V40400 0", "V40400: 128 -> 0"),
        ("ack wash", "wash: step 3 of 8: parked until a new start"),
        (
            "set wash.mask.3 0x0001",
            "wash.mask.3: 0xFFFF -> 0x0001\nwash: step 3 of 8: parked until a new start",
        ),
    ] {
        let (code, out, errors) = service.drive(&service.site, command);
        assert_eq!(code, 0, "{command}");
        assert_eq!(out.trim(), said, "{command}");
        assert_eq!(errors.as_str(), "", "{command}");
    }
    assert_eq!(service.client().words(6004, 2), vec![4464, 1]);
    assert_eq!(service.client().word(1002), 1);
    assert!(
        service
            .drive(&service.site, "status")
            .1
            .contains("wash  1     3/8   0s of 1m10s  0       -           parked until")
    );
}

#[test]
fn a_command_that_fails_exits_1_and_says_why() {
    let mut service = Service::start(&format!("[memory]\n{STILL}"));
    service.client().set_coil(2, true);
    for (command, why) in [
        ("start wsah", "did you mean `wash`?"),
        ("goto wash 9", "wash has steps 1 to 8"),
        ("goto wash 2", "the Reset coil is on"),
        ("set wash.fill on", "read-only unless a do-more mask"),
        ("set SP1 off", "SP relays are read-only"),
        ("set wash.time.1 5", "has no unit"),
    ] {
        let (code, _, errors) = service.drive(&service.site, command);
        assert!(code == 1 && errors.contains(why), "{command}: {errors}");
    }
    service.reload(&format!("modbus.writers = []\n{STILL}")).unwrap();
    assert!(
        service.drive(&service.site, "jog wash").2.contains("not in the service's modbus.writers")
    );
    service.stop(rustix::process::Signal::TERM);
    assert!(service.drive(&service.site, "status").2.contains("cannot reach drumd"));
}

#[test]
fn status_json_matches_http() {
    let service = Service::start(STILL);
    let mut client = service.client();
    client.set_words(1000, &[0]);
    client.set_coil(200, true);
    let (_, json, _) =
        Site::new(&format!("modbus.listen = '{}'\n{STILL}", service.address)).run("status --json");
    assert_eq!(json.trim(), http::request(service.web, "GET /api/drums", "").1);
    assert!(json.ends_with("\"outputs\":{\"fill\":false,\"drain\":false},\"inputs\":{\"door\":true},\"masked\":[\"fill\"]}]}\n"), "{json}");
}

#[test]
fn stale_file_reaches_the_right_drum() {
    let many = (0..64).map(|bit| format!("'an_input_with_a_long_name_{bit}',")).collect::<String>();
    let service = Service::start(
        &[STILL, &SPINNING.replace("unit = 2", &format!("unit = 2\ninputs = [{many}]"))].concat(),
    );
    let swapped = Site::new(
        &[STILL.replace("unit = 1", "unit = 2"), SPINNING.replace("unit = 2", "unit = 1")].concat(),
    );
    let (_, out, note) = service.drive(&swapped, "jog wash");
    assert_eq!(out.as_str(), "wash: step 2 of 8 (Soak): paused: Start is off\n");
    assert_eq!(service.client().word(at::STEP), 2);
    assert!(note.contains("drumd.toml is not what runs at"), "{note}");
    service.drive(&swapped, "set spin.an_input_with_a_long_name_63 on");
    let mut client = service.client();
    client.unit = 2;
    assert!(client.coil(263));
}

#[test]
fn watch_follows_the_drum() {
    let service = Service::start(STILL);
    let mut command = service.site.command([
        PROGRAM,
        "status",
        "--watch",
        "--connect",
        &service.address.to_string(),
    ]);
    let mut watch = command.stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(watch.stdout.take().unwrap()).lines().map(Result::unwrap);
    let mut sees = |text: &str| lines.any(|line| line.contains(text));
    assert!(sees("░] 0s of 1h") && sees("▶    1  Fill  1h            ●      ·"));
    service.client().set_coil(at::JOG_BUTTON, true);
    assert!(sees("▶    2  Soak"));
    drop(service);
    assert!(sees("No link"));
    watch.kill().unwrap();
    watch.wait().unwrap();
}

#[test]
fn demo_runs_and_leaves_nothing() {
    let site = Site::new("");
    std::fs::remove_file(site.path("drumd.toml")).unwrap();
    let mut demo = Service::spawn(&site, site.serving([PROGRAM, "demo"]));
    let mut printed = BufReader::new(demo.child.stdout.take().unwrap()).lines().map(Result::unwrap);
    let token = printed
        .find_map(|line| {
            Some(line.split_once(&format!("http://{}/#token=", demo.web))?.1.to_owned())
        })
        .unwrap();
    demo.await_log("step change drum=\"washer\" step=2 name=\"Fill\" cause=\"time\"");
    // It has filled and heated with nobody to work its sensors.
    demo.await_log("step=4 name=\"Wash\" cause=\"event\"");
    assert!(
        http::request(demo.web, "GET /api/drums/washer/history", "")
            .1
            .contains("(Lock) ended by time")
    );
    assert_eq!(
        http::request(
            demo.web,
            "POST /api/drums/washer/stop",
            &format!("Authorization: Bearer {token}\r\n")
        )
        .0,
        200
    );
    assert!(demo.drive(&site, "status").1.contains("parked"));
    demo.client().set_words(2, &[3]);
    assert!(demo.stop(rustix::process::Signal::INT).success());
    assert_eq!(std::fs::read_dir(site.path("")).unwrap().count(), 0);
}

#[test]
fn wrong_commands_get_the_right_hint() {
    let service = Service::start(
        &STILL.replace("unit = 1", "recipes = [{ name = 'light' }, { name = 'heavy' }]"),
    );
    let site = &service.site;
    assert!(site.run("resume wash").2.contains("'start'"));
    assert!(site.run("run wash").2.contains("use `drumd start wash`"));
    assert!(service.drive(site, "get wash").2.contains("use `drumd status wash`"));
    assert!(
        service
            .drive(site, "set wash.recipe heavy")
            .1
            .starts_with("wash.recipe: 1 (light) -> 2 (heavy)")
    );
    site.write("script", "always wash.step.1\n1s expect !wash.running");
    assert_eq!(site.run("simulate --script script").2, "The script's 2 checks passed.\n");
}

#[test]
fn restart_is_named_until_someone_acts() {
    let mut service = Service::start(STILL);
    service.client().set_coil(at::JOG_BUTTON, true);
    service.stop(Signal::TERM);
    let service = service.site.start();
    assert!(
        service
            .drive(&service.site, "status")
            .1
            .contains("parked since the service restarted at 20")
    );
    assert!(service.drive(&service.site, "stop wash").1.ends_with("parked until a new start\n"));
}

#[test]
fn half_edited_file_can_stop_a_drum() {
    let service = Service::start(STILL);
    let listen = format!("modbus.listen = '{}'\n", service.address);
    for mistake in ["bogus = 1", "[[drum]\nname = "] {
        service.client().set_coil(at::RUN_BUTTON, true);
        let (code, _, errors) = Site::new(&format!("{listen}{STILL}{mistake}")).run("stop wash");
        assert!(code == 0 && service.client().coil(at::PARKED), "{errors}");
    }
}

#[test]
fn no_text_works_the_terminal() {
    const BAD: &str = "a\\u001B[2J\\u009B\\u202E\\rb";
    let mut service = Service::start(&format!(
        "[history]\n[[drum]]\nname = 'd'\noutputs = ['o']\nreadings = [{{ name = 't', unit = \"{BAD}\" }}]
         parameters = [{{ name = 'p', default = 1, range = [0, 9], unit = \"{BAD}\" }}]
         steps = [{{ name = \"{BAD}\", time = '1s', timeout = '2s' }}, {{ name = \"{BAD}2\", event = 't > 1', on = ['o'] }}]"
    ));
    service.site.write("s", "always !o\n0s d.run\n0s d.t 0\nuntil 5s");
    let check = |site: &Site, command: &str| {
        let (_, out, errors) = site.run(command);
        let said = out + &errors;
        assert!(
            !said.is_empty()
                && !said.contains(['\x1B', '\u{9B}', '\u{202E}'])
                && !said.contains("\rb"),
            "{command}: {said:?}"
        );
    };
    for command in [
        "goto d nope",
        "set d.t 0",
        "set d.p 10",
        "jog d",
        "status",
        "status d",
        "status --json",
        "get d.t",
        "get d.step",
        "settings",
        "stop d",
    ] {
        check(&service.site, &format!("{command} --connect {}", service.address));
    }
    service.stop(Signal::TERM);
    assert!(!service.log().contains(['\x1B', '\u{9B}', '\u{202E}']), "{:?}", service.log());
    for command in
        ["check", "map", "simulate --script s", "verify --script s", "history", "history --cycles"]
    {
        check(&service.site, command);
        for format in ["json", "csv", "svg"] {
            check(&service.site, &format!("{command} --format {format}"));
        }
    }
}
