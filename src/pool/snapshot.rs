//! A pool's whole state as chunks of records. The note in `event` on changing formats holds here.
//!
//! Records name classes and bins by the keys that they had when the snapshot was taken.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::event::{Step, encode};
use super::item::Extras;
use super::items::{ItemRecord, Told};
use super::plan::{Flight, Run};
use super::recovery::ensure;
use super::vetting::{vet_run, vet_serial};
use super::view::View;
use super::{BinState, CatalogueEntry, Hold, Item, Name, Pool, PoolConfig, PoolError};
use crate::model::Shape;
use crate::online::{BinKey, ClassKey, CopyKey, Need};

const CHUNK_BYTES: usize = 256 * 1024;
/// How far a head's count of items is believed before the items themselves have been read.
const RESERVED_ITEMS_MAX: u32 = 1 << 22;

/// In the order in which they are written.
#[derive(Serialize, Deserialize)]
enum Record {
    Head {
        #[serde(with = "super::config::as_json")]
        config: Box<PoolConfig>,
        revision: u64,
        items: u32,
    },
    Class {
        key: u32,
        name: Name,
        entry: Option<Box<CatalogueEntry>>,
    },
    Bin(Box<StoredBin>),
    Item {
        id: Name,
        class: u32,
        bin: u32,
        size: u64,
        told: Told,
        extras: Option<Box<Extras>>,
    },
    /// The move in flight of the item just before.
    Flight {
        bin: u32,
        step: Step,
        told: Told,
    },
    /// Where a class is idle and held, in the order that placement looks.
    Copies {
        class: u32,
        idle_in: Vec<u32>,
        held_in: Vec<(u32, Hold)>,
    },
    Tail {
        next_bin_number: u64,
        next_order: u64,
        run: Option<Box<Run>>,
    },
}

#[derive(Serialize, Deserialize)]
struct StoredBin {
    key: u32,
    name: Name,
    bin_type: Option<Name>,
    shape: Shape,
    cost: u64,
    added: u64,
    order: u64,
    group: u32,
    state: BinState,
    closed: bool,
    emptying: bool,
    idle: Vec<u32>,
}

impl View {
    /// Encodes the snapshot one chunk at a time.
    pub fn into_chunks(self) -> impl Iterator<Item = Vec<u8>> + Send {
        let state = &self.state;
        let sections =
            [1, state.classes.end(), state.bins.end(), state.items.end(), state.classes.end(), 1];
        let mut places =
            (0..).zip(sections).flat_map(|(section, end)| (0..end).map(move |key| (section, key)));
        std::iter::from_fn(move || {
            let mut chunk = Vec::with_capacity(CHUNK_BYTES + 4096);
            while chunk.len() < CHUNK_BYTES {
                let Some((section, key)) = places.next() else { break };
                self.write(section, key, &mut |record| encode(&record, &mut chunk));
            }
            (!chunk.is_empty()).then_some(chunk)
        })
    }

    fn write(&self, section: u8, key: u32, emit: &mut impl FnMut(Record)) -> Option<()> {
        let state = &self.state;
        match section {
            0 => {
                let config = Box::new(PoolConfig::clone(&state.config));
                emit(Record::Head {
                    config,
                    revision: state.revision,
                    items: state.items.len() as u32,
                });
            }
            1 => {
                let class = state.classes.get(key)?;
                emit(Record::Class { key, name: class.name.clone(), entry: class.entry.clone() });
            }
            2 => emit(Record::Bin(Box::new(self.stored_bin(key)?))),
            3 => {
                let ItemRecord { id, size, extras, copy, told } = state.items.get(key)?.clone();
                let (copy, extras) =
                    (self.packing.copy(copy), extras.as_deref().cloned().map(Box::new));
                emit(Record::Item { id, class: copy.class.0, bin: copy.bin.0, size, told, extras });
                let Flight { step, copy, told } = state.flights.get(&key)?.clone();
                emit(Record::Flight { bin: self.packing.copy(copy).bin.0, step, told });
            }
            4 => {
                let class = state
                    .classes
                    .get(key)
                    .filter(|class| class.idle_in.len() + class.held_in.len() > 0)?;
                let idle_in = class.idle_in.iter().map(|bin| bin.0).collect();
                let held_in = class.held_in.iter().map(|&(bin, hold)| (bin.0, hold)).collect();
                emit(Record::Copies { class: key, idle_in, held_in });
            }
            _ => emit(Record::Tail {
                next_bin_number: state.next_bin_number,
                next_order: state.next_order,
                run: state.run.clone().map(Box::new),
            }),
        }
        Some(())
    }

    fn stored_bin(&self, key: u32) -> Option<StoredBin> {
        let record = self.state.bins.get(key)?;
        let bin = self.packing.bin(BinKey(key));
        Some(StoredBin {
            key,
            name: record.name.clone(),
            bin_type: record.bin_type.clone(),
            shape: bin.shape(),
            cost: record.cost,
            added: record.added,
            order: bin.order,
            group: bin.group,
            state: record.state,
            closed: record.closed,
            emptying: record.emptying,
            idle: record.idle.iter().map(|class| class.0).collect(),
        })
    }
}

/// Reads the chunks of a snapshot, in order.
#[derive(Default)]
pub(super) struct Restorer {
    pool: Option<Pool>,
    keys: Keys,
    complete: bool,
}

/// The new keys, by stored key.
#[derive(Default)]
struct Keys {
    classes: foldhash::HashMap<u32, ClassKey>,
    /// With each bin, whether it was closed, which only lasts once it has items.
    bins: foldhash::HashMap<u32, (BinKey, bool)>,
}

fn unknown(what: &str) -> PoolError {
    PoolError::NotFound(format!("a record names an unknown {what}"))
}

impl Keys {
    fn class(&self, stored: u32) -> Result<ClassKey, PoolError> {
        self.classes.get(&stored).copied().ok_or_else(|| unknown("class"))
    }

    fn bin(&self, stored: u32) -> Result<BinKey, PoolError> {
        self.bins.get(&stored).map(|&(bin, _)| bin).ok_or_else(|| unknown("bin"))
    }
}

impl Restorer {
    pub fn revision(&self) -> u64 {
        self.pool.as_ref().map_or(0, Pool::revision)
    }

    pub fn read(&mut self, mut chunk: &[u8]) -> Result<(), PoolError> {
        let mut run = Vec::new();
        while !chunk.is_empty() {
            while !chunk.is_empty() && run.len() < super::ANTICIPATED_MAX {
                let record;
                (record, chunk) = postcard::take_from_bytes(chunk)
                    .map_err(|fault| PoolError::Invalid(fault.to_string()))?;
                run.push(record);
            }
            self.anticipate(&run);
            run.drain(..).try_for_each(|record| self.restore(record))?;
        }
        Ok(())
    }

    fn anticipate(&self, records: &[Record]) {
        let Some(pool) = &self.pool else { return };
        let items = records.iter().filter_map(|record| match record {
            Record::Item { id, class, .. } => Some((id.as_str(), class)),
            _ => None,
        });
        pool.anticipate(items.clone().map(|(id, _)| (id, "")));
        let classes = items.filter_map(|(_, class)| self.keys.classes.get(class));
        // All the keys first, so that no read of a class waits for a look-up.
        classes.copied().collect::<Vec<_>>().into_iter().for_each(|class| pool.touch_class(class));
    }

    pub fn finish(self) -> Result<Pool, PoolError> {
        let incomplete = || PoolError::Invalid("its end is missing".to_owned());
        let mut pool = self.pool.filter(|_| self.complete).ok_or_else(incomplete)?;
        pool.vet_links()?;
        for (bin, closed) in self.keys.bins.into_values() {
            pool.state.bins[bin.0].closed = closed;
            pool.relist_bin(bin);
        }
        Ok(pool)
    }

    fn restore(&mut self, record: Record) -> Result<(), PoolError> {
        let keys = &mut self.keys;
        let Some(pool) = &mut self.pool else {
            let Record::Head { config, revision, items } = record else {
                return Err(unknown("pool"));
            };
            config.validate().and(vet_serial(revision))?;
            let pool = self.pool.insert(Pool::dormant(*config));
            pool.state.revision = revision;
            pool.item_index.reserve(items.min(RESERVED_ITEMS_MAX) as usize);
            return Ok(());
        };
        ensure(!self.complete, "a record follows its end")?;
        match record {
            Record::Head { .. } => return ensure(false, "it has two heads"),
            Record::Class { key, name, entry } => {
                keys.classes.insert(key, pool.intern_class(&name));
                if let Some(entry) = entry {
                    pool.vet_entry(&name, &entry)?;
                    pool.set_entry(&name, Some(*entry));
                }
            }
            Record::Bin(stored) => pool.restore_bin(*stored, keys)?,
            Record::Item { id, class, bin, size, told, extras } => {
                let item = Item { id, class: Name::default(), size, extras };
                let hash = pool.item_index.hash(&item.id);
                let known = pool.item_index.find_hashed(&pool.state.items, &item.id, hash);
                pool.vet_item(&item).and(ensure(known.is_none(), "an item is listed twice"))?;
                let copy = pool.restore_room(keys.bin(bin)?, item.need(keys.class(class)?))?;
                let (id, extras) = (item.id, item.extras.map(Arc::from));
                pool.insert_item(ItemRecord { id, size, extras, copy, told }, hash);
            }
            Record::Flight { bin, step, told } => {
                let key = pool.state.items.end().checked_sub(1).ok_or_else(|| unknown("item"))?;
                let (record, (home, class)) = (pool.state.items[key].clone(), pool.locate(key));
                let is_first = !pool.state.flights.contains_key(&key);
                ensure(is_first && home != keys.bin(bin)?, "a move leads nowhere")?;
                let copy = pool.restore_room(keys.bin(bin)?, record.need(class))?;
                pool.insert_flight(key, Flight { step, copy, told });
            }
            Record::Copies { class, idle_in, held_in } => {
                let class = keys.class(class)?;
                for (bin, hold) in held_in {
                    let (bin, alone) = (keys.bin(bin)?, Need { class, size: 0, resources: None });
                    ensure(class != ClassKey::NONE && hold != Hold::None, "a hold is empty")?;
                    ensure(pool.placer.packing().fits(bin, alone), "a copy does not fit its bin")?;
                    pool.set_hold(bin, class, hold);
                }
                pool.state.classes[class.0].idle_in =
                    idle_in.into_iter().map(|bin| keys.bin(bin)).collect::<Result<_, _>>()?;
            }
            Record::Tail { next_bin_number, next_order, run } => {
                vet_serial(next_bin_number.max(next_order))?;
                run.as_deref().map_or(Ok(()), vet_run)?;
                ensure(pool.state.next_bin_number <= next_bin_number, "a bin's name is to come")?;
                pool.state.next_bin_number = next_bin_number;
                pool.state.next_order = next_order;
                pool.state.run = run.map(|run| *run);
                self.complete = true;
            }
        }
        Ok(())
    }
}

impl Pool {
    fn restore_bin(&mut self, stored: StoredBin, keys: &mut Keys) -> Result<(), PoolError> {
        self.vet_bin(&stored.name, &stored.shape, stored.cost)?;
        let is_new = self.find_bin(&stored.name).is_none() && !keys.bins.contains_key(&stored.key);
        ensure(is_new, "a bin is listed twice")?;
        let idle =
            stored.idle.into_iter().map(|class| keys.class(class)).collect::<Result<_, _>>()?;
        let bin = self.insert_bin(stored.name, stored.bin_type, &stored.shape, stored.cost);
        self.placer.set_order(bin, stored.order, stored.group);
        self.change_bin(bin, |pool| {
            let record = &mut pool.state.bins[bin.0];
            (record.added, record.state) = (stored.added, stored.state);
            (record.emptying, record.idle) = (stored.emptying, idle);
        });
        keys.bins.insert(stored.key, (bin, stored.closed));
        Ok(())
    }

    fn restore_room(&mut self, bin: BinKey, need: Need) -> Result<CopyKey, PoolError> {
        ensure(self.placer.packing().fits(bin, need), "an item does not fit its bin")?;
        let (copy, began) = self.placer.add(bin, need);
        self.tally.slots_used += u64::from(began && need.class != ClassKey::NONE);
        Ok(copy)
    }
}
