//! Stopping and starting again.

use super::rig::{Rig, drum, machine, rack};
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
fn a_retentive_drum_keeps_its_position_and_settings_but_not_its_coils() {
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
    assert_eq!((expected.cycles, expected.remaining_ms, expected.outputs.bits()), (1, 8766, 2));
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
fn the_default_is_to_park_a_native_drum_without_autostart_and_to_resume_all_others() {
    for (keys, parked) in [
        ("", true),
        ("autostart = true", false),
        ("kind = 'mdrmd'", false),
        ("autostart = true\non_restart = 'park'", true),
    ] {
        let text = drum(&format!("{keys}\n{KEYS}"));
        let back = mid_cycle(&text).restart(&text);
        assert_eq!(
            (back.place(), back.status().parked, back.outputs()),
            ((2, 234), parked, if parked { 0 } else { 2 }),
            "{keys}"
        );
    }
}

#[test]
fn a_drum_at_its_preset_with_time_0_is_not_parked() {
    assert!(
        !mid_cycle(&drum(KEYS)).set("d.preset 2, d.reset on").restart(&drum(KEYS)).status().parked
    );
}

#[test]
fn neither_a_plc_that_held_start_on_nor_start_when_nor_autostart_unparks_after_a_restart() {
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
fn a_retained_value_yields_only_where_the_files_own_value_changed() {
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
    assert_eq!((settings(&back), back.place()), (vec![2, 1, 0xF0, 40, 70, 50], (2, 234)));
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
fn a_changed_shape_starts_at_the_preset_and_parks_only_if_something_was_lost() {
    for (from, to, what) in [
        ("['a', 'b']", "['a', 'b', 'c']", "outputs"),
        ("{ time = '3s' }", "{ time = '3s' }, {}", "number of steps"),
        ("on = ['b']", "on = ['a']", "patterns"),
        ("event = 'go'", "event = '!go'", "events"),
    ] {
        let text = drum(KEYS);
        let edited = drum(&KEYS.replace(from, to));
        let back = mid_cycle(&text).set("d.time.1 9s").restart(&edited);
        assert_eq!(
            (back.place(), back.status().remaining_ms, back.status().parked),
            ((1, 0), 1000, true)
        );
        assert!(back.notes[0].text.starts_with(&format!(
            "its {what} changed, so it is parked at its preset; it lost its place in step 2 and"
        )));
        assert!(!Rig::new(&text).restart(&edited).status().parked);
    }
}

#[test]
fn spelling_names_of_steps_inputs_and_file_order_are_no_part_of_the_shape() {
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
fn only_the_memory_that_is_listed_or_bound_is_retained() {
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
fn retained_memory_keeps_the_settings_of_a_drum_that_is_not_retentive() {
    let text = include_str!("../../config/do-more.toml");
    let back = Rig::new(text).set("V2000 3, V2002 500, sealer.mask.3 0").restart(text);
    assert_eq!((back.place(), back.status().remaining_ms, back.outputs()), ((3, 0), 500, 0b110));
}

#[test]
fn with_nothing_readable_a_drum_is_at_its_preset_with_fault_5() {
    let mut rig = Rig::prepared(&drum(&format!("autostart = true\n{KEYS}")), |engine| {
        engine.restore_nothing();
        Vec::new()
    });
    assert_eq!(
        (rig.wait("2s").place(), rig.outputs(), rig.status().fault),
        ((1, 0), 0, Some(Fault::State))
    );
    assert_eq!(rig.press(Button::Acknowledge).wait("1s").why(), "parked until a new start");
}

#[test]
fn writing_again_what_was_held_all_through_a_restart_is_no_edge() {
    let text = drum(&format!("kind = 'mdrmd'\nstart_when = 'go'\n{KEYS}"));
    for held in ["go", "d.start"] {
        let mut rig = Rig::new(&text);
        rig.set(&format!("{held} on, d.jog on"));
        // It comes back resumed, and is restarted and stopped before the PLC is back.
        let mut back = rig.restart(&text).restart(&text);
        back.set(&format!("d.stop, trip off, {held} on + d.jog on, {held} on")).wait("50ms");
        assert_eq!((back.status().parked, back.place().0), (true, 2), "{held}");
        back.set(&format!("{held} off + d.jog off, {held} on + d.jog on"));
        assert_eq!((back.status().parked, back.place().0), (false, 3), "{held}");
    }
}

#[test]
fn a_start_that_was_off_before_a_restart_or_is_first_written_off_is_a_new_start() {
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
fn the_first_scan_sees_rungs_and_later_drums_with_their_values() {
    let text = |keys: &str| {
        drum(&format!(
            "unit = 1\nautostart = true\ninputs = ['jam', 'ok']\n{keys}\nsteps = [{{}}, {{ time = '1h' }}]"
        )) + "[[drum]]\nname = 'e'\nunit = 2\noutputs = ['up']\nsteps = [{ pattern = 1 }]
               [[rung]]\nwhen = '!d.jam & e.up'\nout = 'd.ok'"
    };
    assert_eq!(Rig::new(&text("hold_when = 'ok'")).place().0, 1);
    assert_eq!(Rig::new(&text("fault_when = '!ok'")).status().fault, None);
    let text = text("reset_when = '!ok'");
    assert_eq!(Rig::new(&text).wait("1s").restart(&text).place(), (2, 1000));
}

#[test]
fn a_masked_write_of_one_coil_does_not_make_a_held_start_new() {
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
fn the_reply_to_stop_waits_for_the_disk_on_every_drum() {
    let mut rig = Rig::new(&machine(&[("a", AUTO)]));
    let before = rig.engine.revision().settings;
    assert_ne!(rig.set("a.stop").engine.revision().settings, before);
}

#[test]
fn a_paused_autostart_drum_comes_back_with_its_start_coil_off() {
    let text = machine(&[("a", "retentive=false\nautostart=true")]);
    let mut rig = Rig::new(&text).set("a.pause").restart(&text);
    rig.expect("parked").set("a.start on").expect("running");
}

#[test]
fn a_drum_that_is_not_retentive_forgets_faults_and_stop_when() {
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
fn a_stopped_drum_that_is_renamed_stays_stopped_through_a_restart() {
    let text = machine(&[("a", "retentive=false\nautostart=true")]);
    let renamed = text.replace("'a'", "'c'");
    let mut rig = Rig::new(&text);
    rig.set("a.stop").restart(&renamed).expect("parked");
    rig.reload(&renamed).unwrap().restart(&renamed).expect("parked");
}
