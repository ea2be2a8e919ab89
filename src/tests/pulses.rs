//! Flags with `rises`.

use proptest::collection::vec;
use proptest::prelude::*;

use super::bad_files::assert_refused;
use super::rig::{Rig, drum, machine, rack, rungs};

/// Each press of X0 is to advance it by one of 40 steps.
fn stepper(rises: &str, event: &str) -> String {
    let steps = vec![format!("{{event='{event}'}}"); 40].join(", ");
    machine(&[(
        "a",
        &format!("autostart=true\nflags=[{{name='press', rises='{rises}'}}]\nsteps=[{steps}]"),
    )])
}

proptest! {
    #![proptest_config(crate::tests::seeded(40))]

    #[test]
    fn each_press_is_one_step_whatever_other_scans_come(moves in vec(0..4_u8, 1..60), by_rungs: bool) {
        let relays = rungs(&[("C1", "C0"), ("C2", "C1"), ("a.press", "C2")]);
        let mut rig = Rig::new(&(stepper("X0", if by_rungs { "C0" } else { "press" }) + &relays));
        let mut presses = 0;
        let mut is_down = false;
        for (index, step) in moves.into_iter().enumerate() {
            match step {
                0 => drop(rig.wait("7ms")),
                1 => drop(rig.set(if index % 2 == 0 { "X1 on" } else { "X1 off" })),
                _ => {
                    is_down = !is_down;
                    presses += u16::from(is_down);
                    rig.set(if is_down { "X0 on" } else { "X0 off" });
                }
            }
            prop_assert_eq!(rig.place().step, 1 + presses);
        }
    }
}

#[test]
fn it_is_on_until_the_next_scan() {
    let mut rig = Rig::new(&stepper("X0", "false"));
    rig.set("X0 on").expect("press");
    assert_eq!(rig.engine.idle_until(), Some(rig.now));
    rig.scan().expect("!press").wait("1s").expect("!press");
}

#[test]
fn what_is_found_does_not_rise() {
    for rises in ["X0", "X0 for 100ms"] {
        let text = stepper(rises, "press");
        let mut rig = Rig::new(&text);
        rig.set("X0 on").wait("1s").reload(&text).unwrap().wait("1s").expect("step.2");
        rig.restart(&text).set("X0 on").wait("1s").expect("step.2");
        Rig::new(&(text + &rack("'X0'"))).poll("X0 on").wait("1s").expect("step.1");
    }
}

#[test]
fn a_reload_repeats_no_rise() {
    let text = stepper("X0", "press");
    Rig::new(&text).set("X0 on").reload(&text).unwrap().wait("1s").expect("step.2");
}

#[test]
fn a_rise_is_a_start_just_if_its_cause_is() {
    for (rises, writes, is_start) in [
        ("X0", "X0 on", true),
        ("!b.running", "b.stop", false),
        ("X0 for 1s", "X0 on", true),
        ("X0 for 1s", "X0 on, a.stop", false),
    ] {
        let keys = format!("flags=[{{name='press', rises='{rises}'}}]\nrun_when='press'");
        let mut rig = Rig::new(&machine(&[("a", &keys), ("b", "autostart=true")]));
        assert_eq!(
            rig.set("a.stop").set(writes).wait("2s").status().parked,
            !is_start,
            "{rises}: {writes}"
        );
    }
}

#[test]
fn rises_is_part_of_the_shape() {
    let text = stepper("X0", "press");
    assert!(Rig::new(&text).reload(&text.replace("rises", "when")).is_err());
}

#[test]
fn rises_stands_alone() {
    for (flag, why) in [
        ("rises='x', when='x'", "not both"),
        ("rises='x', reset='x'", "not both"),
        ("rises='!f'", "depends on itself"),
    ] {
        assert_refused(
            &drum(&format!("flags=[{{name='f', {flag}}}]\ninputs=['x']\nsteps=[{{}}]")),
            why,
        );
    }
}
