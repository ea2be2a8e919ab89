//! Changes that turn a `start_when` true, and yet are no start. Each reason has a case that only it covers.

use super::rig::{Rig, machine};
use crate::engine::{IGNORED_INHIBIT, Inhibit};

const TWO_HOURS: &str = "steps=[{time='1h'}, {time='1h'}]";

fn file(start_when: &str, b: &str) -> String {
    let saw = format!("start_when='{start_when}'");
    machine(&[("a", "autostart=true"), ("b", &format!("autostart=true\n{b}")), ("saw", &saw)])
}

/// Drums `a` and `b` have run for 5 s, and `saw` is parked.
fn line(start_when: &str, b: &str) -> Rig {
    let mut rig = Rig::new(&file(start_when, b));
    rig.wait("5s").set("saw.stop");
    rig
}

/// Asserts that `saw` is still parked after `scenario`, and that only `reason` has kept it so.
#[track_caller]
fn assert_inhibited(reason: Inhibit, scenario: impl Fn() -> Rig) {
    scenario().wait("1s").expect("saw.parked");
    IGNORED_INHIBIT.set(Some(reason));
    scenario().wait("1s").expect("!saw.parked");
    IGNORED_INHIBIT.set(None);
}

#[track_caller]
fn assert_no_start(reason: Inhibit, start_when: &str, b: &str, writes: &str) {
    assert_inhibited(reason, || {
        let mut rig = line(start_when, b);
        rig.set(writes);
        rig
    });
}

#[test]
fn stop_is_no_start() {
    assert_no_start(Inhibit::Intervention, "b.parked", "", "b.stop");
}

#[test]
fn jog_is_no_start() {
    assert_no_start(Inhibit::Command, "b.step.2", TWO_HOURS, "b.jog on");
}

#[test]
fn a_step_that_a_restart_ended_is_no_start() {
    let b = "steps=[{event='X0'}, {event='!X0'}, {time='1h'}]";
    assert_inhibited(Inhibit::Initialising, || {
        line("b.step.3", b).set("X0 on").restart(&file("b.step.3", b))
    });
}

#[test]
fn the_end_of_a_hold_is_no_start() {
    assert_no_start(Inhibit::Release, "b.running", "hold_when='X0'", "X0 on, X0 off");
}

#[test]
fn start_turning_off_is_no_start() {
    assert_no_start(Inhibit::StartDropped, "!b.running", "", "b.start off");
}

#[test]
fn a_shortened_time_is_no_start() {
    assert_no_start(Inhibit::Setting, "b.step.2", TWO_HOURS, "b.time.1 1s");
}

#[test]
fn an_unmasked_output_is_no_start() {
    let b = "steps=[{time='1h', on=['motor'], mask=0}]";
    assert_no_start(Inhibit::Setting, "b.motor", b, "b.mask.1 1");
}

#[test]
fn an_output_test_is_no_start() {
    let drums = [
        ("a", "manual=true"),
        ("b", "autostart=true\nhold_when='a.motor'"),
        ("saw", "start_when='!b.running'"),
    ];
    assert_inhibited(Inhibit::OutputTest, || {
        let mut rig = Rig::new(&machine(&drums));
        rig.set("saw.stop, a.stop, a.test.motor off, a.test.motor on");
        rig
    });
}

#[test]
fn a_hold_for_an_unknown_value_is_no_start() {
    let b = "steps=[{time='9s', on=['motor']}, {time='1h', skip_when='X0'}]";
    assert_inhibited(Inhibit::Unknown, || {
        let mut rig = line("!b.motor", b).set("X0 on").restart(&file("!b.motor", b));
        rig.wait("5s");
        rig
    });
}

#[test]
fn chatter_is_no_start() {
    let b = "outputs=[{name='motor', on_when='!motor'}]\nsteps=[{time='1h'}]";
    assert_no_start(Inhibit::Oscillation, "b.motor", b, "X0 on");
}

#[test]
fn a_hold_that_stop_began_is_no_start() {
    assert_no_start(Inhibit::ShadowMode, "!b.running", "hold_when='!a.running'", "a.stop");
}

#[test]
fn hold_begun_by_stop_is_no_start() {
    let b = "hold_when='step.2 & !a.running'\nsteps=[{event='X0'}, {time='1h'}]";
    assert_no_start(Inhibit::ShadowMode, "!b.running", b, "X0 on + a.stop");
}

#[test]
fn a_goto_that_stop_opened_is_no_start() {
    let b = "steps=[{time='1h', goto={when='!a.running', to=2}}, {time='1h'}]";
    assert_no_start(Inhibit::ShadowExit, "b.step.2", b, "a.stop");
}

#[test]
fn a_skip_that_stop_caused_is_no_start() {
    let b = "steps=[{event='X0'}, {time='1h', skip_when='!a.running'}, {time='1h'}]";
    assert_no_start(Inhibit::ShadowExit, "b.step.3", b, "X0 on + a.stop");
}

#[test]
fn a_second_event_that_stop_gave_is_no_start() {
    let b = "steps=[{event='X0'}, {event='!a.running'}, {time='1h'}]";
    assert_no_start(Inhibit::ShadowMode, "b.step.3", b, "X0 on + a.stop");
}

#[test]
fn a_second_goto_that_stop_opened_is_no_start() {
    let b = "steps=[{event='X0'}, {time='1h', goto={when='!a.running', to=3}}, {time='1h'}]";
    assert_no_start(Inhibit::ShadowDue, "b.step.3", b, "X0 on + a.stop");
}

#[test]
fn a_ramp_that_an_edit_ended_is_no_start() {
    let b = "setpoints=[{name='sp', range=[0, 99]}]
        parameters=[{name='top', default=90, range=[0, 99]}]
        steps=[{set={sp='ramp to top at 1/s'}}, {time='1h'}]";
    assert_no_start(Inhibit::ShadowRamp, "b.step.2", b, "b.top 5");
}

#[test]
fn an_input_starts_though_stop_comes_with_it() {
    line("X0 | !a.running", TWO_HOURS).set("X0 on + a.stop").expect("saw.running");
}
