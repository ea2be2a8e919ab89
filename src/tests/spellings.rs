//! The many ways in which people write the same thing.

use std::path::Path;
use std::time::Duration;

use super::rig::{Rig, drum, load, simulate};
use crate::config::syntax::duration;
use crate::config::{Config, Context};

/// `text` as editors and spreadsheets save it.
pub fn encodings(text: &str) -> Vec<Vec<u8>> {
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let marked = format!("\u{FEFF}{text}");
    let crlf = text.replace('\n', "\r\n");
    vec![
        marked.clone().into(),
        crlf.clone().into(),
        text.replace('\n', "\r").into(),
        utf16(&format!("\u{FEFF}{crlf}"), u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        utf16(text, u16::to_be_bytes),
        encoding_rs::WINDOWS_1252.encode(&crlf).0.into(),
    ]
}

pub fn parse(bytes: &[u8], env: &[(&str, &str)]) -> Result<Config, String> {
    let env: Vec<(String, String)> =
        env.iter().map(|(name, value)| (name.to_string(), value.to_string())).collect();
    let context = Context {
        path: Path::new("/etc/plant.toml"),
        env: &env,
        read: &|_| Err(std::io::ErrorKind::NotFound.into()),
    };
    Config::parse(bytes, &context).map_err(|problems| problems.to_string())
}

#[test]
fn durations_are_exact_in_every_spelling() {
    for (text, millis) in [
        ("250ms", 250),
        ("2.5s", 2500),
        ("2,5 s", 2500),
        ("1m30s", 90_000),
        ("5 min", 300_000),
        ("5M", 300_000),
        ("2h", 7_200_000),
        ("11d", 950_400_000),
        ("T#5S", 5000),
        ("time#1h_2m", 3_720_000),
        ("0:01:30", 90_000),
        ("00:00:01,500", 1500),
        ("0", 0),
        ("0.0", 0),
        (" 1 Minute 5 SECONDS ", 65_000),
        ("1.500s", 1500),
        ("0,500s", 500),
        (".5s", 500),
        ("1.001s", 1001),
        ("0.1h", 360_000),
        ("5\u{A0}s", 5000),
    ] {
        assert_eq!(duration::parse(text), Ok(Duration::from_millis(millis)), "{text}");
    }
}

#[test]
fn ambiguous_durations_are_refused() {
    for (text, why) in [
        ("5", "has no unit"),
        ("1,500s", "may be 1500 or 1.5"),
        ("1.000ms", "may be 1000 or 1"),
        ("1:30", "ambiguous"),
        ("0.5ms", "whole number"),
        ("1m30", "not a duration"),
        ("30s1m", "out of order"),
        ("5 weeks", "unknown unit `weeks`"),
        ("-1s", "not a duration"),
        ("", "not a duration"),
        ("0:61:00", "60 or more"),
        ("1 500 ms", "not a duration"),
        ("1.2.3s", "not a duration"),
        ("999999999999999999999d", "too long"),
    ] {
        assert!(duration::parse(text).unwrap_err().contains(why), "{text}");
    }
}

#[test]
fn plc_spellings_are_read() {
    for pattern in
        ["0x091A", "2330", "'0x091a'", "'K091A'", "'k91a'", "'16#091A'", "0b1001_0001_1010"]
    {
        let rig = Rig::drum(&format!(
            "kind = 'MDRMW'\ntimebase = 'k0010'\npreset = 'K1'\nsteps = [{{ counts = 'K0020', pattern = {pattern} }}]"
        ));
        assert_eq!(rig.outputs(), 0x091A, "{pattern}");
        assert_eq!(rig.status().remaining_ms, 2000, "{pattern}");
    }
}

#[test]
fn not_binds_before_and_and_and_before_or() {
    type Truth = fn(bool, bool, bool) -> bool;
    let cases: [(&str, Truth); 5] = [
        ("a | b & !c", |a, b, c| a || (b && !c)),
        ("NOT a And b OR c", |a, b, c| (!a && b) || c),
        ("!(a || b) && !!C", |a, b, c| !(a || b) && c),
        ("(a|b)&(D.c|false)", |a, b, c| (a || b) && c),
        ("true & not not d.input.b", |_, b, _| b),
    ];
    for (text, truth) in cases {
        for bits in 0..8 {
            let mut rig = Rig::drum(&format!(
                "inputs = ['a', 'b', 'c']\nhold_when = '{text}'\nsteps = [{{}}]"
            ));
            rig.set(&format!("a {} + b {} + c {}", bits & 1, bits >> 1 & 1, bits >> 2));
            assert_eq!(
                rig.why().starts_with("held"),
                truth(bits & 1 != 0, bits & 2 != 0, bits & 4 != 0),
                "{text} with {bits:03b}"
            );
        }
    }
}

#[test]
fn names_are_letters_of_any_script_in_any_case() {
    let config = load(
        "[[drum]]\nname = 'Straße'\ninputs = ['türe', 'द्वार']\noutputs = ['阀', 'Насос']\nsteps = [{ event = 'TU\u{308}RE & द्वार', on = ['НАСОС'] }]",
    );
    assert_eq!(
        simulate(&config, "0s STRASSE.start on\n1s Türe on\n2s द्वार on", "3s"),
        "0,Straße,1,0,0x0002 2000,Straße,1,1,0x0002"
    );
}

#[test]
fn every_encoding_and_line_end_reads_the_same() {
    let text = "# 25 °C\n[[drum]]\nname = \"rührer\"\noutputs = [\"öl\"]\nsteps = [\n  { time = \"2,5 s\", on = [\"ÖL\"] },\n]\n";
    for bytes in encodings(text) {
        assert_eq!(
            simulate(&parse(&bytes, &[]).unwrap(), "", "3s"),
            "0,rührer,1,0,0x0001 2500,rührer,1,1,0x0001"
        );
    }
}

#[test]
fn the_environment_overrides_each_service_key() {
    let file = format!(
        "[modbus]\nlisten = '127.0.0.1:1'\nmax_connections = 3\n{}",
        drum("unit = 4\nsteps = [{}]")
    );
    let env = [
        ("DRUMD_CONFIG", "ignored"),
        ("DRUMD_MODBUS__LISTEN", "[::1]:502"),
        ("DRUMD_MODBUS__MAX_CONNECTIONS", "9"),
        ("DRUMD_ENGINE__SCAN", "5 MS"),
        ("DRUMD_MODBUS__WRITERS", "192.0.2.1, ::ffff:198.51.100.0/120"),
        ("DRUMD_STATE__DIR", "123"),
        ("DRUMD_LOG__LEVEL", "Debug"),
    ];
    let service = parse(file.as_bytes(), &env).unwrap().service;
    assert_eq!(service.listen.to_string().as_str(), "[::1]:502");
    assert_eq!(service.max_connections, 9);
    assert_eq!(service.scan.as_millis(), 5);
    assert_eq!(service.state_dir.unwrap().to_str(), Some("123"));
    assert_eq!(service.log.level, tracing::Level::DEBUG);
    let writes = |peer: &str| service.policy.writers.lists(peer.parse().unwrap());
    assert_eq!(
        ["192.0.2.1", "::ffff:192.0.2.1", "198.51.100.9", "127.0.0.1"].map(writes),
        [true, true, true, false]
    );
}

#[test]
fn the_state_folder_is_systemds_or_else_the_users() {
    let folder = |env: &[(&str, &str)]| {
        parse(drum("steps = [{}]").as_bytes(), env)
            .unwrap()
            .service
            .state_dir
            .map(|it| it.display().to_string())
    };
    let all = [
        ("HOME", "/home/a"),
        ("XDG_STATE_HOME", "/x"),
        ("STATE_DIRECTORY", "/var/lib/drumd:/other"),
    ];
    let expected = [
        None,
        Some("/home/a/.local/state/drumd/plant"),
        Some("/x/drumd/plant"),
        Some("/var/lib/drumd"),
    ];
    assert_eq!(
        [0, 1, 2, 3].map(|count| folder(&all[..count])),
        expected.map(|it| it.map(String::from))
    );
}

#[test]
fn a_device_address_gets_port_502() {
    for (written, address) in [
        ("Rack-1.plant", "rack-1.plant:502"),
        ("192.0.2.1:1502", "192.0.2.1:1502"),
        ("::1", "[::1]:502"),
        ("[::1]:9", "[::1]:9"),
    ] {
        let device = format!(
            "[[device]]\nname = 'r'\naddress = '{written}'\nwrite = [{{ table = 'Coil', at = 0, from = [''] }}]"
        );
        assert_eq!(load(&(drum("steps = [{}]") + &device)).devices[0].line.address, address);
    }
}
