//! What an item and its class ask of a bin besides room, and how preferences give way.

use smallvec::SmallVec;

use crate::online::{BinKey, Chooser, ClassKey, Need};
use crate::pool::state::{ItemKey, State};
use crate::pool::types::{BinState, Item, LabelRule, LabelRules};

/// The preferences that gave way, as bits. The first has the highest, so less is better.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Unmet(u32);

impl Unmet {
    pub const NONE: Self = Self(0);
    const ALL: Self = Self(u32::MAX);

    fn has(self, preference: usize) -> bool {
        self.0 << preference >> 31 == 1
    }

    fn without(self, preference: usize) -> Self {
        Self(self.0 & !(1 << 31 >> preference))
    }
}

/// Turns a [`Need`] into one that [`eligibility`](super::eligibility) and the policies test the
/// rules of. Every decision that puts something into a bin begins here.
#[derive(Clone, Copy)]
pub struct Terms<'a> {
    state: &'a State,
    need: Need<'a>,
    own: &'a LabelRules,
    of_class: &'a LabelRules,
    /// How many copies the class may have; 0 for any number.
    cap: usize,
    at_cap: bool,
}

impl<'a> Terms<'a> {
    #[inline]
    fn new(state: &'a State, need: Need<'a>, own: &'a LabelRules) -> Self {
        let plain = Self { state, need, own, of_class: LabelRules::NONE, cap: 0, at_cap: false };
        let Some(entry) = state.classes().ruling_entry(need.class) else { return plain };
        Self { of_class: &entry.rules, cap: entry.copies_max as usize, ..plain }.leaving(|_| false)
    }

    /// For a copy without items.
    pub fn of_copy(state: &'a State, class: ClassKey) -> Self {
        Self::new(state, Need::of_copy(class), LabelRules::NONE)
    }

    #[inline]
    pub fn of_arrival(state: &'a State, item: &'a Item, class: ClassKey) -> Self {
        Self::new(state, item.need(class), item.extras().rules())
    }

    /// For an item that is in a bin, and is to move. A copy that it alone keeps goes with it.
    pub fn of_item(state: &'a State, item: ItemKey) -> Self {
        let record = &state.items()[item];
        let copy = state.packing().copy(record.copy);
        Self::new(state, record.need(copy.class), record.extras().rules())
            .leaving(|bin| bin == copy.bin && copy.items == 1 && !copy.pinned)
    }

    pub fn with_size(self, size: u64) -> Self {
        Self { need: Need { size, ..self.need }, ..self }
    }

    /// Leaves out of the class's count the copies that are on their way out. An idle copy never
    /// counts, since it gives way.
    pub fn leaving(self, mut is_leaving: impl FnMut(BinKey) -> bool) -> Self {
        let class = self.state.packing().class(self.need.class);
        let stays =
            |&bin: &BinKey| self.state.bins()[bin].state != BinState::Failed && !is_leaving(bin);
        let at_cap = (1..=class.copies.len()).contains(&self.cap)
            && class.hosts().filter(stays).nth(self.cap - 1).is_some();
        Self { at_cap, ..self }
    }

    pub fn is_at_cap(&self) -> bool {
        self.at_cap
    }

    /// The room alone.
    pub fn room(&self) -> Need<'a> {
        self.need
    }

    /// The item's own come first, and give way last.
    fn preferences(&self) -> impl Iterator<Item = &'a LabelRule> + use<'a> {
        self.own.prefer.iter().chain(&self.of_class.prefer)
    }

    pub fn given_way(&self, unmet: Unmet) -> Vec<LabelRule> {
        let given_way = self.preferences().enumerate().filter(|&(index, _)| unmet.has(index));
        given_way.map(|(_, rule)| rule.clone()).collect()
    }

    #[inline]
    fn is_plain(&self) -> bool {
        self.own.is_empty() && self.of_class.is_empty() && !self.at_cap
    }

    /// Asks a question under the requirements.
    pub fn ask<T>(&self, question: impl FnOnce(Need) -> T) -> T {
        if self.is_plain() { question(self.need) } else { self.without(Unmet::ALL, question) }
    }

    fn without<T>(&self, unmet: Unmet, question: impl FnOnce(Need) -> T) -> T {
        let kept = self.preferences().enumerate().filter(|&(index, _)| !unmet.has(index));
        let required = self.own.require.iter().chain(&self.of_class.require);
        let rules: SmallVec<[_; 8]> = required.chain(kept.map(|(_, rule)| rule)).collect();
        let filter = self.state.packing().filter(&rules, self.at_cap.then_some(self.need.class));
        question(Need { filter: Some(&filter), ..self.need })
    }

    /// Searches under the requirements, and keeps each preference in turn that leaves a result.
    #[inline]
    pub fn search<T>(
        &self,
        chooser: &mut Chooser,
        mut find: impl FnMut(&mut Chooser, Need) -> Option<T>,
    ) -> Option<(T, Unmet)> {
        if self.is_plain() {
            return find(chooser, self.need).map(|found| (found, Unmet::NONE));
        }
        self.search_with_rules(chooser, &mut find)
    }

    #[inline(never)]
    fn search_with_rules<T>(
        &self,
        chooser: &mut Chooser,
        find: &mut dyn FnMut(&mut Chooser, Need) -> Option<T>,
    ) -> Option<(T, Unmet)> {
        let mut attempt = |unmet| {
            self.without(unmet, |need| {
                chooser.note_search(self.state.packing(), need);
                find(chooser, need).map(|found| (found, unmet))
            })
        };
        let (ideal, count) = (attempt(Unmet::NONE), self.preferences().count());
        if ideal.is_some() || count == 0 {
            return ideal;
        }
        let mut best = attempt(Unmet(!(u32::MAX >> count)))?;
        for preference in 0..count {
            let fewer = Some(best.1.without(preference)).filter(|&unmet| unmet != Unmet::NONE);
            best = fewer.and_then(&mut attempt).unwrap_or(best);
        }
        Some(best)
    }
}
