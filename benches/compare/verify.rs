//! `drumd verify` on the machines in config/, from start to exit.

use std::fs;
use std::path::Path;
use std::process::Stdio;
use std::time::{Duration, Instant};

use crate::servers::Core;
use crate::support::service::{PROGRAM, Site};
use crate::{Effort, report};

struct Outcome {
    seconds: f64,
    runs: f64,
    peak_mb: f64,
}

fn machine(name: &str) -> Site {
    let read =
        |ending: &str| fs::read_to_string(config().join(name).with_extension(ending)).unwrap();
    let site = Site::new(&read("toml"));
    site.write("s", &read("script"));
    site
}

fn config() -> std::path::PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("config")
}

/// A drum that goes once through this many steps, each with a valve that a switch answers.
fn chain(steps: usize) -> Site {
    let step = |index: usize| match index % 2 {
        0 => "{ event = 'open', timeout = '9s', on = ['valve'] }",
        _ => "{ time = '3s' }",
    };
    let list: Vec<&str> = (0..steps).map(step).collect();
    let names = "name = 'd'\nautostart = true\ninputs = ['open']\noutputs = ['valve']";
    let site = Site::new(&format!("[[drum]]\n{names}\nsteps = [{}]", list.join(",")));
    let plant = "when valve for 2s then open on\nwhen !valve for 1s then open off";
    site.write("s", &format!("always !(valve & complete)\n{plant}\nuntil {}s", 3 * steps));
    site
}

fn verify(site: &Site, depth: &str) -> Outcome {
    let words = [PROGRAM, "verify", "--script", "s", "--format", "json", "--depth", depth];
    let began = Instant::now();
    let mut child = site.command(words).stdout(Stdio::piped()).spawn().unwrap();
    let mut peak_kib: f64 = 0.0;
    while child.try_wait().unwrap().is_none() {
        let status = fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
        let size = status.split_once("VmHWM:").and_then(|(_, it)| it.split_whitespace().next());
        peak_kib = size.map_or(peak_kib, |size| size.parse().unwrap());
        std::thread::sleep((began.elapsed() / 100).max(Duration::from_millis(1)));
    }
    let seconds = began.elapsed().as_secs_f64();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success());
    let json: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    Outcome { seconds, runs: json["runs"].as_f64().unwrap(), peak_mb: peak_kib * 1.024e-3 }
}

/// How many times a second two cores can start `drumd simulate` on a script.
fn simulations_a_second(site: &Site, span: Duration) -> f64 {
    let began = Instant::now();
    let count = || {
        let once = || assert_eq!(site.run("simulate --script s --format csv").0, 0);
        std::iter::repeat_with(once).take_while(|()| began.elapsed() < span).count()
    };
    let total = std::thread::scope(|scope| {
        let other = scope.spawn(count);
        count() + other.join().unwrap()
    });
    total as f64 / span.as_secs_f64()
}

pub fn measure(effort: Effort) {
    Core::pin_to_both();
    let mut names: Vec<String> = fs::read_dir(config())
        .unwrap()
        .filter_map(|it| {
            Some(it.unwrap().file_name().to_str()?.strip_suffix(".script")?.to_owned())
        })
        .collect();
    names.sort();
    let mut peak_mb: f64 = 0.0;
    let mut time = |measure: &str, site: &Site, depth: &str, most: f64| {
        let Outcome { seconds, runs, peak_mb: own } = verify(site, depth);
        peak_mb = peak_mb.max(own);
        let result = format!("{seconds:.2} s for {runs} runs");
        report::judged(measure, &result, &format!("{most} s"), seconds <= most);
    };
    for name in &names {
        let most = if name == "generator" { 1.0 } else { 10.0 };
        time(&format!("Verifying the {name}"), &machine(name), "1", most);
    }
    time("The welder, with two upsets", &machine("welder"), "2", 60.0);
    report::judged(
        "The most memory that any took",
        &format!("{peak_mb:.0} MB"),
        "200 MB",
        peak_mb <= 200.0,
    );

    let generator = machine("generator");
    let own = verify(&generator, "1");
    let (own, plain) = (own.runs / own.seconds, simulations_a_second(&generator, effort.span(5)));
    let result = format!("**{:.0}×**: {own:.0} and {plain:.0}", own / plain);
    report::judged(
        "The generator's runs a second, against `drumd simulate` for each",
        &result,
        "20×",
        own >= 20.0 * plain,
    );

    let small = if effort.brief { 10 } else { 50 };
    let growth = verify(&chain(10 * small), "1").seconds / verify(&chain(small), "1").seconds;
    let measure = format!("Verifying {} steps, against {small}", 10 * small);
    report::judged(&measure, &format!("{growth:.0}×"), "100×", growth <= 100.0);

    let welder = machine("welder");
    let gains = report::Samples::of((0..if effort.brief { 1 } else { 5 }).map(|_| {
        Core::pin_to_both();
        let both = verify(&welder, "2").seconds;
        Core::Client.pin();
        verify(&welder, "2").seconds / both
    }));
    report::judged(
        "Two cores against one, for the welder with two upsets",
        &gains.as_ratio(),
        "1.7×",
        gains.median() >= 1.7,
    );
}
