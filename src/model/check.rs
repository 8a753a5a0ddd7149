//! The checker of a solution. It shares no logic with the solvers, so that it can catch them.

use std::collections::{BTreeMap, BTreeSet};

use super::{Demand, Instance, Pattern, RESOURCES_MAX, Solution};

/// The first rule that a solution breaks. Patterns are counted from 1.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Violation {
    /// A pattern refers to something that the instance lacks.
    #[error("bin entry {pattern} names {what} number {index}, which does not exist")]
    Unknown {
        /// The pattern.
        pattern: usize,
        /// What the index should have named.
        what: &'static str,
        /// The index.
        index: usize,
    },
    /// A bin holds more than its type allows.
    #[error("bin entry {pattern} needs {used} of {what}; the limit is {limit}")]
    Overfull {
        /// The pattern.
        pattern: usize,
        /// The capacity, the class slots or a resource.
        what: String,
        /// What the contents take.
        used: u128,
        /// What the bin offers.
        limit: u64,
    },
    /// A bin type is used too often.
    #[error("{used} bins of type {name:?} are used; the limit is {limit}")]
    TooManyBins {
        /// The bin type.
        name: String,
        /// How many are used.
        used: u128,
        /// How many there are.
        limit: u64,
    },
    /// Items are left out, or packed twice.
    #[error("{packed} items of {items} are packed; the instance has {count}")]
    WrongCount {
        /// The size and class of the items.
        items: String,
        /// How many the solution holds.
        packed: u128,
        /// How many the instance has.
        count: u64,
    },
}

impl Solution {
    /// Checks that every item is packed exactly once and that every limit is kept.
    pub fn check(&self, instance: &Instance) -> Result<(), Violation> {
        let packed = self.check_bins(instance)?;
        let mut groups = instance.groups().iter().zip(packed);
        let Some((group, packed)) = groups.find(|(group, packed)| *packed != group.count.into())
        else {
            return Ok(());
        };
        let mut items = format!("size {}", group.demand.size);
        if let Some(class) = group.class {
            items += &format!(" and class {:?}", instance.classes()[class].name);
        }
        Err(Violation::WrongCount { items, packed, count: group.count })
    }

    /// Checks the limits of the bins, and returns how many items of each group they hold.
    fn check_bins(&self, instance: &Instance) -> Result<Vec<u128>, Violation> {
        let mut packed = vec![0u128; instance.groups().len()];
        let mut bins_by_type = BTreeMap::<usize, u128>::new();
        for (index, pattern) in self.patterns.iter().enumerate() {
            check_pattern(instance, pattern, index + 1)?;
            *bins_by_type.entry(pattern.bin_type).or_default() += u128::from(pattern.repeat);
            for &(group, count) in &pattern.items {
                let items = u128::from(count) * u128::from(pattern.repeat);
                packed[group] = packed[group].saturating_add(items);
            }
        }
        for (bin_type, used) in bins_by_type {
            let bin_type = &instance.bin_types()[bin_type];
            if let Some(limit) = bin_type.limit.filter(|&limit| used > limit.into()) {
                return Err(Violation::TooManyBins { name: bin_type.name.clone(), used, limit });
            }
        }
        Ok(packed)
    }
}

fn check_pattern(instance: &Instance, bin: &Pattern, pattern: usize) -> Result<(), Violation> {
    let unknown = |what, index| Violation::Unknown { pattern, what, index };
    let bin_type = instance.bin_types().get(bin.bin_type);
    let shape = bin_type.ok_or_else(|| unknown("bin type", bin.bin_type))?.shape;

    let (mut size, mut resources) = (0u128, [0u128; RESOURCES_MAX]);
    let mut charge = |demand: &Demand, count: u64| {
        size = size.saturating_add(u128::from(demand.size) * u128::from(count));
        for (total, &amount) in resources.iter_mut().zip(demand.resources.amounts()) {
            *total = total.saturating_add(u128::from(amount) * u128::from(count));
        }
    };
    let mut classes = BTreeSet::new();
    for &(index, count) in &bin.items {
        let group = instance.groups().get(index).ok_or_else(|| unknown("item group", index))?;
        charge(&group.demand, count);
        if count > 0 && group.class.is_some_and(|class| classes.insert(class)) {
            charge(&instance.class_demand(group), 1);
        }
    }

    let overfull = |what, used, limit| Err(Violation::Overfull { pattern, what, used, limit });
    if size > shape.capacity.into() {
        return overfull("capacity".into(), size, shape.capacity);
    }
    if let Some(slots) = shape.class_slots.filter(|&slots| classes.len() > slots as usize) {
        return overfull("class slots".into(), classes.len() as u128, slots.into());
    }
    for (index, (used, &limit)) in resources.into_iter().zip(shape.resources.amounts()).enumerate()
    {
        if limit != u64::MAX && used > limit.into() {
            let name = instance.resources().get(index).cloned();
            let name = name.unwrap_or_else(|| index.to_string());
            return overfull(format!("resource {name:?}"), used, limit);
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{BinType, ItemGroup, Resources, Shape};

    /// Three classes of two items of size 2. Class `a` takes 3 once, and `c` items take memory.
    fn verdict(patterns: &[(u64, &[(usize, u64)])]) -> String {
        let mut limits = Resources::UNLIMITED;
        limits[0] = 1;
        let mut builder = Instance::builder();
        let shape = Shape::new(10, Some(2)).with_resources(limits);
        builder.resources(vec!["memory".into()]);
        builder.bin_type(BinType::new("disk", shape).with_limit(Some(3)));
        for (name, setup, memory) in [("a", 3, 0), ("b", 0, 0), ("c", 0, 1)] {
            let class = builder.class_with_demand(name, Demand::of_size(setup));
            let mut demand = Demand::of_size(2);
            demand.resources[0] = memory;
            builder.items(ItemGroup::new(Some(class), demand, 2));
        }
        let patterns = patterns.iter().map(|&(n, items)| Pattern::new(0, n, items.to_vec()));
        let result = Solution::new(patterns.collect()).check(&builder.build().unwrap());
        result.map_or_else(|violation| violation.to_string(), |()| "valid".into())
    }

    #[test]
    fn each_rule_is_enforced() {
        assert_eq!(verdict(&[(1, &[(0, 2)]), (2, &[(1, 1), (2, 1)])]), "valid");
        assert!(verdict(&[(1, &[(0, 2), (1, 2)])]).contains("11 of capacity"));
        assert!(verdict(&[(2, &[(0, 1), (1, 1), (2, 1)])]).contains("3 of class slots"));
        assert!(verdict(&[(1, &[(2, 2)])]).contains("2 of resource \"memory\""));
        assert!(verdict(&[(2, &[(0, 1)]), (2, &[(1, 1), (2, 1)])]).contains("4 bins of type"));
        assert!(verdict(&[(1, &[(0, 2)])]).starts_with("0 items of size 2 and class \"b\""));
        assert!(verdict(&[(2, &[(0, 2)])]).starts_with("4 items"));
        assert!(verdict(&[(1, &[(7, 1)])]).contains("does not exist"));
        assert!(verdict(&[(u64::MAX, &[(1, u64::MAX), (1, u64::MAX)])]).contains("capacity"));
    }
}
