//! The commands that need no running service, and how `run` fails.

use std::net::TcpListener;

use crate::STILL;
use crate::support::service::{PROGRAM, Site, finish};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

#[test]
fn shipped_files_are_good() {
    let site = Site::new("");
    let files = ["config", "deploy"]
        .into_iter()
        .flat_map(|folder| std::fs::read_dir(format!("{ROOT}/{folder}")).unwrap());
    let files: Vec<_> = files
        .map(|file| file.unwrap().path().display().to_string())
        .filter(|path| path.ends_with(".toml"))
        .collect();
    assert!(files.len() >= 10);
    for path in files {
        for command in [&["check"][..], &["simulate", "--for", "1h"], &["map"]] {
            let (code, out, errors) =
                finish(site.command([PROGRAM, "-c", &path].iter().chain(command).copied()));
            assert!(
                code == 0 && errors.is_empty() && out.lines().count() > 1,
                "{command:?} {path}: {errors}"
            );
        }
    }
}

#[test]
fn files_in_the_docs_are_good() {
    let pages = std::fs::read_dir(format!("{ROOT}/docs")).unwrap().map(|page| page.unwrap().path());
    let pages = pages
        .chain([format!("{ROOT}/README.md").into()])
        .filter_map(|page| std::fs::read_to_string(page).ok());
    let blocks = |page: String| {
        page.split("```toml\n")
            .skip(1)
            .map(|it| it.split("```").next().unwrap().to_owned())
            .collect::<Vec<_>>()
    };
    let files: Vec<String> =
        pages.flat_map(blocks).filter(|block| block.contains("[[drum]]")).collect();
    assert!(files.len() >= 8);
    for file in files {
        let (code, _, errors) = Site::new(&file)
            .write("washer.csv", include_str!("../../config/washer.csv"))
            .run("check");
        assert!(code == 0 && errors.is_empty(), "{file}\n{errors}");
    }
}

#[test]
fn init_prints_a_file_of_each_kind() {
    let site = Site::new("");
    for kind in ["native", "drum", "edrum", "mdrmd", "mdrmw", "do-more", "S7-200"] {
        let (_, checked, _) =
            site.write("drumd.toml", &site.run(&format!("init --kind {kind}")).1).run("check");
        assert!(checked.contains(&format!(", kind {},", kind.to_lowercase())), "{checked}");
    }
    assert_eq!(site.run("init"), site.run("init --kind native"));
}

#[test]
fn check_shows_chart_and_wiring() {
    let (_, out, _) = Site::new(include_str!("../../config/remote-io.toml")).run("check");
    for line in [
        "     3  Mix    30s                     ·      ●      ·\n",
        "Cycle time: 30s from step 1, plus waiting for 2 events. Then it repeats from the preset step.",
        "  read        discrete 1    ->  tank.full\n",
        "  write       coil 2        <-  tank.outlet  safe: on  ",
        "safe: off                              on each poll\n",
        "only the module's own watchdog can make the outputs safe",
    ] {
        assert!(out.contains(line), "{line:?} is not in\n{out}");
    }
}

#[test]
fn how_the_file_is_found() {
    let site = Site::new(STILL);
    for name in ["argument", "flag", "variable"] {
        site.write(name, &STILL.replace("wash", name));
    }
    let drum = |words: &[&str], variable: &str| {
        let mut command = site.command([PROGRAM].iter().chain(words).copied());
        command.env("DRUMD_CONFIG", variable);
        finish(command).1.split(':').next().unwrap().to_owned()
    };
    assert_eq!(drum(&["check", "argument", "-c", "flag"], "variable"), "Drum argument");
    assert_eq!(drum(&["check", "-c", "flag"], "variable"), "Drum flag");
    assert_eq!(
        [drum(&["check"], "variable"), drum(&["check"], ""), drum(&["check"], "missing")],
        ["Drum variable", "Drum wash", ""]
    );
}

#[test]
fn a_bad_file_exits_78_and_bad_usage_2() {
    let site =
        Site::new("[[drum]]\nname = 1\nsteps = [{ time = 5 }]\n[modbus]\nlisten = '127.0.0.1:0'");
    for command in ["run", "check", "map", "simulate --for 1s", "status"] {
        let (code, out, errors) = site.run(command);
        assert!(
            code == 78
                && out.is_empty()
                && errors.contains("drumd.toml:2: error")
                && errors.contains("drumd.toml:3: error"),
            "{errors}"
        );
    }
    let codes =
        ["check missing.toml", "simulate --for 5", "simulate", "init --kind bongo", "frobnicate"]
            .map(|it| site.run(it).0);
    assert_eq!(codes, [78, 2, 2, 2, 2]);
}

#[test]
fn taken_port_names_the_fix() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let (code, _, errors) =
        Site::new(&format!("modbus.listen = '{}'\n{STILL}", taken.local_addr().unwrap()))
            .run("run");
    assert!(
        code == 1
            && errors.contains("already in use")
            && errors.contains("set modbus.listen in the file, or DRUMD_MODBUS__LISTEN"),
        "{errors}"
    );
}

#[test]
fn simulate_warns_of_a_refused_write() {
    let site = Site::new(STILL);
    let (code, out, errors) = site
        .write("s", "0s wash.start on\n\n1s wash.preset 9\n")
        .run("simulate --for 1h --script s --format csv");
    assert_eq!(code, 0);
    assert_eq!(
        out.as_str(),
        "time_ms,drum,step,complete,outputs\n0,wash,1,0,0x0001\n3600000,wash,2,0,0x0000\n"
    );
    assert!(errors.starts_with("s:3: warning:") && errors.contains("no step 9"), "{errors}");
    assert!(
        site.run("simulate --for 1h")
            .1
            .ends_with("1:00:00.000  wash  2 Soak  -           waiting for door\n")
    );
    assert_eq!(site.write("s", "soon wash.start on").run("simulate --for 1h --script s").0, 78);
}

#[test]
fn map_gives_the_same_tags_as_csv_and_json() {
    let site = Site::new(STILL);
    let csv = site.run("map --format csv").1;
    assert!(csv.starts_with(
        "name,unit,table,address,reference,type,access\nwash.start,1,coil,0,00001,bool,read-write\n"
    ));
    assert!(csv.contains("\nwash.time_ms.8,1,holding,6014,46015,uint32,read-write\n"));
    let json: Vec<serde_json::Value> =
        serde_json::from_str(&site.run("map --format json").1).unwrap();
    assert_eq!(json.len(), csv.lines().count() - 1);
    assert_eq!(json[0]["type"].as_str(), Some("bool"));
}

#[test]
fn a_steps_name_stays_text_in_every_output() {
    let site = Site::new(
        &STILL
            .replace("'Fill'", "'=cmd()'")
            .replace("'Soak'", "\"<script>alert(1)</script>\\u001b\""),
    );
    for command in ["simulate --for 2h --format csv", "map --format csv"] {
        assert!(!site.run(command).1.contains(['=', '<']));
    }
    let svg = site.run("simulate --for 2h --format svg").1;
    assert!(svg.contains("2 &lt;script&gt;alert(1)&lt;/script&gt;") && !svg.contains("<script"));
    assert!(
        ["check", "simulate --for 2h"]
            .map(|command| site.run(command).1)
            .iter()
            .all(|out| out.contains("</script>\\u{1b}"))
    );
}

#[test]
fn completions_know_the_commands() {
    for shell in ["bash", "zsh", "fish"] {
        assert!(Site::new("").run(&format!("completions {shell}")).1.contains("simulate"));
    }
}

#[test]
fn failed_script_exits_1_unread() {
    let site = Site::new(
        "[[drum]]\nname = 'd'\non_complete = 'first'\nsteps = [{ time = '1s' }, { time = '1s' }]",
    );
    site.write("s", "0s d.run\n1h expect d.fault");
    let mut command = site.command([PROGRAM, "simulate", "--for", "1h", "--script", "s"]);
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    assert_eq!(
        command.stdout(writer).stderr(std::process::Stdio::null()).status().unwrap().code(),
        Some(1)
    );
}
