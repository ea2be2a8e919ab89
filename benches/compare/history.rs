//! A day's query on a month of history.

use std::path::Path;
use std::process::Stdio;
use std::time::Instant;

use crate::report::{self, Samples};
use crate::support::http;
use crate::support::service::{PROGRAM, Service, Site};
use crate::{Effort, servers};

pub fn query(effort: Effort) {
    let days = if effort.brief { 3 } else { 30 };
    let state = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    drumd::internals::write_history(state.path(), days);
    let megabytes = state.path().join("history.db").metadata().unwrap().len() / 1_000_000;
    let site = Site::new(&servers::drum(std::time::Duration::from_secs(5)));
    let seconds = |flags: &str| {
        let line = format!("history --until {}d --since 1d {flags}", days / 2);
        let mut command = site.command([PROGRAM].into_iter().chain(line.split(' ')));
        command.env("STATE_DIRECTORY", state.path()).stdout(Stdio::piped());
        let began = Instant::now();
        let output = command.output().unwrap();
        assert!(output.status.success() && output.stdout.len() > 10_000);
        began.elapsed().as_secs_f64()
    };
    let formats = ["--format table", "--format csv", "--format json", "--format svg", "--cycles"];
    let times = formats.map(|flags| Samples::of((0..3).map(|_| seconds(flags))).median());
    let each: Vec<String> =
        formats.iter().zip(times).map(|(flags, time)| format!("`{flags}` {time:.2} s")).collect();
    report::judged(
        &format!("One day from {days} days of history, in {megabytes} MB"),
        &each.join(", "),
        "1 s or less",
        times.iter().all(|time| *time <= 1.0),
    );
    trend(state.path());
}

/// A week's trend, or as much as there is, and what it and a question do to the scans.
fn trend(state: &Path) {
    let drum = "[[drum]]\nname = 'd'\nautostart = true\non_complete = 'first'\nreadings = [{ name = 'temp' }]\nsteps = [{ time = '20ms' }, { time = '20ms' }]";
    let site = Site::new(&format!("web.token_file = 'token'\n[history]\nkeep = '99d'\n{drum}"));
    let mut command = site.write("token", "t").serving([PROGRAM, "run"]);
    command.env("STATE_DIRECTORY", state);
    let service = Service::spawn(&site, command);
    let seconds = Samples::of((0..5).map(|_| {
        let began = Instant::now();
        let (_, lanes) =
            http::request(service.web, "GET /api/drums/d/lanes?trend=true&seconds=604800", "");
        assert!(lanes.contains(",59.9]"), "its peaks are lost");
        let took = began.elapsed().as_secs_f64();
        assert_eq!(
            http::request(
                service.web,
                "POST /api/drums/d/jog?preview=true",
                "Authorization: Bearer t\r\n"
            )
            .0,
            200
        );
        took
    }));
    let late = 1e3 * service.metric("deadline_lateness_max_seconds");
    report::judged(
        "A week's trend of a reading that changes each second",
        &format!(
            "{:.2} s. Meanwhile, with a question too, the latest step ended {late:.1} ms late",
            seconds.median()
        ),
        "1 s or less",
        seconds.median() <= 1.0,
    );
}
