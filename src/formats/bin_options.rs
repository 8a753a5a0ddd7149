//! What the user says about the bins, in options or in a table of bin types.

use std::str::FromStr;

use super::error::quoted;
use super::input::Input;
use super::table::{Field, Member, Table, members, same_name};
use super::{Decimal, InvalidValue, ReadError, ReadOptions, Source, labels};
use crate::model::Labels;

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
    /// As [`Rules::kerf`](crate::cutting::bars::Rules::kerf), for bars.
    pub kerf: Decimal,
    /// As [`Rules::trim`](crate::cutting::bars::Rules::trim).
    pub trim: Decimal,
}

impl BinOptions {
    /// Adds the bin types in a table with the columns `capacity` and, if wanted, `name`,
    /// `classes`, `cost`, `limit`, `labels` and one for each of [`resources`](Self::resources).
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
            Field::optional("labels"),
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
                labels: labels::labels(row, 5)?,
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
/// Every key is optional. `label.KEY=VALUE` gives a label, and any other key is a resource.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct BinTypeOption {
    pub(crate) name: Option<String>,
    pub(crate) capacity: Option<Decimal>,
    pub(crate) class_slots: Option<u32>,
    pub(crate) cost: Option<Decimal>,
    pub(crate) limit: Option<u64>,
    pub(crate) resources: Vec<(String, Decimal)>,
    pub(crate) labels: Labels,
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
            () if is("labels") || is("label") => {
                let fault = || InvalidValue("write a label as label.KEY=VALUE".to_owned());
                self.labels.extend(labels::parse_labels(text).ok_or_else(fault)?);
            }
            () => match key.strip_prefix("label.") {
                Some(key) => drop(self.labels.insert(key.to_owned(), text.to_owned())),
                None => return Ok(false),
            },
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
    pub(super) fn set_member(&mut self, member: &Member, file: &str) -> Result<(), ReadError> {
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

    pub(super) fn resource(&self, name: &str) -> Option<Decimal> {
        self.resources.iter().rfind(|(known, _)| same_name(known, name)).map(|&(_, limit)| limit)
    }
}

pub(super) fn number(key: &str, text: &str) -> Result<Decimal, InvalidValue> {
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
