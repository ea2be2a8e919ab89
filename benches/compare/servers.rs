//! The servers that are measured, each pinned to a core of its own.

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::time::Duration;

use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

use crate::support::service::{PROGRAM, Service, Site};
use crate::support::tls::{Authority, SECURE};

const PEERS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/peers");

static CORES: LazyLock<Vec<usize>> = LazyLock::new(|| {
    let allowed = sched_getaffinity(None).unwrap();
    let cores: Vec<usize> = (0..CpuSet::MAX_CPU).filter(|core| allowed.is_set(*core)).collect();
    assert!(cores.len() >= 2, "the benchmark needs two cores");
    cores
});

#[derive(Clone, Copy)]
pub enum Core {
    Client,
    Server,
}

impl Core {
    /// Keeps this thread here, and whatever it starts.
    pub fn pin(self) {
        let mut set = CpuSet::new();
        set.set(CORES[self as usize]);
        sched_setaffinity(None, &set).unwrap();
    }

    /// Lets it use both.
    pub fn pin_to_both() {
        let mut set = CpuSet::new();
        CORES.iter().for_each(|core| set.set(*core));
        sched_setaffinity(None, &set).unwrap();
    }
}

fn on_the_servers_core<T>(start: impl FnOnce() -> T) -> T {
    Core::Server.pin();
    let started = start();
    Core::Client.pin();
    started
}

/// A retentive drum of 16 steps of this length, which goes round. Its output changes with each.
pub fn drum(step: Duration) -> String {
    let step =
        |index: u16| format!("{{ time = '{}ms', pattern = {} }}", step.as_millis(), index % 2);
    let steps: Vec<String> = (0..16).map(step).collect();
    format!(
        "[[drum]]\nname = 'd'\nunit = 1\non_complete = 'first'\noutputs = ['out']\nsteps = [{}]\n",
        steps.join(", ")
    )
}

/// drumd with its defaults: a 10 ms scan, logging at info and retention.
pub fn drumd(config: &str) -> Service {
    start(&Site::new(config), config.contains("web.listen"))
}

/// The same with a secure port too.
pub fn secure_drumd(config: &str, authority: &Authority) -> Service {
    let site = Site::new(&format!("{SECURE}{config}"));
    authority.equip(&site);
    start(&site, config.contains("web.listen"))
}

fn start(site: &Site, serves_http: bool) -> Service {
    // Unlike /tmp, this is sure to be on a disk.
    let state = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap().keep();
    let mut command = site.serving([PROGRAM, "run"]);
    command.env("STATE_DIRECTORY", state);
    if !serves_http {
        command.env_remove("DRUMD_WEB__LISTEN");
    }
    let mut service = on_the_servers_core(|| Service::spawn_unheard(site, command));
    // The thread that reads its log stays on the clients' core.
    service.listen();
    service
}

/// Lets `span` pass, and gives the share of a core that the service took, in percent.
pub fn cpu_percent(service: &Service, span: Duration) -> f64 {
    let before = cpu_time(service);
    std::thread::sleep(span);
    100.0 * cpu_time(service).saturating_sub(before).div_duration_f64(span)
}

/// All the time that a service's threads have run.
fn cpu_time(service: &Service) -> Duration {
    let threads = std::fs::read_dir(format!("/proc/{}/task", service.child.id())).unwrap();
    let ran = |thread: std::fs::DirEntry| {
        let stat = std::fs::read_to_string(thread.path().join("schedstat")).unwrap();
        Duration::from_nanos(stat.split(' ').next().unwrap().parse().unwrap())
    };
    threads.map(|thread| ran(thread.unwrap())).sum()
}

/// Another server. It is killed when this is dropped.
pub struct Peer {
    pub address: SocketAddr,
    child: Child,
}

impl Peer {
    /// `libmodbus` or `no-work`.
    pub fn in_c(kind: &str) -> Self {
        let program = format!("{}/{kind}", env!("CARGO_TARGET_TMPDIR"));
        let source = format!("{PEERS}/bank.c");
        let words = ["-O2", "-Wall", "-Wextra", "-Werror", &source, "-lmodbus", "-o", &program];
        let built = Command::new("cc").args(words).status().is_ok_and(|status| status.success());
        assert!(built, "the peers need a C compiler and libmodbus-dev");
        Self::start(Command::new(program).arg(kind))
    }

    pub fn pymodbus() -> Self {
        Self::start(Command::new("python3").arg(format!("{PEERS}/bank.py")))
    }

    fn start(command: &mut Command) -> Self {
        let mut child = on_the_servers_core(|| command.stdout(Stdio::piped()).spawn().unwrap());
        let mut port = String::new();
        BufReader::new(child.stdout.take().unwrap()).read_line(&mut port).unwrap();
        let port = port.trim().parse().unwrap_or_else(|_| panic!("{command:?} did not start"));
        Self { address: SocketAddr::from(([127, 0, 0, 1], port)), child }
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
