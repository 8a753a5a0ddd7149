//! The sums that policies decide on: bins, classes, and the copies that join them.

use std::sync::Arc;

use foldhash::HashMap;
use smallvec::SmallVec;

use super::lanes::{Filter, Grant, Labelled, Lane, LaneSet, Lanes};
use crate::model::{Demand, LabelRule, Labels, Resources, Shape};

/// A class's first copies are found by a scan of its list, which a decision has just read anyway.
/// A table would cost a large pool two more trips to memory.
const COPIES_SCANNED: usize = if cfg!(test) { 2 } else { 16 };

/// See [`Placer::reserve_class`](super::Placer::reserve_class).
const VACANT_CLASSES: usize = 2;

/// A bin's place in the packing. Keys are dense and are used again after a bin goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct BinKey(pub u32);

/// A class's place in the packing. Keys are dense and are used again after a class goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ClassKey(pub u32);

/// A copy's place in the packing. Keys are dense and are used again after a copy goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct CopyKey(pub u32);

impl ClassKey {
    /// The class of items that have none. Its copies take no slot.
    pub const NONE: Self = Self(0);
}

/// What an item asks of a bin.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Need<'a> {
    pub class: ClassKey,
    pub size: u64,
    pub resources: Option<&'a Resources>,
    /// How long the item says that it will stay; 0 if it does not say.
    pub expected_seconds: u32,
    /// Its rules about labels and copies, if it has any.
    pub filter: Option<&'a Filter<'a>>,
}

impl Need<'_> {
    /// What a copy without items asks.
    pub const fn of_copy(class: ClassKey) -> Self {
        Self { class, size: 0, resources: None, expected_seconds: 0, filter: None }
    }

    pub fn rules(&self) -> &[&LabelRule] {
        self.filter.map_or(&[], |filter| filter.rules)
    }

    pub fn lane(&self) -> Option<Lane> {
        self.filter?.lane
    }

    /// Whether only the bins that hold its class will do.
    pub fn is_at_cap(&self) -> bool {
        self.filter.is_some_and(|filter| filter.capped.is_some())
    }

    pub fn demand(&self) -> Demand {
        Demand { size: self.size, resources: self.resources.copied().unwrap_or_default() }
    }
}

/// The limit that keeps an item out of a bin.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Limit {
    Capacity,
    ClassSlots,
    Resource(usize),
}

#[derive(Clone, Debug)]
pub(crate) struct BinResources {
    pub limit: Resources,
    pub used: Resources,
}

impl BinResources {
    /// The first resource whose limit the demands would pass.
    fn first_passed(&self, asked: [Option<&Resources>; 2]) -> Option<usize> {
        let [item, class] = asked.map(|part| part.unwrap_or(&Resources::ZERO));
        (0..self.limit.amounts().len()).find(|&index| {
            let more = item[index].checked_add(class[index]);
            let sum = more.and_then(|more| more.checked_add(self.used[index]));
            sum.is_none_or(|sum| sum > self.limit[index])
        })
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Bin {
    /// The position in the order of opening. It only grows from one opening to the next.
    pub order: u64,
    /// The stable hash of its name.
    pub name_hash: u64,
    pub capacity: u64,
    /// The sizes of the items, of expected items, and of the demands of the copies' classes.
    pub load: u64,
    /// `u32::MAX` for no limit.
    pub slots: u32,
    pub slots_used: u32,
    /// Items that are here or expected.
    pub items: u32,
    /// What the policy's [`Opening`](super::Opening) said when the bin was opened.
    pub group: u32,
    /// Whether the policy may choose this bin.
    pub accepting: bool,
    /// The requirements in frequent use that its labels meet.
    pub lanes: LaneSet,
    /// In no particular order.
    pub copies: Vec<CopyKey>,
    /// Absent until the bin limits a resource or something in it uses one.
    pub resources: Option<Box<BinResources>>,
}

impl Bin {
    pub fn room(&self) -> u64 {
        self.capacity - self.load
    }

    /// The share of its capacity that is in use.
    pub fn load_share(&self) -> f64 {
        self.load as f64 / self.capacity as f64
    }

    pub fn has_free_slot(&self) -> bool {
        self.slots_used < self.slots
    }

    pub fn shape(&self) -> Shape {
        let limit = self.resources.as_ref().map_or(Resources::UNLIMITED, |own| own.limit);
        Shape::new(self.capacity, (self.slots != u32::MAX).then_some(self.slots))
            .with_resources(limit)
    }

    pub fn resources_used(&self) -> Resources {
        self.resources.as_ref().map_or(Resources::ZERO, |own| own.used)
    }

    fn resources_mut(&mut self) -> &mut BinResources {
        self.resources.get_or_insert_with(|| {
            Box::new(BinResources { limit: Resources::UNLIMITED, used: Resources::ZERO })
        })
    }

    fn charge(&mut self, size: u64, resources: Option<&Resources>) {
        self.load += size;
        if let Some(resources) = resources.filter(|resources| !resources.is_zero()) {
            let own = self.resources_mut();
            own.used = own.used.saturating_add(resources);
        }
    }

    fn refund(&mut self, size: u64, resources: Option<&Resources>) {
        self.load -= size;
        if let (Some(resources), Some(own)) = (resources, &mut self.resources) {
            own.used = own.used.saturating_sub(resources);
        }
    }
}

/// One cache line.
#[derive(Clone, Debug, Default)]
#[repr(align(64))]
pub(crate) struct Class {
    /// The sizes of its items in all bins. A moving item counts at both ends.
    pub load: u128,
    /// Each with its bin, in no particular order.
    pub copies: SmallVec<[(CopyKey, BinKey); 4]>,
    /// What each copy takes of its bin.
    pub demand: Option<Box<Demand>>,
}

impl Class {
    /// The bins that hold it.
    pub fn hosts(&self) -> impl Iterator<Item = BinKey> {
        self.copies.iter().map(|&(_, bin)| bin)
    }
}

/// A class present in a bin: it has items there, or it is pinned there.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ClassCopy {
    pub bin: BinKey,
    pub class: ClassKey,
    /// The sizes of its items, without the class's demand.
    pub load: u64,
    pub items: u32,
    /// A pinned copy stays when its last item leaves.
    pub pinned: bool,
    place_in_bin: u32,
    place_in_class: u32,
}

/// Sums over all bins, accepting or not.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Totals {
    /// The sizes of the items, without their classes' demands.
    pub load: u128,
    pub items: u64,
    pub slots_used: u64,
    /// Those that have a copy.
    pub classes: u64,
}

/// Every bin is within its limits at all times: callers ask [`Packing::fits`] before they add.
#[derive(Clone, Debug)]
pub(crate) struct Packing {
    bins: Vec<Bin>,
    classes: Vec<Class>,
    copies: Vec<ClassCopy>,
    free_copies: Vec<CopyKey>,
    /// The copies that come after the first `COPIES_SCANNED` of their class.
    later_copies: HashMap<(BinKey, ClassKey), CopyKey>,
    totals: Totals,
    class_demand_max: Demand,
    lanes: Lanes,
}

impl Default for Packing {
    fn default() -> Self {
        Self {
            bins: Vec::new(),
            classes: vec![Class::default(); 1 + VACANT_CLASSES],
            copies: Vec::new(),
            free_copies: Vec::new(),
            later_copies: HashMap::default(),
            totals: Totals::default(),
            class_demand_max: Demand::ZERO,
            lanes: Lanes::default(),
        }
    }
}

impl Packing {
    pub fn bin(&self, bin: BinKey) -> &Bin {
        &self.bins[bin.0 as usize]
    }

    pub fn class(&self, class: ClassKey) -> &Class {
        &self.classes[class.0 as usize]
    }

    pub fn copy(&self, copy: CopyKey) -> &ClassCopy {
        &self.copies[copy.0 as usize]
    }

    pub fn totals(&self) -> &Totals {
        &self.totals
    }

    /// No class has ever had a larger demand, in any dimension.
    pub fn class_demand_max(&self) -> &Demand {
        &self.class_demand_max
    }

    /// Every bin's key is below this.
    pub fn bin_keys(&self) -> u32 {
        self.bins.len() as u32
    }

    /// About how much memory its copies take, with their entries in a policy's indexes.
    pub fn copies_bytes(&self) -> usize {
        (self.copies.len() - self.free_copies.len()) * 4 * size_of::<ClassCopy>()
    }

    /// The bins that a policy may choose, in no particular order. This scans.
    pub fn accepting_bins(&self) -> impl Iterator<Item = (BinKey, &Bin)> {
        (0..).map(BinKey).zip(&self.bins).filter(|(_, bin)| bin.accepting)
    }

    pub fn find_copy(&self, bin: BinKey, class: ClassKey) -> Option<CopyKey> {
        let copies = &self.classes.get(class.0 as usize)?.copies;
        match copies.iter().take(COPIES_SCANNED).find(|&&(_, host)| host == bin) {
            Some(&(copy, _)) => Some(copy),
            None if copies.len() > COPIES_SCANNED => self.later_copies.get(&(bin, class)).copied(),
            None => None,
        }
    }

    pub fn class_demand(&self, class: ClassKey) -> &Demand {
        self.class(class).demand.as_deref().unwrap_or(&Demand::ZERO)
    }

    pub fn labels(&self, bin: BinKey) -> &Labels {
        self.lanes.labels(bin)
    }

    pub(super) fn lanes(&self) -> &Lanes {
        &self.lanes
    }

    pub fn filter<'a>(&self, rules: &'a [&'a LabelRule], capped: Option<ClassKey>) -> Filter<'a> {
        Filter { rules, lane: self.lanes.find(rules), capped }
    }

    /// Whether the item's rules let it into the bin, and the bin has the room.
    pub fn fits(&self, bin: BinKey, need: Need) -> bool {
        self.admits(bin, need) && self.limit_hit(bin, need).is_none()
    }

    /// Whether the item's rules let it into the bin.
    #[inline]
    pub fn admits(&self, bin: BinKey, need: Need) -> bool {
        need.filter.is_none_or(|filter| self.passes(bin, filter))
    }

    fn passes(&self, bin: BinKey, filter: &Filter) -> bool {
        let meets_rules = match filter.lane {
            Some(lane) => self.bin(bin).lanes.has(lane),
            None => LabelRule::all_met(filter.rules.iter().copied(), self.labels(bin)),
        };
        meets_rules && filter.capped.is_none_or(|class| self.find_copy(bin, class).is_some())
    }

    /// The first limit that the item would pass in this bin, whether or not the bin is accepting.
    pub fn limit_hit(&self, key: BinKey, need: Need) -> Option<Limit> {
        let bin = self.bin(key);
        if need.size > bin.room() {
            return Some(Limit::Capacity);
        }
        let mut class_demand = self.class(need.class).demand.as_deref();
        let short_of_slots = !bin.has_free_slot() && need.class != ClassKey::NONE;
        if short_of_slots || class_demand.is_some() {
            if self.find_copy(key, need.class).is_some() {
                class_demand = None;
            } else if short_of_slots {
                return Some(Limit::ClassSlots);
            }
        }
        if class_demand.is_some_and(|demand| demand.size > bin.room() - need.size) {
            return Some(Limit::Capacity);
        }
        let asked = [need.resources, class_demand.map(|demand| &demand.resources)];
        bin.resources.as_deref()?.first_passed(asked).map(Limit::Resource)
    }

    /// [`Packing::fits`], for a bin that is known to hold the item's class.
    pub(super) fn fits_beside_copy(&self, key: BinKey, need: Need) -> bool {
        let bin = self.bin(key);
        let passed = |own: &BinResources| own.first_passed([need.resources, None]);
        need.size <= bin.room()
            && bin.resources.as_deref().and_then(passed).is_none()
            && self.admits(key, need)
    }
}

/// Changes, which go through the [`Placer`](super::Placer) so that the policy hears of them.
impl Packing {
    pub(super) fn bin_mut(&mut self, bin: BinKey) -> &mut Bin {
        let index = bin.0 as usize;
        if index >= self.bins.len() {
            self.bins.resize_with(index + 1, Bin::default);
        }
        &mut self.bins[index]
    }

    pub(super) fn set_shape(&mut self, key: BinKey, shape: &Shape) {
        let bin = self.bin_mut(key);
        bin.capacity = shape.capacity;
        bin.slots = shape.slots();
        if shape.resources != Resources::UNLIMITED || bin.resources.is_some() {
            bin.resources_mut().limit = shape.resources;
        }
    }

    pub(super) fn set_labels(&mut self, bin: BinKey, labels: Option<Arc<dyn Labelled>>) {
        self.lanes.set_labels(bin, labels);
        self.bin_mut(bin).lanes = self.lanes.met_by(bin);
    }

    /// The caller must bring each bin's lanes up to date.
    pub(super) fn assign_lane(&mut self, grant: Grant) {
        self.lanes.assign(grant);
    }

    pub(super) fn reserve_classes(&mut self, count: usize) {
        if count + VACANT_CLASSES > self.classes.len() {
            self.classes.resize_with(count + VACANT_CLASSES, Class::default);
        }
    }

    /// Sets what each copy of a class takes, in the bins that hold it too.
    pub(super) fn set_class_demand(&mut self, key: ClassKey, demand: &Demand) {
        let class = &mut self.classes[key.0 as usize];
        for host in class.hosts() {
            let bin = &mut self.bins[host.0 as usize];
            if let Some(old) = &class.demand {
                bin.refund(old.size, Some(&old.resources));
            }
            bin.charge(demand.size, Some(&demand.resources));
        }
        class.demand = (*demand != Demand::ZERO).then(|| Box::new(*demand));
        let most = &mut self.class_demand_max;
        most.size = most.size.max(demand.size);
        most.resources.0 = std::array::from_fn(|at| most.resources[at].max(demand.resources[at]));
    }

    /// The copy of a class in a bin, and whether it had to be made.
    pub(super) fn ensure_copy(&mut self, bin: BinKey, class: ClassKey) -> (CopyKey, bool) {
        if let Some(copy) = self.find_copy(bin, class) {
            return (copy, false);
        }
        let (host, of) = (&mut self.bins[bin.0 as usize], &mut self.classes[class.0 as usize]);
        let copy = ClassCopy {
            bin,
            class,
            load: 0,
            items: 0,
            pinned: false,
            place_in_bin: host.copies.len() as u32,
            place_in_class: of.copies.len() as u32,
        };
        let key = self.free_copies.pop().unwrap_or(CopyKey(self.copies.len() as u32));
        match self.copies.get_mut(key.0 as usize) {
            Some(vacant) => *vacant = copy,
            None => self.copies.push(copy),
        }
        host.copies.push(key);
        self.totals.classes += u64::from(of.copies.is_empty());
        of.copies.push((key, bin));
        self.totals.slots_used += u64::from(class != ClassKey::NONE);
        host.slots_used += u32::from(class != ClassKey::NONE);
        if let Some(demand) = &of.demand {
            host.charge(demand.size, Some(&demand.resources));
        }
        if of.copies.len() > COPIES_SCANNED {
            self.later_copies.insert((bin, class), key);
        }
        (key, true)
    }

    /// Removes a copy if nothing keeps it, and says whether it did.
    pub(super) fn drop_if_unused(&mut self, key: CopyKey) -> bool {
        let copy = *self.copy(key);
        if copy.items > 0 || copy.pinned {
            return false;
        }
        let host = &mut self.bins[copy.bin.0 as usize];
        let of = &mut self.classes[copy.class.0 as usize];
        host.copies.swap_remove(copy.place_in_bin as usize);
        if let Some(moved) = host.copies.get(copy.place_in_bin as usize) {
            self.copies[moved.0 as usize].place_in_bin = copy.place_in_bin;
        }
        if of.copies.len() > COPIES_SCANNED {
            // The last copy takes this one's place.
            let is_later = copy.place_in_class as usize >= COPIES_SCANNED;
            let leaver = if is_later { copy.bin } else { of.copies[of.copies.len() - 1].1 };
            self.later_copies.remove(&(leaver, copy.class));
        }
        of.copies.swap_remove(copy.place_in_class as usize);
        if let Some((moved, _)) = of.copies.get(copy.place_in_class as usize) {
            self.copies[moved.0 as usize].place_in_class = copy.place_in_class;
        }
        self.totals.classes -= u64::from(of.copies.is_empty());
        self.totals.slots_used -= u64::from(copy.class != ClassKey::NONE);
        host.slots_used -= u32::from(copy.class != ClassKey::NONE);
        if let Some(demand) = &of.demand {
            host.refund(demand.size, Some(&demand.resources));
        }
        self.free_copies.push(key);
        true
    }

    pub(super) fn set_pinned(&mut self, copy: CopyKey, pinned: bool) {
        self.copies[copy.0 as usize].pinned = pinned;
    }

    pub(super) fn add_item(&mut self, key: CopyKey, need: Need) {
        let copy = &mut self.copies[key.0 as usize];
        copy.load += need.size;
        copy.items += 1;
        self.totals.load += u128::from(need.size);
        self.totals.items += 1;
        self.classes[copy.class.0 as usize].load += u128::from(need.size);
        let bin = &mut self.bins[copy.bin.0 as usize];
        bin.items += 1;
        bin.charge(need.size, need.resources);
    }

    pub(super) fn remove_item(&mut self, key: CopyKey, need: Need) {
        let copy = &mut self.copies[key.0 as usize];
        copy.load -= need.size;
        copy.items -= 1;
        self.totals.load -= u128::from(need.size);
        self.totals.items -= 1;
        self.classes[copy.class.0 as usize].load -= u128::from(need.size);
        let bin = &mut self.bins[copy.bin.0 as usize];
        bin.items -= 1;
        bin.refund(need.size, need.resources);
    }
}
