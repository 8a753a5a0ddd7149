//! The parts that events and snapshots share, each with its way to and from the public type.

use serde::{Deserialize, Serialize};

use crate::model::{self, Resources};
use crate::pool::state;
use crate::pool::types::{self, Name};

/// Declares a stored enum whose cases have the names of a public one's.
macro_rules! cases {
    ($name:ident: $($case:ident),+) => {
        #[derive(Clone, Copy, Serialize, Deserialize)]
        pub enum $name {
            $($case),+
        }

        impl From<types::$name> for $name {
            fn from(public: types::$name) -> Self {
                match public {
                    $(types::$name::$case => Self::$case),+
                }
            }
        }

        impl From<$name> for types::$name {
            fn from(stored: $name) -> Self {
                match stored {
                    $($name::$case => Self::$case),+
                }
            }
        }
    };
}

cases!(BinState: Active, Cordoned, Failed);
cases!(Hold: None, Pinned, Required);
cases!(ReleaseCause: Requested, Expired, BinFailed);
cases!(DropCause: ItemChanged, TargetChanged, Failed, TimedOut);
cases!(PlanKind: Repack, Drain);
cases!(MoveState: Pending, InFlight, Done, Dropped);
cases!(PlanState: Proposed, Running, Finished, Cancelled);

type Amounts = [u64; 15];

#[inline]
pub fn borrowed(names: &[Name]) -> Vec<&str> {
    if names.is_empty() { Vec::new() } else { names.iter().map(Name::as_str).collect() }
}

#[inline]
pub fn owned(names: Vec<&str>) -> Vec<Name> {
    names.into_iter().map(Name::from).collect()
}

#[derive(Serialize, Deserialize)]
pub struct Shape {
    capacity: u64,
    class_slots: Option<u32>,
    resources: Amounts,
}

impl From<&model::Shape> for Shape {
    fn from(shape: &model::Shape) -> Self {
        Self {
            capacity: shape.capacity,
            class_slots: shape.class_slots,
            resources: shape.resources.0,
        }
    }
}

impl From<Shape> for model::Shape {
    fn from(shape: Shape) -> Self {
        Self::new(shape.capacity, shape.class_slots).with_resources(Resources(shape.resources))
    }
}

#[derive(Serialize, Deserialize)]
pub struct CatalogueEntry {
    size: u64,
    resources: Amounts,
    copies_min: u32,
}

impl From<&types::CatalogueEntry> for CatalogueEntry {
    fn from(entry: &types::CatalogueEntry) -> Self {
        let model::Demand { size, resources } = entry.demand;
        Self { size, resources: resources.0, copies_min: entry.copies_min }
    }
}

impl From<CatalogueEntry> for types::CatalogueEntry {
    fn from(CatalogueEntry { size, resources, copies_min }: CatalogueEntry) -> Self {
        Self {
            demand: model::Demand { size, resources: Resources(resources) },
            copies_min,
            ..Self::default()
        }
    }
}

#[derive(Serialize, Deserialize)]
pub struct Extras<'a> {
    resources: Option<Box<Amounts>>,
    #[serde(borrow)]
    classes: Vec<&'a str>,
    value: u64,
    ttl_seconds: u32,
    pinned: bool,
}

impl<'a> From<&'a types::item::Extras> for Extras<'a> {
    fn from(extras: &'a types::item::Extras) -> Self {
        Self {
            resources: extras.resources.as_ref().map(|resources| Box::new(resources.0)),
            classes: borrowed(&extras.classes),
            value: extras.value,
            ttl_seconds: extras.ttl_seconds,
            pinned: extras.pinned,
        }
    }
}

impl From<Extras<'_>> for Box<types::item::Extras> {
    fn from(Extras { resources, classes, value, ttl_seconds, pinned }: Extras) -> Self {
        let resources = resources.map(|amounts| Box::new(Resources(*amounts)));
        Self::new(types::item::Extras {
            resources,
            classes: owned(classes),
            value,
            ttl_seconds,
            pinned,
            ..Default::default()
        })
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct FirstAnswer {
    opened_bin: bool,
    load_class: bool,
}

impl From<state::FirstAnswer> for FirstAnswer {
    fn from(answer: state::FirstAnswer) -> Self {
        Self { opened_bin: answer.opened_bin, load_class: answer.load_class }
    }
}

impl From<FirstAnswer> for state::FirstAnswer {
    fn from(FirstAnswer { opened_bin, load_class }: FirstAnswer) -> Self {
        Self { opened_bin, load_class }
    }
}

#[derive(Serialize, Deserialize)]
pub struct Step<'a> {
    plan: &'a str,
    index: u32,
}

impl<'a> From<&'a types::Step> for Step<'a> {
    fn from(step: &'a types::Step) -> Self {
        Self { plan: &step.plan, index: step.index }
    }
}

impl From<Step<'_>> for types::Step {
    fn from(step: Step) -> Self {
        Self { plan: step.plan.into(), index: step.index }
    }
}

/// Bins by name, each with its type unless it is a named bin.
pub type Opens<'a> = Vec<(&'a str, Option<&'a str>)>;

pub fn borrowed_opens(opens: &[(Name, Option<Name>)]) -> Opens<'_> {
    opens.iter().map(|(name, bin_type)| (name.as_str(), bin_type.as_deref())).collect()
}

pub fn owned_opens(opens: Opens) -> Vec<(Name, Option<Name>)> {
    opens.into_iter().map(|(name, bin_type)| (name.into(), bin_type.map(Name::from))).collect()
}

#[derive(Serialize, Deserialize)]
pub struct Plan<'a> {
    id: &'a str,
    kind: PlanKind,
    revision: u64,
    bins_freed: i64,
    cost_saved: i128,
    class_loads: u64,
    emptied: Vec<&'a str>,
    opens: Opens<'a>,
    /// Each move's item, class, size, source and target.
    moves: Vec<(&'a str, &'a str, u64, &'a str, &'a str)>,
}

impl<'a> From<&'a types::Plan> for Plan<'a> {
    fn from(plan: &'a types::Plan) -> Self {
        let moves = plan.moves.iter();
        Self {
            id: &plan.id,
            kind: plan.kind.into(),
            revision: plan.revision,
            bins_freed: plan.bins_freed,
            cost_saved: plan.cost_saved,
            class_loads: plan.class_loads,
            emptied: borrowed(&plan.emptied),
            opens: borrowed_opens(&plan.opens),
            moves: moves
                .map(|one| (&*one.id, &*one.class, one.size, &*one.from, &*one.to))
                .collect(),
        }
    }
}

impl From<Plan<'_>> for types::Plan {
    fn from(plan: Plan) -> Self {
        let moves = plan.moves.into_iter().map(|(id, class, size, from, to)| {
            let [id, class, from, to] = [id, class, from, to].map(Name::from);
            types::PlannedMove { id, class, size, from, to }
        });
        Self {
            id: plan.id.into(),
            kind: plan.kind.into(),
            revision: plan.revision,
            bins_freed: plan.bins_freed,
            cost_saved: plan.cost_saved,
            class_loads: plan.class_loads,
            emptied: owned(plan.emptied),
            opens: owned_opens(plan.opens),
            moves: moves.collect(),
            copies: Vec::new(),
        }
    }
}
