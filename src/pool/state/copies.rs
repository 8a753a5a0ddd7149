//! Which bins store which classes.
//!
//! A copy is *busy* while it has items, *held* while a pin or `copies_min` keeps it, and otherwise
//! *idle*. An idle copy gives way whenever its room is needed, so the packing never sees it: whether
//! an item fits does not depend on idle copies. A held copy does not give way, and the packing has
//! it pinned.

use super::{Checked, require};
use crate::online::{BinKey, Chooser, ClassKey, Packing, Placer, grown};
use crate::pool::types::Hold;

#[derive(Clone, Default)]
struct OfClass {
    idle_in: Vec<BinKey>,
    held_in: Vec<(BinKey, Hold)>,
}

#[derive(Clone, Default)]
pub struct Copies {
    /// The busy and the held copies, with the sums of their bins and classes.
    packing: Packing,
    /// By bin: its idle copies, the longest idle first. Like the next, it ends where it has to.
    idle: Vec<Vec<ClassKey>>,
    of_class: Vec<OfClass>,
    /// By copy, while it is held: whether `copies_min` holds it, or else a pin.
    is_required: Vec<bool>,
    idle_count: usize,
}

impl Copies {
    pub fn packing(&self) -> &Packing {
        &self.packing
    }

    /// A bin's idle copies, the longest idle first.
    pub fn idle(&self, bin: BinKey) -> &[ClassKey] {
        self.idle.get(bin.0 as usize).map_or(&[], Vec::as_slice)
    }

    /// The bins where a class is idle, the longest idle first.
    pub fn idle_in(&self, class: ClassKey) -> &[BinKey] {
        self.of_class.get(class.0 as usize).map_or(&[], |lists| &lists.idle_in)
    }

    /// The bins where a class is held, and why.
    pub fn held_in(&self, class: ClassKey) -> &[(BinKey, Hold)] {
        self.of_class.get(class.0 as usize).map_or(&[], |lists| &lists.held_in)
    }

    /// The classes that are held in a bin.
    pub fn held(&self, bin: BinKey) -> impl Iterator<Item = ClassKey> {
        let copies = self.packing.bin(bin).copies.iter().map(|&copy| self.packing.copy(copy));
        copies.filter(|copy| copy.pinned).map(|copy| copy.class)
    }

    pub fn hold(&self, bin: BinKey, class: ClassKey) -> Hold {
        match self.packing.find_copy(bin, class).filter(|&copy| self.packing.copy(copy).pinned) {
            None => Hold::None,
            Some(copy) if self.is_required[copy.0 as usize] => Hold::Required,
            Some(_) => Hold::Pinned,
        }
    }

    #[inline]
    pub fn is_idle(&self, bin: BinKey, class: ClassKey) -> bool {
        let (bins, classes) = (self.idle_in(class), self.idle(bin));
        if bins.len() < classes.len() { bins.contains(&bin) } else { classes.contains(&class) }
    }

    pub fn is_busy(&self, bin: BinKey, class: ClassKey) -> bool {
        self.packing.find_copy(bin, class).is_some_and(|copy| self.packing.copy(copy).items > 0)
    }

    /// Whether the bin has a copy of any kind.
    pub fn stores(&self, bin: BinKey, class: ClassKey) -> bool {
        self.packing.find_copy(bin, class).is_some() || self.is_idle(bin, class)
    }

    /// How many copies there are, of every kind.
    pub fn count(&self) -> u64 {
        self.packing.totals().slots_used + self.idle_count as u64
    }

    /// How many bins store the class.
    pub fn count_of(&self, class: ClassKey) -> usize {
        self.packing.class(class).copies.len() + self.idle_in(class).len()
    }

    pub fn has_any(&self, class: ClassKey) -> bool {
        !self.packing.class(class).copies.is_empty() || !self.idle_in(class).is_empty()
    }

    /// For changes to busy copies and to bins.
    pub(super) fn placer<'a>(&'a mut self, chooser: &'a mut Chooser) -> Placer<'a> {
        Placer::new(&mut self.packing, chooser)
    }

    pub(super) fn make_idle(&mut self, bin: BinKey, class: ClassKey) {
        grown(&mut self.idle, bin.0).push(class);
        grown(&mut self.of_class, class.0).idle_in.push(bin);
        self.idle_count += 1;
    }

    /// Takes a copy off the idle lists, and says whether it was on them.
    #[inline]
    pub(super) fn take_idle(&mut self, bin: BinKey, class: ClassKey) -> bool {
        let was_idle = self.is_idle(bin, class);
        if was_idle {
            self.idle[bin.0 as usize].retain(|&other| other != class);
            self.of_class[class.0 as usize].idle_in.retain(|&other| other != bin);
            self.idle_count -= 1;
        }
        was_idle
    }

    /// Makes a copy exist in a bin that it fits, with this hold.
    pub(super) fn set_hold(
        &mut self,
        bin: BinKey,
        class: ClassKey,
        hold: Hold,
        chooser: &mut Chooser,
    ) {
        let was_held = self.hold(bin, class) != Hold::None;
        let held_in = &mut grown(&mut self.of_class, class.0).held_in;
        if was_held {
            held_in.retain(|&(host, _)| host != bin);
        }
        if hold != Hold::None {
            held_in.push((bin, hold));
            self.take_idle(bin, class);
            let copy = self.placer(chooser).pin(bin, class);
            *grown(&mut self.is_required, copy.0) = hold == Hold::Required;
            return;
        }
        let is_unlisted = match self.packing.find_copy(bin, class) {
            Some(copy) => self.placer(chooser).unpin(copy),
            None => !self.is_idle(bin, class),
        };
        if is_unlisted {
            self.make_idle(bin, class);
        }
    }

    /// Takes a bin's list of idle copies from a snapshot. [`check`](Self::check) compares it with
    /// the classes' lists.
    pub(super) fn load_idle(&mut self, bin: BinKey, classes: Vec<ClassKey>) {
        self.idle_count += classes.len();
        if !classes.is_empty() {
            *grown(&mut self.idle, bin.0) = classes;
        }
    }

    pub(super) fn load_idle_in(&mut self, class: ClassKey, bins: Vec<BinKey>) {
        grown(&mut self.of_class, class.0).idle_in = bins;
    }

    pub(super) fn bytes(&self) -> usize {
        self.packing.copies_bytes() + self.idle_count * 4 * size_of::<BinKey>()
    }

    pub(super) fn check(&self) -> Checked {
        let mut idle = foldhash::HashSet::default();
        for (bin, classes) in (0..).map(BinKey).zip(&self.idle) {
            for &class in classes {
                let is_idle = self.packing.find_copy(bin, class).is_none();
                let is_new = class != ClassKey::NONE && idle.insert((bin, class));
                require(is_idle && is_new, "an idle copy is in use, or is listed twice")?;
            }
        }
        require(idle.len() == self.idle_count, "the idle copies are miscounted")?;
        for (class, lists) in (0..).map(ClassKey).zip(&self.of_class) {
            let known = lists.idle_in.iter().all(|&bin| idle.remove(&(bin, class)));
            require(known, "a class lists an idle copy that its bin does not")?;
            let copies = &self.packing.class(class).copies;
            let pinned = || copies.iter().filter(|&&(copy, _)| self.packing.copy(copy).pinned);
            let agree = lists.held_in.iter().all(|&(bin, hold)| self.hold(bin, class) == hold);
            require(agree && pinned().count() == lists.held_in.len(), "a hold is not pinned")?;
        }
        require(idle.is_empty(), "a bin lists an idle copy that its class does not")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Shape;
    use crate::online::Need;

    const BIN: BinKey = BinKey(0);
    const CLASS: ClassKey = ClassKey(1);

    fn one_bin() -> (Copies, Chooser) {
        let (mut copies, mut chooser) = (Copies::default(), Chooser::default());
        copies.placer(&mut chooser).set_shape(BIN, &Shape::new(10, Some(1)));
        (copies, chooser)
    }

    #[test]
    fn a_held_copy_takes_its_slot_and_an_idle_one_does_not() {
        let (mut copies, mut chooser) = one_bin();
        let other = Need::of_copy(ClassKey(2));
        copies.set_hold(BIN, CLASS, Hold::Required, &mut chooser);
        assert!(!copies.packing().fits(BIN, other) && copies.idle(BIN).is_empty());
        copies.check().unwrap();
        copies.set_hold(BIN, CLASS, Hold::None, &mut chooser);
        assert!(copies.packing().fits(BIN, other) && copies.stores(BIN, CLASS));
        copies.check().unwrap();
        assert!(copies.take_idle(BIN, CLASS) && !copies.has_any(CLASS));
    }

    #[test]
    fn a_busy_copy_stays_busy_when_its_hold_goes() {
        let (mut copies, mut chooser) = one_bin();
        copies.placer(&mut chooser).add(BIN, Need { size: 3, ..Need::of_copy(CLASS) });
        copies.set_hold(BIN, CLASS, Hold::Pinned, &mut chooser);
        copies.set_hold(BIN, CLASS, Hold::None, &mut chooser);
        assert!(copies.is_busy(BIN, CLASS) && !copies.is_idle(BIN, CLASS));
    }

    #[test]
    fn the_check_finds_a_copy_on_one_list_only() {
        let (mut copies, _) = one_bin();
        copies.load_idle(BIN, vec![CLASS]);
        assert!(copies.check().is_err());
        copies.load_idle_in(CLASS, vec![BIN]);
        copies.check().unwrap();
    }
}
