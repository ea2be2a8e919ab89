//! Stopping and starting again.

use super::rig::{Place, Rig, drum, machine, rack};
use crate::engine::{Button, DrumId, Fault, Mode, Status};
use crate::internals::fuzz::PLANT;
use crate::map::Unit;

const KEYS: &str = "inputs = ['go', 'trip']\noutputs = ['a', 'b']\nfault_when = 'trip'\npreset = 1
    steps = [{ time = '1s', on = ['a'] }, { time = '2s', event = 'go', on = ['b'], mask = 0xFF }, { time = '3s' }]";

fn mid_cycle(text: &str) -> Rig {
    let mut rig = Rig::new(text);
    rig.set("go on, d.start on").wait("1234ms");
    rig
}

#[test]
fn retentive_drum_keeps_its_position() {
    let text = drum(&format!("on_restart = 'resume'\non_complete = 'first'\n{KEYS}"));
    let mut rig = mid_cycle(&text);
    rig.wait("6s").set("d.preset 3, d.mask.2 0x0F, d.time.2 9s, d.heartbeat 5");
    let expected = Status {
        mode: Mode::Frozen,
        coils: 0,
        heartbeat: 0,
        inputs: Default::default(),
        ..rig.status()
    };
    assert_eq!(expected.cycles, 1);
    assert_eq!(expected.remaining_ms, 8766);
    assert_eq!(expected.outputs.bits(), 2);
    assert_eq!(rig.restart(&text).wait("1s").status(), expected);
}

#[test]
fn complete_a_fault_and_parking_all_come_back() {
    let text = drum(&format!("on_restart = 'resume'\n{KEYS}"));
    let after =
        |writes: &str, wait: &str| mid_cycle(&text).set(writes).wait(wait).restart(&text).status();
    assert_eq!(after("go on", "9s").mode, Mode::Complete);
    assert_eq!(after("trip on", "1s").fault, Some(Fault::Condition));
    assert!(after("d.reset on, d.stop", "1s").parked);
}

#[test]
fn on_restart_defaults() {
    for (keys, parked) in [
        ("", true),
        ("autostart = true", false),
        ("kind = 'mdrmd'", false),
        ("autostart = true\non_restart = 'park'", true),
    ] {
        let text = drum(&format!("{keys}\n{KEYS}"));
        let back = mid_cycle(&text).restart(&text);
        assert_eq!(back.place(), Place { step: 2, elapsed_ms: 234 }, "{keys}");
        assert_eq!(back.status().parked, parked, "{keys}");
        assert_eq!(back.outputs(), if parked { 0 } else { 2 }, "{keys}");
    }
}

#[test]
fn a_drum_at_its_preset_with_time_0_is_not_parked() {
    assert!(
        !mid_cycle(&drum(KEYS)).set("d.preset 2, d.reset on").restart(&drum(KEYS)).status().parked
    );
}

#[test]
fn held_start_does_not_unpark() {
    for keys in ["", "start_when = '!trip'", "autostart = true\non_restart = 'park'"] {
        let text = drum(&format!("{keys}\n{KEYS}"));
        let mut back = mid_cycle(&text).restart(&text);
        assert!(back.set("d.start on, d.start on").wait("50ms").status().parked, "{keys}");
        assert!(!back.set("d.start off, d.start on").status().parked, "{keys}");
    }
}

#[test]
fn a_drum_that_is_not_retentive_starts_afresh() {
    for keys in ["retentive = false", "kind = 'do-more'"] {
        let text = drum(&format!("{keys}\n{KEYS}"));
        let mut rig = mid_cycle(&text);
        assert_eq!(
            rig.set("d.preset 2, d.mask.1 0").restart(&text).status(),
            Rig::new(&text).status()
        );
        let revision = rig.engine.revision();
        assert_eq!(rig.wait("9s").engine.revision(), revision, "its moves are never saved");
    }
}

#[test]
fn edited_file_value_wins() {
    let mut rig = mid_cycle(&drum(KEYS));
    rig.set("d.preset 2, d.time.2 7s, d.time.3 8s, d.mask.1 1, d.mask.2 2");
    let settings = |rig: &Rig| {
        let map = rig.map(crate::map::Unit::Drum(crate::engine::DrumId::new(0)));
        [(2, 1), (1000, 2), (5000, 3)]
            .map(|(at, count)| map.read_words(at, count).unwrap())
            .concat()
    };
    let back = rig.restart(&drum(
        &KEYS.replace("'1s'", "'4s'").replace("'3s'", "'5s'").replace("0xFF", "0xF0"),
    ));
    assert_eq!(settings(&back), vec![2, 1, 0xF0, 40, 70, 50]);
    assert_eq!(back.place(), Place { step: 2, elapsed_ms: 234 });
    assert_eq!(
        back.notes[0].text,
        "the file's new value replaces a client's for the mask of step 2, the time of step 3"
    );
    assert_eq!(
        settings(&rig.restart(&drum(&KEYS.replace("preset = 1", "preset = 3")))),
        [3, 1, 2, 10, 70, 80]
    );
}

#[test]
fn changed_shape_starts_at_preset() {
    for (from, to, what) in [
        ("['a', 'b']", "['a', 'b', 'c']", "outputs"),
        ("{ time = '3s' }", "{ time = '3s' }, {}", "number of steps"),
        ("on = ['b']", "on = ['a']", "patterns"),
        ("event = 'go'", "event = '!go'", "events"),
    ] {
        let text = drum(KEYS);
        let edited = drum(&KEYS.replace(from, to));
        let back = mid_cycle(&text).set("d.time.1 9s").restart(&edited);
        assert_eq!(back.place(), Place { step: 1, elapsed_ms: 0 });
        assert_eq!(back.status().remaining_ms, 1000);
        assert!(back.status().parked);
        assert!(back.notes[0].text.starts_with(&format!(
            "its {what} changed, so it is parked at its preset; it lost its place in step 2 and"
        )));
        assert!(!Rig::new(&text).restart(&edited).status().parked);
    }
}

#[test]
fn spelling_is_not_shape() {
    let respelled = KEYS
        .replace("on = ['b']", "pattern = 'K2', name = 'Two'")
        .replace("= 'go'", "= '( D.Go )'")
        .replace("['go',", "['new', 'GO',");
    let text = format!(
        "[[drum]]\nname = 'first'\nunit = 1\nsteps = [{{}}]\n[[drum]]\nname = 'D'\nunit = 7\n{respelled}"
    );
    assert_eq!(mid_cycle(&drum(KEYS)).restart(&text).of(1).elapsed_ms, 234);
}

#[test]
fn only_listed_memory_is_retained() {
    let back = Rig::new(PLANT)
        .set("V3007 7, V3010 8, C117 on, C120 on, X1 on, V2002 9, V2100 2")
        .restart(PLANT);
    assert_eq!(
        [
            back.v(0o3007, 2),
            back.v(0o40604, 2),
            back.v(0o40400, 1),
            back.v(0o2002, 1),
            back.v(0o2100, 1)
        ]
        .concat(),
        [7, 0, 0x8000, 0, 0, 9, 2]
    );
}

#[test]
fn retained_memory_keeps_settings() {
    let text = include_str!("../../config/do-more.toml");
    let back = Rig::new(text).set("V2000 3, V2002 500, sealer.mask.3 0").restart(text);
    assert_eq!(back.place(), Place { step: 3, elapsed_ms: 0 });
    assert_eq!(back.status().remaining_ms, 500);
    assert_eq!(back.outputs(), 0b110);
}

#[test]
fn unreadable_state_is_fault_5() {
    let mut rig = Rig::prepared(&drum(&format!("autostart = true\n{KEYS}")), |engine| {
        engine.restore_nothing();
        Vec::new()
    });
    assert_eq!(rig.wait("2s").place(), Place { step: 1, elapsed_ms: 0 });
    assert_eq!(rig.outputs(), 0);
    assert_eq!(rig.status().fault, Some(Fault::State));
    assert_eq!(rig.press(Button::Acknowledge).wait("1s").why(), "parked until a new start");
}

#[test]
fn rewritten_coil_is_no_edge() {
    let text = drum(&format!("kind = 'mdrmd'\nstart_when = 'go'\n{KEYS}"));
    for held in ["go", "d.start"] {
        let mut rig = Rig::new(&text);
        rig.set(&format!("{held} on, d.jog on"));
        // It comes back resumed, and is restarted and stopped before the PLC is back.
        let mut back = rig.restart(&text).restart(&text);
        back.set(&format!("d.stop, trip off, {held} on + d.jog on, {held} on")).wait("50ms");
        assert!(back.status().parked, "{held}");
        assert_eq!(back.place().step, 2, "{held}");
        back.set(&format!("{held} off + d.jog off, {held} on + d.jog on"));
        assert!(!back.status().parked, "{held}");
        assert_eq!(back.place().step, 3, "{held}");
    }
}

#[test]
fn start_that_was_off_is_new() {
    let text = drum(&format!("start_when = 'go'\n{KEYS}"));
    for start in ["go", "d.start"] {
        for (before, after) in [("off", "on"), ("on", &format!("off, {start} on"))] {
            let mut rig = Rig::new(&text);
            let mut back = rig.set(&format!("{start} {before}, d.stop")).restart(&text);
            assert!(!back.set(&format!("{start} {after}")).status().parked, "{start} {before}");
        }
    }
}

#[test]
fn first_scan_sees_later_logic() {
    let text = |keys: &str| {
        drum(&format!(
            "unit = 1\nautostart = true\ninputs = ['jam', 'ok']\n{keys}\nsteps = [{{}}, {{ time = '1h' }}]"
        )) + "[[drum]]\nname = 'e'\nunit = 2\noutputs = ['up']\nsteps = [{ pattern = 1 }]
               [[rung]]\nwhen = '!d.jam & e.up'\nout = 'd.ok'"
    };
    assert_eq!(Rig::new(&text("hold_when = 'ok'")).place().step, 1);
    assert_eq!(Rig::new(&text("fault_when = '!ok'")).status().fault, None);
    let text = text("reset_when = '!ok'");
    assert_eq!(
        Rig::new(&text).wait("1s").restart(&text).place(),
        Place { step: 2, elapsed_ms: 1000 }
    );
}

#[test]
fn masked_write_keeps_start_held() {
    let text = drum(KEYS);
    let mut rig = mid_cycle(&text).restart(&text);
    let acknowledge =
        rig.map(Unit::Drum(DrumId::new(0))).write_masked(100, 0b1000, 0b1000).unwrap();
    rig.write(&acknowledge).unwrap();
    assert!(rig.set("d.start on").status().parked);
    assert!(!rig.set("d.start off, d.start on").status().parked);
}

const AUTO: &str = "retentive=false\nstart_when='X0'";

#[test]
fn stop_and_pause_outlive_a_restart_on_every_drum() {
    for button in ["a.stop", "a.pause"] {
        let text = machine(&[("a", AUTO)]) + &rack("'X0'");
        let mut rig = Rig::new(&text).poll("X0 on").wait("1s").set(button).restart(&text);
        let mut rig = rig.poll("X0 on").wait("1s").expect("parked & step.Idle").restart(&text);
        rig.set("a.run").restart(&text).expect("parked");
        rig.poll("X0 on").set("a.run").restart(&text).poll("X0 on").wait("1s").expect("motor");
    }
}

#[test]
fn stop_waits_for_the_disk() {
    let mut rig = Rig::new(&machine(&[("a", AUTO)]));
    let before = rig.engine.revision().settings;
    assert_ne!(rig.set("a.stop").engine.revision().settings, before);
}

#[test]
fn paused_autostart_stays_off() {
    let text = machine(&[("a", "retentive=false\nautostart=true")]);
    let mut rig = Rig::new(&text).set("a.pause").restart(&text);
    rig.expect("parked").set("a.start on").expect("running");
}

#[test]
fn volatile_drum_forgets_faults() {
    for key in ["fault_when", "stop_when"] {
        let text = machine(&[("a", &format!("retentive=false\nautostart=true\n{key}='X0'"))]);
        Rig::new(&text).set("X0 on, X0 off").expect("parked").restart(&text).expect("running");
    }
}

#[test]
fn a_new_drum_on_a_vacated_unit_is_parked() {
    let text = machine(&[("b", ""), ("a", "autostart=true\nsteps=[{time='1s', on=['motor']}]")]);
    let renamed = text.replace("'a'", "'c'");
    let mut rig = Rig::new(&text);
    rig.wait("2s").expect("a.complete").reload(&renamed).unwrap().expect("c.parked");

    let without = machine(&[("b", "")]);
    rig.reload(&without).unwrap().reload(&without).unwrap();
    rig.reload(&text).unwrap().expect("a.parked");
    rig.set("a.run").reload(&text).unwrap().expect("a.motor");
}

#[test]
fn renamed_drum_stays_stopped() {
    let text = machine(&[("a", "retentive=false\nautostart=true")]);
    let renamed = text.replace("'a'", "'c'");
    let mut rig = Rig::new(&text);
    rig.set("a.stop").restart(&renamed).expect("parked");
    rig.reload(&renamed).unwrap().restart(&renamed).expect("parked");
}
