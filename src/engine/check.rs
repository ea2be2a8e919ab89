//! Deciding whether a write can be taken, before any of it is applied.

use super::command::{Command, ErrorKind, Order, Refusal};
use super::drum::status::Mode;
use super::program::CounterWord;
use super::program::chart::{Chart, MAX_TIME_MS};
use super::program::formula::Purpose;
use super::program::ids::DrumId;
use super::program::value::Real;
use super::{Engine, Phase, plc};

impl Engine {
    /// Why `commands` would be refused, if they would be.
    pub(super) fn refusal(&self, commands: &[Command]) -> Option<Refusal> {
        let halted = (self.phase == Phase::Halted)
            .then(|| Refusal::new(ErrorKind::Moment, "the service is stopping"));
        let refusals = commands.iter().filter_map(|&command| self.check(command).err());
        refusals.chain(halted).min_by_key(|refusal| refusal.kind)
    }

    fn check(&self, command: Command) -> Result<(), Refusal> {
        match self.unalias(command)? {
            Command::Drum(id, order) => self.check_order(id, self.program.chart(id), order),
            Command::Memory { word, .. } if word >= plc::SP.words => {
                Err(Refusal::new(ErrorKind::Address, "SP relays are read-only: the CPU sets them"))
            }
            Command::Memory { .. }
            | Command::Sense(..)
            | Command::Measure(..)
            | Command::Link(..) => Ok(()),
        }
    }

    /// Turns a write to a counter block into the order that it stands for.
    pub(super) fn unalias(&self, command: Command) -> Result<Command, Refusal> {
        let (Command::Memory { word, mask, bits }, Some(memory)) = (command, &self.program.memory)
        else {
            return Ok(command);
        };
        match memory.counters.get(&word) {
            None => Ok(command),
            Some(&(drum, CounterWord::Preset)) => {
                let value = self.memory_word(word) & !mask | bits & mask;
                let step = if memory.bcd { plc::from_bcd(value) } else { Some(value) };
                let not_bcd = || {
                    format!(
                        "{} takes a step in BCD, and {value:#06X} is not BCD",
                        plc::word_name(word)
                    )
                };
                Ok(Command::Drum(
                    drum,
                    Order::Preset(step.ok_or_else(|| Refusal::new(ErrorKind::Value, not_bcd()))?),
                ))
            }
            Some(_) => Err(Refusal::new(
                ErrorKind::Address,
                format!(
                    "{} is read-only: of a counter block, only the preset can be written",
                    plc::word_name(word)
                ),
            )),
        }
    }

    /// The name of a drum that is not parked, and that an output can start or move.
    fn free_follower(&self, id: DrumId, output: usize) -> Option<&str> {
        let mut followers = self.influence.drum(id).followers.iter();
        let (other, _) = followers.find(|(other, outputs)| {
            outputs.is_on(output) && !self.drums[other.index()].is_parked()
        })?;
        Some(&self.program.chart(*other).name)
    }

    fn check_order(&self, id: DrumId, chart: &Chart, order: Order) -> Result<(), Refusal> {
        let drum = &self.drums[id.index()];
        let name = &chart.name;
        let refuse = |kind: ErrorKind, reason: String| Err(Refusal::new(kind, reason));
        match order {
            Order::GoTo(step) | Order::Preset(step) if chart.step_number(step).is_none() => refuse(
                ErrorKind::Value,
                format!("{name} has steps 1 to {}, and no step {step}", chart.steps.len()),
            ),
            Order::GoTo(_) => {
                let state = match drum.obstacle(self.sense(id)) {
                    None => return Ok(()),
                    Some(Mode::Reset) => "in reset",
                    Some(Mode::Faulted) => "faulted",
                    Some(_) => "held",
                };
                refuse(ErrorKind::Moment, format!("{name} cannot go to a step while it is {state}"))
            }
            Order::Output(index, _) => {
                if drum.released().is_on(index) {
                    return Ok(());
                }
                refuse(
                    ErrorKind::Address,
                    format!(
                        "output {index} of {name} is read-only unless a do-more mask releases it"
                    ),
                )
            }
            Order::Test(..) if !chart.manual => refuse(
                ErrorKind::Address,
                format!("the outputs of {name} cannot be tested: set manual = true on the drum"),
            ),
            Order::Test(index, _) if index >= chart.width() => {
                refuse(ErrorKind::Address, format!("{name} has no output {index}"))
            }
            Order::Test(index, true) => {
                match drum.obstacle_to_tests(self.sense(id), self.links.of_drum(chart)) {
                    Some(obstacle) => refuse(
                        ErrorKind::Moment,
                        format!("no output of {name} can be tested while {obstacle}"),
                    ),
                    None if let Some(other) = self.free_follower(id, index) => {
                        let output = chart.outputs.label(index);
                        refuse(
                            ErrorKind::Moment,
                            format!(
                                "{name}.{output} cannot be tested while it could start or move {other}: stop {other} first"
                            ),
                        )
                    }
                    None if drum.is_armed(index) => Ok(()),
                    None => refuse(
                        ErrorKind::Moment,
                        "no test of this output is under way, and each begins with a write of 0"
                            .into(),
                    ),
                }
            }
            Order::Mask { .. } if chart.masks_at.is_none() => Err(Refusal::no_masks(chart)),
            Order::Time(step, _) if chart.step(step).has_derived_time() => refuse(
                ErrorKind::Address,
                format!(
                    "the time of step {step} of {name} is read-only, as a parameter or a ramp gives it"
                ),
            ),
            Order::Recipe(_) if chart.recipes.all.is_empty() => {
                refuse(ErrorKind::Value, format!("{name} has no recipes"))
            }
            Order::Recipe(number) if !(1..=chart.recipes.all.len()).contains(&number.into()) => {
                refuse(
                    ErrorKind::Value,
                    format!(
                        "{name} has recipes 1 to {}, and no recipe {number}",
                        chart.recipes.all.len()
                    ),
                )
            }
            Order::Parameter(index, Real(number)) => {
                let parameter = &chart.values_of(Purpose::Parameter)[index];
                if parameter.admits(number) {
                    Ok(())
                } else {
                    Err(Refusal::out_of_range(parameter, number))
                }
            }
            Order::Variable(index, Real(number))
                if !chart.values_of(Purpose::Variable)[index].admits(number) =>
            {
                let variable = &chart.values_of(Purpose::Variable)[index].name;
                refuse(
                    ErrorKind::Value,
                    format!("{variable} takes a number that fits a 32-bit float, and not {number}"),
                )
            }
            Order::Time(_, millis) if millis > MAX_TIME_MS => refuse(
                ErrorKind::Value,
                format!("a step's time is at most {MAX_TIME_MS} ms, not {millis}"),
            ),
            _ => Ok(()),
        }
    }
}
