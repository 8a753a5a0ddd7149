//! Reads an assignment problem, from a table or an OR-Library file.

use std::collections::HashMap;

use super::weight_limits;
use crate::cutting::assignment::{Choice, Instance, Item};
use crate::formats::benchmark::Words;
use crate::formats::scale::Extents;
use crate::formats::table::{Field, Opened, Table};
use crate::formats::{
    BinOptions, Decimal, Format, Input, ReadError, ReadOptions, Source, Units, quoted,
};

const SIZE: usize = 0;
const ID: usize = 1;
const BIN: usize = 2;
const VALUE: usize = 3;
const COST: usize = 4;
const COUNT: usize = 5;
const WEIGHTS: usize = 6;

/// An assignment problem, with what it takes to report on it in the file's own terms.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct AssignmentFile {
    /// The instance, in whole numbers.
    pub instance: Instance,
    /// How the numbers were scaled. Costs have the scale of values.
    pub units: Units,
    /// The id of each item.
    pub ids: Vec<String>,
    /// The name of each bin.
    pub bins: Vec<String>,
    /// What the user should know about how the file was read.
    pub notes: Vec<String>,
}

impl AssignmentFile {
    /// For each bin, its items, each with its size there.
    pub(crate) fn contents(&self, choices: &[Option<usize>]) -> Vec<Vec<(usize, u64)>> {
        let mut bins = vec![Vec::new(); self.bins.len()];
        for (at, (item, chosen)) in self.instance.items.iter().zip(choices).enumerate() {
            if let Some(choice) = chosen.map(|chosen| item.choices[chosen]) {
                bins[choice.bin].push((at, choice.size));
            }
        }
        bins
    }
}

/// An item's size and value in one bin, or in any.
struct RawChoice {
    line: u64,
    id: String,
    bin: Option<usize>,
    size: Decimal,
    value: Decimal,
    weights: Vec<Option<Decimal>>,
}

#[derive(Default)]
struct Draft {
    bins: Vec<(String, Decimal)>,
    choices: Vec<RawChoice>,
    costs: bool,
    notes: Vec<String>,
}

/// Reads a table with a row for each bin that an item may go to: `id`, `bin`, `size`, and `value`
/// or `cost`. A row without a bin stands for every bin. Each of the options' bin types is one bin,
/// and each of their resources is a weight. Or reads a file in the `gap` layout.
pub fn read_assignment(
    source: Source,
    read: &ReadOptions,
    bins: &BinOptions,
) -> Result<AssignmentFile, ReadError> {
    let mut fields = vec![
        Field::required("size"),
        Field::optional("id").or(&["item", "job", "name"]),
        Field::optional("bin").or(&["machine", "agent"]),
        Field::optional("value").or(&["profit"]),
        Field::optional("cost"),
        Field::optional("count").or(&["quantity", "qty"]),
    ];
    fields.extend(bins.resources.iter().map(|weight| Field::required(&weight.name)));
    let input = Input::open(source, read.encoding)?;
    let (file, mut draft) = (input.name().to_owned(), Draft::default());
    let limits = weight_limits(&file, &bins.resources)?;
    match Table::detect(input, fields, read)? {
        Opened::Table(mut table) => {
            draft.name_bins(bins).map_err(|cause| ReadError::usage(&file, cause))?;
            draft.read_table(&mut table, limits.len())?;
        }
        Opened::Numbers(input) => {
            let given = bins.capacity.is_some() || !bins.bin_types.is_empty() || !limits.is_empty();
            if given || read.format.is_some_and(|format| format != Format::Gap) {
                let cause = "without a header, this must be --format gap, which has its own bins";
                return Err(ReadError::usage(&file, cause));
            }
            draft.read_gap(Words::new(*input, Format::Gap, read)?)?;
        }
    }
    draft.build(&file, &limits)
}

impl Draft {
    fn name_bins(&mut self, options: &BinOptions) -> Result<(), String> {
        for (at, bin) in options.bin_types.iter().enumerate() {
            let slots = bin.class_slots.or(options.class_slots);
            if slots.is_some()
                || bin.cost.is_some()
                || bin.limit.is_some()
                || !bin.resources.is_empty()
            {
                return Err("a bin of an assignment has only a name and a capacity".into());
            }
            let name = bin.name.clone().unwrap_or_else(|| at.to_string());
            if self.bins.iter().any(|known| known.0 == name) {
                return Err(format!("two bins are called {}", quoted(&name)));
            }
            let capacity = bin.capacity.or(options.capacity);
            let capacity =
                capacity.ok_or_else(|| format!("bin {} has no capacity", quoted(&name)))?;
            self.bins.push((name, capacity));
        }
        match self.bins.is_empty() {
            true => Err("name each bin, as in --bin-type name=east,capacity=40".into()),
            false => Ok(()),
        }
    }

    fn read_table(&mut self, table: &mut Table, weights: usize) -> Result<(), ReadError> {
        let mut rows = 0_usize;
        self.choices = table.read_all(|row| {
            if rows == 0 {
                self.costs = row.has(COST) && !row.has(VALUE);
            }
            if row.whole::<u64>(COUNT)?.is_some_and(|count| count != 1) {
                return Err(row.invalid(COUNT, "is not 1; give each item its own id and rows"));
            }
            let name = row.name(BIN);
            let bin = self.bins.iter().position(|bin| bin.0 == name.as_str());
            if bin.is_none() && !name.is_empty() {
                return Err(row.invalid(BIN, "is not named by any --bin-type"));
            }
            let id = match row.name(ID) {
                id if !id.is_empty() => id.into(),
                _ if row.has(ID) || bin.is_some() => return Err(row.empty(ID)),
                _ => rows.to_string(),
            };
            let choice = RawChoice {
                line: row.line(),
                id,
                bin,
                size: row.required_decimal(SIZE)?,
                value: row.required_decimal(if self.costs { COST } else { VALUE })?,
                weights: (0..weights)
                    .map(|at| row.decimal(WEIGHTS + at))
                    .collect::<Result<_, _>>()?,
            };
            rows += 1;
            Ok(choice)
        })?;
        table.leave_out(&[if self.costs { VALUE } else { COST }]);
        self.notes.extend(table.notes());
        Ok(())
    }

    /// `bins items`, a cost for each pair bin by bin, then a size for each, then the capacities.
    fn read_gap(&mut self, mut words: Words) -> Result<(), ReadError> {
        let (bins, items) =
            (words.whole("the number of bins")?, words.whole("the number of items")?);
        if bins == 0 {
            return Err(words.error("there are no bins"));
        }
        let pairs = bins.saturating_mul(items);
        let costs = words.repeat(pairs, |words| Ok((words.number("a cost")?, words.line)))?;
        let sizes = words.repeat(pairs, |words| words.number("a size"))?;
        let capacities = words.repeat(bins, |words| words.number("a capacity"))?;
        self.bins = (0..).map(|bin: u64| bin.to_string()).zip(capacities).collect();
        for (((value, line), size), pair) in costs.into_iter().zip(sizes).zip(0..) {
            let (id, bin) = ((pair % items).to_string(), Some((pair / items) as usize));
            self.choices.push(RawChoice { line, id, bin, size, value, weights: Vec::new() });
        }
        self.costs = true;
        words.finish()
    }

    fn units(&mut self, file: &str, limits: &[Decimal]) -> Units {
        let mut extents = Extents::default();
        self.bins.iter().for_each(|bin| extents.size.include(bin.1));
        limits.iter().enumerate().for_each(|(at, &limit)| extents.resource(at).include(limit));
        for choice in &self.choices {
            extents.size.include(choice.size);
            extents.value.include(choice.value);
            for (at, weight) in choice.weights.iter().enumerate() {
                extents.resource(at).include(weight.unwrap_or_default());
            }
        }
        let units = extents.units();
        self.notes.extend(extents.note(file, &units));
        units
    }

    fn build(mut self, file: &str, limits: &[Decimal]) -> Result<AssignmentFile, ReadError> {
        let units = self.units(file, limits);
        let fail = |cause| ReadError::new(file, None, cause);
        let capacities = self.bins.iter().map(|bin| units.size.convert("capacity", bin.1));
        let limits =
            limits.iter().enumerate().map(|(at, &l)| units.resource(at).convert("limit", l));
        let mut instance = Instance {
            capacities: capacities.collect::<Result<_, _>>().map_err(fail)?,
            weight_limits: limits.collect::<Result<_, _>>().map_err(fail)?,
            items: Vec::new(),
            costs: self.costs,
        };
        let (mut ids, mut index) = (Vec::new(), HashMap::new());
        for raw in &self.choices {
            let at = *index.entry(&raw.id).or_insert(ids.len());
            if at == ids.len() {
                ids.push(raw.id.clone());
                instance.items.push(Item::new(Vec::new(), vec![0; raw.weights.len()]));
            }
            let added = raw.add_to(&mut instance.items[at], self.bins.len(), &units);
            added.map_err(|cause| ReadError::new(file, Some(raw.line), cause))?;
        }
        let bins = self.bins.into_iter().map(|bin| bin.0).collect();
        Ok(AssignmentFile { instance, units, ids, bins, notes: self.notes })
    }
}

impl RawChoice {
    /// An item's first row gives its weights. A later one may repeat them or leave them empty.
    fn add_to(&self, item: &mut Item, bins: usize, units: &Units) -> Result<(), String> {
        for (at, weight) in self.weights.iter().enumerate() {
            let Some(weight) = weight else { continue };
            let weight = units.resource(at).convert("weight", *weight)?;
            if std::mem::replace(&mut item.weights[at], weight) != weight
                && !item.choices.is_empty()
            {
                return Err(format!("{} has other weights in an earlier row", quoted(&self.id)));
            }
        }
        if item.choices.iter().any(|choice| self.bin.is_none_or(|bin| bin == choice.bin)) {
            return Err(format!("{} has an earlier row for the same bin", quoted(&self.id)));
        }
        let size = units.size.convert("size", self.size)?;
        let value = units.value.convert("value", self.value)?;
        let bins = self.bin.map_or(0..bins, |bin| bin..bin + 1);
        item.choices.extend(bins.map(|bin| Choice::new(bin, size, value)));
        Ok(())
    }
}
