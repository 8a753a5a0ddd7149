//! Whether things fit. Commands ask before they decide, and recovery before it believes a record.

use super::{Checked, State};
use crate::model::{BinType, Demand, Shape};
use crate::online::{BinKey, ClassKey, Need};
use crate::pool::types::{Item, PoolConfig, PoolError, RESOURCES_MAX};

/// Bounds the idle copies of a bin that has no class limit.
const IDLE_PER_BIN_MAX: usize = 4096;

/// Amounts of capacity, class slots, idle copies and each resource. Negative when short.
#[derive(Clone, Copy)]
pub struct Room([i128; 3 + RESOURCES_MAX]);

impl Room {
    /// What would be left of `shape` with a bin's items and held copies in it.
    pub fn in_shape(state: &State, bin: BinKey, shape: &Shape) -> Self {
        let bin = state.packing().bin(bin);
        let mut room = Self([0; _]);
        room.0[0] = shape.capacity.into();
        room.0[1] = i128::from(shape.slots()) - i128::from(bin.slots_used);
        room.0[2] = IDLE_PER_BIN_MAX as i128;
        for (room, &limit) in room.0[3..].iter_mut().zip(shape.resources.amounts()) {
            *room = limit.into();
        }
        room.charge(&Demand { size: bin.load, resources: bin.resources_used() }, 1);
        room
    }

    /// What a bin's items and held copies leave.
    pub fn of(state: &State, bin: BinKey) -> Self {
        Self::in_shape(state, bin, &state.packing().bin(bin).shape())
    }

    /// What they would leave if a class that is stored there had another demand.
    pub fn with_demand(state: &State, bin: BinKey, class: ClassKey, demand: &Demand) -> Self {
        let (mut room, packing) = (Self::of(state, bin), state.packing());
        let is_counted = packing.find_copy(bin, class).is_some();
        room.charge(packing.class_demand(class), -i128::from(is_counted));
        room.charge(demand, 1);
        room
    }

    pub fn charge(&mut self, demand: &Demand, times: i128) {
        self.0[0] -= i128::from(demand.size) * times;
        for (room, &amount) in self.0[3..].iter_mut().zip(demand.resources.amounts()) {
            *room -= i128::from(amount) * times;
        }
    }

    pub fn charge_copy(&mut self, demand: &Demand, times: i128) {
        self.charge(demand, times);
        self.0[1] -= times;
    }

    /// Takes an item, and a copy of its class unless that is busy or held in the bin.
    pub fn charge_item(&mut self, state: &State, bin: BinKey, need: Need) {
        self.charge(&need.demand(), 1);
        if need.class != ClassKey::NONE && state.packing().find_copy(bin, need.class).is_none() {
            self.charge_copy(state.packing().class_demand(need.class), 1);
        }
    }

    pub fn charge_idle(&mut self, demand: &Demand, times: i128) {
        self.charge_copy(demand, times);
        self.0[2] -= times;
    }

    pub fn is_short(&self) -> bool {
        self.0.iter().any(|&room| room < 0)
    }

    /// The shares of this one's shortages that `other` makes good, summed.
    pub fn relief(&self, other: &Self) -> f64 {
        let short = self.0.iter().zip(&other.0).filter(|&(&own, _)| own < 0);
        short.map(|(&own, &other)| (other.min(0) - own) as f64 / -own as f64).sum()
    }
}

/// Checks an item's fields, and that the pool names its resources.
#[inline]
pub fn check_item(config: &PoolConfig, item: &Item) -> Result<(), String> {
    item.validate()?;
    item.extras().resources.as_ref().map_or(Ok(()), |resources| config.check_named(resources, 0))
}

pub fn check_contents_fit(state: &State, key: BinKey, shape: &Shape) -> Checked {
    let bin = state.packing().bin(key);
    let used = bin.resources_used();
    let resources = (state.config.resources.iter().enumerate())
        .map(|(index, name)| (name.as_str(), used[index], shape.resources[index]));
    let own = [
        ("capacity", bin.load, shape.capacity),
        ("class slots", bin.slots_used.into(), shape.slots().into()),
    ];
    match own.into_iter().chain(resources).find(|(_, used, limit)| used > limit) {
        None => Ok(()),
        Some((what, used, limit)) => Err(PoolError::Conflict(format!(
            "bin {:?} uses {used} of its {what}, which is over the new limit of {limit}",
            state.bins[key].name
        ))),
    }
}

/// Checks that each bin where a class is busy or held has room for its new demand.
pub fn check_demand_fits(state: &State, class: ClassKey, demand: &Demand) -> Checked {
    let mut hosts = state.packing().class(class).hosts();
    match hosts.find(|&bin| Room::with_demand(state, bin, class, demand).is_short()) {
        None => Ok(()),
        Some(bin) => Err(PoolError::Conflict(format!(
            "bin {:?} has no room for the new demand of class {:?}",
            state.bins[bin].name, state.classes[class].name
        ))),
    }
}

/// The bins that were opened on demand, each with its type in `config`.
pub fn bins_with_types<'a>(state: &State, config: &'a PoolConfig) -> Vec<(BinKey, &'a BinType)> {
    let with_type = state.bins.iter().filter_map(|(key, record)| {
        let name = record.bin_type.as_ref()?;
        Some((key, config.bin_types.iter().find(|kind| *name == *kind.name)?))
    });
    with_type.collect()
}

/// Checks that valid settings can hold what the pool has.
pub fn check_config_fits(state: &State, config: &PoolConfig) -> Checked {
    let old = &state.config;
    let conflict = |message| Err(PoolError::Conflict(message));
    if !config.resources.starts_with(&old.resources) {
        let names = &old.resources;
        return conflict(format!("the resources must still begin with {names:?}, in that order"));
    }
    for BinType { name, .. } in &old.bin_types {
        let opened = state.bins.opened(name);
        let new = config.bin_types.iter().find(|new| new.name == *name);
        let limit = new.map_or(0, |new| new.limit.unwrap_or(u64::MAX));
        if opened > limit {
            return conflict(format!(
                "{opened} bins of type {name:?} are in use, and the new settings allow {limit}"
            ));
        }
    }
    if !config.keep_copies_warm
        && let Some((_, class)) = state.classes.iter().find(|(_, class)| class.copies_min() > 0)
    {
        let name = &class.name;
        return conflict(format!("class {name:?} has copies_min, which needs keep_copies_warm"));
    }
    let types = config.bin_types.iter().map(|kind| kind.shape.capacity);
    let named = state.bins.named_kinds().map(|(shape, ..)| shape.capacity);
    config.check_capacities(types.chain(named)).map_err(PoolError::Conflict)?;
    let mut bins = bins_with_types(state, config).into_iter();
    bins.try_for_each(|(bin, kind)| check_contents_fit(state, bin, &kind.shape))
}
