//! Step names, and where a step goes.

use super::bad_files::assert_refused;
use super::rig::{Place, Rig, drum, load, path};
use crate::engine::{Button, DrumId, Fault, Mode};
use crate::map::Unit;

#[test]
fn steps_by_name_and_number() {
    let steps = "steps=[{name='Pump 1', time='1h'}, {name='Pre-rinse', time='1h'}, {name='1', time='1h'}, {name='9', time='1h'}]";
    let mut rig = Rig::drum(&format!(
        "preset='PRE-RINSE'\nhold_when='step.pre_rinse & step.Pre-rinse & step.Pump_1..3 & X'\ninputs=['x']\n{steps}"
    ));
    assert_eq!(rig.set("x on").status().mode, Mode::Held);
    rig.set("x off");
    let places =
        ["d.goto 9", "d.goto pump 1", "d.goto 3", "d.goto 1"].map(|it| rig.set(it).place().step);
    assert_eq!(places, [4, 1, 3, 1]);
    assert_eq!(rig.set("d.time.Pump_1 5s").status().remaining_ms, 5000);
}

#[test]
fn own_names_win_over_keywords() {
    let text = "[[drum]]\nname='d'\nunit=1\ninputs=['for', 'within', 'fault']\noutputs=['if', 'after']\nautostart=true
        steps=[{event='for for 1s & fault & !step.running & !within', on=['if', 'after if for']}]
        [[drum]]\nname='step'\nunit=2\nsteps=[{}]";
    let mut rig = Rig::new(text);
    assert_eq!(rig.set("d.for on, d.input.fault on").outputs(), 0b11);
    assert!(rig.wait("1s").status().complete);
}

#[test]
fn side_path_below_the_main_one() {
    let keys = "inputs=['x']\nautostart=true\nsteps=[{time='1s', goto={when='x', to=3}}, {time='1s', end=true}, {time='1s', next=2}]";
    assert_eq!(path(keys, "9s x on", "9s"), "0:1 1000:2");
    assert_eq!(path(keys, "500ms x on", "9s"), "0:1 500:3 1500:2");
}

#[test]
fn goto_priority() {
    let keys = "inputs=['a', 'b', 'c']\nautostart=true\ngoto={when='c', to=4, from='1..5'}
        steps=[{goto=[{when='a', to=2}, {when='b', to=3}]}, {time='1h'}, {time='1h'}, {time='1h'}, {time='1h'}]";
    for (write, step) in [("b on", 3), ("a on + b on", 2), ("a on + c on", 4)] {
        assert_eq!(
            Rig::drum(keys).set(write).wait("1s").place(),
            Place { step, elapsed_ms: 1000 },
            "{write}"
        );
    }
    let mut rig = Rig::drum(&keys.replace(", from='1..5'", ""));
    assert_eq!(
        rig.set("d.goto 5, c on").wait("1s").place().step,
        5,
        "by default it is for the steps above"
    );
}

#[test]
fn goto_and_on_timeout_act_only_while_the_drum_runs() {
    let keys = "inputs=['x', 'h']\nhold_when='h'\nsteps=[{goto={when='x', to=3}, timeout='1s', on_timeout=2}, {time='1h'}, {time='1h'}]";
    for stand in ["d.pause", "d.stop", "h on", "d.start off"] {
        let mut rig = Rig::drum(keys);
        assert_eq!(
            rig.set("d.start on").wait("400ms").set(stand).set("x on").wait("9s").place().step,
            1
        );
        assert_eq!(
            rig.set("x off, h off, d.run").wait("599ms").why(),
            "waiting for x, or its timeout; times out in 1s"
        );
        assert_eq!(rig.wait("1ms").place(), Place { step: 2, elapsed_ms: 0 }, "{stand}");
        assert_eq!(rig.status().fault, None, "{stand}");
    }
}

#[test]
fn goto_beats_end_beats_timeout() {
    for (keys, step) in [
        ("time='1s', goto={when='SP1 for 1s', to=4}, on_timeout=3", 4),
        ("event='false', goto={when='SP1 for 1s', to=4}", 4),
        ("time='1s', on_timeout=3", 2),
        ("event='SP1 for 1s', on_timeout=3", 2),
        ("event='SP1 for 1s'", 2),
        ("event='SP1 for 1001ms', on_timeout=3", 3),
    ] {
        let steps = format!(
            "steps=[{{timeout='1s', {keys}}}, {{time='1h'}}, {{time='1h'}}, {{time='1h'}}]"
        );
        let mut rig = Rig::new(&format!("[memory]\n{}", drum(&format!("autostart=true\n{steps}"))));
        assert_eq!(rig.stall("1020ms").place(), Place { step, elapsed_ms: 20 }, "{keys}");
        assert_eq!(rig.status().fault, None, "{keys}");
    }
    let mut rig = Rig::drum("autostart=true\nsteps=[{timeout='1s', goto={when='false', to=1}}]");
    assert_eq!(rig.wait("1s").status().fault, Some(Fault::Timeout));
}

#[test]
fn goto_lands_on_the_very_step() {
    let keys = "inputs=['x', 'y']\nautostart=true\nsteps=[{time='1h', goto=[{when='x', to=1}, {when='y', to=2}]}, {time='1h', skip_when='true'}]";
    let mut rig = Rig::drum(keys);
    assert_eq!(
        rig.wait("1s").set("x on, x off").wait("5ms").place(),
        Place { step: 1, elapsed_ms: 5 }
    );
    assert_eq!(rig.set("y on").wait("1s").place(), Place { step: 2, elapsed_ms: 1000 });
}

#[test]
fn skipped_step_keeps_its_route() {
    let run = |second: &str| {
        path(&format!("steps=[{{time='1s'}}, {second}, {{time='1s'}}, {{time='1s'}}]"), "", "9s")
    };
    assert_eq!(run("{next=4}"), "0:1 1000:4");
    assert_eq!(run("{time='1s', skip_when='true', end=true}"), "0:1");
    assert_eq!(run("{repeat={from=1, times=3}}"), "0:1 3000:3 4000:4");
    assert_eq!(
        run("{time='1s', skip_when='true', repeat={from=2, times=65535}}"),
        "0:1 1000:3 2000:4"
    );
}

#[test]
fn no_way_on_says_why() {
    let mut rig = Rig::drum(
        "inputs=['x']\nautostart=true\nsteps=[{time='1s'}, {time='1s', skip_when='!x'}, {next=2}]",
    );
    assert_eq!(rig.wait("5s").press(Button::Jog).place(), Place { step: 1, elapsed_ms: 1000 });
    assert_eq!(rig.status().mode, Mode::Waiting);
    assert!(rig.why().starts_with("waiting for a step to go to"));
    assert_eq!(rig.set("x on").wait("10ms").place(), Place { step: 2, elapsed_ms: 10 });
}

const NESTED: &str = "inputs=['out', 'back']\non_complete='first'\nsteps=[
    {time='1s'}, {time='1s', goto=[{when='out', to=5}, {when='back', to=1}]}, {time='1s', repeat={from=2, times=3}},
    {time='1s', repeat={from=1, times=2}}, {time='1s', next=2}]";

#[test]
fn loops_nest() {
    let mut rig = Rig::drum(NESTED);
    rig.set("d.run");
    let mut seen = String::new();
    for _ in 0..17 {
        let pass = rig.map(Unit::Drum(DrumId::new(0))).read_words(22, 1).unwrap()[0];
        seen += &format!("{}/{pass} ", rig.place().step);
        rig.wait("1s");
    }
    assert_eq!(seen, "1/1 2/1 3/1 2/2 3/2 2/3 3/3 4/1 1/2 2/1 3/1 2/2 3/2 2/3 3/3 4/2 5/0 ");
}

#[test]
fn loop_count_restarts() {
    let pass = |write: &str| Rig::drum(NESTED).set("d.run").wait("11.5s").set(write).status().pass;
    assert_eq!(pass("out off"), 2);
    assert_eq!(pass("back on"), 2, "the outer loop goes on");
    assert_eq!([pass("d.goto 2"), pass("d.reset on"), pass("out on, out off, d.jog on")], [1; 3]);
}

#[test]
fn restart_keeps_the_pass() {
    let mut back = Rig::drum(NESTED).set("d.run").wait("5.5s").restart(&drum(NESTED));
    assert_eq!(back.place(), Place { step: 2, elapsed_ms: 500 });
    assert_eq!(back.status().pass, 3);
    assert_eq!(back.set("d.run").wait("1.5s").place().step, 4);
    let once = drum("steps=[{event='false', repeat={from=1, times=3}}]");
    assert!(Rig::new(&once).press(Button::Jog).restart(&once).status().parked, "that is mid-cycle");
}

#[test]
fn routes_are_part_of_the_shape() {
    let keys = "autostart=true\ninputs=['x']\noutputs=['a', {name='b', off_when='x'}]\ngoto={when='f', to=3}
        flags=[{name='f', when='g'}, {name='g', when='x & x'}, {name='idle', when='!x'}]
        steps=[{name='One', time='1h', on=['a for 1s'], next=2}, {time='1h', repeat={from=1, times=2}}, {time='1h', skip_when='x'}]";
    let reload =
        |from: &str, to: &str| Rig::drum(keys).reload(&drum(&keys.replace(from, to))).map(drop);
    for (from, to) in [
        ("off_when", "on_when"),
        ("to=3", "to=2"),
        ("x & x", "x | x"),
        ("1s", "2s"),
        ("next=2", "next=3"),
        ("times=2", "times=3"),
        ("skip_when='x'", "end=true"),
    ] {
        assert!(reload(from, to).unwrap_err().to_string().contains("changes the logic"), "{to}");
    }
    for (from, to) in
        [("from=1", "from='one'"), ("for 1s", "FOR 1000ms"), ("'!x'", "'x'"), ("1h", "2h")]
    {
        assert_eq!(reload(from, to), Ok(()), "{to}");
    }
}

#[test]
fn bad_routes() {
    for (keys, why) in [
        (
            "steps=[{name='Rinse', next='Rince'}]",
            "f.toml:3: error: next: drum d has no step `Rince`: did you mean `Rinse`?",
        ),
        ("steps=[{next=2}]", "has steps 1 to 1, and no step `2`"),
        ("steps=[{name='A', next='a'}, {name='A'}]", "steps 1 and 2 of drum d are both called `a`"),
        ("steps=[{next=1, end=true}]", "give `next` or `end`, not both"),
        ("steps=[{on_timeout=1}]", "the step has no `timeout`"),
        ("steps=[{goto='Drain'}]", "say when it goes there"),
        ("steps=[{goto={to=1}}]", "`when` is missing"),
        ("steps=[{goto={when='true', to=1, from=1}}]", "unknown key `from`"),
        ("goto={when='true', to=1}\nsteps=[{}, {}]", "this is tried in no step"),
        ("goto={when='true', to=1, from='2..1'}\nsteps=[{}, {}]", "runs backwards"),
        ("steps=[{repeat={from=2, times=2}}, {}]", "a loop goes back"),
        ("steps=[{repeat={from=1, times=0}}]", "from 1 to 65535, found 0"),
        ("steps=[{repeat={from=1, times=2.5}}]", "from 1 to 65535, found 2.5"),
        (
            "steps=[{}, {repeat={from=1, times=2}}, {repeat={from=2, times=2}}]",
            "the loop of steps 2..3 crosses that of steps 1..2",
        ),
        ("kind='edrum'\nsteps=[{next=1}]", "use kind = \"native\""),
        ("kind='edrum'\nflags=[]\nsteps=[{}]", "has no `flags`"),
        ("preset='Home'\nsteps=[{name='Hole'}]", "did you mean `Hole`?"),
    ] {
        assert_refused(&drum(keys), &why.replace("f.toml", "/etc/plant.toml"));
    }
}

#[test]
fn dead_ends_warn() {
    let warnings = |steps: &str| load(&drum(&format!("steps=[{steps}]"))).warnings.to_string();
    assert!(
        warnings("{time='1s', end=true}, {name='Spare', time='1s'}")
            .contains("nothing reaches step 2 (Spare)")
    );
    assert!(warnings("{time='1s', next=1}").contains("nothing leaves step 1"));
    assert!(warnings("{time='1s', next=2}, {event='false'}").contains("nothing leaves step 2"));
    assert_eq!(
        warnings("{time='1s', end=true, timeout='1s', on_timeout=2}, {time='1s', next=1}"),
        ""
    );
}
