//! The fuzz targets' promises, on a few seeded mutations of good input.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};

use crate::internals::fuzz::{self, PLANT};

/// `good` with a few stretches replaced by bytes that mean something to some parser.
fn mutated(good: &'static [u8]) -> impl Strategy<Value = Vec<u8>> {
    let words = [
        "",
        "\"",
        "\n",
        "9",
        "0",
        "99999999999999999999",
        ".",
        ",",
        ";",
        "(",
        "!",
        "[",
        "{",
        "-",
        "#",
        "é",
        "\u{FEFF}",
        " ",
    ];
    let insert = prop_oneof![4 => select(words.to_vec()).prop_map(|word| word.as_bytes().to_vec()), 1 => vec(any::<u8>(), 1..3)];
    vec((any::<Index>(), 0..4_usize, insert), 1..4).prop_map(|edits| {
        let mut bytes = good.to_vec();
        for (at, length, insert) in edits {
            let at = at.index(bytes.len() + 1);
            bytes.splice(at..(at + length).min(bytes.len()), insert);
        }
        bytes
    })
}

fn frame() -> impl Strategy<Value = Vec<u8>> {
    let function =
        prop_oneof![4 => select(&[1, 2, 3, 4, 5, 6, 15, 16, 22, 23, 43][..]), 1 => any::<u8>()];
    let address = prop_oneof![
        select(&[0, 2, 50, 100, 110, 200, 522, 1000, 1088, 5000, 6000, 9999, 17_055, 65_535][..]),
        any::<u16>()
    ];
    let word = || prop_oneof![0..4_u16, Just(0xFF00), any::<u16>()];
    (0..5_u8, function, address, word(), proptest::option::of(vec(word(), 0..4))).prop_map(
        |(unit, function, address, second, values)| {
            let mut pdu =
                [&[unit, function][..], &address.to_be_bytes(), &second.to_be_bytes()].concat();
            if let Some(values) = values {
                pdu.push(2 * values.len() as u8);
                pdu.extend(values.into_iter().flat_map(u16::to_be_bytes));
            }
            [vec![0, 1, 0, 0, 0, pdu.len() as u8], pdu].concat()
        },
    )
}

proptest! {
    #![proptest_config(super::seeded(300))]

    #[test]
    fn any_stream_of_frames_is_answered_in_kind(frames in vec(frame(), 0..20), noise in vec(any::<u8>(), 0..20)) {
        fuzz::frames(&[frames.concat(), noise].concat());
    }

    #[test]
    fn any_file_runs_or_says_why_not(bytes in prop_oneof![mutated(PLANT.as_bytes()), mutated(include_bytes!("../../config/remote-io.toml"))]) {
        fuzz::file(&bytes);
    }

    #[test]
    fn any_chart_runs_or_says_why_not(bytes in mutated(b"Title\nStep;Name;Time (s);Counts;Event;Mask;Y0\n1;a;2,5;;go;KFF;x\n2;\"b\";;7;;;0\n")) {
        fuzz::chart(&bytes);
    }

    #[test]
    fn any_condition_runs_or_says_why_not(bytes in mutated(b"not (a and X17) || d.step.2 & !d.complete | true")) {
        fuzz::condition(&bytes);
    }

    #[test]
    fn any_timer_or_comparison_runs_or_says_why_not(bytes in mutated(b"!f for 10ms within 1s & step.Fill..pre_rinse | (n + 1) * 2 >= -4.5")) {
        fuzz::condition(&bytes);
    }

    #[test]
    fn any_entry_runs_or_says_why_not(bytes in mutated(b"o after 2ms for 5ms every 10ms if a for 1ms | n != 3")) {
        fuzz::entry(&bytes);
    }

    #[test]
    fn any_bytes_from_a_device_are_framed_or_dropped(bytes in mutated(b"\x01\x02\x01\x01\x60\x48\xFE\0\x03\0\0\0\x04\x01\x02\x01\x01")) {
        fuzz::replies(&bytes);
    }

    #[test]
    fn any_setting_runs_or_says_why_not(bytes in mutated(b"ramp from p - 1 to (p + 2.5) * 2 at 100 * p/s")) {
        fuzz::setting(&bytes);
    }

    #[test]
    fn any_duration_that_parses_is_shown_as_itself(bytes in prop_oneof![mutated(b"T#1d2h3m4.5s"), mutated(b"10:01:30,5"), mutated(b"2,5 min")]) {
        fuzz::duration(&bytes);
    }

    #[test]
    fn any_script_that_parses_runs(bytes in mutated(b"0s wash.start on\n1 ms wash.mask.2 0x00FF # x\nT#2ms V2103 65535\n3ms wash.goto 2")) {
        fuzz::script(&bytes);
    }

    #[test]
    fn any_script_of_upsets_that_parses_runs(bytes in mutated(b"while true move oven.t to oven.sp + 2 at 500/s\n0s oven.t 1\n1ms force oven.lid on\n2ms restart\n3ms rack offline\nuntil 9ms")) {
        fuzz::script(&bytes);
    }

    #[test]
    fn any_state_leaves_the_drums_in_range(bytes in mutated(super::state_files::VERSION_2.split_once('\n').unwrap().1.as_bytes())) {
        fuzz::state(&bytes);
    }
}
