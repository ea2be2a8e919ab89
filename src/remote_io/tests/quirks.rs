//! What real modules and gateways do.

use std::sync::Arc;
use std::time::Duration;

use super::bench::{BLOCKS, Bench, Call, file};
use crate::remote_io::health::DeviceEvent;
use crate::tests::rig::{load, time};

type Quirk = fn(&mut Call<'_>);

fn bench<'a>(keys: &str, manner: impl FnMut(&mut Call<'_>) + 'a) -> Bench<'a> {
    Bench::new(&file(&format!("{keys}{BLOCKS}")), manner)
}

const GREETING: &str = "on_connect = [{ register = 9, value = 1 }, { register = 10, value = 2 }]\n";

#[test]
fn lost_late_and_busy_replies_are_retried() {
    let glitches: [Quirk; 4] = [
        |call| call.reply = None,
        |call| call.delay = time("300ms"),
        |call| call.refuse(6),
        |call| call.edit(|reply| reply.pdu.truncate(2)),
    ];
    for (glitch, keys) in glitches
        .into_iter()
        .flat_map(|it| [(it, ""), (it, "framing = 'rtu'"), (it, "timeout = '2s'")])
    {
        bench(keys, |call| {
            if call.number % 41 == 40 {
                glitch(call)
            }
        })
        .works();
    }
}

#[test]
fn a_module_that_is_merely_slow_is_asked_once() {
    let mut bench =
        bench("", |call| call.delay = time(if call.function() == 15 { "300ms" } else { "1ms" }));
    bench.show([true, false]).run("20s");
    assert_eq!(bench.warnings(), [""; 0]);
    assert!(bench.heard.windows(2).all(|pair| pair[0].1.pdu != pair[1].1.pdu));
}

#[test]
fn slow_module_stays_online() {
    for (keys, from) in [("", 100), ("", 101), ("framing = 'rtu'", 100), ("framing = 'rtu'", 101)] {
        for millis in (10..=230).step_by(10) {
            let mut bench = bench(keys, |call| {
                if call.number >= from {
                    call.delay = Duration::from_millis(millis);
                }
            });
            bench.show([true, false]).run("20s");
            assert_eq!(bench.warnings(), [""; 0], "{keys} {millis} ms from request {from}");
        }
    }
}

#[test]
fn lost_reply_delays_a_change_briefly() {
    for lost in [100, 101] {
        let mut bench = bench("", |call| {
            if call.number == lost {
                call.ignore()
            }
        });
        bench.show([true, false]);
        while bench.heard.len() <= lost {
            bench.run("1ms");
        }
        assert_eq!(bench.show([false, true]).run("70ms").outputs(1), [false, true]);
    }
}

#[test]
fn module_that_hangs_up_works_quietly() {
    for (keys, idle) in [("", "0s"), ("", "1ms"), ("poll = '1s'\ntimeout = '3s'\n", "100ms")] {
        let mut bench =
            bench(&format!("{GREETING}{keys}"), |call| call.hangs_up = Some(time(idle)));
        bench.works();
        assert!(bench.heard.iter().filter(|(_, it)| it.pdu[0] == 6).count() <= 4, "{idle}");
    }
}

#[test]
fn gap_serves_a_module_that_is_deaf() {
    let mut deaf_until = Duration::ZERO;
    let mut bench = bench("gap = '20ms'", |call| {
        assert!(call.now >= deaf_until);
        deaf_until = call.now + time("21ms");
    });
    bench.works();
}

#[test]
fn tolerate_accepts_a_wrong_field() {
    let cases: [(&str, &str, Quirk); 3] = [
        ("transaction-id", "transaction id: 0 came back, and the request called for 3", |call| {
            call.edit(|it| it.transaction = Some(0))
        }),
        ("unit", "unit: 1 came back, and the request called for 3", |call| {
            call.edit(|it| it.unit = 1)
        }),
        (
            "write-echo",
            "echo: 00 00 00 08 came back, and the request called for 00 00 00 02",
            |call| {
                call.edit(|it| {
                    if it.pdu[0] == 15 {
                        it.pdu[4] = 8
                    }
                });
            },
        ),
    ];
    for (key, logged, quirk) in cases {
        let mut strict = bench("unit = 3", quirk);
        strict.show([true, true]).run("10s");
        assert_eq!(
            strict.warnings(),
            [format!("a reply had the wrong {logged}. tolerate = [\"{key}\"] would accept it")]
        );
        assert_eq!(strict.count(&DeviceEvent::Online), 0);
        assert!(
            key == "write-echo" || strict.outputs(3) == [false; 2],
            "nothing is turned on unread"
        );
        bench(&format!("unit = 3\ntolerate = ['{key}']"), quirk).works();
    }
}

#[test]
fn surplus_bytes_are_accepted() {
    for keys in ["", "framing = 'rtu'"] {
        let mut bench = bench(keys, |call| {
            let pdu = if call.function() == 2 {
                vec![2, 5, 1, 0, 0, 0, 0]
            } else {
                call.request.pdu.clone()
            };
            call.edit(|reply| reply.pdu = pdu);
            call.bytes =
                Some([b"hello", &call.reply.as_ref().unwrap().to_bytes()[..], b"www"].concat());
        });
        bench.works();
    }
}

#[test]
fn silent_device_gets_one_hint() {
    let warnings = bench("", |call| call.ignore()).run("20s").warnings();
    assert!(
        matches!(&warnings[..], [only] if only.contains("`unit`") && only.contains("framing = \"rtu\"")),
        "{warnings:?}"
    );
}

#[test]
fn the_safe_pattern_is_tried_for_the_whole_stop() {
    for (busy, last) in [("400ms", "Safe"), ("1700ms", "Safe"), ("3s", "Unsafe(Some(Refused")] {
        let mut bench = bench("", |call| {
            if (time("1s")..time("1s") + time(busy)).contains(&call.now) {
                call.refuse(6)
            }
        });
        bench.show([true, false]).run("1s").stop();
        assert!(format!("{:?}", bench.news.last().unwrap().2).starts_with(last), "{busy}");
        assert_eq!(bench.outputs(1), [last != "Safe", false]);
    }
}

#[test]
fn removed_device_is_made_safe() {
    let mut bench = bench("", |call| {
        if (time("1s")..time("1min")).contains(&call.now) {
            call.ignore()
        }
    });
    bench.show([true, false]).run("1s").master.retire(0, time("1s"), false);
    assert_eq!(bench.run("65s").outputs(1), [false; 2]);
    assert_eq!(bench.count(&DeviceEvent::Safe), 1);
}

#[test]
fn removed_address_is_made_safe() {
    for (code, ends_on) in [(6, false), (4, false), (2, true)] {
        let mut refusals = 0..3;
        let mut bench = bench("", |call| {
            if call.now > time("1s")
                && call.function() == 15
                && call.word(0) == 0
                && refusals.next().is_some()
            {
                call.refuse(code);
            }
        });
        bench.show([true, false]).run("1010ms");
        let moved = load(&file(&BLOCKS.replace("at = 0, from", "at = 8, from")));
        bench.master.stations.get_mut(&0).unwrap().rewire(Arc::clone(&moved.devices[0]), bench.now);
        bench.show([true, false]).run("1s");
        assert_eq!(bench.outputs(1)[0], ends_on);
        assert!(bench.coils[&(1, 8)]);
        assert_eq!(bench.count(&DeviceEvent::Offline), 0);
    }
}

#[test]
fn stuck_output_blocks_its_replacement() {
    let keys = BLOCKS.replace("'d.b'] }", "'d.b'], single = true }");
    let mut bench = Bench::new(&file(&keys), |call| {
        if call.function() == 5 && (call.word(0), call.word(1)) == (0, 0) {
            call.refuse(4)
        }
    });
    assert_eq!(
        bench.show([true, false]).run("1s").show([false, true]).run("5s").outputs(1),
        [true, false]
    );
}

#[test]
fn busy_outputs_do_not_starve_reads() {
    let keys = BLOCKS.replace("'d.b'] }", "'d.b'], single = true }");
    let mut bench = Bench::new(&file(&keys), |call| call.delay = time("15ms"));
    for step in 0..1000 {
        bench.show([step % 2 == 0, step % 3 == 0]).run("7ms");
    }
    assert!(bench.warnings().is_empty() && bench.count(&DeviceEvent::Good) > 50);
}
