//! The state folder, with its files torn, flipped and from other versions.

use std::fs;
use std::path::Path;

use super::rig::{Place, Rig};
use crate::engine::{Fault, Snapshot};
use crate::internals::fuzz::PLANT;
use crate::storage::state::{Disk, Folder, Found, OpenError, format};

pub const VERSION_1: &str = include_str!("../../tests/fixtures/version-1.state");
pub const VERSION_2: &str = include_str!("../../tests/fixtures/version-2.state");
pub const VERSION_3: &str = include_str!("../../tests/fixtures/version-3.state");
pub const VERSION_4: &str = include_str!("../../tests/fixtures/version-4.state");

/// Drums for what format 4 added.
const FORMAT_4_DRUMS: &str = "[[drum]]\nname='spinner'\nunit=9\nretentive=false\nautostart=true
    inputs=['spin']\nhold_when='spin within 60s'\nsteps=[{time='1h'}]
    [[drum]]\nname='scale'\nunit=10\nvariables=[{name='fills'}]
    steps=[{time='1h', set={fills='fills + 1'}, on_resume=2}, {time='1h'}]";

/// The state that the fixtures hold.
fn worked() -> Rig {
    let mut rig = Rig::new(&format!("{PLANT}\n{FORMAT_4_DRUMS}"));
    rig.set("spinner.spin on, spinner.spin off, spinner.stop, scale.run");
    rig.set(
        "wash.preset 2, wash.mask.3 0x0004, wash.time.1 90min, V3001 77, C105 on, wash.start on, X6 on, wash.door on",
    )
    .wait("1234ms")
    .set("X7 on");
    rig.set("V2100 2, V2100 9, press.goto 2, press.jog on");
    rig
}

#[test]
fn a_file_of_each_format_version_opens_whole() {
    [VERSION_1, VERSION_2, VERSION_3, VERSION_4].into_iter().for_each(opens_whole);
    let first_out = |file: &str| {
        Rig::restored(PLANT, &format::decode(file.as_bytes()).unwrap().1).account().first_out
    };
    assert_eq!([VERSION_2, VERSION_3].map(first_out), [None, Some("X7".into())]);
}

#[test]
fn format_4_has_timers_stops_and_variables() {
    let (_, snapshot) = format::decode(VERSION_4.as_bytes()).unwrap();
    let mut rig = Rig::restored(&format!("{PLANT}\n{FORMAT_4_DRUMS}"), &snapshot);
    rig.expect("spinner.parked").set("spinner.run").wait("59s").expect("!spinner.running");
    rig.wait("1s").expect("spinner.running");
    rig.set("scale.run").expect("scale.step.2 & scale.fills == 1");
}

fn opens_whole(file: &str) {
    let (sequence, snapshot) = format::decode(file.as_bytes()).unwrap();
    let mut rig = Rig::restored(PLANT, &snapshot);
    let wash = rig.of(0);
    let press = rig.of(1);
    assert_eq!(sequence, 41);
    assert_eq!(rig.place(), Place { step: 1, elapsed_ms: 1234 });
    assert_eq!(wash.remaining_ms, 5_398_766);
    assert_eq!(wash.preset.get(), 2);
    assert_eq!(wash.fault, Some(Fault::Condition));
    assert!(wash.parked);
    assert_eq!(press.step.get(), 2);
    assert!(press.complete);
    assert_eq!(press.cycles, 1);
    assert_eq!(press.preset.get(), 2);
    assert!(press.out_of_range);
    assert_eq!(
        [rig.v(0o2002, 1), rig.v(0o2100, 1), rig.v(0o3001, 1), rig.v(0o40604, 1)].concat(),
        [4, 9, 77, 0x20]
    );
    rig.set("wash.ack on, wash.start on, X6 on, wash.door on");
    assert_eq!(rig.status().fault, None, "these were all being held");
    assert!(rig.status().parked, "these were all being held");
}

#[test]
fn what_is_written_today_is_format_version_4() {
    let written =
        String::from_utf8(format::encode(41, &worked().engine.snapshot()).unwrap()).unwrap();
    // Once a format is released, a change to it needs a new version, a migration and a new fixture.
    super::assert_current("tests/fixtures/version-4.state", &written);
}

fn found(path: &Path) -> Found {
    Folder::open(path).unwrap().1
}

/// Three states, of which the last is the longest.
fn states() -> [Snapshot; 3] {
    [
        Rig::new(PLANT).set("wash.goto 2").engine.snapshot(),
        Rig::new(PLANT).set("wash.goto 3").engine.snapshot(),
        worked().engine.snapshot(),
    ]
}

#[test]
fn saves_take_turns() {
    let (folder, [short, _, long]) = (tempfile::tempdir().unwrap(), states());
    assert_eq!(found(folder.path()), Found::Nothing);
    for state in [&long, &long, &short, &long, &short] {
        Folder::open(folder.path()).unwrap().0.save(state).unwrap();
        assert_eq!(found(folder.path()), Found::State(state.clone()));
    }
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
}

#[test]
fn torn_save_gives_the_one_before() {
    let (folder, [first, second, third]) = (tempfile::tempdir().unwrap(), states());
    let path = folder.path();
    let slot = folder.path().join("state.a");
    let mut disk = Folder::open(path).unwrap().0;
    [&first, &second].into_iter().try_for_each(|state| disk.save(state)).unwrap();
    let old = fs::read(&slot).unwrap();
    disk.save(&third).unwrap();
    drop(disk);
    let new = fs::read(&slot).unwrap();

    let rest = |bytes: &[u8], from: usize| bytes.get(from..).unwrap_or_default().to_vec();
    for at in 0..new.len() {
        let flipped = |bits: u8| [&new[..at], &[new[at] ^ bits], &new[at + 1..]].concat();
        // Cut short; only the start written; only the end written; the rest zeros; and bit rot.
        let torn = [
            new[..at].to_vec(),
            [&new[..at], &rest(&old, at)].concat(),
            [&old[..at.min(old.len())], &new[at..]].concat(),
        ];
        for bytes in torn.into_iter().chain([
            [&new[..at], &vec![0; new.len() - at]].concat(),
            flipped(1),
            flipped(0x20),
            flipped(0xFF),
        ]) {
            let expected = if bytes == new { &third } else { &second };
            fs::write(&slot, &bytes).unwrap();
            assert_eq!(found(path), Found::State(expected.clone()), "at byte {at}");
        }
    }
}

#[test]
fn flipped_byte_is_unreadable() {
    for at in 0..VERSION_1.len() {
        for bit in 0..8 {
            let mut bytes = VERSION_1.as_bytes().to_vec();
            bytes[at] ^= 1 << bit;
            assert!(
                matches!(format::decode(&bytes), Err(format::Unusable::Damaged(_))),
                "byte {at}, bit {bit}"
            );
        }
    }
}

#[test]
fn unreadable_files_are_kept() {
    let (folder, [state, ..]) = (tempfile::tempdir().unwrap(), states());
    fs::write(folder.path().join("state.a"), "precious").unwrap();
    fs::write(folder.path().join("state.b"), "").unwrap();
    assert_eq!(found(folder.path()), Found::Unreadable);
    let (mut disk, again) = Folder::open(folder.path()).unwrap();
    assert_eq!(again, Found::Unreadable, "a crash before the first save must fault again");
    (0..4).for_each(|_| disk.save(&state).unwrap());
    drop(disk);
    let files = fs::read_dir(folder.path()).unwrap().map(Result::unwrap);
    let mut aside: Vec<_> = files
        .filter(|it| it.file_name().to_string_lossy().contains(".bad-"))
        .map(|it| fs::read(it.path()).unwrap())
        .collect();
    aside.sort();
    assert_eq!(aside, vec![vec![], b"precious".to_vec()]);
    assert_eq!(found(folder.path()), Found::State(state));
}

#[test]
fn newer_version_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let newer = format::seal(5, 1, b"anything");
    fs::write(folder.path().join("state.a"), VERSION_1).unwrap();
    fs::write(folder.path().join("state.b"), &newer).unwrap();
    assert!(matches!(Folder::open(folder.path()), Err(OpenError::Newer { version: 5, .. })));
    assert_eq!(fs::read(folder.path().join("state.b")).unwrap(), newer);
}

#[test]
fn a_folder_is_locked_while_it_is_open() {
    let folder = tempfile::tempdir().unwrap();
    let first = Folder::open(folder.path()).unwrap();
    assert!(matches!(Folder::open(folder.path()), Err(OpenError::Locked { .. })));
    drop(first);
    assert_eq!(found(folder.path()), Found::Nothing);
}
