//! Every item into the fewest bins with shelves.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::builder::Builder;
use super::pricing::{Pricing, column, shelves_of};
use super::{Rack, stacked};
use crate::model::Pattern;
use crate::offline::certificate::Supply;
use crate::offline::lp::{Brancher, Goal, Master};
use crate::offline::run::{NO_PACKING, Promise, Run};
use crate::offline::stop::{Meter, Stopped};
use crate::offline::{Algorithm, Options, SolveError, Stop, lower_bound, solve};

/// The simplex keeps a dense square matrix with a side of this many groups at most.
const ROWS_MAX: usize = 2000;
const FIRST_TURN_STEPS: u64 = 2_000_000;
const LONGEST_TURN_STEPS: u64 = 200_000_000;
/// What the bound on the number of shelves may take, for all classes together.
const COUNTING_STEPS: u64 = 100_000_000;
/// The price of an item that fills a bin.
const PRICE_OF_BIN: f64 = (1_u64 << 40) as f64;

pub(in crate::offline) fn pack(run: &Run) -> Promise {
    let rack = Rack::new(run.instance);
    rack.require_fit()?;
    run.incumbent.prove(rack.bound(&run.stop.part().with_steps(0)));
    if run.incumbent.bound() >= rack.ceiling() {
        return Err(SolveError::Infeasible);
    }
    if run.algorithm == Algorithm::Auto {
        let _ = Search { rack: &rack, run }.run(&mut run.meter());
        let infeasible = run.incumbent.bound() >= rack.ceiling();
        return if infeasible { Err(SolveError::Infeasible) } else { Ok(None) };
    }
    let (rule, guarantee) = rack.rule_of(run.algorithm);
    let bins = rack.hybrid(&rack.counts, rule).ok_or(SolveError::ShortShelf(run.algorithm))?;
    if !rack.offer(run, bins) {
        return Err(SolveError::OutOfBins(run.algorithm));
    }
    Ok(Some(guarantee))
}

impl Rack<'_> {
    fn supply(&self) -> Supply {
        let bin = &self.instance.bin_types()[0];
        Supply { cost: bin.cost, limit: bin.limit }
    }

    /// A cost above that of any solution without empty bins.
    fn ceiling(&self) -> u128 {
        let (Supply { cost, limit }, items) = (self.supply(), self.counts.iter().sum::<u64>());
        u128::from(cost) * u128::from(limit.map_or(items, |limit| limit.min(items))) + 1
    }

    /// Offers a packing, and says so, unless it has too many bins.
    fn offer(&self, run: &Run, bins: Vec<Pattern>) -> bool {
        let used: u128 = bins.iter().map(|bin| u128::from(bin.repeat)).sum();
        let allowed = self.supply().limit.is_none_or(|limit| used <= limit.into());
        allowed.then(|| run.offer(bins)).is_some()
    }

    /// A bound on the cost from the load and the fewest shelves of each class.
    fn bound(&self, stop: &Stop) -> u128 {
        let mut shelves = 0;
        for class in 0..self.classes.len() {
            let items = self.items_of(class, &self.counts);
            let part = stop.part().with_steps(COUNTING_STEPS / self.classes.len() as u64);
            let fewest = lower_bound(&self.shelving(&items), &part).map_or(1, |found| found.bound);
            if fewest.saturating_mul(self.limits.size_min.into()) > self.load(&items) {
                return NO_PACKING;
            }
            shelves += fewest;
        }
        self.bound_for(shelves)
    }

    /// Facts 4.1.1 and 4.1.2 of the thesis, sharpened, given that there are so many shelves.
    pub(in crate::offline) fn bound_for(&self, shelves: u128) -> u128 {
        let load = self.load(&self.counts.iter().copied().enumerate().collect::<Vec<_>>());
        let [capacity, least, most, divider] =
            [self.capacity, self.limits.size_min, self.limits.size_max, self.limits.divider]
                .map(u128::from);
        let per_bin = capacity.checked_div(least + divider).unwrap_or(u128::MAX).max(1);
        let full = capacity / (most + divider).max(1);
        let payload =
            |shelves: u128| (shelves * most).min(capacity.saturating_sub(shelves * divider));
        let payload = payload(full).max(payload((full + 1).min(per_bin))).max(1);
        let by_width = load.saturating_add(shelves * divider).div_ceil(capacity);
        let bins = by_width.max(load.div_ceil(payload)).max(shelves.div_ceil(per_bin));
        bins.saturating_mul(self.supply().cost.into())
    }
}

/// `auto`: cheap methods first, then dearer ones in turns, until the gap closes.
struct Search<'a, 'b, 'c> {
    rack: &'a Rack<'a>,
    run: &'a Run<'b, 'c>,
}

impl Search<'_, '_, '_> {
    fn run(&self, meter: &mut Meter) -> Result<(), Stopped> {
        let Self { rack, run } = *self;
        if let Some(bins) = rack.hybrid(&rack.counts, Algorithm::FirstFitDecreasing) {
            rack.offer(run, bins);
        }
        meter.poll()?;
        if let Some(exact) = rack.pack_exactly(meter) {
            let feasible = exact.is_some_and(|bins| rack.offer(run, bins));
            run.incumbent.prove(if feasible { run.incumbent.cutoff() } else { NO_PACKING });
        }
        meter.poll()?;
        self.in_two_stages(meter);
        meter.poll()?;
        run.incumbent.prove(rack.bound(run.stop));
        if rack.sizes.len() > Builder::GROUPS_MAX {
            return Ok(());
        }
        let mut rng = ChaCha8Rng::seed_from_u64(run.seed);
        let mut shares: Vec<f64> =
            rack.sizes.iter().map(|&size| size as f64 / rack.capacity as f64).collect();
        let (mut turn, mut programme) = (FIRST_TURN_STEPS, None);
        while run.incumbent.bound() < rack.ceiling() {
            let pause_at = meter.spent() + turn;
            while meter.spent() < pause_at {
                self.correct_values(&mut shares, &mut rng, meter)?;
            }
            if rack.sizes.len() <= ROWS_MAX {
                let programme = programme.get_or_insert_with(|| self.programme());
                self.generate_columns(programme, meter.spent() + turn, meter)?;
            }
            turn = (turn + turn / 2).min(LONGEST_TURN_STEPS);
        }
        Ok(())
    }

    /// Few shelves for each class, and then those shelves by the bin-packing solver.
    fn in_two_stages(&self, meter: &mut Meter) -> Option<()> {
        let Self { rack, run } = *self;
        let classes = (0..rack.classes.len()).map(|class| rack.items_of(class, &rack.counts));
        let shelves =
            classes.map(|items| rack.arrange(&items, meter)).collect::<Option<Vec<_>>>()?.concat();
        let stop = run.stop.part().with_steps(5 * FIRST_TURN_STEPS);
        let bins = solve(&rack.stacking(&shelves), &Options::default(), &stop, |_| {}).ok()?;
        let bins = stacked(bins.solution.patterns, &shelves).into_iter();
        rack.offer(run, bins.map(|bin| rack.bin(bin.repeat, bin.shelves)).collect()).then_some(())
    }

    /// One pass of sequential value correction: each bin is the most valuable one of what is left,
    /// and an item's share of a bin moves towards what it took in this pass, waste included.
    fn correct_values(
        &self,
        shares: &mut [f64],
        rng: &mut ChaCha8Rng,
        meter: &mut Meter,
    ) -> Result<(), Stopped> {
        let rack = self.rack;
        let power = rng.random_range(1.0..1.06);
        let price = |share: &f64| (share.min(4.0).powf(power) * PRICE_OF_BIN) as u64 + 1;
        let mut builder =
            Builder::new(rack, shares.iter().map(price).collect(), rack.counts.clone(), true);
        let (mut bins, weight) = (Vec::new(), rng.random_range(0.05..0.5));
        loop {
            let mut bin = rack.bin(1, builder.fill(rack.capacity, true, meter)?);
            let Some(more) = bin.items.iter().map(|&(group, n)| builder.left[group] / n).min()
            else {
                break;
            };
            // With a least size, the last items of a class need the builder's care.
            let more = if rack.limits.size_min > 0 { more / 2 } else { more };
            builder.take(&bin.items, more);
            bin.repeat += more;
            let load = (rack.load(&bin.items) as f64).max(rack.limits.size_max as f64).max(1.0);
            for &(group, count) in &bin.items {
                let part = (count * bin.repeat) as f64 / rack.counts[group] as f64;
                shares[group] += weight * part * (rack.sizes[group] as f64 / load - shares[group]);
            }
            bins.push(bin);
        }
        let stranded = builder.left.iter().zip(shares).filter(|(left, _)| **left > 0);
        if stranded.map(|(_, share)| *share = (*share * 1.2).min(4.0)).count() == 0 {
            rack.offer(self.run, bins);
        }
        meter.spend(1000 + 100 * rack.sizes.len())
    }

    fn programme(&self) -> Programme<'_> {
        let (rack, seed) = (self.rack, self.run.seed);
        let supply = Supply { limit: None, ..rack.supply() };
        let rate = self.run.incumbent.bound() as f64
            / (rack.load(&rack.counts.iter().copied().enumerate().collect::<Vec<_>>()) as f64
                + 1.0);
        let guess: Vec<f64> = rack.sizes.iter().map(|&size| size as f64 * rate).collect();
        let mut master = Master::new(Pricing(rack), &rack.counts, &[supply], &guess, seed);
        for bin in self.run.incumbent.solution().unwrap_or_default().patterns {
            master.add(column(bin));
        }
        // Branching takes it that a bin stays valid without some of its items.
        if rack.limits.size_min == 0 && rack.supply().limit.is_none() {
            Programme::Branching(Box::new(Brancher::new(master, seed)))
        } else {
            Programme::Root(Box::new(master))
        }
    }

    fn generate_columns(
        &self,
        programme: &mut Programme,
        pause_at: u64,
        meter: &mut Meter,
    ) -> Result<(), Stopped> {
        let Self { rack, run } = *self;
        match programme {
            Programme::Root(master) => {
                let goal =
                    Goal { cutoff: run.incumbent.cutoff(), enough: 0, thorough: false, pause_at };
                master.solve(goal, meter, |bound, _| run.incumbent.prove(bound)).map(drop)
            }
            Programme::Branching(brancher) => {
                brancher.run(run.incumbent, pause_at, meter, |fixed, left, meter| {
                    let mut bins =
                        rack.hybrid(left, Algorithm::FirstFitDecreasing).unwrap_or_default();
                    bins.extend(
                        fixed.iter().map(|(column, repeat)| rack.bin(*repeat, shelves_of(column))),
                    );
                    rack.offer(run, bins);
                    meter.spend(500 * left.len())
                })
            }
        }
    }
}

enum Programme<'a> {
    Root(Box<Master<Pricing<'a>>>),
    Branching(Box<Brancher<Pricing<'a>>>),
}
