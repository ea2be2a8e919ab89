//! Parsing the TOML of a file into a tree of values, each with the place where it was written.
//!
//! The TOML library's own tree takes some thirty times the size of its text. So a file is parsed
//! a drum at a time where it can be, and only this small tree is kept.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ops::Range;

use serde_json::Number;
use toml::Spanned;
use toml::de::{DeTable, DeValue};
use toml_parser::Source;
use toml_parser::lexer::TokenKind;

use super::field::Field;
use super::hint::suggest;
use super::keys;
use super::layers::{self, Layers};
use super::report::{Place, Report};
use super::text::Context;

#[derive(Debug)]
pub struct TomlNode<'a> {
    pub place: Place,
    pub value: TomlValue<'a>,
}

#[derive(Debug)]
pub enum TomlValue<'a> {
    Text(Cow<'a, str>),
    /// It is `None` if it is too large, or is `nan`. No key takes that.
    Number(Option<Number>),
    Boolean(bool),
    List(Vec<TomlNode<'a>>),
    /// In the order of their keys.
    Table(Vec<KeyValue<'a>>),
}

#[derive(Debug)]
pub struct KeyValue<'a> {
    pub key: Cow<'a, str>,
    /// Of the key.
    pub place: Place,
    pub node: TomlNode<'a>,
}

impl<'a> TomlNode<'a> {
    /// Its keys and their values, if it is a table.
    pub fn entries(&self) -> Option<&[KeyValue<'a>]> {
        if let TomlValue::Table(entries) = &self.value { Some(entries) } else { None }
    }

    /// The value of a key, which is first made an empty table if it is not there.
    pub fn slot(&mut self, key: &'a str, place: Place) -> Option<&mut Self> {
        let TomlValue::Table(entries) = &mut self.value else { return None };
        let index =
            entries.binary_search_by(|entry| (*entry.key).cmp(key)).unwrap_or_else(|index| {
                let node = Self { place, value: TomlValue::Table(Vec::new()) };
                entries.insert(index, KeyValue { key: key.into(), place, node });
                index
            });
        Some(&mut entries[index].node)
    }
}

/// A slip of syntax: where it is, and what.
pub type Slip = (Range<usize>, String);

/// The tree of `text`, and its slips.
pub fn parse<'a>(text: &'a str, outline: &Outline, start: Place) -> (TomlNode<'a>, Vec<Slip>) {
    let (entries, slips) = match parse_in_pieces(text, &outline.drums, start) {
        Ok(entries) => (entries, Vec::new()),
        Err(slips) if outline.values > MOST_AT_ONCE => (Vec::new(), slips),
        Err(_) => parse_piece(text, 0..text.len(), start),
    };
    (TomlNode { place: start, value: TomlValue::Table(entries) }, slips)
}

/// It gives up on a slip, and on anything in one piece that bears on another but for a further
/// `[[table]]`. The whole text can then say better what is right, if it is not too big.
fn parse_in_pieces<'a>(
    text: &'a str,
    cuts: &[usize],
    start: Place,
) -> Result<Vec<KeyValue<'a>>, Vec<Slip>> {
    let is_headed = |items: &[TomlNode<'_>]| {
        !items.is_empty()
            && items
                .iter()
                .all(|it| text[it.place.span()].starts_with("[[") && it.entries().is_some())
    };
    let mut all: BTreeMap<Cow<'a, str>, KeyValue<'a>> = BTreeMap::new();
    let mut from = 0;
    for to in cuts.iter().copied().chain([text.len()]) {
        let (entries, slips) = parse_piece(text, std::mem::replace(&mut from, to)..to, start);
        if !slips.is_empty() {
            return Err(slips);
        }
        for entry in entries {
            let Some(known) = all.get_mut(&entry.key) else {
                all.insert(entry.key.clone(), entry);
                continue;
            };
            match (&mut known.node.value, entry.node.value) {
                (TomlValue::List(items), TomlValue::List(more))
                    if is_headed(&items[..items.len().min(1)]) && is_headed(&more) =>
                {
                    items.extend(more)
                }
                _ => {
                    return Err(vec![(
                        entry.place.span(),
                        "this table is also above an earlier drum: keep its parts together".into(),
                    )]);
                }
            }
        }
    }
    Ok(all.into_values().collect())
}

fn parse_piece(text: &str, piece: Range<usize>, start: Place) -> (Vec<KeyValue<'_>>, Vec<Slip>) {
    let offset = piece.start;
    let shifted = |span: Range<usize>| offset + span.start..offset + span.end;
    let (table, errors) = DeTable::parse_recoverable(&text[piece]);
    let slips = errors.iter().map(|it| (shifted(it.span().unwrap_or(0..0)), it.message().into()));
    (entries(table.into_inner(), &|span| start.at(shifted(span))), slips.collect())
}

fn entries<'a>(table: DeTable<'a>, locate: &impl Fn(Range<usize>) -> Place) -> Vec<KeyValue<'a>> {
    let mut entries: Vec<KeyValue<'a>> = Vec::with_capacity(table.len());
    for (key, value) in table {
        entries.push(KeyValue {
            place: locate(key.span()),
            key: key.into_inner(),
            node: node(value, locate),
        });
    }
    entries.sort_by(|one, other| one.key.cmp(&other.key));
    entries
}

fn node<'a>(value: Spanned<DeValue<'a>>, locate: &impl Fn(Range<usize>) -> Place) -> TomlNode<'a> {
    let place = locate(value.span());
    let value = match value.into_inner() {
        DeValue::String(text) => TomlValue::Text(text),
        // A pattern takes all 64 bits, which is one more than TOML promises.
        DeValue::Integer(it) => TomlValue::Number(
            i128::from_str_radix(it.as_str(), it.radix()).ok().and_then(Number::from_i128),
        ),
        DeValue::Float(it) => {
            TomlValue::Number(it.as_str().parse().ok().and_then(Number::from_f64))
        }
        DeValue::Boolean(value) => TomlValue::Boolean(value),
        DeValue::Datetime(time) => TomlValue::Text(time.to_string().into()),
        DeValue::Array(items) => {
            let mut nodes = Vec::with_capacity(items.len());
            nodes.extend(items.into_iter().map(|item| node(item, locate)));
            TomlValue::List(nodes)
        }
        DeValue::Table(table) => TomlValue::Table(entries(table, locate)),
    };
    TomlNode { place, value }
}

pub struct ParsedFile<'a> {
    root: TomlNode<'a>,
    variables: TomlNode<'a>,
    /// Whether it was TOML throughout.
    pub is_whole: bool,
}

impl<'a> ParsedFile<'a> {
    pub fn parse(
        text: &'a str,
        start: Place,
        context: &Context<'a>,
        report: &Report,
    ) -> Option<Self> {
        let outline = check_limits(text)
            .map_err(|(span, excess)| report.error(start.at(span), excess))
            .ok()?;
        let (root, errors) = parse(text, &outline, start);
        let is_whole = errors.is_empty();
        report_syntax(text, errors, start, report);
        for entry in root
            .entries()?
            .iter()
            .filter(|it| is_whole && keys::names(keys::FILE).all(|key| key != it.key))
        {
            report.error(
                entry.place,
                format!(
                    "unknown key `{}`: {}",
                    entry.key,
                    suggest(&entry.key, keys::names(keys::FILE))
                ),
            );
        }
        Some(Self { root, variables: layers::read_variables(context.env, report), is_whole })
    }

    pub fn layers<'b>(&'b self, report: &'b Report) -> Layers<'b> {
        Layers {
            file: Field::root(&self.root, report),
            variables: Field::root(&self.variables, report),
        }
    }
}

/// Reports the first error of each line. The rest are the parser finding its feet.
fn report_syntax(text: &str, mut errors: Vec<Slip>, start: Place, report: &Report) {
    errors.sort_by_key(|(span, _)| span.start);
    let mut covered = 0;
    for (span, message) in errors {
        let at = text.floor_char_boundary(span.start);
        if at < covered {
            continue;
        }
        let line_start = text[..at].rfind('\n').map_or(0, |end| end + 1);
        let line_end = text[at..].find('\n').map_or(text.len(), |end| at + end);
        covered = line_end + 1;
        let line = &text[line_start..line_end];
        let hint = if line.contains(['“', '”', '„', '‘', '’']) {
            "; use straight quotes (\"), not a word processor's curly ones"
        } else if line.contains(|c: char| c.is_whitespace() && !c.is_ascii()) {
            "; the line has a no-break space or the like: type an ordinary space in its place"
        } else if line.contains("True")
            || line.contains("False")
            || line.contains("TRUE")
            || line.contains("FALSE")
        {
            "; true and false are written in lower case"
        } else if line.contains('\\') {
            "; put text that has a backslash in single quotes"
        } else if message.contains("literal string") {
            "; text and durations go in quotes, as in time = \"10s\""
        } else {
            ""
        };
        report.error(start.at(span), format!("this is not valid TOML: {message}{hint}"));
    }
}

/// How many brackets and dots may lead to a value.
const DEEPEST: usize = 32;
/// The most entries of one list or table. A good one has at most 10,000 rungs.
const LONGEST: usize = 50_000;
/// The most items of all lists together that are not text.
const MOST_ITEMS: usize = 1_000_000;

/// The most keys and items in a file, where a key counts twice as it takes twice the room.
const MOST_VALUES: usize = 3_000_000;
/// The most of them that the TOML library is given at once. It takes 200 bytes and more for each.
const MOST_AT_ONCE: usize = 400_000;

/// What a first glance at a file shows.
#[derive(Debug, Default)]
pub struct Outline {
    /// Where each `[[drum]]` begins.
    pub drums: Vec<usize>,
    /// How many keys and items it has, counted as for [`MOST_VALUES`].
    pub values: usize,
}

/// A list or a table that is open.
#[derive(Default)]
struct Level {
    is_list: bool,
    /// The brackets and dots that lead to it.
    depth: usize,
    /// The dots of the key that is being read in it.
    dots: usize,
    entries: usize,
}

/// The outline of a text, or else where it passes a limit, and which.
pub fn check_limits(text: &str) -> Result<Outline, Slip> {
    let mut outline = Outline::default();
    let mut before_drum = 0;
    let mut outer: Vec<Level> = Vec::new();
    let mut level = Level::default();
    let mut items = 0;
    let mut before = TokenKind::Newline;
    for token in Source::new(text).lex() {
        let kind = token.kind();
        let at = token.span().start();
        let begins_item =
            level.is_list && matches!(before, TokenKind::Comma | TokenKind::LeftSquareBracket);
        match kind {
            TokenKind::Whitespace | TokenKind::Comment => continue,
            TokenKind::Newline if !outer.is_empty() => continue,
            TokenKind::LeftSquareBracket | TokenKind::LeftCurlyBracket => {
                if outer.is_empty() && before == TokenKind::Newline {
                    level.entries = 0;
                    if text[at..].starts_with("[[drum]]") {
                        outline.drums.push(at);
                        before_drum = outline.values;
                    }
                }
                let inner = Level {
                    is_list: kind == TokenKind::LeftSquareBracket,
                    depth: level.depth + level.dots + 1,
                    ..Level::default()
                };
                outer.push(std::mem::replace(&mut level, inner));
            }
            TokenKind::RightSquareBracket | TokenKind::RightCurlyBracket => {
                level = outer.pop().unwrap_or(level)
            }
            TokenKind::Dot => level.dots += 1,
            TokenKind::Equals => level.entries += 1,
            TokenKind::Comma | TokenKind::Newline => {
                level.entries += usize::from(level.is_list);
                level.dots = 0;
            }
            _ => {}
        }
        items += usize::from(begins_item && kind.encoding().is_none());
        // A line that is not TOML costs the library as much as a key does.
        let begins_line =
            outer.len() <= 1 && before == TokenKind::Newline && kind != TokenKind::Newline;
        outline.values +=
            usize::from(begins_item || begins_line) + 2 * usize::from(kind == TokenKind::Equals);
        before = kind;
        let excess = if level.depth + level.dots > DEEPEST {
            format!(
                "keys and brackets are nested over {DEEPEST} deep here: is a closing bracket missing above?"
            )
        } else if level.entries > LONGEST {
            format!("a list or a table has at most {LONGEST} entries")
        } else if items > MOST_ITEMS {
            format!("the lists of a file have at most {MOST_ITEMS} items that are not text")
        } else if outline.values - before_drum > MOST_AT_ONCE {
            format!(
                "there are over {MOST_AT_ONCE} keys and items between one [[drum]] and the next"
            )
        } else if outline.values > MOST_VALUES {
            format!("a file has at most {MOST_VALUES} keys and items")
        } else {
            continue;
        };
        return Err((at..token.span().end(), excess));
    }
    Ok(outline)
}
