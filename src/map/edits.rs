//! The settings that clients have changed, beside the file's values.

use serde::{Deserialize, Serialize};

use super::writes::{self, ModbusWrite};
use crate::config::WordOrder;
use crate::engine::{
    Command, DrumId, Engine, Measure, Order, Pattern, Purpose, Real, Settings, Value,
};
use crate::report::wording;

/// One setting. Its name and values are as `drumd set` takes them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Edit {
    pub name: String,
    pub file: String,
    pub value: String,
    /// What puts the file's value back.
    pub undo: Vec<ModbusWrite>,
}

/// A drum's preset, times, masks and parameters, where they differ from the file's.
pub fn of_drum(engine: &Engine, id: DrumId, word_order: WordOrder) -> Vec<Edit> {
    let program = engine.program();
    let chart = program.chart(id);
    let file = Settings::new(chart, &program.initial);
    let live = engine.settings(id);
    let mut edits = Vec::new();
    let mut add = |name: String, [file, value]: [String; 2], undo: &[Order]| {
        let write = |order: &Order| writes::write(Command::Drum(id, *order), program, word_order);
        let undo = undo.iter().filter_map(write).collect();
        edits.push(Edit { name, file, value, undo });
    };

    if file.preset() != live.preset() {
        let presets = [file, live].map(|it| it.preset().to_string());
        add("preset".into(), presets, &[Order::Preset(file.preset().get())]);
    }
    for (step, own) in chart.numbered_steps() {
        if !own.has_derived_time() && file.time_ms(step) != live.time_ms(step) {
            let times = [file, live].map(|it| wording::millis(it.time_ms(step)));
            add(format!("time.{step}"), times, &[Order::Time(step, file.time_ms(step))]);
        }
        if file.mask(step) != live.mask(step) {
            let masks = [file, live].map(|it| wording::mask(it.mask(step), chart.width()));
            let order = |word: usize| Order::Mask { step, word, bits: file.mask(step).word(word) };
            let undo: Vec<Order> = (0..Pattern::WORDS).map(order).collect();
            add(format!("mask.{step}"), masks, &undo);
        }
    }
    for (index, parameter) in chart.values_of(Purpose::Parameter).iter().enumerate() {
        let files = engine.files_parameter(id, index);
        if let Some(number) = engine.number(parameter.source).filter(|number| *number != files) {
            let numbers = [files, number].map(|it| as_typed(parameter, it));
            add(
                format!("parameter.{}", parameter.name),
                numbers,
                &[Order::Parameter(index, Real(files))],
            );
        }
    }
    edits
}

fn as_typed(parameter: &Value, number: f64) -> String {
    match parameter.measure {
        Measure::Number => number.to_string(),
        Measure::Duration | Measure::Switch => wording::value(Some(parameter), Some(number)),
    }
}
