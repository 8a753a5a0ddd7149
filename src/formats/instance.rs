//! Reads the instances in a file, whatever its format.

use std::collections::HashMap;

use super::bins::Bins;
use super::draft::Draft;
use super::error::quoted;
use super::items::{self, ItemFile, OtherClasses, Purpose, RawItem};
use super::table::{Row, Table};
use super::trace::Op;
use super::{BinOptions, ReadError, ReadOptions, Source, Units};
use crate::cutting::bars::Rules;
use crate::model::Instance;

/// What a file of instances holds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct InstanceFile {
    /// The instances. There is at least one, and only the `orlib` layout has more.
    pub instances: Vec<NamedInstance>,
    /// What the user should know about how the file was read.
    pub notes: Vec<String>,
}

/// An instance, with what it takes to report on it in the file's own terms.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct NamedInstance {
    /// Its name, if the file gives one.
    pub name: Option<String>,
    /// The instance, in whole numbers.
    pub instance: Instance,
    /// How the file's numbers were scaled.
    pub units: Units,
    /// The line on which each of [`Instance::groups`] first appears.
    pub lines: Vec<u64>,
    /// The kerf, the trim and the free bin types. [`Bars`](crate::cutting::bars::Bars) applies them.
    pub rules: Rules,
}

/// Reads a table of items or a benchmark file.
///
/// ```
/// use packd::formats::{BinOptions, ReadOptions, Source, read_instances};
///
/// let source = Source::reader("films", &b"class;size;count\nUp;2,5;40\n"[..]);
/// let mut bins = BinOptions::default();
/// bins.capacity = Some(100.into());
/// let read = read_instances(source, &ReadOptions::default(), &bins)?.instances.remove(0);
/// let size = read.instance.groups()[0].demand.size;
/// assert_eq!((size, read.units.size.show(size).to_string().as_str()), (25, "2.5"));
/// # Ok::<(), packd::formats::ReadError>(())
/// ```
pub fn read_instances(
    source: Source,
    options: &ReadOptions,
    bins: &BinOptions,
) -> Result<InstanceFile, ReadError> {
    let mut notes = Vec::new();
    let (file, drafts) = match ItemFile::open(source, options, bins, Purpose::Instance)? {
        ItemFile::Benchmark(file, drafts) => (file, drafts),
        ItemFile::Table(mut table, bins) => {
            let mut draft = read_table(&mut table, *bins, options, &mut notes)?;
            let choosy = draft.items.iter_mut().filter(|_| options.own_class_only);
            if choosy.filter_map(|item| item.other_classes.take()).count() > 0 {
                notes.push(format!(
                    "{}: each item keeps to its own class; only the knapsacks choose among others",
                    table.name()
                ));
            }
            (table.name().to_owned(), vec![draft])
        }
    };
    let instances = drafts.into_iter().map(|draft| draft.build(&file, &mut notes));
    Ok(InstanceFile { instances: instances.collect::<Result<_, _>>()?, notes })
}

fn read_table(
    table: &mut Table,
    bins: Bins,
    options: &ReadOptions,
    notes: &mut Vec<String>,
) -> Result<Draft, ReadError> {
    let parse = |row: &Row| match Op::read(row, &options.ops)? {
        Op::Skip => Ok(None),
        Op::Release => {
            Err(row.error("an instance has no releases; `packd replay` runs a trace").of_file())
        }
        Op::Place => {
            let item = RawItem::read(row, bins.resources.len())?;
            Ok(Some(RawItem { other_classes: OtherClasses::read(row)?, ..item }))
        }
    };
    let items = std::iter::from_fn(|| table.next_with(parse).transpose());
    let items = items.collect::<Result<Vec<_>, _>>()?;
    items::check_columns(table, &bins.resources)?;
    require_distinct_ids(&items, table.name())?;
    notes.extend(table.notes());
    if !items.is_empty() {
        notes.extend(missing_class_note(table, &bins));
    }
    Ok(Draft::new(bins, items))
}

/// A limit on classes with no classes to limit is most likely a header that was not recognised.
pub(super) fn missing_class_note(table: &Table, bins: &Bins) -> Option<String> {
    (bins.common.class_slots.is_some() && !table.has(items::CLASS)).then(|| {
        let fix = "name the one that holds it with --column class=HEADER";
        format!("{}: no column is called \"class\", so no item takes a slot; {fix}", table.name())
    })
}

fn require_distinct_ids(items: &[RawItem], file: &str) -> Result<(), ReadError> {
    let mut lines = HashMap::with_hasher(foldhash::fast::RandomState::default());
    for item in items.iter().filter(|item| !item.id.is_empty()) {
        if let Some(line) = lines.insert(item.id.as_str(), item.line) {
            let cause = format!("id {} is already on line {line}", quoted(&item.id));
            return Err(ReadError::new(file, Some(item.line), cause));
        }
    }
    Ok(())
}
