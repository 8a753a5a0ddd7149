//! The primitives that put an item's room into a bin and take it out, for commands and recovery.

use super::bins::BinState;
use super::event::{Arrival, Opened};
use super::items::{ItemKey, Told};
use super::{Departure, Name, Pool};
use crate::online::{BinKey, ClassKey, CopyKey, Need, Opening};

#[derive(Clone, Debug)]
pub(super) enum Target {
    Existing(BinKey),
    /// A bin to make, from an index into the pool's bin types.
    New {
        name: Name,
        bin_type: usize,
    },
}

/// Everything that was decided about an arrival.
pub(super) struct Route {
    pub target: Target,
    /// Present if the bin is not in use yet.
    pub opening: Option<Opening>,
    /// Idle copies that give way.
    pub drops: Vec<ClassKey>,
}

impl Arrival {
    pub(super) fn told(&self) -> Told {
        Told { opened_bin: self.opened.is_some(), load_class: self.load_class }
    }
}

impl Pool {
    /// Decides what else must happen for an item to enter a bin that it fits.
    pub(super) fn route(&self, target: Target, need: Need) -> Route {
        let (in_use, drops) = match target {
            Target::Existing(bin) => {
                (self.placer.packing().bin(bin).items > 0, self.drops_for(bin, need))
            }
            Target::New { .. } => (false, Vec::new()),
        };
        Route { target, opening: (!in_use).then(|| self.placer.opening(need)), drops }
    }

    /// Whether the class would have to be loaded.
    pub(super) fn lacks_class(&self, target: &Target, class: ClassKey) -> bool {
        class != ClassKey::NONE
            && match *target {
                Target::Existing(bin) => {
                    self.placer.packing().find_copy(bin, class).is_none()
                        && !self.is_idle(bin, class)
                }
                Target::New { .. } => true,
            }
    }

    /// A route in names, which must be taken before the route is followed.
    pub(super) fn describe_route(&self, route: &Route, load_class: bool) -> Arrival {
        let (bin, bin_type) = match &route.target {
            Target::Existing(bin) => (self.bin_name(*bin).clone(), None),
            Target::New { name, bin_type } => {
                (name.clone(), Some(self.state.config.bin_types[*bin_type].name.as_str().into()))
            }
        };
        let opened = route.opening.map(|Opening { group, close }| {
            Box::new(Opened {
                bin_type,
                group,
                closed: close.map(|bin| self.bin_name(bin).clone()),
            })
        });
        Arrival { bin, opened, load_class, dropped: self.class_names(&route.drops) }
    }

    pub(super) fn class_names(&self, classes: &[ClassKey]) -> Vec<Name> {
        classes.iter().map(|&class| self.class_name(class).clone()).collect()
    }

    /// Follows a route.
    pub(super) fn enter(&mut self, route: Route, need: Need) -> (CopyKey, Arrival) {
        let mut arrival = self.describe_route(&route, false);
        let bin = match route.target {
            Target::Existing(bin) => bin,
            Target::New { name, bin_type } => {
                let kind = self.state.config.bin_types[bin_type].clone();
                self.insert_bin(name, Some(kind.name.into()), &kind.shape, kind.cost)
            }
        };
        if let Some(opening) = route.opening {
            if let Some(closing) = opening.close {
                self.state.bins[closing.0].closed = true;
                self.relist_bin(closing);
            }
            let order = self.take_order();
            self.placer.set_order(bin, order, opening.group);
        }
        route.drops.into_iter().for_each(|class| self.drop_idle(bin, class));
        let (copy, began) = self.placer.add(bin, need);
        if began && need.class != ClassKey::NONE {
            self.tally.slots_used += 1;
            arrival.load_class = !self.wake_idle(bin, need.class);
            self.counters.class_loads += u64::from(arrival.load_class);
        }
        if route.opening.is_some() {
            self.relist_bin(bin);
        }
        (copy, arrival)
    }

    /// Takes an item's room out of its copy. The class and the bin may be gone afterwards.
    pub(super) fn leave(&mut self, copy: CopyKey, need: Need) -> Departure {
        let bin = self.placer.packing().copy(copy).bin;
        let ended = self.placer.remove(copy, need) && need.class != ClassKey::NONE;
        let emptied = self.placer.packing().bin(bin).items == 0;
        let record = &self.state.bins[bin.0];
        let retired_bin = emptied && record.bin_type.is_some();
        let stays_warm =
            self.state.config.keep_copies_warm && !retired_bin && record.state != BinState::Failed;
        let departure =
            Departure { bin: record.name.clone(), unload_class: ended && !stays_warm, retired_bin };
        if ended {
            self.tally.slots_used -= 1;
            if stays_warm {
                self.make_idle(bin, need.class);
            } else {
                self.forget_if_unused(need.class);
            }
        }
        if retired_bin {
            self.delete_bin(bin);
        } else if emptied {
            self.relist_bin(bin);
        }
        departure
    }

    /// Makes an item the one in `copy`, where room of its new size awaits it.
    pub(super) fn settle(
        &mut self,
        key: ItemKey,
        copy: CopyKey,
        size: u64,
        told: Told,
    ) -> Departure {
        let (_, class) = self.locate(key);
        let before = self.state.items[key].clone();
        self.rewrite_item(key, copy, size);
        self.state.items[key].told = told;
        self.counters.moves += 1;
        self.start_cooldown(key);
        self.leave(before.copy, before.need(class))
    }

    /// Moves an item along a route, and gives it a new size on the way.
    pub(super) fn transfer(
        &mut self,
        key: ItemKey,
        route: Route,
        size: u64,
    ) -> (Departure, Arrival) {
        let (_, class) = self.locate(key);
        let record = self.state.items[key].clone();
        let (copy, arrival) = self.enter(route, Need { size, ..record.need(class) });
        (self.settle(key, copy, size, arrival.told()), arrival)
    }

    /// Changes an item's size in a bin that has room for the change once `drops` are gone.
    pub(super) fn resize_in_place(&mut self, key: ItemKey, size: u64, drops: &[ClassKey]) {
        let (bin, class) = self.locate(key);
        let record = self.state.items[key].clone();
        drops.iter().for_each(|&idle| self.drop_idle(bin, idle));
        self.count_item(&record, false);
        self.placer.remove(record.copy, record.need(class));
        let (copy, _) = self.placer.add(bin, Need { size, ..record.need(class) });
        let record = super::items::ItemRecord { copy, size, ..record };
        self.count_item(&record, true);
        self.state.items[key] = record;
    }

    fn rewrite_item(&mut self, key: ItemKey, copy: CopyKey, size: u64) {
        let mut record = self.state.items[key].clone();
        if record.size != size {
            self.count_item(&record, false);
            record.size = size;
            self.count_item(&record, true);
        }
        record.copy = copy;
        self.state.items[key] = record;
    }
}
