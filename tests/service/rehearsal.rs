//! `drumd demo FILE`. `tests/system` shows with strace that it touches nothing of the file's.

use std::io::{BufRead, BufReader};

use rustix::process::Signal;
use serde_json::Value;

use crate::support::client::at;
use crate::support::module::Module;
use crate::support::service::{PROGRAM, Service, Site};
use crate::support::{eventually, http};

/// A rehearsal, and the header that carries its token.
fn rehearse(file: &str, script: &str, speed: &str) -> (Service, String) {
    let site = Site::new(file);
    site.write("script", script);
    let words =
        [PROGRAM, "demo", "drumd.toml", "--script", "script", "--speed", speed, "--port", "0"];
    let mut service = Service::spawn(&site, site.serving(words));
    let mut printed =
        BufReader::new(service.child.stdout.take().unwrap()).lines().map(Result::unwrap);
    let token = printed.find_map(|line| Some(line.split_once("#token=")?.1.to_owned())).unwrap();
    (service, format!("Authorization: Bearer {token}\r\n"))
}

fn json(service: &Service, route: &str) -> Value {
    serde_json::from_str(&http::request(service.web, &format!("GET {route}"), "").1)
        .unwrap_or_default()
}

#[test]
fn steps_come_when_simulate_has_them() {
    let file = "[[drum]]\nname = 'd'\nreadings = [{ name = 't', decimals = 1 }]\ninputs = ['full']\noutputs = ['heat', 'fill']
        steps = [{ event = 'full', on = ['fill'] }, {}, { event = 't > 61.3', on = ['heat'] }, { time = '17m0.123s' }, { event = 't < 30' }]";
    let script = "0s t 20\n1s d.run\nwhen fill for 91.5s then full on\nwhile heat move t to 90 at 7/min\nwhile true move t to 20 at 1.7/min";
    let (service, _) = rehearse(file, script, "3600");
    let events =
        || json(&service, "/api/drums/d/history")["events"].as_array().cloned().unwrap_or_default();
    eventually("the cycle is recorded", || events().iter().any(|it| it["kind"] == "cycle"));

    let events = events();
    let began = events.last().unwrap()["at_ms"].as_i64().unwrap();
    let steps = events.iter().rev().filter(|it| it["kind"] == "step");
    let live: Vec<i64> = steps.map(|it| it["at_ms"].as_i64().unwrap() - began).collect();
    let trace = service.site.run("simulate --script script --for 2h --format csv").1;
    let simulated: Vec<i64> = trace
        .lines()
        .skip(1)
        .filter(|row| !row.starts_with("0,"))
        .map(|row| row.split(',').next().unwrap().parse().unwrap())
        .collect();
    assert_eq!(live, simulated);
}

#[test]
fn devices_are_played_by_hand() {
    let module = Module::start();
    let file = format!(
        "modbus.listen = '192.0.2.1:502'\nweb = {{ listen = '192.0.2.1:80', token_file = 'absent' }}\n[[drum]]\nname = 'd'\ninputs = ['full']
         steps = [{{ event = 'full' }}, {{ time = '10h' }}, {{ time = '1d' }}]\n{}read = [{{ table = 'discrete', at = 0, to = ['d.full'] }}]",
        module.table("rack")
    );
    let (mut service, token) =
        rehearse(&file, "0s d.run\n1h restart\nalways !step.3\n0s expect running", "1");
    let (code, out, errors) = service.drive(&service.site, "set d.full on --strict");
    assert!(code == 0 && out.contains("step 2"), "{out}{errors}");

    let speed = |token: &str, speed: u32| {
        http::post(service.web, "/api/speed", token, &format!("{{\"speed\": {speed}}}")).0
    };
    assert_eq!([speed("", 9), speed(&token, 3601), speed(&token, 3600)], [401, 422, 200]);
    service.client().await_word(at::STEP, 3);
    service.await_log("`always !step.3` failed");
    let checks = &json(&service, "/api/service")["rehearsal"]["checks"];
    assert!(checks[0]["failure"].is_string() && checks[1]["failure"].is_null(), "{checks}");
    assert!(service.log().contains("script:2: warning: a rehearsal ignores `restart`"));
    assert!(service.stop(Signal::INT).success());
    assert!(module.state().connections.is_empty() && !service.site.path("state").exists());
}
