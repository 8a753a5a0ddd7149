//! The work of re-optimisation that runs away from the pool's writer, on a snapshot.

use std::hash::{DefaultHasher, Hash, Hasher};

use foldhash::{HashMap, HashSet};

use super::certificate::{Certificate, Priced};
use super::items::ItemKey;
use super::plan::{Plan, PlanKind, PlannedMove};
use super::stats::ratio;
use super::view::View;
use super::{BestKnown, BinState, Name};
use crate::model::{BinType, Demand, Instance, ItemGroup};
use crate::offline::plan::{self, Budget, Layout, LayoutBin, LayoutItem, Moves};
use crate::offline::{self, Options, Stop};
use crate::online::{BinKey, ClassKey};

/// A snapshot of a pool with what the searches need to know.
pub(crate) struct Survey {
    view: View,
    /// Every bin that the pool could use.
    supply: Vec<BinType>,
    /// Items that moved lately.
    cooling: HashSet<ItemKey>,
    /// The budget of a repack, or why there may be none.
    budget: Result<Budget, String>,
}

/// A snapshot of a pool with the bins to drain.
pub(crate) struct DrainSurvey {
    pub(super) view: View,
    pub(super) bins: HashSet<BinKey>,
}

/// What a drain would do.
pub(crate) struct Drain {
    /// `None` if nothing can or need be moved.
    pub plan: Option<Plan>,
    pub stranded: Vec<Name>,
}

/// What the solver found out about a survey.
pub(crate) struct Assessment {
    pub(super) proof: Certificate,
    pub(super) best_known: BestKnown,
}

impl Survey {
    pub(super) fn new(
        view: View,
        supply: Vec<BinType>,
        cooling: HashSet<ItemKey>,
        budget: Result<Budget, String>,
    ) -> Self {
        Self { view, supply, cooling, budget }
    }

    /// Searches for a repack plan, or says why there is none.
    pub fn plan(&self, stop: &Stop) -> Result<Plan, String> {
        let budget = self.budget.clone()?;
        if self.view.state.items.len() == 0 {
            return Err("the pool is empty".to_owned());
        }
        let mapped = Mapped::new(&self.view, &self.cooling);
        let moves = plan::repack(&mapped.layout, &budget, stop).map_err(|why| why.to_string())?;
        Ok(mapped.into_plan(&moves, PlanKind::Repack))
    }

    /// Solves the snapshot afresh, free of budgets, pins and cordons, for a lower bound and the best
    /// packing. `None` if the pool is empty or the solver got nowhere in time.
    pub fn assess(&self, stop: &Stop) -> Option<Assessment> {
        let (instance, serials) = self.instance()?;
        let mut outcome = offline::solve(&instance, &Options::default(), stop, |_| {}).ok()?;
        if outcome.certificate.is_none() {
            // A bound without prices lapses as soon as an item leaves.
            outcome.certificate = offline::lower_bound(&instance, stop).ok()?.certificate;
        }
        let price = |group: usize| {
            outcome.certificate.as_ref().map_or(0, |found| u128::from(found.prices[group]))
        };
        let mut total = 0_u128;
        let prices = instance.groups().iter().enumerate().map(|(index, group)| {
            total += price(index) * u128::from(group.count);
            let Demand { size, resources } = group.demand;
            let resources = (!resources.is_zero()).then(|| Box::new(resources));
            let serial = group.class.map_or(0, |class| serials[class]);
            ((serial, size, resources), Priced { price: price(index), surplus: 0 })
        });
        let prices = prices.collect();
        let (scale, offset) =
            outcome.certificate.as_ref().map_or((1, 0), |found| (found.scale, found.offset));
        let proof = Certificate {
            prices,
            total,
            offset,
            scale: scale.max(1).into(),
            whole_bound: outcome.bound,
            missing: 0,
        };

        let View { state, packing } = &self.view;
        let in_use = state.bins.iter().filter(|&(key, _)| packing.bin(BinKey(key)).items > 0);
        let present =
            in_use.fold((0, 0), |(cost, bins), (_, bin)| (cost + u128::from(bin.cost), bins + 1));
        // The solver saw items with alternatives as having no class, so its packing may be too good.
        let relaxed = state.items.iter().any(|(_, item)| !item.extras().classes.is_empty());
        let (cost, bins) =
            if relaxed { present } else { present.min((outcome.cost, outcome.solution.bins())) };
        let best = BestKnown {
            revision: state.revision,
            bins: bins as u64,
            cost,
            ratio_floor: ratio(present.0, cost),
        };
        Some(Assessment { proof, best_known: best })
    }

    /// The items as an instance, and the serial of each of its classes.
    fn instance(&self) -> Option<(Instance, Vec<u64>)> {
        let View { state, packing } = &self.view;
        let mut counts = HashMap::default();
        for (_, item) in state.items.iter() {
            let class = item.bound_class(packing.copy(item.copy).class);
            *counts.entry((class, item.size, item.extras().resources.as_deref())).or_insert(0) += 1;
        }
        let mut counts: Vec<_> = counts.into_iter().collect();
        counts.sort_unstable();

        let mut builder = Instance::builder();
        builder.resources(state.config.resources.clone());
        for kind in &self.supply {
            builder.bin_type(kind.clone());
        }
        let mut serials = Vec::new();
        for &((key, size, resources), count) in &counts {
            let record = &state.classes[key.0];
            let class = (key != ClassKey::NONE)
                .then(|| builder.class_with_demand(&record.name, *packing.class_demand(key)));
            serials.extend((class == Some(serials.len())).then_some(record.serial));
            let demand = Demand { size, resources: resources.copied().unwrap_or_default() };
            builder.items(ItemGroup::new(class, demand, count));
        }
        Some((builder.build().ok().filter(|_| !counts.is_empty())?, serials))
    }
}

impl DrainSurvey {
    /// Plans the drain. Cooldowns do not hold an item back from it; pins do.
    pub fn plan(&self, stop: &Stop) -> Drain {
        let mut mapped = Mapped::new(&self.view, &HashSet::default());
        let drained: Vec<u32> = (0..)
            .zip(&mapped.bins)
            .filter(|(_, key)| self.bins.contains(key))
            .map(|(bin, _)| bin)
            .collect();
        drained.iter().for_each(|&bin| mapped.layout.bins[bin as usize].takes_items = false);
        let moves = plan::drain(&mapped.layout, &drained, stop);

        let moved: HashSet<u32> = moves.moves.iter().map(|&(item, _)| item).collect();
        let View { state, packing } = &self.view;
        let stranded = (0..).zip(&mapped.items).filter_map(|(index, &key)| {
            let item = &state.items[key];
            // An item on its way ends up in its move's target.
            let bound_for = state.flights.get(&key).map_or(item.copy, |flight| flight.copy);
            (self.bins.contains(&packing.copy(bound_for).bin) && !moved.contains(&index))
                .then(|| item.id.clone())
        });
        let stranded = stranded.collect();
        Drain {
            plan: (!moves.moves.is_empty()).then(|| mapped.into_plan(&moves, PlanKind::Drain)),
            stranded,
        }
    }
}

/// A view as the planner sees it, with the way back.
struct Mapped<'a> {
    view: &'a View,
    layout: Layout,
    bins: Vec<BinKey>,
    /// The layout's items after these stand for reservations, and never move.
    items: Vec<ItemKey>,
}

impl<'a> Mapped<'a> {
    fn new(view: &'a View, cooling: &HashSet<ItemKey>) -> Self {
        let View { state, packing } = view;
        let mut layout = Layout::default();
        let (mut bins, mut index_of) = (Vec::new(), vec![0; state.bins.end() as usize]);
        let mut opened = HashMap::<&str, u64>::default();
        for (key, record) in state.bins.iter().filter(|(_, bin)| bin.state != BinState::Failed) {
            let bin = packing.bin(BinKey(key));
            let held = bin.copies.iter().map(|&copy| packing.copy(copy)).filter(|copy| copy.pinned);
            index_of[key as usize] = bins.len() as u32;
            bins.push(BinKey(key));
            layout.bins.push(LayoutBin {
                shape: bin.shape(),
                cost: record.cost,
                takes_items: record.state == BinState::Active,
                held_classes: held.map(|copy| copy.class.0).collect(),
                idle_classes: record.idle.iter().map(|class| class.0).collect(),
            });
            record.bin_type.iter().for_each(|name| *opened.entry(name).or_default() += 1);
        }
        let placed = state.items.iter().map(|(key, item)| (key, item.copy));
        let reserved = state.flights.iter().map(|(&key, flight)| (key, flight.copy));
        layout.items.reserve_exact(state.items.len() + state.flights.len());
        layout.items.extend(placed.chain(reserved).map(|(key, copy)| {
            let (item, copy) = (&state.items[key], packing.copy(copy));
            LayoutItem {
                bin: index_of[copy.bin.0 as usize],
                class: copy.class.0,
                size: item.size,
                resources: item.extras().resources.clone(),
                movable: !(item.extras().pinned
                    || cooling.contains(&key)
                    || state.flights.contains_key(&key)),
            }
        }));
        layout.class_demands = (0..state.classes.end())
            .map(|class| packing.class(ClassKey(class)).demand.clone())
            .collect();
        let left = |kind: &BinType| {
            kind.limit
                .map(|limit| limit.saturating_sub(opened.get(&*kind.name).copied().unwrap_or(0)))
        };
        layout.bin_types =
            state.config.bin_types.iter().map(|kind| kind.clone().with_limit(left(kind))).collect();
        Self { view, layout, bins, items: state.items.iter().map(|(key, _)| key).collect() }
    }

    fn bin_name(&self, bin: u32) -> Name {
        match self.bins.get(bin as usize) {
            Some(key) => self.view.state.bins[key.0].name.clone(),
            None => format!("(new bin {})", bin as usize - self.bins.len() + 1).into(),
        }
    }

    fn into_plan(self, found: &Moves, kind: PlanKind) -> Plan {
        let state = &self.view.state;
        let moves: Vec<_> = (found.moves.iter())
            .map(|&(item, to)| {
                let LayoutItem { bin, class, size, .. } = self.layout.items[item as usize];
                let id = state.items[self.items[item as usize]].id.clone();
                let class = state.classes[class].name.clone();
                PlannedMove { id, class, size, from: self.bin_name(bin), to: self.bin_name(to) }
            })
            .collect();
        let mut hasher = DefaultHasher::new();
        (state.revision, &moves).hash(&mut hasher);
        let mut plan = Plan {
            id: format!("{:012x}", hasher.finish() >> 16).into(),
            kind,
            revision: state.revision,
            bins_freed: 0,
            cost_saved: 0,
            class_loads: self.class_loads(found),
            emptied: Vec::new(),
            opens: Vec::new(),
            moves,
        };
        self.count_gain(found, &mut plan);
        plan
    }

    fn count_gain(&self, found: &Moves, plan: &mut Plan) {
        let mut change = vec![0_i64; self.bins.len() + found.new_bins.len()];
        for &(item, to) in &found.moves {
            change[self.layout.items[item as usize].bin as usize] -= 1;
            change[to as usize] += 1;
        }
        for (index, change) in change.into_iter().enumerate() {
            let (before, cost, bin_type) = match self.bins.get(index) {
                Some(&key) => {
                    (self.view.packing.bin(key).items.into(), self.layout.bins[index].cost, None)
                }
                None => {
                    let kind = &self.layout.bin_types[found.new_bins[index - self.bins.len()]];
                    (0, kind.cost, Some(kind.name.as_str().into()))
                }
            };
            let freed = i64::from(before > 0) - i64::from(before + change > 0);
            plan.bins_freed += freed;
            plan.cost_saved += i128::from(freed) * i128::from(cost);
            match freed {
                1 => plan.emptied.push(self.bin_name(index as u32)),
                -1 => plan.opens.push((self.bin_name(index as u32), bin_type)),
                _ => {}
            }
        }
    }

    /// How often a move finds its class missing from its target.
    fn class_loads(&self, found: &Moves) -> u64 {
        let stored = |bin: u32, class: u32| {
            let Some(&key) = self.bins.get(bin as usize) else { return 0 };
            let copy = self
                .view
                .packing
                .find_copy(key, ClassKey(class))
                .map(|copy| self.view.packing.copy(copy));
            let stays = self.layout.bins[bin as usize].idle_classes.contains(&class);
            copy.map_or(u32::from(stays), |copy| copy.items + u32::from(copy.pinned))
        };
        let mut counts = HashMap::default();
        let mut loads = 0;
        for &(item, to) in &found.moves {
            let LayoutItem { bin, class, .. } = self.layout.items[item as usize];
            let arrived = counts.entry((to, class)).or_insert_with(|| stored(to, class));
            loads += u64::from(*arrived == 0 && class != ClassKey::NONE.0);
            *arrived += 1;
            *counts.entry((bin, class)).or_insert_with(|| stored(bin, class)) -= 1;
        }
        loads
    }
}
