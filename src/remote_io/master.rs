//! One line, with one request in flight. It is pure: it is told the time and what arrives, and says
//! what to do.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use super::framing::{Adu, ID_STEP, Outstanding, ReceiveBuffer, Sent, Verdict};
use super::health::{DeviceError, DeviceEvent, Mismatch};
use super::request::{DeviceRequest, Reply};
use super::station::{Purpose, Station};
use super::turns::{self, Arbiter, LAST_WAIT, Next, Stations, backoff};
use crate::config::{Framing, Line};
use crate::engine::earliest;

/// A serial port on which nothing answers is opened again, at most this often. An adapter may have
/// hung, or another program may have changed its settings.
const REOPEN: Duration = Duration::from_secs(10);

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
    /// A frame has come that may have been its reply, or an earlier request's.
    is_in_doubt: bool,
    /// Its transaction id.
    id: Option<u16>,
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
    /// The requests that a gateway has yet to answer, oldest first. Each one's `deadline` is when it is
    /// taken for lost.
    queued: VecDeque<Transaction>,
    /// How long the gateway last took to say that a unit does not answer.
    gateway_timeout: Duration,
    /// How soon a gateway that gives no 0B was last seen to have dropped a request.
    drop_time: Option<Duration>,
    /// The port is not opened again for its silence before this.
    next_reopen: Duration,
    transaction: u16,
    echo: Echo,
    /// The log has been told of an echo that the file does not declare.
    has_reported_echo: bool,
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
            queued: VecDeque::new(),
            gateway_timeout: Duration::ZERO,
            drop_time: None,
            next_reopen: Duration::ZERO,
            transaction: 0,
            has_reported_echo: false,
            quiet_until: Duration::ZERO,
            must_close: false,
        }
    }

    /// See [`Station::retire`].
    pub fn retire(&mut self, id: usize, now: Duration, is_pressing: bool) {
        self.stations.entry(id).and_modify(|station| station.retire(now, is_pressing));
        let is_slow = self.stations.get(&id).is_some_and(|it| it.device.reply_time.is_some());
        if let Some(in_flight) = self.in_flight.as_mut().filter(|it| it.station == id && !is_slow) {
            in_flight.deadline = in_flight.deadline.min(now + LAST_WAIT / 2);
        }
        self.restart_queue(now);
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
        while let Some(lost) = self.queued.pop_front_if(|it| it.deadline <= now) {
            self.lose(lost, now);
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
        let next = earliest(next, self.queued.front().map(|it| it.deadline));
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
        let hurried = now + turns::reply_timeout(&self.stations, station, &request, now);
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
            is_in_doubt: false,
            id: transaction,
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
        // Only the first in a gateway's queue is to blame. The others may never have been asked.
        if let Some(lost) = self.queued.pop_front() {
            self.lose(lost, now);
        }
        self.queued.clear();
        self.stations.values_mut().for_each(|station| station.is_queued = false);
        self.must_close = false;
        self.received.clear();
        self.outstanding.stop_waiting();
        // A Modbus TCP device forgets its requests when the connection closes. Behind a transparent
        // gateway or a serial port, it does not notice, and may still answer.
        if !self.line.can_collide() {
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
                self.complete(Err(DeviceError::Garbled { hint: "" }), now);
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
        if std::mem::replace(&mut self.echo, Echo::Present) == Echo::Unknown
            && !std::mem::replace(&mut self.has_reported_echo, true)
        {
            self.stations
                .entry(in_flight.station)
                .and_modify(|it| it.health.news.push(DeviceEvent::Echoing));
        }
        true
    }

    fn take(&mut self, frame: &Adu, now: Duration) {
        let (verdict, sure) = self.outstanding.settle(frame, now);
        if let Some(sent) = sure {
            let own = self.stations.values_mut().filter(|it| it.device.unit == sent.request.unit);
            own.for_each(|station| {
                station.reply_times.note(sent.request.function(), now - sent.at)
            });
            self.advance_queue(&sent, frame, now);
        } else if let Some(in_flight) = &self.in_flight
            && matches!(verdict, Verdict::Answer(_) | Verdict::Doubtful)
            && let Some(station) = self.stations.get_mut(&in_flight.station)
        {
            // Whichever try this answers, the device has taken at least this long.
            station.reply_times.note_at_least(frame.pdu[0], now - in_flight.began);
        }
        match verdict {
            Verdict::Answer(reply) => self.answer(reply, now),
            // If it was an earlier request's, the real reply is still to come, and must not be talked over.
            Verdict::Doubtful if self.line.can_collide() && self.stations.len() > 1 => {
                self.in_flight.iter_mut().for_each(|it| it.is_in_doubt = true)
            }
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

    /// Whether a gateway stands between, which keeps requests for several units in a queue.
    fn has_queue(&self) -> bool {
        self.stations.len() > 1 && !self.line.can_collide()
    }

    /// The reply to `sent` has come. A gateway answers in order, so it has dropped all that went before.
    fn advance_queue(&mut self, sent: &Sent, frame: &Adu, now: Duration) {
        let Ok(reply) = sent.judge(frame) else { return };
        let outcome = reply.map_err(DeviceError::Refused);
        if outcome.as_ref().is_err_and(DeviceError::is_silence) {
            self.gateway_timeout = now - sent.at.max(self.session.heard);
        }
        let before = self.queued.len();
        while let Some(earlier) =
            self.queued.pop_front_if(|it| it.began <= sent.at && it.id != sent.transaction)
        {
            self.drop_time = Some(now - earlier.began);
            self.lose(earlier, now);
        }
        if let Some(own) = self.queued.pop_front_if(|it| it.id == sent.transaction) {
            self.session.hear(now);
            self.conclude(own, outcome, now);
        }
        if self.queued.len() < before {
            self.restart_queue(now);
        }
    }

    /// The gateway has only now come to the requests that are left, or a stop has made them urgent.
    fn restart_queue(&mut self, now: Duration) {
        for place in 0..self.queued.len() {
            self.queued[place].deadline = now + self.time_in_queue(place);
        }
    }

    /// How long a dead unit is known to keep the gateway busy, with a margin.
    fn longest_in_gateway(&self) -> Duration {
        self.gateway_timeout + self.gateway_timeout / 8
    }

    /// How long a gateway may keep a request that has `ahead` others before it.
    fn time_in_queue(&self, ahead: usize) -> Duration {
        let known = self.longest_in_gateway();
        if self.stations.values().all(Station::is_retiring) {
            return known.max(LAST_WAIT) * (ahead as u32 + 1);
        }
        // Any longer, and a unit whose request was only lost would have no time to be asked again.
        let shortest = self.stations.values().map(|it| it.device.timeout).min();
        let seen = self.drop_time.map_or(Duration::MAX, |it| (it + it / 8) * (ahead as u32 + 1));
        known.max(seen.min(shortest.unwrap_or_default() / 2))
    }

    /// A request has left the gateway with no reply.
    fn lose(&mut self, lost: Transaction, now: Duration) {
        let error = self.silence(self.stations.get(&lost.station), now - lost.began);
        self.conclude(lost, Err(error), now);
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
        if in_flight.is_in_doubt {
            return drop(self.end_transaction());
        }
        let station = self.stations.get(&in_flight.station);
        let is_new = station.is_some_and(|it| !it.reply_times.has_answered());
        let error = match in_flight.stray.clone() {
            Some(mismatch) => DeviceError::Mismatched(mismatch),
            None if in_flight.echo.is_some() && self.echo == Echo::Present => DeviceError::NoEcho,
            None if !self.received.is_empty() => DeviceError::Garbled {
                hint: if is_new && self.line.can_collide() {
                    ", and none has ever been good: check `baud` and `parity`"
                } else {
                    ""
                },
            },
            None => self.silence(station, in_flight.deadline - in_flight.began),
        };
        // A slow reply may yet come on this connection, so it is kept for as long as that would help.
        let limit = |it: &Station| {
            if it.is_retiring() {
                LAST_WAIT.max(in_flight.deadline - in_flight.began).max(self.longest_in_gateway())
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
        // At a stop, a gateway gets one new connection and no more. Each would empty its queue.
        let is_last = self.has_queue()
            && !self.session.has_served()
            && self.stations.values().all(Station::is_retiring);
        self.must_close = match self.line.serial {
            None => ((is_dead && !is_last) || is_cut) && !in_flight.is_test,
            Some(_) => {
                is_dead
                    && now >= self.next_reopen
                    && !self.stations.values().any(Station::is_retiring)
            }
        };
        if self.must_close {
            self.next_reopen = now + REOPEN;
        }
        if is_cut {
            self.received.clear();
        }
        self.note_no_echo();
        if self.has_queue() && matches!(error, DeviceError::Silent { .. }) {
            self.end_transaction();
            self.stations.entry(in_flight.station).and_modify(|station| station.is_queued = true);
            let deadline = in_flight.began + self.time_in_queue(self.queued.len());
            return self.queued.push_back(Transaction { deadline, ..in_flight });
        }
        self.complete(Err(error), now);
    }

    fn silence(&self, station: Option<&Station>, waited: Duration) -> DeviceError {
        let hint = match (self.line.serial, self.line.framing) {
            _ if station.is_some_and(|station| station.reply_times.has_answered()) => "",
            (Some(_), _) => {
                ", and it has never answered: check `unit`, `baud`, `parity`, and that A and B are not swapped. A slow device needs `reply_time`"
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
        if let Some(in_flight) = self.end_transaction().filter(|in_flight| !in_flight.is_test) {
            self.conclude(in_flight, outcome, now);
        }
    }

    fn conclude(
        &mut self,
        ended: Transaction,
        outcome: Result<Vec<u16>, DeviceError>,
        now: Duration,
    ) {
        let Some(station) = self.stations.get_mut(&ended.station) else { return };
        match outcome {
            Ok(values) => station.answered(values, now),
            Err(error) => station.failed(error, now),
        }
        station.is_queued = false;
        self.turns.note((ended.station, station), ended.purpose, ended.began, now);
    }

    /// The port has not taken one of its settings.
    pub fn note_ignored_setting(&mut self, what: String) {
        if let Some(station) = self.stations.values_mut().next() {
            station.health.news.push(DeviceEvent::SettingIgnored(what));
        }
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
