//! `drumd status`

use std::io::{self, Write};
use std::path::PathBuf;

use jiff::tz::TimeZone;

use super::failure::Failure;
use super::locate::{File, Locator};
use super::remote::{Connect, Remote};
use crate::config::syntax::{name, printable};
use crate::report::status::{Bits, DrumStatus, Overview};
use crate::report::table::Table;
use crate::report::table::TerminalJson;
use crate::report::wording;
use crate::storage::history::clock;

const HALF_A_DAY_MS: u64 = 12 * 3_600_000;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The configuration file, or the one drum to show
    #[arg(value_name = "FILE|DRUM")]
    subject: Option<PathBuf>,
    /// Keep showing each drum's chart, current step and progress, until q is pressed
    #[arg(long)]
    pub watch: bool,
    /// Print JSON. With --watch, one line for each change
    #[arg(long)]
    pub json: bool,
    /// Show only this drum
    #[arg(long, value_name = "DRUM")]
    drum: Option<String>,
    #[command(flatten)]
    pub connect: Connect,
}

impl Args {
    /// Where the file is, and the one drum to show. A name means a drum unless a file has it.
    pub fn choose(&self, locator: Locator) -> (Locator, Option<String>) {
        let not_a_file = self.subject.as_ref().filter(|path| !path.is_file());
        match not_a_file.and_then(|path| name::parse(path.to_str()?).ok()) {
            Some(drum) => (locator, Some(drum.into())),
            None => (locator.or(File { file: self.subject.clone() }), self.drum.clone()),
        }
    }
}

pub fn run(args: Args, locator: Locator, out: &mut impl Write) -> Result<(), Failure> {
    let (locator, only) = args.choose(locator);
    let mut remote = Remote::open(&args.connect, &locator)?;
    if args.json {
        // An older service gives only some of the fields.
        remote.info()?;
    }
    let drums = read(&mut remote, only.as_deref())?;
    let text = if args.json { json(drums)? } else { table(&drums) };
    Ok(out.write_all(text.as_bytes())?)
}

/// Reads every drum, or only the one with this name.
pub fn read(remote: &mut Remote, only: Option<&str>) -> Result<Vec<DrumStatus>, Failure> {
    remote.drums(only)?.into_iter().map(|unit| remote.status(unit)).collect()
}

pub fn json(drums: Vec<DrumStatus>) -> io::Result<String> {
    let mut line = Vec::new();
    serde_json::to_writer(TerminalJson(&mut line), &Overview { drums })?;
    Ok(String::from_utf8_lossy(&line).into_owned() + "\n")
}

fn table(drums: &[DrumStatus]) -> String {
    let mut table = Table::default();
    table.row(["drum", "unit", "step", "time", "cycles", "outputs on", "state"]);
    let mut details = String::new();
    for drum in drums {
        details.extend(self::details(drum).iter().map(|text| format!("{}: {text}\n", drum.name)));
        let step = format!("{}/{} {}{}", drum.step, drum.steps, drum.step_name, pass(drum));
        table.row([
            &drum.name,
            &drum.unit.to_string(),
            &step,
            &progress(drum),
            &drum.cycles.to_string(),
            &list(&drum.outputs, &drum.undelivered),
            &state(drum),
        ]);
    }
    format!("{table}{details}")
}

/// Lines about a drum: its values, what is behind its state, and when its cycle ends.
pub fn details(drum: &DrumStatus) -> Vec<String> {
    let waited = drum.dwell_ms.saturating_sub(drum.elapsed_ms) / 1000 * 1000;
    let is_held_back = drum.waiting && drum.remaining_ms > 0 && waited > 0;
    let waited =
        is_held_back.then(|| format!("its time has stood for {}", wording::millis(waited)));
    let lines = values(drum)
        .into_iter()
        .chain(drum.because.iter().cloned())
        .chain(waited)
        .chain(ending(drum));
    lines.map(|line| printable(&line)).collect()
}

fn ending(drum: &DrumStatus) -> Option<String> {
    let left = drum.cycle_remaining_ms.filter(|left| *left >= 1000)? / 1000 * 1000;
    let form = if left < HALF_A_DAY_MS { "%T" } else { "%F %R" };
    let at = clock::show(drum.ends_at_ms?, form, &TimeZone::system());
    let doubt = if drum.may_wait { " or later" } else { "" };
    Some(format!("the cycle ends in {}, at {at}{doubt}", clock::span(left as i64)))
}

/// Its flags and values, and what cannot be relied on, if there is any of that.
fn values(drum: &DrumStatus) -> Option<String> {
    let mut parts =
        Vec::from_iter(drum.recipe.as_ref().map(|recipe| match &drum.selected_recipe {
            Some(next) if next != recipe => {
                format!("recipe {recipe}, and {next} from the next cycle")
            }
            _ => format!("recipe {recipe}"),
        }));
    parts.extend(drum.value_texts.iter().cloned());

    parts.extend(drum.offline.iter().map(|(device, why)| format!("{device} is offline ({why})")));
    for (what, names) in [("unknown", &drum.unknown), ("not delivered", &drum.undelivered)] {
        parts.extend((!names.is_empty()).then(|| format!("{what}: {}", names.join(" "))));
    }
    if !drum.flags.is_empty() {
        parts.push(format!("flags on: {}", list(&drum.flags, &drum.unknown)));
    }
    (!parts.is_empty()).then(|| parts.join(", "))
}

fn pass(drum: &DrumStatus) -> String {
    if drum.pass > 0 { format!(", pass {}", drum.pass) } else { String::new() }
}

/// "wash: step 3 of 8 (Rinse): waiting for door_closed"
pub fn headline(drum: &DrumStatus) -> String {
    let name =
        if drum.step_name.is_empty() { String::new() } else { format!(" ({})", drum.step_name) };
    printable(&format!(
        "{}: step {} of {}{name}{}: {}",
        drum.name,
        drum.step,
        drum.steps,
        pass(drum),
        state(drum)
    ))
}

/// "1.2s of 4s"
pub fn progress(drum: &DrumStatus) -> String {
    let elapsed = if drum.remaining_ms > 0 { drum.elapsed_ms / 100 * 100 } else { drum.elapsed_ms };
    match drum.elapsed_ms.saturating_add(drum.remaining_ms) {
        0 => "-".into(),
        time => format!("{} of {}", wording::millis(elapsed), wording::millis(time)),
    }
}

/// The names of the bits that are on. One of the `unsure` may be, and has a `?`.
pub fn list(bits: &Bits, unsure: &[String]) -> String {
    let shown = |(name, on): (&String, &bool)| match unsure.contains(name) {
        true => Some(format!("{name}?")),
        false => on.then(|| name.clone()),
    };
    let names: Vec<String> = bits.iter().filter_map(shown).collect();
    if names.is_empty() { "-".into() } else { names.join(" ") }
}

pub fn state(drum: &DrumStatus) -> String {
    let parts = [
        (true, drum.why.as_str()),
        (drum.fault != 0, drum.advice.as_str()),
        (drum.out_of_range, "a value in memory is out of range"),
        (drum.storage_failing, "storage is failing"),
    ];
    parts
        .into_iter()
        .filter_map(|(applies, text)| applies.then_some(text))
        .collect::<Vec<_>>()
        .join("; ")
}
