//! Loops, flags and scripts, through the real program.

use rustix::process::Signal;

use crate::support::client::at;
use crate::support::http;
use crate::support::service::{Service, Site};

const LOOP: &str = "
[[drum]]
name = 'wash'
inputs = ['lag']
outputs = ['pump', 'dose']
flags = [{ name = 'both', set = 'lag', reset = 'complete' }]
counters = [{ name = 'rinses', up = 'step.Rinse' }]
goto = { when = 'lag for 1h', to = 'Done' }
steps = [
  { name = 'Fill', time = '1h' },
  { name = 'Rinse', time = '1h', on = ['pump', 'dose if both'], repeat = { from = 'Fill', times = 4 } },
  { name = 'Done', time = '1s' },
]
";

#[test]
fn kill_keeps_the_pass() {
    let mut service = Service::start(LOOP);
    let mut client = service.client();
    client.set_coil(200, true);
    client.set_coil(200, false);
    (0..5).for_each(|_| client.set_coil(at::JOG_BUTTON, true));
    // Pause is answered once all this is on disk.
    client.set_coil(55, true);
    service.stop(Signal::KILL);

    let service = service.site.start();
    let drive =
        |command: &str| service.site.run(&format!("{command} --connect {}", service.address)).1;
    assert_eq!(drive("start wash"), "wash: step 2 of 3 (Rinse), pass 3: running\n");
    let status = drive("status");
    assert!(
        status.contains("pump dose") && status.contains("wash: rinses 3, flags on: both\n"),
        "{status}"
    );
    drive("set wash.rinses 70000");
    assert_eq!(drive("goto wash done"), "wash: step 3 of 3 (Done): running\n");
    let json = http::request(service.web, "GET /api/drums", "").1;
    assert!(json.contains(r#""values":{"rinses":70000}"#), "{json}");
}

#[test]
fn stale_file_writes_no_counter() {
    let service = Service::start(LOOP);
    let stale =
        Site::new(&LOOP.replace("counters = [", "counters = [{ name = 'other', up = 'lag' }, "));
    let (code, _, errors) = stale.run(&format!("set wash.other 5 --connect {}", service.address));
    assert!(code == 1 && errors.contains("is not what runs at"), "{errors}");
    assert_eq!(service.client().words(7600, 2), [0, 0]);
}

#[test]
fn check_prints_logic_and_cycle_time() {
    let (code, out, _) = Site::new(LOOP).run("check");
    for text in [
        "dose if both",
        "from Fill 4 times",
        "to Done if lag for 1h, from steps 1 to 2",
        "set by lag; reset by complete",
        "Cycle time: 8h1s",
    ] {
        assert!(code == 0 && out.contains(text), "{text} is not in\n{out}");
    }
}

#[test]
fn failed_script_exits_1() {
    let site = Site::new(LOOP);
    site.write("s", "0s wash.run\n1s expect pump\n1h expect pump\n");
    let (code, out, errors) =
        site.run("simulate --for 1h --script s --format csv --drum wash --show rinses,step.Rinse");
    assert_eq!(
        out,
        "time_ms,drum,step,complete,outputs,rinses,step.Rinse\n0,wash,1,0,0x0000,0,0\n3600000,wash,2,0,0x0001,1,1\n"
    );
    assert_eq!(code, 1);
    assert_eq!(
        errors.as_str(),
        "s:2: error: at 0:00:01.000 `expect pump` failed: pump is off\nerror: the script has 1 failure\n"
    );
}
