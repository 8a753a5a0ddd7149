//! Each indexed policy makes the decisions of its scanning twin, whatever happens to the pool.

use std::sync::Arc;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::model::{Demand, LabelRule, Labels, Resources, Shape};
use crate::online::{BinKey, ClassKey, Labelled, Need, Policy, Simulator, Ticket};

#[derive(Debug)]
struct Zone(Labels);

impl Labelled for Zone {
    fn labels(&self) -> &Labels {
        &self.0
    }
}

/// One random pool and its history. What it does next depends only on the seed and the decisions.
struct Trial {
    pool: Simulator,
    random: ChaCha8Rng,
    classes: u32,
    size_max: u64,
    /// Resource demands are at most one over this of a limit.
    resource_parts: u64,
    mixed_shapes: bool,
    class_demands: bool,
    /// How many zones the bins are in, if items have rules.
    zones: Option<u32>,
    live: Vec<(Ticket, u64, Option<Resources>)>,
}

impl Trial {
    fn new(policy: Policy, seed: u64, scanning: bool) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let mut pick = |count: usize| random.random_range(0..count);
        let capacity = [12, 100, 5000, u64::MAX][pick(4)];
        let mut shape = Shape::new(capacity, [None, Some(1), Some(2), Some(3), Some(6)][pick(5)]);
        if pick(3) == 0 {
            (shape.resources[0], shape.resources[2]) = (40, 1 << 40);
        }
        let mut pool = Simulator::new(policy, shape, [None, None, Some(40)][pick(3)]);
        pool.settings.open_bins_max = [1, 3, 30][pick(3)];
        pool.restart(scanning);
        Self {
            pool,
            classes: [1, 3, 12, 200][pick(4)],
            size_max: capacity / [1, 2, 5, 12, 30, 80][pick(6)].min(capacity),
            resource_parts: [4, 40][pick(2)],
            mixed_shapes: pick(2) == 0,
            class_demands: pick(3) == 0,
            zones: [None, None, Some(2), Some(7)][pick(4)],
            live: Vec::new(),
            random,
        }
    }

    fn resources(&mut self) -> Option<Resources> {
        (self.pool.settings.largest.resources != Resources::UNLIMITED).then(|| {
            let mut resources = Resources::ZERO;
            resources[0] = self.random.random_range(0..=40 / self.resource_parts);
            resources[2] = self.random.random_range(0..(1 << 40) / self.resource_parts);
            resources
        })
    }

    fn shape(&mut self) -> Shape {
        let mut shape = self.pool.settings.largest;
        if self.mixed_shapes {
            if !self.pool.settings.policy.groups_by_size() {
                shape.capacity = self.random.random_range(shape.capacity / 2..=shape.capacity);
            }
            shape.class_slots = Some(self.random.random_range(1..8)).min(Some(shape.slots()));
        }
        shape
    }

    fn relabel(&mut self, bin: BinKey) {
        if let Some(zones) = self.zones {
            let zone = ("zone".to_owned(), self.random.random_range(0..zones).to_string());
            self.pool.placer().set_labels(bin, Some(Arc::new(Zone(Labels::from([zone])))));
        }
    }

    fn rule(&mut self) -> Option<LabelRule> {
        let zone = self.random.random_range(0..self.zones?).to_string();
        let rule =
            LabelRule { key: "zone".into(), values: vec![zone], negated: self.random.random() };
        self.random.random_bool(0.8).then_some(rule)
    }

    /// The order of the bin that took the item.
    fn arrive(&mut self) -> Option<u64> {
        let popular = self.random.random_range(0..=self.classes);
        let class = ClassKey(self.random.random_range(0..=popular) ^ 1);
        self.pool.begin_class(class);
        let is_new = class != ClassKey::NONE && self.pool.packing.class(class).copies.is_empty();
        if is_new && self.class_demands && self.random.random_bool(0.7) {
            let size = self.random.random_range(0..=self.size_max / 2);
            let resources = self.resources().unwrap_or_default();
            self.pool.placer().set_class_demand(class, &Demand { size, resources });
        }
        let size = self.random.random_range(0..=self.size_max);
        let (resources, shape) = (self.resources(), self.shape());
        let rule = self.rule();
        let rules = Vec::from_iter(&rule);
        // The twin has the same lanes, but tests the labels themselves.
        let mut filter = self.pool.packing.filter(&rules, None);
        let plain = Need { size, resources: resources.as_ref(), ..Need::of_copy(class) };
        self.pool.chooser.note_search(&self.pool.packing, Need { filter: Some(&filter), ..plain });
        filter.lane = filter.lane.filter(|_| !self.pool.settings.scanning);
        let need = Need { filter: rule.as_ref().map(|_| &filter), ..plain };
        if !self.pool.settings.scanning && size % 3 == 0 {
            // A dry run, which the twin does not get, must change nothing.
            self.pool
                .chooser
                .choose(&self.pool.packing, Need { size: size.saturating_mul(2), ..need });
        }
        let ticket = self.pool.place_or_open(need, Some(&shape));
        self.pool.placer().grant_lane();
        if !self.pool.chooser.has_rule() {
            self.pool.restart(self.pool.settings.scanning);
        }
        self.live.push((ticket?, size, resources));
        let bin = self.pool.packing.copy(ticket?.0).bin;
        assert!(LabelRule::all_met(&rule, self.pool.packing.labels(bin)));
        if self.pool.packing.bin(bin).items == 1 {
            self.relabel(bin);
        }
        Some(self.pool.packing.bin(bin).order)
    }

    fn depart(&mut self) {
        let (ticket, size, resources) =
            self.live.swap_remove(self.random.random_range(0..self.live.len()));
        self.pool.release(ticket, size, resources.as_ref());
    }

    fn some_bin(&mut self) -> BinKey {
        let (ticket, ..) = self.live[self.random.random_range(0..self.live.len())];
        self.pool.packing.copy(ticket.0).bin
    }

    /// What an operator or the re-optimiser might do.
    fn disturb(&mut self) {
        let bin = self.some_bin();
        let at = self.random.random_range(0..self.live.len());
        let (ticket, size, resources) = self.live[at];
        let class = self.pool.packing.copy(ticket.0).class;
        let need = Need { size, resources: resources.as_ref(), ..Need::of_copy(class) };
        let largest = self.pool.settings.largest;
        match self.random.random_range(0..40) {
            0 => self.pool.restart(self.pool.settings.scanning),
            1..8 => self.pool.placer().set_accepting(bin, false),
            8..24 => self.pool.placer().set_accepting(bin, true),
            24..28 => self.pool.placer().set_shape(bin, &largest),
            28 => self.pool.placer().set_class_demand(class, &Demand::ZERO),
            29..31 => self.relabel(bin),
            _ if self.pool.packing.fits(bin, need) => {
                self.live[at].0.0 = self.pool.placer().add(bin, need).0;
                self.pool.release(ticket, size, need.resources);
            }
            _ => {}
        }
    }

    fn step(&mut self, departure_chance: f64) -> Option<u64> {
        if self.live.is_empty() {
            return self.arrive();
        }
        if self.random.random_bool(0.08) {
            self.disturb();
        } else if self.random.random_bool(departure_chance) {
            self.depart();
        } else {
            return self.arrive();
        }
        None
    }
}

fn assert_agreement(policy: Policy, seeds: u64) {
    for seed in 0..seeds {
        let (mut indexed, mut scanning) =
            (Trial::new(policy, seed, false), Trial::new(policy, seed, true));
        for step in 0..2000 {
            // In every third trial the clock stands still.
            let seconds = (step as u64 * [0, 1, 300][seed as usize % 3]) as u32;
            indexed.pool.advance(seconds);
            scanning.pool.advance(seconds);
            let departure_chance = [0.0, 0.3, 0.5, 0.8, 0.4][step / 400];
            let (found, expected) =
                (indexed.step(departure_chance), scanning.step(departure_chance));
            assert_eq!(found, expected, "{policy}, seed {seed}, step {step}");
        }
    }
}

#[test]
fn unbounded_policies_agree_with_their_scanning_twins() {
    for &policy in Policy::ALL.iter().filter(|policy| !policy.is_bounded_space()) {
        // The pool's tests hold `hash` to its definition, which takes names.
        if policy == Policy::Hash {
            continue;
        }
        assert_agreement(policy, if policy == Policy::Adaptive { 200 } else { 40 });
    }
}

#[test]
fn bounded_policies_agree_with_their_scanning_twins() {
    for &policy in Policy::ALL.iter().filter(|policy| policy.is_bounded_space()) {
        assert_agreement(policy, 25);
    }
}
