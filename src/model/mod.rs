//! Items, bins, instances and solutions: the words that every other module shares.

mod check;
mod instance;
mod labels;
mod shape;
mod solution;

pub use check::Violation;
pub(crate) use instance::ALTERNATIVES_MAX;
pub use instance::{Class, Instance, InstanceBuilder, InstanceError, ItemGroup};
pub use labels::{LabelRule, Labels};
pub use shape::{BinType, Demand, RESOURCES_MAX, Resources, Shape, Shelves};
pub use solution::{Pattern, Solution};
