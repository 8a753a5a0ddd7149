//! An offline problem: items with counts, their classes, and the bin types to put them in.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};

use hashbrown::HashTable;

use super::{BinType, Demand, RESOURCES_MAX, Shelves};

/// The most alternative classes of one item.
pub(crate) const ALTERNATIVES_MAX: usize = 16;

/// A class of an [`Instance`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Class {
    /// The name that the input gave it.
    pub name: String,
    /// What it takes once in each bin that holds it.
    pub demand: Demand,
}

/// Items that are alike.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ItemGroup {
    /// An index into [`Instance::classes`]; `None` takes no class slot.
    pub class: Option<usize>,
    /// What each item takes.
    pub demand: Demand,
    /// How many items there are.
    pub count: u64,
    /// What each item is worth, for problems that may leave items out.
    pub value: Option<u64>,
    /// The ids that the input gave, each with the number of items that it stands for. They cover
    /// at most `count` items.
    pub ids: Vec<(String, u64)>,
    /// Other classes that would serve as well as `class`.
    pub alternatives: Vec<usize>,
    /// Bin types, each with the class that the items have there in place of `class`.
    pub class_by_type: Vec<(usize, usize)>,
}

impl ItemGroup {
    /// `count` items with no ids and no value.
    pub fn new(class: Option<usize>, demand: Demand, count: u64) -> Self {
        let (alternatives, class_by_type) = (Vec::new(), Vec::new());
        Self { class, demand, count, value: None, ids: Vec::new(), alternatives, class_by_type }
    }

    /// What each item is worth: its value, or 1 if it has none.
    pub fn worth(&self) -> u64 {
        self.value.unwrap_or(1)
    }

    /// The classes of which a bin of this type must hold one, the items' own first. If there is
    /// none, the items take no slot.
    pub fn classes_in(&self, bin_type: usize) -> impl Iterator<Item = usize> + Clone {
        let there = self.class_by_type.iter().find(|entry| entry.0 == bin_type);
        let own = there.map(|entry| entry.1).or(self.class);
        own.into_iter().chain(self.alternatives.iter().copied())
    }

    /// Whether the items can be held as anything but `class`.
    pub(crate) fn has_other_classes(&self) -> bool {
        !self.alternatives.is_empty() || !self.class_by_type.is_empty()
    }
}

/// A validated problem. No two of its groups are alike, and none is empty.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Instance {
    resources: Vec<String>,
    classes: Vec<Class>,
    groups: Vec<ItemGroup>,
    bin_types: Vec<BinType>,
    shelves: Option<Shelves>,
}

impl Instance {
    /// Starts an empty instance.
    pub fn builder() -> InstanceBuilder {
        InstanceBuilder::default()
    }

    /// The names of the extra resources.
    pub fn resources(&self) -> &[String] {
        &self.resources
    }

    /// The classes, in order of first mention.
    pub fn classes(&self) -> &[Class] {
        &self.classes
    }

    /// The items, in order of first mention.
    pub fn groups(&self) -> &[ItemGroup] {
        &self.groups
    }

    /// The bins that may be used.
    pub fn bin_types(&self) -> &[BinType] {
        &self.bin_types
    }

    /// How the bins are divided, if they are.
    pub fn shelves(&self) -> Option<Shelves> {
        self.shelves
    }

    /// The same items, with each capacity and the greatest shelf size mapped by `enlarge`.
    pub(crate) fn enlarged(&self, enlarge: impl Fn(u64) -> u64) -> Self {
        let mut larger = self.clone();
        let capacities = larger.bin_types.iter_mut().map(|bin| &mut bin.shape.capacity);
        let shelf = larger.shelves.iter_mut().map(|shelves| &mut shelves.size_max);
        capacities.chain(shelf).for_each(|limit| *limit = enlarge(*limit));
        larger
    }

    /// What the class of a group takes once in each bin.
    pub fn class_demand(&self, group: &ItemGroup) -> Demand {
        group.class.map_or(Demand::ZERO, |class| self.classes[class].demand)
    }
}

/// Why an instance is not valid.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum InstanceError {
    /// There is nothing to pack into.
    #[error("there is no bin type: give a capacity")]
    NoBinType,
    /// A bin type has a zero where that makes no sense.
    #[error("bin type {name:?} has {what} 0; it must be at least 1")]
    ZeroInBinType {
        /// The bin type.
        name: String,
        /// The field that is zero.
        what: &'static str,
    },
    /// There are more than [`RESOURCES_MAX`] resources.
    #[error("{0} resources are named; the limit is {RESOURCES_MAX}")]
    TooManyResources(usize),
    /// A group names a class that was never added.
    #[error("class number {0} does not exist")]
    UnknownClass(usize),
    /// The counts add up to more than a `u64` holds.
    #[error("there are more than {} items in all", u64::MAX)]
    TooManyItems,
    /// A group has a class for a bin type that was never added.
    #[error("bin type number {0} does not exist")]
    UnknownBinType(usize),
    /// A group has too many alternative classes.
    #[error("an item has {0} alternative classes; the limit is {ALTERNATIVES_MAX}")]
    TooManyAlternatives(usize),
    /// No shelf can keep both limits.
    #[error("the greatest size of a shelf must be above 0, and not below its least size")]
    NoShelf,
}

/// What tells one group from another.
fn kind(group: &ItemGroup) -> impl Eq + std::hash::Hash {
    (group.class, &group.demand, group.value, &group.alternatives, &group.class_by_type)
}

/// Collects the parts of an [`Instance`], merging items that are alike.
#[derive(Debug, Default)]
pub struct InstanceBuilder {
    instance: Instance,
    class_by_name: HashMap<String, usize>,
    /// The hash of each group's kind, and the group's index.
    groups: HashTable<(u64, usize)>,
    hasher: RandomState,
    items: u128,
}

impl InstanceBuilder {
    /// Names the extra resources.
    pub fn resources(&mut self, names: Vec<String>) -> &mut Self {
        self.instance.resources = names;
        self
    }

    /// Adds a bin type.
    pub fn bin_type(&mut self, bin_type: BinType) -> &mut Self {
        self.instance.bin_types.push(bin_type);
        self
    }

    /// Divides every bin into shelves.
    pub fn shelves(&mut self, shelves: Shelves) -> &mut Self {
        self.instance.shelves = Some(shelves);
        self
    }

    /// The index of the class with this name, which is added if it is new.
    pub fn class(&mut self, name: &str) -> usize {
        if let Some(&class) = self.class_by_name.get(name) {
            return class;
        }
        self.class_by_name.insert(name.to_owned(), self.instance.classes.len());
        self.instance.classes.push(Class { name: name.to_owned(), demand: Demand::ZERO });
        self.instance.classes.len() - 1
    }

    /// Like [`class`](Self::class), and sets what the class takes once in each bin.
    pub fn class_with_demand(&mut self, name: &str, demand: Demand) -> usize {
        let class = self.class(name);
        self.instance.classes[class].demand = demand;
        class
    }

    /// Adds items, and returns the index of the group they joined; `None` if the count is zero.
    pub fn items(&mut self, mut group: ItemGroup) -> Option<usize> {
        if group.count == 0 {
            return None;
        }
        self.items += u128::from(group.count);
        let groups = &mut self.instance.groups;
        let hash = self.hasher.hash_one(kind(&group));
        let is_alike =
            |&(own, index): &(u64, usize)| own == hash && kind(&groups[index]) == kind(&group);
        let entry = self.groups.entry(hash, is_alike, |entry| entry.0);
        let index = entry.or_insert((hash, groups.len())).get().1;
        match groups.get_mut(index) {
            Some(known) => {
                known.count = known.count.saturating_add(group.count);
                known.ids.append(&mut group.ids);
            }
            None => groups.push(group),
        }
        Some(index)
    }

    /// Makes room for groups, so that adding them moves none. Room that is not used is not touched.
    pub(crate) fn reserve_groups(&mut self, more: usize) {
        self.instance.groups.reserve_exact(more);
    }

    /// The instance, of parts that the caller knows to be valid.
    pub(crate) fn finish(self) -> Instance {
        self.instance
    }

    /// Validates the parts. An item that fits no bin is left for the solver to report, since a
    /// knapsack may simply leave it out.
    pub fn build(self) -> Result<Instance, InstanceError> {
        let instance = self.instance;
        if instance.bin_types.is_empty() {
            return Err(InstanceError::NoBinType);
        }
        for BinType { name, shape, cost, .. } in &instance.bin_types {
            let fields = [
                ("capacity", shape.capacity),
                ("class slots", shape.slots().into()),
                ("cost", *cost),
            ];
            if let Some((what, _)) = fields.into_iter().find(|&(_, value)| value == 0) {
                return Err(InstanceError::ZeroInBinType { name: name.clone(), what });
            }
        }
        if instance.resources.len() > RESOURCES_MAX {
            return Err(InstanceError::TooManyResources(instance.resources.len()));
        }
        for ItemGroup { class, alternatives, class_by_type, .. } in &instance.groups {
            let by_type = class_by_type.iter().map(|entry| &entry.1);
            let mut classes = class.iter().chain(alternatives).chain(by_type);
            if let Some(&class) = classes.find(|&&class| class >= instance.classes.len()) {
                return Err(InstanceError::UnknownClass(class));
            }
            if let Some(entry) = class_by_type.iter().find(|e| e.0 >= instance.bin_types.len()) {
                return Err(InstanceError::UnknownBinType(entry.0));
            }
            if alternatives.len() > ALTERNATIVES_MAX {
                return Err(InstanceError::TooManyAlternatives(alternatives.len()));
            }
        }
        if instance.shelves.is_some_and(|shelves| shelves.size_max < shelves.size_min.max(1)) {
            return Err(InstanceError::NoShelf);
        }
        if self.items > u128::from(u64::MAX) {
            return Err(InstanceError::TooManyItems);
        }
        Ok(instance)
    }
}
