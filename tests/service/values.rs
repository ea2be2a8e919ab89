//! Numbers, through the real program.

use rustix::process::Signal;

use crate::support::client::{Client, pdu};
use crate::support::service::{Service, Site};
use crate::support::{eventually, http};

const OVEN: &str = "
[[drum]]
name = 'oven'
outputs = ['heater']
readings = [{ name = 'temp', unit = '°C', decimals = 1 }]
setpoints = [{ name = 'sp', unit = '°C', range = [0, 30000] }]
parameters = [{ name = 'cure', default = 180, range = [100, 250], decimals = 1 }]
recipes = [{ name = 'epoxy' }, { name = 'powder', values = { cure = 200 } }]
flags = [{ name = 'exact', when = 'temp == 40.1' }]
steps = [{}, { set = { sp = 'ramp to 30000 at 100/s' }, on = ['heater'] }, { time = '1s' }]
";

const TEMP: u16 = 7000;
const SP: u16 = 7200;
const CURE: u16 = 7400;
/// From a float to the same value as a word.
const WORD: u16 = 1000;

fn words(number: f32) -> [u16; 2] {
    [(number.to_bits() >> 16) as u16, number.to_bits() as u16]
}

fn float(client: &mut Client, address: u16) -> f32 {
    f32::from_bits(client.double(address))
}

#[test]
fn kill_keeps_parameters_and_ramps() {
    let mut service = Service::start(OVEN);
    let mut client = service.client();
    client.set_words(TEMP, &words(20.0));
    let began = std::time::Instant::now();
    service.site.run(&format!("start oven --connect {}", service.address));
    client.set_words(CURE, &words(222.5));
    eventually("the batch has begun", || float(&mut client, SP) > 0.0);
    client.set_words(111, &[2]);
    eventually("the ramp has run for 2.5 s", || float(&mut client, SP) > 250.0);
    let last_seen = float(&mut client, SP);
    service.stop(Signal::KILL);
    let most = began.elapsed().as_secs_f32() * 100.0;

    let service = service.site.start();
    let mut client = service.client();
    assert_eq!(float(&mut client, CURE), 222.5);
    assert_eq!(client.word(111), 2);
    assert_eq!(client.word(23), 1);
    client.set_words(TEMP, &words(20.0));
    // The time in step is what was saved, and the ramp goes on from exactly there.
    let saved = client.double(12) as f32 / 10.0;
    assert!(saved > last_seen - 120.0 && saved <= most, "{saved} after {last_seen}");
    service.site.run(&format!("start oven --connect {}", service.address));
    client.set_coil(55, true);
    assert!((float(&mut client, SP) - client.double(12) as f32 / 10.0).abs() < 0.2);
}

#[test]
fn values_keep_their_decimals() {
    let service = Service::start(OVEN);
    let mut client = service.client();
    assert!(float(&mut client, TEMP).is_nan());
    assert_eq!(client.word(TEMP + WORD), 0x8000);
    for (address, value) in [(TEMP, &words(40.1)[..]), (TEMP + WORD, &[401])] {
        client.set_words(TEMP + WORD, &[0]);
        assert!(!client.coil(300));
        client.set_words(address, value);
        assert!(client.coil(300));
    }
    client.set_words(TEMP, &words(1e6));
    client.set_words(TEMP + WORD, &[32767]);
    assert_eq!(float(&mut client, TEMP), 1e6);
    assert_eq!(client.word(TEMP + WORD), 32767);

    service.site.run(&format!("set oven.temp 40.1 --connect {}", service.address));
    assert!(client.coil(300));
    let status = service.site.run(&format!("status --connect {}", service.address)).1;
    assert!(status.contains("temp 40.1 °C") && status.contains("epoxy"), "{status}");
    let json = http::request(service.web, "GET /api/drums", "").1;
    assert!(json.contains(r#""temp":40.1"#) && json.contains(r#""recipe":"epoxy""#), "{json}");
    assert_eq!(service.metric(r#"value{drum="oven",name="temp"}"#), 40.1);
}

#[test]
fn bad_writes_are_refused_and_change_nothing() {
    let service = Service::start(OVEN);
    let mut client = service.client();
    let write = |address: u16, number: f32| {
        [pdu(16, &[address, 2]), vec![4], number.to_be_bytes().to_vec()].concat()
    };
    for (request, exception) in [
        (write(CURE, f32::NAN), 3),
        (write(CURE, 250.1), 3),
        (write(SP, 5.0), 2),
        (pdu(6, &[CURE, 0x4348]), 2),
        (pdu(6, &[TEMP + 1, 0]), 2),
        (pdu(6, &[CURE + WORD, 999]), 3),
        (pdu(6, &[111, 3]), 3),
        (pdu(6, &[111, 0]), 3),
    ] {
        assert_eq!(
            client.try_call(&request).unwrap(),
            [request[0] | 0x80, exception],
            "{request:?}"
        );
    }
    assert_eq!(float(&mut client, CURE), 180.0);
    assert_eq!(client.word(111), 1);
    assert!(float(&mut client, TEMP).is_nan());
}

#[test]
fn sheet_with_a_set_point_column() {
    let (head, _) = OVEN.split_once("steps =").unwrap();
    let site = Site::new(&format!("{head}chart = 'oven.csv'"));
    site.write("oven.csv", "Step,Time,heater,sp\n1,,,\n2,,X,ramp to 30000 at 100/s\n3,1s,,\n");
    let trace = |site: &Site| {
        site.write("s", "0s temp 20\n0s oven.run\n")
            .run("simulate --for 301s --script s --format csv --show sp")
    };
    assert_eq!(trace(&site), trace(&Site::new(OVEN)));
    assert!(trace(&site).1.contains("300000,oven,3"));
}
