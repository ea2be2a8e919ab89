//! What the engine makes of devices. Their sockets are tested in `tests/`.

use super::rig::{Rig, load};
use crate::engine::{Button, Command, DeviceId, Fault, LinkNews, Mode};

const PLANT: &str = "[memory]
    [[drum]]\nname='d'\nunit=1\nautostart=true\nstart_when='C1'\njog_when='C2'\nsteps=[{event='C0'}, {time='1h'}]
    [[drum]]\nname='drives'\nunit=2\noutputs=['o']\nsafe=['o']\nsteps=[{time='1h'}]
    [[drum]]\nname='apart'\nunit=3\nsteps=[{event='d.step.2'}]
    [[rung]]\nwhen='C3'\nout='C0'
    [[rung]]\nwhen='!X0'\nout='C3'
    [[rung]]\nwhen='X1'\nout='C1'
    [[rung]]\nwhen='X2'\nout='C2'
    [[rung]]\nwhen='drives.o'\nout='Y0'
    [[device]]\nname='rack'\naddress='localhost'
    read=[{table='discrete', at=0, to=['X0', 'X1', 'X2']}]
    write=[{table='coil', at=0, from=['Y0', '', 'drives.o']}]";

impl Rig {
    pub fn link(&mut self, news: LinkNews) -> &mut Self {
        self.write(&[Command::Link(DeviceId::new(0), news)]).unwrap();
        self
    }

    /// The first device reads these bits.
    pub fn sense<const N: usize>(&mut self, bits: [bool; N]) -> &mut Self {
        self.read(bits, None)
    }

    fn read<const N: usize>(&mut self, bits: [bool; N], news: Option<LinkNews>) -> &mut Self {
        let senses = self.config.program.devices[0].senses.iter().zip(bits);
        let senses = senses.map(|(bit, on)| Command::Sense(*bit, on));
        let news = news.map(|news| Command::Link(DeviceId::new(0), news));
        self.write(&senses.chain(news).collect::<Vec<_>>()).unwrap();
        self
    }

    /// The first device is read for the first time, and then its exchange succeeds.
    pub fn connect<const N: usize>(&mut self, bits: [bool; N]) -> &mut Self {
        self.read(bits, Some(LinkNews::FirstRead)).link(LinkNews::Online)
    }
}

#[test]
fn which_drums_use_a_device() {
    let uses: Vec<usize> =
        load(PLANT).program.charts.iter().map(|chart| chart.devices.len()).collect();
    assert_eq!(uses, [1, 1, 0]);
}

#[test]
fn safe_pattern_passes_through_rungs() {
    assert_eq!(load(PLANT).devices[0].safe, [true, false, true]);
}

#[test]
fn unread_negation_does_not_advance() {
    let mut rig = Rig::new(PLANT);
    assert_eq!(
        rig.wait("1s").why(),
        "held: device rack is offline; it will run when the device comes"
    );
    assert_eq!(rig.connect([true, false, false]).wait("1s").status().mode, Mode::Waiting);
}

#[test]
fn first_read_is_no_edge() {
    let mut rig = Rig::new(PLANT);
    rig.connect([true, false, false]).set("d.stop").connect([true, true, true]).wait("1s");
    assert_eq!(rig.place().step, 1);
    assert!(rig.status().parked);
}

#[test]
fn lost_device_faults_its_drums() {
    let mut rig = Rig::new(PLANT);
    rig.connect([true, false, false]).link(LinkNews::Offline).press(Button::Acknowledge);
    assert_eq!(
        [0, 1, 2].map(|drum| rig.of(drum).fault),
        [Some(Fault::Device), Some(Fault::Device), None]
    );
    assert_eq!(rig.why(), "device rack went offline");
    assert_eq!(rig.restart(PLANT).press(Button::Acknowledge).status().fault, Some(Fault::Device));
    rig.connect([false, true, true]).wait("1s").press(Button::Acknowledge).wait("1s");
    assert_eq!(rig.status().fault, None);
    assert!(rig.status().parked);
    assert_eq!(rig.place().step, 1);
}

#[test]
fn a_client_cannot_write_what_a_device_reads() {
    let mut rig = Rig::new(PLANT);
    assert_eq!(rig.connect([true, false, false]).set("V40400 0x0016").v(0o40400, 1), [0x0011]);
}

#[test]
fn reload_keeps_a_device_online() {
    let mode_after = |from: &str, to: &str| {
        let mut rig = Rig::new(PLANT);
        rig.connect([true, false, false]).reload(&PLANT.replace(from, to)).unwrap().status().mode
    };
    assert_eq!(mode_after("address=", "poll='5ms'\naddress="), Mode::Waiting);
    assert_eq!(mode_after("'X0', 'X1'", "'X1', 'X0'"), Mode::Held);
    assert_eq!(mode_after("localhost", "localhost:503"), Mode::Held);
}

/// A drum with these keys whose input `auto` comes from a device, and one that follows it.
fn wired(keys: &str) -> String {
    format!(
        "[[drum]]\nname='d'\nunit=1\non_restart='resume'\ninputs=['auto', 'x', 'y']\nstart_when='auto'\n{keys}
        steps=[{{}}, {{time='1s'}}, {{time='1s'}}]
        [[drum]]\nname='follower'\nunit=2\nstart_when='d.running'\nsteps=[{{time='1h'}}]
        [[device]]\nname='rack'\naddress='localhost'\nread=[{{table='discrete', at=0, to=['d.auto', 'd.x', 'd.y']}}]"
    )
}

const AUTO: [bool; 3] = [true, false, false];

#[test]
fn unread_input_does_not_reset_or_fault() {
    for keys in ["reset_when='!auto'", "fault_when='!auto'"] {
        let mut rig = Rig::new(&wired(keys));
        let before = rig.connect(AUTO).wait("3s").status();
        assert!(before.complete, "{keys}");
        assert_eq!(rig.restart(&wired(keys)).wait("1s").connect(AUTO).wait("1s").status(), before);
    }
}

#[test]
fn guard_acts_on_the_first_read() {
    let mut rig = Rig::new(&wired("fault_when='!auto'"));
    assert_eq!(rig.link(LinkNews::FirstRead).status().fault, Some(Fault::Condition));
    assert_eq!(Rig::new(&wired("reset_when='!follower.fault'")).status().mode, Mode::Reset);
}

#[test]
fn coming_online_is_no_start() {
    let text = wired("");
    let mut rig = Rig::new(&text);
    rig.connect(AUTO).wait("50ms").set("follower.stop");
    assert!(rig.restart(&text).connect(AUTO).wait("50ms").of(1).parked);
    rig.reload(&text.replace("at=0", "at=8")).unwrap().wait("50ms").connect(AUTO).wait("50ms");
    assert_eq!(rig.status().mode, Mode::Timing);
    assert!(rig.of(1).parked);
}

#[test]
fn rewired_device_still_faults() {
    let text = wired("fault_when='auto & follower.parked'");
    let mut rig = Rig::new(&text);
    rig.connect(AUTO).reload(&text.replace("at=0", "at=8")).unwrap().link(LinkNews::Offline);
    assert_eq!(rig.status().fault, Some(Fault::Device));
    // It comes back with no bit changed, and its guards are in force again.
    rig.link(LinkNews::Online).press(Button::Acknowledge).set("follower.stop").wait("20ms");
    assert_eq!(rig.status().fault, Some(Fault::Condition));
}

#[test]
fn orphaned_input_turns_off() {
    let without_device = |text: &str| text.split("[[device]]").next().unwrap().to_owned();
    let mut rig = Rig::new(&wired(""));
    assert_eq!(
        rig.connect(AUTO).reload(&without_device(&wired(""))).unwrap().status().inputs.bits(),
        0
    );
    let mut rig = Rig::new(PLANT);
    assert_eq!(rig.connect(AUTO).reload(&without_device(PLANT)).unwrap().v(0o40400, 1), [0]);
}

#[test]
fn known_terms_still_fault() {
    for keys in ["fault_when='follower.parked | !auto'", "fault_when='C0'"] {
        let rung = "\n[[rung]]\nwhen='follower.parked | !d.auto'\nout='C0'\n[memory]";
        let mut rig = Rig::new(&(wired(keys) + rung));
        assert_eq!(rig.wait("50ms").status().fault, None, "{keys}");
        assert_eq!(
            rig.set("follower.stop").wait("50ms").status().fault,
            Some(Fault::Condition),
            "{keys}"
        );
    }
}
