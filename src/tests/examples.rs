//! The machines in config/ and the answers in the cookbook, each run by its own script.

use std::fs;
use std::path::Path;

use super::rig::{load, notices};
use super::verify::{verdict, verification};
use crate::config::{Config, Script};

fn project(path: &str) -> std::path::PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

#[test]
fn machines_pass_verify() {
    let paths = fs::read_dir(project("config")).unwrap().map(|entry| entry.unwrap().path());
    let scripts: Vec<_> =
        paths.filter(|path| path.extension() == Some("script".as_ref())).collect();
    assert!(scripts.len() >= 12);
    for path in scripts {
        let config = Config::load(&path.with_extension("toml")).unwrap_or_else(|it| panic!("{it}"));
        let script = Script::parse(&fs::read(&path).unwrap(), &path, &config.program).unwrap();
        assert_eq!(config.program.charts.len(), 1, "{path:?}");
        assert_eq!(config.program.rungs.len(), 0, "{path:?}");
        assert_eq!(config.warnings.to_string(), "");
        let counts = [
            script.expectations.len(),
            script.invariants.len(),
            script.answers.len() + script.movers.len(),
        ];
        assert!(!counts.contains(&0), "{path:?} has expectations, rules and a plant");
        let verification = verification(&config, &script);
        // Those that move a reading take too long without optimisation. The system tests try them all.
        if script.movers.is_empty() {
            assert_eq!(verdict(&config, verification).findings, [], "{path:?}");
        }
    }
}

/// The text of each fenced block of one language.
fn blocks<'a>(page: &'a str, language: &str) -> Vec<&'a str> {
    page.split("```").skip(1).step_by(2).filter_map(|it| it.strip_prefix(language)).collect()
}

#[test]
fn each_answer_in_the_cookbook_passes_its_script() {
    let page = fs::read_to_string(project("docs/cookbook.md")).unwrap();
    let answers: Vec<&str> = page.split("\n## ").skip(1).collect();
    assert!(answers.len() >= 10);
    for answer in answers {
        let ([file], [script]) = (&blocks(answer, "toml")[..], &blocks(answer, "script")[..])
        else {
            panic!("an answer has one file and one script:\n{answer}");
        };
        let config = load(file);
        assert_eq!(config.warnings.to_string() + &notices(&config, script, "5min"), "", "{answer}");
    }
}
