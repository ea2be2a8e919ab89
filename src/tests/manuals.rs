//! The timing diagrams, worked figures and example charts of the vendors' manuals.

use super::rig::{Place, Rig, drum, load, simulate};
use crate::engine::Mode;
use crate::map::Unit;

fn sixteen_steps() -> Rig {
    Rig::drum(&format!(
        "kind = 'edrum'\ntimebase = 'K10'\nsteps = [{}]",
        "{ counts = 10 },".repeat(16)
    ))
}

#[test]
fn start_and_reset_diagram() {
    let mut rig = sixteen_steps();
    assert_eq!(rig.wait("3s").place(), Place { step: 1, elapsed_ms: 0 });
    assert_eq!(rig.set("d.start on").wait("1.5s").place(), Place { step: 2, elapsed_ms: 500 });
    assert_eq!(rig.set("d.reset on").wait("3s").place(), Place { step: 1, elapsed_ms: 0 });
    assert_eq!(rig.set("d.reset off").wait("2.4s").place(), Place { step: 3, elapsed_ms: 400 });
    assert_eq!(rig.set("d.start off").wait("3s").place(), Place { step: 3, elapsed_ms: 400 });
    assert_eq!(rig.set("d.start on").wait("600ms").place(), Place { step: 4, elapsed_ms: 0 });
    assert!(!rig.wait("12.999s").status().complete);
    assert!(rig.wait("1ms").status().complete);
    assert_eq!(rig.wait("3s").place().step, 16);
    assert_eq!(rig.set("d.reset on").place(), Place { step: 1, elapsed_ms: 0 });
    assert!(!rig.status().complete);
}

#[test]
fn jog_diagram() {
    const JOG: &str = "d.jog on, d.jog off";
    let mut rig = sixteen_steps();
    assert_eq!(rig.set(JOG).set(JOG).place(), Place { step: 3, elapsed_ms: 0 });
    assert_eq!(rig.set("d.start on").wait("3.5s").place(), Place { step: 6, elapsed_ms: 500 });
    assert_eq!(rig.set(JOG).place(), Place { step: 7, elapsed_ms: 0 });
    assert_eq!(rig.status().mode, Mode::Timing);
    assert_eq!(rig.wait("1s").place(), Place { step: 8, elapsed_ms: 0 });
    assert_eq!(rig.wait("6s").set("d.start off").place(), Place { step: 14, elapsed_ms: 0 });
    assert_eq!(rig.set(JOG).set(JOG).place(), Place { step: 16, elapsed_ms: 0 });
    assert!(!rig.status().complete);
    assert_eq!(rig.set(JOG).place(), Place { step: 16, elapsed_ms: 0 });
    assert!(rig.status().complete);
    assert_eq!(rig.set("d.reset on").place(), Place { step: 1, elapsed_ms: 0 });
    assert!(!rig.status().complete);
}

#[test]
fn twelve_counts_of_five_seconds_are_a_minute() {
    let config = load(&drum("kind = 'drum'\ntimebase = 'K500'\nsteps = [{ counts = 12 }]"));
    assert_eq!(simulate(&config, "", "2min"), "0,d,1,0,0x0000 60000,d,1,1,0x0000");
}

#[test]
fn the_longest_step_is_9999_counts_of_99_99_seconds() {
    let config = load(&drum(
        "kind = 'drum'\ntimebase = 'K9999'\nsteps = [{ counts = 9999 }, { counts = 9999 }]",
    ));
    assert_eq!(
        simulate(&config, "", "24d"),
        "0,d,1,0,0x0000 999800010,d,2,0,0x0000 1999600020,d,2,1,0x0000"
    );
}

#[test]
fn the_counter_block_reads_1528_200_1_4() {
    let keys =
        format!("counter = 'CT10'\ntimebase = '5s'\nsteps = [{}]", "{ counts = 3000 },".repeat(8));
    for (bcd, expected) in [(true, [0x1528, 0x0200, 1, 4]), (false, [1528, 200, 1, 4])] {
        let mut rig = Rig::new(&format!("[memory]\nbcd = {bcd}\n{}", drum(&keys)));
        rig.set("d.goto 4, d.start on").stall("7642s");
        assert_eq!(rig.v(0o1010, 4), expected);
        assert_eq!(
            rig.map(Unit::Drum(crate::engine::DrumId::new(0))).read_words(0, 4).unwrap(),
            [1528, 200, 1, 4]
        );
    }
}

#[test]
fn the_pegs_of_the_keypad_example_are_091a() {
    let names: Vec<String> = (0..16).map(|bit| format!("o{bit}")).collect();
    let rig = Rig::drum(&format!(
        "outputs = {names:?}\nsteps = [{{ on = ['o11', 'o8', 'o4', 'o3', 'o1'] }}]"
    ));
    assert_eq!(rig.outputs(), 0x091A);
}

/// Steps 2 to 11 of all three DL06 example charts.
const PATTERNS: [u16; 10] =
    [0x9812, 0x2894, 0x4476, 0x4486, 0x9259, 0x5169, 0x9343, 0x038A, 0x5864, 0x8447];

fn dl06(keys: &str, first: (u16, u16), counts: [u16; 10], events: &str) -> String {
    let rows = counts.iter().zip(events.split(' ')).zip(PATTERNS);
    let rows: String = rows
        .map(|((counts, event), pattern)| {
            format!("{{counts={counts}, event='{event}', pattern={pattern}}},\n")
        })
        .collect();
    let legs = "start_when = 'X0'\njog_when = 'X1'\nreset_when = 'X2'";
    format!(
        "[memory]\n{}",
        drum(&format!(
            "{keys}\n{legs}\nsteps = [{{counts={}, pattern={}}},\n{rows}]",
            first.0, first.1
        ))
    )
}

fn masked(keys: &str) -> String {
    let counts = [20, 150, 48, 180, 923, 120, 864, 120, 4000, 0];
    dl06(
        &format!("mask_at = 'V2000'\n{keys}"),
        (5, 0x2688),
        counts,
        "Y40 X21 X22 C0 C1 X30 X35 X33 Y17 C20",
    )
}

const ALL_EVENTS: &str = "0s Y40 on\n0s X21 on\n0s X22 on\n0s C0 on\n0s C1 on\n0s X30 on\n0s X35 on\n0s X33 on\n0s Y17 on\n0s X0 on\n";

#[test]
fn dl06_edrum_chart() {
    let outputs =
        "['C7','C10','Y1','Y4','Y5','Y6','C4','C2','Y0','Y2','C14','C30','Y6','Y7','C34','Y3']";
    let keys = format!("kind = 'edrum'\ncounter = 'CT4'\ntimebase = 'K10'\noutputs = {outputs}");
    let counts = [20, 150, 48, 180, 923, 120, 864, 1200, 400, 0];
    let text = dl06(&keys, (1, 0), counts, "Y4 X1 X2 C0 C1 X0 X5 X3 Y7 C20")
        + "[[rung]]\nwhen = 'CT4'\nout = 'Y0'";
    let mut rig = Rig::new(&text);
    let warnings: Vec<&str> = rig.config.warnings.headlines().collect();
    assert_eq!(warnings.len(), 3, "{warnings:?}");
    assert!(
        warnings[0]
            .contains("Y6 is driven twice, by output 5 of drum d and by output 12 of drum d")
    );
    assert!(warnings[1].contains("`X2` is this step's event and also resets the drum"));
    assert!(warnings[2].contains("Y0 is driven twice, by output 8 of drum d and by rung 1"));

    // Y4 is the drum's own output, and off in step 2. Y6 is off at bit 5 and on at bit 12, which wins.
    let y = |rig: &Rig| rig.v(0o40500, 1)[0];
    assert_eq!(rig.set("X0 on").wait("100ms").place(), Place { step: 2, elapsed_ms: 0 });
    assert_eq!(rig.set("Y4 on").wait("10s").place(), Place { step: 2, elapsed_ms: 0 });
    assert_eq!(y(&rig), 0b0110_1000);
    // X1 is Jog, and then step 3's event.
    assert_eq!(rig.set("X1 on").wait("15s").place(), Place { step: 4, elapsed_ms: 0 });
    assert_eq!(y(&rig) >> 6 & 1, 0, "on at bit 5, and off at bit 12");
    assert_eq!(rig.set("X2 on").place(), Place { step: 1, elapsed_ms: 0 });
    for _ in 0..11 {
        rig.set("X0 off, X2 off, X1 off, X1 on");
    }
    assert_eq!(rig.place().step, 11);
    assert!(rig.status().complete);
    assert_eq!(y(&rig) & 1, 1);
}

#[test]
fn dl06_mdrmd_chart() {
    let outputs = "['C7','C10','Y13','Y42','Y5','Y6','C4','C2','Y10','Y20','C14','C30','Y32','Y72','C34','Y1']";
    let config = load(&masked(&format!(
        "kind = 'mdrmd'\ncounter = 'CT10'\ntimebase = 'K10'\noutputs = {outputs}"
    )));
    assert_eq!(config.warnings.headlines().count(), 0);
    assert_eq!(
        simulate(&config, &format!("{ALL_EVENTS}1s V2001 0xFF00\n700s C20 on"), "800s"),
        "0,d,1,0,0x2688 500,d,2,0,0x9812 1000,d,2,0,0x9800 2500,d,3,0,0x2894 17500,d,4,0,0x4476 22300,d,5,0,0x4486 \
         40300,d,6,0,0x9259 132600,d,7,0,0x5169 144600,d,8,0,0x9343 231000,d,9,0,0x038A 243000,d,10,0,0x5864 \
         643000,d,11,0,0x8447 700000,d,11,1,0x8447"
    );
}

#[test]
fn mdrmw_chart() {
    let text = masked("kind = 'mdrmw'\ncounter = 'CT14'\ntimebase = 'K50'\noutput_word = 'V3000'");
    let trace = simulate(&load(&text), ALL_EVENTS, "1h");
    assert!(
        trace.starts_with("0,d,1,0,0x2688 2500,d,2,0,0x9812 12500,")
            && trace.ends_with("3215000,d,11,0,0x8447"),
        "{trace}"
    );
    let mut rig = Rig::new(&text);
    assert_eq!(rig.v(0o3000, 1), [0x2688]);
    assert_eq!(rig.set("V2000 0x00FF, V3000 0xFFFF").v(0o3000, 1), [0x0088]);
}

#[test]
fn mdrmw_output_word_over_a_mask_warns() {
    let mut rig = Rig::new(&masked(
        "kind = 'mdrmw'\ncounter = 'CT14'\ntimebase = 'K50'\noutput_word = 'V2001'",
    ));
    assert!(
        rig.config
            .warnings
            .to_string()
            .contains("(V2001) overlaps the mask range of drum d (V2000 to V2012)")
    );
    assert_eq!(rig.v(0o2001, 1), [0x2688]);
    assert_eq!(rig.set("X0 on").wait("2.5s").v(0o2001, 1), [0x9812 & 0x2688]);
}

#[test]
fn a_drum_resets_itself_through_its_counter_bit() {
    let keys = "kind = 'edrum'\ncounter = 'CT10'\nstart_when = 'X0'\nreset_when = 'X2 | CT10'\nsteps = [{time='1s'}, {time='1s'}]";
    assert_eq!(
        simulate(&load(&format!("[memory]\n{}", drum(keys))), "0s X0 on\n3.5s X2 on", "9s"),
        "0,d,1,0,0x0000 1000,d,2,0,0x0000 2000,d,2,1,0x0000 2010,d,1,0,0x0000 3020,d,2,0,0x0000 3500,d,1,0,0x0000"
    );
}

#[test]
fn a_compound_event_goes_through_a_control_relay() {
    let text = format!(
        "[memory]\n{}[[rung]]\nwhen = 'X1 & !X2'\nout = 'C0'",
        drum("start_when = 'SP1'\nsteps = [{event='C0'}]")
    );
    assert_eq!(
        simulate(&load(&text), "0s X2 on\n1s X1 on\n2s X2 off", "3s"),
        "0,d,1,0,0x0000 2000,d,1,1,0x0000"
    );
}

#[test]
fn s7_200_drum() {
    let config = load(&drum(
        "kind = 's7-200'\npreset = 2\ninputs = ['enable']\nreset_when = '!enable'\nsteps = [{counts=1}, {counts=2}]",
    ));
    assert_eq!(
        simulate(&config, "0s d.start on\n5s enable on\n7.5s enable off", "9s"),
        "0,d,2,0,0x0000 7000,d,1,1,0x0000 7010,d,1,0,0x0000 7500,d,2,0,0x0000"
    );
}
