//! What no search changes: the items gathered into lots, and the limits of each kind of bin.

use foldhash::HashSet;

use super::{Layout, LayoutItem, NO_RULE, RuleSet};
use crate::model::{RESOURCES_MAX, Resources, Shape};

/// The class of items that have none.
pub(super) const NO_CLASS: u32 = 0;

/// Items that start in one bin and cannot be told apart. A search moves counts of them.
#[derive(Clone, Copy)]
pub(super) struct Lot {
    pub home: u32,
    pub class: u32,
    pub count: u32,
    pub movable: bool,
    pub rule: u32,
    pub preference: u32,
    /// Where its items start in [`PlanProblem::items`].
    pub first: u32,
}

/// A bin of the layout or, after those, a bin type.
pub(super) struct Site {
    pub slots: u32,
    pub cost: u64,
    pub weight: f64,
    pub allows: RuleSet,
    /// Items start here, and some of them cannot move.
    is_home: bool,
    is_anchored: bool,
}

pub(super) struct PlanProblem<'a> {
    pub layout: &'a Layout,
    /// Capacity, then each resource that some bin limits. Every list of amounts is this long.
    pub dimensions: usize,
    /// In order of home, then of class.
    pub lots: Vec<Lot>,
    /// Indexes into the layout's items, lot by lot.
    pub items: Vec<u32>,
    pub sites: Vec<Site>,
    /// What all the items take of each dimension, without their classes.
    pub totals: Vec<u128>,
    /// For each dimension, one over what the mean item takes with its share of the copies.
    pub per_item: Vec<f64>,
    /// The bins and classes that need no load.
    pub stored: HashSet<(u32, u32)>,
    /// Whether any item has a rule or a preference, or any class a cap.
    pub has_rules: bool,
    /// By class: its cap, or the copies that it starts with if those are more.
    copies_allowed: Vec<usize>,
    lot_amounts: Vec<u64>,
    class_amounts: Vec<u64>,
    limits: Vec<u64>,
}

impl<'a> PlanProblem<'a> {
    pub fn new(layout: &'a Layout) -> Self {
        let bins = layout.bins.iter().map(|bin| (&bin.shape, bin.cost));
        let kinds = bins.chain(layout.bin_types.iter().map(|kind| (&kind.shape, kind.cost)));
        let kinds: Vec<(&Shape, u64)> = kinds.collect();
        let is_limited = |&at: &usize| kinds.iter().any(|kind| kind.0.resources[at] < u64::MAX);
        let limited: Vec<_> = (0..RESOURCES_MAX).filter(is_limited).collect();
        let push = |amounts: &mut Vec<u64>, size: u64, resources: Option<&Resources>| {
            amounts.push(size);
            amounts.extend(limited.iter().map(|&at| resources.map_or(0, |all| all[at])));
        };

        let (mut lot_amounts, mut class_amounts, mut limits) = (Vec::new(), Vec::new(), Vec::new());
        for (shape, _) in &kinds {
            push(&mut limits, shape.capacity, Some(&shape.resources));
        }
        for demand in layout.class_demands.iter().map(Option::as_deref) {
            let size = demand.map_or(0, |demand| demand.size);
            push(&mut class_amounts, size, demand.map(|demand| &demand.resources));
        }
        let (items, lots) = gather(layout);
        let mut totals = vec![0; 1 + limited.len()];
        for lot in &lots {
            let (item, start) =
                (&layout.items[items[lot.first as usize] as usize], lot_amounts.len());
            push(&mut lot_amounts, item.size, item.resources.as_deref());
            for (total, &amount) in totals.iter_mut().zip(&lot_amounts[start..]) {
                *total += u128::from(amount) * u128::from(lot.count);
            }
        }
        let mut taken = totals.clone();
        for copy in lots.chunk_by(|one, next| (one.home, one.class) == (next.home, next.class)) {
            let amounts = &class_amounts[copy[0].class as usize * totals.len()..];
            taken.iter_mut().zip(amounts).for_each(|(sum, &amount)| *sum += u128::from(amount));
        }
        let has_rule = |lot: &Lot| (lot.rule, lot.preference) != (NO_RULE, NO_RULE);
        let warm = (0..).zip(&layout.bins).flat_map(|(index, bin)| {
            bin.held_classes.iter().chain(&bin.idle_classes).map(move |&class| (index, class))
        });
        Self {
            layout,
            dimensions: totals.len(),
            stored: lots.iter().map(|lot| (lot.home, lot.class)).chain(warm).collect(),
            sites: sites(layout, &lots),
            per_item: taken.iter().map(|&sum| items.len() as f64 / sum.max(1) as f64).collect(),
            has_rules: lots.iter().any(has_rule) || layout.copies_max.iter().any(Option::is_some),
            copies_allowed: copies_allowed(layout, &lots),
            lots,
            items,
            totals,
            lot_amounts,
            class_amounts,
            limits,
        }
    }

    pub fn lot(&self, lot: u32) -> &Lot {
        &self.lots[lot as usize]
    }

    /// What one item of the lot takes.
    pub fn amounts(&self, lot: u32) -> &[u64] {
        self.row(&self.lot_amounts, lot)
    }

    /// What the class takes once in each bin.
    pub fn class_amounts(&self, class: u32) -> &[u64] {
        self.row(&self.class_amounts, class)
    }

    pub fn limits(&self, site: u32) -> &[u64] {
        self.row(&self.limits, site)
    }

    /// Whether an empty bin at this site could take one item of the lot.
    pub fn could_hold(&self, site: u32, lot: u32) -> bool {
        let needs = self.amounts(lot).iter().zip(self.class_amounts(self.lot(lot).class));
        needs.zip(self.limits(site)).all(|((&item, &class), &limit)| {
            item.checked_add(class).is_some_and(|need| need <= limit)
        })
    }

    /// What items of different lots must share to be alike.
    pub fn kind(&self, lot: u32) -> (u32, &[u64], u32, u32) {
        let Lot { class, rule, preference, .. } = *self.lot(lot);
        (class, self.amounts(lot), rule, preference)
    }

    /// Whether the site meets the lot's rule.
    pub fn allows(&self, site: u32, lot: u32) -> bool {
        self.sites[site as usize].allows.contains(self.lot(lot).rule)
    }

    /// Whether the site meets the lot's preference, if it has one.
    pub fn prefers(&self, site: u32, lot: u32) -> bool {
        self.sites[site as usize].allows.contains(self.lot(lot).preference)
    }

    pub fn copies_allowed(&self, class: u32) -> usize {
        self.copies_allowed.get(class as usize).copied().unwrap_or(usize::MAX)
    }

    /// Whether the site is one of the layout's bins, which then has the same number.
    pub fn is_bin(&self, site: u32) -> bool {
        (site as usize) < self.layout.bins.len()
    }

    /// Whether items start in the bin.
    pub fn is_home(&self, bin: u32) -> bool {
        self.sites.get(bin as usize).is_some_and(|site| site.is_home)
    }

    /// Whether the bin has an item that cannot move.
    pub fn is_anchored(&self, bin: u32) -> bool {
        self.sites.get(bin as usize).is_some_and(|site| site.is_anchored)
    }

    /// Whether one site costs no more than another, and offers no less.
    pub fn is_no_worse(&self, one: u32, other: u32) -> bool {
        let (own, others) = (&self.sites[one as usize], &self.sites[other as usize]);
        let mut limits = self.limits(one).iter().zip(self.limits(other));
        own.cost <= others.cost
            && own.slots >= others.slots
            && own.allows.includes(&others.allows)
            && limits.all(|(own, other)| own >= other)
    }

    fn row<'b>(&self, table: &'b [u64], index: u32) -> &'b [u64] {
        &table[index as usize * self.dimensions..][..self.dimensions]
    }
}

fn sites(layout: &Layout, lots: &[Lot]) -> Vec<Site> {
    let bins = layout.bins.iter().map(|bin| (&bin.shape, bin.cost, bin.weight, Some(&bin.allows)));
    let types = layout.bin_types.iter().enumerate();
    let types = types.map(|(at, kind)| (&kind.shape, kind.cost, 1.0, layout.type_allows.get(at)));
    let site = |(shape, cost, weight, allows): (&Shape, u64, f64, Option<&RuleSet>)| {
        let (slots, allows) = (shape.slots(), allows.cloned().unwrap_or_default());
        Site { slots, cost, weight, allows, is_home: false, is_anchored: false }
    };
    let mut sites: Vec<_> = bins.chain(types).map(site).collect();
    for lot in lots {
        sites[lot.home as usize].is_home = true;
        sites[lot.home as usize].is_anchored |= !lot.movable;
    }
    sites
}

fn copies_allowed(layout: &Layout, lots: &[Lot]) -> Vec<usize> {
    let cap =
        |class: u32| layout.copies_max.get(class as usize).copied()?.filter(|_| class != NO_CLASS);
    let held = (0..)
        .zip(&layout.bins)
        .flat_map(|(index, bin)| bin.held_classes.iter().map(move |&class| (index, class)));
    let copies = lots.iter().map(|lot| (lot.home, lot.class)).chain(held);
    let copies: HashSet<(u32, u32)> = copies.filter(|&(_, class)| cap(class).is_some()).collect();
    let mut counts = vec![0; layout.copies_max.len()];
    copies.iter().for_each(|&(_, class)| counts[class as usize] += 1);
    (0..)
        .zip(counts)
        .map(|(class, count)| cap(class).map_or(usize::MAX, |cap| (cap as usize).max(count)))
        .collect()
}

/// Sorts the items by bin in linear time, then each bin's items into lots.
fn gather(layout: &Layout) -> (Vec<u32>, Vec<Lot>) {
    let mut ends = vec![0; layout.bins.len() + 1];
    layout.items.iter().for_each(|item| ends[item.bin as usize + 1] += 1);
    (1..ends.len()).for_each(|bin| ends[bin] += ends[bin - 1]);
    let mut items = vec![0; layout.items.len()];
    for (index, item) in (0..).zip(&layout.items) {
        items[ends[item.bin as usize]] = index;
        ends[item.bin as usize] += 1;
    }

    let (mut lots, mut start, mut keys) = (Vec::new(), 0, Vec::new());
    for (home, &end) in (0..).zip(&ends[..layout.bins.len()]) {
        keys.clear();
        keys.extend(items[start..end].iter().map(|&index| {
            let LayoutItem { class, size, movable, resources, rule, preference, .. } =
                &layout.items[index as usize];
            ((*class, *size, *movable, resources.as_deref(), *rule, *preference), index)
        }));
        keys.sort_unstable_by_key(|&(key, _)| key);
        for run in keys.chunk_by(|one, next| one.0 == next.0) {
            let (class, _, movable, _, rule, preference) = run[0].0;
            lots.push(Lot {
                home,
                class,
                count: run.len() as u32,
                movable,
                rule,
                preference,
                first: start as u32,
            });
            items[start..].iter_mut().zip(run).for_each(|(slot, &(_, index))| *slot = index);
            start += run.len();
        }
    }
    (items, lots)
}
