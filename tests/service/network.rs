//! Clients that leak, vanish, flood and never read.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::support::client::{Client, at, connect_from, frame, pdu};
use crate::support::service::{PROGRAM, Service, Site};
use crate::support::{PATIENCE, eventually};
use crate::{SPINNING, STILL};

fn reader(service: &Service) -> Client {
    Client::over(connect_from([127, 0, 0, 2].into(), service.address))
}

/// Waits until the drum that goes round by itself has done so five more times.
fn await_turns(service: &Service) {
    let mut client = service.client();
    client.unit = 2;
    let cycles = client.double(at::CYCLES);
    eventually("the drum has gone round", || client.double(at::CYCLES) >= cycles + 5);
}

#[test]
fn full_server_spares_writers() {
    let service =
        Service::start(&format!("[modbus]\nmax_connections = 8\nwriters = ['127.0.0.1']\n{STILL}"));
    let mut writer = service.client();
    writer.word(0);
    let mut silent: Vec<Client> = (0..100).map(|_| reader(&service)).collect();
    assert_eq!(reader(&service).word(6), 8);
    assert_eq!(writer.word(6), 8);
    silent[..94].iter_mut().for_each(Client::await_close);
    assert!(
        silent[94..].iter_mut().all(|client| client.word(6) == 8),
        "the longest idle went first"
    );

    let mut writers: Vec<Client> = (0..7).map(|_| service.client()).chain([writer]).collect();
    writers.iter_mut().for_each(|writer| assert_eq!(writer.word(6), 8));
    reader(&service).await_close();
    assert!(writers.iter_mut().all(|writer| writer.word(6) == 8));
}

#[test]
fn silent_sockets_spare_the_commander() {
    let service = Service::start(&format!("modbus.max_connections = 4\n{STILL}"));
    let mut plc = service.client();
    plc.set_coil(at::START, true);
    let _silent: Vec<Client> = (0..50).map(|_| service.client()).collect();
    assert!(service.client().coil(at::START) && plc.coil(at::START));
}

#[test]
fn connections_leak_nothing() {
    let service = Service::start(STILL);
    let cycle = |times: usize| {
        (0..times).for_each(|_| assert_eq!(service.client().words(0, 20)[6], 8));
        eventually("they are all closed", || service.metric("modbus_connections") == 0.0);
    };
    cycle(500);
    let descriptors = service.descriptors();
    let memory = service.memory("RssAnon");
    cycle(5000);
    eventually("the descriptors are back", || service.descriptors() <= descriptors);
    // Less than 50 bytes a connection, which is the allocator's own slack.
    assert!(
        service.memory("RssAnon") < memory + 240,
        "from {memory} KiB to {}",
        service.memory("RssAnon")
    );
}

#[test]
fn few_descriptors_suffice() {
    let site = Site::new(&format!("modbus.writers = ['127.0.0.1']\n{STILL}"));
    let service = Service::spawn(
        &site,
        site.serving(["sh", "-c", "ulimit -n 64 && exec \"$0\" run", PROGRAM]),
    );
    service.await_log(
        "modbus.max_connections is lowered from 256 to 18 to fit the limit of 64 file descriptors",
    );
    let mut writer = service.client();
    let _crowd: Vec<_> =
        (0..100).map(|_| (reader(&service), TcpStream::connect(service.web).unwrap())).collect();
    assert_eq!(reader(&service).word(6), 8);
    (2..6).for_each(|preset| writer.set_words(2, &[preset]));
    service.reload(&format!("modbus.writers = ['127.0.0.1']\n{STILL}")).unwrap();
    eventually("it is saved", || !writer.coil(at::STORAGE_FAILING));
    assert!(
        service.descriptors() < 60
            && service.metric("save_failures_total") == 0.0
            && !service.log().contains("cannot accept")
    );
    drop(service);
    assert_eq!(site.start().client().word(2), 5);
}

#[test]
fn stuck_client_is_dropped() {
    let service = Service::start(&[STILL, SPINNING].concat());
    let mut quiet = service.client();
    let mut unfinished = service.client();
    let mut deaf = TcpStream::connect(service.address).unwrap();
    quiet.words(0, 125);
    let memory = service.memory("RssAnon");
    unfinished.send(&frame(1, 1, &pdu(3, &[0, 1]))[..9]).unwrap();
    deaf.set_write_timeout(Some(PATIENCE)).unwrap();
    let requests = frame(1, 1, &pdu(3, &[0, 125])).repeat(1000);
    let flood = std::thread::spawn(move || {
        (0..10_000).find_map(|_| deaf.write_all(&requests).err()).map(|error| error.kind())
    });
    let mut most = memory;
    while !flood.is_finished() {
        await_turns(&service);
        most = most.max(service.memory("RssAnon"));
    }
    assert!(matches!(
        flood.join().unwrap(),
        Some(io::ErrorKind::ConnectionReset | io::ErrorKind::BrokenPipe)
    ));
    assert!(most < memory + 512, "from {memory} KiB to {most}");
    unfinished.await_close();
    assert_eq!(quiet.word(6), 8, "a connection that is merely silent stays");
    service.await_log("it left a frame unfinished or its replies unread");
}

#[test]
fn pipelining_starves_nobody() {
    let service = Service::start(&[STILL, SPINNING].concat());
    let hog = TcpStream::connect(service.address).unwrap();
    let done = AtomicBool::new(false);
    let requests = frame(1, 1, &pdu(3, &[0, 1])).repeat(1000);
    std::thread::scope(|scope| {
        let flood = scope.spawn(|| {
            (0..1_000_000)
                .take_while(|_| !done.load(Relaxed))
                .for_each(|_| (&hog).write_all(&requests).unwrap());
            hog.shutdown(std::net::Shutdown::Write).unwrap();
        });
        scope.spawn(|| io::copy(&mut (&hog).take(u64::MAX), &mut io::sink()));
        eventually("the flood is under way", || {
            service.metric("modbus_requests_total{kind=\"read\"}") > 5000.0
        });
        let mut client = service.client();
        let ticks = service.metric("scan_lateness_seconds_count");
        (0..200).for_each(|_| assert_eq!(client.word(6), 8));
        eventually("ticks go on", || service.metric("scan_lateness_seconds_count") > ticks + 20.0);
        assert!(!flood.is_finished(), "all that was during the flood");
        done.store(true, Relaxed);
    });
}

/// A service at trace level, whose stderr nobody reads.
fn tracing_unheard(drums: &str) -> Service {
    let site = Site::new(&format!("log.level = 'trace'\n{drums}"));
    Service::spawn_unheard(&site, site.serving([PROGRAM, "run"]))
}

#[test]
fn blocked_stderr_stalls_nothing() {
    let mut service = tracing_unheard(&[STILL, SPINNING].concat());
    let mut client = service.client();
    (0..15_000).for_each(|_| assert_eq!(client.word(6), 8));
    await_turns(&service);
    service.listen();
    service.await_log("log lines were dropped, as nothing was reading them");
}

#[test]
fn a_service_whose_log_is_blocked_still_stops() {
    let mut service = tracing_unheard(STILL);
    let mut client = service.client();
    (0..2000).for_each(|_| assert_eq!(client.word(6), 8));
    assert!(service.stop(rustix::process::Signal::TERM).success());
}

#[test]
fn idle_timeout_closes_a_silent_connection() {
    let service = Service::start(&format!("modbus.idle_timeout = '300ms'\n{STILL}"));
    service.client().await_close();
    service.await_log("it was silent for modbus.idle_timeout");
}
