//! Solutions as JSON and as pictures, in the units of the instance's file.

mod read;
mod svg;
#[cfg(test)]
mod tests;
mod write;

pub use read::read_solutions;
pub use svg::write_svg;
pub use write::write_solution;

use crate::model::{Instance, Pattern};

/// The items of one class in a bin: an index into the groups, and a count.
pub(crate) type ClassItems = (Option<usize>, Vec<(usize, u64)>);

/// What a bin holds, class by class, with larger items first.
pub(crate) fn by_class(instance: &Instance, bin: &Pattern) -> Vec<ClassItems> {
    let group = |item: &(usize, u64)| &instance.groups()[item.0];
    let mut items = bin.items.clone();
    items.sort_by_key(|item| (group(item).class, std::cmp::Reverse(group(item).demand.size)));
    let runs = items.chunk_by(|a, b| group(a).class == group(b).class);
    runs.map(|run| (group(&run[0]).class, run.to_vec())).collect()
}

/// How much of a valid bin's capacity is taken.
pub(crate) fn load(instance: &Instance, contents: &[ClassItems]) -> u64 {
    let loads = contents.iter().map(|(class, items)| {
        let sizes = items.iter().map(|&(group, n)| instance.groups()[group].demand.size * n);
        sizes.sum::<u64>() + class.map_or(0, |class| instance.classes()[class].demand.size)
    });
    loads.sum()
}
