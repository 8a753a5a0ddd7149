//! Empties bins one at a time, by first fit into the others.

use std::collections::HashSet;

use super::{Budget, Layout, Moves, NoPlan};
use crate::model::{Demand, Shape};
use crate::offline::Stop;

#[derive(Clone)]
struct Host {
    shape: Shape,
    used: Demand,
    classes: HashSet<u32>,
    open: bool,
}

impl Host {
    fn take(&mut self, layout: &Layout, class: u32, item: Demand) -> bool {
        let new = class != 0 && !self.classes.contains(&class);
        let setup = layout.class_demands[class as usize].as_deref().filter(|_| new);
        let setup = setup.copied().unwrap_or_default();
        let left = Shape::new(self.shape.capacity - self.used.size, None)
            .with_resources(self.shape.resources.saturating_sub(&self.used.resources));
        if !left.holds(&item, &setup) || (new && self.classes.len() >= self.shape.slots() as usize)
        {
            return false;
        }
        self.used.size += item.size + setup.size;
        self.used.resources =
            self.used.resources.saturating_add(&item.resources).saturating_add(&setup.resources);
        self.classes.extend(new.then_some(class));
        true
    }
}

fn demand(layout: &Layout, item: u32) -> (u32, Demand) {
    let item = &layout.items[item as usize];
    let resources = item.resources.as_deref().copied().unwrap_or_default();
    (item.class, Demand { size: item.size, resources })
}

fn hosts(layout: &Layout) -> (Vec<Host>, Vec<Vec<u32>>) {
    let mut contents = vec![Vec::new(); layout.bins.len()];
    (0..).zip(&layout.items).for_each(|(index, item)| contents[item.bin as usize].push(index));
    let hosts = layout.bins.iter().zip(&contents).map(|(bin, items)| {
        let (shape, open) = (bin.shape, bin.takes_items);
        let mut host = Host { shape, used: Demand::ZERO, classes: HashSet::new(), open };
        let held = bin.held_classes.iter().map(|&class| (class, Demand::ZERO));
        for (class, demand) in held.chain(items.iter().map(|&item| demand(layout, item))) {
            host.take(layout, class, demand);
        }
        host
    });
    (hosts.collect(), contents)
}

fn first_fit(layout: &Layout, hosts: &mut [Host], item: u32) -> Option<(u32, u32)> {
    let (class, demand) = demand(layout, item);
    let movable = layout.items[item as usize].movable;
    let to =
        hosts.iter_mut().position(|host| movable && host.open && host.take(layout, class, demand));
    Some((item, to? as u32))
}

pub(crate) fn repack(layout: &Layout, budget: &Budget, stop: &Stop) -> Result<Moves, NoPlan> {
    let (mut hosts, contents) = hosts(layout);
    hosts.iter_mut().zip(&contents).for_each(|(host, items)| host.open &= !items.is_empty());
    let mut order: Vec<_> = (0..hosts.len()).filter(|&bin| !contents[bin].is_empty()).collect();
    order.sort_by_key(|&bin| contents[bin].len());
    let (mut plan, mut gain) = (Moves::default(), 0);
    for bin in order.into_iter().take_while(|_| !stop.is_reached()) {
        let is_target = plan.moves.iter().any(|&(_, to)| to as usize == bin);
        if is_target || (plan.moves.len() + contents[bin].len()) as u64 > budget.moves_max {
            continue;
        }
        let mut trial = hosts.clone();
        trial[bin].open = false;
        let moves: Option<Vec<_>> =
            contents[bin].iter().map(|&item| first_fit(layout, &mut trial, item)).collect();
        let rooms =
            trial.iter().filter(|host| host.open).map(|host| host.shape.capacity - host.used.size);
        if let Some(moves) =
            moves.filter(|_| rooms.map(u128::from).sum::<u128>() >= budget.headroom)
        {
            plan.moves.extend(moves);
            (hosts, gain) = (trial, gain + u128::from(layout.bins[bin].cost));
        }
    }
    match gain {
        0 => Err(NoPlan::NothingToGain(budget.moves_max)),
        found if found < budget.gain_min.into() => {
            Err(NoPlan::GainTooSmall { found, wanted: budget.gain_min })
        }
        _ => Ok(plan),
    }
}

/// Moves as many items out of `bins` as it can. Those bins must not take items.
pub(crate) fn drain(layout: &Layout, bins: &[u32], stop: &Stop) -> Moves {
    let (mut hosts, contents) = hosts(layout);
    let items =
        bins.iter().flat_map(|&bin| &contents[bin as usize]).take_while(|_| !stop.is_reached());
    let moves = items.filter_map(|&item| first_fit(layout, &mut hosts, item)).collect();
    Moves { moves, new_bins: Vec::new() }
}
