//! What a bin offers and what an item or a class takes of it.

use std::ops::{Index, IndexMut};

use serde::{Deserialize, Serialize};

use super::Labels;

/// The most resources that an instance can name, besides capacity and class slots. A pool allows
/// fewer; the published vector-packing benchmarks need nine.
pub const RESOURCES_MAX: usize = 15;

/// An amount of each extra resource, in the order in which the pool or instance names them.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Resources(pub(crate) [u64; RESOURCES_MAX]);

impl Resources {
    /// A demand for nothing.
    pub const ZERO: Self = Self([0; RESOURCES_MAX]);
    /// The limits of a bin that limits no resource.
    pub const UNLIMITED: Self = Self([u64::MAX; RESOURCES_MAX]);

    /// The amounts, including those of resources that have no name.
    pub fn amounts(&self) -> &[u64] {
        &self.0
    }

    /// Whether every amount is zero.
    pub fn is_zero(&self) -> bool {
        *self == Self::ZERO
    }

    /// Whether no amount is above its limit.
    pub fn within(&self, limits: &Self) -> bool {
        self.0.iter().zip(&limits.0).all(|(amount, limit)| amount <= limit)
    }

    /// The sum, or `None` if an amount overflows.
    pub fn checked_add(&self, other: &Self) -> Option<Self> {
        let mut sum = *self;
        for (amount, more) in sum.0.iter_mut().zip(&other.0) {
            *amount = amount.checked_add(*more)?;
        }
        Some(sum)
    }

    /// The sum, stopping at `u64::MAX`.
    pub fn saturating_add(&self, other: &Self) -> Self {
        Self(std::array::from_fn(|index| self.0[index].saturating_add(other.0[index])))
    }

    /// The difference, stopping at zero.
    pub fn saturating_sub(&self, other: &Self) -> Self {
        Self(std::array::from_fn(|index| self.0[index].saturating_sub(other.0[index])))
    }
}

impl Index<usize> for Resources {
    type Output = u64;

    fn index(&self, index: usize) -> &u64 {
        &self.0[index]
    }
}

impl IndexMut<usize> for Resources {
    fn index_mut(&mut self, index: usize) -> &mut u64 {
        &mut self.0[index]
    }
}

/// What an item takes of its bin, or what a class takes once in each bin that holds it.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Demand {
    /// The share of the capacity.
    pub size: u64,
    /// The share of each extra resource.
    pub resources: Resources,
}

impl Demand {
    /// A demand for nothing.
    pub const ZERO: Self = Self::of_size(0);

    /// A demand for capacity alone.
    pub const fn of_size(size: u64) -> Self {
        Self { size, resources: Resources::ZERO }
    }
}

/// The limits of a bin.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Shape {
    /// The most that the sizes in the bin may add up to.
    pub capacity: u64,
    /// The most distinct classes in the bin; `None` for no limit.
    pub class_slots: Option<u32>,
    /// The limit on each extra resource; `u64::MAX` for none.
    pub resources: Resources,
}

impl Shape {
    /// A shape that limits no extra resource.
    pub const fn new(capacity: u64, class_slots: Option<u32>) -> Self {
        Self { capacity, class_slots, resources: Resources::UNLIMITED }
    }

    /// The same shape with limits on the extra resources.
    pub const fn with_resources(mut self, resources: Resources) -> Self {
        self.resources = resources;
        self
    }

    /// The class slots as a number, `u32::MAX` standing for no limit.
    pub fn slots(&self) -> u32 {
        self.class_slots.unwrap_or(u32::MAX)
    }

    /// Whether an empty bin of this shape holds one item together with its class's demand.
    pub fn holds(&self, item: &Demand, class: &Demand) -> bool {
        let resources = item.resources.checked_add(&class.resources);
        item.size.checked_add(class.size).is_some_and(|size| size <= self.capacity)
            && resources.is_some_and(|resources| resources.within(&self.resources))
    }
}

/// How a bin is divided into shelves, each of which holds items of one class.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Shelves {
    /// The least that the sizes on a shelf may add up to.
    pub size_min: u64,
    /// The most that they may add up to.
    pub size_max: u64,
    /// What each shelf takes of the bin's capacity besides its items.
    pub divider: u64,
}

impl Shelves {
    /// Shelves of a size in this range, each with a divider.
    pub const fn new(sizes: std::ops::RangeInclusive<u64>, divider: u64) -> Self {
        Self { size_min: *sizes.start(), size_max: *sizes.end(), divider }
    }
}

/// A kind of bin that can be opened.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct BinType {
    /// The name that solutions and messages use.
    pub name: String,
    /// The limits of each such bin.
    pub shape: Shape,
    /// What one such bin costs while it is in use.
    pub cost: u64,
    /// The most bins of this type; `None` for no limit.
    pub limit: Option<u64>,
    /// The labels of each such bin. Pools use them; the offline solvers do not.
    #[serde(default)]
    pub labels: Labels,
}

impl BinType {
    /// A type that costs 1 and has no limit on its number.
    pub fn new(name: impl Into<String>, shape: Shape) -> Self {
        Self { name: name.into(), shape, cost: 1, limit: None, labels: Labels::new() }
    }

    /// The same type at another cost.
    pub fn with_cost(mut self, cost: u64) -> Self {
        self.cost = cost;
        self
    }

    /// The same type with a limit on its number.
    pub fn with_limit(mut self, limit: Option<u64>) -> Self {
        self.limit = limit;
        self
    }

    /// The same type with labels.
    pub fn with_labels(mut self, labels: Labels) -> Self {
        self.labels = labels;
        self
    }
}
