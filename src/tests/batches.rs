//! A batch keeps its recipe, and its ramps go on from where they were.

use super::rig::{Rig, machine, rack};
use crate::engine::Conflict;

const RECIPES: &str = "parameters=[{name='hot', default=95, range=[0, 100]}]
    recipes=[{name='cotton'}, {name='wol', values={hot=30}}]";

fn washer(keys: &str) -> String {
    machine(&[("a", &format!("{RECIPES}\n{keys}"))])
}

#[test]
fn a_held_batch_refuses_to_lose_its_recipe() {
    let text = washer("hold_when='X0'");
    let mut rig = Rig::new(&text);
    rig.set("a.recipe wol, a.run").wait("1s").set("X0 on");
    let refusal = Conflict::Reshaped { drum: "a".into(), what: "active recipe" };
    assert_eq!(rig.reload(&text.replace("wol", "wool")).err(), Some(refusal));
}

#[test]
fn a_held_drum_counts_as_running_in_every_refusal() {
    let text = machine(&[("a", "hold_when='X0'"), ("b", "")]);
    for edited in [text.replace("on=['motor']", "on=[]"), text.replace("'a'", "'c'")] {
        let mut rig = Rig::new(&text);
        assert!(rig.set("a.run, X0 on").reload(&edited).is_err());
        assert!(rig.set("a.pause").reload(&edited).is_ok());
        assert!(Rig::new(&text).set("X0 on").reload(&edited).is_ok(), "Start is off");
    }
}

#[test]
fn a_drum_that_awaits_its_device_counts_as_running() {
    let text = machine(&[("a", "autostart=true\nhold_when='X0'")]) + &rack("'X0'");
    assert!(Rig::new(&text).reload(&text.replace("on=['motor']", "on=[]")).is_err());
}

#[test]
fn lost_recipe_parks_the_batch() {
    let text = washer("on_restart='resume'");
    let edited = text.replace("wol", "wool");
    let mut rig = Rig::new(&text);
    rig.set("a.recipe wol, a.run").wait("1s");
    rig.restart(&edited).expect("parked & step.Idle");
    rig.set("a.pause").reload(&edited).unwrap().expect("parked & step.Idle");
    assert!(rig.notes.iter().any(|note| note.text.starts_with("its active recipe changed")));
}

#[test]
fn a_drum_between_batches_may_lose_its_recipe() {
    let text = washer("");
    let mut rig = Rig::new(&text);
    rig.set("a.recipe wol").reload(&text.replace("wol", "wool")).unwrap().expect("!parked");
}

#[test]
fn any_way_back_to_an_idle_preset_begins_a_batch() {
    for (way, write) in [
        ("time='1h', goto={when='X1', to='Idle'}", "X1 on"),
        ("event='X1', timeout='1s', on_timeout='Idle'", "X2 on"),
        ("event='X1', next='Idle'", "X1 on"),
        ("time='1h', next='Idle'", "a.jog on"),
        ("time='1h'", "a.goto Idle"),
    ] {
        let steps = format!("steps=[{{name='Idle', event='X0'}}, {{{way}, on=['motor']}}]");
        let mut rig = Rig::new(&washer(&steps));
        rig.set("a.run, X0 on, X0 off, a.recipe wol").expect("recipe.cotton & step.2");
        rig.set(write).wait("2s").expect("step.Idle & recipe.wol");
        rig.set("a.recipe cotton, X1 off, X0 on").expect("step.2 & hot == 95");
    }
}

#[test]
fn a_repeat_from_an_idle_preset_keeps_the_batch() {
    let steps = "steps=[{event='X0'}, {time='1s', on=['motor'], repeat={from=1, times=2}}]";
    let mut rig = Rig::new(&washer(steps));
    rig.set("a.run, X0 on, X0 off, a.recipe wol").wait("2s").expect("step.1 & recipe.cotton");
}

#[test]
fn active_preset_is_part_of_the_batch() {
    for (drives, recipe) in [
        ("on=['motor if X5']", "cotton"),
        ("set={sp=80}", "cotton"),
        ("time='1h', set={sp='ramp from 9 to 0'}", "cotton"),
        ("set={sp=0}", "wol"),
    ] {
        let keys = format!(
            "setpoints=[{{name='sp', range=[0, 99]}}]\nsteps=[{{event='X0', {drives}}}, {{time='1h'}}]"
        );
        let mut rig = Rig::new(&washer(&keys));
        rig.set("a.goto 2, a.recipe wol, a.goto 1").expect(&format!("recipe.{recipe}"));
    }
}

const KILN: &str = "setpoints=[{name='sp', range=[0, 1300]}]
    steps=[{name='Soak', time='1h', set={sp=1200}}, {name='Drop', set={sp='ramp to 900 at 10/s'}}]";

#[test]
fn ramp_after_a_go_to() {
    for writes in ["a.goto Drop", "a.pause, a.goto Drop, a.run"] {
        let mut rig = Rig::new(&machine(&[("a", KILN)]));
        rig.set("a.run").set(writes).expect("sp == 1200").wait("10s").expect("sp == 1100");
    }
}

#[test]
fn a_ramp_after_a_parked_go_to_starts_from_safe() {
    let mut rig = Rig::new(&machine(&[("a", KILN)]));
    rig.set("a.run, a.stop, a.goto Drop, a.run").wait("10s").expect("sp == 100");
}
