//! What a command would do, found by trying it on a copy of the engine.

use super::wording;
use crate::engine::{
    Button, Chart, Command, DrumId, Engine, Measure, Order, Purpose, Refusal, Signal, Status,
};

/// A drum takes one step in a scan. This many scans see it through any ordinary run of empty steps.
const MOST_SCANS: usize = 32;
/// A setting that changes by this factor has more likely been mistyped.
const SLIP: f64 = 10.0;

#[derive(Debug)]
pub struct Preview {
    /// Whole sentences.
    pub text: String,
    /// Whether someone should read that before it is done.
    pub must_ask: bool,
}

/// Tries `commands`, which are for `drum`, on `before`.
pub fn of(mut before: Engine, drum: DrumId, commands: &[Command]) -> Result<Preview, Refusal> {
    let now = before.last_scan();
    let was = before.status(drum);
    let mut after = before.clone();
    after.write(now, commands, &mut drop)?;
    let landed = after.status(drum);
    // Both go on alike, so that what would have happened anyway is not put down to the command.
    for _ in 0..MOST_SCANS {
        if after.idle_until().is_none_or(|wake| wake > after.last_scan()) {
            break;
        }
        before.scan(now, &mut drop);
        after.scan(now, &mut drop);
    }

    let chart = after.program().chart(drum);
    let movement =
        commands.iter().find_map(|it| movement(*it, chart, &was, &landed, &after.status(drum)));
    let effects = [
        slips(&before, &after, drum),
        other_drums(&before, &after, drum),
        outputs(&before, &after, drum),
    ]
    .concat();
    let must_ask = !effects.is_empty() || (movement.is_some() && is_mid_cycle(&was));
    let sentences: Vec<String> = movement.into_iter().flatten().chain(effects).collect();
    Ok(Preview { text: sentences.join(" "), must_ask })
}

fn is_mid_cycle(status: &Status) -> bool {
    let has_begun = status.step != status.preset || status.dwell_ms > 0 || status.pass > 1;
    status.mode.is_running() || (has_begun && !status.complete && !status.is_done)
}

/// Where a Jog, a Reset or a go-to takes the drum, if `command` is one.
fn movement(
    command: Command,
    chart: &Chart,
    was: &Status,
    landed: &Status,
    settled: &Status,
) -> Option<Vec<String>> {
    let step = |status: &Status| {
        format!("{} {}", status.step, chart.step(status.step).name).trim_end().to_owned()
    };
    let mut sentences = match command {
        Command::Drum(_, Order::Press(Button::Jog)) if landed.cycles != was.cycles => {
            vec!["Jog to the end of the cycle.".into()]
        }
        Command::Drum(_, Order::Press(Button::Jog)) => vec![format!("Jog to {}.", step(landed))],
        Command::Drum(_, Order::Press(Button::Reset)) => {
            let mut sentences = vec![format!("Reset to {}.", step(landed))];
            sentences.extend(is_mid_cycle(was).then(|| "The cycle so far is lost.".into()));
            sentences
        }
        Command::Drum(_, Order::GoTo(_)) => vec![format!("Go to {}.", step(landed))],
        _ => return None,
    };
    sentences.extend(
        (settled.step != landed.step).then(|| format!("It goes straight on to {}.", step(settled))),
    );
    sentences.extend(
        (was.fault.is_some() && settled.fault.is_none()).then(|| "Clears the fault.".into()),
    );
    sentences.extend((was.fault.is_none() && settled.fault.is_some()).then(|| "It faults.".into()));
    sentences.extend((was.parked && settled.parked).then(|| "It stays parked.".into()));
    Some(sentences)
}

/// Each of the drum's times and parameters that changes by a suspect factor.
fn slips(before: &Engine, after: &Engine, drum: DrumId) -> Vec<String> {
    let chart = after.program().chart(drum);
    let mut sentences = Vec::new();
    let mut judge = |name: &str, [old, new]: [f64; 2], show: &dyn Fn(f64) -> String| {
        let (factor, way) =
            if old.abs() > new.abs() { (old / new, "less") } else { (new / old, "more") };
        if factor.is_finite() && factor.abs() >= SLIP {
            let factor = wording::grouped(factor.abs().round() as u64);
            sentences.push(format!(
                "{name} goes from {} to {}, which is {factor} times {way}.",
                show(old),
                show(new)
            ));
        }
    };
    for (number, _) in chart.numbered_steps().filter(|(_, step)| !step.has_derived_time()) {
        let times = [before, after].map(|it| it.settings(drum).time_ms(number).into());
        judge(&format!("The time of step {number}"), times, &|it| wording::millis(it as u32));
    }
    for parameter in
        chart.values_of(Purpose::Parameter).iter().filter(|it| it.measure != Measure::Switch)
    {
        let numbers = [before, after].map(|it| it.number(parameter.source).unwrap_or(0.0));
        judge(&parameter.name, numbers, &|it| wording::value(Some(parameter), Some(it)));
    }
    sentences
}

fn other_drums(before: &Engine, after: &Engine, drum: DrumId) -> Vec<String> {
    let others = after.program().drums().filter(|(id, _)| *id != drum);
    let effect = |(id, chart): (DrumId, &Chart)| {
        let [old, new] = [before, after].map(|it| it.status(id));
        let what = match (old.mode.is_running(), new.mode.is_running()) {
            (false, true) => "Starts",
            (true, false) => "Stops",
            _ => (old.step != new.step).then_some("Moves")?,
        };
        Some(format!("{what} {}.", chart.name))
    };
    others.filter_map(effect).collect()
}

/// What changes at the machine: any drum's outputs and set points, and what rungs send to a device.
fn outputs(before: &Engine, after: &Engine, drum: DrumId) -> Vec<String> {
    let program = after.program();
    let mut switched: Vec<(String, bool)> = Vec::new();
    let mut moved: Vec<String> = Vec::new();
    for (id, chart) in program.drums() {
        let owner = if id == drum { String::new() } else { format!("{}.", chart.name) };
        let [old, new] = [before, after].map(|it| it.status(id).outputs);
        let labels = (old != new).then(|| chart.output_labels()).into_iter().flatten();
        let changed = labels.filter(|(bit, _)| old.is_on(*bit) != new.is_on(*bit));
        switched.extend(changed.map(|(bit, name)| (format!("{owner}{name}"), new.is_on(bit))));

        let [old_goals, new_goals] = [before, after].map(|it| it.setpoint_goals(id));
        for (index, setpoint) in chart.values_of(Purpose::Setpoint).iter().enumerate() {
            let [from, first, goal] =
                [before.number(setpoint.source), after.number(setpoint.source), new_goals[index]]
                    .map(|it| wording::value(Some(setpoint), it));
            let name = &setpoint.name;
            if from != first && first != goal {
                moved.push(format!(
                    "{owner}{name} goes from {from} to {first}, and then to {goal}."
                ));
            } else if from != first || (old_goals[index] != new_goals[index] && from != goal) {
                moved.push(format!("{owner}{name} goes from {from} to {goal}."));
            }
        }
    }
    for bit in program.rungs.iter().map(|rung| rung.out) {
        let signal = Signal::Bit(bit);
        let is_wired = || program.devices.iter().any(|it| it.shows.contains(&Some(signal)));
        if before.level(signal) != after.level(signal) && is_wired() {
            switched.push((program.name_of(bit), after.level(signal)));
        }
    }
    let turns = |on: bool| {
        let names: Vec<&str> =
            switched.iter().filter(|it| it.1 == on).map(|it| it.0.as_str()).collect();
        (!names.is_empty())
            .then(|| format!("Turns {} {}.", wording::on_off(on), wording::list(&names)))
    };
    turns(true).into_iter().chain(turns(false)).chain(moved).collect()
}
