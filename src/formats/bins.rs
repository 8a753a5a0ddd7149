//! The bins that go with a file of items: from the file itself, from options, or from both.

use std::str::FromStr;

use serde_json::value::RawValue;

use super::error::quoted;
use super::input::Input;
use super::scale::Extents;
use super::table::{Field, Member, Table, members, same_name};
use super::{Decimal, InvalidValue, ReadError, ReadOptions, Source, Units};
use crate::model::{BinType, RESOURCES_MAX, Shape, Shelves};

/// The name of the bin type when there is only a capacity.
const DEFAULT_TYPE: &str = "default";
/// The columns of items, which a resource cannot share a name with.
const RESERVED: [&str; 9] =
    ["id", "class", "size", "count", "value", "op", "start", "end", "duration"];

/// What the user says about the bins. It overrides what a file says.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct BinOptions {
    /// The capacity of each bin type that gives none.
    pub capacity: Option<Decimal>,
    /// The class slots of each bin type that gives none.
    pub class_slots: Option<u32>,
    /// The extra resources, with the limit of each bin type that gives none.
    pub resources: Vec<ResourceOption>,
    /// The bin types; if there are none, the fields above make one.
    pub bin_types: Vec<BinTypeOption>,
    /// The number of bins of each type that gives no limit.
    pub limit: Option<u64>,
    /// The greatest size of a shelf. With it, bins are divided into shelves.
    pub shelf_max: Option<Decimal>,
    /// The least size of a shelf.
    pub shelf_min: Option<Decimal>,
    /// What each shelf takes of its bin besides its items.
    pub divider: Option<Decimal>,
}

impl BinOptions {
    /// Adds the bin types in a table with the columns `capacity` and, if wanted, `name`,
    /// `classes`, `cost`, `limit` and one for each of [`resources`](Self::resources).
    pub fn read_bin_types(&mut self, source: Source, read: &ReadOptions) -> Result<(), ReadError> {
        self.read_bin_types_with_notes(source, read).map(drop)
    }

    /// The same, and returns what the user should know about how the table was read.
    pub(crate) fn read_bin_types_with_notes(
        &mut self,
        source: Source,
        read: &ReadOptions,
    ) -> Result<Vec<String>, ReadError> {
        let mut fields = vec![
            Field::required("capacity"),
            Field::optional("name").or(&["type", "bin"]),
            Field::optional("classes").or(&["class_slots"]),
            Field::optional("cost"),
            Field::optional("limit").or(&["count"]),
        ];
        let fixed = fields.len();
        fields.extend(self.resources.iter().map(|resource| Field::optional(&resource.name)));
        // The other options are about the columns and rows of the file of items.
        let &ReadOptions { encoding, decimal_mark, describe_columns, .. } = read;
        let options =
            ReadOptions { encoding, decimal_mark, describe_columns, ..Default::default() };
        let mut table =
            Table::open(Input::open(source, read.encoding)?, fields, &options)?.strict();
        let bin_types = table.read_all(|row| {
            let mut bin_type = BinTypeOption {
                capacity: row.decimal(0)?,
                name: Some(row.text(1).to_owned()).filter(|name| !name.is_empty()),
                class_slots: row.whole(2)?,
                cost: row.decimal(3)?,
                limit: row.whole(4)?,
                resources: Vec::new(),
            };
            for (index, ResourceOption { name, .. }) in self.resources.iter().enumerate() {
                let limit = row.decimal(fixed + index)?;
                bin_type.resources.extend(limit.map(|limit| (name.clone(), limit)));
            }
            Ok(bin_type)
        });
        self.bin_types.extend(bin_types?);
        Ok(table.notes())
    }
}

/// `NAME` or `NAME=LIMIT`: an extra resource, and how much of it a bin has.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ResourceOption {
    pub(crate) name: String,
    pub(crate) limit: Option<Decimal>,
}

impl FromStr for ResourceOption {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let (name, limit) = match text.split_once('=') {
            Some((name, limit)) => (name.trim(), Some(limit.parse()?)),
            None => (text.trim(), None),
        };
        if name.is_empty() {
            return Err(InvalidValue("write NAME=LIMIT, such as memory=512".to_owned()));
        }
        Ok(Self { name: name.to_owned(), limit })
    }
}

/// A bin type, parsed from `name=large,capacity=200,classes=4,cost=1.8,limit=10,memory=64`.
/// Every key is optional, and any other key is a resource.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct BinTypeOption {
    pub(crate) name: Option<String>,
    pub(crate) capacity: Option<Decimal>,
    pub(crate) class_slots: Option<u32>,
    pub(crate) cost: Option<Decimal>,
    pub(crate) limit: Option<u64>,
    pub(crate) resources: Vec<(String, Decimal)>,
}

impl BinTypeOption {
    /// Sets one of the fixed keys, and tells whether `key` is one.
    fn set(&mut self, key: &str, text: &str) -> Result<bool, InvalidValue> {
        let is = |name| same_name(key, name);
        match () {
            () if is("name") => self.name = Some(text.to_owned()),
            () if is("capacity") => self.capacity = Some(number(key, text)?),
            () if is("classes") || is("class_slots") => self.class_slots = Some(whole(key, text)?),
            () if is("cost") => self.cost = Some(number(key, text)?),
            () if is("limit") => self.limit = Some(whole(key, text)?),
            () => return Ok(false),
        }
        Ok(true)
    }

    fn set_any(&mut self, key: &str, text: &str) -> Result<(), InvalidValue> {
        if !self.set(key, text)? {
            self.resources.push((key.to_owned(), number(key, text)?));
        }
        Ok(())
    }

    /// Takes in a member of a JSON object that describes bins.
    fn set_member(&mut self, member: &Member, file: &str) -> Result<(), ReadError> {
        if same_name(&member.key, "resources") {
            let limits = members(&member.value, member.line, file)?;
            let flat = |limit: &Member| !same_name(&limit.key, "resources");
            return limits.iter().filter(|m| flat(m)).try_for_each(|m| self.set_member(m, file));
        }
        if member.value == "null" {
            return Ok(());
        }
        let text = serde_json::from_str(&member.value).unwrap_or_else(|_| member.value.clone());
        self.set_any(&member.key, &text).map_err(|e| ReadError::new(file, Some(member.line), e))
    }

    fn resource(&self, name: &str) -> Option<Decimal> {
        self.resources.iter().rfind(|(known, _)| same_name(known, name)).map(|&(_, limit)| limit)
    }
}

fn number(key: &str, text: &str) -> Result<Decimal, InvalidValue> {
    text.parse().map_err(|error| InvalidValue(format!("{} {error}", key.escape_debug())))
}

fn whole<T: TryFrom<u64>>(key: &str, text: &str) -> Result<T, InvalidValue> {
    let whole = number(key, text)?.to_u64().and_then(|whole| T::try_from(whole).ok());
    whole.ok_or_else(|| {
        InvalidValue(format!("{} {} is too large or not whole", key.escape_debug(), quoted(text)))
    })
}

impl FromStr for BinTypeOption {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let mut bin_type = Self::default();
        for part in text.split(',') {
            let Some((key, value)) = part.split_once('=') else {
                let example = "name=large,capacity=200,classes=4,cost=1.8,limit=10";
                return Err(InvalidValue(format!("write KEY=VALUE pairs, such as {example}")));
            };
            bin_type.set_any(key.trim(), value.trim())?;
        }
        Ok(bin_type)
    }
}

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
        self.shelves.iter().flatten().for_each(|&amount| extents.size.include(amount));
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
                .with_limit(bin_type.limit.or(self.common.limit)))
        });
        scaled.collect::<Result<_, _>>().map_err(|cause| ReadError::usage(file, cause))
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
