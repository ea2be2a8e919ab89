//! A run as a timing diagram.

use std::io::{self, Write};
use std::time::Duration;

use super::trace::Selection;
use super::{Notice, Observer, Simulation};
use crate::config::syntax::duration;
use crate::config::syntax::parser::Term;
use crate::engine::{Coil, DrumId, Engine, Measure, Program, Signal, Trace, TraceSort};
use crate::report::diagram::{self, Axis, Corner, DrumPlot, Lane, Style};

/// What a lane shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Subject {
    /// Start, Jog or Reset: the coil or its condition.
    Leg(Coil),
    Step,
    Signal(Signal),
}

/// The lanes of each drum, as a run fills them.
struct Plotter {
    drums: Vec<(DrumId, Vec<(Subject, Lane)>)>,
    pixels_per_second: f64,
}

/// Runs `simulation` and draws it.
pub fn draw(
    simulation: &Simulation<'_>,
    selection: &Selection,
    tell: impl FnMut(Notice) + Send,
    out: &mut impl Write,
) -> io::Result<()> {
    let program = &simulation.program;
    let until = simulation.until.max(duration::SHORTEST);
    let mut plotter = Plotter::new(program, selection, diagram::WIDTH / until.as_secs_f64());
    simulation.run(&mut plotter, tell)?;

    let panels: Vec<DrumPlot> =
        plotter.drums.into_iter().map(|(id, lanes)| panel(program, id, lanes)).collect();
    let spacing = diagram::spacing(until);
    let times = (0..).map(|count| spacing * count).take_while(|time| *time <= until);
    let tick =
        |time: Duration| (diagram::WIDTH * time.div_duration_f64(until), duration::show(time));
    diagram::draw(&panels, &Axis { ticks: times.map(tick).collect(), voids: Vec::new() }, out)
}

fn panel(program: &Program, id: DrumId, lanes: Vec<(Subject, Lane)>) -> DrumPlot {
    let chart = program.chart(id);
    let finish = |(subject, mut lane): (Subject, Lane)| {
        if let Subject::Signal(Signal::Value(source)) = subject
            && let Some(value) = program.value(source)
        {
            let unit = if value.measure == Measure::Duration { "ms" } else { &value.unit };
            lane.label_scale(unit, value.decimals);
        }
        lane
    };
    DrumPlot {
        title: chart.name.clone(),
        subtitle: format!("{}, unit {}", chart.kind.name(), chart.unit),
        lanes: lanes.into_iter().map(finish).collect(),
        step_names: chart
            .numbered_steps()
            .map(|(number, step)| (number.get(), step.name.clone()))
            .collect(),
    }
}

fn lanes(program: &Program, id: DrumId) -> Vec<(Subject, Lane)> {
    let legs = [("Start", Coil::Start), ("Jog", Coil::Jog), ("Reset", Coil::Reset)].into_iter();
    let legs = legs.filter(|(_, coil)| *coil != Coil::Jog || program.chart(id).kind.has_events());
    let leg =
        |(label, coil): (&str, Coil)| (Subject::Leg(coil), Lane::new(label.into(), Style::Input));
    let trace = |Trace { name, sort, signal }: Trace| {
        let subject = if sort == TraceSort::Step { Subject::Step } else { Subject::Signal(signal) };
        (subject, Lane::new(name, Style::of(sort)))
    };
    legs.map(leg).chain(program.traces(id).into_iter().map(trace)).collect()
}

impl Plotter {
    /// What `--show` names goes with the last drum, unless a drum has a lane for it already.
    fn new(program: &Program, selection: &Selection, pixels_per_second: f64) -> Self {
        let mut drums: Vec<(DrumId, Vec<(Subject, Lane)>)> =
            selection.drums(program).map(|(id, _)| (id, lanes(program, id))).collect();
        for (name, term) in &selection.shown {
            let subject = Subject::Signal(term.signal());
            let style = if let Term::Value(..) = term { Style::Curve } else { Style::State };
            let mut all = drums.iter().flat_map(|(_, lanes)| lanes);
            let is_drawn = all.any(|(own, lane)| *own == subject && lane.style != Style::Alarm);
            if let Some((_, lanes)) = drums.last_mut().filter(|_| !is_drawn) {
                lanes.push((subject, Lane::new(name.clone(), style)));
            }
        }
        Self { drums, pixels_per_second }
    }
}

impl Observer for Plotter {
    fn scanned(&mut self, now: Duration, engine: &Engine) -> io::Result<()> {
        let x = now.as_secs_f64() * self.pixels_per_second;
        for &mut (drum, ref mut lanes) in &mut self.drums {
            for (subject, lane) in lanes {
                match *subject {
                    Subject::Leg(coil) => lane.record(x, engine.leg(drum, coil).into()),
                    Subject::Step => lane.record(x, engine.status(drum).step.get()),
                    Subject::Signal(Signal::Value(source)) => {
                        let ramp = engine
                            .segment(source)
                            .and_then(|it| Some((it, it.arrives_after(now)?)));
                        let heading = ramp.map(|(ramp, ends)| Corner {
                            x: ends.as_secs_f64() * self.pixels_per_second,
                            value: Some(ramp.at(ends)),
                        });
                        lane.plot(x, engine.number(source), heading);
                    }
                    Subject::Signal(signal) => lane.record(x, engine.level(signal).into()),
                }
            }
        }
        Ok(())
    }
}
