//! Each mistake in a file gets an error that says what is wrong, and where.

use super::rig::{drum, load};
use super::spellings::parse;

#[track_caller]
pub fn assert_refused(text: &str, why: &str) {
    let problems =
        parse(text.as_bytes(), &[]).err().unwrap_or_else(|| panic!("this was accepted:\n{text}"));
    assert!(problems.contains(why), "expected {why:?} in:\n{problems}");
}

#[test]
fn all_problems_in_one_run() {
    let text = "[modbus]\nlisen = 1\n\n[[drum]]\nname = 'wash'\noutputs = ['fill']\nsteps = [\n  { time = 5, on = ['fil'] },\n  { event = 'a | b' },\n]\n";
    assert_eq!(
        parse(text.as_bytes(), &[]).unwrap_err(),
        "\
/etc/plant.toml:2: error: unknown key `lisen` in modbus: did you mean `listen`?
     2 | lisen = 1
       | ^^^^^
/etc/plant.toml:8: error: time: `5` has no unit, so it is ambiguous: write \"5s\" or \"5ms\"
     8 |   { time = 5, on = ['fil'] },
       |            ^
/etc/plant.toml:8: error: on: `fil` is not one of the drum's outputs: did you mean `fill`?
     8 |   { time = 5, on = ['fil'] },
       |                     ^^^^^
/etc/plant.toml:9: error: event: drum wash has no input or output `a`: use one of fill
     9 |   { event = 'a | b' },
       |             ^^^^^^^
/etc/plant.toml:9: error: event: drum wash has no input or output `b`: use one of fill
     9 |   { event = 'a | b' },
       |             ^^^^^^^
5 errors
"
    );
}

#[test]
fn nothing_is_rounded_or_coerced() {
    for (keys, why) in [
        (
            "timebase = '1s'\nsteps = [{ counts = 1.6 }]",
            "counts: expected a whole number from 0 to 9999, found 1.6",
        ),
        ("timebase = '1s'\nsteps = [{ counts = '5' }]", "found \"5\""),
        ("timebase = '1s'\nsteps = [{ counts = 10000 }]", "from 0 to 9999"),
        ("preset = -1\nsteps = [{}]", "preset: expected a whole number from 1 to 1, found -1"),
        ("autostart = 'on'\nsteps = [{}]", "expected true or false"),
        (
            "outputs = ['a']\nsteps = [{ pattern = 2 }]",
            "0x0002 sets bit 1, beyond the drum's 1 outputs",
        ),
        ("steps = [{ pattern = '0010' }]", "does not say its base"),
        ("steps = [{ mask = 0x1FFFFFFFFFFFFFFFF }]", "too large"),
        ("steps = [{ time = '2147483648ms' }]", "must be from 0s to 24d20h31m23.647s"),
        ("timebase = '100s'\nsteps = [{}]", "must be from 1ms to 1m39.99s"),
        ("timebase = 'K0'\nsteps = [{}]", "out of range"),
        ("unit = 248\nsteps = [{}]", "from 1 to 247"),
        ("safe = 'a'\nsteps = [{}]", "expected a list"),
    ] {
        assert_refused(&drum(keys), why);
    }
}

#[test]
fn a_drum_that_does_not_add_up_is_refused() {
    let outputs = |count: usize| {
        format!(
            "outputs = {:?}\nsteps = [{{}}]",
            (0..count).map(|bit| format!("o{bit}")).collect::<Vec<_>>()
        )
    };
    for (keys, why) in [
        ("", "`steps` is missing"),
        ("steps = []", "at least one step"),
        ("steps = [{}]\nchart = 'c.csv'", "give `steps` or `chart`, not both"),
        ("chart = 'c.csv'", "/etc/c.csv cannot be read"),
        ("steps = [{ counts = 1 }]", "no `timebase`"),
        (
            "timebase = '1s'\nsteps = [{ counts = 1, time = '1s' }]",
            "give `time` or `counts`, not both",
        ),
        ("steps = [{ on = [], pattern = 0 }]", "give `on` or `pattern`, not both"),
        ("kind = 'edrun'\nsteps = [{}]", "did you mean `edrum`?"),
        ("kind = 'drum'\nsteps = [{ event = 'true' }]", "kind \"drum\" has no events"),
        ("kind = 'drum'\njog_when = 'true'\nsteps = [{}]", "has no Jog"),
        ("kind = 's7-200'\nsteps = [{ mask = 1 }]", "has no masks"),
        ("inputs = ['a']\noutputs = ['A']\nsteps = [{}]", "has the name `a` twice"),
        ("inputs = ['2nd']\nsteps = [{}]", "`2nd` is not a name"),
        ("inputs = ['door closed']\nsteps = [{}]", "as in `door_closed`"),
        ("inputs = ['And']\nsteps = [{}]", "is a word of conditions"),
        ("counter = 'CT0'\nsteps = [{}]", "add a [memory] table"),
        ("steps = [{}]\n[[drum]]\nname = 'e'\nsteps = [{}]", "`unit` is missing"),
        (
            "unit = 1\nsteps = [{}]\n[[drum]]\nname = 'e'\nunit = 1\nsteps = [{}]",
            "unit 1 is already that of drum d",
        ),
        (
            "unit = 1\nsteps = [{}]\n[[drum]]\nname = 'D'\nunit = 2\nsteps = [{}]",
            "there is already a drum `D`",
        ),
        (&outputs(65), "at most 64 are allowed, and there are 65"),
        (&format!("kind = 'mdrmw'\n{}", outputs(17)), "at most 16"),
        (&format!("steps = [{}]", "{},".repeat(501)), "at most 500"),
    ] {
        assert_refused(&drum(keys), why);
    }
}

#[test]
fn a_bad_condition_says_what_is_missing() {
    let nested = |depth: usize| format!("{}a{}", "(".repeat(depth), ")".repeat(depth));
    let file =
        |condition: &str| drum(&format!("inputs = ['a']\nsteps = [{{ event = '{condition}' }}]"));
    load(&file(&nested(32)));
    for (condition, why) in [
        ("", "a name is missing at the end"),
        ("a a", "`&` or `|` is missing before `a`"),
        ("a & | a", "a name is missing before `|`"),
        ("(a", "no `)` after it"),
        ("a)", "no `(` before it"),
        ("a = 1", "`=` has no meaning"),
        ("e.a", "there is no drum `e`"),
        ("d.compleet", "did you mean `complete`?"),
        ("d.step.2", "has steps 1 to 1, and no step `2`"),
        ("X1", "add a [memory] table"),
        (&nested(33), "at most 32 deep"),
        (&"!".repeat(1001), "at most 1000 characters"),
    ] {
        assert_refused(&file(condition), why);
    }
}

#[test]
fn a_bad_use_of_memory_says_why() {
    let other = "\n[[drum]]\nname = 'e'\nunit = 2\nsteps = [{}]\n";
    for (keys, why) in [
        ("inputs = ['X18']", "`X18` is not octal"),
        ("outputs = ['Y2000']", "`Y2000` is out of range: there are Y0 to Y1777"),
        ("outputs = ['SP1']", "SP1 is read-only"),
        ("outputs = ['V1']", "`V1` is a word of V memory"),
        ("outputs = [{ name = 'X1', at = 'Y0' }]", "cannot be a name"),
        ("[[rung]]\nwhen = 'X0'\nout = 'sp0'", "SP0 is read-only"),
        (
            "outputs = ['o']\n[[rung]]\nwhen = 'X0'\nout = 'd.o'",
            "is an output, which only its drum drives",
        ),
        ("inputs = ['i']\n[[rung]]\nwhen = 'i'\nout = 'C0'", "as in `d.i`"),
        ("counter = 'CT375'", "use CT0 to CT374"),
        (
            &format!("counter = 'CT10'{other}counter = 'CT13'"),
            "the counter block of drum e (V1013 to V1016) overlaps the counter block of drum d (V1010 to V1013)",
        ),
        (
            &format!("mask_at = 'V2000'{other}mask_at = 'V2001'"),
            "the mask range of drum e (V2001) overlaps the mask range of drum d (V2000 to V2001)",
        ),
        (
            &format!("preset_at = 'V0'{other}preset_at = 'V1'\nmask_at = 'V0'"),
            "overlaps the preset word of drum d",
        ),
        (
            &format!("preset = 2\npreset_at = 'V0'{other}preset_at = 'V0'"),
            "V0 is shared, and the file already gives it 2, not 1",
        ),
        ("mask_at = 'V41177'", "must end before V41200"),
        ("preset_at = 'V40400'", "must end before V40000"),
        ("kind = 'edrum'\nmask_at = 'V2000'", "has no masks"),
    ] {
        assert_refused(
            &format!("[memory]\n{}", drum(&format!("unit = 1\nsteps = [{{}}, {{}}]\n{keys}"))),
            why,
        );
    }
    for (keys, why) in [
        ("unit = 1", "already that of the memory"),
        ("retain = ['V10-V1']", "low to high"),
        ("retain = ['X0-Y0']", "of one type"),
    ] {
        assert_refused(&format!("[memory]\n{keys}\n{}", drum("steps = [{}]")), why);
    }
}

#[test]
fn a_bad_device_says_why() {
    let read = "read = [{ table = 'coil', at = 0, to = ['d.i'] }]";
    for (keys, why) in [
        ("", "nothing to exchange"),
        (&format!("{read}\npoll = '1s'"), "make the timeout longer"),
        (&format!("{read}\non_connect = [{{ coil = 1, value = 1 }}]"), "expected true or false"),
        (&format!("{read}\non_connect = [{{ register = 1, value = 65536 }}]"), "from 0 to 65535"),
        ("read = [{ table = 'coil', at = 65535, to = ['', 'd.i'] }]", "runs past the last address"),
        ("read = [{ table = 'coils', at = 0, to = [] }]", "did you mean `coil`?"),
        ("write = [{ table = 'input', at = 0, from = ['d.i'] }]", "the input table is read-only"),
        (
            "write = [{ table = 'coil', at = 0, from = ['', ''] }, { table = 'coil', at = 1, from = [''] }]",
            "overlaps the one at 0",
        ),
    ] {
        assert_refused(
            &format!(
                "{}[[device]]\nname = 'r'\naddress = 'h'\n{keys}",
                drum("inputs = ['i']\nsteps = [{}]")
            ),
            why,
        );
    }
    for address in ["192.168.010.1", "192.168.1", "h:0", "tcp://h", ""] {
        assert_refused(
            &format!("{}[[device]]\nname = 'r'\naddress = '{address}'", drum("steps = [{}]")),
            "is not an address",
        );
    }
}

#[test]
fn bad_service_settings_and_bad_text_say_why() {
    for (text, why) in [
        ("modbus.listen = 'localhost'", "is not an IP address and port"),
        ("modbus.writers = ['10.0.0.300']", "is not an address or a block"),
        ("modbus.default_unit = 2", "no drum or memory has unit 2"),
        ("engine.scan = '101ms'", "must be from 1ms to 100ms"),
        ("'a[99999999999]' = 1", "unknown key"),
        ("x = “curly”", "use straight quotes"),
        ("x = True", "lower case"),
        ("\0", "binary"),
        ("PK\u{3}\u{4}", "workbook"),
        (&"#".repeat(16 << 20), "16 MiB"),
    ] {
        assert_refused(&format!("{text}\n{}", drum("steps = [{}]")), why);
    }
    assert_refused("", "there is no [[drum]]");
    assert_refused("[drum]\nname = 'd'", "head each with [[drum]]");
}

#[test]
fn a_bad_variable_is_named() {
    let problems = parse(
        drum("steps = [{}]").as_bytes(),
        &[("DRUMD_MODBUS__LISEN", "x"), ("DRUMD_ENGINE__SCAN", "5")],
    )
    .unwrap_err();
    assert!(
        problems.contains(
            "DRUMD_MODBUS__LISEN=x: error: unknown variable: did you mean `DRUMD_MODBUS__LISTEN`?"
        ),
        "{problems}"
    );
    assert!(problems.contains("DRUMD_ENGINE__SCAN=5: error: scan: `5` has no unit"), "{problems}");
}

#[test]
fn control_characters_are_escaped() {
    let problems =
        parse("[[drum]]\nname = \"\\u001b[2J\\n\" # \u{9B}\n".as_bytes(), &[]).unwrap_err();
    assert!(
        problems.contains("is not a name")
            && !problems.contains(|c: char| c.is_control() && c != '\n'),
        "{problems:?}"
    );
}

#[test]
fn a_common_slip_is_told_what_would_be_right() {
    let with = |keys: &str| format!("{keys}\n{}", drum("steps = [{}]"));
    assert_refused(&drum("steps = [{ time = 10s }]"), "go in quotes");
    assert_refused(&drum("chart = \"C:\\Users\\c.csv\""), "in single quotes");
    assert_refused(&drum("watchdog = 'Off'\nsteps = [{}]"), "leave the key out");
    assert_refused(&with("state.dir = '~/drum'"), "`~` is not expanded");
    assert_refused(&with("web.listen = '127.0.0.1:5020'"), "is already modbus.listen");
    let problems = parse(with("").as_bytes(), &[("DRUMD_MODBUS_ALLOW", "192.0.2.1")]).unwrap_err();
    assert!(problems.contains("did you mean `DRUMD_MODBUS__ALLOW`?"), "{problems}");
}

#[test]
fn backslash_in_a_path_is_named() {
    for file in [
        "state.dir = \"C:\\temp\"\n[[drum]]\nname = 'd'\nsteps = [{}]",
        "web.token_file = \"keys\\token\"\n[[drum]]\nname = 'd'\nsteps = [{}]",
        "[[drum]]\nname = 'd'\nchart = \"charts\\rinse.csv\"",
    ] {
        let problems = crate::config::Config::from_text("f.toml", file).unwrap_err().to_string();
        assert!(problems.contains("a backslash and the letter after it"), "{problems}");
    }
}

#[test]
fn huge_files_are_refused_early() {
    let key = vec!["k"; 79].join(".");
    let ones = format!("[{}]", "1,".repeat(40_000));
    for (file, why) in [
        (format!("{}1{}", format!("{key}={{").repeat(79), "}".repeat(79)), "nested over 32 deep"),
        (format!("a={}", "{b.c=".repeat(20)), "nested over 32 deep"),
        (format!("a={}", "[".repeat(100_000)), "nested over 32 deep"),
        (format!("[{key}]"), "nested over 32 deep"),
        (format!("a=[{}]", "1,".repeat(500_000)), "at most 50000 entries"),
        ((0..60_000).map(|index| format!("a{index}=1\n")).collect(), "at most 50000 entries"),
        (format!("a=[{}]", vec![ones.as_str(); 26].join(",")), "over 400000 keys and items"),
        (format!("[[drum]]\na={ones}\n").repeat(26), "at most 1000000 items"),
        (format!("[[drum]]\na=[{}]\n", "'',".repeat(40_000)).repeat(76), "at most 3000000 keys"),
    ] {
        let mut problems = String::new();
        let memory = allocation_counter::measure(|| {
            problems = crate::config::Config::from_text("f.toml", &file).unwrap_err().to_string();
        });
        assert!(problems.contains(why), "{problems}");
        assert!(
            memory.bytes_max < 4 * file.len() as u64 + 10_000,
            "{why}: {} bytes",
            memory.bytes_max
        );
    }
}

#[test]
fn errors_stop_at_ten_thousand() {
    let program = super::rig::load(&super::rig::drum("steps = [{}]")).program;
    let script = "x y z\n".repeat(50_000);
    let problems = crate::config::Script::parse(script.as_bytes(), "s".as_ref(), &program);
    let problems = problems.unwrap_err().to_string();
    assert_eq!(problems.lines().last(), Some("10000 errors or more"));
}

#[test]
fn tables_across_drums_follow_toml() {
    let load = |before: &str, after: &str| {
        let file =
            format!("{before}\n[[drum]]\nname = 'd'\ninputs = ['a', 'b']\nsteps = [{{}}]\n{after}");
        crate::config::Config::from_text("f.toml", &file).map_err(|problems| problems.to_string())
    };
    let rung = |out: &str| format!("[[rung]]\nwhen = 'true'\nout = 'd.{out}'");
    assert_eq!(load(&rung("a"), &rung("b")).unwrap().program.rungs[1].name, "d.b");
    let read = "[[device.read]]\ntable = 'coil'\nat = 0\nto = ['d.a']";
    assert_eq!(
        load("[[device]]\nname = 'r'\naddress = 'localhost'", read).unwrap().devices[0].reads.len(),
        1
    );
    for (before, after) in [("[log]", "[log]"), ("rung = []", &rung("a")), ("drum = [{}]", "")] {
        assert!(load(before, after).unwrap_err().contains("not valid TOML"), "{before}");
    }
}
