//! Temperature controllers, drives and relay boards: what is written when, and what is read.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Duration;

use super::bench::{Bench, Call, file};
use crate::config::Config;
use crate::engine::Segment;
use crate::remote_io::health::DeviceEvent;
use crate::runtime::OutputImage;
use crate::tests::rig::{load, time};

const READ: &str =
    "read = [{ table = 'input', at = 0, type = 'int16', valid = [0, 999], to = ['k.temp'] }]\n";
const RAM_MODE: &str = "on_connect = [{ register = 9, value = 1 }]\n";

/// A controller with these keys, whose set point's block has `block`.
fn controller(keys: &str, block: &str) -> String {
    format!(
        "[[drum]]\nname = 'k'\nreadings = [{{ name = 'temp' }}]\nsetpoints = [{{ name = 'sp', range = [0, 1000] }}]
steps = [{{ time = '1s' }}]\n[[device]]\nname = 'tc'\naddress = 'localhost'\ntimeout = '3s'\n{keys}
write = [{{ table = 'holding', at = 0, type = 'int16', from = ['k.sp'], {block} }}]"
    )
}

fn setpoint(segment: Segment) -> OutputImage {
    OutputImage { bits: Vec::new(), setpoints: vec![segment] }
}

fn level(value: f64) -> OutputImage {
    setpoint(Segment::level(value))
}

fn ramp(start: (&str, f64), end: (&str, f64)) -> OutputImage {
    setpoint(Segment {
        start: (time(start.0), start.1),
        end: (time(end.0), end.1),
        range: (0.0, 1000.0),
    })
}

/// When each request with this function was sent.
fn times_of(bench: &Bench<'_>, function: u8) -> Vec<Duration> {
    bench.heard.iter().filter(|(_, it)| it.pdu[0] == function).map(|(at, _)| *at).collect()
}

#[test]
fn steady_set_point_is_written_once() {
    let text = controller(READ, "only_changes = true");
    let mut bench = Bench::new(&text, |_| {});
    assert_eq!(times_of(bench.show_image(&level(80.0)).run("1min"), 16).len(), 1);
    assert_eq!(
        times_of(bench.show_image(&level(80.2)).run("1s"), 16).len(),
        1,
        "the raw value is the same"
    );
    bench
        .master
        .stations
        .get_mut(&0)
        .unwrap()
        .rewire(Arc::clone(&load(&text).devices[0]), bench.now);
    assert_eq!(
        times_of(bench.show_image(&level(80.0)).run("1s"), 16).len(),
        1,
        "a reload changes nothing"
    );
    assert_eq!(bench.show_image(&level(90.0)).run("5ms").registers[&(1, 0)], 90);
    bench.hang_up();
    assert_eq!(times_of(bench.run("1s"), 16).len(), 3, "it has connected again");
    assert_eq!(bench.stop().registers[&(1, 0)], 0);
}

#[test]
fn unpolled_device_still_goes_offline() {
    for refuses_reads in [false, true] {
        let mut bench =
            Bench::new(&controller("", "only_changes = true"), |call| match call.function() {
                _ if call.now > time("10s") => call.ignore(),
                3 if refuses_reads => call.refuse(2),
                _ => {}
            });
        assert_eq!(bench.show_image(&level(80.0)).run("10s").warnings(), [""; 0]);
        assert_eq!(times_of(&bench, 16).len(), 1);
        assert_eq!(bench.run("4s").count(&DeviceEvent::Offline), 1);
    }
}

#[test]
fn ramp_is_written_seldom_and_its_end_at_once() {
    let mut bench =
        Bench::new(&controller(READ, "only_changes = true, ramp_every = '30s'"), |_| {});
    bench.show_image(&ramp(("0s", 100.0), ("100s", 200.0))).run("2min");
    let seconds: Vec<u64> = times_of(&bench, 16).iter().map(|at| at.as_secs()).collect();
    assert_eq!(seconds, [0, 30, 60, 90, 100]);
    assert_eq!(bench.registers[&(1, 0)], 200);
}

#[test]
fn holdback_does_not_hurry_a_ramp_and_a_step_does() {
    let mut bench =
        Bench::new(&controller(READ, "only_changes = true, ramp_every = '30s'"), |_| {});
    bench.show_image(&ramp(("0s", 100.0), ("100s", 200.0))).run("10s");
    bench.show_image(&level(110.0)).run("5s");
    bench.show_image(&ramp(("5s", 100.0), ("105s", 200.0))).run("5s");
    assert_eq!(times_of(&bench, 16).len(), 1);
    assert_eq!(bench.show_image(&level(500.0)).run("5ms").registers[&(1, 0)], 500);
    assert_eq!(bench.show_image(&level(0.0)).run("5ms").registers[&(1, 0)], 0);
}

#[test]
fn silence_resends_what_a_reboot_loses() {
    let dip = |call: &mut Call<'_>| {
        if (time("20s")..time("21500ms")).contains(&call.now) {
            call.ignore();
        }
    };
    for keys in [format!("{READ}{RAM_MODE}"), RAM_MODE.to_owned()] {
        let mut bench = Bench::new(&controller(&keys, "only_changes = true"), dip);
        bench.show_image(&level(80.0)).run("20500ms").registers.clear();
        bench.run("1min");
        assert_eq!(bench.registers[&(1, 9)], 1);
        assert_eq!(bench.registers[&(1, 0)], 80);
        let [modes, writes] = [6, 16].map(|function| times_of(&bench, function));
        assert_eq!([modes.len(), writes.len()], [2, 2]);
        assert!(modes[1] < writes[1], "the mode comes first");
        assert_eq!(bench.warnings(), [""; 0]);
    }
}

#[test]
fn resends_are_10_s_apart_and_none_is_dropped() {
    let mut bench =
        Bench::new(&controller(&format!("{READ}{RAM_MODE}"), "only_changes = true"), |call| {
            if call.function() == 4 && call.now < time("45s") && call.now.as_millis() % 3000 > 2000
            {
                call.ignore();
            }
        });
    let modes = times_of(bench.show_image(&level(80.0)).run("2min"), 6);
    assert!(modes[1..].windows(2).all(|pair| pair[1] - pair[0] >= time("9900ms")), "{modes:?}");
    assert!(*modes.last().unwrap() >= time("45s"), "{modes:?}");
}

#[test]
fn one_lost_reply_is_no_silence() {
    let mut bench =
        Bench::new(&controller(&format!("{READ}{RAM_MODE}"), "only_changes = true"), |call| {
            if call.number % 50 == 49 {
                call.ignore();
            }
        });
    assert_eq!(times_of(bench.show_image(&level(80.0)).run("1min"), 6).len(), 1);
}

#[test]
fn relay_words_break_before_they_make() {
    let block = "write = [{ table = 'holding', at = 1, from = ['d.a', 'd.b'], on = 0x0100, off = 0x0200, single = true }]";
    let relays = Cell::new([0; 2]);
    let mut bench = Bench::new(&file(block), |call| {
        let mut words = relays.get();
        words[usize::from(call.word(0)) - 1] = call.word(1);
        relays.set(words);
        assert_ne!(words, [0x0100; 2], "both are on");
    });
    bench.alternate("2s");
    assert_eq!(relays.get(), [0x0200, 0x0100]);
    bench.stop();
    assert_eq!(relays.get(), [0x0200; 2]);
}

#[test]
fn removed_relay_gets_its_off_word() {
    let block = |from: &str| {
        file(&format!(
            "write = [{{ table = 'holding', at = 1, from = [{from}], on = 1, off = 2 }}]"
        ))
    };
    let mut bench = Bench::new(&block("'d.a', 'd.b'"), |_| {});
    assert_eq!(bench.show([true, true]).run("1s").registers[&(1, 2)], 1);
    bench
        .master
        .stations
        .get_mut(&0)
        .unwrap()
        .rewire(Arc::clone(&load(&block("'d.a'")).devices[0]), bench.now);
    assert_eq!(bench.run("1s").registers[&(1, 2)], 2);
}

#[test]
fn invalid_samples_are_ridden_out() {
    let keys = READ.replace("to =", "invalid_for = '2s', to =");
    let mut bench = Bench::new(&controller(&keys, ""), |call| {
        let is_good = (time("1s")..time("2s")).contains(&call.now)
            || (time("3s")..time("5s")).contains(&call.now);
        let raw: u16 = if is_good { 70 } else { 0x8000 };
        if call.function() == 4 {
            call.edit(|reply| reply.pdu[2..].copy_from_slice(&raw.to_be_bytes()));
        }
    });
    let read =
        bench.show_image(&level(0.0)).run("10s").news.iter().filter_map(
            |(at, _, news)| match news {
                DeviceEvent::Read(blocks) => Some((at.as_secs(), blocks[0][0])),
                _ => None,
            },
        );
    let mut read: Vec<(u64, u16)> = read.collect();
    read.dedup_by_key(|(_, raw)| *raw);
    assert_eq!(read, [(0, 0x8000), (1, 70), (7, 0x8000)]);
    assert_eq!(bench.count(&DeviceEvent::RidingOut("k.temp".into())), 2);
}

#[test]
fn bcd_has_four_digits() {
    let config = load(
        &controller("", "scale = 0.1").replace("int16", "bcd").replace("[0, 1000]", "[0, 999.9]"),
    );
    let coding = config.devices[0].writes[0].coding.unwrap();
    assert_eq!(Vec::from_iter(coding.encode(123.4)), [0x1234]);
    assert_eq!(coding.decode(&[0x0987]).1, Some(98.7));
    assert_eq!(coding.decode(&[0x12A4]).1, None);
    assert_eq!([[0x0987], [0x12A4]].map(|word| coding.raw_text(&word)), ["987", "0x12A4"]);
}

#[test]
fn unjudged_reading_warns() {
    let warnings = |read: &str| load(&controller(read, "")).warnings.to_string();
    let bare = READ.replace("valid = [0, 999], ", "");
    assert!(warnings(&bare).contains("will pass for a reading"));
    assert_eq!(warnings(READ), "");
    assert_eq!(warnings(&bare.replace("to =", "invalid_bits = 3, to =")), "");
    assert_eq!(warnings(&bare.replace("int16", "float32")), "");
}

#[test]
fn bad_blocks() {
    let bits = |keys: &str| {
        file(&format!("write = [{{ table = 'holding', at = 0, from = ['d.a'], {keys} }}]"))
    };
    for (text, why) in [
        (bits("on = 1"), "`off` is missing"),
        (bits("on = 1, off = 1"), "the same word"),
        (bits("on = 1, off = 2").replace("'d.a'", "'d.a', ''"), "cannot be skipped"),
        (bits("on = 1, off = 2").replace("holding", "coil"), "needs registers"),
        (bits("only_changes = true, ramp_every = '1s'"), "this is for an analogue block"),
        (controller("", "on = 1, off = 2"), "this is for bits"),
        (controller("", "ramp_every = '1s'"), "add only_changes = true"),
        (controller("", "scale = 0.1").replace("int16", "bcd"), "does not fit bcd"),
    ] {
        let problems = Config::from_text("f", &text).err().unwrap().to_string();
        assert!(problems.contains(why), "{why}: {problems}");
    }
}
