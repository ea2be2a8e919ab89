//! Slow and dead units beside healthy ones, on two wires and behind a gateway.

use std::time::Duration;

use fastrand::Rng;

use super::bench::{Bench, DRUM, Medium};
use super::buses::{SERIAL, blocks, bus};
use crate::remote_io::health::DeviceEvent;
use crate::tests::rig::{load, time};

const GATEWAY: &str = "address = 'localhost'";

fn gateway(timeout: &str) -> Medium {
    Medium::Gateway { timeout: time(timeout), answers_0b: true }
}

/// The units that have gone offline.
fn offline(bench: &Bench<'_>) -> Vec<usize> {
    bench
        .news
        .iter()
        .filter(|(.., news)| *news == DeviceEvent::Offline)
        .map(|(_, id, _)| id + 1)
        .collect()
}

fn with_keys(file: &str, unit: u8, keys: &str) -> String {
    file.replace(&format!("unit = {unit}\n"), &format!("unit = {unit}\n{keys}\n"))
}

#[test]
fn dead_unit_behind_a_gateway() {
    for dies in (5000..5200).step_by(10).map(Duration::from_millis) {
        let mut bench = Bench::new(&bus(GATEWAY, 2, &blocks()), |call| {
            if call.request.unit == 2 && call.now >= dies {
                call.ignore();
            }
        })
        .on(gateway("500ms"));
        bench.alternate("30s");
        assert_eq!(offline(&bench), [2], "{dies:?}");
        assert_eq!(bench.deepest, 1, "{dies:?}");
    }
}

#[test]
fn answering_unit_is_made_safe_first() {
    for stop in (500..30_000).step_by(370) {
        let file = bus(GATEWAY, 3, &format!("timeout = '10s'\n{}", blocks()));
        let mut bench = Bench::new(&file, |call| {
            if call.request.unit < 3 && call.now >= time("2s") {
                call.ignore();
            }
        })
        .on(gateway("1s"));
        assert_eq!(bench.show([true, true]).run("2s").outputs(3), [true; 2]);
        bench.run(&format!("{stop}ms")).stop();
        assert_eq!(bench.outputs(3), [false; 2], "stopped {stop} ms after they died");
        assert!(
            bench.news.iter().any(|(_, id, news)| *id == 2 && *news == DeviceEvent::Safe),
            "{stop}"
        );
    }
}

#[test]
fn slow_unit_is_not_talked_over() {
    for (delay, keys) in [("150ms", ""), ("600ms", "timeout = '5s'\n")] {
        let mut bench = Bench::new(&bus(SERIAL, 2, &format!("{keys}{}", blocks())), |call| {
            if call.request.unit == 2 {
                call.delay = time(delay);
            }
        })
        .on(Medium::TwoWires);
        assert_eq!(bench.run("2s").count(&DeviceEvent::Online), 2, "{delay}");
        bench.alternate("30s");
        assert_eq!(bench.talked_over, 0, "{delay}");
        assert_eq!(bench.warnings(), [""; 0], "{delay}");
    }
}

#[test]
fn unit_that_becomes_slow_is_heard_again() {
    let mut bench = Bench::new(&bus(SERIAL, 3, &blocks()), |call| {
        if call.request.unit == 2 && call.now > time("5s") {
            call.delay = time("200ms");
        }
    })
    .on(Medium::TwoWires);
    let settled = bench.alternate("30s").talked_over;
    assert_eq!(bench.alternate("30s").talked_over, settled);
    assert!(bench.master.stations.values().all(|it| it.health.is_online()));
}

#[test]
fn check_says_what_the_neighbours_cannot_afford() {
    let file = bus(
        &format!("{SERIAL}\n"),
        2,
        &format!("poll = '200ms'\n{}", blocks().replace("'d.x'", "''")),
    );
    let warnings = |file: &str| load(file).warnings.to_string();
    assert_eq!(warnings(&file), "");
    let longer = with_keys(&file, 2, "timeout = '5s'");
    assert!(
        warnings(&longer)
            .contains("to answer, as device u1 has a timeout of 1s: give it a `reply_time`")
    );
    let slow = with_keys(&longer, 2, "reply_time = '600ms'");
    assert!(warnings(&slow).contains("waiting 600ms for a reply can take device u1 offline"));
    assert_eq!(warnings(&with_keys(&slow, 1, "timeout = '5s'\nreply_time = '50ms'")), "");
}

#[test]
fn silent_port_is_opened_again() {
    let mut bench = Bench::new(&bus(SERIAL, 2, &blocks()), |call| {
        if call.request.unit == 2 || (time("20s")..time("45s")).contains(&call.now) {
            call.ignore();
        }
    });
    assert_eq!(bench.run("20s").openings, 1, "one unit still answers");
    assert_eq!(bench.run("40s").openings, 4, "once in 10 s");
    assert!(bench.master.stations[&0].health.is_online());
}

#[test]
fn garbage_points_at_baud_and_parity() {
    let mut bench =
        Bench::new(&bus(SERIAL, 1, &blocks()), |call| call.bytes = Some(vec![0xFE, 0, 0xE0]));
    assert!(bench.run("5s").warnings()[0].ends_with("check `baud` and `parity`"));
}

#[test]
fn ten_minutes_of_lost_replies_on_a_bus() {
    let silent = Medium::Gateway { timeout: time("100ms"), answers_0b: false };
    for (keys, medium) in [
        (SERIAL, Medium::TwoWires),
        (GATEWAY, gateway("100ms")),
        (GATEWAY, silent),
        (GATEWAY, Medium::Direct),
    ] {
        let mut rng = Rng::with_seed(1);
        let mut bench = Bench::new(&bus(keys, 2, &blocks()), |call| {
            if rng.u8(..50) == 0 {
                call.reply = None
            }
        })
        .on(medium);
        bench.alternate("10min");
        assert_eq!(bench.warnings(), [""; 0], "{medium:?}");
        assert!(bench.count(&DeviceEvent::Failed) > 300, "{medium:?}");
    }
}

/// A bus of units with their own polls, timeouts and reply times. Returns the longest that each takes.
fn random_bus(rng: &mut Rng, line: &str) -> (String, Vec<u64>) {
    let mut file = format!("{DRUM}[[bus]]\nname = 'b'\n{line}\n");
    let timeout = rng.choice([1000, 2000, 5000]).unwrap();
    let mut delays = Vec::new();
    for unit in 1..=rng.u8(2..=6) {
        let poll = rng.choice([100, 250, 500]).unwrap();
        let slow = (rng.u8(..4) == 0).then(|| rng.u64(50..700));
        let reply_time =
            slow.map(|millis| format!("reply_time = '{millis}ms'\n")).unwrap_or_default();
        let blocks = blocks()
            .replace("'d.x'", "''")
            .replace("false", if rng.bool() { "true" } else { "false" });
        file += &format!(
            "[[device]]\nname = 'u{unit}'\nbus = 'b'\nunit = {unit}\npoll = '{poll}ms'\ntimeout = '{timeout}ms'\n{reply_time}{blocks}\n"
        );
        delays.push(slow.unwrap_or(15));
    }
    (file, delays)
}

#[test]
fn dead_neighbour_harms_nobody() {
    let seeds = std::env::var("SEEDS").map_or(100, |count| count.parse().unwrap());
    let mut tried = 0;
    for seed in 0..seeds {
        let mut rng = Rng::with_seed(seed);
        let line = if seed % 2 == 0 {
            format!("port = '/p'\nbaud = {}", rng.choice([9600, 19_200, 115_200]).unwrap())
        } else {
            GATEWAY.into()
        };
        let (file, delays) = random_bus(&mut rng, &line);
        let config = load(&file);
        if config.warnings.headlines().next().is_some() {
            continue;
        }
        tried += 1;
        // A gateway must wait for its slowest unit, and the manual says how much longer it may.
        let slowest = Duration::from_millis(*delays.iter().max().unwrap());
        let timeout = slowest.max(config.devices[0].timeout.mul_f64(rng.f64() / 3.0));
        let medium = if seed % 2 == 0 {
            Medium::TwoWires
        } else {
            Medium::Gateway { timeout, answers_0b: rng.bool() }
        };
        let dead = rng.usize(1..=delays.len());
        let dies = Duration::from_millis(rng.u64(..12_000).saturating_sub(2000));
        let mut bench = Bench::new(&file, |call| {
            let unit = usize::from(call.request.unit);
            call.delay = Duration::from_millis(rng.u64(1..=delays[unit - 1]));
            if unit == dead && (dies..time("30s")).contains(&call.now) {
                call.ignore();
            }
        })
        .on(medium);
        bench.alternate("30s").show([true, false]).run("30s");
        assert_eq!(bench.talked_over, 0, "seed {seed}");
        assert!(bench.deepest <= 1, "seed {seed}");
        assert!(
            offline(&bench).iter().all(|unit| *unit == dead),
            "seed {seed}: {medium:?}, {dead} dies at {dies:?}\n{file}"
        );
        assert!(bench.master.stations.values().all(|it| it.health.is_online()), "seed {seed}");
        assert!(
            (1..=delays.len() as u8).all(|unit| bench.outputs(unit) == [true, false]),
            "seed {seed}"
        );
    }
    assert!(tried > seeds / 4, "`check` calls only {tried} good");
}
