//! Readings, set points, ramps, parameters and recipes.

use fastrand::Rng;

use super::rig::{FIRST, Place, Rig, drum, load, notices};
use crate::config::Config;
use crate::engine::{Button, Command, DeviceId, DrumId, LinkNews, Mode};

const OVEN: &str = "
outputs = ['heater']
inputs = ['ok']
on_complete = 'first'
readings = [{ name = 'temp', decimals = 1 }]
setpoints = [{ name = 'sp', decimals = 1, range = [10, 300], safe = 10 }]
parameters = [
  { name = 'cure', default = 180, range = [0, 400] },
  { name = 'soak', default = '20s', range = ['1s', '2min'] },
]
recipes = [{ name = 'epoxy' }, { name = 'powder', values = { cure = 200, soak = '12s' } }]
steps = [
  { name = 'Home' },
  { name = 'Ramp', set = { sp = 'ramp from temp to cure at 5/s' }, event = '!ok | temp > sp - 50', on = ['heater'] },
  { name = 'Soak', set = { sp = 'cure + 5' }, time = 'soak', on = ['heater'] },
  { name = 'Cool', set = { sp = 'ramp to 20' }, time = '100s' },
  { name = 'Done', time = '1s' },
]";

fn value(rig: &Rig, name: &str) -> f64 {
    let index = rig.config.program.charts[FIRST].values.iter().position(|it| it.name == name);
    rig.engine.values(DrumId::new(FIRST))[index.unwrap()].unwrap()
}

fn passes(keys: &str, script: &str) {
    assert_eq!(notices(&load(&drum(keys)), script, "10min"), "");
}

#[test]
fn ramps_by_rate_and_by_time() {
    passes(
        OVEN,
        "0s temp 30\n0s expect sp == 10\n1s d.run\n1s expect sp == 30\n11s expect sp == 80\n\
         30.999s expect step.Ramp\n31s expect sp == 185\n51s expect step.Cool & sp == 185\n\
         101s expect sp == 102.5\n102s d.stop\n102s expect sp == 10\n110s d.run\n159s expect step.Done & sp == 10",
    );
}

#[test]
fn an_edit_plans_a_ramp_again_from_where_it_is() {
    passes(
        OVEN,
        "0s temp 30\n0s d.run\n10s cure 50\n10s expect sp == 80\n12s expect sp == 70\n\
         15.999s expect step.Ramp\n16s expect sp == 55",
    );
}

#[test]
fn the_longest_ramp_gives_the_step_its_time() {
    passes(
        "outputs = ['m']\nsetpoints = [{ name = 'a', range = [0, 99] }, { name = 'b', range = [0, 99] }]\n\
         steps = [{}, { set = { a = 'ramp to 10 at 1/s', b = 'ramp to 60 at 120/min' } }, { time = '1s' }]",
        "0s d.run\n20s expect a == 10 & b == 40\n29.999s expect step.2\n30s expect step.3",
    );
}

#[test]
fn missing_holds_and_invalid_faults() {
    for event in ["t > 5", "!(t > 5)", "!(!(t <= 5) & x)", "t != 5", "!low"] {
        let mut rig = Rig::drum(&format!(
            "outputs = ['m']\ninputs = ['x']\nreadings = [{{ name = 't' }}]\nflags = [{{ name = 'low', when = 't < 5' }}]\n\
             steps = [{{ event = '{event}', time = '1s', on = ['m'] }}, {{ time = '1h' }}]"
        ));
        rig.press(Button::Run).wait("2s");
        assert_eq!(rig.status().mode, Mode::Held, "{event}");
        assert_eq!(rig.place(), Place { step: 1, elapsed_ms: 0 }, "{event}");
        assert_eq!(rig.outputs(), 0, "{event}");
        rig.set("t NaN").press(Button::Acknowledge).press(Button::Run).wait("2s");
        assert!(rig.status().fault.is_some());
        assert_eq!(rig.place(), Place { step: 1, elapsed_ms: 0 });
        assert_eq!(rig.outputs(), 0);
        rig.set("t 5").press(Button::Acknowledge).wait("2s");
        assert!(rig.status().fault.is_none() && rig.status().parked, "{event}");
    }
}

#[test]
fn replaced_device_needs_its_reading() {
    let file = |port: u16| {
        drum(
            "outputs = ['m']\nreadings = [{ name = 't' }]\nsteps = [{ event = 't > 5', on = ['m'] }]",
        ) + &format!("[[device]]\nname = 'rack'\naddress = 'localhost:{port}'\n")
            + "write = [{ table = 'coil', at = 0, from = ['d.m'] }]"
    };
    let mut rig = Rig::new(&file(502));
    rig.write(&[Command::Link(DeviceId::new(0), LinkNews::Online)]).unwrap();
    assert_eq!(rig.reload(&file(503)).unwrap().outputs(), 0);
}

#[test]
fn invalid_reading_turns_a_rung_off() {
    let file = "[memory]\n[[drum]]\nname = 'd'\noutputs = ['m']\nreadings = [{ name = 't' }]\n\
                flags = [{ name = 'hot', when = 't > 60' }]\nsteps = [{ time = '1s' }]\n\
                [[rung]]\nwhen = '!d.hot'\nout = 'Y0'\n[[rung]]\nwhen = 'd.t < 60 | X0'\nout = 'Y1'";
    let script = "0s expect !Y0 & !Y1\n1s t 20\n1s expect Y0 & Y1\n2s t NaN\n2s expect !Y0 & !Y1\n\
                  3s X0 on\n3s expect !Y0 & Y1\n4s t 20\n4s expect Y0";
    assert_eq!(notices(&load(file), script, "5s"), "");
}

#[test]
fn recipe_changes_between_batches() {
    passes(
        OVEN,
        "0s temp 30\n0s d.recipe powder\n0s expect cure == 200 & soak == 12s & recipe.powder\n\
         1s cure 210\n1s d.run\n2s d.recipe epoxy\n2s expect cure == 210 & recipe.powder\n\
         3s d.reset on\n3s expect cure == 180 & recipe.epoxy",
    );
}

/// One thing that an operator or the plant may do, other than selecting a recipe.
fn disturb(rig: &mut Rig, rng: &mut Rng) {
    match rng.u8(..9) {
        0 => rig.set(&format!("temp {}", rng.i32(-50..400))),
        1 => rig.set(&format!("cure {}", rng.u32(0..=400))),
        2 => rig.set(if rng.bool() { "ok on" } else { "ok off" }),
        3 => rig.press([Button::Pause, Button::Stop, Button::Jog][rng.usize(..3)]),
        4 | 5 => rig.press(Button::Run),
        _ => rig.stall(&format!("{}ms", rng.u32(1..15_000))),
    };
}

#[test]
fn a_set_point_is_always_within_its_range() {
    let mut limits_met = (false, false);
    for seed in 0..60 {
        let mut rig = Rig::drum(OVEN);
        let mut rng = Rng::with_seed(seed);
        for _ in 0..100 {
            disturb(&mut rig, &mut rng);
            let sp = value(&rig, "sp");
            assert!((10.0..=300.0).contains(&sp), "seed {seed}: {sp}");
            limits_met = (limits_met.0 || sp == 10.0, limits_met.1 || sp == 300.0);
        }
    }
    assert_eq!(limits_met, (true, true));
}

#[test]
fn ramp_is_continuous() {
    for seed in 0..40 {
        let mut rig = Rig::drum(OVEN);
        let mut rng = Rng::with_seed(seed);
        rig.set("temp 20, ok on, cure 300").press(Button::Run);
        let mut temp = 20.0;
        while rig.place().step == 2 {
            let expected = 20.0 + 5.0 * f64::from(rig.place().elapsed_ms) / 1000.0;
            let sp = value(&rig, "sp");
            assert!(
                (sp - expected).abs() < 0.006 && sp < temp + 50.006,
                "seed {seed}: {sp}, {expected}"
            );
            match rng.u8(..8) {
                0 => drop(rig.press(Button::Pause).stall("3s").press(Button::Run)),
                1 => {
                    rig = rig.restart(&drum(OVEN));
                    rig.set(&format!("temp {temp} + ok on")).press(Button::Run);
                    assert!((value(&rig, "sp") - sp).abs() < 0.006, "seed {seed}");
                }
                2 => {
                    temp += 20.0;
                    rig.set(&format!("temp {temp}"));
                }
                _ => drop(rig.wait(&format!("{}ms", rng.u32(1..3000)))),
            }
        }
    }
}

#[test]
fn selecting_a_recipe_changes_no_running_batch() {
    for seed in 0..60 {
        let mut rigs = [Rig::drum(OVEN), Rig::drum(OVEN)];
        for rig in &mut rigs {
            rig.set("temp 20").press(Button::Run);
        }
        let mut rng = Rng::with_seed(seed);
        let seen = |rig: &Rig| (rig.place(), rig.outputs(), rig.engine.values(DrumId::new(FIRST)));
        // The batch is over once the drum has gone round.
        for _ in 0..200 {
            let [plain, selecting] = &mut rigs;
            let step = plain.place().step;
            selecting.set(if rng.bool() { "d.recipe powder" } else { "d.recipe epoxy" });
            disturb(plain, &mut rng.clone());
            disturb(selecting, &mut rng);
            if plain.place().step < step {
                break;
            }
            assert_eq!(seen(plain), seen(selecting), "seed {seed}");
        }
    }
}

#[test]
fn restart_keeps_parameter_edits() {
    let mut rig = Rig::drum(OVEN);
    rig.set("temp 20").press(Button::Run).set("cure 390, soak 90s, d.recipe powder");
    let mut after = rig.restart(&drum(OVEN));
    assert_eq!(value(&after, "cure"), 390.0);
    assert_eq!(value(&after, "soak"), 90_000.0);
    assert_eq!(value(after.press(Button::Reset), "cure"), 200.0);

    let after = rig.restart(&drum(&OVEN.replace("[0, 400]", "[0, 250]")));
    assert_eq!(value(&after, "cure"), 180.0);
    assert_eq!(value(&after, "soak"), 90_000.0);
    assert!(format!("{:?}", after.notes).contains("cure"), "{:?}", after.notes);
}

#[test]
fn files_with_bad_values_are_refused_by_name() {
    for (good, bad, reason) in [
        ("time = 'soak'", "time = 'soak + 5'", "duration"),
        ("temp > sp - 50", "temp > soak", "duration"),
        ("{ cure = 200,", "{ core = 200,", "core"),
        ("{ cure = 200,", "{ cure = 500,", "400"),
        ("default = 180", "default = nan", "number"),
        ("time = 'soak'", "time = 'soak * temp'", "parameter"),
        ("time = 'soak'", "time = 'soak - 5s'", "negative"),
        ("'ramp to 20'", "'ramp to 5'", "10"),
        ("'ramp to 20' }, time = '100s'", "'ramp to 20' }", "time"),
        ("at 5/s' }", "at 5/s' }, time = '1s'", "time"),
        ("at 5/s", "at 0/s", "rate"),
        (", safe = 10", "", "safe"),
    ] {
        let text = drum(&OVEN.replace(good, bad));
        let problems = Config::from_text("f.toml", &text).map(drop).unwrap_err().to_string();
        assert!(problems.contains(reason), "{bad}: {problems}");
    }
}
