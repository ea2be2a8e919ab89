//! Collecting the problems in users' files, and showing each with the text that it is about.

use std::cell::{Cell, RefCell};
use std::fmt;
use std::ops::Range;
use std::path::Path;

use unicode_width::UnicodeWidthStr;

use super::syntax::printable;

/// No more errors than this are kept, and no more warnings. A wrong file may have one on every line.
const MOST_PROBLEMS: usize = 10_000;

/// A stretch of text in one of a [`Report`]'s sources.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    source: u32,
    start: u32,
    end: u32,
}

impl Place {
    /// Another stretch of the same source.
    pub fn at(self, span: Range<usize>) -> Self {
        // No source is anywhere near 4 GiB.
        Self { start: span.start as u32, end: span.end as u32, ..self }
    }

    /// Its bytes in its source.
    pub fn span(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Severity {
    Error,
    Warning,
}

/// The problems found so far. Readers share it, so it is written through `&self`.
#[derive(Debug, Default)]
pub struct Report {
    sources: RefCell<Vec<SourceText>>,
    problems: RefCell<Vec<(Place, Severity, String)>>,
    errors: Cell<usize>,
}

impl Report {
    /// Adds a text that problems can point into, and returns its start.
    pub fn add(&self, source: SourceText) -> Place {
        let mut sources = self.sources.borrow_mut();
        sources.push(source);
        Place { source: sources.len() as u32 - 1, start: 0, end: 0 }
    }

    pub fn error(&self, place: Place, message: impl Into<String>) {
        self.errors.update(|errors| errors + 1);
        if self.errors() <= MOST_PROBLEMS {
            self.problems.borrow_mut().push((place, Severity::Error, message.into()));
        }
    }

    /// Whether it has as many errors as it keeps, so that reading on is in vain.
    pub fn is_full(&self) -> bool {
        self.errors() >= MOST_PROBLEMS
    }

    /// How many errors there have been.
    pub fn errors(&self) -> usize {
        self.errors.get()
    }

    pub fn warn(&self, place: Place, message: impl Into<String>) {
        let mut problems = self.problems.borrow_mut();
        if problems.len() < MOST_PROBLEMS {
            problems.push((place, Severity::Warning, message.into()));
        }
    }

    /// The value, or else nothing, with the error recorded.
    pub fn check<T>(&self, place: Place, result: Result<T, String>) -> Option<T> {
        result.map_err(|message| self.error(place, message)).ok()
    }

    /// `value` and the warnings if there was no error; otherwise every problem.
    pub fn conclude<T>(self, value: Option<T>) -> Result<(T, Diagnostics), Diagnostics> {
        let is_cut = self.is_full();
        let sources = self.sources.into_inner();
        let mut problems = self.problems.into_inner();
        problems.sort();
        problems.dedup();
        let errors =
            problems.iter().filter(|(_, severity, _)| *severity == Severity::Error).count();
        let render = |(place, severity, message): (Place, Severity, String)| {
            let label = if severity == Severity::Error { "error" } else { "warning" };
            sources[place.source as usize].render(place.span(), label, &message)
        };
        let diagnostics =
            Diagnostics { rendered: problems.into_iter().map(render).collect(), errors, is_cut };
        match value {
            Some(value) if errors == 0 => Ok((value, diagnostics)),
            _ => Err(diagnostics),
        }
    }
}

/// Problems, ready to show: each has a line that says where and what, then the text at fault.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Diagnostics {
    rendered: Vec<String>,
    errors: usize,
    /// Whether there may be more.
    is_cut: bool,
}

impl Diagnostics {
    /// The one problem of a file that cannot be read at all.
    pub fn unreadable(path: &Path, why: &impl fmt::Display) -> Self {
        Self {
            rendered: vec![format!("{}: error: the file cannot be read: {why}", path.display())],
            errors: 1,
            is_cut: false,
        }
    }

    /// The first line of each problem, for a log.
    pub fn headlines(&self) -> impl Iterator<Item = &str> {
        self.rendered.iter().filter_map(|problem| problem.lines().next())
    }
}

impl fmt::Display for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.rendered.iter().try_for_each(|problem| writeln!(f, "{problem}"))?;
        let more = if self.is_cut { " or more" } else { "" };
        if self.errors > 1 { writeln!(f, "{} errors{more}", self.errors) } else { Ok(()) }
    }
}

impl std::error::Error for Diagnostics {}

/// How many bytes of a long line are shown on each side of the fault's start.
const CONTEXT: usize = 100;

/// A text that problems point into.
#[derive(Debug)]
pub enum SourceText {
    File { name: String, text: String, line_starts: Vec<u32> },
    Variable { name: String, value: String },
}

impl SourceText {
    pub fn file(path: &Path, text: &str) -> Self {
        let mut line_starts = Vec::with_capacity(1 + text.matches('\n').count());
        line_starts
            .extend([0].into_iter().chain(text.match_indices('\n').map(|(at, _)| at as u32 + 1)));
        Self::File { name: path.display().to_string(), text: text.to_owned(), line_starts }
    }

    pub fn render(&self, span: Range<usize>, label: &str, message: &str) -> String {
        let message = printable(message);
        let (name, text, line_starts) = match self {
            Self::File { name, text, line_starts } => (name, text, line_starts),
            Self::Variable { name, value } => {
                return format!("{}={}: {label}: {message}", printable(name), printable(value));
            }
        };
        let start = text.floor_char_boundary(span.start);
        let line = line_starts.partition_point(|&line_start| line_start as usize <= start);
        let line_end = line_starts.get(line).map_or(text.len(), |next| *next as usize - 1);
        let from = text
            .floor_char_boundary(start.saturating_sub(CONTEXT))
            .max(line_starts[line - 1] as usize);
        let to = text.floor_char_boundary(start + CONTEXT).min(line_end);
        let end = text.floor_char_boundary(span.end).clamp(start, to);

        let indent = " ".repeat(printable(&text[from..start]).width());
        let marks = "^".repeat(printable(&text[start..end]).width().max(1));
        let shown = printable(&text[from..to]);
        format!("{name}:{line}: {label}: {message}\n{line:>6} | {shown}\n       | {indent}{marks}")
    }
}
