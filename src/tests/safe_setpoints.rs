//! A drum never judges by its `safe` set point.

use super::rig::{Rig, load, machine, notices, rack, rungs};

const VALUES: &str = "readings=[{name='temp'}]\nsetpoints=[{name='sp', range=[0, 100]}]";
const SOAK: &str = "steps=[{name='Idle'}, {name='Soak', time='1h', set={sp=80}, on=['motor']}, {name='Done', time='1h'}]";

fn oven(keys: &str) -> String {
    machine(&[("a", &format!("{VALUES}\n{keys}"))])
}

fn heating(event: &str) -> String {
    oven(&format!(
        "flags=[{{name='hot', when='temp >= sp'}}, {{name='cold', when='temp < sp'}}]
        steps=[{{name='Idle'}}, {{name='Heat', set={{sp=80}}, event='{event}', on=['motor']}},
               {{name='Discharge', time='1h'}}]"
    ))
}

/// It soaks at 79 degrees.
fn soaking(text: &str) -> Rig {
    let mut rig = Rig::new(text);
    rig.set("a.temp 79, a.run").wait("1s").expect("a.step.Soak & a.running");
    rig
}

#[test]
fn stop_and_run_end_no_heating_step() {
    for event in [
        "temp >= sp",
        "hot",
        "!cold",
        "temp >= sp for 2s",
        "hot within 1h",
        "!(temp < sp within 1s)",
    ] {
        let text = heating(event).replace("{name='Idle'}, ", "");
        let mut rig = Rig::new(&text);
        rig.set("temp 20, a.run").wait("5s").set("a.stop").wait("5s");
        rig.set("a.run").wait("5s").expect("step.Heat & motor & sp == 80");
        let mut rig = rig.restart(&text);
        rig.set("temp 20").wait("5s").set("a.run").wait("5s").expect("step.Heat & motor");
        rig.set("temp 80").wait("2s").expect("step.Discharge");
    }
}

#[test]
fn a_first_read_ends_no_heating_step() {
    let text = heating("temp >= sp")
        .replace("flags", "on_restart='resume'\nautostart=true\nhold_when='X0'\nflags")
        + &rack("'X0'");
    let mut rig = Rig::new(&text).poll("X0 off").set("temp 20").wait("1s").restart(&text);
    rig.set("temp 20").poll("X0 off").wait("1s").expect("step.Heat & motor");
}

#[test]
fn stop_raises_no_fault() {
    for when in ["temp > sp + 10", "high", "!fine", "temp > sp + 10 for 1s"] {
        let flags =
            "flags=[{name='high', when='temp > sp + 10'}, {name='fine', when='temp < sp + 10'}]";
        let mut rig = soaking(&oven(&format!("{flags}\nfault_when='step.Soak & {when}'\n{SOAK}")));
        rig.set("a.stop").wait("5s").expect("!fault & !high & !fine & sp == 0");
        rig.set("a.run").expect("motor & fine").set("temp 95").wait("1s").expect("fault");
        rig.set("a.ack on").expect("!fault & parked");
    }
}

#[test]
fn set_points_are_judged_before_any_output_turns_on() {
    let keys = format!(
        "flags=[{{name='high', when='temp > sp + 10'}}]\nfault_when='step.Soak & high'
        counters=[{{name='starts', up='motor'}}]\n{SOAK}"
    );
    soaking(&oven(&keys)).set("a.stop, temp 95, a.run").expect("fault & starts == 1");
}

#[test]
fn goto_on_a_flag_wins_at_run() {
    let keys = "flags=[{name='high', when='temp > sp'}]
        steps=[{set={sp=80}, event='X0', goto={when='high', to=3}}, {time='1h'}, {time='1h'}]";
    Rig::new(&oven(keys)).set("a.stop, temp 95, X0 on, a.run").expect("step.3");
}

#[test]
fn stop_sets_no_latch_and_gives_no_count_or_jog() {
    let keys = format!(
        "flags=[{{name='over', set='step.Soak & temp > sp', reset='X0'}}]
        counters=[{{name='overs', up='step.Soak & temp > sp'}}, {{name='unders', up='temp < sp'}}]
        jog_when='step.Soak & temp > sp'\n{SOAK}"
    );
    soaking(&oven(&keys))
        .set("a.stop, a.run")
        .expect("step.Soak & !over & overs == 0 & unders == 1");
}

#[test]
fn a_jog_when_that_stays_true_jogs_once() {
    let keys = "jog_when='temp < sp'
        steps=[{time='1h'}, {time='1h', set={sp=80}}, {time='1h', set={sp=80}}, {time='1h'}]";
    let mut rig = Rig::new(&oven(keys));
    rig.set("temp 20, a.run, a.goto 2").wait("1s").expect("step.3");
    rig.set("a.stop, a.run").wait("1s").expect("step.3");
    rig.restart(&oven(keys)).set("temp 20, a.run").wait("1s").expect("step.3");
}

#[test]
fn a_parked_drum_is_not_held_by_its_set_point() {
    for guard in ["hold_when", "stop_when"] {
        let mut rig = soaking(&oven(&format!("{guard}='step.Soak & temp > sp + 10'\n{SOAK}")));
        rig.set("a.stop, a.run").expect("running");
        rig.set("a.stop, a.jog on").expect("step.Done").set("a.goto Soak").expect("step.Soak");
    }
}

#[test]
fn a_ramp_that_has_not_started_is_not_judged() {
    let keys = "hold_when='temp < sp - 20'\nfault_when='temp > sp + 10'
        steps=[{time='1h', set={sp=80}}, {time='1h', set={sp='ramp to 90'}}]";
    let mut rig = Rig::new(&oven(keys));
    rig.set("temp 79, a.run, a.pause, a.jog on").expect("step.2 & !fault & sp == 0");
    rig.set("a.run").expect("running & sp == 80");
}

#[test]
fn a_follower_is_handed_on_by_a_jog_while_parked() {
    let keys = "setpoints=[{name='sp', range=[0, 100]}, {name='jacket', range=[0, 100]}]
        steps=[{time='1h', set={sp=80, jacket='sp + 5'}}, {time='1h', set={jacket='ramp to 0'}}]";
    Rig::new(&machine(&[("a", keys)])).set("a.stop, a.jog on, a.run").expect("jacket == 85");
}

#[test]
fn everyone_else_sees_what_goes_out() {
    let own = format!("{VALUES}\nflags=[{{name='low', when='sp < 50 for 1s'}}]\n{SOAK}");
    let other = "flags=[{name='low', when='a.sp < 50 for 1s'}]";
    let text = machine(&[("a", &own), ("b", other)]) + &rungs(&[("a.sp < 50", "Y0")]);
    soaking(&text).set("a.stop").wait("2s").expect("Y0 & b.low & !a.low");

    let script = "0s temp 79\n0s a.run\n1s a.stop\n2s expect sp == 0 & temp > sp";
    assert_eq!(notices(&load(&oven(SOAK)), script, "2s"), "");
}

#[test]
fn a_follower_starts_on_what_run_leads_to() {
    let own = format!("{VALUES}\nflags=[{{name='ready', when='temp < sp for 2s'}}]\n{SOAK}");
    let mut rig = soaking(&machine(&[("a", &own), ("b", "start_when='a.ready'")]));
    rig.set("a.stop, b.stop, a.run").wait("2s").expect("b.running");
}

#[test]
fn looped_rungs_recover_with_a_set_point() {
    let logic = rungs(&[("a.high | C1", "C0"), ("C0 & !X1", "C1"), ("!C0", "Y0")]);
    let own = format!("flags=[{{name='high', when='step.Soak & temp > sp'}}]\n{SOAK}");
    soaking(&(oven(&own) + &logic))
        .expect("Y0")
        .set("a.stop")
        .expect("!Y0")
        .set("a.run")
        .expect("Y0");
}

#[test]
fn a_comparison_that_is_true_again_counts_once() {
    for up in ["step.Soak & temp < sp", "(step.Soak & temp < sp) for 500ms"] {
        let text = oven(&format!("counters=[{{name='n', up='{up}'}}]\n{SOAK}"));
        let mut rig = soaking(&text);
        rig.set("a.stop, a.run").wait("1s").set("a.stop").reload(&text).unwrap();
        let mut rig = rig.set("a.run").wait("1s").restart(&text);
        rig.set("temp 79, a.run").wait("1s").expect("n == 1");
        rig.set("temp 85, temp 79").wait("1s").expect("n == 2");
    }
}

#[test]
fn wired_buttons_take_such_a_flag_as_off() {
    let keys = format!(
        "flags=[{{name='alarm', when='temp < sp - 10 for 1min'}}]\nfault_when='X2'
        run_when='X0 & !alarm'\nack_when='X1 & !alarm'\n{SOAK}"
    );
    soaking(&oven(&keys))
        .set("X2 on, X2 off, X1 on")
        .expect("!fault & parked")
        .set("X0 on")
        .expect("motor");
}

#[test]
fn unstarted_ramp_is_not_judged() {
    let keys = "readings=[{name='temp'}]\nfault_when='temp > limit'
        setpoints=[{name='sp', range=[0, 100]}, {name='limit', range=[0, 100]}]
        steps=[{time='1h', set={sp=80, limit='sp + 5'}}, {time='1h', set={sp='ramp to 0', limit='sp + 5'}}]";
    let mut rig = Rig::new(&machine(&[("a", keys)]));
    rig.set("temp 80, a.run, a.pause, a.jog on")
        .expect("!fault")
        .set("a.run")
        .expect("running & limit == 85");
}

#[test]
fn a_hold_on_a_within_and_an_unstarted_ramp_ends() {
    let text = oven(
        "retentive=false\nautostart=true\nhold_when='temp > sp + 10 within 30s'
        steps=[{time='1h', set={sp='ramp from 20 to 90'}}]",
    );
    Rig::new(&text).set("temp 99").restart(&text).set("temp 20").wait("61s").expect("running");
}
