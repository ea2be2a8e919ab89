//! Drums that are started or jogged by other drums: what must move them, and what must not.

use super::rig::Rig;

/// Drums of three long steps, by name and keys, with memory.
pub fn plant(drums: &[(&str, &str)]) -> String {
    let drum = |(unit, (name, keys)): (u8, &(&str, &str))| {
        format!(
            "[[drum]]\nname='{name}'\nunit={unit}\n{keys}\nsteps=[{{time='1h'}}, {{time='1h'}}, {{time='1h'}}]\n"
        )
    };
    "[memory]\n".to_owned() + &(1..).zip(drums).map(drum).collect::<String>()
}

#[test]
fn a_start_that_is_put_back_after_a_restart_neither_starts_nor_jogs_a_follower() {
    for start in ["belt.start", "X0"] {
        let text = plant(&[
            ("saw", "start_when='belt.running'"),
            ("index", "jog_when='belt.running'"),
            ("belt", "kind='edrum'\nstart_when='X0'"),
        ]);
        let mut rig = Rig::new(&text);
        let mut back = rig.set(&format!("{start} on")).wait("1s").set("saw.stop").restart(&text);
        back.wait("1s").set(&format!("{start} on")).wait("1s");
        assert_eq!((back.of(0).parked, back.of(1).step.get()), (true, 2), "{start}");
        back.set(&format!("{start} off")).wait("20ms").set(&format!("{start} on")).wait("20ms");
        assert_eq!((back.of(0).parked, back.of(1).step.get()), (false, 3), "{start}");
    }
}

#[test]
fn clearing_a_fault_unparks_no_drum_through_a_drum_that_it_held() {
    let mut rig = Rig::new(&plant(&[
        ("saw", "start_when='belt.running'"),
        ("belt", "autostart=true\nhold_when='wash.fault'"),
        ("wash", "fault_when='X0'"),
    ]));
    rig.wait("1s")
        .set("X0 on, X0 off")
        .wait("1s")
        .set("saw.stop, wash.ack on, wash.ack off")
        .wait("1s");
    assert!(rig.of(0).parked && rig.of(1).mode.is_running());
}

#[test]
fn a_start_that_is_meant_counts_however_soon_it_follows_the_acknowledgement() {
    let mut rig = Rig::new(&plant(&[("a", "fault_when='X0'\nstart_when='X1 & !a.fault'")]));
    assert!(!rig.set("X0 on, X0 off, a.ack on, X1 on").status().parked);
}

#[test]
fn clearing_a_fault_takes_no_start_and_no_one_shot_from_another_drum() {
    let drums =
        [("a", "fault_when='X0'\nreset_when='X2'"), ("b", "start_when='X3'\nreset_when='C1'")];
    let mut rig = Rig::new(
        &(plant(&drums) + "[[rung]]\nwhen='X2 & !C2'\nout='C1'\n[[rung]]\nwhen='X2'\nout='C2'"),
    );
    rig.set("b.goto 2, b.stop, X0 on, X0 off, X2 on + X3 on").wait("50ms");
    assert_eq!((rig.of(1).parked, rig.of(1).step.get()), (false, 1));
}

#[test]
fn after_a_restart_a_button_that_was_not_held_acts_at_its_first_press() {
    let keys = "start_when='C0'\njog_when='X2'";
    let text = plant(&[("a", keys)]) + "[[rung]]\nwhen='(X0 | C0) & !X1'\nout='C0'";
    let mut back = Rig::new(&text).set("X0 on, X0 off").wait("1s").restart(&text);
    assert_eq!(back.wait("1s").set("X2 on, X2 off").place().0, 2);
    assert!(!back.set("X0 on, X0 off").wait("50ms").status().parked);
}

#[test]
fn a_follower_is_jogged_by_a_step_that_is_entered_in_the_first_scan() {
    let text = plant(&[("b", "jog_when='a.step.2'")])
        + "[[drum]]\nname='a'\nunit=9\nautostart=true\nsteps=[{}, {time='1h'}]";
    assert_eq!(Rig::new(&text).wait("10ms").place().0, 2);
}

#[test]
fn an_input_causes_a_save_only_if_it_can_reach_a_start_a_jog_a_reset_or_a_guard() {
    for (keys, is_saved) in [
        ("start_when='X0'", true),
        ("jog_when='C0'", true),
        ("hold_when='C0'", true),
        ("fault_when='C0 & X7'", false),
    ] {
        let mut rig = Rig::new(&(plant(&[("a", keys)]) + "[[rung]]\nwhen='X0'\nout='C0'"));
        let revision = rig.set("a.goto 3, a.jog on").engine.revision();
        assert_eq!(rig.set("X0 on").engine.revision() != revision, is_saved, "{keys}");
    }
}

#[test]
fn a_plc_that_rewrites_an_input_which_a_rung_drives_does_not_turn_an_acknowledgement_into_a_start()
{
    let keys = "inputs=['auto', 'ready']\nfault_when='X0'\nstart_when='ready'";
    let mut rig =
        Rig::new(&(plant(&[("a", keys)]) + "[[rung]]\nwhen='a.auto & !a.fault'\nout='a.ready'"));
    rig.set("a.auto on, X0 on, X0 off").wait("50ms");
    rig.set("a.ack on, a.auto on + a.ready off").wait("1s");
    assert_eq!((rig.status().fault, rig.status().parked), (None, true));
}
