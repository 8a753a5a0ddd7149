//! The commands about bins: add, change, remove, cordon and fail.

use std::cmp::Reverse;

use foldhash::HashSet;

use super::error::check_name;
use super::event::{DropCause, Event, MoveCause, ReleaseCause};
use super::plan::PlannedMove;
use super::{BinState, NAME_BYTES_MAX, Name, Pool, PoolError};
use crate::model::Shape;
use crate::online::{BinKey, ClassKey};

const BINS_MAX: usize = 10_000_000;

/// What became of the items of failed bins.
#[derive(Debug, Default)]
pub(crate) struct Failover {
    pub moves: Vec<PlannedMove>,
    pub lost: Vec<Name>,
}

impl Pool {
    /// Adds named bins or changes them, each given as its name, shape and cost. They take effect in
    /// order, and those before an error stand.
    pub fn put_bins<N: AsRef<str>>(
        &mut self,
        bins: impl IntoIterator<Item = (N, Shape, u64)>,
    ) -> Result<(), PoolError> {
        self.change_fleet(bins, |pool, (name, shape, cost)| {
            pool.put_bin(name.as_ref(), shape, cost)
        })
    }

    /// Runs a command on each entry, then brings up to date what depends on the whole fleet.
    fn change_fleet<T>(
        &mut self,
        entries: impl IntoIterator<Item = T>,
        mut command: impl FnMut(&mut Self, T) -> Result<(), PoolError>,
    ) -> Result<(), PoolError> {
        let result = entries.into_iter().try_for_each(|entry| command(self, entry));
        self.refresh_supply();
        self.meet_every_copies_min();
        result
    }

    fn put_bin(&mut self, name: &str, shape: Shape, cost: u64) -> Result<(), PoolError> {
        check_name("bin name", name, NAME_BYTES_MAX).map_err(PoolError::Invalid)?;
        let config = &self.state.config;
        let named = self.bin_index.named.keys().map(|(shape, _)| shape);
        let others = config.bin_types.iter().map(|kind| &kind.shape).chain(named).take(1);
        let capacities = others.chain([&shape]).map(|shape| shape.capacity);
        (config.check_bin(&shape, cost).and_then(|()| config.check_capacities(capacities)))
            .map_err(|fault| PoolError::Invalid(format!("bin {name:?}: {fault}")))?;
        match self.find_bin(name) {
            Some(bin) => {
                self.check_named_bin(bin)?;
                if (self.placer.packing().bin(bin).shape(), self.state.bins[bin.0].cost)
                    == (shape, cost)
                {
                    return Ok(());
                }
                self.check_contents_fit(bin, &shape)?;
                self.shed_idle_copies(bin, &shape);
            }
            None if self.state.bins.len() >= BINS_MAX => {
                return Err(PoolError::Conflict(format!(
                    "the pool is at its limit of {BINS_MAX} bins"
                )));
            }
            None => {}
        }
        self.commit(Event::BinPut { name: name.into(), shape: Box::new(shape), cost })
    }

    pub(super) fn check_named_bin(&self, bin: BinKey) -> Result<(), PoolError> {
        let record = &self.state.bins[bin.0];
        match &record.bin_type {
            None => Ok(()),
            Some(bin_type) => Err(PoolError::Conflict(format!(
                "bin {:?} is not a named bin: it was opened on demand from type {bin_type:?}",
                record.name
            ))),
        }
    }

    pub(super) fn check_contents_fit(&self, key: BinKey, shape: &Shape) -> Result<(), PoolError> {
        let bin = self.placer.packing().bin(key);
        let used = bin.resources_used();
        let resources = (self.state.config.resources.iter().enumerate())
            .map(|(index, name)| (name.as_str(), used[index], shape.resources[index]));
        let own = [
            ("capacity", bin.load, shape.capacity),
            ("class slots", bin.slots_used.into(), shape.slots().into()),
        ];
        match own.into_iter().chain(resources).find(|(_, used, limit)| used > limit) {
            None => Ok(()),
            Some((what, used, limit)) => Err(PoolError::Conflict(format!(
                "bin {:?} uses {used} of its {what}, which is over the new limit of {limit}",
                self.bin_name(key)
            ))),
        }
    }

    /// Drops the idle copies that a bin would have no room for in a new shape.
    pub(super) fn shed_idle_copies(&mut self, bin: BinKey, shape: &Shape) {
        for class in self.drops_to_fit(bin, self.room_in(bin, shape), ClassKey::NONE) {
            self.remove_copy_now(bin, class);
        }
    }

    pub(super) fn reshape_bin(&mut self, bin: BinKey, shape: &Shape, cost: u64) {
        // The rule was built for the largest shape there was.
        self.placer.stop_rule();
        self.change_bin(bin, |pool| {
            pool.placer.set_shape(bin, shape);
            pool.state.bins[bin.0].cost = cost;
        });
    }

    /// Removes named bins that hold no items. A bin that does not exist is already removed.
    pub(crate) fn remove_bins(&mut self, names: &[String]) -> Result<(), PoolError> {
        self.change_fleet(names, |pool, name| {
            let Some(bin) = pool.find_bin(name) else { return Ok(()) };
            match pool.placer.packing().bin(bin).items {
                0 => pool.commit(Event::BinRemoved { name: name.as_str().into() }),
                items => Err(PoolError::Conflict(format!(
                    "bin {name:?} holds {items} items: drain it first"
                ))),
            }
        })
    }

    /// Keeps new items off bins. A failed bin stays failed.
    pub(crate) fn cordon_bins(&mut self, names: &[String]) -> Result<(), PoolError> {
        names.iter().try_for_each(|name| {
            let bin = self.known_bin(name)?;
            match self.state.bins[bin.0].state {
                BinState::Active => self.change_state(bin, BinState::Cordoned),
                BinState::Cordoned | BinState::Failed => Ok(()),
            }
        })
    }

    /// Makes cordoned and failed bins active.
    pub(crate) fn uncordon_bins(&mut self, names: &[String]) -> Result<(), PoolError> {
        self.change_fleet(names, |pool, name| {
            let bin = pool.known_bin(name)?;
            // A failed bin is not in the supply, so the other bins may have changed capacity.
            let shapes = pool.supply.kinds.iter().map(|kind| kind.shape.capacity).take(1);
            let capacities = shapes.chain([pool.placer.packing().bin(bin).capacity]);
            pool.state.config.check_capacities(capacities).map_err(PoolError::Conflict)?;
            pool.change_state(bin, BinState::Active)
        })
    }

    fn change_state(&mut self, bin: BinKey, state: BinState) -> Result<(), PoolError> {
        if self.state.bins[bin.0].state == state {
            return Ok(());
        }
        self.commit(Event::BinStateChanged { name: self.bin_name(bin).clone(), state })
    }

    pub(super) fn set_bin_state(&mut self, bin: BinKey, state: BinState) {
        if state == BinState::Failed {
            self.forget_copies_without_items(bin);
        }
        self.change_bin(bin, |pool| pool.state.bins[bin.0].state = state);
    }

    /// Fails bins all at once, so that no item is put into one that fails next, and places their
    /// items again, highest value first. This scans the items.
    pub(crate) fn fail_bins(&mut self, names: &[String]) -> Result<Failover, PoolError> {
        let bins = names.iter().map(|name| self.known_bin(name)).collect::<Result<Vec<_>, _>>()?;
        bins.iter().try_for_each(|&bin| self.change_state(bin, BinState::Failed))?;
        let failed: HashSet<BinKey> = bins.into_iter().collect();
        let mut failover = Failover::default();
        self.end_flights_of(&failed, &mut failover);

        let items =
            self.state.items.iter().filter(|&(key, _)| failed.contains(&self.locate(key).0));
        let mut items: Vec<_> = items
            .map(|(key, item)| (Reverse((item.extras().value, item.size)), item.id.clone(), key))
            .collect();
        items.sort_unstable();
        for (_, id, key) in items {
            let (record, (_, class)) = (self.state.items[key].clone(), self.locate(key));
            let need = record.need(class);
            if let Some(target) = self.choose(need) {
                let route = self.route(target, need);
                let (departure, arrival) =
                    self.move_now(key, route, need.size, MoveCause::BinFailed);
                failover.moves.push(self.describe_move(key, departure.bin, arrival.bin));
            } else {
                self.discharge_by_key(key, ReleaseCause::BinFailed);
                failover.lost.push(id);
            }
        }
        self.refresh_supply();
        self.meet_every_copies_min();
        Ok(failover)
    }

    /// A move into a failed bin is dropped. A move out of one has room waiting, and is completed.
    fn end_flights_of(&mut self, failed: &HashSet<BinKey>, failover: &mut Failover) {
        let flights = self.state.flights.iter();
        let ends: Vec<_> = flights
            .map(|(&key, flight)| {
                (key, self.locate(key).0, self.placer.packing().copy(flight.copy).bin)
            })
            .collect();
        for (key, source, target) in ends {
            if failed.contains(&target) {
                self.drop_flight(key, DropCause::TargetChanged);
            } else if failed.contains(&source) {
                let (from, to) = (self.bin_name(source).clone(), self.bin_name(target).clone());
                failover.moves.push(self.describe_move(key, from, to));
                self.complete_flight(key);
            }
        }
    }
}
