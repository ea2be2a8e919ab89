//! SIGKILL at random moments. `KILLS=1000 cargo test kills -- --nocapture` is the long run.

use std::time::{Duration, Instant};

use rustix::process::Signal;

use crate::support::Random;
use crate::support::client::{Client, at, pdu};
use crate::support::service::Site;

/// `quick` is always changing step, and `slow` stays in one. Neither runs until it is told to.
const CONFIG: &str = "
[memory]\nretain = ['V2000']
[[drum]]\nname = 'quick'\nunit = 1\non_complete = 'first'\nsteps = [{ time = '30ms' }, { time = '30ms' }, { time = '30ms' }]
[[drum]]\nname = 'slow'\nunit = 2\nsteps = [{ time = '20d' }, { time = '1h' }]
";
/// A mask, a time in counts and a retained word, by unit and address.
const SETTINGS: [(u8, u16); 3] = [(1, 1000), (2, 5001), (247, 1024)];

/// How long a drum has run in all, in milliseconds.
fn progress(client: &mut Client, unit: u8) -> u64 {
    client.unit = unit;
    let words: Vec<u64> = client.words(0, 18).into_iter().map(u64::from).collect();
    90 * (words[16] << 16 | words[17]) + 30 * (words[3] - 1) + (words[12] << 16 | words[13])
}

/// Writes settings until the service dies. Each one's answered value, and perhaps one that was not.
fn write_settings(
    mut client: Client,
    mut values: [(u16, u16); 3],
    writes: u64,
) -> ([(u16, u16); 3], u64) {
    for count in 0..writes {
        let index = count as usize % 3;
        client.unit = SETTINGS[index].0;
        values[index].1 = values[index].0 % 9999 + 1;
        let Ok(reply) = client.try_call(&pdu(6, &[SETTINGS[index].1, values[index].1])) else {
            return (values, count);
        };
        assert_eq!(reply[0], 6);
        values[index].0 = values[index].1;
    }
    (values, writes)
}

#[test]
fn no_answered_write_is_lost() {
    let kills = std::env::var("KILLS").map_or(50, |kills| kills.parse().unwrap());
    let site = Site::new(CONFIG);
    let mut random = Random(0xD12D);
    let mut values = [(0xFFFF, 0xFFFF), (36_000, 36_000), (0, 0)];
    // For each drum that ran: the most that it can have reached, and what it was seen to reach.
    let mut reached: Option<(u8, u64, u64)> = None;
    let mut answered = 0;
    let mut behind = [Vec::new(), Vec::new()];

    for round in 0..=kills {
        let mut service = site.start();
        let mut client = service.client();
        for ((unit, address), (done, sent)) in SETTINGS.into_iter().zip(&mut values) {
            client.unit = unit;
            let found = client.word(address);
            assert!(
                found == *done || found == *sent,
                "round {round}: {found} is neither the answered {done} nor the sent {sent}"
            );
            (*done, *sent) = (found, found);
        }
        if let Some((unit, most, seen)) = reached {
            let found = progress(&mut client, unit);
            assert!(
                found <= most && client.word(5) == 0,
                "round {round}: {found} ms is ahead of {most}"
            );
            behind[usize::from(unit) - 1].push(seen.saturating_sub(found));
        }

        // In some rounds the settings stop early, so that only the position's own saves remain.
        let unit = if round % 10 == 9 { 2 } else { 1 };
        let before = progress(&mut client, unit);
        let started = Instant::now();
        client.set_coil(at::RUN_BUTTON, true);
        let writer = service.client();
        let writes = if unit == 1 && round % 2 == 0 { u64::MAX } else { 3 };
        let writing = std::thread::spawn(move || write_settings(writer, values, writes));
        std::thread::sleep(Duration::from_micros(random.below(if unit == 1 {
            350_000
        } else {
            2_000_000
        })));
        let seen = progress(&mut client, unit);
        let healthy = !client.coil(at::STORAGE_FAILING);
        service.stop(Signal::KILL);
        reached = Some((unit, before + started.elapsed().as_millis() as u64 + 1, seen));
        let (written, count) = writing.join().unwrap();
        assert!(healthy, "this disk is too slow for the promise to apply");
        values = written;
        answered += count;
    }

    let [quick, slow] = behind.map(|lags| lags.into_iter().max().unwrap_or(0));
    println!(
        "{kills} kills, {answered} answered writes, none lost; at worst {quick} ms behind when stepping, {slow} ms within a step"
    );
    // One save may take 500 ms before the disk counts as failing.
    assert!(quick <= 100 + 500 && slow <= 800 + 500, "{quick} ms and {slow} ms behind");
}
