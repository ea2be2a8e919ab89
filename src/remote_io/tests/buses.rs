//! Several devices on one line.

use super::bench::{Bench, DRUM};
use crate::remote_io::health::DeviceEvent;
use crate::tests::rig::time;

pub const SERIAL: &str = "port = '/dev/ttyUSB0'\nbaud = 9600";
const WRITE: &str = "write = [{ table = 'coil', at = 0, from = ['d.a', 'd.b'], single = SINGLE }]";

pub fn bus(keys: &str, units: u8, blocks: &str) -> String {
    let device =
        |unit: u8| format!("[[device]]\nname = 'u{unit}'\nbus = 'b'\nunit = {unit}\n{blocks}\n");
    format!("{DRUM}[[bus]]\nname = 'b'\n{keys}\n{}", (1..=units).map(device).collect::<String>())
}

pub fn blocks() -> String {
    format!(
        "read = [{{ table = 'discrete', at = 0, to = ['d.x'] }}]\n{}",
        WRITE.replace("SINGLE", "false")
    )
}

#[test]
fn two_units_work_behind_one_gateway() {
    for keys in ["address = 'localhost'", "address = 'localhost'\nframing = 'rtu'", SERIAL] {
        let mut bench = Bench::new(&bus(keys, 2, &blocks()), |_| {});
        bench.works();
        assert_eq!(bench.outputs(2), [true, false]);
    }
}

#[test]
fn only_the_dead_unit_goes_offline() {
    for dies in ["0s", "5s", "5100ms", "5250ms"] {
        let dead = time(dies)..time("40s");
        let mut bench = Bench::new(&bus(SERIAL, 8, &blocks()), |call| {
            if call.request.unit == 3 && dead.contains(&call.now) {
                call.ignore();
            }
        });
        bench.alternate("50s");
        assert!(
            bench.news.iter().all(|(_, id, news)| *news != DeviceEvent::Offline || *id == 2),
            "{dies}"
        );
        assert!(bench.master.stations.values().all(|it| it.health.is_online()), "{dies}");
    }
}

#[test]
fn dead_units_do_not_block_a_stop() {
    let mut bench = Bench::new(&bus(SERIAL, 8, &blocks()), |call| {
        if call.request.unit < 6 {
            call.ignore()
        }
    });
    bench.show([true, true]).run("5s");
    assert_eq!(bench.outputs(8), [true; 2]);
    bench.stop();
    assert_eq!([6, 7, 8].map(|unit| bench.outputs(unit)), [[false; 2]; 3]);
}

#[test]
fn change_goes_before_a_poll() {
    let mut bench = Bench::new(&bus(SERIAL, 4, &blocks()), |_| {});
    let before = bench.run("3s").heard.len();
    bench.show([true, false]).run("1s");
    assert!(bench.heard[before..][..4].iter().all(|(_, it)| it.pdu[0] == 15 && it.pdu[6] == 1));
    // The shortest request and reply are 14 characters, and each has 3.5 of silence after it.
    let least = bench.config.devices[0].line.time_of(14 + 7);
    assert!(bench.heard.windows(2).all(|pair| pair[1].0 - pair[0].0 >= least));
}

#[test]
fn an_echo_never_passes_for_a_dead_modules_reply() {
    for (keys, single) in [("", "true"), ("", "false"), ("echo = true", "true")] {
        let file = bus(&format!("{SERIAL}\n{keys}"), 1, &WRITE.replace("SINGLE", single));
        let mut dead = Bench::new(&file, |call| call.ignore());
        dead.echoes = true;
        dead.alternate("10s");
        assert_eq!(dead.count(&DeviceEvent::Good), 0);
        assert_eq!(dead.count(&DeviceEvent::Echoing), usize::from(keys.is_empty()));

        let mut live = Bench::new(&file, |_| {});
        live.echoes = true;
        assert_eq!(live.alternate("2s").outputs(1), [false, true]);
        assert_eq!(live.count(&DeviceEvent::Online), 1);
        assert_eq!(live.count(&DeviceEvent::Failed), 0);
    }
    let warnings = Bench::new(&bus(&format!("{SERIAL}\necho = true"), 1, &blocks()), |_| {})
        .run("3s")
        .warnings();
    assert_eq!(warnings, ["the adapter did not echo the request: check `echo`"]);
}
