use rand::{RngExt, SeedableRng};

use super::Pricing;
use crate::offline::Stop;
use crate::offline::lp::{Column, Oracle, Request};
use crate::offline::problem::{Problem, merge_items};
use crate::offline::stop::Meter;
use crate::offline::testing::{expand, holds, random};

#[test]
fn the_best_column_is_that_of_brute_force() {
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    for seed in 0..200 {
        let instance = random(seed, 9);
        let (problem, items) = (Problem::new(&instance), expand(&instance));
        let prices: Vec<u64> = problem.groups().map(|_| rng.random_range(0..9)).collect();
        let worth = |items: &[(usize, u64)]| items.iter().map(|&(g, n)| prices[g] * n).sum::<u64>();
        let subsets = (0..1 << items.len()).map(|mask: u32| {
            (0..items.len())
                .filter(|at| mask >> at & 1 == 1)
                .map(|at| items[at])
                .collect::<Vec<_>>()
        });
        let bins = subsets.filter(|groups| holds(&instance, 0, groups)).map(|groups| {
            let mut items = groups.into_iter().map(|group| (group, 1)).collect();
            merge_items(&mut items);
            items
        });
        let mut bins: Vec<Vec<(usize, u64)>> = bins.collect();

        // Each round forbids the best column of the round before.
        let mut forbidden: Vec<Column> = Vec::new();
        for _ in 0..3 {
            let (prices, demands) = (&prices[..], &problem.counts[..]);
            let request =
                Request { supply: 0, prices, demands, threshold: 0, forbidden: &forbidden };
            let (stop, mut columns) = (Stop::never(), Vec::new());
            let most = Pricing::new(&problem).price(&request, &mut columns, &mut Meter::new(&stop));
            let best = bins.iter().map(|bin| worth(bin)).max().unwrap_or(0);
            assert_eq!(most, Ok(best), "seed {seed}");
            assert!(columns.iter().all(|column| bins.contains(&column.items)), "seed {seed}");
            assert_eq!(columns.first().map_or(0, |column| worth(&column.items)), best);
            forbidden.extend(columns.into_iter().take(1));
            bins.retain(|bin| !forbidden.iter().any(|column| column.covers(bin.iter().copied())));
        }
    }
}
