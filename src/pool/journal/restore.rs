//! Reading a snapshot.

use foldhash::HashMap;

use super::encoding::take;
use super::format1::{self, Record};
use super::format2::{Supplement, Supplements};
use super::{Damage, validate};
use crate::online::{BinKey, ClassKey};
use crate::pool::state::prefetch::{self, PREFETCHED_MAX};
use crate::pool::state::{Checked, ItemKey, LoadedBin, Loader, Numbers, State, require};
use crate::pool::types::{CatalogueEntry, Item, Name, PoolConfig, PoolError, Run};

/// A pool as far as it has been read.
pub struct Restored {
    pub state: State,
    /// The latest of what its policy had learned.
    pub learned: Option<Vec<u8>>,
}

/// What the chunks of a snapshot hold.
pub fn restore<C: AsRef<[u8]>>(chunks: impl IntoIterator<Item = C>) -> Result<Restored, Damage> {
    let (mut stage, mut more) = (Stage::BeforeHead, Supplements::default());
    let read = chunks.into_iter().try_for_each(|chunk| stage.read(chunk.as_ref(), &mut more));
    let damage = |revision, fault| Damage::new(revision, format!("snapshot: {fault}"));
    let fault = read.as_ref().err().map_or("its end is missing".to_owned(), PoolError::to_string);
    match stage {
        Stage::Complete(state) if read.is_ok() => {
            Ok(Restored { state: *state, learned: more.learned })
        }
        Stage::Complete(state) => Err(damage(state.revision(), fault)),
        Stage::Reading(body) => Err(damage(body.loader.state().revision(), fault)),
        Stage::BeforeHead => Err(damage(0, fault)),
    }
}

enum Entry<'a> {
    Record(Record<'a>),
    Supplement(Supplement<'a>),
}

enum Stage {
    BeforeHead,
    Reading(Box<Body>),
    Complete(Box<State>),
}

impl Stage {
    fn read(&mut self, mut chunk: &[u8], more: &mut Supplements) -> Checked {
        let mut run = Vec::new();
        while !chunk.is_empty() {
            while !chunk.is_empty() && run.len() < PREFETCHED_MAX {
                run.push(match Supplement::take(&mut chunk)? {
                    Some(supplement) => Entry::Supplement(supplement),
                    None => Entry::Record(take(&mut chunk)?),
                });
            }
            if let Self::Reading(body) = self {
                body.prefetch(&run);
            }
            for entry in run.drain(..) {
                match entry {
                    Entry::Record(record) => self.restore(record, more)?,
                    Entry::Supplement(supplement) => more.note(supplement),
                }
            }
        }
        Ok(())
    }

    fn restore(&mut self, record: Record, more: &mut Supplements) -> Checked {
        match (&mut *self, record) {
            (Self::BeforeHead, Record::Head { config, revision, items }) => {
                let mut config = PoolConfig::try_from(config)?;
                more.settings(&mut config)?;
                config.validate().and(validate::serial(revision))?;
                let (loader, keys) = (Loader::new(config, revision, items), Keys::default());
                *self = Self::Reading(Box::new(Body { loader, keys }));
            }
            (Self::Reading(_), Record::Tail { next_bin_number, next_order, run }) => {
                validate::serial(next_bin_number.max(next_order))?;
                let mut run = run.map(|run| Run::from(*run));
                run.iter_mut().for_each(|run| more.run(run));
                let names = Numbers::new(next_bin_number, std::mem::take(&mut more.name_gaps));
                run.as_ref().map_or(Ok(()), validate::run)?;
                if let Self::Reading(body) = std::mem::replace(self, Self::BeforeHead) {
                    *self = Self::Complete(Box::new(body.loader.finish(names, next_order, run)?));
                }
            }
            (Self::Reading(body), record) => body.restore(record, more)?,
            (Self::BeforeHead, _) => return Err(unknown("pool")),
            (Self::Complete(_), _) => return require(false, "a record follows its end"),
        }
        Ok(())
    }
}

/// The new keys, by stored key.
#[derive(Default)]
struct Keys {
    classes: HashMap<u32, ClassKey>,
    bins: HashMap<u32, BinKey>,
    last_item: Option<ItemKey>,
}

fn unknown(what: &str) -> PoolError {
    PoolError::NotFound(format!("a record names an unknown {what}"))
}

impl Keys {
    fn class(&self, stored: u32) -> Result<ClassKey, PoolError> {
        self.classes.get(&stored).copied().ok_or_else(|| unknown("class"))
    }

    fn bin(&self, stored: u32) -> Result<BinKey, PoolError> {
        self.bins.get(&stored).copied().ok_or_else(|| unknown("bin"))
    }
}

/// Takes the records between the head and the tail.
struct Body {
    loader: Loader,
    keys: Keys,
}

impl Body {
    fn prefetch(&self, records: &[Entry]) {
        let items = records.iter().filter_map(|record| match record {
            Entry::Record(Record::Item { id, class, .. }) => Some((*id, class)),
            _ => None,
        });
        prefetch::commands(self.loader.state(), items.clone().map(|(id, _)| (id, "")));
        // All the keys first, so that no read of a class waits for a look-up.
        let classes: Vec<_> = items.filter_map(|(_, class)| self.keys.class(*class).ok()).collect();
        classes.into_iter().for_each(|class| prefetch::class(self.loader.state(), class));
    }

    fn restore(&mut self, record: Record, more: &mut Supplements) -> Checked {
        let Self { loader, keys } = self;
        match record {
            Record::Head { .. } | Record::Tail { .. } => return require(false, "it has two heads"),
            Record::Class { key, name, entry } => {
                let mut entry = entry.map(|entry| Box::new(CatalogueEntry::from(*entry)));
                entry.iter_mut().for_each(|entry| more.class(entry));
                entry.iter().try_for_each(|entry| validate::entry(loader.state(), name, entry))?;
                keys.classes.insert(key, loader.add_class(name.into(), entry));
            }
            Record::Bin(stored) => self.restore_bin(*stored, more)?,
            Record::Item { id, class, bin, size, answer, extras } => {
                let mut item = Item { extras: extras.map(Into::into), ..Item::new(id, "", size) };
                more.item(&mut item);
                validate::item(loader.state(), &item, more.arrived_ms)?;
                let (class, bin) = (keys.class(class)?, keys.bin(bin)?);
                keys.last_item =
                    Some(loader.add_item(item, class, bin, answer.into(), more.arrived_ms)?);
            }
            Record::Reservation { bin, step, answer } => {
                let item = keys.last_item.ok_or_else(|| unknown("item"))?;
                loader.add_reservation(item, keys.bin(bin)?, step.into(), answer.into())?;
            }
            Record::Copies { class, idle_in, held_in } => {
                let class = keys.class(class)?;
                for (bin, hold) in held_in {
                    loader.add_hold(keys.bin(bin)?, class, hold.into())?;
                }
                let idle_in = idle_in.into_iter().map(|bin| keys.bin(bin));
                loader.set_idle_in(class, idle_in.collect::<Result<_, _>>()?);
            }
        }
        Ok(())
    }

    fn restore_bin(&mut self, stored: format1::Bin, more: &mut Supplements) -> Checked {
        require(!self.keys.bins.contains_key(&stored.key), "a bin is listed twice")?;
        let idle = stored.idle.into_iter().map(|class| self.keys.class(class));
        let bin = LoadedBin {
            name: stored.name.into(),
            bin_type: stored.bin_type.map(Name::from),
            shape: stored.shape.into(),
            cost: stored.cost,
            tags: more.bin(),
            draining: more.draining.take(),
            added: stored.added,
            order: stored.order,
            group: stored.group,
            state: stored.state.into(),
            closed: stored.closed,
            emptying: stored.emptying,
            idle: idle.collect::<Result<_, _>>()?,
        };
        validate::bin(self.loader.state(), &bin.name, &bin.shape, bin.cost, &bin.tags)?;
        validate::draining(bin.state, bin.draining)?;
        self.keys.bins.insert(stored.key, self.loader.add_bin(bin)?);
        Ok(())
    }
}
