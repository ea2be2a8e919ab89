//! A drum's coils and registers.

use std::collections::HashSet;

use super::rig::{Rig, drum, load};
use crate::config::ModbusTable;
use crate::engine::{DrumId, ErrorKind, Refusal};
use crate::internals::fuzz::PLANT;
use crate::map::{Map, Unit, Units, tags};

const KEYS: &str = "inputs = ['go']\noutputs = ['a', 'b']\ntimebase = '1s'
    steps = [{ time = '100.5s', on = ['b'] }, { event = 'go', on = ['a'], mask = 0x00F1 }, { time = '1d' }]";

impl Rig {
    fn own(&self) -> Map<'_> {
        self.map(Unit::Drum(DrumId::new(0)))
    }

    fn words(&self, address: u16, count: u16) -> Vec<u16> {
        self.own().read_words(address, count).unwrap()
    }

    fn put(&mut self, address: u16, values: &[u16]) -> Result<(), ErrorKind> {
        let commands = self.own().write_words(address, values);
        commands.and_then(|commands| self.write(&commands)).map_err(|Refusal { kind, .. }| kind)
    }

    fn put_coils(&mut self, address: u16, values: &[u8]) -> Result<(), ErrorKind> {
        let commands = self
            .own()
            .write_bits(address, &values.iter().map(|value| *value == 1).collect::<Vec<_>>());
        commands.and_then(|commands| self.write(&commands)).map_err(|Refusal { kind, .. }| kind)
    }

    fn coils_on(&self) -> Vec<usize> {
        let coils = self.own().read_bits(ModbusTable::Coil, 0, 10_000).unwrap();
        assert_eq!(self.own().read_bits(ModbusTable::Discrete, 0, 10_000).as_ref(), Ok(&coils));
        coils.into_iter().enumerate().filter_map(|(address, on)| on.then_some(address)).collect()
    }
}

#[test]
fn the_first_registers_describe_the_drum() {
    let mut rig = Rig::drum(KEYS);
    rig.put(100, &[1, 0x8000, 0, 0, 1, 77]).unwrap();
    assert_eq!(
        rig.wait("70.25s").words(0, 22),
        [70, 25, 1, 1, 2, 0, 3, 70, 2, 0, 0, 0, 1, 4714, 0, 30250, 0, 0, 0x1234, 0x5678, 1, 1]
    );
    assert_eq!(rig.words(100, 11), [1, 0x8000, 0, 0, 1, 77, 0, 0, 0, 0, 0]);
    assert_eq!(rig.coils_on(), [0, 17, 101, 215, 248]);
}

#[test]
fn state_and_text_registers() {
    let name = "Rinçage à l’eau très très chaude";
    let mut rig =
        Rig::drum(&KEYS.replace("event = 'go'", &format!("name = '{name}', event = 'go'")));
    let text =
        |words: Vec<u16>| String::from_utf8(words.into_iter().flat_map(u16::to_be_bytes).collect());
    rig.set("d.goto 2, d.run").wait("70s");
    assert_eq!(rig.words(21, 7), [2, 0, 0, 1, 4464, 1318, 23552]);
    assert_eq!(text(rig.words(200, 17)).unwrap(), "Rinçage à l’eau très très \0\0");
    assert_eq!(text(rig.words(220, 64)).unwrap(), format!("{:\0<128}", "waiting for go"));
    let states = ["d.go on", "d.pause", "d.reset on", "d.reset off, d.goto 3, d.jog on", "d.stop"];
    assert_eq!(states.map(|writes| rig.set(writes).words(21, 1)[0]), [1, 3, 5, 6, 7]);
}

#[test]
fn each_state_has_its_coil() {
    let coils = |writes: &str| {
        Rig::drum(&format!("hold_when = 'go'\nfault_when = 'd.step.3'\n{KEYS}"))
            .set(writes)
            .wait("10ms")
            .coils_on()
    };
    assert_eq!(coils("d.goto 2, d.start on"), [0, 17, 18, 100]);
    assert_eq!(coils("d.reset on, d.jog on, d.ack on"), [1, 2, 3, 19, 101]);
    assert_eq!(coils("d.goto 3"), [20, 24, 40]);
    assert_eq!(coils("go on"), [21, 101, 200]);
    let mut rig = Rig::drum("steps = [{}]");
    assert_eq!(rig.set("d.jog on").coils_on(), [1, 16]);
    assert_eq!(Map { storage_failing: true, ..rig.own() }.read_words(4, 1), Ok(vec![0x81]));
}

#[test]
fn step_tables() {
    let rig = Rig::drum(KEYS);
    assert_eq!(
        [rig.words(1000, 4), rig.words(1500, 4)],
        [[0xFFFF, 0xF1, 0xFFFF, 0], [0xFFFF, 0, 0xFFFF, 0]]
    );
    assert_eq!([rig.words(3000, 4), rig.words(5000, 4)], [[2, 1, 0, 0], [100, 0, 65535, 0]]);
    assert_eq!(rig.words(6000, 8), [1, 34964, 0, 0, 1318, 23552, 0, 0]);
}

#[test]
fn low_first_swaps_halves() {
    let mut rig = Rig::new(&format!("[modbus]\nword_order = 'Low-First'\n{}", drum(KEYS)));
    rig.put(6000, &[5, 1]).unwrap();
    assert_eq!(rig.status().remaining_ms, 65541);
    assert_eq!(rig.words(14, 2), vec![5, 1]);
    assert_eq!(rig.words(18, 2), vec![0x5678, 0x1234]);
}

#[test]
fn writing_counts_back_is_harmless() {
    let mut rig = Rig::drum(KEYS);
    let times = rig.words(6000, 6);
    rig.put(5000, &rig.words(5000, 16)).unwrap();
    assert_eq!(rig.words(6000, 6), times);
    assert_eq!(rig.engine.revision().settings, 0);
    rig.put(5000, &[9999]).unwrap();
    assert_eq!(rig.status().remaining_ms, 9_999_000);
}

#[test]
fn missing_steps_swallow_writes() {
    let mut rig = Rig::drum(KEYS);
    assert_eq!(
        [rig.put(1000, &[7; 16]), rig.put(5003, &[60_000]), rig.put(6998, &[0xFFFF; 2])],
        [Ok(()); 3]
    );
    assert_eq!([rig.words(1002, 2), rig.words(6998, 2)], [[7, 0], [0, 0]]);
}

#[test]
fn kind_without_masks() {
    let mut rig = Rig::drum("kind = 'edrum'\nsteps = [{}]");
    assert_eq!(rig.words(1000, 2), vec![0xFFFF; 2]);
    assert_eq!(rig.words(2999, 1), vec![0xFFFF]);
    assert_eq!([rig.put(1000, &[0xFFFF]), rig.put(1400, &[0])], [Err(ErrorKind::Address); 2]);
}

#[test]
fn refused_write_changes_nothing() {
    let mut rig = Rig::drum(KEYS);
    let before = rig.words(0, 10_000);
    let address = Err(ErrorKind::Address);
    let value = Err(ErrorKind::Value);
    for (at, values, outcome) in [
        (0, &[0][..], address),
        (2, &[0], value),
        (2, &[4], value),
        (2, &[0, 1], address),
        (21, &[0], address),
        (100, &[0x11, 1], value),
        (100, &[0x11, 0, 0, 0, 0, 0, 0], address),
        (110, &[4], value),
        (110, &[0], Ok(())),
        (2999, &[0, 0], address),
        (5000, &[1, 10_000], value),
        (6000, &[1], address),
        (6001, &[1, 1], address),
        (6000, &[0x8000, 0, 0], address),
        (6000, &[0, 5, 0x8000, 0], value),
    ] {
        assert_eq!(rig.put(at, values), outcome, "{at} {values:?}");
    }
    for (at, values, outcome) in [
        (0, &[1, 0, 0, 0, 1][..], value),
        (15, &[1, 0], address),
        (49, &[0, 1], address),
        (100, &[1], address),
        (263, &[1, 1], address),
    ] {
        assert_eq!(rig.put_coils(at, values), outcome, "{at} {values:?}");
    }
    assert_eq!(rig.words(0, 10_000), before);
    assert!(
        rig.own().read_words(9999, 2).is_err()
            && rig.own().read_bits(ModbusTable::Coil, 10_000, 1).is_err()
    );
}

#[test]
fn buttons_act_on_every_1_and_read_0() {
    let mut rig = Rig::drum(KEYS);
    assert_eq!(
        [
            rig.put_coils(53, &[1]),
            rig.put_coils(53, &[1]),
            rig.put_coils(50, &[0; 5]),
            rig.put_coils(0, &[0; 16])
        ],
        [Ok(()); 4]
    );
    assert_eq!(rig.place().step, 3);
    assert_eq!(rig.coils_on(), [0; 0]);
    rig.put_coils(50, &[1, 0, 0, 0, 1]).unwrap();
    assert_eq!(rig.place().step, 1);
    assert_eq!(rig.coils_on(), vec![0, 17, 101]);
}

#[test]
fn default_unit() {
    let reached = |text: &str| [0, 255, 1, 9].map(|id| Units::of(&load(text)).get(id));
    let first = Some(Unit::Drum(DrumId::new(0)));
    assert_eq!(reached(&drum("unit = 9\nsteps = [{}]")), [first, first, None, first]);
    assert_eq!(reached(&format!("[memory]\n{}", drum("steps = [{}]"))), [None, None, first, None]);
    assert_eq!(
        reached(&PLANT.replace("default_unit = 1", "default_unit = 3"))[..2],
        [Some(Unit::Memory); 2]
    );
}

#[test]
fn tags_are_unique_and_usable() {
    let mut rig = Rig::new(&PLANT.replace("\"door\",", "\"door\", \"start\","));
    let tags = tags::list(&rig.config.program);
    let units = Units::of(&rig.config);
    assert_eq!(tags.iter().map(|tag| &tag.name).collect::<HashSet<_>>().len(), tags.len());
    for tag in tags.iter().filter(|tag| tag.table == ModbusTable::Holding) {
        let map = rig.map(units.get(tag.unit).unwrap());
        let values = map.read_words(tag.address, tag.kind.size()).unwrap();
        let written =
            map.write_words(tag.address, &values).and_then(|commands| rig.write(&commands));
        assert_eq!(written.is_ok(), tag.access != crate::map::Access::Read, "{tag:?}");
    }
    let references: Vec<String> = tags.iter().map(|tag| tag.reference()).collect();
    let find = |name: &str| {
        let (tag, reference) = tags.iter().zip(&references).find(|(tag, _)| tag.name == name)?;
        Some((tag.unit, tag.address, reference.as_str()))
    };
    assert_eq!(
        [find("wash.step"), find("wash.pump"), find("wash.input.start")],
        [Some((1, 3, "40004")), Some((1, 101, "00102")), Some((1, 201, "00202"))]
    );
    assert_eq!(
        [find("X1"), find("CT10"), find("V40400")],
        [Some((3, 2049, "12050")), Some((3, 6408, "06409")), Some((3, 16640, "416641"))]
    );
}
