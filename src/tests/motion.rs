//! Set-ups that once moved a machine unasked, or lost a command. `search` tries their whole kinds.

use super::followers::plant;
use super::rig::{Rig, drum, load, rack, rungs, simulate};
use crate::engine::{Button, Command, DeviceId, Fault, LinkNews, Mode};
use crate::map::tags;

/// Drum `d` with memory: an all-off home step, and then a motor for an hour.
fn motor(keys: &str) -> String {
    let steps = "outputs=['motor']\nsteps=[{}, {time='1h', on=['motor']}]";
    format!("[memory]\n{}", drum(&format!("{keys}\n{steps}")))
}

#[test]
fn a_latch_is_not_set_by_an_input_that_has_not_been_read_in_whatever_order_its_rungs_are() {
    for logic in [
        rungs(&[("(!X0 | C0) & !X1", "C0")]),
        rungs(&[("(C1 | C0) & !X1", "C0"), ("!X0", "C1")]),
        rungs(&[("(!C1 | C0) & !X1", "C0"), ("X0", "C1")]),
        rungs(&[("!X0 | C1", "C0"), ("C0 & !X1", "C1")]),
    ] {
        let mut rig =
            Rig::new(&(motor("start_when='C0'\nreset_when='!C0'") + &logic + &rack("'X0', 'X1'")));
        assert_eq!(rig.wait("1s").connect([true, false]).wait("1s").outputs(), 0, "{logic}");
        assert_eq!(rig.sense([false, false]).sense([true, false]).outputs(), 1, "{logic}");
    }
}

#[test]
fn a_latch_is_not_set_by_an_input_that_a_plc_has_yet_to_write_again() {
    let text = motor("start_when='C0'") + &rungs(&[("(!X0 | C0) & !X1", "C0")]);
    let mut rig = Rig::new(&text);
    let mut back = rig.set("X1 on, X0 on, X1 off, d.reset on, d.reset off").restart(&text);
    assert_eq!(back.wait("1s").set("X0 on").wait("1s").outputs(), 0);
}

#[test]
fn an_alternator_is_toggled_by_a_press_and_not_by_a_first_read_or_a_value_that_is_put_back() {
    let logic = rungs(&[("X0 & !C2", "C1"), ("X0", "C2"), ("C1 & !C0 | !C1 & C0", "C0")]);
    let text = motor("").replace("[memory]", "[memory]\nretain=['C0']") + &logic;
    let relays = |rig: &Rig| rig.v(0o40600, 1)[0];
    let mut rig = Rig::new(&text);
    assert_eq!(relays(rig.set("X0 on")), 0b101, "no client sees the one-shot");
    assert_eq!(relays(rig.restart(&text).set("X0 on")), 0b101);
    assert_eq!(relays(rig.set("X0 off, X0 on")), 0b100);
    assert_eq!(relays(Rig::new(&(text + &rack("'X0'"))).connect([true])), 0b100);
}

#[test]
fn go_to_and_jog_are_no_start_for_a_drum_that_seals_itself_in() {
    let text = motor("inputs=['go']\nstart_when='go | !d.step.1'");
    for write in ["d.goto 2", "d.jog on"] {
        let mut rig = Rig::new(&text);
        assert_eq!(rig.set("d.stop").set(write).wait("1s").outputs(), 0, "{write}");
    }
}

#[test]
fn stopping_or_pausing_one_drum_starts_no_other() {
    for write in ["a.stop", "a.pause"] {
        let mut rig = Rig::new(&plant(&[
            ("a", "start_when='X0 & !b.running'"),
            ("b", "start_when='X0 & !a.running'"),
        ]));
        rig.set("X0 on, b.stop").set(write).wait("1s");
        assert!(!rig.of(0).mode.is_running() && rig.of(1).parked, "{write}");
    }
    let mut rig = Rig::new(&plant(&[("a", ""), ("b", "start_when='!a.running'")]));
    assert!(rig.set("a.start on, b.stop, a.start off").wait("1s").of(1).parked);
}

#[test]
fn the_release_of_reset_is_no_start_at_any_scan_period() {
    for scan in ["1ms", "10ms", "100ms"] {
        let mut rig = Rig::new(
            &(format!("engine.scan='{scan}'\n")
                + &plant(&[
                    ("belt", "autostart=true\nreset_when='X2'"),
                    ("saw", "start_when='belt.running'\nfault_when='X0'\nreset_when='X2'"),
                ])),
        );
        rig.set("X0 on, X0 off, X2 on").wait("300ms").set("X2 off").wait("1s");
        assert_eq!((rig.of(1).fault, rig.of(1).parked), (None, true), "{scan}");
    }
}

#[test]
fn what_takes_a_drum_several_scans_to_do_after_a_command_is_no_start_either() {
    let saw = "[[drum]]\nname='saw'\nunit=2\nsteps=[{time='1h'}]\nstart_when=";
    let mut rig = Rig::new(&(motor("unit=1\nautostart=true") + saw + "'d.motor'"));
    assert!(rig.set("saw.stop").press(Button::Reset).wait("1s").of(1).parked);
    let mut rig = Rig::new(&(motor("unit=1\non_complete='first'") + saw + "'!d.complete'"));
    assert!(rig.set("saw.stop, d.goto 2, d.jog on").wait("1s").of(1).parked);
}

#[test]
fn a_drum_shows_its_safe_pattern_with_no_fault_until_its_device_has_been_read() {
    let mut rig = Rig::new(&(motor("autostart=true\npreset=2\nhold_when='X0'") + &rack("'X0'")));
    assert_eq!((rig.wait("1min").outputs(), rig.status().fault), (0, None));
    assert_eq!(rig.connect([false]).outputs(), 1);
}

#[test]
fn a_drum_whose_device_a_reload_replaces_keeps_its_outputs_for_the_timeout_and_then_faults() {
    let text = motor("autostart=true\nhold_when='X0'") + &rack("'X0'");
    for (from, to) in [("localhost", "localhost:503"), ("'rack'", "'shelf'"), ("at=0", "at=8")] {
        let mut rig = Rig::new(&text);
        let edited = text.replace(from, to);
        rig.connect([false]).reload(&edited).unwrap().wait("300ms").reload(&edited).unwrap();
        assert_eq!((rig.wait("199ms").outputs(), rig.status().fault), (1, None), "{to}");
        assert_eq!((rig.wait("1ms").outputs(), rig.status().fault), (0, Some(Fault::Device)));
        rig.connect([false]).set("d.ack on, d.run").reload(&text).unwrap().connect([false]);
        assert_eq!(rig.wait("1s").status().mode, Mode::Timing, "{to}");
    }
}

#[test]
fn a_plc_may_write_its_units_again_in_any_order_whatever_the_kind_of_drum() {
    for (belt, order) in [
        ("", "saw.auto on, belt.jam on"),
        ("", "belt.jam on, saw.auto on"),
        ("kind='do-more'", "saw.auto on, belt.jam on"),
    ] {
        let text = plant(&[
            ("saw", "inputs=['auto']\nstart_when='auto & !belt.jam'"),
            ("belt", &format!("inputs=['jam']\n{belt}")),
        ]);
        let mut back = Rig::new(&text).set("belt.jam on, saw.auto on, saw.stop").restart(&text);
        assert!(back.set(order).wait("1s").status().parked, "{belt} {order}");
        assert!(!back.set("belt.jam off").status().parked, "{belt} {order}");
    }
}

#[test]
fn a_start_that_came_while_the_drum_was_held_is_saved_as_held() {
    let text = motor("inputs=['door']\nhold_when='door'").replace("time='1h'", "event='X0'");
    let mut rig = Rig::new(&text);
    let revision = rig.set("d.goto 2, door on").engine.revision();
    assert_ne!(rig.set("d.start on").engine.revision(), revision);
    assert!(rig.set("door off").wait("2s").restart(&text).set("d.start on").status().parked);
}

#[test]
fn an_acknowledge_or_a_jog_that_was_held_does_nothing_after_a_restart_on_any_kind() {
    for kind in ["native", "do-more"] {
        let text = plant(&[("d", &format!("kind='{kind}'\nfault_when='X0'"))]);
        let mut back = Rig::new(&text).set("d.ack on, d.jog on").restart(&text);
        let step = back.place().0;
        assert_eq!(back.set("d.jog on").place().0, step, "{kind}");
        assert!(back.set("X0 on, X0 off, d.ack on").status().fault.is_some(), "{kind}");
    }
}

#[test]
fn run_leaves_a_drum_to_its_selector_switch() {
    let text = motor("inputs=['auto']\nstart_when='auto'");
    let mut rig = Rig::new(&text);
    assert_eq!(rig.set("auto on, d.stop, d.run").status().mode, Mode::Timing);
    assert_eq!(rig.set("auto off").status().mode, Mode::Frozen);
    let mut rig = Rig::new(&(text + &rack("'d.auto'")));
    assert_eq!(rig.set("d.stop, d.run").wait("1s").connect([true]).status().mode, Mode::Timing);
    assert_eq!(rig.sense([false]).status().mode, Mode::Frozen, "though it was unread at the press");
}

#[test]
fn a_start_that_comes_with_the_acknowledgement_is_spent_through_any_rungs() {
    for logic in [rungs(&[("X1", "C0")]), rungs(&[("C1", "C0"), ("X1", "C1")])] {
        let mut rig = Rig::new(&(motor("fault_when='X0'\nstart_when='C0'") + &logic));
        let status = rig.set("X0 on, X0 off, d.ack on + X1 on").wait("1s").status();
        assert_eq!((status.fault, status.parked), (None, true), "{logic}");
    }
}

#[test]
fn one_press_clears_both_a_latch_and_the_fault_that_it_gave() {
    for logic in
        [rungs(&[("(X0 | C0) & !X2", "C0")]), rungs(&[("C1", "C0"), ("(X0 | C1) & !X2", "C1")])]
    {
        let mut rig = Rig::new(&(motor("fault_when='C0'\nreset_when='X2'") + &logic));
        rig.set("X0 on, X0 off, X2 on").wait("500ms").set("X2 off, d.run");
        assert_eq!(rig.outputs(), 1, "{logic}");
    }
}

#[test]
fn a_command_to_a_drum_apart_takes_no_start_from_a_follower() {
    let text =
        plant(&[("saw", "start_when='belt.running'"), ("belt", ""), ("wash", "fault_when='X0'")]);
    for writes in ["wash.ack on, belt.run", "wash.ack on + belt.run"] {
        assert!(!Rig::new(&text).set("saw.stop, X0 on, X0 off").set(writes).status().parked);
    }
}

#[test]
fn a_follower_is_jogged_by_the_first_step_after_a_device_comes_as_it_is_in_a_simulation() {
    for first in ["{time='50ms'}", "{}"] {
        let lead = format!(
            "[[drum]]\nname='lead'\nunit=9\nautostart=true\nhold_when='X0'\nsteps=[{first}, {{time='1h'}}]\n"
        );
        let text = plant(&[("index", "jog_when='lead.step.2'")]) + &lead + &rack("'X0'");
        assert_eq!(Rig::new(&text).connect([false]).wait("50ms").place().0, 2, "{first}");
        assert!(simulate(&load(&text), "1s X1 on", "1s").contains(",index,2,"), "{first}");
    }
}

#[test]
fn a_reload_right_after_a_press_loses_no_jog() {
    let text = "engine.scan='100ms'\n".to_owned()
        + &drum("inputs=['button', 'j']\njog_when='j'\non_complete='first'\nsteps=[{time='1h'}]")
        + &rungs(&[("d.button", "d.j")]);
    let mut rig = Rig::new(&text);
    for _ in 0..5 {
        rig.set("button on").reload(&text).unwrap().set("button off");
    }
    assert_eq!(rig.status().cycles, 5);
}

#[test]
fn pause_freezes_a_drum_whatever_holds_start_on_and_outlives_a_restart() {
    let text = motor("inputs=['auto']\nstart_when='auto'\non_restart='resume'");
    for held in ["auto", "d.start"] {
        let mut rig = Rig::new(&text);
        rig.set(&format!("{held} on")).wait("1s").set(&format!("d.pause, {held} on")).wait("1s");
        assert_eq!(
            (rig.place(), rig.outputs(), rig.why().as_str()),
            ((2, 1000), 1, "paused until a new start")
        );
        let mut back = rig.restart(&text);
        assert!(back.set(&format!("{held} on")).status().paused, "{held}");
        assert_eq!(back.set(&format!("{held} off, {held} on")).status().mode, Mode::Timing);
    }
}

#[test]
fn pause_turns_off_the_start_coil_only_if_run_or_autostart_turned_it_on() {
    for (keys, writes, coils) in [
        ("", "d.run", 0),
        ("autostart=true", "X0 on", 0),
        ("", "d.start on, d.run", 1),
        ("", "d.run, d.start on", 1),
    ] {
        assert_eq!(
            Rig::new(&motor(keys)).set(writes).set("d.pause").status().coils,
            coils,
            "{writes}"
        );
    }
}

#[test]
fn a_bit_that_is_called_pause_or_paused_keeps_its_name() {
    let mut rig = Rig::drum("inputs=['pause', 'paused']\nsteps=[{time='1h'}]");
    assert_eq!((rig.set("d.pause on").status().inputs.bits(), rig.status().paused), (1, false));
    assert!(rig.set("d.control.pause").status().paused);
    let tags = tags::list(&rig.config.program);
    let address = |name: &str| tags.iter().find(|tag| tag.name == name).unwrap().address;
    assert_eq!([address("d.paused"), address("d.control.paused")], [201, 25]);
}

#[test]
fn a_run_that_waits_for_a_device_lapses_after_5_s_and_does_not_outlive_the_process() {
    let text = include_str!("../../config/remote-io.toml");
    let after =
        |wait: &str| Rig::new(text).set("tank.run").wait(wait).connect([false; 3]).outputs();
    assert_eq!([after("4999ms"), after("5s"), after("3min")], [0b001, 0b100, 0b100]);
    assert!(Rig::new(text).set("tank.run").restart(text).status().parked);
}

#[test]
fn a_device_whose_first_exchange_fails_after_its_read_leaves_the_drums_safe() {
    let mut rig = Rig::new(&(motor("preset=2\nhold_when='X0'") + &rack("'X0'")));
    assert_eq!(rig.link(LinkNews::FirstRead).outputs(), 1);
    assert_eq!(rig.link(LinkNews::Failed).link(LinkNews::FirstRead).outputs(), 0);
    assert_eq!(rig.link(LinkNews::Online).outputs(), 1);
}

#[test]
fn when_the_service_stops_a_device_gets_what_rungs_make_of_drums_alone() {
    for (logic, at_exit, after_stop) in [
        (vec![("!d.motor", "Y0")], true, Some(true)),
        (vec![("C0", "Y0"), ("!d.running & d.parked", "C0")], true, Some(true)),
        (vec![("d.motor & X0", "Y0")], false, Some(false)),
        (vec![("!d.motor & X0", "Y0")], false, None),
        (vec![("!d.motor | Y0", "Y0")], false, Some(true)),
        (vec![("!d.step.1", "Y0")], false, None),
        (vec![("true", "Y0")], false, Some(true)),
    ] {
        let device = "[[device]]\nname='m'\naddress='m'\nwrite=[{table='coil', at=0, from=['Y0']}]";
        let device = &load(&(motor("") + &rungs(&logic) + device)).devices[0];
        assert_eq!((device.safe[0], device.after_stop[0]), (at_exit, after_stop), "{logic:?}");
    }
}

#[test]
fn a_watchdog_that_was_running_runs_from_start_up_on_a_drum_that_resumes() {
    let text = motor("kind='edrum'\nwatchdog='1s'");
    let mut back = Rig::new(&text).set("d.start on").wait("500ms").restart(&text);
    assert_eq!(back.wait("999ms").outputs(), 1);
    assert_eq!((back.wait("1ms").outputs(), back.status().fault), (0, Some(Fault::Watchdog)));
    assert_eq!(Rig::new(&text).restart(&text).wait("9s").status().fault, None);
}

#[test]
fn a_write_passes_through_thousands_of_rungs_against_file_order_before_its_reply() {
    let link = |relay: usize| format!("[[rung]]\nwhen='C{:o}'\nout='C{relay:o}'\n", relay + 1);
    let text = motor("start_when='C0'") + &(0..2000).map(link).collect::<String>();
    assert_eq!(Rig::new(&text).set("d.stop, C3720 on").outputs(), 1);
}

#[test]
fn a_rung_that_never_rests_toggles_once_a_scan_and_starts_nothing_for_a_stop() {
    let mut rig = Rig::new(&(motor("start_when='C0'") + &rungs(&[("d.parked & !C0", "C0")])));
    rig.set("d.stop");
    let levels = [(); 4].map(|()| rig.scan().v(0o40600, 1)[0]);
    assert_eq!((levels, rig.status().parked), ([0, 1, 0, 1], true));
}

#[test]
fn of_several_drivers_the_last_wins_and_a_rung_between_them_sees_the_one_before() {
    let logic = rungs(&[("X0 | C0", "C0"), ("C0", "C1"), ("C0 & !X1", "C0"), ("Y0 & !X1", "Y0")]);
    let mut rig =
        Rig::new(&format!("[memory]\n{}{logic}", drum("outputs=['Y0']\nsteps=[{pattern=1}]")));
    let bits = |rig: &Rig| (rig.v(0o40600, 1)[0], rig.outputs());
    assert_eq!(bits(rig.set("X0 on, X0 off")), (0b11, 1));
    assert_eq!(bits(rig.set("X1 on, X0 on")), (0b10, 0));
    assert_eq!(bits(rig.set("X0 off, X1 off")), (0, 1));
}

#[test]
fn two_drums_share_a_point_by_their_release_masks() {
    let sharing = |name: &str, unit: u8, first: u8| {
        format!(
            "[[drum]]\nname='{name}'\nunit={unit}\nkind='do-more'\noutputs=['Y0']\nsteps=[{{pattern={first}}}, {{mask=0}}]\n"
        )
    };
    let mut rig = Rig::new(&format!("[memory]\n{}{}", sharing("a", 1, 1), sharing("b", 2, 0)));
    let levels =
        ["X0 on", "b.goto 2", "a.goto 2", "Y0 off", "a.goto 1"].map(|it| rig.set(it).outputs());
    assert_eq!(levels, [0, 1, 1, 0, 1]);
}

#[test]
fn a_follower_keeps_exact_time_however_late_the_scan_that_starts_it() {
    let lead = "[[drum]]\nname='lead'\nunit=9\nautostart=true\nsteps=[{time='1s'}, {time='1h'}]";
    let mut rig = Rig::new(&(plant(&[("d", "start_when='lead.step.2'")]) + lead));
    assert_eq!(rig.stall("1030ms").place(), (1, 30));
}

#[test]
fn the_safe_pattern_of_a_drum_that_waits_for_its_device_sets_off_nothing_else() {
    let device =
        "[[device]]\nname='m'\naddress='m'\nwrite=[{table='coil', at=0, from=['d.motor']}]";
    for keys in ["start_when='C0'", "fault_when='!d.motor'", "reset_when='C1'", "jog_when='C1'"] {
        let other = format!(
            "[[drum]]\nname='e'\nunit=2\nautostart=true\n{keys}\nsteps=[{{event='!d.motor'}}, {{}}]\n"
        );
        let logic = rungs(&[("!d.motor | C0", "C0"), ("!d.motor", "C1")]);
        let mut rig =
            Rig::new(&(motor("unit=1\nautostart=true\npreset=2") + &other + &logic + device));
        assert_eq!(
            (rig.wait("1s").v(0o40600, 1)[0], rig.of(1).mode),
            (0b10, Mode::Waiting),
            "{keys}"
        );
        assert_eq!(
            (rig.connect([]).v(0o40600, 1)[0], rig.of(1).mode),
            (0, Mode::Waiting),
            "{keys}"
        );
        assert_eq!(rig.set("d.stop").v(0o40600, 1)[0], 0b11, "{keys}");
    }
}

#[test]
fn no_device_gets_a_steps_outputs_while_another_has_only_been_read() {
    let valves =
        "[[device]]\nname='m'\naddress='m'\nwrite=[{table='coil', at=0, from=['d.motor']}]";
    let mut rig = Rig::new(&(motor("preset=2\nhold_when='X0'") + &rack("'X0'") + valves));
    rig.write(&[Command::Link(DeviceId::new(1), LinkNews::Online)]).unwrap();
    assert_eq!(
        [rig.link(LinkNews::FirstRead).outputs(), rig.link(LinkNews::Online).outputs()],
        [0, 1]
    );
}

#[test]
fn after_a_restart_and_pause_a_write_of_start_is_new_unless_a_client_was_holding_it() {
    for (before, is_new) in [("X0 on", true), ("d.run", true), ("d.start on", false)] {
        let text = motor("autostart=true");
        let mut back = Rig::new(&text).set(before).restart(&text).restart(&text);
        assert_eq!(back.set("d.pause, d.start on").status().paused, !is_new, "{before}");
    }
}

#[test]
fn a_run_before_the_plc_has_written_the_selector_again_still_leaves_the_drum_to_it() {
    let text = motor("inputs=['auto']\nstart_when='auto'");
    let mut back = Rig::new(&text).set("auto on").restart(&text);
    assert_eq!(back.set("d.run").status().mode, Mode::Timing);
    assert_eq!(back.set("auto on, auto off").status().mode, Mode::Frozen);
}

#[test]
fn the_order_in_which_a_plc_writes_its_inputs_again_resets_no_drum() {
    let text = motor("reset_when='X0 & !X1'");
    for (order, step) in [("X0 on, X1 on", 2), ("X1 on, X0 on", 2), ("X0 on, X1 off", 1)] {
        let mut back = Rig::new(&text).set("X1 on, X0 on, d.goto 2").restart(&text);
        assert_eq!(back.set(order).wait("1s").place().0, step, "{order}");
    }
}

#[test]
fn a_fault_that_settles_a_waiting_drums_output_starts_no_follower() {
    let mut rig = Rig::new(
        "[[drum]]\nname = 'a'\nunit = 1\ninputs = ['trip', 'w']\noutputs = ['m']\nfault_when = 'trip'\n\
         steps = [{ event = 'w', on = ['m'] }]\n\
         [[drum]]\nname = 'b'\nunit = 2\noutputs = ['m']\nstart_when = '!a.m'\nsteps = [{ time = '1s' }]\n\
         [[device]]\nname = 'rack'\naddress = 'localhost'\nread = [{ table = 'discrete', at = 0, to = ['a.w'] }]",
    );
    assert!(rig.set("b.stop on, a.trip on").of(1).parked);
}

#[test]
fn a_reload_shows_no_output_a_state_that_the_drum_is_not_in() {
    let file = "[[drum]]\nname = 'd'\nautostart = true\noutputs = [{ name = 'm', on_when = '!step.1..2' }]\n\
                steps = [{}, { time = '1h', on = ['m if m'] }]";
    let mut rig = Rig::new(file);
    assert_eq!(rig.wait("1s").outputs(), 0);
    assert_eq!(rig.reload(file).unwrap().outputs(), 0);
}
