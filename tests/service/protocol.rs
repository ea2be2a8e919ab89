//! The Modbus protocol, byte for byte, on the plain port and on the secure one.

use std::net::Shutdown;

use crate::STILL;
use crate::support::client::{at, frame, hex, pdu, read_frame};
use crate::support::service::{Service, Site};
use crate::support::tls::{self, Authority, SECURE};

/// A service whose `address` leads to its secure port, for a client that may do everything.
fn start_secure(config: &str) -> Service {
    let role = "role = [{ name = 'all', may = ['command', 'inputs', 'settings'] }]";
    let site = Site::new(&format!("{SECURE}{role}\n{config}"));
    let authority = Authority::new("plant");
    authority.equip(&site);
    let mut service = site.start();
    service.address =
        tls::tunnel(service.secure_address(), authority.client(Some(&authority.issue_role("all"))));
    service
}

macro_rules! on_both_ports {
    ($($test:ident),* $(,)?) => {
        mod plain {
            $(#[test] fn $test() { super::$test(super::Service::start); })*
        }
        mod secure {
            $(#[test] fn $test() { super::$test(super::start_secure); })*
        }
    };
}

on_both_ports!(
    every_function_gives_the_reply_of_the_specification,
    a_bad_request_gets_its_exception_changes_nothing_and_the_connection_lives_on,
    an_unknown_unit_is_judged_first_and_units_0_and_255_reach_a_lone_drum,
    split_and_pipelined_frames_are_answered_in_order_even_after_the_client_stops_sending,
    an_impossible_length_closes_that_connection_after_the_replies_that_are_due,
    a_thousand_jog_pulses_back_to_back_move_exactly_a_thousand_steps,
    a_block_read_equals_the_single_reads_address_for_address,
    a_32_bit_value_is_never_torn_and_a_reply_is_from_one_instant,
    the_log_explains_a_bad_coil_value_and_a_reference_that_was_sent_as_an_address,
);

fn every_function_gives_the_reply_of_the_specification(start: fn(&str) -> Service) {
    let service = start(STILL);
    let mut client = service.client();
    for (request, reply) in [
        ("0F 00C8 000A 02 CD01", "0F 00C8 000A"),
        ("05 00C9 FF00", "05 00C9 FF00"),
        ("01 00C8 0009", "01 02 CF01"),
        ("02 00C8 0003", "02 01 07"),
        ("10 03E8 0002 04 00F0 1234", "10 03E8 0002"),
        ("06 0002 0005", "06 0002 0005"),
        ("03 0002 0002", "03 04 0005 0001"),
        ("16 03E8 00CC 0F0F", "16 03E8 00CC 0F0F"),
        ("04 03E8 0002", "04 04 0FC3 1234"),
        ("17 0003 0001 006E 0001 02 0004", "17 02 0004"),
        ("2B 0E 04 06", "2B 0E 04 83 00 00 01 06 04 77617368"),
    ] {
        assert_eq!(client.call(&hex(request)), hex(reply), "{request}");
    }
    assert!(
        client.call(&hex("2B 0E 01 63")).starts_with(&hex("2B 0E 01 83 00 00 03 00 05 6472756D64"))
    );
    let largest = [pdu(1, &[8000, 2000]), pdu(4, &[9875, 125])];
    assert_eq!(largest.map(|request| client.call(&request).len()), [252, 252]);
}

fn a_bad_request_gets_its_exception_changes_nothing_and_the_connection_lives_on(
    start: fn(&str) -> Service,
) {
    let service = start(STILL);
    let mut client = service.client();
    let too_many_coils = format!("0F 00C8 07B1 F7 {}", "FF".repeat(247));
    let by_code = [
        (
            1,
            vec!["00", "07", "08 0000 0000", "11", "18 0000", "2B 0D 00", "64 0303", "83 02", "FF"],
        ),
        (
            2,
            vec![
                "01 2710 0001",
                "02 FFFF 07D0",
                "03 270F 0002",
                "05 0010 FF00",
                "06 0003 0001",
                "16 1770 0000 0000",
                "2B 0E 04 03",
            ],
        ),
        (
            2,
            vec![
                "17 270F 0002 0002 0001 02 0003",
                "17 0000 0001 0003 0001 02 0003",
                "10 0002 0002 04 0000 0001",
            ],
        ),
        (
            3,
            vec![
                "01 0000 0000",
                "02 0000 07D1",
                "03 FFFF 007E",
                "04 0000 0000",
                "03",
                "03 0000 00",
                "03 0000 0001 00",
            ],
        ),
        (
            3,
            vec![
                "05 0000 00FF",
                "06 0002",
                "06 0002 0000",
                "0F 00C8 0009 01 FF",
                "0F 00C8 0009 02 FF",
                "0F 00C8 0000 00",
                &too_many_coils,
            ],
        ),
        (
            3,
            vec![
                "10 03E8 0000 00",
                "10 03E8 8001 02 0000",
                "10 03E8 0002 04 0000",
                "16 03E8 0000",
                "2B",
                "2B 0E 00 00",
                "2B 0E 01",
            ],
        ),
        (
            3,
            vec![
                "17 0000 007E 03E8 0001 02 0000",
                "17 0000 0001 03E8 0000 00",
                "17 0000 0001 03E8 0001 04 0000 0000",
                "05 0004 FF00",
            ],
        ),
    ];
    for (code, request) in
        by_code.iter().flat_map(|(code, requests)| requests.iter().map(move |it| (*code, hex(it))))
    {
        assert_eq!(client.try_call(&request).unwrap(), [request[0] | 0x80, code], "{request:02X?}");
    }
    assert_eq!(
        [client.words(2, 2), client.words(100, 2), client.words(1000, 2)],
        [[1, 1], [0, 0], [0xFFFF; 2]]
    );
    client.set_coil(2, true);
    assert_eq!(
        ["06 006E 0009", "06 006E 0002"].map(|it| client.try_call(&hex(it)).unwrap()),
        [[0x86, 3], [0x86, 4]]
    );
    service.await_log(
        "request refused: wash cannot go to a step while it is in reset peer=127.0.0.1:",
    );
}

fn an_unknown_unit_is_judged_first_and_units_0_and_255_reach_a_lone_drum(
    start: fn(&str) -> Service,
) {
    let service = start(STILL);
    let mut client = service.client();
    for (unit, request, reply) in [
        (9, "41", "C1 0B"),
        (9, "03 0000 0000", "83 0B"),
        (0, "03 0003 0001", "03 02 0001"),
        (255, "06 006E 0002", "06 006E 0002"),
    ] {
        client.unit = unit;
        assert_eq!(client.try_call(&hex(request)).unwrap(), hex(reply));
    }
}

fn split_and_pipelined_frames_are_answered_in_order_even_after_the_client_stops_sending(
    start: fn(&str) -> Service,
) {
    let service = start(STILL);
    let requests = [
        ("03 0006 0001", "03 02 0008"),
        ("05 0000 1234", "85 03"),
        ("06 03E8 0001", "06 03E8 0001"),
    ];
    let foreign = hex("0000 0001 0006 01 06 006E 0002");
    let bytes: Vec<u8> = (0..300)
        .flat_map(|id| {
            [frame(id, 1, &hex(requests[usize::from(id) % 3].0)), foreign.clone()].concat()
        })
        .collect();
    for piece in [1, 7, 1000, bytes.len()] {
        let mut client = service.client();
        bytes.chunks(piece).for_each(|piece| client.send(piece).unwrap());
        client.stream.get_ref().shutdown(Shutdown::Write).unwrap();
        for id in 0..300 {
            assert_eq!(
                read_frame(&mut client.stream).unwrap(),
                (id, 1, hex(requests[usize::from(id) % 3].1))
            );
        }
        client.await_close();
    }
    assert_eq!(service.client().word(at::STEP), 1, "a frame of another protocol is dropped");
}

fn an_impossible_length_closes_that_connection_after_the_replies_that_are_due(
    start: fn(&str) -> Service,
) {
    let service = start(STILL);
    for length in ["0000", "0001", "00FF", "EA60"] {
        let mut client = service.client();
        client
            .send(
                &[frame(1, 1, &pdu(3, &[6, 1])), hex(&format!("0002 0000 {length} 01 03"))]
                    .concat(),
            )
            .unwrap();
        assert_eq!(read_frame(&mut client.stream).unwrap().2, hex("03 02 0008"));
        client.await_close();
    }
}

fn a_thousand_jog_pulses_back_to_back_move_exactly_a_thousand_steps(start: fn(&str) -> Service) {
    let steps = "{ time = '1h' },".repeat(300);
    let service = start(&format!("[[drum]]\nname = 'd'\non_complete = 'first'\nsteps = [{steps}]"));
    let mut client = service.client();
    let pulse =
        [frame(0, 1, &pdu(5, &[at::JOG, 0xFF00])), frame(0, 1, &pdu(5, &[at::JOG, 0]))].concat();
    client.send(&pulse.repeat(1000)).unwrap();
    (0..2000).for_each(|_| assert_eq!(read_frame(&mut client.stream).unwrap().2[0], 5));
    assert_eq!(client.double(at::CYCLES), 3);
    assert_eq!(client.word(at::STEP), 101);
    service.await_log("command: jog on drum=\"d\" peer=127.0.0.1:");
    service.await_log("step change drum=\"d\" step=2 cause=\"jog\"");
}

fn a_block_read_equals_the_single_reads_address_for_address(start: fn(&str) -> Service) {
    let service = start(STILL);
    let mut client = service.client();
    client.set_words(100, &[0b10, 0xA5A5, 1, 2, 0x8000, 77]);
    client.set_words(1500, &[1, 2, 3]);
    for first in (0..10_000).step_by(125) {
        let mut block = client.words(first, 125);
        let mut singles = (first..first + 125).map(|it| client.word(it)).collect::<Vec<_>>();
        assert_eq!(
            client.call(&pdu(4, &[first + 8, 117]))[1..],
            client.call(&pdu(3, &[first + 8, 117]))[1..]
        );
        if first == 0 {
            // The life counter may tick in between.
            block[7] = 0;
            singles[7] = 0;
        }
        assert_eq!(block, singles, "from {first}");
    }
    let block = client.call(&pdu(2, &[0, 2000]));
    assert!((0..2000).all(|address| client.coil(address)
        == (block[2 + usize::from(address / 8)] >> (address % 8) & 1 == 1)));
}

fn a_32_bit_value_is_never_torn_and_a_reply_is_from_one_instant(start: fn(&str) -> Service) {
    let service = start(&STILL.replace("unit = 1", "autostart = true\nretentive = false"));
    let mut writer = service.client();
    let mut reader = service.client();
    let times = [0x0100_FFFF_u32, 0x0101_0000];
    writer.set_words(6000, &[0x0100, 0xFFFF]);
    std::thread::scope(|scope| {
        let writing = scope.spawn(|| {
            times
                .iter()
                .cycle()
                .take(3000)
                .for_each(|time| writer.set_words(6000, &[(time >> 16) as u16, *time as u16]))
        });
        while !writing.is_finished() {
            assert!(times.contains(&reader.double(6000)));
            let words: Vec<u32> = reader.words(at::ELAPSED, 4).into_iter().map(u32::from).collect();
            assert!(
                times.contains(&((words[0] << 16 | words[1]) + (words[2] << 16 | words[3]))),
                "{words:?}"
            );
        }
    });
}

fn the_log_explains_a_bad_coil_value_and_a_reference_that_was_sent_as_an_address(
    start: fn(&str) -> Service,
) {
    let service = start(STILL);
    let mut client = service.client();
    assert_eq!(client.try_call(&pdu(5, &[0, 1])).unwrap(), [0x85, 3]);
    service.await_log("a coil is written with FF00 or 0000, and not with 0001");
    assert_eq!(client.try_call(&pdu(3, &[40004, 1])).unwrap(), [0x83, 2]);
    service.await_log("If that is a reference, 40004 is address 3");
}

#[test]
fn pipelined_reads_see_their_own_drum_and_the_latest_write() {
    let service =
        Service::start(&format!("{STILL}{}", STILL.replace("wash", "dry").replace("= 1", "= 2")));
    let read_step = "03 0003 0001";
    let story = [
        (1, read_step, "03 02 0001"),
        (1, "06 006E 0005", "06 006E 0005"),
        (1, read_step, "03 02 0005"),
        (2, read_step, "03 02 0001"),
        (1, read_step, "03 02 0005"),
    ];
    let mut client = service.client();
    client.send(&story.map(|(unit, request, _)| frame(0, unit, &hex(request))).concat()).unwrap();
    for (unit, _, reply) in story {
        assert_eq!(read_frame(&mut client.stream).unwrap(), (0, unit, hex(reply)));
    }
}
