//! `drumd status --watch`

use std::io::{self, Write};
use std::time::Duration;

use rustix::process::{self, Signal};
use rustix::termios::{self, LocalModes, OptionalActions, SpecialCodeIndex, Termios};
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::failure::{Failure, to_stderr};
use super::locate::Locator;
use super::remote::Remote;
use super::status;
use crate::config::syntax::printable;
use crate::modbus::query::{MOST_STEPS_SHOWN, Question};
use crate::report::status::DrumStatus;
use crate::report::table::Table;

const REFRESH: Duration = Duration::from_millis(100);
const BAR: usize = 30;
/// The lines that a drum takes beside its steps.
const FRAME: usize = 6;
/// With room for fewer steps than this, each drum gets one line.
const FEWEST_STEPS: usize = 3;

pub fn run(args: status::Args, locator: Locator, out: &mut impl Write) -> Result<(), Failure> {
    let (locator, only) = args.choose(locator);
    let only = only.as_deref();
    let open = || Remote::open(&args.connect, &locator);
    let mut first = open()?;
    first.info()?;
    first.drums(only)?;
    let mut link: Result<_, Failure> = Ok(first);
    let mut keyboard = Keyboard::grab();
    let mut shown = String::new();
    loop {
        let screen = Screen::measure().filter(|_| !args.json);
        let height = screen.map_or(usize::MAX, |screen| screen.height);
        let drawn =
            link.and_then(|mut remote| Ok((frame(&mut remote, only, args.json, height)?, remote)));
        let is_lost = drawn.is_err();
        let text;
        (text, link) = match drawn {
            Ok((text, remote)) => (text, Ok(remote)),
            Err(failure) => {
                (format!("No link, trying again: {}\n", printable(&failure.to_string())), open())
            }
        };
        if text != shown {
            match screen {
                Some(screen) => screen.redraw(&text, out)?,
                None if args.json && is_lost => to_stderr(&text),
                None => out.write_all(text.as_bytes())?,
            }
            out.flush()?;
            shown = text;
        }
        if keyboard.quits_within(if is_lost { 5 * REFRESH } else { REFRESH }) {
            return Ok(());
        }
    }
}

fn frame(
    remote: &mut Remote,
    only: Option<&str>,
    json: bool,
    height: usize,
) -> Result<String, Failure> {
    let drums = status::read(remote, only)?;
    let steps = (height / drums.len().max(1)).saturating_sub(FRAME).min(MOST_STEPS_SHOWN);
    if json {
        Ok(status::json(drums)?)
    } else if steps < FEWEST_STEPS {
        Ok(list(drums, height))
    } else {
        drums.iter().map(|drum| with_chart(remote, drum, steps)).collect()
    }
}

/// A line for each drum that `height` has room for, with the faults first.
fn list(mut drums: Vec<DrumStatus>, height: usize) -> String {
    // The heading, the last line, and the line that the cursor is on.
    let room = height.saturating_sub(3);
    drums.sort_by_key(|drum| drum.fault == 0);
    let mut table = Table::default();
    table.row(["drum", "state", "step", "why"]);
    for drum in drums.iter().take(room) {
        table.row([
            &drum.name,
            &drum.state,
            &format!("{}/{}", drum.step, drum.steps),
            &status::state(drum),
        ]);
    }
    let more = match drums.len().saturating_sub(room) {
        0 => String::new(),
        count => format!("{count} more. "),
    };
    format!("{table}{more}`drumd status DRUM --watch` shows one chart. q quits.\n")
}

/// One drum, with at most `most` steps around its current one.
fn with_chart(remote: &mut Remote, drum: &DrumStatus, most: usize) -> Result<String, Failure> {
    let table: String =
        remote.ask(&Question::Chart { unit: drum.unit, current: drum.step, most })?;
    let table: String = table.lines().map(|line| printable(line) + "\n").collect();
    let elapsed = u64::from(drum.elapsed_ms);
    let remaining = u64::from(drum.remaining_ms);
    let done = (BAR as u64 * elapsed).checked_div(elapsed + remaining).unwrap_or(0) as usize;
    Ok(format!(
        "{}\n  [{}{}] {}, cycles: {}\n  outputs on: {}   inputs on: {}\n{}{table}\n",
        status::headline(drum),
        "█".repeat(done),
        "░".repeat(BAR - done),
        status::progress(drum),
        drum.cycles,
        status::list(&drum.outputs, &drum.undelivered),
        status::list(&drum.inputs, &drum.unknown),
        status::details(drum).iter().map(|text| wrapped(text)).collect::<String>(),
    ))
}

/// Indented lines that fit the terminal. A line that was cut could lose the word "unknown".
fn wrapped(text: &str) -> String {
    let width = Screen::measure().map_or(usize::MAX, |screen| screen.width);
    let mut lines = vec![String::from(" ")];
    for part in text.split_inclusive(", ").map(str::trim_end) {
        match lines
            .last_mut()
            .filter(|line| line.len() == 1 || line.width() + part.width() + 1 < width)
        {
            Some(line) => *line += &format!(" {part}"),
            None => lines.push(format!("  {part}")),
        }
    }
    lines.join("\n") + "\n"
}

const CTRL_C: u8 = 3;

/// The size of the terminal that stdout is.
#[derive(Clone, Copy)]
pub struct Screen {
    pub width: usize,
    pub height: usize,
}

impl Screen {
    /// It is `None` if stdout is no terminal.
    pub fn measure() -> Option<Self> {
        let size = termios::tcgetwinsize(io::stdout()).ok().filter(|size| size.ws_row > 0)?;
        Some(Self { width: size.ws_col.into(), height: size.ws_row.into() })
    }

    /// Draws over the last frame, so that nothing flickers, and cuts what would wrap or scroll.
    pub fn redraw(self, text: &str, out: &mut impl Write) -> io::Result<()> {
        write!(out, "\x1b[H")?;
        for line in text.lines().take(self.height - 1) {
            let mut used = 0;
            let fits = |c: &char| {
                used += c.width().unwrap_or(0);
                used < self.width
            };
            writeln!(out, "{}\x1b[K", line.chars().take_while(fits).collect::<String>())?;
        }
        write!(out, "\x1b[J")
    }
}

/// Takes each key as it is pressed, until it is dropped.
pub struct Keyboard {
    /// How the terminal was, if stdin is one.
    before: Option<Termios>,
}

impl Keyboard {
    pub fn grab() -> Self {
        let is_ours = termios::tcgetpgrp(io::stdin()) == Ok(process::getpgrp());
        let before =
            termios::tcgetattr(io::stdin()).ok().filter(|_| is_ours && Screen::measure().is_some());
        if let Some(mut raw) = before.clone() {
            // Ctrl-C comes as a key too, so that the terminal is put back first.
            raw.local_modes -= LocalModes::ICANON | LocalModes::ECHO | LocalModes::ISIG;
            raw.special_codes[SpecialCodeIndex::VMIN] = 0;
            raw.special_codes[SpecialCodeIndex::VTIME] = 0;
            let _ = termios::tcsetattr(io::stdin(), OptionalActions::Now, &raw);
        }
        Self { before }
    }

    /// Lets `time` pass, and says whether `q` was pressed.
    pub fn quits_within(&mut self, time: Duration) -> bool {
        std::thread::sleep(time);
        let mut keys = [0; 64];
        let read = self.before.as_ref().and_then(|_| rustix::io::read(io::stdin(), &mut keys).ok());
        let keys = &keys[..read.unwrap_or(0)];
        if keys.contains(&CTRL_C) {
            self.release();
            let _ = process::kill_process(process::getpid(), Signal::INT);
        }
        keys.iter().any(|key| matches!(*key, b'q' | b'Q' | CTRL_C))
    }

    fn release(&mut self) {
        if let Some(before) = self.before.take() {
            let _ = termios::tcsetattr(io::stdin(), OptionalActions::Now, &before);
        }
    }
}

impl Drop for Keyboard {
    fn drop(&mut self) {
        self.release();
    }
}
