//! Roles: that a client without a right changes nothing, wherever it writes.

use std::ops::Range;

use serde_json::{Value, json};

use crate::support::client::{Client, connect_from, frame, pdu, read_frame};
use crate::support::http::{post, request, request_over};
use crate::support::service::{Service, Site};

const RIGHTS: [&str; 4] = ["command", "inputs", "settings", "manual"];
const DRUM: u8 = 1;
const MEMORY: u8 = 247;

/// A drum with one of everything, and with its settings in memory.
const PLANT: &str = "
[memory]

[[drum]]
name = 'd'
unit = 1
manual = true
counter = 'CT10'
preset_at = 'V2100'
mask_at = 'V40640'
inputs = ['a', 'X1']
outputs = ['x', 'Y1']
readings = [{ name = 'temp' }]
parameters = [{ name = 'soak', default = 1, range = [0, 9] }]
recipes = [{ name = 'one' }, { name = 'two' }]
counters = [{ name = 'n', up = 'a' }]
steps = [{ time = '10s', time_at = 'V2000' }, { time = '20s' }]
";

/// The writable addresses of one table, by the manual, with the right that each needs.
/// The first range that has an address gives its right. With none, writing there has no effect.
struct Table {
    unit: u8,
    is_coils: bool,
    end: u16,
    ranges: &'static [(Range<u16>, Option<&'static str>)],
}

const COMMAND: Option<&str> = Some("command");
const INPUTS: Option<&str> = Some("inputs");
const SETTINGS: Option<&str> = Some("settings");

#[rustfmt::skip]
const TABLES: [Table; 4] = [
    Table { unit: DRUM, is_coils: true, end: 1000, ranges: &[
        (0..4, COMMAND), (4..16, None), (50..56, COMMAND), (100..164, INPUTS), (200..264, INPUTS), (400..464, Some("manual")),
    ] },
    Table { unit: DRUM, is_coils: false, end: 10_000, ranges: &[
        (2..3, SETTINGS), (100..101, COMMAND), (101..106, INPUTS), (110..112, COMMAND),
        (1000..1002, SETTINGS), (1500..1502, SETTINGS), (2000..2002, SETTINGS), (2500..2502, SETTINGS), (1000..3000, None),
        (5000..5002, SETTINGS), (5000..5500, None), (6000..6004, SETTINGS), (6000..7000, None),
        (7000..7002, INPUTS), (7400..7402, SETTINGS), (7600..7602, SETTINGS), (8000..8001, INPUTS), (8400..8401, SETTINGS),
    ] },
    // C1000 to C1037 are the masks at V40640.
    Table { unit: MEMORY, is_coils: true, end: 7000, ranges: &[(3584..3616, SETTINGS), (0..6656, INPUTS)] },
    Table { unit: MEMORY, is_coils: false, end: 17_100, ranges: &[
        (0o1012..0o1013, SETTINGS), (0o2000..0o2002, SETTINGS), (0o2100..0o2101, SETTINGS), (0o40640..0o40642, SETTINGS),
        (0..0o41240, INPUTS),
    ] },
];

impl Table {
    /// Each way to write something new at an address.
    fn writes(&self, address: u16) -> Vec<Vec<u8>> {
        let is_double = self.unit == DRUM && (6000..8000).contains(&address);
        let block = |at: u16, values: &[u16]| {
            [pdu(16, &[at, values.len() as u16]), pdu(2 * values.len() as u8, values)].concat()
        };
        match (self.is_coils, is_double) {
            (true, _) => {
                vec![pdu(5, &[address, 0xFF00]), [pdu(15, &[address, 1]), vec![1, 1]].concat()]
            }
            (false, true) => vec![block(address & !1, &[0, 2])],
            (false, false) => vec![
                pdu(6, &[address, 2]),
                pdu(22, &[address, 0, 2]),
                [pdu(23, &[0, 1]), block(address, &[2])[1..].to_vec()].concat(),
            ],
        }
    }

    /// Writes to each address that `wanted` picks, and gives each exception code, or 0.
    fn walk(
        &self,
        client: &mut Client,
        wanted: impl Fn(Option<Option<&str>>) -> bool,
    ) -> Vec<(u16, u8)> {
        let right = |address: &u16| {
            self.ranges.iter().find(|(range, _)| range.contains(address)).map(|it| it.1)
        };
        let addresses = (0..self.end).filter(|address| wanted(right(address)));
        let requests: Vec<Vec<u8>> = addresses
            .flat_map(|at| self.writes(at).into_iter().map(move |it| frame(at, self.unit, &it)))
            .collect();
        let mut codes = Vec::new();
        for batch in requests.chunks(200) {
            client.send(&batch.concat()).unwrap();
            let replies = batch.iter().map(|_| read_frame(&mut client.stream).unwrap());
            codes.extend(
                replies.map(|(address, _, reply)| {
                    (address, if reply[0] > 0x80 { reply[1] } else { 0 })
                }),
            );
        }
        codes
    }
}

/// Every register of both units, but for those that only tell the time.
fn everything(service: &Service) -> Vec<u16> {
    let mut client = service.client();
    let mut words = Vec::new();
    for (unit, end) in [(DRUM, 10_000), (MEMORY, 0o41200)] {
        client.unit = unit;
        words.extend(
            (0..end).step_by(100).flat_map(|first| client.words(first, 100.min(end - first))),
        );
    }
    words[7] = 0;
    words
}

fn from(host: u8, service: &Service) -> Client {
    Client::over(connect_from([127, 0, 0, host].into(), service.address))
}

fn bearer(token: &str) -> String {
    format!("Authorization: Bearer {token}\r\n")
}

#[test]
fn each_address_needs_its_right() {
    let site = Site::new("");
    let mut roles = String::new();
    for (index, right) in RIGHTS.iter().enumerate() {
        let others: Vec<_> = RIGHTS.iter().filter(|other| *other != right).collect();
        for (name, may, host) in
            [(format!("only {right}"), vec![right], 10), (format!("no {right}"), others, 20)]
        {
            let address = format!("127.0.0.{}", host + index);
            roles += &format!(
                "[[role]]\nname = '{name}'\nmay = {may:?}\naddresses = ['{address}', '127.0.0.9']\n"
            );
            roles +=
                &format!("[[role]]\nname = 'web {name}'\nmay = {may:?}\ntoken_file = '{name}'\n");
            site.write(&name, &name);
        }
    }
    let service = site
        .write("drumd.toml", &format!("log.level = 'info'\nmodbus.writers = []\n{roles}{PLANT}"))
        .start();
    let tags: Vec<Value> = serde_json::from_str(&site.run("map --format json").1).unwrap();
    let routes = |right: &str| {
        let buttons = ["start", "run", "pause", "stop", "jog", "reset", "ack"]
            .iter()
            .filter(|_| right == "command");
        let mut routes: Vec<_> =
            buttons.map(|it| (format!("/api/drums/d/{it}"), "{}".to_owned())).collect();
        for tag in tags.iter().filter(|tag| tag["access"] != "read") {
            let table = TABLES
                .iter()
                .find(|it| tag["unit"] == it.unit && it.is_coils == (tag["table"] == "coil"))
                .unwrap();
            let address = tag["address"].as_u64().unwrap() as u16;
            if table.ranges.iter().find(|(range, _)| range.contains(&address)).unwrap().1
                == Some(right)
            {
                routes.push((
                    "/api/drums/d/set".into(),
                    json!({ "name": tag["name"], "value": "1" }).to_string(),
                ));
            }
        }
        assert!(!routes.is_empty());
        routes
    };
    from(9, &service).set_coil(51, true);
    from(9, &service).set_coil(400, false);

    let before = everything(&service);
    for table in &TABLES {
        // This client has every role. So the tables above leave out nothing that can be written.
        let codes = table.walk(&mut from(9, &service), |right| right.is_none());
        assert_eq!(codes.iter().find(|(_, code)| *code != 2), None, "unit {}", table.unit);
        table.walk(&mut from(9, &service), |right| right == Some(None));
    }
    for (index, right) in (0..).zip(RIGHTS) {
        for table in &TABLES {
            let codes = table.walk(&mut from(20 + index, &service), |own| own == Some(Some(right)));
            assert_eq!(
                codes.iter().find(|(_, code)| *code != 1),
                None,
                "{right}, unit {}",
                table.unit
            );
        }
        for (path, body) in routes(right) {
            assert_eq!(
                post(service.web, &path, &bearer(&format!("no {right}")), &body).0,
                403,
                "{path} {body}"
            );
        }
    }
    assert!(everything(&service) == before, "something has changed");

    for (index, right) in (0..).zip(RIGHTS) {
        for table in &TABLES {
            let codes = table.walk(&mut from(10 + index, &service), |own| own == Some(Some(right)));
            assert_eq!(
                codes.iter().find(|(_, code)| *code == 1),
                None,
                "{right}, unit {}",
                table.unit
            );
        }
        for (path, body) in routes(right) {
            let status = post(service.web, &path, &bearer(&format!("only {right}")), &body).0;
            assert!([200, 422].contains(&status), "{path} {body}: {status}");
        }
    }
    assert!(everything(&service) != before);
}

#[test]
fn role_is_limited_to_its_drums() {
    let role = "[[role]]\nname = 'line 1'\nmay = ['command', 'inputs', 'settings']\ndrums = ['D']\naddresses = ['127.0.0.2']";
    let other = "[[drum]]\nname = 'e'\nunit = 2\ninputs = ['X2', 'X3']\nsteps = [{ time = '10s', time_at = 'V2000' }]";
    let plant = PLANT.replace("'X1']", "'X1', 'X2']");
    let mut service = Service::start(&format!(
        "modbus = {{ allow = [], writers = [] }}\n[history]\n{role}{plant}{other}"
    ));
    let mut client = from(2, &service);
    let x = |mask: u16| pdu(22, &[0o40400, !mask, mask]);
    for (unit, write, is_allowed) in [
        (1, pdu(5, &[53, 0xFF00]), true),
        (2, pdu(5, &[53, 0xFF00]), false),
        (1, pdu(5, &[201, 0xFF00]), true),
        (1, pdu(5, &[202, 0xFF00]), false),
        (1, pdu(6, &[5001, 7]), true),
        (1, pdu(6, &[5000, 7]), false),
        (247, x(0b0010), true),
        (247, x(0b0110), false),
        (247, x(0b0011), false),
        (247, pdu(6, &[0o2100, 2]), true),
        (247, pdu(6, &[0o2101, 2]), false),
    ] {
        client.unit = unit;
        let reply = client.try_call(&write).unwrap();
        assert_eq!(
            reply,
            if is_allowed { write.clone() } else { vec![write[0] | 0x80, 1] },
            "{write:?}"
        );
    }
    service.await_log("role line 1 lacks the right `inputs` over memory that belongs to no drum");
    service.stop(rustix::process::Signal::TERM);
    assert!(service.site.run("history").1.contains("jog button, from 127.0.0.2 as line 1"));
}

#[test]
fn shared_preset_needs_both_rights() {
    let service = Service::start(&format!(
        "modbus.writers = []\n{PLANT}
         [[role]]\nname = 'r'\nmay = ['settings']\ndrums = ['d']\naddresses = ['127.0.0.2']
         [[drum]]\nname = 'e'\nunit = 2\npreset_at = 'V2100'\nsteps = [{{}}, {{}}]"
    ));
    let mut client = from(2, &service);
    for (unit, address) in [(DRUM, 2), (MEMORY, 0o2100), (MEMORY, 0o1012)] {
        client.unit = unit;
        assert_eq!(client.try_call(&pdu(6, &[address, 2])).unwrap(), [0x86, 1], "{address}");
    }
}

#[test]
fn role_tokens_and_addresses() {
    let roles = "[[role]]\nname = 'roving'\nmay = ['command']\ntoken_file = 'a'\n\
                 [[role]]\nname = 'fixed'\nmay = ['command']\ntoken_file = 'b'\naddresses = ['127.0.0.3']";
    let site = Site::new(&format!("modbus.writers = []\n{roles}{PLANT}"));
    let service = site.write("a", "one").write("b", "two").start();
    let jog = |host: u8, token: &str| {
        request_over(
            connect_from([127, 0, 0, host].into(), service.web),
            "POST /api/drums/d/jog",
            &bearer(token),
        )
        .0
    };
    assert_eq!([jog(2, "one"), jog(3, "two"), jog(2, "two"), jog(3, "")], [200, 200, 403, 401]);
    let told: Value =
        serde_json::from_str(&request(service.web, "GET /api/service", &bearer("one")).1).unwrap();
    assert_eq!(&told["role"], &json!("roving"));
    assert_eq!(&told["drums"][0]["may"], &json!(["command"]));
    assert!(
        site.write("b", "one").run("check").2.contains("another token_file holds the same token")
    );
}
