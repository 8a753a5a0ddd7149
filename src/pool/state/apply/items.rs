//! Putting items, and the room reserved for them, into bins and taking them out.

use std::sync::Arc;

use super::Writer;
use crate::online::{BinKey, ClassKey, CopyKey, Need};
use crate::pool::state::index::NameHash;
use crate::pool::state::{FirstAnswer, ItemKey, ItemRecord, Reservation, Route, State, Target};
use crate::pool::types::config::milliseconds;
use crate::pool::types::{
    Arrival, BinState, Departure, DropCause, Event, Item, MoveCause, MoveState, ReleaseCause, Step,
};

impl Writer<'_> {
    #[inline]
    pub(super) fn place(
        &mut self,
        item: &Item,
        hash: NameHash,
        class: ClassKey,
        route: Route,
        arrived_ms: u64,
    ) -> Arrival {
        let (copy, arrival) = self.enter(route, item.need(class), None);
        let (id, extras) = (item.id.clone(), item.extras.as_deref().cloned().map(Arc::new));
        let record = ItemRecord {
            id,
            size: item.size,
            arrived_ms,
            extras,
            copy,
            first_answer: (&arrival).into(),
        };
        self.insert_item(record, hash, class);
        arrival
    }

    /// Enters an item whose room is in its copy already.
    #[inline]
    pub fn insert_item(&mut self, record: ItemRecord, hash: NameHash, class: ClassKey) -> ItemKey {
        self.state.clock.reach(record.arrived_ms);
        self.tell_of_entry(&record, class);
        let State { items, totals, copies, clock, .. } = self.state;
        totals.count_item(&record, class, copies.packing(), true);
        items.insert(record, hash, clock.now_ms())
    }

    #[inline]
    fn tell_of_entry(&mut self, item: &ItemRecord, class: ClassKey) {
        let packing = self.state.packing();
        let stay = self.state.stay(item, (packing.copy(item.copy).bin, class));
        self.chooser.item_entered(packing, stay);
    }

    #[inline]
    pub(super) fn release(&mut self, item: ItemKey, hash: NameHash, cause: ReleaseCause) -> Event {
        let (bin, key) = self.state.locate(item);
        let State { items, classes, totals, copies, .. } = self.state;
        let (class, record) = (classes[key].name.clone(), items.remove(item, hash));
        totals.count_item(&record, key, copies.packing(), false);
        let departure = self.leave(record.copy, record.need(key), None);
        let stay = self.state.stay(&record, (bin, key));
        self.chooser.item_left(self.state.packing(), stay, cause != ReleaseCause::BinFailed);
        Event::Released { id: record.id, class, cause, departure }
    }

    pub(super) fn resize(&mut self, item: ItemKey, size: u64, drops: Vec<ClassKey>) -> Event {
        let (record, (bin, class)) = (self.state.items[item].clone(), self.state.locate(item));
        let dropped = self.state.class_names(&drops);
        drops.into_iter().for_each(|idle| self.drop_idle(bin, idle));
        self.placer().remove(record.copy, record.need(class));
        let (copy, _) = self.placer().add(bin, Need { size, ..record.need(class) });
        self.relocate(item, class, copy, size, record.first_answer);
        self.tell_of_change(&record, bin, item);
        Event::Resized { id: record.id, size, bin: self.state.bins[bin].name.clone(), dropped }
    }

    pub(super) fn move_at_once(
        &mut self,
        item: ItemKey,
        size: u64,
        route: Route,
        cause: MoveCause,
    ) -> Event {
        let (record, (_, class)) = (self.state.items[item].clone(), self.state.locate(item));
        let (copy, arrival) = self.enter(route, Need { size, ..record.need(class) }, cause.step());
        if let MoveCause::Plan(step) = &cause {
            self.state.moves.note(step, MoveState::Done, Some(&arrival.bin));
        }
        self.settle(item, copy, size, (&arrival).into(), cause, arrival)
    }

    pub(super) fn reserve(&mut self, item: ItemKey, route: Route, step: Step) -> Event {
        let (record, (source, class)) = (self.state.items[item].clone(), self.state.locate(item));
        let (copy, arrival) = self.enter(route, record.need(class), Some(&step));
        self.state.moves.note(&step, MoveState::InFlight, Some(&arrival.bin));
        let first_answer = (&arrival).into();
        self.insert_reservation(item, Reservation { step: step.clone(), copy, first_answer });
        let (class, from) =
            (self.state.classes[class].name.clone(), self.state.bins[source].name.clone());
        Event::MoveStarted { id: record.id, class, step, from, arrival }
    }

    /// Enters a reservation whose room is in its copy already.
    pub fn insert_reservation(&mut self, item: ItemKey, reservation: Reservation) {
        let state = &mut *self.state;
        let ends = [state.locate(item).0, state.packing().copy(reservation.copy).bin];
        let timeout_ms = milliseconds(state.config.reoptimize.move_timeout_seconds);
        let deadline_ms = state.now_ms().saturating_add(timeout_ms);
        state.moves.reserve(item, reservation, ends, deadline_ms);
    }

    /// Ends an item's reservation, and notes how its move came out. Also gives the move's target.
    fn take_reservation(&mut self, item: ItemKey, outcome: MoveState) -> (Reservation, BinKey) {
        let state = &mut *self.state;
        let target = state.moving_to(item).expect("the item has a reservation");
        let reservation = state.moves.take_reservation(item, [state.locate(item).0, target]);
        state.moves.note(&reservation.step, outcome, None);
        (reservation, target)
    }

    pub(super) fn confirm(&mut self, item: ItemKey) -> Event {
        let (Reservation { step, copy, first_answer }, target) =
            self.take_reservation(item, MoveState::Done);
        let arrival = Arrival { bin: self.state.bins[target].name.clone(), ..Arrival::default() };
        let size = self.state.items[item].size;
        self.settle(item, copy, size, first_answer, MoveCause::Confirmed(step), arrival)
    }

    pub(super) fn drop_reservation(&mut self, item: ItemKey, cause: DropCause) -> Event {
        let (Reservation { step, copy, .. }, _) = self.take_reservation(item, MoveState::Dropped);
        let (record, (_, class)) = (self.state.items[item].clone(), self.state.locate(item));
        let departure = Some(self.leave(copy, record.need(class), Some(&step)));
        Event::MoveDropped { id: record.id, step, cause, departure }
    }

    /// Makes an item the one in `copy`, where room of its new size awaits it.
    fn settle(
        &mut self,
        item: ItemKey,
        copy: CopyKey,
        size: u64,
        answer: FirstAnswer,
        cause: MoveCause,
        arrival: Arrival,
    ) -> Event {
        let (before, (source, key)) = (self.state.items[item].clone(), self.state.locate(item));
        self.relocate(item, key, copy, size, answer);
        let departure = self.leave(before.copy, before.need(key), cause.step());
        self.tell_of_change(&before, source, item);
        let class = self.state.classes[key].name.clone();
        Event::Moved { id: before.id, class, size, cause, departure, arrival }
    }

    /// Tells the policy of an item that has changed its bin or its size.
    fn tell_of_change(&mut self, before: &ItemRecord, source: BinKey, item: ItemKey) {
        let (state, (bin, class)) = (&*self.state, self.state.locate(item));
        self.chooser.item_left(state.packing(), state.stay(before, (source, class)), false);
        self.chooser.item_entered(state.packing(), state.stay(&state.items[item], (bin, class)));
    }

    fn relocate(
        &mut self,
        item: ItemKey,
        class: ClassKey,
        copy: CopyKey,
        size: u64,
        answer: FirstAnswer,
    ) {
        let State { items, totals, copies, .. } = self.state;
        totals.count_item(&items[item], class, copies.packing(), false);
        items.relocate(item, copy, size, answer);
        totals.count_item(&items[item], class, copies.packing(), true);
    }

    /// Follows a route, which may be a step of a plan.
    fn enter(&mut self, route: Route, need: Need, step: Option<&Step>) -> (CopyKey, Arrival) {
        let mut arrival = route.describe(self.state, false);
        let bin = match route.target {
            Target::Existing(bin) => bin,
            Target::New { name, bin_type } => {
                let kind = self.state.config.bin_types[bin_type].clone();
                let bin =
                    self.insert_bin(name, Some(kind.name.as_str().into()), &kind.shape, kind.cost);
                self.take_labels_of_type(bin, &kind);
                bin
            }
        };
        if let Some(opening) = route.opening {
            if let Some(closing) = opening.close {
                self.update_bin(closing, |record, _| record.closed = true);
            }
            let order = self.state.bins.take_order();
            self.placer().set_order(bin, order, opening.group);
        }
        route.drops.into_iter().for_each(|class| self.drop_idle(bin, class));
        let (copy, began) = self.placer().add(bin, need);
        arrival.load_class =
            began && need.class != ClassKey::NONE && !self.state.copies.take_idle(bin, need.class);
        if route.opening.is_some() {
            self.update_bin(bin, |_, _| {});
            self.state.moves.note_bin_freed(&self.state.bins[bin], step, -1);
        }
        if let Some(step) = step.filter(|_| arrival.load_class) {
            self.state.moves.note_load(step);
        }
        (copy, arrival)
    }

    /// Takes an item's room out of its copy. The class and the bin may be gone afterwards.
    fn leave(&mut self, copy: CopyKey, need: Need, step: Option<&Step>) -> Departure {
        let bin = self.state.packing().copy(copy).bin;
        let ended = self.placer().remove(copy, need) && need.class != ClassKey::NONE;
        let emptied = self.state.packing().bin(bin).items == 0;
        let record = &self.state.bins[bin];
        if emptied {
            self.state.moves.note_bin_freed(record, step, 1);
        }
        let retired_bin = emptied && record.bin_type.is_some();
        let stays_warm =
            self.state.config.keep_copies_warm && !retired_bin && record.state != BinState::Failed;
        let departure =
            Departure { bin: record.name.clone(), unload_class: ended && !stays_warm, retired_bin };
        if ended && stays_warm {
            self.state.copies.make_idle(bin, need.class);
        } else if ended {
            self.forget_if_unused(need.class);
        }
        if retired_bin {
            self.remove_bin(bin);
        } else if emptied {
            self.update_bin(bin, |_, _| {});
        }
        departure
    }
}
