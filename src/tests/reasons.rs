//! Saying exactly why a drum stands, and what to do about it.

use proptest::prelude::*;

use super::rig::{Rig, drum};
use crate::engine::{Button, Command, DeviceId, LinkNews};

const NAMES: &str = "inputs = ['a', 'b', 'c']
    readings = [{ name = 'temp', unit = '°C', decimals = 1 }]
    parameters = [{ name = 'soak', default = 60, range = [0, 99] }]";

fn waiting_for(event: &str, writes: &str) -> String {
    let mut rig = Rig::drum(&format!("{NAMES}\nsteps = [{{ event = '{event}', time = '1h' }}]"));
    rig.set("d.temp 41.5, d.run").set(writes).wait("2500ms").why().replace("waiting for ", "")
}

#[test]
fn a_wait_names_only_what_is_missing() {
    for (event, writes, lack) in [
        ("a & b & !c", "d.a on", "b"),
        ("a & b & !c", "d.c on", "a and b and !c"),
        ("A  and not (b or c)", "d.a on, d.c on", "!c"),
        ("a & (b | c)", "d.a off", "a and (b or c)"),
        ("a & b | c", "d.a on", "b or c"),
        ("!(a & b)", "d.a on, d.b on", "!a or !b"),
        ("temp >= 60 & a", "d.a on", "temp >= 60, now 41.5 °C"),
        ("(temp + 1) * 2 > 90 & a", "d.b on", "(temp + 1) * 2 > 90, now temp 41.5 °C, and a"),
        ("!(temp < soak)", "d.a on", "!(temp < soak), now temp 41.5 °C, soak 60"),
        ("a for 10s & b", "d.a on, d.b on", "a for 10s, 8s left"),
        ("(a & b) for 10s", "d.a on", "b for 10s"),
        ("!(a within 1min) & c", "d.a on, d.a off, d.c on", "!(a within 1min), 58s left"),
    ] {
        assert_eq!(waiting_for(event, writes), lack, "{event}");
    }
}

#[test]
fn wait_counts_its_timeout_down() {
    let file =
        drum(&format!("{NAMES}\nsteps = [{{ event = 'a & temp >= 60', timeout = '2min' }}]"));
    let mut rig = Rig::new(&file);
    rig.set("d.temp 41.5, d.a on, d.run").wait("7500ms");
    assert_eq!(rig.why(), "waiting for temp >= 60, now 41.5 °C; times out in 1m53s");
    rig.wait("2min").set("d.temp 70, d.a off");
    let said = "step 1 timed out waiting for temp >= 60, at 41.5 °C";
    assert_eq!(rig.why(), said);
    assert_eq!(rig.restart(&file).why(), said);
    assert_eq!(rig.reload(&file.replace(">= 60", ">= 50")).unwrap().why(), said);
    assert_eq!(rig.set("d.ack on").account().first_out, None);
}

#[test]
fn timeout_names_what_was_lacking() {
    let first_out = |step: &str| {
        let mut rig = Rig::drum(&format!(
            "{NAMES}\nsteps = [{{ timeout = '2s', {step} }}, {{ time = '1s' }}]"
        ));
        rig.set("d.a on, d.run").wait("3s").account().first_out.unwrap()
    };
    assert_eq!(first_out("time = '5s', event = 'a'"), "the last 3s of its time");
    assert_eq!(first_out("goto = [{ when = 'a & b', to = 2 }, { when = 'c', to = 2 }]"), "b, or c");
}

#[test]
fn first_out_and_advice() {
    let mut rig = Rig::drum(&format!(
        "{NAMES}\nfault_when = 'a | b | c for 1s'\nsteps = [{{ time = '1h' }}]"
    ));
    let account = rig.set("d.run, d.b on, d.a on, d.b off").account();
    assert_eq!(&*account.why, "faulted on b");
    assert_eq!(&*account.advice, "clear a, then press Acknowledge, then Run");
    assert_eq!(account.unavailable["ack"], "the cause of the fault is still there: clear a first");
    assert_eq!(rig.set("d.a off").account().advice, "press Acknowledge, then Run");
    assert_eq!(rig.press(Button::Acknowledge).account().advice, "press Run");
    assert_eq!(rig.set("d.run").account().advice, "");
    assert_eq!(rig.set("d.c on").wait("1s").why(), "faulted on c for 1s");
}

#[test]
fn long_first_out_is_cut() {
    let name = "é".repeat(150);
    let mut rig = Rig::drum(&format!(
        "inputs = ['{name}']\nfault_when = '{name} for 1s'\nsteps = [{{ time = '1h' }}]"
    ));
    rig.set(&format!("d.{name} on"));
    let later = std::time::Duration::from_secs(2);
    assert_eq!(allocation_counter::measure(|| rig.engine.scan(later, &mut drop)).count_total, 0);
    assert_eq!(rig.account().first_out.unwrap(), "é".repeat(98) + "…");
}

#[test]
fn offline_is_unknown_and_undelivered() {
    let device = |name: &str, wiring: &str| {
        format!("[[device]]\nname = '{name}'\naddress = '{name}'\n{wiring}\n")
    };
    let mut rig = Rig::new(&[
        drum(&format!("{NAMES}\noutputs = ['x', 'y']\nflags = [{{ name = 'f', when = 'b' }}]\nsteps = [{{ time = '1h' }}]")),
        device("one", "read = [{ table = 'coil', at = 0, to = ['d.a'] }]"),
        device("two", "read = [{ table = 'coil', at = 0, to = ['d.b'] }]\nwrite = [{ table = 'coil', at = 8, from = ['d.y'] }]"),
    ].concat());
    assert_eq!(rig.account().unknown, ["a", "b", "f"]);
    assert_eq!(rig.why(), "held: devices one and two are offline");
    let link = |device: usize, news| Command::Link(DeviceId::new(device), news);
    rig.write(&[link(0, LinkNews::Online), link(1, LinkNews::Online)]).unwrap();
    assert_eq!(rig.account().unknown, [""; 0]);
    rig.write(&[link(1, LinkNews::Offline)]).unwrap();
    let account = rig.account();
    assert_eq!(account.unknown, ["b", "f"]);
    assert_eq!(account.undelivered, vec!["y".to_owned()]);
    assert_eq!(&*account.why, "device two went offline");
    assert_eq!(&*account.offline["two"], "refused");
    assert_eq!(account.advice, "bring device two online, then press Acknowledge, then Run");
}

const GUARDED: &str = "inputs = ['f', 'h', 'r', 's']
    fault_when = 'f'\nhold_when = 'h'\nreset_when = 'r'\nstop_when = 's'
    steps = [{ time = '1h' }, { time = '1h' }]";
const WRITES: [&str; 13] = [
    "d.f on",
    "d.f off",
    "d.h on",
    "d.h off",
    "d.r on",
    "d.r off",
    "d.s on",
    "d.s off",
    "d.run",
    "d.stop",
    "d.pause",
    "d.jog on, d.jog off",
    "d.ack on, d.ack off",
];

proptest! {
    #![proptest_config(super::seeded(400))]

    #[test]
    fn unavailable_buttons_do_nothing(writes in prop::collection::vec(0..WRITES.len(), 0..10)) {
        for button in [Button::Run, Button::Jog, Button::Acknowledge] {
            let mut rig = Rig::drum(GUARDED);
            writes.iter().for_each(|write| _ = rig.set(WRITES[*write]).wait("20ms"));
            let before = rig.status();
            let is_unavailable = rig.account().unavailable.contains_key(button.name());
            let after = rig.press(button).status();
            let has_its_aim = match button {
                Button::Run if after.parked || after.paused => false,
                Button::Run => !after.complete || before.place_and_reason() != after.place_and_reason() || before.coils != after.coils,
                Button::Jog => (before.step, before.complete) != (after.step, after.complete),
                _ => after.fault.is_none(),
            };
            prop_assert_eq!(is_unavailable, !has_its_aim, "{:?}", button);
            prop_assert!(!is_unavailable || before.place_and_reason() == after.place_and_reason());
        }
    }

    #[test]
    fn following_the_advice_gets_the_drum_running(writes in prop::collection::vec(0..WRITES.len(), 0..10)) {
        let mut rig = Rig::drum(GUARDED);
        rig.set("d.run");
        writes.iter().for_each(|write| _ = rig.set(WRITES[*write]).wait("20ms"));
        let advice = rig.account().advice;
        for step in advice.split(", then ").filter(|step| !step.is_empty()) {
            match step.trim_start_matches("press ") {
                "Acknowledge" => rig.press(Button::Acknowledge),
                "Reset" => rig.press(Button::Reset),
                "Run" => rig.press(Button::Run),
                clear => rig.set(&format!("d.{} off", clear.strip_prefix("clear ").unwrap())),
            }
            .wait("20ms");
        }
        prop_assert!(rig.status().mode.is_running(), "{}: {}", advice, rig.why());
    }
}
