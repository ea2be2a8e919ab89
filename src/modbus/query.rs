//! What the commands ask of the service that no register holds: its status document, and what
//! names stand for. So they need no file, and cannot act on one that is out of date.
//!
//! The function code is one of those that the specification leaves to users. It changes nothing,
//! and is no public interface. A request is one of these:
//!
//! - `q`, 1 if this is the last piece or else 0, and a piece of a [`Question`] in JSON.
//! - `d`, a [`Topic`] and a 32-bit offset. Offset 0 has the document made afresh.
//!
//! A reply is the 32-bit length of a JSON document, and its bytes from that offset.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio_modbus::Response;

use super::codec::{Frame, Malformed};
use super::server::Denial;
use crate::config::{self, Scope, WordOrder};
use crate::engine::{Command, DrumId, Program, StepNumber};
use crate::map::naming::{self, Assignment, TagLookup};
use crate::map::tag::Tag;
use crate::map::writes::{self, ModbusWrite};
use crate::map::{Unit, edits, tags};
use crate::report::chart::{self, StepRow};
use crate::report::status::Sample;
use crate::runtime::Controller;

pub const FUNCTION: u8 = 0x44;
/// The most bytes of JSON in one request or reply.
const PIECE: usize = 248;
const LONGEST_QUESTION: usize = 8192;
/// The most steps that a chart shows at once.
pub const MOST_STEPS_SHOWN: usize = 60;
/// How many registers, from 0 on, go with [`Topic::Registers`].
const FIRST_REGISTERS: u16 = 112;

/// A document about the request's unit. Released commands ask for these by number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Topic {
    /// A drum's first registers, with its status document as `account`. It serves the commands of
    /// the last release, and the present ones read it from a service of that release.
    Registers,
    /// A unit's [`tags::TagSeries`].
    Tags,
    /// A drum's [`edits::Edit`]s.
    Edits,
    /// Why this connection's last refused request was refused.
    Denial,
    /// The names of a drum's steps.
    Steps,
    /// The answer to the last question.
    Answer,
}

impl Topic {
    const ALL: [Self; 6] =
        [Self::Registers, Self::Tags, Self::Edits, Self::Denial, Self::Steps, Self::Answer];

    /// The data of the request for its piece at `offset`.
    pub fn request(self, offset: u32) -> Vec<u8> {
        [&[b'd', self as u8][..], &offset.to_be_bytes()].concat()
    }
}

/// Something to ask, whatever the request's unit. Each answer is a `Result`, with an error for people.
#[derive(Debug, Serialize, Deserialize)]
pub enum Question {
    /// The answer is a [`ServiceInfo`].
    Service,
    /// The unit of the drum with this name, or else those of all the drums.
    Drums(Option<String>),
    /// The status document of the drum at a unit, and its values as people read them.
    Status(u8),
    /// At most `most` rows of the chart of the drum at `unit`, around the step `current`.
    Chart { unit: u8, current: u16, most: usize },
    /// The [`Tag`] at which a name can be read.
    Tag(String),
    /// The number that the float at an address stands for, with all its digits.
    Number { unit: u8, address: u16 },
    /// The [`Writes`] that give a value to anything that `drumd set` takes.
    Set { name: String, value: String },
    /// The [`ModbusWrite`]s of a line of a script.
    Order { name: String, value: String },
}

impl Question {
    /// The data of the requests that ask it.
    pub fn requests(&self) -> Vec<Vec<u8>> {
        let text = to_json(self);
        let last = text.len().div_ceil(PIECE) - 1;
        let request =
            |(index, piece): (usize, &[u8])| [&[b'q', (index == last).into()], piece].concat();
        text.chunks(PIECE).enumerate().map(request).collect()
    }
}

/// What a command needs to know of the service as a whole.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct ServiceInfo {
    /// See [`config::digest_of_names`].
    pub names: u32,
    pub word_order: WordOrder,
    pub memory_unit: Option<u8>,
}

/// How to give a value to something.
#[derive(Debug, Serialize, Deserialize)]
pub struct Writes {
    /// Where the value will show. The writes go to its unit.
    pub tag: Tag,
    pub writes: Vec<ModbusWrite>,
    /// The button that they press, if any.
    pub button: Option<String>,
}

/// What takes long to work out from the program in force. Connections share it, so that many of
/// them cost no more memory or time than one.
#[derive(Default)]
pub struct NameCache(Mutex<Names>);

#[derive(Default)]
struct Names {
    made_for: Weak<Program>,
    scope: Option<Scope>,
    /// The tags of the unit that was last asked about.
    tags: Option<(Unit, Vec<Tag>)>,
    /// [`Topic::Tags`] of each unit that has been asked for.
    documents: HashMap<u8, Arc<[u8]>>,
}

impl NameCache {
    fn with<T>(&self, program: &Arc<Program>, work: impl FnOnce(&mut Names) -> T) -> T {
        let names = &mut *self.0.lock();
        if !Weak::ptr_eq(&names.made_for, &Arc::downgrade(program)) {
            *names = Names { made_for: Arc::downgrade(program), ..Names::default() };
        }
        work(names)
    }

    /// Does `work` with the names of the unit that has the thing called `name`.
    fn look_up<T>(
        &self,
        config: &config::Config,
        name: &str,
        work: impl FnOnce(TagLookup<'_>) -> Result<T, String>,
    ) -> Result<T, String> {
        let program = &config.program;
        self.with(program, |Names { scope, tags, .. }| {
            let scope = scope.get_or_insert_with(|| Scope::of(program));
            let unit = naming::unit_of(name, scope)?;
            tags.take_if(|(listed, _)| *listed != unit);
            let (_, tags) =
                tags.get_or_insert_with(|| (unit, tags::expand(tags::runs(program, unit))));
            work(TagLookup { program, scope, unit, tags, word_order: config.service.word_order })
        })
    }
}

/// What one connection is asking and reading.
pub struct Queries {
    names: Arc<NameCache>,
    /// The pieces of a question that have come so far.
    question: Vec<u8>,
    /// The document that it is reading.
    document: Arc<[u8]>,
    pub last_denial: Option<Denial>,
}

impl Queries {
    pub fn new(names: Arc<NameCache>) -> Self {
        Self { names, question: Vec::new(), document: Arc::default(), last_denial: None }
    }

    pub fn answer(
        &mut self,
        controller: &Controller,
        frame: Frame<'_>,
    ) -> Result<Response, Denial> {
        let offset = match *frame.data {
            [b'q', is_last, ref piece @ ..] => {
                self.take_piece(controller, piece, is_last == 1)?;
                0
            }
            [b'd', topic, a, b, c, d] if topic == Topic::Answer as u8 => {
                u32::from_be_bytes([a, b, c, d])
            }
            _ => self.open_topic(controller, frame)?,
        };
        let mut data = (self.document.len() as u32).to_be_bytes().to_vec();
        data.extend(self.document.iter().skip(offset as usize).take(PIECE));
        Ok(Response::Custom(FUNCTION, data.into()))
    }

    fn take_piece(
        &mut self,
        controller: &Controller,
        piece: &[u8],
        is_last: bool,
    ) -> Result<(), Malformed> {
        self.question.extend(piece);
        self.document = Arc::default();
        if is_last || self.question.len() > LONGEST_QUESTION {
            let question = serde_json::from_slice(&std::mem::take(&mut self.question));
            self.document = self.answer_to(question.map_err(|_| Malformed::Shape)?, controller);
        }
        Ok(())
    }

    /// Makes a topic's document if its first piece is asked for. Returns the offset.
    fn open_topic(&mut self, controller: &Controller, frame: Frame<'_>) -> Result<u32, Denial> {
        let (unit, program) = controller
            .with(|guard| Some((guard.unit(frame.unit)?, Arc::clone(guard.engine().program()))))
            .ok_or_else(|| Denial::of_unit(frame.unit))?;
        let [b'd', topic, a, b, c, d] = *frame.data else { return Err(Malformed::Function.into()) };
        let topic = *Topic::ALL.get(usize::from(topic)).ok_or(Malformed::Function)?;
        let offset = u32::from_be_bytes([a, b, c, d]);
        if offset > 0 {
            return Ok(offset);
        }
        self.document = match (topic, unit) {
            (Topic::Tags, _) => self.names.with(&program, |names| {
                let make = || to_json(&tags::runs(&program, unit));
                Arc::clone(names.documents.entry(unit.id(&program)).or_insert_with(make))
            }),
            (Topic::Denial, _) => to_json(&self.last_denial.as_ref().map(Denial::to_string)),
            (Topic::Registers, Unit::Drum(id)) => {
                let taken = controller.with_program(&program, |guard| {
                    (
                        guard.map(unit).read_words(0, FIRST_REGISTERS).ok(),
                        Sample::take(guard.engine(), id),
                    )
                });
                to_json(&taken.map(|(registers, sample)| {
                    json!({ "registers": registers, "account": controller.status(&sample, &program, id) })
                }))
            }
            (Topic::Edits, Unit::Drum(id)) => {
                to_json(&controller.with_program(&program, |guard| {
                    edits::of_drum(guard.engine(), id, guard.config().service.word_order)
                }))
            }
            (Topic::Steps, Unit::Drum(id)) => to_json(
                &program.chart(id).steps.iter().map(|step| &*step.name).collect::<Vec<&str>>(),
            ),
            (Topic::Answer, _) | (_, Unit::Memory) => return Err(Malformed::Shape.into()),
        };
        Ok(0)
    }

    fn answer_to(&self, question: Question, controller: &Controller) -> Arc<[u8]> {
        let config = controller.config();
        let program = &config.program;
        let word_order = config.service.word_order;
        let unit_of = |id: DrumId| program.chart(id).unit.get();
        let encode = |commands: &[Command]| -> Vec<ModbusWrite> {
            commands
                .iter()
                .filter_map(|command| writes::write(*command, program, word_order))
                .collect()
        };
        match question {
            Question::Service => {
                let memory_unit = program.memory.as_ref().map(|memory| memory.unit.get());
                let info = ServiceInfo {
                    names: config::digest_of_names(program),
                    word_order,
                    memory_unit,
                };
                to_json(&Ok::<_, String>(info))
            }
            Question::Drums(None) => to_json(&Ok::<Vec<u8>, String>(
                program.drums().map(|(id, _)| unit_of(id)).collect(),
            )),
            Question::Drums(Some(name)) => {
                to_json(&config::find_drum(program, &name).map(|id| [unit_of(id)]))
            }
            Question::Status(unit) => {
                let status = program.at_unit(unit).and_then(|id| {
                    let sample = controller
                        .with_program(program, |guard| Sample::take(guard.engine(), id))?;
                    let status = controller.status(&sample, program, id);
                    Some((status.value_texts.clone(), status))
                });
                to_json(&status.ok_or(RELOADED))
            }
            Question::Chart { unit, current, most } => {
                to_json(&chart_around(controller, program, unit, current, most).ok_or(RELOADED))
            }
            Question::Number { unit, address } => {
                let number =
                    controller.with(|guard| guard.map(guard.unit(unit)?).number_at(address));
                to_json(&Ok::<_, String>(number))
            }
            Question::Tag(name) => {
                to_json(&self.names.look_up(&config, &name, |names| names.readable(&name)))
            }
            Question::Set { name, value } => {
                to_json(&self.names.look_up(&config, &name, |names| {
                    let (assignment, tag) = names.assignment(&name, &value)?;
                    let (button, writes) = match assignment {
                        Assignment::Commands(commands) => {
                            (commands.first().and_then(|it| it.button()), encode(&commands))
                        }
                        Assignment::Write(write) => {
                            (write.button().filter(|_| names.unit != Unit::Memory), vec![write])
                        }
                    };
                    Ok(Writes { tag, writes, button: button.map(|button| button.name().into()) })
                }))
            }
            Question::Order { name, value } => {
                to_json(&self.names.look_up(&config, &name, |names| {
                    Ok(encode(&names.scope.write(&name, &value)?))
                }))
            }
        }
    }
}

const RELOADED: &str = "the service has just been reloaded: try again";

fn chart_around(
    controller: &Controller,
    program: &Arc<Program>,
    unit: u8,
    current: u16,
    most: usize,
) -> Option<String> {
    let id = program.at_unit(unit)?;
    let chart = program.chart(id);
    let current = chart.step_number(current)?;
    let most = most.min(MOST_STEPS_SHOWN);
    let first =
        current.index().saturating_sub(most / 3).min(chart.steps.len().saturating_sub(most));
    let steps = StepNumber::all(chart.steps.len()).skip(first).take(most);
    let rows: Vec<StepRow> = controller.with_program(program, |guard| {
        steps.map(|step| StepRow::of(guard.engine().settings(id), step)).collect()
    })?;
    Some(chart::table(chart, &rows, Some(current)))
}

fn to_json(value: &impl Serialize) -> Arc<[u8]> {
    serde_json::to_vec(value).unwrap_or_default().into()
}
