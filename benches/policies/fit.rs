//! Fits the weights of `adaptive` by an evolution strategy (Salimans et al., 2017).
//!
//! Each trial is played twice, with the weights nudged at random one way and the opposite way. The
//! weights then move towards the nudges that did better.

use std::fmt::Write;

use packd::online::{Mix, Policy, WeightTable};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::families::Family;
use crate::trial::{Score, Trial};

/// What the peak, and a class load for each arrival, count for beside the mean number of bins.
const PEAK_COST: f64 = 0.25;
const CLASS_LOAD_COST: f64 = 0.15;
/// A weight is nudged by this much, plus this share of itself.
const NUDGE: (f32, f32) = (0.06, 0.08);
/// A weight moves by up to about this many nudges in a round, at first and at the end.
const STRIDE: (f32, f32) = (0.45, 0.08);
/// A trial is drawn anew after this many rounds.
const ROUNDS_PER_TRIAL: usize = 8;

/// A trial with its lower bound.
struct Case(Trial, Score);

impl Case {
    fn draw(family: &Family, random: &mut ChaCha8Rng) -> Self {
        let trial = family.2(random);
        let bound = trial.bound();
        Self(trial, bound)
    }

    fn cost(&self, table: &WeightTable) -> (f64, Mix) {
        let (score, bound) = (self.0.play(Policy::Adaptive, table).0, self.1);
        let cost = (score.mean_bins / bound.mean_bins).ln()
            + PEAK_COST * (score.peak_bins / bound.peak_bins).ln()
            + CLASS_LOAD_COST * score.class_loads;
        (cost, score.mix)
    }
}

/// A family's trials, and how much their costs usually differ between a nudge and its opposite.
struct Bench {
    family: Family,
    cases: Vec<Case>,
    spread: f64,
    /// The sum of the costs of the cases that were played, and their number.
    cost: f64,
    played: f64,
}

fn nudge_of(weight: f32) -> f32 {
    NUDGE.0 + NUDGE.1 * weight.abs()
}

/// The table with each weight moved by some nudges. Knobs stay at 0 or above.
fn moved(table: &WeightTable, nudges: &WeightTable, factor: f32) -> WeightTable {
    let mut table = table.clone();
    for ((row, nudges), (_, is_signed)) in table.0.iter_mut().zip(nudges.0).zip(WeightTable::rows())
    {
        for (weight, nudges) in row.iter_mut().zip(nudges) {
            *weight += factor * nudges * nudge_of(*weight);
            *weight = if is_signed { *weight } else { weight.max(0.0) };
        }
    }
    table
}

fn zeros() -> WeightTable {
    WeightTable(WeightTable::FITTED.0.map(|row| row.map(|_| 0.0)))
}

fn cells(table: &mut WeightTable) -> &mut [f32] {
    table.0.as_flattened_mut()
}

impl Bench {
    /// Plays each case both ways. The direction that was better is added to the slope of each kind
    /// of traffic, as far as the case was of that kind.
    fn play(
        &mut self,
        table: &WeightTable,
        kinds: Mix,
        slope: &mut WeightTable,
        random: &mut ChaCha8Rng,
    ) {
        for case in &self.cases {
            let nudges = WeightTable(table.0.map(|_| {
                let way = if random.random() { 1.0 } else { -1.0 };
                kinds.map(|is_free| is_free * way)
            }));
            let [(with, mix), (against, _)] =
                [1.0, -1.0].map(|way| case.cost(&moved(table, &nudges, way)));
            self.spread += 0.05 * ((against - with).abs() - self.spread);
            self.cost += with + against;
            self.played += 2.0;
            // Noisy families must not drown the others, nor one odd trial its family.
            let gain = ((against - with) / (self.spread + 0.002)).clamp(-2.5, 2.5) as f32;
            for (kind, share) in mix.into_iter().enumerate() {
                for (slope, nudges) in slope.0.iter_mut().zip(nudges.0) {
                    slope[kind] += gain * share * nudges[kind];
                }
            }
        }
    }
}

/// A fit that is under way. The same table, seed and rounds give the same result.
pub struct Fit {
    table: WeightTable,
    /// Of the last rounds, which is free of much of their noise.
    mean: WeightTable,
    momentum: WeightTable,
    benches: Vec<Bench>,
    random: ChaCha8Rng,
    rounds: usize,
    /// 1 for each kind of traffic whose weights may change, and else 0.
    kinds: Mix,
}

impl Fit {
    pub fn new(table: WeightTable, seed: u64, families: &[Family], kinds: Mix) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let bench = |&family: &Family| {
            let cases = (0..family.1).map(|_| Case::draw(&family, &mut random)).collect();
            Bench { family, cases, spread: 0.02, cost: 0.0, played: 0.0 }
        };
        let benches = families.iter().map(bench).collect();
        Self { mean: table.clone(), table, momentum: zeros(), benches, random, rounds: 0, kinds }
    }

    /// Plays every family once. `done` is the share of the fit that is over, as which steps shrink.
    pub fn round(&mut self, done: f32) {
        self.rounds += 1;
        let mut slope = zeros();
        for bench in &mut self.benches {
            for (number, case) in bench.cases.iter_mut().enumerate() {
                if (self.rounds + 3 * number).is_multiple_of(ROUNDS_PER_TRIAL) {
                    *case = Case::draw(&bench.family, &mut self.random);
                }
            }
            bench.play(&self.table, self.kinds, &mut slope, &mut self.random);
        }
        for (momentum, slope) in cells(&mut self.momentum).iter_mut().zip(cells(&mut slope)) {
            *momentum += 0.5 * (*slope / 6.0 - *momentum);
        }
        let stride = STRIDE.0 + done * (STRIDE.1 - STRIDE.0);
        self.table = moved(&self.table, &self.momentum, stride);
        for (mean, weight) in cells(&mut self.mean).iter_mut().zip(cells(&mut self.table)) {
            *mean += (6.0 / self.rounds as f32).min(1.0) * (*weight - *mean);
        }
    }

    pub fn result(&self) -> &WeightTable {
        &self.mean
    }

    /// Each family's mean cost since the last call.
    pub fn costs(&mut self) -> String {
        let cost = |bench: &mut Bench| {
            let mean = std::mem::take(&mut bench.cost) / std::mem::take(&mut bench.played);
            format!("{} {mean:.3}", bench.family.0)
        };
        self.benches.iter_mut().map(cost).collect::<Vec<_>>().join(", ")
    }
}

/// The table in a text that [`source`] wrote.
pub fn parse(text: &str) -> Option<WeightTable> {
    let mut table = zeros();
    for (row, (name, _)) in table.0.iter_mut().zip(WeightTable::rows()) {
        let line = text.lines().find_map(|line| line.strip_suffix(&format!("], // {name}")))?;
        let numbers = line.trim_start_matches([' ', '[']).split(',');
        let numbers: Option<Vec<_>> = numbers.map(|number| number.trim().parse().ok()).collect();
        *row = numbers?.try_into().ok()?;
    }
    Some(table)
}

/// The text of src/online/adaptive/fitted.rs.
pub fn source(table: &WeightTable) -> String {
    let mut text = format!(
        "//! Written by `cargo bench --no-default-features --bench policies -- fit`.\n\n\
         use super::weights::{{COLUMNS, ROWS}};\n\n\
         /// The columns are: {}.\n\
         #[rustfmt::skip]\n\
         #[allow(clippy::approx_constant)]\n\
         pub(super) const FITTED: [[f32; COLUMNS]; ROWS] = [\n",
        WeightTable::COLUMNS.join(", ")
    );
    for (row, (name, _)) in table.0.iter().zip(WeightTable::rows()) {
        let row = row.map(|weight| format!("{weight:5.2}"));
        writeln!(text, "    [{}], // {name}", row.join(", ")).expect("a string takes any text");
    }
    text + "];\n"
}
