//! The HTTP routes. `tests/system` drives the page itself.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use serde_json::{Value, json};

use crate::STILL;
use crate::support::PATIENCE;
use crate::support::client::{at, connect_from};
use crate::support::http::{post, request, request_over};
use crate::support::service::{Service, Site};

const TOKEN: &str = "Authorization: Bearer sesame\r\n";

fn with_token(keys: &str) -> Service {
    Site::new(&format!("web.token_file = 'token'\n{keys}\n{STILL}"))
        .write("token", "\u{FEFF} sesame\r\n")
        .start()
}

fn json(body: &str) -> Value {
    serde_json::from_str(body).unwrap()
}

#[test]
fn commands_need_the_token() {
    let service = with_token("");
    for (action, step, state) in [
        ("start", 1, "running"),
        ("jog", 2, "waiting"),
        ("pause", 2, "paused"),
        ("reset", 1, "paused"),
        ("stop", 1, "parked"),
        ("ack", 1, "parked"),
    ] {
        let line = format!("POST /api/drums/Wash/{action}");
        let before = service.client().words(3, 2);
        for headers in [
            "",
            "Authorization: Bearer sesam\r\n",
            "Authorization: Basic sesame\r\n",
            "Authorization: Bearer \r\n",
        ] {
            assert_eq!(request(service.web, &line, headers).0, 401);
        }
        assert_eq!(service.client().words(3, 2), before);
        let drum = json(&request(service.web, &line, TOKEN).1);
        assert_eq!(&drum["step"], &json!(step), "{action}");
        assert_eq!(&drum["state"], &json!(state), "{action}");
    }
    let statuses =
        ["POST /api/drums/other/jog", "POST /api/drums/wash/spin", "GET /api/drums/wash/jog"]
            .map(|it| request(service.web, it, TOKEN).0);
    assert_eq!(statuses, [404, 404, 405]);
}

#[test]
fn forbidden_commands() {
    assert_eq!(request(Service::start(STILL).web, "POST /api/drums/wash/jog", TOKEN).0, 403);
    let service = with_token("modbus = { writers = ['127.0.0.1'], allow = ['127.0.0.2'] }");
    let from = |host: u8, line: &str| {
        request_over(connect_from([127, 0, 0, host].into(), service.web), line, TOKEN).0
    };
    assert_eq!(
        [from(2, "POST /api/drums/wash/jog"), from(2, "GET /"), from(3, "GET /")],
        [403, 200, 0]
    );
    assert_eq!(service.client().word(at::STEP), 1);
}

#[test]
fn token_is_checked_and_reloaded() {
    let service = with_token("");
    let config = std::fs::read_to_string(service.site.path("drumd.toml")).unwrap();
    service.site.write("token", " \n");
    assert!(
        service.reload(&config).unwrap_err().contains("it is empty")
            && service.site.run("check").0 == 78
    );
    service.site.write("token", "other");
    service.reload(&config).unwrap();
    assert_eq!(
        [TOKEN, "Authorization: bearer other\r\n"].map(|it| request(
            service.web,
            "POST /api/drums/wash/jog",
            it
        )
        .0),
        [401, 200]
    );
}

#[test]
fn event_stream() {
    let service = Service::start(STILL);
    let mut stream = TcpStream::connect(service.web).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(b"GET /api/events HTTP/1.1\r\nHost: drumd\r\n\r\n").unwrap();
    let mut events = BufReader::new(stream)
        .lines()
        .filter_map(|line| Some(json(line.unwrap().strip_prefix("data: ")?)));
    assert_eq!(events.next(), Some(json(&request(service.web, "GET /api/drums", "").1)));
    service.client().set_coil(at::JOG_BUTTON, true);
    assert!(events.take(20).any(|event| event["drums"][0]["step_name"] == "Soak"));
}

#[test]
fn metrics_count_and_hold_no_text() {
    let service = Service::start(
        &STILL.replace("'Fill'", "'<script>\"\\n'").replace("unit = 1", "fault_when = 'door'"),
    );
    let mut client = service.client();
    client.set_words(2, &[2]);
    client.set_words(110, &[8]);
    client.set_coil(at::JOG_BUTTON, true);
    client.set_coil(200, true);
    client.try_call(&[3]).unwrap();
    for (name, value) in [
        ("step{drum=\"wash\"}", 8.0),
        ("cycles_total{drum=\"wash\"}", 1.0),
        ("fault{drum=\"wash\"}", 4.0),
        ("faults_total{code=\"4\"}", 1.0),
        ("modbus_requests_total{kind=\"write\"}", 4.0),
        ("modbus_exceptions_total{code=\"03\"}", 1.0),
        ("modbus_connections", 1.0),
    ] {
        assert_eq!(service.metric(name), value, "{name}");
    }
    assert!(
        service.metric("saves_total") >= 1.0
            && !request(service.web, "GET /metrics", "").1.contains("script")
    );
    assert_eq!(request(service.web, "GET /healthz", ""), (200, "ok\n".into()));
}

#[test]
fn requests_are_bounded_in_size_number_and_time() {
    let service = with_token("");
    assert_eq!(
        request(service.web, "GET /", &format!("Cookie: {}\r\n", "x".repeat(20_000))).0,
        431
    );
    assert_eq!(
        request(
            service.web,
            "POST /api/drums/wash/jog",
            &format!("{TOKEN}Content-Length: 999999\r\n")
        )
        .0,
        413
    );

    let before = service.descriptors();
    let mut slow: Vec<TcpStream> =
        (0..200).map(|_| TcpStream::connect(service.web).unwrap()).collect();
    assert_eq!(request(service.web, "GET /healthz", "").0, 200);
    assert!(service.descriptors() <= before + 65);
    let last = slow.last_mut().unwrap();
    last.write_all(b"GET / HT").unwrap();
    last.set_read_timeout(Some(PATIENCE)).unwrap();
    assert!(last.read_to_end(&mut Vec::new()).is_ok(), "an unfinished request is closed");
}

#[test]
fn set_over_http() {
    let rung = "[memory]\n[[rung]]\nwhen = 'X1'\nout = 'wash.door'";
    let service = with_token(&format!("web.may = ['command', 'inputs', 'settings']\n{rung}"));
    let set = |name: &str, value: Value| {
        let body = json!({ "name": name, "value": value }).to_string();
        let (status, reply) = post(service.web, "/api/drums/wash/set", TOKEN, &body);
        (status, json(&reply))
    };
    assert_eq!(set("time.1", json!("45s")).1["remaining_ms"], 45_000);
    assert_eq!(set("wash.time_ms.1", json!(70_000)).1["remaining_ms"], 70_000);
    assert_eq!(set("door", json!(true)).1["ignored"], "a device, a rung or a drum drives it");
    let (_, drum) = set("X1", json!("on"));
    assert!(drum["inputs"]["door"] == true && drum.get("ignored").is_none());
    for (name, value, why) in [
        ("time.1", "5", "has no unit"),
        ("goto", "9", "steps 1 to 8"),
        ("dor", "on", "did you mean `door`?"),
    ] {
        let (status, reply) = set(name, json!(value));
        assert!(status == 422 && reply["error"].as_str().unwrap().contains(why), "{reply}");
    }
    assert_eq!(set("test.fill", json!("off")).0, 403);
    assert_eq!(post(service.web, "/api/drums/wash/set", TOKEN, "[").0, 422);
    assert_eq!(post(service.web, "/api/drums/wash/set", TOKEN, &" ".repeat(2000)).0, 413);

    set("reset", json!("on"));
    assert_eq!(
        json(&post(service.web, "/api/drums/wash/jog", TOKEN, "{}").1)["ignored"],
        "the drum is in reset"
    );
}
