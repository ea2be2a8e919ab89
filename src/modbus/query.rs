//! What the command line asks of the service that no register holds: JSON documents, in pieces.
//!
//! The function code is one of those that the specification leaves to users. This is no public
//! interface. A request is `d`, a topic and a 32-bit offset. A reply is the document's 32-bit
//! length, and its bytes from that offset. Offset 0 has the document made afresh.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::codec::{Frame, Malformed};
use super::server::Denial;
use crate::engine::{DrumId, Program};
use crate::map::writes::BLOCK;
use crate::map::{Unit, edits, tags};
use crate::report::status::{Account, Sample};
use crate::runtime::Controller;

pub const FUNCTION: u8 = 0x44;
const SIGNATURE: u8 = b'd';
const PIECE: usize = 248;

/// Which document.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Topic {
    /// A drum's [`Standing`].
    Standing,
    /// A unit's [`tags::Run`]s.
    Tags,
    /// A drum's [`edits::Edit`]s.
    Edits,
    /// Why this connection's last refused request was refused.
    Denial,
    /// The names of a drum's steps.
    Steps,
}

impl Topic {
    const ALL: [Self; 5] = [Self::Standing, Self::Tags, Self::Edits, Self::Denial, Self::Steps];

    /// The data of the request for its piece at `offset`.
    pub fn request(self, offset: u32) -> Vec<u8> {
        [&[SIGNATURE, self as u8][..], &offset.to_be_bytes()].concat()
    }
}

/// A drum's first registers and its account, from one instant.
#[derive(Debug, Serialize, Deserialize)]
pub struct Standing {
    pub registers: Vec<u16>,
    pub account: Account,
}

/// The tags of each unit that has been asked for. They can be long, so connections share them.
#[derive(Debug, Default)]
pub struct TagCache(Mutex<CachedTags>);

#[derive(Debug, Default)]
struct CachedTags {
    made_for: Weak<Program>,
    documents: HashMap<u8, Arc<[u8]>>,
}

impl TagCache {
    fn tags(&self, program: &Arc<Program>, unit: Unit) -> Arc<[u8]> {
        let CachedTags { made_for, documents } = &mut *self.0.lock();
        if !Weak::ptr_eq(made_for, &Arc::downgrade(program)) {
            *made_for = Arc::downgrade(program);
            documents.clear();
        }
        let make = || json(&tags::runs(program, unit));
        Arc::clone(documents.entry(unit.id(program)).or_insert_with(make))
    }
}

/// The document that one connection is reading.
pub struct Download {
    tag_cache: Arc<TagCache>,
    open: Arc<[u8]>,
    /// Why its last refused request was refused.
    pub denial: Option<Denial>,
}

impl Download {
    pub fn new(tag_cache: Arc<TagCache>) -> Self {
        Self { tag_cache, open: Arc::default(), denial: None }
    }

    /// Adds the data of the reply to `out`.
    pub fn read(
        &mut self,
        controller: &Controller,
        frame: Frame<'_>,
        out: &mut Vec<u8>,
    ) -> Result<(), Denial> {
        let (unit, program) = controller
            .with(|guard| Some((guard.unit(frame.unit)?, Arc::clone(guard.engine().program()))))
            .ok_or_else(|| Denial::of_unit(frame.unit))?;
        let (topic, offset) = parse(frame.data).ok_or(Malformed::Function)?;
        if offset == 0 {
            self.open = match (topic, unit) {
                (Topic::Tags, _) => self.tag_cache.tags(&program, unit),
                (Topic::Denial, _) => json(&self.denial.as_ref().map(Denial::to_string)),
                (Topic::Standing, Unit::Drum(id)) => json(&standing(controller, &program, id)),
                (Topic::Edits, Unit::Drum(id)) => {
                    json(&controller.with_program(&program, |guard| {
                        edits::of_drum(guard.engine(), id, guard.config().service.word_order)
                    }))
                }
                (Topic::Steps, Unit::Drum(id)) => {
                    let steps = program.chart(id).steps.iter();
                    json(&steps.map(|step| &*step.name).collect::<Vec<&str>>())
                }
                (Topic::Standing | Topic::Edits | Topic::Steps, Unit::Memory) => {
                    return Err(Malformed::Shape.into());
                }
            };
        }
        out.extend((self.open.len() as u32).to_be_bytes());
        out.extend(self.open.iter().skip(offset).take(PIECE));
        Ok(())
    }
}

fn parse(data: &[u8]) -> Option<(Topic, usize)> {
    let (&[SIGNATURE, topic], offset) = data.split_first_chunk()? else { return None };
    let offset = u32::from_be_bytes(offset.try_into().ok()?);
    Some((*Topic::ALL.get(usize::from(topic))?, offset as usize))
}

fn standing(controller: &Controller, program: &Arc<Program>, id: DrumId) -> Option<Standing> {
    let (registers, sample) = controller.with_program(program, |guard| {
        (guard.map(Unit::Drum(id)).read_words(0, BLOCK as u16), Sample::take(guard.engine(), id))
    })?;
    let account = controller.account(&sample, program.chart(id), program);
    Some(Standing { registers: registers.ok()?, account })
}

fn json(value: &impl Serialize) -> Arc<[u8]> {
    serde_json::to_vec(value).unwrap_or_default().into()
}
