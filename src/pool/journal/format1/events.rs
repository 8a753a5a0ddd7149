//! The records of a batch: one for each event.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Config;
use super::parts::{
    BinState, CatalogueEntry, DropCause, Extras, Hold, Plan, ReleaseCause, Shape, Step, borrowed,
    owned,
};
use crate::pool::types::{self, Name, PoolError};

#[derive(Serialize, Deserialize)]
pub enum Event<'a> {
    Placed {
        id: &'a str,
        class: &'a str,
        size: u64,
        extras: Option<Extras<'a>>,
        chosen: Option<&'a str>,
        arrival: Arrival<'a>,
    },
    Released {
        id: &'a str,
        class: &'a str,
        cause: ReleaseCause,
        departure: Departure<'a>,
    },
    Resized {
        id: &'a str,
        size: u64,
        bin: &'a str,
        dropped: Vec<&'a str>,
    },
    Moved {
        id: &'a str,
        class: &'a str,
        size: u64,
        cause: MoveCause<'a>,
        departure: Departure<'a>,
        arrival: Arrival<'a>,
    },
    Pinned {
        id: &'a str,
        pinned: bool,
    },
    MoveStarted {
        id: &'a str,
        class: &'a str,
        step: Step<'a>,
        from: &'a str,
        arrival: Arrival<'a>,
    },
    MoveDropped {
        id: &'a str,
        step: Step<'a>,
        cause: DropCause,
        departure: Option<Departure<'a>>,
    },
    PlanStarted {
        plan: Box<Plan<'a>>,
        confirm: bool,
    },
    PlanEnded {
        plan: &'a str,
        cancelled: bool,
        done: u64,
        dropped: u64,
    },
    BinPut {
        name: &'a str,
        shape: Shape,
        cost: u64,
    },
    BinStateChanged {
        name: &'a str,
        state: BinState,
    },
    BinRemoved {
        name: &'a str,
    },
    ClassPut {
        name: &'a str,
        entry: CatalogueEntry,
    },
    ClassRemoved {
        name: &'a str,
    },
    CopyPut {
        bin: &'a str,
        class: &'a str,
        hold: Hold,
        load_class: bool,
        dropped: Vec<&'a str>,
    },
    CopyRemoved {
        bin: &'a str,
        class: &'a str,
    },
    Configured(Config),
}

#[derive(Serialize, Deserialize)]
pub struct Arrival<'a> {
    bin: &'a str,
    /// The bin's type, its group, and the bin that was closed for it.
    opened: Option<(Option<&'a str>, u32, Option<&'a str>)>,
    load_class: bool,
    dropped: Vec<&'a str>,
}

#[derive(Serialize, Deserialize)]
pub struct Departure<'a> {
    bin: &'a str,
    unload_class: bool,
    retired_bin: bool,
}

#[derive(Serialize, Deserialize)]
pub enum MoveCause<'a> {
    Plan(#[serde(borrow)] Step<'a>),
    Confirmed(Step<'a>),
    Resize,
    BinFailed,
}

impl<'a> From<&'a types::Event> for Event<'a> {
    #[inline]
    fn from(event: &'a types::Event) -> Self {
        use types::Event as Public;
        match *event {
            Public::Placed { ref item, ref class, ref arrival, .. } => Self::Placed {
                id: &item.id,
                class: &item.class,
                size: item.size,
                extras: item.extras.as_deref().map(Extras::from),
                chosen: class.as_deref(),
                arrival: arrival.into(),
            },
            Public::Released { ref id, ref class, cause, ref departure } => {
                Self::Released { id, class, cause: cause.into(), departure: departure.into() }
            }
            Public::Resized { ref id, size, ref bin, ref dropped } => {
                Self::Resized { id, size, bin, dropped: borrowed(dropped) }
            }
            Public::Moved { ref id, ref class, size, ref cause, ref departure, ref arrival } => {
                let (departure, arrival) = (departure.into(), arrival.into());
                Self::Moved { id, class, size, cause: cause.into(), departure, arrival }
            }
            Public::Pinned { ref id, pinned } => Self::Pinned { id, pinned },
            Public::MoveStarted { ref id, ref class, ref step, ref from, ref arrival } => {
                Self::MoveStarted { id, class, step: step.into(), from, arrival: arrival.into() }
            }
            Public::MoveDropped { ref id, ref step, cause, ref departure } => {
                let departure = departure.as_ref().map(Departure::from);
                Self::MoveDropped { id, step: step.into(), cause: cause.into(), departure }
            }
            Public::PlanStarted { ref plan, confirm } => {
                Self::PlanStarted { plan: Box::new((&**plan).into()), confirm }
            }
            Public::PlanEnded { ref plan, cancelled, done, dropped } => {
                Self::PlanEnded { plan, cancelled, done, dropped }
            }
            Public::BinPut { ref name, ref shape, cost, .. } => {
                Self::BinPut { name, shape: (&**shape).into(), cost }
            }
            Public::BinStateChanged { ref name, state, .. } => {
                Self::BinStateChanged { name, state: state.into() }
            }
            Public::BinRemoved { ref name } => Self::BinRemoved { name },
            Public::ClassPut { ref name, ref entry } => {
                Self::ClassPut { name, entry: (&**entry).into() }
            }
            Public::ClassRemoved { ref name } => Self::ClassRemoved { name },
            Public::CopyPut { ref bin, ref class, hold, load_class, ref dropped } => {
                Self::CopyPut {
                    bin,
                    class,
                    hold: hold.into(),
                    load_class,
                    dropped: borrowed(dropped),
                }
            }
            Public::CopyRemoved { ref bin, ref class } => Self::CopyRemoved { bin, class },
            Public::Configured(ref config) => Self::Configured((&**config).into()),
        }
    }
}

impl TryFrom<Event<'_>> for types::Event {
    type Error = PoolError;

    #[inline]
    fn try_from(event: Event) -> Result<Self, PoolError> {
        Ok(match event {
            Event::Placed { id, class, size, extras, chosen, arrival } => {
                let item = types::Item {
                    extras: extras.map(Into::into),
                    ..types::Item::new(id, class, size)
                };
                Self::Placed {
                    item,
                    class: chosen.map(Name::from),
                    arrival: arrival.into(),
                    at_ms: 0,
                }
            }
            Event::Released { id, class, cause, departure } => {
                let (id, class) = (id.into(), class.into());
                Self::Released { id, class, cause: cause.into(), departure: departure.into() }
            }
            Event::Resized { id, size, bin, dropped } => {
                Self::Resized { id: id.into(), size, bin: bin.into(), dropped: owned(dropped) }
            }
            Event::Moved { id, class, size, cause, departure, arrival } => {
                let (id, class, cause) = (id.into(), class.into(), cause.into());
                Self::Moved {
                    id,
                    class,
                    size,
                    cause,
                    departure: departure.into(),
                    arrival: arrival.into(),
                }
            }
            Event::Pinned { id, pinned } => Self::Pinned { id: id.into(), pinned },
            Event::MoveStarted { id, class, step, from, arrival } => {
                let [id, class, from] = [id, class, from].map(Name::from);
                Self::MoveStarted { id, class, step: step.into(), from, arrival: arrival.into() }
            }
            Event::MoveDropped { id, step, cause, departure } => {
                let (id, departure) = (id.into(), departure.map(Into::into));
                Self::MoveDropped { id, step: step.into(), cause: cause.into(), departure }
            }
            Event::PlanStarted { plan, confirm } => {
                Self::PlanStarted { plan: Arc::new((*plan).into()), confirm }
            }
            Event::PlanEnded { plan, cancelled, done, dropped } => {
                Self::PlanEnded { plan: plan.into(), cancelled, done, dropped }
            }
            Event::BinPut { name, shape, cost } => Self::BinPut {
                name: name.into(),
                shape: Box::new(shape.into()),
                cost,
                tags: Arc::default(),
            },
            Event::BinStateChanged { name, state } => {
                Self::BinStateChanged { name: name.into(), state: state.into(), draining: None }
            }
            Event::BinRemoved { name } => Self::BinRemoved { name: name.into() },
            Event::ClassPut { name, entry } => {
                Self::ClassPut { name: name.into(), entry: Box::new(entry.into()) }
            }
            Event::ClassRemoved { name } => Self::ClassRemoved { name: name.into() },
            Event::CopyPut { bin, class, hold, load_class, dropped } => {
                let (bin, class) = (bin.into(), class.into());
                Self::CopyPut { bin, class, hold: hold.into(), load_class, dropped: owned(dropped) }
            }
            Event::CopyRemoved { bin, class } => {
                Self::CopyRemoved { bin: bin.into(), class: class.into() }
            }
            Event::Configured(config) => Self::Configured(Arc::new(config.try_into()?)),
        })
    }
}

impl<'a> From<&'a types::Arrival> for Arrival<'a> {
    #[inline]
    fn from(arrival: &'a types::Arrival) -> Self {
        let opened = arrival.opened.as_deref();
        Self {
            bin: &arrival.bin,
            opened: opened.map(|how| (how.bin_type.as_deref(), how.group, how.closed.as_deref())),
            load_class: arrival.load_class,
            dropped: borrowed(&arrival.dropped),
        }
    }
}

impl From<Arrival<'_>> for types::Arrival {
    #[inline]
    fn from(Arrival { bin, opened, load_class, dropped }: Arrival) -> Self {
        let opened = opened.map(|(bin_type, group, closed)| {
            let [bin_type, closed] = [bin_type, closed].map(|name| name.map(Name::from));
            Box::new(types::Opened { bin_type, group, closed })
        });
        Self { bin: bin.into(), opened, load_class, dropped: owned(dropped) }
    }
}

impl<'a> From<&'a types::Departure> for Departure<'a> {
    #[inline]
    fn from(departure: &'a types::Departure) -> Self {
        let &types::Departure { ref bin, unload_class, retired_bin } = departure;
        Self { bin, unload_class, retired_bin }
    }
}

impl From<Departure<'_>> for types::Departure {
    #[inline]
    fn from(Departure { bin, unload_class, retired_bin }: Departure) -> Self {
        Self { bin: bin.into(), unload_class, retired_bin }
    }
}

impl<'a> From<&'a types::MoveCause> for MoveCause<'a> {
    fn from(cause: &'a types::MoveCause) -> Self {
        match cause {
            types::MoveCause::Plan(step) => Self::Plan(step.into()),
            types::MoveCause::Confirmed(step) => Self::Confirmed(step.into()),
            types::MoveCause::Resize => Self::Resize,
            types::MoveCause::BinFailed => Self::BinFailed,
        }
    }
}

impl From<MoveCause<'_>> for types::MoveCause {
    fn from(cause: MoveCause) -> Self {
        match cause {
            MoveCause::Plan(step) => Self::Plan(step.into()),
            MoveCause::Confirmed(step) => Self::Confirmed(step.into()),
            MoveCause::Resize => Self::Resize,
            MoveCause::BinFailed => Self::BinFailed,
        }
    }
}
