//! Depth-first branch and bound: an offer is taken, or else closed.

use super::gap::{Best, Chosen, Gap, Room};
use super::relaxation::Relaxation;
use crate::cutting::job::TOP;
use crate::offline::stop::{Meter, Stopped};

const ROOT_ROUNDS: usize = 400;
const NODE_ROUNDS: usize = 25;

pub(in crate::cutting) struct Branching<'a> {
    gap: &'a Gap,
    relaxation: Relaxation<'a>,
    chosen: Chosen,
    closed: Vec<bool>,
    room: Room,
}

impl<'a> Branching<'a> {
    pub(in crate::cutting) fn new(gap: &'a Gap) -> Self {
        let (chosen, closed) = (vec![None; gap.spans.len()], vec![false; gap.offers.len()]);
        Self { gap, relaxation: Relaxation::new(gap), chosen, closed, room: gap.room.clone() }
    }

    /// Looks for the best assignment worth at least `least`, until the meter shows `pause_at`.
    /// It may miss one that is better by less than the share `tolerance`.
    pub(in crate::cutting) fn search(
        mut self,
        best: &Best,
        least: u128,
        tolerance: f64,
        pause_at: u64,
        meter: &mut Meter,
    ) -> Result<(), Stopped> {
        // Each decision is an offer, and whether it is taken.
        let (mut path, mut most_missed) = (Vec::<(usize, bool)>::new(), 0);
        while meter.spent() < pause_at {
            let enough = || {
                let known = TOP.saturating_sub(best.cutoff());
                least.saturating_sub(1).max(known + (known as f64 * tolerance) as u128)
            };
            let (bound, branch) = self.bound(path.is_empty(), Some(best), enough, meter)?;
            if path.is_empty() {
                best.prove(TOP - bound);
            }
            if let Some(offer) = branch.filter(|_| bound > enough()) {
                self.take(offer);
                path.push((offer, true));
                continue;
            }
            most_missed = bound.max(most_missed);
            while let Some((offer, _)) = path.pop_if(|decision| !decision.1) {
                self.closed[offer] = false;
            }
            let Some((offer, taken)) = path.last_mut() else {
                best.prove(best.cutoff().min(TOP - most_missed));
                break;
            };
            self.give_back(*offer);
            (self.closed[*offer], *taken) = (true, false);
        }
        Ok(())
    }

    pub(super) fn take(&mut self, offer: usize) {
        self.chosen[self.gap.offers[offer].item] = Some(offer);
        self.room.take(self.gap, &self.gap.offers[offer]);
    }

    pub(super) fn give_back(&mut self, offer: usize) {
        self.chosen[self.gap.offers[offer].item] = None;
        self.room.give_back(self.gap, &self.gap.offers[offer]);
    }

    pub(super) fn taken(&self) -> (&Chosen, &Room) {
        (&self.chosen, &self.room)
    }

    /// A bound on this node, sought until it is down to `enough`, and an offer to branch on.
    /// Assignments that turn up on the way go to `best`.
    pub(super) fn bound(
        &mut self,
        at_root: bool,
        best: Option<&Best>,
        enough: impl Fn() -> u128,
        meter: &mut Meter,
    ) -> Result<(u128, Option<usize>), Stopped> {
        let gap = self.gap;
        let is_open = |&offer: &usize| {
            let it = &gap.offers[offer];
            !self.closed[offer] && self.chosen[it.item].is_none() && self.room.holds(gap, it)
        };
        let open: Vec<_> = (0..gap.offers.len()).filter(is_open).collect();
        let (fixed, rounds) =
            (gap.value(&self.chosen), if at_root { ROOT_ROUNDS } else { NODE_ROUNDS });
        let (mut bound, mut lowest, mut branch) = (TOP, (f64::INFINITY, Vec::new()), None);
        let (mut boldness, mut idle) = (1.5, 0);
        for round in 0..rounds {
            let (rest, unrounded, steps) = self.relaxation.evaluate(&open, &self.room);
            let lower = unrounded < lowest.0;
            if let Some(best) =
                best.filter(|_| round == 0 || (at_root && (lower || round % 8 == 0)))
            {
                let completed = self.completed(&open);
                best.offer(TOP - gap.value(&completed), completed);
                meter.spend(40 * open.len())?;
            }
            meter.spend(steps)?;
            (bound, idle) = (bound.min(fixed + rest), if lower { 0 } else { idle + 1 });
            if lower {
                (lowest, branch) =
                    ((unrounded, self.relaxation.charges.clone()), self.branch(&open));
            } else if idle % (rounds / 40 + 3) == 0 {
                boldness /= 2.0;
            }
            // With costs, a target that leaves an item out is far too low to steer by.
            let target = (enough() as f64 - fixed as f64).max(0.0);
            let span = if gap.premium > 0 { 0.02 * gap.premium as f64 } else { f64::INFINITY };
            let fall = boldness * (unrounded - target).min(span.max(unrounded - lowest.0));
            if bound <= enough() || !self.relaxation.step(fall) {
                break;
            }
        }
        self.relaxation.charges = lowest.1;
        Ok((bound, branch))
    }

    /// The best offer of the item that the relaxation treats worst.
    fn branch(&self, open: &[usize]) -> Option<usize> {
        let Relaxation { taken, slopes, .. } = &self.relaxation;
        let key = |offer: usize, is_taken: bool| {
            let it = &self.gap.offers[offer];
            (slopes[it.item] != 0.0, is_taken, self.relaxation.net_profit(offer), offer)
        };
        let keys = taken.iter().map(|&offer| key(offer, true));
        keys.chain(open.iter().map(|&offer| key(offer, false))).max().map(|key| key.3)
    }

    /// The node's assignment, with as much of the relaxation's as fits, and then whatever else does.
    fn completed(&self, open: &[usize]) -> Chosen {
        let (gap, mut chosen, mut room) = (self.gap, self.chosen.clone(), self.room.clone());
        for offers in [&self.relaxation.taken[..], open] {
            let profits = offers.iter().map(|&offer| (self.relaxation.net_profit(offer), offer));
            let mut order: Vec<_> = profits.collect();
            order.sort_unstable();
            for &(_, offer) in order.iter().rev() {
                let it = &gap.offers[offer];
                if chosen[it.item].is_none() && room.holds(gap, it) {
                    chosen[it.item] = Some(offer);
                    room.take(gap, it);
                }
            }
        }
        chosen
    }
}
