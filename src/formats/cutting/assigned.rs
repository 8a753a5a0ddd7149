//! Solutions of an assignment problem, as JSON and as a picture.

use std::collections::HashMap;
use std::io::{self, Write};

use serde::{Deserialize, Serialize};

use super::AssignmentFile;
use super::json::require_true;
use crate::cutting::assignment::Outcome;
use crate::formats::solution::read::{Word, read_text};
use crate::formats::svg::{Svg, colour};
use crate::formats::{Decimal, ReadError, Source, quoted};

const BAR_WIDTH: f64 = 800.0;
const BAR_HEIGHT: f64 = 20.0;
const ROW_HEIGHT: f64 = 26.0;

/// It is written with numbers of type [`Decimal`] and names of type `&str`, and read with [`Word`]s.
#[derive(Serialize, Deserialize)]
#[serde(expecting = "a solution: an object with \"bins\"")]
struct Document<N, S> {
    #[serde(skip_serializing_if = "Option::is_none")]
    cost: Option<N>,
    #[serde(skip_serializing_if = "Option::is_none")]
    value: Option<N>,
    bound: Option<N>,
    optimal: Option<bool>,
    bins: Vec<Bin<N, S>>,
}

#[derive(Serialize, Deserialize)]
#[serde(expecting = "a bin: an object with \"type\" and \"items\"")]
struct Bin<N, S> {
    repeat: Option<u64>,
    #[serde(rename = "type")]
    name: S,
    items: Vec<Assigned<N, S>>,
}

#[derive(Serialize, Deserialize)]
#[serde(expecting = "an item: an object with \"ids\"")]
struct Assigned<N, S> {
    class: Option<S>,
    size: Option<N>,
    count: Option<u64>,
    ids: Vec<S>,
}

/// Writes the outcome of solving `file` as one line, in the form of any other solution. Every bin
/// is listed, in the order of the instance.
pub fn write_assignment(
    mut out: impl Write,
    file: &AssignmentFile,
    outcome: &Outcome,
) -> io::Result<()> {
    let AssignmentFile { instance, units, ids, .. } = file;
    let assigned = |(item, size): (usize, u64)| Assigned {
        class: None,
        size: Some(units.size.show(size)),
        count: Some(1),
        ids: vec![ids[item].as_str()],
    };
    let bins =
        file.contents(&outcome.choices).into_iter().zip(&file.bins).map(|(items, name)| Bin {
            repeat: Some(1),
            name: name.as_str(),
            items: items.into_iter().map(assigned).collect(),
        });
    let objective: Decimal = units.value.show(outcome.objective);
    let document = Document {
        cost: instance.costs.then_some(objective),
        value: (!instance.costs).then_some(objective),
        bound: Some(units.value.show(outcome.bound)),
        optimal: Some(outcome.optimal),
        bins: bins.collect(),
    };
    serde_json::to_writer(&mut out, &document)?;
    writeln!(out)
}

/// Reads a solution of `file` by the names of its bins and the ids of its items. If it is valid,
/// a cost or value that it states must be the true one.
pub fn read_assigned(
    source: Source,
    file: &AssignmentFile,
) -> Result<Vec<Option<usize>>, ReadError> {
    let (name, text) = read_text(source)?;
    let fail = |cause: String| ReadError::new(&name, None, cause);
    let document = serde_json::from_str::<Document<Word, Word>>(&text);
    let document = document.map_err(|error| fail(format!("not a solution in JSON: {error}")))?;
    let mut unseen: HashMap<_, _> = file.ids.iter().zip(0..).collect();
    let mut choices = vec![None; file.ids.len()];
    for Bin { name, items, repeat } in &document.bins {
        let bin = file
            .bins
            .iter()
            .position(|known| *known == name.0)
            .filter(|_| repeat.unwrap_or(1) == 1);
        for Word(id) in items.iter().flat_map(|item| &item.ids) {
            let unknown = || fail(format!("item {} is unknown, or is there twice", quoted(id)));
            let item: usize = unseen.remove(id).ok_or_else(unknown)?;
            let choice =
                file.instance.items[item].choices.iter().position(|it| Some(it.bin) == bin);
            let barred = || fail(format!("item {} cannot go to {}", quoted(id), quoted(&name.0)));
            choices[item] = Some(choice.ok_or_else(barred)?);
        }
    }
    let found = file.instance.check(&choices).ok().map(|found| file.units.value.show(found));
    require_true(document.cost.or(document.value), found).map_err(fail)?;
    Ok(choices)
}

/// Draws a bar for each bin, to scale in capacity. Pointing at an item shows its id and size.
pub fn write_assignment_svg(
    out: impl Write,
    file: &AssignmentFile,
    outcome: &Outcome,
) -> io::Result<()> {
    let AssignmentFile { instance, units, .. } = file;
    let scale = BAR_WIDTH / instance.capacities.iter().fold(1, |most, &each| each.max(most)) as f64;
    let [objective, bound] =
        [outcome.objective, outcome.bound].map(|total| units.value.show(total));
    let what = if instance.costs { "Cost" } else { "Value" };
    let (title, mut svg) = (format!("{what} {objective}, bound {bound}"), Svg::default());
    svg.heading(20.0, &title, &[]);
    for (bin, items) in file.contents(&outcome.choices).iter().enumerate() {
        svg.group([20.0, 42.0 + ROW_HEIGHT * bin as f64], |svg| {
            let (capacity, mut load) = (instance.capacities[bin], 0);
            for &(item, size) in items {
                let (id, place) =
                    (&file.ids[item], [load as f64 * scale, size as f64 * scale, BAR_HEIGHT]);
                let tip = format!("{id}: {}", units.size.show(size));
                svg.part(place, &colour(Some(item), 1.0), &tip, &[id]);
                load += size;
            }
            svg.outline([capacity as f64 * scale, BAR_HEIGHT]);
            let load = units.size.out_of(load, capacity);
            svg.text([BAR_WIDTH + 8.0, 14.0], "", format_args!("{}: {load}", file.bins[bin]));
        });
    }
    svg.write(out, [1160.0, 50.0 + ROW_HEIGHT * file.bins.len() as f64], &title)
}
