//! `drumd get`

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::io::Write;

use super::failure::{Failure, to_stderr};
use super::locate::Locator;
use super::remote::{Connect, Remote};
use crate::config::syntax::printable;
use crate::map::tag::Tag;
use crate::modbus::query::Question;
use crate::report::status::DrumStatus;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// A tag of `drumd map`, or any name that `drumd set` takes
    #[arg(required = true, value_name = "NAME")]
    names: Vec<String>,
    #[command(flatten)]
    connect: Connect,
}

pub fn run(args: &Args, locator: &Locator, out: &mut impl Write) -> Result<(), Failure> {
    let mut remote = Remote::open(&args.connect, locator)?;
    let info = remote.info()?;
    let mut lines = String::new();
    let mut drums: HashMap<u8, DrumStatus> = HashMap::new();
    for name in &args.names {
        let tag: Tag = match remote.ask(&Question::Tag(name.clone())) {
            Err(_) if !name.contains('.') && remote.drum(name).is_ok() => {
                return Err(format!("`{name}` is a drum: give a tag such as `{name}.step`, or use `drumd status {name}`").into());
            }
            tag => tag?,
        };
        let (_, value) = remote.read(&tag)?;
        lines += &format!("{} = {}\n", printable(&tag.name), printable(&value));
        let drum = match drums.entry(tag.unit) {
            _ if Some(tag.unit) == info.memory_unit => continue,
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => new.insert(remote.status(tag.unit)?),
        };
        let own = tag.name.trim_end_matches(".word").rsplit('.').next();
        if let Some(why) = own.and_then(|own| drum.unreliable(own)) {
            to_stderr(format_args!("warning: {} is {}\n", printable(&tag.name), printable(&why)));
        }
    }
    Ok(out.write_all(lines.as_bytes())?)
}
