//! Good programs that lie close to a rule of motion, and that a stricter rule would break.

use super::rig::{Rig, machine, rack, rungs};
use crate::engine::LinkNews;

#[test]
fn a_pump_restarts_itself_after_a_trip() {
    let keys = "inputs=['trip']\nfault_when='trip'
        ack_when='!trip for 5s'\nrun_when='!trip for 10s'";
    let mut rig = Rig::new(&machine(&[("a", keys)]));
    rig.set("a.run").wait("1s").set("trip on").wait("1s").set("trip off");
    rig.wait("5s").expect("!fault & parked");
    rig.wait("4999ms").expect("!motor");
    rig.wait("1ms").expect("motor");
}

#[test]
fn a_batch_that_has_cooled_during_stop_resumes() {
    let keys = "readings=[{name='temp'}]\nsetpoints=[{name='sp', range=[0, 100]}]
        fault_when='temp < sp - 10 for 10min'
        steps=[{name='Idle'}, {name='Soak', time='2h', set={sp=80}, on=['motor']}]";
    let mut rig = Rig::new(&("engine.scan='100ms'\n".to_owned() + &machine(&[("a", keys)])));
    rig.set("temp 80, a.run").wait("1min").set("a.stop, temp 20").wait("1h");
    rig.set("a.run").wait("599s").expect("motor & !fault");
    rig.wait("1s").expect("fault");
}

#[test]
fn autostart_waits_for_the_stop_contact() {
    let keys = "autostart=true\ninputs=['stop_nc']\nstop_when='!stop_nc'";
    let mut rig = Rig::new(&(machine(&[("a", keys)]) + &rack("'a.stop_nc'")));
    rig.wait("1s").expect("!motor").poll("stop_nc on").wait("10ms").expect("motor");
}

#[test]
fn timed_out_heater_stays_off() {
    let text = machine(&[("a", "")]) + &rungs(&[("!(X0 for 200ms)", "Y0")]) + &rack("'X0'");
    let mut rig = Rig::new(&text);
    rig.poll("X0 off").expect("Y0").poll("X0 on").wait("1s").expect("!Y0");
    rig.link(LinkNews::Offline).expect("!Y0").wait("1s").expect("!Y0");
    rig.poll("X0 on").expect("!Y0");
}

#[test]
fn a_run_on_fan_is_on_after_a_restart_while_heating() {
    let keys = "autostart=true\noutputs=['heater', {name='fan', on_when='heater within 90s'}]
        steps=[{name='Heat', time='1min', on=['heater']}, {name='Done', time='1s'}]";
    let text = machine(&[("a", keys)]);
    Rig::new(&text).wait("10s").restart(&text).expect("heater & fan");
}

#[test]
fn a_timer_on_the_drums_own_step_jogs_it() {
    let keys = "jog_when='step.1 for 5s'\nsteps=[{time='1h'}, {time='1h'}]";
    let mut rig = Rig::new(&machine(&[("a", keys)]));
    rig.wait("4999ms").expect("step.1").wait("1ms").expect("step.2");
}

#[test]
fn do_more_drum_starts_afresh() {
    let keys = "kind='do-more'\nautostart=true\nhold_when='X0'";
    let text = machine(&[("a", keys)]) + &rack("'X0'");
    let mut rig = Rig::new(&text);
    rig.poll("X0 off").wait("1s").link(LinkNews::Offline).expect("fault");
    rig.restart(&text).poll("X0 off").wait("10ms").expect("motor");
}

#[test]
fn retry_keeps_its_recipe() {
    let keys = "parameters=[{name='hot', default=95, range=[0, 100]}]
        recipes=[{name='cotton'}, {name='wool', values={hot=30}}]
        steps=[{name='Fill', event='X0', on=['motor']},
               {name='Heat', event='X1', timeout='1s', on_timeout='Fill'}]";
    let mut rig = Rig::new(&machine(&[("a", keys)]));
    rig.set("a.run, X0 on, X0 off, a.recipe wool").wait("2s");
    rig.expect("step.Fill & recipe.cotton & hot == 95");
}
