//! Where each field comes from: a column, several columns, or an option.

use std::cell::Cell;
use std::ops::Range;

use super::header::{Field, Rank, Readings, key, same_name};
use crate::formats::ReadOptions;
use crate::formats::error::quoted;
use crate::formats::unit::{Stated, TimeUnit, split_amount_unit, time_unit};

/// A slot for each field in order, then one for each column of a field that is written `A+B`.
pub(super) struct Schema {
    pub(super) slots: Vec<Slot>,
    /// The columns seen so far.
    pub(super) columns: Vec<Column>,
    /// The unit of the times that have no other.
    usual_unit: Option<TimeUnit>,
}

pub(super) struct Column {
    /// Empty if the table has none.
    pub(super) header: String,
    pub(super) starts_with_date: bool,
}

pub(super) struct Slot {
    pub(super) field: Field,
    /// The header or the position that the user chose.
    chosen: Option<String>,
    /// What the user set it to in every row.
    pub(super) constant: Option<String>,
    /// The accepted headers as [`key`]s, best first.
    keys: Vec<String>,
    parts: Range<usize>,
    /// The field that it is a part of.
    pub(super) whole: Option<usize>,
    /// The columns that have filled it, the latest last. Only JSON can have several.
    pub(super) columns: Vec<usize>,
    given_unit: Option<TimeUnit>,
    stated_unit: Stated,
    /// Whether a bare number was read as a time, so that the unit matters.
    pub(super) used_unit: Cell<bool>,
    /// The unit of length or amount that its header or one of its cells names.
    pub(super) amount_unit: Cell<Option<&'static str>>,
}

impl Slot {
    fn new(field: Field) -> Self {
        Self {
            field,
            chosen: None,
            constant: None,
            keys: Vec::new(),
            parts: 0..0,
            whole: None,
            columns: Vec::new(),
            given_unit: None,
            stated_unit: Stated::Nothing,
            used_unit: Cell::new(false),
            amount_unit: Cell::new(None),
        }
    }

    fn choose(&mut self, header: &str) {
        (self.chosen, self.keys) = (Some(header.to_owned()), vec![key(header)]);
    }
}

/// The place of the field that a flag names.
pub(super) fn find_field(slots: &[Slot], name: &str, flag: &str) -> Result<usize, String> {
    let fields = || slots.iter().filter(|slot| slot.whole.is_none()).map(|slot| &*slot.field.name);
    fields().position(|field| same_name(field, name)).ok_or_else(|| {
        let known = fields().collect::<Vec<_>>().join(", ");
        format!("{flag} names the field {}; the fields are {known}", quoted(name))
    })
}

impl Schema {
    pub(super) fn new(fields: Vec<Field>, options: &ReadOptions) -> Result<Self, String> {
        let slots = fields.into_iter().map(Slot::new).collect();
        let mut schema = Self { slots, columns: Vec::new(), usual_unit: None };
        for column in &options.columns {
            let field = schema.unclaimed(&column.field, "--column")?;
            schema.choose(field, &column.header);
        }
        for constant in &options.constants {
            let field = schema.unclaimed(&constant.field, "--set")?;
            schema.slots[field].constant = Some(constant.value.clone());
        }
        for name in &options.skip_empty {
            let field = find_field(&schema.slots, name, "--skip-empty")?;
            schema.slots[field].field.required = true;
        }
        // A column that the user gave to one field no longer serves another by its name.
        let taken: Vec<_> = schema.slots.iter().flat_map(|slot| slot.keys.clone()).collect();
        for Slot { field, chosen, constant, keys, .. } in &mut schema.slots {
            if chosen.is_none() && constant.is_none() && field.wanted {
                let usual = std::iter::once(&*field.name).chain(field.aliases.iter().copied());
                *keys = usual.map(key).filter(|key| !taken.contains(key)).collect();
            }
        }
        for option in &options.time_units {
            schema.give_unit(option.name.as_deref(), option.unit)?;
        }
        Ok(schema)
    }

    fn unclaimed(&self, name: &str, flag: &str) -> Result<usize, String> {
        let field = find_field(&self.slots, name, flag)?;
        match &self.slots[field] {
            Slot { chosen: None, constant: None, .. } => Ok(field),
            _ => Err(format!("--column and --set name the field {} twice", quoted(name))),
        }
    }

    /// `A+B` is the column of that name if there is one, and otherwise two columns.
    fn choose(&mut self, field: usize, header: &str) {
        self.slots[field].choose(header);
        if header.contains('+') && header.split('+').all(|part| !part.trim().is_empty()) {
            let first = self.slots.len();
            for part in header.split('+') {
                let like = Field { twin: None, ..self.slots[field].field.clone() };
                let mut slot = Slot { whole: Some(field), ..Slot::new(like) };
                slot.choose(part.trim());
                self.slots.push(slot);
            }
            self.slots[field].parts = first..self.slots.len();
            self.slots[field].keys.clear();
        }
    }

    fn give_unit(&mut self, name: Option<&str>, unit: TimeUnit) -> Result<(), String> {
        let Some(name) = name else {
            self.usual_unit = Some(unit);
            return Ok(());
        };
        let mut found = false;
        for slot in self.slots.iter_mut().filter(|slot| slot.field.holds_times) {
            let is_field = slot.whole.is_none() && same_name(&slot.field.name, name);
            if is_field || slot.keys.contains(&key(name)) {
                (slot.given_unit, found) = (Some(unit), true);
            }
        }
        let cause = || format!("--time-unit names {}, which is no field of times", quoted(name));
        found.then_some(()).ok_or_else(cause)
    }

    pub(super) fn len(&self) -> usize {
        self.slots.len()
    }

    pub(super) fn name(&self, slot: usize) -> &str {
        &self.slots[slot].field.name
    }

    pub(super) fn is_bound(&self, slot: usize) -> bool {
        !self.slots[slot].columns.is_empty()
    }

    /// Whether a field has its own name or the user's choice, and not just one of its aliases.
    pub(super) fn is_named(&self, field: usize) -> bool {
        let slot = &self.slots[field];
        slot.chosen.is_some() || key(self.header(field)).starts_with(&key(&slot.field.name))
    }

    pub(super) fn is_present(&self, field: usize) -> bool {
        let Slot { constant, field: Field { wanted, .. }, .. } = &self.slots[field];
        let is_bound = |part: usize| self.is_bound(part);
        *wanted && constant.as_ref().map_or(self.parts(field).all(is_bound), |it| !it.is_empty())
    }

    /// The slots that make up a field: its own, unless it comes from several columns.
    pub(super) fn parts(&self, field: usize) -> Range<usize> {
        let Slot { parts, columns, .. } = &self.slots[field];
        if parts.is_empty() || !columns.is_empty() { field..field + 1 } else { parts.clone() }
    }

    /// The header of the column that last filled a slot.
    pub(super) fn header(&self, slot: usize) -> &str {
        self.slots[slot].columns.last().map_or("", |&column| &self.columns[column].header)
    }

    /// Adds a column, and returns its number.
    pub(super) fn see(&mut self, header: &str) -> usize {
        self.columns.push(Column { header: header.to_owned(), starts_with_date: false });
        self.columns.len() - 1
    }

    pub(super) fn bind(&mut self, slot: usize, column: usize) {
        let slot = &mut self.slots[slot];
        if slot.columns.last() != Some(&column) {
            slot.columns.retain(|&earlier| earlier != column);
            slot.columns.push(column);
            if slot.field.holds_times {
                slot.stated_unit = time_unit(&self.columns[column].header);
            } else {
                let split = split_amount_unit(&self.columns[column].header);
                slot.amount_unit.set(split.filter(|(name, _)| !name.is_empty()).map(|it| it.1));
            }
        }
    }

    /// What a bare number in a slot counts, by the options and the headers.
    pub(super) fn unit(&self, slot: usize) -> Stated {
        let own = |slot: &Slot| slot.given_unit.map_or(slot.stated_unit, Stated::Unit);
        let Slot { whole, field, .. } = &self.slots[slot];
        let given = whole.and_then(|whole| self.slots[whole].given_unit).or(self.usual_unit);
        match (own(&self.slots[slot]), given, field.twin) {
            (Stated::Unit(unit), ..) | (_, Some(unit), _) => Stated::Unit(unit),
            (Stated::Nothing, _, Some(twin)) => own(&self.slots[twin]),
            (stated, ..) => stated,
        }
    }

    /// The field that a bare value in a JSON list stands for.
    pub(super) fn main_field(&self) -> usize {
        self.slots.iter().position(|slot| slot.field.required).unwrap_or(0)
    }

    /// Each slot that the user chose by a number, and that number: a position that counts from 1.
    pub(super) fn positions(&self) -> impl Iterator<Item = (usize, usize)> {
        let position = |slot: &Slot| slot.chosen.as_ref()?.parse().ok();
        self.slots.iter().enumerate().filter_map(move |(at, slot)| Some((at, position(slot)?)))
    }

    /// The slots that a header names. A unit may follow the name, as in `Size (MB)`.
    pub(super) fn matches(&self, header: &str) -> Vec<(usize, Rank)> {
        let readings = Readings::new(header);
        let rank = |slot: &Slot| match slot.chosen.as_deref() == Some(header.trim()) {
            true => Some(0),
            false => readings.rank(&slot.keys, slot.field.holds_times),
        };
        let ranks = self.slots.iter().map(rank).enumerate();
        ranks.filter_map(|(slot, rank)| Some((slot, rank?))).collect()
    }

    /// Names the first slot that must have a column and, by `found`, has none.
    pub(super) fn missing(&self, found: impl Fn(usize) -> bool) -> Option<String> {
        let is_served = |at: usize, slot: &Slot| {
            let has_parts = !slot.parts.is_empty();
            found(at) || has_parts || slot.constant.is_some() || slot.whole.is_some_and(&found)
        };
        let mut absent = self.slots.iter().enumerate().filter(|&(at, slot)| !is_served(at, slot));
        absent.find_map(|(_, Slot { field, chosen, .. })| match chosen {
            Some(header) if header.parse::<usize>().is_ok() => {
                Some(format!("there is no column {header}; columns count from 1"))
            }
            Some(header) => Some(format!("no column is called {}", quoted(header))),
            None if field.required => Some(format!(
                "no column is called {}; name the one that holds it with --column {name}=HEADER \
                 or {name}=POSITION, or give every row the same with --set {name}=VALUE",
                quoted(&field.name),
                name = field.name.escape_debug()
            )),
            None => None,
        })
    }
}
