//! Stopping, starting again, and disks that fail.

use std::fs;
use std::os::unix::net::UnixDatagram;
use std::time::Duration;

use rustix::process::Signal;

use crate::support::client::{Client, at};
use crate::support::service::{PROGRAM, Service, Site};
use crate::support::{PATIENCE, eventually};
use crate::{SPINNING, STILL};

#[test]
fn clean_stop_restores_exactly() {
    for signal in [Signal::TERM, Signal::INT] {
        let mut service = Service::start(&STILL.replace("unit = 1", "on_restart = 'resume'"));
        let mut client = service.client();
        client.set_words(110, &[3]);
        client.set_words(5002, &[77]);
        client.set_coil(at::START, true);
        eventually("some time has passed", || client.double(at::ELAPSED) > 30);
        client.set_coil(at::START, false);
        let state =
            |client: &mut Client| [client.words(0, 7), client.words(8, 13), client.words(6000, 16)];
        let before = state(&mut client);
        assert!(service.stop(signal).success());
        assert_eq!(state(&mut service.site.start().client()), before);
    }
}

#[test]
fn save_rate_is_bounded() {
    let mut idle = Service::start(STILL);
    idle.client().await_word(7, 1);
    idle.stop(Signal::TERM);
    assert_eq!(fs::read_dir(idle.site.path("state")).unwrap().count(), 0);

    let start = std::time::Instant::now();
    let busy = Service::start(&SPINNING.replace("retentive = false", ""));
    eventually("it has saved ten times", || busy.metric("saves_total") >= 10.0);
    assert!(busy.metric("saves_total") <= 1.0 + 10.0 * start.elapsed().as_secs_f64());
}

#[test]
fn fault_5_outlives_a_restart() {
    let site = Site::new(&STILL.replace("unit = 1", "autostart = true"));
    fs::create_dir(site.path("state")).unwrap();
    site.write("state/state.a", "rubbish");
    for _ in 0..2 {
        let mut service = site.start();
        assert_eq!(service.client().words(3, 3), vec![1, 0x110, 5]);
        assert_eq!(service.client().word(8), 0);
        service.stop(Signal::TERM);
    }
    let files = fs::read_dir(site.path("state")).unwrap();
    assert_eq!(
        files.filter(|file| fs::read(file.as_ref().unwrap().path()).unwrap() == b"rubbish").count(),
        1
    );
}

#[test]
fn newer_state_file_is_refused() {
    let site = Site::new(&format!("modbus.listen = '127.0.0.1:0'\n{STILL}"));
    let newer = format!("drumd-state 9 1 2 {:08x}\n{{}}", crc32fast::hash(b"drumd-state 9 1 2{}"));
    fs::create_dir(site.path("state")).unwrap();
    let (code, _, errors) = site.write("state/state.b", &newer).run("run");
    assert!(
        code == 78 && errors.contains("written by a newer drumd, in format version 9"),
        "{errors}"
    );
    assert_eq!(fs::read_to_string(site.path("state/state.b")).unwrap(), newer);
}

#[test]
fn second_instance_is_locked_out() {
    let service = Service::start(&format!("modbus.listen = '127.0.0.1:0'\n{STILL}"));
    let (code, _, errors) = service.site.run("run");
    assert!(code == 1 && errors.contains("is locked: another drumd is using it"), "{errors}");
}

/// A slot that is `/dev/full` is a full disk, one that is a folder cannot be written, and
/// opening one that is a FIFO hangs. `tests/system` does the same with real file systems.
#[test]
fn bad_disk_does_not_stop_drums() {
    for trouble in ["full", "unwritable", "stalled"] {
        let service = Service::start(&[STILL, SPINNING].concat());
        let mut client = service.client();
        let slot = service.site.path("state/state.a");
        match trouble {
            "full" => std::os::unix::fs::symlink("/dev/full", &slot).unwrap(),
            "unwritable" => fs::create_dir(&slot).unwrap(),
            _ => rustix::fs::mkfifoat(rustix::fs::CWD, &slot, 0o600.into()).unwrap(),
        }
        client.set_words(2, &[4]);
        assert_eq!(client.word(2), 4, "{trouble}");
        assert!(client.coil(at::STORAGE_FAILING), "{trouble}");
        service.await_log("storage is failing");
        let cycles = service.metric("cycles_total{drum=\"spin\"}");
        eventually("the other drum goes on", || {
            service.metric("cycles_total{drum=\"spin\"}") > cycles + 5.0
        });
        client.set_words(2, &[5]);

        let moved = service.site.path("moved");
        fs::rename(&slot, &moved).unwrap();
        let _reader = (trouble == "stalled").then(|| fs::File::open(&moved).unwrap());
        eventually("saving has recovered", || !client.coil(at::STORAGE_FAILING));
        let site = service.site.clone();
        drop(service);
        assert_eq!(site.start().client().word(2), 5, "{trouble}");
    }
}

#[test]
fn stalled_process_gives_whole_steps() {
    let service =
        Service::start(&STILL.replacen("'1h'", "'400ms'", 1).replace(", event = 'door'", ""));
    let mut client = service.client();
    client.set_coil(at::START, true);
    service.signal(Signal::STOP);
    std::thread::sleep(Duration::from_secs(2));
    let resumed = std::time::Instant::now();
    service.signal(Signal::CONT);
    client.await_word(at::STEP, 2);
    assert!(
        u128::from(client.double(at::ELAPSED)) <= resumed.elapsed().as_millis(),
        "nothing is carried over"
    );
    service.await_log("the host stalled");
    assert_eq!(service.metric("stalls_total"), 1.0);
}

#[test]
fn systemd_notifications() {
    let site = Site::new(STILL);
    let socket = UnixDatagram::bind(site.path("notify")).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut command = site.serving(["sh", "-c", "WATCHDOG_PID=$$ exec \"$0\" run", PROGRAM]);
    command.env("NOTIFY_SOCKET", site.path("notify")).env("WATCHDOG_USEC", "400000");
    let mut service = Service::spawn(&site, command);
    let mut messages = std::iter::repeat_with(|| {
        let mut message = [0; 200];
        let length = socket.recv(&mut message).unwrap();
        String::from_utf8_lossy(&message[..length]).trim().to_owned()
    });
    assert_eq!(
        messages.by_ref().take(3).collect::<Vec<_>>(),
        ["READY=1", "WATCHDOG=1", "WATCHDOG=1"]
    );
    service.signal(Signal::TERM);
    assert_eq!(messages.find(|message| message != "WATCHDOG=1").unwrap(), "STOPPING=1");
    assert!(service.child.wait().unwrap().success());
}

#[test]
fn deleted_state_folder_is_remade() {
    let service = Service::start(STILL);
    let site = service.site.clone();
    service.client().set_words(2, &[4]);
    std::fs::remove_dir_all(site.path("state")).unwrap();
    eventually("it is saved again", || {
        ["state/state.a", "state/state.b"].iter().any(|it| site.path(it).exists())
    });
    let second =
        crate::support::service::finish(site.serving([crate::support::service::PROGRAM, "run"]));
    assert!(second.0 == 1 && second.2.contains("is locked"), "{second:?}");
    drop(service);
    assert_eq!(site.start().client().word(2), 4);
}

#[test]
fn runs_without_a_state_folder() {
    let nowhere = "state.dir = 'drumd.toml/state'\n";
    let service =
        Service::start(&format!("{nowhere}{}", STILL.replace("unit = 1", "retentive = false")));
    service.client().set_coil(at::START, true);
    assert!(!service.client().coil(at::STORAGE_FAILING));
    assert!(service.reload(&format!("{nowhere}{STILL}")).unwrap_err().contains("takes a restart"));
    assert!(service.site.run("run").2.contains("cannot open the state folder"));
}
