//! Conditions and expressions. They share one grammar, from loosest to tightest:
//!
//! ```text
//! a | b      a & b      a for 10s, a within 10s      !a      x < y      x + y, x - y      x * y
//! ```

use std::iter::Peekable;
use std::ops::Range;
use std::vec::IntoIter;

use super::duration;
use super::name::is_name_char;
use crate::engine::{
    Comparison, Condition, Delay, Expression, Formula, Measure, Operator, Relation, Signal, Source,
    TimerId,
};

const MAX_DEPTH: usize = 32;
const NO_DIVISION: &str = "there is no division: multiply instead, as in `soak * 0.5`";

/// What a name stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Term {
    /// Something that is true or false.
    Signal(Signal),
    /// A number or a duration.
    Value(Source, Measure),
}

impl Term {
    /// It as a signal, which a number is too.
    pub fn signal(self) -> Signal {
        match self {
            Self::Signal(signal) => signal,
            Self::Value(source, _) => Signal::Value(source),
        }
    }
}

/// Whatever knows the names.
pub trait Names {
    /// What a name stands for.
    fn term(&self, name: &str) -> Result<Term, String>;

    /// The timer that delays `input` by `length`.
    fn timer(&self, delay: Delay, input: &Expression, length: Formula) -> Result<TimerId, String>;
}

/// What some words come to.
enum Operand {
    Truth(Expression),
    Amount(Formula, Measure),
    /// They hold an unknown name, which has been reported. This fits anywhere.
    Unknown,
}

/// Reads one text, a part at a time.
pub struct Parser<'a> {
    text: &'a str,
    tokens: Peekable<IntoIter<(Token, &'a str)>>,
    names: &'a dyn Names,
    /// The last word that was taken.
    last: &'a str,
    depth: usize,
    /// Where in the text each term so far stands.
    terms: Vec<Range<usize>>,
    /// The mistakes that did not stop it.
    errors: Vec<String>,
}

/// What `read` makes of all of `text`. An error lists every unknown name, and the first mistake of grammar.
pub fn parse<'a, T>(
    text: &'a str,
    names: &'a dyn Names,
    read: impl FnOnce(&mut Parser<'a>) -> Result<T, String>,
) -> Result<T, Vec<String>> {
    let tokens = split(text).map_err(|error| vec![error])?.into_iter().peekable();
    let mut parser = Parser {
        text,
        tokens,
        names,
        last: &text[..0],
        depth: 0,
        terms: Vec::new(),
        errors: Vec::new(),
    };
    let parsed = read(&mut parser).and_then(|parsed| match parser.tokens.next() {
        None => Ok(parsed),
        Some((Token::Close, _)) => Err("there is a `)` with no `(` before it".into()),
        Some((Token::Per, _)) => Err(NO_DIVISION.into()),
        Some((_, word)) if ["after", "every"].iter().any(|it| it.eq_ignore_ascii_case(word)) => {
            Err(format!("`{word}` belongs in an entry of `on`, before its `if`"))
        }
        Some((_, word)) => Err(format!("`&` or `|` is missing before `{word}`")),
    });
    match parsed {
        Ok(parsed) if parser.errors.is_empty() => Ok(parsed),
        parsed => Err(parser.errors.into_iter().chain(parsed.err()).collect()),
    }
}

impl<'a> Parser<'a> {
    /// Reads a condition.
    pub fn condition(&mut self) -> Result<Condition, String> {
        let start = self.next_offset();
        self.terms.clear();
        let value = self.any()?;
        let expression = self.truth(value)?;
        // A text has at most 1000 characters, so its offsets fit.
        let relative = |term: Range<usize>| (term.start - start) as u16..(term.end - start) as u16;
        Ok(Condition {
            expression,
            text: self.text[self.taken_since(start)].to_owned(),
            terms: self.terms.drain(..).map(relative).collect(),
        })
    }

    /// Reads an expression that must give `measure`.
    pub fn amount(&mut self, measure: Measure) -> Result<Formula, String> {
        let value = self.sum()?;
        let last = self.last;
        let next = self.next_word().unwrap_or("");
        match (value, measure) {
            (Operand::Amount(formula, own), _) if own == measure => Ok(formula),
            (Operand::Unknown, _) => Ok(Formula::Constant(1.0)),
            (Operand::Amount(..), Measure::Duration) if duration::unit(next).is_some() => {
                Err(format!("a duration here is one word: write `{last}{next}`"))
            }
            (Operand::Amount(Formula::Constant(_), _), Measure::Duration) => Err(format!(
                "`{last}` has no unit, so it is ambiguous: write `{last}s` or `{last}ms`"
            )),
            (_, Measure::Duration) => {
                Err(format!("a duration such as `10s` belongs where `{last}` stands"))
            }
            _ => Err(format!("a number belongs where `{last}` stands")),
        }
    }

    /// Reads a rate such as `40/h`: how far, and in how many milliseconds.
    pub fn rate(&mut self) -> Result<(Formula, u64), String> {
        let distance = self.amount(Measure::Number)?;
        let per = self.take_word("/") || self.take_word("per");
        let unit = self.take_any().filter(|_| per).and_then(duration::unit);
        Ok((distance, unit.ok_or("a rate ends with `/s`, `/min` or `/h`, as in `at 40/h`")?))
    }

    /// Takes the next word if it is `word`, in any letter case.
    pub fn take_word(&mut self, word: &str) -> bool {
        let is_next = self.next_word().is_some_and(|next| next.eq_ignore_ascii_case(word));
        is_next && self.take_any().is_some()
    }

    /// Takes the next word or sign, whatever it is.
    pub fn take_any(&mut self) -> Option<&'a str> {
        self.take(Some).map(|_| self.last)
    }

    /// The next word or sign, if there is one.
    pub fn next_word(&mut self) -> Option<&'a str> {
        self.tokens.peek().map(|(_, word)| *word)
    }

    /// Where in the text a word of it begins.
    fn offset_of(&self, word: &str) -> usize {
        word.as_ptr().addr() - self.text.as_ptr().addr()
    }

    fn next_offset(&mut self) -> usize {
        self.next_word().map_or(self.text.len(), |word| self.offset_of(word))
    }

    fn taken_since(&self, start: usize) -> Range<usize> {
        start..self.offset_of(self.last) + self.last.len()
    }

    /// Notes that the words from `start` on are a term.
    fn note_term(&mut self, start: usize) {
        self.terms.push(self.taken_since(start));
    }

    /// Takes the next token if `wanted` makes something of it.
    fn take<T>(&mut self, wanted: impl FnOnce(Token) -> Option<T>) -> Option<T> {
        let &(token, word) = self.tokens.peek()?;
        let taken = wanted(token)?;
        self.tokens.next();
        self.last = word;
        Some(taken)
    }

    fn take_token(&mut self, wanted: Token) -> bool {
        self.take(|token| (token == wanted).then_some(())).is_some()
    }

    fn truth(&mut self, value: Operand) -> Result<Expression, String> {
        match value {
            Operand::Truth(expression) => Ok(expression),
            Operand::Unknown => Ok(Expression::Constant(false)),
            Operand::Amount(..) if self.take_token(Token::Per) => Err(NO_DIVISION.into()),
            Operand::Amount(..) => Err(format!(
                "`{0}` is a number, and not true or false: compare it, as in `{0} > 0`",
                self.last
            )),
        }
    }

    fn any(&mut self) -> Result<Operand, String> {
        self.series(Token::Or, Expression::Any, Self::all)
    }

    fn all(&mut self) -> Result<Operand, String> {
        self.series(Token::And, Expression::All, Self::timed)
    }

    fn series(
        &mut self,
        between: Token,
        join: fn(Vec<Expression>) -> Expression,
        term: fn(&mut Self) -> Result<Operand, String>,
    ) -> Result<Operand, String> {
        let first = term(self)?;
        if self.tokens.peek().is_none_or(|(token, _)| *token != between) {
            return Ok(first);
        }
        let mut terms = vec![self.truth(first)?];
        while self.take_token(between) {
            let value = term(self)?;
            terms.push(self.truth(value)?);
        }
        Ok(Operand::Truth(join(terms)))
    }

    fn timed(&mut self) -> Result<Operand, String> {
        let mut value = self.negation()?;
        loop {
            let delay = match self.next_word().map(str::to_ascii_lowercase).as_deref() {
                Some("for") => Delay::On,
                Some("within") => Delay::Off,
                _ => return Ok(value),
            };
            let input = self.truth(value)?;
            let start = self.next_offset();
            self.take_any();
            let length = self.amount(Measure::Duration)?;
            self.note_term(start);
            let timer = self.names.timer(delay, &input, length)?;
            value = Operand::Truth(Expression::Timed(delay, timer, Box::new(input)));
        }
    }

    fn negation(&mut self) -> Result<Operand, String> {
        let mut count = 0;
        while self.take_token(Token::Not) {
            count += 1;
        }
        let value = self.comparison()?;
        Ok(match count {
            0 => value,
            _ if count % 2 == 0 => Operand::Truth(self.truth(value)?),
            _ => Operand::Truth(Expression::Not(Box::new(self.truth(value)?))),
        })
    }

    fn comparison(&mut self) -> Result<Operand, String> {
        let as_relation = |token| if let Token::Relation(it) = token { Some(it) } else { None };
        let start = self.next_offset();
        let left = self.sum()?;
        let Some(relation) = self.take(as_relation) else { return Ok(left) };
        let sign = self.last;
        let right = self.sum()?;
        if self.take(as_relation).is_some() {
            return Err(
                "a comparison has two sides: join two with `&`, as in `10 < x & x < 20`".into()
            );
        }
        self.note_term(start);
        Ok(match operands(left, sign, right)? {
            None => Operand::Unknown,
            Some([(_, own), (_, other)]) if own != other => {
                return Err(format!(
                    "`{sign}` cannot compare a duration and a number: give both a unit, or neither"
                ));
            }
            Some([(left, _), (right, _)]) => {
                let mut comparison = Box::new(Comparison { left, relation, right, crossing: None });
                if comparison.sources().iter().any(|source| matches!(source, Source::Setpoint(_))) {
                    let watched = Expression::Compare(comparison.clone());
                    comparison.crossing = Some(self.names.timer(
                        Delay::Crossing,
                        &watched,
                        Formula::Constant(0.0),
                    )?);
                }
                Operand::Truth(Expression::Compare(comparison))
            }
        })
    }

    fn sum(&mut self) -> Result<Operand, String> {
        self.operations(&[Operator::Add, Operator::Subtract], Self::product)
    }

    fn product(&mut self) -> Result<Operand, String> {
        self.operations(&[Operator::Multiply], Self::signed)
    }

    fn operations(
        &mut self,
        operators: &[Operator],
        operand: fn(&mut Self) -> Result<Operand, String>,
    ) -> Result<Operand, String> {
        let wanted = |token| operators.iter().copied().find(|it| token == Token::Operator(*it));
        let mut value = operand(self)?;
        while let Some(operator) = self.take(wanted) {
            let sign = self.last;
            value = operate(value, operator, sign, operand(self)?)?;
        }
        Ok(value)
    }

    fn signed(&mut self) -> Result<Operand, String> {
        if !self.take_token(Token::Operator(Operator::Subtract)) {
            return self.atom();
        }
        let minus_one = Operand::Amount(Formula::Constant(-1.0), Measure::Number);
        operate(minus_one, Operator::Multiply, "-", self.atom()?)
    }

    fn atom(&mut self) -> Result<Operand, String> {
        let start = self.next_offset();
        match self.take(Some) {
            Some(Token::Constant(value)) => {
                self.note_term(start);
                Ok(Operand::Truth(Expression::Constant(value)))
            }
            Some(Token::Literal) => literal(self.last),
            Some(Token::Name) => Ok(match self.names.term(self.last) {
                Ok(Term::Signal(signal)) => {
                    self.note_term(start);
                    Operand::Truth(Expression::Signal(signal))
                }
                Ok(Term::Value(source, measure)) => {
                    Operand::Amount(Formula::Value(source), measure)
                }
                Err(error) => {
                    self.errors.push(error);
                    Operand::Unknown
                }
            }),
            Some(Token::Open) => self.brackets(),
            Some(_) => Err(format!("a name is missing before `{}`", self.last)),
            None => Err("a name is missing at the end".into()),
        }
    }

    fn brackets(&mut self) -> Result<Operand, String> {
        if self.depth == MAX_DEPTH {
            return Err(format!("brackets nest at most {MAX_DEPTH} deep"));
        }
        self.depth += 1;
        let inner = self.any()?;
        self.depth -= 1;
        match self.take(Some) {
            Some(Token::Close) => Ok(inner),
            Some(_) => Err(format!("`&`, `|` or `)` is missing before `{}`", self.last)),
            None => Err("there is a `(` with no `)` after it".into()),
        }
    }
}

/// A number with a point for its decimal mark.
pub fn number(text: &str) -> Result<f64, String> {
    let digits = text.strip_prefix(['-', '−', '+']).unwrap_or(text);
    let is_plain = |marks: &str| digits.chars().all(|c| c.is_ascii_digit() || marks.contains(c));
    match text.replace('−', "-").parse::<f64>() {
        Ok(number) if is_plain(".") && number.is_finite() => Ok(number),
        _ if is_plain(".,") && digits.contains(',') => Err(format!(
            "`{text}` has a comma: write a point for the decimal mark, and no mark between thousands"
        )),
        _ => Err(format!("`{text}` is not a number: write one such as 41.5")),
    }
}

fn literal(word: &str) -> Result<Operand, String> {
    if word.contains(|c: char| c.is_alphabetic() || c == ':') {
        let millis = duration::parse(word)?.as_millis() as f64;
        Ok(Operand::Amount(Formula::Constant(millis), Measure::Duration))
    } else {
        Ok(Operand::Amount(Formula::Constant(number(word)?), Measure::Number))
    }
}

/// The numbers on each side of `sign`, unless one holds an unknown name.
fn operands(
    left: Operand,
    sign: &str,
    right: Operand,
) -> Result<Option<[(Formula, Measure); 2]>, String> {
    match (left, right) {
        (Operand::Amount(left, own), Operand::Amount(right, other)) => {
            Ok(Some([(left, own), (right, other)]))
        }
        (Operand::Truth(_), _) | (_, Operand::Truth(_)) => Err(format!(
            "`{sign}` has no meaning for what is true or false: write `a` or `!a`, and join them with `&` or `|`"
        )),
        _ => Ok(None),
    }
}

fn operate(
    left: Operand,
    operator: Operator,
    sign: &str,
    right: Operand,
) -> Result<Operand, String> {
    let Some([(left, own), (right, other)]) = operands(left, sign, right)? else {
        return Ok(Operand::Unknown);
    };
    let measure = match (operator, own, other) {
        (Operator::Multiply, Measure::Duration, Measure::Duration) => {
            return Err("two durations cannot be multiplied: make one of them a number".into());
        }
        (Operator::Multiply, Measure::Number, measure) | (Operator::Multiply, measure, _) => {
            measure
        }
        _ if own != other => {
            return Err(format!(
                "`{sign}` cannot join a duration and a number: give both a unit, or neither"
            ));
        }
        _ => own,
    };
    Ok(Operand::Amount(Formula::join(left, operator, right), measure))
}

const MAX_CHARS: usize = 1000;

/// What sort of word or sign something is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Token {
    Not,
    And,
    Or,
    Open,
    Close,
    Constant(bool),
    Relation(Relation),
    Operator(Operator),
    /// The `/` of a rate.
    Per,
    /// A number or a duration.
    Literal,
    /// A name. So is a word such as `for`, which only its place tells from one.
    Name,
}

/// The tokens of `text`, each with its own text.
pub fn split(text: &str) -> Result<Vec<(Token, &str)>, String> {
    if text.chars().count() > MAX_CHARS {
        return Err(format!(
            "a condition has at most {MAX_CHARS} characters: move part of it to a flag or a rung"
        ));
    }
    let mut tokens = Vec::new();
    let mut rest = text.trim_start();
    while let Some(first) = rest.chars().next() {
        let (token, length) = match word_length(rest) {
            0 => sign(rest).ok_or_else(|| meaningless(first))?,
            length => (classify(&rest[..length]), length),
        };
        tokens.push((token, &rest[..length]));
        rest = rest[length..].trim_start();
    }
    Ok(tokens)
}

fn is_literal(word: &str) -> bool {
    let digits = word.strip_prefix('.').unwrap_or(word);
    let has_prefix = |prefix: &str| super::strip_prefix(word, prefix).is_some();
    digits.starts_with(|c: char| c.is_ascii_digit()) || has_prefix("t#") || has_prefix("time#")
}

fn word_length(text: &str) -> usize {
    let until = |ends: &dyn Fn(char) -> bool| text.find(ends).unwrap_or(text.len());
    let plain = until(&|c| !is_name_char(c) && c != '.');
    let word = text[..plain].to_ascii_lowercase();
    if is_literal(text) {
        until(&|c| !is_name_char(c) && !".,:#".contains(c))
    } else if word.starts_with("step.") || word.contains(".step.") {
        // Nothing is ever subtracted from a step, so a hyphen is part of its name.
        until(&|c| !is_name_char(c) && !".-".contains(c))
    } else {
        plain
    }
}

fn classify(word: &str) -> Token {
    match word.to_ascii_lowercase().as_str() {
        "not" => Token::Not,
        "and" => Token::And,
        "or" => Token::Or,
        "true" => Token::Constant(true),
        "false" => Token::Constant(false),
        _ if is_literal(word) => Token::Literal,
        _ => Token::Name,
    }
}

fn sign(text: &str) -> Option<(Token, usize)> {
    const SIGNS: [(&str, Token); 24] = [
        ("&&", Token::And),
        ("||", Token::Or),
        ("<=", Token::Relation(Relation::AtMost)),
        (">=", Token::Relation(Relation::AtLeast)),
        ("==", Token::Relation(Relation::Equal)),
        ("!=", Token::Relation(Relation::Unequal)),
        ("<>", Token::Relation(Relation::Unequal)),
        ("≤", Token::Relation(Relation::AtMost)),
        ("≥", Token::Relation(Relation::AtLeast)),
        ("≠", Token::Relation(Relation::Unequal)),
        ("<", Token::Relation(Relation::Less)),
        (">", Token::Relation(Relation::Greater)),
        ("=", Token::Relation(Relation::Equal)),
        ("!", Token::Not),
        ("&", Token::And),
        ("|", Token::Or),
        ("/", Token::Per),
        ("(", Token::Open),
        (")", Token::Close),
        ("+", Token::Operator(Operator::Add)),
        ("-", Token::Operator(Operator::Subtract)),
        ("−", Token::Operator(Operator::Subtract)),
        ("*", Token::Operator(Operator::Multiply)),
        ("×", Token::Operator(Operator::Multiply)),
    ];
    SIGNS.iter().find(|(sign, _)| text.starts_with(sign)).map(|(sign, token)| (*token, sign.len()))
}

fn meaningless(sign: char) -> String {
    format!(
        "`{sign}` has no meaning in a condition: use names, `!`, `&`, `|`, comparisons and brackets"
    )
}
