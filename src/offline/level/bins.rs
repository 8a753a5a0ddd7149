//! A packing whose bins may be over their limits.

use rand::RngExt;

use super::Random;
use super::batch::{Batch, Stretch};
use super::measures::{Amounts, Measures, add};
use crate::model::Pattern;
use crate::offline::bin_set::BinSet;
use crate::offline::problem::{NO_CLASS, Problem};

pub(super) struct Bins<'a> {
    pub problem: &'a Problem<'a>,
    pub measures: &'a Measures,
    open: BinSet,
    overfull: BinSet,
    cost: u128,
    /// How many more bins of each type may be opened.
    spare: Vec<u64>,
    /// The limits of the open bins, added up.
    offered: Amounts,
    types: Vec<usize>,
    copies: Vec<Vec<Batch>>,
    /// By bin and dimension; negative where the bin is over its limit.
    free: Vec<f64>,
    /// By class: every bin that has it, and some that had. Those are dropped as they are drawn.
    holders: Vec<Vec<u32>>,
}

impl<'a> Bins<'a> {
    pub fn new(problem: &'a Problem, measures: &'a Measures, patterns: &[Pattern]) -> Self {
        let mut bins = Self {
            problem,
            measures,
            open: BinSet::default(),
            overfull: BinSet::default(),
            cost: 0,
            spare: problem.limits(),
            offered: measures.zero(),
            types: Vec::new(),
            copies: Vec::new(),
            free: Vec::new(),
            holders: vec![Vec::new(); problem.members.len()],
        };
        for pattern in patterns {
            let mut items = pattern.items.clone();
            items.sort_by_key(|item| problem.class_of[item.0]);
            for _ in 0..pattern.repeat {
                let bin = bins.open_bin(pattern.bin_type);
                for run in items.chunk_by(|a, b| problem.class_of[a.0] == problem.class_of[b.0]) {
                    let class = problem.class_of[run[0].0];
                    bins.put(bin, Batch::new(measures, class, run.iter().copied()));
                }
            }
        }
        bins
    }

    pub fn open(&self) -> &[u32] {
        &self.open
    }

    pub fn overfull(&self) -> &[u32] {
        &self.overfull
    }

    /// The cost of the open bins, empty or not.
    pub fn cost(&self) -> u128 {
        self.cost
    }

    pub fn offered(&self) -> &[f64] {
        &self.offered
    }

    pub fn spare(&self, bin_type: usize) -> u64 {
        self.spare[bin_type]
    }

    pub fn count(&self, bin_type: usize) -> u64 {
        self.problem.supplies[bin_type].limit.unwrap_or(u64::MAX) - self.spare[bin_type]
    }

    /// How many bins were ever opened. Their numbers are below this.
    pub fn end(&self) -> usize {
        self.types.len()
    }

    pub fn bin_type(&self, bin: u32) -> usize {
        self.types[bin as usize]
    }

    pub fn limits(&self, bin: u32) -> &'a [f64] {
        self.measures.limits(self.bin_type(bin))
    }

    pub fn copies(&self, bin: u32) -> &[Batch] {
        &self.copies[bin as usize]
    }

    pub fn free(&self, bin: u32) -> &[f64] {
        &self.free[bin as usize * self.measures.width..][..self.measures.width]
    }

    pub fn holds(&self, bin: u32, class: usize) -> bool {
        self.copies(bin).iter().any(|copy| copy.class == class)
    }

    /// What the items and their copies take in all.
    pub fn used(&self) -> Amounts {
        let mut used = self.offered.clone();
        self.open.iter().for_each(|&bin| add(&mut used, self.free(bin), -1.0));
        used
    }

    /// All that is over a limit, in typical bins.
    pub fn excess(&self) -> f64 {
        let all =
            self.overfull.iter().flat_map(|&bin| self.free(bin).iter().zip(&self.measures.units));
        all.map(|(free, unit)| (-free * unit).max(0.0)).sum()
    }

    pub fn any_bin(&self, random: &mut Random) -> u32 {
        self.open[random.random_range(0..self.open.len())]
    }

    pub fn any_holder(&mut self, class: usize, random: &mut Random) -> Option<u32> {
        while !self.holders[class].is_empty() {
            let at = random.random_range(0..self.holders[class].len());
            let bin = self.holders[class][at];
            if self.holds(bin, class) {
                return Some(bin);
            }
            self.holders[class].swap_remove(at);
        }
        None
    }

    /// The type must have a bin to spare.
    pub fn open_bin(&mut self, bin_type: usize) -> u32 {
        let (bin, limits) = (self.end() as u32, self.measures.limits(bin_type));
        self.spare[bin_type] -= 1;
        self.cost += u128::from(self.problem.supplies[bin_type].cost);
        add(&mut self.offered, limits, 1.0);
        self.types.push(bin_type);
        self.copies.push(Vec::new());
        self.free.extend(limits);
        self.open.set(bin, true);
        bin
    }

    /// Returns what the bin held.
    pub fn close_bin(&mut self, bin: u32) -> Vec<Batch> {
        let bin_type = self.bin_type(bin);
        self.spare[bin_type] += 1;
        self.cost -= u128::from(self.problem.supplies[bin_type].cost);
        add(&mut self.offered, self.measures.limits(bin_type), -1.0);
        self.open.set(bin, false);
        self.overfull.set(bin, false);
        std::mem::take(&mut self.copies[bin as usize])
    }

    pub fn put(&mut self, bin: u32, batch: Batch) {
        self.charge(bin, &batch.load, 1.0);
        let class = batch.class;
        match self.copies[bin as usize].iter_mut().find(|copy| copy.class == class) {
            Some(copy) => copy.absorb(&batch),
            None => {
                self.charge(bin, self.measures.setup(class), 1.0);
                self.copies[bin as usize].push(batch);
                self.holders[class].extend((class != NO_CLASS).then_some(bin));
            }
        }
    }

    /// Takes items out of the bin's copy with this index.
    pub fn take(&mut self, bin: u32, copy: usize, stretch: Stretch) -> Batch {
        let copies = &mut self.copies[bin as usize];
        let batch = if stretch.count < copies[copy].count {
            copies[copy].split_off(self.measures, stretch)
        } else {
            let whole = copies.swap_remove(copy);
            self.charge(bin, self.measures.setup(whole.class), -1.0);
            whole
        };
        self.charge(bin, &batch.load, -1.0);
        batch
    }

    fn charge(&mut self, bin: u32, amounts: &[f64], times: f64) {
        let free = &mut self.free[bin as usize * amounts.len()..][..amounts.len()];
        add(free, amounts, -times);
        self.overfull.set(bin, free.iter().any(|&free| free < 0.0));
    }

    /// The packing, if every bin keeps to its limits in whole numbers.
    pub fn patterns(&self) -> Option<Vec<Pattern>> {
        let pattern = |&bin: &u32| {
            let (mut room, mut items) = (self.problem.rooms[self.bin_type(bin)], Vec::new());
            for copy in self.copies(bin) {
                for (at, &(group, count)) in copy.pieces.iter().enumerate() {
                    (room.most(self.problem, group, at > 0) >= count).then_some(())?;
                    room.take(self.problem, group, count, at > 0);
                    items.push((group, count));
                }
            }
            Some(Pattern::new(self.bin_type(bin), 1, items))
        };
        self.open.iter().map(pattern).collect()
    }
}
