//! The digest of a drum's shape. State files hold it, so the way it is worked out must not change.

use std::collections::{BTreeSet, HashMap};

use super::spelling::{self, Spelling};
use super::syntax::name;
use crate::engine::{
    Assignment, Chart, Condition, Entry, Formula, Goto, Onward, Program, Purpose, Shape, Signal,
    StepOptions, Value,
};

/// Spells the parts of one program. Spelling does not count: letter case, spaces, `and` for `&`,
/// `on` for `pattern`, or a step's name for its number.
struct Speller<'a> {
    program: &'a Program,
    spelling: &'a Spelling,
    definitions: Definitions,
}

/// The flags and counters of a program, each spelled once, since many drums may read each.
#[derive(Default)]
struct Definitions {
    /// In the order of their text.
    lines: Vec<String>,
    /// For each, the places of those that it reads.
    reads: Vec<Vec<usize>>,
    places: HashMap<Signal, usize>,
}

impl Definitions {
    fn of(speller: &Speller<'_>) -> Self {
        let mut all: Vec<(String, Signal, Vec<&Condition>)> = Vec::new();
        let mut add = |signal: Signal, lead: &str, conditions: Vec<_>| {
            let spelled: Vec<String> =
                conditions.iter().map(|it| speller.condition(Some(*it))).collect();
            all.push((
                format!("{}: {lead}{}", speller.spelling.signal(signal), spelled.join(", ")),
                signal,
                conditions,
            ));
        };
        for chart in &speller.program.charts {
            for flag in &chart.flags {
                let lead = if flag.was_true.is_some() { "rises " } else { "" };
                add(Signal::Bit(flag.bit), lead, flag.conditions().collect());
            }
            for counter in &chart.counters {
                add(Signal::Value(counter.source()), "", counter.conditions().collect());
            }
        }
        all.sort_by(|one, other| one.0.cmp(&other.0));
        let places = all.iter().map(|(_, signal, _)| *signal).zip(0..).collect();
        let mut definitions = Self { places, ..Self::default() };
        for (line, _, conditions) in all {
            definitions.reads.push(definitions.read_by(conditions.into_iter()));
            definitions.lines.push(line);
        }
        definitions
    }

    fn read_by<'a>(&self, conditions: impl Iterator<Item = &'a Condition>) -> Vec<usize> {
        let conditions = conditions.take_while(|_| !self.places.is_empty());
        conditions
            .flat_map(|it| it.expression.signals())
            .filter_map(|it| self.places.get(&it).copied())
            .collect()
    }

    /// Those that a drum's events and its logic read, directly or through others.
    fn behind(&self, chart: &Chart) -> impl Iterator<Item = &str> {
        let mut open = self.read_by(chart.events().chain(chart.logic()));
        let mut is_read = vec![false; if open.is_empty() { 0 } else { self.lines.len() }];
        while let Some(place) = open.pop() {
            if !std::mem::replace(&mut is_read[place], true) {
                open.extend(&self.reads[place]);
            }
        }
        self.lines
            .iter()
            .zip(is_read)
            .filter_map(|(line, is_read)| is_read.then_some(line.as_str()))
    }
}

/// The shape of each drum.
pub fn of_drums(program: &Program, spelling: &Spelling) -> Vec<Shape> {
    let mut speller = Speller { program, spelling, definitions: Definitions::default() };
    speller.definitions = Definitions::of(&speller);
    program.charts.iter().map(|chart| speller.shape(chart)).collect()
}

/// A checksum of what gives the addresses of a drum's flags, values and recipes their meaning.
pub fn of_names(chart: &Chart) -> u32 {
    let flags = chart.flags.iter().map(|flag| format!("flag {}", name::key(&flag.name)));
    let value = |it: &Value| {
        format!("{} {} {}", it.source.purpose() as u8, it.measure as u8, name::key(&it.name))
    };
    let recipes =
        chart.recipes.all.iter().map(|recipe| format!("recipe {}", name::key(&recipe.name)));
    digest(flags.chain(chart.values.iter().map(value)).chain(recipes))
}

/// A checksum of the names and the units in a program. It tells whether a file is the one that runs.
pub fn digest_of_names(program: &Program) -> u32 {
    let drum = |chart: &Chart| {
        let Chart { unit, name, kind, outputs, inputs, names_check, steps, .. } = chart;
        format!(
            "{unit} {name} {kind:?} {:?} {:?} {names_check} {}",
            outputs.names,
            inputs.names,
            steps.len()
        )
    };
    let memory = program.memory.iter().map(|memory| memory.unit.to_string());
    digest(program.charts.iter().map(drum).chain(memory).collect::<BTreeSet<String>>().into_iter())
}

/// A checksum of some lines. It is 0 for none.
fn digest(lines: impl Iterator<Item = impl AsRef<str>>) -> u32 {
    // The checksum is many times quicker on one long text than on short lines.
    let mut text = String::new();
    lines.for_each(|line| text.extend([line.as_ref(), "\n"]));
    crc32fast::hash(text.as_bytes())
}

impl Speller<'_> {
    fn shape(&self, chart: &Chart) -> Shape {
        let outputs = chart.outputs.names.iter().enumerate().map(|(index, output)| {
            let point = chart.outputs.point(index).map(|it| self.spelling.signal(Signal::Bit(it)));
            format!("{}@{}", name::key(output), point.unwrap_or_default())
        });
        Shape {
            steps: chart.steps.len() as u16,
            outputs: digest(outputs),
            patterns: digest(chart.steps.iter().map(|step| format!("{:x}", step.pattern.bits()))),
            events: digest(chart.steps.iter().map(|step| self.condition(step.event.as_deref()))),
            logic: digest(
                self.logic(chart).iter().map(String::as_str).chain(self.definitions.behind(chart)),
            ),
        }
    }

    fn condition(&self, condition: Option<&Condition>) -> String {
        let timer = |index: usize| self.program.timers[index].key.clone();
        condition.map(|it| self.spelling.expression(&it.expression, &timer)).unwrap_or_default()
    }

    fn formula(&self, formula: Option<&Formula>) -> String {
        formula.map(|formula| self.spelling.formula(formula)).unwrap_or_default()
    }

    fn goto(&self, goto: &Goto) -> String {
        format!("goto {} if {}", goto.to, self.condition(Some(&goto.when)))
    }

    fn logic(&self, chart: &Chart) -> Vec<String> {
        let mut lines = Vec::new();
        for (number, step) in chart.numbered_steps() {
            lines.extend(
                self.options(chart, step.options())
                    .into_iter()
                    .map(|line| format!("{number}: {line}")),
            );
        }
        for (from, goto) in &chart.gotos {
            lines.push(format!("{}: drum's {}", spelling::range(*from), self.goto(goto)));
        }
        for repeat in &chart.loops {
            lines.push(format!(
                "{}: repeat {}",
                spelling::range(repeat.steps),
                self.formula(Some(&repeat.times.formula))
            ));
        }
        for Value { name, range: (least, most), default, .. } in chart.values_of(Purpose::Setpoint)
        {
            lines.push(format!("set point {}: {least} to {most}, safe {default}", name::key(name)));
        }
        for rule in &chart.output_rules {
            let [on, off] = [&rule.on_when, &rule.off_when].map(|it| self.condition(it.as_ref()));
            lines.push(format!("output {}: on {on}, off {off}", rule.output));
        }
        lines
    }

    fn options(&self, chart: &Chart, options: &StepOptions) -> Vec<String> {
        // Every field is named, so that a new one does not compile until it is in the shape or out of
        // it. Times are settings, which may change under a running drum. Loops are the chart's.
        let StepOptions {
            gotos,
            choices,
            on_resume,
            assignments,
            onward,
            on_timeout,
            skip_when,
            setpoint_rules,
            entries,
            repeat: _,
            time: _,
            timeout: _,
        } = options;
        let mut lines: Vec<String> = gotos.iter().map(|goto| self.goto(goto)).collect();
        lines.extend(choices.iter().map(|choice| format!("next {}", self.goto(choice))));
        lines.extend(on_resume.map(|step| format!("on resume {step}")));
        for Assignment { variable, value } in assignments {
            let name = name::key(&chart.values_of(Purpose::Variable)[*variable].name);
            lines.push(format!("assign {name} {}", self.formula(Some(&value.formula))));
        }
        match onward {
            Onward::Following => {}
            Onward::To(step) => lines.push(format!("next {step}")),
            Onward::End => lines.push("end".into()),
        }
        lines.extend(on_timeout.map(|step| format!("on timeout {step}")));
        lines.extend(skip_when.iter().map(|it| format!("skip {}", self.condition(Some(it)))));
        for rule in setpoint_rules {
            let from = rule
                .ramp
                .as_ref()
                .map(|ramp| format!(" ramp {}", self.formula(ramp.from.as_ref())));
            let rate = rule
                .rate()
                .map(|(rate, millis)| format!(" at {}/{millis}", self.formula(Some(rate))));
            let target = self.formula(Some(&rule.target));
            lines.push(format!(
                "set {} {target}{}{}",
                rule.setpoint,
                from.unwrap_or_default(),
                rate.unwrap_or_default()
            ));
        }
        // A sheet has them in the order of its columns.
        lines.extend(entries.iter().map(|entry| self.entry(entry)).collect::<BTreeSet<_>>());
        lines
    }

    fn entry(&self, entry: &Entry) -> String {
        let times =
            [&entry.after, &entry.length, &entry.period].map(|it| self.formula(it.as_ref()));
        format!(
            "on {:x} {} if {}",
            entry.outputs.bits(),
            times.join(","),
            self.condition(entry.when.as_ref())
        )
    }
}
