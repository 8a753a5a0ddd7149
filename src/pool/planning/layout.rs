//! A pool in the planner's terms, and the planner's moves in the pool's.

use std::hash::{DefaultHasher, Hash, Hasher};

use foldhash::{HashMap, HashSet};

use super::rules::Numbering;
use crate::model::BinType;
use crate::offline::plan::{Layout, LayoutBin, LayoutItem, Moves};
use crate::online::{BinKey, ClassKey, grown};
use crate::pool::decide::eligibility::{Claim, closure};
use crate::pool::state::{ItemKey, Reader};
use crate::pool::types::{BinState, Name, Plan, PlanKind, PlannedMove};

/// A view as the planner sees it, with the way back.
pub struct Mapped<'a> {
    pool: Reader<'a>,
    pub layout: Layout,
    pub bins: Vec<BinKey>,
    /// The layout's items after these stand for reservations, and never move.
    pub items: Vec<ItemKey>,
}

impl<'a> Mapped<'a> {
    pub fn new(pool: Reader<'a>, cooling: &HashSet<ItemKey>) -> Self {
        let packing = pool.packing();
        let (mut layout, mut rules) = (Layout::default(), Numbering::default());
        let (mut bins, mut index_of) = (Vec::new(), vec![0; pool.bins.end() as usize]);
        let mut opened = HashMap::<&str, u64>::default();
        for (key, record) in pool.bins.iter().filter(|(_, bin)| bin.state != BinState::Failed) {
            let bin = packing.bin(BinKey(key));
            index_of[key as usize] = bins.len() as u32;
            bins.push(BinKey(key));
            layout.bins.push(LayoutBin {
                takes_items: closure(record, Claim::Move).is_none(),
                held_classes: pool.copies.held(BinKey(key)).map(|class| class.0).collect(),
                idle_classes: pool.copies.idle(BinKey(key)).iter().map(|class| class.0).collect(),
                ..LayoutBin::new(bin.shape(), record.cost)
            });
            record.bin_type.iter().for_each(|name| *opened.entry(name).or_default() += 1);
        }
        let placed = pool.items.iter().map(|(key, item)| (key, item.copy));
        let reserved =
            pool.moves.reservations.iter().map(|(&key, reservation)| (key, reservation.copy));
        layout.items.reserve_exact(pool.items.len() + pool.moves.reservations.len());
        layout.items.extend(placed.chain(reserved).map(|(key, copy)| {
            let (item, copy) = (&pool.items[key], packing.copy(copy));
            let (own, of_class) = (item.extras().rules(), pool.class_rules(copy.class));
            LayoutItem {
                rule: rules.number(&own.require, &of_class.require),
                preference: rules.number(&own.prefer, &of_class.prefer),
                resources: item.extras().resources.clone(),
                movable: !(item.extras().pinned
                    || cooling.contains(&key)
                    || pool.moves.reservations.contains_key(&key)),
                ..LayoutItem::new(index_of[copy.bin.0 as usize], copy.class.0, item.size)
            }
        }));
        for (bin, &key) in layout.bins.iter_mut().zip(&bins) {
            bin.allows = rules.met_by(packing.labels(key));
        }
        let types = pool.config().bin_types.iter();
        layout.type_allows = types.map(|kind| rules.met_by(&kind.labels)).collect();
        for (class, record) in pool.classes.iter() {
            if let Some(entry) = record.entry.as_ref().filter(|entry| entry.copies_max > 0) {
                *grown(&mut layout.copies_max, class) = Some(entry.copies_max);
            }
        }
        layout.class_demands = (0..pool.classes.end())
            .map(|class| packing.class(ClassKey(class)).demand.clone())
            .collect();
        let left = |kind: &BinType| {
            kind.limit
                .map(|limit| limit.saturating_sub(opened.get(&*kind.name).copied().unwrap_or(0)))
        };
        layout.bin_types = pool
            .config()
            .bin_types
            .iter()
            .map(|kind| kind.clone().with_limit(left(kind)))
            .collect();
        Self { pool, layout, bins, items: pool.items.iter().map(|(key, _)| key).collect() }
    }

    fn bin_name(&self, bin: u32) -> Name {
        match self.bins.get(bin as usize) {
            Some(key) => self.pool.bins[key.0].name.clone(),
            None => format!("(new bin {})", bin as usize - self.bins.len() + 1).into(),
        }
    }

    pub fn into_plan(self, found: &Moves, kind: PlanKind) -> Plan {
        let pool = self.pool;
        let moves: Vec<_> = (found.moves.iter())
            .map(|&(item, to)| {
                let LayoutItem { bin, class, size, .. } = self.layout.items[item as usize];
                let id = pool.items[self.items[item as usize]].id.clone();
                let class = pool.classes[class].name.clone();
                PlannedMove { id, class, size, from: self.bin_name(bin), to: self.bin_name(to) }
            })
            .collect();
        let mut hasher = DefaultHasher::new();
        (pool.revision(), &moves).hash(&mut hasher);
        let mut plan = Plan {
            id: format!("{:012x}", hasher.finish() >> 16).into(),
            kind,
            revision: pool.revision(),
            bins_freed: 0,
            cost_saved: 0,
            class_loads: self.class_loads(found),
            emptied: Vec::new(),
            opens: Vec::new(),
            copies: Vec::new(),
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
                    (self.pool.packing().bin(key).items.into(), self.layout.bins[index].cost, None)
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
                .pool
                .packing()
                .find_copy(key, ClassKey(class))
                .map(|copy| self.pool.packing().copy(copy));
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
