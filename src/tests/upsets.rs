//! The lines of a script that upset a machine, and the plant that moves its readings.

use super::rig::{drum, load, notices, rack, run, rungs, simulate, time};
use crate::config::Script;

const TANK: &str = "inputs=['full','force']\noutputs=['inlet','mixer']\nreadings=[{name='t',decimals=1}]\n\
    flags=[{name='f',when='full'}]\nsetpoints=[{name='sp',range=[0,99]}]\n\
    steps=[{name='Idle',time='1s'},{name='Fill',event='full',on=['inlet']},{name='Mix',time='10s',on=['mixer']}]";

#[track_caller]
fn passes(file: &str, script: &str) {
    assert_eq!(notices(&load(file), script, "1h"), "");
}

/// Each time and value of the reading `t`.
fn readings(keys: &str, script: &str, until: &str) -> String {
    let (rows, notices) = run(&load(&drum(keys)), script, until, &["t"]);
    assert_eq!(notices, "");
    let mut rows: Vec<Vec<&str>> =
        rows.lines().skip(1).map(|row| row.split(',').collect()).collect();
    rows.dedup_by_key(|row| row[5]);
    rows.iter().skip(1).map(|row| format!("{}:{}", row[0], row[5])).collect::<Vec<_>>().join(" ")
}

#[test]
fn script_runs_to_until() {
    let config = load(&drum(TANK));
    let span =
        |text: &str| Script::parse(text.as_bytes(), "s".as_ref(), &config.program).unwrap().span();
    assert_eq!(span("9s d.run\nUNTIL 1 min 30 s"), Some(time("90s")));
    assert_eq!(span("9s d.run\n12s expect inlet\n3s full off"), Some(time("12s")));
    assert_eq!(span("always !inlet"), None);
}

#[test]
fn jog_reset_and_ack_with_no_value_are_buttons() {
    let file = drum(&format!("{TANK}\nfault_when='force'"));
    passes(
        &file,
        "1s d.jog\n1s d.jog\n1s expect step.3\n2s d.reset\n2s d.jog\n2s expect step.2\n\
        3s force on\n3s force off\n3s expect fault\n4s d.ack\n4s expect !fault",
    );
}

#[test]
fn forced_write_acts_when_freed() {
    passes(
        &drum(TANK),
        "0s t 5\n1s force full on\n1s force d.t NaN\n2s full off\n2s t 7\n2s expect full\n\
        3s unforce full\n3s unforce t\n3s expect !full & t == 7\n\
        4s force force on\n4s expect force\n5s unforce force\n5s unforce force\n5s expect !force",
    );
    let file = format!("[memory]\n{}", drum("steps=[{event='X1'}]"));
    passes(
        &file,
        "1s force X1 on\n2s V40400 0x0005\n2s expect X0 & X1 & X2\n3s unforce X1\n3s expect X0 & !X1",
    );
}

#[test]
fn restart_line_parks_the_drum() {
    let file = drum(&format!("{TANK}\nrun_when='force'"));
    passes(
        &file,
        "0s t 5\n0s force on\n2s full on\n5s restart\n5s expect parked & step.Mix & !mixer & full & force & t == 5\n\
        9s d.run\n15.99s expect !complete\n16s expect complete",
    );
    let file = drum(&format!("{TANK}\non_restart='resume'"));
    passes(
        &file,
        "0s d.start on\n2s full on\n5s restart\n5s expect mixer & running\n12s expect complete",
    );
}

#[test]
fn script_timers_survive_a_restart() {
    let file = drum("inputs=['a']\nflags=[{name='f',when='a for 10s'}]\nsteps=[{time='1s'}]");
    passes(
        &file,
        "0s a on\n6s restart\n9.9s expect !(a for 10s)\n10s expect a for 10s & !f\n15.9s expect !f\n16s expect f",
    );
    let file = drum("inputs=['a']\nflags=[{name='f',when='a within 10s'}]\nsteps=[{time='1s'}]");
    passes(
        &file,
        "20s a on\n21s a off\n25s restart\n30.9s expect a within 10s\n31s expect !(a within 10s)\n34.9s expect f\n35s expect !f",
    );
}

#[test]
fn offline_line_faults_the_drum() {
    let file = drum(TANK) + &rack("'d.full'");
    passes(
        &file,
        "0s d.run\n2s RACK offline\n2s expect fault & !inlet\n3s full on\n3s expect !full\n\
        4s rack online\n4s expect full & fault\n5s d.ack\n5s d.run\n5s expect mixer",
    );
    passes(
        &file,
        "0s full on\n1s rack offline\n2s restart\n2s expect !full\n3s rack online\n3s expect full",
    );
    passes(
        &file,
        "1s force full on\n2s rack offline\n3s unforce full\n3s expect full\n4s rack online\n4s expect !full",
    );
    assert_eq!(
        simulate(&load(&file), "0s d.run\n0s rack online", "2s"),
        "0,d,1,0,0x0000 1000,d,2,0,0x0001"
    );
}

#[test]
fn script_timers_survive_an_outage() {
    for name in ["rack", "force", "restart", "expect", "h"] {
        let file = drum(TANK) + &rack("'d.full'").replace("rack", name);
        passes(
            &file,
            &format!(
                "5s full on\n7s {name} offline\n12s {name} online\n15s expect full for 10s & fault"
            ),
        );
    }
}

#[test]
fn reading_moves_to_its_target() {
    let script = "while full move t to 20.3 at 6/min\n0s t 20\n500ms full on";
    assert_eq!(readings(TANK, script, "1h"), "0:20 1500:20.1 2500:20.2 3500:20.3");
    assert_eq!(
        readings(TANK, "while true move t to 0 at 0.3 per s\n0s t 0.3", "1h"),
        "0:0.3 334:0.2 667:0.1 1000:0"
    );
}

#[test]
fn fast_reading_moves_in_big_steps() {
    assert_eq!(
        readings(TANK, "while true move t to 1.7 at 50/s\n0s t 0", "1h"),
        "0:0 10:0.5 20:1 30:1.5 40:1.7"
    );
}

#[test]
fn first_true_while_line_wins() {
    let script = "while full move t to 9 at 0.1/s\nwhile true move t to 0 at 0.05/s\n0s t 1\n\
        0s full on\n0.6s full off\n1s full on\n1.4s full off";
    assert_eq!(readings(TANK, script, "4s"), "0:1 1400:1.1 3000:1");
}

#[test]
fn unset_reading_does_not_move() {
    assert_eq!(readings(TANK, "while true move t to 9 at 1/s", "5s"), "");
    let script = "while true move t to 9 at 1/s\n0s t 0\n0s force t 5\n2s unforce t";
    assert_eq!(readings(TANK, script, "2s"), "0:0 0:5 2000:2");
}

#[test]
fn a_reading_follows_a_ramp() {
    let keys = "readings=[{name='t'}]\nsetpoints=[{name='sp',range=[0,99]}]\nsteps=[{set={sp='ramp from 0 to 50 at 1/s'}},{time='1h',set={sp=50}}]";
    passes(
        &drum(keys),
        "while true move t to sp at 5/s\n0s t 0\n0s d.run\n20s expect t == 20\n70s expect t == 50",
    );
}

#[test]
fn each_mistake_in_these_lines_is_named() {
    let config = load(&(drum(TANK) + &rack("'d.full'") + &rungs(&[("d.full", "d.force")])));
    for (line, why) in [
        ("while full move t to 9", "`at` and a rate are missing"),
        ("while full move t to 9 at 5", "a rate ends with `/s`, `/min` or `/h`"),
        ("while full move t to 9 at 0/s", "the rate is a plain number above 0"),
        ("while full move t to 9 at -1/s", "the rate is a plain number above 0"),
        ("while full move t to 9 at t/s", "the rate is a plain number above 0"),
        ("while full move t to 9 at 1/s now", "`now` is out of place"),
        ("while full move t to full at 1/s", "a number belongs where `full` stands"),
        ("while full move sp to 9 at 1/s", "`sp` is not a reading"),
        ("while full t to 9 at 1/s", "`move`, a reading or `to` is missing"),
        ("while move t to 9 at 1/s", "a name is missing"),
        ("1s force inlet on", "`inlet` is an output: only an input or a reading can be forced"),
        ("1s force f on", "`f` is a flag"),
        ("1s force sp 1", "`sp` is a set point"),
        ("1s force d.start on", "`d.start` is a control"),
        ("1s force d.force on", "`d.force` cannot be forced, as a rung"),
        ("1s force full", "expected on or off"),
        ("1s force t hot", "`hot` is not a number"),
        ("1s unforce", "write `force tank.full on`"),
        ("1s unforce full on", "write `force tank.full on`"),
        ("1s rak offline", "there is no device `rak`: did you mean `rack`?"),
        ("1s restart now", "`restart` has nothing after it"),
        ("1s d.start", "Start is a coil"),
        ("until", "the time is missing"),
        ("until 5", "has no unit"),
        ("until 5s\nuntil 6s", "a script has one `until`, and line 1 is that"),
    ] {
        let problems =
            Script::parse(line.as_bytes(), "s".as_ref(), &config.program).unwrap_err().to_string();
        assert!(problems.contains(why), "{line}: {problems}");
    }
}
