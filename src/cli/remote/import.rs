//! Tables of bins, classes, copies and placed items. A file is read to its end before anything is
//! sent, so a fault in it changes nothing.

use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;

use anyhow::Result;
use clap::Args;

use super::Remote;
use super::pool::config_of;
use crate::cli::input::{FileArguments, failure, print_notes};
use crate::formats::table::{Field, Row, Table, split_list};
use crate::formats::{Input, ReadError, Source, labels};
use crate::proto::{BinSpec, ClassSpec, CopySpec, ImportedItem, ItemSpec, LabelRule, Shape};

#[derive(Args)]
pub(in crate::cli) struct File {
    /// A CSV, TSV, JSON or JSON Lines table; - for standard input
    file: PathBuf,
    #[command(flatten)]
    reading: FileArguments,
}

type Amounts = BTreeMap<String, u64>;

impl File {
    pub(super) async fn bins(&self, remote: &Remote) -> Result<Vec<BinSpec>> {
        let fields = [
            Field::required("name").or(&["bin", "id"]),
            Field::required("capacity"),
            Field::optional("classes").or(&["class_slots"]),
            Field::optional("cost"),
            Field::optional("url"),
            Field::optional("labels"),
        ];
        let resources = config_of(remote, &remote.pool).await?.resources;
        let rows = self.read(&fields, 1, &resources, |row, resources| {
            let (capacity, class_slots) = (positive(row, 1)?, row.whole(2)?.unwrap_or(0));
            let shape = Some(Shape { capacity, class_slots, resources });
            Ok(BinSpec {
                name: name(row, 0)?,
                shape,
                cost: row.whole(3)?.unwrap_or(1),
                url: row.name(4).into(),
                labels: labels::labels(row, 5)?,
            })
        })?;
        Ok(without_lines(rows))
    }

    pub(super) async fn classes(&self, remote: &Remote) -> Result<Vec<ClassSpec>> {
        let fields = [
            Field::required("class").or(&["class_id", "name", "id"]),
            Field::optional("size").or(&["class_size"]),
            Field::optional("copies_min"),
            Field::optional("copies_max"),
            Field::optional("require"),
            Field::optional("prefer"),
        ];
        let resources = config_of(remote, &remote.pool).await?.resources;
        let rows = self.read(&fields, 1, &resources, |row, resources| {
            let (size, copies_min) = (row.whole(1)?.unwrap_or(0), row.whole(2)?.unwrap_or(0));
            Ok(ClassSpec {
                class_id: name(row, 0)?,
                size,
                resources,
                copies_min,
                copies_max: row.whole(3)?.unwrap_or(0),
                require: rules(row, 4)?,
                prefer: rules(row, 5)?,
            })
        })?;
        Ok(without_lines(rows))
    }

    pub(super) fn copies(&self) -> Result<Vec<CopySpec>> {
        let fields = [
            Field::required("class").or(&["class_id"]),
            Field::required("bin"),
            Field::optional("pinned"),
        ];
        let rows = self.read(&fields, 2, &[], |row, _| {
            Ok(CopySpec { class_id: name(row, 0)?, bin: name(row, 1)?, pinned: flag(row, 2)? })
        })?;
        Ok(without_lines(rows))
    }

    /// Each item, with its line.
    pub(super) async fn items(&self, remote: &Remote) -> Result<Vec<(u64, ImportedItem)>> {
        let fields = [
            Field::required("id").or(&["item_id"]),
            Field::optional("class").or(&["class_id", "class_name"]),
            Field::required("size"),
            Field::required("bin"),
            Field::optional("bin_type"),
            Field::optional("alternatives"),
            Field::optional("value"),
            Field::optional("ttl_seconds"),
            Field::optional("pinned"),
            Field::optional("expected_seconds"),
            Field::optional("require"),
            Field::optional("prefer"),
        ];
        let resources = config_of(remote, &remote.pool).await?.resources;
        self.read(&fields, 1, &resources, |row, resources| {
            let item = ItemSpec {
                resources,
                alternative_class_ids: split_list(&row.name(5)),
                value: row.whole(6)?.unwrap_or(0),
                ttl_seconds: row.whole(7)?.unwrap_or(0),
                pinned: flag(row, 8)?,
                expected_seconds: row.whole(9)?.unwrap_or(0),
                require: rules(row, 10)?,
                prefer: rules(row, 11)?,
                ..ItemSpec::new(row.text(0), row.name(1), positive(row, 2)?)
            };
            Ok(ImportedItem { item: Some(item), bin: name(row, 3)?, bin_type: row.name(4).into() })
        })
    }

    /// Parses each row. The first `key_fields` fields must be filled in, and tell the rows apart.
    fn read<T>(
        &self,
        fields: &[Field],
        key_fields: usize,
        resources: &[String],
        parse: impl Fn(&Row, Amounts) -> Result<T, ReadError>,
    ) -> Result<Vec<(u64, T)>> {
        let options = self.reading.options();
        let all: Vec<_> =
            fields.iter().cloned().chain(resources.iter().map(Field::optional)).collect();
        let input = Input::open(Source::path(&self.file), options.encoding).map_err(failure)?;
        let mut table = Table::open(input, all, &options).map_err(failure)?;
        let mut lines = HashMap::new();
        let rows = table.read_all(|row| {
            if let Some(field) = (0..key_fields).find(|&field| row.text(field).is_empty()) {
                return Err(row.empty(field));
            }
            let key: Vec<_> = (0..key_fields).map(|field| row.text(field).to_owned()).collect();
            if let Some(line) = lines.get(&key) {
                return Err(row.invalid(0, format_args!("is already on line {line}")));
            }
            let mut amounts = Amounts::new();
            for (index, resource) in resources.iter().enumerate() {
                amounts.extend(row.whole(fields.len() + index)?.map(|n| (resource.clone(), n)));
            }
            let parsed = parse(row, amounts)?;
            lines.insert(key, row.line());
            Ok((row.line(), parsed))
        })?;
        print_notes(&table.notes());
        Ok(rows)
    }
}

fn without_lines<T>(rows: Vec<(u64, T)>) -> Vec<T> {
    rows.into_iter().map(|(_, row)| row).collect()
}

fn name(row: &Row, field: usize) -> Result<String, ReadError> {
    Some(row.name(field).into_string())
        .filter(|name| !name.is_empty())
        .ok_or_else(|| row.empty(field))
}

fn positive(row: &Row, field: usize) -> Result<u64, ReadError> {
    match row.whole(field)? {
        None => Err(row.empty(field)),
        Some(0) => Err(row.invalid(field, "must be at least 1")),
        Some(number) => Ok(number),
    }
}

fn rules(row: &Row, field: usize) -> Result<Vec<LabelRule>, ReadError> {
    Ok(LabelRule::all(&labels::rules(row, field)?))
}

fn flag(row: &Row, field: usize) -> Result<bool, ReadError> {
    Ok(row.flag(field)?.unwrap_or(false))
}

/// Names in one cell: `a|b`, or a JSON list where that would be ambiguous.
pub(super) fn join_list(names: &[&str]) -> String {
    let plain = names.join("|");
    if split_list(&plain) == names { plain } else { serde_json::Value::from(names).to_string() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_names_survive_a_cell() {
        assert_eq!(join_list(&["a", "b"]), "a|b");
        for names in [&[][..], &["a", "b"], &["a|b"], &[" a"], &["[\"a\"]"], &["[]"]] {
            assert_eq!(split_list(&join_list(names)), names);
        }
    }
}
