//! A drum's steps, from the file or from a sheet.

use std::time::Duration;

use super::bank::{self, Declaration};
use super::entries;
use super::routes::{self, OptionsDraft};
use crate::config::field::{Field, TomlTable};
use crate::config::keys::{self, StepKey};
use crate::config::layout::{Content, Layout};
use crate::config::report::{Place, Report};
use crate::config::scope::Unresolved;
use crate::config::syntax::duration::{self, LONGEST, SHORTEST};
use crate::engine::{Kind, MAX_COUNTS, MAX_STEPS, Pattern, Step, Word};

/// How long a step is, as it was written.
#[derive(Clone, Copy, Debug)]
pub enum Length {
    Time(Duration),
    Counts(u16),
}

/// A step as it was written.
pub struct StepDraft<'a> {
    pub place: Place,
    pub name: String,
    pub length: Option<Length>,
    pub event: Option<Unresolved>,
    pub timeout: Option<Duration>,
    pub pattern: Pattern,
    pub mask: Option<(Pattern, Place)>,
    pub time_at: Option<Field<'a>>,
    /// Part of it could not be read, so what it seems to lack may be there.
    pub has_error: bool,
    /// Boxed, since most steps have none.
    pub options: Option<Box<OptionsDraft>>,
}

impl StepDraft<'_> {
    pub fn blank(place: Place) -> Self {
        let name = String::new();
        let pattern = Pattern::NONE;
        Self {
            place,
            name,
            length: None,
            event: None,
            timeout: None,
            pattern,
            mask: None,
            time_at: None,
            has_error: false,
            options: None,
        }
    }

    /// Its options, to be added to.
    pub fn options(&mut self) -> &mut OptionsDraft {
        self.options.get_or_insert_default()
    }
}

/// The steps that are in the file itself.
pub fn read<'a>(
    drum: TomlTable<'a>,
    outputs: &[Declaration],
    has_parameters: bool,
) -> Vec<StepDraft<'a>> {
    let items = drum.get("steps").map(|steps| steps.items(MAX_STEPS.into())).unwrap_or_default();
    items.into_iter().map(|item| read_step(item, outputs, has_parameters)).collect()
}

fn read_step<'a>(item: Field<'a>, outputs: &[Declaration], has_parameters: bool) -> StepDraft<'a> {
    let mut step = StepDraft::blank(item.place);
    let errors = item.report.errors();
    let Some(table) = item.table(keys::STEP) else { return step };
    table.either("time", "counts");
    table.either("on", "pattern");

    let mut options = OptionsDraft::default();
    for &key in StepKey::ALL {
        let Some(field) = table.get(key.key().name) else { continue };
        let duration = |least: Duration| field.read(|field| field.duration(least..=LONGEST));
        let is_formula = || field.text().is_ok_and(|text| is_formula(text, has_parameters));
        options.has_time |= matches!(key, StepKey::Time | StepKey::Counts | StepKey::TimeAt);
        match key {
            StepKey::Name => step.name = field.read(Field::text).unwrap_or_default().to_owned(),
            StepKey::Time if is_formula() => options.time = Unresolved::read(field),
            StepKey::Time => step.length = duration(Duration::ZERO).map(Length::Time),
            StepKey::Counts => {
                let counts = field.read(|field| field.constant(0..=MAX_COUNTS));
                step.length = step.length.or(counts.map(Length::Counts));
            }
            StepKey::Event => step.event = Unresolved::read(field),
            StepKey::Timeout if is_formula() => options.timeout = Unresolved::read(field),
            StepKey::Timeout => step.timeout = duration(SHORTEST),
            StepKey::On => step.pattern = read_on(field, outputs, &mut options),
            StepKey::Pattern => {
                step.pattern = step.pattern
                    | field.read(|field| pattern(field, outputs.len())).unwrap_or_default()
            }
            StepKey::Mask => {
                step.mask = field.read(Field::bits).map(|bits| (Pattern::new(bits), field.place))
            }
            StepKey::TimeAt => step.time_at = Some(field),
            StepKey::Next => (options.choices, options.next) = routes::read_next(field),
            StepKey::End => {
                options.end =
                    (field.read(Field::boolean) == Some(true)).then(|| Unresolved::new(field, ""))
            }
            StepKey::Goto => options.gotos = routes::read_gotos(field, keys::GOTO),
            StepKey::OnTimeout => options.on_timeout = Unresolved::read_or_number(field),
            StepKey::SkipWhen => options.skip_when = Unresolved::read(field),
            StepKey::Repeat => {
                let Some(repeat) = field.table(keys::REPEAT) else { continue };
                options.repeat_from =
                    repeat.require("from", "\"Rinse\"").and_then(Unresolved::read_or_number);
                options.repeat_times =
                    repeat.require("times", "3").and_then(Unresolved::read_or_number);
            }
            StepKey::Set => {
                let given = |field: Field<'_>| {
                    Some((field.key.to_owned(), Unresolved::read_or_number(field)?))
                };
                options.set = field.members().into_iter().filter_map(given).collect();
            }
            StepKey::OnResume => options.on_resume = Unresolved::read_or_number(field),
        }
    }
    if let Some(field) = step.time_at.filter(|_| options.time.is_some()) {
        field.error("a time that parameters give has no place in memory: remove this");
    }
    let has_options = options.expressions().next().is_some();
    let has_error = item.report.errors() > errors;
    StepDraft { options: has_options.then(|| Box::new(options)), has_error, ..step }
}

/// The bits of `pattern`, on a drum with `width` outputs.
fn pattern(field: Field<'_>, width: usize) -> Result<Pattern, String> {
    let bits = field.bits()?;
    match bits.checked_ilog2() {
        Some(bit) if bit as usize >= width => Err(format!(
            "{bits:#06X} sets bit {bit}, beyond the drum's {width} outputs (the first is bit 0)"
        )),
        _ => Ok(Pattern::new(bits)),
    }
}

/// Whether a time is to be read as an expression, and not as a duration that may be misspelled.
pub fn is_formula(text: &str, has_parameters: bool) -> bool {
    let names_a_drum = text.trim_start().starts_with(char::is_alphabetic)
        && text.contains('.')
        && !text.contains('#');
    let starts_with_name =
        text.trim_start().starts_with(|c: char| c.is_alphabetic() || "_(".contains(c))
            && !text.contains('#');
    let has_sign = text.contains(['*', '×'])
        || (has_parameters && text.contains(['+', '-']) && !text.contains("E+"));
    duration::parse(text).is_err()
        && (has_sign || names_a_drum || (has_parameters && starts_with_name))
}

/// The outputs that `on` names plainly. Those with a time or a condition go to `options`.
fn read_on(list: Field<'_>, outputs: &[Declaration], options: &mut OptionsDraft) -> Pattern {
    let mut pattern = Pattern::NONE;
    for (field, text) in list.texts(usize::MAX) {
        let parts =
            text.trim().split_once(char::is_whitespace).map(|(name, rest)| (name, rest.trim()));
        let is_output = |name: &str| outputs.iter().any(|it| it.name.eq_ignore_ascii_case(name));
        match parts.filter(|(name, rest)| entries::is_qualifier(rest) || is_output(name)) {
            Some((name, rest)) => options
                .entries
                .push((bank::output(field, name, outputs), Unresolved::new(field, rest))),
            None => pattern = pattern | bank::output(field, text, outputs),
        }
    }
    pattern
}

/// Refuses what only a native drum has, on a drum of `kind`.
pub fn require_native<'p>(
    kind: Kind,
    expressions: impl IntoIterator<Item = &'p Unresolved>,
    report: &Report,
) {
    for Unresolved { label, place, .. } in expressions.into_iter().filter(|_| kind != Kind::Native)
    {
        report.error(
            *place,
            format!(
                "{label}: {}",
                lacks(
                    kind,
                    "branches, loops, values, or outputs with a time or a condition",
                    "native"
                )
            ),
        );
    }
}

/// The message for a key that `kind` lacks.
pub fn lacks(kind: Kind, what: &str, instead: &str) -> String {
    format!("kind \"{}\" has no {what}: remove this, or use kind = \"{instead}\"", kind.name())
}

/// What every step of one drum shares.
pub struct Common<'a> {
    pub drum: &'a str,
    pub kind: Kind,
    pub timebase: Duration,
    pub masks_at: Option<[Word; Pattern::WORDS]>,
}

impl StepDraft<'_> {
    /// Warns if the step has outputs or a timeout, and is blank only because nothing was given for it.
    pub fn warn_if_skipped(&self, report: &Report) {
        let is_bare = self.length.is_none() && self.event.is_none() && self.time_at.is_none();
        let has_exits = self.options.as_ref().is_some_and(|options| options.has_exits());
        let has_entries = self.options.as_ref().is_some_and(|options| !options.entries.is_empty());
        let has_values =
            self.options.as_ref().is_some_and(|it| it.time.is_some() || !it.set.is_empty());
        if is_bare
            && !self.has_error
            && !has_values
            && !has_exits
            && (self.pattern != Pattern::NONE || has_entries || self.timeout.is_some())
        {
            let why = "this step has no time and no event, so the drum passes over it and its outputs do not come on: \
                       give it one, or a time of 0 if that is meant";
            report.warn(self.place, why);
        }
    }

    /// Checks step `index + 1` against its drum, and stores its time and mask. Its event comes later.
    pub fn place(
        &self,
        index: usize,
        common: &Common<'_>,
        layout: &mut Layout,
        report: &Report,
    ) -> Step {
        if let Some(event) = self.event.as_ref().filter(|_| !common.kind.has_events()) {
            report.error(
                event.place,
                format!("{}: {}", event.label, lacks(common.kind, "events", "edrum")),
            );
        }
        require_native(
            common.kind,
            self.options.iter().flat_map(|options| options.expressions()),
            report,
        );
        let has_on_timeout = self.options.as_ref().is_some_and(|it| it.on_timeout.is_some());
        match (common.masks_at, self.mask) {
            (None, Some((_, place))) => {
                report.error(place, format!("mask: {}", lacks(common.kind, "masks", "mdrmd")))
            }
            (None, None) => {}
            (Some(words), mask) => {
                let mask = mask.map_or(Pattern::ALL, |(mask, _)| mask);
                for (word, first) in words.into_iter().enumerate() {
                    layout.store.set_word(first.plus(index), mask.word(word));
                }
            }
        }
        let time = self.length.map(|length| match length {
            Length::Time(time) => time,
            Length::Counts(counts) => common.timebase * counts.into(),
        });
        if let Some((time, timeout)) =
            time.zip(self.timeout).filter(|(time, timeout)| timeout < time)
        {
            let time = duration::show(time);
            let timeout = duration::show(timeout);
            let end = if has_on_timeout { "times out" } else { "faults" };
            report.warn(self.place, format!("the timeout of {timeout} passes before the time of {time}, so this step always {end}"));
        }
        let time_at = layout.number(
            self.time_at,
            Content::Time,
            time.map(|time| time.as_millis() as u32),
            common.drum,
        );
        Step {
            name: self.name.clone(),
            pattern: self.pattern,
            event: None,
            timeout: self.timeout,
            time_at,
            options: None,
        }
    }
}
