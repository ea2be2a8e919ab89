//! The history's file within its limits, and what is read from it.

use std::sync::Arc;
use std::time::Duration;

use jiff::tz::TimeZone;

use super::rig::Rig;
use crate::config::HistorySettings;
use crate::engine::{Change, Event, TraceSort};
use crate::storage::history::jumps::ClockStep;
use crate::storage::history::writer::{BEGAN, Writer};
use crate::storage::history::{
    EventRow, History, HistoryError, Location, PendingRow, Series, Window, cycles, diagram,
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
    let stranger = rusqlite::Connection::open(folder.0.path().join("history.db")).unwrap();
    stranger.execute_batch("BEGIN; SELECT count(*) FROM event").unwrap();
    assert!(matches!(writer.append(&mut rows, SMALL), Err(HistoryError::Held)));
    drop(stranger);
    assert!(folder.size() <= SMALL.max_size);
    writer.append(&mut rows, SMALL).unwrap();
    assert_eq!(folder.times().last(), Some(&4999));
}

#[test]
fn slow_listing_holds_up_no_recording() {
    let folder = Folder::new();
    let mut writer = Writer::open(&folder.1).unwrap();
    writer.append(&mut traffic(0..10), SMALL).unwrap();
    let mut rows = traffic(10..5000);
    let dawdle = |_| writer.append(&mut rows, SMALL).map_err(std::io::Error::other);
    History::open(&folder.1).unwrap().list(&ALL, true, dawdle).unwrap();
    assert_eq!(folder.times().last(), Some(&4999));
}

#[test]
fn any_zeroed_page_costs_only_its_own_rows() {
    let folder = Folder::new();
    let path = folder.0.path().join("history.db");
    Writer::open(&folder.1).unwrap().append(&mut traffic(0..900), SMALL).unwrap();
    let good = std::fs::read(&path).unwrap();
    // The first pages are the schema and the tables' roots.
    for page in (12..good.len() / 4096).step_by(3) {
        let mut bad = good.clone();
        bad[page * 4096..][..4096].fill(0);
        std::fs::write(&path, bad).unwrap();
        let listed = folder.times();
        assert!(listed.len() > 500 && listed.is_sorted(), "page {page}: {}", listed.len());

        let new = Folder::new();
        Writer::open(&new.1).unwrap().salvage(&path, SMALL).unwrap();
        assert_eq!(new.times(), listed, "page {page}");
    }
}

const DAY: i64 = 86_400_000;
const TODAY: i64 = 20_000 * DAY;

/// The rows of a run that begins at `at_ms`, and lasts for 500 ms.
fn run_from(at_ms: i64) -> Vec<PendingRow> {
    let mut rows =
        vec![PendingRow::Resume(at_ms), EventRow::general(at_ms, "service", BEGAN.into()).into()];
    rows.extend(traffic(at_ms..at_ms + 500));
    rows
}

#[test]
fn keep_counts_only_recorded_time() {
    for boot_ms in [0, TODAY - 7 * DAY, TODAY + 400 * DAY] {
        let folder = Folder::new();
        let mut writer = Writer::open(&folder.1).unwrap();
        for at_ms in [TODAY, boot_ms, TODAY + DAY] {
            writer.append(&mut run_from(at_ms), SMALL).unwrap();
            while writer.tidy(at_ms + 500, SMALL).unwrap() {}
        }
        assert_eq!(folder.times().len(), 3 * 501 + 2, "{boot_ms}");
        while writer.tidy(TODAY + DAY + 3_600_000 + 1, SMALL).unwrap() {}
        assert_eq!(folder.times(), Vec::from_iter(TODAY + DAY + 1..TODAY + DAY + 500), "{boot_ms}");
    }
}

#[test]
fn run_follows_the_clock_when_it_is_set() {
    let right_ms = TODAY + DAY;
    for wrong_ms in [0, TODAY - 7 * DAY, TODAY + 500, TODAY + 400 * DAY] {
        let folder = Folder::new();
        let mut rows = run_from(TODAY);
        rows.extend(run_from(wrong_ms));
        rows.push(PendingRow::Leap(ClockStep {
            at_ms: right_ms + 500,
            step_ms: right_ms - wrong_ms,
        }));
        Writer::open(&folder.1).unwrap().append(&mut rows, SMALL).unwrap();
        let times = folder.times();
        assert!(times.is_sorted() && times[501] == right_ms, "{wrong_ms}");
        let mut gaps = Vec::new();
        let note = |row: EventRow| {
            gaps.extend(row.dwell_ms.filter(|_| row.kind == "gap"));
            Ok(())
        };
        History::open(&folder.1).unwrap().list(&ALL, false, note).unwrap();
        assert_eq!(gaps, [DAY - 499], "{wrong_ms}");
    }
}

#[test]
fn only_the_rows_between_two_leaps_move() {
    // A clock that falls to 1970 is not believed, and nor is one that leaps after a day of running.
    for (ran_ms, step_ms) in [(1000, -TODAY), (2 * DAY, 400 * DAY)] {
        let folder = Folder::new();
        let mut writer = Writer::open(&folder.1).unwrap();
        let mut rows = run_from(TODAY);
        let wrong_ms = TODAY + ran_ms + step_ms;
        rows.push(PendingRow::Leap(ClockStep { at_ms: wrong_ms, step_ms }));
        rows.extend(traffic(wrong_ms..wrong_ms + 100));
        writer.append(&mut rows, SMALL).unwrap();
        assert!(!writer.tidy(wrong_ms + 100, SMALL).unwrap());
        let back = ClockStep { at_ms: TODAY + ran_ms + 100, step_ms: -step_ms };
        writer.append(&mut vec![PendingRow::Leap(back)], SMALL).unwrap();
        let times = folder.times();
        assert!(times.is_sorted() && times[0] == TODAY && times.len() == 603, "{step_ms}");
    }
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
fn thinned_curve_keeps_its_peaks() {
    let folder = Folder::new();
    let temp = series("temp", TraceSort::Value);
    let value = |at_ms: i64| match at_ms {
        12_345 => 999.0,
        23_456 => -999.0,
        _ => (at_ms % 7) as f64,
    };
    let mut rows = (0..30_000)
        .map(|at_ms| PendingRow::Sample(at_ms, Arc::clone(&temp), Some(value(at_ms))))
        .collect();
    Writer::open(&folder.1)
        .unwrap()
        .append(&mut rows, HistorySettings { max_size: 9_000_000, ..SMALL })
        .unwrap();
    let span = diagram::TimeRange { from_ms: 0, to_ms: 30_000 };
    let points = diagram::lanes(&History::open(&folder.1).unwrap(), "d", span, |_| true).unwrap()
        [0]
    .points();
    assert!(points.len() < 15_000);
    for (at_ms, peak) in [(12_345, 999.0), (23_456, -999.0)] {
        let (x, _) = points.iter().find(|(_, value)| *value == Some(peak)).unwrap();
        assert!((span.time(*x) - at_ms).abs() < 100, "{peak} is at {}", span.time(*x));
    }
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
        let mut all = Vec::new();
        let note = |cycle: cycles::Cycle| {
            all.push(cycle.steps.iter().map(|it| it.dwell_ms).collect());
            Ok(())
        };
        cycles::of_drum(&reader, "d", &Window { since_ms, ..ALL }, note).unwrap();
        all
    };
    assert_eq!(dwells(0), vec![vec![10, 20], vec![12, 43]]);
    assert_eq!(dwells(9), vec![vec![12, 43]]);
    let typical_dwells = cycles::typical_dwells(&reader, "d").unwrap();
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
