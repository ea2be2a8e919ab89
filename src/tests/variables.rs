//! Numbers that a step stores.

use super::bad_files::assert_refused;
use super::rig::{Rig, drum, machine};
use crate::engine::{DrumId, ErrorKind};
use crate::map::Unit;

const VALUES: &str =
    "readings=[{name='gross'}]\nvariables=[{name='tare', decimals=1}, {name='tries'}]";
const FILL: &str = "{name='Fill', set={tare='gross', tries='tries + 1'}, event='gross - tare >= 10', on=['motor']}";

fn filler(keys: &str) -> String {
    machine(&[("a", &format!("{VALUES}\n{keys}\nsteps=[{{event='X0'}}, {FILL}, {{time='1h'}}]"))])
}

fn filling(text: &str) -> Rig {
    let mut rig = Rig::new(text);
    rig.set("gross 50.5, a.run, X0 on").wait("1s").expect("step.Fill & tare == 50.5 & tries == 1");
    rig
}

#[test]
fn a_step_assigns_before_anything_is_judged() {
    let keys = "flags=[{name='over', set='step.Fill & gross - tare > 20', reset='X1'}]
        fault_when='step.Fill & gross - tare > 20'";
    filling(&filler(keys))
        .expect("!over & !fault")
        .set("gross 60.5")
        .expect("step.3 & tare == 50.5");
}

#[test]
fn interruptions_do_not_reassign() {
    let text = filler("");
    let mut rig = filling(&text);
    rig.set("gross 55, a.stop, a.run, a.pause, a.run").reload(&text).unwrap();
    rig.restart(&text)
        .set("gross 55, a.run")
        .wait("1s")
        .expect("motor & tare == 50.5 & tries == 1");
}

#[test]
fn each_entry_assigns_again() {
    filling(&filler("")).set("gross 55, a.goto Fill").expect("tare == 55 & tries == 2");
    let keys =
        "autostart=true\nvariables=[{name='n'}]\nsteps=[{time='1s', next=1, set={n='n + 1'}}]";
    Rig::new(&machine(&[("a", keys)])).expect("n == 1").wait("3s").expect("n == 4");
}

#[test]
fn a_drum_that_stands_assigns_when_it_first_runs() {
    for (writes, release) in [
        ("a.stop, a.goto Fill", "a.run"),
        ("a.run, a.pause, a.jog on", "a.run"),
        ("X1 on, a.run, X0 on", "X1 off"),
    ] {
        let text =
            filler("hold_when='step.Fill & X1'\nflags=[{name='full', when='gross - tare >= 10'}]")
                .replace("event='gross - tare >= 10'", "event='full'");
        let mut rig = Rig::new(&text);
        rig.set("gross 20").set(writes).expect("step.Fill & tries == 0");
        rig.set("gross 30").set(release).wait("1s").expect("step.Fill & tare == 30 & tries == 1");
    }
}

#[test]
fn one_shot_drum_assigns_at_run() {
    let keys = format!("{VALUES}\non_complete='preset'\nstop_when='complete'\nsteps=[{FILL}]");
    let text = machine(&[("a", &keys)]);
    let mut rig = Rig::new(&text);
    rig.set("gross 0, a.run, gross 10").wait("1s").expect("parked & tries == 1");
    assert_eq!(rig.why(), "the cycle is done: Run begins the next");
    assert_eq!(rig.restart(&text).set("gross 3").why(), "the cycle is done: Run begins the next");
    rig.set("gross 3, a.run").expect("motor & tare == 3 & tries == 2");
    assert_eq!(rig.set("a.stop").why(), "parked until a new start");
}

#[test]
fn all_assignments_read_the_values_from_before() {
    let keys = "variables=[{name='x'}, {name='y'}]\nsteps=[{time='1s', set={x='y', y='x'}}]";
    Rig::new(&machine(&[("a", keys)])).set("x 1, y 2, a.run").expect("x == 2 & y == 1");
}

#[test]
fn a_variable_stays_within_a_float() {
    let keys = "variables=[{name='x'}]\nsteps=[{time='1s', next=1, set={x='x * x + 2'}}]";
    let mut rig = Rig::new(&machine(&[("a", keys)]));
    rig.set("a.run").wait("20s");
    assert_eq!(rig.engine.values(DrumId::new(0)), [Some(f32::MAX.into())]);
}

#[test]
fn variables_are_kept_by_name() {
    let text = filler("");
    let edited = text.replace(
        "{name='tare', decimals=1}, {name='tries'}",
        "{name='new'}, {name='TRIES'}, {name='tare'}",
    );
    filling(&text).restart(&edited).expect("tare == 50.5 & tries == 1 & new == 0");
    let forgetful = filler("retentive=false");
    filling(&forgetful)
        .reload(&forgetful)
        .unwrap()
        .expect("tries == 1")
        .restart(&forgetful)
        .expect("tries == 0");
}

#[test]
fn an_assignment_and_a_write_are_saved() {
    let mut rig = Rig::new(&filler(""));
    let before = rig.engine.revision();
    assert_ne!(rig.set("a.tare 1.5").engine.revision().settings, before.settings);
}

#[test]
fn variables_have_registers() {
    let mut rig = filling(&filler(""));
    let unit = Unit::Drum(DrumId::new(0));
    assert_eq!(rig.map(unit).read_words(7800, 4).unwrap(), [0x424A, 0, 0x3F80, 0]);
    assert_eq!(rig.map(unit).read_words(8600, 2).unwrap(), [505, 1]);
    let write = |rig: &mut Rig, address: u16, words: &[u16]| {
        let commands = rig.map(unit).write_words(address, words).unwrap();
        rig.write(&commands).map_err(|refusal| refusal.kind)
    };
    assert_eq!(write(&mut rig, 8600, &[455]).and(write(&mut rig, 7802, &[0x4000, 0])), Ok(()));
    assert_eq!(write(&mut rig, 8600, &[0x8000]), Err(ErrorKind::Value));
    rig.expect("tare == 45.5 & tries == 2");
}

#[test]
fn variable_starts_a_follower() {
    let a = "variables=[{name='n'}]\nsteps=[{event='X0'}, {time='1h', set={n='n + 1'}}]";
    let text = machine(&[("a", a), ("b", "start_when='a.n >= 1'")]);
    for (write, is_start) in [("X0 on", true), ("a.n 1", false), ("a.jog on", false)] {
        let mut rig = Rig::new(&text);
        rig.set("b.stop, a.run").set(write).expect("a.n == 1");
        assert_eq!(rig.of(1).parked, !is_start, "{write}");
    }
}

#[test]
fn a_misused_variable_is_refused_with_its_fix() {
    for (step, why) in [
        ("set={n=1}", "give it a `time` or an `event`"),
        ("time='0s', set={n=1}", "a blank step is passed over"),
        ("time='1s * n'", "use a parameter, or compare the variable"),
        ("event='true for (n * 1s)'", "use a parameter"),
        ("time='1s', repeat={from=1, times='n'}", "use a parameter"),
        ("time='1s', set={n='ramp to 5'}", "make it a set point"),
        ("time='1s', set={nn=1}", "no set point or variable `nn`: did you mean `n`"),
        ("time='1s', set={n='5s'}", "number"),
    ] {
        assert_refused(&drum(&format!("variables=[{{name='n'}}]\nsteps=[{{{step}}}]")), why);
    }
    assert_refused(&drum("kind='edrum'\nvariables=[{name='n'}]\nsteps=[{}]"), "has no `variables`");
}
