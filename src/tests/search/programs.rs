//! Small programs, made from a seed, and the moves that are tried on each.
//!
//! Each input has a purpose, so that the rules can tell what a change of it means without asking the
//! engine. `x` is read by anything. `g` is read only by guards: `reset_when`, `fault_when`,
//! `jog_when`, `hold_when`, `stop_when` and `ack_when`. `w` is like `x`, and comes from a device.
//! `t` is a reading, and is compared wherever `x` may be read.
//!
//! Some programs have [`Additions`]. Only drum `a` has a set point, a parameter, recipes or tests.

use std::sync::Arc;

use fastrand::Rng;

use crate::engine::{Button, Coil, Engine, Order};
use crate::tests::rig::load;

pub const NAMES: [&str; 3] = ["a", "b", "c"];
/// The bits of `x` and `g` among the inputs of drum `a`.
pub const X: usize = 0;
pub const G: usize = 1;

/// Something that a client holds on or off: a drum's coil, or an input of drum `a`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    Input(usize),
    Coil(usize, Coil),
}

/// One part of a client's request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Act {
    /// Writes the opposite of its last write to the level at this place in [`Plant::levels`].
    Toggle(usize),
    /// Writes that again.
    Rewrite(usize),
    /// A button or a go-to, for the drum at this place in [`NAMES`].
    Order(usize, Order),
    /// Writes the reading: a value above or below its threshold, or else NaN.
    Reading(Option<bool>),
    /// Sets the parameter that some timers have for their duration, in seconds.
    Delay(u8),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Move {
    Write(Vec<Act>),
    Tick,
    Deadline,
    /// The device's input changes. It is read if the device is online.
    Flip,
    /// A device that is not online is read.
    Read,
    Online,
    /// It goes offline, or else its first exchange fails.
    Fail,
    Reload,
    /// A reload that gives the device another address.
    Rewire,
    /// A reload that doubles the timers in the drums' controls, or halves them again.
    Retime,
    /// SIGKILL, and a start from the last state that was due to be saved.
    Restart,
}

pub struct Plant {
    pub text: String,
    pub drums: usize,
    pub has_device: bool,
    /// For each drum, whether its own keys compare the reading.
    pub compares: Vec<bool>,
    /// Each drum reads only those before it.
    pub is_layered: bool,
    /// New engines for the file, with each address of the device, and then the same with longer timers.
    pub engines: Vec<Engine>,
    /// The same with what must make no difference: another `safe` set point, and the drums in the
    /// opposite order if they are layered. There are none if nothing would differ.
    pub twins: Vec<Engine>,
    pub levels: Vec<Level>,
    pub moves: Vec<Move>,
}

/// What only some of the rich programs have.
#[derive(Clone, Copy, Debug, Default)]
struct Additions {
    /// A set point, which its own drum compares with the reading.
    setpoint: bool,
    /// More timers, whose durations a parameter, a recipe or a reload may edit.
    edits: bool,
    /// A second output, in a mutual interlock with the first.
    interlock: bool,
    tests: bool,
    /// Lists in `next`, `on_resume`, a variable and a `rises` flag.
    charts: bool,
}

struct Author {
    rng: Rng,
    drums: usize,
    /// Each drum reads only those before it.
    is_layered: bool,
    has_device: bool,
    has_reading: bool,
    /// Whether the rungs are for guards, if there are rungs.
    rungs_guard: Option<bool>,
    /// Whether it uses timers, branches, entries and wired buttons, and flags in place of rungs.
    is_rich: bool,
    additions: Additions,
}

impl Author {
    fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items[index(&mut self.rng, items.len())].clone()
    }

    fn one_in(&mut self, count: u32) -> bool {
        self.rng.u32(..count) == 0
    }

    /// A name that `reader` may read, where `None` is a rung.
    fn term(&mut self, reader: Option<usize>, is_guard: bool) -> String {
        let readable = match reader {
            _ if !self.is_layered => self.drums,
            Some(drum) => drum,
            None => 1,
        };
        let mut terms = vec![if is_guard && !self.one_in(4) { "a.g" } else { "a.x" }.to_owned()];
        terms.extend(self.has_device.then(|| "a.w".into()));
        if self.has_reading && !is_guard {
            terms.extend(["(a.t > 5)".into(), "(a.t <= 5)".into()]);
        }
        if self.additions.setpoint && reader.is_none_or(|drum| drum == 0) {
            terms.extend(["(a.t >= sp)".into(), "(a.t < sp)".into()]);
        }
        if self.additions.charts && reader.is_some() {
            terms.extend(
                ["a.p".into(), "(a.v == 1)".into()]
                    .into_iter()
                    .filter(|it: &String| !is_guard || it.contains('v')),
            );
        }
        let reads_rungs = reader.is_some_and(|drum| drum > 0 || !self.is_layered);
        if reads_rungs && self.rungs_guard.is_some_and(|guard| is_guard || !guard) {
            terms.extend(["a.r".into(), "a.r".into()]);
        }
        for name in &NAMES[..readable] {
            let states = ["running", "running", "step.2", "m", "fault", "parked", "complete"];
            terms.push(format!("{name}.{}", self.pick(&states)));
        }
        format!("{}{}", if self.one_in(3) { "!" } else { "" }, self.pick(&terms))
    }

    fn condition(&mut self, reader: Option<usize>, is_guard: bool) -> String {
        let mut first = self.term(reader, is_guard);
        if self.additions.edits && self.one_in(2) {
            first +=
                self.pick(&[" for 1s", " within 1s", " for a.d", " within a.d", " for 1s for 1s"]);
        } else if self.is_rich && self.one_in(6) {
            first += self.pick(&[" for 1s", " within 1s"]);
        }
        match self.pick(&["", "", "&", "|"]) {
            "" => first,
            sign => format!("{first} {sign} {}", self.term(reader, is_guard)),
        }
    }

    fn step(&mut self, drum: usize, on: &str) -> String {
        let event = self.condition(Some(drum), false);
        let ends = [
            "time='1s'".to_owned(),
            "time='1s'".to_owned(),
            format!("event='{event}'"),
            format!("event='{event}', timeout='1s'"),
            format!("event='{event}', time='1s'"),
        ];
        let end = self.pick(&ends);
        let mut set = self.setting(drum).to_owned();
        if self.additions.charts {
            let to = self.rng.u8(1..=2);
            let when = self.condition(Some(drum), false);
            if drum == 0 && !on.is_empty() {
                set = format!("set={{v='1 - v'{}}}, ", if set.is_empty() { "" } else { ", sp=5" });
            }
            set += &self.pick(&[
                String::new(),
                format!("on_resume={to}, "),
                format!("next={{when='{when}', to={to}}}, "),
            ]);
        }
        if !self.is_rich || self.rng.bool() {
            return format!("{{ {set}{end}, on=[{on}] }}");
        }
        let when = self.condition(Some(drum), false);
        let to = self.rng.u8(1..=2);
        let forms = [
            format!("{end}, on=[{on}], goto={{when='{when}', to={to}}}"),
            format!("event='{event}', on=[{on}], timeout='1s', on_timeout={to}"),
            format!("{end}, on=[{on}], skip_when='{when}'"),
            format!("{end}, on=[{on}], repeat={{from=1, times=2}}"),
            format!("{end}, on=['m if {when}']"),
            format!("event='{event}', on=['m for 1s']"),
        ];
        format!("{{ {set}{} }}", self.pick(&forms))
    }

    /// Every step names the set point, as one that did not would rightly be judged by `safe`.
    fn setting(&self, drum: usize) -> &'static str {
        if drum == 0 && self.additions.setpoint { "set={sp=5}, " } else { "" }
    }

    /// The keys that only drum `a` has.
    fn keys_of_first(&mut self) -> Vec<String> {
        let Additions { setpoint, edits, interlock, tests, charts } = self.additions;
        let driven = if self.is_rich { "" } else { ", 'r', 's'" };
        let mut keys = vec![format!("inputs=['x', 'g', 'w'{driven}]")];
        for (is_wanted, key) in [
            (self.has_reading, "readings=[{name='t'}]"),
            (setpoint, "setpoints=[{name='sp', range=[0, 10], safe=0}]"),
            (edits, "parameters=[{name='d', default='1s', range=['1s', '2s']}]"),
            (edits && self.rng.bool(), "recipes=[{name='short'}, {name='long', values={d='2s'}}]"),
            (tests, "manual=true"),
            (charts, "variables=[{name='v'}]"),
        ] {
            keys.extend(is_wanted.then(|| key.to_owned()));
        }
        let witness = interlock.then(|| "{name='both', set='m & k', reset='false'}".to_owned());
        let pulse = charts.then(|| "{name='p', rises='a.x'}".to_owned());
        let flags: Vec<String> = self.flag().into_iter().chain(witness).chain(pulse).collect();
        keys.push(format!("flags=[{}]", flags.join(", ")));
        keys
    }

    fn drum(&mut self, drum: usize) -> String {
        let mut keys = vec![format!("[[drum]]\nname='{}'\nunit={}", NAMES[drum], drum + 1)];
        if drum == 0 {
            keys.extend(self.keys_of_first());
        }
        let has_interlock = drum == 0 && self.additions.interlock;
        let rule = match self.pick(&["on_when", "off_when"]) {
            key if self.is_rich && self.one_in(4) => {
                format!(", {key}='{}'", self.condition(Some(drum), false))
            }
            _ => String::new(),
        };
        keys.push(match has_interlock {
            true => "outputs=[{name='m', off_when='k'}, {name='k', off_when='m'}]".to_owned(),
            false => format!("outputs=[{{name='m'{rule}}}]"),
        });
        if drum > 0 || self.rng.bool() {
            let key = if self.is_rich && self.rng.bool() { "run_when" } else { "start_when" };
            keys.push(format!("{key}='{}'", self.condition(Some(drum), false)));
        }
        let guards = ["jog_when", "reset_when", "hold_when", "fault_when", "stop_when", "ack_when"];
        for key in &guards[..if self.is_rich { 6 } else { 4 }] {
            if self.one_in(if self.is_rich && !self.additions.edits { 6 } else { 4 }) {
                keys.push(format!("{key}='{}'", self.condition(Some(drum), true)));
            }
        }
        for (odds, key) in [
            (3, "autostart=true"),
            (4, "retentive=false"),
            (3, "on_restart='resume'"),
            (2, "on_complete='first'"),
            (12, "watchdog='1s'"),
        ] {
            keys.extend(self.one_in(odds).then(|| key.to_owned()));
        }
        let is_decision = self.additions.charts && self.rng.bool();
        let decision = if is_decision { "next={when='a.x', to=2}, " } else { "" };
        let home = if self.one_in(3) {
            format!("{{ {}{decision}on=[] }}", self.setting(drum))
        } else {
            self.step(drum, "")
        };
        let on = match has_interlock {
            true => self.pick(&["'m', 'k'", "'m if a.x', 'k'", "'m', 'k if a.x'"]),
            false => "'m'",
        };
        keys.push(format!("steps=[{home}, {}]\n", self.step(drum, on)));
        keys.join("\n")
    }

    /// The flag `r`, which a rich program has in place of rungs.
    fn flag(&mut self) -> Option<String> {
        let is_guard = self.rungs_guard.filter(|_| self.is_rich)?;
        let set = self.condition(None, is_guard);
        let forms = [
            format!("when='{set}'"),
            format!("set='{set}', reset='{}'", self.term(None, is_guard)),
        ];
        Some(format!("{{name='r', {}}}", self.pick(&forms)))
    }

    fn rungs(&mut self) -> String {
        let Some(is_guard) = self.rungs_guard.filter(|_| !self.is_rich) else {
            return String::new();
        };
        let when = self.condition(None, is_guard);
        let other = self.term(None, is_guard);
        let idioms = [
            vec![(when.clone(), "r")],
            vec![(format!("(({when}) | a.r) & {other}"), "r")],
            vec![(format!("({when}) & !a.s"), "r"), (when.clone(), "s")],
            vec![("a.s".into(), "r"), (when.clone(), "s")],
            vec![(when, "s"), (format!("(a.s | a.r) & {other}"), "r")],
        ];
        let rung =
            |(when, out): (String, &str)| format!("[[rung]]\nwhen='{when}'\nout='a.{out}'\n");
        self.pick(&idioms).into_iter().map(rung).collect()
    }

    fn moves(&mut self, levels: &[Level], text: &str) -> Vec<Move> {
        use Button::{Acknowledge, Jog, Pause, Reset, Run, Stop};
        let presses = [Run, Stop, Pause, Acknowledge, Jog, Reset].map(Order::Press);
        let orders = presses.into_iter().chain([Order::GoTo(2)]);
        let orders: Vec<Act> =
            orders.flat_map(|it| (0..self.drums).map(move |drum| Act::Order(drum, it))).collect();
        let levels: Vec<Act> =
            (0..levels.len()).flat_map(|it| [Act::Toggle(it), Act::Rewrite(it)]).collect();
        let mut moves: Vec<Move> =
            levels.iter().chain(&orders).map(|&act| Move::Write(vec![act])).collect();
        for _ in 0..3 {
            let run = Act::Order(index(&mut self.rng, self.drums), Order::Press(Run));
            moves.push(Move::Write(vec![Act::Toggle(0), self.pick(&orders)]));
            moves.push(Move::Write(vec![run, self.pick(&orders)]));
            moves.push(Move::Write(vec![self.pick(&levels[..2]), self.pick(&levels[2..])]));
        }
        moves.extend([Move::Tick, Move::Deadline, Move::Reload, Move::Restart]);
        if self.has_reading {
            moves.extend(
                [Some(false), Some(true), None].map(|it| Move::Write(vec![Act::Reading(it)])),
            );
        }
        let mut more = Vec::new();
        if self.additions.edits {
            moves.push(Move::Retime);
            more.extend([Act::Delay(1), Act::Delay(2)]);
        }
        if text.contains("recipes") {
            more.extend([1, 2].map(|number| Act::Order(0, Order::Recipe(number))));
        }
        if self.additions.tests {
            more.extend([false, true].map(|on| Act::Order(0, Order::Test(0, on))));
        }
        moves.extend(more.into_iter().map(|act| Move::Write(vec![act])));
        if self.has_device {
            moves.extend([Move::Flip, Move::Read, Move::Online, Move::Fail, Move::Rewire]);
        }
        moves
    }
}

impl Plant {
    pub fn generate(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let mut has = |odds: u32| seed % 4 == 3 && rng.u32(..odds) == 0;
        let additions = Additions {
            setpoint: has(3),
            edits: has(2),
            interlock: has(3),
            tests: has(3),
            charts: has(2),
        };
        let mut author = Author {
            additions,
            drums: if rng.u32(..8) == 0 { 3 } else { 2 },
            is_layered: rng.bool(),
            has_device: rng.u32(..5) == 0,
            rungs_guard: rng.bool().then(|| rng.bool()),
            is_rich: seed % 2 == 1,
            has_reading: seed % 5 == 4 || additions.setpoint,
            rng,
        };
        let mut drums: Vec<String> = (0..author.drums).map(|drum| author.drum(drum)).collect();
        let compares =
            |drum: &String| drum.lines().any(|it| it.contains("a.t") && !it.starts_with("flags"));
        let compares = drums.iter().map(compares).collect();
        let rungs = author.rungs();
        let files = |drums: &[String]| -> Vec<String> {
            let plain = drums.concat() + &rungs;
            let wired = |port: u16| {
                format!(
                    "{plain}[[device]]\nname='rack'\naddress='localhost:{port}'\ntimeout='1s'\n\
                     read=[{{table='discrete', at=0, to=['a.w']}}]\n"
                )
            };
            let mut files =
                if author.has_device { vec![wired(502), wired(503)] } else { vec![plain] };
            if additions.edits {
                files.extend(files.clone().iter().map(|file| with_longer_timers(file)));
            }
            files
        };
        let engine = |text: &String| Engine::new(Arc::clone(&load(text).program));
        let texts = files(&drums);
        drums[0] = drums[0].replace("safe=0", "safe=10");
        if author.is_layered {
            drums.reverse();
        }
        let has_twins = author.is_layered || additions.setpoint;
        let twins = files(&drums).iter().filter(|_| has_twins).map(engine).collect();

        let mut levels = vec![Level::Input(X)];
        levels.extend(texts[0].contains("a.g").then_some(Level::Input(G)));
        let coil =
            author.pick(&[Coil::Start, Coil::Start, Coil::Jog, Coil::Reset, Coil::Acknowledge]);
        levels.push(Level::Coil(index(&mut author.rng, author.drums), coil));
        Self {
            moves: author.moves(&levels, &texts[0]),
            is_layered: author.is_layered,
            drums: author.drums,
            has_device: author.has_device,
            compares,
            engines: texts.iter().map(engine).collect(),
            twins,
            text: texts[0].clone(),
            levels,
        }
    }
}

/// The file with every timer of 1 s doubled, where that leaves the drums' shapes alone. A timer
/// that a step shares is left too, so that both files have the same timers.
fn with_longer_timers(file: &str) -> String {
    let is_control = |line: &&str| line.split('=').next().is_some_and(|key| key.ends_with("_when"));
    let others: String = file.lines().filter(|line| !is_control(line)).collect();
    let mut file = file.to_owned();
    for timer in ["for 1s", "within 1s"] {
        let is_shared = others.replace("'m for 1s'", "").contains(timer);
        let double = |line: &str| match is_control(&line) && !is_shared {
            true => line.replace(timer, &timer.replace('1', "2")) + "\n",
            false => format!("{line}\n"),
        };
        file = file.lines().map(double).collect();
    }
    file
}

/// `Rng::usize` would give other programs from the same seed on a 32-bit host.
pub fn index(rng: &mut fastrand::Rng, count: usize) -> usize {
    rng.u64(..count as u64) as usize
}
