//! The knapsack of rectangles with weights (Khan, Sharma and Sreenivas, section 3): choose a layout
//! of containers, and fill it by Vector-Max-GAP.
//!
//! The paper's factor of 2 + ε needs every layout, which is out of reach. This searches layouts,
//! and proves what it can with an upper bound that holds for any packing.

mod layout;

use std::cmp::Reverse;

use layout::{Container, Designer, Kind, Layout};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::assignment::{Branching, Gap, Offer};
use super::bounds::{most_value, shift_to_fit};
use super::job::{Best, Halt, Job, Placed, Size, TOP, X, Y, area, fits, oriented};
use super::knapsack::offer_catalogue;
use super::levels::{Rule, fill};
use super::search::Search;
use super::{Algorithm, CutError, Options};
use crate::offline::incumbent::Incumbent;
use crate::offline::stop::{Meter, Stopped};
use crate::sorting::Arrange;

const FIRST_LAYOUTS: usize = 20;
const COPIES_MAX: u64 = 50_000;
/// The steps of branch and bound for one layout, and for the upper bound.
const LAYOUT_STEPS: u64 = 200_000;
const BOUND_STEPS: u64 = 100_000_000;
/// A layout is kept if its value is within this share of the last one's, times a random number.
const SLACK: f64 = 0.02;

pub(super) fn solve(
    job: &Job,
    options: &Options,
    best: &Best,
    meter: &mut Meter,
) -> Result<(), Halt> {
    let counts = job.items().map(|item| (item, job.demands[item].min(job.most(item))));
    if counts.clone().map(|entry| entry.1).sum::<u64>() > COPIES_MAX {
        let why =
            format!("the weighted knapsack takes at most {COPIES_MAX} pieces, counts included");
        return Err(Halt::Failed(CutError::Invalid(why)));
    }
    let copies: Vec<_> = counts.flat_map(|(item, count)| (0..count).map(move |_| item)).collect();
    best.prove(TOP - most_value(job, &job.values, &job.demands, job.sheets[0]));
    job.offer_sheet(best, Vec::new());
    let mut search = Search::new(job, options.seed);
    let searches = options.algorithm != Algorithm::Containers;
    let uses_containers = options.algorithm != Algorithm::Search;
    let mut walk = Walk::new(job, &copies, options.seed);
    // The bound and the catalogue take a while, so a good plan comes first.
    for _ in (0..FIRST_LAYOUTS).filter(|_| uses_containers) {
        walk.step(best, meter)?;
    }
    if searches {
        search.improve(best, meter)?;
    }
    prove_bound(job, &copies, best, meter)?;
    if options.algorithm == Algorithm::Auto && offer_catalogue(job, best, meter)? {
        // No guillotine plan is better, though the bound may not show it.
        return Ok(());
    }
    loop {
        let before = meter.spent();
        if searches && !search.improve(best, meter)? && !uses_containers {
            return Ok(());
        }
        let turn_ends = 2 * meter.spent() - before;
        while uses_containers && meter.spent() <= turn_ends {
            walk.step(best, meter)?;
        }
    }
}

/// Runs branch and bound for some steps, and returns its best offers and its bound.
fn assign(gap: &Gap, least: u128, steps: u64, meter: &mut Meter) -> (Vec<Offer>, u128) {
    let mut silent = |_: &crate::offline::Progress<_>| {};
    let best = Incumbent::new(TOP + 1, &mut silent);
    // If the run is stopped, what it found still counts, and the caller's next poll ends the rest.
    let _ = Branching::new(gap).search(&best, least, 0.0, meter.spent() + steps, meter);
    let offers = best.solution().into_iter().flatten().flatten().map(|at| gap.offers[at]);
    (offers.collect(), TOP - best.bound())
}

/// Any packing keeps to the weights and the area. It also keeps to the area after the sides are
/// changed by dual feasible functions (Fekete and Schepers), each of which is one more weight.
fn prove_bound(job: &Job, copies: &[usize], best: &Best, meter: &mut Meter) -> Result<(), Stopped> {
    let sheet = job.sheets[0];
    // Function k counts the whole parts of 1/(k + 1) that a side exceeds: no line has more than k.
    let changed = |side: u64, axis: usize, k: u64| match k {
        0 => side,
        _ => (side * (k + 1) - 1) / sheet[axis],
    };
    let functions =
        [[0, 0], [1, 0], [0, 1], [1, 1], [2, 0], [0, 2], [2, 1], [1, 2], [2, 2], [3, 3]];
    let measure = |size: Size, ks: [u64; 2]| {
        let of = |size: Size| area([X, Y].map(|axis| changed(size[axis], axis, ks[axis])));
        (of(size) >> shift_to_fit(of(sheet), 62)) as u64
    };
    let limits = functions[1..].iter().map(|&ks| measure(sheet, ks));
    let limits = job.instance.weight_limits.iter().copied().chain(limits).collect();
    let mut gap = Gap::empty(vec![measure(sheet, functions[0])], limits);
    for &item in copies {
        let least =
            |&ks: &_| job.shapes[item].iter().map(|&size| measure(size, ks)).min().unwrap_or(0);
        let weights = job.weights(item).iter().copied().chain(functions[1..].iter().map(least));
        gap.push(weights.collect(), [(0, least(&functions[0]), job.values[item].into(), item)]);
    }
    best.prove(TOP - assign(&gap, 0, BOUND_STEPS, meter).1);
    meter.poll()
}

/// A random walk over layouts that accepts small losses.
struct Walk<'a> {
    job: &'a Job<'a>,
    copies: &'a [usize],
    shapes: Vec<Size>,
    rng: ChaCha8Rng,
    layout: Layout,
    value: u128,
}

impl<'a> Walk<'a> {
    fn new(job: &'a Job<'a>, copies: &'a [usize], seed: u64) -> Self {
        let shapes = job.all_shapes().map(|shape| shape.1).collect();
        let (rng, layout) = (ChaCha8Rng::seed_from_u64(seed), Layout::new(job.sheets[0]));
        Self { job, copies, shapes, rng, layout, value: 0 }
    }

    fn step(&mut self, best: &Best, meter: &mut Meter) -> Result<(), Halt> {
        let Self { job, copies, shapes, rng, .. } = self;
        let least = (self.value as f64 * (1.0 - SLACK * rng.random::<f64>().powi(3))) as u128;
        let layout = self.layout.changed(&mut Designer { shapes, stages: job.stages, rng });
        let containers = layout.containers();
        let capacities = containers.iter().map(capacity).collect();
        let mut gap = Gap::empty(capacities, job.instance.weight_limits.clone());
        for &item in *copies {
            let offers = containers.iter().enumerate().filter_map(|(bin, container)| {
                let (size, _) = charge(job, item, container)?;
                Some((bin, size, job.values[item].into(), item))
            });
            gap.push(job.weights(item).to_vec(), offers);
        }
        let (offers, _) = assign(&gap, least, LAYOUT_STEPS, meter);
        let pieces = place(job, &containers, &offers)?;
        let value = job.value(&pieces);
        job.offer_sheet(best, pieces);
        if value >= least {
            (self.layout, self.value) = (layout, value);
        }
        meter.spend(2000 + 20 * copies.len() * containers.len())?;
        Ok(meter.poll()?)
    }
}

/// Section 3.4. NFDH packs any small pieces whose area is within that of an area container less
/// a margin of one such piece on two sides.
fn capacity(container: &Container) -> u64 {
    match container.kind {
        Kind::Large => 1,
        Kind::Line(axis) => container.size[axis],
        Kind::Area(parts) => {
            area(container.size.map(|side| side - side / parts)).try_into().unwrap_or(u64::MAX)
        }
    }
}

/// What an item takes of a container's capacity, in the turn that takes least.
fn charge(job: &Job, item: usize, container: &Container) -> Option<(u64, Size)> {
    let charges = job.shapes[item].iter().filter_map(|&size| {
        let (room, charge) = match container.kind {
            Kind::Large => (container.size, 1),
            Kind::Line(axis) => (container.size, size[axis]),
            Kind::Area(parts) => {
                (container.size.map(|side| side / parts), area(size).try_into().ok()?)
            }
        };
        fits(size, room).then_some((charge, size))
    });
    charges.min()
}

fn place(job: &Job, containers: &[Container], offers: &[Offer]) -> Result<Vec<Placed>, Halt> {
    let (mut placed, mut left) = (Vec::new(), vec![0; job.demands.len()]);
    for (bin, container) in containers.iter().enumerate() {
        let items = offers.iter().filter(|offer| offer.bin == bin).map(|offer| offer.label);
        let sized = items.filter_map(|item| Some((item, charge(job, item, container)?.1)));
        let mut pieces: Vec<_> = sized.collect();
        pieces.arrange_by_key(|&(item, size)| (Reverse(size[Y]), item));
        let inside = match container.kind {
            Kind::Area(_) => {
                pieces.iter().for_each(|piece| left[piece.0] += 1);
                pieces.dedup();
                fill(job, Rule::NextFit, &pieces, container.size, &mut left)?
            }
            Kind::Large => in_line(&pieces, X),
            Kind::Line(axis) => in_line(&pieces, axis),
        };
        let moved = |piece: &Placed| [X, Y].map(|axis| piece.at[axis] + container.at[axis]);
        placed.extend(inside.iter().map(|piece| Placed { at: moved(piece), ..*piece }));
    }
    Ok(placed)
}

fn in_line(pieces: &[(usize, Size)], axis: usize) -> Vec<Placed> {
    let placed = pieces.iter().scan(0, |next, &(item, size)| {
        *next += size[axis];
        Some(Placed::new(item, oriented(axis, *next - size[axis], 0), size))
    });
    placed.collect()
}
