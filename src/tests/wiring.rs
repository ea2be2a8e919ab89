//! Buses and analogue blocks in the file.

use super::rig::{Rig, load};
use crate::config::Config;

const DRUM: &str = "[[drum]]\nname = 'd'\ninputs = ['x']\noutputs = ['m']\nreadings = [{ name = 't' }]\n\
    setpoints = [{ name = 'sp', range = [-50, 50] }]\nsteps = [{ event = 't > 5', set = { sp = 1 } }]\n";
const BUS: &str = "[[bus]]\nname = 'b'\nport = '/dev/ttyS0'\nbaud = 9600\n\
    [[device]]\nname = 'r'\nbus = 'b'\n\
    read = [{ table = 'input', at = 0, type = 'int16', scale = 0.1, to = ['d.t'] }]\n\
    write = [{ table = 'holding', at = 0, type = 'int16', scale = 0.01, from = ['d.sp'] }]\n";

fn reading(keys: &str) -> Config {
    load(&format!("{DRUM}{}", BUS.replace("type = 'int16', scale = 0.1", keys)))
}

#[test]
fn each_type_and_byte_order_is_read_and_written() {
    for (keys, registers, value) in [
        ("type = 'int16', scale = 0.1", &[0xFE6F][..], -40.1),
        ("type = 'uint16', byte_order = 'BA', offset = -1", &[0x0280], 32769.0),
        ("type = 'uint16', raw = [4000, 20000], range = [250, 0]", &[8000], 187.5),
        ("type = 'int32', byte_order = 'cdab'", &[0xFFFE, 0xFFFF], -2.0),
        ("type = 'uint32', byte_order = 'BADC'", &[0x0201, 0x0403], 16909060.0),
        ("type = 'float32'", &[0x4220, 0x6666], 40.1),
        ("type = 'float32', byte_order = 'DCBA'", &[0x6666, 0x2042], 40.1),
    ] {
        let coding = reading(keys).devices[0].reads[0].coding.unwrap();
        assert_eq!(coding.decode(registers).1, Some(value), "{keys}");
        assert_eq!(coding.encode(value).collect::<Vec<_>>(), registers, "{keys}");
    }
}

#[test]
fn a_raw_value_may_be_invalid() {
    for (keys, bad, good) in [
        ("type = 'uint16', valid = [3800, 20500]", &[3799][..], &[3800][..]),
        ("type = 'uint16', invalid_bits = 0x0003", &[0x7FF9], &[0x7FF8]),
        ("type = 'float32'", &[0x7F80, 0], &[0x7F7F, 0]),
    ] {
        let coding = reading(keys).devices[0].reads[0].coding.unwrap();
        assert!(coding.decode(bad).1.is_none() && coding.decode(good).1.is_some(), "{keys}");
    }
}

#[test]
fn values_link_a_drum_to_a_device() {
    for line in ["read = ", "write = "] {
        let rig = Rig::new(&format!("{DRUM}{}", BUS.replace(line, "# ")));
        assert_eq!(rig.config.program.charts[0].devices.len(), 1, "{line}");
    }
}

#[test]
fn bad_buses_and_blocks_are_refused_by_name() {
    for (good, bad, reason) in [
        ("bus = 'b'", "bus = 'c'", "no [[bus]] with the name `c`"),
        ("bus = 'b'", "bus = 'b'\naddress = 'localhost'", "address"),
        ("bus = 'b'", "bus = 'b'\ngap = '1ms'", "takes this from the bus"),
        ("bus = 'b'", "bus = 'b'\nunit = 0", "broadcast"),
        ("bus = 'b'", "bus = 'b'\ntolerate = ['units']", "unit"),
        ("port = '/dev/ttyS0'", "port = 'COM3'", "whole path"),
        ("port = '/dev/ttyS0'", "address = 'localhost'", "this is for a `port`"),
        ("port = '/dev/ttyS0'\nbaud = 9600", "", "needs a `port`"),
        ("baud = 9600", "baud = 0", "300"),
        ("scale = 0.01", "scale = 0.001", "raw value -50000 and does not fit int16"),
        ("type = 'int16', scale = 0.01", "type = 'uint16'", "does not fit uint16"),
        ("type = 'int16', scale = 0.01", "type = 'int32', single = true", "half of a 32-bit value"),
        ("type = 'int16', scale = 0.01, ", "", "give its block a `type`"),
        ("type = 'int16', scale = 0.1, ", "", "a block with a `type`"),
        ("scale = 0.1,", "scale = 0,", "loses the value"),
        ("scale = 0.1,", "raw = [1, 1], range = [0, 1],", "must differ"),
        ("scale = 0.1,", "raw = [0, 1],", "range"),
        ("scale = 0.1,", "byte_order = 'CDAB',", "BA"),
        ("'input'", "'coil'", "needs registers"),
        ("['d.t']", "['d.x']", "only readings"),
        ("['d.t']", "['d.t', 'd.t']", "already read by device r"),
        ("['d.sp']", "['d.sp', '']", "cannot be skipped"),
    ] {
        let problems = Config::from_text("f", &format!("{DRUM}{}", BUS.replace(good, bad)));
        let problems = problems.map(drop).unwrap_err().headlines().collect::<Vec<_>>().join("\n");
        assert!(problems.contains(reason), "{bad}: {problems}");
    }
}

#[test]
fn slow_bus_and_shared_address_warn() {
    let judged = |wiring: &str| wiring.replace("0.1,", "0.1, valid = [0, 999],");
    let warnings = |wiring: &str| load(&format!("{DRUM}{}", judged(wiring))).warnings.to_string();
    assert_eq!(warnings(BUS), "");
    // 15 + 19 bytes and four silences are 48 characters of 11 bits.
    assert!(
        warnings(&BUS.replace("9600", "2400"))
            .contains("poll: 100ms cannot be met, as a round of the bus takes 220ms")
    );
    assert!(warnings(&BUS.replace("9600", "600")).contains("timeout: 1s cannot be met"));
    let device = |name: &str| {
        format!(
            "[[device]]\nname = '{name}'\naddress = 'gw'\nwrite = [{{ table = 'coil', at = 0, from = ['d.m'] }}]\n"
        )
    };
    assert!(warnings(&(device("a") + &device("b"))).contains("put both on a [[bus]]"));
}
