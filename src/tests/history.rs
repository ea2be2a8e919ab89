//! The history's file within its limits, and what is read from it.

use std::sync::Arc;
use std::time::Duration;

use jiff::tz::TimeZone;

use super::rig::Rig;
use crate::config::HistorySettings;
use crate::engine::{Change, Event, TraceSort};
use crate::storage::history::writer::Writer;
use crate::storage::history::{
    EventRow, History, HistoryError, Location, PendingRow, Series, Window, diagram, reader,
};

const SMALL: HistorySettings =
    HistorySettings { keep: Duration::from_secs(3600), max_size: 1_000_000 };
const ALL: Window = Window { drum: None, since_ms: 0, until_ms: i64::MAX };

struct Folder(tempfile::TempDir, Location);

impl Folder {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let place = Location::in_folder(folder.path());
        Self(folder, place)
    }

    fn size(&self) -> u64 {
        self.0.path().read_dir().unwrap().map(|file| file.unwrap().metadata().unwrap().len()).sum()
    }

    fn times(&self) -> Vec<i64> {
        let mut times = Vec::new();
        let note = |entry: EventRow| {
            times.push(entry.at_ms);
            Ok(())
        };
        History::open(&self.1).unwrap().list(&ALL, true, note).unwrap();
        times
    }
}

fn series(name: &str, sort: TraceSort) -> Arc<Series> {
    let unit = String::new();
    Arc::new(Series {
        drum: "d".into(),
        name: name.into(),
        sort,
        place: 0,
        unit,
        decimals: 0,
        step_names: None,
    })
}

/// A row for each millisecond: events, and samples of 40 signals.
fn traffic(times: std::ops::Range<i64>) -> Vec<PendingRow> {
    let signals: Vec<_> =
        (0..40).map(|index| series(&format!("s{index}"), TraceSort::Input)).collect();
    let row = |at_ms: i64| match at_ms % 3 {
        0 => EventRow::general(at_ms, "service", "words ".repeat(60)).into(),
        _ => PendingRow::Sample(at_ms, Arc::clone(&signals[at_ms as usize % 40]), Some(1.0)),
    };
    times.map(row).collect()
}

#[test]
fn max_size_drops_the_oldest() {
    let folder = Folder::new();
    let mut writer = Writer::open(&folder.1).unwrap();
    writer
        .append(&mut traffic(0..12_000), HistorySettings { max_size: 9_000_000, ..SMALL })
        .unwrap();
    assert!(folder.size() > SMALL.max_size);
    for first in (12_000..20_000).step_by(200) {
        writer.append(&mut traffic(first..first + 200), SMALL).unwrap();
        assert!(folder.size() <= SMALL.max_size, "{} bytes", folder.size());
    }
    let times = folder.times();
    assert!(times.len() > 2000 && times.iter().copied().eq(20_000 - times.len() as i64..20_000));
}

#[test]
fn open_reader_cannot_grow_the_file() {
    let folder = Folder::new();
    let mut writer = Writer::open(&folder.1).unwrap();
    writer.append(&mut traffic(0..10), SMALL).unwrap();
    let mut rows = traffic(10..5000);
    let hold = |_| {
        assert!(matches!(writer.append(&mut rows, SMALL), Err(HistoryError::Held)));
        Err(std::io::ErrorKind::Interrupted.into())
    };
    History::open(&folder.1).unwrap().list(&ALL, true, hold).unwrap_err();
    assert!(folder.size() <= SMALL.max_size);
    writer.append(&mut rows, SMALL).unwrap();
    assert_eq!(folder.times().last(), Some(&4999));
}

#[test]
fn keep_drops_old_rows() {
    let folder = Folder::new();
    let mut writer = Writer::open(&folder.1).unwrap();
    let mut rows = vec![
        PendingRow::Signal(0, series("Step", TraceSort::Step)),
        PendingRow::Sample(0, series("valve", TraceSort::Output), Some(1.0)),
    ];
    rows.extend((1..100).map(|at_ms| EventRow::general(at_ms, "service", String::new()).into()));
    writer.append(&mut rows, SMALL).unwrap();
    while writer.tidy(3_600_060, SMALL).unwrap() {}
    assert_eq!(folder.times(), Vec::from_iter(60..100));
    let mut svg = Vec::new();
    let window = Window { until_ms: 99, ..ALL };
    diagram::draw(&History::open(&folder.1).unwrap(), &window, &TimeZone::UTC, &mut svg).unwrap();
    let svg = String::from_utf8(svg).unwrap();
    assert!(
        svg.lines().any(|it| it.contains(r#"class="output" x="0.0""#) && it.contains("840.0")),
        "{svg}"
    );
}

#[test]
fn cycles_list_their_steps() {
    let folder = Folder::new();
    let mut rows: Vec<PendingRow> = Vec::new();
    for (at_ms, what) in
        (1..).zip("1:10 2:20 end 1:11 2:5:reset 1:12 2:21 2:22 end 1:99:jog 2:60".split(' '))
    {
        let entry = EventRow { at_ms, drum: Some("d".into()), ..EventRow::default() };
        let mut parts = what.split(':');
        rows.push(PendingRow::from(match parts.next().unwrap().parse() {
            Err(_) => EventRow { kind: "cycle".into(), cycle: Some(1), ..entry },
            Ok(step) => EventRow {
                kind: "step".into(),
                step: Some(step),
                step_name: Some(String::new()),
                dwell_ms: parts.next().map(|it| it.parse().unwrap()),
                cause: Some(parts.next().unwrap_or("time").into()),
                ..entry
            },
        }));
    }
    Writer::open(&folder.1).unwrap().append(&mut rows, SMALL).unwrap();
    let reader = History::open(&folder.1).unwrap();
    let dwells = |since_ms: i64| -> Vec<Vec<i64>> {
        let cycles = reader::of_drum(&reader, "d", &Window { since_ms, ..ALL }).unwrap();
        cycles.iter().map(|cycle| cycle.steps.iter().map(|it| it.dwell_ms).collect()).collect()
    };
    assert_eq!(dwells(0), vec![vec![10, 20], vec![12, 43]]);
    assert_eq!(dwells(9), vec![vec![12, 43]]);
    let typical_dwells = reader::typical_dwells(&reader, "d").unwrap();
    assert_eq!(
        Vec::from_iter(typical_dwells.iter().map(|it| (it.last_ms, it.usual_ms))),
        [(12, Some(11)), (60, Some(21))]
    );
}

#[test]
fn each_step_is_reported_once() {
    let mut rig =
        Rig::drum("inputs = ['go']\nsteps = [{ time = '2s' }, { event = 'go' }, { time = '9s' }]");
    rig.set("d.run").wait("1s").set("d.pause").wait("5s").set("d.run").wait("4s").set("d.go on");
    rig.wait("1s").set("d.jog on").wait("1s").set("d.pause, d.reset on").wait("1s");
    let stays = rig.events.iter().filter_map(|event| match event {
        Event::Drum(_, Change::Left(visit)) => {
            Some((visit.step.get(), visit.dwell_ms, visit.cause.name()))
        }
        _ => None,
    });
    assert_eq!(Vec::from_iter(stays), [(1, 2000, "time"), (2, 3000, "event"), (3, 1000, "jog")]);
}
