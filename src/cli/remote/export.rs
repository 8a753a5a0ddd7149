//! A pool as tables that the `import` commands read, in CSV or JSON.

use std::collections::{BTreeMap, HashMap};
use std::io::{BufWriter, StdoutLock, Write};

use anyhow::Result;
use serde_json::{Map, Value, json};

use super::import::join_list;
use super::pool::config_of;
use super::rules::{show_labels, show_rules};
use super::{Remote, bin, class, failure};
use crate::formats::CsvWriter;
use crate::proto::{Bin, ClassSpec, Hold, Item, ListItemsRequest, PoolConfig, Shape};

pub(super) async fn bins(remote: &Remote) -> Result<()> {
    let resources = config_of(remote, &remote.pool).await?.resources;
    let bins = bin::all(remote, false).await?.bins;
    let extra = followed_by(&resources, &["url", "labels"]);
    let mut sheet = Sheet::start(remote, "bins", &["name", "capacity", "classes", "cost"], &extra)?;
    for spec in bins.into_iter().filter(is_named).filter_map(|bin| bin.spec) {
        let shape = spec.shape.unwrap_or_default();
        let cells =
            [spec.name.into(), shape.capacity.into(), nonzero(shape.class_slots), spec.cost.into()];
        let tags = [spec.url.into(), show_labels(&spec.labels).replace(", ", ";").into()];
        sheet.row(cells.into_iter().chain(amounts(&resources, &shape.resources)).chain(tags))?;
    }
    sheet.finish()
}

pub(super) async fn classes(remote: &Remote) -> Result<()> {
    let resources = config_of(remote, &remote.pool).await?.resources;
    let catalogue = catalogue(remote).await?;
    let extra = followed_by(&resources, &["copies_max", "require", "prefer"]);
    let mut sheet = Sheet::start(remote, "rows", &["class", "size", "copies_min"], &extra)?;
    for (name, spec) in catalogue {
        let cells = [name.into(), spec.size.into(), spec.copies_min.into()];
        let rules = [
            nonzero(spec.copies_max),
            show_rules(&spec.require).into(),
            show_rules(&spec.prefer).into(),
        ];
        sheet.row(cells.into_iter().chain(amounts(&resources, &spec.resources)).chain(rules))?;
    }
    sheet.finish()
}

pub(super) async fn copies(remote: &Remote) -> Result<()> {
    let bins = bin::all(remote, true).await?.bins;
    let mut sheet = Sheet::start(remote, "rows", &["class", "bin", "pinned"], &[])?;
    for copy in bins.into_iter().filter(is_named).flat_map(|bin| bin.copies) {
        let pinned = copy.hold() == Hold::Pinned;
        sheet.row([copy.class_id.into(), copy.bin.into(), pinned.into()])?;
    }
    sheet.finish()
}

/// Beside each item stands its class's demand, and in JSON the bin types too, for `packd solve`.
pub(super) async fn items(remote: &Remote) -> Result<()> {
    const FIXED: [&str; 10] = [
        "id",
        "class",
        "size",
        "bin",
        "bin_type",
        "alternatives",
        "value",
        "ttl_seconds",
        "pinned",
        "class_size",
    ];
    let config = config_of(remote, &remote.pool).await?;
    let catalogue = catalogue(remote).await?;
    let mut bins = bin::all(remote, false).await?.bins;
    let resources = &config.resources;
    let of_class = resources.iter().map(|name| format!("class_{name}"));
    let extra: Vec<_> = resources.iter().cloned().chain(of_class).collect();
    let extra = followed_by(&extra, &["expected_seconds", "require", "prefer"]);
    let opening = format!("\"bin_types\":{},\"items\"", Value::from(bin_types(&config, &bins)));
    let mut sheet = Sheet::open(remote, &opening, &FIXED, &extra)?;
    let mut types = types_by_bin(&bins);

    let request = ListItemsRequest { pool: remote.pool(), page_size: 10_000, ..Default::default() };
    let mut pages = remote.client.pages(request);
    let mut revisions = Vec::new();
    while let Some(page) = pages.receive().await.map_err(failure)? {
        revisions.push(page.revision);
        if page.items.iter().any(|item| !types.contains_key(&item.bin)) {
            // The pool has opened a bin since they were listed.
            bins = bin::all(remote, false).await?.bins;
            types.extend(types_by_bin(&bins));
        }
        for item in page.items {
            let bin_type = types.entry(item.bin.clone()).or_default().clone();
            sheet.row(item_cells(item, bin_type, &catalogue, resources))?;
        }
    }
    if let [first, .., last] = revisions[..]
        && first != last
    {
        eprintln!("note: the pool changed meanwhile; the rows span revisions {first} to {last}");
    }
    sheet.finish()
}

fn item_cells(
    item: Item,
    bin_type: String,
    catalogue: &BTreeMap<String, ClassSpec>,
    resources: &[String],
) -> Vec<Value> {
    let spec = item.spec.unwrap_or_default();
    // An imported item is served by its first class, so that must be the one that serves it now.
    let accepted = std::iter::once(&spec.class_id).chain(&spec.alternative_class_ids);
    let others: Vec<_> =
        accepted.filter(|&class| *class != item.class_id).map(String::as_str).collect();
    let class = catalogue.get(&item.class_id).cloned().unwrap_or_default();
    let mut cells = vec![
        spec.id.as_str().into(),
        item.class_id.into(),
        spec.size.into(),
        item.bin.into(),
        bin_type.into(),
        join_list(&others).into(),
        nonzero(spec.value),
        nonzero(spec.ttl_seconds),
        spec.pinned.then_some(true).into(),
        nonzero(class.size),
    ];
    // Zero, not nothing: in JSON, only the rows tell `solve` that a resource has a column.
    cells
        .extend(resources.iter().map(|name| spec.resources.get(name).copied().unwrap_or(0).into()));
    cells.extend(amounts(resources, &class.resources));
    cells.push(nonzero(spec.expected_seconds));
    cells.extend([&spec.require, &spec.prefer].map(|rules| show_rules(rules).into()));
    cells
}

/// The pool's bin types, then one for each shape and cost among the named bins that work.
fn bin_types(config: &PoolConfig, bins: &[Bin]) -> Vec<Value> {
    let entry = |name: &str, shape: &Option<Shape>, cost: u64, limit: Option<u64>| {
        let Shape { capacity, class_slots, resources } = shape.clone().unwrap_or_default();
        json!({"name": name, "capacity": capacity, "classes": nonzero(class_slots),
               "resources": resources, "cost": cost, "limit": limit})
    };
    let mut alike = BTreeMap::new();
    let working =
        bins.iter().filter(|bin| is_named(bin) && bin.state() != crate::proto::BinState::Failed);
    for spec in working.filter_map(|bin| bin.spec.as_ref()) {
        let shape = spec.shape.as_ref().map(|s| (s.capacity, s.class_slots, &s.resources));
        alike.entry((shape, spec.cost)).or_insert((spec, 0)).1 += 1;
    }
    let named = alike.into_values().map(|(first, count)| {
        entry(&format!("like {}", first.name), &first.shape, first.cost, Some(count))
    });
    let on_demand = config.bin_types.iter();
    on_demand
        .map(|kind| entry(&kind.name, &kind.shape, kind.cost, kind.limit))
        .chain(named)
        .collect()
}

fn types_by_bin(bins: &[Bin]) -> HashMap<String, String> {
    let pair = |bin: &Bin| Some((bin.spec.as_ref()?.name.clone(), bin.bin_type.clone()));
    bins.iter().filter_map(pair).collect()
}

async fn catalogue(remote: &Remote) -> Result<BTreeMap<String, ClassSpec>> {
    let classes = class::all(remote).await?.classes.into_iter().filter(|class| class.catalogued);
    Ok(classes.filter_map(|class| class.spec).map(|spec| (spec.class_id.clone(), spec)).collect())
}

/// These columns come after the resources, so that a program which counts columns finds those.
fn followed_by(resources: &[String], last: &[&str]) -> Vec<String> {
    resources.iter().cloned().chain(last.iter().map(|&name| name.to_owned())).collect()
}

fn is_named(bin: &Bin) -> bool {
    bin.bin_type.is_empty()
}

fn nonzero(number: impl Into<u64>) -> Value {
    Some(number.into()).filter(|&number| number != 0).into()
}

fn amounts(names: &[String], amounts: &BTreeMap<String, u64>) -> impl Iterator<Item = Value> {
    names.iter().map(|name| amounts.get(name).copied().into())
}

/// A table on standard output. In JSON it is a list of objects, inside one object.
enum Sheet {
    Csv(CsvWriter<BufWriter<StdoutLock<'static>>>),
    Json { output: BufWriter<StdoutLock<'static>>, header: Vec<String>, separator: &'static str },
}

impl Sheet {
    fn start(remote: &Remote, list: &str, fixed: &[&str], extra: &[String]) -> Result<Self> {
        Self::open(remote, &format!("\"{list}\""), fixed, extra)
    }

    /// `opening` is the JSON between the first brace and the colon before the list.
    fn open(remote: &Remote, opening: &str, fixed: &[&str], extra: &[String]) -> Result<Self> {
        let header: Vec<_> =
            fixed.iter().copied().chain(extra.iter().map(String::as_str)).collect();
        let mut output = BufWriter::new(std::io::stdout().lock());
        if !remote.json {
            return Ok(Self::Csv(CsvWriter::new(output, &header)?));
        }
        write!(output, "{{{opening}:[")?;
        let header = header.into_iter().map(String::from).collect();
        Ok(Self::Json { output, header, separator: "\n" })
    }

    fn row(&mut self, cells: impl IntoIterator<Item = Value>) -> Result<()> {
        match self {
            Self::Csv(writer) => {
                for cell in cells {
                    match cell {
                        Value::String(text) => writer.text(&text)?,
                        Value::Null => writer.text("")?,
                        other => writer.number(other)?,
                    };
                }
                Ok(writer.end_row()?)
            }
            Self::Json { output, header, separator } => {
                let filled =
                    header.iter().cloned().zip(cells).filter(|(_, c)| !c.is_null() && c != "");
                let object = Value::from(filled.collect::<Map<_, _>>());
                Ok(write!(output, "{}{object}", std::mem::replace(separator, ",\n"))?)
            }
        }
    }

    fn finish(self) -> Result<()> {
        match self {
            Self::Csv(writer) => drop(writer.finish()?),
            Self::Json { mut output, .. } => {
                writeln!(output, "\n]}}").and_then(|()| output.flush())?
            }
        }
        Ok(())
    }
}
