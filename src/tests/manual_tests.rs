//! Testing one output.

use super::rig::{Rig, drum, machine, rungs};
use crate::engine::{Button, Command, DeviceId, ErrorKind, LinkNews};

const KEYS: &str = "manual = true\ninputs = ['door', 'trip', 'estop']
    outputs = ['lamp', { name = 'fill', off_when = 'door' }, 'drain']\nsafe = ['lamp']
    fault_when = 'trip'\nstop_when = 'estop'\nsteps = [{ time = '1h', on = ['drain'] }]";
const BEGIN: &str = "d.test.fill off, d.test.fill on";

fn testing() -> Rig {
    let mut rig = Rig::drum(KEYS);
    rig.set("d.stop").set(BEGIN);
    assert_eq!(rig.outputs(), 0b011);
    rig
}

fn refusal(rig: &mut Rig, write: &str) -> Option<ErrorKind> {
    rig.try_set(write).err().map(|refusal| refusal.kind)
}

#[test]
fn output_test_lasts_2_s() {
    let mut rig = testing();
    assert_eq!(rig.why(), "parked until a new start; testing fill");
    assert_eq!(rig.wait("1500ms").set("d.test.fill on").wait("1999ms").outputs(), 0b011);
    assert_eq!(rig.wait("1ms").outputs(), 0b001);
    assert_eq!(refusal(&mut rig, "d.test.fill on"), Some(ErrorKind::Moment));
    assert_eq!(rig.set(BEGIN).outputs(), 0b011);
    assert_eq!(rig.set("d.test.fill off").outputs(), 0b001);
}

#[test]
fn off_when_wins_and_one_test_ends_another() {
    let mut rig = testing();
    assert_eq!(rig.set("d.door on").outputs(), 0b001);
    assert!(rig.why().ends_with("testing fill, which off_when keeps off"));
    assert_eq!(rig.set("d.door off, d.test.drain off").outputs(), 0b011);
    assert_eq!(rig.set("d.test.drain on").outputs(), 0b101);
    assert_eq!(refusal(&mut rig, "d.test.fill on"), Some(ErrorKind::Moment));
}

#[test]
fn ended_test_needs_a_zero() {
    let file = drum(KEYS);
    let endings: [&dyn Fn(&mut Rig); 6] = [
        &|rig| _ = rig.set("d.stop"),
        &|rig| _ = rig.set("d.run").set("d.stop"),
        &|rig| _ = rig.set("d.trip on, d.trip off").press(Button::Acknowledge),
        &|rig| _ = rig.set("d.estop on, d.estop off"),
        &|rig| _ = rig.reload(&file).unwrap(),
        &|rig| *rig = rig.restart(&file),
    ];
    for (index, end) in endings.into_iter().enumerate() {
        let mut rig = testing();
        end(rig.set("d.test.drain off"));
        assert_eq!(rig.outputs(), 0b001, "{index}");
        assert_eq!(rig.status().testing, None, "{index}");
        for write in ["d.test.fill on", "d.test.drain on"] {
            assert_eq!(refusal(&mut rig, write), Some(ErrorKind::Moment), "{index}");
        }
    }
}

#[test]
fn test_needs_a_parked_drum() {
    for writes in ["d.run", "d.run, d.pause", "d.trip on", "d.estop on"] {
        let mut rig = Rig::drum(KEYS);
        rig.set(writes).set("d.test.fill off");
        assert_eq!(refusal(&mut rig, "d.test.fill on"), Some(ErrorKind::Moment), "{writes}");
        // A 0 from before it was parked does not count.
        assert_eq!(
            refusal(rig.set("d.stop"), "d.test.fill on"),
            Some(ErrorKind::Moment),
            "{writes}"
        );
    }
    let mut plain = Rig::drum(&KEYS.replace("manual = true", ""));
    assert_eq!(refusal(plain.set("d.stop"), "d.test.fill on"), Some(ErrorKind::Address));

    let device = "[[device]]\nname = 'io'\naddress = 'io'\nwrite = [{ table = 'coil', at = 0, from = ['d.fill'] }]";
    let mut wired = Rig::new(&(drum(KEYS) + device));
    assert_eq!(
        refusal(wired.set("d.stop, d.test.fill off"), "d.test.fill on"),
        Some(ErrorKind::Moment)
    );
    wired.write(&[Command::Link(DeviceId::new(0), LinkNews::Online)]).unwrap();
    assert_eq!(wired.set(BEGIN).outputs(), 0b011);
    wired.write(&[Command::Link(DeviceId::new(0), LinkNews::Offline)]).unwrap();
    assert_eq!(wired.outputs(), 0b001);
}

#[test]
fn a_test_starts_no_follower() {
    for condition in ["d.fill", "!d.fill", "d.fill for 1s"] {
        let follower = format!(
            "[[drum]]\nname = 'f'\nunit = 2\nstart_when = '{condition}'\nsteps = [{{ time = '1h' }}]"
        );
        let mut rig = Rig::new(&(drum(&format!("unit = 1\n{KEYS}")) + &follower));
        rig.set("d.stop, f.stop").set(BEGIN).set("d.door on, d.door off").wait("3s");
        rig.set(BEGIN).set("d.test.fill off");
        assert!(rig.of(1).parked, "{condition}");
    }
}

const TEST: &str = "a.test.motor off, a.test.motor on";

/// Drum `a` is parked, and its motor can be tested.
fn with_other(keys: &str, logic: &[(&str, &str)]) -> Rig {
    let mut rig = Rig::new(&(machine(&[("a", "manual=true"), ("b", keys)]) + &rungs(logic)));
    rig.set("a.stop");
    rig
}

#[test]
fn test_may_not_move_a_drum() {
    for keys in [
        "start_when='a.motor'",
        "run_when='C1 for 1s'",
        "jog_when='!a.motor'",
        "reset_when='a.motor'",
        "flags=[{name='fed', when='a.motor'}]\nsteps=[{event='fed'}]",
        "steps=[{time='1h', goto={when='a.motor', to=2}}, {time='1h'}]",
        "goto={when='a.motor', to=2}",
        "steps=[{time='1h', on=['motor if a.motor']}]",
        "outputs=[{name='motor', on_when='a.motor'}]",
    ] {
        let mut rig = with_other(keys, &[("a.motor", "C0"), ("C0", "C1")]);
        let refusal = rig.set("a.test.motor off").try_set("a.test.motor on").unwrap_err();
        assert_eq!(
            refusal.reason,
            "a.motor cannot be tested while it could start or move b: stop b first"
        );
        assert!(rig.set("b.pause").try_set("a.test.motor on").is_err(), "{keys}");
        assert!(rig.set("b.stop").try_set("a.test.motor on").is_err(), "that 0 came too early");
        rig.set(TEST).expect("a.motor & b.parked & b.step.1");
    }
}

#[test]
fn only_the_output_that_moves_a_drum_is_refused() {
    let drums = [("a", "manual=true\noutputs=['lamp', 'motor']"), ("b", "start_when='a.motor'")];
    Rig::new(&machine(&drums)).set("a.stop, a.test.lamp off, a.test.lamp on").expect("a.lamp");
}

#[test]
fn a_guard_sees_a_test_and_does_not_forbid_it() {
    for (keys, effect) in [
        ("hold_when='a.motor'", "!b.running"),
        ("stop_when='C0'", "b.parked"),
        ("fault_when='a.motor for 1s'", "b.fault"),
        ("outputs=[{name='motor', off_when='a.motor within 1h'}]", "!b.motor"),
    ] {
        let mut rig = with_other(keys, &[("a.motor", "C0")]);
        rig.set("b.run").wait("1s").expect("b.motor").set(TEST).wait("1s").expect(effect);
    }
}

#[test]
fn a_followers_start_ends_the_test() {
    let mut rig = with_other("steps=[{event='a.motor'}, {time='1h'}]", &[]);
    rig.set("b.stop").set(TEST).set("b.run").expect("!a.motor & b.step.1 & b.running");
    assert!(rig.set("b.stop").try_set("a.test.motor on").is_err());
}

#[test]
fn test_gives_no_edges() {
    for when in [
        "a.motor",
        "!a.motor",
        "C0",
        "a.motor for 1s",
        "!a.motor for 1s",
        "!(!a.motor for 1s)",
        "a.motor within 1s",
        "!(a.motor within 1s)",
    ] {
        let keys = format!(
            "jog_when='{when}'\ncounters=[{{name='n', up='{when}'}}]
            steps=[{{time='1h'}}, {{time='1h'}}, {{time='1h'}}]"
        );
        let faulted = format!("fault_when='X2'\nack_when='{when}'");
        let text = machine(&[("a", "manual=true"), ("b", &keys), ("c", &faulted)])
            + &rungs(&[("a.motor", "C0")]);
        let mut rig = Rig::new(&text);
        rig.wait("5s").set("a.stop, b.stop, b.goto 1, b.n 0, X2 on, X2 off").set(TEST).wait("9s");
        rig.expect("b.step.1 & b.n == 0 & c.fault");
    }
    let latch = "flags=[{name='seen', set='a.motor | a.motor within 9s', reset='X1'}]";
    let mut rig = with_other(latch, &[("a.motor | Y0", "Y0"), ("a.motor", "Y1")]);
    rig.set(TEST).expect("Y1").wait("20s").expect("!b.seen & !Y0 & !Y1");
    rig.set("a.run").wait("1s").expect("b.seen & Y0");
}
