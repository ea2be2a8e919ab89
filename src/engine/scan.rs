//! A scan: solving whatever a change has reached, until everything is at rest.
//!
//! A start-inhibited change, such as one that Stop makes, reaches the actual values and not their
//! shadow. Rungs and drums are solved in both, so the difference travels with the change.

use std::time::Duration;

use super::command::Event;
use super::drum::sensing::Stage;
use super::drum::turn::{Context, Turn};
use super::drum::{Drum, STALL};
use super::logic::causes::DelayedCause;
use super::logic::reader::Reader;
use super::logic::rungs::{self, IfUnknown};
use super::logic::timers::{Moment, Run};
use super::memory::image::{Image, Permit, Quality, View};
use super::memory::plc;
use super::program::bank::Pattern;
use super::program::condition::{Condition, Span};
use super::program::formula::Purpose;
use super::program::solve_order::{Node, Rank};
use super::program::{DeviceId, DrumId, TimerId};
use super::{Engine, Phase, earliest};

impl Engine {
    /// Scans at `now`.
    pub fn scan(&mut self, now: Duration, report: &mut impl FnMut(Event)) {
        if self.phase != Phase::Halted {
            let stage = self.begin_scan(now, report);
            self.end_scan(stage, report);
        }
    }

    /// Makes reads describe `now`, by running the scan that is due if there is one.
    pub fn catch_up(&mut self, now: Duration, report: &mut impl FnMut(Event)) {
        if self.deadline.is_some_and(|deadline| deadline <= now) {
            self.scan(now, report);
        }
        self.now = self.now.max(now);
        self.image.set_now(self.now);
    }

    /// Stops for good: time stands still, writes are refused and every drum shows its safe pattern.
    pub fn halt(&mut self) {
        self.phase = Phase::Halted;
        self.deadline = None;
        for id in self.drum_ids() {
            self.work_drum(id, Stage::Initialising, |drum, context| drum.halt(context));
        }
        self.tell_readers();
    }

    /// Brings the engine up to `now`, and says what sort of instant that is.
    pub(super) fn begin_scan(&mut self, now: Duration, report: &mut impl FnMut(Event)) -> Stage {
        let now = self.now.max(now);
        let phase = std::mem::replace(&mut self.phase, Phase::Scanning);
        if phase == Phase::Scanning {
            self.end_pulses(report);
            // What fell due before now happens at its own instant, so that nothing drifts.
            while let Some(due) = self.missed_deadline(now) {
                self.set_clock(due, false);
                self.expire_timers(report);
                self.solve(Stage::Ordinary, report);
            }
        }
        self.set_clock(now, phase == Phase::BeforeFirstScan);
        if phase == Phase::Scanning {
            self.expire_timers(report);
            return Stage::Ordinary;
        }
        self.queue.put_rungs_first();
        if phase == Phase::BeforeFirstScan {
            // A guard may read an unwritten input through rungs, which have yet to be solved.
            rungs::spread_quality(
                &self.program,
                &self.order,
                &mut self.image,
                &mut self.bits_to_visit,
            );
        }
        // An output may read any drum's state, and may seal itself in on what it finds.
        for id in self.drum_ids() {
            self.work_drum(id, Stage::Initialising, |drum, context| {
                drum.show_state(context, Permit::Inhibited)
            });
        }
        for id in self.drum_ids() {
            self.work_drum(id, Stage::Initialising, |drum, context| drum.show_first(context));
        }
        // Rungs see the outputs from the start, but for those whose interlocks wait for the rungs.
        for id in self.drum_ids() {
            if !self.influence.drum(id).interlocks_read_logic {
                self.admit_outputs(id, Stage::Initialising);
            }
        }
        self.queue.add_all(&self.order, |_| true);
        self.review_quality();
        self.solve(Stage::Initialising, report);
        Stage::FirstScan
    }

    /// Solves the scan's own instant, and ends it.
    pub(super) fn end_scan(&mut self, stage: Stage, report: &mut impl FnMut(Event)) {
        self.solve(stage, report);
        for &rank in self.queue.solved() {
            if let Node::Drum(id) = self.order.nodes()[rank] {
                self.drums[id.index()].end_scan();
            }
        }
        self.queue.end_scan();
    }

    /// Lets the rungs take in initial values, and then initialises all that they reach.
    pub(super) fn initialise(&mut self, report: &mut impl FnMut(Event)) {
        if self.image.has_marks() {
            while let Some(rank) = self.queue.take_before_rest() {
                self.solve_node(rank, Stage::Initialising, IfUnknown::Wait, report);
            }
            self.review_quality();
            // The drums may have made more bits known. Rungs that read each other would keep each
            // other unknown, so quality is worked out afresh.
            self.solve(Stage::Initialising, report);
            self.queue.put_rungs_first();
            self.review_quality();
        }
        self.solve(Stage::Initialising, report);
    }

    /// Marks what has not been read, and has every rung solved again.
    fn review_quality(&mut self) {
        for (index, device) in self.program.devices.iter().enumerate() {
            if !self.links.get(DeviceId::new(index)).is_read {
                for bit in device.senses.iter().filter(|bit| !self.attributes.is_overridden(**bit))
                {
                    self.image.mark_quality(bit.word(), bit.mask(), Some(Quality::Unread));
                }
            }
        }
        let readings =
            self.program.charts.iter().flat_map(|chart| chart.values_of(Purpose::Reading));
        for reading in readings.map(|reading| reading.source) {
            if reading.stored(self.image.values()).is_none() {
                self.image.mark_quality(reading.at(), 1, Some(Quality::NoValue));
            }
        }
        let setpoints = self.program.charts.iter().flat_map(|it| it.values_of(Purpose::Setpoint));
        for bit in setpoints.map(|setpoint| setpoint.source.live_bit()) {
            if !self.image.values().bit(bit) {
                self.image.mark_quality(bit.word(), bit.mask(), Some(Quality::NoValue));
            }
        }
        rungs::spread_quality(&self.program, &self.order, &mut self.image, &mut self.bits_to_visit);
        self.queue.add_all(&self.order, |node| node.coil(&self.program).is_some());
    }

    /// The first deadline between the last instant that was solved and `now`, but for a stall.
    fn missed_deadline(&self, now: Duration) -> Option<Duration> {
        self.deadline.filter(|due| *due < now && now - *due <= STALL)?;
        let schedules = [&self.schedule, self.timers.schedule()].into_iter();
        let passed = schedules.flat_map(|it| it.due(now).filter_map(|index| it.get(index)));
        passed.filter(|due| *due > self.last_scan && *due < now).min()
    }

    /// Lets the timers run out that are due.
    fn expire_timers(&mut self, report: &mut impl FnMut(Event)) {
        if self.deadline.is_none_or(|deadline| deadline > self.now) {
            return;
        }
        // An initial value is no edge, so the rungs use up its one-shots before any drum looks.
        self.queue.put_rungs_first();
        self.run_out_timers(true);
        self.solve_rungs_first(report);
        self.run_out_timers(false);
    }

    /// Turns off the `rises` flags of the last scan. That passes through every rung before any drum
    /// looks, or a drum could take the same rise twice.
    fn end_pulses(&mut self, report: &mut impl FnMut(Event)) {
        if self.pulses.is_empty() {
            return;
        }
        self.queue.put_rungs_first();
        while let Some(bit) = self.pulses.pop() {
            self.image.write_bit(bit, false, Permit::Inhibited);
        }
        self.tell_readers();
        self.solve_rungs_first(report);
    }

    /// Brings the rungs to rest, and leaves all else for the instant that follows.
    fn solve_rungs_first(&mut self, report: &mut impl FnMut(Event)) {
        while let Some(rank) = self.queue.take_before_rest() {
            self.solve_node(rank, Stage::Ordinary, self.if_unknown(rank), report);
        }
        self.queue.restore_order();
    }

    /// Lets the timers run out that are due and that initial values began, or else the others.
    fn run_out_timers(&mut self, of_initial_values: bool) {
        let mut from = 0;
        while let Some(index) = self.timers.schedule().next_due(from, self.now) {
            from = index + 1;
            let id = TimerId::new(index);
            let is_wanted = |run: &Run| run.is_of_initial_value() == of_initial_values;
            let Some(Run { permit, cause, .. }) = self.timers.run(id).filter(is_wanted) else {
                continue;
            };

            self.tell_readers();
            let influence = self.influence.timer(id);
            self.timers.run_out(id, influence, permit, &self.program, &mut self.image);
            self.tell_readers_of(cause);
        }
    }

    fn set_clock(&mut self, instant: Duration, is_first_scan: bool) {
        self.now = instant;
        self.last_scan = instant;
        self.image.set_now(instant);
        if self.program.memory.is_some() {
            let relays = plc::special_relays(instant, is_first_scan);
            self.image.write(plc::SP.words, plc::FIRST_SCAN, relays, Permit::Inhibited);
            self.image.write(plc::SP.words, !plc::FIRST_SCAN, relays, Permit::MayStart);
        }
    }

    /// Solves one instant.
    fn solve(&mut self, stage: Stage, report: &mut impl FnMut(Event)) {
        if stage != Stage::Initialising {
            self.queue.resume(&self.order);
            #[cfg(test)]
            if self.solves_everything {
                self.queue.add_all(&self.order, |_| true);
            }
            self.call_due_drums();
        }
        self.solve_to_rest(stage, report);
        // Rungs that read each other keep each other unknown, even after the cause has gone.
        if self.image.take_recovery() && self.order.has_rung_loops() {
            for (bit, _) in self.program.coils() {
                if self.image.quality(bit).is_some() {
                    self.image.keep_unknown_in_shadow(bit);
                }
            }
            self.review_quality();
            self.solve_to_rest(stage, report);
        }

        self.image.clear_shadow();
        self.causes.end_instant();
        self.queue.end_instant(|rank| match self.order.nodes()[rank] {
            Node::Drum(id) => self.drums[id.index()].end_instant(self.program.chart(id)),
            _ => false,
        });
        self.deadline = earliest(self.schedule.earliest(), self.timers.schedule().earliest());
    }

    fn solve_to_rest(&mut self, stage: Stage, report: &mut impl FnMut(Event)) {
        self.tell_readers();
        while let Some(rank) = self.queue.take().or_else(|| self.stop_oscillating_outputs(stage)) {
            self.solve_node(rank, stage, self.if_unknown(rank), report);
        }
    }

    fn if_unknown(&self, rank: Rank) -> IfUnknown {
        match self.order.nodes()[rank] {
            _ if self.order.is_latch(rank) => IfUnknown::StayOff,
            Node::Rung(_) => IfUnknown::Drive,
            _ => IfUnknown::Follow,
        }
    }

    /// A drum that oscillates gets no more turns in this instant, but its interlocks must still hold.
    /// Returns the next node to solve, if turning an output off has made any work.
    fn stop_oscillating_outputs(&mut self, stage: Stage) -> Option<Rank> {
        let mut index = 0;
        while let Some(&rank) = self.queue.solved().get(index) {
            index += 1;
            if let Node::Drum(id) = self.order.nodes()[rank]
                && self.queue.is_oscillating(rank)
            {
                self.work_drum(id, stage, |drum, context| drum.enforce_interlocks(context));
                if self.image.has_changed() {
                    self.tell_readers();
                    index = 0;
                }
            }
        }
        self.queue.take()
    }

    fn call_due_drums(&mut self) {
        if self.deadline.is_some_and(|due| due <= self.now) {
            for index in self.schedule.due(self.now) {
                self.queue.add(self.order.rank(DrumId::new(index)), &self.order);
            }
        }
    }

    /// Puts the readers of every change in the queue.
    pub(super) fn tell_readers(&mut self) {
        self.tell_readers_of(None);
    }

    /// The same, for changes that may have a delayed cause.
    fn tell_readers_of(&mut self, cause: Option<DelayedCause>) {
        while let Some((word, bits)) = self.image.take_change() {
            self.causes.note((word, bits), cause);
            self.revision.position += u64::from(bits & self.attributes.saved(word) != 0);
            if let Some(watch) = &mut self.watch {
                watch.note(word, bits);
            }
            if let Some(log) = &mut self.change_log {
                log.push((word, bits));
            }
            for reader in self.order.readers((word, bits)) {
                self.queue.add(reader, &self.order);
            }
        }
    }

    fn solve_node(
        &mut self,
        rank: Rank,
        stage: Stage,
        if_unknown: IfUnknown,
        report: &mut impl FnMut(Event),
    ) {
        let is_initialising = stage == Stage::Initialising;
        let is_oscillating = self.queue.was_oscillating(rank);
        let permit =
            if is_initialising || is_oscillating { Permit::Inhibited } else { Permit::MayStart };
        let node = self.order.nodes()[rank];
        let was_running = matches!(node, Node::Drum(id) if self.drums[id.index()].is_running());
        let program = &*self.program;
        let image = &mut self.image;
        let is_found = |condition: &Condition, image: &Image| {
            is_initialising
                || self
                    .causes
                    .is_initial_value(Some(condition), Reader::new(image, program, View::Actual))
        };
        match node {
            Node::Rung(_) | Node::Flag(..) => {
                if let Some(coil) = node.coil(program) {
                    rungs::solve(coil, program, image, if_unknown, permit);
                }
            }
            Node::Latch(drum, index) => {
                rungs::solve_latch(&program.chart(drum).flags[index], program, image, permit);
            }
            Node::Pulse(drum, index) => {
                let flag = &program.chart(drum).flags[index];
                let is_found = is_found(&flag.set, image);
                if rungs::solve_pulse(flag, program, image, permit, is_found) {
                    self.pulses.push(flag.bit);
                }
            }
            Node::Counter(drum, index) => {
                let counter = &program.chart(drum).counters[index];
                let is_found = is_found(&counter.up, image);
                rungs::solve_counter(counter, program, image, permit, is_found);
            }
            Node::Timer(id) => self.solve_timer(id, permit, is_initialising),
            Node::Drum(id) => self.solve_drum(id, stage, is_oscillating, report),
        }
        if self.image.has_changed() {
            self.queue.count_change(rank);
            self.tell_readers_of(self.cause_of_change(node, was_running));
        }
    }

    fn solve_timer(&mut self, id: TimerId, permit: Permit, is_initialising: bool) {
        let program = &*self.program;
        let influence = self.influence.timer(id);

        let is_live = self.is_live(id);
        let own_cause = DelayedCause { instant: self.causes.instant(), timer: id };
        let cause = self.cause_of_change(Node::Timer(id), false).unwrap_or(own_cause);
        let moment = Moment { program, influence, now: self.now, permit, is_initialising, cause };
        self.timers.cut_off(id, self.is_cut_off(id));
        self.timers.solve(id, moment, is_live, &mut self.image);
    }

    fn solve_drum(
        &mut self,
        id: DrumId,
        stage: Stage,
        is_oscillating: bool,
        report: &mut impl FnMut(Event),
    ) {
        let rank = self.order.rank(id);
        let had_grace = self.drums[id.index()].has_grace();
        let was_parked = self.drums[id.index()].is_parked();
        if std::mem::take(&mut self.owes_admission[id.index()]) {
            self.admit_outputs(id, stage);
        }
        let turn = self.work_drum(id, stage, |drum, context| {
            drum.turn(context, is_oscillating, &mut |change| report(Event::Drum(id, change)))
        });
        match turn {
            Turn::Done => self.admit_outputs(id, stage),
            Turn::ResetIsNext => self.queue.add_to_next_pass(rank),
            Turn::LogicIsNext => self.queue.add(rank, &self.order),
        }
        if had_grace && !self.drums[id.index()].has_grace() {
            self.drop_stale_readings();
        }
        if was_parked && !self.drums[id.index()].is_parked() {
            for &leader in &self.influence.drum(id).leaders {
                self.queue.add(self.order.rank(leader), &self.order);
            }
        }
    }

    /// Turns on a drum's interlocked outputs one at a time. Each has one try, as in a ring of
    /// interlocks the last turns the first off again.
    fn admit_outputs(&mut self, id: DrumId, stage: Stage) {
        let mut tried = Pattern::NONE;
        while self.drums[id.index()].has_waiting_outputs() {
            let next =
                self.work_drum(id, stage, |drum, context| drum.next_admission(context, tried));
            let Some(output) = next else { return };
            // Rungs and flags that carry outputs to an interlock must first see the last change.
            let logic = &self.influence.drum(id).interlock_logic;
            let is_stale = |(word, bits): Span| {
                self.order.readers((word, bits)).any(|rank| logic.contains(&rank))
            };
            if logic.iter().any(|rank| self.queue.is_queued(*rank)) {
                self.owes_admission[id.index()] = true;
                return self.queue.add_after_logic(self.order.rank(id));
            } else if self.image.changes().any(is_stale) {
                self.owes_admission[id.index()] = true;
                return self.queue.add(self.order.rank(id), &self.order);
            }
            tried = tried.with(output, true);
            self.work_drum(id, stage, |drum, context| drum.admit(output, context));
        }
    }

    /// The delayed cause of what a node has just done, if it has one. `was_running` is for a drum.
    fn cause_of_change(&self, node: Node, was_running: bool) -> Option<DelayedCause> {
        if self.causes.is_empty() {
            return None;
        }
        let Self { program, causes, .. } = self;
        let reader = self.reader();
        match node {
            Node::Rung(index) => causes.of(&program.rungs[index].when.expression, reader),
            Node::Flag(drum, index) | Node::Latch(drum, index) | Node::Pulse(drum, index) => {
                causes.of_any(program.chart(drum).flags[index].conditions(), reader)
            }
            Node::Counter(drum, index) => {
                causes.of_any(program.chart(drum).counters[index].conditions(), reader)
            }
            Node::Timer(id) => causes.of(&program.timers[id.index()].input, reader),
            Node::Drum(id) => {
                let drum = &self.drums[id.index()];
                let cause = causes.of_any(drum.relayed_conditions(program.chart(id)), reader)?;
                // A drum's start may start others, unless it only follows an initial value.
                (cause.is_initial_value() || !drum.has_started(was_running)).then_some(cause)
            }
        }
    }

    /// Lets a drum do `work` in its context, and sees to what follows from that.
    pub(super) fn work_drum<T>(
        &mut self,
        id: DrumId,
        stage: Stage,
        work: impl FnOnce(&mut Drum, &mut Context<'_>) -> T,
    ) -> T {
        let chart = self.program.chart(id);
        let drum = &mut self.drums[id.index()];
        let supply = self.links.supply(chart, self.image.values());
        let mut context = Context {
            id,
            chart,
            program: &self.program,
            image: &mut self.image,
            last_good: &self.last_good[id.index()],
            links: &self.links,
            timers: &self.timers,
            causes: &self.causes,
            influence: self.influence.drum(id),
            supply,
            now: self.now,
            stage,
        };
        let milestone = drum.milestone(chart);
        let result = work(drum, &mut context);
        self.schedule.set(id.index(), drum.deadline());
        self.revision.position += u64::from(drum.milestone(chart) != milestone);

        let permit = drum.permit();
        for double_coil in self.program.double_coils_of(chart) {
            let drives = |&(id, output): &(DrumId, _)| self.drums[id.index()].drives(output);
            let level = double_coil.drivers.iter().rev().find_map(drives);
            if level.is_some() || double_coil.to != double_coil.bit {
                let on = level.unwrap_or(self.image.values().bit(double_coil.bit));
                self.image.write_bit(double_coil.to, on, permit);
            }
        }
        result
    }

    pub(super) fn drum_ids(&self) -> impl Iterator<Item = DrumId> + use<> {
        (0..self.drums.len()).map(DrumId::new)
    }
}
