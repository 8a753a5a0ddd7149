//! Solutions as JSON and as pictures, in the units of the instance's file.

mod copies;
pub(super) mod read;
mod svg;
#[cfg(test)]
mod tests;
mod write;

pub use copies::write_copies;
pub use read::read_solutions;
pub use svg::write_svg;
pub use write::write_solution;

use super::{Decimal, NamedInstance, Scale};
use crate::model::{Instance, Pattern};
use crate::offline::{Guarantee, Outcome};
use crate::sorting::Arrange;

/// The items of one class in a bin: an index into the groups, and a count.
pub(crate) type ClassItems = (Option<usize>, Vec<(usize, u64)>);

/// What a bin holds, shelf by shelf or else class by class, with larger items first.
pub(crate) fn by_class(instance: &Instance, bin: &Pattern) -> Vec<ClassItems> {
    let group = |item: &(usize, u64)| &instance.groups()[item.0];
    let class = |item: &(usize, u64)| bin.class_of(group(item));
    let parts =
        if bin.shelves.is_empty() { std::slice::from_ref(&bin.items) } else { &bin.shelves };
    let mut contents = Vec::new();
    for mut items in parts.iter().cloned() {
        items.arrange_by_key(|item| (class(item), std::cmp::Reverse(group(item).demand.size)));
        let runs = items.chunk_by(|a, b| class(a) == class(b));
        contents.extend(runs.map(|run| (class(&run[0]), run.to_vec())));
    }
    contents
}

/// The size of some items that share a valid bin.
fn size(instance: &Instance, items: &[(usize, u64)]) -> u64 {
    items.iter().map(|&(group, count)| instance.groups()[group].demand.size * count).sum()
}

/// What a class or a shelf takes of a bin besides its items.
fn overhead(instance: &Instance, class: Option<usize>) -> u64 {
    let divider = instance.shelves().map_or(0, |shelves| shelves.divider);
    divider + class.map_or(0, |class| instance.classes()[class].demand.size)
}

/// How much of a valid bin's capacity is taken.
pub(crate) fn load(instance: &Instance, contents: &[ClassItems]) -> u64 {
    contents.iter().map(|(class, items)| size(instance, items) + overhead(instance, *class)).sum()
}

/// The length that is left of a bar after its last cut, if the saw takes any.
pub(crate) fn remnant(named: &NamedInstance, bar: &Pattern, load: u64) -> Option<Decimal> {
    let NamedInstance { instance, units, rules, .. } = named;
    let length = u128::from(instance.bin_types()[bar.bin_type].shape.capacity);
    let taken = rules.loss(bar).saturating_add(u128::from(load) + u128::from(rules.kerf));
    rules.takes_length().then(|| units.size.show(length.saturating_sub(taken)))
}

/// A share in millionths, as a number.
pub(crate) fn share(millionths: u64) -> Decimal {
    Decimal::new(millionths.into(), 6).trimmed()
}

/// The same share as a percentage.
pub(crate) fn percent(millionths: u64) -> Decimal {
    Decimal::new(millionths.into(), 4).trimmed()
}

/// A guarantee as a formula, with costs in this scale.
pub(crate) fn statement(guarantee: &Guarantee, outcome: &Outcome, cost: Scale) -> String {
    let factor = match guarantee.ratio {
        (above, below) if above == below => String::new(),
        _ => format!("{} × ", (guarantee.factor() * 1e6).round() / 1e6),
    };
    let mut text = match outcome.value {
        Some(_) => format!("value ≥ {factor}optimum"),
        None => format!("cost ≤ {factor}optimum"),
    };
    if guarantee.additive > 0 {
        text += &format!(" + {}", cost.show(guarantee.additive));
    }
    if guarantee.overfill_millionths > 0 {
        text += &format!(", with limits up to {}% larger", percent(guarantee.overfill_millionths));
    }
    text
}
