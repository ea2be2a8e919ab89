//! Several things in one write or one instant: which wins, and what is still a start.

use super::rig::{Rig, drum, machine, rack};
use crate::engine::{Change, Command, DeviceId, Event, LinkNews};

/// It starts again by itself, 2 s after its guard `X1` has closed.
const RESTARTS: &str = "stop_when='X1'\nrun_when='!X1 for 2s'";

#[test]
fn run_with_pause_or_stop_leaves_a_drum_parked() {
    for button in ["pause", "stop"] {
        let mut rig = Rig::new(&machine(&[("a", "")]));
        rig.set("a.goto 2, a.stop")
            .set(&format!("a.run + a.{button}"))
            .expect("a.parked & !a.motor");
    }
}

#[test]
fn parking_is_reported_once() {
    let mut rig = Rig::new(&machine(&[("a", "")]));
    let count = |rig: &Rig| {
        rig.events.iter().filter(|it| matches!(it, Event::Drum(_, Change::Parked))).count()
    };
    assert_eq!(count(rig.set("a.stop")), 1);
    assert_eq!(count(rig.set("a.stop")), 1);
}

#[test]
fn stop_cancels_automatic_restart() {
    let file = machine(&[("a", RESTARTS)]);
    Rig::new(&file).set("X1 on, X1 off").wait("3s").expect("!a.parked");
    Rig::new(&file).set("X1 on, X1 off + a.stop").wait("3s").expect("a.parked");
}

#[test]
fn fault_cancels_automatic_restart() {
    let file = machine(&[("a", &format!("{RESTARTS}\ninputs=['w']"))]) + &rack("'a.w'");
    let mut rig = Rig::new(&file);
    rig.poll("a.w off").set("X1 on, X1 off");
    rig.write(&[Command::Link(DeviceId::new(0), LinkNews::Offline)]).unwrap();
    rig.expect("a.fault").poll("a.w off").set("a.ack on").expect("!a.fault");
    rig.wait("3s").expect("a.parked");
}

#[test]
fn stop_does_not_inhibit_others() {
    let leader = "outputs=['motor', {name='pump',off_when='X7'}]\nsteps=[{event='X1'},{time='1h',on=['motor']}]";
    for output in ["a.motor", "a.motor & !a.pump"] {
        let follower = format!("start_when='{output}'");
        let mut rig = Rig::new(&machine(&[("c", ""), ("a", leader), ("b", &follower)]));
        rig.set("a.run, c.run, b.stop").set("c.stop + X1 on").expect("a.motor & b.running");
    }
    let leader = "steps=[{event='X1',on=['motor']},{time='1h'}]";
    let mut rig = Rig::new(&machine(&[("c", ""), ("a", leader), ("b", "start_when='!a.motor'")]));
    rig.set("a.run, c.run, b.stop").set("c.stop + X1 on").expect("b.running");
}

#[test]
fn interlock_drop_is_no_start() {
    let leader = "outputs=[{name='motor',off_when='horn'},{name='horn',on_when='c.parked'}]\nsteps=[{time='1h',on=['motor']}]";
    let mut rig = Rig::new(&machine(&[("c", ""), ("a", leader), ("b", "start_when='!a.motor'")]));
    rig.set("a.run, b.stop, c.stop").expect("!a.motor & b.parked");
}

#[test]
fn a_stop_when_that_is_true_at_start_up_is_no_edge() {
    let file = machine(&[
        ("a", "stop_when='!X1'"),
        ("b", "jog_when='a.parked'\nsteps=[{time='1h'},{time='1h'}]"),
    ]);
    Rig::new(&file).wait("1s").expect("a.parked & b.step.1");
}

#[test]
fn returning_step_does_not_jog_again() {
    let follower = "jog_when='a.step.2'\nsteps=[{time='1h'},{time='1h'},{time='1h'}]";
    let file = machine(&[("a", "retentive=false\nautostart=true"), ("b", follower)]);
    let mut rig = Rig::new(&file).expect("a.step.2 & b.step.2").restart(&file);
    rig.expect("a.step.2 & b.step.2").set("a.goto 1").wait("1s").expect("b.step.3");
}

#[test]
fn late_start_in_the_same_instant() {
    let follower = "start_when='a.motor'\nhold_when='X1 & X2'";
    let leader = "hold_when='b.fault'\nsteps=[{event='X1'},{time='1h',on=['motor']}]";
    for drums in [[("b", follower), ("a", leader)], [("a", leader), ("b", follower)]] {
        Rig::new(&machine(&drums)).set("a.run, b.stop, X1 on").expect("b.running");
    }
}

#[test]
fn awaited_output_is_partly_unknown() {
    for (safe, on, guard, is_held) in [
        ("", "", "a.motor", false),
        ("'motor'", "'motor'", "!a.motor", false),
        ("", "'motor'", "a.motor", true),
        ("'motor'", "", "!a.motor", true),
    ] {
        let waiting = format!("inputs=['w']\nsafe=[{safe}]\nsteps=[{{event='w',on=[{on}]}}]");
        let file =
            machine(&[("a", &waiting), ("b", &format!("hold_when='{guard}'"))]) + &rack("'a.w'");
        Rig::new(&file).set("b.start on").expect(if is_held { "!b.running" } else { "b.running" });
    }
}

#[test]
fn a_halted_drum_shows_its_safe_pattern() {
    let mut rig =
        Rig::drum("outputs=['motor','brake']\nsafe=['brake']\nsteps=[{time='1h',on=['motor']}]");
    rig.set("d.run").expect("motor & !brake").engine.halt();
    rig.expect("!motor & brake");
}

#[test]
fn ack_when_after_stop_and_first_read() {
    let mut rig = Rig::new(&machine(&[("a", ""), ("b", "fault_when='X1'\nack_when='a.parked'")]));
    rig.set("X1 on, X1 off").expect("b.fault").set("a.stop").expect("!b.fault");

    let keys = "inputs=['trip','ok']\nreadings=[{name='t'}]\nfault_when='trip'\nack_when='ok'\nsteps=[{time='1h'}]";
    Rig::drum(keys).set("trip on, trip off").expect("fault").set("t 5 + ok on").expect("!fault");
}

#[test]
fn restart_does_not_repeat_jog_when() {
    let steps = "steps=[{time='1h'},{time='1h'},{time='1h'},{time='1h'}]";
    let follower = format!("jog_when='a.running'\nautostart=true\n{steps}");
    let file = machine(&[("a", &format!("autostart=true\n{steps}")), ("b", &follower)]);
    let mut rig = Rig::new(&file);
    rig.set("a.stop, a.run");
    let step = rig.of(1).step;
    assert!(step.get() > 1);
    let mut rig = rig.restart(&file);
    assert_eq!(rig.expect("a.running").of(1).step, step);
    assert_eq!(rig.set("a.stop, a.run").of(1).step.get(), step.get() + 1);
}

#[test]
fn transient_reset_when_is_ignored() {
    // C0 waits for the drum's own state, and so is solved after the drum's first turn.
    let rung = "[[rung]]\nwhen='X1 & !d.fault'\nout='C0'\n";
    let keys = "reset_when='X1 & !C0'\nsteps=[{time='1h'},{time='1h'}]";
    Rig::new(&format!("[memory]\n{rung}{}", drum(keys))).set("d.goto 2, X1 on").expect("d.step.2");
}

#[test]
fn stop_with_reset_when_is_no_start() {
    let file = machine(&[("a", "reset_when='X1'"), ("b", "start_when='a.parked'")]);
    Rig::new(&file).set("a.run, b.stop").set("a.stop + X1 on").expect("a.parked & b.parked");
}

#[test]
fn timed_start_is_a_fresh_cause() {
    for (start, parks) in [("start_when", ""), ("run_when", "a.stop, ")] {
        let leader = format!("{start}='X1 for 2s'\nsteps=[{{time='1h'}}]");
        let file = machine(&[("a", &leader), ("b", "start_when='a.running'")]);
        let mut rig = Rig::new(&file);
        rig.set(&format!("{parks}X1 on"))
            .wait("1s")
            .set("b.stop")
            .wait("2s")
            .expect("a.running & b.running");
    }
}

#[test]
fn timed_start_of_a_held_drum_is_fresh() {
    let file =
        machine(&[("a", "run_when='X1 for 2s'\nhold_when='X2'"), ("b", "start_when='!a.parked'")]);
    let mut rig = Rig::new(&file);
    rig.set("a.stop, X2 on, X1 on").wait("1s").set("b.stop").wait("2s").expect("b.running");
}

#[test]
fn reset_input_is_seen_before_the_reset() {
    let follower = "jog_when='X1 & a.step.2'\nsteps=[{time='1h'},{time='1h'}]";
    let file = machine(&[("a", "reset_when='X1'"), ("b", follower)]);
    Rig::new(&file).set("a.goto 2, X1 on").expect("a.step.1 & b.step.2");
}

#[test]
fn start_always_starts_the_follower() {
    for keys in [
        "manual=true",
        "setpoints=[{name='sp',range=[0,9]}]\nsteps=[{set={sp='ramp from 0 to 9 at 1/s'}}]",
        "reset_when='c.running'",
    ] {
        let file = machine(&[("c", ""), ("a", keys), ("b", "start_when='a.running'")]);
        Rig::new(&file).set("c.run, b.stop").set("c.stop + a.run").expect("a.running & b.running");
    }
}

#[test]
fn moved_drum_resets_next_scan() {
    let keys = "reset_when='step.2'\nsetpoints=[{name='sp',range=[0,9]}]\ncounters=[{name='n',up='step.2'}]\n\
        steps=[{time='1h'},{set={sp='ramp from 0 to n + 5 at 1/s'}}]";
    Rig::drum(keys).set("d.run, d.jog on").expect("step.2 & running").wait("10ms").expect("step.1");
}

#[test]
fn no_way_on_only_while_waiting() {
    let keys = "inputs=['a']\nsteps=[{time='1s'},{time='1s',skip_when='a'},{next=2}]";
    let mut rig = Rig::drum(keys);
    assert!(rig.set("d.run, a on").wait("2s").status().has_no_way);
    assert!(!rig.set("d.pause").status().has_no_way);
}
