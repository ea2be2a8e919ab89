//! Timing diagrams of a simulation or of the history: recording each signal as finely as a drawing
//! can show it, and drawing them.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};
use std::time::Duration;

use serde::Serialize;
use unicode_width::UnicodeWidthStr;

use super::wording;
use crate::config::syntax::printable;
use crate::engine::TraceSort;

/// How many pixels wide the lanes are. Every `x` counts from their left end.
pub const WIDTH: f64 = 840.0;

/// A round time that divides an axis of this length into at most twelve parts.
pub fn spacing(length: Duration) -> Duration {
    let millis = [1, 2, 5, 10, 20, 50, 100, 200, 500].map(Duration::from_millis);
    let seconds =
        [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200]
            .map(Duration::from_secs);
    let days = Duration::from_secs(length.as_secs().div_ceil(12 * 86_400) * 86_400);
    millis.into_iter().chain(seconds).find(|spacing| *spacing * 12 >= length).unwrap_or(days)
}

/// How a lane is drawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Style {
    Input,
    /// A flag, or Complete.
    State,
    /// Fault or Parked. It is left out unless it is ever on.
    Alarm,
    Output,
    /// A box for each step.
    Steps,
    /// A number.
    Curve,
}

impl Style {
    /// The style of a trace of this sort.
    pub fn of(sort: TraceSort) -> Self {
        match sort {
            TraceSort::Input => Self::Input,
            TraceSort::Flag | TraceSort::State => Self::State,
            TraceSort::Step => Self::Steps,
            TraceSort::Alarm => Self::Alarm,
            TraceSort::Output => Self::Output,
            TraceSort::Value => Self::Curve,
        }
    }
}

/// A value, from `x` until the next stretch begins. `None` is more changes than can be drawn.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Stretch {
    x: f64,
    value: Option<u16>,
}

/// One row of a diagram.
#[derive(Debug)]
pub struct Lane {
    pub label: String,
    pub style: Style,
    /// Curves of one unit share a plot.
    pub unit: String,
    pub decimals: u8,
    /// The least and the most of a curve, in words.
    pub(super) scale: String,
    stretches: Vec<Stretch>,
    curve: Curve,
}

impl Lane {
    pub fn new(label: String, style: Style) -> Self {
        Self {
            label,
            style,
            unit: String::new(),
            decimals: 0,
            scale: String::new(),
            stretches: Vec::new(),
            curve: Curve::default(),
        }
    }

    /// A bit or a step is `value` from `x` on.
    pub fn record(&mut self, x: f64, value: u16) {
        match self.stretches.as_mut_slice() {
            [.., last] if last.value == Some(value) => return,
            // A blur goes on for as long as the changes stay within a pixel of each other.
            [.., Stretch { value: None, .. }, last] if x - last.x < 1.0 => {
                self.stretches.pop();
            }
            [.., third, _, _] if x - third.x < 1.0 => {
                third.value = None;
                self.stretches.truncate(self.stretches.len() - 2);
            }
            _ => {}
        }
        self.stretches.push(Stretch { x, value: Some(value) });
    }

    /// A number is `value` at `x`, and goes from there straight to `heading`, or else stands.
    pub fn plot(&mut self, x: f64, value: Option<f64>, heading: Option<Corner>) {
        self.curve.record(x, value, heading);
    }

    /// Gives a finished curve its unit, and labels it with its least and its most.
    pub fn label_scale(&mut self, unit: &str, decimals: u8) {
        self.unit = unit.into();
        self.decimals = decimals;
        let show = |number: f64| wording::with_unit(number, decimals, unit);
        self.scale = match range(&self.corners()) {
            Some((low, high)) if high > low => format!("{} to {}", show(low), show(high)),
            Some((level, _)) => show(level),
            None => String::new(),
        };
    }

    /// Each corner of a curve, or the start of each stretch of any other lane.
    pub fn points(&self) -> Vec<(f64, Option<f64>)> {
        match self.style {
            Style::Curve => self.corners().iter().map(|it| (it.x, it.value)).collect(),
            _ => self.stretches.iter().map(|it| (it.x, it.value.map(f64::from))).collect(),
        }
    }

    pub fn is_drawn(&self) -> bool {
        self.style != Style::Alarm || self.stretches.iter().any(|stretch| stretch.value != Some(0))
    }

    /// Each stretch's start, end and value.
    pub(super) fn spans(&self) -> impl Iterator<Item = (f64, f64, Option<u16>)> {
        let ends = self.stretches.iter().skip(1).map(|next| next.x).chain([WIDTH]);
        self.stretches.iter().zip(ends).map(|(stretch, end)| (stretch.x, end, stretch.value))
    }

    pub(super) fn corners(&self) -> Vec<Corner> {
        self.curve.until(WIDTH)
    }
}

/// A corner of a curve. With no value, the curve has a gap from there on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Corner {
    pub x: f64,
    pub value: Option<f64>,
}

/// The most corners that one pixel keeps. Beyond them, it keeps only its first, its extremes and its last.
const MOST_IN_A_PIXEL: usize = 16;

/// A line through its corners.
#[derive(Debug, Default)]
pub struct Curve {
    corners: Vec<Corner>,
    /// Where the line from the last corner is going, if it slopes.
    heading: Option<Corner>,
}

impl Curve {
    /// The number has kept to its heading until `x`. It is `value` there, and has this `heading`.
    pub fn record(&mut self, x: f64, value: Option<f64>, heading: Option<Corner>) {
        let is_level =
            heading.is_none() && self.corners.last().is_some_and(|last| last.value == value);
        if heading == self.heading && (is_level || heading.is_some()) {
            return;
        }
        self.corners.extend(self.run_on(x));
        self.corners.push(Corner { x, value });
        self.heading = heading;
        self.thin(x);
    }

    /// The corners from the last one on, as far as `x`.
    fn run_on(&self, x: f64) -> Vec<Corner> {
        match (self.corners.last(), self.heading) {
            (None, _) => Vec::new(),
            (Some(_), Some(end)) if end.x <= x => vec![end, Corner { x, ..end }],
            (Some(last), Some(end)) => {
                let part = (x - last.x) / (end.x - last.x);
                vec![Corner {
                    x,
                    value: last.value.zip(end.value).map(|(from, to)| from + (to - from) * part),
                }]
            }
            (Some(last), None) => vec![Corner { x, ..*last }],
        }
    }

    fn thin(&mut self, x: f64) {
        let pixel = x.floor();
        let Some(first) = self.corners.len().checked_sub(MOST_IN_A_PIXEL + 1) else { return };
        if self.corners[first].x < pixel {
            return;
        }
        let crowd = self.corners.split_off(self.corners.partition_point(|it| it.x < pixel));
        let extremes = range(&crowd).into_iter().flat_map(<[f64; 2]>::from);
        let extremes =
            extremes.filter_map(|value| crowd.iter().position(|it| it.value == Some(value)));
        let kept: BTreeSet<usize> = extremes.chain([0, crowd.len() - 1]).collect();
        self.corners.extend(kept.into_iter().map(|index| crowd[index]));
    }

    /// Its corners, with one more at `end`.
    pub fn until(&self, end: f64) -> Vec<Corner> {
        [self.corners.clone(), self.run_on(end)].concat()
    }
}

/// The least and the most among some corners.
pub fn range(corners: &[Corner]) -> Option<(f64, f64)> {
    let values = corners.iter().filter_map(|corner| corner.value);
    values
        .map(|value| (value, value))
        .reduce(|(low, high), (value, _)| (low.min(value), high.max(value)))
}

const MARGIN: f64 = 28.0;
const LANE: f64 = 26.0;
/// How far a signal rises when it is on.
const SWING: f64 = 15.0;
/// The height of a plot of numbers.
const PLOT: f64 = 132.0;
/// The room that the labels of its scale need, in characters.
const SCALE_WIDTH: usize = 7;
/// The colour and the dashes of each curve in a plot. The dashes tell them apart in black and white.
const PENS: [(&str, &str); 4] =
    [("#0b5cad", "none"), ("#1b222b", "6 3"), ("#7a3db8", "2 2"), ("#0a7468", "8 3 2 3")];
/// The room above each drum's lanes, for its name.
const TITLE: f64 = 44.0;
/// The room below them, for the times.
const AXIS: f64 = 30.0;
/// The gap between inputs and state, and between state and outputs.
const GAP: f64 = 10.0;
/// About how wide a character is.
const CHARACTER: f64 = 7.3;

const STYLE: &str = "text{font:12px system-ui,'DejaVu Sans',sans-serif;fill:#1b222b}\
    .title{font-size:16px;font-weight:600}.soft{fill:#566270;font-size:11px;font-weight:400}.label{text-anchor:end}.mid{text-anchor:middle}\
    .grid{stroke:#e3e6ea}.edge{stroke:#9aa4b0;stroke-dasharray:2 3}.wave{fill:none;stroke:#1b222b;stroke-width:1.4}\
    .input{fill:#dfe3e8}.output{fill:#a9c7e8}.state{fill:#b9c0c9}.alarm{fill:#f3b2ac}.step{fill:#f4f5f7;stroke:#1b222b}.blur{fill:#566270}";

/// The lanes of one drum.
#[derive(Debug)]
pub struct DrumPlot {
    pub title: String,
    pub subtitle: String,
    pub lanes: Vec<Lane>,
    pub step_names: BTreeMap<u16, String>,
}

impl DrumPlot {
    fn drawn_lanes(&self) -> impl Iterator<Item = &Lane> {
        self.lanes.iter().filter(|lane| lane.is_drawn() && lane.style != Style::Curve)
    }

    /// Its curves, a plot at a time. One with no unit has a plot to itself.
    fn plots(&self) -> Vec<Vec<&Lane>> {
        let mut plots: Vec<Vec<&Lane>> = Vec::new();
        for lane in self.lanes.iter().filter(|lane| lane.style == Style::Curve) {
            let has_room =
                |plot: &&mut Vec<&Lane>| plot[0].unit == lane.unit && plot.len() < PENS.len();
            match plots.iter_mut().find(has_room).filter(|_| !lane.unit.is_empty()) {
                Some(plot) => plot.push(lane),
                None => plots.push(vec![lane]),
            }
        }
        plots
    }

    fn height(&self) -> f64 {
        let plots = self.plots().len() as f64 * (LANE + PLOT + GAP);
        TITLE + self.drawn_lanes().count() as f64 * LANE + plots + 2.0 * GAP + AXIS
    }
}

/// What every panel has along its time.
#[derive(Debug, Default)]
pub struct Axis {
    /// Each grid line, with its label.
    pub ticks: Vec<(f64, String)>,
    /// Each stretch of which nothing is known, with the reason.
    pub voids: Vec<(f64, f64, &'static str)>,
}

/// Writes the diagram as SVG.
pub fn draw(panels: &[DrumPlot], axis: &Axis, out: &mut impl Write) -> io::Result<()> {
    let labels = panels.iter().flat_map(DrumPlot::drawn_lanes).map(|lane| lane.label.width());
    let scales = panels.iter().flat_map(DrumPlot::plots).map(|_| SCALE_WIDTH);
    let left = MARGIN + CHARACTER * labels.chain(scales).max().unwrap_or(0) as f64;
    let width = (left + WIDTH + MARGIN).ceil();
    let height: f64 = panels.iter().map(DrumPlot::height).sum();
    writeln!(
        out,
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" role="img">"#
    )?;
    writeln!(
        out,
        r##"<title>Timing diagram</title><style>{STYLE}</style><rect width="100%" height="100%" fill="#fff"/>"##
    )?;
    let mut top = 0.0;
    for panel in panels {
        writeln!(out, r#"<g transform="translate({left:.0} {top})">"#)?;
        draw_panel(panel, axis, out)?;
        writeln!(out, "</g>")?;
        top += panel.height();
    }
    writeln!(out, "</svg>")
}

fn draw_panel(panel: &DrumPlot, axis: &Axis, out: &mut impl Write) -> io::Result<()> {
    let bottom = panel.height() - AXIS;
    writeln!(
        out,
        r#"<text class="title" y="28">{} <tspan class="soft" dx="6">{}</tspan></text>"#,
        escape(&panel.title),
        escape(&panel.subtitle)
    )?;
    for (x, label) in &axis.ticks {
        writeln!(
            out,
            r#"<path class="grid" d="M{x:.1} {TITLE}V{}"/><text class="soft mid" x="{x:.1}" y="{}">{label}</text>"#,
            bottom + 4.0,
            bottom + 18.0
        )?;
    }
    let mut base = TITLE - 6.0;
    let mut has_had_output = false;
    for lane in panel.drawn_lanes() {
        let is_first_output =
            lane.style == Style::Output && !std::mem::replace(&mut has_had_output, true);
        base += LANE + if lane.style == Style::Steps || is_first_output { GAP } else { 0.0 };
        writeln!(
            out,
            r#"<text class="label" x="-10" y="{}">{}</text>"#,
            base - 3.0,
            escape(&lane.label)
        )?;
        match lane.style {
            Style::Input => wave(lane, "input", base, out),
            Style::State => wave(lane, "state", base, out),
            Style::Alarm => wave(lane, "alarm", base, out),
            Style::Output => wave(lane, "output", base, out),
            Style::Steps => steps(panel, lane, base, bottom, out),
            Style::Curve => Ok(()),
        }?;
    }
    for curves in panel.plots() {
        base += LANE + PLOT + GAP;
        plot(&curves, base, out)?;
    }
    for &(from, to, why) in &axis.voids {
        let block = rectangle("edge", (from, to.max(from + 1.0)), TITLE, bottom - TITLE + 4.0);
        writeln!(out, r##"<{block} fill="#fff0c9"><title>{why}</title></rect>"##)?;
        writeln!(
            out,
            r#"<text class="soft mid" x="{:.1}" y="{}">{why}</text>"#,
            from.midpoint(to),
            TITLE - 3.0
        )?;
    }
    Ok(())
}

fn rectangle(class: &str, (from, to): (f64, f64), top: f64, height: f64) -> String {
    format!(
        r#"rect class="{class}" x="{from:.1}" y="{top}" width="{:.1}" height="{height}""#,
        to - from
    )
}

fn wave(lane: &Lane, class: &str, base: f64, out: &mut impl Write) -> io::Result<()> {
    let mut path = String::new();
    for (from, to, value) in lane.spans() {
        let y = if value == Some(0) { base } else { base - SWING };
        path += &if path.is_empty() {
            format!("M{from:.0} {y}H{to:.1}")
        } else {
            format!("V{y}H{to:.1}")
        };
        if value != Some(0) {
            writeln!(
                out,
                "<{}/>",
                rectangle(if value.is_some() { class } else { "blur" }, (from, to), y, SWING)
            )?;
        }
    }
    writeln!(out, r#"<path class="wave" d="{path}"/>"#)
}

/// Round numbers from `low` or below to `high` or above, with the decimals that they need.
fn scale(low: f64, high: f64) -> (Vec<f64>, usize) {
    let least_part = if high > low { (high - low) / 5.0 } else { low.abs().max(1.0) / 10.0 };
    let power = 10_f64.powf(least_part.log10().floor());
    let part = [1.0, 2.0, 5.0]
        .map(|it| it * power)
        .into_iter()
        .find(|it| *it >= least_part)
        .unwrap_or(10.0 * power);
    let first = (low / part).floor();
    let count = ((high / part).ceil() - first).clamp(1.0, 7.0) as u8;
    (
        (0..=count).map(|index| (first + f64::from(index)) * part + 0.0).collect(),
        (-part.log10().floor()).max(0.0) as usize,
    )
}

/// Draws some curves on one scale, under a legend that gives the least and the most of each.
fn plot(curves: &[&Lane], base: f64, out: &mut impl Write) -> io::Result<()> {
    let all: Vec<Corner> = curves.iter().flat_map(|lane| lane.corners()).collect();
    let (low, high) = range(&all).unwrap_or((0.0, 1.0));
    let (ticks, decimals) = scale(low, high);
    let y = |value: f64| base - PLOT * (value - ticks[0]) / (ticks[ticks.len() - 1] - ticks[0]);
    for &tick in &ticks {
        let y = y(tick);
        writeln!(
            out,
            r#"<path class="grid" d="M-4 {y:.1}H{WIDTH}"/><text class="soft label" x="-8" y="{:.1}">{tick:.decimals$}</text>"#,
            y + 4.0
        )?;
    }
    let mut x = 0.0;
    let line = base - PLOT - 10.0;
    for (lane, (colour, dashes)) in curves.iter().zip(PENS) {
        let mut path = format!("M{x:.1} {}h22", line - 4.0);
        for run in
            lane.corners().split(|corner| corner.value.is_none()).filter(|run| !run.is_empty())
        {
            let point =
                |corner: &Corner| format!("{:.1} {:.1}", corner.x, y(corner.value.unwrap_or(low)));
            path += &format!("M{}", run.iter().map(point).collect::<Vec<_>>().join("L"));
        }
        writeln!(
            out,
            r#"<path fill="none" stroke="{colour}" stroke-width="1.6" stroke-dasharray="{dashes}" d="{path}"/>"#
        )?;
        let [label, scale] = [&lane.label, &lane.scale].map(|text| escape(text));
        writeln!(
            out,
            r#"<text x="{:.1}" y="{line}">{label}<tspan class="soft" dx="6">{scale}</tspan></text>"#,
            x + 28.0
        )?;
        x += 48.0 + CHARACTER * (lane.label.width() + lane.scale.width()) as f64;
    }
    Ok(())
}

fn steps(
    panel: &DrumPlot,
    lane: &Lane,
    base: f64,
    bottom: f64,
    out: &mut impl Write,
) -> io::Result<()> {
    let top = base - SWING - 4.0;
    let height = SWING + 7.0;
    for (from, to, value) in lane.spans() {
        let Some(step) = value else {
            writeln!(out, "<{}/>", rectangle("blur", (from, to), top, height))?;
            continue;
        };
        let name = panel.step_names.get(&step).map_or("", String::as_str);
        let full = format!("{step} {}", printable(name)).trim_end().to_owned();
        writeln!(
            out,
            "<{}><title>Step {}</title></rect>",
            rectangle("step", (from, to), top, height),
            escape(&full)
        )?;
        if let Some(text) = [full, step.to_string()]
            .into_iter()
            .find(|text| CHARACTER * text.width() as f64 + 2.0 < to - from)
        {
            writeln!(
                out,
                r#"<text class="mid" x="{:.1}" y="{}">{}</text>"#,
                from.midpoint(to),
                base - 3.5,
                escape(&text)
            )?;
            writeln!(out, r#"<path class="edge" d="M{from:.1} {}V{bottom}"/>"#, top + height)?;
        }
    }
    Ok(())
}

fn escape(text: &str) -> String {
    let text = printable(text).replace(['\u{FFFE}', '\u{FFFF}'], "\u{FFFD}");
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}
