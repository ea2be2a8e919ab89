//! Faults, and that clearing one never moves a machine.

use super::rig::Rig;
use crate::engine::{Button, ErrorKind, Fault, Mode};

const KEYS: &str = "inputs = ['go', 'trip', 'run']\noutputs = ['motor', 'vent']\nsafe = ['vent']\nfault_when = 'trip'
    steps = [{ time = '1s', event = 'go', timeout = '2s', on = ['motor'] }, { time = '1s', timeout = '1s' }, { time = '1h' }]";

#[test]
fn a_timeout_counts_while_waiting_and_timing_but_not_while_paused() {
    let mut rig = Rig::drum(KEYS);
    rig.set("d.start on")
        .wait("1.5s")
        .set("d.start off")
        .wait("1min")
        .set("d.start on, go on")
        .wait("499ms");
    assert_eq!(rig.status().fault, None);
    let status = rig.wait("1ms").status();
    assert_eq!(
        (status.fault, status.parked, rig.place(), rig.outputs()),
        (Some(Fault::Timeout), true, (1, 500), 0b10)
    );
    assert_eq!(rig.why(), "step 1 timed out waiting for the last 500ms of its time");
}

#[test]
fn the_steps_own_time_wins_a_tie_and_wins_after_a_stall() {
    let mut rig = Rig::drum(KEYS);
    assert_eq!(
        (rig.set("d.goto 2, d.start on").wait("1s").place(), rig.status().fault),
        ((3, 0), None)
    );
    assert_eq!(
        (rig.set("go on, d.goto 1").stall("1min").place(), rig.status().fault),
        ((2, 0), None)
    );
}

#[test]
fn a_timeout_that_came_first_wins_after_a_stall() {
    let mut rig = Rig::drum(KEYS);
    rig.set("d.start on").wait("1.5s").set("go on").stall("1min");
    assert_eq!((rig.place().0, rig.status().fault), (1, Some(Fault::Timeout)));
}

#[test]
fn after_acknowledge_the_timeout_counts_again_from_0() {
    let mut rig = Rig::drum(KEYS);
    rig.set("d.start on").wait("2s").set("d.ack on, d.run").wait("1999ms");
    assert_eq!([rig.status().fault, rig.wait("1ms").status().fault], [None, Some(Fault::Timeout)]);
    assert!(rig.set("d.ack on").status().fault.is_some(), "a coil that stays on acknowledges once");
}

#[test]
fn a_fault_latches_with_its_first_cause_and_cannot_clear_while_fault_when_is_true() {
    let mut rig = Rig::drum(KEYS);
    rig.set("d.start on").wait("2s").set("trip on").press(Button::Acknowledge).press(Button::Reset);
    assert_eq!(rig.status().fault, Some(Fault::Timeout));
    assert_eq!(rig.set("trip off").wait("1s").status().fault, Some(Fault::Timeout));
    assert_eq!(rig.try_set("d.goto 2").unwrap_err().kind, ErrorKind::Moment);
    assert_eq!(rig.press(Button::Jog).place().0, 1);
    assert_eq!((rig.set("d.reset on").status().fault, rig.status().parked), (None, true));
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
fn clearing_a_fault_moves_nothing_under_a_plc_that_rewrites_start_every_cycle() {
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
fn clearing_a_fault_moves_nothing_under_start_when_even_one_that_reads_the_fault() {
    for when in ["run", "run & !trip", "run & !d.fault"] {
        let mut rig = Rig::drum(&format!("start_when = '{when}'\n{KEYS}"));
        rig.set("run on, trip on, trip off").wait("20ms").set("d.ack on").wait("1s");
        assert_eq!((rig.status().fault, rig.status().parked), (None, true), "{when}");
        assert_eq!(rig.set("run off, run on").status().mode, Mode::Waiting, "{when}");
    }
}

#[test]
fn a_start_given_before_or_with_the_acknowledgement_is_spent() {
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
fn the_watchdog_begins_with_start_or_the_first_change_of_heartbeat() {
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
fn the_watchdog_rests_while_the_drum_is_parked_and_gives_a_new_start_its_whole_time() {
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
fn clearing_a_fault_unparks_no_drum_through_a_rung_or_through_another_drums_fault() {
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
