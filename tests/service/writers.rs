//! Who may connect and write, and what rewriting a block does.

use std::net::SocketAddr;

use crate::STILL;
use crate::support::client::{Client, at, connect_from, hex};
use crate::support::eventually;
use crate::support::service::{PROGRAM, Service, Site};

fn client_from(source: &str, host: &str, service: &Service) -> Client {
    Client::over(connect_from(
        source.parse().unwrap(),
        SocketAddr::new(host.parse().unwrap(), service.address.port()),
    ))
}

#[test]
fn non_writer_changes_nothing() {
    // The listener, a stranger's address, the address it connects to, and a writer's.
    for (listen, stranger, host, writer) in [
        ("127.0.0.1:0", "127.0.0.2", "127.0.0.1", Some("127.0.0.3")),
        ("[::ffff:127.0.0.1]:0", "127.0.0.2", "127.0.0.1", Some("127.0.0.3")),
        ("[::1]:0", "::1", "::1", None),
    ] {
        let site = Site::new(&format!(
            "[modbus]\nwriters = ['127.0.0.3']\ndefault_unit = 1\n[memory]\n{STILL}"
        ));
        let mut command = site.serving([PROGRAM, "run"]);
        command.env("DRUMD_MODBUS__LISTEN", listen);
        let service = Service::spawn(&site, command);
        let mut client = client_from(stranger, host, &service);
        let writes = [
            "05 0000 FF00",
            "06 0002 0002",
            "0F 0000 0002 01 03",
            "10 0002 0001 02 0002",
            "16 0002 0000 0002",
            "17 0000 0001 0002 0001 02 0002",
            "06 00",
        ];
        for unit in [0, 1, 247, 255] {
            client.unit = unit;
            let before = (client.words(0, 7), client.coil(at::START));
            for request in writes.map(hex) {
                assert_eq!(
                    client.try_call(&request).unwrap(),
                    [request[0] | 0x80, 1],
                    "{listen}, unit {unit}"
                );
            }
            assert_eq!((client.words(0, 7), client.coil(at::START)), before);
        }
        service.await_log(&format!("write refused: add {stranger} to modbus.writers to allow it"));
        if let Some(writer) = writer {
            client_from(writer, host, &service).set_words(2, &[2]);
            assert_eq!(client.word(2), 2);
        }
    }
}

#[test]
fn only_allowed_hosts_connect() {
    let config =
        |allow: &str| format!("[modbus]\nallow = [{allow}]\nwriters = ['127.0.0.1']\n{STILL}");
    let service = Service::start(&config("'127.0.1.0/24'"));
    let mut allowed = client_from("127.0.1.9", "127.0.0.1", &service);
    assert_eq!(allowed.word(6), 8);
    assert_eq!(service.client().word(6), 8);
    client_from("127.0.2.9", "127.0.0.1", &service).await_close();
    service.await_log("connection refused: add 127.0.2.9 to modbus.allow");
    service.reload(&config("")).unwrap();
    allowed.await_close();
}

#[test]
fn rewrites_change_and_save_nothing() {
    let service = Service::start(&format!(
        "[memory]\nretain = ['V2000-V2077']\n{}",
        STILL.replacen("'1h'", "'1234ms'", 1)
    ));
    let mut client = service.client();
    client.set_words(100, &[0b1010, 0, 0, 0, 0, 0]);
    client.set_words(100, &[0b1011, 0, 0, 0, 0, 0]);
    client.set_coil(51, true);
    client.set_words(1000, &[3; 16]);
    let saves = service.metric("saves_total");
    let logged = {
        service.await_log("mask word 0 of step 8");
        service.log().len()
    };
    let state = |client: &mut Client| {
        [client.words(0, 7), client.words(8, 13), client.words(1000, 8), client.words(6000, 16)]
    };
    let before = state(&mut client);

    for beat in 1..=60 {
        client.set_words(100, &[0b1011, 0, 0, 0, 0, beat]);
        for (unit, first, count) in [
            (1, 2, 1),
            (1, 100, 6),
            (1, 110, 1),
            (1, 1000, 16),
            (1, 5000, 16),
            (1, 6000, 32),
            (247, 1024, 64),
        ] {
            client.unit = unit;
            let block = client.words(first, count);
            client.set_words(first, &block);
        }
        client.unit = 1;
        client.call(&hex("0F 0000 0010 02 0B00"));
        client.call(&hex("0F 0032 0005 01 00"));
        std::thread::sleep(std::time::Duration::from_millis(20));
    }
    assert_eq!(state(&mut client), before);
    assert!(client.coil(at::PARKED));
    assert_eq!(service.metric("saves_total"), saves);
    assert_eq!(&service.log()[logged..], "");
}

#[test]
fn repeated_log_lines_are_limited() {
    let service = Service::start(&format!("modbus.writers = []\n{STILL}"));
    for _ in 0..300 {
        service.client().try_call(&hex("05 0000 FF00")).unwrap();
    }
    client_from("127.0.0.2", "127.0.0.1", &service).try_call(&hex("05 0000 FF00")).unwrap();
    service.await_log("add 127.0.0.2 to modbus.writers");
    let logged = service.log().matches("add 127.0.0.1 to").count();
    assert!((10..15).contains(&logged), "{logged} lines");
    eventually("the rest are counted", || {
        service.log().contains(&format!("suppressed count={}", 300 - logged))
    });
}
