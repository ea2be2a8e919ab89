//! Warning of a step that nothing reaches, of one that nothing leaves, and of a skip that cannot work.

use super::report::{Place, Report};
use crate::engine::{Chart, Expression, OnComplete, Settings, StepNumber};

/// Where a drum can go from each step by itself. `None` is the end of the cycle.
fn ways_out(chart: &Chart, settings: Settings<'_>, number: StepNumber) -> Vec<Option<StepNumber>> {
    let step = chart.step(number);
    let options = step.options();
    let gotos = chart.gotos_in(number);
    let mut ways: Vec<_> = gotos.map(|goto| goto.to).chain(options.on_timeout).map(Some).collect();
    let never_ends =
        step.event.as_ref().is_some_and(|it| it.expression == Expression::Constant(false))
            || settings.waits_for_exit(number);
    if !never_ends || options.skip_when.is_some() || chart.controls.jog.is_some() {
        ways.extend(options.repeat.map(|index| Some(chart.loops[index].steps.first)));
        ways.push(chart.after(number));
    }
    ways
}

/// Looks over a chart that says where its steps go. `places` has those of its steps.
pub fn review(chart: &Chart, settings: Settings<'_>, places: &[Place], report: &Report) {
    let mut is_reached = vec![false; chart.steps.len()];
    let mut open = vec![settings.preset()];
    while let Some(step) = open.pop() {
        if !std::mem::replace(&mut is_reached[step.index()], true) {
            let first = (chart.on_complete == OnComplete::First).then_some(StepNumber::FIRST);
            open.extend(
                ways_out(chart, settings, step).into_iter().filter_map(|way| way.or(first)),
            );
        }
    }
    for ((number, step), &place) in chart.numbered_steps().zip(places) {
        let label = chart.step_label(number);
        let begins_cycle = number == settings.preset()
            || (number == StepNumber::FIRST && chart.on_complete == OnComplete::First);
        if begins_cycle && step.options().skip_when.is_some() {
            report.warn(place, format!("a cycle begins in step {label}, and then runs it even if skip_when is true: put a blank step before it"));
        }
        if !is_reached[number.index()] {
            report.warn(
                place,
                format!(
                    "nothing reaches step {label}: lead to it with `next` or `goto`, or remove it"
                ),
            );
        } else if ways_out(chart, settings, number).iter().all(|way| *way == Some(number))
            && chart.controls.reset.is_none()
        {
            report.warn(place, format!("nothing leaves step {label}, so only a command can: give it a `goto`, or `end = true`"));
        }
    }
}
