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
    /// An item's classes are not among the bin's copies.
    #[error("bin entry {pattern} holds an item but none of its classes")]
    NoCopy {
        /// The pattern.
        pattern: usize,
    },
    /// A bin is not divided as the instance asks.
    #[error("bin entry {pattern} {fault}")]
    Shelf {
        /// The pattern.
        pattern: usize,
        /// What is wrong with its shelves.
        fault: String,
    },
}

impl Solution {
    /// Checks that every item is packed exactly once and that every limit is kept.
    pub fn check(&self, instance: &Instance) -> Result<(), Violation> {
        Self::check_counts(instance, self.check_bins(instance, None)?, u128::ne)
    }

    /// Checks a solution that may leave items out. A bin type with no limit stands for one bin.
    pub fn check_selection(&self, instance: &Instance) -> Result<(), Violation> {
        Self::check_counts(instance, self.check_bins(instance, Some(1))?, u128::gt)
    }

    fn check_counts(
        instance: &Instance,
        packed: Vec<u128>,
        is_wrong: fn(&u128, &u128) -> bool,
    ) -> Result<(), Violation> {
        let mut groups = instance.groups().iter().zip(packed);
        let Some((group, packed)) = groups.find(|(group, n)| is_wrong(n, &group.count.into()))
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
    fn check_bins(&self, instance: &Instance, limit: Option<u64>) -> Result<Vec<u128>, Violation> {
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
            if let Some(limit) = bin_type.limit.or(limit).filter(|&limit| used > limit.into()) {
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
    let mut classes: BTreeSet<usize> = bin.copies.iter().copied().collect();
    for &(index, count) in &bin.items {
        let group = instance.groups().get(index).ok_or_else(|| unknown("item group", index))?;
        charge(&group.demand, count);
        let mut accepted = group.classes_in(bin.bin_type).filter(|_| count > 0).peekable();
        if bin.copies.is_empty() {
            classes.extend(accepted.next());
        } else if accepted.peek().is_some() && !accepted.any(|class| classes.contains(&class)) {
            return Err(Violation::NoCopy { pattern });
        }
    }
    for &class in &classes {
        charge(&instance.classes().get(class).ok_or_else(|| unknown("class", class))?.demand, 1);
    }
    let divider = instance.shelves().map_or(0, |shelves| shelves.divider);
    charge(&Demand::of_size(divider), bin.shelves.len() as u64);
    check_shelves(instance, bin).map_err(|fault| Violation::Shelf { pattern, fault })?;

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

/// Checks the shelves of a bin whose items are known to exist.
fn check_shelves(instance: &Instance, bin: &Pattern) -> Result<(), String> {
    let Some(limits) = instance.shelves() else {
        let fault = "has shelves, but the bins are not divided";
        return if bin.shelves.is_empty() { Ok(()) } else { Err(fault.into()) };
    };
    let totals = |items: &[(usize, u64)]| {
        let mut totals = BTreeMap::<usize, u128>::new();
        for &(group, count) in items.iter().filter(|item| item.1 > 0) {
            *totals.entry(group).or_default() += u128::from(count);
        }
        totals
    };
    if totals(&bin.items) != totals(&bin.shelves.concat()) {
        return Err("does not have each of its items on one shelf".into());
    }
    for (shelf, number) in bin.shelves.iter().zip(1_u64..) {
        let (mut size, mut classes) = (0u128, BTreeSet::new());
        for (group, count) in totals(shelf) {
            let group = &instance.groups()[group];
            size = size.saturating_add(count.saturating_mul(group.demand.size.into()));
            classes.insert(group.class);
        }
        let (least, most) = (limits.size_min, limits.size_max);
        if classes.len() > 1 {
            return Err(format!("has {} classes on shelf {number}", classes.len()));
        } else if size < least.into() || size > most.into() {
            return Err(format!("has {size} on shelf {number}, which holds {least} to {most}"));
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
    fn shelves_keep_their_limits_and_pay_for_dividers() {
        let mut builder = Instance::builder();
        builder.bin_type(BinType::new("coil", Shape::new(14, None)));
        builder.shelves(crate::model::Shelves::new(4..=6, 1));
        for name in ["a", "b"] {
            let class = builder.class(name);
            builder.items(ItemGroup::new(Some(class), Demand::of_size(2), 9));
        }
        let instance = builder.build().unwrap();
        let verdict = |bin| {
            let result = Solution::new(vec![bin]).check_selection(&instance);
            result.map_or_else(|violation| violation.to_string(), |()| "valid".into())
        };
        let shelved = |repeat, shelves| verdict(Pattern::of_shelves(0, repeat, shelves));
        assert_eq!(shelved(1, vec![vec![(0, 3)], vec![(1, 3)]]), "valid");
        assert!(shelved(2, vec![vec![(0, 3)]]).contains("2 bins of type"));
        assert!(shelved(1, vec![vec![(0, 2)]; 3]).contains("15 of capacity"));
        assert!(shelved(1, vec![vec![(0, 1)]]).contains("has 2 on shelf 1"));
        assert!(shelved(1, vec![vec![(0, 4)]]).contains("has 8 on shelf 1"));
        assert!(shelved(1, vec![vec![(0, 1), (1, 1)]]).contains("2 classes"));
        assert!(verdict(Pattern::new(0, 1, vec![(0, 2)])).contains("on one shelf"));
    }

    #[test]
    fn an_item_needs_a_copy_of_one_of_its_classes() {
        let mut builder = Instance::builder();
        builder.bin_type(BinType::new("disk", Shape::new(9, Some(1))));
        let [a, b, c] = ["a", "b", "c"].map(|name| builder.class(name));
        for class in [a, b] {
            let group = ItemGroup::new(Some(class), Demand::of_size(1), 1);
            builder.items(ItemGroup { alternatives: vec![c], ..group });
        }
        let instance = builder.build().unwrap();
        let check = |copies| {
            let bin = Pattern { copies, ..Pattern::new(0, 1, vec![(0, 1), (1, 1)]) };
            Solution::new(vec![bin]).check(&instance)
        };
        assert_eq!(check(vec![c]), Ok(()));
        assert_eq!(check(vec![a]), Err(Violation::NoCopy { pattern: 1 }));
        assert!(matches!(check(Vec::new()), Err(Violation::Overfull { used: 2, .. })));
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
