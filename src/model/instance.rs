//! An offline problem: items with counts, their classes, and the bin types to put them in.

use std::collections::HashMap;

use super::{BinType, Demand, RESOURCES_MAX};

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
}

impl ItemGroup {
    /// `count` items with no ids and no value.
    pub fn new(class: Option<usize>, demand: Demand, count: u64) -> Self {
        Self { class, demand, count, value: None, ids: Vec::new() }
    }
}

/// A validated problem. No two of its groups are alike, and none is empty.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Instance {
    resources: Vec<String>,
    classes: Vec<Class>,
    groups: Vec<ItemGroup>,
    bin_types: Vec<BinType>,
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
}

/// Collects the parts of an [`Instance`], merging items that are alike.
#[derive(Debug, Default)]
pub struct InstanceBuilder {
    instance: Instance,
    class_by_name: HashMap<String, usize>,
    group_by_kind: HashMap<(Option<usize>, Demand, Option<u64>), usize>,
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
        let kind = (group.class, group.demand, group.value);
        let index = *self.group_by_kind.entry(kind).or_insert(groups.len());
        match groups.get_mut(index) {
            Some(known) => {
                known.count = known.count.saturating_add(group.count);
                known.ids.append(&mut group.ids);
            }
            None => groups.push(group),
        }
        Some(index)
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
        let mut classes = instance.groups.iter().filter_map(|group| group.class);
        if let Some(class) = classes.find(|&class| class >= instance.classes.len()) {
            return Err(InstanceError::UnknownClass(class));
        }
        if self.items > u128::from(u64::MAX) {
            return Err(InstanceError::TooManyItems);
        }
        Ok(instance)
    }
}
