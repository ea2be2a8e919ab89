//! What each column of a sheet holds.

use unicode_normalization::UnicodeNormalization;

use crate::config::syntax::duration;

/// The heading of a column that is not an output. A duration's may give its unit.
#[derive(Clone, Debug, PartialEq, Eq)]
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

/// The headings of several words. None could be an output's name.
const PHRASES: [(&str, Heading); 8] = [
    ("next step", Heading::Next),
    ("end of cycle", Heading::End),
    ("go to", Heading::Goto),
    ("on timeout", Heading::OnTimeout),
    ("on resume", Heading::OnResume),
    ("skip when", Heading::SkipWhen),
    ("repeat from", Heading::RepeatFrom),
    ("repeat times", Heading::RepeatTimes),
];

impl Heading {
    /// Reads `Step`, `time (s)`, `Time [ms]`, `time/s` and the like.
    pub fn parse(cell: &str) -> Option<Self> {
        // An East Asian keyboard types brackets of full width.
        let cell = cell.nfkc().collect::<String>().to_lowercase();
        let words = cell.split(|c: char| c.is_whitespace() || c == '-').filter(|it| !it.is_empty());
        if let Some((_, heading)) =
            PHRASES.into_iter().find(|(own, _)| own.split(' ').eq(words.clone()))
        {
            return Some(heading);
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
pub fn known() -> impl Iterator<Item = &'static str> {
    let words = ["step", "name", "time", "counts", "event", "timeout", "mask"];
    words.into_iter().chain(PHRASES.map(|(phrase, _)| phrase))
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
    /// The set point or the variable that it gives, by name.
    Setpoint(String),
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
