//! Showing, from the ranges of its parameters, that a formula always gives what its key can take.

use std::time::Duration;

use super::scope::Scope;
use super::syntax::duration::{self, LONGEST};
use crate::engine::{Formula, Operator, Purpose, Source};

/// With more parameters than this, a formula's bounds are estimated, and may be too wide.
const MOST_TRIED: usize = 10;

/// The least and the most that something can be.
type Bounds = (f64, f64);

fn widest(numbers: impl Iterator<Item = f64>) -> Bounds {
    numbers.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), it| (low.min(it), high.max(it)))
}

/// Whether no parameter is multiplied by itself. The formula's extremes then lie at the ends of their ranges.
fn is_multilinear(formula: &Formula) -> bool {
    let Formula::Operation(operator, operands) = formula else { return true };
    let left = operands[0].sources();
    let is_square =
        *operator == Operator::Multiply && operands[1].sources().iter().any(|it| left.contains(it));
    !is_square && operands.iter().all(is_multilinear)
}

impl Scope {
    /// The least and the most that a formula can give, if it reads only parameters.
    pub(super) fn bounds(&self, formula: &Formula) -> Result<Bounds, String> {
        let mut sources = formula.sources();
        sources.sort();
        sources.dedup();
        if let Some(other) = sources.iter().find(|source| source.purpose() != Purpose::Parameter) {
            let name = self.value(*other).map_or("it", |value| &value.name);
            let fix = match other.purpose() {
                Purpose::Variable => {
                    ": use a parameter, or compare the variable in an `event` or a `next`"
                }
                _ => "",
            };
            return Err(format!(
                "only parameters can stand here, as they have a range, and `{name}` is not one{fix}"
            ));
        }
        if sources.len() > MOST_TRIED || !is_multilinear(formula) {
            return Ok(self.estimate(formula));
        }
        let at_corner = |corner: usize| {
            formula.value(&|source| {
                let (low, high) = self.range(source);
                Some(if corner >> sources.binary_search(&source).ok()? & 1 == 1 {
                    high
                } else {
                    low
                })
            })
        };
        Ok(widest((0..1 << sources.len()).filter_map(at_corner)))
    }

    fn range(&self, source: Source) -> Bounds {
        self.value(source).map_or((0.0, 0.0), |value| value.range)
    }

    fn estimate(&self, formula: &Formula) -> Bounds {
        match formula {
            Formula::Constant(value) => (*value, *value),
            Formula::Value(source) => self.range(*source),
            Formula::Operation(operator, operands) => {
                let [left, right] =
                    operands.each_ref().map(|operand| <[f64; 2]>::from(self.estimate(operand)));
                widest(
                    left.into_iter()
                        .flat_map(|left| right.map(|right| operator.apply(left, right))),
                )
            }
        }
    }

    /// Checks a formula that gives a duration of at least `least`.
    pub(super) fn check_time(&self, formula: &Formula, least: Duration) -> Result<(), String> {
        let (low, high) = self.bounds(formula)?;
        let within = |millis: f64| {
            duration::within(Duration::from_millis(millis.round() as u64), least..=LONGEST)
        };
        let checked = if low.round() >= 0.0 {
            within(low).and(within(high)).map(drop)
        } else {
            Err("a duration cannot be negative".into())
        };
        checked.map_err(|why| blame(formula, why))
    }

    /// Checks a formula that gives a number of passes.
    pub(super) fn check_passes(&self, formula: &Formula) -> Result<(), String> {
        let (low, high) = self.bounds(formula)?;
        let is_fraction = formula.constant().is_some_and(|it| it.fract() != 0.0);
        if low.round() >= 1.0 && high.round() <= f64::from(u16::MAX) && !is_fraction {
            return Ok(());
        }
        let found = if low.round() < 1.0 { low } else { high };
        Err(blame(
            formula,
            format!("expected a whole number from 1 to {}, found {found}", u16::MAX),
        ))
    }
}

/// Adds to a mistake that it is only for some values of the parameters, if it is.
pub(super) fn blame(formula: &Formula, why: String) -> String {
    match formula.constant() {
        Some(_) => why,
        None => format!("at the end of its parameters' ranges, {why}. Narrow a `range`"),
    }
}
