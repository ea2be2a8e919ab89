//! No guard is opened by a restart.

use super::rig::{Rig, machine, rack, rungs};
use crate::engine::Mode;

fn drum(keys: &str) -> String {
    machine(&[("a", &format!("inputs=['door', 'wanted']\n{keys}"))])
}

/// The motor was running, the door was opened, and the service has restarted.
fn restarted(text: &str) -> Rig {
    Rig::new(text).set("a.run").wait("1s").set("door on").restart(text)
}

#[test]
fn unwritten_stop_when_holds_safe() {
    for (when, logic) in [
        ("door", String::new()),
        ("door for 1s", String::new()),
        ("C0", rungs(&[("C1", "C0"), ("a.door", "C1")])),
    ] {
        let mut rig = restarted(&(drum(&format!("stop_when='{when}'")) + &logic));
        rig.set("a.run").wait("1min").expect("!motor & !parked & !running");
        assert_eq!(rig.why(), "held: stop_when is unknown until a.door is written");
        rig.set("door off").expect("motor & running");
    }
}

#[test]
fn the_write_of_an_open_door_parks() {
    restarted(&drum("stop_when='door'")).set("a.run, door on, door off").expect("parked");
}

#[test]
fn unwritten_hold_when_holds_outputs() {
    let mut rig = restarted(&drum("autostart=true\nhold_when='door'"));
    rig.wait("1s").expect("motor & !running");
    assert_eq!(rig.why(), "held: hold_when is unknown until a.door is written");
    rig.set("door off").expect("running");
}

#[test]
fn a_guard_that_is_known_anyway_holds_nothing() {
    restarted(&drum("autostart=true\nstop_when='door & wanted'")).expect("motor & running");
}

#[test]
fn a_guards_input_is_saved_when_it_changes() {
    for guard in ["stop_when", "hold_when"] {
        let mut rig = Rig::new(&drum(&format!("retentive=false\n{guard}='door'")));
        let before = rig.engine.revision();
        assert_ne!(rig.set("door on").engine.revision(), before, "{guard}");
    }
}

#[test]
fn awaited_guard_hides_outputs() {
    let logic = rungs(&[("a.motor | Y0", "Y0"), ("a.door", "C0")]);
    let text = drum("retentive=false\nautostart=true\npreset=2\nstop_when='C0'") + &logic;
    let mut rig = Rig::new(&text).set("door on").restart(&text);
    rig.expect("!Y0").reload(&text).unwrap().expect("!Y0");
}

#[test]
fn a_guard_that_also_reads_a_set_point_still_holds() {
    let text = drum(
        "retentive=false\nsetpoints=[{name='sp', range=[0, 9]}]\nstop_when='door | sp > 8'
        steps=[{time='1h', on=['motor'], set={sp='ramp to 5'}}]",
    );
    let mut rig = restarted(&text);
    rig.expect("!motor").set("door off, a.run").expect("motor & running");
}

#[test]
fn no_output_is_tested_while_stop_when_is_unknown() {
    let mut rig = restarted(&drum("manual=true\nstop_when='door'"));
    let refusal = rig.set("a.test.motor off").try_set("a.test.motor on").unwrap_err();
    assert_eq!(refusal.reason, "no output of a can be tested while one of its guards is unknown");
}

#[test]
fn within_holds_after_a_restart() {
    let text = drum("retentive=false\nautostart=true\nstop_when='door within 9s'");
    let mut rig = Rig::new(&text).set("door on, door off").restart(&text);
    rig.wait("5s").expect("!parked & !running");
    assert_eq!(
        rig.why(),
        "held: stop_when is unknown until a timer from before the restart runs out, in 4s"
    );
    rig.wait("5s").expect("motor");
}

#[test]
fn the_hold_does_not_decide_its_own_guard() {
    for when in ["door & motor", "door & running"] {
        let keys = format!("stop_when='{when}'\ncounters=[{{name='starts', up='motor'}}]");
        let text = drum(&keys);
        let mut rig = Rig::new(&text).set("door on").restart(&text);
        rig.set("a.goto Run, a.starts 0, a.run")
            .wait("1s")
            .expect("!motor & !parked & starts <= 1");
        rig.set("door off").expect("motor & running");
    }
}

#[test]
fn a_guard_that_another_input_decides_lets_go() {
    let mut rig = restarted(&drum("retentive=false\nautostart=true\nstop_when='door & !wanted'"));
    rig.expect("!motor").set("wanted on").expect("motor");
}

#[test]
fn debounced_guard_stays_shut() {
    for (guard, is_shut) in [
        ("stop_when='door for 2s'", "!motor"),
        ("hold_when='door for 2s'", "!running"),
        ("outputs=[{name='motor', off_when='door for 2s'}]", "!motor"),
    ] {
        let text = drum(&format!("retentive=false\nautostart=true\npreset=2\n{guard}"));
        let was_open = || Rig::new(&text).set("door on").wait("3s").restart(&text);
        was_open()
            .set("door on")
            .expect(is_shut)
            .wait("1s")
            .expect(is_shut)
            .wait("2s")
            .expect(is_shut);
        was_open()
            .set("door off")
            .expect("motor & running")
            .set("door on")
            .expect("motor & running");
    }
}

#[test]
fn a_debounced_permissive_still_parks_at_a_restart() {
    let text =
        drum("retentive=false\nautostart=true\nstop_when='!(door for 2s)'") + &rack("'a.door'");
    let mut rig = Rig::new(&text).poll("door on").wait("3s").set("a.run").restart(&text);
    rig.poll("door on").wait("3s").expect("parked");
}

#[test]
fn a_restart_shortens_no_fault_and_no_reset() {
    let text = drum("fault_when='door within 60s'");
    let mut rig = Rig::new(&text).set("door on, door off").restart(&text);
    rig.set("a.ack on, a.ack off").expect("fault");
    assert_eq!(
        rig.account().advice,
        "wait until a timer from before the restart runs out, in 1m, then press Acknowledge, then Run"
    );
    rig.wait("60s").set("a.ack on").expect("!fault");
    for key in ["fault_when", "reset_when"] {
        let text = drum(&format!("retentive=false\nautostart=true\n{key}='door within 60s'"));
        let mut rig = Rig::new(&text).set("door on, door off").restart(&text);
        assert!(
            rig.wait("59s").expect("!motor").why().starts_with(&format!("held: {key} is unknown"))
        );
        rig.wait("2s").expect("motor");
    }
}

#[test]
fn dry_run_guard_trips_unwritten() {
    for (key, tripped) in [("fault_when", "fault"), ("stop_when", "!motor")] {
        let text = drum(&format!("autostart=true\n{key}='motor for 10s & !(wanted within 3s)'"));
        let mut rig = Rig::new(&text).set("wanted on").wait("20s").restart(&text);
        rig.wait("9s").expect("motor").wait("1s").expect(tripped).wait("25s").expect(tripped);
    }
}

fn rinser(first_step: &str) -> Rig {
    let text = drum(&format!(
        "autostart=true\nsteps=[{{{first_step}, on=['motor']}},
            {{name='Rinse', time='1h', skip_when='!wanted'}}, {{name='Done', time='1h'}}]"
    ));
    Rig::new(&text).set("wanted on").restart(&text)
}

#[test]
fn an_undecided_skip_holds_once_the_step_is_over() {
    for (write, step) in [("wanted on", "step.Rinse"), ("wanted off", "step.Done")] {
        let mut rig = rinser("time='5s', timeout='6s'");
        rig.wait("4s").expect("motor & running").wait("9s").expect("step.1 & !motor & !fault");
        assert_eq!(
            rig.why(),
            "held: the skip_when of step 2 (Rinse) is unknown until a.wanted is written"
        );
        rig.set(write).expect(step);
    }
}

#[test]
fn undecided_skip_keeps_outputs_off() {
    let mut rig = rinser("event='motor for 1s'");
    for _ in 0..5 {
        rig.wait("1s").expect("!motor");
    }
}

#[test]
fn undecided_skip_loses_a_jog() {
    let mut rig = rinser("time='5s'");
    rig.set("a.jog on").expect("step.1 & running");
    assert_eq!(rig.account().unavailable["jog"], "it is not yet known which step comes next");
    assert_eq!(rig.wait("5s").status().mode, Mode::Held);
    rig.set("a.reset on, a.reset off").expect("motor & running");
    rig.wait("5s").set("a.stop, a.goto Done").expect("step.Done");
}
