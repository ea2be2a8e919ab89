//! A master and its modules on virtual time.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use crate::config::{Config, Framing};
use crate::remote_io::framing::Adu;
use crate::remote_io::health::DeviceEvent;
use crate::remote_io::master::{Action, Master};
use crate::remote_io::station::Station;
use crate::runtime::OutputImage;
use crate::tests::rig::{load, time};

pub const DRUM: &str = "
[[drum]]
name = 'd'
inputs = ['x', 'y', 'z']
outputs = ['a', 'b']
steps = [{ time = '200ms', on = ['a'] }, { time = '200ms', on = ['b'] }]
";
pub const BLOCKS: &str = "
read = [{ table = 'discrete', at = 0, to = ['d.x'] }]
write = [{ table = 'coil', at = 0, from = ['d.a', 'd.b'] }]
";

pub fn file(keys: &str) -> String {
    format!("{DRUM}[[device]]\nname = 'rack'\naddress = 'localhost'\n{keys}")
}

/// One request, as a module sees it, and what is to become of it.
pub struct Call<'a> {
    pub now: Duration,
    /// How many requests came before.
    pub number: usize,
    pub request: &'a Adu,
    pub is_obeyed: bool,
    /// An input register holds its own address.
    pub reply: Option<Adu>,
    pub delay: Duration,
    /// Sent in place of the reply.
    pub bytes: Option<Vec<u8>>,
    /// It hangs up after this long, unless another request comes.
    pub hangs_up: Option<Duration>,
}

impl Call<'_> {
    pub fn function(&self) -> u8 {
        self.request.pdu[0]
    }

    pub fn word(&self, index: usize) -> u16 {
        word(&self.request.pdu, index)
    }

    pub fn ignore(&mut self) {
        self.is_obeyed = false;
        self.reply = None;
    }

    pub fn refuse(&mut self, code: u8) {
        self.is_obeyed = false;
        self.reply = Some(Adu { pdu: vec![self.function() | 0x80, code], ..*self.request });
    }

    pub fn edit(&mut self, edit: impl FnOnce(&mut Adu)) {
        self.reply.as_mut().map(edit);
    }
}

fn word(pdu: &[u8], index: usize) -> u16 {
    u16::from_be_bytes([pdu[1 + 2 * index], pdu[2 + 2 * index]])
}

fn good_reply(pdu: &[u8]) -> Vec<u8> {
    let at = word(pdu, 0);
    let count = word(pdu, 1);
    let data: Vec<u8> = match pdu[0] {
        1 | 2 => vec![1; count.div_ceil(8).into()],
        3 | 4 => (at..at + count).flat_map(u16::to_be_bytes).collect(),
        _ => return pdu[..5].into(),
    };
    [vec![pdu[0], data.len() as u8], data].concat()
}

/// What lies between the master and the modules.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Medium {
    /// Each module hears and answers by itself.
    Direct,
    /// Frames that overlap are both lost.
    TwoWires,
    /// It has one request on its wire, and queues the rest. It forgets those when the master hangs up.
    Gateway { timeout: Duration, answers_0b: bool },
}

pub struct Bench<'a> {
    pub config: Config,
    pub master: Master,
    pub now: Duration,
    /// By unit and address.
    pub coils: HashMap<(u8, u16), bool>,
    pub heard: Vec<(Duration, Adu)>,
    pub news: Vec<(Duration, usize, DeviceEvent)>,
    pub echoes: bool,
    pub medium: Medium,
    /// The holding registers, by unit and address.
    pub registers: HashMap<(u8, u16), u16>,
    /// How many requests were sent on two wires while a reply was still to come.
    pub talked_over: usize,
    /// The most requests of one unit that have been in the gateway at once.
    pub deepest: usize,
    pub openings: usize,
    /// The gateway's queue, and the unit that has its wire, and until when.
    queue: VecDeque<Vec<u8>>,
    on_wire: (u8, Duration),
    pub manner: Box<dyn FnMut(&mut Call<'_>) + 'a>,
    arriving: BTreeMap<(Duration, usize), Vec<u8>>,
    /// Each unit answers in order.
    busy_until: HashMap<u8, Duration>,
    hangs_up: Option<Duration>,
}

impl<'a> Bench<'a> {
    pub fn new(file: &str, manner: impl FnMut(&mut Call<'_>) + 'a) -> Self {
        let config = load(file);
        let mut master = Master::new(Arc::clone(&config.devices[0].line));
        let stations = config.devices.iter().map(|it| Station::new(Arc::clone(it), Duration::ZERO));
        master.stations.extend(stations.enumerate());
        let (coils, heard, news, arriving, busy_until) = Default::default();
        let manner = Box::new(manner);
        Self {
            config,
            master,
            now: Duration::ZERO,
            coils,
            heard,
            news,
            echoes: false,
            medium: Medium::Direct,
            registers: HashMap::new(),
            talked_over: 0,
            deepest: 0,
            openings: 0,
            queue: VecDeque::new(),
            on_wire: (0, Duration::ZERO),
            manner,
            arriving,
            busy_until,
            hangs_up: None,
        }
    }

    /// Gives every device these two outputs.
    pub fn show(&mut self, bits: [bool; 2]) -> &mut Self {
        self.show_image(&OutputImage { bits: bits.into(), setpoints: Vec::new() })
    }

    pub fn show_image(&mut self, image: &OutputImage) -> &mut Self {
        self.master.stations.values_mut().for_each(|station| station.show(image, self.now));
        self
    }

    pub fn on(mut self, medium: Medium) -> Self {
        self.medium = medium;
        self
    }

    /// Alternates them every 200 ms.
    pub fn alternate(&mut self, span: &str) -> &mut Self {
        for step in 0..time(span).as_millis() / 200 {
            self.show([step % 2 == 0, step % 2 == 1]).run("200ms");
        }
        self
    }

    pub fn outputs(&self, unit: u8) -> [bool; 2] {
        [0, 1].map(|at| self.coils.get(&(unit, at)) == Some(&true))
    }

    pub fn stop(&mut self) -> &mut Self {
        (0..self.config.devices.len()).for_each(|id| self.master.retire(id, self.now, true));
        self.run("2s")
    }

    pub fn count(&self, wanted: &DeviceEvent) -> usize {
        self.news.iter().filter(|(.., news)| news == wanted).count()
    }

    /// What the log would be warned of.
    pub fn warnings(&self) -> Vec<String> {
        let warning = |(.., news): &(Duration, usize, DeviceEvent)| match news {
            DeviceEvent::Failing(why) | DeviceEvent::InitWriteSkipped(why) => Some(why.to_string()),
            DeviceEvent::Offline | DeviceEvent::Echoing | DeviceEvent::Unsafe(_) => {
                Some(format!("{news:?}"))
            }
            _ => None,
        };
        self.news.iter().filter_map(warning).collect()
    }

    /// Checks that changes arrive, with no warning.
    #[track_caller]
    pub fn works(&mut self) {
        self.alternate("20s").show([true, false]).run("1500ms");
        assert_eq!(self.outputs(self.config.devices[0].unit), [true, false]);
        assert_eq!(self.warnings(), [""; 0]);
        assert_eq!(self.count(&DeviceEvent::Online), self.config.devices.len());
    }

    pub fn hang_up(&mut self) {
        self.drop_connection();
        self.master.closed(self.now);
    }

    fn drop_connection(&mut self) {
        self.hangs_up = None;
        if self.master.line.framing == Framing::Tcp {
            self.queue.clear();
            self.arriving.clear();
            self.busy_until.clear();
        }
    }

    pub fn run(&mut self, span: &str) -> &mut Self {
        let end = self.now + time(span);
        let mut steps_at_one_instant = 0;
        loop {
            let action = self.master.act(self.now);
            for (&id, station) in &mut self.master.stations {
                self.news.extend(station.health.news.drain(..).map(|news| (self.now, id, news)));
            }
            self.master.stations.retain(|_, station| !station.is_done());
            steps_at_one_instant += 1;
            assert!(steps_at_one_instant < 200, "the master spins at {:?}", self.now);
            match action {
                Action::Open => {
                    self.openings += 1;
                    self.master.opened(Ok(()), self.now);
                }
                Action::Close => self.drop_connection(),
                Action::Send(bytes) if matches!(self.medium, Medium::Gateway { .. }) => {
                    let on_wire =
                        usize::from(self.on_wire.0 == bytes[6] && self.on_wire.1 > self.now);
                    self.deepest = self.deepest.max(
                        1 + on_wire + self.queue.iter().filter(|it| it[6] == bytes[6]).count(),
                    );
                    self.queue.push_back(bytes);
                }
                Action::Send(bytes) => self.serve(&bytes),
                Action::Wait(until) => {
                    let arrives = self.arriving.keys().next().map(|(at, _)| *at);
                    let dequeues = self.queue.front().map(|_| self.on_wire.1.max(self.now));
                    let next =
                        [until, arrives, self.hangs_up, dequeues].into_iter().flatten().min();
                    let Some(next) = next.filter(|next| *next <= end) else { break };
                    if next > self.now {
                        self.now = next;
                        steps_at_one_instant = 0;
                    }
                    if arrives == Some(next) {
                        let (_, bytes) = self.arriving.pop_first().unwrap();
                        self.master.receive(&bytes, self.now);
                    } else if self.hangs_up == Some(next) {
                        self.hang_up();
                    } else if let Some(bytes) = self.queue.pop_front_if(|_| dequeues == Some(next))
                    {
                        self.serve(&bytes);
                    }
                }
            }
        }
        self.now = end;
        self
    }

    fn serve(&mut self, bytes: &[u8]) {
        let line = Arc::clone(&self.master.line);
        let request = match line.framing {
            Framing::Tcp => Adu {
                transaction: Some(u16::from_be_bytes([bytes[0], bytes[1]])),
                unit: bytes[6],
                pdu: bytes[7..].into(),
            },
            Framing::Rtu => {
                Adu { transaction: None, unit: bytes[0], pdu: bytes[1..bytes.len() - 2].into() }
            }
        };
        // One that comes as the module is hanging up is lost.
        if self.hangs_up.is_some_and(|at| at <= self.now + time("1ms")) {
            return;
        }
        let number = self.heard.len();
        let sent = self.now + line.time_of(bytes.len());
        let reply = Some(Adu { pdu: good_reply(&request.pdu), ..request });
        let mut call = Call {
            now: self.now,
            number,
            request: &request,
            is_obeyed: true,
            reply,
            delay: time("1ms"),
            bytes: None,
            hangs_up: None,
        };
        (self.manner)(&mut call);
        match self.medium {
            Medium::TwoWires => {
                self.talked_over += usize::from(!self.arriving.is_empty());
                let before = self.arriving.len();
                self.arriving.retain(|(ends, _), reply| *ends - line.time_of(reply.len()) >= sent);
                if self.arriving.len() < before {
                    call.ignore();
                }
            }
            Medium::Gateway { timeout, answers_0b } => {
                if call.reply.is_none() || call.delay > timeout {
                    call.delay = timeout;
                    call.reply = answers_0b
                        .then(|| Adu { pdu: vec![request.pdu[0] | 0x80, 0x0B], ..request });
                }
                self.on_wire = (request.unit, self.now + call.delay);
            }
            Medium::Direct => {}
        }
        if self.echoes {
            self.arriving.insert((sent, 2 * number), bytes.into());
        }
        match call.function() {
            5 if call.is_obeyed => {
                self.coils.insert((request.unit, call.word(0)), call.word(1) != 0);
            }
            6 if call.is_obeyed => {
                self.registers.insert((request.unit, call.word(0)), call.word(1));
            }
            16 if call.is_obeyed => {
                let register = |index: u16| {
                    ((request.unit, call.word(0) + index), word(&request.pdu[5..], index.into()))
                };
                self.registers.extend((0..call.word(1)).map(register));
            }
            15 if call.is_obeyed => {
                let coil =
                    |bit: u16| ((request.unit, call.word(0) + bit), request.pdu[6] >> bit & 1 == 1);
                self.coils.extend((0..call.word(1)).map(coil));
            }
            _ => {}
        }
        if let Some(reply) = call.bytes.or(call.reply.map(|reply| reply.to_bytes())) {
            let busy_until = self.busy_until.entry(request.unit).or_default();
            *busy_until =
                sent.max(*busy_until) + call.delay + line.pause() + line.time_of(reply.len());
            self.hangs_up = call.hangs_up.map(|idle| *busy_until + idle);
            let (begins, ends) = (*busy_until - line.time_of(reply.len()), *busy_until);
            let before = self.arriving.len();
            if self.medium == Medium::TwoWires {
                self.arriving.retain(|(end, _), other| {
                    *end <= begins || *end - line.time_of(other.len()) >= ends
                });
            }
            if self.arriving.len() == before {
                self.arriving.insert((ends, 2 * number + 1), reply);
            }
        }
        self.heard.push((self.now, request));
    }
}
