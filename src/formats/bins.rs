//! The bins that go with a file of items: from the file itself, from options, or from both.

use std::collections::BTreeSet;

use serde_json::value::RawValue;

use super::bin_options::number;
use super::error::quoted;
use super::scale::Extents;
use super::table::{Member, members, same_name};
use super::{BinOptions, BinTypeOption, Decimal, ReadError, ResourceOption, Units};
use crate::cutting::bars::Rules;
use crate::model::{BinType, RESOURCES_MAX, Shape, Shelves};

/// The name of the bin type when there is only a capacity.
const DEFAULT_TYPE: &str = "default";
/// The columns of items, which a resource cannot share a name with.
const RESERVED: [&str; 9] =
    ["id", "class", "size", "count", "value", "op", "start", "end", "duration"];

/// The bins of one file, before scaling.
#[derive(Clone, Debug, Default)]
pub(super) struct Bins {
    /// What each type has unless it says otherwise.
    pub(super) common: BinTypeOption,
    types: Vec<BinTypeOption>,
    /// The names of the extra resources. [`overridden`](Self::overridden) fills them in.
    pub(super) resources: Vec<String>,
    /// A number for each of [`SHELF_KEYS`].
    shelves: [Option<Decimal>; 3],
    kerf: Decimal,
    trim: Decimal,
}

const SHELF_KEYS: [&str; 3] = ["shelf_min", "shelf_max", "divider"];

impl Bins {
    pub(super) fn of_capacity(capacity: Decimal) -> Self {
        let common = BinTypeOption { capacity: Some(capacity), ..BinTypeOption::default() };
        Self { common, ..Self::default() }
    }

    /// Reads what stands beside the items in a JSON object. Unknown members are ignored.
    pub(super) fn from_settings(settings: &[Member], file: &str) -> Result<Self, ReadError> {
        let mut bins = Self::default();
        for member in settings {
            let is = |name| same_name(&member.key, name);
            if ["capacity", "classes", "class_slots", "resources"].into_iter().any(is) {
                bins.common.set_member(member, file)?;
            } else if let Some(at) = SHELF_KEYS.into_iter().position(is) {
                let text =
                    serde_json::from_str(&member.value).unwrap_or_else(|_| member.value.clone());
                let amount = (text != "null").then(|| number(&member.key, &text)).transpose();
                bins.shelves[at] =
                    amount.map_err(|e| ReadError::new(file, Some(member.line), e))?;
            } else if is("bin_types") {
                let list: Vec<&RawValue> = serde_json::from_str(&member.value).map_err(|_| {
                    ReadError::new(file, Some(member.line), "bin_types is not a list")
                })?;
                let (mut line, mut counted) = (member.line, 0);
                for entry in list {
                    let offset = entry.get().as_ptr().addr() - member.value.as_ptr().addr();
                    line += member.value[counted..offset].matches('\n').count() as u64;
                    counted = offset;
                    let mut bin_type = BinTypeOption::default();
                    for member in members(entry.get(), line, file)? {
                        bin_type.set_member(&member, file)?;
                    }
                    bins.types.push(bin_type);
                }
            }
        }
        Ok(bins)
    }

    /// These bins with the user's options laid over them.
    pub(super) fn overridden(
        mut self,
        options: &BinOptions,
        file: &str,
    ) -> Result<Self, ReadError> {
        self.common.capacity = options.capacity.or(self.common.capacity);
        self.common.class_slots = options.class_slots.or(self.common.class_slots);
        self.common.limit = options.limit;
        (self.kerf, self.trim) = (options.kerf, options.trim);
        let shelves = [options.shelf_min, options.shelf_max, options.divider];
        self.shelves = std::array::from_fn(|at| shelves[at].or(self.shelves[at]));
        let mut names: Vec<_> =
            self.common.resources.iter().map(|(name, _)| name.clone()).collect();
        for ResourceOption { name, limit } in &options.resources {
            names.push(name.clone());
            self.common.resources.extend(limit.map(|limit| (name.clone(), limit)));
        }
        if !options.bin_types.is_empty() {
            self.types.clone_from(&options.bin_types);
        }
        names.extend(self.types.iter().flat_map(|t| &t.resources).map(|(name, _)| name.clone()));
        for name in names {
            if RESERVED.iter().any(|reserved| same_name(reserved, &name)) {
                let cause = format!("{} is a column of items, not a resource", quoted(&name));
                return Err(ReadError::usage(file, cause));
            }
            if !self.resources.iter().any(|known| same_name(known, &name)) {
                self.resources.push(name);
            }
            if self.resources.len() > RESOURCES_MAX {
                return Err(ReadError::usage(file, format!("more than {RESOURCES_MAX} resources")));
            }
        }
        let all_sized = !self.types.is_empty() && self.types.iter().all(|t| t.capacity.is_some());
        if options.capacity.is_some() && all_sized {
            let cause = "--capacity would do nothing: every bin type has its own";
            return Err(ReadError::usage(file, cause));
        }
        Ok(self)
    }

    /// Whether anything gives a capacity.
    pub(super) fn is_described(&self) -> bool {
        self.common.capacity.is_some() || !self.types.is_empty()
    }

    pub(super) fn measure(&self, extents: &mut Extents) {
        self.shelves
            .iter()
            .flatten()
            .chain([&self.kerf, &self.trim])
            .for_each(|&amount| extents.size.include(amount));
        for bin_type in self.types.iter().chain([&self.common]) {
            bin_type.capacity.iter().for_each(|&capacity| extents.size.include(capacity));
            extents.cost.include(bin_type.cost.map_or(1.into(), Decimal::trimmed));
            for (index, name) in self.resources.iter().enumerate() {
                extents.resource(index).include(bin_type.resource(name).unwrap_or_default());
            }
        }
    }

    pub(super) fn scaled(&self, units: &Units, file: &str) -> Result<Vec<BinType>, ReadError> {
        let only = [BinTypeOption { name: Some(DEFAULT_TYPE.to_owned()), ..Default::default() }];
        let types = if self.types.is_empty() { &only[..] } else { &self.types };
        let mut names = std::collections::HashSet::new();
        let scaled = types.iter().enumerate().map(|(index, bin_type)| {
            let name = bin_type.name.clone().unwrap_or_else(|| format!("type-{}", index + 1));
            if !names.insert(name.clone()) {
                return Err(format!("two bin types are called {}", quoted(&name)));
            }
            let cost = bin_type.cost.or(self.common.cost).unwrap_or(1.into());
            Ok(BinType::new(name, self.shape(bin_type, units)?)
                .with_cost(units.cost.convert("cost", cost)?)
                .with_labels(bin_type.labels.clone())
                .with_limit(bin_type.limit.or(self.common.limit)))
        });
        scaled.collect::<Result<_, _>>().map_err(|cause| ReadError::usage(file, cause))
    }

    /// The rules for cutting bars. A model's bin type cannot be free, so the rules say that of
    /// each one that is, and it is given a cost of 1.
    pub(super) fn rules(
        &self,
        types: &mut [BinType],
        units: &Units,
        file: &str,
    ) -> Result<Rules, ReadError> {
        let length = |what, number| {
            units.size.convert(what, number).map_err(|cause| ReadError::usage(file, cause))
        };
        let free_types: BTreeSet<_> = (0..types.len()).filter(|&at| types[at].cost == 0).collect();
        free_types.iter().for_each(|&at| types[at].cost = 1);
        Ok(Rules {
            kerf: length("the kerf", self.kerf)?,
            trim: length("the trim", self.trim)?,
            free_types,
        })
    }

    pub(super) fn scaled_shelves(
        &self,
        units: &Units,
        file: &str,
    ) -> Result<Option<Shelves>, ReadError> {
        let amount = |at: usize| {
            let amount = units.size.convert(SHELF_KEYS[at], self.shelves[at].unwrap_or_default());
            amount.map_err(|cause| ReadError::usage(file, cause))
        };
        match self.shelves {
            [None, None, None] => Ok(None),
            [_, None, _] => {
                Err(ReadError::usage(file, "shelves need a greatest size; give --shelf-max"))
            }
            _ => Ok(Some(Shelves::new(amount(0)?..=amount(1)?, amount(2)?))),
        }
    }

    fn shape(&self, bin_type: &BinTypeOption, units: &Units) -> Result<Shape, String> {
        let capacity = bin_type.capacity.or(self.common.capacity);
        let capacity = capacity.ok_or("the bins have no capacity; give --capacity")?;
        let class_slots = bin_type.class_slots.or(self.common.class_slots);
        let mut shape = Shape::new(units.size.convert("capacity", capacity)?, class_slots);
        for (index, name) in self.resources.iter().enumerate() {
            if let Some(limit) = bin_type.resource(name).or_else(|| self.common.resource(name)) {
                shape.resources[index] = units.resource(index).convert(name, limit)?;
            }
        }
        Ok(shape)
    }
}
