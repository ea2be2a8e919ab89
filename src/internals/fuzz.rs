//! For each thing that drumd parses: what must hold whatever the bytes are.

use std::io;
use std::path::Path;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use crate::config::syntax::duration;
use crate::config::{Config, Context, Framing, Line, Script};
use crate::engine::{Engine, Snapshot};
use crate::map::tags;
use crate::modbus::codec::{self, Framer, Front};
use crate::modbus::server::Dispatcher;
use crate::remote_io::framing::{Adu, ReceiveBuffer};
use crate::remote_io::master::{Action, Master};
use crate::remote_io::station::Station;
use crate::runtime::access::Peer;
use crate::runtime::{Controller, Storage};
use crate::simulate::trace::Selection;
use crate::simulate::{Simulation, svg};
use crate::storage::state::format;

/// A file that uses a little of everything.
pub const PLANT: &str = include_str!("plant.toml");

fn plant() -> Arc<Config> {
    static CONFIG: LazyLock<Arc<Config>> =
        LazyLock::new(|| Config::from_text("plant.toml", PLANT).expect("it is good").into());
    Arc::clone(&CONFIG)
}

/// The unit, function and data of each frame, if `bytes` arrive `chunk` at a time.
fn cut(mut bytes: &[u8], chunk: usize) -> Vec<(u8, u8, Vec<u8>)> {
    let mut framer = Framer::default();
    let mut frames = Vec::new();
    loop {
        match framer.front() {
            Front::Whole(_) => {
                frames.extend(
                    framer.take().iter().map(|it| (it.unit, it.function, it.data.to_vec())),
                );
            }
            Front::Empty | Front::Partial if !bytes.is_empty() => {
                let count =
                    io::Read::read(&mut io::Read::take(&mut bytes, chunk as u64), framer.room())
                        .expect("a slice reads");
                assert!(count > 0, "there is always room for the rest of a frame");
                framer.arrived(count);
            }
            _ => return frames,
        }
    }
}

/// A Modbus stream: how it is cut up does not matter, every frame gets a whole reply to its
/// own function, and an exception changes nothing.
pub fn frames(bytes: &[u8]) {
    let frames = cut(bytes, usize::MAX);
    assert_eq!(frames, cut(bytes, 1 + bytes.len() % 13));
    let config = plant();
    let controller = Controller::start(
        Arc::clone(&config),
        Engine::new(Arc::clone(&config.program)),
        Storage::volatile(),
    )
    .expect("a timer");
    let mut dispatcher = Dispatcher::new(
        &controller,
        &Arc::default(),
        &controller.clients.add(Peer::at(([127, 0, 0, 1], 1).into()), Vec::new(), Duration::ZERO),
    );
    let state = || {
        controller.with(|guard| {
            let engine = guard.engine();
            let drums = config
                .program
                .drums()
                .map(|(id, _)| engine.status(id))
                .map(|it| (it.step, it.coils, it.inputs, it.parked));
            (engine.revision().settings, drums.collect::<Vec<_>>())
        })
    };
    for (unit, function, data) in frames {
        let before = state();
        let mut reply = Vec::new();
        dispatcher
            .answer(&[codec::Frame { transaction: 7, unit, function, data: &data }], &mut reply);
        assert!(reply.len() <= 260);
        assert_eq!(reply[..7], [0, 7, 0, 0, 0, (reply.len() - 6) as u8, unit]);
        if reply[7] >= 0x80 {
            assert!(reply[7] == function | 0x80 && reply.len() == 9 && state() == before);
        } else {
            assert_eq!(reply[7], function);
        }
    }
}

/// Bytes from a device: each RTU frame that is found stands among them with its checksum, a good
/// one after them is found too, and no reply upsets a master.
pub fn replies(bytes: &[u8]) {
    let mut inbox = ReceiveBuffer::default();
    for chunk in bytes.chunks(1 + bytes.len() % 13) {
        inbox.push(chunk);
        while let Some(frame) = inbox.take(Framing::Rtu).map(|frame| frame.to_bytes()) {
            assert!(bytes.windows(frame.len()).any(|window| window == frame));
        }
    }
    inbox.push(&Adu { transaction: None, unit: 1, pdu: vec![3, 2, 0, 7] }.to_bytes());
    assert!(inbox.take(Framing::Rtu).is_some());

    static WIRED: LazyLock<Config> = LazyLock::new(|| {
        let device = "[[device]]\nname='r'\naddress='localhost'\nread=[{table='discrete',at=0,to=['X1']}]\n\
                      write=[{table='holding',at=0,from=['Y1']}]";
        Config::from_text("wired.toml", &format!("{PLANT}\n{device}")).expect("it is good")
    });
    for framing in [Framing::Tcp, Framing::Rtu] {
        let device = Arc::clone(&WIRED.devices[0]);
        let mut master = Master::new(Arc::new(Line { framing, ..Line::clone(&device.line) }));
        master.stations.insert(0, Station::new(device, Duration::ZERO));
        for (now, chunk) in
            (0..).map(|it| it * Duration::from_millis(30)).zip(bytes.split(|it| *it == 0xFE))
        {
            for _ in 0..5 {
                if master.act(now) == Action::Open {
                    master.opened(Ok(()), now);
                }
                master.stations.values_mut().for_each(|station| station.health.news.clear());
            }
            master.receive(chunk, now);
        }
    }
}

/// Runs a good file for a moment, and puts its state through a restart and a reload.
fn exercise(config: &Config, script: &Script) {
    let program = &config.program;
    svg::draw(
        &Simulation::new(program, config.service.scan, script, Duration::from_millis(50)),
        &Selection::default(),
        drop,
        &mut io::sink(),
    )
    .expect("a sink takes everything");
    let mut engine = Engine::new(Arc::clone(program));
    engine.scan(Duration::ZERO, &mut drop);
    for (at, write) in script.writes.iter().take(100) {
        if let crate::config::Action::Write(commands) = &write.action {
            let _ = engine.write(duration::LONGEST.min(*at), commands, &mut drop);
        }
    }
    let snapshot = engine.snapshot();
    assert_eq!(
        format::decode(&format::encode(7, &snapshot).expect("it is JSON")),
        Ok((7, snapshot.clone()))
    );
    Engine::new(Arc::clone(program)).restore(&snapshot);
    assert_eq!(
        Engine::new(Arc::clone(program)).take_over(&engine),
        Ok(Vec::new()),
        "an unchanged file loses nothing"
    );
}

fn load(file: &[u8], chart: &[u8]) {
    match Config::parse(
        file,
        &Context { path: Path::new("f"), env: &[], read: &|_| Ok(chart.to_vec()) },
    ) {
        Ok(config) => {
            assert!(!tags::list(&config.program).is_empty());
            exercise(&config, &Script::start_all(&config.program));
        }
        Err(diagnostics) => assert!(
            diagnostics.headlines().any(|line| line.contains(": error: ")),
            "a refusal says why"
        ),
    }
}

/// A configuration file either runs or says why not.
pub fn file(bytes: &[u8]) {
    load(bytes, b"time,a\n1s,x\n");
}

/// So does a chart.
pub fn chart(bytes: &[u8]) {
    load(b"[memory]\n[[drum]]\nname='d'\ntimebase='1s'\ninputs=['go']\nchart='c'", bytes);
}

/// A drum with this text in quotes where `step` has `TEXT`.
fn load_with(step: &str, bytes: &[u8]) {
    let text = serde_json::Value::from(String::from_utf8_lossy(bytes)).to_string();
    let names = "inputs=['a','b']\noutputs=['o']\nflags=[{name='f',set='a',reset='b'}]\ncounters=[{name='n',up='o'}]\n\
        setpoints=[{name='sp',range=[0,9]}]\nparameters=[{name='p',default=2,range=[1,5]}]";
    let steps = format!(
        "steps=[{{name='Fill',{}}},{{name='Pre rinse',time='1s'}}]",
        step.replace("TEXT", &text)
    );
    load(format!("[memory]\n[[drum]]\nname='d'\n{names}\n{steps}").as_bytes(), b"");
}

/// So does a condition.
pub fn condition(bytes: &[u8]) {
    load_with("event=TEXT", bytes);
}

/// So does what a step gives a set point, with or without a time.
pub fn setting(bytes: &[u8]) {
    load_with("set={sp=TEXT}", bytes);
    load_with("time='30ms',event='sp < p + 4',set={sp=TEXT}", bytes);
}

/// So does an entry of `on`.
pub fn entry(bytes: &[u8]) {
    load_with("time='30ms',on=[TEXT]", bytes);
}

/// A duration that parses is shown in a form that parses to the same.
pub fn duration(bytes: &[u8]) {
    if let Ok(time) = duration::parse(&String::from_utf8_lossy(bytes)) {
        assert_eq!(duration::parse(&duration::show(time)), Ok(time));
    }
}

/// A script that parses runs.
pub fn script(bytes: &[u8]) {
    const OVEN: &str = "[[drum]]\nname='oven'\nunit=4\ninputs=['lid']\nreadings=[{name='t',decimals=1}]\n\
        setpoints=[{name='sp',range=[0,99]}]\nsteps=[{set={sp='ramp from t to 9 at 900/s'}}]\n\
        [[device]]\nname='rack'\naddress='localhost'\nread=[{table='discrete',at=0,to=['oven.lid','X3']}]";
    static CONFIG: LazyLock<Config> = LazyLock::new(|| {
        Config::from_text("plant.toml", &format!("{PLANT}\n{OVEN}")).expect("it is good")
    });
    if let Ok(script) = Script::parse(bytes, Path::new("s"), &CONFIG.program) {
        exercise(&CONFIG, &script);
    }
}

/// A state file, or the body of one with a good checksum, never puts a drum in a step it lacks.
pub fn state(bytes: &[u8]) {
    let decoded =
        format::decode(bytes).or_else(|_| format::decode(&format::seal(format::VERSION, 1, bytes)));
    let snapshot: Snapshot = decoded.map(|(_, snapshot)| snapshot).unwrap_or_default();
    let program = Arc::clone(&plant().program);
    let mut engine = Engine::new(Arc::clone(&program));
    engine.restore(&snapshot);
    engine.scan(Duration::ZERO, &mut drop);
    engine
        .write(Duration::from_secs(1), &Script::starts(&program), &mut drop)
        .expect("Start is taken");
    for (id, chart) in program.drums() {
        let status = engine.status(id);
        assert!(
            status.step.index() < chart.steps.len() && status.preset.index() < chart.steps.len()
        );
    }
    engine.snapshot();
}
