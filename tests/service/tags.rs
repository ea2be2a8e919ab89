//! `get`, `set`, `settings`, `test-output` and `map`, with the file and without it.

use std::io::Write;
use std::net::{SocketAddr, TcpListener};

use serde_json::Value;

use crate::support::client::{frame, read_frame};
use crate::support::eventually;
use crate::support::service::{Service, Site};

const OVEN: &str = "
[memory]
[[rung]]
when = 'X1'
out = 'oven.ready'

[[drum]]
name = 'oven'
unit = 1
manual = true
counter = 'CT10'
inputs = ['door', 'ready', 'trip']
outputs = ['heat', 'fan']
fault_when = 'trip'
readings = [{ name = 'temp', unit = '=°C', decimals = 1 }]
counters = [{ name = 'loads', up = 'door' }]
parameters = [
  { name = 'soak', default = '90s', range = ['1s', '1h'] },
  { name = 'run', default = 1234.56789, range = [0, 5000] },
]
steps = [
  { name = 'Load', time = '1h', time_at = 'V2000' }, { name = 'Bake', time = '1h', on = ['heat'] },
  { name = 'Soak', time = 'soak', on = ['fan'] },
]
";

/// A folder with no file in it.
fn nowhere() -> Site {
    let site = Site::new("");
    std::fs::remove_file(site.path("drumd.toml")).unwrap();
    site
}

#[test]
fn every_tag_round_trips() {
    let service = Service::start(&format!("modbus.word_order = 'low-first'\n{OVEN}"));
    service.drive(&service.site, "stop oven");
    let listed = service.site.run("map --format json").1;
    assert_eq!(service.drive(&nowhere(), "map --format json").1, listed);
    let tags: Vec<Value> = serde_json::from_str(&listed).unwrap();
    let names: Vec<&str> = tags.iter().map(|tag| tag["name"].as_str().unwrap()).collect();
    let (_, values, errors) = service.drive(&nowhere(), &format!("get {}", names.join(" ")));
    assert_eq!(values.lines().count(), tags.len(), "{errors}");
    for (_, line) in tags.iter().zip(values.lines()).filter(|(tag, _)| tag["access"] != "read") {
        let write = line.replace(" = ", " ");
        let (code, _, errors) = service.drive(&service.site, &format!("set --strict {write}"));
        assert_eq!(code, 0, "{write}: {errors}");
    }
    assert_eq!(service.drive(&nowhere(), "settings").1, "Every setting is as the file gives it.\n");
}

#[test]
fn set_prints_old_and_new() {
    let service = Service::start(OVEN);
    for site in [service.site.clone(), nowhere()] {
        for (command, said) in [
            ("set oven.time_ms.2 4000", "oven.time_ms.2: 3600000 -> 4000"),
            ("set oven.time.2 1h", "oven.time.2: 4s -> 1h"),
            ("set oven.soak 2min", "oven.soak: 1m30s -> 2m"),
            ("set oven.soak.word 90", "oven.soak.word: 120 -> 90"),
            ("set oven.temp -4.5", "oven.temp: invalid -> -4.5"),
            ("get oven.temp.word OVEN.Step_Name", "oven.temp.word = -45\noven.step_name = Load"),
            ("set oven.temp invalid", "oven.temp: -4.5 -> invalid"),
            (
                "get oven.time.1 V2000 C7 oven.state",
                "oven.time.1 = 1h\nV2000 = 3600000\nC7 = off\noven.state = 3",
            ),
        ] {
            let (code, out, errors) = service.drive(&site, command);
            assert!(code == 0 && out.starts_with(said), "{command}: {out}{errors}");
        }
    }
    for (command, why) in [
        ("set oven.elapsed_ms 1", "`oven.elapsed_ms` is read-only"),
        ("set oven.time_ms.9 1", "no input, output, flag or value `time_ms.9`: use one of"),
        ("get oven.step_nmae", "did you mean `step_name`?"),
        ("set oven.soak 2h", "soak takes 1 to 3600 seconds"),
    ] {
        let (code, _, errors) = service.drive(&service.site, command);
        assert!(code == 1 && errors.contains(why), "{command}: {errors}");
    }
}

#[test]
fn useless_command_says_why() {
    let service = Service::start(OVEN);
    let run = |command: &str| service.drive(&nowhere(), command);
    run("set oven.trip on");
    for (command, why) in [
        ("start oven", "a fault stands"),
        ("set oven.run_button on", "a fault stands"),
        ("ack oven", "clear trip first"),
        ("set oven.ready on", "a device, a rung or a drum drives it"),
    ] {
        let (code, _, errors) = run(command);
        assert!(
            code == 0 && errors.contains("that did nothing") && errors.contains(why),
            "{errors}"
        );
        assert_eq!(run(&format!("{command} --strict")).0, 1);
    }
    run("set oven.trip off");
    assert!(run("status oven").1.contains("faulted on trip; press Acknowledge, then Run"));
    for met in
        ["ack oven", "ack oven", "stop oven", "start oven", "start oven", "set oven.ready off"]
    {
        let (code, _, errors) = run(&format!("{met} --strict"));
        assert_eq!(code, 0, "{met}");
        assert_eq!(errors.as_str(), "", "{met}");
    }
}

#[test]
fn settings_lists_and_reverts() {
    let service = Service::start(OVEN);
    for write in ["preset 2", "time.2 5s", "mask.1 0x0002", "soak 10s", "parameter.run 7"] {
        service.drive(&service.site, &format!("set oven.{write}"));
    }
    let site = service.site.clone();
    drop(service);
    let service = site.start();
    service.await_log("clients have changed 5 settings");
    let listed = "\
setting              in the file  now
oven.preset          1            2
oven.mask.1          0xFFFF       0x0002
oven.time.2          1h           5s
oven.parameter.soak  1m30s        10s
oven.parameter.run   1234.56789   7
";
    assert_eq!(service.drive(&site, "settings oven").1, listed);
    assert!(service.drive(&nowhere(), "settings --revert").1.ends_with("value of 5 settings.\n"));
    assert_eq!(service.drive(&site, "settings").1, "Every setting is as the file gives it.\n");
}

#[test]
fn test_output_holds_and_lets_go() {
    let service = Service::start(OVEN);
    let (code, _, errors) = service.drive(&service.site, "test-output oven.fan");
    assert!(code == 1 && errors.contains("press Stop first"), "{errors}");
    service.drive(&service.site, "stop oven");
    let site = service.site.clone();
    let command = format!("test-output oven.fan --for 2.5s --connect {}", service.address);
    let held = std::thread::spawn(move || site.run(&command));
    let mut client = service.client();
    eventually("the fan is on", || client.word(8) == 0b10);
    let (code, out, _) = held.join().unwrap();
    assert!(code == 0 && out.contains("testing fan") && client.word(8) == 0, "{out}");
    service.await_log("test of output fan off");
    assert!(!service.log().contains("test of output fan ended"));
}

#[test]
fn scada_exports() {
    let site = Site::new(OVEN);
    let json = |format: &str| {
        serde_json::from_str::<Value>(&site.run(&format!("map --format {format}")).1).unwrap()
    };
    let fuxa = json("fuxa");
    let step = &fuxa[0]["tags"]["t_oven.step"];
    assert_eq!([&step["memaddress"], &step["address"], &step["type"]], ["400000", "4", "UInt16"]);
    assert_eq!([&fuxa[1]["name"], &fuxa[1]["tags"]["t_V2000"]["type"]], ["memory", "UInt32MLE"]);

    let ignition = json("ignition").to_string();
    for path in [
        "1.C1",
        "1.HRUS4",
        "1.HRS201:32",
        "1.HRF7001",
        "247.DI2050",
        "247.HRBCD524",
        "247.HRUS1026",
    ] {
        assert!(ignition.contains(&format!("\"ns=1;s=[drumd]{path}\"")), "{path}");
    }

    assert!(site.run("map --format kepware").2.contains("choose it with --unit"));
    let kepware = site.run("map --format kepware --unit 1").1;
    for row in [
        "\nstep,400004,Word,1,RO,100,",
        "\nstep_name,400201.32H,String,",
        "\ntime_ms-2,406003,DWord,1,R/W,",
    ] {
        assert!(kepware.contains(row), "{row}");
    }
    assert!(!kepware.contains(",=") && !kepware.contains(",\"="));
}

#[test]
fn with_no_file_a_step_is_still_known_by_its_name() {
    let service = Service::start(OVEN);
    assert!(service.drive(&nowhere(), "goto oven bake").1.starts_with("oven: step 2 of 3 (Bake)"));
}

#[test]
fn get_warns_of_a_silent_device() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let service = Service::start(&format!(
        "{OVEN}[[device]]\nname = 'rack'\naddress = '{}'
         read = [{{ table = 'discrete', at = 0, to = ['oven.door'] }}]
         write = [{{ table = 'coil', at = 0, from = ['oven.heat'] }}]",
        silent.local_addr().unwrap()
    ));
    assert_eq!(
        service.drive(&nowhere(), "get oven.door oven.heat oven.fan oven.step").2,
        "warning: oven.door is unknown, as there is no answer from rack\n\
         warning: oven.heat is not delivered, as there is no answer from rack\n"
    );
}

/// Passes requests on to `service`, but knows no function 0x44, as the first release did not.
fn as_first_release(service: &Service) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let mut client = service.client();
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            while let Ok((id, unit, request)) = read_frame(&mut stream) {
                client.unit = unit;
                let reply = match request[0] {
                    0x44 => vec![0xC4, 1],
                    _ => client.try_call(&request).unwrap(),
                };
                stream.write_all(&frame(id, unit, &reply)).unwrap();
            }
        }
    });
    address
}

#[test]
fn older_service() {
    let service = Service::start(OVEN);
    let address = as_first_release(&service);
    let run = |command: &str| nowhere().run(&format!("{command} --connect {address}"));
    assert_eq!(run("start oven").1, "oven: step 1 of 3: running\n");
    assert_eq!(run("stop oven").1, "oven: step 1 of 3: parked until a new start\n");
    service.drive(&service.site, "set oven.trip on");
    assert!(run("status").1.contains("faulted; its fault code is 4"));
    assert!(run("start oven --strict").2.contains("a fault stands"));
    let (code, _, errors) = run("get oven.any_fault");
    assert_eq!(code, 1);
    assert!(errors.contains("the service is older than this command"), "{errors}");
}

#[test]
fn stop_needs_few_requests() {
    let service = Service::start(OVEN);
    assert_eq!(service.drive(&nowhere(), "stop oven").0, 0);
    let requests =
        |kind: &str| service.metric(&format!("modbus_requests_total{{kind=\"{kind}\"}}"));
    assert_eq!(requests("write"), 1.0);
    assert!(requests("read") <= 6.0);
}

#[test]
fn status_needs_no_file() {
    let long = "a_name_that_is_too_long_for_one_request_".repeat(10);
    let service = Service::start(&OVEN.replace("'loads'", &format!("'{long}'")));
    assert_eq!(service.drive(&nowhere(), &format!("set oven.{long} 7")).0, 0);
    let (_, status, _) = service.drive(&nowhere(), "status");
    assert!(status.contains(&format!("soak 1m30s, run 1235, {long} 7")), "{status}");
    assert_eq!(status, service.drive(&service.site, "status").1);
}
