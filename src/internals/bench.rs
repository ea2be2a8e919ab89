//! What the benchmark needs from inside: an engine with nothing around it, and a long history.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use crate::config::{Config, HistorySettings, Script};
use crate::engine::{Engine, TraceSort};
use crate::storage::history::writer::Writer;
use crate::storage::history::{EventRow, Location, PendingRow, Series, clock};
use crate::storage::state::format;

/// An engine whose drums have all been started.
pub struct Rig {
    engine: Engine,
    now: Duration,
}

impl Rig {
    /// Loads a good file.
    pub fn load(text: &str) -> Self {
        let program = Config::from_text("bench.toml", text).expect("the file is good").program;
        let starts = Script::starts(&program);
        let mut engine = Engine::new(program);
        engine.scan(Duration::ZERO, &mut drop);
        engine.write(Duration::ZERO, &starts, &mut drop).expect("Start is never refused");
        Self { engine, now: Duration::ZERO }
    }

    /// Scans, `tick` after the last time.
    pub fn scan(&mut self, tick: Duration) {
        self.now += tick;
        self.engine.scan(self.now, &mut drop);
    }

    /// Does all of a save but the writing, and gives its size.
    pub fn save(&self) -> usize {
        format::encode(1, &self.engine.clone().snapshot()).expect("a snapshot is JSON").len()
    }
}

/// Fills a state folder's history with `days` up to now, of a drum `d` whose 16 steps take 5 s
/// each. Every step changes two outputs, and a reading changes every second.
pub fn write_history(folder: &Path, days: u32) {
    let settings = HistorySettings { keep: Duration::from_hours(24 * 31), max_size: 256_000_000 };
    let series = |name: String, sort: TraceSort| {
        Arc::new(Series {
            drum: "d".into(),
            name,
            sort,
            place: 0,
            unit: String::new(),
            decimals: 0,
            step_names: None,
        })
    };
    let step = series("Step".into(), TraceSort::Step);
    let reading = series("temp".into(), TraceSort::Value);
    let outputs: Vec<Arc<Series>> =
        (0..16).map(|bit| series(format!("out{bit}"), TraceSort::Output)).collect();
    let seconds = 86_400 * i64::from(days);
    let first_ms = clock::now() - 1000 * seconds;
    let mut writer = Writer::open(&Location::in_folder(folder)).expect("the folder is there");
    let mut rows: Vec<PendingRow> = Vec::new();
    for second in 0..seconds {
        let at_ms = first_ms + 1000 * second;
        rows.push(PendingRow::Sample(
            at_ms,
            Arc::clone(&reading),
            Some((second % 600) as f64 / 10.0),
        ));
        if second % 5 == 0 {
            let ended = (second / 5 % 16) as u16;
            let next = (ended + 1) % 16;
            let entry = |kind: &str, text: String| EventRow {
                drum: Some("d".into()),
                ..EventRow::general(at_ms, kind, text)
            };
            let visit = entry("step", format!("step {} ended by time after 5s", ended + 1));
            let visit = EventRow {
                step: Some(ended + 1),
                step_name: Some(String::new()),
                dwell_ms: Some(5000),
                cause: Some("time".into()),
                ..visit
            };
            rows.push(visit.into());
            rows.extend((next == 0).then(|| {
                EventRow {
                    cycle: Some(second as u32 / 80),
                    ..entry("cycle", "cycle complete".into())
                }
                .into()
            }));
            for (series, value) in [
                (&step, next + 1),
                (&outputs[usize::from(ended)], 0),
                (&outputs[usize::from(next)], 1),
            ] {
                rows.push(PendingRow::Sample(at_ms, Arc::clone(series), Some(value.into())));
            }
        }
        if rows.len() > 50_000 || second + 1 == seconds {
            writer.append(&mut rows, settings).expect("the disk has room");
        }
    }
}
