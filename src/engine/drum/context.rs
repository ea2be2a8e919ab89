//! What a drum can see and touch while it has its turn.

use std::time::Duration;

use super::condition_values::{Guard, Stage};
use super::settings::{LastGood, Settings};
use super::status::InputHealth;
use crate::engine::links::Links;
use crate::engine::logic::causes::Causes;
use crate::engine::logic::reader::Reader;
use crate::engine::logic::timers::Timers;
use crate::engine::memory::image::{Image, View};
use crate::engine::memory::quality::Usage;
use crate::engine::program::Program;
use crate::engine::program::bank::Pattern;
use crate::engine::program::chart::Chart;
use crate::engine::program::condition::{Condition, Facts};
use crate::engine::program::ids::DrumId;
use crate::engine::program::influence::DrumInfluence;
use crate::engine::program::signal::{DrumState, Signal};

/// One drum's surroundings.
pub struct Context<'a> {
    pub id: DrumId,
    pub chart: &'a Chart,
    pub program: &'a Program,
    pub image: &'a mut Image,
    pub last_good: &'a LastGood,
    pub links: &'a Links,
    pub timers: &'a Timers,
    pub causes: &'a Causes,
    pub influence: &'a DrumInfluence,
    pub supply: InputHealth,
    pub now: Duration,
    pub stage: Stage,
}

impl Context<'_> {
    /// What the drum is to make of its `reset_when` now.
    pub(super) fn judge_reset(&self, before: Guard) -> Guard {
        let reset = self.chart.controls.reset.as_deref();
        match before {
            _ if !self.reader(View::Actual).holds(Usage::Reset, reset) => Guard::False,
            _ if !self.is_unknown(reset) => Guard::True,
            Guard::False if self.stage == Stage::Initialising => Guard::Premature,
            Guard::False => Guard::True,
            before => before,
        }
    }

    /// The outputs that can start or move no drum but those that are parked.
    pub(super) fn testable_outputs(&self) -> Pattern {
        let is_parked = |drum: DrumId| {
            self.reader(View::Actual).level(Signal::State(drum, DrumState::Parked)) == Some(true)
        };
        let free = self.influence.followers.iter().filter(|(drum, _)| !is_parked(*drum));
        free.fold(Pattern::ALL, |testable, (_, outputs)| testable & !*outputs)
    }

    pub(super) fn settings(&self) -> Settings<'_> {
        Settings::in_force(self.chart, self.image.values(), self.last_good)
    }

    pub(super) fn reader(&self, view: View) -> Reader<'_> {
        Reader::new(self.image, self.program, view)
    }

    /// Whether there is a condition, and it depends on a bit of poor quality.
    pub(super) fn is_unknown(&self, condition: Option<&Condition>) -> bool {
        let reader = self.reader(View::Actual).used_as(Usage::Edge);
        condition.is_some_and(|condition| reader.value(condition).is_none())
    }
}
