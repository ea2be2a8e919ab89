//! Applying a write. All of its commands are checked first, so that it is taken whole or not at all.

use std::sync::Arc;
use std::time::Duration;

use super::command::{Button, Command, ErrorKind, Event, LinkNews, Order, Refusal};
use super::drum::sensing::Stage;
use super::drum::settings::Settings;
use super::drum::status::Mode;
use super::memory::image::{Permit, every_bit};
use super::memory::plc;
use super::memory::store::{Bit, Word};
use super::program::chart::{Chart, MAX_TIME_MS};
use super::program::formula::{Purpose, Source};
use super::program::value::{Real, Value};
use super::program::{CounterWord, DrumId};
use super::{Engine, Phase};

/// What a write did beside moving drums.
#[derive(Clone, Copy, Debug, Default)]
pub struct Written {
    /// It wrote something whose reply must wait for the disk, whether or not the value differed.
    pub retained: bool,
}

/// What one write has done so far.
#[derive(Default)]
struct Effects {
    /// It wrote a retained setting.
    setting: bool,
    /// It stopped or paused a drum.
    standstill: bool,
    /// The words of V memory that it replaced, in order, with their old values.
    replaced: Vec<(Word, u16)>,
}

impl Engine {
    /// Runs any scan that is due, applies all of `commands` or none, and scans.
    pub fn write(
        &mut self,
        now: Duration,
        commands: &[Command],
        report: &mut impl FnMut(Event),
    ) -> Result<Written, Refusal> {
        self.catch_up(now, report);
        if let Some(refusal) = self.refusal(commands) {
            return Err(refusal);
        }
        let mut stage = self.begin_scan(now, report);
        let mut effects = Effects::default();
        let is_first_read = |it: &Command| matches!(it, Command::Link(_, LinkNews::FirstRead));
        let first_read = commands.iter().any(is_first_read);
        let initial_values: Vec<Command> = commands
            .iter()
            .filter_map(|&command| self.initial_value(command, first_read))
            .collect();
        if !initial_values.is_empty() {
            self.queue.put_rungs_first();
            self.apply_all(&initial_values, &mut effects, report);
            self.initialise(report);
            stage = Stage::FirstScan;
        }
        self.apply_all(commands, &mut effects, report);
        self.review_ranges(&effects.replaced);
        self.end_scan(stage, report);

        if effects.standstill {
            self.revision.save_position();
        }
        Ok(Written { retained: effects.setting || effects.standstill })
    }

    /// The part of `command` that only tells how things stand, and so can be no edge: a device's
    /// first read, its coming online, a reading's first good value, or the first write of what was on before a restart.
    fn initial_value(&self, command: Command, first_read: bool) -> Option<Command> {
        let is_unwritten = |bit: Bit| self.bits_awaiting_rewrite(bit.word()) & bit.mask() != 0;
        let is_first_value = |source: Source, Real(number): Real| {
            number.is_finite() && source.stored(self.image.values()).is_none()
        };
        let is_initial_value = match command {
            Command::Link(_, news) => news != LinkNews::Offline,
            Command::Sense(..) => first_read,
            Command::Measure(source, number) => first_read || is_first_value(source, number),
            Command::Memory { word, mask, bits } => {
                let mask = mask & self.bits_awaiting_rewrite(word);
                return (mask != 0).then_some(Command::Memory { word, mask, bits });
            }
            Command::Drum(id, order) => match order {
                Order::Coil(coil, on) => on && self.drums[id.index()].expects(coil),
                Order::Input(index, _) => {
                    is_unwritten(self.program.chart(id).inputs.address(index))
                }
                Order::Output(index, _) => {
                    is_unwritten(self.program.chart(id).outputs.address(index))
                }
                Order::Reading(index, number) => is_first_value(
                    self.program.chart(id).values_of(Purpose::Reading)[index].source,
                    number,
                ),
                _ => false,
            },
        };
        is_initial_value.then_some(command)
    }

    /// The bits of `word` that were on before a restart, and whose first write could pass for an edge.
    fn bits_awaiting_rewrite(&self, word: Word) -> u16 {
        self.image.unwritten(word) & self.attributes.saved(word) & !self.attributes.driven(word)
    }

    fn apply_all(
        &mut self,
        commands: &[Command],
        effects: &mut Effects,
        report: &mut impl FnMut(Event),
    ) {
        for &command in commands {
            if self.apply(command, effects) {
                report(Event::Applied(command));
            }
            self.tell_readers();
        }
    }

    /// Applies a checked command, and says whether it changed anything.
    fn apply(&mut self, command: Command, effects: &mut Effects) -> bool {
        match self.unalias(command).unwrap_or(command) {
            Command::Drum(id, order) => self.apply_order(id, order, effects),
            Command::Memory { word, mask, bits } => self.poke(word, mask, bits, effects),
            Command::Sense(bit, on) => {
                let is_free = self.unreleased(bit.word()) & bit.mask() == 0;
                is_free
                    && !self.attributes.is_overridden(bit)
                    && self.image.write_bit(bit, on, Permit::MayStart)
            }
            Command::Measure(source, number) => self.measure(source, number),
            Command::Link(device, news) => self.relink(device, news),
        }
    }

    fn apply_order(&mut self, id: DrumId, order: Order, effects: &mut Effects) -> bool {
        let program = Arc::clone(&self.program);
        let chart = program.chart(id);
        let drum = &mut self.drums[id.index()];
        let held = drum.held();
        let changed = match order {
            Order::Coil(coil, on) => drum.write_coil(coil, on),
            Order::Heartbeat(value) => drum.beat(value),
            Order::Test(index, on) => {
                // Even a write that only keeps a test going moves the drum's deadline.
                self.queue.add(self.order.rank(id), &self.order);
                drum.write_test(index, on, self.now)
            }
            Order::Press(button) => {
                effects.standstill |= matches!(button, Button::Stop | Button::Pause);
                drum.press(button);
                true
            }
            Order::GoTo(step) => chart.step_number(step).map(|step| drum.go_to(step)).is_some(),
            Order::Preset(step) => self.poke(chart.preset_at, u16::MAX, step, effects),
            Order::Input(index, on) => {
                return self.poke_bit(chart.inputs.address(index), on, effects);
            }
            Order::Output(index, on) => self.poke_bit(chart.outputs.address(index), on, effects),
            Order::Mask { step, word, bits } => {
                chart.mask_at(step, word).is_some_and(|at| self.poke(at, u16::MAX, bits, effects))
            }
            Order::Time(step, millis) => {
                let at = chart.step(step).time_at;
                self.poke_number(at, 2, millis.into(), effects)
            }
            Order::Reading(index, Real(number)) => {
                let source = chart.values_of(Purpose::Reading)[index].source;
                return !self.attributes.is_driven(source.written_bit())
                    && self.write_reading(source, number);
            }
            Order::Parameter(index, Real(number)) => {
                self.poke_value(&chart.values_of(Purpose::Parameter)[index], number, effects)
            }
            Order::Variable(index, Real(number)) => {
                self.poke_value(&chart.values_of(Purpose::Variable)[index], number, effects)
            }
            Order::Recipe(number) => {
                self.poke_number(chart.recipes.at, 1, (number - 1).into(), effects)
            }
            Order::Count(index, count) => {
                self.poke_number(chart.counters[index].at, 2, count.into(), effects)
            }
        };
        self.revision.position += u64::from(self.drums[id.index()].held() != held);
        if changed {
            self.queue.add(self.order.rank(id), &self.order);
        }
        changed
    }

    /// Says whether the reading changed. Its becoming invalid is no start.
    pub(super) fn write_reading(&mut self, source: Source, number: f64) -> bool {
        let before = source.stored(self.image.values());
        let number = Some(number).filter(|number| number.is_finite());
        let permit = if number.is_some() { Permit::MayStart } else { Permit::Inhibited };
        let (words, bits) = source.encode(number.unwrap_or(f64::NAN));
        if number.is_some() || before.is_some() {
            self.image.write_number(source.at(), words, bits, permit);
        }
        self.image.write_bit(source.written_bit(), true, permit) || before != number
    }

    fn poke_bit(&mut self, bit: Bit, on: bool, effects: &mut Effects) -> bool {
        self.poke(bit.word(), bit.mask(), every_bit(on), effects)
    }

    fn poke_value(&mut self, value: &Value, number: f64, effects: &mut Effects) -> bool {
        // Adding 0 turns -0 into 0.
        let (words, bits) = value.source.encode(number + 0.0);
        self.poke_number(value.source.at(), words, bits, effects)
    }

    /// Writes a setting of up to four words, low word first. That is no start.
    fn poke_number(&mut self, at: Word, words: usize, value: u64, effects: &mut Effects) -> bool {
        let poke = |changed: bool, offset: usize| {
            let bits = (value >> (16 * offset)) as u16;
            changed | self.poke_as(Permit::Inhibited, at.plus(offset), u16::MAX, bits, effects)
        };
        (0..words).fold(false, poke)
    }

    fn poke(&mut self, word: Word, mask: u16, bits: u16, effects: &mut Effects) -> bool {
        self.poke_as(Permit::MayStart, word, mask, bits, effects)
    }

    /// Writes those bits of a word that nothing else drives, and says whether any changed.
    fn poke_as(
        &mut self,
        permit: Permit,
        word: Word,
        mask: u16,
        bits: u16,
        effects: &mut Effects,
    ) -> bool {
        let old = self.image.values().word(word);
        let mask = mask & !self.attributes.driven(word) & !self.unreleased(word);
        let changed = self.image.write(word, mask, bits, permit);
        let retained = self.attributes.retained(word);
        effects.setting |= mask & retained != 0;
        self.revision.settings += u64::from(changed & retained != 0);
        if changed != 0 && self.program.in_memory(word) && word < plc::FIRST_POINT_WORD {
            effects.replaced.push((word, old));
        }
        changed != 0
    }

    /// The bits of `word` that a drum with release masks is driving now.
    pub(super) fn unreleased(&self, word: Word) -> u16 {
        let of_drum = |&id: &DrumId| {
            let drum = &self.drums[id.index()];
            let bits = self.program.chart(id).driven_bits();
            bits.filter(move |(bit, output)| bit.word() == word && drum.drives(*output).is_some())
        };
        self.attributes
            .releasing()
            .iter()
            .flat_map(of_drum)
            .fold(0, |mask, (bit, _)| mask | bit.mask())
    }

    /// After words of V memory were replaced, keeps the last good value of each preset and time
    /// that is now out of range, and forgets those that are mended.
    pub(super) fn review_ranges(&mut self, replaced: &[(Word, u16)]) {
        if replaced.is_empty() {
            return;
        }
        let mut before = self.image.values().prefix(plc::V_WORDS.into());
        for &(word, old) in replaced.iter().rev() {
            before.set_word(word, old);
        }
        for &id in self.attributes.variable() {
            let last_good = &mut self.last_good[id.index()];
            let settings = Settings::in_force(self.program.chart(id), &before, last_good);
            *last_good = settings.last_good_for(self.image.values());
        }
    }
}

impl Engine {
    /// Why `commands` would be refused, if they would be.
    pub fn refusal(&self, commands: &[Command]) -> Option<Refusal> {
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
