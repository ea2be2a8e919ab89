//! `[history]` and `drumd history`. `tests/system` fills a real disk.

use rustix::process::Signal;
use serde_json::Value;

use crate::support::client::at;
use crate::support::service::{Service, Site};
use crate::support::{eventually, http};

const PRESS: &str = r#"
[history]

[[drum]]
name = 'press'
inputs = ['guard', 'air']
outputs = ['clamp', 'ram']
fault_when = 'guard & !air'
readings = [{ name = 'force', unit = '<kN>', decimals = 1 }]
recipes = [{ name = 'thin' }]
steps = [
  { name = "=1+1'); DROP TABLE event; --", time = '30ms', on = ['clamp'] },
  { name = '<script>&', event = 'air', on = ['clamp', 'ram'] },
]
"#;

fn rows(site: &Site, flags: &str) -> Vec<Value> {
    serde_json::from_str(&site.run(format!("history --format json {flags}").trim()).1)
        .unwrap_or_default()
}

fn texts(site: &Site, kind: &str) -> Vec<String> {
    let rows = rows(site, "").into_iter().filter(|row| row["kind"] == kind);
    rows.map(|row| row["text"].as_str().unwrap().to_owned()).collect()
}

/// Runs one cycle, changes a time and faults, and stops the service.
fn shift() -> Site {
    let mut service = Service::start(PRESS);
    let mut client = service.client();
    client.set_words(8000, &[125]);
    client.set_coil(at::RUN_BUTTON, true);
    client.await_word(at::STEP, 2);
    client.set_coil(201, true);
    client.set_coil(201, false);
    client.set_words(6000, &[0, 40]);
    client.set_coil(200, true);
    eventually("the reading is sampled", || {
        texts(&service.site, "value").contains(&"force 12.5 <kN>".into())
    });
    assert!(service.stop(Signal::TERM).success());
    service.site.clone()
}

#[test]
fn history_records_and_is_read_offline() {
    let site = shift();
    let all = rows(&site, "--drum PRESS");
    let first = |kind: &str| all.iter().find(|row| row["kind"] == kind).unwrap();
    assert_eq!(first("step")["step"], 1);
    assert_eq!(first("step")["cause"], "time");
    assert!(first("step")["dwell_ms"].as_u64().unwrap() >= 30);
    assert_eq!([&first("command")["text"], &first("command")["who"]], ["run button", "127.0.0.1"]);
    assert_eq!(
        [&first("setting")["text"], &first("setting")["who"]],
        ["time of step 1 = 40ms", "127.0.0.1"]
    );
    assert_eq!(first("fault")["cause"], "guard and !air");
    assert_eq!(texts(&site, "input"), ["guard off", "air off", "air on", "air off", "guard on"]);
    assert!(rows(&site, "--events").iter().all(|row| row["name"].is_null()));
    assert_eq!(rows(&site, "--until 1h"), [Value::Null; 0]);

    let cycles = rows(&site, "--cycles");
    assert_eq!(cycles.len(), 1);
    assert_eq!(cycles[0]["recipe"], "thin");
    assert_eq!(cycles[0]["steps"][1]["step"], 2);
    assert!(
        site.run("history --cycles --format csv")
            .1
            .starts_with("time,drum,cycle,recipe,dwell_ms,step_1_ms,step_2_ms\n")
    );
    assert!(site.run("history --drum prses").2.contains("did you mean `press`?"));
}

#[test]
fn users_text_stays_text_in_sql_csv_and_svg() {
    let site = shift();
    let csv = site.run("history --format csv").1;
    assert!(csv.contains(",'=1+1'); DROP TABLE event; --,") && !csv.contains(",="), "{csv}");
    let svg = site.run("history --format svg").1;
    assert!(svg.contains("&lt;script&gt;&amp;") && svg.contains("12.5 &lt;kN&gt;"), "{svg}");
    assert!(!svg.contains("<script") && !svg.contains("<kN"));
}

#[test]
fn commits_survive_sigkill() {
    let mut service = Service::start(PRESS);
    let site = service.site.clone();
    service.client().set_coil(at::JOG_BUTTON, true);
    eventually("it is committed", || texts(&site, "command") == ["jog button"]);
    service.stop(Signal::KILL);
    assert_eq!(texts(&site, "command"), ["jog button"]);
    site.start().stop(Signal::TERM);
    site.start().stop(Signal::TERM);
    let gaps = texts(&site, "gap");
    assert!(
        gaps.len() == 2 && gaps[0].contains("was killed") && gaps[1].contains("was stopped"),
        "{gaps:?}"
    );
    assert!(site.run("history --format svg").1.contains(">no record<"));
}

#[test]
fn damaged_and_newer_files() {
    let site = shift();
    let path = site.path("state/history.db");
    let good = std::fs::read(&path).unwrap();
    let torn = [&good[..4096], &vec![0xA5; good.len() - 4096]].concat();
    for damaged in [b"not a database, though it is long enough".repeat(99), torn] {
        std::fs::write(&path, &damaged).unwrap();
        let mut service = site.start();
        service.await_log("the history was damaged");
        service.client().set_coil(51, true);
        service.stop(Signal::TERM);
        assert_eq!(texts(&site, "command"), ["stop button"]);
        assert_eq!(std::fs::read(site.path("state/history.db.bad")).unwrap(), damaged);
    }

    let mut newer = good;
    // The schema's version, in SQLite's header.
    newer[63] = 2;
    std::fs::write(&path, &newer).unwrap();
    let mut service = site.start();
    service.await_log("it was written by a newer drumd, in schema 2");
    assert_eq!(service.metric("history_failing"), 1.0);
    assert_eq!(service.client().word(6), 2);
    assert!(service.stop(Signal::TERM).success());
    assert_eq!(std::fs::read(&path).unwrap(), newer);
}

#[test]
fn page_that_meets_damage_has_it_mended() {
    let site = shift();
    let path = site.path("state/history.db");
    let mut bytes = std::fs::read(&path).unwrap();
    // This page is the index of faults, which only the page reads.
    bytes[5 * 4096..6 * 4096].fill(0);
    std::fs::write(&path, bytes).unwrap();
    let faults = texts(&site, "fault");

    let service = site.start();
    let summary = || http::request(service.web, "GET /api/drums/press/history", "");
    assert_eq!(summary().0, 503);
    service.await_log("the history was damaged");
    eventually("it is served again", || summary().0 == 200);
    assert_eq!(texts(&site, "fault"), faults);
    eventually("a gap tells of it", || {
        texts(&site, "gap").concat().contains("some rows may be missing")
    });
}

#[test]
fn deleted_file_is_logged_and_begun_again() {
    let service = Service::start(PRESS);
    eventually("it has begun", || !texts(&service.site, "service").is_empty());
    std::fs::remove_file(service.site.path("state/history.db")).unwrap();
    service.await_log("history.db was deleted");
    eventually("a gap tells of it", || {
        texts(&service.site, "gap").concat().contains("was deleted")
    });
    eventually("values are written again", || texts(&service.site, "input").len() == 2);
}

#[test]
fn a_reload_turns_it_on_and_off() {
    let off = PRESS.replace("[history]", "");
    let mut service = Service::start(&off);
    let mut client = service.client();
    client.set_coil(at::JOG_BUTTON, true);
    assert!(service.site.run("history").2.contains("add a [history] table"));
    service.reload(PRESS).unwrap();
    client.set_coil(51, true);
    service.reload(&off).unwrap();
    client.set_coil(54, true);
    service.stop(Signal::TERM);
    assert_eq!(texts(&service.site, "command"), ["stop button"]);
}

#[test]
fn a_file_of_schema_1_opens_whole_and_is_added_to() {
    let site = Site::new(&PRESS.replace("[history]", "[history]\nkeep = '36500d'"));
    let fixture = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/history-1.db");
    std::fs::create_dir(site.path("state")).unwrap();
    std::fs::copy(fixture, site.path("state/history.db")).unwrap();
    let before = rows(&site, "--since 2026-01-01");
    assert!(before.iter().any(|row| row["cause"] == "guard and !air"));
    assert_eq!(rows(&site, "--since 2026-01-01 --cycles").len(), 1);
    site.start().stop(Signal::TERM);
    let after = rows(&site, "--since 2026-01-01");
    assert!(after.len() > before.len() && after.starts_with(&before));
}
