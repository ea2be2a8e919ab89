//! The timers that a file's conditions ask for. Conditions that spell the same share one.

use std::collections::HashMap;

use super::spelling::Spelling;
use crate::engine::{Delay, Expression, Formula, Timer, TimerId};

const MAX_TIMERS: usize = 10_000;

#[derive(Debug, Default)]
pub struct TimerTable {
    all: Vec<Timer>,
    /// By subject and key.
    by_text: HashMap<(String, String), TimerId>,
    is_of_script: bool,
}

impl TimerTable {
    /// A table that goes on from a program's timers, and shares none of them: a restart of the
    /// service is none of the script's.
    pub fn for_script(program_timers: Vec<Timer>) -> Self {
        Self { all: program_timers, by_text: HashMap::new(), is_of_script: true }
    }

    pub fn all(&self) -> &[Timer] {
        &self.all
    }

    pub fn find_or_add(
        &mut self,
        delay: Delay,
        input: &Expression,
        length: Formula,
        spelling: &Spelling,
    ) -> Result<TimerId, String> {
        let watched = spelling.expression(input, &|index| self.all[index].key.clone());
        let word = match delay {
            Delay::On => "for",
            Delay::Off => "within",
            Delay::Crossing => "crosses",
        };
        let key = format!("({watched} {word} {})", spelling.formula(&length));
        // A drum's own view of its set points is not everyone's, so the two can share no timer.
        let watched = spelling.expression(input, &|index| self.all[index].subject.clone());
        let subject = format!("({watched} {word}){}", spelling.own_setpoint(input));
        let text = (subject.clone(), key.clone());
        if let Some(&id) = self.by_text.get(&text) {
            return Ok(id);
        }
        if self.all.len() == MAX_TIMERS {
            return Err(format!("a service has at most {MAX_TIMERS} different timers"));
        }

        let id = TimerId::new(self.all.len());
        self.by_text.insert(text, id);
        let is_of_script = self.is_of_script;
        self.all.push(Timer { delay, input: input.clone(), length, key, subject, is_of_script });
        Ok(id)
    }
}
