//! The records of a snapshot. They name classes and bins by the keys that these had at the time.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::parts::{
    BinState, CatalogueEntry, Hold, MoveState, Opens, Plan, PlanState, Shape, Step, borrowed_opens,
    owned_opens,
};
use super::{Config, Extras, FirstAnswer};
use crate::pool::types;

/// In the order in which they are written.
#[derive(Serialize, Deserialize)]
pub enum Record<'a> {
    Head {
        config: Config,
        revision: u64,
        items: u32,
    },
    Class {
        key: u32,
        name: &'a str,
        entry: Option<Box<CatalogueEntry>>,
    },
    Bin(Box<Bin<'a>>),
    Item {
        id: &'a str,
        class: u32,
        bin: u32,
        size: u64,
        answer: FirstAnswer,
        extras: Option<Extras<'a>>,
    },
    /// The reservation of the item just before.
    Reservation {
        bin: u32,
        step: Step<'a>,
        answer: FirstAnswer,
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
        run: Option<Box<Run<'a>>>,
    },
}

#[derive(Serialize, Deserialize)]
pub struct Bin<'a> {
    pub key: u32,
    pub name: &'a str,
    pub bin_type: Option<&'a str>,
    pub shape: Shape,
    pub cost: u64,
    pub added: u64,
    pub order: u64,
    pub group: u32,
    pub state: BinState,
    pub closed: bool,
    pub emptying: bool,
    pub idle: Vec<u32>,
}

#[derive(Serialize, Deserialize)]
pub struct Run<'a> {
    #[serde(borrow)]
    plan: Plan<'a>,
    state: PlanState,
    confirm: bool,
    moves: Vec<MoveState>,
    done: u64,
    dropped: u64,
    unopened: Opens<'a>,
    first_pending: u64,
}

impl<'a> From<&'a types::Run> for Run<'a> {
    fn from(run: &'a types::Run) -> Self {
        Self {
            plan: (&*run.plan).into(),
            state: run.state.into(),
            confirm: run.confirm,
            moves: run.moves.iter().map(|&state| state.into()).collect(),
            done: run.done,
            dropped: run.dropped,
            unopened: borrowed_opens(&run.unopened),
            first_pending: run.first_pending as u64,
        }
    }
}

impl From<Run<'_>> for types::Run {
    fn from(run: Run) -> Self {
        Self {
            moves: run.moves.into_iter().map(Into::into).collect(),
            done: run.done,
            dropped: run.dropped,
            unopened: owned_opens(run.unopened),
            first_pending: run.first_pending.try_into().unwrap_or(usize::MAX),
            ..Self::new(Arc::new(run.plan.into()), run.state.into(), run.confirm)
        }
    }
}
