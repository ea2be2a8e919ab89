//! `cycle_remaining_ms`

use proptest::prelude::*;

use super::rig::{Rig, drum};
use crate::config::Config;
use crate::engine::DrumId;

fn remaining(rig: &Rig) -> Option<u32> {
    rig.engine.cycle_remaining_ms(DrumId::new(0))
}

#[test]
fn forecast_counts_loops_and_skips() {
    let mut rig = Rig::drum(
        "inputs = ['skip', 'jump']
        steps = [
            { time = '1s', goto = [{ when = 'jump', to = 4 }] },
            { time = '10s', skip_when = 'skip' },
            { time = '100s', repeat = { from = 2, times = 3 } },
            { time = '1000s' },
        ]",
    );
    assert_eq!(remaining(rig.set("d.jump on")), Some(1_331_000));
    assert_eq!(remaining(rig.set("d.jump off, d.run").wait("116s")), Some(1_215_000));
    assert_eq!(remaining(rig.set("d.skip on")), Some(1_205_000));
    assert_eq!(remaining(rig.wait("1205s")), Some(0));
}

#[test]
fn endless_cycle_has_no_forecast() {
    let nested = "{ time = '1ms', repeat = { from = 1, times = 65535 } }";
    for (steps, expected) in [
        ("{ time = '1s' }, { time = '1s', next = 1 }".to_owned(), None),
        (nested.to_owned(), Some(65_535)),
        ([nested; 2].join(","), Some(65_535 * 65_536)),
        ([nested; 400].join(","), None),
    ] {
        assert_eq!(remaining(&Rig::drum(&format!("steps = [{steps}]"))), expected);
    }
}

fn step() -> impl Strategy<Value = String> {
    let route = prop_oneof![
        3 => Just(String::new()),
        3 => (1..6, 1..4).prop_map(|(from, times)| format!(", repeat = {{ from = {from}, times = {times} }}")),
        1 => (1..7).prop_map(|next| format!(", next = {next}")),
        1 => Just(", skip_when = 'true'".to_owned()),
    ];
    (1..9, route).prop_map(|(time, route)| format!("{{ time = '{time}0ms'{route} }}"))
}

proptest! {
    #![proptest_config(super::seeded(1500))]

    #[test]
    fn it_is_the_time_that_the_drum_then_takes(steps in prop::collection::vec(step(), 6), head_start in 0..300_u32) {
        let file = drum(&format!("steps = [{}]", steps.join(",")));
        if Config::from_text("f", &file).is_ok() {
            let mut rig = Rig::new(&file);
            rig.set("d.run").wait(&format!("{head_start}ms"));
            match remaining(&rig) {
                Some(0) => prop_assert!(rig.status().complete),
                Some(millis) => {
let almost = format!("{}ms", millis - 1);
prop_assert!(!rig.wait(&almost).status().complete);
                    prop_assert!(rig.wait("1ms").status().complete);
                }
                None => prop_assert!(!rig.wait("20s").status().complete),
            }
        }
    }
}
