//! How items and copies stand against their rules, in the live pool or in a view.

use std::collections::BTreeMap;

use super::{ItemKey, Reader};
use crate::online::{BinKey, ClassKey};
use crate::pool::types::{Draining, Hold, LabelRule, LabelRules};

/// The held copies of a class.
pub struct Holds<'a> {
    /// The class's `copies_min`.
    pub wanted: usize,
    /// Those that count towards it.
    pub kept: Vec<(BinKey, Hold)>,
    /// Required copies in bins that may not keep them. Each stays until it has been replaced.
    pub leaving: Vec<BinKey>,
    /// How many of the kept ones each failure domain has. It is empty if copies are not spread.
    pub by_domain: BTreeMap<Option<&'a str>, usize>,
}

impl Holds<'_> {
    pub fn missing(&self) -> usize {
        self.wanted.saturating_sub(self.kept.len())
    }

    /// Whether copies that should each have a domain of their own share one.
    pub fn is_unspread(&self) -> bool {
        (1..self.wanted.min(self.kept.len())).contains(&self.by_domain.len())
    }
}

impl<'a> Reader<'a> {
    pub(in crate::pool) fn class_rules(self, class: ClassKey) -> &'a LabelRules {
        self.classes[class.0].entry.as_ref().map_or(LabelRules::NONE, |entry| &entry.rules)
    }

    /// Whether the bin's labels meet what the item and its class require.
    pub(in crate::pool) fn allows(self, bin: BinKey, item: ItemKey) -> bool {
        let record = &self.items[item];
        let of_class = self.class_rules(self.packing().copy(record.copy).class);
        let rules = record.extras().rules().require.iter().chain(&of_class.require);
        LabelRule::all_met(rules, self.packing().labels(bin))
    }

    /// Whether a change of labels or of its class's rules has left the item where it may not be.
    pub(in crate::pool) fn is_stranded(self, item: ItemKey) -> bool {
        !self.allows(self.packing().copy(self.items[item].copy).bin, item)
    }

    /// The bin's value of the label that copies are spread by. Bins without one share a domain.
    pub(in crate::pool) fn domain(self, bin: BinKey) -> Option<&'a str> {
        let key = self.config().spread_copies_by.as_ref()?;
        self.packing().labels(bin).get(key).map(String::as_str)
    }

    /// Whether the bin meets what the class requires.
    pub(in crate::pool) fn may_store(self, bin: BinKey, class: ClassKey) -> bool {
        LabelRule::all_met(&self.class_rules(class).require, self.packing().labels(bin))
    }

    /// A drain's copies go after its items, so that they take no room that those need, and find
    /// the bins where their class has just been loaded. A partial drain cannot wait for that.
    fn sheds_copies(self, bin: BinKey) -> bool {
        let is_empty = || self.packing().bin(bin).items == 0;
        self.bins[bin.0].draining.is_some_and(|how| how == Draining::Partial || is_empty())
    }

    /// Whether a required copy will be moved out of its bin once its items have left.
    pub(in crate::pool) fn is_uprooted(self, bin: BinKey, class: ClassKey) -> bool {
        self.copies.hold(bin, class) == Hold::Required
            && (self.bins[bin.0].draining.is_some() || !self.may_store(bin, class))
    }

    pub(in crate::pool) fn holds(self, class: ClassKey) -> Holds<'a> {
        let (wanted, spreads) =
            (self.classes[class.0].copies_min(), self.config().spread_copies_by.is_some());
        let (kept, leaving, by_domain) = Default::default();
        let mut holds = Holds { wanted, kept, leaving, by_domain };
        for &(bin, hold) in self.copies.held_in(class) {
            if self.may_store(bin, class) && !self.sheds_copies(bin) {
                holds.kept.push((bin, hold));
                if spreads {
                    *holds.by_domain.entry(self.domain(bin)).or_default() += 1;
                }
            } else if hold == Hold::Required {
                holds.leaving.push(bin);
            }
        }
        holds
    }
}
