//! The `[[drum]]` tables.
//!
//! A drum is read in two passes, since its conditions may name drums that come after it. This is
//! the first, and `draft` has the second.

use std::collections::HashSet;
use std::time::Duration;

use super::bank::{self, Declaration};
use super::memory::{self, Binder};
use super::routes::{self, GotoDraft, OptionsDraft};
use super::steps::{self, Common, Length, StepDraft};
use super::values::{self, ValueDrafts};
use super::{flags, set};
use crate::config::field::{Field, TomlTable};
use crate::config::layout::{self, Layout};
use crate::config::report::{Place, Report};
use crate::config::scope::{Resolver, Scope, Sort, Unresolved};
use crate::config::syntax::duration::{self, LONGEST, SHORTEST};
use crate::config::syntax::{StepNames, bits, name};
use crate::config::usage::Driver;
use crate::config::{Context, keys, sheet, traps};
use crate::engine::{
    Chart, Controls, DrumId, Kind, Memory, OnComplete, OnRestart, OutputRule, Pattern, Purpose,
    Settings, Shape, StepNumber, Store, UnitId, Value,
};

/// The keys that only a native drum has.
const NATIVE_KEYS: [&str; 8] =
    ["goto", "flags", "counters", "readings", "setpoints", "parameters", "recipes", "variables"];
const MAX_DRUMS: usize = 247;

pub fn read_all(
    root: &TomlTable<'_>,
    context: &Context<'_>,
    mut memory: Option<&mut Memory>,
    layout: &mut Layout,
) -> Vec<DrumDraft> {
    if root.get("drum").is_none_or(Field::is_empty_list) {
        root.report()
            .error(root.place(), "there is no [[drum]]: `drumd init` prints a file to start from");
    }
    let tables = root.tables("drum", MAX_DRUMS, keys::DRUM);
    let mut units: Vec<(UnitId, String)> =
        Vec::from_iter(memory.as_ref().map(|it| (it.unit, "the memory".into())));
    let mut drafts = Vec::new();
    let mut keys = HashSet::new();
    for (index, &table) in tables.iter().enumerate() {
        let field = table.require("name", "\"wash\"");
        let name = field.and_then(|field| field.read(|field| name::parse(field.text()?)));
        if let Some((field, name)) = field.zip(name).filter(|(_, it)| !keys.insert(name::key(it))) {
            field.error(format_args!("there is already a drum `{name}`: rename one"));
        }
        let name = name.map_or_else(|| format!("#{}", index + 1), str::to_owned);

        let unit = match tables.len() {
            1 if table.get("unit").is_none() => Some((UnitId::FIRST, table.place())),
            _ => table
                .require("unit", &(index + 1).to_string())
                .and_then(|it| Some((it.read(memory::unit)?, it.place))),
        };
        if let Some((unit, place)) = unit {
            if let Some((_, owner)) = units.iter().find(|(taken, _)| *taken == unit) {
                table.report().error(
                    place,
                    format!("unit {unit} is already that of {owner}: give drum {name} another"),
                );
            }
            units.push((unit, format!("drum {name}")));
        }
        let binder = Binder::new(table, DrumId::new(index), &name, layout, memory.as_deref_mut());
        drafts.push(read(table, unit.map_or(UnitId::FIRST, |(unit, _)| unit), context, binder));
    }
    drafts
}

fn read(
    table: TomlTable<'_>,
    unit: UnitId,
    context: &Context<'_>,
    mut binder: Binder<'_, '_>,
) -> DrumDraft {
    let report = table.report();
    let name = binder.drum;
    let kinds = Kind::ALL.map(|kind| (kind.name(), kind));
    let kind = table.read("kind", |field| field.choice(&kinds)).unwrap_or(Kind::Native);
    if let Some(field) = table.get("jog_when").filter(|_| !kind.has_events()) {
        field.error(steps::lacks(kind, "Jog", "edrum"));
    }

    let values = ValueDrafts::read(table, binder.layout);
    let is_parameter = |it: &&Value| it.source.purpose() == Purpose::Parameter;
    let parameters: Vec<Value> = values.all.iter().filter(is_parameter).cloned().collect();
    let recipes = values::read_recipes(table, &parameters, binder.layout);
    let (outputs, drafts) = read_chart(table, kind, &values.all, context, binder.layout);
    let inputs = bank::read(table, "inputs", Pattern::BITS, binder.layout).unwrap_or_default();
    for field in
        NATIVE_KEYS.into_iter().filter_map(|key| table.get(key)).filter(|_| kind != Kind::Native)
    {
        field.error(steps::lacks(kind, &format!("`{}`", field.key), "native"));
    }
    steps::require_native(kind, outputs.iter().flat_map(|it| it.rules.iter().flatten()), report);
    let (flags, flag_drafts) = flags::read_flags(table, binder.layout);
    let (counters, counter_drafts) = flags::read_counters(table, binder.layout);
    let mut names = vec![
        (Sort::Output, outputs.iter().collect()),
        (Sort::Input, inputs.iter().collect()),
        (Sort::Flag, flag_drafts.iter().map(|draft| &draft.entry).collect()),
        (Sort::Counter, counter_drafts.iter().map(|draft| &draft.entry).collect()),
    ];
    names.extend(
        values.all.iter().zip(&values.entries).map(|(it, entry)| (Sort::of(it), vec![entry])),
    );
    bank::check(&names, name, report);

    let timebase = read_timebase(table, kind, &drafts);
    let common = Common { drum: name, kind, timebase, masks_at: binder.masks(kind, drafts.len()) };
    let steps = drafts
        .iter()
        .enumerate()
        .map(|(index, draft)| draft.place(index, &common, binder.layout, report))
        .collect();
    let preset = table.read("preset", |field| read_preset(field, name, &drafts)).unwrap_or(1);
    // The preset step shows its outputs even if it is blank.
    (1..)
        .zip(&drafts)
        .filter(|(step, _)| *step != preset)
        .for_each(|(_, it)| it.warn_if_skipped(report));

    let autostart = table.read("autostart", Field::boolean).unwrap_or(false);
    let completions =
        [("hold", OnComplete::Hold), ("preset", OnComplete::Preset), ("first", OnComplete::First)];
    let on_complete = if kind == Kind::S7200 { OnComplete::First } else { OnComplete::Hold };
    let restarts = [("resume", OnRestart::Resume), ("park", OnRestart::Park)];
    let on_restart =
        if kind == Kind::Native && !autostart { OnRestart::Park } else { OnRestart::Resume };
    let chart = Chart {
        name: name.to_owned(),
        key: name::key(name),
        unit,
        kind,
        on_complete: table
            .read("on_complete", |field| field.choice(&completions))
            .unwrap_or(on_complete),
        on_restart: table.read("on_restart", |field| field.choice(&restarts)).unwrap_or(on_restart),
        retentive: table
            .read("retentive", Field::boolean)
            .unwrap_or(!matches!(kind, Kind::DoMore | Kind::S7200)),
        autostart,
        manual: table.read("manual", Field::boolean).unwrap_or(false),
        timebase_ms: timebase.as_millis() as u32,
        outputs: binder.outputs(&outputs),
        inputs: bank::place(&inputs, binder.layout),
        safe: bank::pattern(table, "safe", &outputs),
        controls: Controls::default(),
        watchdog: table.read("watchdog", |field| field.duration(SHORTEST..=LONGEST)),
        steps,
        gotos: Vec::new(),
        loops: Vec::new(),
        has_routes: false,
        output_rules: Vec::new(),
        values: values.with_counters(&counters),
        recipes,
        readings_used: Vec::new(),
        names_check: 0,
        flags,
        counters,
        preset_at: binder.layout.number(
            table.get("preset_at"),
            layout::Content::Preset,
            Some(preset.into()),
            name,
        ),
        masks_at: common.masks_at,
        counter: binder.counter(),
        devices: Vec::new(),
        left_on_by_stop: Vec::new(),
        shape: Shape::default(),
    };
    DrumDraft {
        chart,
        controls: CONTROLS.map(|key| table.get(key).and_then(Unresolved::read)),
        steps: drafts.into_iter().map(|draft| (draft.place, draft.event, draft.options)).collect(),
        gotos: table
            .get("goto")
            .map_or(Vec::new(), |field| routes::read_gotos(field, keys::DRUM_GOTO)),
        outputs,
        flags: flag_drafts,
        counters: counter_drafts,
        drivers: binder.drivers,
    }
}

fn read_preset(field: Field<'_>, drum: &str, steps: &[StepDraft<'_>]) -> Result<u16, String> {
    let by_number = field.constant(1..=steps.len() as u16);
    let Ok(text) = field.text() else { return by_number };
    let names = StepNames::new(drum, steps.iter().map(|step| step.name.as_str()));
    by_number.or_else(|_| names.find(text).map(StepNumber::get))
}

/// The outputs, and at least one step.
fn read_chart<'a>(
    table: TomlTable<'a>,
    kind: Kind,
    values: &[Value],
    context: &Context<'_>,
    layout: &Layout,
) -> (Vec<Declaration>, Vec<StepDraft<'a>>) {
    table.either("steps", "chart");
    let most = if kind == Kind::Mdrmw { 16 } else { Pattern::BITS };
    let listed = bank::read(table, "outputs", most, layout);
    let (mut outputs, from_sheet) = match table.get("chart") {
        Some(field) => sheet::read(field, listed, values, most, layout.memory, context),
        None => (listed.unwrap_or_default(), Vec::new()),
    };
    if kind == Kind::Mdrmw {
        outputs.resize(most, Declaration::new("", None, table.place()));
    }
    if table.get("chart").is_none()
        && let Some(field) = table.require("steps", "[{ time = \"1s\" }], or chart = \"steps.csv\"")
        && field.is_empty_list()
    {
        field.error("a drum needs at least one step");
    }
    let mut steps = if from_sheet.is_empty() {
        steps::read(
            table,
            &outputs,
            values.iter().any(|it| it.source.purpose() == Purpose::Parameter),
        )
    } else {
        from_sheet
    };
    if steps.is_empty() {
        steps.push(StepDraft::blank(table.place()));
    }
    (outputs, steps)
}

fn read_timebase(table: TomlTable<'_>, kind: Kind, steps: &[StepDraft<'_>]) -> Duration {
    let counted = steps.iter().find(|step| matches!(step.length, Some(Length::Counts(_))));
    if let Some(step) = counted.filter(|_| kind != Kind::S7200 && table.get("timebase").is_none()) {
        let message = "counts: the drum has no `timebase` to count in: add one, such as timebase = \"100ms\" or \"K10\"";
        table.report().error(step.place, message);
    }
    let range = SHORTEST..=Duration::from_millis(99_990);
    let timebase =
        table.read("timebase", |field| match field.text().ok().and_then(bits::decimal_constant) {
            Some(hundredths) => {
                duration::within(Duration::from_millis(hundredths.saturating_mul(10)), range)
            }
            None => field.duration(range),
        });
    timebase.unwrap_or(Duration::from_millis(if kind == Kind::S7200 { 1000 } else { 100 }))
}

/// The keys of a drum's controls.
pub const CONTROLS: [&str; 8] = [
    "start_when",
    "jog_when",
    "reset_when",
    "hold_when",
    "fault_when",
    "run_when",
    "stop_when",
    "ack_when",
];

/// A drum with its addresses given, and its expressions still text.
pub struct DrumDraft {
    pub chart: Chart,
    /// By [`CONTROLS`].
    pub controls: [Option<Unresolved>; CONTROLS.len()],
    /// Where each step is, with its event and its options.
    pub steps: Vec<(Place, Option<Unresolved>, Option<Box<OptionsDraft>>)>,
    pub gotos: Vec<GotoDraft>,
    pub outputs: Vec<Declaration>,
    pub flags: Vec<flags::FlagDraft>,
    pub counters: Vec<flags::FlagDraft>,
    pub drivers: Vec<Driver>,
}

pub fn finish_all(
    drafts: Vec<DrumDraft>,
    scope: &Scope,
    initial: &mut Store,
    report: &Report,
    drivers: &mut Vec<Driver>,
) -> Vec<Chart> {
    let mut charts = Vec::new();

    for (index, mut draft) in drafts.into_iter().enumerate() {
        let resolver = Resolver { scope, own: Some(DrumId::new(index)), report };
        let errors = report.errors();
        draft.resolve_drum(resolver);
        draft.resolve_steps(resolver);
        set::foresee_times(&draft.chart, initial);
        // After an error a step may look blank or unreachable, and a warning of that would mislead.
        if report.errors() == errors {
            let places: Vec<Place> = draft.steps.iter().map(|(place, ..)| *place).collect();
            let settings = Settings::new(&draft.chart, initial);
            traps::review(DrumId::new(index), &draft.chart, settings, &places, report);
        }
        drivers.extend(draft.drivers);
        charts.push(draft.chart);
    }

    charts
}

impl DrumDraft {
    /// Where each of its flags is.
    pub fn flag_places(&self) -> Vec<Place> {
        self.flags.iter().map(|flag| flag.entry.place).collect()
    }

    fn resolve_drum(&mut self, resolver: Resolver<'_>) {
        let chart = &mut self.chart;
        let condition = |written: &Option<Unresolved>| resolver.condition(written.as_ref()?);
        let [start, jog, reset, hold, fault, run, stop, acknowledge] =
            self.controls.each_ref().map(|written| condition(written).map(Box::new));
        chart.controls = Controls { start, jog, reset, hold, fault, run, stop, acknowledge };
        for (flag, draft) in chart.flags.iter_mut().zip(&self.flags) {
            (flag.set, flag.reset) = draft.resolve(resolver);
        }
        for (counter, draft) in chart.counters.iter_mut().zip(&self.counters) {
            (counter.up, counter.reset) = draft.resolve(resolver);
        }
        for (output, entry) in self.outputs.iter().enumerate() {
            let [on_when, off_when] = entry.rules.each_ref().map(condition);
            if on_when.is_some() || off_when.is_some() {
                chart.output_rules.push(OutputRule { output, on_when, off_when });
            }
        }
        chart.gotos =
            self.gotos.iter().filter_map(|goto| goto.resolve_for_drum(resolver)).collect();
        chart.has_routes = !chart.gotos.is_empty();
    }

    fn resolve_steps(&mut self, resolver: Resolver<'_>) {
        let chart = &mut self.chart;
        for (number, (_, event, options)) in StepNumber::all(self.steps.len()).zip(&self.steps) {
            if let Some(options) = options {
                options.resolve(number, chart, resolver);
            }
            let Some(written) = event else { continue };
            let event = resolver.condition(written);
            if let (Some(event), Some(reset)) = (&event, &chart.controls.reset)
                && event.expression.implies(&reset.expression)
            {
                let message = format!(
                    "`{}` is this step's event and also resets the drum, so only Jog or go-to can pass it",
                    event.text
                );
                resolver.report.warn(written.place, message);
            }
            chart.steps[number.index()].event = event.map(Box::new);
        }
    }
}
