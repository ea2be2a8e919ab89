//! A chart and its logic in words, as `check`, `status --watch` and the page give them.

use std::time::Duration;

use unicode_width::UnicodeWidthStr;

use super::table::Table;
use super::wording;
use crate::config::syntax::duration;
use crate::engine::{
    Assignment, Chart, Goto, MaskStyle, Onward, Pattern, Purpose, SetpointRule, Settings, Source,
    Step, StepNumber, StepOptions, StepRange,
};

/// A step by its name if that tells it from the others, and else by its number.
fn step_name(chart: &Chart, number: StepNumber) -> String {
    let name = &chart.step(number).name;
    let is_clear =
        !name.is_empty() && chart.steps.iter().filter(|it| it.name == *name).count() == 1;
    if is_clear { name.clone() } else { format!("step {number}") }
}

fn goto(chart: &Chart, goto: &Goto) -> String {
    format!("to {} if {}", step_name(chart, goto.to), goto.when.text)
}

/// Where a step goes, unless that is simply on to the next.
pub fn route(chart: &Chart, step: &Step) -> String {
    // Every field is named, so that a new one does not compile until it is shown, here or elsewhere.
    let StepOptions {
        skip_when,
        gotos,
        on_timeout,
        repeat,
        choices,
        onward,
        on_resume,
        assignments: _,
        entries: _,
        setpoint_rules: _,
        time: _,
        timeout: _,
    } = step.options();
    let mut parts: Vec<String> =
        skip_when.iter().map(|it| format!("skipped if {}", it.text)).collect();
    parts.extend(gotos.iter().map(|it| goto(chart, it)));
    parts.extend(on_timeout.map(|to| format!("to {} on timeout", step_name(chart, to))));
    if let Some(repeat) = repeat.map(|index| &chart.loops[index]) {
        parts.push(format!(
            "from {} {} times",
            step_name(chart, repeat.steps.first),
            repeat.times.text
        ));
    }
    parts.extend(
        choices.iter().map(|it| format!("then {} if {}", step_name(chart, it.to), it.when.text)),
    );
    let then = if choices.is_empty() { "then" } else { "or else" };
    match *onward {
        Onward::Following => {}
        Onward::To(next) => parts.push(format!("{then} {}", step_name(chart, next))),
        Onward::End => parts.push(format!("{then} the end")),
    }
    parts.extend(on_resume.map(|to| format!("resumes at {}", step_name(chart, to))));
    parts.join("; ")
}

/// What a step gives its variables and set points.
pub fn settings(chart: &Chart, step: &Step) -> String {
    let setpoints = chart.values_of(Purpose::Setpoint);
    let setting = |it: &SetpointRule| format!("{} = {}", setpoints[it.setpoint].name, it.text);
    let variables = chart.values_of(Purpose::Variable);
    let assignment =
        |it: &Assignment| format!("{} = {}", variables[it.variable].name, it.value.text);
    let assignments = step.options().assignments.iter().map(assignment);
    assignments
        .chain(step.options().setpoint_rules.iter().map(setting))
        .collect::<Vec<_>>()
        .join("; ")
}

/// A step's time, which is `time_ms` now, unless it has none.
pub fn time(step: &Step, time_ms: u32) -> Option<String> {
    let time = (time_ms > 0).then(|| wording::millis(time_ms));
    match &step.options().time {
        Some(formula) => Some(format!("{} ({})", time.as_deref().unwrap_or("0s"), formula.text)),
        None if step.is_timed_by_ramp() => {
            Some(time.map_or("ramp".into(), |time| format!("{time} (ramp)")))
        }
        None => time,
    }
}

/// A step's timeout as the file gives it, if it has one.
pub fn timeout(step: &Step) -> Option<String> {
    step.options().timeout.as_ref().map(|it| it.text.clone()).or(step.timeout.map(duration::show))
}

/// A drum's readings, set points, parameters and recipes, each with a label.
pub fn values(chart: &Chart) -> Vec<(String, String)> {
    let mut parts = Vec::new();
    for value in &chart.values {
        let [least, most, default] = [value.range.0, value.range.1, value.default]
            .map(|it| wording::value(Some(value), Some(it)));
        let (label, text) = match value.source {
            Source::Reading(_) => ("reading", value.unit.clone()),
            Source::Setpoint(_) | Source::OwnSetpoint(_) => {
                ("set point", format!("{least} to {most}, safe {default}"))
            }
            Source::Parameter(_) => ("parameter", format!("{least} to {most}, default {default}")),
            Source::Switch(_) => ("parameter", format!("default {default}")),
            Source::Variable(_) => ("variable", value.unit.clone()),
            Source::Counter(_) => continue,
        };
        parts.push((format!("{label} {}", value.name), text));
    }
    for recipe in &chart.recipes.all {
        let given = chart
            .values_of(Purpose::Parameter)
            .iter()
            .zip(&recipe.values)
            .filter(|(it, number)| it.default != **number);
        let given: Vec<String> = given
            .map(|(it, number)| format!("{} {}", it.name, wording::value(Some(it), Some(*number))))
            .collect();
        parts.push((
            format!("recipe {}", recipe.name),
            if given.is_empty() { "the defaults".into() } else { given.join(", ") },
        ));
    }
    parts
}

fn output_names(chart: &Chart, outputs: Pattern) -> String {
    let labels = chart.output_labels().into_iter();
    labels.filter(|(index, _)| outputs.is_on(*index)).map(|it| it.1).collect::<Vec<_>>().join(" ")
}

/// A step's outputs that have a time or a condition.
pub fn entries(chart: &Chart, step: &Step) -> String {
    let entries = step.options().entries.iter();
    let entries =
        entries.map(|entry| format!("{} {}", output_names(chart, entry.outputs), entry.text));
    entries.collect::<Vec<_>>().join("; ")
}

/// All that a drum has beside its steps, each part with a label.
pub fn logic(chart: &Chart) -> Vec<(String, String)> {
    let mut parts: Vec<(String, String)> = chart
        .controls
        .keyed()
        .map(|(key, condition)| (key.into(), condition.text.clone()))
        .collect();
    parts.extend(chart.watchdog.map(|limit| ("watchdog".into(), duration::show(limit))));
    parts.extend(
        chart.manual.then(|| ("manual".into(), "outputs can be tested while it is parked".into())),
    );
    if chart.safe != Pattern::NONE {
        parts.push(("safe".into(), output_names(chart, chart.safe)));
    }
    for (StepRange { first, last }, own) in &chart.gotos {
        let from = if first == last {
            format!("step {first}")
        } else {
            format!("steps {first} to {last}")
        };
        parts.push(("goto".into(), format!("{}, from {from}", goto(chart, own))));
    }
    for rule in &chart.output_rules {
        let on = rule.on_when.iter().map(|it| format!("on while {}", it.text));
        let texts: Vec<String> =
            on.chain(rule.off_when.iter().map(|it| format!("off while {}", it.text))).collect();
        parts.push((format!("output {}", chart.outputs.names[rule.output]), texts.join("; ")));
    }
    for flag in &chart.flags {
        let latch = flag
            .reset
            .as_ref()
            .map(|reset| format!("set by {}; reset by {}", flag.set.text, reset.text));
        let pulse = flag.was_true.map(|_| format!("one scan when {} rises", flag.set.text));
        parts.push((
            format!("flag {}", flag.name),
            latch.or(pulse).unwrap_or_else(|| flag.set.text.clone()),
        ));
    }
    for counter in &chart.counters {
        let reset =
            counter.reset.as_ref().map(|it| format!("; reset by {}", it.text)).unwrap_or_default();
        parts.push((
            format!("counter {}", counter.name),
            format!("counts {}{reset}", counter.up.text),
        ));
    }
    parts
}

/// One cycle, with every loop run and no step skipped, and with no `goto` or choice taken.
#[derive(Debug, Default)]
pub struct CycleEstimate {
    /// The sum of its steps' times.
    pub time: Duration,
    /// How many of its steps have an event.
    pub events: usize,
    /// How many are ramps whose time shows only when they start.
    pub open_ramps: usize,
}

/// The cycle from `first`, if it has an end.
pub fn cycle(chart: &Chart, settings: Settings<'_>, first: StepNumber) -> Option<CycleEstimate> {
    let mut path = vec![first];
    loop {
        let at = *path.last()?;
        let waits_for_goto = settings.waits_for_exit(at);
        if path.len() > chart.steps.len() || waits_for_goto {
            return None;
        }
        match chart.after(at) {
            Some(step) => path.push(step),
            None => break,
        }
    }
    let mut cycle = CycleEstimate::default();
    for &step in &path {
        let mut loops = chart
            .loops
            .iter()
            .filter(|it| it.steps.contains(step.get()) && path.contains(&it.steps.last));
        let runs =
            loops.try_fold(1_u32, |runs, it| runs.checked_mul(settings.passes(it).into()))?;
        cycle.time =
            cycle.time.checked_add(Duration::from_millis(settings.time_ms(step).into()) * runs)?;
        cycle.open_ramps +=
            usize::from(chart.step(step).is_timed_by_ramp() && settings.time_ms(step) == 0);
        cycle.events += usize::from(chart.step(step).event.is_some());
    }
    Some(cycle)
}

/// One step, with the settings to show for it.
pub struct StepRow {
    pub step: StepNumber,
    pub time_ms: u32,
    pub mask: Pattern,
}

impl StepRow {
    pub fn of(settings: Settings<'_>, step: StepNumber) -> Self {
        Self { step, time_ms: settings.time_ms(step), mask: settings.mask(step) }
    }
}

/// The rows as a grid of pegs, with a mark at `current`.
pub fn table(chart: &Chart, rows: &[StepRow], current: Option<StepNumber>) -> String {
    let labels = chart.output_labels();
    let releases = chart.kind.mask_style() == Some(MaskStyle::Release);
    let mut table = Table::default();
    table.row(
        ["  step", "name", "time", "event", "timeout"]
            .into_iter()
            .chain(labels.iter().map(|(_, name)| name.as_str()))
            .chain(["◐", "set", "goes"]),
    );
    let mut any_masked = false;
    for row in rows {
        let step = chart.step(row.step);
        let peg = |(index, name): &(usize, String)| {
            let peg = self::peg(chart, step, row.mask, *index);
            any_masked |= peg == Peg::Masked;
            let peg = match peg {
                Peg::Off => "·",
                Peg::On => "●",
                Peg::Conditional => "◐",
                Peg::Masked => "⊘",
            };
            format!("{}{peg}", " ".repeat(name.width().saturating_sub(1) / 2))
        };
        let cells = [
            format!("{} {:>4}", if current == Some(row.step) { "▶" } else { " " }, row.step.get()),
            step.name.clone(),
            time(step, row.time_ms).unwrap_or("-".into()),
            step.event.as_ref().map(|event| event.text.clone()).unwrap_or_default(),
            timeout(step).unwrap_or_default(),
        ];
        table.row(cells.into_iter().chain(labels.iter().map(peg)).chain([
            entries(chart, step),
            settings(chart, step),
            route(chart, step),
        ]));
    }
    let legend = match (any_masked, releases) {
        (false, _) => "",
        (true, true) => "  ⊘ is released by the step's mask\n",
        (true, false) => "  ⊘ is turned off by the step's mask\n",
    };
    format!("{}{legend}", table.without_empty_columns())
}

/// The outputs to which a step's mask makes a difference: those it turns off, or releases.
pub fn masked(chart: &Chart, pattern: Pattern, mask: Pattern) -> Pattern {
    if chart.kind.mask_style() == Some(MaskStyle::Release) { !mask } else { pattern & !mask }
}

/// What a step does with one output, as a chart shows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Peg {
    Off,
    On,
    /// It is on for some of the step, or on some condition.
    Conditional,
    /// The mask turns it off, or releases it.
    Masked,
}

/// The peg of output `index` in a step that has `mask`.
pub fn peg(chart: &Chart, step: &Step, mask: Pattern, index: usize) -> Peg {
    if masked(chart, chart.may_turn_on(step), mask).is_on(index) {
        Peg::Masked
    } else if step.pattern.is_on(index) {
        Peg::On
    } else if chart.may_turn_on(step).is_on(index) {
        Peg::Conditional
    } else {
        Peg::Off
    }
}
