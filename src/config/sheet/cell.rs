//! Splitting a sheet into cells, finding its header among its titles, and reading the values in its cells.

use std::cmp::Reverse;
use std::ops::Range;
use std::time::Duration;

use crate::config::syntax::name;
use unicode_normalization::UnicodeNormalization;

use super::{Heading, is_duration};
use crate::config::syntax::duration::{self, may_be_grouped};
use crate::config::syntax::{bits, is_digits};
use crate::engine::MAX_COUNTS;

/// Marks and words for on and off. A spreadsheet saves TRUE and FALSE in its own language.
const PEGS: [(&str, bool); 2] = [
    (
        "y j ja oui sí si sim ✓ ✔ wahr vrai verdadero verdadeiro vero waar sant sand sann tosi prawda pravda igaz doğru истина",
        true,
    ),
    (
        "n nein nee non não falsch faux falso onwaar falskt falsk usann epätosi fałsz nepravda hamis yanliş ложь",
        false,
    ),
];

/// A cell that could be nothing but on or off, even in a column of notes.
pub fn plain_peg(cell: &str) -> Option<bool> {
    match cell {
        "x" | "X" | "●" => Some(true),
        "-" | "○" => Some(false),
        _ => bits::switch(cell),
    }
}

/// Whether an output's cell is on.
pub fn peg(cell: &str) -> Result<bool, String> {
    let word = || {
        let lower = cell.to_lowercase();
        PEGS.iter().find(|(words, _)| words.split(' ').any(|it| it == lower)).map(|(_, on)| *on)
    };
    let digit = || whole(cell).filter(|number| *number < 2).map(|number| number == 1);
    plain_peg(cell).or_else(word).or_else(digit).ok_or_else(|| {
        format!(
            "`{cell}` is neither on nor off: use 1, x, on, true, yes or ● for on, and nothing, 0, -, off, false, no or ○ for off. \
             A cell may also begin with `after`, `for` or `if`. This column is read as an output, so if it is for notes, head it `notes`"
        )
    })
}

/// A whole number, which a spreadsheet may show as `3.0` or `3,00`.
pub fn whole(cell: &str) -> Option<u64> {
    let (digits, zeros) = cell.split_once(['.', ',']).unwrap_or((cell, ""));
    digits.parse().ok().filter(|_| is_digits(digits) && ["", "0", "00"].contains(&zeros))
}

/// A number that a spreadsheet shows as `1.25E+01`, in plain digits.
pub fn unscientific(cell: &str) -> Option<String> {
    let number: f64 = cell.replacen(',', ".", 1).parse().ok().filter(|it: &f64| it.is_finite())?;
    let plain = cell.contains(['E', 'e']).then(|| number.to_string())?;
    // Its point is decimal beyond doubt, which a fourth digit shows.
    Some(if may_be_grouped(plain.trim_start_matches('-'), '.') { plain + "0" } else { plain })
}

pub fn counts(cell: &str) -> Result<u16, String> {
    let counts = whole(cell)
        .or_else(|| bits::decimal_constant(cell))
        .and_then(|counts| u16::try_from(counts).ok());
    counts.filter(|counts| *counts <= MAX_COUNTS).ok_or_else(|| {
        format!("expected a whole number from 0 to {MAX_COUNTS} with no mark between its digits, found `{cell}`")
    })
}

/// A condition or a formula with its numbers as the file itself would have them: with a point for the
/// decimal mark, no spaces between thousands, and no `unit`.
pub fn pointed(cell: &str, mark: Option<char>, unit: &str) -> Result<String, String> {
    let mut plain = String::new();
    let mut rest = cell;
    while let Some(first) = rest.chars().next() {
        if !first.is_ascii_digit() {
            // The digits in `V1400.3` or `T#1.5s` are no number.
            let is_word = |c: char| name::is_name_char(c) || ".#".contains(c);
            let length = rest.find(|c| !is_word(c)).unwrap_or(rest.len()).max(first.len_utf8());
            plain += &rest[..length];
            rest = &rest[length..];
            continue;
        }
        let (number, after) = split_number(rest);
        let is_ambiguous = |own: char| may_be_grouped(&number, own) && mark != Some(own);
        if is_ambiguous('.') || is_ambiguous(',') {
            return Err(format!(
                "`{number}` is ambiguous, as its mark may be decimal or may group thousands: show fewer decimals, or no grouping"
            ));
        }
        plain += &if number.contains('.') { number } else { number.replacen(',', ".", 1) };
        let bare = after
            .trim_start()
            .strip_prefix(unit)
            .filter(|it| !unit.is_empty() && !it.starts_with(name::is_name_char));
        rest = bare.unwrap_or(after);
    }
    Ok(plain)
}

/// The number that `text` begins with, without any spaces between its thousands, and what follows it.
fn split_number(text: &str) -> (String, &str) {
    let mut number = leading_number(text).to_owned();
    let mut rest = &text[number.len()..];
    let may_go_on = is_digits(&number) && number.len() <= 3;
    while let Some(after) = rest.strip_prefix([' ', '\u{A0}', '\u{202F}', '\u{2009}', '\'', '’'])
        && let group = leading_number(after)
        && may_go_on
        && is_digits(&number)
        && group.split(['.', ',']).next().is_some_and(|digits| digits.len() == 3)
    {
        number += group;
        rest = &after[group.len()..];
    }
    (number, rest)
}

/// What a cell gives the set point or the variable `name`, which is in `unit`.
pub fn setting(cell: &str, mark: Option<char>, name: &str, unit: &str) -> Result<String, String> {
    let plain = pointed(cell, mark, unit)?;
    let number = plain.trim_start_matches(['-', '−']);
    let other = number[leading_number(number).len()..].trim();
    let is_unit = other.len() < number.len()
        && other.starts_with(|c: char| c.is_alphabetic() || "°%‰℃℉".contains(c))
        && !other.contains([' ', '+', '-', '*']);
    match unit {
        _ if !is_unit => Ok(plain),
        _ if is_same_unit(other, unit) => Ok(plain.strip_suffix(other).unwrap_or(&plain).into()),
        "" => Err(format!(
            "`{cell}` is in {other}, and {name} has no unit: give it one, or write the bare number"
        )),
        _ => Err(format!("`{cell}` is in {other}, and {name} is in {unit}: convert it")),
    }
}

/// Whether two spellings are of one unit, as `°C`, `℃` and `degC` are. `mA` and `MA` are not.
pub fn is_same_unit(one: &str, other: &str) -> bool {
    let bare = |unit: &str| {
        unit.replace('º', "")
            .nfkc()
            .filter(|c| !" °".contains(*c))
            .collect::<String>()
            .replace("deg", "")
    };
    bare(one) == bare(other)
}

/// Each step and condition of a `go to` cell, such as `Drain if stop; Retry if jam`.
pub fn gotos(cell: &str) -> Result<Vec<(&str, &str)>, String> {
    let split = |goto| {
        split_at_if(goto).ok_or_else(|| {
        format!("`{goto}` does not say when: write one such as `Drain if stop`, or use the `next step` column")
    })
    };
    entries(cell).map(split).collect()
}

/// The entries of a cell that lists several.
pub fn entries(cell: &str) -> impl Iterator<Item = &str> {
    cell.split([';', '；', '\n']).map(str::trim).filter(|entry| !entry.is_empty())
}

/// What stands before the last `if`, and after it. A step's name may have one too.
pub fn split_at_if(text: &str) -> Option<(&str, &str)> {
    let lower = text.to_ascii_lowercase();
    let is_word = |&at: &usize| {
        text[..at].ends_with(char::is_whitespace)
            && text[at + 2..].starts_with(|c: char| c.is_whitespace() || "!(".contains(c))
    };
    let at = lower.rmatch_indices("if").map(|(at, _)| at).find(is_word)?;
    Some((&text[..at], &text[at + 2..]))
}

fn leading_number(cell: &str) -> &str {
    &cell[..cell.find(|c: char| !c.is_ascii_digit() && c != '.' && c != ',').unwrap_or(cell.len())]
}

/// The sheet's decimal mark, if its durations leave no doubt. It settles what `1,500` means.
pub fn decimal_mark<'a>(
    cells: impl Iterator<Item = &'a str> + Clone,
    separator: u8,
) -> Option<char> {
    let shows = |mark: char| {
        cells
            .clone()
            .map(leading_number)
            .any(|number| number.matches(mark).count() == 1 && !may_be_grouped(number, mark))
    };
    match (shows('.'), shows(',')) {
        (true, false) => Some('.'),
        (false, true) => Some(','),
        (false, false) if separator == b',' => Some('.'),
        _ => None,
    }
}

/// The units of the parts of a heading's clock, such as `mm:ss`.
pub fn clock_units(clock: &str) -> Option<&'static [&'static str]> {
    match clock {
        "h:mm:ss" | "hh:mm:ss" | "h:m:s" => Some(&["h", "m", "s"]),
        "m:ss" | "mm:ss" | "m:s" | "min:sec" | "min:s" => Some(&["m", "s"]),
        "h:mm" | "hh:mm" | "h:m" | "h:min" => Some(&["h", "m"]),
        _ => None,
    }
}

fn clock(cell: &str, heading: &str, units: &[&str]) -> Result<Duration, String> {
    let parts: Vec<&str> = cell.split(':').collect();
    let is_wrong = |part: &&str| part.replace(',', ".").parse::<f64>().is_ok_and(|it| it >= 60.0);
    if parts.len() != units.len() || parts[1..].iter().any(is_wrong) {
        return Err(format!("`{cell}` is not in the heading's form, {heading}"));
    }
    let parts = parts.iter().zip(units).map(|(part, unit)| part.replace(',', ".") + unit);
    duration::parse(&parts.collect::<String>())
}

/// A duration. A bare number is in the column's `unit`, which may also be a clock.
pub fn duration(cell: &str, unit: Option<&str>, mark: Option<char>) -> Result<Duration, String> {
    if let Some((heading, units)) =
        unit.zip(unit.and_then(clock_units)).filter(|_| cell.contains(':'))
    {
        return clock(cell, heading, units);
    }
    let unit = unit.filter(|unit| duration::unit(unit).is_some());
    let (number, rest) = split_number(cell);
    let cell = &(number + rest);
    let number = leading_number(cell);
    if may_be_grouped(number, '.') && mark != Some('.') {
        let grouped = number.replace('.', "");
        return Err(format!(
            "`{cell}` is ambiguous, as its point may be decimal or may make it {grouped}: show fewer decimals, or no grouping"
        ));
    }
    let cell = if mark == Some(',') { cell.replacen(',', ".", 1) } else { cell.clone() };
    match unit {
        Some(unit) if number.len() == cell.len() => duration::parse(&format!("{cell} {unit}")),
        None if is_digits(&cell) => duration::parse(&cell)
            .map_err(|error| format!("{error}, or give the unit in the heading, as in `time (s)`")),
        _ => duration::parse(&cell),
    }
}

/// The most rows with anything in them: ten for each step that a drum may have.
const MOST_ROWS: usize = 5000;
/// The most columns with anything in them, and the most that a spreadsheet can save.
const MOST_COLUMNS: usize = 256;
const WIDEST: usize = 16_384;

/// Stands after the last line. It is missed only if a quote is never closed. Text holds no NUL.
const END: &str = "\0";

/// A row that has something in it.
#[derive(Debug)]
pub struct Row {
    /// Its number in a spreadsheet, from 1.
    pub number: usize,
    pub span: Range<usize>,
    /// With no white space around them.
    pub cells: Vec<String>,
}

impl Row {
    pub fn filled(&self) -> impl Iterator<Item = (usize, &str)> {
        self.cells.iter().map(String::as_str).enumerate().filter(|(_, cell)| !cell.is_empty())
    }

    /// How much the row looks like a header. A header has a column that can end a step.
    fn likeness(&self) -> usize {
        let headings: Vec<Heading> =
            self.cells.iter().filter_map(|cell| Heading::parse(cell)).collect();
        if headings.iter().any(Heading::ends_a_step) {
            100 * headings.len() + self.filled().count().min(99)
        } else if self.cells.iter().any(|cell| is_duration(cell)) {
            self.filled().count().min(99)
        } else {
            0
        }
    }
}

#[derive(Debug)]
pub struct Grid {
    pub separator: u8,
    pub rows: Vec<Row>,
    /// The row that holds a quote that is never closed.
    pub unclosed: Option<Row>,
    /// The header's place in `rows`.
    pub header: Option<usize>,
    /// Whether it has more rows or columns than are read.
    is_too_big: bool,
}

impl Grid {
    /// Splits `text` by whichever separator gives the best header.
    pub fn parse(text: &str) -> Result<Self, String> {
        let too_big = format!(
            "a sheet has at most {MOST_ROWS} rows and {MOST_COLUMNS} columns that are not empty"
        );
        let is_too_wide = |line: &str| {
            line.len() > WIDEST
                && [",", ";", "\t"].iter().any(|it| line.matches(it).count() > WIDEST)
        };
        if text.split('\n').any(is_too_wide) {
            return Err(too_big);
        }
        let text = format!("{text}\n{END}");
        let likeness = |grid: &Self| grid.header.map_or(0, |header| grid.rows[header].likeness());
        let better =
            |best: Self, grid: Self| if likeness(&grid) > likeness(&best) { grid } else { best };
        let grid = [b';', b'\t']
            .into_iter()
            .map(|separator| Self::split(&text, separator))
            .fold(Self::split(&text, b','), better);
        if grid.is_too_big { Err(too_big) } else { Ok(grid) }
    }

    fn split(text: &str, separator: u8) -> Self {
        let mut builder = csv::ReaderBuilder::new();
        let mut reader = builder
            .delimiter(separator)
            .has_headers(false)
            .flexible(true)
            .from_reader(text.as_bytes());
        let mut rows = Vec::new();
        let mut record = csv::StringRecord::new();
        let mut start = 0;
        let mut number = 0;
        let mut is_too_wide = false;
        while rows.len() <= MOST_ROWS + 1 && reader.read_record(&mut record).unwrap_or(false) {
            let end = reader.position().byte() as usize;
            // The reader passes over empty lines, but a spreadsheet numbers them.
            let empty = text.as_bytes()[start..].iter().take_while(|byte| **byte == b'\n').count();
            number += empty + 1;
            let cells = record.iter().map(str::trim);
            is_too_wide |= cells.clone().skip(MOST_COLUMNS).any(|cell| !cell.is_empty());
            if cells.clone().any(|cell| !cell.is_empty()) {
                rows.push(Row {
                    number,
                    span: start + empty..end,
                    cells: cells.take(MOST_COLUMNS).map(String::from).collect(),
                });
            }
            start = end;
        }
        let unclosed = rows.pop().filter(|last| last.cells != [END]);
        let header = (0..rows.len()).filter(|&row| rows[row].likeness() > 0);
        let header = header.max_by_key(|&row| (rows[row].likeness(), Reverse(row)));
        Self {
            is_too_big: is_too_wide || rows.len() > MOST_ROWS,
            separator,
            rows,
            unclosed,
            header,
        }
    }
}
