//! Handing over to an edited file.

use super::rig::{Place, Rig, drum};
use crate::engine::Mode;
use crate::internals::fuzz::PLANT;

const KEYS: &str = "kind = 'do-more'\ninputs = ['go', 'other']\noutputs = ['a', 'b']\nwatchdog = '5s'
    steps = [{ time = '1s', on = ['a'] }, { time = '2s', event = 'go', mask = 1 }, { time = '3s' }]";

fn running() -> Rig {
    let mut rig = Rig::drum(KEYS);
    rig.set("go on, d.start on, d.heartbeat 3, d.time.3 4s").wait("1234ms").set("d.b on");
    rig
}

#[test]
fn same_shape_goes_on() {
    let mut reloaded = running();
    let mut untouched = running();
    reloaded
        .reload(
            &(drum(&format!("unit = 1\n{KEYS}"))
                + "[[drum]]\nname = 'new'\nunit = 2\nsteps = [{}]"),
        )
        .unwrap();
    for span in ["0", "1765ms", "1ms", "1999ms", "1ms"] {
        assert_eq!(reloaded.wait(span).status(), untouched.wait(span).status());
    }
    assert_eq!(reloaded.why(), "the PLC heartbeat stopped");
}

#[test]
fn an_edited_time_takes_effect_in_the_current_step() {
    assert_eq!(
        running().reload(&drum(&KEYS.replace("'2s'", "'9s'"))).unwrap().status().remaining_ms,
        8766
    );
    assert_eq!(
        running().reload(&drum(&KEYS.replace("'2s'", "'100ms'"))).unwrap().place(),
        Place { step: 3, elapsed_ms: 0 }
    );
}

#[test]
fn a_running_drum_cannot_be_removed_or_reshaped() {
    let refusal = |text: String| running().reload(&text).err().unwrap().to_string();
    assert_eq!(
        refusal(drum(KEYS).replace("'d'", "'e'")),
        "it removes drum d, which is running: stop that drum first"
    );
    assert!(
        refusal(drum(&KEYS.replace("['a']", "['b']")))
            .starts_with("it changes the patterns of drum d")
    );
}

#[test]
fn reshaped_drum_parks() {
    let mut rig = running();
    rig.set("d.stop")
        .reload(&drum(&KEYS.replace("['a']", "['b']")))
        .unwrap()
        .set("d.start on")
        .wait("50ms");
    assert_eq!(rig.place(), Place { step: 1, elapsed_ms: 0 });
    assert!(rig.status().parked);
    assert_eq!(rig.outputs(), 0);
    assert!(
        Rig::drum(KEYS).reload(&drum(&KEYS.replace("['a']", "['b']"))).unwrap().status().parked
    );
}

#[test]
fn new_true_condition_is_no_edge() {
    let mut rig = running();
    rig.set("d.stop")
        .reload(&drum(&format!("jog_when = 'go'\nstart_when = 'go'\n{KEYS}")))
        .unwrap()
        .wait("50ms");
    assert_eq!(rig.place(), Place { step: 2, elapsed_ms: 234 });
    assert!(rig.status().parked);
}

#[test]
fn moved_input_keeps_its_value() {
    let status = running()
        .reload(&drum(&KEYS.replace("['go', 'other']", "['other', 'go']")))
        .unwrap()
        .status();
    assert_eq!(status.inputs.bits(), 0b10);
    assert_eq!(status.mode, Mode::Timing);
}

#[test]
fn point_without_its_rung_turns_off() {
    let mut rig = Rig::new(PLANT);
    rig.set("V5000 5, X2 on, C1 on, V2001 3")
        .reload(&PLANT.replace("out = \"C0\"", "out = \"C2\"").replace("\"V2000\"", "\"V2200\""))
        .unwrap();
    assert_eq!(
        [rig.v(0o5000, 1), rig.v(0o40600, 1), rig.v(0o2200, 2)].concat(),
        [5, 0b110, 0xFFFF, 3]
    );
}

#[test]
fn new_and_renamed_inputs() {
    let inputs = |names: &str| {
        let text = |names: &str| drum(&format!("inputs = {names}\nsteps = [{{}}]"));
        Rig::new(&text("['auto']"))
            .set("auto on")
            .reload(&text(names))
            .unwrap()
            .status()
            .inputs
            .bits()
    };
    assert_eq!([inputs("['go', 'AUTO']"), inputs("['run']")], [0b10, 0b1]);
}

#[test]
fn an_input_that_loses_its_rung_turns_off() {
    let text = drum("inputs = ['ok']\nsteps = [{}]");
    let mut rig = Rig::new(&format!("{text}[[rung]]\nwhen = 'true'\nout = 'd.ok'"));
    assert_eq!(rig.status().inputs.bits(), 1);
    assert_eq!(rig.reload(&text).unwrap().status().inputs.bits(), 0);
}

#[test]
fn a_parked_drum_that_is_renamed_stays_parked() {
    let text = drum("start_when = 'true'\nsteps = [{ time = '1h' }]");
    let mut rig = Rig::new(&text);
    rig.set("d.stop").reload(&text.replace("'d'", "'e'")).unwrap().set("e.start on").wait("50ms");
    assert!(rig.status().parked && rig.notes[0].text.contains("unit of a parked drum"));
}
