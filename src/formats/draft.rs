//! An instance as a file writes it, and the step that makes its numbers whole.

use std::collections::HashMap;

use super::bins::Bins;
use super::error::quoted;
use super::items::RawItem;
use super::scale::Extents;
use super::{NamedInstance, ReadError, Units};
use crate::model::{ALTERNATIVES_MAX, Instance, InstanceBuilder, InstanceError, ItemGroup};

/// The items in the order of the file.
#[derive(Debug, Default)]
pub(super) struct Draft {
    pub(super) name: Option<String>,
    pub(super) bins: Bins,
    pub(super) items: Vec<RawItem>,
}

impl Draft {
    pub(super) fn new(bins: Bins, items: Vec<RawItem>) -> Self {
        Self { name: None, bins, items }
    }

    pub(super) fn build(
        self,
        file: &str,
        notes: &mut Vec<String>,
    ) -> Result<NamedInstance, ReadError> {
        let mut extents = Extents::default();
        self.bins.measure(&mut extents);
        self.items.iter().for_each(|item| item.measure(&mut extents));
        let units = extents.units();
        notes.extend(extents.note(file, &units));

        let mut builder = Instance::builder();
        builder.resources(self.bins.resources.clone());
        if let Some(shelves) = self.bins.scaled_shelves(&units, file)? {
            builder.shelves(shelves);
        }
        let mut types = HashMap::new();
        let mut bin_types = self.bins.scaled(&units, file)?;
        let rules = self.bins.rules(&mut bin_types, &units, file)?;
        for bin_type in bin_types {
            types.insert(bin_type.name.clone(), types.len());
            builder.bin_type(bin_type);
        }
        let mut demand_lines = HashMap::new();
        builder.reserve_groups(self.items.len());
        let mut lines = Vec::new();
        for item in &self.items {
            let fail = |cause| ReadError::new(file, Some(item.line), cause);
            let group =
                add(&mut builder, item, &units, &self.bins.resources, &types).map_err(fail)?;
            if group == Some(lines.len()) {
                lines.push(item.line);
            }
            let Some(demand) = &item.class_demand else { continue };
            let &mut (known, line) = demand_lines.entry(&item.class).or_insert((demand, item.line));
            if known != demand {
                let class = quoted(&item.class);
                return Err(fail(format!("class {class} has another demand on line {line}")));
            }
        }
        let instance = builder.build().map_err(|error| ReadError::new(file, None, error))?;
        Ok(NamedInstance { name: self.name, instance, units, lines, rules })
    }
}

fn add(
    builder: &mut InstanceBuilder,
    item: &RawItem,
    units: &Units,
    resources: &[String],
    types: &HashMap<String, usize>,
) -> Result<Option<usize>, String> {
    let class = match &item.class_demand {
        Some(demand) => {
            Some(builder.class_with_demand(&item.class, demand.scaled(units, resources)?))
        }
        None => (!item.class.is_empty()).then(|| builder.class(&item.class)),
    };
    let mut group = ItemGroup::new(class, item.demand.scaled(units, resources)?, item.count);
    group.value = item.scaled_value(units)?;
    if let Some(others) = &item.other_classes {
        group.alternatives = others.alternatives.iter().map(|name| builder.class(name)).collect();
        if group.alternatives.len() > ALTERNATIVES_MAX {
            return Err(InstanceError::TooManyAlternatives(group.alternatives.len()).to_string());
        }
        for (name, class) in &others.by_type {
            let unknown = || format!("there is no bin type {}", quoted(name));
            let bin_type = *types.get(name).ok_or_else(unknown)?;
            if group.class_by_type.iter().any(|known| known.0 == bin_type) {
                return Err(format!("bin type {} is given two classes", quoted(name)));
            }
            group.class_by_type.push((bin_type, builder.class(class)));
        }
    }
    if !item.id.is_empty() {
        group.ids = vec![(item.id.as_str().to_owned(), item.count)];
    }
    Ok(builder.items(group))
}
