//! What a drum says of its future: when it will end, where its set points go, and what a command would do.

use super::rig::{Rig, drum, load, machine, time};
use crate::config::{Action, Script};
use crate::engine::DrumId;
use crate::report::preview::{self, Preview};
use crate::simulate::Simulation;
use crate::simulate::trace::{Selection, TextTrace};

const KILN: &str = include_str!("../../config/kiln.toml");
const HOUR: u64 = 3_600_000;

fn preview(rig: &Rig, name: &str, value: &str) -> Preview {
    let script = format!("0s {name} {value}");
    let script = Script::parse(script.as_bytes(), "s".as_ref(), &rig.config.program).unwrap();
    let Action::Write(commands) = &script.writes[0].1.action else { unreachable!() };
    preview::of(rig.engine.clone(), DrumId::new(0), commands).unwrap()
}

#[test]
fn firing_is_foreseen_whole() {
    let mut rig = Rig::new(KILN);
    let whole = 23 * HOUR + 55 * 60_000 + 1000;
    assert_eq!(rig.set("kiln.temp 20").account().cycle_remaining_ms, Some(whole));
    rig.set("kiln.run").wait("15min");
    assert_eq!(rig.account().cycle_remaining_ms, Some(whole - HOUR / 4));
    assert!(rig.account().may_wait);
    let plan = &rig.engine.plan(DrumId::new(0))[0];
    assert_eq!(plan[..3], [(0, 30.0), (9 * HOUR / 4, 120.0), (13 * HOUR / 4, 120.0)]);
    assert_eq!(plan.last(), Some(&(whole - HOUR / 4, 0.0)));
}

#[test]
fn forecast_counts_loops_and_skips() {
    let steps = "{ time = '1s' }, { time = '10s', repeat = { from = 1, times = 300 } }, { time = '1h', skip_when = 'x' }";
    let mut rig = Rig::drum(&format!("inputs = ['x']\nsteps = [{steps}]"));
    assert_eq!(rig.set("d.x on").account().cycle_remaining_ms, Some(3_300_000));
    assert!(!rig.account().may_wait);
    let open =
        Rig::drum("inputs = ['x']\nsteps = [{ time = '1s' }, { goto = { when = 'x', to = 1 } }]");
    assert_eq!(open.account().cycle_remaining_ms, None);
}

#[test]
fn flag_is_opened_into_its_terms() {
    let mut rig = Rig::new(KILN);
    rig.set("kiln.temp 20").set("kiln.run").wait("1h");
    assert_eq!(
        rig.account().because,
        ["hot_enough needs temp >= sp - lag, now temp 20 °C, sp 40 °C, lag 20 °C"]
    );
}

#[test]
fn jog_and_reset_say_what_they_would_do() {
    let mut rig = Rig::new(KILN);
    rig.set("kiln.temp 1200").set("kiln.goto Soak").set("kiln.run").wait("1s");
    assert_eq!(
        preview(&rig, "kiln.jog", "").text,
        "Jog to 10 Drop. sp goes from 1200 °C to 900 °C."
    );
    rig.set("kiln.temp 1300");
    let reset = preview(&rig, "kiln.reset", "");
    assert!(
        reset.must_ask && reset.text.starts_with("Reset to 1 Idle. The cycle so far is lost."),
        "{reset:?}"
    );
    assert_eq!(rig.status().step.get(), 9, "only a copy was tried");
}

#[test]
fn question_sees_past_empty_steps_and_other_drums() {
    let leader = "outputs = ['a', 'b']\nsteps = [{}, { time = '1h', on = ['a'] }, { time = '1h', on = ['b'] }]";
    let follower = "stop_when = '!x.a'\noutputs = ['c']\nsteps = [{}, { time = '1h', on = ['c'] }]";
    let mut rig = Rig::new(&machine(&[("x", leader), ("y", follower)]));
    assert!(!preview(&rig, "x.reset", "").must_ask);
    rig.set("x.goto 3").set("x.run").wait("1s");
    assert_eq!(
        preview(&rig, "x.reset", "").text,
        "Reset to 1. The cycle so far is lost. It goes straight on to 2. Turns on a. Turns off b."
    );
    rig.set("x.goto 2").set("y.run").wait("1s");
    assert_eq!(
        preview(&rig, "x.jog", "").text,
        "Jog to 3. Stops y. Turns on b. Turns off a and y.c."
    );
    rig.set("x.stop");
    assert_eq!(preview(&rig, "x.jog", "").text, "Jog to 3. It stays parked.");
}

#[test]
fn slip_of_a_unit_is_queried() {
    let rig = Rig::drum("steps = [{ time = '1s' }, { time = '2m' }]");
    assert_eq!(
        preview(&rig, "d.time.2", "2ms").text,
        "The time of step 2 goes from 2m to 2ms, which is 60,000 times less."
    );
    assert!(!preview(&rig, "d.time.2", "5m").must_ask);
}

#[test]
fn step_that_enters_itself_has_a_row() {
    let config = load(&drum("steps = [{ time = '1s' }, { time = '1s', next = 2 }]"));
    let mut table = Vec::new();
    let script = Script::start_all(&config.program);
    let selection = Selection::new(&config.program, None, &[]).unwrap();
    let until = time("3s");
    let mut trace = TextTrace::new(&mut table, &config.program, &selection, until).unwrap();
    Simulation::new(&config.program, config.service.scan, &script, until)
        .run(&mut trace, drop)
        .unwrap();
    assert_eq!(String::from_utf8(table).unwrap().matches(" 2 ").count(), 3);
}
