//! The manual's `on_connect` lines, against couplers that keep their vendors' rules.

use std::cell::RefCell;
use std::time::Duration;

use super::bench::{BLOCKS, Bench, Call, file};
use crate::remote_io::health::DeviceEvent;
use crate::tests::rig::time;

#[derive(Default)]
struct Coupler {
    /// When the watchdog was last fed, while it runs.
    fed: Option<Duration>,
    is_tripped: bool,
    trips: u32,
    last_command: u16,
    /// WAGO's 0x100A.
    is_alternative: bool,
    retained_writes: u32,
    is_cut_off: bool,
}

type Rules = fn(&mut Coupler, &mut Call<'_>);

/// It runs from the first write, its time cannot be written meanwhile, and a trip stays until it is reset.
fn beckhoff(coupler: &mut Coupler, call: &mut Call<'_>) {
    match (call.function(), call.word(0)) {
        (6, 0x1120) if coupler.fed.is_some() => call.refuse(4),
        (6, 0x1120) => coupler.retained_writes += 1,
        (6, 0x1121) => {
            let last = std::mem::replace(&mut coupler.last_command, call.word(1));
            if (last, call.word(1)) == (0xBECF, 0xAFFE) {
                coupler.is_tripped = false;
                coupler.fed = Some(call.now);
            }
        }
        (15, _) if coupler.is_tripped => call.refuse(4),
        (15, _) => coupler.fed = Some(call.now),
        _ => {}
    }
}

/// In its alternative mode any request feeds it, and starts it again after a trip.
fn wago(coupler: &mut Coupler, call: &mut Call<'_>) {
    if call.function() == 6 {
        assert_eq!(call.word(0), 0x100A, "nothing else is needed, and 0x1008 would disarm it");
        coupler.is_alternative = call.word(1) == 1;
        coupler.retained_writes += 1;
    }
    coupler.is_tripped = false;
    coupler.fed = coupler.is_alternative.then_some(call.now);
}

fn bench<'a>(keys: &str, coupler: &'a RefCell<Coupler>, rules: Rules, from: Duration) -> Bench<'a> {
    let mut bench = Bench::new(&file(&format!("{keys}{BLOCKS}")), move |call| {
        let coupler = &mut *coupler.borrow_mut();
        if coupler.fed.is_some_and(|fed| call.now > fed + time("1s")) && !coupler.is_tripped {
            coupler.is_tripped = true;
            coupler.trips += 1;
        }
        if coupler.is_cut_off { call.ignore() } else { rules(coupler, call) }
    });
    bench.now = from;
    bench
}

fn recipe(vendor: &str) -> &'static str {
    let section =
        include_str!("../../../docs/watchdogs.md").split_once(&format!("## {vendor}")).unwrap().1;
    section.split("```").nth(1).unwrap().strip_prefix("toml").unwrap()
}

#[test]
fn watchdog_recipes_recover() {
    for (vendor, rules) in [("Beckhoff", beckhoff as Rules), ("WAGO", wago)] {
        let coupler = RefCell::new(Coupler::default());
        let works = |bench: &mut Bench<'_>, trips: u32| {
            assert_eq!(bench.alternate("4s").outputs(1), [false, true], "{vendor}");
            assert!(bench.master.stations[&0].health.is_online(), "{vendor}");
            assert_eq!(coupler.borrow().trips, trips, "{vendor}");
        };
        let mut first = bench(recipe(vendor), &coupler, rules, Duration::ZERO);
        works(&mut first, 0);
        first.hang_up();
        works(&mut first, 0);

        // However few requests of a new connection get through, the watchdog trips.
        for (trips, span) in (1..).zip(["0ms", "1ms", "2ms", "3ms"]) {
            first.hang_up();
            first.run(span);
            coupler.borrow_mut().is_cut_off = true;
            first.run("3s");
            coupler.borrow_mut().is_cut_off = false;
            works(&mut first, trips);
        }
        works(&mut bench(recipe(vendor), &coupler, rules, first.now + time("5s")), 5);
        assert!(coupler.borrow().retained_writes < 12, "{vendor}");
    }
}

#[test]
fn refused_watchdog_time_is_skipped() {
    let coupler = RefCell::new(Coupler::default());
    let mut bench = bench(
        "on_connect = [{ register = 0x1120, value = 1000 }]",
        &coupler,
        beckhoff,
        Duration::ZERO,
    );
    bench.alternate("1s").hang_up();
    assert_eq!(bench.alternate("2s").outputs(1), [false, true]);
    assert_eq!(bench.count(&DeviceEvent::Offline), 0);
}

#[test]
fn offline_device_is_seldom_initialised() {
    let keys = format!(
        "on_connect = [{{ register = 1, value = 1 }}, {{ register = 2, value = 1 }}]{BLOCKS}"
    );
    for (function, address, code) in [(6, 2, 6), (6, 2, 3), (15, 0, 4)] {
        let mut bench = Bench::new(&file(&keys), |call| {
            if (call.function(), call.word(0)) == (function, address) {
                call.refuse(code)
            }
        });
        bench.show([true, true]).run("1min");
        let firsts = bench.heard.iter().filter(|(_, it)| it.pdu[..3] == [6, 0, 1]).count();
        assert!((1..15).contains(&firsts) && bench.outputs(1) == [false; 2], "{firsts}");
    }
}
