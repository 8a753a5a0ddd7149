//! Finding a bin for an item, and saying why there is none.

use std::collections::BTreeMap;

use super::bins::{generated_name, unit_cost};
use super::transit::Target;
use super::{BinState, Item, Name, Placement, Pool, Refusal, RefusalReason};
use crate::model::{BinType, Demand};
use crate::online::{BinKey, ClassKey, Limit, Need};

/// How many bins a refusal looks at to name the limit that bound, so that it stays cheap.
const REFUSAL_SAMPLE: usize = 256;

/// Where an item would go, and what keeps it out of the other bins.
pub(crate) struct Explanation {
    pub outcome: Result<Placement, Refusal>,
    pub bins_with_room: u64,
    pub bins_ruled_out: BTreeMap<String, u64>,
}

impl From<Refusal> for Explanation {
    fn from(refusal: Refusal) -> Self {
        Self { outcome: Err(refusal), bins_with_room: 0, bins_ruled_out: BTreeMap::new() }
    }
}

/// The first thing that keeps an item out of a bin.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Obstacle {
    Limit(Limit),
    State(&'static str),
}

fn demand_of(need: Need) -> Demand {
    Demand { size: need.size, resources: need.resources.copied().unwrap_or_default() }
}

impl Item {
    pub(super) fn need(&self, class: ClassKey) -> Need<'_> {
        Need { class, size: self.size, resources: self.extras().resources.as_deref() }
    }
}

impl Pool {
    /// The policy's bin, unless a warm copy saves a load; else a bin to open.
    pub(super) fn choose(&mut self, need: Need) -> Option<Target> {
        if need.size > self.supply.largest.capacity {
            return None;
        }
        let chosen = self.placer.choose(need).map(Target::Existing);
        if self.state.config.keep_copies_warm
            && chosen.as_ref().is_none_or(|target| self.lacks_class(target, need.class))
            && let Some(warm) = self.warm_bin(need)
        {
            return Some(Target::Existing(warm));
        }
        chosen
            .or_else(|| self.bin_to_open(need))
            .or_else(|| self.placer.last_resort(need).map(Target::Existing))
    }

    /// Chooses among an item's classes: one that needs no new bin, then one that needs no load,
    /// then the first. Classes not chosen are forgotten again if they were new.
    pub(super) fn choose_for(&mut self, item: &Item, own: ClassKey) -> Option<(ClassKey, Target)> {
        let Some(names) = item.extras().classes.get(1..) else {
            return Some((own, self.choose(item.need(own))?));
        };
        let alternatives = names.iter().map(|name| self.intern_class(name));
        let classes: Vec<_> = std::iter::once(own).chain(alternatives).collect();
        let options: Vec<_> = classes
            .iter()
            .filter_map(|&class| Some((class, self.choose(item.need(class))?)))
            .collect();
        let best = options.into_iter().min_by_key(|(class, target)| {
            let in_use = |&bin: &BinKey| self.placer.packing().bin(bin).items > 0;
            (
                !matches!(target, Target::Existing(bin) if in_use(bin)),
                self.lacks_class(target, *class),
            )
        });
        let kept = best.as_ref().map_or(own, |&(class, _)| class);
        classes
            .into_iter()
            .filter(|&class| class != kept)
            .for_each(|class| self.forget_if_unused(class));
        best
    }

    /// A spare named bin, which is paid for already, or else the type with the cheapest capacity.
    fn bin_to_open(&self, need: Need) -> Option<Target> {
        let mut spares = self.bin_index.spares.iter().map(|&(.., bin)| bin);
        if let Some(spare) = spares.find(|&bin| self.placer.packing().fits(bin, need)) {
            return Some(Target::Existing(spare));
        }
        let (bin_type, _) = (self.state.config.bin_types.iter().enumerate())
            .filter(|(_, kind)| self.can_open(kind, need))
            .min_by_key(|(_, kind)| unit_cost(kind.cost, kind.shape.capacity))?;
        Some(Target::New { name: generated_name(self.state.next_bin_number), bin_type })
    }

    pub(super) fn can_open(&self, kind: &BinType, need: Need) -> bool {
        let opened = self.bin_index.opened.get(kind.name.as_str()).copied().unwrap_or(0);
        kind.limit.is_none_or(|limit| opened < limit)
            && kind.shape.holds(&demand_of(need), self.placer.packing().class_demand(need.class))
    }

    pub(super) fn limit_name(&self, limit: Limit) -> &str {
        match limit {
            Limit::Capacity => "capacity",
            Limit::ClassSlots => "class_slots",
            Limit::Resource(index) => &self.state.config.resources[index],
        }
    }

    fn obstacle_name(&self, obstacle: Obstacle) -> &str {
        match obstacle {
            Obstacle::Limit(limit) => self.limit_name(limit),
            Obstacle::State(name) => name,
        }
    }

    /// How many of the first `bins_max` bins each obstacle rules out; `None` counts those with room.
    fn census(&self, need: Need, bins_max: usize) -> BTreeMap<Option<Obstacle>, u64> {
        let mut counts = BTreeMap::new();
        for (key, record) in self.state.bins.iter().take(bins_max) {
            let obstacle = match record.state {
                BinState::Failed => Some(Obstacle::State("failed")),
                BinState::Cordoned => Some(Obstacle::State("cordoned")),
                BinState::Active if record.emptying => Some(Obstacle::State("emptying")),
                BinState::Active if record.closed => Some(Obstacle::State("closed")),
                BinState::Active => {
                    self.placer.packing().limit_hit(BinKey(key), need).map(Obstacle::Limit)
                }
            };
            *counts.entry(obstacle).or_default() += 1;
        }
        counts
    }

    /// The refusal of an item that [`choose`](Self::choose) found no bin for.
    pub(super) fn refuse_for_room(&self, need: Need) -> Refusal {
        self.too_large(need).unwrap_or_else(|| self.no_room(need))
    }

    fn too_large(&self, need: Need) -> Option<Refusal> {
        let (item, class) = (demand_of(need), self.placer.packing().class_demand(need.class));
        let kinds = &self.supply.kinds;
        if kinds.is_empty() || kinds.iter().any(|kind| kind.shape.holds(&item, class)) {
            return None;
        }
        let largest = &self.supply.largest;
        let resources = (0..self.state.config.resources.len()).map(|index| {
            (
                Limit::Resource(index),
                item.resources[index],
                class.resources[index],
                largest.resources[index],
            )
        });
        let passed = std::iter::once((Limit::Capacity, item.size, class.size, largest.capacity))
            .chain(resources)
            .find(|&(_, own, shared, most)| u128::from(own) + u128::from(shared) > most.into());
        let Some((limit, own, shared, most)) = passed else {
            let message = "no shape of bin meets all of the item's demands at once";
            return Some(Refusal::new(RefusalReason::TooLarge, message));
        };
        let name = self.limit_name(limit);
        let what = if limit == Limit::Capacity { "size" } else { name };
        let with_class =
            if shared == 0 { String::new() } else { format!(" plus its class's {shared}") };
        let message =
            format!("{what} {own}{with_class} is over the largest bin's {name} of {most}");
        Some(Refusal { reason: RefusalReason::TooLarge, message, limit: Some(name.into()) })
    }

    fn no_room(&self, need: Need) -> Refusal {
        let bins = self.state.bins.len();
        if bins == 0 {
            let message = "the pool has no bins and can open none: add bins or a bin type";
            return Refusal::new(RefusalReason::NoRoom, message);
        }
        let mut counts: Vec<_> = self.census(need, REFUSAL_SAMPLE).into_iter().collect();
        counts.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        let limit = counts.iter().find_map(|&(obstacle, _)| match obstacle {
            Some(Obstacle::Limit(limit)) => Some(Name::from(self.limit_name(limit))),
            _ => None,
        });
        let parts = counts.iter().map(|&(obstacle, count)| match obstacle {
            Some(Obstacle::Limit(limit)) => format!("{count} short of {}", self.limit_name(limit)),
            Some(Obstacle::State(state)) => format!("{count} {state}"),
            None => format!("{count} kept by the policy for other sizes"),
        });
        let sample = if bins > REFUSAL_SAMPLE {
            format!("the first {REFUSAL_SAMPLE} of ")
        } else {
            String::new()
        };
        let message = format!(
            "no bin takes size {} and none can be opened; of {sample}{bins} bins: {}",
            need.size,
            parts.collect::<Vec<_>>().join(", ")
        );
        Refusal { reason: RefusalReason::NoRoom, message, limit }
    }

    /// Says what [`place`](Self::place) would answer, and changes nothing. This scans the bins.
    pub(crate) fn explain(&mut self, mut item: Item) -> Explanation {
        let known = self.find_item(&item.id);
        if item.id.is_empty() {
            item.id = "(no id)".into();
        }
        let item = &item;
        if let Err(refusal) = self.admit(item, known.is_none()) {
            return refusal.into();
        }
        let own = self.intern_class(&item.class);
        let choice = self.choose_for(item, own);
        let need = item.need(choice.as_ref().map_or(own, |&(class, _)| class));
        let outcome = match (known, choice) {
            (Some(key), _) => self.repeat_answer(key, item),
            (None, None) => Err(self.refuse_for_room(need)),
            (None, Some((class, target))) => {
                let load_class = self.lacks_class(&target, class);
                let arrival = self.describe_route(&self.route(target, need), load_class);
                Ok(arrival.placement(self.chosen_class(item.extras(), class)))
            }
        };
        let mut counts = self.census(need, usize::MAX);
        self.forget_if_unused(need.class);
        let bins_with_room = counts.remove(&None).unwrap_or(0);
        let named = counts.into_iter().filter_map(|(obstacle, count)| {
            Some((self.obstacle_name(obstacle?).to_owned(), count))
        });
        Explanation { outcome, bins_with_room, bins_ruled_out: named.collect() }
    }
}
