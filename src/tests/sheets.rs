//! Charts saved by spreadsheets.

use std::path::Path;

use super::rig::{drum, load};
use super::spellings::encodings;
use crate::config::{Config, Context};
use crate::engine::Settings;

fn read(keys: &str, sheet: &[u8]) -> Result<Config, String> {
    let context = Context { path: Path::new("f.toml"), env: &[], read: &|_| Ok(sheet.to_vec()) };
    let text = drum(&format!("inputs = ['go']\nchart = 'c.csv'\n{keys}"));
    Config::parse(text.as_bytes(), &context).map_err(|problems| problems.to_string())
}

/// All that a chart says.
fn meaning(config: &Config) -> String {
    let chart = &config.program.charts[0];
    let settings = Settings::new(chart, &config.program.initial);
    let steps = chart.numbered_steps().map(|(number, step)| {
        (&step.name, settings.time_ms(number), step.timeout, settings.mask(number))
    });
    format!("{:?} {:?}", chart.shape, steps.collect::<Vec<_>>())
}

const PLAIN: &str = "step,name,time (s),event,timeout,mask,fill,öl\n1,Füllen,2.5,,,,x,\n2,Mix,1.125,go,1min,0x0001,x,x\n3,End,,!go,,,,\n";

fn expected() -> String {
    meaning(&load(&drum(
        "inputs = ['go']\noutputs = ['fill', 'öl']\nsteps = [{ name = 'Füllen', time = '2.5s', pattern = 1 },
         { name = 'Mix', time = '1125ms', event = 'go', timeout = '60s', mask = 1, pattern = 3 }, { name = 'End', event = '!go' }]",
    )))
}

#[test]
fn sheet_forms_are_equivalent() {
    let german = PLAIN.replace(',', ";").replace('.', ",");
    let quoted: String = PLAIN
        .lines()
        .map(|line| format!("\"{}\"\n", line.replace(',', "\",\"").replace('.', ",")))
        .collect();
    let forms = [
        german.clone(),
        quoted,
        format!("sep=;\n{german}"),
        PLAIN.replace(',', "\t"),
        PLAIN.replace(',', " , "),
        PLAIN.replace('\n', ",,\n"),
        PLAIN.replace('\n', "\n\n,,,,,,,\n"),
        PLAIN.lines().map(|line| format!(",{line}\n")).collect(),
        PLAIN.lines().map(|line| format!("{}\n", line.trim_end_matches(','))).collect(),
        format!("Wash cycle, rev. 2; \"draft\"\nName,Line 4\n,,,,,,Outputs,\n{PLAIN}"),
        PLAIN.replace("2,Mix", "Second part,,,\n2,Mix"),
        PLAIN.replace("step,name,time (s)", "STEP,Name,Time [S]").replace("fill", "FILL").replace(",x,x", ",TRUE,Yes"),
        PLAIN.replace(",x,\n", ",●,○\n").replace("End,,!go,,,,", "End,-,!go,-,-,0,off"),
        PLAIN.replace("time (s)", "time").replace("2.5", "0:00:02.5").replace("1.125", "1125 ms"),
        PLAIN.replace("time (s)", "time (ms)").replace("2.5", "2500").replace("1.125", "1125.0").replace("0x0001", "K0001"),
        "fill,öl,mask,timeout,event,time (s),name\nx,,,,,2.5,Füllen\n1,on,1,1m,go,1.125,Mix\n,,,,!go,,End".into(),
    ];
    for sheet in
        forms.into_iter().map(String::into_bytes).chain(encodings(PLAIN)).chain(encodings(&german))
    {
        let text = String::from_utf8_lossy(&sheet);
        assert_eq!(
            meaning(&read("", &sheet).unwrap_or_else(|problems| panic!("{text}\n{problems}"))),
            expected(),
            "{text}"
        );
    }
}

#[test]
fn listed_outputs_match_by_name() {
    let config =
        read("outputs = ['a', '', 'b', 'spare']\ntimebase = 'K10'", b"B,counts,A\nx,K0020,\n,5,x")
            .unwrap();
    let patterns: Vec<u64> =
        config.program.charts[0].steps.iter().map(|step| step.pattern.bits()).collect();
    assert_eq!(patterns, [0b100, 0b001]);
    assert!(
        meaning(&config).contains("2000")
            && config.warnings.to_string().contains("no column `spare`")
    );
}

#[test]
fn ambiguous_cells_are_errors() {
    for (keys, sheet, why) in [
        (
            "",
            "time,a\n\n1s,x\n2s,?",
            "c.csv:4: error: row 4, column B (a): `?` is neither on nor off",
        ),
        ("", "time,a\n5,x", "row 2, column A (time): `5` has no unit"),
        ("", "time (s);a\n1,500;x", "row 2, column A (time (s)): `1,500 s` is ambiguous"),
        ("", "time (s);a\n1.500;x", "`1.500` is ambiguous"),
        ("", "time (s);a\n1.500;x\n2,5;x", "`1.500` is ambiguous"),
        ("", "time (ms),a\n1.000,x", "ambiguous"),
        ("", "time (s),a\n\"1,500\",x", "ambiguous"),
        (
            "",
            "time (s),a,b\n2,1,,\n3,,x",
            "row 2, column D: the row has more cells than the header",
        ),
        ("", "time (weeks),a\n1,x", "row 1, column A (time (weeks)): unknown unit"),
        (
            "",
            "time （s）,signed\n1,checked",
            "row 2, column B (signed): `checked` is neither on nor off",
        ),
        ("", "time (mm:ss),a\n01:30:00,x", "`01:30:00` is not in the heading's form, mm:ss"),
        ("", "time (h:mm),a\n1:75,x", "not in the heading's form"),
        ("", "time,a\n1:30,x", "ambiguous"),
        ("", "time,mask,a\n1s,10,x", "does not say its base"),
        ("", "time,,a\n1s,x,x", "row 2, column B: `x` is in a column that has no heading"),
        ("", "time,a,A\n1s,x,x", "has the name `A` twice"),
        ("", "time,Time,a\n1s,1s,x", "already a column"),
        ("", "time,Fill valve\n1s,x", "as in `Fill_valve`"),
        ("", "step,time\n1,1s\n3,1s", "row 3, column A (step): expected step 2, found `3`"),
        ("", "step,time\n1,1s\nTotal,1s", "expected step 2, found `Total`"),
        (
            "",
            "1s,x\ntime,a\n2s,x",
            "row 1, column A (time): this looks like a step, but stands above the header",
        ),
        ("", "time,name\n1s,\"open\n2s,b", "row 2, column B: a quote (\") is never closed"),
        ("", "time,event\n1s,og", "row 2, column B (event): drum d has no input or output `og`"),
        ("", "counts,a\n5,x", "no `timebase`"),
        ("timebase = '1s'", "counts,time\n5,1s", "not both"),
        ("timebase = '1s'", "counts;a\n1.200;x", "expected a whole number"),
        ("outputs = ['fill']", "time,fil\n1s,x", "did you mean `fill`?"),
        ("kind = 'drum'", "time,event\n1s,go", "has no events"),
        ("", "time|a\n1s|x", "there is no header row"),
        ("", "time,a\n", "there are no steps"),
        (
            "",
            &format!("time\n{}", "1s\n".repeat(501)),
            "row 502, column A (time): a drum has at most 500 steps",
        ),
    ] {
        let problems = read(keys, sheet.as_bytes())
            .err()
            .unwrap_or_else(|| panic!("this was accepted:\n{sheet}"));
        assert!(problems.contains(why), "expected {why:?} in:\n{problems}");
    }
}

#[test]
fn heading_gives_the_unit() {
    for sheet in [
        "time (mm:ss)\n90:00",
        "Time [h:mm]\n1:30",
        "time (hh:mm:ss)\n01:30:00",
        "#,Time in min\n1,90",
        "time (sec.)\n5400",
    ] {
        assert!(meaning(&read("", sheet.as_bytes()).unwrap()).contains(" 5400000,"), "{sheet}");
    }
}

#[test]
fn doubtful_rows_and_columns_warn() {
    for (sheet, why) in [
        ("name,time,a\nA,1s,x\nTotal,1s,1", "row 3, column A (name): this row looks like a total"),
        ("name,time,a\nA,1s,x\nRINSE,,\nB,1s,", "has no time and no event, and is read as step 2"),
        (
            "name,time,a\nA,1s,x\nname,time,a\nA,9s,x",
            "row 4, column A (name): this row comes after a gap",
        ),
        ("step,Notes,time,a\n1,,1s,x", "column B (Notes): this column is read as an output"),
    ] {
        let warnings = read("", sheet.as_bytes()).unwrap().warnings.to_string();
        assert!(warnings.contains(why), "expected {why:?} in:\n{warnings}");
    }
}

const ROUTED: &str = "Step,Name,Time,Timeout,Go to,On timeout,Skip when,Next step,End of cycle,Repeat from,Repeat times,pump,dose,Remarks
,,(s),[min],,,,,,,,on/off,on/off,
1,Wait if dry,,1,Drain if go; 2 if !go for 1s,Drain,,,,,,,,Ask Ann first
2,Rinse,2.5,,,,!go,,x,wait if dry,3,x,after 1s for 500ms if go,
3,Drain,4,,Wait if dry if go,,,2,,,,x if go,,x
";

#[test]
fn spreadsheet_extras_are_read() {
    let expected = meaning(&load(&drum(
        "inputs=['go']\noutputs=['pump', 'dose']\nsteps=[
        {name='Wait if dry', timeout='1min', goto=[{when='go', to=3}, {when='!go for 1s', to=2}], on_timeout=3},
        {name='Rinse', time='2.5s', skip_when='!go', end=true, repeat={from=1, times=3}, on=['pump', 'dose after 1s for 500ms if go']},
        {name='Drain', time='4s', goto={when='go', to=1}, next=2, on=['pump if go']}]",
    )));
    let german = ROUTED
        .replace("Drain if go; 2 if !go for 1s", "\"Drain if go@ 2 if !go for 1s\"")
        .replace([',', '@'], ";")
        .replace('.', ",");
    for form in [
        ROUTED.to_owned(),
        german,
        ROUTED.replace(',', "\t"),
        ROUTED
            .replace("Drain if go; 2 if !go for 1s", "\"Drain IF go\n2 if !go for 1s\"")
            .replace("Repeat times", "\"Repeat\ntimes\""),
        ROUTED
            .replace(",3,x,", ",3.0,x,")
            .replace(",,2,,", ",,2.0,FALSE,")
            .replace("!go,,x", "!go,-,TRUE"),
        ROUTED.replace("Time,Timeout", "Duration (s),Timeout").replace("Go to", "GO-TO"),
    ] {
        for bytes in encodings(&form) {
            let config = read("", &bytes).unwrap_or_else(|problems| panic!("{problems}\n{form}"));
            // Its Rinse step is skipped and has `end`, and nothing else is odd.
            assert_eq!(config.warnings.headlines().count(), 1, "{}", config.warnings);
            assert_eq!(meaning(&config), expected);
        }
    }
}

#[test]
fn notes_column_of_pegs_is_an_output() {
    let names = |keys: &str| {
        read(keys, b"time,notes,a\n1s,x,x\n").unwrap().program.charts[0].outputs.names.clone()
    };
    assert_eq!(names(""), ["notes", "a"]);
    assert_eq!(names("outputs=['a', 'notes']"), ["a", "notes"]);
}

#[test]
fn a_bad_route_in_a_sheet_names_its_row_and_column() {
    for (from, to, why) in [
        ("Drain if go;", "Drain;", "row 3, column E (Go to): `Drain` does not say when"),
        (
            ",Drain,,",
            ",Drian,,",
            "row 3, column F (On timeout): drum d has no step `Drian`: did you mean `Drain`?",
        ),
        (",3,x,", ",,x,", "row 4, column J (Repeat from): a loop needs both"),
        ("for 500ms", "every 500ms", "row 4, column M (dose): `every` needs `for`"),
        ("Name,Time,", "Name,Time (ms),", "the heading says `ms`, and the row under it says `s`"),
    ] {
        let problems = read("", ROUTED.replace(from, to).as_bytes()).unwrap_err();
        assert!(problems.contains(why), "{why} is not in\n{problems}");
    }
}

#[test]
fn duration_column_holds_times() {
    let plain = meaning(&read("", b"step,time,fill\n1,3s,x\n2,1s,").unwrap());
    for sheet in ["Step,Duration,fill\n1,3s,x\n2,1s,", "Step,Duration,fill\n,s,\n1,3,x\n2,1,"] {
        assert_eq!(meaning(&read("", sheet.as_bytes()).unwrap()), plain, "{sheet}");
    }
    let pegs = read("", b"step,time,duration\n1,3s,x\n2,1s,").unwrap();
    assert_eq!(pegs.program.charts[0].outputs.names, ["duration"]);
    assert!(read("", b"step,duration,fill\n1,1,x\n2,1,").is_err());
}

#[test]
fn formula_with_counts_is_refused() {
    let keys =
        "timebase = '1s'\nparameters = [{ name = 'p', default = '1s', range = ['1s', '2s'] }]";
    for sheet in ["time,counts,a\np,3,x", "counts,time,a\n3,p,x"] {
        assert!(read(keys, sheet.as_bytes()).unwrap_err().contains("not both"), "{sheet}");
    }
}

const VALUES: &str = "readings = [{ name = 'temp' }]\nsetpoints = [{ name = 'sp', unit = '°C', range = [-50, 1300] }]";

/// A sheet with decimal commas, whose last row has these cells.
fn heated(time: &str, event: &str, sp: &str) -> Result<String, String> {
    let sheet = format!("step;time (s);event;sp\n1;1;;20,5\n2;{time};{event};{sp}\n");
    read(VALUES, sheet.as_bytes()).map(|config| meaning(&config))
}

#[test]
fn numbers_in_formulas_follow_the_sheet() {
    for (typed, plain) in [
        (["1", "", "ramp to 65,5"], ["1", "", "ramp to 65.5"]),
        (["1", "temp > 1,125", "20 °C"], ["1", "temp > 1.1250", "20"]),
        (["1,125E+00", "", "-5,0E+00"], ["1,125", "", "-5"]),
        (["1 200", "", "1\u{A0}200"], ["1200", "", "1200"]),
        (["1", "", "−5℃"], ["1", "", "−5"]),
        (["", "", "ramp to 1 200°C at 40,5 °C/h"], ["", "", "ramp to 1200 at 40.5/h"]),
    ] {
        let [typed, plain] =
            [typed, plain].map(|[time, event, sp]| heated(time, event, sp).unwrap());
        assert_eq!(typed, plain.replace("1.1250", "1.125"));
    }
    for (event, sp, why) in [
        ("", "ramp to 1.200", "`1.200` is ambiguous"),
        ("temp > 1.200", "5", "`1.200` is ambiguous"),
        ("", "68 °F", "is in °F, and sp is in °C"),
        ("", "50%", "is in %, and sp is in °C"),
    ] {
        let problems = heated("1", event, sp).unwrap_err();
        assert!(problems.contains(why), "{problems}");
    }
}

#[test]
fn pegs_in_other_words() {
    let sheet = |on: &str, off: &str| {
        meaning(&read("", format!("time;a;b\n1s;{on};{off}\n").as_bytes()).unwrap())
    };
    for (on, off) in
        [("Y", "N"), ("WAHR", "FALSCH"), ("VRAI", "FAUX"), ("ИСТИНА", "ЛОЖЬ"), ("1,00", "0,00")]
    {
        assert_eq!(sheet(on, off), sheet("x", ""), "{on}");
    }
}

#[test]
fn likely_misreadings_warn() {
    for (sheet, why) in [
        ("time,a,End\n1s,x,x\n", "head it `end of cycle`"),
        ("time,a,Next\n1s,x,1\n", "head it `next step`"),
        ("time,a,on_timeout\n1s,x,\n", "head it `on timeout`"),
        ("time (ms),a\n0,x\n3000,\n5000,x\n19000,\n20000,x\n", "begin at 0 and only rise"),
        ("time (s),a\n1.25E+02,x\n", "is read as 125. Scientific notation"),
        ("time,sp (°F)\n1s,68\n", "is in °F, and sp is in °C"),
    ] {
        let warnings = read(VALUES, sheet.as_bytes()).unwrap().warnings.to_string();
        assert!(warnings.contains(why), "{sheet}: {warnings}");
    }
    assert_eq!(
        read(VALUES, b"time,sp [degC]\n0s,1\n5s,2\n5s,3\n").unwrap().warnings.to_string(),
        ""
    );
}

#[test]
fn one_mistake_has_one_message() {
    let problems = |keys: &str| Config::from_text("f", &drum(keys)).unwrap_err().to_string();
    let clock = problems("outputs = ['a']\nsteps = [{}, { time = '1:30', on = ['a'] }]");
    let sheet = read("", b"step,time,a\n1,,\n2,1:30,x\n").unwrap_err();
    assert!(!clock.contains("warning") && !sheet.contains("warning"), "{clock}{sheet}");
    let parameter =
        |keys: &str| problems(&format!("parameters = [{{ name = 'p', {keys} }}]\nsteps = [{{}}]"));
    assert!(parameter("default = '20,5', range = [0, 50]").contains("write 20.5\n"));
    assert!(parameter("default = '20', range = ['1s', '1h']").contains("20s"));
    assert_eq!(crate::config::syntax::parser::number("−5"), Ok(-5.0));
}

#[test]
fn huge_sheets_are_refused() {
    for sheet in [
        format!("time,a\n{}", "1s,x\n".repeat(5001)),
        format!("time{}\n1s\n", ",a".repeat(256)),
        format!("time,a\n1s,x{}\n", ",".repeat(20_000)),
    ] {
        let problems = read("", sheet.as_bytes()).unwrap_err();
        assert!(problems.contains("at most 5000 rows and 256 columns"), "{problems}");
    }
    let padded = format!("time,a{}\n1s,x\n{}", ",".repeat(16_000), ",,\n".repeat(20_000));
    assert_eq!(
        meaning(&read("", padded.as_bytes()).unwrap()),
        meaning(&read("", b"time,a\n1s,x").unwrap())
    );
}
