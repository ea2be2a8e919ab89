//! Simulation scripts, and the timing diagram.

use super::rig::{drum, load, notices, run, simulate, time};
use super::spellings::encodings;
use crate::config::Script;
use crate::internals::fuzz::PLANT;
use crate::simulate::{Simulation, svg};

fn parse(bytes: &[u8]) -> Result<Script, String> {
    Script::parse(bytes, "s".as_ref(), &load(PLANT).program)
        .map(|script| Script { text: String::new(), ..script })
        .map_err(|problems| problems.to_string())
}

#[test]
fn script_spellings() {
    let expected =
        parse(b"1500ms wash.start on\n90s wash.time.1 300s\n90s V2000 255\n91s wash.run on")
            .unwrap();
    let typed = "T#1.5S\tWASH.Start  TRUE# 25 °C\n1 min 30 s wash.TIME.1 5 min\n0:01:30 v2000 16#FF # hex\n91 s wash.run\n\n";
    for bytes in encodings(typed) {
        assert_eq!(parse(&bytes).as_ref(), Ok(&expected));
    }
}

#[test]
fn every_bad_line_is_reported_with_its_number() {
    let problems = parse(b"5 wash.start on\n1s wash.strat on\n\n1s wash.door maybe\n1s\n1s X18 on\n1s wash.mask.4 1\n1s V2000 0100\n1s door on").unwrap_err();
    for why in [
        "s:1: error: `5` has no unit",
        "s:2: error: drum wash has no input or output `strat`: did you mean `start`?",
        "s:4: error: expected on or off, found `maybe`",
        "s:5: error: the name and the value are missing",
        "s:6: error: `X18` is not octal",
        "s:7: error: drum wash has steps 1 to 3",
        "s:8: error: `0100` does not say its base",
        "s:9: error: unknown name `door`: put its drum's name before it, as in `wash.door`",
    ] {
        assert!(problems.contains(why), "{why} is not in\n{problems}");
    }
}

#[test]
fn lines_run_in_time_order() {
    let config = load(&drum("steps = [{time='1s'}, {time='1s'}, {time='1s'}, {time='1s'}]"));
    assert_eq!(
        simulate(&config, "1s d.jog on\n1s d.jog off\n1s d.jog on\n0s d.start on", "1s"),
        "0,d,1,0,0x0000 1000,d,2,0,0x0000 1000,d,3,0,0x0000 1000,d,4,0,0x0000"
    );
}

#[test]
fn simulated_devices_are_online() {
    let text = include_str!("../../config/remote-io.toml")
        .replace("start_when", "watchdog = '1s'\nstart_when");
    assert_eq!(
        simulate(&load(&text), "0s auto on\n5s full on", "40s"),
        "0,tank,1,0,0x0000 0,tank,2,0,0x0001 5000,tank,3,0,0x0002 35000,tank,4,0,0x0004"
    );
}

fn draw(keys: &str, until: &str) -> String {
    let config = load(&drum(keys));
    let script = Script::start_all(&config.program);
    let mut out = Vec::new();
    svg::draw(
        &Simulation::new(&config.program, config.service.scan, &script, time(until)),
        &Default::default(),
        drop,
        &mut out,
    )
    .unwrap();
    String::from_utf8(out).unwrap()
}

#[test]
fn diagram_edges_and_text() {
    let svg = draw(
        "outputs = ['a']\nsteps = [{ time = '1s', name = \"<script>&\\u0001\" }, { time = '2s', on = ['a'] }, { time = '9s' }]",
        "4s",
    );
    assert!(
        svg.contains(r#"<rect class="output" x="210.0" y="199" width="420.0" height="15"/>"#),
        "{svg}"
    );
    assert!(svg.contains("1 &lt;script&gt;&amp;\\u{1}<") && !svg.contains("<script"), "{svg}");
}

#[test]
fn changes_too_close_to_draw_become_one_block() {
    let svg = draw(
        "on_complete = 'first'\noutputs = ['a']\nsteps = [{ time = '10ms', on = ['a'] }, { time = '10ms' }]",
        "5min",
    );
    assert!(svg.contains("class=\"blur\"") && svg.len() < 8000, "{} bytes", svg.len());
}

const TANK: &str = "inputs=['full']\noutputs=['inlet']\ncounters=[{name='n', up='inlet'}]\nflags=[{name='f', when='full'}]
    steps=[{name='Fill', event='full', on=['inlet']}, {name='Mix', time='1min'}]";

#[test]
fn when_and_expect_order() {
    let script = "30s expect step.Mix & full\nwhen inlet for 30s then full on\nWHEN true THEN d.run\n40s expect !full\n40s full off";
    assert_eq!(simulate(&load(&drum(TANK)), script, "40s"), "0,d,1,0,0x0001 30000,d,2,0,0x0000");
}

#[test]
fn failures_name_their_values() {
    let script = "always !full\n1s expect step.Mix & n > 3 | full\n2s full on\n3s full off\n4s full on\n1h expect true";
    assert_eq!(
        notices(&load(&drum(TANK)), script, "5s"),
        "2: at 0:00:01.000 `expect step.Mix & n > 3 | full` failed: step.Mix is off, in step 1 (Fill); n is 0; full is off
1: at 0:00:02.000 `always !full` failed: full is on
1: at 0:00:04.000 `always !full` failed: full is on
6: `expect true` at 1h is never reached, as the run ends at 5s: lengthen --for\n"
    );
}

#[test]
fn endless_script_is_an_error() {
    let notices =
        notices(&load(&drum(TANK)), "when full then full off\nwhen !full then full on", "1s");
    assert!(notices.contains("at 0:00:00.000 the script answers itself for ever"), "{notices}");
}

#[test]
fn a_write_to_something_that_is_driven_is_a_warning() {
    let config = load(&(drum(TANK) + "[[rung]]\nwhen='false'\nout='d.full'"));
    let notices = notices(&config, "0s d.f on\n0s full on", "1s");
    assert!(
        notices.starts_with("s:1: warning: this write does nothing: `d.f` is a flag"),
        "{notices}"
    );
    assert!(
        notices.ends_with("2: this write does nothing, as a rung or a drum drives what it names\n")
    );
}

#[test]
fn show_adds_a_column_with_a_row_for_each_change() {
    let (rows, _) = run(&load(&drum(TANK)), "1s full on\n2s d.n 7", "3s", &["d.f", "n"]);
    assert_eq!(
        rows,
        "time_ms,drum,step,complete,outputs,d.f,n\n0,d,1,0,0x0001,0,0\n1000,d,1,0,0x0001,1,0\n2000,d,1,0,0x0001,1,7\n"
    );
}

#[test]
fn bit_may_be_named_expect() {
    let config =
        load(&drum("inputs=['expect', 'then']\noutputs=[{name='o', on_when='then'}]\nsteps=[{}]"));
    assert_eq!(
        simulate(&config, "1s expect on\nwhen expect then d.then on", "1s"),
        "0,d,1,0,0x0000 1000,d,1,0,0x0001"
    );
}

#[test]
fn table_shows_a_completed_cycle() {
    use crate::simulate::trace::Selection;
    use crate::simulate::{Simulation, trace};
    let steps = "steps = [{ event = 'fill_complete' }, { time = '1s' }]";
    let config = super::rig::load(&super::rig::drum(&format!(
        "on_complete = 'first'\ninputs = ['fill_complete']\n{steps}"
    )));
    let program = &config.program;
    let lines = b"0s d.run\n1s d.fill_complete on\n1.5s d.fill_complete off";
    let script = crate::config::Script::parse(lines, "s".as_ref(), program).unwrap();
    let mut out = Vec::new();
    let all = Selection::default();
    let until = super::rig::time("3s");
    let mut table = trace::TextTrace::new(&mut out, program, &all, until).unwrap();
    Simulation::new(program, config.service.scan, &script, until).run(&mut table, drop).unwrap();
    assert!(
        String::from_utf8(out).unwrap().contains("cycle 1 complete; waiting for fill_complete")
    );
}

/// A long script finds its `when` lines by what has changed, and a short one tries them all.
#[test]
fn idle_when_lines_change_nothing() {
    for name in ["generator", "autoclave", "batcher"] {
        let read = |end: &str| {
            let root = env!("CARGO_MANIFEST_DIR");
            std::fs::read_to_string(format!("{root}/config/{name}.{end}")).unwrap()
        };
        let (config, script) = (load(&read("toml")), read("script"));
        let line = script.lines().find(|line| line.starts_with("when ")).unwrap();
        let idle = format!("when false then{}\n", line.split_once(" then").unwrap().1).repeat(20);
        let padded = format!("{script}\n{idle}");
        assert_eq!(run(&config, &padded, "2h", &[]), run(&config, &script, "2h", &[]), "{name}");
    }
}
