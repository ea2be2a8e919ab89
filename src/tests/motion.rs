//! Set-ups that once moved a machine unasked, or lost a command. `search` tries their whole kinds.

use super::followers::plant;
use super::rig::{Place, Rig, drum, load, rack, rungs, simulate};
use crate::engine::{Button, Command, DeviceId, Fault, LinkNews, Mode};
use crate::map::tags;

/// Drum `d` with memory: an all-off home step, and then a motor for an hour.
fn motor(keys: &str) -> String {
    let steps = "outputs=['motor']\nsteps=[{}, {time='1h', on=['motor']}]";
    format!("[memory]\n{}", drum(&format!("{keys}\n{steps}")))
}

#[test]
fn unread_input_sets_no_latch() {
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
fn unwritten_input_sets_no_latch() {
    let text = motor("start_when='C0'") + &rungs(&[("(!X0 | C0) & !X1", "C0")]);
    let mut rig = Rig::new(&text);
    let mut back = rig.set("X1 on, X0 on, X1 off, d.reset on, d.reset off").restart(&text);
    assert_eq!(back.wait("1s").set("X0 on").wait("1s").outputs(), 0);
}

#[test]
fn alternator_needs_a_real_press() {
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
fn go_to_and_jog_do_not_seal_in() {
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
fn reset_release_is_no_start() {
    for scan in ["1ms", "10ms", "100ms"] {
        let mut rig = Rig::new(
            &(format!("engine.scan='{scan}'\n")
                + &plant(&[
                    ("belt", "autostart=true\nreset_when='X2'"),
                    ("saw", "start_when='belt.running'\nfault_when='X0'\nreset_when='X2'"),
                ])),
        );
        rig.set("X0 on, X0 off, X2 on").wait("300ms").set("X2 off").wait("1s");
        assert_eq!(rig.of(1).fault, None, "{scan}");
        assert!(rig.of(1).parked, "{scan}");
    }
}

#[test]
fn slow_effects_are_no_start() {
    let saw = "[[drum]]\nname='saw'\nunit=2\nsteps=[{time='1h'}]\nstart_when=";
    let mut rig = Rig::new(&(motor("unit=1\nautostart=true") + saw + "'d.motor'"));
    assert!(rig.set("saw.stop").press(Button::Reset).wait("1s").of(1).parked);
    let mut rig = Rig::new(&(motor("unit=1\non_complete='first'") + saw + "'!d.complete'"));
    assert!(rig.set("saw.stop, d.goto 2, d.jog on").wait("1s").of(1).parked);
}

#[test]
fn unread_device_gives_safe_pattern() {
    let mut rig = Rig::new(&(motor("autostart=true\npreset=2\nhold_when='X0'") + &rack("'X0'")));
    assert_eq!(rig.wait("1min").outputs(), 0);
    assert_eq!(rig.status().fault, None);
    assert_eq!(rig.connect([false]).outputs(), 1);
}

#[test]
fn replaced_device_has_a_grace_time() {
    let text = motor("autostart=true\nhold_when='X0'") + &rack("'X0'");
    for (from, to) in [("localhost", "localhost:503"), ("'rack'", "'shelf'"), ("at=0", "at=8")] {
        let mut rig = Rig::new(&text);
        let edited = text.replace(from, to);
        rig.connect([false]).reload(&edited).unwrap().wait("300ms").reload(&edited).unwrap();
        assert_eq!(rig.wait("199ms").outputs(), 1, "{to}");
        assert_eq!(rig.status().fault, None, "{to}");
        assert_eq!(rig.wait("1ms").outputs(), 0);
        assert_eq!(rig.status().fault, Some(Fault::Device));
        rig.connect([false]).set("d.ack on, d.run").reload(&text).unwrap().connect([false]);
        assert_eq!(rig.wait("1s").status().mode, Mode::Timing, "{to}");
    }
}

#[test]
fn rewrite_order_does_not_matter() {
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
fn start_while_held_is_saved() {
    let text = motor("inputs=['door']\nhold_when='door'").replace("time='1h'", "event='X0'");
    let mut rig = Rig::new(&text);
    let revision = rig.set("d.goto 2, door on").engine.revision();
    assert_ne!(rig.set("d.start on").engine.revision(), revision);
    assert!(rig.set("door off").wait("2s").restart(&text).set("d.start on").status().parked);
}

#[test]
fn held_ack_and_jog_do_nothing() {
    for kind in ["native", "do-more"] {
        let text = plant(&[("d", &format!("kind='{kind}'\nfault_when='X0'"))]);
        let mut back = Rig::new(&text).set("d.ack on, d.jog on").restart(&text);
        let step = back.place().step;
        assert_eq!(back.set("d.jog on").place().step, step, "{kind}");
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
fn start_with_acknowledge_is_spent() {
    for logic in [rungs(&[("X1", "C0")]), rungs(&[("C1", "C0"), ("X1", "C1")])] {
        let mut rig = Rig::new(&(motor("fault_when='X0'\nstart_when='C0'") + &logic));
        let status = rig.set("X0 on, X0 off, d.ack on + X1 on").wait("1s").status();
        assert_eq!(status.fault, None, "{logic}");
        assert!(status.parked, "{logic}");
    }
}

#[test]
fn one_press_clears_latch_and_fault() {
    for logic in
        [rungs(&[("(X0 | C0) & !X2", "C0")]), rungs(&[("C1", "C0"), ("(X0 | C1) & !X2", "C1")])]
    {
        let mut rig = Rig::new(&(motor("fault_when='C0'\nreset_when='X2'") + &logic));
        rig.set("X0 on, X0 off, X2 on").wait("500ms").set("X2 off, d.run");
        assert_eq!(rig.outputs(), 1, "{logic}");
    }
}

#[test]
fn unrelated_command_spares_a_start() {
    let text =
        plant(&[("saw", "start_when='belt.running'"), ("belt", ""), ("wash", "fault_when='X0'")]);
    for writes in ["wash.ack on, belt.run", "wash.ack on + belt.run"] {
        assert!(!Rig::new(&text).set("saw.stop, X0 on, X0 off").set(writes).status().parked);
    }
}

#[test]
fn first_step_online_jogs_a_follower() {
    for first in ["{time='50ms'}", "{}"] {
        let lead = format!(
            "[[drum]]\nname='lead'\nunit=9\nautostart=true\nhold_when='X0'\nsteps=[{first}, {{time='1h'}}]\n"
        );
        let text = plant(&[("index", "jog_when='lead.step.2'")]) + &lead + &rack("'X0'");
        assert_eq!(Rig::new(&text).connect([false]).wait("50ms").place().step, 2, "{first}");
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
fn pause_outlives_a_restart() {
    let text = motor("inputs=['auto']\nstart_when='auto'\non_restart='resume'");
    for held in ["auto", "d.start"] {
        let mut rig = Rig::new(&text);
        rig.set(&format!("{held} on")).wait("1s").set(&format!("d.pause, {held} on")).wait("1s");
        assert_eq!(rig.place(), Place { step: 2, elapsed_ms: 1000 });
        assert_eq!(rig.outputs(), 1);
        assert_eq!(rig.why().as_str(), "paused until a new start");
        let mut back = rig.restart(&text);
        assert!(back.set(&format!("{held} on")).status().paused, "{held}");
        assert_eq!(back.set(&format!("{held} off, {held} on")).status().mode, Mode::Timing);
    }
}

#[test]
fn pause_and_the_start_coil() {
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
fn bit_named_pause_keeps_its_name() {
    let mut rig = Rig::drum("inputs=['pause', 'paused']\nsteps=[{time='1h'}]");
    assert_eq!(rig.set("d.pause on").status().inputs.bits(), 1);
    assert!(!rig.status().paused);
    assert!(rig.set("d.control.pause").status().paused);
    let tags = tags::list(&rig.config.program);
    let address = |name: &str| tags.iter().find(|tag| tag.name == name).unwrap().address;
    assert_eq!([address("d.paused"), address("d.control.paused")], [201, 25]);
}

#[test]
fn waiting_run_lapses_after_5_s() {
    let text = include_str!("../../config/remote-io.toml");
    let after =
        |wait: &str| Rig::new(text).set("tank.run").wait(wait).connect([false; 3]).outputs();
    assert_eq!([after("4999ms"), after("5s"), after("3min")], [0b001, 0b100, 0b100]);
    assert!(Rig::new(text).set("tank.run").restart(text).status().parked);
}

#[test]
fn failed_first_exchange_stays_safe() {
    let mut rig = Rig::new(&(motor("preset=2\nhold_when='X0'") + &rack("'X0'")));
    assert_eq!(rig.link(LinkNews::FirstRead).outputs(), 1);
    assert_eq!(rig.link(LinkNews::Failed).link(LinkNews::FirstRead).outputs(), 0);
    assert_eq!(rig.link(LinkNews::Online).outputs(), 1);
}

#[test]
fn service_stop_solves_rungs() {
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
        assert_eq!(device.safe[0], at_exit, "{logic:?}");
        assert_eq!(device.after_stop[0], after_stop, "{logic:?}");
    }
}

#[test]
fn watchdog_resumes_at_start_up() {
    let text = motor("kind='edrum'\nwatchdog='1s'");
    let mut back = Rig::new(&text).set("d.start on").wait("500ms").restart(&text);
    assert_eq!(back.wait("999ms").outputs(), 1);
    assert_eq!(back.wait("1ms").outputs(), 0);
    assert_eq!(back.status().fault, Some(Fault::Watchdog));
    assert_eq!(Rig::new(&text).restart(&text).wait("9s").status().fault, None);
}

#[test]
fn long_rung_chain_settles_in_one_write() {
    let link = |relay: usize| format!("[[rung]]\nwhen='C{:o}'\nout='C{relay:o}'\n", relay + 1);
    let text = motor("start_when='C0'") + &(0..2000).map(link).collect::<String>();
    assert_eq!(Rig::new(&text).set("d.stop, C3720 on").outputs(), 1);
}

#[test]
fn oscillating_rung_starts_nothing() {
    let mut rig = Rig::new(&(motor("start_when='C0'") + &rungs(&[("d.parked & !C0", "C0")])));
    rig.set("d.stop");
    let levels = [(); 4].map(|()| rig.scan().v(0o40600, 1)[0]);
    assert_eq!(levels, [0, 1, 0, 1]);
    assert!(rig.status().parked);
}

#[test]
fn last_driver_wins() {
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
fn follower_keeps_exact_time() {
    let lead = "[[drum]]\nname='lead'\nunit=9\nautostart=true\nsteps=[{time='1s'}, {time='1h'}]";
    let mut rig = Rig::new(&(plant(&[("d", "start_when='lead.step.2'")]) + lead));
    assert_eq!(rig.stall("1030ms").place(), Place { step: 1, elapsed_ms: 30 });
}

#[test]
fn awaited_safe_pattern_sets_off_nothing() {
    let device =
        "[[device]]\nname='m'\naddress='m'\nwrite=[{table='coil', at=0, from=['d.motor']}]";
    for keys in ["start_when='C0'", "fault_when='!d.motor'", "reset_when='C1'", "jog_when='C1'"] {
        let other = format!(
            "[[drum]]\nname='e'\nunit=2\nautostart=true\n{keys}\nsteps=[{{event='!d.motor'}}, {{}}]\n"
        );
        let logic = rungs(&[("!d.motor | C0", "C0"), ("!d.motor", "C1")]);
        let mut rig =
            Rig::new(&(motor("unit=1\nautostart=true\npreset=2") + &other + &logic + device));
        assert_eq!(rig.wait("1s").v(0o40600, 1)[0], 0b10, "{keys}");
        assert_eq!(rig.of(1).mode, Mode::Waiting, "{keys}");
        assert_eq!(rig.connect([]).v(0o40600, 1)[0], 0, "{keys}");
        assert_eq!(rig.of(1).mode, Mode::Waiting, "{keys}");
        assert_eq!(rig.set("d.stop").v(0o40600, 1)[0], 0b11, "{keys}");
    }
}

#[test]
fn outputs_wait_for_every_device() {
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
fn start_after_restart_and_pause() {
    for (before, is_new) in [("X0 on", true), ("d.run", true), ("d.start on", false)] {
        let text = motor("autostart=true");
        let mut back = Rig::new(&text).set(before).restart(&text).restart(&text);
        assert_eq!(back.set("d.pause, d.start on").status().paused, !is_new, "{before}");
    }
}

#[test]
fn early_run_leaves_the_selector_in_charge() {
    let text = motor("inputs=['auto']\nstart_when='auto'");
    let mut back = Rig::new(&text).set("auto on").restart(&text);
    assert_eq!(back.set("d.run").status().mode, Mode::Timing);
    assert_eq!(back.set("auto on, auto off").status().mode, Mode::Frozen);
}

#[test]
fn rewrite_order_resets_no_drum() {
    let text = motor("reset_when='X0 & !X1'");
    for (order, step) in [("X0 on, X1 on", 2), ("X1 on, X0 on", 2), ("X0 on, X1 off", 1)] {
        let mut back = Rig::new(&text).set("X1 on, X0 on, d.goto 2").restart(&text);
        assert_eq!(back.set(order).wait("1s").place().step, step, "{order}");
    }
}

#[test]
fn settled_output_starts_no_follower() {
    let mut rig = Rig::new(
        "[[drum]]\nname = 'a'\nunit = 1\ninputs = ['trip', 'w']\noutputs = ['m']\nfault_when = 'trip'\n\
         steps = [{ event = 'w', on = ['m'] }]\n\
         [[drum]]\nname = 'b'\nunit = 2\noutputs = ['m']\nstart_when = '!a.m'\nsteps = [{ time = '1s' }]\n\
         [[device]]\nname = 'rack'\naddress = 'localhost'\nread = [{ table = 'discrete', at = 0, to = ['a.w'] }]",
    );
    assert!(rig.set("b.stop on, a.trip on").of(1).parked);
}

#[test]
fn reload_shows_no_false_state() {
    let file = "[[drum]]\nname = 'd'\nautostart = true\noutputs = [{ name = 'm', on_when = '!step.1..2' }]\n\
                steps = [{}, { time = '1h', on = ['m if m'] }]";
    let mut rig = Rig::new(file);
    assert_eq!(rig.wait("1s").outputs(), 0);
    assert_eq!(rig.reload(file).unwrap().outputs(), 0);
}
