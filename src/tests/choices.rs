//! Lists in `next`.

use super::bad_files::assert_refused;
use super::rig::{Rig, drum, machine, path};
use crate::config::{Config, Context};
use crate::engine::DrumId;

const WEIGH: &str = "next=[{when='X0', to='Top up'}, {when='X1', to='Alarm'}]";

fn batcher(before: &str) -> String {
    let rest = "{name='Dump', time='1h'}, {name='Top up', time='1h'}, {name='Alarm', time='1h'}";
    machine(&[("a", &format!("autostart=true\nsteps=[{before}, {rest}]"))])
}

#[test]
fn first_true_entry_wins() {
    let steps = [
        format!("{{time='1s', {WEIGH}}}"),
        format!("{{time='1s'}}, {{{WEIGH}}}"),
        format!("{{time='1s'}}, {{time='1h', skip_when='true', {WEIGH}}}"),
        format!("{{event='false', timeout='1s', on_timeout=2}}, {{{WEIGH}}}"),
    ];
    for steps in steps {
        for (writes, step) in [("X2 on", "Dump"), ("X1 on", "Alarm"), ("X1 on, X0 on", "Top_up")] {
            let mut rig = Rig::new(&batcher(&steps));
            rig.set(writes)
                .wait("999ms")
                .expect("step.1")
                .wait("1ms")
                .expect(&format!("step.{step}"));
        }
    }
}

#[test]
fn jog_follows_the_list() {
    Rig::new(&batcher(&format!("{{time='1h', {WEIGH}}}")))
        .set("X1 on, a.jog on")
        .expect("step.Alarm");
}

#[test]
fn last_entry_needs_no_condition() {
    for next in ["next=[{when='x', to=2}, {to=3}]", "next=[{when='x', to=2}, 3]"] {
        let keys =
            format!("inputs=['x']\nsteps=[{{time='1s', {next}}}, {{time='1h'}}, {{time='1h'}}]");
        assert_eq!(path(&keys, "", "2s"), "0:1 1000:3");
    }
    let text =
        machine(&[("a", "steps=[{time='1s', next={when='X0', to=2}, end=true}, {time='1h'}]")]);
    Rig::new(&text).set("a.run").wait("1s").expect("complete & step.1");
    Rig::new(&text).set("a.run, X0 on").wait("1s").expect("!complete & step.2");
}

#[test]
fn a_loop_runs_out_before_its_list_is_tried() {
    let mut rig =
        Rig::new(&batcher(&format!("{{time='1s', repeat={{from=1, times=3}}, {WEIGH}}}")));
    rig.set("X1 on").wait("2999ms").expect("step.1").wait("1ms").expect("step.Alarm");
}

#[test]
fn a_decision_that_a_timeout_lands_on_shows_nothing() {
    let keys = "autostart=true\nsetpoints=[{name='sp', range=[0, 99]}]
        counters=[{name='starts', up='motor'}, {name='visits', up='step.Judge'}]
        steps=[{event='false', timeout='1s', on_timeout='Judge', on=['motor'], set={sp=50}},
               {name='Judge', next={when='visits >= 1', to=4}}, {time='1h'},
               {time='1h', on=['motor'], set={sp='ramp to 0'}}]";
    Rig::new(&machine(&[("a", keys)])).wait("1s").expect("step.4 & motor & starts == 0 & sp == 50");
}

#[test]
fn decisions_that_lead_only_to_each_other_wait() {
    let mut rig = Rig::new(&batcher("{time='1s'}, {next={when='X0', to=2}}"));
    assert!(rig.set("X0 on").wait("2s").status().has_no_way);
    rig.set("X0 off").expect("step.Dump");
}

#[test]
fn unknown_entry_holds() {
    let text = batcher(&format!("{{time='1s', on=['motor'], {WEIGH}}}"));
    let mut rig = Rig::new(&text).set("X1 on").restart(&text);
    rig.wait("2s").expect("step.1 & !motor & !running");
    assert_eq!(rig.why(), "held: the next of step 1 is unknown until X1 is written");
    rig.set("X1 on").expect("step.Alarm");
    Rig::new(&text).set("X1 on").restart(&text).set("X0 on").wait("1s").expect("step.Top_up");
}

#[test]
fn a_choice_that_stop_decided_starts_no_follower() {
    let b = "autostart=true\nsteps=[{event='X0', next={when='!a.running', to=3}}, {time='1h'}, {time='1h'}]";
    let text = machine(&[("a", "autostart=true"), ("b", b), ("saw", "start_when='b.step.3'")]);
    Rig::new(&text).set("saw.stop, X0 on + a.stop").expect("b.step.3 & saw.parked");
}

#[test]
fn the_time_left_follows_the_choice_as_it_stands() {
    let mut rig = Rig::new(&batcher(&format!("{{time='1h', {WEIGH}}}")));
    let hours_left =
        |rig: &Rig| rig.engine.cycle_remaining_ms(DrumId::new(0)).map(|it| it / 3_600_000);
    assert_eq!(hours_left(&rig), Some(4));
    assert_eq!(hours_left(rig.set("X1 on")), Some(2));
}

#[test]
fn a_list_is_part_of_the_shape() {
    let text = batcher(&format!("{{time='1h', {WEIGH}}}"));
    assert!(Rig::new(&text).reload(&text.replace("X1", "X2")).is_err());
}

#[test]
fn a_bad_list_is_refused_with_its_fix() {
    for (step, why) in [
        ("next=[{when='true', to='Nowhere'}]", "no step `Nowhere`"),
        ("next=[{to=1}, {when='true', to=1}]", "put that one last"),
        ("next=[{when='true', to=1}, {to=1}], end=true", "give it a `when`, or remove `end`"),
        ("next={when='true'}", "`to`"),
        ("on_resume=7", "no step `7`"),
    ] {
        assert_refused(&drum(&format!("steps=[{{time='1s', {step}}}]")), why);
    }
}

/// The shape of a drum whose first step has these cells under `next step` and `on resume`.
fn sheet_shape(next: &str, resume: &str) -> Result<crate::engine::Shape, String> {
    let sheet = format!(
        "Step,Name,Time,Next step,On resume,n\n1,Settle,2s,\"{next}\",{resume},n + 1\n2,Top up,1s,,,\n3,Stop if hot,1s,,,\n"
    );
    let file = drum("inputs=['low', 'hot']\nvariables=[{name='n'}]\nchart='c.csv'");
    let read = |_: &std::path::Path| Ok(sheet.clone().into_bytes());
    let context = Context { path: "f.toml".as_ref(), env: &[], read: &read };
    let config = Config::parse(file.as_bytes(), &context).map_err(|it| it.to_string())?;
    Ok(config.program.charts[0].shape)
}

#[test]
fn a_sheet_says_the_same_as_the_file() {
    let shape = |next: &str| {
        let steps = format!(
            "[{{time='2s', next={next}, on_resume=2, set={{n='n + 1'}}}}, {{time='1s'}}, {{time='1s'}}]"
        );
        super::rig::load(&drum(&format!(
            "inputs=['low', 'hot']\nvariables=[{{name='n'}}]\nsteps={steps}"
        )))
        .program
        .charts[0]
            .shape
    };
    for cell in [
        "Top up if low; Stop if hot",
        "top up IF low;3.0;",
        "2 if low\n3",
        "Top up if low； stop if hot",
    ] {
        assert_eq!(sheet_shape(cell, "2.0"), Ok(shape("[{when='low', to=2}, 3]")), "{cell}");
    }
    assert_eq!(sheet_shape("Stop if hot", "Top up"), Ok(shape("3")));
    assert!(
        sheet_shape("Top up; 3 if hot", "-")
            .unwrap_err()
            .contains("row 2, column D (Next step): `3 if hot` is never tried")
    );
}
