//! A drum's coils and buttons, and the edges that they and its conditions make.

use super::sensing::{ConditionValues, Stage};
use super::turn::Context;
use crate::engine::command::{Button, Coil};
use crate::engine::memory::image::View;
use crate::engine::program::StepNumber;

/// One Jog may be left over from a scan in which the drum had moved, and one more come in the next.
const MOST_JOGS: u8 = 2;

/// Among the held coils, says that no client wrote Start on: Run or `autostart` turned it on.
const START_WAS_PRESSED: u16 = 1 << Coil::ALL.len();

/// What acts once, at the drum's next turn.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Pulses {
    pub run: bool,
    /// Run, or any other new start.
    pub new_start: bool,
    /// Stop, or `stop_when`.
    pub stop: bool,
    pub pause: bool,
    /// The Stop or the Pause button.
    pub is_stop_pressed: bool,
    /// The Start coil was turned off.
    pub start_dropped: bool,
    pub heartbeat: bool,
    jog: bool,
}

/// What waits until the drum can act on it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Requests {
    pub acknowledge: bool,
    pub reset: bool,
    pub go_to: Option<StepNumber>,
    pub jogs: u8,
}

/// An input leg that acts on turning on. It has a coil, a condition or both.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
struct Leg {
    is_on: bool,
    /// What its condition was when that was last known.
    was_true: bool,
}

impl Leg {
    /// Whether it has now turned on. A condition that was unknown for a while, and is true as it
    /// was before, has not.
    fn rises(&mut self, coil: bool, condition: Option<bool>) -> bool {
        let before = *self;
        self.is_on = coil || condition == Some(true);
        self.was_true = condition.unwrap_or(before.was_true);
        self.is_on && !before.is_on && (coil || !before.was_true)
    }
}

/// A condition whose turning true is a start, unless that is inhibited.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
struct Starter {
    level: bool,
    /// It has been false, in both views or at the end of an instant.
    is_armed: bool,
}

impl Starter {
    /// Whether it has now turned true both as things are, and in the shadow.
    fn fires(&mut self, actual: bool, shadow: bool) -> bool {
        self.level = actual;
        if actual != shadow {
            return false;
        }
        let was_armed = self.is_armed;
        self.is_armed = !actual;
        was_armed && actual
    }

    fn end_instant(&mut self) {
        self.is_armed = !self.level;
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Panel {
    coils: [bool; 4],
    /// The coils that were on before a restart, and have not been written since.
    expected: [bool; 4],
    /// It was not a client that had turned Start on then.
    start_was_pressed: bool,
    /// `jog_when` was true before a restart, and has not been since.
    expects_jog_when: bool,
    /// A client's last write to the Start coil was a 1, so Pause must leave the coil alone.
    client_holds_start: bool,
    /// Run was pressed, and turns the Start coil on unless `start_when` turns out to be true.
    run_is_undecided: bool,
    start_when: Starter,
    run_when: Starter,
    jog: Leg,
    reset: Leg,
    ack_coil: Leg,
    ack_when: Leg,
    /// `stop_when` was true at the drum's last turn.
    was_stop_true: bool,
    heartbeat: u16,
    pulses: Pulses,
    pub requests: Requests,
    /// Stop or Pause has been pressed since the last new start.
    pub was_stopped: bool,
}

impl Panel {
    pub fn new(autostart: bool) -> Self {
        let mut panel = Self::default();
        panel.coils[Coil::Start as usize] = autostart;
        panel
    }

    pub fn coil(&self, coil: Coil) -> bool {
        self.coils[coil as usize]
    }

    /// The coils, with Start in bit 0.
    pub fn coil_word(&self) -> u16 {
        word(self.coils)
    }

    /// The command coils that are on, or were before a restart.
    pub fn held(&self) -> u16 {
        let is_on = self.coil(Coil::Start) || self.expects(Coil::Start);
        let is_written =
            self.client_holds_start || (self.expects(Coil::Start) && !self.start_was_pressed);
        word(self.coils)
            | word(self.expected)
            | if is_on && !is_written { START_WAS_PRESSED } else { 0 }
    }

    pub fn expects(&self, coil: Coil) -> bool {
        self.expected[coil as usize]
    }

    /// Takes up the coils that were held before a restart.
    pub fn expect(&mut self, held: u16) {
        self.expected = Coil::ALL.map(|coil| held >> coil as u16 & 1 == 1);
        self.start_was_pressed = held & START_WAS_PRESSED != 0;
    }

    /// Whether `jog_when` is true, or was before a restart.
    pub fn holds_jog_when(&self) -> bool {
        self.jog.was_true || self.expects_jog_when
    }

    pub fn expect_jog_when(&mut self, was_true: bool) {
        self.expects_jog_when = was_true;
        self.jog.was_true = was_true;
    }

    pub fn heartbeat(&self) -> u16 {
        self.heartbeat
    }

    /// Writes a coil, and says whether it changed.
    pub fn write(&mut self, coil: Coil, on: bool) -> bool {
        let was_on = std::mem::replace(&mut self.coils[coil as usize], on);
        let was_expected = std::mem::take(&mut self.expected[coil as usize]);
        // After a client's own write, it no longer matters that Run turned the coil on.
        let was_undecided = coil == Coil::Start && std::mem::take(&mut self.run_is_undecided);
        if coil == Coil::Start {
            self.pulses.new_start |= on && !was_on && !was_expected;
            self.pulses.start_dropped |= (was_on || was_undecided) && !on;
            self.client_holds_start = on;
        }
        was_on != on || was_undecided
    }

    pub fn press(&mut self, button: Button) {
        match button {
            Button::Run => {
                self.pulses.run = true;
                self.pulses.new_start = true;
                self.run_is_undecided = true;
            }
            Button::Stop => self.pulses.stop = true,
            Button::Pause => self.pulses.pause = true,
            Button::Acknowledge => self.requests.acknowledge = true,
            Button::Jog => self.pulses.jog = true,
            Button::Reset => {
                self.requests.reset = true;
                self.requests.acknowledge = true;
            }
        }
    }

    pub fn go_to(&mut self, step: StepNumber) {
        self.requests.go_to = Some(step);
    }

    /// Writes the heartbeat, and says whether it changed.
    pub fn beat(&mut self, value: u16) -> bool {
        let changed = std::mem::replace(&mut self.heartbeat, value) != value;
        self.pulses.heartbeat |= changed;
        changed
    }

    /// Whether Run has been pressed, and has yet to say what becomes of the Start coil.
    pub fn run_is_undecided(&self) -> bool {
        self.run_is_undecided
    }

    /// Ends that: the coil turns on, or is left alone.
    pub fn decide_run(&mut self, turn_on: bool) {
        self.coils[Coil::Start as usize] |= turn_on;
        self.run_is_undecided = false;
    }

    /// Turns off a Start coil that only Run or `autostart` turned on.
    pub fn release_start(&mut self) {
        self.coils[Coil::Start as usize] = self.client_holds_start;
        self.expected[Coil::Start as usize] &= !self.start_was_pressed;
    }

    /// Takes each condition that a timer has brought an initial value as having been true already.
    pub(super) fn absorb_initial_values(
        &mut self,
        conditions: ConditionValues,
        context: &Context<'_>,
    ) {
        let controls = &context.chart.controls;
        for (leg, condition, value) in [
            (&mut self.jog, &controls.jog, conditions.jog_when),
            (&mut self.reset, &controls.reset, conditions.reset_when),
            (&mut self.ack_when, &controls.acknowledge, conditions.ack_when),
        ] {
            leg.was_true |= value == Some(true)
                && context
                    .causes
                    .is_initial_value(condition.as_deref(), context.reader(View::Actual));
        }
    }

    /// Spends every press and edge since the drum's last turn. `shadow` is what it would
    /// sense in the shadow.
    pub fn take(
        &mut self,
        conditions: ConditionValues,
        shadow: ConditionValues,
        stage: Stage,
    ) -> Pulses {
        let jogs = self.jog.rises(self.coil(Coil::Jog), conditions.jog_when);
        let resets = self.reset.rises(self.coil(Coil::Reset), conditions.reset_when);
        let is_acknowledged = self.ack_coil.rises(self.coil(Coil::Acknowledge), None);
        let acknowledges = self.ack_when.rises(false, conditions.ack_when);
        let was_stop_true = std::mem::replace(&mut self.was_stop_true, conditions.stop);
        // A drum that comes back to the step in which it jogged this one must not jog it again.
        let is_jog_true = conditions.jog_when == Some(true);
        let is_repeat = self.expects_jog_when && is_jog_true && stage == Stage::FirstScan;
        self.expects_jog_when &= !is_jog_true;
        let starts = self.start_when.fires(conditions.start, shadow.start);
        let runs = self.run_when.fires(conditions.run, shadow.run);
        if stage == Stage::Initialising {
            return Pulses { stop: conditions.stop, ..Pulses::default() };
        }

        if runs {
            self.press(Button::Run);
        }
        let mut pulses = std::mem::take(&mut self.pulses);
        pulses.is_stop_pressed = pulses.stop || pulses.pause;
        self.was_stopped |= pulses.is_stop_pressed;
        pulses.new_start |= starts;
        // A start that comes as `stop_when` ends is lost, like one that comes before.
        pulses.stop |= conditions.stop || was_stop_true;
        if pulses.jog || (jogs && !is_repeat) {
            self.requests.jogs = MOST_JOGS.min(self.requests.jogs + 1);
        }
        let was_found_true = stage == Stage::FirstScan && shadow.ack_when != Some(true);
        self.requests.acknowledge |= is_acknowledged || resets || (acknowledges && !was_found_true);
        pulses
    }

    /// Drops what the drum could not act on in this instant, but for a Jog or Reset that only has
    /// to wait for the next scan.
    pub fn end_instant(&mut self, may_jog: bool) {
        self.start_when.end_instant();
        self.run_when.end_instant();
        self.requests.acknowledge = false;
        self.requests.go_to = None;
        if !may_jog {
            self.requests.jogs = 0;
        }
    }
}

fn word(coils: [bool; 4]) -> u16 {
    Coil::ALL.iter().map(|&coil| u16::from(coils[coil as usize]) << coil as u16).sum()
}
