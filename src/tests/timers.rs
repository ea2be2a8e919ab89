//! `for` and `within`, and outputs with a time or a condition.

use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;

use super::bad_files::assert_refused;
use super::followers::plant;
use super::rig::{Rig, drum, load, simulate};
use crate::engine::{Button, DrumId};
use crate::map::Unit;

/// The instants at which the lone drum's outputs change, with a scan of `period` ms.
fn edges(keys: &str, script: &str, period: u32) -> Vec<u32> {
    let rows = simulate(&load(&format!("engine.scan='{period}ms'\n{}", drum(keys))), script, "3s");
    let mut rows: Vec<Vec<&str>> = rows.split(' ').map(|row| row.split(',').collect()).collect();
    rows.dedup_by_key(|row| row[4]);
    rows.iter().skip_while(|row| row[4] == "0x0000").map(|row| row[0].parse().unwrap()).collect()
}

fn lamp(condition: &str) -> String {
    format!("inputs=['a']\noutputs=[{{name='lamp', on_when='{condition}'}}]\nsteps=[{{}}]")
}

/// The instants at which `level`, which has one value for each millisecond, changes from off.
fn changes(level: impl Fn(u32) -> bool) -> Vec<u32> {
    (0..=3000).filter(|&now| level(now) != (now > 0 && level(now - 1))).collect()
}

proptest! {
    #![proptest_config(crate::tests::seeded(60))]

    #[test]
    fn timers_match_their_definitions(
        gaps in vec(1..200_u32, 1..12), on in 1..60_u32, off in 1..60_u32, period in 1..=100_u32,
    ) {
        // Every write is at an even instant and every timer runs out at an odd one, so none tie.
let on = 2 * on + 1;
let off = 2 * off + 1;
        let toggles: Vec<u32> = gaps.iter().scan(0, |at, gap| { *at += 2 * gap; Some(*at) }).collect();
        let script: String = toggles.iter().zip(["on", "off"].iter().cycle()).map(|(at, it)| format!("{at}ms a {it}\n")).collect();
        let input = |now: u32| toggles.iter().filter(|at| **at <= now).count() % 2 == 1;
        let held = |now: u32| now >= on && (now - on..=now).all(input);
        let recent = |now: u32| (now.saturating_sub(off)..=now).any(input);
        prop_assert_eq!(edges(&lamp(&format!("a for {on}ms")), &script, period), changes(held));
        prop_assert_eq!(edges(&lamp(&format!("a within {off}ms")), &script, period), changes(recent));
    }

    #[test]
    fn timed_outputs_match_their_definitions(
        after in 0..500_u32, length in 1..300_u32, rest in 1..300_u32, period in 1..=100_u32,
    ) {
        let every = length + rest;
        let keys = format!("outputs=['o']\nsteps=[{{event='false', on=['o after {after}ms for {length}ms every {every}ms']}}]");
        prop_assert_eq!(edges(&keys, "", period), changes(|now| now >= after && (now - after) % every < length));
    }
}

#[test]
fn not_binds_tighter_than_a_timer_and_timers_chain() {
    assert_eq!(edges(&lamp("!a for 1s"), "1.5s a on", 10), [1000, 1500]);
    assert_eq!(edges(&lamp("a for 1s within 500ms"), "0s a on\n2s a off", 10), [1000, 2500]);
    assert_eq!(edges(&lamp("a & !a for 1s | !(a within 0s) for 0s"), "1s a on", 10), [0, 1000]);
}

#[test]
fn timer_ignores_one_shots() {
    let rungs = "[[rung]]\nwhen='X0 & !C1'\nout='C0'\n[[rung]]\nwhen='X0'\nout='C1'
        [[rung]]\nwhen='C0 within 1h'\nout='C2'\n[[rung]]\nwhen='!C0 for 1s'\nout='C3'";
    let mut rig = Rig::new(&(plant(&[("d", "")]) + rungs));
    assert_eq!(rig.set("d.stop").wait("500ms").set("X0 on").wait("500ms").v(0o40600, 1), [0b1010]);
}

#[test]
fn reload_keeps_a_timer() {
    let after = |condition: &str| {
        let mut rig = Rig::drum(&lamp("a for 2s"));
        rig.set("a on")
            .wait("1s")
            .reload(&drum(&lamp(condition)))
            .unwrap()
            .set("d.run")
            .wait("1s")
            .outputs()
    };
    assert_eq!([after("false | D.A FOR 2000ms"), after("a for 1999ms")], [1, 1]);
    assert_eq!(after("(a | false) for 1999ms"), 0);
}

#[test]
fn timer_inherits_its_cause() {
    let text = plant(&[
        ("b", "start_when='X0 for 1s | a.parked for 1s | !(a.running within 2s)'"),
        ("a", "autostart=true"),
    ]);
    assert!(!Rig::new(&text).set("b.stop, X0 on").wait("1s").status().parked);
    for write in ["a.stop", "a.pause"] {
        assert!(Rig::new(&text).set("b.stop").set(write).wait("9s").status().parked, "{write}");
    }
    assert!(
        Rig::new(&text).set("X0 on, b.stop").restart(&text).set("X0 on").wait("9s").status().parked
    );
}

#[test]
fn held_debounced_button_is_no_edge() {
    let text = plant(&[("d", "jog_when='X0 for 1s'\ncounters=[{name='n', up='X0 for 1s'}]")]);
    let mut back = Rig::new(&text).set("X0 on").wait("1s").restart(&text);
    let seen = |rig: &Rig| (rig.place().step, rig.engine.values(DrumId::new(0))[0]);
    assert_eq!(seen(back.set("X0 on").wait("2s")), (2, Some(1.0)));
    assert_eq!(seen(back.set("X0 off, X0 on").wait("2s")), (3, Some(2.0)));
}

const DOSE: &str = "inputs=['x', 'trip']\nfault_when='trip'\nsafe=['fan']
    outputs=['dose', 'lag', {name='fan', on_when='x', off_when='trip'}]
    steps=[{event='false', on=['dose for 3s', 'lag if x', 'lag after 1min']}]";

#[test]
fn entries_run_with_the_drum() {
    let mut rig = Rig::drum(DOSE);
    assert_eq!(rig.set("x on").outputs(), 0b100);
    assert_eq!(
        [rig.set("d.run").wait("1s").outputs(), rig.set("d.pause").wait("9s").outputs()],
        [0b111, 0b100]
    );
    rig.set("d.run").wait("1s").set("trip on, trip off").press(Button::Acknowledge);
    let mut back = rig.restart(&drum(DOSE));
    assert_eq!([back.set("d.run").wait("999ms").outputs(), back.wait("1ms").outputs()], [0b001, 0]);
    assert_eq!(back.wait("57s").outputs(), 0b010);
}

#[test]
fn masks_apply_to_entries() {
    let mut rig = Rig::drum(DOSE);
    assert_eq!(rig.set("x on, d.run, d.mask.1 2").outputs(), 0b010);
    assert_eq!(rig.map(Unit::Drum(DrumId::new(0))).read_words(3000, 1).unwrap(), [0]);
}

#[test]
fn off_when_wins() {
    let text = drum(
        "inputs=['door']\non_restart='resume'\nsafe=['o']\noutputs=[{name='o', on_when='true', off_when='door'}]\nsteps=[{on=['o']}]",
    );
    let mut back = Rig::new(&text).set("door on").restart(&text);
    assert_eq!(
        [back.outputs(), back.set("door off").outputs(), back.set("door on, d.stop").outputs()],
        [0, 1, 1]
    );
}

#[test]
fn scans_do_not_allocate() {
    let mut rig = Rig::drum("autostart=true\non_complete='first'\noutputs=['a', {name='b', on_when='a within 7ms'}]
        flags=[{name='f', set='b for 3ms', reset='n > 4'}]\ncounters=[{name='n', up='a', reset='complete'}]
        steps=[{time='90ms', on=['a for 5ms every 20ms']}, {timeout='30ms', on_timeout=3, goto={when='f', to=3}}, {repeat={from=1, times=2}}]");
    let allocations = allocation_counter::measure(|| {
        (1..1000).for_each(|tick| rig.engine.scan(Duration::from_millis(10 * tick), &mut drop));
    });
    assert_eq!(allocations.count_total, 0);
    assert!(rig.status().cycles > 20);
}

#[test]
fn bad_entries_and_timers() {
    for (entry, why) in [
        ("o for 5s every 2s", "`every` is shorter than `for`"),
        ("o every 2s", "`every` needs `for`"),
        ("o for 1s after 2s", "`after` is out of place"),
        ("o when o", "`when` is out of place"),
        ("o after 2", "`2` has no unit, so it is ambiguous: write `2s` or `2ms`"),
        ("o after 2 s", "a duration here is one word: write `2s`"),
        ("o after -2s", "cannot be negative"),
        ("o if o for", "a name is missing at the end"),
        ("o if o for o", "a duration such as `10s` belongs where `o` stands"),
        ("o if o for 30d", "out of range"),
        ("p if o", "`p` is not one of the drum's outputs"),
    ] {
        assert_refused(
            &drum(&format!("outputs=['o']\nsteps=[{{time='1s', on=['{entry}']}}]")),
            why,
        );
    }
}

#[test]
fn a_misshapen_entry_gets_the_error_that_helps() {
    for (entry, why) in
        [("o after (typo < 3) if a", "typo"), ("o if a after 2s", "before its `if`")]
    {
        let text =
            drum(&format!("inputs = ['a']\noutputs = ['o']\nsteps = [{{ on = ['{entry}'] }}]"));
        let errors = crate::config::Config::from_text("f", &text).unwrap_err().to_string();
        assert!(errors.contains(why), "{errors}");
    }
}
