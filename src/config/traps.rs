//! Charts that are allowed, but do not do what they seem to. Each warning names its cure.

use super::report::{Place, Report};
use crate::engine::{
    Chart, Condition, Delay, DrumId, DrumState, Expression, Goto, OnComplete, Onward, Settings,
    Signal, StepNumber, StepRange,
};

/// Looks over one drum's chart. `places` has those of its steps.
pub fn review(
    id: DrumId,
    chart: &Chart,
    settings: Settings<'_>,
    places: &[Place],
    report: &Report,
) {
    let review = Review { id, chart, settings };
    let reached = chart.has_routes.then(|| [false, true].map(|with_jog| review.reached(with_jog)));
    let mut aborts: Vec<&Goto> = Vec::new();
    for ((number, step), &place) in chart.numbered_steps().zip(places) {
        if !step.options().assignments.is_empty() && settings.is_blank(number) {
            report.error(place, "a blank step is passed over, and so stores nothing: give it a `time` or an `event`, or move its `set` to the next step");
        }
        let dead_end = reached.as_ref().and_then(|reached| review.dead_end(number, reached));
        let warnings = [
            review.skipped_preset(number),
            dead_end,
            review.skipped_route(number),
            review.home_made_one_shot(number),
            review.timer_on_own_step(number),
            review.goto_into_loop(number, &mut aborts),
        ];
        warnings.into_iter().flatten().for_each(|warning| report.warn(place, warning));
    }
}

#[derive(Clone, Copy)]
struct Review<'a> {
    id: DrumId,
    chart: &'a Chart,
    settings: Settings<'a>,
}

impl<'a> Review<'a> {
    /// Where a drum can go from a step by itself, or also `with_jog`. `None` is the end of the cycle.
    fn ways_out(self, number: StepNumber, with_jog: bool) -> Vec<Option<StepNumber>> {
        let chart = self.chart;
        let step = chart.step(number);
        let options = step.options();
        let gotos = chart.gotos_in(number);
        let mut ways: Vec<_> =
            gotos.map(|goto| goto.to).chain(options.on_timeout).map(Some).collect();
        let never_ends =
            step.event.as_ref().is_some_and(|it| it.expression == Expression::Constant(false))
                || self.settings.waits_for_exit(number);
        if !never_ends || with_jog || options.skip_when.is_some() || chart.controls.jog.is_some() {
            ways.extend(options.repeat.map(|index| Some(chart.loops[index].steps.first)));
            ways.extend(options.choices.iter().map(|choice| Some(choice.to)));
            ways.push(chart.after(number));
        }
        ways
    }

    /// For each step, whether the drum can get there.
    fn reached(self, with_jog: bool) -> Vec<bool> {
        let first = (self.chart.on_complete == OnComplete::First).then_some(StepNumber::FIRST);
        let mut is_reached = vec![false; self.chart.steps.len()];
        let mut open = vec![self.settings.preset()];
        while let Some(step) = open.pop() {
            if !std::mem::replace(&mut is_reached[step.index()], true) {
                open.extend(
                    self.ways_out(step, with_jog).into_iter().filter_map(|way| way.or(first)),
                );
                open.extend(self.chart.step(step).options().on_resume);
            }
        }
        is_reached
    }

    fn dead_end(
        self,
        number: StepNumber,
        [by_itself, with_jog]: &[Vec<bool>; 2],
    ) -> Option<String> {
        let label = self.chart.step_label(number);
        let stays = || self.ways_out(number, false).iter().all(|way| *way == Some(number));
        if !with_jog[number.index()] {
            Some(format!(
                "nothing reaches step {label}: lead to it with `next` or `goto`, or remove it"
            ))
        } else if !by_itself[number.index()] {
            Some(format!(
                "only Jog reaches step {label}, from a step that never ends: lead to it with `next` or `goto`, or give that step a `next` to say where Jog goes"
            ))
        } else {
            (stays() && self.chart.controls.reset.is_none()).then(|| {
                format!("nothing leaves step {label}, so only a command can: give it a `goto`, or `end = true`")
            })
        }
    }

    fn skipped_preset(self, number: StepNumber) -> Option<String> {
        self.chart.step(number).options().skip_when.as_ref()?;
        let begins_cycle = number == self.settings.preset()
            || (number == StepNumber::FIRST && self.chart.on_complete == OnComplete::First);
        let label = self.chart.step_label(number);
        begins_cycle.then(|| {
            format!("a cycle begins in step {label}, and then runs it even if skip_when is true: put a blank step before it")
        })
    }

    fn skipped_route(self, number: StepNumber) -> Option<String> {
        let options = self.chart.step(number).options();
        options.skip_when.as_ref()?;
        let effect = match options.onward {
            Onward::To(next) if next <= number => {
                format!("goes back to step {}", self.chart.step_label(next))
            }
            Onward::End => "ends the cycle".to_owned(),
            Onward::To(_) | Onward::Following => return None,
        };
        let label = self.chart.step_label(number);
        Some(format!(
            "step {label} {effect} even when it is skipped: to choose, remove its skip_when and give the step before it a list in `next`"
        ))
    }

    /// A step's event, and the conditions of its gotos.
    fn exits(self, number: StepNumber) -> impl Iterator<Item = &'a Condition> {
        let gotos = self.chart.gotos_in(number).map(|goto| &goto.when);
        self.chart.step(number).event.as_deref().into_iter().chain(gotos)
    }

    fn home_made_one_shot(self, number: StepNumber) -> Option<String> {
        let is_one_shot = |part: &Expression| {
            let Expression::All(terms) = part else { return false };
            terms.iter().any(|term| match term {
                Expression::Not(timer) => matches!(&**timer, Expression::Timed(Delay::On, _, input) if terms.contains(input)),
                _ => false,
            })
        };
        let is_flag_of_one = |part: &Expression| {
            let mut flags = self.chart.flags.iter().filter(|flag| flag.is_plain());
            flags.any(|flag| {
                *part == Expression::Signal(Signal::Bit(flag.bit))
                    && flag.set.expression.has_part(&is_one_shot)
            })
        };
        let found = self
            .exits(number)
            .find(|it| it.expression.has_part(&|part| is_one_shot(part) || is_flag_of_one(part)))?;
        Some(format!(
            "`{}` is a pulse that can last for two scans, and so move the drum twice: use a flag with `rises`",
            found.text
        ))
    }

    fn timer_on_own_step(self, number: StepNumber) -> Option<String> {
        let own =
            Expression::Signal(Signal::State(self.id, DrumState::Steps(StepRange::only(number))));
        let is_timer = |part: &Expression| matches!(part, Expression::Timed(Delay::On, _, input) if **input == own);
        let found = self.exits(number).find(|it| it.expression.has_part(&is_timer))?;
        Some(format!(
            "the timer in `{}` counts on while the drum is parked or paused: use two steps, the first with a `time`",
            found.text
        ))
    }

    /// `told` has the gotos that have had this warning, as a drum's own covers several steps.
    fn goto_into_loop(self, number: StepNumber, told: &mut Vec<&'a Goto>) -> Option<String> {
        let loops = || self.chart.loops.iter().filter(|it| it.steps.contains(number.get()));
        let leads_back =
            |goto: &&Goto| goto.to > number && loops().any(|it| it.steps.contains(goto.to.get()));
        let is_new = |goto: &&Goto| !told.iter().any(|other| std::ptr::eq(*other, *goto));
        // Where only a goto ends a step, that is its ordinary way on.
        let own = &self.chart.step(number).options().gotos;
        let is_way_on = |goto: &&Goto| self.settings.waits_for_exit(number) && own.contains(goto);
        let goto = self
            .chart
            .gotos_in(number)
            .filter(|it| !is_way_on(it))
            .filter(leads_back)
            .find(is_new)?;
        told.push(goto);
        let [from, to] = [number, goto.to].map(|step| self.chart.step_label(step));
        Some(format!(
            "the goto on `{}` lands in step {to}, whose loop then runs step {from} again: to abort, go to a step of its own below the loop",
            goto.when.text
        ))
    }
}
