//! `on_resume`.

use super::rig::{Rig, machine, rack, rungs};
use crate::engine::LinkNews;

const WELDER: &str = "outputs=['valve', 'weld', 'pulse']\nhold_when='X0'\nfault_when='X1'
    counters=[{name='welds', up='weld'}, {name='pulses', up='pulse'}]
    steps=[{name='Squeeze', time='1s', on=['valve']},
           {name='Weld', time='1s', on=['valve', 'weld', 'pulse for 900ms'], on_resume='Squeeze'}, {name='Hold', time='1h'}]";

fn welder(keys: &str) -> String {
    machine(&[("a", &format!("{keys}\n{WELDER}"))])
}

fn welding(text: &str) -> Rig {
    let mut rig = Rig::new(text);
    rig.set("a.run").wait("1500ms").expect("a.weld & a.welds == 1");
    rig
}

#[test]
fn interruption_resumes_at_that_step() {
    for writes in [
        "a.stop, a.run",
        "a.pause, a.run",
        "a.start off, a.start on",
        "X0 on, X0 off",
        "X1 on, X1 off, a.ack on, a.run",
        "a.pause, a.stop, X0 on, a.run, X0 off",
    ] {
        let mut rig = welding(&welder(""));
        rig.set(writes).expect("step.Squeeze & running & valve & welds == 1 & pulses == 1");
        rig.wait("999ms")
            .expect("step.Squeeze")
            .wait("1s")
            .expect("step.Weld")
            .wait("1ms")
            .expect("step.Hold");
    }
}

#[test]
fn resuming_keeps_stop_and_pause_outputs() {
    welding(&welder("")).set("a.pause").expect("weld & !pulse");
    welding(&welder("")).set("a.stop, X0 on, a.run").expect("!parked & !weld & !valve");
}

#[test]
fn outputs_do_not_come_back_at_a_restart() {
    let seen = rungs(&[("a.weld | Y0", "Y0")]);
    for keys in ["autostart=true", "on_restart='resume'", ""] {
        let text = welder(keys) + &seen;
        let mut rig = welding(&text).restart(&text).restart(&text);
        rig.wait("10ms").expect("!weld").set("a.run").expect("step.Squeeze & valve & !Y0");
    }
}

#[test]
fn a_device_that_comes_back_turns_nothing_on_first() {
    let text = welder("autostart=true") + &rack("'X0'");
    let mut rig = Rig::new(&text);
    rig.poll("X0 off").wait("1500ms");
    rig.restart(&text).poll("X0 off").expect("step.Squeeze & welds == 1");
    rig.link(LinkNews::Offline)
        .poll("X0 off")
        .set("a.ack on, a.run")
        .expect("step.Squeeze & welds == 1");
}

#[test]
fn a_reload_is_no_interruption_and_ends_none() {
    let text = welder("");
    let mut rig = welding(&text);
    rig.reload(&text).unwrap().wait("10ms").expect("step.Weld & pulse");
    rig.set("a.stop").reload(&text).unwrap().set("a.run").expect("step.Squeeze");
}

#[test]
fn a_command_in_the_meantime_cancels_it() {
    for (command, step) in [("a.jog on", "step.Hold"), ("a.goto Weld", "step.Weld")] {
        welding(&welder("")).set("a.stop").set(command).set("a.run").wait("10ms").expect(step);
    }
    let mut rig = Rig::new(&welder("preset='Weld'"));
    rig.set("a.run").wait("500ms");
    rig.set("a.stop, a.reset on, a.reset off, a.run").wait("10ms").expect("step.Weld & weld");
}

#[test]
fn a_drum_that_never_ran_in_the_step_goes_on_in_it() {
    let text = welder("");
    let mut rig = Rig::new(&text).set("a.goto Weld, a.stop").restart(&text);
    rig.set("a.run").wait("10ms").expect("step.Weld");
}

#[test]
fn a_step_may_name_itself() {
    let keys = "variables=[{name='n'}]\nsteps=[{time='5s', on=['motor for 2s'], set={n='n + 1'}, on_resume=1}]";
    let mut rig = Rig::new(&machine(&[("a", keys)]));
    rig.set("a.run").wait("3s").expect("!motor").set("a.pause, a.run").expect("motor & n == 2");
    rig.wait("4999ms").expect("!complete").wait("1ms").expect("complete");
    assert_eq!(rig.set("a.stop").status().resumes_at, None);
}

#[test]
fn why_says_where_it_will_go() {
    let mut rig = welding(&welder(""));
    assert_eq!(rig.set("X0 on").why(), "held by X0; it will go on at step 1 (Squeeze)");
    assert_eq!(
        rig.set("a.stop, X0 off").why(),
        "parked until a new start; Run will go on at step 1 (Squeeze)"
    );
}

#[test]
fn resuming_starts_a_follower() {
    let text = machine(&[("a", WELDER), ("b", "start_when='a.step.Squeeze'")]);
    welding(&text).set("b.stop, a.stop, a.run").expect("b.running");
    welding(&text).set("b.stop, X0 on, X0 off").expect("a.step.Squeeze & b.parked");
}
