//! The nine rules, outputs and the passing of time.

use super::rig::{Place, Rig, drum, load, simulate};
use crate::engine::{Button, ErrorKind, Mode};

const THREE: &str = "inputs = ['go', 'hold']\noutputs = ['a', 'b', 'c']\nhold_when = 'hold'\nsafe = ['c', 'a']
    steps = [{ time = '100ms', on = ['a'] }, { time = '200ms', event = 'go', on = ['b'] }, { time = '300ms', on = ['c'] }]";

#[test]
fn outputs_show_from_the_first_scan() {
    let mut rig = Rig::drum(THREE);
    assert_eq!(rig.outputs(), 1);
    assert_eq!(rig.why().as_str(), "paused: Start is off");
    assert_eq!(rig.set("d.reset on").outputs(), 1);
    assert_eq!(rig.set("d.reset off, d.goto 2, hold on").outputs(), 2);
}

#[test]
fn a_step_is_charged_only_while_its_event_is_true() {
    let mut rig = Rig::drum(THREE);
    assert_eq!(rig.set("d.start on").wait("1s").place(), Place { step: 2, elapsed_ms: 0 });
    assert_eq!(rig.why(), "waiting for go");
    assert_eq!(
        rig.set("go on").wait("53ms").set("go off").wait("1s").place(),
        Place { step: 2, elapsed_ms: 53 }
    );
    assert_eq!(rig.set("go on").wait("146ms").place(), Place { step: 2, elapsed_ms: 199 });
    assert_eq!(rig.wait("1ms").place(), Place { step: 3, elapsed_ms: 0 });
}

#[test]
fn held_drum_keeps_its_time() {
    let mut rig = Rig::drum(THREE);
    rig.set("d.start on").wait("33ms").set("hold on").wait("1s").set("d.jog on").press(Button::Jog);
    assert_eq!(rig.place(), Place { step: 1, elapsed_ms: 33 });
    assert_eq!(rig.why().as_str(), "held by hold");
    assert_eq!(rig.try_set("d.goto 3").unwrap_err().kind, ErrorKind::Moment);
    assert_eq!(rig.set("hold off").wait("10ms").place(), Place { step: 1, elapsed_ms: 43 });
}

#[test]
fn reset_wins_over_hold_and_spends_a_jog() {
    let mut rig = Rig::drum(THREE);
    assert_eq!(rig.set("d.goto 3, hold on, d.reset on").place(), Place { step: 1, elapsed_ms: 0 });
    assert_eq!(rig.set("hold off").try_set("d.goto 3").unwrap_err().kind, ErrorKind::Moment);
    assert_eq!(
        rig.set("d.jog on, d.reset off").wait("50ms").place(),
        Place { step: 1, elapsed_ms: 0 }
    );
}

#[test]
fn complete_holds() {
    let mut rig = Rig::drum(THREE);
    rig.set("go on, d.start on").wait("5s").set("d.jog on");
    assert_eq!(rig.place(), Place { step: 3, elapsed_ms: 300 });
    assert_eq!(rig.outputs(), 4);
    assert!(rig.status().complete);
    assert_eq!(rig.status().cycles, 1);
    rig.set("d.goto 2").wait("7ms");
    assert_eq!(rig.place(), Place { step: 2, elapsed_ms: 7 });
    assert!(!rig.status().complete);
}

#[test]
fn go_to_wins_over_a_jog_in_the_same_write() {
    assert_eq!(
        Rig::drum(THREE).set("d.goto 2 + d.jog on").wait("20ms").place(),
        Place { step: 2, elapsed_ms: 0 }
    );
}

#[test]
fn jog_acts_on_an_edge() {
    let mut rig = Rig::drum(
        "inputs = ['j']\njog_when = 'j'\nsteps = [{time='1s'}, {time='1s'}, {time='1s'}, {time='1s'}]",
    );
    assert_eq!(
        rig.set("j on, d.jog on, j off, d.jog on").place(),
        Place { step: 2, elapsed_ms: 0 }
    );
    assert_eq!(rig.press(Button::Jog).press(Button::Jog).place(), Place { step: 4, elapsed_ms: 0 });
}

#[test]
fn true_at_start_up_is_no_edge() {
    let rungs = "[[rung]]\nwhen = 'C1'\nout = 'C0'\n[[rung]]\nwhen = '!X0'\nout = 'C1'";
    for when in ["!X0", "C1", "C0"] {
        let mut rig = Rig::new(&format!(
            "[memory]\n{}{rungs}",
            drum(&format!("jog_when = '{when}'\nsteps = [{{time='1s'}}, {{time='1s'}}]"))
        ));
        assert_eq!(rig.wait("50ms").place(), Place { step: 1, elapsed_ms: 0 }, "{when}");
        assert_eq!(
            rig.set("X0 on").wait("50ms").set("X0 off").wait("50ms").place(),
            Place { step: 2, elapsed_ms: 0 },
            "{when}"
        );
    }
}

#[test]
fn the_drum_kind_takes_jog_writes_and_does_nothing() {
    let mut rig = Rig::drum("kind = 'drum'\nsteps = [{time='1s'}, {time='1s'}]");
    rig.set("d.jog on").press(Button::Jog);
    assert_eq!(rig.place(), Place { step: 1, elapsed_ms: 0 });
    assert_eq!(rig.status().coils, 0b10);
}

#[test]
fn reset_button_acts_once() {
    let mut rig = Rig::drum(THREE);
    assert_eq!(
        rig.set("d.start on").wait("143ms").press(Button::Reset).wait("5ms").place(),
        Place { step: 1, elapsed_ms: 5 }
    );
}

#[test]
fn a_step_with_no_time_lasts_until_the_next_tick() {
    let config =
        load(&drum("steps = [{time='13ms'}, {event='true'}, {event='true'}, {time='5ms'}]"));
    assert_eq!(
        simulate(&config, "", "1s"),
        "0,d,1,0,0x0000 13,d,2,0,0x0000 20,d,3,0,0x0000 30,d,4,0,0x0000 35,d,4,1,0x0000"
    );
}

#[test]
fn advance_passes_blank_steps() {
    let mut rig = Rig::drum(
        "outputs = ['a']\nsteps = [{}, {time='1s'}, {time=0, on=['a']}, {time='1s'}, {on=['a']}]",
    );
    assert_eq!(rig.wait("1s").place(), Place { step: 1, elapsed_ms: 0 });
    assert_eq!(rig.set("d.start on").wait("1s").place(), Place { step: 4, elapsed_ms: 0 });
    rig.wait("1s");
    assert_eq!(rig.place(), Place { step: 4, elapsed_ms: 1000 });
    assert!(rig.status().complete);
    assert_eq!(rig.outputs(), 0);
    assert_eq!(rig.set("d.start off, d.goto 3").outputs(), 1);
}

#[test]
fn repeating_drum_does_not_drift() {
    let steps = "preset = 2\nsteps = [{time='7ms'}, {time='11ms'}, {time='13ms'}]";
    let first = load(&drum(&format!("on_complete = 'first'\n{steps}")));
    assert_eq!(
        simulate(&first, "", "31ms"),
        "0,d,2,0,0x0000 11,d,3,0,0x0000 24,d,1,1,0x0000 30,d,1,0,0x0000 31,d,2,0,0x0000"
    );
    let mut rig = Rig::drum(&format!("on_complete = 'preset'\n{steps}"));
    rig.set("d.start on").wait("24.005s");
    assert_eq!(rig.status().cycles, 1000);
    assert_eq!(rig.place(), Place { step: 2, elapsed_ms: 5 });
}

#[test]
fn late_scan_carries_time_over() {
    for (stall, elapsed_ms, stalls) in [("450ms", 50, 0), ("451ms", 0, 1), ("1h", 0, 1)] {
        let mut rig =
            Rig::drum("autostart = true\nsteps = [{time='400ms'}, {time='400ms'}, {time='400ms'}]");
        assert_eq!(rig.stall(stall).place(), Place { step: 2, elapsed_ms }, "{stall}");
        assert_eq!(rig.stalls(), stalls, "{stall}");
    }
}

#[test]
fn steps_that_are_all_overdue_each_get_a_scan() {
    let mut rig = Rig::drum(
        "autostart = true\nsteps = [{time='1ms'}, {time='1ms'}, {time='1ms'}, {time='1s'}]",
    );
    assert_eq!(rig.stall("30ms").place(), Place { step: 2, elapsed_ms: 29 });
    assert_eq!(rig.scan().place(), Place { step: 3, elapsed_ms: 28 });
    assert_eq!(rig.scan().place(), Place { step: 4, elapsed_ms: 27 });
}

#[test]
fn lowered_time_ends_the_step() {
    let mut rig = Rig::drum("autostart = true\nsteps = [{time='9s'}, {time='9s'}, {time='9s'}]");
    assert_eq!(rig.wait("5s").set("d.time.1 1s").place(), Place { step: 2, elapsed_ms: 0 });
    assert_eq!(
        rig.wait("5s").set("d.start off, d.time.2 4990ms").wait("1s").place(),
        Place { step: 2, elapsed_ms: 5000 }
    );
    assert_eq!(rig.set("d.start on").place(), Place { step: 3, elapsed_ms: 0 });
    assert_eq!(rig.stalls(), 0);
}

#[test]
fn new_preset_waits_for_reset() {
    let mut rig = Rig::drum(THREE);
    assert_eq!(rig.set("d.preset 3").place(), Place { step: 1, elapsed_ms: 0 });
    assert_eq!(rig.set("d.reset on").place(), Place { step: 3, elapsed_ms: 0 });
    assert_eq!(rig.set("d.preset 2").place(), Place { step: 2, elapsed_ms: 0 });
}

#[test]
fn mask_acts_at_once() {
    let mut rig = Rig::drum(THREE);
    assert_eq!(rig.set("d.mask.1 0x0002").outputs(), 0);
    assert_eq!(rig.set("d.stop").outputs(), 0b101);
    assert_eq!(rig.try_set("d.b on").unwrap_err().kind, ErrorKind::Address);
}

#[test]
fn a_do_more_mask_releases_an_output_to_clients() {
    let mut rig = Rig::drum(
        "kind = 'do-more'\noutputs = ['a', 'b']\nsteps = [{time='1s', pattern=3}, {time='1s', mask=1}, {time='1s'}]",
    );
    assert!(rig.try_set("d.b off").is_err());
    assert_eq!(rig.press(Button::Jog).outputs(), 0b10);
    assert_eq!(
        [rig.set("d.b off").wait("20ms").outputs(), rig.set("d.b on").wait("20ms").outputs()],
        [0, 0b10]
    );
    assert_eq!(rig.press(Button::Jog).outputs(), 0);
}

#[test]
fn parked_drum_moves_without_outputs() {
    let mut rig = Rig::drum(THREE);
    rig.set("d.start on").wait("40ms").set("d.stop").wait("1s");
    assert_eq!(rig.place(), Place { step: 1, elapsed_ms: 40 });
    assert_eq!(rig.why().as_str(), "parked until a new start");
    assert_eq!(rig.press(Button::Jog).place(), Place { step: 2, elapsed_ms: 0 });
    assert_eq!(rig.set("d.goto 3").place(), Place { step: 3, elapsed_ms: 0 });
    assert_eq!(rig.press(Button::Reset).place(), Place { step: 1, elapsed_ms: 0 });
    assert_eq!(rig.outputs(), 0b101);
}

#[test]
fn only_a_new_start_unparks_and_stop_wins_over_run() {
    let mut rig = Rig::drum(&format!("start_when = 'go'\n{THREE}"));
    assert!(rig.set("d.start on, d.stop, d.start on, d.start on").status().parked);
    assert!(!rig.set("d.start off, d.start on").status().parked);
    assert!(rig.set("d.run + d.stop").status().parked);
    assert!(!rig.set("go on").status().parked);
    assert!(rig.set("d.stop, go on").wait("50ms").status().parked);
    assert_eq!(rig.set("d.run").status().mode, Mode::Timing);
}

#[test]
fn writing_start_back_is_no_start() {
    assert!(Rig::drum(THREE).set("d.start off, d.run, d.stop, d.start on").status().parked);
}

#[test]
fn file_order_does_not_delay_a_drum() {
    let follower = |name: &str, unit: u8| {
        format!(
            "[[drum]]\nname='{name}'\nunit={unit}\nsteps=[{{event='lead.step.2 & lead.out'}}]\n"
        )
    };
    let lead = "[[drum]]\nname='lead'\nunit=2\noutputs=['out']\nsteps=[{time='13ms'}, {time='1s', on=['out']}]\n";
    let trace = simulate(
        &load(&[&follower("before", 1), lead, &follower("after", 3)].concat()),
        "",
        "100ms",
    );
    assert!(
        trace.ends_with("13,before,1,1,0x0000 13,lead,2,0,0x0001 13,after,1,1,0x0000"),
        "{trace}"
    );
}

#[test]
fn largest_drum() {
    let names =
        |prefix: &str| (0..64).map(|bit| format!("'{prefix}{bit}'")).collect::<Vec<_>>().join(",");
    let steps = "{time='1ms'},".repeat(499)
        + "{event='i63', pattern=0xFFFFFFFFFFFFFFFF, mask=0x8000000000000001}";
    let config =
        load(&drum(&format!("outputs=[{}]\ninputs=[{}]\nsteps=[{steps}]", names("o"), names("i"))));
    let trace = simulate(&config, "0s d.start on\n1s d.i63 on", "2s");
    assert!(
        trace.ends_with("499,d,500,0,0x8000000000000001 1000,d,500,1,0x8000000000000001"),
        "{trace}"
    );
}

#[test]
fn a_scan_allocates_nothing() {
    let busy =
        crate::internals::fuzz::PLANT.replace("\"1h\"", "\"15ms\"").replace("\"2h\"", "\"25ms\"");
    let mut rig = Rig::new(&busy.replace("fault_when", "on_complete = 'first'\nfault_when"));
    rig.set("X1 on, wash.start on, press.start on");
    let mut events = 0;
    let allocations = allocation_counter::measure(|| {
        (1..1000).for_each(|tick| {
            rig.engine.scan(std::time::Duration::from_millis(10 * tick), &mut |_| events += 1)
        });
    });
    assert!(events > 100, "the drums did move");
    assert_eq!(allocations.count_total, 0);
}
