//! Writes a solution as one line of JSON.

use std::collections::BTreeMap;
use std::io;

use serde::Serialize;

use super::{by_class, share, size, statement};
use crate::formats::{Decimal, NamedInstance};
use crate::model::{ItemGroup, Pattern};
use crate::offline::Outcome;

#[derive(Serialize)]
struct Document<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cost: Option<Decimal>,
    #[serde(skip_serializing_if = "Option::is_none")]
    value: Option<Decimal>,
    bound: Decimal,
    optimal: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    guarantee: Option<Guarantee>,
    #[serde(skip_serializing_if = "Option::is_none")]
    overfill: Option<Decimal>,
    #[serde(skip_serializing_if = "Option::is_none")]
    kerf: Option<Decimal>,
    #[serde(skip_serializing_if = "Option::is_none")]
    trim: Option<Decimal>,
    bins: Bins<'a>,
}

/// The bins of a solution. Each is made only as it is written.
struct Bins<'a>(&'a NamedInstance, &'a [Pattern]);

impl Serialize for Bins<'_> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self(named, patterns) = *self;
        let groups = named.instance.groups();
        let entries = patterns.iter().flat_map(|pattern| {
            let mut held = pattern.items.iter().map(|&(group, _)| &groups[group]);
            let one_by_one = held.any(|group| group.ids.len() as u64 == group.count);
            let (entries, repeat) =
                if one_by_one { (pattern.repeat, 1) } else { (1, pattern.repeat) };
            (0..entries).map(move |_| (pattern, repeat))
        });
        let mut cursors = vec![IdCursor::default(); groups.len()];
        serializer
            .collect_seq(entries.map(|(pattern, repeat)| bin(named, pattern, repeat, &mut cursors)))
    }
}

#[derive(Serialize)]
struct Guarantee {
    statement: String,
    factor: f64,
    additive: Decimal,
    reached: bool,
    certified: bool,
}

#[derive(Serialize)]
struct Shelf<'a> {
    class: Option<&'a str>,
    size: Decimal,
    items: Vec<Items<'a>>,
}

#[derive(Serialize)]
struct Bin<'a> {
    repeat: u64,
    #[serde(rename = "type", skip_serializing_if = "Option::is_none")]
    bin_type: Option<&'a str>,
    items: Vec<Items<'a>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    copies: Vec<&'a str>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    shelves: Vec<Shelf<'a>>,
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
    alternatives: Vec<&'a str>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    class_by_type: BTreeMap<&'a str, &'a str>,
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
    let units = &named.units;
    let guarantee = outcome.guarantee.map(|guarantee| Guarantee {
        statement: statement(&guarantee, outcome, units.cost),
        factor: guarantee.factor(),
        additive: units.cost.show(guarantee.additive),
        reached: guarantee.reached,
        certified: guarantee.certified,
    });
    let length = |length: u64| (length > 0).then(|| units.size.show(length));
    let document = Document {
        name: named.name.as_deref(),
        cost: outcome.value.is_none().then(|| units.cost.show(outcome.cost)),
        value: outcome.value.map(|value| units.value.show(value)),
        bound: outcome.value.map_or(units.cost, |_| units.value).show(outcome.bound),
        optimal: outcome.optimal,
        guarantee,
        overfill: outcome.overfill_millionths.map(share),
        kerf: length(named.rules.kerf),
        trim: length(named.rules.trim),
        bins: Bins(named, &outcome.solution.patterns),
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
    let class_name = |class: usize| instance.classes()[class].name.as_str();
    let with_ids = pattern.items.iter().map(|item @ &(index, count)| {
        let (ids, id_counts) = cursors[index].take(&instance.groups()[index], count * repeat);
        Items { ids, id_counts, ..items(named, item) }
    });
    let shelves = if pattern.shelves.is_empty() { Vec::new() } else { by_class(instance, pattern) };
    let shelves = shelves.into_iter().map(|(class, held)| Shelf {
        class: class.map(class_name),
        size: units.size.show(size(instance, &held)),
        items: held.iter().map(|item| items(named, item)).collect(),
    });
    let types = instance.bin_types();
    Bin {
        repeat,
        bin_type: (types.len() > 1).then(|| types[pattern.bin_type].name.as_str()),
        items: with_ids.collect(),
        copies: pattern.copies.iter().copied().map(class_name).collect(),
        shelves: shelves.collect(),
    }
}

/// Some items of a group, without their ids.
fn items<'a>(named: &'a NamedInstance, &(index, count): &(usize, u64)) -> Items<'a> {
    let NamedInstance { instance, units, .. } = named;
    let (group, types) = (&instance.groups()[index], instance.bin_types());
    let class_name = |class: usize| instance.classes()[class].name.as_str();
    let resources = instance
        .resources()
        .iter()
        .enumerate()
        .map(|(at, name)| (name.as_str(), units.resource(at).show(group.demand.resources[at])));
    let by_type = group.class_by_type.iter();
    Items {
        class: group.class.map(class_name),
        size: units.size.show(group.demand.size),
        count,
        resources: resources.collect(),
        value: group.value.map(|value| units.value.show(value)),
        alternatives: group.alternatives.iter().copied().map(class_name).collect(),
        class_by_type: by_type.map(|&(at, class)| (&*types[at].name, class_name(class))).collect(),
        ids: Vec::new(),
        id_counts: Vec::new(),
    }
}
