//! What a file may say, but probably should not.

use super::rig::{drum, load};
use super::spellings::parse;

#[test]
fn likely_mistakes_warn() {
    for (text, why) in [
        (drum("steps = [{ time = '2s', timeout = '1s' }]"), "always faults"),
        (
            drum("outputs = ['lamp']\nsteps = [{ time = '1s' }, { on = ['lamp'] }]"),
            "passes over it",
        ),
        (
            drum(
                "inputs = ['a']\nsteps = [{}]\n[[device]]\nname = 'm'\naddress = 'm'\nread = [{ table = 'holding', at = 40003, to = ['d.a'] }]",
            ),
            "counts from 1, write 2",
        ),
        (
            drum("inputs = ['a']\nsteps = [{ time = '1s', skip_when = 'a' }, { time = '1s' }]"),
            "runs it even if skip_when is true",
        ),
        (drum("inputs = ['start']\nsteps = [{}]"), "this input is `d.input.start`"),
        (
            format!("modbus.writers = ['192.0.2.7/24']\n{}", drum("steps = [{}]")),
            "the whole of 192.0.2.0/24",
        ),
    ] {
        assert!(load(&text).warnings.to_string().contains(why), "{why}");
    }
}

#[test]
fn unattended_resume_warns() {
    let warnings = |keys: &str| {
        let device = "[[device]]\nname='m'\naddress='m'\nwrite=[{table='coil', at=0, from=['d.a', 'd.fault']}]";
        load(&(drum(&format!("{keys}\noutputs=['a']\nsteps=[{{}}]")) + device)).warnings.to_string()
    };
    assert!(warnings("autostart=true").contains("f.toml:3: warning: autostart: after a power cut"));
    for keys in ["", "autostart=true\non_restart='resume'", "autostart=true\nretentive=false"] {
        assert_eq!(warnings(keys), "", "{keys}");
    }
}

#[test]
fn deliberate_blank_steps_do_not_warn() {
    let text = drum("outputs = ['lamp']\nsteps = [{ pattern = 1 }, { time = 0, pattern = 1 }, {}]");
    assert_eq!(load(&text).warnings.to_string(), "");
}

#[test]
fn other_code_page_warns() {
    let warnings = |name: &[u8]| {
        let file = [b"[[drum]]\nname = 'd'\nsteps = [{ name = '", name, b"' }]"].concat();
        parse(&file, &[]).unwrap().warnings.to_string()
    };
    for (encoding, name) in [(encoding_rs::WINDOWS_1251, "Налив"), (encoding_rs::GBK, "加热")]
    {
        assert!(warnings(&encoding.encode(name).0).contains(":3: warning: the file is not UTF-8"));
    }
    assert!(warnings(&["Füllen".as_bytes(), b" \xB0"].concat()).contains("look garbled"));
    assert_eq!(warnings(&encoding_rs::WINDOWS_1252.encode("Größe, créée, 25\u{A0}°C").0), "");
}

#[test]
fn a_role_whose_address_is_a_writers_is_warned_of() {
    let role = "[[role]]\nname = 'r'\nmay = []\naddresses = ['127.0.0.8']\n[[drum]]\nname = 'd'\nsteps = [{ time = '1s' }]";
    let warnings = |file: &str| super::rig::load(file).warnings.to_string();
    assert!(warnings(role).contains("127.0.0.8/32 has every right on the plain port anyway"));
    assert_eq!(warnings(&format!("modbus.writers = []\n{role}")), "");
}

fn chart_warnings(keys: &str) -> String {
    load(&drum(&format!("inputs=['x']\n{keys}"))).warnings.to_string()
}

#[test]
fn each_trap_is_named_once_with_its_cure() {
    for (keys, trap, cure) in [
        (
            "steps=[{time='1s'}, {time='1s', skip_when='x', next=1}]",
            "goes back to step 1 even when it is skipped",
            "a list in `next`",
        ),
        (
            "steps=[{time='1s'}, {time='1s', skip_when='x', end=true}]",
            "ends the cycle even when it is skipped",
            "a list in `next`",
        ),
        ("steps=[{event='x & !(x for 20ms)'}]", "move the drum twice", "`rises`"),
        (
            "steps=[{time='1s', goto={when='!(x for 1ms) & x', to=1}}]",
            "move the drum twice",
            "`rises`",
        ),
        (
            "flags=[{name='f', when='x & !(x for 20ms)'}]\nsteps=[{event='f'}]",
            "move the drum twice",
            "`rises`",
        ),
        (
            "steps=[{name='A', event='x & step.A for 5s'}]",
            "counts on while the drum is parked",
            "two steps",
        ),
        (
            "steps=[{time='9s', goto={when='step.1 for 5s', to=2}}, {time='1s'}]",
            "counts on while",
            "two steps",
        ),
        (
            "goto={when='x', from='1..2', to=3}\nsteps=[{time='1s'}, {time='1s'}, {time='1s', repeat={from=1, times=2}}]",
            "lands in step 3, whose loop then runs step 1 again",
            "below the loop",
        ),
        (
            "steps=[{event='false', goto={when='x', to=3}}, {time='1s'}, {time='1s'}]",
            "only Jog reaches step 2",
            "`goto`",
        ),
    ] {
        let warnings = chart_warnings(keys);
        assert!(warnings.contains(trap) && warnings.contains(cure), "{keys}: {warnings}");
        assert_eq!(warnings.matches("warning:").count(), 1, "{keys}: {warnings}");
    }
}

#[test]
fn harmless_charts_do_not_warn() {
    for keys in [
        "steps=[{time='1s'}, {time='1s', skip_when='x', next=3}, {time='1s'}]",
        "steps=[{event='x & !(running for 20ms)'}]",
        "steps=[{time='1s'}, {event='step.1 for 5s | (step.2 & running) for 5s'}]",
        "steps=[{time='1s'}, {time='1s', goto={when='x', to=1}, repeat={from=1, times=2}}]",
        "steps=[{time='1s', goto={when='x', to=3}}, {time='1s', repeat={from=1, times=2}}, {time='1s'}]",
        "steps=[{time='1s', end=true, next={when='x', to=2}}, {time='1s'}]",
        "steps=[{time='1s', end=true, on_resume=2}, {time='1s', next=1}]",
    ] {
        assert_eq!(chart_warnings(keys), "", "{keys}");
    }
}
