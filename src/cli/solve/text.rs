//! A solution as text for people.

use crate::cli::text::{count, escape, joined, row, table};
use crate::formats::NamedInstance;
use crate::formats::solution::{by_class, load, percent, remnant, statement};
use crate::model::{Pattern, Solution};
use crate::offline::Outcome;

/// The text shows this many patterns, and this many classes of each. JSON has everything.
const PATTERNS_SHOWN: usize = 40;
const CLASSES_SHOWN: usize = 6;

/// "name: 3 bins costing 4.5" or "name: value 9 in 3 bins", without the parts that say nothing.
pub(in crate::cli) fn headline(
    named: &NamedInstance,
    solution: &Solution,
    seeks_value: bool,
) -> String {
    let NamedInstance { instance, units, .. } = named;
    let name = named.name.as_ref().map_or(String::new(), |name| format!("{}: ", escape(name)));
    let (bins, cost) =
        (solution.bins(), units.cost.show(named.rules.cost(instance, solution)).to_string());
    match count(bins, "bin") {
        bins if seeks_value => {
            format!("{name}value {} in {bins}", units.value.show(solution.value(instance)))
        }
        counted if cost == bins.to_string() => format!("{name}{counted}"),
        counted => format!("{name}{counted} costing {cost}"),
    }
}

fn verdict(named: &NamedInstance, outcome: &Outcome) -> String {
    let Outcome { cost, value, bound, .. } = *outcome;
    let gap = 100.0 * value.unwrap_or(cost).abs_diff(bound) as f64 / bound.max(1) as f64;
    match (value, outcome.overfill_millionths) {
        _ if outcome.optimal => "proved optimal".to_owned(),
        (Some(_), _) => format!("upper bound {}, gap {gap:.2}%", named.units.value.show(bound)),
        (None, Some(overfill @ 1..)) => {
            let bound = named.units.cost.show(bound);
            format!(
                "overfilled by up to {}%; lower bound {bound} within the limits",
                percent(overfill)
            )
        }
        (None, _) => format!("lower bound {}, gap {gap:.2}%", named.units.cost.show(bound)),
    }
}

pub(super) fn describe(named: &NamedInstance, outcome: &Outcome, seconds: f64) -> String {
    let solution = &outcome.solution;
    let headline = headline(named, solution, outcome.value.is_some());
    let mut text = format!("{headline}: {} ({seconds:.2} s)", verdict(named, outcome));
    if let Some(guarantee) = &outcome.guarantee {
        let status = match (guarantee.certified, guarantee.reached) {
            (true, _) => "the bound certifies it",
            (false, true) => {
                "it holds by the algorithm's analysis; the bound alone does not show it"
            }
            (false, false) => "NOT REACHED within the limits on time and memory",
        };
        text +=
            &format!("\nguarantee: {} ({status})", statement(guarantee, outcome, named.units.cost));
    }
    if !solution.patterns.is_empty() {
        let rows =
            solution.patterns.iter().take(PATTERNS_SHOWN).map(|bin| describe_bin(named, bin));
        text += "\n\n";
        text += &table(&[">BINS", "TYPE", ">LOAD", ">LEFT", "ITEMS"], rows);
    }
    let hidden = solution.patterns.iter().skip(PATTERNS_SHOWN).map(|bin| bin.repeat).sum::<u64>();
    if hidden > 0 {
        text += &format!("\n… and {}; --json lists them all", count(hidden, "more bin"));
    }
    text
}

fn describe_bin(named: &NamedInstance, bin: &Pattern) -> Vec<String> {
    let NamedInstance { instance, units, .. } = named;
    let contents = by_class(instance, bin);
    let classes = contents.iter().map(|(class, items)| {
        let sizes = items.iter().map(|&(group, count)| {
            let size = units.size.show(instance.groups()[group].demand.size);
            let times = if units.size.shows_fractions() { " × " } else { "×" };
            if count == 1 { size.to_string() } else { format!("{count}{times}{size}") }
        });
        let name = class.map(|class| format!("{}: ", instance.classes()[class].name));
        name.unwrap_or_default()
            + &sizes.collect::<Vec<_>>().join(if units.size.shows_fractions() {
                " + "
            } else {
                " "
            })
    });
    let more = contents.len().saturating_sub(CLASSES_SHOWN);
    let classes = classes.take(CLASSES_SHOWN).chain((more > 0).then(|| format!("and {more} more")));
    let bin_type = &instance.bin_types()[bin.bin_type];
    let name = if instance.bin_types().len() > 1 { bin_type.name.as_str() } else { "" };
    let (used, capacity) = (load(instance, &contents), bin_type.shape.capacity);
    let left = remnant(named, bin, used).map(|left| left.to_string());
    row![
        bin.repeat,
        name,
        units.size.out_of(used, capacity),
        left.unwrap_or_default(),
        joined(classes)
    ]
}
