//! Modbus/TCP Security and HTTPS. `tests/system` has other people's clients.

use std::io::{Read, Write};
use std::net::TcpStream;

use rcgen::{CustomExtension, date_time_ymd};
use rustls::HandshakeKind;

use crate::STILL;
use crate::support::client::{Client, at, connect_from, pdu};
use crate::support::service::{Service, Site};
use crate::support::tls::{self, Authority, SECURE, call, connect};
use crate::support::{eventually, http};

const OPERATOR: &str = "role = [{ name = 'operator', may = ['command'] }]\n";

fn file(keys: &str) -> String {
    format!("{SECURE}{OPERATOR}{keys}\n{STILL}")
}

fn plant(keys: &str) -> (Authority, Site) {
    let authority = Authority::new("plant");
    let site = Site::new(&file(keys));
    authority.equip(&site);
    (authority, site)
}

fn with_revocations(config: &str) -> String {
    config.replace("'ca.crt'", "'ca.crt', revoked = 'plant.crl'")
}

fn jog() -> Vec<u8> {
    pdu(5, &[at::JOG_BUTTON, 0xFF00])
}

#[test]
fn certificate_gives_the_role() {
    let (authority, site) = plant("");
    let service = site.start();
    let operator = authority.client(Some(&authority.issue_role("Operator")));
    for kind in [HandshakeKind::Full, HandshakeKind::Resumed] {
        let mut client = connect(service.secure_address(), &operator);
        assert_eq!(call(&mut client, &jog()).unwrap(), jog());
        assert_eq!(call(&mut client, &pdu(6, &[2, 2])).unwrap(), [0x86, 1]);
        assert_eq!(client.conn.handshake_kind(), Some(kind));
    }
    service.await_log("role=\"operator\"");
    service.await_log("role operator lacks the right `settings` over drum wash");

    let two_roles = authority
        .issue(|it| it.custom_extensions = vec![tls::role("operator"), tls::role("operator")]);
    let printable_role = authority.issue(|it| {
        let oid: Vec<u64> = tls::role("").oid_components().collect();
        it.custom_extensions =
            vec![CustomExtension::from_oid_content(&oid, b"\x13\x08operator".into())];
    });
    for reader in [
        authority.issue(|_| {}),
        authority.issue_role("stranger\n"),
        authority.issue_role(""),
        two_roles,
        printable_role,
    ] {
        let mut client = connect(service.secure_address(), &authority.client(Some(&reader)));
        assert_eq!(call(&mut client, &jog()).unwrap(), [0x85, 1]);
        assert_eq!(call(&mut client, &pdu(3, &[at::STEP, 1])).unwrap(), [3, 2, 0, 3]);
    }
    service.await_log("the file has no role `stranger\\n`, so this client may only read");
    service.await_log("its role is not a UTF8String");
    service.await_log("it names more than one role");
}

#[test]
fn bad_certificate_gets_an_alert() {
    let (authority, site) = plant("");
    site.write("plant.crl", &authority.revoke(7)).write("drumd.toml", &with_revocations(&file("")));
    let service = site.start();
    for (identity, why) in [
        (None, "it sent no certificate"),
        (
            Some(authority.issue(|it| it.not_after = date_time_ymd(2020, 1, 1))),
            "expired on 2020-01-01",
        ),
        (
            Some(authority.issue(|it| it.not_before = date_time_ymd(3000, 1, 1))),
            "not valid until 3000-01-01",
        ),
        (Some(authority.issue(|it| it.serial_number = Some(7.into()))), "is revoked"),
        (Some(Authority::new("other").issue_role("operator")), "from another authority"),
        (Some(Authority::new("plant").issue_role("operator")), "from another authority"),
    ] {
        let logged = service.log().len();
        let mut client = connect(service.secure_address(), &authority.client(identity.as_ref()));
        let error = call(&mut client, &jog()).unwrap_err().to_string();
        assert!(error.contains("fatal alert"), "{why}: {error}");
        eventually(why, || service.log()[logged..].contains(why));
    }
    let mut plain = Client::connect(service.secure_address());
    plain.send(&crate::support::client::frame(1, 1, &jog())).unwrap();
    service.await_log("it does not speak TLS");
    assert_eq!(service.client().word(at::STEP), 1);
}

#[test]
fn reload_revokes_open_connections() {
    let (authority, site) = plant("");
    let service = site.start();
    let numbered = |serial: u64| {
        let identity = authority.issue(|it| {
            it.serial_number = Some(serial.into());
            it.custom_extensions.push(tls::role("operator"));
        });
        authority.client(Some(&identity))
    };
    let kept = numbered(6);
    let revoked = numbered(7);
    let mut clients = [&kept, &revoked].map(|config| connect(service.secure_address(), config));
    clients.iter_mut().for_each(|client| assert_eq!(call(client, &jog()).unwrap(), jog()));

    authority.equip(&site);
    site.write("plant.crl", &authority.revoke(7));
    service.reload(&with_revocations(&file("").replace("['command']", "['inputs']"))).unwrap();
    assert_eq!(call(&mut clients[0], &jog()).unwrap(), [0x85, 1]);
    service.await_log("connection closed: its certificate is revoked");
    assert!(call(&mut clients[1], &jog()).is_err());
    assert!(
        call(&mut connect(service.secure_address(), &revoked), &jog()).is_err(),
        "nor can it resume"
    );
    let mut new = connect(service.secure_address(), &kept);
    call(&mut new, &jog()).unwrap();
    assert_ne!(new.conn.peer_certificates(), clients[0].conn.peer_certificates());
    assert!(
        service.reload(STILL).unwrap_err().contains("modbus.secure_listen, which takes a restart")
    );
}

#[test]
fn handshakes_are_bounded() {
    let (authority, site) = plant("modbus.max_connections = 2");
    let service = site.start();
    let operator = authority.client(Some(&authority.issue_role("operator")));
    let mut plc = connect(service.secure_address(), &operator);
    call(&mut plc, &jog()).unwrap();
    let mut slow = connect(service.secure_address(), &operator);
    let before = service.descriptors();
    let dawdle = |_| {
        let mut socket = connect_from([127, 0, 0, 2].into(), service.secure_address());
        socket.write_all(&[0x16, 3, 1, 2, 0, 1]).unwrap();
        socket
    };
    let mut crowd: Vec<TcpStream> = (0..300).map(dawdle).collect();
    let mut late = connect(service.secure_address(), &operator);
    assert_eq!(call(&mut late, &pdu(3, &[6, 1])).unwrap(), [3, 2, 0, 8]);
    assert!(service.descriptors() <= before + 66);
    assert_eq!([&mut slow, &mut plc].map(|client| call(client, &jog()).unwrap()), [jog(), jog()]);
    assert_eq!(crowd[299].read(&mut [0]).unwrap(), 0, "it is closed in the end");
}

#[test]
fn check_names_bad_credentials() {
    let (authority, site) = plant("");
    let key = std::fs::read_to_string(site.path("drumd.key")).unwrap();
    let secret = key.lines().nth(1).unwrap();
    let role = |keys: &str| file("").replace("may = ['command']", keys);
    for (name, text, why) in [
        ("drumd.key", key[..90].to_owned(), "tls.key, drumd.key: it holds no whole private key"),
        ("drumd.key", key.replace(secret, &"A".repeat(64)), "the key is damaged"),
        ("drumd.key", key.replace("PRIVATE", "ENCRYPTED PRIVATE"), "has a passphrase"),
        ("drumd.key", authority.issue(|_| {}).key, "the key does not match its certificate"),
        ("drumd.crt", key.clone(), "tls.certificate, drumd.crt: it holds no certificate"),
        (
            "plant.crl",
            Authority::new("other").revoke(1),
            "it is from CN=other, which is not in tls.clients",
        ),
        (
            "drumd.toml",
            role("may = [], drums = ['wsah']"),
            "there is no drum `wsah`: did you mean `wash`?",
        ),
        ("drumd.toml", role("may = [], drums = []"), "the role names no drum"),
        ("drumd.toml", role("may = ['comand']"), "did you mean `command`?"),
        ("drumd.toml", role("may = [], token_file = 'drumd.key'"), "a token is one line"),
        ("drumd.toml", file("").replace(", clients = 'ca.crt'", ""), "`clients` is missing"),
        ("drumd.toml", format!("web.https = true\n{STILL}"), "it needs a [tls] table"),
    ] {
        authority.equip(&site);
        site.write("drumd.toml", &with_revocations(&file("")))
            .write("plant.crl", &authority.revoke(1));
        assert_eq!(site.run("check").0, 0);
        let (code, _, errors) = site.write(name, &text).run("check");
        assert!(code == 78 && errors.contains(why) && !errors.contains(secret), "{why}: {errors}");
    }
}

#[test]
fn certificate_dates_warn() {
    let (authority, site) = plant("");
    let old = authority.issue(|it| it.not_after = date_time_ymd(2020, 1, 1));
    site.write("drumd.crt", &format!("\u{FEFF}{}", old.certificate.replace('\n', " \r\n")))
        .write("drumd.key", &old.key);
    let (code, _, errors) = site.run("check");
    assert!(code == 0 && errors.contains("ended on 2020-01-01"), "{errors}");
    let service = site.start();
    service.await_log("ended on 2020-01-01");
    assert_eq!(
        service.metric("certificate_end_timestamp_seconds{key=\"tls.certificate\"}"),
        1_577_836_800.0
    );
}

#[test]
fn the_commands_work_over_the_secure_port() {
    let (authority, site) = plant("");
    let service = site.start();
    let run = |command: &str, identity: tls::Identity| {
        site.write("my.crt", &identity.certificate).write("my.key", &identity.key);
        site.run(&format!(
            "{command} --connect {} --cert my.crt --key my.key --ca ca.crt",
            service.secure_address()
        ))
    };
    assert!(run("jog wash", authority.issue_role("operator")).1.starts_with("wash: step 2 of 8"));
    assert!(
        run("set wash.door on", authority.issue_role("operator"))
            .2
            .contains("lacks the right `inputs`")
    );
    assert!(
        run("status", Authority::new("other").issue(|_| {})).2.contains("refused this certificate")
    );
}

#[test]
fn https_serves_the_routes_and_no_token_is_logged() {
    let (authority, site) =
        plant("web = { https = true, token_file = 'token' }\nlog.level = 'trace'");
    let service = site.write("token", "s3same").start();
    for (token, status) in [("s3same", "200"), ("s3sam", "401")] {
        let mut stream = connect(service.web, &authority.client(None));
        write!(
            stream,
            "POST /api/drums/wash/jog HTTP/1.0\r\nAuthorization: Bearer {token}\r\n\r\n"
        )
        .unwrap();
        let mut reply = String::new();
        stream.read_to_string(&mut reply).unwrap();
        assert_eq!(&reply[9..12], status);
    }
    service.await_log("the token is missing or wrong");
    assert!(!service.log().contains("s3sam"));
}

#[test]
fn with_web_hosts_any_other_name_is_refused() {
    let status = |service: &Service, host: &str| {
        let mut stream = TcpStream::connect(service.web).unwrap();
        write!(stream, "GET /healthz HTTP/1.0\r\nHost: {host}\r\n\r\n").unwrap();
        std::io::read_to_string(stream).unwrap()[9..12].to_owned()
    };
    let service = Service::start(&format!("web.hosts = ['Drumd.Plant.example']\n{STILL}"));
    for host in [
        "drumd.plant.example",
        "DRUMD.plant.example.:5080",
        "localhost:1",
        "192.0.2.1",
        "[::1]:5080",
    ] {
        assert_eq!(status(&service, host), "200", "{host}");
    }
    for host in ["other.example", "localhost.other.example", "192.0.2.1.other.example", ""] {
        assert_eq!(status(&service, host), "403", "{host}");
    }
    assert_eq!(http::request(Service::start(STILL).web, "GET /healthz", "").0, 200);
}
