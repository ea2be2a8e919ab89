//! What a step gives a set point: a value, or `ramp [from A] to B [at RATE/UNIT]`.
//! And what it stores in a variable.

use crate::config::hint::suggest;
use crate::config::limits::blame;
use crate::config::scope::{Resolver, Scope, Unresolved};
use crate::config::syntax::parser::Parser;
use crate::config::syntax::{duration, name};
use crate::engine::{
    Assignment, Chart, Formula, MAX_TIME_MS, Measure, Purpose, Quantity, Ramp, SetpointRule,
    Source, Store, Value,
};

/// The place of the variable that `key` names, if it names one.
pub fn variable(key: &str, chart: &Chart) -> Option<usize> {
    let variables = chart.values_of(Purpose::Variable);
    variables.iter().position(|it| name::key(&it.name) == name::key(key))
}

/// What `written` stores in the variable that `key` names.
pub fn resolve_assignment(
    key: &str,
    written: &Unresolved,
    chart: &Chart,
    resolver: Resolver<'_>,
) -> Option<Assignment> {
    if is_ramp(written) {
        resolver.error(written, "a variable is stored once, and cannot ramp: make it a set point");
        return None;
    }
    let formula = resolver.parse(written, |parser| parser.amount(Measure::Number))?;
    if formula.constant().is_some_and(|number| number.abs() > f32::MAX.into()) {
        resolver.error(written, "it does not fit a 32-bit float");
    }
    Some(Assignment {
        variable: variable(key, chart)?,
        value: Quantity { formula, text: written.tidied() },
    })
}

/// A parameter may be called `ramp`, so it takes a second word to make one.
fn is_ramp(written: &Unresolved) -> bool {
    let mut words = written.text.split_whitespace();
    words.next().is_some_and(|first| first.eq_ignore_ascii_case("ramp"))
        && words.next().is_some_and(|second| second.starts_with(char::is_alphanumeric))
}

/// What `written` gives the set point that `key` names. `has_time` is for its step.
pub fn resolve(
    key: &str,
    written: &Unresolved,
    has_time: bool,
    chart: &Chart,
    resolver: Resolver<'_>,
) -> Option<SetpointRule> {
    let setpoints = chart.values_of(Purpose::Setpoint);
    let found = setpoints.iter().position(|it| name::key(&it.name) == name::key(key));
    let unknown = || {
        let variables = chart.values_of(Purpose::Variable);
        let sorts = if variables.is_empty() { "set point" } else { "set point or variable" };
        let hint = suggest(key, setpoints.iter().chain(variables).map(|it| &it.name));
        format!("the drum has no {sorts} `{key}`: {hint}")
    };
    let setpoint = resolver.check(written, found.ok_or_else(unknown))?;
    let (target, ramp) = resolver.parse(written, |parser| match is_ramp(written) {
        true => read_ramp(parser).map(|(target, ramp)| (target, Some(ramp))),
        false => Ok((parser.amount(Measure::Number)?, None)),
    })?;
    let rule = SetpointRule { setpoint, target, ramp, text: written.tidied() };
    resolver.check(written, check(&rule, setpoints, has_time, resolver.scope))?;
    Some(rule)
}

fn read_ramp(parser: &mut Parser<'_>) -> Result<(Formula, Ramp), String> {
    const FORM: &str = "a ramp is `ramp to 120`, `ramp to 120 at 40/h` or `ramp from temp to 120`";
    parser.take_any();
    let from = parser.take_word("from").then(|| parser.amount(Measure::Number)).transpose()?;
    if !parser.take_word("to") {
        return Err(format!("`to` is missing: {FORM}"));
    }
    let target = parser.amount(Measure::Number)?;
    let rate = parser.take_word("at").then(|| parser.rate()).transpose()?;
    match parser.next_word() {
        Some(word) => Err(format!("`{word}` is out of place: {FORM}")),
        None => Ok((target, Ramp { from, rate })),
    }
}

fn check(
    rule: &SetpointRule,
    setpoints: &[Value],
    has_time: bool,
    scope: &Scope,
) -> Result<(), String> {
    let own = &setpoints[rule.setpoint];
    let (least, most) = own.range;
    let from = rule.ramp.as_ref().and_then(|ramp| ramp.from.as_ref());
    if let Some(outside) = from
        .into_iter()
        .chain([&rule.target])
        .filter_map(Formula::constant)
        .find(|it| !own.admits(*it))
    {
        return Err(format!("{outside} is outside the range of {}, {least} to {most}", own.name));
    }
    let reads = rule.target.sources();
    if let Some(later) = setpoints[rule.setpoint..].iter().find(|it| reads.contains(&it.source)) {
        return Err(format!(
            "a set point can follow only those above it in `setpoints`, and `{}` is not one",
            later.name
        ));
    }
    match (&rule.ramp, rule.rate()) {
        (Some(_), None) if !has_time => Err("this ramp takes the step's `time`, and it has none: add one, or a rate such as `at 40/h`".into()),
        (_, Some(_)) if has_time => Err("a ramp at a rate gives the step its time: remove the step's own, or the rate".into()),
        (_, Some((rate, millis))) => {
            let slowest = scope.bounds(rate)?.0;
            let ends = |formula: Option<&Formula>| formula.and_then(|it| scope.bounds(it).ok()).unwrap_or(own.range);
let start = ends(from);
let end = ends(Some(&rule.target));
            let farthest = (own.clamp(end.1) - own.clamp(start.0)).max(own.clamp(start.1) - own.clamp(end.0));
            if slowest <= 0.0 {
                Err(blame(rate, "a rate must be above 0, whether the ramp goes up or down".into()))
            } else if farthest / slowest * *millis as f64 > MAX_TIME_MS.into() {
                let longest = duration::show(duration::LONGEST);
                Err(format!("at this rate it can take longer than a step may, {longest}: raise the rate, or say where it starts with `from`"))
            } else {
                Ok(())
            }
        }
        _ => Ok(()),
    }
}

/// Gives each step that a ramp times the time that it will take, where the file alone shows that.
pub fn foresee_times(chart: &Chart, store: &mut Store) {
    let setpoints = chart.values_of(Purpose::Setpoint);
    let mut giving: Vec<Option<f64>> = setpoints.iter().map(|it| Some(it.default)).collect();
    for step in chart.steps.iter().filter(|_| !setpoints.is_empty()) {
        let parameter = |source: Source| {
            source.stored(store).filter(|_| source.purpose() == Purpose::Parameter)
        };
        let before =
            std::mem::replace(&mut giving, setpoints.iter().map(|it| Some(it.default)).collect());
        let mut longest: f64 = 0.0;
        for rule in &step.options().setpoint_rules {
            let value = |formula: &Formula| {
                Some(setpoints[rule.setpoint].clamp(formula.value(&parameter)?))
            };
            giving[rule.setpoint] = value(&rule.target);
            let takes = || {
                let (rate, millis) = rule.rate()?;
                let from =
                    rule.ramp.as_ref()?.from.as_ref().map_or(before[rule.setpoint], value)?;
                Some((value(&rule.target)? - from).abs() / rate.value(&parameter)? * *millis as f64)
            };
            longest = longest.max(takes().unwrap_or(0.0));
        }
        if step.is_timed_by_ramp() {
            store.set_double(step.time_at, (longest.round() as u32).min(MAX_TIME_MS));
        }
    }
}
