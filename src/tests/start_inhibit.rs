//! Changes that turn a `start_when` true, and yet are no start.

use super::rig::{Rig, machine};

const TWO_HOURS: &str = "steps=[{time='1h'}, {time='1h'}]";

/// Drums `a` and `b` run, and `saw` is parked.
fn line(start_when: &str, b: &str) -> Rig {
    let saw = format!("start_when='{start_when}'");
    let b = format!("autostart=true\n{b}");
    let mut rig = Rig::new(&machine(&[("a", "autostart=true"), ("b", &b), ("saw", &saw)]));
    rig.wait("5s").set("saw.stop");
    rig
}

fn assert_no_start(start_when: &str, b: &str, write: &str) {
    let mut rig = line(start_when, b);
    rig.expect(&format!("!({start_when})")).set(write).wait("1s");
    rig.expect(start_when).expect("saw.parked");
}

#[test]
fn a_shortened_time_is_no_start() {
    assert_no_start("b.step.2", TWO_HOURS, "b.time.1 1s");
}

#[test]
fn an_unmasked_output_is_no_start() {
    assert_no_start("b.motor", "steps=[{time='1h', on=['motor'], mask=0}]", "b.mask.1 1");
}

#[test]
fn a_hold_that_stop_began_is_no_start() {
    assert_no_start("!b.running", "hold_when='!a.running'", "a.stop");
}

#[test]
fn a_goto_that_stop_opened_is_no_start() {
    let b = "steps=[{time='1h', goto={when='!a.running', to=2}}, {time='1h'}]";
    assert_no_start("b.step.2", b, "a.stop");
}

#[test]
fn a_second_step_that_stop_ended_is_no_start() {
    for second in ["event='!a.running'", "time='1h', goto={when='!a.running', to=3}"] {
        let b = format!("steps=[{{event='X0'}}, {{{second}}}, {{time='1h'}}]");
        assert_no_start("b.step.3", &b, "X0 on + a.stop");
    }
}

#[test]
fn an_input_starts_though_stop_comes_with_it() {
    line("X0 | !a.running", TWO_HOURS).set("X0 on + a.stop").expect("saw.running");
}
