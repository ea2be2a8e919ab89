//! A start needs a cause that came while its drum was free to start.

use super::rig::{Rig, machine, rungs};

fn saw(keys: &str) -> Rig {
    Rig::new(&machine(&[("saw", keys)]))
}

#[test]
fn stop_cancels_a_start_for_that_drum_alone() {
    let follower = "start_when='belt.running for 5s'";
    for button in ["saw.stop", "saw.pause"] {
        let mut rig = Rig::new(&machine(&[("belt", ""), ("saw", follower), ("fan", follower)]));
        rig.set("saw.stop, fan.stop").wait("1s").set("belt.run").wait("2s").set(button);
        rig.wait("9s").expect("!saw.running & fan.running");
        rig.set("belt.stop, belt.run").wait("5s").expect("saw.running");
    }
}

#[test]
fn stop_cancels_a_start_by_any_way_through_timers() {
    let other =
        "flags=[{name='plain', when='X0 for 2s'}, {name='latch', set='X0 for 2s', reset='X7'}]
        counters=[{name='n', up='X0 for 2s'}]
        outputs=[{name='lamp', on_when='X0 for 2s'}]
        autostart=true\nhold_when='X0 for 3s'\nsteps=[{time='1h'}]";
    let ways = [
        "X0 for 2s",
        "X0 for 2s for 2s",
        "X0 for 2s within 1s",
        "!(!X0 within 2s)",
        "C1",
        "C1 for 2s",
        "b.plain",
        "b.latch",
        "b.latch for 2s",
        "b.n >= 1",
        "b.lamp",
        "!b.running",
        "X0 & X0 for 2s",
        "X1 | X0 for 2s",
    ];
    for key in ["start_when", "run_when"] {
        for way in ways {
            let text = machine(&[("saw", &format!("{key}='{way}'")), ("b", other)])
                + &rungs(&[("C0", "C1"), ("X0 for 2s", "C0")]);
            Rig::new(&text).set("saw.stop, X0 on").wait("9s").expect("!saw.parked");
            Rig::new(&text).set("X0 on + saw.stop").wait("9s").expect("saw.parked");
            Rig::new(&text).set("X0 on").wait("1s").set("saw.stop").wait("9s").expect("saw.parked");
        }
    }
}

#[test]
fn a_cancelled_start_stays_so_through_a_reload() {
    let text = machine(&[("saw", "start_when='X0 for 5s'")]);
    for edited in [
        text.replace("5s", "6s"),
        text.replace("on=['motor']", "on=[]"),
        text.replace("saw", "plane"),
    ] {
        let mut rig = Rig::new(&text);
        rig.wait("1s").set("X0 on, saw.stop").reload(&edited).unwrap().wait("9s").expect("parked");
        rig.set("X0 off, X0 on").wait("6s").expect("running");
    }
}

#[test]
fn later_cause_still_starts() {
    for way in ["X0 for 5s | X1 for 3s", "C0", "X0 for 5s | belt.step.2"] {
        let belt = "start_when='X1'\nsteps=[{time='3s'}, {time='1h'}]";
        let text = machine(&[("saw", &format!("start_when='{way}'")), ("belt", belt)])
            + &rungs(&[("X0 for 5s | X1 for 3s", "C0")]);
        let mut rig = Rig::new(&text);
        rig.set("X0 on").wait("1s").set("saw.stop").wait("1s").set("X1 on");
        rig.wait("3s").expect("saw.running");
    }
}

#[test]
fn cancelled_start_is_not_carried() {
    let mut rig = saw("start_when='X0 for 5s | X1 for 3s & X2'\nhold_when='!(X1 for 3s)'");
    rig.set("X0 on").wait("1s").set("saw.stop").wait("1s").set("X1 on").wait("9s").expect("parked");
}

#[test]
fn a_drums_start_and_its_progress_are_new_causes() {
    for (belt, follows) in [
        ("start_when='X0 for 5s'", "belt.running"),
        ("run_when='X0 for 5s'", "!belt.parked"),
        (
            "autostart=true\nsteps=[{event='X0 for 5s', on=['motor if X0 for 5s']}, {time='1h'}]",
            "belt.step.2",
        ),
    ] {
        let mut rig =
            Rig::new(&machine(&[("saw", &format!("start_when='{follows}'")), ("belt", belt)]));
        if belt.starts_with("run_when") {
            rig.set("belt.stop");
        }
        rig.set("X0 on").wait("1s").set("saw.stop").wait("4s").expect("saw.running");
    }
}

const TRIPS: &str = "inputs=['trip', 'go', 'door']\nfault_when='trip'\nstop_when='door'";

#[test]
fn timer_from_before_a_fault_starts_nothing() {
    for writes in [
        "go on, trip on, trip off, saw.ack on",
        "trip on, go on, trip off, saw.ack on",
        "trip on, trip off + go on, saw.ack on",
        "trip on, trip off, go on, saw.ack on",
        "trip on, trip off, go on + saw.ack on",
        "go on, door on, door off",
        "door on, go on, door off",
        "door on, door off + go on",
    ] {
        let mut rig = saw(&format!("{TRIPS}\nstart_when='go for 5s'"));
        rig.set(writes).wait("9s").expect("parked & !fault");
        rig.set("go off, go on").wait("5s").expect("running");
    }
}

#[test]
fn the_end_of_a_guard_may_restart_through_timers() {
    for (guard, run_when) in [
        ("fault_when='X0'", "!X0 for 10s"),
        ("fault_when='X0'", "!X0 for 5s for 5s"),
        ("fault_when='X0'", "(!X0 & !X1) for 10s"),
        ("fault_when='X0 within 2s'", "!X0 for 10s"),
        ("fault_when='X0 within 2s'", "!(X0 within 2s) for 8s"),
        ("fault_when='X0'\nstop_when='X0 within 2s'", "!X0 for 10s"),
        ("fault_when='X0'\nstop_when='fault'", "!X0 for 10s"),
        ("stop_when='X0'", "!X0 for 10s"),
        ("stop_when='X0 within 2s'", "!(X0 within 10s)"),
    ] {
        let mut rig = saw(&format!("{guard}\nack_when='!X0 for 4s'\nrun_when='{run_when}'"));
        rig.set("X0 on").wait("1s").set("X0 off").wait("9999ms").expect("parked");
        rig.wait("1ms").expect("running");
    }
}

#[test]
fn follower_restarts_with_its_leader() {
    for stop_when in ["!belt.running", "belt.parked", "!X0"] {
        let keys = format!("stop_when='{stop_when}'\nstart_when='belt.running for 2s'");
        let mut rig = Rig::new(&machine(&[("saw", &keys), ("belt", "start_when='X0'")]));
        rig.set("belt.stop, X0 on").wait("2s").expect("saw.running");
    }
}

#[test]
fn an_automatic_restart_is_cancelled_like_any_other() {
    let keys = "ack_when='!trip for 4s'\nrun_when='!trip for 10s'";
    for writes in ["saw.stop", "saw.pause", "door on, door off"] {
        for (before, after) in [("1s", "20s"), ("5s", "20s")] {
            let mut rig = saw(&format!("{TRIPS}\n{keys}"));
            rig.set("trip on, trip off")
                .wait(before)
                .set(writes)
                .wait(after)
                .expect("!running & !fault");
        }
    }
    let mut rig = saw("fault_when='X0 within 2s'\nack_when='!X0 for 4s'\nrun_when='!X0 for 10s'");
    rig.set("X0 on, X0 off").wait("1s").set("saw.stop").wait("20s").expect("parked");
}

#[test]
fn closing_a_guard_restarts_nothing_after_a_fault() {
    let mut rig = saw(&format!("{TRIPS}\nrun_when='!door for 5s'"));
    rig.set("trip on, door on, trip off, door off, saw.ack on").wait("9s").expect("parked");
}
