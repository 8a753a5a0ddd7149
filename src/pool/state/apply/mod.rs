//! The one place where a pool changes, live and in recovery.

mod fleet;
mod items;

use super::{Change, State};
use crate::online::{Chooser, ClassKey, Placer};
use crate::pool::types::{Event, MoveState, Name, Plan};

/// The state, with the chooser that follows its packing.
pub(super) struct Writer<'a> {
    pub state: &'a mut State,
    pub chooser: &'a mut Chooser,
}

impl Writer<'_> {
    // Inlined, the match folds away wherever the kind of change is known.
    #[inline(always)]
    pub fn apply(&mut self, change: Change) -> Event {
        match change {
            Change::Place { item, hash, class, chosen, route, at_ms } => {
                let class =
                    class.unwrap_or_else(|| self.add_class(chosen.as_ref().unwrap_or(&item.class)));
                self.state.popularity.count_request(class, self.state.copies.count());
                let arrival = self.place(&item, hash, class, route, at_ms);
                Event::Placed { item, class: chosen, arrival, at_ms }
            }
            Change::Release { item, hash, cause } => self.release(item, hash, cause),
            Change::Resize { item, size, drops } => self.resize(item, size, drops),
            Change::Move { item, size, route, cause } => {
                self.move_at_once(item, size, route, cause)
            }
            Change::Pin { item, pinned } => {
                self.state.items.set_pinned(item, pinned);
                Event::Pinned { id: self.state.items[item].id.clone(), pinned }
            }
            Change::Reserve { item, route, step } => self.reserve(item, route, step),
            Change::Confirm { item } => self.confirm(item),
            Change::DropReservation { item, cause } => self.drop_reservation(item, cause),
            Change::SkipMove { id, step, cause } => {
                self.state.moves.note(&step, MoveState::Dropped, None);
                Event::MoveDropped { id, step, cause, departure: None }
            }
            Change::StartPlan { plan, confirm } => {
                plan.opens.iter().for_each(|(name, _)| self.state.bins.reserve_name(name));
                self.mark_emptying(&plan, true);
                self.state.moves.begin(plan.clone(), confirm);
                Event::PlanStarted { plan, confirm }
            }
            Change::EndPlan { cancelled } => self.end_plan(cancelled),
            Change::PutBin { name, shape, cost, tags } => self.put_bin(name, shape, cost, tags),
            Change::SetBinState { bin, state, draining } => {
                self.set_bin_state(bin, state, draining)
            }
            Change::RemoveBin { bin } => Event::BinRemoved { name: self.remove_bin(bin) },
            Change::PutClass { name, entry } => self.put_class(name, entry),
            Change::PutCopy { bin, class, hold, load_class, drops } => {
                self.put_copy(bin, class, hold, load_class, drops)
            }
            Change::RemoveCopy { bin, class } => self.remove_copy(bin, class),
            Change::Configure(config) => self.configure(config),
        }
    }

    pub fn placer(&mut self) -> Placer<'_> {
        self.state.copies.placer(self.chooser)
    }

    /// The key of a class, new if need be. A new one must get a copy or an entry.
    pub fn intern_class(&mut self, name: &Name) -> ClassKey {
        self.state.classes.of_item(name).unwrap_or_else(|| self.add_class(name))
    }

    fn add_class(&mut self, name: &Name) -> ClassKey {
        let class = self.state.classes.insert(name);
        self.placer().reserve_class(class);
        self.state.popularity.class_added(class, name);
        class
    }

    fn forget_if_unused(&mut self, class: ClassKey) {
        let State { classes, copies, popularity, .. } = self.state;
        let is_uncatalogued = classes.get(class).is_some_and(|record| record.entry.is_none());
        if class != ClassKey::NONE && is_uncatalogued && !copies.has_any(class) {
            popularity.class_removed(class, &classes[class].name);
            classes.remove(class);
        }
    }

    fn end_plan(&mut self, cancelled: bool) -> Event {
        let run = self.state.moves.end(cancelled);
        let (plan, done, dropped) = (run.plan.clone(), run.done, run.dropped);
        self.mark_emptying(&plan, false);
        Event::PlanEnded { plan: plan.id.clone(), cancelled, done, dropped }
    }

    fn mark_emptying(&mut self, plan: &Plan, emptying: bool) {
        for name in &plan.emptied {
            if let Some(bin) = self.state.bins.find(name) {
                self.update_bin(bin, |record, _| record.emptying = emptying);
            }
        }
    }
}
