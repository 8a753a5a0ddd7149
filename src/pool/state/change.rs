//! A decision, in the keys of the state that it was made on.

use std::sync::Arc;

use super::index::NameHash;
use super::{ItemKey, State};
use crate::model::Shape;
use crate::online::{BinKey, ClassKey, Opening};
use crate::pool::types::{
    Arrival, BinState, BinTags, CatalogueEntry, Draining, DropCause, Hold, Item, MoveCause, Name,
    Opened, Plan, PoolConfig, ReleaseCause, Step,
};

/// All that [`State::apply`] needs for one revision. Whoever makes one has checked that it fits.
pub enum Change {
    /// `class` is `None` if the class is new. `chosen` names it for an item with alternatives.
    Place {
        item: Item,
        hash: NameHash,
        class: Option<ClassKey>,
        chosen: Option<Name>,
        route: Route,
        at_ms: u64,
    },
    /// The item has no reservation.
    Release {
        item: ItemKey,
        hash: NameHash,
        cause: ReleaseCause,
    },
    Resize {
        item: ItemKey,
        size: u64,
        drops: Vec<ClassKey>,
    },
    /// A move at once, which may give the item a new size on the way.
    Move {
        item: ItemKey,
        size: u64,
        route: Route,
        cause: MoveCause,
    },
    Pin {
        item: ItemKey,
        pinned: bool,
    },
    Reserve {
        item: ItemKey,
        route: Route,
        step: Step,
    },
    /// The item enters the room that is reserved for it.
    Confirm {
        item: ItemKey,
    },
    DropReservation {
        item: ItemKey,
        cause: DropCause,
    },
    /// A move is dropped before it has started.
    SkipMove {
        id: Name,
        step: Step,
        cause: DropCause,
    },
    StartPlan {
        plan: Arc<Plan>,
        confirm: bool,
    },
    EndPlan {
        cancelled: bool,
    },
    PutBin {
        name: Name,
        shape: Box<Shape>,
        cost: u64,
        tags: Arc<BinTags>,
    },
    SetBinState {
        bin: BinKey,
        state: BinState,
        draining: Option<Draining>,
    },
    RemoveBin {
        bin: BinKey,
    },
    /// `None` takes the class out of the catalogue.
    PutClass {
        name: Name,
        entry: Option<Box<CatalogueEntry>>,
    },
    PutCopy {
        bin: BinKey,
        class: Name,
        hold: Hold,
        load_class: bool,
        drops: Vec<ClassKey>,
    },
    RemoveCopy {
        bin: BinKey,
        class: ClassKey,
    },
    Configure(Arc<PoolConfig>),
}

impl Change {
    /// The item that it concerns. A new one is named by the key that it will get.
    #[inline]
    pub fn item(&self, state: &State) -> Option<ItemKey> {
        match *self {
            Self::Place { .. } => Some(state.items.vacant_key()),
            Self::Release { item, .. }
            | Self::Resize { item, .. }
            | Self::Move { item, .. }
            | Self::Pin { item, .. }
            | Self::Reserve { item, .. }
            | Self::Confirm { item }
            | Self::DropReservation { item, .. } => Some(item),
            _ => None,
        }
    }
}

#[derive(Clone, Debug)]
pub enum Target {
    Existing(BinKey),
    /// A bin to make, from an index into the pool's bin types.
    New {
        name: Name,
        bin_type: usize,
    },
}

impl Target {
    /// Whether the class would have to be loaded.
    #[inline]
    pub fn lacks(&self, state: &State, class: ClassKey) -> bool {
        class != ClassKey::NONE
            && !matches!(*self, Self::Existing(bin) if state.copies.stores(bin, class))
    }

    pub fn is_in_use(&self, state: &State) -> bool {
        matches!(*self, Self::Existing(bin) if state.packing().bin(bin).items > 0)
    }

    pub fn name<'a>(&'a self, state: &'a State) -> &'a Name {
        match self {
            Self::Existing(bin) => &state.bins[*bin].name,
            Self::New { name, .. } => name,
        }
    }
}

/// Everything that was decided about an arrival.
pub struct Route {
    pub target: Target,
    /// Present if the bin is not in use yet.
    pub opening: Option<Opening>,
    /// Idle copies that give way.
    pub drops: Vec<ClassKey>,
}

impl Route {
    /// The route in names, which must be taken before it is followed.
    #[inline]
    pub fn describe(&self, state: &State, load_class: bool) -> Arrival {
        let opened = self.opening.map(|Opening { group, close }| {
            let bin_type = match self.target {
                Target::Existing(_) => None,
                Target::New { bin_type, .. } => {
                    Some(state.config.bin_types[bin_type].name.as_str().into())
                }
            };
            let closed = close.map(|bin| state.bins[bin].name.clone());
            Box::new(Opened { bin_type, group, closed })
        });
        let dropped =
            if self.drops.is_empty() { Vec::new() } else { state.class_names(&self.drops) };
        Arrival { bin: self.target.name(state).clone(), opened, load_class, dropped }
    }
}
