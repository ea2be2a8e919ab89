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
fn restored_start_moves_no_follower() {
    for start in ["belt.start", "X0"] {
        let text = plant(&[
            ("saw", "start_when='belt.running'"),
            ("index", "jog_when='belt.running'"),
            ("belt", "kind='edrum'\nstart_when='X0'"),
        ]);
        let mut rig = Rig::new(&text);
        let mut back = rig.set(&format!("{start} on")).wait("1s").set("saw.stop").restart(&text);
        back.wait("1s").set(&format!("{start} on")).wait("1s");
        assert!(back.of(0).parked, "{start}");
        assert_eq!(back.of(1).step.get(), 2, "{start}");
        back.set(&format!("{start} off")).wait("20ms").set(&format!("{start} on")).wait("20ms");
        assert!(!back.of(0).parked, "{start}");
        assert_eq!(back.of(1).step.get(), 3, "{start}");
    }
}

#[test]
fn acknowledge_unparks_no_held_drum() {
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
fn start_after_acknowledge_counts() {
    let mut rig = Rig::new(&plant(&[("a", "fault_when='X0'\nstart_when='X1 & !a.fault'")]));
    assert!(!rig.set("X0 on, X0 off, a.ack on, X1 on").status().parked);
}

#[test]
fn acknowledge_spares_other_starts() {
    let drums =
        [("a", "fault_when='X0'\nreset_when='X2'"), ("b", "start_when='X3'\nreset_when='C1'")];
    let mut rig = Rig::new(
        &(plant(&drums) + "[[rung]]\nwhen='X2 & !C2'\nout='C1'\n[[rung]]\nwhen='X2'\nout='C2'"),
    );
    rig.set("b.goto 2, b.stop, X0 on, X0 off, X2 on + X3 on").wait("50ms");
    assert!(!rig.of(1).parked);
    assert_eq!(rig.of(1).step.get(), 1);
}

#[test]
fn first_press_after_a_restart_acts() {
    let keys = "start_when='C0'\njog_when='X2'";
    let text = plant(&[("a", keys)]) + "[[rung]]\nwhen='(X0 | C0) & !X1'\nout='C0'";
    let mut back = Rig::new(&text).set("X0 on, X0 off").wait("1s").restart(&text);
    assert_eq!(back.wait("1s").set("X2 on, X2 off").place().step, 2);
    assert!(!back.set("X0 on, X0 off").wait("50ms").status().parked);
}

#[test]
fn first_scan_jogs_a_follower() {
    let text = plant(&[("b", "jog_when='a.step.2'")])
        + "[[drum]]\nname='a'\nunit=9\nautostart=true\nsteps=[{}, {time='1h'}]";
    assert_eq!(Rig::new(&text).wait("10ms").place().step, 2);
}

#[test]
fn only_trigger_inputs_are_saved() {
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
fn rewritten_rung_input_is_no_start() {
    let keys = "inputs=['auto', 'ready']\nfault_when='X0'\nstart_when='ready'";
    let mut rig =
        Rig::new(&(plant(&[("a", keys)]) + "[[rung]]\nwhen='a.auto & !a.fault'\nout='a.ready'"));
    rig.set("a.auto on, X0 on, X0 off").wait("50ms");
    rig.set("a.ack on, a.auto on + a.ready off").wait("1s");
    assert_eq!(rig.status().fault, None);
    assert!(rig.status().parked);
}
