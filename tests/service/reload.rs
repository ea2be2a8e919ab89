//! SIGHUP.

use crate::support::client::{at, hex};
use crate::support::eventually;
use crate::support::service::{PROGRAM, Service, Site, finish};
use crate::{SPINNING, STILL};

#[test]
fn reload_keeps_connections_and_steps() {
    let steps = "{ time = '15ms' },".repeat(100);
    let config =
        |extra: &str| format!("{extra}\n[[drum]]\nname = 'd'\nunit = 1\nsteps = [{steps}]");
    let service = Service::start(&config(""));
    let mut client = service.client();
    client.set_coil(at::START, true);
    for round in 0..10 {
        service
            .reload(
                &config(if round % 2 == 0 { SPINNING } else { "" }).replace("autostart = true", ""),
            )
            .unwrap();
    }
    eventually("it is complete", || client.coil(16));
    service.await_log("cycle 1 complete");
    let log = service.log();
    let entered: Vec<u16> = log
        .split("step change drum=\"d\" step=")
        .skip(1)
        .map(|it| it.split(' ').next().unwrap().parse().unwrap())
        .collect();
    assert_eq!(entered, (2..=100).collect::<Vec<_>>());
}

#[test]
fn a_reload_is_all_or_nothing_and_the_log_says_why() {
    let service = Service::start(STILL);
    let mut client = service.client();
    client.set_coil(at::START, true);
    let edited = STILL.replace("unit = 1", "unit = 1\npreset = 2");
    for (config, why) in [
        (format!("{edited}\nnonsense = 1"), "drumd.toml:13: error: unknown key `nonsense`"),
        (format!("state.dir = 'elsewhere'\n{edited}"), "it changes state.dir"),
        (format!("web.token_file = 'missing'\n{edited}"), "web.token_file"),
        (
            edited.replace("on = ['drain']", "on = []"),
            "it changes the patterns of drum wash, which is running",
        ),
        (SPINNING.to_owned(), "it removes drum wash, which is running"),
    ] {
        let refusal = service.reload(&config).unwrap_err();
        assert!(refusal.contains(why), "{refusal}");
        assert_eq!(client.words(2, 3), [1, 1, 2]);
    }
    service.reload(&edited).unwrap();
    assert_eq!(client.words(2, 3), [2, 1, 2]);
}

#[test]
fn a_reload_cannot_change_where_the_service_listens() {
    let site = Site::new(STILL);
    let mut command = site.serving([PROGRAM, "run"]);
    command.env_remove("DRUMD_WEB__LISTEN");
    let refusal = Service::spawn(&site, command)
        .reload(&format!("web.listen = '127.0.0.1:0'\n{STILL}"))
        .unwrap_err();
    assert!(refusal.contains("it changes web.listen, which takes a restart"), "{refusal}");
}

#[test]
fn every_other_service_key_takes_effect_on_a_reload() {
    let service = Service::start(STILL);
    let mut idle = service.client();
    let mut client = service.client();
    idle.word(0);
    let keys = "modbus = { writers = [], word_order = 'low-first', max_connections = 1 }\nengine.scan = '100ms'\nlog.level = 'trace'\nlog.format = 'json'";
    client.set_coil(at::START, true);
    service.reload(&format!("{keys}\n{STILL}")).unwrap();
    idle.await_close();
    assert_eq!(client.try_call(&hex("05 0000 0000")).unwrap(), hex("85 01"));
    assert_eq!(client.word(18), 0x5678);
    service.await_log(r#""level":"TRACE","message":"function 3: [00, 12, 00, 01]""#);
    let start = std::time::Instant::now();
    let ticks = service.metric("scan_lateness_seconds_count");
    eventually("there are more ticks", || {
        service.metric("scan_lateness_seconds_count") >= ticks + 6.0
    });
    assert!(start.elapsed().as_millis() >= 300, "ticks are further apart");
}

#[test]
fn adding_a_drum_never_redirects_units_0_and_255() {
    let service = Service::start(STILL);
    let mut client = service.client();
    client.unit = 255;
    service.reload(&[SPINNING, STILL].concat()).unwrap();
    assert_eq!(client.try_call(&hex("05 0032 FF00")).unwrap(), hex("85 0B"));
}

#[test]
fn refused_reload_fails_the_command() {
    let site = Site::new(STILL);
    let command = |verb: &str| {
        let mut command = site.serving([PROGRAM, verb]);
        command.env("RUNTIME_DIRECTORY", site.path(""));
        command
    };
    let _service = Service::spawn(&site, command("run"));
    eventually("it reloads", || finish(command("reload")).0 == 0);
    site.write("drumd.toml", "nonsense = 1");
    let (code, _, errors) = finish(command("reload"));
    assert!(
        code == 1 && errors.contains("refused") && errors.contains("unknown key `nonsense`"),
        "{errors}"
    );
}

#[test]
fn abstract_notify_socket() {
    use std::os::linux::net::SocketAddrExt;
    use std::os::unix::net::{SocketAddr, UnixDatagram};
    let name = format!("drumd-test-{}", std::process::id());
    let systemd = UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(&name).unwrap()).unwrap();
    systemd.set_read_timeout(Some(crate::support::PATIENCE)).unwrap();
    let site = crate::support::service::Site::new(crate::STILL);
    let mut command = site.serving([crate::support::service::PROGRAM, "run"]);
    command.env("NOTIFY_SOCKET", format!("@{name}"));
    let _service = Service::spawn(&site, command);
    let mut message = [0; 64];
    let length = systemd.recv(&mut message).unwrap();
    assert_eq!(&message[..length], b"READY=1\n");
}
