//! The classes whose copies are not as the catalogue asks, and when each gets another try.
//!
//! Any release may make room for one of them, but trying them all at every release would stall a
//! full fleet. So tries are paid for from a credit that time and changes earn. A few classes are
//! tried at once, and a hundred thousand take some seconds and a few percent of a core.

use std::collections::BTreeSet;

use foldhash::HashMap;

use crate::pool::decide::copies::has_surplus;
use crate::pool::state::{Checked, State, require};
use crate::pool::types::Name;

/// In steps, each about the time that a look at one bin takes.
const CREDIT_MAX: i64 = 16_384;
const CREDIT_PER_MS: i64 = 512;
const CREDIT_PER_CHANGE: i64 = 1;
const COST_OF_TRY: i64 = 16;
const COST_OF_CHANGE: i64 = 48;

/// The tries that an operator's command gets for nothing, so that its answer shows the outcome:
/// these, and some for each class that it changed.
const FREE_TRIES: usize = 4096;
const FREE_TRIES_PER_CLASS: usize = 8;

/// What is amiss with the copies of a class.
#[derive(Clone, Copy, PartialEq)]
pub struct Standing {
    kept: usize,
    is_short: bool,
    is_unspread: bool,
}

impl Standing {
    /// `None` if nothing is, or if there is no such class.
    pub fn of(state: &State, name: &str) -> Option<Self> {
        let class = state.classes().find(name)?;
        let holds = state.read().holds(class);
        let (kept, is_short, is_unspread) =
            (holds.kept.len(), holds.missing() > 0, holds.is_unspread());
        (is_short || is_unspread || has_surplus(state, class, &holds)).then_some(Self {
            kept,
            is_short,
            is_unspread,
        })
    }
}

/// Classes with fewer copies come first, so that scarce room gives each one before any two.
type Turn = (usize, Name);

#[derive(Default)]
pub struct Backlog {
    standings: HashMap<Name, Standing>,
    /// Each class is in one of these: to be tried, or tried in vain.
    due: BTreeSet<Turn>,
    put_off: BTreeSet<Turn>,
    /// Whether room may have come free since the classes that were put off last had their turn.
    is_eased: bool,
    short: u64,
    unspread: u64,
    /// What has been spent of the credit, as of that time.
    spent: i64,
    spent_at_ms: u64,
    free_tries: usize,
}

impl Backlog {
    /// How many classes are short of copies, and how many are not spread.
    pub fn counts(&self) -> (u64, u64) {
        (self.short, self.unspread)
    }

    /// Makes a class due, or takes it out.
    pub fn set(&mut self, name: Name, standing: Option<Standing>) {
        if let Some(old) = self.standings.remove(&name) {
            let turn = (old.kept, name.clone());
            let _ = self.due.remove(&turn) || self.put_off.remove(&turn);
            self.short -= u64::from(old.is_short);
            self.unspread -= u64::from(old.is_unspread);
        }
        if let Some(new) = standing {
            self.due.insert((new.kept, name.clone()));
            self.standings.insert(name, new);
            self.short += u64::from(new.is_short);
            self.unspread += u64::from(new.is_unspread);
        }
    }

    pub fn has(&self, name: &str) -> bool {
        self.standings.contains_key(name)
    }

    /// A class has been tried, and this is how it was left.
    pub fn put_off(&mut self, name: Name, standing: Option<Standing>) {
        self.set(name.clone(), standing);
        self.put_off.extend(standing.and_then(|standing| self.due.take(&(standing.kept, name))));
    }

    pub fn note_change(&mut self, may_free_room: bool) {
        self.is_eased |= may_free_room && !self.put_off.is_empty();
        self.spent = (self.spent - CREDIT_PER_CHANGE).max(0);
    }

    #[inline]
    pub fn has_work(&self) -> bool {
        self.is_eased || !self.due.is_empty()
    }

    /// Once the credit has run out, half of it is left to come back.
    pub fn deadline_ms(&self, now_ms: u64) -> Option<u64> {
        let owed = if self.spent < CREDIT_MAX { 0 } else { self.spent - CREDIT_MAX / 2 };
        let at_ms = self.spent_at_ms.saturating_add((owed / CREDIT_PER_MS) as u64);
        self.has_work().then_some(at_ms.max(now_ms))
    }

    pub fn allow_for_command(&mut self, classes_changed: usize) {
        self.free_tries = FREE_TRIES + FREE_TRIES_PER_CLASS * classes_changed;
    }

    /// The class whose turn it is. It stays due until it is set or put off.
    pub fn next(&mut self, now_ms: u64) -> Option<Name> {
        let passed_ms = now_ms - std::mem::replace(&mut self.spent_at_ms, now_ms);
        let earned = i64::try_from(passed_ms).unwrap_or(i64::MAX).saturating_mul(CREDIT_PER_MS);
        self.spent = (self.spent - earned).max(0);
        if self.free_tries == 0 && self.spent >= CREDIT_MAX {
            return None;
        }
        // A round ends before the next begins, or the last classes might never have their turn.
        if self.is_eased && self.due.is_empty() {
            (self.due, self.is_eased) = (std::mem::take(&mut self.put_off), false);
        }
        if self.due.is_empty() {
            self.free_tries = 0;
        }
        self.due.first().map(|(_, name)| name.clone())
    }

    pub fn spend(&mut self, bins_visited: u64, made_change: bool) {
        let cost = bins_visited as i64 + COST_OF_TRY + COST_OF_CHANGE * i64::from(made_change);
        match self.free_tries {
            0 => self.spent += cost,
            _ => self.free_tries -= 1,
        }
    }

    pub fn check(&self, state: &State, is_reviewed: impl Fn(&str) -> bool) -> Checked {
        let mut names =
            state.classes().iter().map(|(_, class)| &class.name).chain(self.standings.keys());
        // An idle copy that was one too many may have given way to an item meanwhile.
        let is_right = |name: &Name| match (self.standings.get(name), Standing::of(state, name)) {
            (Some(listed), None) => !listed.is_short && !listed.is_unspread,
            (listed, actual) => listed.copied() == actual,
        };
        require(
            names.all(|name| !is_reviewed(name) || is_right(name)),
            "a class's standing is out of date",
        )?;
        let turns: BTreeSet<_> =
            self.standings.iter().map(|(name, one)| (one.kept, name.clone())).collect();
        let is_listed_once =
            self.due.is_disjoint(&self.put_off) && turns == &self.due | &self.put_off;
        let count = |of: fn(&&Standing) -> bool| self.standings.values().filter(of).count() as u64;
        let counts = (count(|one| one.is_short), count(|one| one.is_unspread));
        require(
            is_listed_once && counts == self.counts(),
            "the classes that want copies are miscounted",
        )
    }
}
