//! `drumd verify`, and a script's `restart` beside a real one.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use rustix::process::{Pid, Signal, kill_process};

use crate::support::service::{PROGRAM, Service, Site};

const DRILL: &str = "
[[drum]]
name = 'd'
autostart = true
on_complete = 'first'
inputs = ['go']
outputs = ['drill']
steps = [{ name = 'Idle', event = 'go' }, { name = 'Drill', time = '2s', on = ['drill'] }, { time = '1s' }]
";

fn drill(script: &str) -> Site {
    let site = Site::new(DRILL);
    site.write("s", script);
    site
}

#[test]
fn a_finding_exits_1_and_its_saved_script_replays() {
    let site = drill("always !(drill for 3s)\n5s go on\n6s go off\n9s expect !drill");
    let (code, out, errors) = site.run("verify drumd.toml --script s --save found/it's");
    let lines: Vec<&str> = out.lines().collect();
    assert_eq!(code, 1);
    assert_eq!(errors.as_str(), "");
    assert_eq!(lines[0], "s:1: `always !(drill for 3s)` is broken by Pause");
    assert_eq!(
        lines[5],
        "  Replay: drumd simulate drumd.toml --script 'found/it'\\''s/1-pause.script'"
    );
    assert!(lines[6].starts_with("1 of 1 rule was broken, in "), "{out}");

    let (code, _, errors) = site.run("simulate drumd.toml --script found/it's/1-pause.script");
    assert!(code == 1 && errors.contains(":1: error: at 0:00:08.000 `always"), "{errors}");

    let (code, json, _) = site.run("verify --script s --format json");
    let json: serde_json::Value = serde_json::from_str(&json).unwrap();
    let script = std::fs::read_to_string(site.path("found/it's/1-pause.script")).unwrap();
    let finding = serde_json::json!({
        "line": 1, "rule": "!(drill for 3s)", "upsets": ["pause"], "at_ms": 8000, "script": script
    });
    assert_eq!(code, 1);
    assert_eq!(&json["findings"], &serde_json::json!([finding]));
    assert!(json["runs"].as_u64().unwrap() > 100);

    let (code, out, _) = site.run("verify --script s --upsets stop,jog --depth 2");
    assert!(code == 0 && out.starts_with("Tried stop, jog at "), "{out}");
    assert!(out.contains("No rule was broken"), "{out}");

    let (code, out, errors) = site.run("verify --script s --save s");
    assert!(code == 1 && out.contains("by Pause") && !out.contains("Replay"), "{out}");
    assert!(errors.contains("cannot write s/1-pause.script"), "{errors}");
}

#[test]
fn a_script_that_cannot_be_verified_says_why() {
    for (script, flags, wanted_code, why) in [
        ("5s go on", "", 2, "s has no rule to verify: give it a line such as `always "),
        ("always !drill", "", 2, "give it a line such as `until 10min`, or give --for"),
        ("always !drill\n5s go on", "", 1, "the script has 1 failure with no upset"),
        ("always !drill\n5s force drill on", "", 78, "s:2: error: `drill` is an output"),
        ("always !fault\n0s go on", " --for 20d", 2, "more than 300,000 things happen"),
        ("always !drill", " --depth 3", 2, "3 is not in 1..=2"),
        ("always !drill", " --upsets fire", 2, "possible values: pause, stop"),
    ] {
        let (code, out, errors) = drill(script).run(&format!("verify --script s{flags}"));
        assert!(
            code == wanted_code && out.is_empty() && errors.contains(why),
            "{script}: {code} {errors}"
        );
    }
}

#[test]
fn long_work_can_be_interrupted() {
    let site = drill("always !(drill for 3s)\nalways !fault\n0s go on\n2h go off");
    let mut command = site.command([PROGRAM, "verify", "--script", "s"]);
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let note = BufReader::new(child.stderr.take().unwrap()).lines().next().unwrap().unwrap();
    kill_process(Pid::from_child(&child), Signal::INT).unwrap();
    let output = child.wait_with_output().unwrap();
    let out = String::from_utf8(output.stdout).unwrap();
    assert!(note.contains("may take about") && note.contains("--upsets"), "{note}");
    assert!(
        out.contains(" with one upset each.")
            && out.ends_with("This is incomplete, as it was interrupted.\n"),
        "{out}"
    );
    assert_eq!(output.status.code(), Some(1));
}

/// Each drum meets a restart in its own way. None has a time that runs out while the test looks.
const RESTARTED: &str = "
[[drum]]
name = 'parks'
unit = 1
inputs = ['go', 'next']
outputs = ['motor', 'brake']
safe = ['brake']
run_when = 'go'
readings = [{ name = 't' }]
variables = [{ name = 'n' }]
counters = [{ name = 'hits', up = 'next' }]
flags = [{ name = 'seen', set = 'next', reset = 'false' }, { name = 'lately', when = 'next within 1h' }]
steps = [{ event = 'next' }, { time = '1h', on = ['motor if t > 5'], set = { n = 'n + 1' } }]

[[drum]]
name = 'resumes'
unit = 2
on_restart = 'resume'
outputs = ['motor']
steps = [{ time = '1h' }, { time = '1h', on = ['motor'] }, { time = '1h' }]

[[drum]]
name = 'forgets'
unit = 3
retentive = false
outputs = ['motor']
steps = [{ time = '1h' }, { time = '1h', on = ['motor'] }]
";

#[test]
fn restart_line_matches_a_real_kill() {
    let levels =
        ["parks.t 9", "parks.go on", "parks.next on", "resumes.start on", "resumes.jog on"];
    let buttons = ["forgets.run on", "forgets.goto 2", "forgets.pause on"];
    let afterwards = ["parks.next off", "parks.next on", "parks.run on", "forgets.run on"];
    let names = "parks.motor parks.brake parks.seen parks.lately parks.hits parks.n parks.t resumes.motor forgets.motor \
        parks.running parks.parked resumes.running resumes.parked forgets.running forgets.parked";
    let site = Site::new(RESTARTED);
    let set = |service: &Service, writes: &[&str]| {
        for write in writes {
            let (code, _, errors) = site.run(&format!("set {write} --connect {}", service.address));
            assert_eq!(code, 0, "{write}: {errors}");
        }
    };
    let live = |service: &Service| {
        let (_, out, errors) = site.run(&format!("get {names} --connect {}", service.address));
        let values = out.lines().map(|line| line.split_whitespace().last().unwrap().to_owned());
        let values: Vec<String> = values
            .map(|it| {
                it.replace("on", "1").replace("off", "0").replace("true", "1").replace("false", "0")
            })
            .collect();
        assert_eq!(errors, "");
        values.join(",")
    };
    let simulated = |lines: &[&[&str]]| {
        site.write(
            "s",
            &lines.concat().iter().map(|line| format!("1s {line}\n")).collect::<String>(),
        );
        let shown = names.split_whitespace().collect::<Vec<_>>().join(",");
        let (_, rows, _) = site.run(&format!("simulate --script s --format csv --show {shown}"));
        rows.lines().last().unwrap().splitn(6, ',').last().unwrap().to_owned()
    };

    let mut service = site.start();
    set(&service, &levels);
    set(&service, &buttons);
    let before = live(&service);
    assert_eq!(before, simulated(&[&levels, &buttons]));
    service.stop(Signal::KILL);
    let service = site.start();
    set(&service, &levels);
    assert_eq!(live(&service), simulated(&[&levels, &buttons, &["restart"]]));
    assert_ne!(live(&service), before);
    set(&service, &afterwards);
    assert_eq!(live(&service), simulated(&[&levels, &buttons, &["restart"], &afterwards]));
}
