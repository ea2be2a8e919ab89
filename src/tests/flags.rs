//! Flags, counters and wired buttons.

use super::bad_files::assert_refused;
use super::followers::plant;
use super::rig::{Rig, drum, load};
use crate::config::ModbusTable;
use crate::config::Scope;
use crate::engine::{Button, DrumId, ErrorKind, Mode};
use crate::map::{Unit, tags};

const KEYS: &str = "inputs=['a', 'b', 'c']\nsteps=[{time='1h'}, {time='1h'}]
    flags=[{name='both', when='kept & n >= 2'}, {name='kept', set='a', reset='b'}]
    counters=[{name='idle', up='false'}, {name='n', up='a', reset='c'}]";

impl Rig {
    /// The first drum's flags as bits, and its last value.
    fn flags_and_count(&self) -> (u64, u32) {
        (
            self.status().flags.bits(),
            self.engine.values(DrumId::new(0)).pop().flatten().unwrap() as u32,
        )
    }
}

#[test]
fn latch_and_counter_work_in_every_state() {
    let mut rig = Rig::drum(KEYS);
    assert_eq!(
        rig.set("d.stop, a on, a off, a on, a off, d.reset on").flags_and_count(),
        (0b11, 2)
    );
    assert_eq!(rig.set("b on, a on").flags_and_count(), (0, 3), "reset wins");
    assert_eq!(rig.set("b off, c on, a off, a on, d.n 7").flags_and_count(), (0b10, 0));
    assert_eq!(rig.set("c off, d.n 4294967295, a off, a on").flags_and_count(), (0b11, u32::MAX));
}

#[test]
fn latches_and_counters_are_kept_by_name() {
    let mut rig = Rig::drum(KEYS);
    rig.set("a on, a off, a on");
    let edited =
        drum(&KEYS.replace("{name='idle', up='false'}, ", "").replace("'1h'}]", "'1h'}, {}]"));
    assert_eq!(rig.restart(&edited).set("a on").flags_and_count(), (0b11, 2));
    assert_eq!(rig.reload(&edited).unwrap().flags_and_count(), (0b11, 2));
    assert_eq!(rig.restart(&drum(&format!("retentive=false\n{KEYS}"))).flags_and_count(), (0, 0));
}

#[test]
fn unknown_input_does_nothing() {
    let text = drum(
        "inputs=['wet']\nsteps=[{}]\ncounters=[{name='n', up='!wet', reset='false'}]
        flags=[{name='dry', set='!wet', reset='wet'}, {name='was_wet', set='wet', reset='!wet'}]",
    );
    let mut back = Rig::new(&text).set("wet on").restart(&text);
    assert_eq!(
        [back.wait("1s").flags_and_count(), back.set("wet on").flags_and_count()],
        [(0b10, 0); 2]
    );
    let device = "[[device]]\nname='m'\naddress='m'\nread=[{table='discrete', at=0, to=['d.wet']}]";
    let mut rig = Rig::new(&(text + device));
    assert_eq!(
        [rig.flags_and_count(), rig.connect([false]).flags_and_count()],
        [(0, 0), (0b01, 0)]
    );
}

#[test]
fn latch_outlives_a_restart() {
    let text = drum(
        "autostart=true\ninputs=['a']\nflags=[{name='f', set='a', reset='!running'}]\nsteps=[{time='1h'}]",
    );
    assert_eq!(Rig::new(&text).set("a on, a off").restart(&text).status().flags.bits(), 1);
}

#[test]
fn flags_see_one_shots() {
    let rungs = "[[rung]]\nwhen='X0 & !C1'\nout='C0'\n[[rung]]\nwhen='X0'\nout='C1'\n[[rung]]\nwhen='d.f & d.n == 1'\nout='C2'";
    let keys = "flags=[{name='f', set='C0', reset='false'}]\ncounters=[{name='n', up='C0'}]";
    let mut rig = Rig::new(&(plant(&[("d", keys), ("e", "start_when='C2 & d.f'")]) + rungs));
    assert_eq!(rig.set("e.stop, X0 on").flags_and_count(), (1, 1));
    assert_eq!(rig.of(1).mode, Mode::Timing);
}

#[test]
fn commanded_flag_is_no_start() {
    let keys = "flags=[{name='f', set='parked', reset='false'}, {name='g', when='step.2'}]\ncounters=[{name='n', up='step.3'}]";
    let text = plant(&[("d", keys), ("e", "start_when='d.f | d.g | d.n > 0'")]);
    for write in ["d.stop", "d.jog on", "d.goto 3", "d.n 1"] {
        let mut rig = Rig::new(&text);
        assert!(rig.set("e.stop").set(write).wait("1s").of(1).parked, "{write}");
    }
    assert!(!Rig::new(&text).set("e.stop, d.time.1 1s, d.run").wait("1s").of(1).parked);
}

#[test]
fn flag_and_counter_addresses() {
    let mut rig = Rig::drum(KEYS);
    let unit = Unit::Drum(DrumId::new(0));
    let write = rig.set("a on").map(unit).write_words(7602, &[1, 2]).unwrap();
    let settings = rig.engine.revision().settings;
    assert!(rig.engine.write(rig.now, &write, &mut drop).unwrap().retained);
    assert!(rig.engine.revision().settings > settings, "it is a setting");
    let map = rig.map(unit);
    assert_eq!(map.read_words(7600, 6).unwrap(), [0, 0, 1, 2, 0, 0]);
    assert_eq!(map.read_bits(ModbusTable::Coil, 300, 3).unwrap(), [true, true, false]);
    for refused in
        [map.write_bits(300, &[false]), map.write_words(7603, &[0]), map.write_words(7604, &[0, 0])]
    {
        assert_eq!(refused.unwrap_err().kind, ErrorKind::Address);
    }
    let tags = tags::list(&rig.config.program);
    let address = |name: &str| tags.iter().find(|tag| tag.name == name).unwrap().address;
    assert_eq!([address("d.kept"), address("d.n")], [301, 7602]);
    assert!(
        Scope::of(&rig.config.program).write("d.kept", "on").unwrap_err().contains("is a flag")
    );
}

const WIRED: &str = "kind='edrum'\ninputs=['go', 'halt', 'trip', 'ok']\nrun_when='go'\nstop_when='halt'\nfault_when='trip'\nack_when='ok'\nsteps=[{time='1h'}]";

#[test]
fn run_when_and_stop_when() {
    let mut rig = Rig::drum(WIRED);
    assert_eq!(rig.set("go on, go off").status().mode, Mode::Timing);
    assert!(rig.set("halt on, go on, d.run, halt off").wait("1s").status().parked);
    assert!(rig.set("go off, halt on, halt off + go on").status().parked);
    assert!(!rig.set("go off, go on").status().parked);
    assert!(rig.set("d.stop").restart(&drum(WIRED)).set("go on").status().parked);
}

#[test]
fn ack_when() {
    let mut rig = Rig::drum(WIRED);
    rig.set("ok on, trip on, trip off");
    assert!(rig.restart(&drum(WIRED)).set("ok on").status().fault.is_some());
    assert!(
        rig.reload(&drum(&WIRED.replace("'ok'\n", "'ok | true'\n")))
            .unwrap()
            .status()
            .fault
            .is_some()
    );
    let status = rig.reload(&drum(WIRED)).unwrap().set("ok off, ok on").status();
    assert_eq!(status.fault, None);
    assert!(status.parked);
}

#[test]
fn what_stop_does_to_one_drum_presses_no_run_when() {
    let mut rig = Rig::new(&plant(&[
        ("a", "autostart=true\nstop_when='X0'"),
        ("b", "run_when='!a.running'"),
    ]));
    assert_eq!(rig.press(Button::Stop).set("a.run, X0 on").of(1).mode, Mode::Frozen);
}

#[test]
fn bad_flags() {
    for (keys, why) in [
        (
            "flags=[{name='f', when='!f for 1s'}]",
            "`f` depends on itself: to remember something, make it a latch",
        ),
        (
            "flags=[{name='f', when='g'}, {name='g', when='f'}]",
            "`f` depends on itself, through `d.g`",
        ),
        ("flags=[{name='f', set='true'}]", "`reset` is missing"),
        ("flags=[{name='f'}]", "`when` is missing"),
        ("flags=[{name='f', when='true', reset='true'}]", "give `when` or `reset`, not both"),
        ("inputs=['f']\ncounters=[{name='F', up='true'}]", "has the name `F` twice"),
        ("counters=[{name='n', up='n / 2 > 1'}]", "divi"),
        ("counters=[{name='n', up='n'}]", "`n` is a number, and not true or false"),
        ("counters=[{name='n', up='1 < n < 3'}]", "a comparison has two sides"),
        ("counters=[{name='n', up='n > 1s'}]", "cannot compare a duration and a number"),
        ("inputs=[{name='x', on_when='true'}]", "unknown key `on_when`"),
    ] {
        assert_refused(&drum(&format!("{keys}\nsteps=[{{}}]")), why);
    }
}

#[test]
fn flag_left_on_by_stop_warns() {
    let device = "[[device]]\nname='m'\naddress='m'\nwrite=[{table='coil', at=0, from=['d.kept', 'd.live']}]";
    let config = load(
        &(drum(&KEYS.replace("flags=[", "flags=[{name='live', when='a & running'}, ")) + device),
    );
    let warnings: Vec<&str> = config.warnings.headlines().collect();
    assert!(
        matches!(warnings[..], [only] if only.contains("`d.kept` can be on while drum d is stopped")),
        "{warnings:?}"
    );
    assert_eq!(config.devices[0].safe, [false; 2]);
}
