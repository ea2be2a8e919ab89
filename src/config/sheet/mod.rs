//! A chart kept in a spreadsheet and saved as CSV.
//!
//! Whatever could be read in two ways is an error with its row and column, never a guess.

mod cell;
mod rows;

use std::mem::discriminant;

use unicode_normalization::UnicodeNormalization;

use self::cell::{Grid, Row};
use self::rows::Sheet;
use super::field::Field;
use super::hint::suggest;
use super::keys::StepKey;
use super::scope::{Resolver, Unresolved};
use super::syntax::{duration, name, point};
use super::tables::bank::Declaration;
use super::tables::routes::GotoDraft;
use super::tables::steps::StepDraft;
use super::{Context, text};
use crate::engine::{Purpose, Value};

/// The outputs and steps of the sheet that `field` names. The outputs are `listed`, if the drum
/// lists any, and otherwise the sheet's own columns.
pub(super) fn read(
    field: Field<'_>,
    listed: Option<Vec<Declaration>>,
    values: &[Value],
    most: usize,
    memory: bool,
    context: &Context<'_>,
) -> (Vec<Declaration>, Vec<StepDraft<'static>>) {
    let opened = field.read(|field| {
        let path = context.resolve(field.path()?);
        let unreadable =
            |why: &dyn std::fmt::Display| format!("{} cannot be read: {why}", path.display());
        let bytes = (context.read)(&path).map_err(|error| unreadable(&error))?;
        let (text, start) =
            text::open(&bytes, &path, field.report).map_err(|error| unreadable(&error))?;
        Ok((start, Grid::parse(&text).map_err(|error| unreadable(&error))?))
    });
    let is_listed = listed.is_some();
    let mut outputs = listed.unwrap_or_default();
    let Some((start, grid)) = opened else { return (outputs, Vec::new()) };
    let report = field.report;
    if let Some(row) = &grid.unclosed {
        let message = format!(
            "row {}, column {}: a quote (\") is never closed",
            row.number,
            letters(row.cells.len() - 1)
        );
        report.error(start.at(row.span.clone()), message);
    }
    let Some(header) = grid.header else {
        let message = "there is no header row: one row must name the columns, with `time`, `counts` or `event` among them, \
                       and commas, semicolons or tabs between them";
        report.error(start.at(grid.rows.first().map_or(0..0, |row| row.span.clone())), message);
        return (outputs, Vec::new());
    };

    let mut sheet = Sheet {
        header: &grid.rows[header],
        columns: Vec::new(),
        has_parameters: values.iter().any(|it| it.source.purpose() == Purpose::Parameter),
        mark: None,
        start,
        report,
    };
    let titles = &grid.rows[..header];
    let mut body = &grid.rows[header + 1..];
    let units = body.first().filter(|row| is_units(row, sheet.header));
    body = &body[usize::from(units.is_some())..];
    let mut headings = sheet.header.cells.iter().filter_map(|cell| Heading::parse(cell));
    let lacks_times = !headings.any(|heading| heading.ends_a_step());
    for (index, cell) in sheet.header.cells.iter().enumerate() {
        let is_output = outputs.iter().any(|output| is_listed && output.key == name::key(cell));
        let holds_text = || {
            let mut cells = body
                .iter()
                .filter(|row| row.cells != sheet.header.cells)
                .filter_map(|row| row.cells.get(index));
            cells.any(|cell| !cell.is_empty() && cell::plain_peg(cell).is_none())
        };
        let has_unit = units.and_then(|row| row.cells.get(index)).is_some_and(|it| !it.is_empty());
        let is_time = is_duration(cell)
            && !is_output
            && (lacks_times || is_listed || has_unit || holds_text());
        let heading = if is_time { Some(Heading::Time(None)) } else { Heading::parse(cell) };
        let column = match heading {
            _ if cell.is_empty() => Ok(Column::Unnamed),
            None if let Some(setpoint) = setpoint_column(cell, values) => {
                match sheet.columns.contains(&setpoint) {
                    true => Err("there is already a column for this set point".into()),
                    false => Ok(setpoint),
                }
            }
            Some(heading) => {
                let unit = units.and_then(|row| row.cells.get(index)).map(|cell| bare_unit(cell));
                with_unit(heading, unit).and_then(|heading| known_column(heading, &sheet.columns))
            }
            None if is_for_notes(cell) && !is_output && (is_listed || holds_text()) => {
                Ok(Column::Ignored)
            }
            None if is_listed => listed_column(cell, &outputs, &sheet.columns),
            None if outputs.len() == most => Err(format!("this drum has at most {most} outputs")),
            None => Declaration::parse(cell, memory, sheet.place(sheet.header)).map(|entry| {
                outputs.push(entry);
                Column::Output(vec![outputs.len() - 1])
            }),
        };
        let under = units.and_then(|row| row.cells.get(index));
        if let Some(doubt) = column.as_ref().ok().and_then(|it| doubt(it, cell, under, is_listed)) {
            sheet.warn(sheet.header, index, &doubt);
        }
        let column = sheet.check(sheet.header, index, column).unwrap_or(Column::Ignored);
        sheet.columns.push(column);
    }
    for (index, output) in outputs.iter().enumerate().filter(|(_, output)| !output.name.is_empty())
    {
        if !sheet
            .columns
            .iter()
            .any(|column| matches!(column, Column::Output(bits) if bits.contains(&index)))
        {
            report.warn(
                output.place,
                format!("the chart has no column `{}`, so that output is never on", output.name),
            );
        }
    }
    (outputs, sheet.steps(titles, body, grid.separator))
}

/// Why a column may not be what its heading, and any unit `under` that, were meant to make it.
fn doubt(
    column: &Column,
    heading: &str,
    under: Option<&String>,
    is_listed: bool,
) -> Option<String> {
    const OUTPUT: &str =
        "this column is read as an output: if it is one, list the drum's `outputs`";
    match column {
        Column::Output(_) if is_listed => None,
        Column::Output(_) if let Some(real) = heading_like(heading) => {
            Some(format!("{OUTPUT}. If not, head it `{real}`"))
        }
        Column::Output(_) => is_unlikely_output(heading).then(|| OUTPUT.into()),
        Column::Setpoint { name, unit } if !unit.is_empty() => {
            let beside = heading.split_once(['(', '[', '（', '/']).map(|(_, rest)| rest);
            let given = beside
                .or(under.map(String::as_str))?
                .trim_matches(|c: char| c.is_whitespace() || "()[]）-".contains(c));
            let is_same =
                given.is_empty() || cell::is_same_unit(&given.to_lowercase(), &unit.to_lowercase());
            (!is_same).then(|| format!("this column is in {given}, and {name} is in {unit}: its numbers are not converted"))
        }
        _ => None,
    }
}

/// The heading of several words that a single word may stand for, as `Next` and `next_step` do.
fn heading_like(name: &str) -> Option<&'static str> {
    let typed = name.to_lowercase().replace('_', "");
    let typed = match typed.as_str() {
        "jump" | "branch" => "goto",
        "loop" => "repeat",
        other => other,
    };
    let is_like = |heading: &&str| {
        heading.replace(' ', "") == typed
            || heading.split(' ').find(|word| word.len() > 2) == Some(typed)
    };
    known_headings().filter(|heading| heading.contains(' ')).find(is_like)
}

/// What a cell under `next step` says, such as `Top up if net < low; Alarm`: its entries that have
/// a condition, and the step for when none is true. A step's whole name is always that step.
pub(super) fn split_next(
    cell: &Unresolved,
    resolver: Resolver<'_>,
) -> (Vec<GotoDraft>, Option<Unresolved>) {
    let is_step =
        |text: &str| resolver.own.is_some_and(|own| resolver.scope.steps(own).find(text).is_ok());
    let part = |text: &str| Unresolved { text: text.trim().to_owned(), ..cell.clone() };
    // A spreadsheet may show a whole number as `3.0`.
    let step =
        |text: &str| part(&cell::whole(text.trim()).map_or(text.to_owned(), |it| it.to_string()));
    if is_step(&cell.text) {
        return (Vec::new(), Some(cell.clone()));
    }
    let mut choices = Vec::new();
    let mut otherwise: Option<Unresolved> = None;
    for entry in cell::entries(&cell.text) {
        match (&otherwise, cell::split_at_if(entry).filter(|_| !is_step(entry))) {
            (Some(last), _) => resolver.error(
                cell,
                format!(
                    "`{entry}` is never tried, as `{}` has no `if`: put that one last",
                    last.text
                ),
            ),
            (None, Some((to, when))) => {
                choices.push(GotoDraft { when: part(when), to: step(to), from: None })
            }
            (None, None) => otherwise = Some(step(entry)),
        }
    }
    (choices, otherwise)
}

/// Whether a row gives the columns' units: it has one under a time, and no number where a step would.
fn is_units(row: &Row, header: &Row) -> bool {
    let heading = |index: usize| Heading::parse(header.cells.get(index)?);
    let is_time = |index: usize| {
        matches!(heading(index), Some(Heading::Time(_) | Heading::Timeout(_)))
            || header.cells.get(index).is_some_and(|cell| is_duration(cell))
    };
    let has_unit = |cell: &str| is_time_unit(&bare_unit(cell));
    let is_numbered = |(index, cell): (usize, &str)| {
        heading(index) == Some(Heading::Step) && cell::whole(cell).is_some()
    };
    row.filled().any(|(index, cell)| is_time(index) && has_unit(cell))
        && !row.filled().any(is_numbered)
}

/// The column of the set point or variable that a heading names, which may have its unit in brackets.
fn setpoint_column(cell: &str, values: &[Value]) -> Option<Column> {
    let key = name::key(cell.split(['(', '[', '（', '/']).next()?.trim());
    let is_it = |value: &&Value| {
        matches!(value.source.purpose(), Purpose::Setpoint | Purpose::Variable)
            && name::key(&value.name) == key
    };
    values.iter().find(is_it).map(|setpoint| Column::Setpoint {
        name: setpoint.name.clone(),
        unit: setpoint.unit.clone(),
    })
}

fn is_time_unit(unit: &str) -> bool {
    duration::unit(unit).is_some() || cell::clock_units(unit).is_some()
}

/// A heading with the unit that the row under it gives.
fn with_unit(mut heading: Heading, given: Option<String>) -> Result<Heading, String> {
    let given = given.filter(|unit| !matches!(unit.as_str(), "" | "-"));
    if let (Heading::Time(own) | Heading::Timeout(own), Some(given)) = (&mut heading, given) {
        let is_same = |own: &String| {
            *own == given
                || duration::unit(own).is_some_and(|it| Some(it) == duration::unit(&given))
        };
        if let Some(own) = own.as_ref().filter(|own| !is_same(own)) {
            return Err(format!(
                "the heading says `{own}`, and the row under it says `{given}`: keep one"
            ));
        }
        *own = Some(given);
    }
    Ok(heading)
}

fn known_column(heading: Heading, earlier: &[Column]) -> Result<Column, String> {
    if let Some(unit) = heading.unit().filter(|unit| !is_time_unit(unit)) {
        return Err(format!("unknown unit `{unit}`: use ms, s, min, h, d, mm:ss, h:mm or h:mm:ss"));
    }
    if earlier.iter().any(|other| matches!(other, Column::Known(other) if discriminant(other) == discriminant(&heading))) {
        return Err("there is already a column with this heading".into());
    }
    Ok(Column::Known(heading))
}

fn listed_column(
    cell: &str,
    outputs: &[Declaration],
    earlier: &[Column],
) -> Result<Column, String> {
    let key = name::key(cell);
    let point = point::point(cell).ok();
    let is_it = |index: &usize| {
        outputs[*index].key == key || (point.is_some() && outputs[*index].point == point)
    };
    let bits: Vec<usize> = (0..outputs.len()).filter(is_it).collect();
    if bits.is_empty() {
        let known =
            outputs.iter().map(|output| output.name.as_str()).filter(|name| !name.is_empty());
        let known = known.chain(known_headings().map(|heading| heading as &str));
        return Err(format!("`{cell}` is not one of the drum's outputs: {}", suggest(cell, known)));
    }
    let column = Column::Output(bits);
    if earlier.contains(&column) {
        Err("there is already a column for this output".into())
    } else {
        Ok(column)
    }
}

/// The heading of a column that is not an output. A duration's may give its unit.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Heading {
    Step,
    Name,
    Time(Option<String>),
    Counts,
    Event,
    Timeout(Option<String>),
    Mask,
    Next,
    End,
    Goto,
    OnTimeout,
    OnResume,
    SkipWhen,
    RepeatFrom,
    RepeatTimes,
}

/// The headings under which a sheet gives each key of a step. No heading of several words could be
/// an output's name, so a new key gets one of those.
fn headings_of(key: StepKey) -> &'static [(&'static str, Heading)] {
    match key {
        StepKey::Name => &[("step", Heading::Step), ("name", Heading::Name)],
        StepKey::Time => &[("time", Heading::Time(None))],
        StepKey::Counts => &[("counts", Heading::Counts)],
        StepKey::Event => &[("event", Heading::Event)],
        StepKey::Timeout => &[("timeout", Heading::Timeout(None))],
        StepKey::Mask => &[("mask", Heading::Mask)],
        StepKey::Next => &[("next step", Heading::Next)],
        StepKey::End => &[("end of cycle", Heading::End)],
        StepKey::Goto => &[("go to", Heading::Goto)],
        StepKey::OnTimeout => &[("on timeout", Heading::OnTimeout)],
        StepKey::OnResume => &[("on resume", Heading::OnResume)],
        StepKey::SkipWhen => &[("skip when", Heading::SkipWhen)],
        StepKey::Repeat => {
            &[("repeat from", Heading::RepeatFrom), ("repeat times", Heading::RepeatTimes)]
        }
        // Each output and each set point has a column of its own.
        StepKey::On | StepKey::Pattern | StepKey::Set => &[],
        // Only the file itself can bind a step to memory.
        StepKey::TimeAt => &[],
    }
}

fn headings() -> impl Iterator<Item = &'static (&'static str, Heading)> {
    StepKey::ALL.iter().flat_map(|key| headings_of(*key))
}

impl Heading {
    /// Reads `Step`, `time (s)`, `Time [ms]`, `time/s` and the like.
    pub fn parse(cell: &str) -> Option<Self> {
        // An East Asian keyboard types brackets of full width.
        let cell = cell.nfkc().collect::<String>().to_lowercase();
        let words = cell.split(|c: char| c.is_whitespace() || c == '-').filter(|it| !it.is_empty());
        if let Some((_, heading)) =
            headings().find(|(own, _)| own.contains(' ') && own.split(' ').eq(words.clone()))
        {
            return Some(heading.clone());
        }
        let (word, rest) =
            cell.split_at(cell.find(['(', '[', '/', ' ', '\n']).unwrap_or(cell.len()));
        let unit = rest.trim_matches(|c: char| c.is_whitespace() || "()[]/.".contains(c));
        let unit = unit.strip_prefix("in ").unwrap_or(unit);
        let bracketed = rest.contains(['(', '[', '/']) || duration::unit(unit).is_some();
        match (word, unit) {
            ("step", "" | "#" | "no" | "number") | ("#", "") => Some(Self::Step),
            ("name", "") | ("step", "name") => Some(Self::Name),
            ("counts", "") => Some(Self::Counts),
            ("event", "") => Some(Self::Event),
            ("mask", "") => Some(Self::Mask),
            ("time", "") => Some(Self::Time(None)),
            ("timeout", "") => Some(Self::Timeout(None)),
            ("time" | "duration", _) if bracketed => Some(Self::Time(Some(unit.to_owned()))),
            ("timeout", _) if bracketed => Some(Self::Timeout(Some(unit.to_owned()))),
            _ => None,
        }
    }

    pub fn ends_a_step(&self) -> bool {
        matches!(self, Self::Time(_) | Self::Counts | Self::Event | Self::Goto)
    }

    pub fn unit(&self) -> Option<&str> {
        match self {
            Self::Time(unit) | Self::Timeout(unit) => unit.as_deref(),
            _ => None,
        }
    }
}

/// Every heading that is not an output's.
pub fn known_headings() -> impl Iterator<Item = &'static str> {
    let mut known: Vec<&(&str, Heading)> = headings().collect();
    known.sort_by_key(|(_, heading)| heading);
    known.into_iter().map(|(words, _)| *words)
}

/// Whether a heading is that of a column of notes, if the column holds text.
pub fn is_for_notes(name: &str) -> bool {
    ["notes", "note", "remarks", "comment", "comments", "description"]
        .contains(&&*name.to_lowercase())
}

/// The unit in a cell of a row of units, such as `(s)`, if it has one.
pub fn bare_unit(cell: &str) -> String {
    let cell = cell.nfkc().collect::<String>().to_lowercase();
    let unit = cell.trim_matches(|c: char| c.is_whitespace() || "()[].".contains(c));
    unit.strip_prefix("in ").unwrap_or(unit).to_owned()
}

/// Whether a heading is `Duration` with no unit, which may head times or an output.
pub fn is_duration(cell: &str) -> bool {
    cell.eq_ignore_ascii_case("duration")
}

/// Whether a heading that is read as an output's name was more likely meant as something else.
pub fn is_unlikely_output(name: &str) -> bool {
    const WORDS: [&str; 16] = [
        "comment",
        "condition",
        "count",
        "delay",
        "description",
        "duration",
        "dwell",
        "event",
        "mask",
        "no",
        "note",
        "nr",
        "remark",
        "second",
        "step",
        "time",
    ];
    WORDS.contains(&name.to_lowercase().trim_end_matches('s'))
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Column {
    /// It has no heading, so it must stay empty.
    Unnamed,
    /// It is for notes, or else its heading is wrong, which has been reported.
    Ignored,
    Known(Heading),
    /// The set point or the variable that it gives.
    Setpoint {
        name: String,
        unit: String,
    },
    /// The outputs that it turns on. A point may be more than one.
    Output(Vec<usize>),
}

/// A column's letters in a spreadsheet: A, B, ... Z, AA.
pub fn letters(index: usize) -> String {
    let last = char::from(b'A' + (index % 26) as u8);
    match index / 26 {
        0 => last.to_string(),
        higher => format!("{}{last}", letters(higher - 1)),
    }
}
