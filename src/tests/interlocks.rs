//! No output is seen on while its `off_when` is true.

use super::rig::{Rig, machine, rack, rungs};

const REVERSER: &str = "autostart=true\nsteps=[{event='false', on=['fwd if X0', 'rev if X1']}]";
/// Each counts the times that anything has seen both on, or `rev` on.
const WITNESSES: &str = "counters=[{name='both', up='fwd & rev'}, {name='revs', up='rev'}]";

/// Ways to write that each of two outputs forbids the other.
fn reversers() -> Vec<String> {
    let reverser = |fwd_off: &str, rev_off: &str, more: &str| {
        let outputs = format!(
            "outputs=[{{name='fwd', off_when='{fwd_off}'}}, {{name='rev', off_when='{rev_off}'}},
                      {{name='fwd_lamp', on_when='fwd'}}, {{name='rev_lamp', on_when='rev'}}]"
        );
        machine(&[("a", &format!("{outputs}\n{more}\n{WITNESSES}\n{REVERSER}"))])
    };
    let relays = rungs(&[("C2", "C0"), ("C3", "C1"), ("a.rev", "C2"), ("a.fwd", "C3")]);
    vec![
        reverser("rev", "fwd", ""),
        reverser("rev within 0s", "fwd within 0s", ""),
        reverser("rev_lamp", "fwd_lamp", ""),
        reverser(
            "going_back",
            "going_on",
            "flags=[{name='going_back', when='rev'}, {name='going_on', when='fwd'}]",
        ),
        reverser(
            "going_back",
            "going_on",
            "flags=[{name='going_back', set='rev', reset='!rev'}, {name='going_on', set='fwd', reset='!fwd'}]",
        ),
        reverser("C0", "C1", "") + &relays,
    ]
}

#[test]
fn first_interlocked_output_wins() {
    for text in reversers() {
        let mut rig = Rig::new(&text);
        rig.set("X0 on + X1 on");
        for writes in ["X2 on", "a.pause, a.run", "a.stop, a.run"] {
            rig.set(writes).expect("fwd & !rev").wait("50ms").expect("fwd & both == 0 & revs == 0");
        }
        Rig::new(&(text + &rack("'X0', 'X1'")))
            .poll("X0 on, X1 on")
            .expect("fwd & both == 0 & revs == 0");
    }
}

#[test]
fn the_one_that_is_on_stays_on() {
    for text in reversers() {
        let mut rig = Rig::new(&text);
        rig.set("X1 on, X0 on").wait("50ms").expect("rev & !fwd");
        rig.reload(&text).unwrap().expect("rev & !fwd");
        rig.set("X1 off").expect("fwd & !rev");
        rig.set("X0 off + X1 on").expect("rev & !fwd & both == 0");
    }
}

#[test]
fn reload_reverses_no_guarded_output() {
    let keys =
        "outputs=[{name='fwd', off_when='rev | sp < 1'}, {name='rev', off_when='fwd | sp < 1'}]
        setpoints=[{name='sp', range=[0, 9]}]\nautostart=true
        steps=[{event='false', set={sp=5}, on=['fwd if X0', 'rev if X1']}]";
    let text = machine(&[("a", keys)]);
    Rig::new(&text).set("X1 on, X0 on").reload(&text).unwrap().expect("rev & !fwd");
}

#[test]
fn drums_that_forbid_each_other_take_turns() {
    for (a_off, b_off) in [("b.motor", "a.motor"), ("C1", "C0")] {
        let keys = |off: &str| format!("outputs=[{{name='motor', off_when='{off}'}}]\npreset=2");
        let text = machine(&[("a", &keys(a_off)), ("b", &keys(b_off))])
            + &rungs(&[("a.motor", "C0"), ("b.motor", "C1"), ("a.motor & b.motor | Y0", "Y0")]);
        let mut rig = Rig::new(&text);
        rig.expect("a.motor & !b.motor").set("a.stop").expect("b.motor");
        rig.set("a.run").reload(&text).unwrap().expect("!a.motor & b.motor");
        rig.set("a.stop + b.stop, b.run + a.run").wait("50ms").expect("a.motor & !b.motor & !Y0");
    }
}

#[test]
fn an_output_that_its_own_step_forbids_never_shows() {
    for off_when in ["drain", "step.2", "running & step.2", "draining"] {
        let keys = format!(
            "outputs=[{{name='heater', off_when='{off_when}'}}, 'drain']
            flags=[{{name='draining', when='drain'}}]\ncounters=[{{name='n', up='heater'}}]
            steps=[{{time='1s'}}, {{time='1h', on=['heater', 'drain']}}]"
        );
        Rig::new(&machine(&[("a", &keys)])).set("a.run").wait("2s").expect("drain & n == 0");
    }
}

#[test]
fn interlock_breaks_before_it_makes() {
    let keys = "outputs=[{name='heater', off_when='drain'}, 'drain']
        counters=[{name='both', up='heater & drain'}]
        steps=[{time='1s', on=['heater']}, {time='1h', on=['heater', 'drain']}]";
    Rig::new(&machine(&[("a", keys)])).set("a.run").wait("2s").expect("drain & both == 0");
}

#[test]
fn a_change_of_direction_shows_no_gap() {
    for (off_when, flags) in
        [("rev", ""), ("blocked", "flags=[{name='blocked', when='rev | step.3'}]")]
    {
        let keys = format!(
            "outputs=[{{name='fwd', off_when='{off_when}'}}, 'rev']\n{flags}\nfault_when='step.2 & !fwd'
            steps=[{{time='1s', on=[{}]}}, {{time='1h', on=['fwd']}}, {{time='1h'}}]",
            if flags.is_empty() { "'rev'" } else { "" }
        );
        Rig::new(&machine(&[("a", &keys)])).set("a.run").wait("2s").expect("fwd & !fault");
    }
}

#[test]
fn oscillating_logic_keeps_interlocks() {
    let ring =
        "outputs=[{name='x', off_when='y'}, {name='y', off_when='z'}, {name='z', off_when='x'}]";
    let by_rungs =
        "outputs=[{name='x', off_when='C0'}, {name='y', off_when='C1'}, {name='z', off_when='C2'}]";
    let relays = rungs(&[("a.y", "C0"), ("a.z", "C1"), ("a.x", "C2")]);
    for outputs in [ring, by_rungs] {
        let keys = format!("{outputs}\nsteps=[{{time='1h', on=['x', 'y', 'z']}}]");
        let mut rig = Rig::new(&(machine(&[("a", &keys)]) + &relays));
        for _ in 0..5 {
            rig.expect("!(x & C0 | y & C1 | z & C2)").wait("10ms");
        }
    }
    let own = "outputs=[{name='motor', off_when='motor'}]\npreset=2";
    Rig::new(&machine(&[("a", own)])).expect("!motor").wait("10ms").expect("!motor");
}

#[test]
fn all_64_outputs_turn_on_in_one_scan() {
    let outputs: Vec<String> =
        (0..64).map(|it| format!("{{name='o{it}', off_when='X0'}}")).collect();
    let names: Vec<String> = (0..64).map(|it| format!("'o{it}'")).collect();
    let keys =
        format!("outputs=[{}]\nsteps=[{{time='1h', on=[{}]}}]", outputs.join(","), names.join(","));
    assert_eq!(Rig::new(&machine(&[("a", &keys)])).set("X0 on, X0 off").outputs(), u64::MAX);
}

#[test]
fn interlocked_output_starts_a_follower() {
    let leader = "autostart=true\npreset=2\noutputs=[{name='motor', off_when='X0 | c.running'}]";
    let text = machine(&[("a", leader), ("b", "start_when='a.motor'"), ("c", "")]);
    Rig::new(&text).set("X0 on, b.stop, X0 off").expect("b.running");
    Rig::new(&text).set("c.run, b.stop, c.stop").expect("a.motor & b.parked");
}
