//! What holds for any chart and any sequence of inputs.

use std::io;
use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use super::rig::{Rig, drum, load, simulate};
use crate::config::Script;
use crate::engine::{Change, DrumId, Engine, Event, Status};
use crate::simulate::{Observer, Simulation};

fn step() -> impl Strategy<Value = String> {
    let event = select(
        &[
            "",
            "",
            "",
            "event='a',",
            "event='!a | b',",
            "event='o0',",
            "event='C0',",
            "event='SP6',",
        ][..],
    );
    let timeout = select(&["", "", "", "", "timeout='40ms',"][..]);
    let time = prop_oneof![Just(0), 1..60_u32];
    (time, event, timeout, 0..8, 0..8).prop_map(|(time, event, timeout, pattern, mask)| {
        format!("{{ {event}{timeout} time='{time}ms', pattern={pattern}, mask={mask} }}")
    })
}

/// A file with one drum of at least three steps.
fn chart() -> impl Strategy<Value = String> {
    let kind = select(&["native", "mdrmd", "mdrmw", "do-more"][..]);
    let control = select(
        &[
            "",
            "hold_when='a & b'",
            "reset_when='d.complete'",
            "jog_when='C0'",
            "start_when='!b'",
            "fault_when='a & b'",
        ][..],
    );
    (kind, select(&["hold", "preset", "first"][..]), 1..=3, control, vec(step(), 3..9)).prop_map(|(kind, end, preset, control, steps)| {
        let keys = format!("kind='{kind}'\non_complete='{end}'\npreset={preset}\n{control}\nretentive=true\non_restart='resume'");
        let bits = "inputs=['a','b']\noutputs=['o0','o1','o2']\nsafe=['o1']";
        format!("[memory]\n{}[[rung]]\nwhen='d.b & !d.o2'\nout='C0'", drum(&format!("{keys}\n{bits}\nsteps=[{}]", steps.join(","))))
    })
}

/// Writes, each with the milliseconds before it.
fn writes(names: &'static [&'static str]) -> impl Strategy<Value = Vec<(u32, &'static str)>> {
    vec((prop_oneof![Just(0), 0..120_u32], select(names)), 0..40)
}

const ANY: &[&str] = &[
    "d.start on",
    "d.start on",
    "d.run on",
    "d.start off",
    "d.stop on",
    "d.jog on",
    "d.jog off",
    "d.reset on",
    "d.reset off",
    "d.reset off",
    "d.ack on",
    "d.ack off",
    "a on",
    "a off",
    "b on",
    "b off",
    "d.goto 2",
    "d.preset 3",
    "d.time.2 0",
    "d.time.3 7ms",
    "d.mask.1 5",
    "d.o0 on",
];

fn script(writes: &[(u32, &str)]) -> String {
    let mut at = 0;
    let lines = writes.iter().map(|(gap, write)| {
        at += gap;
        format!("{at}ms {write}\n")
    });
    "0s d.start on\n".to_owned() + &lines.collect::<String>()
}

/// Every instant at which anything visible changes, and what it changes to.
#[derive(Debug, Default, PartialEq)]
struct Changes(Vec<(Duration, Status)>);

impl Observer for Changes {
    fn scanned(&mut self, now: Duration, engine: &Engine) -> io::Result<()> {
        let status =
            Status { elapsed_ms: 0, dwell_ms: 0, remaining_ms: 0, ..engine.status(DrumId::new(0)) };
        if self.0.last().is_none_or(|(_, last)| *last != status) {
            self.0.push((now, status));
        }
        Ok(())
    }
}

proptest! {
    #![proptest_config(super::seeded(200))]

    #[test]
    fn one_step_per_scan_at_most(chart in chart(), writes in writes(ANY)) {
        let mut rig = Rig::new(&chart);
        let id = DrumId::new(0);
        let steps = rig.config.program.chart(id).steps.len();
        for (gap, write) in writes {
            // One scan, however late, and then one write.
            for is_write in [false, true] {
                while is_write && rig.engine.deadline().is_some_and(|deadline| deadline <= rig.now) {
                    rig.scan();
                }
                let before = rig.status();
                rig.events.clear();
                if is_write { drop(rig.try_set(write)) } else { rig.stall(&format!("{gap}ms")); }
                let after = rig.status();
                prop_assert!(after.step.index() < steps);
                prop_assert!(rig.events.iter().filter(|event| matches!(event, Event::Drum(_, Change::Stepped(..)))).count() <= 1);
                prop_assert!(after.cycles - before.cycles <= 1);
                if after.step > before.step && after.step != after.preset && write != "d.goto 2" {
                    let mut passed = before.step.following(steps).take_while(|step| *step < after.step);
                    prop_assert!(passed.all(|step| rig.engine.settings(id).is_blank(step)), "only blank steps are passed over");
                }
                prop_assert!(after.fault.is_none() || after.parked);
                prop_assert!(!after.parked || after.outputs.bits() == 0b10);
            }
        }
    }

    #[test]
    fn scan_period_does_not_change_a_trace(
        times in vec(1..200_u32, 3..9),
        end in select(&["hold", "preset", "first"][..]),
        writes in writes(&["d.start on", "d.start off", "d.jog on", "d.jog off", "d.reset on", "d.reset off", "d.stop on", "d.run on", "d.time.2 9ms"]),
        period in 2..=100_u32,
    ) {
        let steps: String = times.iter().enumerate().map(|(index, time)| format!("{{time='{time}ms', pattern={index}}},")).collect();
        let trace = |period: u32| {
            let keys = format!("on_complete='{end}'\noutputs=['a','b','c']\nsteps=[{steps}]");
            let trace = simulate(&load(&format!("engine.scan='{period}ms'\n{}", drum(&keys))), &script(&writes), "3s");
            // The end of a one-scan Complete pulse is the one thing that is a scan long.
            let mut rows: Vec<Vec<String>> = trace.split(' ').map(|row| row.split(',').map(String::from).collect()).collect();
            rows.dedup_by(|row, before| end != "hold" && (&row[2], &row[4]) == (&before[2], &before[4]));
            rows
        };
        prop_assert_eq!(trace(period), trace(1));
    }

    #[test]
    fn skipping_idle_ticks_is_exact(chart in chart(), writes in writes(ANY)) {
        let run = |text: &str| {
            let config = load(text);
            let script = Script::parse(script(&writes).as_bytes(), "s".as_ref(), &config.program).unwrap();
            let mut changes = Changes::default();
            Simulation::new(&config.program, config.service.scan, &script, Duration::from_secs(3)).run(&mut changes, drop).unwrap();
            changes
        };
        // A rung that toggles itself keeps the engine from ever being at rest.
        prop_assert_eq!(run(&chart), run(&format!("{chart}\n[[rung]]\nwhen='!C7'\nout='C7'")));
    }

    #[test]
    fn a_restart_brings_back_exactly_what_was_saved(chart in chart(), writes in writes(ANY)) {
        let mut rig = Rig::new(&chart);
        for (gap, write) in writes {
            let _ = rig.wait(&format!("{gap}ms")).try_set(write);
        }
        let mut back = Engine::new(rig.config.program.clone());
        back.restore(&rig.engine.snapshot());
        prop_assert_eq!(back.snapshot(), rig.engine.snapshot());
    }

    #[test]
    fn reloading_the_same_file_is_no_more_than_a_scan(chart in chart(), writes in writes(ANY)) {
let mut reloaded = Rig::new(&chart);
let mut untouched = Rig::new(&chart);
        for (gap, write) in writes.into_iter().take(12) {
            let _ = reloaded.wait(&format!("{gap}ms")).reload(&chart).unwrap().try_set(write);
            let _ = untouched.wait(&format!("{gap}ms")).scan().try_set(write);
            prop_assert_eq!(reloaded.status(), untouched.status());
        }
    }
}
