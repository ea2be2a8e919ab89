//! What has been tried, and the best finding for each rule and kind of upset.

use std::collections::BTreeMap;
use std::time::Duration;

use super::trial::{Finding, Trial};
use super::upset::Kind;

/// The number of a piece of work. These go in order of their moments.
pub type TaskNumber = usize;

/// The outcome of some work. Put together in any order, the parts give the same whole.
#[derive(Debug, Default)]
pub struct Tally {
    /// How many runs have ended.
    pub runs: u64,
    /// The first line of a `when` that answered for ever in one of them.
    pub endless_line: Option<usize>,
    /// The work that is under way, which settles a tie between findings.
    pub task: TaskNumber,
    /// By rule and kind. A finding with two upsets is here under each.
    best: BTreeMap<(usize, Kind), (Finding, TaskNumber)>,
}

fn rank((finding, task): &(Finding, TaskNumber)) -> (usize, Duration, TaskNumber) {
    (finding.upsets.len(), finding.at, *task)
}

impl Tally {
    /// Takes what a trial has found since this was last called, and says whether that is anything.
    pub fn collect(&mut self, trial: &mut Trial<'_>) -> bool {
        let has_found = !trial.referee.findings.is_empty();
        for finding in trial.referee.findings.drain(..) {
            for &(kind, _) in &finding.upsets {
                self.offer((finding.rule, kind), (finding.clone(), self.task));
            }
        }
        has_found
    }

    pub fn count_run(&mut self, trial: &Trial<'_>) {
        self.runs += 1;
        self.note_endless(trial.run.endless_line());
    }

    pub fn merge(&mut self, other: Self) {
        self.runs += other.runs;
        self.note_endless(other.endless_line);
        other.best.into_iter().for_each(|(key, found)| self.offer(key, found));
    }

    /// Whether a rule is known to break with this kind of upset.
    pub fn explains(&self, rule: usize, kind: Kind) -> bool {
        self.best.contains_key(&(rule, kind))
    }

    /// Drops the findings that come no sooner than their rule breaks with no upset.
    pub fn discount(&mut self, unaided: &[Finding]) {
        let is_unaided =
            |found: &Finding| unaided.iter().any(|it| it.rule == found.rule && it.at <= found.at);
        self.best.retain(|_, (found, _)| !is_unaided(found));
    }

    /// Each finding once, by rule and then by kind.
    pub fn findings(&self) -> Vec<Finding> {
        let mut findings: Vec<Finding> = Vec::new();
        for (finding, _) in self.best.values() {
            if !findings.contains(finding) {
                findings.push(finding.clone());
            }
        }
        findings
    }

    fn offer(&mut self, key: (usize, Kind), found: (Finding, TaskNumber)) {
        if self.best.get(&key).is_none_or(|best| rank(&found) < rank(best)) {
            self.best.insert(key, found);
        }
    }

    fn note_endless(&mut self, line: Option<usize>) {
        self.endless_line = self.endless_line.into_iter().chain(line).min();
    }
}
