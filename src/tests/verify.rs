//! What `verify` finds, that it replays, and that no shortcut loses any of it.

use std::sync::atomic::Ordering;
use std::time::Duration;

use fastrand::Rng;

use super::rig::{drum, load, notices, rack, run};
use super::search::{Plant, index};
use crate::config::syntax::duration::show;
use crate::config::{Config, Script};
use crate::simulate::ceil_ms;
use crate::simulate::trace::time_text;
use crate::simulate::verify::story::Story;
use crate::simulate::verify::{Kind, Progress, Verdict, Verification};

const EVERY_KIND: [Kind; 8] = [
    Kind::Pause,
    Kind::Stop,
    Kind::Jog,
    Kind::Reset,
    Kind::Restart,
    Kind::Sensor,
    Kind::Device,
    Kind::Goto,
];

fn parse(config: &Config, script: &str) -> Script {
    Script::parse(script.as_bytes(), "s".as_ref(), &config.program)
        .unwrap_or_else(|it| panic!("{it}"))
}

/// The usual verification of a script, which must pass as it stands.
pub fn verification<'a>(config: &'a Config, script: &'a Script) -> Verification<'a> {
    let until = script.span().unwrap();
    assert_eq!(notices(config, &script.text, &show(until)), "");
    Verification {
        program: &config.program,
        tick: config.service.scan,
        script,
        until,
        kinds: &Kind::USUAL,
        depth: 1,
        threads: 2,
        takes_shortcuts: true,
    }
}

/// The verdict, once each finding has been seen to replay.
pub fn verdict(config: &Config, verification: Verification<'_>) -> Verdict {
    let verdict = verification.run(&Progress::default()).unwrap();
    for finding in &verdict.findings {
        let script = Story::of(finding, &verification).unwrap().script;
        let line = verification.script.invariants[finding.rule].line;
        let said = notices(config, &script, &show(ceil_ms(finding.at)));
        let wanted = format!("{line}: at {} `always", time_text(finding.at));
        assert!(
            said.lines().any(|it| it.starts_with(&wanted)),
            "{wanted} is not in\n{said}\n{script}"
        );
    }
    verdict
}

/// Each finding, as its line, its time in milliseconds and the lines that it adds.
fn findings(file: &str, script: &str, kinds: &[Kind], depth: usize) -> Vec<String> {
    let config = load(file);
    let script = parse(&config, script);
    let verification = Verification { kinds, depth, ..verification(&config, &script) };
    let brief = |finding| {
        let story = Story::of(finding, &verification).unwrap();
        let added: Vec<&str> =
            story.script.rsplit("\n\n").next().unwrap().lines().skip(1).collect();
        format!("{}: {}", script.invariants[finding.rule].line, added.join(", "))
    };
    verdict(&config, verification).findings.iter().map(brief).collect()
}

/// It clamps for a second before it drills.
const DRILL: &str = "autostart=true\ninputs=['go']\noutputs=['clamp','drill']\n\
    steps=[{name='Idle',event='go'},{name='Clamp',time='1s',on=['clamp']},{name='Drill',time='2s',on=['clamp','drill']},{name='Done',time='1s'}]";
const DRILL_RULES: &str =
    "always !(drill & !(clamp for 1s))\nalways !(drill for 3s)\n5s go on\nuntil 10s";

#[test]
fn each_rule_and_kind_has_its_earliest_finding() {
    assert_eq!(
        findings(&drum(&format!("on_restart='park'\n{DRILL}")), DRILL_RULES, &EVERY_KIND, 1),
        [
            "1: 5.001s d.stop, 5.001s d.run, until 6s",
            "1: 5.001s d.jog, until 5.001s",
            "1: 5.001s restart, 5.001s d.run, until 6s",
            "1: 1ms d.goto 3, until 1ms",
            "2: 6.001s d.pause, until 9s",
            "2: 7.999s d.goto 3, until 9s",
        ]
    );
}

#[test]
fn the_usual_cures_leave_nothing_to_find() {
    let cured =
        DRILL.replace("'drill']\n", "{name='drill',off_when='!running | !(clamp for 1s)'}]\n");
    assert_eq!(findings(&drum(&cured), DRILL_RULES, &Kind::USUAL, 1), [""; 0]);
}

#[test]
fn a_finding_is_told_in_a_few_rows() {
    let config = load(&drum(DRILL));
    let script = parse(&config, &format!("{DRILL_RULES}\n6s expect drill"));
    let verification = Verification { kinds: &[Kind::Pause], ..verification(&config, &script) };
    let story = Story::of(&verdict(&config, verification).findings[0], &verification).unwrap();
    assert_eq!(story.cause, "by Pause");
    assert_eq!(
        story.rows,
        [
            "0:00:06.000  d enters 3 Drill: clamp drill",
            "0:00:06.001  Pause",
            "0:00:09.000  drill has been on for 3s"
        ]
    );
    assert_eq!(
        story.hints,
        ["Pause leaves a step's plain outputs on. Write \"drill if running\" to turn it off."]
    );
    assert!(story.script.ends_with("5s go on\n# until 10s\n# 6s expect drill\n\n# Line 2 is broken by Pause.\n6.001s d.pause\nuntil 9s\n"));
}

#[test]
fn a_hint_goes_by_how_the_rules_outputs_stand() {
    let config = load(&drum(
        "autostart=true\noutputs=['fan','gas']\nsteps=[{time='20s',on=['fan','gas']},{time='10s',on=['fan']}]",
    ));
    for (rule, kind, hint) in [
        ("fan | !(gas within 5s)", Kind::Stop, "If fan or gas must stay on, put it in `safe`."),
        ("!((fan & gas) for 30s)", Kind::Pause, "after each of fan, gas that must turn off."),
    ] {
        let script = parse(&config, &format!("always {rule}\nuntil 40s"));
        let verification = Verification { kinds: &[kind], ..verification(&config, &script) };
        let story = Story::of(&verdict(&config, verification).findings[0], &verification).unwrap();
        assert!(story.hints[0].ends_with(hint), "{story:?}");
    }
}

#[test]
fn two_upsets_find_stop_jog_run() {
    // While it runs, a Jog out of Purge is sent back by the goto.
    let file = drum(
        "autostart=true\noutputs=['fan','gas']\nflags=[{name='purged',set='fan for 1s',reset='false'},\
        {name='jumped',when='(step.Purge & running) within 100ms & !purged'}]\n\
        steps=[{name='Purge',time='2s',on=['fan']},{name='Burn',time='5s',on=['gas if !jumped'],goto={when='jumped',to='Purge'}}]",
    );
    let script = "always !(gas & !purged)\nalways !(fan for 10s)\nuntil 3s";
    let kinds = [Kind::Pause, Kind::Stop, Kind::Jog];
    let lines = |found: &[String]| found.iter().filter(|it| it.starts_with('1')).count();
    assert_eq!(lines(&findings(&file, script, &kinds, 1)), 0);
    let found = findings(&file, script, &kinds, 2);
    assert!(
        found.iter().any(|it| it.starts_with("1: 1ms d.stop, ")
            && it.contains("d.jog")
            && it.contains("d.run")),
        "{found:?}"
    );
    assert_eq!(
        found.iter().filter(|it| it.starts_with('2')).collect::<Vec<_>>(),
        ["2: 1ms d.pause, until 10s"]
    );
}

#[test]
fn sensor_upsets() {
    let file = drum(
        "autostart=true\ninputs=['start']\noutputs=['inlet']\nreadings=[{name='t'}]\nsteps=[{event='start',on=['inlet']},{time='1s'}]",
    );
    let plant = "when inlet for 2s then d.input.start on\n0s t 1\nuntil 5s";
    let found = findings(
        &file,
        &format!("always !(inlet for 4s)\nalways inlet | t < 5\n{plant}"),
        &[Kind::Sensor],
        1,
    );
    assert_eq!(found, ["1: 1ms force d.input.start off, until 4s"]);
}

#[test]
fn rung_outputs_are_not_upset() {
    let file = format!(
        "[memory]\n[[rung]]\nwhen='X1 & X2'\nout='C0'\n{}",
        drum("autostart=true\noutputs=['m']\nsteps=[{event='C0'},{time='1s',on=['m']}]")
    );
    assert_eq!(findings(&file, "always !m\nuntil 1s", &[Kind::Sensor], 1), [""; 0]);
    assert_eq!(
        findings(&file, "always !m\n0s X1 on\nuntil 1s", &[Kind::Sensor], 1),
        ["1: 1ms force X2 on, until 1ms"]
    );
}

#[test]
fn device_outage_is_recovered() {
    let found = findings(&(drum(DRILL) + &rack("'d.go'")), DRILL_RULES, &[Kind::Device], 1);
    assert_eq!(
        found,
        ["1: 5.001s rack offline, 5.001s rack online, 5.001s d.ack, 5.001s d.run, until 6s"]
    );
}

#[test]
fn late_break_counts_only_if_sooner() {
    let file = drum(
        "autostart=true\non_complete='first'\ninputs=['full']\noutputs=['inlet']\nsteps=[{event='full',on=['inlet']},{time='60s'}]",
    );
    let script = "always !(inlet for 30s)\n5s full on\n6s full off\nuntil 60s";
    assert_eq!(
        findings(&file, script, &[Kind::Pause, Kind::Stop], 1)[0],
        "1: 1ms d.pause, 6.001s d.run, until 30s"
    );
    assert_eq!(findings(&file, script, &[Kind::Restart], 1), [""; 0]);
    let config = load(&file);
    let unaided = verdict(&config, verification(&config, &parse(&config, script))).unaided;
    assert_eq!(unaided.iter().map(|it| it.at.as_secs()).collect::<Vec<_>>(), [95]);
}

#[test]
fn upset_outlasts_a_timed_output() {
    let file = drum(
        "autostart=true\ninputs=['full']\noutputs=['inlet','boost']\nsteps=[{event='full',on=['inlet','boost after 2min']},{time='1s'}]",
    );
    let found = findings(
        &file,
        "always !boost\nwhen inlet for 5s then full on\nuntil 20s",
        &[Kind::Sensor],
        1,
    );
    assert_eq!(found, ["1: 1ms force d.full off, until 2m"]);

    let steps = format!(
        "{{time='10s',on=['a']}},{}{{time='10s',on=['c if late']}}",
        "{time='10s'},".repeat(5)
    );
    let file = drum(&format!(
        "autostart=true\noutputs=['a','c']\nflags=[{{name='late',set='a for 25s',reset='false'}}]\nsteps=[{steps}]"
    ));
    assert_eq!(
        findings(&file, "always !c\nuntil 71s", &[Kind::Pause], 1),
        ["1: 9.999s d.pause, 25.001s d.run, until 1m15.002s"]
    );
}

#[test]
fn unknown_then_false_replays() {
    let file = drum(
        "autostart=true\nreadings=[{name='t'}]\nsteps=[{time='1s'},{time='5s',event='t > 0'},{time='1h'}]",
    );
    let script = "always !step.2 | (t < 9 & !(step.2 for 7s))\n0s t 1\nuntil 9s";
    assert_eq!(findings(&file, script, &[Kind::Sensor], 1).len(), 1);
}

#[test]
fn upset_keeps_the_scripts_outage() {
    let file = drum(DRILL) + &rack("'d.go'");
    assert_eq!(
        findings(&file, "always !drill\n0s rack offline\n1s go on", &[Kind::Device], 1),
        [""; 0]
    );
    assert_eq!(
        findings(&file, "always !drill\n0s force go off\n1s go on", &[Kind::Sensor], 1),
        [""; 0]
    );
}

#[test]
fn a_run_that_repeats_itself_is_tried_once() {
    let config = load(&drum(
        "autostart=true\non_complete='first'\noutputs=['a']\nsteps=[{time='1s',on=['a']},{time='1s'}]",
    ));
    let moments = |until: &str| {
        let script = parse(&config, &format!("always !(a & step.2)\nuntil {until}"));
        verdict(&config, verification(&config, &script)).moments
    };
    assert_eq!(moments("1h"), moments("1min"));
}

#[test]
fn endless_plant_is_named() {
    let config = load(&drum("inputs=['a']\nsteps=[{time='1s'},{time='1s'}]"));
    let script = parse(
        &config,
        "always !fault\nwhen step.2 & a then a off\nwhen step.2 & !a then a on\nuntil 0s",
    );
    let verdict =
        verdict(&config, Verification { kinds: &[Kind::Jog], ..verification(&config, &script) });
    assert_eq!(verdict.endless_line, Some(3));
    assert_eq!(verdict.runs, 1);
}

#[test]
fn work_that_is_cancelled_says_so() {
    let config = load(&drum(DRILL));
    let script = parse(&config, DRILL_RULES);
    let progress = Progress::default();
    progress.is_cancelled.store(true, Ordering::Relaxed);
    let verdict = verification(&config, &script).run(&progress).unwrap();
    assert!(!verdict.is_complete);
    assert_eq!(verdict.runs, 0);
}

/// A generated program, with a random plant and those of some random rules that its script keeps.
fn random_case(seed: u64) -> (Config, String) {
    let mut rng = Rng::with_seed(seed);
    // Where drums read each other in a ring, most runs chatter, and that takes long.
    let plant =
        (0..).map(|draw| Plant::generate(seed + 1000 * draw)).find(|it| it.is_layered).unwrap();
    // Many of them chatter, and so do something in every scan.
    let mut config = load(&plant.text);
    config.service.scan = Duration::from_millis(500);
    let mut script = String::from("until 4s\n");
    if plant.text.contains("readings") {
        script += "0s a.t 4\nwhile a.m move a.t to 7 at 2/s\nwhile true move a.t to 4 at 1/s\n";
    }
    let mut pick = |items: &[&str]| items[index(&mut rng, items.len())].to_owned();
    for _ in 0..3 {
        let write =
            pick(&["a.run", "b.run", "a.start on", "a.x on", "a.x on", "a.x off", "a.g on"]);
        script += &format!("{} {write}\n", pick(&["0s", "0s", "500ms", "1.205s", "2s"]));
    }
    script += &format!(
        "when {} for 700ms then a.x {}\n",
        pick(&["a.m", "b.m", "a.x"]),
        pick(&["on", "off"])
    );
    for _ in 0..12 {
        let terms = [(); 2].map(|()| {
            let name = pick(&["m", "m", "running", "parked", "complete", "step.1", "step.2"]);
            let timer = pick(&["", "", " for 1500ms", " for 3s", " within 600ms"]);
            format!("{}{}.{name}{timer}", pick(&["", "", "!"]), pick(&["a", "b"]))
        });
        let rule = format!("always !({} & {})\n", terms[0], terms[1]);
        if notices(&config, &format!("{script}{rule}"), "4s").is_empty() {
            script += &rule;
        }
    }
    (config, script)
}

/// As many seeds as `SEEDS` says, or else `count`.
fn seeds(count: u64) -> std::ops::RangeInclusive<u64> {
    1..=std::env::var("SEEDS").map_or(count, |count| count.parse().unwrap())
}

/// Compares a verification with one that leaves nothing out, and returns how many findings it had.
fn compare_with_plain(seed: u64, kinds: &[Kind], depth: usize) -> usize {
    let (config, text) = random_case(seed);
    let script = parse(&config, &text);
    if script.invariants.is_empty() {
        return 0;
    }
    let quick = Verification { kinds, depth, ..verification(&config, &script) };
    let found = verdict(&config, quick);
    let plain = Verification { takes_shortcuts: false, threads: 1, ..quick }
        .run(&Progress::default())
        .unwrap();
    assert_eq!(found.findings, plain.findings, "seed {seed}\n{text}");
    let alone = Verification { threads: 1, ..quick }.run(&Progress::default()).unwrap();
    assert_eq!(found, alone, "seed {seed}\n{text}");
    found.findings.len()
}

#[test]
fn every_finding_replays() {
    let found: usize = seeds(9).map(|seed| compare_with_plain(seed, &EVERY_KIND, 1)).sum();
    assert!(found > 40, "only {found} findings were compared");
}

#[test]
fn the_same_holds_with_two_upsets() {
    let kinds = |seed: u64| [Kind::Jog, EVERY_KIND[seed as usize % 5]];
    let found: usize = seeds(2).map(|seed| compare_with_plain(seed, &kinds(seed), 2)).sum();
    assert!(found > 1, "only {found} findings were compared");
}

#[test]
fn verify_finds_what_simulate_finds() {
    let mut breaks = 0;
    for seed in seeds(20) {
        let (config, text) = random_case(seed);
        let script = parse(&config, &text);
        let found = verdict(&config, verification(&config, &script)).findings;
        let rows = run(&config, &text, "4s", &[]).0;
        let mut times: Vec<u64> =
            rows.lines().filter_map(|row| row.split(',').next()?.parse().ok()).collect();
        times.dedup();
        for at in times.iter().flat_map(|at| [at + 1, at.saturating_sub(1).max(1)]) {
            for kind in [Kind::Jog, Kind::Reset] {
                let said = notices(&config, &format!("{text}{at}ms a.{}", kind.name()), "4s");
                for (line, rest) in said.lines().filter_map(|it| it.split_once(": at ")) {
                    let time: Duration = super::rig::time(rest.split(' ').next().unwrap());
                    let covers = |finding: &&crate::simulate::verify::Finding| {
                        script.invariants[finding.rule].line.to_string() == line
                            && finding.upsets.first().is_some_and(|(own, _)| {
                                *own == kind && finding.at.as_millis() <= time.as_millis()
                            })
                    };
                    assert!(
                        found.iter().any(|it| covers(&it)),
                        "seed {seed}: {kind:?} at {at}: {said}\n{text}"
                    );
                    breaks += 1;
                }
            }
        }
    }
    assert!(breaks > 50, "only {breaks} breaks were compared");
}
