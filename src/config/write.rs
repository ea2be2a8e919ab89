//! One write by name, as a script line and `drumd set` give it.

use std::time::Duration;

use super::scope::{Member, Scope, Sort};
use super::syntax::parser::{self, Term};
use super::syntax::point::Address;
use super::syntax::{bits, duration, is_digits, name};
use crate::engine::{Button, Coil, Command, DrumId, Measure, Order, Pattern, Real, StepNumber};

const COILS: [(&str, Coil); 4] = [
    ("start", Coil::Start),
    ("jog", Coil::Jog),
    ("reset", Coil::Reset),
    ("ack", Coil::Acknowledge),
];
const BUTTONS: [(&str, Button); 3] =
    [("run", Button::Run), ("stop", Button::Stop), ("pause", Button::Pause)];
/// The controls that were added after the first release. A drum's own bit of the same name keeps
/// that name, and the control is then `control.NAME`.
const ADDED_LATER: [&str; 2] = ["pause", "recipe"];

/// The words after a drum's name that mean one of its own controls.
pub(super) const CONTROLS: [&str; 11] = [
    "start",
    "jog",
    "reset",
    "ack",
    "run",
    "stop",
    "goto",
    "preset",
    "heartbeat",
    "mask.1",
    "time.1",
];

/// What a name of a script or of `drumd set` stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    /// A point or a word of memory.
    Memory(Address),
    /// Something of a drum's.
    Drum(DrumId, Control),
}

/// Something of a drum's that has a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Control {
    /// A command coil.
    Coil(Coil),
    Button(Button),
    /// Go to step.
    GoTo,
    /// The preset step.
    Preset,
    /// The selected recipe.
    Recipe,
    /// The PLC heartbeat.
    Heartbeat,
    /// A step's time.
    Time(StepNumber),
    /// A step's whole mask.
    Mask(StepNumber),
    /// The test coil of the output at this bit.
    Test(usize),
    /// One of its own bits or values, by its place among those of its sort.
    Member(Sort, usize, Term),
}

impl Scope {
    /// The commands that write `value` to what `name` stands for. A button needs no value.
    pub fn write(&self, name: &str, value: &str) -> Result<Vec<Command>, String> {
        Ok(match self.target(name)? {
            Target::Memory(Address::Point(bit)) => vec![Command::point(bit, switch(value)?)],
            Target::Memory(Address::Word(word)) => {
                vec![Command::Memory { word, mask: u16::MAX, bits: number(value)? }]
            }
            Target::Drum(drum, control) => {
                let orders = self.orders(drum, control, name, value)?;
                orders.into_iter().map(|order| Command::Drum(drum, order)).collect()
            }
        })
    }

    /// What `name` stands for.
    pub fn target(&self, name: &str) -> Result<Target, String> {
        if let Some(address) = self.address(name)? {
            return Ok(Target::Memory(address));
        }
        match (name.split_once('.'), self.lone_drum()) {
            (Some((drum, rest)), _) => {
                let drum = self.drum(drum)?;
                Ok(Target::Drum(drum, self.control(drum, rest)?))
            }
            (None, Some(drum)) if self.find(drum, name).is_some() => {
                Ok(Target::Drum(drum, self.own_control(drum, name)?))
            }
            (None, _) => Err(self.unqualified(name)),
        }
    }

    fn control(&self, drum: DrumId, name: &str) -> Result<Control, String> {
        let key = name::key(name);
        if ADDED_LATER.contains(&key.as_str()) && self.find(drum, name).is_some() {
            return self.own_control(drum, name);
        }
        let key = key.strip_prefix("control.").unwrap_or(&key);
        if let Some((_, coil)) = COILS.iter().find(|(word, _)| *word == key) {
            return Ok(Control::Coil(*coil));
        }
        if let Some((_, button)) = BUTTONS.iter().find(|(word, _)| *word == key) {
            return Ok(Control::Button(*button));
        }
        Ok(match key.split_once('.').unwrap_or((key, "")) {
            ("goto", "") => Control::GoTo,
            ("step", "") if self.find(drum, name).is_none() => {
                return Err("the step cannot be written: use `goto`".into());
            }
            ("preset", "") => Control::Preset,
            ("recipe", "") => Control::Recipe,
            ("heartbeat", "") => Control::Heartbeat,
            ("time", step) if !step.is_empty() => Control::Time(self.steps(drum).find(step)?),
            ("mask", step) if !step.is_empty() => Control::Mask(self.steps(drum).find(step)?),
            ("test", output) if !output.is_empty() => match self.member(drum, output, &[])? {
                Member { sort: Sort::Output, index, .. } => Control::Test(*index),
                _ => return Err(format!("`{output}` is not an output, so it cannot be tested")),
            },
            _ => self.own_control(drum, name)?,
        })
    }

    fn own_control(&self, drum: DrumId, name: &str) -> Result<Control, String> {
        let member = self.member(drum, name, &[&CONTROLS[..], &ADDED_LATER].concat())?;
        Ok(Control::Member(member.sort, member.index, member.term))
    }

    fn orders(
        &self,
        drum: DrumId,
        control: Control,
        name: &str,
        value: &str,
    ) -> Result<Vec<Order>, String> {
        let order = match control {
            Control::Coil(coil) => Order::Coil(coil, switch(value)?),
            Control::Button(button) if value.is_empty() || switch(value)? => Order::Press(button),
            Control::Button(_) => return Ok(Vec::new()),
            Control::GoTo => match self.step_number(drum, value)? {
                0 => return Ok(Vec::new()),
                step => Order::GoTo(step),
            },
            Control::Preset => Order::Preset(self.step_number(drum, value)?),
            Control::Recipe => {
                let by_name = || self.recipe(drum, value).map(|index| index as u16 + 1);
                Order::Recipe(value.parse().or_else(|_| by_name())?)
            }
            Control::Heartbeat => Order::Heartbeat(number(value)?),
            Control::Time(step) => {
                let time =
                    duration::within(duration::parse(value)?, Duration::ZERO..=duration::LONGEST)?;
                Order::Time(step, time.as_millis() as u32)
            }
            Control::Mask(step) => {
                let mask = Pattern::new(wide_number(value)?);
                let words = 0..Pattern::words_for(self.width(drum));
                return Ok(words
                    .map(|word| Order::Mask { step, word, bits: mask.word(word) })
                    .collect());
            }
            Control::Test(output) => Order::Test(output, switch(value)?),
            Control::Member(sort, index, term) => member_order(sort, index, term, name, value)?,
        };
        Ok(vec![order])
    }

    /// The number of the step that `value` names. One that the drum lacks is left for it to refuse.
    pub fn step_number(&self, drum: DrumId, value: &str) -> Result<u16, String> {
        let number = value.parse().ok().or_else(|| bits::decimal_constant(value)?.try_into().ok());
        match (number, self.steps(drum).find(value)) {
            (Some(number), _) if !is_digits(value) || number == 0 => Ok(number),
            (_, Ok(step)) => Ok(step.get()),
            (number, Err(error)) => number.ok_or(error),
        }
    }

    /// Whether `name` is that of a flag or a set point.
    pub(super) fn is_driven(&self, name: &str) -> bool {
        matches!(
            self.target(name),
            Ok(Target::Drum(_, Control::Member(Sort::Flag | Sort::Setpoint, ..)))
        )
    }
}

fn member_order(
    sort: Sort,
    index: usize,
    term: Term,
    name: &str,
    value: &str,
) -> Result<Order, String> {
    Ok(match sort {
        Sort::Input => Order::Input(index, switch(value)?),
        Sort::Output => Order::Output(index, switch(value)?),
        Sort::Flag => {
            return Err(format!("`{name}` is a flag, which only its conditions drive"));
        }
        Sort::Setpoint => {
            return Err(format!("`{name}` is a set point, which only its drum's steps give"));
        }
        Sort::Reading => Order::Reading(index, Real(real(value)?)),
        Sort::Variable => Order::Variable(index, Real(parser::number(value)?)),
        Sort::Parameter => {
            let number = match term {
                Term::Signal(_) => switch(value)?.into(),
                Term::Value(_, Measure::Duration) => duration::parse(value)?.as_millis() as f64,
                Term::Value(..) => real(value)?,
            };
            Order::Parameter(index, Real(number))
        }
        Sort::Counter => {
            let wrong = |_| format!("expected a count from 0 to {}, found `{value}`", u32::MAX);
            Order::Count(index, value.parse().map_err(wrong)?)
        }
    })
}

/// `on` or `off`, in any of their spellings.
pub fn switch(value: &str) -> Result<bool, String> {
    bits::switch(value).ok_or_else(|| format!("expected on or off, found `{value}`"))
}

/// A number, or NaN for `invalid` and the like.
pub fn real(value: &str) -> Result<f64, String> {
    let is_invalid =
        ["invalid", "nan", "inf", "infinity"].iter().any(|it| it.eq_ignore_ascii_case(value));
    if is_invalid { Ok(f64::NAN) } else { parser::number(value) }
}

/// A number in decimal, or bits with their base. `0100` could be either, and is refused.
pub fn wide_number(value: &str) -> Result<u64, String> {
    match value.parse() {
        Ok(number) if is_digits(value) && !value.starts_with('0') => Ok(number),
        _ => bits::parse(value),
    }
}

fn number(value: &str) -> Result<u16, String> {
    u16::try_from(wide_number(value)?)
        .map_err(|_| format!("`{value}` does not fit a word: the most is 65535, or 0xFFFF"))
}
