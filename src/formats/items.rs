//! The columns that traces and instances share, and an item as a file writes it.

use std::collections::BTreeMap;
use std::time::Duration;

use compact_str::CompactString;

use super::bins::Bins;
use super::input::Input;
use super::scale::Extents;
use super::table::{Field, Opened, Row, Table, split_list};
use super::{BinOptions, Decimal, ReadError, ReadOptions, Source, Units, benchmark, draft::Draft};
use crate::model::{Demand, LabelRule};

const SIZE: usize = 0;
pub(super) const ID: usize = 1;
pub(super) const CLASS: usize = 2;
const COUNT: usize = 3;
const VALUE: usize = 4;
const CLASS_SIZE: usize = 5;
pub(super) const OP: usize = 6;
pub(super) const START: usize = 7;
pub(super) const END: usize = 8;
pub(super) const DURATION: usize = 9;
const ALTERNATIVES: usize = 10;
const CLASS_BY_TYPE: usize = 11;
pub(super) const EXPECTED: usize = 12;
const REQUIRE: usize = 13;
const PREFER: usize = 14;
/// Each resource has two fields from here on: the item's demand, and its class's.
const RESOURCES: usize = 15;

/// What logs call their times, the surest names first.
#[rustfmt::skip]
const STARTS: &[&str] = &[
    "start_time", "started_at", "start_at", "started", "start_timestamp", "start_ts",
    "start_datetime", "start_date", "time_start", "trip_start_timestamp", "begin", "begin_time",
    "pickup_datetime", "tpep_pickup_datetime", "lpep_pickup_datetime", "check_in", "arrival_time",
    "arrived_at", "arrival", "creation_time", "create_time", "created_at", "created", "vm_created",
    "submit_time", "submitted_at", "submit", "timestamp", "time",
];
#[rustfmt::skip]
const ENDS: &[&str] = &[
    "end_time", "ended_at", "end_at", "ended", "end_timestamp", "end_ts", "end_datetime",
    "end_date", "time_end", "trip_end_timestamp", "stop_time", "stopped_at", "stop", "finish_time",
    "finished_at", "finished", "finish", "completion_time", "completed_at", "dropoff_datetime",
    "tpep_dropoff_datetime", "lpep_dropoff_datetime", "check_out", "departure_time", "departed_at",
    "departure", "deletion_time", "delete_time", "deleted_at", "vm_deleted",
];
#[rustfmt::skip]
const DURATIONS: &[&str] = &[
    "trip_duration", "session_duration", "run_time", "elapsed", "elapsed_time", "lifetime",
    "watch_time", "stay",
];

/// What a file of items is read for. Each has columns that the other has no use for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Instance,
    Trace,
}

fn fields(resources: &[String], purpose: Purpose) -> Vec<Field> {
    let is_trace = purpose == Purpose::Trace;
    let mut fields = vec![
        Field::required("size").or(if is_trace { &[] } else { &["length"] }),
        Field::optional("id").or(&["item_id"]),
        Field::optional("class").or(&["class_id", "class_name"]),
        Field::optional("count").or(&["quantity", "qty"]),
        Field::optional("value"),
        Field::optional("class_size").or(&["setup_size"]),
        Field::optional("op"),
        Field::of_times("start").or(STARTS).in_unit_of(END).wanted_if(is_trace),
        Field::of_times("end").or(ENDS).in_unit_of(START).wanted_if(is_trace),
        Field::of_times("duration").or(DURATIONS).wanted_if(is_trace),
        Field::optional("alternatives").wanted_if(!is_trace),
        Field::optional("class_by_type").wanted_if(!is_trace),
        Field::of_times("expected_seconds")
            .or(&["expected_stay", "expected_duration"])
            .wanted_if(is_trace),
        Field::optional("require").wanted_if(is_trace),
        Field::optional("prefer").wanted_if(is_trace),
    ];
    for name in resources {
        fields.extend([Field::optional(name), Field::optional(format!("class_{name}"))]);
    }
    fields
}

/// An open file of items.
pub(super) enum ItemFile {
    Table(Box<Table>, Box<Bins>),
    Benchmark(String, Vec<Draft>),
}

impl ItemFile {
    pub(super) fn open(
        source: Source,
        options: &ReadOptions,
        bin_options: &BinOptions,
        purpose: Purpose,
    ) -> Result<Self, ReadError> {
        let input = Input::open(source, options.encoding)?;
        let name = input.name().to_owned();
        let given = Bins::default().overridden(bin_options, &name)?;
        match Table::detect(input, fields(&given.resources, purpose), options)? {
            Opened::Table(mut table) => {
                let bins = Bins::from_settings(table.settings(), &name)?;
                let bins = bins.overridden(bin_options, &name)?;
                if bins.resources != given.resources {
                    table.replace_fields(fields(&bins.resources, purpose), options)?;
                }
                Ok(Self::Table(table, bins.into()))
            }
            Opened::Numbers(input) => {
                let mut drafts = benchmark::read(*input, options)?;
                for draft in &mut drafts {
                    draft.bins = std::mem::take(&mut draft.bins).overridden(bin_options, &name)?;
                }
                Ok(Self::Benchmark(name, drafts))
            }
        }
    }
}

/// Refuses a resource that no column holds: its limit would silently do nothing. Also refuses
/// columns that add up but are in different units.
pub(super) fn check_columns(table: &Table, names: &[String]) -> Result<(), ReadError> {
    table.require_same_unit(&[SIZE, CLASS_SIZE])?;
    for first in (RESOURCES..).step_by(2).take(names.len()) {
        table.require_same_unit(&[first, first + 1])?;
    }
    let is_held = |index| table.has(RESOURCES + 2 * index) || table.has(RESOURCES + 2 * index + 1);
    let Some(index) = (0..names.len()).find(|&index| table.has(SIZE) && !is_held(index)) else {
        return Ok(());
    };
    let name = names[index].escape_debug();
    let fix = format!("name the one that holds it with --column {name}=HEADER");
    let cause = format!("the bins limit \"{name}\", but no column is called that; {fix}");
    Err(ReadError::new(table.name(), None, cause))
}

/// A demand before scaling.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct RawDemand {
    pub(super) size: Decimal,
    pub(super) resources: Vec<Decimal>,
}

impl RawDemand {
    pub(super) fn of_size(size: Decimal) -> Self {
        Self { size, resources: Vec::new() }
    }

    /// What the row says that its class takes, if it says anything.
    pub(super) fn of_class(row: &Row, resources: usize) -> Result<Option<Self>, ReadError> {
        let columns = (0..resources).map(|index| RESOURCES + 2 * index + 1);
        if row.text(CLASS_SIZE).is_empty() && columns.clone().all(|at| row.text(at).is_empty()) {
            return Ok(None);
        }
        let size = row.decimal(CLASS_SIZE)?.unwrap_or_default();
        Ok(Some(Self { size, resources: amounts(row, columns)? }))
    }

    pub(super) fn measure(&self, extents: &mut Extents) {
        extents.size.include(self.size);
        for (index, &amount) in self.resources.iter().enumerate() {
            extents.resource(index).include(amount);
        }
    }

    pub(super) fn scaled(&self, units: &Units, names: &[String]) -> Result<Demand, String> {
        let mut demand = Demand::of_size(units.size.convert("size", self.size)?);
        for (index, (&amount, name)) in self.resources.iter().zip(names).enumerate() {
            demand.resources[index] = units.resource(index).convert(name, amount)?;
        }
        Ok(demand)
    }
}

fn amounts(row: &Row, fields: impl Iterator<Item = usize>) -> Result<Vec<Decimal>, ReadError> {
    fields.map(|field| Ok(row.decimal(field)?.unwrap_or_default())).collect()
}

/// The classes that a row's items may be held as, besides their own.
#[derive(Clone, Debug, Default)]
pub(super) struct OtherClasses {
    pub(super) alternatives: Vec<String>,
    /// The names of a bin type and of a class.
    pub(super) by_type: Vec<(String, String)>,
}

impl OtherClasses {
    pub(super) fn read(row: &Row) -> Result<Option<Box<Self>>, ReadError> {
        let (alternatives, by_type) = (row.name(ALTERNATIVES), row.name(CLASS_BY_TYPE));
        if alternatives.is_empty() && by_type.is_empty() {
            return Ok(None);
        }
        let pair = |text: String| {
            let (bin_type, class) = text.split_once('=')?;
            Some((bin_type.trim().to_owned(), class.trim().to_owned()))
        };
        let object = serde_json::from_str::<BTreeMap<String, String>>(&by_type).ok();
        let pairs = || split_list(&by_type).into_iter().map(pair).collect();
        let by_type: Option<Vec<_>> = object.map(Vec::from_iter).or_else(pairs);
        let by_type = by_type.filter(|pairs| pairs.iter().all(|pair| !pair.1.is_empty()));
        let fault = || row.invalid(CLASS_BY_TYPE, "is not like ssd=small|tape=large");
        let by_type = by_type.ok_or_else(fault)?;
        Ok(Some(Box::new(Self { alternatives: split_list(&alternatives), by_type })))
    }
}

/// One row's items before scaling. An empty id or class is none.
#[derive(Clone, Debug, Default)]
pub(super) struct RawItem {
    pub(super) line: u64,
    pub(super) id: CompactString,
    pub(super) class: CompactString,
    pub(super) demand: RawDemand,
    pub(super) class_demand: Option<Box<RawDemand>>,
    pub(super) count: u64,
    pub(super) value: Option<Decimal>,
    /// Only traces have it.
    pub(super) expected_stay: Option<Duration>,
    /// The required labels and the preferred ones, which only traces have too.
    pub(super) rules: Option<Box<[Vec<LabelRule>; 2]>>,
    /// Only instances have them.
    pub(super) other_classes: Option<Box<OtherClasses>>,
}

impl RawItem {
    pub(super) fn new(line: u64, size: Decimal) -> Self {
        Self { line, demand: RawDemand::of_size(size), count: 1, ..Self::default() }
    }

    /// The part of a row that a release needs.
    pub(super) fn read_id(row: &Row) -> Result<Self, ReadError> {
        let count = row.whole(COUNT)?.unwrap_or(1);
        Ok(Self { line: row.line(), id: row.text(ID).into(), count, ..Self::default() })
    }

    pub(super) fn read(row: &Row, resources: usize) -> Result<Self, ReadError> {
        let mut item = Self::read_id(row)?;
        item.class = row.name(CLASS);
        item.demand.size = row.required_decimal(SIZE)?;
        item.demand.resources = amounts(row, (0..resources).map(|index| RESOURCES + 2 * index))?;
        item.class_demand = RawDemand::of_class(row, resources)?.map(Box::new);
        item.value = row.decimal(VALUE)?;
        if item.class_demand.is_some() && item.class.is_empty() {
            return Err(row.error("the row gives a class's demand, but no class"));
        }
        Ok(item)
    }

    pub(super) fn read_rules(row: &Row) -> Result<Option<Box<[Vec<LabelRule>; 2]>>, ReadError> {
        let rules = [super::labels::rules(row, REQUIRE)?, super::labels::rules(row, PREFER)?];
        Ok(rules.iter().any(|rules| !rules.is_empty()).then(|| Box::new(rules)))
    }

    pub(super) fn measure(&self, extents: &mut Extents) {
        self.demand.measure(extents);
        self.class_demand.iter().for_each(|demand| demand.measure(extents));
        self.value.iter().for_each(|&value| extents.value.include(value));
    }

    pub(super) fn scaled_value(&self, units: &Units) -> Result<Option<u64>, String> {
        self.value.map(|value| units.value.convert("value", value)).transpose()
    }
}
