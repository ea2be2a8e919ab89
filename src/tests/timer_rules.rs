//! Timers under edits, restarts and devices that come and go.

use super::rig::{Rig, machine, rack, rungs};
use crate::engine::LinkNews;
use crate::map::Unit;

const DELAY: &str = "parameters=[{name='delay', default='2s', range=['0s', '1min']}]";
const THREE_STEPS: &str = "steps=[{time='1h'}, {time='1h'}, {time='1h'}]";
const THERMOMETER: &str = "[[device]]\nname='rack'\naddress='localhost'
    read=[{table='input', at=0, type='int16', to=['a.temp']}]\n";

fn drum(keys: &str) -> String {
    machine(&[("a", keys)])
}

/// A drum that `condition` jogs, and that counts it.
fn indexer(condition: &str) -> String {
    drum(&format!(
        "jog_when='{condition}'\ncounters=[{{name='n', up='{condition}'}}]\n{THREE_STEPS}"
    ))
}

#[test]
fn a_longer_parameter_does_not_rerun_a_timer() {
    let mut rig = Rig::new(&drum(&format!("start_when='X0 for delay'\n{DELAY}")));
    rig.wait("1s").set("X0 on").wait("4s").expect("motor").set("a.stop").wait("5s");
    rig.set("a.delay 20s").wait("30s").expect("parked");
    rig.set("X0 off, X0 on").wait("19s").expect("parked").wait("2s").expect("motor");
}

#[test]
fn a_timer_that_has_run_out_stays_so() {
    let flags = "flags=[{name='on', when='X0 for delay'}, {name='off', when='X1 within delay'}]";
    let text =
        drum(&format!("{DELAY}\n{flags}")).replace("'on'", "'held'").replace("'off'", "'recent'");
    let mut rig = Rig::new(&text);
    rig.set("X0 on, X1 on, X1 off").wait("3s").expect("held & !recent");
    rig.set("a.delay 1min").expect("held & !recent");
    rig.reload(&text.replace(" delay'}", " 1h'}")).unwrap().expect("held & !recent");
}

#[test]
fn reload_applies_a_new_duration() {
    let text = drum("autostart=true\nhold_when='X0 within 60s'");
    let mut rig = Rig::new(&text);
    rig.set("X0 on, X0 off").wait("10s").reload(&text.replace("60s", "90s")).unwrap();
    rig.wait("79999ms").expect("!running").wait("1ms").expect("running");
}

#[test]
fn edited_timers_keep_their_time() {
    let flags = |short: &str, long: &str, more: &str| {
        drum(&format!(
            "flags=[{more}{{name='short', when='X0 for {short}'}}, {{name='long', when='X0 for 1s for {long}'}}]"
        ))
    };
    let mut rig = Rig::new(&flags("1s", "9s", ""));
    rig.set("X0 on").wait("5s");
    rig.reload(&flags("20s", "11s", "{name='added', when='X0 for 30s'}, ")).unwrap();
    rig.expect("short & !long & !added").wait("7s").expect("long & !added");
}

#[test]
fn a_chain_of_timers_outlives_an_edit_of_its_first() {
    let text = drum("flags=[{name='recent', when='X0 for 1s within 60s'}]");
    let mut rig = Rig::new(&text);
    rig.set("X0 on").wait("2s").set("X0 off").reload(&text.replace("for 1s", "for 3s")).unwrap();
    rig.wait("59s").expect("recent").wait("1s").expect("!recent");
}

#[test]
fn running_out_by_an_edit_is_no_start() {
    let text = drum(&format!("start_when='X0 for delay | X1 for 9s'\n{DELAY}"));
    let mut rig = Rig::new(&text);
    rig.set("a.stop, X0 on").wait("1s").set("a.delay 0s").wait("5s").expect("parked");
    rig.set("X0 off, X1 on").wait("5s").reload(&text.replace("9s'", "4s'")).unwrap();
    rig.wait("9s").expect("parked");
}

#[test]
fn shorter_duration_keeps_a_start() {
    let mut rig = Rig::new(&drum(&format!("start_when='X0 for delay'\n{DELAY}")));
    rig.set("a.stop, X0 on").wait("500ms").set("a.delay 1s").wait("500ms").expect("running");
}

#[test]
fn an_edited_debounce_neither_jogs_nor_counts_again() {
    let text = indexer("X0 for 200ms");
    for edit in ["X0 for 250ms", "X0 for 100ms for 100ms", "(X0 | X1) for 200ms"] {
        let mut rig = Rig::new(&text);
        rig.set("X0 on").wait("1s").expect("step.2 & n == 1");
        rig.reload(&indexer(edit)).unwrap().wait("1s").expect("step.2 & n == 1");
        rig.set("X0 off, X0 on").wait("1s").expect("step.3 & n == 2");
    }
}

#[test]
fn what_a_device_is_found_with_is_no_edge() {
    for condition in [
        "X0 for 1s",
        "X0 for 1s for 1s",
        "C0 for 1s",
        "(X0 & step.1..3) for 1s",
        "!(!X0 within 1s)",
    ] {
        let text = indexer(condition) + &rungs(&[("X0 for 500ms", "C0")]) + &rack("'X0'");
        Rig::new(&text).poll("X0 on").wait("5s").expect("step.1 & n == 0");

        let mut rig = Rig::new(&text);
        rig.poll("X0 off").link(LinkNews::Offline).poll("X0 on").set("a.ack on");
        rig.wait("5s").expect("step.1 & n == 0");
        rig.poll("X0 off").poll("X0 on").wait("5s").expect("step.2 & n == 1");
    }
}

#[test]
fn what_is_true_at_start_up_is_no_edge() {
    Rig::new(&indexer("!X0 for 1s")).wait("5s").expect("step.1 & n == 0");
    let text = drum("fault_when='X0'\nack_when='!X0 for 1s'");
    Rig::new(&text).set("X0 on").restart(&text).set("X0 off").wait("5s").expect("fault");
    Rig::new(&text).set("X0 on, X0 off").restart(&text).wait("5s").expect("fault");
}

#[test]
fn state_timer_keeps_its_edge() {
    for condition in ["step.1..3 for 5s", "(step.1..3 & !X0) for 5s"] {
        let text = indexer(condition);
        let mut rig = Rig::new(&text).wait("3s").restart(&text);
        rig.wait("5s").expect("step.2 & n == 1");
        let mut rig = rig.restart(&text).wait("1s").restart(&text);
        rig.wait("9s").expect("step.2 & n == 1");
    }
}

#[test]
fn state_timer_survives_a_reload() {
    for length in ["2s", "4s"] {
        let mut rig = Rig::new(&indexer("step.1 for 5s"));
        rig.wait("3s").reload(&indexer(&format!("step.1 for {length}"))).unwrap();
        rig.wait("1s").expect("step.2");
    }
}

#[test]
fn output_timer_survives_a_first_read() {
    let keys = "autostart=true\nhold_when='X0'\njog_when='motor for 5s'
        steps=[{time='1h', on=['motor']}, {time='1h'}]";
    Rig::new(&(drum(keys) + &rack("'X0'"))).poll("X0 off").wait("5s").expect("step.2");
}

#[test]
fn what_is_found_gives_no_one_shot() {
    let logic = rungs(&[("X0 for 1s & !C1", "C0"), ("X0 for 1s", "C1")]);
    let keys = "flags=[{name='seen', set='C0', reset='X1'}]\nsteps=[{event='C0'}, {time='1h'}]";
    let mut rig = Rig::new(&(drum(keys) + &logic + &rack("'X0'")));
    rig.poll("X0 on").set("a.run").wait("2s").expect("!seen & step.1");
    rig.poll("X0 off").poll("X0 on").wait("1s").expect("seen & step.2");
}

#[test]
fn what_is_found_costs_nothing_else_its_edge() {
    let logic = rungs(&[("X1 for 1s & !C1", "C0"), ("X1 for 1s", "C1")]);
    let keys = format!("hold_when='!X0 for 1s & X2'\njog_when='C0'\n{THREE_STEPS}");
    Rig::new(&(drum(&keys) + &logic)).set("X1 on").wait("1s").expect("step.2");
}

#[test]
fn a_drum_that_follows_what_is_found_jogs_no_other() {
    let follower = format!("jog_when='a.running'\n{THREE_STEPS}");
    let text =
        machine(&[("a", "start_when='X0 for 1s'\npreset=2"), ("b", &follower)]) + &rack("'X0'");
    Rig::new(&text).poll("X0 on").wait("2s").expect("a.running & b.step.1");
}

#[test]
fn found_event_beats_its_timeout() {
    let keys = "autostart=true\nsteps=[{event='!X0 for 2s', timeout='2s'}, {time='1h'}]";
    Rig::new(&drum(keys)).wait("2s").expect("step.2 & !fault");
}

#[test]
fn what_is_found_may_set_a_rung_oscillating() {
    let mut rig = Rig::new(&(drum("") + &rungs(&[("!X0 for 1s & !C0", "C0")])));
    rig.wait("1s").expect("C0").wait("10ms").expect("!C0");
}

const PASTEURISER: &str = "readings=[{name='temp'}]
    steps=[{name='Hold', event='temp > 70 for 3s'}, {name='Done', time='1h'}]";

#[test]
fn timer_rests_while_offline() {
    let mut rig = Rig::new(&(drum(PASTEURISER) + THERMOMETER));
    rig.poll("temp 75").set("a.run").wait("500ms").link(LinkNews::Offline).wait("2700ms");
    rig.poll("temp 75").set("a.ack on, a.run").wait("2999ms").expect("step.Hold");
    rig.wait("1ms").expect("step.Done");
}

#[test]
fn a_timer_on_a_stale_bit_is_unknown() {
    let logic = rungs(&[("X0", "C0"), ("C0 for 3s", "Y0"), ("!(X0 for 3s)", "Y1")]);
    let mut rig = Rig::new(&(drum("") + &logic + &rack("'X0'")));
    rig.poll("X0 on")
        .wait("1s")
        .expect("Y1")
        .link(LinkNews::Offline)
        .wait("9s")
        .expect("!Y0 & !Y1");
    rig.poll("X0 on").wait("2999ms").expect("!Y0 & Y1").wait("1ms").expect("Y0 & !Y1");
}

#[test]
fn a_timer_that_has_run_out_outlives_its_device() {
    let logic = rungs(&[("a.temp > 70 for 3s & (X1 | Y0)", "Y0")]);
    let mut rig = Rig::new(&(drum(PASTEURISER) + &logic + THERMOMETER));
    rig.poll("temp 75").wait("3s").set("X1 on, X1 off").link(LinkNews::Offline).wait("1s");
    rig.expect("Y0").poll("temp 75").expect("Y0");
    rig.link(LinkNews::Offline).poll("temp 20").expect("!Y0");
}

#[test]
fn within_counts_from_a_live_reading() {
    let keys =
        "readings=[{name='temp'}]\noutputs=[{name='motor', off_when='temp > 50 within 60s'}]";
    let mut rig = Rig::new(&(drum(keys) + THERMOMETER));
    rig.poll("temp 99").link(LinkNews::Offline).wait("70s").poll("temp 20").set("a.ack on, a.run");
    rig.wait("59s").expect("!motor").wait("1s").expect("motor");
}

#[test]
fn timer_without_its_device_runs_on() {
    let logic = rungs(&[("(X0 | a.fault) for 1s", "Y0")]);
    let mut rig = Rig::new(&(drum("hold_when='X0'") + &logic + &rack("'X0'")));
    rig.poll("X0 off").link(LinkNews::Offline).wait("1s").expect("Y0");
}

#[test]
fn a_reading_from_an_offline_device_has_no_value() {
    let text = drum(PASTEURISER) + &rungs(&[("a.temp < 99", "Y0")]) + THERMOMETER;
    let mut rig = Rig::new(&text);
    rig.poll("temp 75").expect("Y0").link(LinkNews::Offline).expect("!Y0");
    let map = rig.map(Unit::Drum(crate::engine::DrumId::new(0)));
    let float = map.read_words(7000, 2).unwrap();
    assert!(f32::from_bits(u32::from(float[0]) << 16 | u32::from(float[1])).is_nan());
    assert_eq!(map.read_words(8000, 1).unwrap(), [0x8000]);
    assert!(rig.status().lacks_reading);
    rig.poll("temp 75").expect("Y0 & temp == 75");
}

#[test]
fn read_but_offline_gives_no_value() {
    let mut rig = Rig::new(&(drum(PASTEURISER) + THERMOMETER));
    rig.first_read("temp 75").expect("temp == 75").link(LinkNews::Failed);
    assert!(rig.first_read("temp 76").status().lacks_reading);
    rig.link(LinkNews::Online).expect("temp == 76");
}

#[test]
fn replaced_device_keeps_its_reading() {
    let text = drum(PASTEURISER) + THERMOMETER;
    let mut rig = Rig::new(&text);
    rig.poll("temp 20").reload(&text.replace("localhost", "localhost:503")).unwrap();
    rig.wait("499ms").expect("temp == 20");
    assert!(rig.wait("1ms").status().lacks_reading);
}

const DOOR_LOCK: &str = "autostart=true\noutputs=[{name='unlock', off_when='X0 within 60s'}]
    steps=[{time='1h', on=['unlock']}]";

#[test]
fn a_restart_shortens_no_wait() {
    let text = drum(DOOR_LOCK);
    let mut rig = Rig::new(&text).set("X0 on, X0 off").wait("50s").restart(&text);
    let mut rig = rig.wait("30s").expect("!unlock").restart(&text);
    rig.wait("30s").reload(&text).unwrap().wait("29999ms").expect("!unlock");
    rig.wait("1ms").expect("unlock").restart(&text).expect("unlock");
}

#[test]
fn the_wait_begins_when_its_input_is_known() {
    let text = drum(DOOR_LOCK);
    for absence in ["10s", "5min"] {
        let mut rig = Rig::new(&text).set("X0 on").restart(&text);
        rig.wait(absence).set("X0 off").wait("59s").expect("!unlock").wait("1s").expect("unlock");
    }
}

#[test]
fn the_wait_outlives_an_edit_of_its_duration() {
    let text = drum(DOOR_LOCK);
    let mut rig = Rig::new(&text).set("X0 on, X0 off").restart(&text.replace("60s", "90s"));
    rig.wait("89s").expect("!unlock").wait("1s").expect("unlock");
}

#[test]
fn only_a_timer_that_was_true_waits() {
    let text =
        drum("flags=[{name='short', when='X0 within 1s'}, {name='long', when='X0 within 1h'}]");
    Rig::new(&text).set("X0 on, X0 off").wait("2s").restart(&text).expect("!short & long");
}

#[test]
fn a_run_on_goes_on_after_a_restart() {
    for on_when in ["heater within 90s", "warm"] {
        let text = drum(&format!(
            "autostart=true\noutputs=['heater', {{name='fan', on_when='{on_when}'}}]
            flags=[{{name='warm', when='heater within 90s'}}]
            steps=[{{time='1s', on=['heater']}}, {{time='1h'}}]"
        ));
        let mut rig = Rig::new(&text).wait("10s").restart(&text);
        rig.wait("89s").expect("fan").wait("1s").expect("!fan");
    }
}

#[test]
fn waiting_timer_does_nothing() {
    for (event, ends) in [("X0 within 5s", "step.2"), ("!(X0 within 5s)", "step.3")] {
        let steps = format!("steps=[{{time='1s'}}, {{event='{event}'}}, {{time='1h'}}]");
        let text = drum(&format!("autostart=true\n{steps}")) + &rungs(&[(event, "Y0")]);
        let mut rig = Rig::new(&text).set("X0 on, X0 off").restart(&text);
        rig.wait("4999ms").expect("step.2 & !Y0").wait("1ms").expect(ends);
    }
}

#[test]
fn a_waiting_timer_is_settled_by_its_input() {
    let text = drum("start_when='X0 within 5s'");
    let mut rig = Rig::new(&text).set("X0 on, X0 off, a.stop").restart(&text);
    rig.wait("1s").expect("parked").set("X0 on").expect("running");
}

#[test]
fn looped_rungs_recover_with_a_timer() {
    let logic = rungs(&[("X0 within 5s | C1", "C0"), ("C0 & !X1", "C1")]);
    let text = drum("autostart=true\nhold_when='C0'") + &logic;
    let mut rig = Rig::new(&text).set("X0 on, X0 off").restart(&text);
    rig.wait("4s").expect("!running").wait("1s").expect("running");
}

#[test]
fn a_timer_that_turns_true_is_saved() {
    let mut rig = Rig::new(&drum(&format!("retentive=false\n{DOOR_LOCK}")));
    let before = rig.set("X0 on, X0 off").engine.revision();
    assert_ne!(rig.wait("60s").engine.revision(), before);
}
