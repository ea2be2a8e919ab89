//! Tests that cross modules, on virtual time. Those of the real program are in `tests/`.

mod bad_files;
mod batches;
mod choices;
mod delayed_starts;
mod devices;
mod drum_map;
mod examples;
mod faults;
mod flags;
mod followers;
mod forecast;
mod foresight;
mod guards;
mod history;
mod hostile;
mod interlocks;
mod manual_tests;
mod manuals;
mod memory;
mod motion;
mod properties;
mod pulses;
mod reasons;
mod reload;
mod restart;
mod resuming;
pub mod rig;
mod routes;
mod rules;
mod safe_setpoints;
mod same_instant;
mod saving;
mod scripts;
mod search;
mod sheets;
mod sound_programs;
mod spellings;
mod start_inhibit;
mod state_files;
mod timer_rules;
mod timers;
mod upsets;
mod values;
mod variables;
mod verify;
mod warnings;
mod wiring;

use proptest::test_runner::{Config, RngSeed};

/// Property tests are seeded, so that a run is the same everywhere.
fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(0xD12D),
        failure_persistence: None,
        ..Config::default()
    }
}

/// Checks a generated file of the project. `UPDATE_DOCS=1 cargo test` rewrites it instead.
pub fn assert_current(path: &str, current: &str) {
    let path = format!("{}/{path}", env!("CARGO_MANIFEST_DIR"));
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(&path, current).unwrap();
    }
    assert_eq!(std::fs::read_to_string(path).unwrap(), current, "run UPDATE_DOCS=1 cargo test");
}

/// The same for the parts of a page that stand between `<!-- generated: NAME -->` and `<!-- end -->`.
pub fn assert_sections_current(path: &str, sections: &[(&str, String)]) {
    let mut page =
        std::fs::read_to_string(format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))).unwrap();
    for (name, text) in sections {
        let marker = format!("<!-- generated: {name} -->\n");
        let start = page.find(&marker).expect("the marker is in the page") + marker.len();
        let end =
            start + page[start..].find("<!-- end -->").expect("the section has an end marker");
        page.replace_range(start..end, text);
    }
    assert_current(path, &page);
}
