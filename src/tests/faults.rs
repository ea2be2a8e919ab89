//! Faults, and that clearing one never moves a machine.

use super::rig::{Place, Rig};
use crate::engine::{Button, ErrorKind, Fault, Mode};

const KEYS: &str = "inputs = ['go', 'trip', 'run']\noutputs = ['motor', 'vent']\nsafe = ['vent']\nfault_when = 'trip'
    steps = [{ time = '1s', event = 'go', timeout = '2s', on = ['motor'] }, { time = '1s', timeout = '1s' }, { time = '1h' }]";

#[test]
fn timeout_rests_while_paused() {
    let mut rig = Rig::drum(KEYS);
    rig.set("d.start on")
        .wait("1.5s")
        .set("d.start off")
        .wait("1min")
        .set("d.start on, go on")
        .wait("499ms");
    assert_eq!(rig.status().fault, None);
    let status = rig.wait("1ms").status();
    assert_eq!(status.fault, Some(Fault::Timeout));
    assert!(status.parked);
    assert_eq!(rig.place(), Place { step: 1, elapsed_ms: 500 });
    assert_eq!(rig.outputs(), 0b10);
    assert_eq!(rig.why(), "step 1 timed out waiting for the last 500ms of its time");
}

#[test]
fn step_time_wins_a_tie() {
    let mut rig = Rig::drum(KEYS);
    assert_eq!(
        rig.set("d.goto 2, d.start on").wait("1s").place(),
        Place { step: 3, elapsed_ms: 0 }
    );
    assert_eq!(rig.status().fault, None);
    assert_eq!(rig.set("go on, d.goto 1").stall("1min").place(), Place { step: 2, elapsed_ms: 0 });
    assert_eq!(rig.status().fault, None);
}

#[test]
fn a_timeout_that_came_first_wins_after_a_stall() {
    let mut rig = Rig::drum(KEYS);
    rig.set("d.start on").wait("1.5s").set("go on").stall("1min");
    assert_eq!(rig.place().step, 1);
    assert_eq!(rig.status().fault, Some(Fault::Timeout));
}

#[test]
fn acknowledge_restarts_the_timeout() {
    let mut rig = Rig::drum(KEYS);
    rig.set("d.start on").wait("2s").set("d.ack on, d.run").wait("1999ms");
    assert_eq!([rig.status().fault, rig.wait("1ms").status().fault], [None, Some(Fault::Timeout)]);
    assert!(rig.set("d.ack on").status().fault.is_some(), "a coil that stays on acknowledges once");
}

#[test]
fn fault_latches_its_first_cause() {
    let mut rig = Rig::drum(KEYS);
    rig.set("d.start on").wait("2s").set("trip on").press(Button::Acknowledge).press(Button::Reset);
    assert_eq!(rig.status().fault, Some(Fault::Timeout));
    assert_eq!(rig.set("trip off").wait("1s").status().fault, Some(Fault::Timeout));
    assert_eq!(rig.try_set("d.goto 2").unwrap_err().kind, ErrorKind::Moment);
    assert_eq!(rig.press(Button::Jog).place().step, 1);
    assert_eq!(rig.set("d.reset on").status().fault, None);
    assert!(rig.status().parked);
}

#[test]
fn a_reset_that_was_already_on_clears_nothing() {
    let mut rig = Rig::drum(KEYS);
    assert_eq!(
        rig.set("d.reset on, trip on, trip off, d.reset on").wait("1s").status().fault,
        Some(Fault::Condition)
    );
}

#[test]
fn acknowledge_under_a_held_start() {
    for clear in ["d.ack on", "d.reset on"] {
        let mut rig = Rig::drum(KEYS);
        rig.set("go on, d.start on").wait("100ms").set("trip on, trip off");
        for extra in ["go on", clear, "d.ack off + d.reset off", "go on", "go on"] {
            assert_eq!(
                rig.set(&format!("d.start on + {extra}")).wait("20ms").outputs(),
                0b10,
                "{clear}"
            );
        }
        assert_eq!(rig.status().fault, None);
        assert_eq!(rig.set("d.start off, d.start on").outputs(), 0b01);
    }
}

#[test]
fn acknowledge_under_start_when() {
    for when in ["run", "run & !trip", "run & !d.fault"] {
        let mut rig = Rig::drum(&format!("start_when = '{when}'\n{KEYS}"));
        rig.set("run on, trip on, trip off").wait("20ms").set("d.ack on").wait("1s");
        assert_eq!(rig.status().fault, None, "{when}");
        assert!(rig.status().parked, "{when}");
        assert_eq!(rig.set("run off, run on").status().mode, Mode::Waiting, "{when}");
    }
}

#[test]
fn early_start_is_spent() {
    let mut rig = Rig::drum(KEYS);
    assert!(rig.set("trip on, trip off, d.run, d.ack on").wait("1s").status().parked);
    assert!(
        rig.set("trip on, trip off, d.ack off, d.start off, d.ack on + d.start on + d.run")
            .wait("1s")
            .status()
            .parked
    );
}

fn watched() -> Rig {
    Rig::drum("watchdog = '1s'\ninputs = ['x']\nsteps = [{ time = '1h' }]")
}

#[test]
fn watchdog_begins_with_start() {
    for first in ["d.start on", "d.heartbeat 1"] {
        let mut rig = watched();
        assert_eq!(rig.wait("5s").set(first).wait("999ms").status().fault, None);
        assert_eq!(rig.wait("1ms").status().fault, Some(Fault::Watchdog), "{first}");
    }
}

#[test]
fn only_a_changed_heartbeat_feeds_the_watchdog() {
    let mut rig = watched();
    for beat in 1..5 {
        assert_eq!(
            rig.set(&format!("d.start on + d.heartbeat {beat}")).wait("900ms").status().fault,
            None
        );
    }
    rig.set("d.heartbeat 4, x on, d.start off, d.start on, d.run").wait("100ms");
    assert_eq!(rig.why(), "the PLC heartbeat stopped");
}

#[test]
fn watchdog_rests_while_parked() {
    let mut rig = watched();
    assert_eq!(
        rig.set("d.start on, d.stop, d.heartbeat 1")
            .wait("5s")
            .set("d.run")
            .wait("999ms")
            .status()
            .fault,
        None
    );
    assert_eq!(rig.wait("1ms").status().fault, Some(Fault::Watchdog));
}

#[test]
fn acknowledge_unparks_no_other_drum() {
    let drum = |name: &str, unit: u8, when: &str| {
        format!(
            "[[drum]]\nname='{name}'\nunit={unit}\ninputs=['auto', 'trip', 'ready']\nfault_when='trip'\nstart_when='{when}'\nsteps=[{{time='1h'}}]\n"
        )
    };
    let text = drum("a", 1, "auto & !b.fault")
        + &drum("b", 2, "ready")
        + &drum("c", 3, "a.auto & !b.fault");
    let mut rig = Rig::new(&(text + "[[rung]]\nwhen='a.auto & !b.fault'\nout='b.ready'"));
    rig.set("a.auto on, b.trip on, b.trip off, a.stop, c.stop")
        .wait("50ms")
        .set("b.ack on")
        .wait("1s");
    assert_eq!([0, 1, 2].map(|drum| rig.of(drum).parked), [true; 3]);
    rig.set("a.auto off, a.auto on").wait("50ms");
    assert_eq!([0, 1, 2].map(|drum| rig.of(drum).parked), [false; 3]);
}
