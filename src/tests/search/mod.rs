//! Every reachable state of many small programs, checked against the rules of what may move a
//! machine. docs/maintainers/testing.md gives the bounds.

mod additions;
mod everything;
mod programs;
mod rules;
mod world;

use std::collections::{HashSet, VecDeque};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

pub use self::programs::{Plant, index};
use self::world::World;

/// A thread gives up after this many programs have failed.
const MOST_FAILURES: usize = 5;

/// What a search has covered.
#[derive(Debug, Default)]
struct Coverage {
    /// Programs of which every reachable state was visited.
    exhausted: AtomicU64,
    /// Programs that had more states than the search allows for one.
    cut_short: AtomicU64,
    states: AtomicU64,
    moves: AtomicU64,
    /// Moves that unparked a drum by its `start_when`. With none, rule 1 would say nothing.
    wired_starts: AtomicU64,
}

/// Visits up to `most` states of one program, nearest first. A failure gives the shortest script.
fn explore(seed: u64, most: usize, coverage: &Coverage) -> Result<(), String> {
    let plant = Plant::generate(seed);
    let first = World::new(&plant);
    let mut seen = HashSet::from([first.key()]);
    // For each state, the one before it and the move from there.
    let mut trail: Vec<(usize, usize)> = vec![(0, 0)];
    let mut open = VecDeque::from([(0, first)]);
    let mut moves = 0;
    let mut wired_starts = 0;
    let mut is_whole = true;
    while let Some((number, before)) = open.pop_front() {
        for (index, step) in plant.moves.iter().enumerate() {
            let Some(outcome) = before.after(step, &plant) else { continue };
            moves += 1;
            if let Err(broken) = rules::check(&plant, &before, step, &outcome) {
                let script = script(&plant, &trail, number, index);
                return Err(format!(
                    "{broken}\n\nProgram {seed}:\n{}\nScript:\n{script}",
                    plant.text
                ));
            }
            wired_starts += u64::from(outcome.has_wired_start(step));
            let key = outcome.world.key();
            if seen.len() < most && seen.insert(key) {
                open.push_back((trail.len(), outcome.world));
                trail.push((number, index));
            } else {
                is_whole &= seen.contains(&key);
            }
        }
    }
    if is_whole { &coverage.exhausted } else { &coverage.cut_short }.fetch_add(1, Relaxed);
    coverage.states.fetch_add(seen.len() as u64, Relaxed);
    coverage.moves.fetch_add(moves, Relaxed);
    coverage.wired_starts.fetch_add(wired_starts, Relaxed);
    Ok(())
}

fn script(plant: &Plant, trail: &[(usize, usize)], mut state: usize, last: usize) -> String {
    let mut moves = vec![last];
    while state != 0 {
        moves.push(trail[state].1);
        state = trail[state].0;
    }
    let mut world = World::new(plant);
    let mut lines = String::new();
    for step in moves.into_iter().rev().map(|index| &plant.moves[index]) {
        lines += &format!("{}\n", world.describe(step, plant));
        world = world.after(step, plant).unwrap().world;
    }
    lines
}

fn search(seeds: std::ops::Range<u64>, most: usize, threads: usize) -> Coverage {
    let next = AtomicU64::new(seeds.start);
    let coverage = Coverage::default();
    let work = || {
        let seeds = std::iter::repeat_with(|| next.fetch_add(1, Relaxed))
            .take_while(|seed| seeds.contains(seed));
        let failures = seeds.filter_map(|seed| explore(seed, most, &coverage).err());
        let failures = failures.inspect(|failure| println!("{failure}")).take(MOST_FAILURES);
        assert_eq!(failures.count(), 0, "programs broke a rule");
    };
    std::thread::scope(|scope| (0..threads).for_each(|_| drop(scope.spawn(work))));
    coverage
}

#[test]
fn brief_search() {
    let coverage = search(0..60, 100, 1);
    assert!(coverage.wired_starts.into_inner() > 100);
}

/// `SEEDS=100..200`, `STATES=5000` and `THREADS=1` change its bounds.
#[test]
#[ignore = "it takes many minutes: cargo test --profile deep deep_search -- --ignored --nocapture"]
fn deep_search() {
    let setting = |name: &str, default: &str| std::env::var(name).unwrap_or(default.into());
    let seeds = setting("SEEDS", "0..1500");
    let (first, end) = seeds.split_once("..").unwrap();
    let cores = std::thread::available_parallelism().unwrap().to_string();
    let coverage = search(
        first.parse().unwrap()..end.parse().unwrap(),
        setting("STATES", "20000").parse().unwrap(),
        setting("THREADS", &cores).parse().unwrap(),
    );
    println!("{coverage:#?}");
}
