//! `drumd status`

use std::io::{self, Write};
use std::path::PathBuf;

use super::failure::Failure;
use super::locate::{File, Locator};
use super::remote::{Connect, DrumReport, Remote};
use crate::config::syntax::{name, printable};
use crate::engine::Program;
use crate::report::status::{DrumView, Overview};
use crate::report::table::Table;
use crate::report::wording;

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
    let readings = read(&mut remote, only.as_deref())?;
    let program = remote.program();
    let text = if args.json { json(&readings, &program)? } else { table(&readings, &program) };
    Ok(out.write_all(text.as_bytes())?)
}

/// Reads every drum, or only the one with this name.
pub fn read(remote: &mut Remote, only: Option<&str>) -> Result<Vec<DrumReport>, Failure> {
    remote.drums(only)?.into_iter().map(|drum| remote.read(drum)).collect()
}

pub fn json(readings: &[DrumReport], program: &Program) -> io::Result<String> {
    Ok(serde_json::to_string(&Overview {
        drums: readings.iter().map(|it| it.view(program)).collect(),
    })? + "\n")
}

fn table(readings: &[DrumReport], program: &Program) -> String {
    let mut table = Table::default();
    table.row(["drum", "unit", "step", "time", "cycles", "outputs on", "state"]);
    let mut details = String::new();
    for view in readings.iter().map(|reading| reading.view(program)) {
        details.extend(self::details(&view).map(|text| format!("{}: {text}\n", view.name)));
        let step = format!("{}/{} {}{}", view.step, view.steps, view.step_name, pass(&view));
        table.row([
            view.name,
            &view.unit.to_string(),
            &step,
            &progress(&view),
            &view.cycles.to_string(),
            &list(&view.outputs.on()),
            &state(&view),
        ]);
    }
    format!("{table}{details}")
}

/// A drum's flags and values, and what cannot be relied on, if there is any of that.
pub fn details(view: &DrumView<'_>) -> Option<String> {
    let mut parts = Vec::from_iter(view.recipe.map(|recipe| match view.selected_recipe {
        Some(next) if next != recipe => format!("recipe {recipe}, and {next} from the next cycle"),
        _ => format!("recipe {recipe}"),
    }));
    parts.extend(view.values.texts());
    let account = &view.account;
    parts
        .extend(account.offline.iter().map(|(device, why)| format!("{device} is offline ({why})")));
    for (what, names) in [("unknown", &account.unknown), ("not delivered", &account.undelivered)] {
        parts.extend((!names.is_empty()).then(|| format!("{what}: {}", names.join(" "))));
    }
    if !view.flags.0.is_empty() {
        parts.push(format!("flags on: {}", list(&view.flags.on())));
    }
    (!parts.is_empty()).then(|| printable(&parts.join(", ")))
}

fn pass(view: &DrumView<'_>) -> String {
    if view.pass > 0 { format!(", pass {}", view.pass) } else { String::new() }
}

/// "wash: step 3 of 8 (Rinse): waiting for door_closed"
pub fn headline(view: &DrumView<'_>) -> String {
    let name =
        if view.step_name.is_empty() { String::new() } else { format!(" ({})", view.step_name) };
    printable(&format!(
        "{}: step {} of {}{name}{}: {}",
        view.name,
        view.step,
        view.steps,
        pass(view),
        state(view)
    ))
}

/// "1.2s of 4s"
pub fn progress(view: &DrumView<'_>) -> String {
    let elapsed = if view.remaining_ms > 0 { view.elapsed_ms / 100 * 100 } else { view.elapsed_ms };
    match view.elapsed_ms.saturating_add(view.remaining_ms) {
        0 => "-".into(),
        time => format!("{} of {}", wording::millis(elapsed), wording::millis(time)),
    }
}

pub fn list(names: &[&str]) -> String {
    if names.is_empty() { "-".into() } else { names.join(" ") }
}

pub fn state(view: &DrumView<'_>) -> String {
    let parts = [
        (true, view.account.why.as_str()),
        (view.fault != 0, view.account.advice.as_str()),
        (view.out_of_range, "a value in memory is out of range"),
        (view.storage_failing, "storage is failing"),
    ];
    parts
        .into_iter()
        .filter_map(|(applies, text)| applies.then_some(text))
        .collect::<Vec<_>>()
        .join("; ")
}
