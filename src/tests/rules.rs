//! The nine rules, outputs and the passing of time.

use super::rig::{Rig, drum, load, simulate};
use crate::engine::{Button, ErrorKind, Mode};

const THREE: &str = "inputs = ['go', 'hold']\noutputs = ['a', 'b', 'c']\nhold_when = 'hold'\nsafe = ['c', 'a']
    steps = [{ time = '100ms', on = ['a'] }, { time = '200ms', event = 'go', on = ['b'] }, { time = '300ms', on = ['c'] }]";

#[test]
fn outputs_show_the_step_from_the_first_scan_with_start_off_under_reset_and_while_held() {
    let mut rig = Rig::drum(THREE);
    assert_eq!((rig.outputs(), rig.why().as_str()), (1, "paused: Start is off"));
    assert_eq!(rig.set("d.reset on").outputs(), 1);
    assert_eq!(rig.set("d.reset off, d.goto 2, hold on").outputs(), 2);
}

#[test]
fn a_step_is_charged_only_while_its_event_is_true() {
    let mut rig = Rig::drum(THREE);
    assert_eq!(rig.set("d.start on").wait("1s").place(), (2, 0));
    assert_eq!(rig.why(), "waiting for go");
    assert_eq!(rig.set("go on").wait("53ms").set("go off").wait("1s").place(), (2, 53));
    assert_eq!(rig.set("go on").wait("146ms").place(), (2, 199));
    assert_eq!(rig.wait("1ms").place(), (3, 0));
}

#[test]
fn a_held_drum_keeps_its_time_spends_jogs_and_refuses_go_to() {
    let mut rig = Rig::drum(THREE);
    rig.set("d.start on").wait("33ms").set("hold on").wait("1s").set("d.jog on").press(Button::Jog);
    assert_eq!((rig.place(), rig.why().as_str()), ((1, 33), "held by hold"));
    assert_eq!(rig.try_set("d.goto 3").unwrap_err().kind, ErrorKind::Moment);
    assert_eq!(rig.set("hold off").wait("10ms").place(), (1, 43));
}

#[test]
fn reset_wins_over_hold_and_spends_a_jog() {
    let mut rig = Rig::drum(THREE);
    assert_eq!(rig.set("d.goto 3, hold on, d.reset on").place(), (1, 0));
    assert_eq!(rig.set("hold off").try_set("d.goto 3").unwrap_err().kind, ErrorKind::Moment);
    assert_eq!(rig.set("d.jog on, d.reset off").wait("50ms").place(), (1, 0));
}

#[test]
fn complete_holds_the_step_its_time_and_its_pattern_until_reset_or_go_to() {
    let mut rig = Rig::drum(THREE);
    rig.set("go on, d.start on").wait("5s").set("d.jog on");
    assert_eq!(
        (rig.place(), rig.outputs(), rig.status().complete, rig.status().cycles),
        ((3, 300), 4, true, 1)
    );
    rig.set("d.goto 2").wait("7ms");
    assert_eq!((rig.place(), rig.status().complete), ((2, 7), false));
}

#[test]
fn go_to_wins_over_a_jog_in_the_same_write() {
    assert_eq!(Rig::drum(THREE).set("d.goto 2 + d.jog on").wait("20ms").place(), (2, 0));
}

#[test]
fn jog_is_the_edge_of_coil_or_condition_and_the_button_always_acts() {
    let mut rig = Rig::drum(
        "inputs = ['j']\njog_when = 'j'\nsteps = [{time='1s'}, {time='1s'}, {time='1s'}, {time='1s'}]",
    );
    assert_eq!(rig.set("j on, d.jog on, j off, d.jog on").place(), (2, 0));
    assert_eq!(rig.press(Button::Jog).press(Button::Jog).place(), (4, 0));
}

#[test]
fn a_condition_that_is_true_at_start_up_makes_no_edge_even_through_rungs_against_file_order() {
    let rungs = "[[rung]]\nwhen = 'C1'\nout = 'C0'\n[[rung]]\nwhen = '!X0'\nout = 'C1'";
    for when in ["!X0", "C1", "C0"] {
        let mut rig = Rig::new(&format!(
            "[memory]\n{}{rungs}",
            drum(&format!("jog_when = '{when}'\nsteps = [{{time='1s'}}, {{time='1s'}}]"))
        ));
        assert_eq!(rig.wait("50ms").place(), (1, 0), "{when}");
        assert_eq!(
            rig.set("X0 on").wait("50ms").set("X0 off").wait("50ms").place(),
            (2, 0),
            "{when}"
        );
    }
}

#[test]
fn the_drum_kind_takes_jog_writes_and_does_nothing() {
    let mut rig = Rig::drum("kind = 'drum'\nsteps = [{time='1s'}, {time='1s'}]");
    rig.set("d.jog on").press(Button::Jog);
    assert_eq!((rig.place(), rig.status().coils), ((1, 0), 0b10));
}

#[test]
fn the_reset_button_acts_once_and_timing_goes_on_from_that_instant() {
    let mut rig = Rig::drum(THREE);
    assert_eq!(
        rig.set("d.start on").wait("143ms").press(Button::Reset).wait("5ms").place(),
        (1, 5)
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
fn advance_passes_blank_steps_and_reset_and_go_to_land_on_them() {
    let mut rig = Rig::drum(
        "outputs = ['a']\nsteps = [{}, {time='1s'}, {time=0, on=['a']}, {time='1s'}, {on=['a']}]",
    );
    assert_eq!(rig.wait("1s").place(), (1, 0));
    assert_eq!(rig.set("d.start on").wait("1s").place(), (4, 0));
    rig.wait("1s");
    assert_eq!((rig.place(), rig.status().complete, rig.outputs()), ((4, 1000), true, 0));
    assert_eq!(rig.set("d.start off, d.goto 3").outputs(), 1);
}

#[test]
fn a_repeating_drum_shows_complete_for_one_scan_and_does_not_drift() {
    let steps = "preset = 2\nsteps = [{time='7ms'}, {time='11ms'}, {time='13ms'}]";
    let first = load(&drum(&format!("on_complete = 'first'\n{steps}")));
    assert_eq!(
        simulate(&first, "", "31ms"),
        "0,d,2,0,0x0000 11,d,3,0,0x0000 24,d,1,1,0x0000 30,d,1,0,0x0000 31,d,2,0,0x0000"
    );
    let mut rig = Rig::drum(&format!("on_complete = 'preset'\n{steps}"));
    rig.set("d.start on").wait("24.005s");
    assert_eq!((rig.status().cycles, rig.place()), (1000, (2, 5)));
}

#[test]
fn a_late_scan_carries_its_time_over_up_to_50_ms_and_is_a_stall_beyond() {
    let late = |by: &str| {
        let mut rig =
            Rig::drum("autostart = true\nsteps = [{time='400ms'}, {time='400ms'}, {time='400ms'}]");
        rig.stall(by);
        (rig.place(), rig.stalls())
    };
    assert_eq!(late("450ms"), ((2, 50), 0));
    assert_eq!(late("451ms"), ((2, 0), 1));
    assert_eq!(late("1h"), ((2, 0), 1));
}

#[test]
fn steps_that_are_all_overdue_each_get_a_scan() {
    let mut rig = Rig::drum(
        "autostart = true\nsteps = [{time='1ms'}, {time='1ms'}, {time='1ms'}, {time='1s'}]",
    );
    assert_eq!(rig.stall("30ms").place(), (2, 29));
    assert_eq!([rig.scan().place(), rig.scan().place()], [(3, 28), (4, 27)]);
}

#[test]
fn a_time_lowered_below_the_time_spent_ends_the_step_with_no_carry_and_no_stall() {
    let mut rig = Rig::drum("autostart = true\nsteps = [{time='9s'}, {time='9s'}, {time='9s'}]");
    assert_eq!(rig.wait("5s").set("d.time.1 1s").place(), (2, 0));
    assert_eq!(rig.wait("5s").set("d.start off, d.time.2 4990ms").wait("1s").place(), (2, 5000));
    assert_eq!((rig.set("d.start on").place(), rig.stalls()), ((3, 0), 0));
}

#[test]
fn a_new_preset_waits_for_reset_or_acts_at_once_under_it() {
    let mut rig = Rig::drum(THREE);
    assert_eq!(rig.set("d.preset 3").place(), (1, 0));
    assert_eq!(rig.set("d.reset on").place(), (3, 0));
    assert_eq!(rig.set("d.preset 2").place(), (2, 0));
}

#[test]
fn a_mask_turns_outputs_off_at_once_and_the_safe_pattern_ignores_it() {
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
fn a_parked_drum_moves_by_jog_go_to_and_reset_without_touching_its_outputs() {
    let mut rig = Rig::drum(THREE);
    rig.set("d.start on").wait("40ms").set("d.stop").wait("1s");
    assert_eq!((rig.place(), rig.why().as_str()), ((1, 40), "parked until a new start"));
    assert_eq!(
        [
            rig.press(Button::Jog).place(),
            rig.set("d.goto 3").place(),
            rig.press(Button::Reset).place()
        ],
        [(2, 0), (3, 0), (1, 0)]
    );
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
fn writing_back_the_start_that_run_turned_on_is_no_new_start() {
    assert!(Rig::drum(THREE).set("d.start off, d.run, d.stop, d.start on").status().parked);
}

#[test]
fn a_drum_sees_what_another_just_did_wherever_that_is_in_the_file() {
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
fn a_drum_can_have_500_steps_64_outputs_and_64_inputs() {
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
