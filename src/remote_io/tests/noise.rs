//! Replies that are lost, delayed, repeated, cut and garbled at random.

use std::time::Duration;

use fastrand::Rng;

use super::bench::{BLOCKS, Bench, Call, file};
use crate::remote_io::health::DeviceEvent;
use crate::tests::rig::time;

/// Two reads whose replies look alike, as do any two writes' replies.
const READS: &str = "read = [{ table = 'input', at = 7, to = ['d.x'] }, { table = 'input', at = 100, to = ['d.y'] }]\n";
const WRITE: &str = "write = [{ table = 'coil', at = 0, from = ['d.a', 'd.b'] }]\n";

fn disturb(call: &mut Call<'_>, rng: &mut Rng) {
    let mut bytes = call.reply.as_ref().unwrap().to_bytes();
    match rng.u8(..7) {
        0 => return call.ignore(),
        1 => return call.reply = None,
        2 => return call.refuse(6),
        3 => call.delay = Duration::from_millis(rng.u64(..450)),
        4 => bytes = bytes.repeat(2),
        5 => bytes.truncate(rng.usize(1..bytes.len())),
        _ => {
            // Beyond its header, only TCP's own checksum guards a TCP frame.
            let at =
                rng.usize(if call.request.transaction.is_some() { 2..8 } else { 0..bytes.len() });
            bytes[at] ^= 1 << rng.u8(..7);
        }
    }
    call.bytes = Some(bytes);
}

#[test]
fn no_reply_is_mistaken() {
    let mut reads = 0;
    let mut offline = 0;
    for seed in 0..200 {
        let framing = ["", "framing = 'rtu'\n"][seed as usize % 2];
        let writes = seed % 6 > 1;
        let mut rng = Rng::with_seed(seed);
        let mut own = Rng::with_seed(!seed);
        let odds = rng.u8(2..30);
        let file = file(&[framing, READS, if writes { WRITE } else { "" }].concat());
        let mut bench = Bench::new(&file, |call| {
            if own.u8(..odds) == 0 {
                disturb(call, &mut own)
            }
        });
        for _ in 0..20 {
            let bits = [rng.bool(), rng.bool()];
            let since = bench.news.len();
            bench.show(bits).run(&format!("{}ms", rng.u32(1..400)));
            // The second of them began after the change.
            if writes
                && bench.news[since..].iter().filter(|it| it.2 == DeviceEvent::Good).count() > 1
            {
                assert_eq!(bench.outputs(1), bits, "seed {seed}");
            }
        }
        let mut good = Duration::ZERO;
        for (at, _, news) in &bench.news {
            match news {
                DeviceEvent::Read(blocks) => assert_eq!(blocks, &[[7], [100]], "seed {seed}"),
                DeviceEvent::Good => (good, reads) = (*at, reads + 1),
                DeviceEvent::Offline => assert_eq!(*at - good, time("500ms"), "seed {seed}"),
                _ => {}
            }
        }
        offline += bench.count(&DeviceEvent::Offline);
        if seed % 4 < 2 {
            bench.manner = Box::new(|_| {});
            assert_eq!(bench.show([true, true]).run("3s").outputs(1), [writes; 2], "seed {seed}");
            assert!(bench.master.stations[&0].health.is_online(), "seed {seed}");
        } else if bench.stop().count(&DeviceEvent::Safe) == 1 {
            assert_eq!(bench.outputs(1), [false; 2], "seed {seed}");
        }
    }
    assert!(reads > 3000 && offline > 10, "{reads} good exchanges, {offline} times offline");
}

#[test]
fn ten_minutes_of_lost_replies() {
    for keys in ["", "framing = 'rtu'"] {
        let mut rng = Rng::with_seed(1);
        let mut bench = Bench::new(&file(&format!("{keys}{BLOCKS}")), |call| {
            if rng.u8(..50) == 0 {
                call.reply = None
            }
        });
        bench.alternate("10min");
        assert_eq!(bench.warnings(), [""; 0], "{keys}");
        assert!(bench.count(&DeviceEvent::Failed) > 600, "{}", bench.count(&DeviceEvent::Failed));
    }
}
