//! `drumd test-output`

use std::io::Write;
use std::time::{Duration, Instant};

use super::failure::Failure;
use super::locate::Locator;
use super::remote::{Connect, Remote};
use super::status;
use crate::config::syntax::duration;

/// How often the test coil is written. Several writes can be late before the output lets go.
const REWRITE: Duration = Duration::from_millis(400);

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The output, of a parked drum that has manual = true
    #[arg(value_name = "DRUM.OUTPUT")]
    output: String,
    /// How long to keep it on. Ctrl-C lets go sooner
    #[arg(long = "for", value_name = "DURATION", default_value = "3s", value_parser = duration::parse)]
    length: Duration,
    #[command(flatten)]
    connect: Connect,
}

pub fn run(args: &Args, locator: &Locator, out: &mut impl Write) -> Result<(), Failure> {
    let mut remote = Remote::open(&args.connect, locator)?;

    let unnamed = || "give the drum and its output, as in `wash.fill`".to_owned();
    let (drum, output) = args.output.split_once('.').ok_or_else(unnamed)?;
    let output = output.strip_prefix("output.").unwrap_or(output);
    let test = format!("test.{output}");
    let [off, on] = [remote.order(drum, &test, "off")?, remote.order(drum, &test, "on")?];
    let unit = remote.drum(drum)?;

    remote.client.is_interrupted_within(Duration::ZERO)?;
    remote.write(unit, &off)?;
    remote.write(unit, &on)?;
    let ends = Instant::now() + args.length.min(duration::LONGEST);
    writeln!(out, "{}", status::headline(&remote.status(unit)?))?;
    out.flush()?;
    loop {
        let left = ends.saturating_duration_since(Instant::now());
        if remote.client.is_interrupted_within(left.min(REWRITE))? || left <= REWRITE {
            return remote.write(unit, &off);
        }
        remote.write(unit, &on)?;
    }
}
