//! drumd beside its peers, on loopback: `cargo bench -- [--brief] [PART...]`.
//! docs/maintainers/benchmarks.md has the method and the figures.
#![cfg(test)]

mod devices;
mod growth;
mod history;
mod load;
mod plant;
mod reads;
mod report;
mod servers;
mod soak;
#[expect(dead_code, reason = "the tests use the rest")]
#[path = "../../tests/support/mod.rs"]
mod support;
mod timing;
mod verify;

use std::time::Duration;

/// How thorough a run is.
#[derive(Clone, Copy)]
struct Effort {
    brief: bool,
}

impl Effort {
    /// A span that a brief run cuts short.
    fn span(self, seconds: u64) -> Duration {
        let full = Duration::from_secs(seconds);
        if self.brief { (full / 10).min(Duration::from_secs(2)) } else { full }
    }
}

type Part = (&'static str, fn(Effort));

const PARTS: [Part; 12] = [
    ("reads", reads::compare),
    ("tls", reads::secure),
    ("jog", timing::jog),
    ("plant", plant::compare),
    ("growth", growth::measure),
    ("history", history::query),
    ("verify", verify::measure),
    ("rest", timing::rest),
    ("outputs", devices::edges),
    ("devices", devices::many),
    ("drift", timing::drift),
    ("soak", soak::run),
];

fn main() {
    let (flags, wanted): (Vec<String>, Vec<String>) =
        std::env::args().skip(1).partition(|word| word.starts_with("--"));
    // `cargo test --all-targets` runs this too, but without the flag.
    if !flags.iter().any(|flag| flag == "--bench") {
        return;
    }
    let effort = Effort { brief: flags.iter().any(|flag| flag == "--brief") };
    let names = PARTS.map(|(name, _)| name);
    assert!(wanted.iter().all(|it| names.contains(&it.as_str())), "the parts are {names:?}");

    servers::Core::Client.pin();
    if effort.brief {
        println!("This is a brief run: every span is cut short, so the figures are rough.\n");
    }
    report::heading();
    for (name, part) in PARTS {
        let by_default = wanted.is_empty() && (name != "soak" || effort.brief);
        if by_default || wanted.iter().any(|it| it == name) {
            part(effort);
        }
    }
}
