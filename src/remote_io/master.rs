//! One line, with one request in flight. It is pure: it is told the time and what arrives, and says
//! what to do.

use std::sync::Arc;
use std::time::Duration;

use super::framing::{Adu, ID_STEP, Outstanding, ReceiveBuffer, Sent, Verdict};
use super::health::{DeviceError, DeviceEvent, Mismatch};
use super::request::{DeviceRequest, Reply};
use super::station::{Purpose, Station};
use super::turns::{self, Arbiter, LAST_WAIT, Next, Stations, backoff};
use crate::config::{Framing, Line};
use crate::engine::earliest;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    /// Open the line, and then call [`Master::opened`].
    Open,
    Send(Vec<u8>),
    Close,
    /// Ask again at this instant, which may be now, or as soon as anything happens.
    Wait(Option<Duration>),
}

/// Whether the line hears its own requests. An echo of a write looks exactly like its reply, so
/// nothing is written until a read has shown which it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Echo {
    Unknown,
    Absent,
    Present,
}

impl Echo {
    fn declared(line: &Line) -> Self {
        match line.framing {
            _ if line.echo => Self::Present,
            Framing::Tcp => Self::Absent,
            Framing::Rtu => Self::Unknown,
        }
    }
}

#[derive(Clone, Debug)]
struct Transaction {
    station: usize,
    purpose: Purpose,
    /// It only tests for an echo, and the station knows nothing of it.
    is_test: bool,
    began: Duration,
    deadline: Duration,
    /// The deadline if an output is kept waiting.
    hurried: Duration,
    /// The request's bytes, while they may yet come back.
    echo: Option<Vec<u8>>,
    /// Why the last frame that came was not its reply.
    stray: Option<Mismatch>,
}

#[derive(Clone, Debug)]
pub struct Master {
    pub line: Arc<Line>,
    pub stations: Stations,
    turns: Arbiter,
    session: Session,
    received: ReceiveBuffer,
    outstanding: Outstanding,
    in_flight: Option<Transaction>,
    transaction: u16,
    echo: Echo,
    /// Nothing is sent before this.
    quiet_until: Duration,
    must_close: bool,
}

impl Master {
    pub fn new(line: Arc<Line>) -> Self {
        Self {
            echo: Echo::declared(&line),
            line,
            stations: Stations::new(),
            turns: Arbiter::default(),
            session: Session::new(),
            received: ReceiveBuffer::default(),
            outstanding: Outstanding::default(),
            in_flight: None,
            transaction: 0,
            quiet_until: Duration::ZERO,
            must_close: false,
        }
    }

    /// See [`Station::retire`].
    pub fn retire(&mut self, id: usize, now: Duration, is_pressing: bool) {
        self.stations.entry(id).and_modify(|station| station.retire(now, is_pressing));
        if let Some(in_flight) = self.in_flight.as_mut().filter(|in_flight| in_flight.station == id)
        {
            in_flight.deadline = in_flight.deadline.min(now + LAST_WAIT / 2);
        }
        if let SessionState::Closed(until) = &mut self.session.state {
            *until = now;
        }
    }

    /// What to do now. The stations' news should be passed on before each call.
    pub fn act(&mut self, now: Duration) -> Action {
        self.watch(now);
        if let Some(in_flight) = &mut self.in_flight
            && self
                .stations
                .get(&in_flight.station)
                .is_some_and(|it| it.wants(Purpose::Change).is_some())
        {
            in_flight.deadline = in_flight.deadline.min(in_flight.hurried);
        }
        if self.in_flight.as_ref().is_some_and(|in_flight| in_flight.deadline <= now) {
            self.give_up(now);
        }
        if std::mem::take(&mut self.must_close) {
            self.end_session(now, true);
            return Action::Close;
        }
        if self.stations.values().any(|station| !station.health.news.is_empty()) {
            return Action::Wait(Some(now));
        }
        let next = match (&self.in_flight, self.turns.next(&self.stations, now), self.session.state)
        {
            (Some(in_flight), ..) => Some(in_flight.deadline),
            (_, _, SessionState::Opening) => None,
            (_, Next::Later(next), _) => next,
            (_, Next::Now(..), SessionState::Closed(until)) if until > now => Some(until),
            (_, Next::Now(..), SessionState::Closed(_)) => {
                self.session.state = SessionState::Opening;
                return Action::Open;
            }
            (_, Next::Now(..), SessionState::Open) if self.quiet_until > now => {
                Some(self.quiet_until)
            }
            (_, Next::Now(id, purpose), SessionState::Open) => {
                return self.send(id, purpose, now).map_or(Action::Wait(Some(now)), Action::Send);
            }
        };
        Action::Wait(self.stations.values().map(Station::deadline).fold(next, earliest))
    }

    fn watch(&mut self, now: Duration) {
        self.stations.values_mut().for_each(|station| station.watch(now));
    }

    fn send(&mut self, id: usize, purpose: Purpose, now: Duration) -> Option<Vec<u8>> {
        let request = self.stations.get_mut(&id)?.next_request(purpose, now)?;
        let is_test = self.echo == Echo::Unknown && !request.is_read();
        let request: DeviceRequest = if is_test { request.as_read() } else { request };
        // Never 0, or a module that always answers with 0 would seem to work once.
        self.transaction = self.transaction.checked_add(ID_STEP).unwrap_or(ID_STEP);
        let transaction = (self.line.framing == Framing::Tcp).then_some(self.transaction);
        let bytes = Adu { transaction, unit: request.unit, pdu: request.pdu() }.to_bytes();

        let station = &self.stations[&id];
        let hurried = now + turns::reply_timeout(&self.stations, station, &request, is_test, now);
        let deadline = match purpose {
            Purpose::Poll if !is_test => hurried.max(turns::grace(&self.stations, station, now)),
            _ => hurried,
        };
        let memory = (deadline - now).max(2 * station.device.timeout);
        self.outstanding.add(Sent { request, transaction, at: now, memory });
        // Half of a late TCP frame must stay, or its other half could pass for a header.
        if transaction.is_none() || !self.received.has_header() {
            self.received.clear();
        }
        self.quiet_until = now + self.line.time_of(bytes.len()) + self.line.pause();
        let echo = (self.echo != Echo::Absent).then(|| bytes.clone());
        self.in_flight = Some(Transaction {
            station: id,
            purpose,
            is_test,
            began: now,
            deadline,
            hurried,
            echo,
            stray: None,
        });
        Some(bytes)
    }

    /// The line has been opened, or this is why it cannot be.
    pub fn opened(&mut self, outcome: Result<(), String>, now: Duration) {
        self.watch(now);
        if let Err(why) = outcome {
            self.stations
                .values_mut()
                .for_each(|it| it.unreachable(DeviceError::Unreachable(why.clone())));
            return self.end_session(now, true);
        }
        self.quiet_until = self.quiet_until.max(now + self.line.connect_delay);
        self.session.open(self.quiet_until);
    }

    /// The other end has closed the line.
    pub fn closed(&mut self, now: Duration) {
        self.watch(now);
        if !self.session.has_served() {
            self.complete(Err(DeviceError::Closed), now);
        }
        let poll = self.stations.values().map(|station| station.device.poll).min();
        let is_routine = self.session.note_hang_up(poll.unwrap_or_default());
        self.end_session(now, !is_routine);
    }

    fn end_session(&mut self, now: Duration, may_have_rebooted: bool) {
        let pause = self.stations.values().map(Station::longest_pause).min();
        self.session.close(now, pause.unwrap_or_default());
        self.in_flight = None;
        self.must_close = false;
        self.received.clear();
        self.outstanding.stop_waiting();
        // A Modbus TCP device forgets its requests when the connection closes. Behind a transparent
        // gateway or a serial port, it does not notice, and may still answer.
        if self.line.framing == Framing::Tcp && self.line.serial.is_none() {
            self.outstanding = Outstanding::default();
        }
        if may_have_rebooted {
            self.echo = Echo::declared(&self.line);
            self.stations.values_mut().for_each(|station| station.init_again(now));
        }
    }

    /// Bytes have arrived.
    pub fn receive(&mut self, bytes: &[u8], now: Duration) {
        self.watch(now);
        self.quiet_until = self.quiet_until.max(now + self.line.pause());
        self.received.push(bytes);
        if !self.hear_echo() {
            return;
        }
        while !self.must_close
            && let Some(frame) = self.received.take(self.line.framing)
        {
            // TCP has no checksum, so a reply that was cut short may have swallowed the head of the next.
            let is_spliced = frame.transaction.is_some()
                && self.outstanding.has_several()
                && !self.received.is_empty()
                && !self.received.has_header();
            if is_spliced {
                self.complete(Err(DeviceError::Garbled), now);
                self.must_close = true;
            } else {
                self.take(&frame, now);
            }
        }
    }

    /// Drops the echo of the request in flight. Says whether what follows may be a reply.
    fn hear_echo(&mut self) -> bool {
        let Some(in_flight) = &mut self.in_flight else { return true };
        if in_flight.echo.take_if(|bytes| self.received.skip_past(bytes)).is_none() {
            return in_flight.echo.is_none() || self.echo == Echo::Unknown;
        }
        if std::mem::replace(&mut self.echo, Echo::Present) == Echo::Unknown {
            self.stations
                .entry(in_flight.station)
                .and_modify(|it| it.health.news.push(DeviceEvent::Echoing));
        }
        true
    }

    fn take(&mut self, frame: &Adu, now: Duration) {
        let (verdict, sure) = self.outstanding.settle(frame, now);
        if let Some(Sent { request, at, .. }) = sure {
            let own = self.stations.values_mut().filter(|it| it.device.unit == request.unit);
            own.for_each(|station| station.reply_times.note(request.function(), now - at));
        }
        match verdict {
            Verdict::Answer(reply) => self.answer(reply, now),
            Verdict::Doubtful => drop(self.end_transaction()),
            Verdict::Late => {}
            Verdict::Stray(mismatch) => {
                let Some(in_flight) = &mut self.in_flight else { return };
                in_flight.stray = Some(mismatch.clone());
                self.stations
                    .entry(in_flight.station)
                    .and_modify(|it| it.health.notice(DeviceError::Mismatched(mismatch)));
            }
        }
    }

    fn answer(&mut self, reply: Reply, now: Duration) {
        self.session.hear(now);
        self.note_no_echo();
        self.complete(reply.map_err(DeviceError::Refused), now);
    }

    /// The request in flight is over. If it has not come back by now, it never will.
    fn note_no_echo(&mut self) {
        if self.in_flight.as_ref().is_some_and(|in_flight| in_flight.echo.is_some()) {
            self.echo =
                if self.echo == Echo::Unknown { Echo::Absent } else { Echo::declared(&self.line) };
        }
    }

    /// No reply has come in time.
    fn give_up(&mut self, now: Duration) {
        let Some(in_flight) = self.in_flight.clone() else { return };
        let station = self.stations.get(&in_flight.station);
        let error = match in_flight.stray {
            Some(mismatch) => DeviceError::Mismatched(mismatch),
            None if in_flight.echo.is_some() && self.echo == Echo::Present => DeviceError::NoEcho,
            None if !self.received.is_empty() => DeviceError::Garbled,
            None => self.silence(station, in_flight.deadline - in_flight.began),
        };
        // A slow reply may yet come on this connection, so it is kept for as long as that would help.
        let limit = |it: &Station| {
            if it.is_retiring() {
                LAST_WAIT.max(in_flight.deadline - in_flight.began)
            } else {
                it.device.timeout
            }
        };
        let is_dead = self
            .stations
            .values()
            .map(limit)
            .min()
            .is_some_and(|it| self.session.heard + it <= now);
        let is_cut = self.line.framing == Framing::Tcp && self.received.has_header();
        self.must_close = self.line.serial.is_none() && (is_dead || is_cut) && !in_flight.is_test;
        if is_cut {
            self.received.clear();
        }
        self.note_no_echo();
        self.complete(Err(error), now);
    }

    fn silence(&self, station: Option<&Station>, waited: Duration) -> DeviceError {
        let hint = match (self.line.serial, self.line.framing) {
            _ if station.is_some_and(|station| station.reply_times.has_answered()) => "",
            (Some(_), _) => {
                ", and it has never answered: check `unit`, `baud`, `parity`, and that A and B are not swapped"
            }
            (None, Framing::Tcp) => {
                ", and it has never answered: check `unit`. A gateway that passes raw RTU needs framing = \"rtu\""
            }
            (None, Framing::Rtu) => {
                ", and it has never answered: check `unit`, `framing`, and the gateway's own baud rate and parity"
            }
        };
        // A device with a line of its own is reported only after its whole timeout, so that is the
        // time to name.
        let timeout = station.filter(|_| self.stations.len() == 1).map(|it| it.device.timeout);
        DeviceError::Silent {
            waited: timeout.unwrap_or(Duration::from_millis(waited.as_millis() as u64)),
            hint,
        }
    }

    fn end_transaction(&mut self) -> Option<Transaction> {
        self.outstanding.stop_waiting();
        self.in_flight.take()
    }

    /// Gives the request in flight its outcome.
    fn complete(&mut self, outcome: Result<Vec<u16>, DeviceError>, now: Duration) {
        let Some(in_flight) = self.end_transaction().filter(|in_flight| !in_flight.is_test) else {
            return;
        };
        let Some(station) = self.stations.get_mut(&in_flight.station) else { return };
        match outcome {
            Ok(values) => station.answered(values, now),
            Err(error) => station.failed(error, now),
        }
        self.turns.note((in_flight.station, station), in_flight.purpose, in_flight.began, now);
    }
}

/// After this many brief connections in a row, the module is taken to hang up routinely, and not
/// to have rebooted.
const BRIEF_CONNECTIONS: u32 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SessionState {
    /// It may be opened from this instant on.
    Closed(Duration),
    Opening,
    Open,
}

#[derive(Clone, Debug)]
pub struct Session {
    pub state: SessionState,
    opened: Duration,
    /// When the last reply came, or else when it was opened.
    pub heard: Duration,
    replies: u64,
    /// Attempts in a row that gave no reply.
    failures: u32,
    /// Connections in a row that the module closed after one reply, or one poll.
    brief: u32,
}

impl Session {
    pub fn new() -> Self {
        let never = Duration::ZERO;
        Self {
            state: SessionState::Closed(never),
            opened: never,
            heard: never,
            replies: 0,
            failures: 0,
            brief: 0,
        }
    }

    pub fn open(&mut self, now: Duration) {
        self.state = SessionState::Open;
        self.opened = now;
        self.heard = now;
        self.replies = 0;
    }

    pub fn hear(&mut self, now: Duration) {
        self.heard = now;
        self.failures = 0;
        self.replies += 1;
    }

    /// Whether this connection has had a reply. If so, its end is no failure.
    pub fn has_served(&self) -> bool {
        self.replies > 0
    }

    /// Ends the connection, or the attempt at one.
    pub fn close(&mut self, now: Duration, longest_pause: Duration) {
        self.failures += u32::from(!self.has_served());
        let pause =
            if self.has_served() { Duration::ZERO } else { backoff(self.failures, longest_pause) };
        self.state = SessionState::Closed(now + pause);
        self.replies = 0;
    }

    /// The module has hung up. Says whether it does that routinely.
    pub fn note_hang_up(&mut self, poll: Duration) -> bool {
        let is_brief = self.replies == 1 || (self.has_served() && self.heard - self.opened < poll);
        self.brief = if is_brief { BRIEF_CONNECTIONS.min(self.brief + 1) } else { 0 };
        self.brief == BRIEF_CONNECTIONS
    }
}
