//! That solving only what a change can reach gives what solving everything gives.

use super::programs::Plant;
use super::world::World;

/// Walks two engines through the same moves, and gives the number that were made.
fn compare(seed: u64, length: usize) -> usize {
    let plant = Plant::generate(seed);
    let mut thorough = Plant::generate(seed);
    thorough.engines.iter_mut().for_each(|engine| engine.solves_everything = true);
    let mut worlds = [World::new(&plant), World::new(&thorough)];
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut script = Vec::new();
    for _ in 0..length {
        let step = &plant.moves[rng.usize(..plant.moves.len())];
        let outcomes = [worlds[0].after(step, &plant), worlds[1].after(step, &thorough)];
        let results = outcomes.each_ref().map(|outcome| {
            let outcome = outcome.as_ref()?;
            let engine = &outcome.world.engine;
            let drums: Vec<_> = (0..plant.drums).map(|drum| outcome.world.status(drum)).collect();
            Some((outcome.changes.clone(), drums, engine.deadline(), engine.snapshot()))
        });
        script.push(worlds[0].describe(step, &plant));
        assert_eq!(
            results[0],
            results[1],
            "program {seed}:\n{}\n{}",
            plant.text,
            script.join("\n")
        );
        match outcomes {
            [Some(own), Some(other)] => worlds = [own.world, other.world],
            _ => drop(script.pop()),
        }
    }
    script.len()
}

/// `PROGRAMS=20000` runs it for longer.
#[test]
fn solving_everything_is_the_same() {
    let programs = std::env::var("PROGRAMS").map_or(300, |count| count.parse().unwrap());
    let moves: usize = (0..programs).map(|seed| compare(seed, 100)).sum();
    assert!(moves > 80 * programs as usize);
}
