//! Writes a solution as one line of JSON.

use std::collections::BTreeMap;
use std::io;

use serde::Serialize;

use crate::formats::{Decimal, NamedInstance};
use crate::model::{ItemGroup, Pattern};
use crate::offline::Outcome;

#[derive(Serialize)]
struct Document<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<&'a str>,
    cost: Decimal,
    bound: Decimal,
    optimal: bool,
    bins: Vec<Bin<'a>>,
}

#[derive(Serialize)]
struct Bin<'a> {
    repeat: u64,
    #[serde(rename = "type", skip_serializing_if = "Option::is_none")]
    bin_type: Option<&'a str>,
    items: Vec<Items<'a>>,
}

#[derive(Serialize)]
struct Items<'a> {
    class: Option<&'a str>,
    size: Decimal,
    count: u64,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    resources: BTreeMap<&'a str, Decimal>,
    #[serde(skip_serializing_if = "Option::is_none")]
    value: Option<Decimal>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    ids: Vec<&'a str>,
    #[serde(skip_serializing_if = "all_ones")]
    id_counts: Vec<u64>,
}

fn all_ones(counts: &[u64]) -> bool {
    counts.iter().all(|&count| count == 1)
}

/// The next id of a group, and how many of its items have been given out.
#[derive(Clone, Copy, Default)]
struct IdCursor {
    next: usize,
    given: u64,
}

impl IdCursor {
    fn take<'a>(&mut self, group: &'a ItemGroup, mut wanted: u64) -> (Vec<&'a str>, Vec<u64>) {
        let (mut ids, mut counts) = (Vec::new(), Vec::new());
        while let Some((id, count)) = group.ids.get(self.next).filter(|_| wanted > 0) {
            let taken = wanted.min(count - self.given);
            ids.push(id.as_str());
            counts.push(taken);
            (wanted, self.given) = (wanted - taken, self.given + taken);
            if self.given == *count {
                *self = Self { next: self.next + 1, given: 0 };
            }
        }
        (ids, counts)
    }
}

/// Writes the outcome of solving `named`. Bins whose items each have an id are listed one by one.
pub fn write_solution(
    mut writer: impl io::Write,
    named: &NamedInstance,
    outcome: &Outcome,
) -> io::Result<()> {
    let groups = named.instance.groups();
    let mut cursors = vec![IdCursor::default(); groups.len()];
    let mut bins = Vec::new();
    for pattern in &outcome.solution.patterns {
        let mut held = pattern.items.iter().map(|&(group, _)| &groups[group]);
        let one_by_one = held.any(|group| group.ids.len() as u64 == group.count);
        let (entries, repeat) = if one_by_one { (pattern.repeat, 1) } else { (1, pattern.repeat) };
        bins.extend((0..entries).map(|_| bin(named, pattern, repeat, &mut cursors)));
    }
    let document = Document {
        name: named.name.as_deref(),
        cost: named.units.cost.show(outcome.cost),
        bound: named.units.cost.show(outcome.bound),
        optimal: outcome.optimal,
        bins,
    };
    serde_json::to_writer(&mut writer, &document)?;
    writeln!(writer)
}

fn bin<'a>(
    named: &'a NamedInstance,
    pattern: &Pattern,
    repeat: u64,
    cursors: &mut [IdCursor],
) -> Bin<'a> {
    let NamedInstance { instance, units, .. } = named;
    let items = pattern.items.iter().map(|&(index, count)| {
        let group = &instance.groups()[index];
        let (ids, id_counts) = cursors[index].take(group, count * repeat);
        let resources =
            instance.resources().iter().enumerate().map(|(at, name)| {
                (name.as_str(), units.resource(at).show(group.demand.resources[at]))
            });
        Items {
            class: group.class.map(|class| instance.classes()[class].name.as_str()),
            size: units.size.show(group.demand.size),
            count,
            resources: resources.collect(),
            value: group.value.map(|value| units.value.show(value)),
            ids,
            id_counts,
        }
    });
    let types = instance.bin_types();
    let bin_type = (types.len() > 1).then(|| types[pattern.bin_type].name.as_str());
    Bin { repeat, bin_type, items: items.collect() }
}
