//! The upsets that a program can have, and the lines of script that they come to.

use std::collections::BTreeSet;

use crate::config::{Action, Control, Scope, Sensor, Target};
use crate::engine::{
    Button, Command, DeviceId, DrumId, DrumState, Engine, Order, Program, Purpose, Real, Signal,
    StepNumber, plc,
};
use crate::report::wording;
use crate::simulate::Run;

/// A kind of upset.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// Pause on one drum, and later Run
    Pause,
    /// Stop on one drum, and later Run
    Stop,
    /// Jog on one drum
    Jog,
    /// Reset on one drum
    Reset,
    /// A kill and a restart, and later Run
    Restart,
    /// One input is wrong or stuck, or one reading is invalid, and later it is right again
    Sensor,
    /// One device goes offline, and later returns
    Device,
    /// A go-to, to each step
    Goto,
}

impl Kind {
    /// Those that are tried unless others are asked for.
    pub const USUAL: [Self; 7] = [
        Self::Pause,
        Self::Stop,
        Self::Jog,
        Self::Reset,
        Self::Restart,
        Self::Sensor,
        Self::Device,
    ];

    /// Its name, as `--upsets` takes it.
    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

/// One line that is added to a script.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Move {
    Press(DrumId, Button),
    GoTo(DrumId, StepNumber),
    Restart,
    /// An input is forced to its opposite, which is this.
    Flip(Sensor, bool),
    /// An input is forced to what it is, which is this.
    Stick(Sensor, bool),
    /// A reading is made invalid.
    Break(Sensor),
    Free(Sensor),
    /// A device comes online, or goes offline.
    Link(DeviceId, bool),
}

/// One thing that can go wrong.
#[derive(Clone, Copy, Debug)]
pub struct Upset {
    pub kind: Kind,
    /// Its first move. For an input, the level is left for its moment to give.
    first: Move,
}

impl Upset {
    /// Every one of these kinds.
    pub fn all(program: &Program, kinds: &[Kind]) -> Vec<Self> {
        let press =
            |button: Button| program.drums().map(|(id, _)| Move::Press(id, button)).collect();
        let of_sensor = |sensor: Sensor| match sensor {
            Sensor::Reading(..) => vec![Move::Break(sensor)],
            _ => vec![Move::Flip(sensor, false), Move::Stick(sensor, false)],
        };
        let moves = |kind: Kind| -> Vec<Move> {
            match kind {
                Kind::Pause => press(Button::Pause),
                Kind::Stop => press(Button::Stop),
                Kind::Jog => press(Button::Jog),
                Kind::Reset => press(Button::Reset),
                Kind::Restart => vec![Move::Restart],
                Kind::Sensor => sensors(program).into_iter().flat_map(of_sensor).collect(),
                Kind::Device => (0..program.devices.len())
                    .map(|index| Move::Link(DeviceId::new(index), false))
                    .collect(),
                Kind::Goto => program
                    .drums()
                    .flat_map(|(id, chart)| {
                        chart.numbered_steps().map(move |(step, _)| Move::GoTo(id, step))
                    })
                    .collect(),
            }
        };
        let kinds: BTreeSet<Kind> = kinds.iter().copied().collect();
        let of_kind = |kind: Kind| moves(kind).into_iter().map(move |first| Self { kind, first });
        kinds.into_iter().flat_map(of_kind).collect()
    }

    /// Whether it is there already. Ending it would then undo a line of the script's, or another upset.
    pub fn stands(self, run: &Run<'_>) -> bool {
        match self.first.undoing() {
            Some(Move::Free(sensor)) => run.is_forced(sensor),
            Some(Move::Link(device, _)) => run.engine().is_silent(device),
            _ => false,
        }
    }

    /// The move that begins it, as things stand.
    pub fn first_move(self, engine: &Engine) -> Move {
        let level = |sensor: Sensor| engine.level(sensor.signal(engine.program()));
        match self.first {
            Move::Flip(sensor, _) => Move::Flip(sensor, !level(sensor)),
            Move::Stick(sensor, _) => Move::Stick(sensor, level(sensor)),
            first => first,
        }
    }
}

/// Every input, reading and point that comes from the plant.
pub fn sensors(program: &Program) -> BTreeSet<Sensor> {
    let mut sensors = BTreeSet::new();
    let mut read: Vec<Signal> = Vec::new();
    for (id, chart) in program.drums() {
        sensors.extend(chart.inputs.named().map(|(index, _)| Sensor::of_input(id, index, program)));
        sensors.extend(
            (0..chart.values_of(Purpose::Reading).len()).map(|index| Sensor::Reading(id, index)),
        );
        read.extend(program.read_by(chart));
    }
    read.extend(program.rungs.iter().flat_map(|rung| rung.when.expression.signals()));
    sensors.extend(read.into_iter().filter_map(|signal| match signal {
        Signal::Bit(bit)
            if program.in_memory(bit.word()) && bit.word() >= plc::FIRST_POINT_WORD =>
        {
            Some(Sensor::Point(bit))
        }
        _ => None,
    }));
    sensors.retain(|sensor| !sensor.is_driven(program));
    sensors
}

impl Move {
    /// The move that ends what this one began, if it is not a button.
    pub fn undoing(self) -> Option<Self> {
        match self {
            Self::Flip(sensor, _) | Self::Stick(sensor, _) | Self::Break(sensor) => {
                Some(Self::Free(sensor))
            }
            Self::Link(device, false) => Some(Self::Link(device, true)),
            _ => None,
        }
    }

    /// The drums that are at work, and that the operator would start again if this stopped them.
    pub fn drums_at_stake(self, engine: &Engine) -> Vec<DrumId> {
        let is_reached = |id: &DrumId| match self {
            Self::Press(drum, Button::Stop | Button::Pause) => drum == *id,
            _ => self == Self::Restart,
        };
        let drums = engine.program().drums().map(|(id, _)| id);
        drums.filter(|id| is_reached(id) && engine.is_at_work(*id)).collect()
    }

    /// What its line does.
    pub fn action(self) -> Action {
        let order = |drum: DrumId, order: Order| Action::Write(vec![Command::Drum(drum, order)]);
        match self {
            Self::Press(drum, button) => order(drum, Order::Press(button)),
            Self::GoTo(drum, step) => order(drum, Order::GoTo(step.get())),
            Self::Restart => Action::Restart,
            Self::Flip(sensor, on) | Self::Stick(sensor, on) => {
                Action::Force(sensor, Real(on.into()))
            }
            Self::Break(sensor) => Action::Force(sensor, Real(f64::NAN)),
            Self::Free(sensor) => Action::Unforce(sensor),
            Self::Link(device, online) => Action::Link(device, online),
        }
    }

    /// Its line, without the time.
    pub fn line(self, program: &Program, scope: &Scope) -> String {
        let name = |sensor: Sensor| sensor_name(sensor, program, scope);
        match self {
            Self::Press(drum, button) => {
                let (drum, word) = (&program.chart(drum).name, button_word(button));
                // A drum's own bit may have taken the button's name.
                let is_taken = matches!(
                    scope.target(&format!("{drum}.{word}")),
                    Ok(Target::Drum(_, Control::Member(..)))
                );
                format!("{drum}.{}{word}", if is_taken { "control." } else { "" })
            }
            Self::GoTo(drum, step) => format!("{}.goto {step}", program.chart(drum).name),
            Self::Restart => "restart".into(),
            Self::Flip(sensor, on) | Self::Stick(sensor, on) => {
                format!("force {} {}", name(sensor), wording::on_off(on))
            }
            Self::Break(sensor) => format!("force {} invalid", name(sensor)),
            Self::Free(sensor) => format!("unforce {}", name(sensor)),
            Self::Link(device, online) => {
                format!(
                    "{} {}",
                    program.device(device).name,
                    if online { "online" } else { "offline" }
                )
            }
        }
    }

    /// It in words, as they follow "broken by".
    pub fn words(self, program: &Program, scope: &Scope) -> String {
        let name = |sensor: Sensor| sensor_name(sensor, program, scope);
        let of = |drum: DrumId| match program.charts.len() {
            1 => String::new(),
            _ => format!(" of {}", program.chart(drum).name),
        };
        match self {
            Self::Press(drum, button) => format!("{button:?}{}", of(drum)),
            Self::GoTo(drum, step) => {
                format!("a go-to{} to step {}", of(drum), program.chart(drum).step_label(step))
            }
            Self::Restart => "a restart".into(),
            Self::Flip(sensor, on) => format!("{} forced {}", name(sensor), wording::on_off(on)),
            Self::Stick(sensor, on) => format!("{} stuck {}", name(sensor), wording::on_off(on)),
            Self::Break(sensor) => format!("{} made invalid", name(sensor)),
            Self::Free(sensor) => format!("{} freed", name(sensor)),
            Self::Link(..) => self.line(program, scope),
        }
    }
}

/// The drums that have a fault.
pub fn faulted(engine: &Engine) -> Vec<DrumId> {
    let drums = engine.program().drums().map(|(id, _)| id);
    drums.filter(|id| engine.level(Signal::State(*id, DrumState::Fault))).collect()
}

fn button_word(button: Button) -> &'static str {
    match button {
        Button::Run => "run",
        Button::Stop => "stop",
        Button::Pause => "pause",
        Button::Acknowledge => "ack",
        Button::Jog => "jog",
        Button::Reset => "reset",
    }
}

/// The name by which a script forces a sensor.
fn sensor_name(sensor: Sensor, program: &Program, scope: &Scope) -> String {
    let (drum, sort, name) = match sensor {
        Sensor::Input(drum, index) => (drum, "input", program.chart(drum).inputs.label(index)),
        Sensor::Reading(drum, index) => {
            (drum, "reading", program.chart(drum).values_of(Purpose::Reading)[index].name.clone())
        }
        Sensor::Point(bit) if bit.word() >= plc::FIRST_POINT_WORD => return plc::point_name(bit),
        Sensor::Point(bit) => return program.name_of(bit),
    };
    let drum = &program.chart(drum).name;
    match scope.target(&format!("{drum}.{name}")) {
        Ok(Target::Drum(_, Control::Member(..))) => format!("{drum}.{name}"),
        // A control has that name.
        _ => format!("{drum}.{sort}.{name}"),
    }
}
