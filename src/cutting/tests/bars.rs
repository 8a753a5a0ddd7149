use super::*;
use crate::cutting::bars::{Bars, Rules};
use crate::model::{self, BinType, Demand, ItemGroup, Pattern, Shape, Solution};
use crate::offline::{self, ProblemKind};

fn instance(bars: &[(u64, u64, Option<u64>)], lengths: &[u64]) -> model::Instance {
    let mut builder = model::Instance::builder();
    for (at, &(length, cost, limit)) in bars.iter().enumerate() {
        let bar = BinType::new(at.to_string(), Shape::new(length, None));
        builder.bin_type(bar.with_cost(cost).with_limit(limit));
    }
    for &length in lengths {
        builder.items(ItemGroup::new(None, Demand::of_size(length), 1));
    }
    builder.build().unwrap()
}

/// Tries every set of pieces for the bar that takes the first one.
fn least_cost(pieces: &[u64], bars: &mut [(u64, u64, Option<u64>)], rules: &Rules) -> Option<u64> {
    if pieces.is_empty() {
        return Some(0);
    }
    let mut costs = Vec::new();
    for set in (1..1_u32 << pieces.len()).step_by(2) {
        let part =
            |bit| (0..pieces.len()).filter(move |at| set >> at & 1 == bit).map(|at| pieces[at]);
        let needed = part(1).sum::<u64>() + rules.kerf * u64::from(set.count_ones() - 1);
        for at in 0..bars.len() {
            let (length, cost, limit) = bars[at];
            if needed + 2 * rules.trim <= length && limit != Some(0) {
                bars[at].2 = limit.map(|limit| limit - 1);
                let rest = least_cost(&part(0).collect::<Vec<_>>(), bars, rules);
                costs.extend(
                    rest.map(|rest| rest + if rules.free_types.contains(&at) { 0 } else { cost }),
                );
                bars[at].2 = limit;
            }
        }
    }
    costs.into_iter().min()
}

#[test]
fn bars_agree_with_brute_force() {
    for seed in 0..60 {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let offcut = (rng.random_range(8..25), 2, Some(rng.random_range(0..3)));
        let mut bars = [(30, rng.random_range(3..7), None), (22, 4, None), offcut];
        let pieces: Vec<u64> = (0..6).map(|_| rng.random_range(2..=20)).collect();
        let free_types = if seed % 3 == 0 { [].into() } else { [2].into() };
        let rules =
            Rules { kerf: rng.random_range(0..3), trim: rng.random_range(0..3), free_types };
        let (instance, stop) = (instance(&bars, &pieces), Stop::after_steps(50_000_000));
        let job = Bars::new(&instance, &rules).unwrap();
        let outcome = job.solve(&offline::Options::default(), &stop, |_| {}).unwrap();
        let optimum = u128::from(least_cost(&pieces, &mut bars, &rules).unwrap());
        assert_eq!((outcome.cost, outcome.bound), (optimum, optimum), "{seed}");
        assert_eq!(job.check(ProblemKind::BinPacking, &outcome.solution, 0), Ok(()));
    }
}

#[test]
fn the_checker_counts_the_cuts_between_pieces_and_both_ends() {
    let instance = instance(&[(3008, 1, None)], &[1000; 3]);
    let solution = Solution::new(vec![Pattern::new(0, 1, vec![(0, 3)])]);
    let check = |kerf, trim| {
        let rules = Rules { kerf, trim, ..Rules::default() };
        let bars = Bars::new(&instance, &rules).map_err(|error| error.to_string())?;
        bars.check(ProblemKind::BinPacking, &solution, 0).map_err(|error| error.to_string())
    };
    assert_eq!([check(4, 0), check(0, 4), check(2, 2)], [Ok(()), Ok(()), Ok(())]);
    assert!(check(5, 0).unwrap_err().contains("needs 3010"));
    assert!(check(4, 1).unwrap_err().contains("needs 3010"));
    assert!(check(0, 1504).unwrap_err().contains("leaves nothing"));
    assert!(check(u64::MAX, 0).unwrap_err().contains("too large"));
}
