//! DirectLOGIC memory.

use super::rig::{Rig, drum, load, simulate};
use crate::config::ModbusTable;
use crate::engine::{DrumId, ErrorKind};
use crate::internals::fuzz::PLANT;
use crate::map::Unit;

#[test]
fn points_are_at_plc_addresses() {
    let coils = ModbusTable::Coil;
    let discrete = ModbusTable::Discrete;
    for (point, table, address, word, bits) in [
        ("GX3777", discrete, 2047, 0o40177, 0x8000),
        ("X0", discrete, 2048, 0o40400, 1),
        ("X1777", discrete, 3071, 0o40477, 0x8000),
        ("GY0", coils, 0, 0o40200, 1),
        ("Y21", coils, 2065, 0o40501, 2),
        ("C3777", coils, 5119, 0o40777, 0x8000),
        ("S0", coils, 5120, 0o41000, 1),
        ("T377", coils, 6399, 0o41117, 0x8000),
        ("CT377", coils, 6655, 0o41157, 0x8000),
    ] {
        let mut rig = Rig::new(PLANT);
        assert_eq!(rig.set(&format!("{point} on")).v(word, 1), [bits], "{point}");
        assert_eq!(rig.map(Unit::Memory).read_bits(table, address, 1), Ok(vec![true]), "{point}");
    }
}

#[test]
fn the_memory_unit_ends_where_the_plc_does() {
    let rig = Rig::new(PLANT);
    let map = rig.map(Unit::Memory);
    assert!(map.read_words(0o41237, 1).is_ok() && map.read_words(0o41237, 2).is_err());
    assert!(
        map.read_bits(ModbusTable::Coil, 6655, 1).is_ok()
            && map.read_bits(ModbusTable::Coil, 6656, 1).is_err()
    );
    assert!(
        map.read_bits(ModbusTable::Discrete, 3583, 1).is_ok()
            && map.read_bits(ModbusTable::Discrete, 3584, 1).is_err()
    );
}

#[test]
fn a_bound_value_is_one_value_with_two_addresses() {
    let mut rig = Rig::new(PLANT);
    rig.set(
        "wash.mask.2 0x1234, press.preset 2, press.time.1 70000ms, wash.full on, wash.preset 3",
    );
    assert_eq!(
        [rig.v(0o2001, 1), rig.v(0o2100, 1), rig.v(0o2102, 2), rig.v(0o40400, 1), rig.v(0o1012, 1)]
            .concat(),
        [0x1234, 2, 4464, 1, 2, 3]
    );
    rig.set("V2001 0x0042, V2100 1, V2102 5 + V2103 0, X1 off, V1012 2");
    let wash = rig.map(Unit::Drum(DrumId::new(0)));
    let press = rig.map(Unit::Drum(DrumId::new(1)));
    let read = [
        wash.read_words(1001, 1),
        press.read_words(2, 1),
        press.read_words(6000, 2),
        wash.read_words(101, 1),
        wash.read_words(2, 1),
    ];
    assert_eq!(read.map(Result::unwrap).concat(), [0x42, 1, 0, 5, 0, 2]);
}

#[test]
fn counter_block_takes_only_a_preset() {
    let mut rig = Rig::new(&format!(
        "[memory]\n{}",
        drum(&format!("counter = 'CT0'\nsteps = [{}]", "{time='1s'},".repeat(16)))
    ));
    assert_eq!(rig.set("V1002 0x0012").status().preset.get(), 12);
    for (write, kind) in [
        ("V1002 0x000C", ErrorKind::Value),
        ("V1002 0x0017", ErrorKind::Value),
        ("V1002 0", ErrorKind::Value),
        ("V1002 0 + V1003 1", ErrorKind::Address),
    ] {
        assert_eq!(rig.try_set(write).unwrap_err().kind, kind, "{write}");
    }
    assert_eq!(rig.status().preset.get(), 12);
}

#[test]
fn write_to_a_driven_bit_is_lost() {
    let mut rig = Rig::new(PLANT);
    rig.set("press.goto 2, press.start on, Y0 on, C0 on, CT10 on, Y1 on").wait("20ms");
    assert_eq!([rig.v(0o40500, 1), rig.v(0o40600, 1), rig.v(0o41140, 1)].concat(), [0b10, 0, 0]);
    assert!(!rig.status().complete && !rig.of(1).complete, "no drum saw them, even for one scan");
}

#[test]
fn a_write_to_sp_is_refused_with_the_reason() {
    for write in ["SP1 off", "V41200 0", "V41237 1"] {
        assert!(
            Rig::new(PLANT).try_set(write).unwrap_err().reason.contains("SP relays are read-only")
        );
    }
}

#[test]
fn special_relays() {
    let text = format!(
        "[memory]\n{}[[rung]]\nwhen = 'SP0 | C0'\nout = 'C0'",
        drum("start_when = 'C0 & !SP0'\nsteps = [{time='1s', event='SP4'}]")
    );
    assert_eq!(simulate(&load(&text), "9s X0 on", "3s"), "0,d,1,0,0x0000 2010,d,1,1,0x0000");
}

#[test]
fn out_of_range_setting_is_ignored() {
    let mut rig = Rig::new(PLANT);
    let seen = |rig: &Rig| (rig.of(1).preset.get(), rig.of(1).remaining_ms, rig.of(1).out_of_range);
    assert_eq!(seen(rig.set("V2100 2, V2100 9, V2100 0")), (2, 3_600_000, true));
    assert_eq!(seen(rig.set("V2100 1")), (1, 3_600_000, false));
    assert_eq!(seen(rig.set("V2102 7 + V2103 0x8000")), (1, 3_600_000, true));
    assert_eq!(rig.v(0o2102, 2), vec![7, 0x8000]);
    assert!(!rig.status().out_of_range);
    assert_eq!(seen(&rig.restart(PLANT)), (1, 3_600_000, true));
    assert_eq!(rig.restart(PLANT).v(0o2102, 2), vec![7, 0x8000]);
    assert_eq!(seen(rig.reload(PLANT).unwrap()), (1, 3_600_000, true));
    assert_eq!(seen(rig.set("V2103 0")), (1, 7, false));
}

#[test]
fn steps_may_share_a_time() {
    let config = load(&format!(
        "[memory]\n{}",
        drum("steps = [{time_at='V100'}, {time='1s', time_at='V100'}, {time_at='V100'}]")
    ));
    assert_eq!(
        simulate(&config, "0s d.start on\n1.1s V100 300", "9s"),
        "0,d,1,0,0x0000 1000,d,2,0,0x0000 1300,d,3,0,0x0000 1600,d,3,1,0x0000"
    );
}

#[test]
fn rung_drives_a_released_output() {
    let keys =
        "kind = 'do-more'\noutputs = ['Y0']\noutput_word = 'V3000'\nsteps = [{time='1s', mask=0}]";
    let mut rig = Rig::new(&format!("[memory]\n{}[[rung]]\nwhen = 'X0'\nout = 'Y0'", drum(keys)));
    assert_eq!(rig.set("X0 on").wait("20ms").outputs(), 1);
    assert_eq!(rig.v(0o3000, 1), vec![1]);
}

#[test]
fn rung_drives_an_input_without_memory() {
    let mut rig = Rig::new(
        &(drum("inputs = ['X18', 'ready']\nsteps = [{event='ready'}]")
            + "[[rung]]\nwhen = '!d.X18'\nout = 'd.ready'"),
    );
    assert_eq!(
        [rig.set("ready off").status().inputs.bits(), rig.set("X18 on").status().inputs.bits()],
        [0b10, 0b01]
    );
}

#[test]
fn sixty_four_counter_blocks() {
    let mut text = "[memory]\n".to_owned();
    for index in 0..64 {
        let event = if index == 0 { "SP1".into() } else { format!("CT{:o}", 4 * (index - 1)) };
        text += &format!(
            "[[drum]]\nname='d{index}'\nunit={}\ncounter='CT{:o}'\nautostart=true\nsteps=[{{time='7ms', event='{event}'}}]\n",
            index + 1,
            4 * index
        );
    }
    let mut rig = Rig::new(&text);
    assert_eq!(rig.wait("447ms").v(0o41157, 1), [0x0111]);
    assert_eq!(rig.wait("1ms").v(0o41140, 16), [0x1111; 16]);
}

#[test]
fn unreleased_output_ignores_writes() {
    let mut rig = Rig::new(
        "[memory]\n[[drum]]\nname='d'\nkind='do-more'\noutputs=['Y0', 'Y1']\njog_when='Y1'
         steps=[{time='1h', mask=0xFFFE}, {time='1h'}]",
    );
    assert_eq!(rig.set("V40500 3").outputs(), 0b01);
    assert_eq!(rig.place().step, 1);
}
