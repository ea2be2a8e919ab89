//! A script's `when` and `while` lines, answering the engine as a machine would.

use std::collections::VecDeque;
use std::hash::{Hash, Hasher};
use std::time::Duration;

use super::field::Field;
use crate::config::{Mover, Script, ScriptCondition, ScriptWrite, Sensor};
use crate::engine::{Engine, Operator, Real};

/// How one `while` line stands.
#[derive(Clone, Copy, Debug, Default)]
struct Motion {
    /// The time for which it has moved with nothing to show, up to `since`. So short pulses add up.
    unspent: Duration,
    /// Since when it has been moving, if it is.
    since: Option<Duration>,
    /// Where it was last going.
    goal: Real,
}

impl Motion {
    fn unspent_at(self, now: Duration) -> Duration {
        self.unspent + self.since.map_or(Duration::ZERO, |since| now - since)
    }
}

#[derive(Clone, Debug)]
pub(super) struct Plant<'a> {
    script: &'a Script,
    /// A reading moves no more often than this.
    tick: Duration,
    /// For each `when`, whether it was true after the last scan.
    was_true: Vec<bool>,
    /// The writes of those that have turned true.
    answers: VecDeque<&'a ScriptWrite>,
    /// For each `while`.
    motions: Vec<Motion>,
    /// When a reading next moves, and by which of those.
    next_move: Option<(Duration, usize)>,
}

impl<'a> Plant<'a> {
    pub fn new(script: &'a Script, tick: Duration) -> Self {
        Self {
            script,
            tick,
            was_true: vec![false; script.answers.len()],
            answers: VecDeque::new(),
            motions: vec![Motion::default(); script.movers.len()],
            next_move: None,
        }
    }

    /// Call after each scan.
    pub fn watch(&mut self, now: Duration, engine: &Engine, field: &Field) {
        for ((when, write), was_true) in self.script.answers.iter().zip(&mut self.was_true) {
            let is_true = holds(when, engine);
            if !std::mem::replace(was_true, is_true) && is_true {
                self.answers.push_back(write);
            }
        }

        self.next_move = None;
        let movers = &self.script.movers;
        for (index, (mover, motion)) in movers.iter().zip(&mut self.motions).enumerate() {
            let wins = |it: &Mover| it.reading == mover.reading && holds(&it.when, engine);
            let is_winner = wins(mover) && !movers[..index].iter().any(wins);
            let Real(value) = field.truth(mover.reading);
            let goal = (is_winner && value.is_finite()).then(|| goal(mover, engine)).flatten();
            let goal = goal.filter(|goal| goal.0 != value || engine.is_ramping(&mover.target));
            let unspent = motion.unspent_at(now);
            *motion =
                Motion { unspent, since: goal.map(|_| now), goal: goal.unwrap_or(motion.goal) };

            // A move that falls due as its line turns false is still made.
            let wait = mover.pace.max(self.tick).saturating_sub(unspent);
            if goal.is_some() || wait.is_zero() {
                let due = if wait.is_zero() { now } else { super::ceil_ms(now + wait) };
                self.next_move = self.next_move.into_iter().chain([(due, index)]).min();
            }
        }
    }

    pub fn next_answer(&mut self) -> Option<&'a ScriptWrite> {
        self.answers.pop_front()
    }

    /// When a reading next moves.
    pub fn next_move(&self) -> Option<Duration> {
        self.next_move.map(|(due, _)| due)
    }

    /// Makes that move. Returns its line, its reading and the new value.
    pub fn take_move(&mut self, engine: &Engine, field: &Field) -> Option<(usize, Sensor, Real)> {
        let (now, index) = self.next_move.take()?;
        let (mover, motion) = (&self.script.movers[index], &mut self.motions[index]);
        let Real(goal) = motion.since.and_then(|_| goal(mover, engine)).unwrap_or(motion.goal);
        let (unspent, pace) = (motion.unspent_at(now).as_nanos(), mover.pace.as_nanos());
        motion.unspent = Duration::from_nanos_u128(unspent % pace);
        motion.since = motion.since.map(|_| now);

        let Real(value) = field.truth(mover.reading);
        let stride = Operator::Multiply.apply((unspent / pace) as f64, mover.unit);
        let next = if value.is_nan() {
            value
        } else if goal > value {
            Operator::Add.apply(value, stride).min(goal)
        } else {
            Operator::Subtract.apply(value, stride).max(goal)
        };
        Some((mover.when.line, mover.reading, Real(next)))
    }

    /// Feeds `hasher` all that decides what it will do after `now`.
    pub fn fingerprint(&self, now: Duration, hasher: &mut impl Hasher) {
        self.was_true.hash(hasher);
        for motion in &self.motions {
            (motion.unspent_at(now), motion.since.map(|_| motion.goal)).hash(hasher);
        }
    }
}

/// Whether a condition is true, and so neither false nor unknown.
pub(super) fn holds(condition: &ScriptCondition, engine: &Engine) -> bool {
    engine.holds(&condition.condition) == Some(true)
}

/// A line's target, to its reading's decimals.
fn goal(mover: &Mover, engine: &Engine) -> Option<Real> {
    let units = (engine.evaluate(&mover.target)? / mover.unit).round();
    Some(Real(Operator::Multiply.apply(units, mover.unit) + 0.0))
}
