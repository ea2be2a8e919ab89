//! `drumd verify`

use std::io::{self, IsTerminal, Write};
use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};
use std::{fs, thread};

use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::oneshot;

use super::failure::{Failure, to_stderr};
use super::locate::{File, Locator};
use super::simulate::{Notices, TraceOutput, read_script, span};
use crate::config::syntax::{duration, printable};
use crate::engine::Engine;
use crate::report::table::TerminalJson;
use crate::report::wording;
use crate::runtime::threads;
use crate::simulate::trace::time_text;
use crate::simulate::verify::story::Story;
use crate::simulate::verify::{
    Finding, Kind, MOST_HAPPENINGS, MOST_UPSETS, Progress, Verdict, Verification,
};
use crate::simulate::{Notice, Observer};

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Format {
    /// Each finding in words
    Text,
    /// One object, with a script for each finding
    Json,
}

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    file: File,
    /// A script as for `simulate`, with at least one `always` line
    #[arg(long, value_name = "SCRIPT")]
    script: PathBuf,
    /// How long the script runs [default: its `until`, or its last timed line]
    #[arg(long = "for", value_name = "DURATION", value_parser = duration::parse)]
    until: Option<Duration>,
    /// The kinds of upset to try [default: all but goto]
    #[arg(long, value_name = "A,B", value_enum, value_delimiter = ',', ignore_case = true)]
    upsets: Vec<Kind>,
    /// The most upsets in one run: 1 or 2
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=MOST_UPSETS as i64))]
    depth: u8,
    /// Write each finding to this folder, as a script that replays it
    #[arg(long, value_name = "DIR")]
    save: Option<PathBuf>,
    /// What to print
    #[arg(long, value_enum, default_value = "text", ignore_case = true)]
    format: Format,
}

/// An observer of a run whose rows are not wanted.
struct Nobody;

impl Observer for Nobody {
    fn scanned(&mut self, _: Duration, _: &Engine) -> io::Result<()> {
        Ok(())
    }
}

pub fn run(mut args: Args, locator: Locator, out: &mut impl Write) -> Result<(), Failure> {
    let locator = locator.or(File { file: args.file.file.take() });
    let config = locator.load()?;
    let script = read_script(&args.script, &config.program)?;
    if script.invariants.is_empty() {
        let why = "has no rule to verify: give it a line such as `always !(inlet & drain)`";
        return Err(Failure::Usage(format!("{} {why}", args.script.display())));
    }
    let verification = Verification {
        program: &config.program,
        tick: config.service.scan,
        script: &script,
        until: span(args.until, &script)?,
        kinds: if args.upsets.is_empty() { &Kind::USUAL } else { &args.upsets },
        depth: args.depth.into(),
        threads: std::thread::available_parallelism().map_or(1, NonZero::get),
        takes_shortcuts: true,
    };
    let mut notices = Notices::new(&args.script);
    verification.simulation().run(&mut Nobody, |notice| notices.tell(notice))?;
    notices.conclude().map_err(|failure| format!("{failure} with no upset, so none was tried"))?;

    let verdict = follow(|progress| verification.run(progress))?.map_err(|_| {
        Failure::Usage(format!("more than {} things happen in the script, which is the most that can be tried: shorten it", grouped(MOST_HAPPENINGS as u64)))
    })?;
    if let Some(line) = verdict.endless_line {
        let text = "after some upsets the script answers itself for ever, which ends those runs: give a `when` some time".into();
        notices.tell(Notice { line, is_failure: false, text });
    }
    for Finding { rule, at, .. } in &verdict.unaided {
        let text = format!(
            "with no upset, this rule breaks at {}, after the script has ended, so only earlier breaks count: have the plant answer with `when` or `while`",
            time_text(*at)
        );
        notices.tell(Notice { line: script.invariants[*rule].line, is_failure: false, text });
    }
    let stories = verdict.findings.iter().map(|finding| Story::of(finding, &verification));
    let report =
        Report { stories: stories.collect::<io::Result<_>>()?, verdict, verification, args: &args };

    // The verdict must reach the exit code, and the screen, even if the reader or the folder fails.
    let saved = args.save.as_deref().map_or(Ok(()), |folder| report.save(folder));
    let out = &mut TraceOutput { out, must_finish: true };
    match args.format {
        Format::Text => report.write_text(&locator.require()?, saved.is_ok(), out),
        Format::Json => report.write_json(out),
    }?;
    out.flush()?;
    saved?;
    if report.stories.is_empty() && report.verdict.is_complete {
        Ok(())
    } else {
        Err(Failure::Shown)
    }
}

struct Report<'a> {
    args: &'a Args,
    verification: Verification<'a>,
    verdict: Verdict,
    /// For each finding.
    stories: Vec<Story>,
}

impl Report<'_> {
    /// Each finding, with its story and the name of its file.
    fn findings(&self) -> impl Iterator<Item = (&Finding, &Story, String)> {
        (1..).zip(self.verdict.findings.iter().zip(&self.stories)).map(
            |(number, (finding, story))| {
                let kinds: Vec<String> =
                    finding.upsets.iter().map(|(kind, _)| kind.name()).collect();

                (finding, story, format!("{number}-{}.script", kinds.join("-")))
            },
        )
    }

    fn save(&self, folder: &Path) -> Result<(), String> {
        self.findings().try_for_each(|(_, story, name)| {
            let path = folder.join(name);
            let written = fs::create_dir_all(folder).and_then(|()| fs::write(&path, &story.script));
            written.map_err(|error| format!("cannot write {}: {error}", path.display()))
        })
    }

    fn write_text(&self, file: &Path, is_saved: bool, out: &mut impl Write) -> io::Result<()> {
        let rules = &self.verification.script.invariants;
        for (finding, story, name) in self.findings() {
            let rule = &rules[finding.rule];
            let headline = format!("`always {}` is broken {}", rule.condition.text, story.cause);
            writeln!(
                out,
                "{}:{}: {}",
                self.args.script.display(),
                rule.line,
                printable(&headline)
            )?;
            story.rows.iter().chain(&story.hints).try_for_each(|row| writeln!(out, "  {row}"))?;
            if let Some(folder) = self.args.save.as_ref().filter(|_| is_saved) {
                writeln!(
                    out,
                    "  Replay: drumd simulate {} --script {}",
                    quoted(file),
                    quoted(&folder.join(name))
                )?;
            }
        }

        let Verdict { findings, runs, moments, kinds, is_complete, .. } = &self.verdict;
        let is_broken = |rule: &usize| findings.iter().any(|finding| finding.rule == *rule);
        let broken = (0..rules.len()).filter(is_broken).count();
        if broken == 0 && *is_complete {
            let kinds: Vec<String> = kinds.iter().map(|kind| kind.name()).collect();
            let kinds = if kinds.is_empty() { "nothing".into() } else { kinds.join(", ") };
            let s = if *moments == 1 { "" } else { "s" };
            writeln!(out, "Tried {kinds} at {} moment{s}.", grouped(*moments as u64))?;
        }
        let tally = match (broken, rules.len()) {
            (0, _) => "No rule was".into(),
            (1, all) => format!("1 of {} was", wording::count(all, "rule")),
            (_, all) => format!("{broken} of {all} rules were"),
        };
        writeln!(
            out,
            "{tally} broken, in {} run{} with {} each.",
            grouped(*runs),
            if *runs == 1 { "" } else { "s" },
            if self.args.depth == 1 { "one upset" } else { "up to two upsets" },
        )?;
        if !is_complete {
            writeln!(out, "This is incomplete, as it was interrupted.")?;
        }
        Ok(())
    }

    fn write_json(&self, out: &mut impl Write) -> io::Result<()> {
        #[derive(serde::Serialize)]
        struct Whole<'a> {
            runs: u64,
            findings: Vec<Entry<'a>>,
            #[serde(skip_serializing_if = "std::ops::Not::not")]
            incomplete: bool,
        }
        #[derive(serde::Serialize)]
        struct Entry<'a> {
            line: usize,
            rule: &'a str,
            upsets: Vec<Kind>,
            at_ms: u128,
            script: &'a str,
        }
        let findings = self.findings().map(|(finding, story, _)| {
            let rule = &self.verification.script.invariants[finding.rule];
            Entry {
                line: rule.line,
                rule: &rule.condition.text,
                upsets: finding.upsets.iter().map(|(kind, _)| *kind).collect(),
                at_ms: finding.at.as_millis(),
                script: &story.script,
            }
        });
        let whole = Whole {
            runs: self.verdict.runs,
            findings: findings.collect(),
            incomplete: !self.verdict.is_complete,
        };
        serde_json::to_writer(TerminalJson(&mut *out), &whole)?;
        writeln!(out)
    }
}

/// A path as a shell takes it.
fn quoted(path: &Path) -> String {
    let text = printable(&path.to_string_lossy());
    let is_plain = text.chars().all(|c| c.is_alphanumeric() || "/._-+".contains(c));
    if is_plain { text } else { format!("'{}'", text.replace('\'', r"'\''")) }
}

/// A count with a comma between its thousands.
fn grouped(count: u64) -> String {
    match count / 1000 {
        0 => count.to_string(),
        thousands => format!("{},{:03}", grouped(thousands), count % 1000),
    }
}

const REDRAW: Duration = Duration::from_millis(200);
/// Work is timed for this long before anything is said of it.
const SAMPLE: Duration = Duration::from_secs(2);
/// Work that would take longer than this gets a warning.
const LONG: Duration = Duration::from_secs(60);
const BAR_WIDTH: usize = 30;
const CLEAR_LINE: &str = "\r\x1b[K";

/// Does `work` on another thread, and cancels it at Ctrl-C.
pub fn follow<T: Send>(work: impl FnOnce(&Progress) -> T + Send) -> io::Result<T> {
    let progress = &Progress::default();
    let runtime = threads::runtime()?;
    let mut interrupts = runtime.block_on(async { signal(SignalKind::interrupt()) })?;
    let (sender, mut outcome) = oneshot::channel();
    let mut gauge = Gauge { depth: 0, began: Instant::now(), has_warned: false, has_bar: false };
    thread::scope(|scope| {
        thread::Builder::new().spawn_scoped(scope, move || sender.send(work(progress)).is_ok())?;
        let outcome = runtime.block_on(async {
            loop {
                tokio::select! {
                    outcome = &mut outcome => return outcome,
                    _ = interrupts.recv() => progress.is_cancelled.store(true, Ordering::Relaxed),
                    () = tokio::time::sleep(REDRAW) => gauge.show(progress),
                }
            }
        });
        gauge.clear();
        outcome.map_err(io::Error::other)
    })
}

/// What has been shown of the runs with one number of upsets.
struct Gauge {
    depth: usize,
    began: Instant,
    has_warned: bool,
    has_bar: bool,
}

impl Gauge {
    fn show(&mut self, progress: &Progress) {
        let depth = progress.depth.load(Ordering::Relaxed);
        if std::mem::replace(&mut self.depth, depth) != depth {
            self.began = Instant::now();
            self.has_warned = false;
        }
        let total = progress.total.load(Ordering::Relaxed);
        let begun = progress.begun.load(Ordering::Relaxed).min(total);
        let spent = self.began.elapsed();
        if begun == 0 || spent < SAMPLE {
            return;
        }
        let part = begun as f64 / total as f64;
        let whole = spent.div_f64(part);
        let runs = if depth == 1 { "one upset" } else { "two upsets" };
        if whole > LONG && !std::mem::replace(&mut self.has_warned, true) {
            self.clear();
            let minutes = whole.as_secs().div_ceil(60);
            let time = if minutes < 120 {
                format!("{minutes} min")
            } else {
                format!("{} h", minutes / 60)
            };
            to_stderr(format_args!(
                "note: the runs with {runs} may take about {time}. To narrow them, choose with --upsets, or shorten the script. Ctrl-C prints what has been found.\n"
            ));
        }
        if io::stderr().is_terminal() {
            let bar = "#".repeat((part * BAR_WIDTH as f64) as usize);
            let percent = (100.0 * part).floor();
            let _ = write!(
                io::stderr(),
                "{CLEAR_LINE}[{bar:BAR_WIDTH$}] {percent:.0}% of the runs with {runs}"
            );
            self.has_bar = true;
        }
    }

    fn clear(&mut self) {
        if std::mem::take(&mut self.has_bar) {
            let _ = write!(io::stderr(), "{CLEAR_LINE}");
        }
    }
}
