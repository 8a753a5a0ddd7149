use super::testing::{optimum, random, run};
use super::*;

#[test]
fn bounds_and_solutions_bracket_the_optimum() {
    for seed in 0..400 {
        let instance = random(seed, 8);
        match (run(&instance, Algorithm::Auto), optimum(&instance)) {
            (Ok(outcome), Some(best)) => {
                assert!(outcome.bound <= best && best <= outcome.cost, "seed {seed}");
            }
            (Err(SolveError::Stopped), _) | (Err(_), None) => {}
            other => panic!("seed {seed}: {other:?}"),
        }
    }
}
