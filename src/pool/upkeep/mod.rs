//! What the pool looks after by itself: the required copies, the caps on copies, and the count of
//! items that a change of labels has stranded.
//!
//! None of this is stored. It hears of each change before that is applied, only notes what the change
//! may concern, and looks at those things when the pool next asks for work.

mod backlog;
mod stranded;

use std::collections::BTreeSet;

use self::backlog::{Backlog, Standing};
use self::stranded::Stranded;
use super::decide::copies;
use super::decide::hosts::Hosts;
use super::state::{Change, Checked, Route, State, Target};
use super::types::{Hold, Name, Stats};
use crate::online::{BinKey, Chooser, ClassKey, CopyKey};

#[derive(Default)]
pub struct Upkeep {
    /// Until then it need not hear of items.
    is_active: bool,
    hosts: Hosts,
    /// Bins that may be new, and have no key yet.
    named_bins: Vec<Name>,
    /// Classes whose copies, or whose bins, have changed.
    changed: BTreeSet<Name>,
    /// Whether that goes for every class.
    all_changed: bool,
    backlog: Backlog,
    stranded: Stranded,
}

impl Upkeep {
    /// Takes stock of a pool. What it finds to do waits for the first call of `next_change`.
    pub fn new(state: &State) -> Self {
        let mut upkeep =
            Self { all_changed: true, stranded: Stranded::new(state), ..Self::default() };
        upkeep.review(state);
        upkeep.is_active |= upkeep.stranded.len() > 0;
        upkeep
    }

    /// Whether [`note`](Self::note) needs to hear of a change.
    #[inline]
    pub fn follows(&self, change: &Change) -> bool {
        self.is_active || !matches!(change, Change::Place { .. } | Change::Release { .. })
    }

    /// Hears of a change that is about to be applied.
    pub fn note(&mut self, state: &State, change: &Change) {
        self.stranded.note(state, change);
        self.is_active |= self.stranded.is_outdated();
        match change {
            Change::Place { route, .. }
            | Change::Move { route, .. }
            | Change::Reserve { route, .. } => {
                self.note_route(state, route);
            }
            Change::PutBin { name, .. } => match state.bins().find(name) {
                Some(bin) => self.note_bin(state, bin),
                None => self.named_bins.push(name.clone()),
            },
            Change::SetBinState { bin, .. } | Change::RemoveBin { bin } => {
                self.note_bin(state, *bin)
            }
            Change::PutClass { name, entry } => {
                self.is_active |= entry.as_ref().is_some_and(|entry| entry.limits_copies());
                self.note_class(name);
                state
                    .classes()
                    .find(name)
                    .into_iter()
                    .for_each(|class| self.touch_hosts(state, class));
            }
            Change::PutCopy { bin, class, .. } => {
                self.hosts.touch(*bin);
                self.note_class(class);
            }
            Change::RemoveCopy { bin, class } => {
                self.hosts.touch(*bin);
                self.note_class(&state.classes()[*class].name);
            }
            Change::StartPlan { plan, .. } => self.named_bins.extend_from_slice(&plan.emptied),
            Change::EndPlan { .. } => {
                let run = state.moves().running();
                self.named_bins.extend(run.iter().flat_map(|run| run.plan.emptied.iter().cloned()));
            }
            Change::Configure(config) => {
                self.hosts = Hosts::default();
                self.all_changed |= config.spread_copies_by != state.config().spread_copies_by;
            }
            _ => {}
        }
        let takes_room = matches!(
            change,
            Change::Place { .. } | Change::PutCopy { hold: Hold::Pinned | Hold::Required, .. }
        );
        self.backlog.note_change(!takes_room);
        if let Some(item) = change.item(state).filter(|_| !matches!(change, Change::Place { .. })) {
            let reserved = state.moves().reservation(item).map(|reservation| reservation.copy);
            for copy in std::iter::once(state.items()[item].copy).chain(reserved) {
                self.note_departure(state, copy);
            }
        }
    }

    /// These bins now meet other lanes.
    pub fn note_lanes(&mut self, bins: &[BinKey]) {
        bins.iter().for_each(|&bin| self.hosts.touch(bin));
    }

    fn note_route(&mut self, state: &State, route: &Route) {
        if let Target::Existing(bin) = route.target {
            self.note_traffic(state, bin);
        }
        route
            .opening
            .and_then(|opening| opening.close)
            .into_iter()
            .for_each(|bin| self.hosts.touch(bin));
    }

    /// An item may be about to leave a copy. If it is the last, the copy may be one too many.
    fn note_departure(&mut self, state: &State, copy: CopyKey) {
        let copy = state.packing().copy(copy);
        self.note_traffic(state, copy.bin);
        if copy.items == 1
            && state.classes().ruling_entry(copy.class).is_some()
            && (copies::has_reached_cap(state, copy.class)
                || !state.read().may_store(copy.bin, copy.class))
        {
            self.note_class(&state.classes()[copy.class].name);
        }
    }

    /// An item is about to enter or leave a bin. A draining bin sheds its copies while it is empty.
    fn note_traffic(&mut self, state: &State, bin: BinKey) {
        if state.packing().bin(bin).items <= 1 && state.bins()[bin].draining.is_some() {
            self.note_bin(state, bin);
        }
        self.hosts.touch(bin);
    }

    fn note_bin(&mut self, state: &State, bin: BinKey) {
        self.hosts.touch(bin);
        let idle = state.copies().idle(bin).iter().copied();
        let ruled = idle.filter(|&class| state.classes().ruling_entry(class).is_some());
        for class in state.copies().held(bin).chain(ruled) {
            self.note_class(&state.classes()[class].name);
        }
    }

    fn note_class(&mut self, name: &Name) {
        if self.is_active {
            self.changed.insert(name.clone());
        }
    }

    fn touch_hosts(&mut self, state: &State, class: ClassKey) {
        state.packing().class(class).hosts().for_each(|bin| self.hosts.touch(bin));
    }

    /// Looks at what has been noted.
    fn review(&mut self, state: &State) {
        let bins = self.named_bins.drain(..).filter_map(|name| state.bins().find(&name));
        bins.for_each(|bin| self.hosts.touch(bin));
        if std::mem::take(&mut self.all_changed) {
            let limited = state.classes().iter().filter(|(_, class)| class.limits_copies());
            self.changed.extend(limited.map(|(_, class)| class.name.clone()));
            self.is_active |= !self.changed.is_empty();
        }
        while let Some(name) = self.changed.pop_first() {
            let standing = Standing::of(state, &name);
            self.backlog.set(name, standing);
        }
    }

    /// Whether there is anything to look at or to do at once.
    #[inline]
    pub fn has_news(&self) -> bool {
        self.all_changed
            || !(self.changed.is_empty() && self.named_bins.is_empty())
            || self.backlog.has_work()
            || self.stranded.is_outdated()
    }

    /// When there is next something to do.
    pub fn deadline_ms(&self, now_ms: u64) -> Option<u64> {
        self.backlog.deadline_ms(now_ms)
    }

    /// An operator has changed the fleet, and expects the outcome in the answer.
    pub fn hurry(&mut self, state: &State) {
        let classes_changed =
            if self.all_changed { state.classes().len() } else { self.changed.len() };
        self.backlog.allow_for_command(classes_changed);
    }

    /// The next change to the copies of any class: first for those that have the fewest.
    pub fn next_change(&mut self, state: &State, chooser: &mut Chooser) -> Option<Change> {
        self.review(state);
        while let Some(name) = self.backlog.next(state.now_ms()) {
            let visits = self.hosts.visits;
            let change = self.change_for(state, chooser, &name);
            self.backlog.spend(self.hosts.visits - visits, change.is_some());
            if change.is_some() || chooser.has_grant() {
                return change;
            }
        }
        None
    }

    /// The next change to the copies of one class, out of turn.
    pub fn change_for(
        &mut self,
        state: &State,
        chooser: &mut Chooser,
        name: &str,
    ) -> Option<Change> {
        self.review(state);
        let class = state.classes().find(name).filter(|_| self.backlog.has(name));
        let change =
            class.and_then(|class| copies::next_change(state, chooser, &mut self.hosts, class));
        if change.is_none() {
            self.backlog.put_off(name.into(), Standing::of(state, name));
        }
        change
    }

    /// How many bins the searches for hosts have looked at.
    #[cfg(test)]
    pub fn bins_visited(&self) -> u64 {
        self.hosts.visits
    }

    /// Counts the stranded items again if labels or rules have changed, which scans the items.
    /// Returns the ends of the moves in flight whose targets their items may no longer enter.
    pub fn recount(&mut self, state: &State) -> Vec<Change> {
        self.stranded.recount(state)
    }

    pub fn has_stranded(&self) -> bool {
        self.stranded.len() > 0
    }

    /// Adds its counts to the statistics.
    pub fn complete(&self, stats: Stats) -> Stats {
        let (short_classes, unspread_classes) = self.backlog.counts();
        Stats { short_classes, unspread_classes, stranded_items: self.stranded.len(), ..stats }
    }

    pub fn check(&self, state: &State) -> Checked {
        self.stranded.check(state)?;
        if self.named_bins.is_empty() {
            self.hosts.check(state)?;
        }
        let is_reviewed = |name: &str| !self.all_changed && !self.changed.contains(name);
        self.backlog.check(state, is_reviewed)
    }
}
