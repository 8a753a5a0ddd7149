//! An item as a caller describes it, and the answers about it.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::error::check_name;
use super::{ID_BYTES_MAX, LabelRules, Name};
use crate::model::Resources;
use crate::online::{ClassKey, Need};

const ALTERNATIVES_MAX: usize = 16;

/// An item to place.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Item {
    pub(crate) id: Name,
    pub(crate) class: Name,
    pub(crate) size: u64,
    pub(crate) extras: Option<Box<Extras>>,
}

/// What most items do without, kept apart so that those do not pay for it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Extras {
    pub resources: Option<Box<Resources>>,
    /// Empty, or every class that would serve: the item's own, then the alternatives.
    pub classes: Vec<Name>,
    pub value: u64,
    pub ttl_seconds: u32,
    pub pinned: bool,
    /// 0 if the item does not say.
    #[serde(default)]
    pub expected_seconds: u32,
    /// Never empty.
    #[serde(default)]
    pub rules: Option<Arc<LabelRules>>,
}

impl Extras {
    pub const NONE: &Self = &Self {
        resources: None,
        classes: Vec::new(),
        value: 0,
        ttl_seconds: 0,
        pinned: false,
        expected_seconds: 0,
        rules: None,
    };

    pub fn rules(&self) -> &LabelRules {
        self.rules.as_deref().unwrap_or(LabelRules::NONE)
    }

    #[inline]
    pub fn need(&self, class: ClassKey, size: u64) -> Need<'_> {
        let (resources, expected_seconds) = (self.resources.as_deref(), self.expected_seconds);
        Need { class, size, resources, expected_seconds, filter: None }
    }
}

impl Item {
    /// An item of a class; an empty class is none, and takes no class slot.
    pub fn new(id: impl Into<Name>, class: impl Into<Name>, size: u64) -> Self {
        Self { id: id.into(), class: class.into(), size, extras: None }
    }

    /// Sets what the item takes of the pool's extra resources.
    pub fn with_resources(self, resources: Resources) -> Self {
        self.with(!resources.is_zero(), |extras| {
            extras.resources = (!resources.is_zero()).then(|| Box::new(resources));
        })
    }

    /// Sets other classes that would serve the item as well as its own.
    pub fn with_alternatives<N: Into<Name>>(self, classes: impl IntoIterator<Item = N>) -> Self {
        let mut classes: Vec<Name> = classes.into_iter().map(Into::into).collect();
        if !classes.is_empty() {
            classes.insert(0, self.class.clone());
        }
        self.with(!classes.is_empty(), |extras| extras.classes = classes)
    }

    /// Sets the item's value. When a bin fails, items of higher value are placed again first.
    pub fn with_value(self, value: u64) -> Self {
        self.with(value != 0, |extras| extras.value = value)
    }

    /// Makes the item expire unless it is renewed within this time; 0 for never.
    pub fn with_ttl_seconds(self, ttl_seconds: u32) -> Self {
        self.with(ttl_seconds != 0, |extras| extras.ttl_seconds = ttl_seconds)
    }

    /// Sets whether plans must leave the item where it is.
    pub fn with_pinned(self, pinned: bool) -> Self {
        self.with(pinned, |extras| extras.pinned = pinned)
    }

    /// Says how long the item expects to stay, which helps the policy and binds nobody; 0 if unknown.
    pub fn with_expected_seconds(self, seconds: u32) -> Self {
        self.with(seconds != 0, |extras| extras.expected_seconds = seconds)
    }

    /// Sets the labels that the item requires and prefers of its bin.
    pub fn with_rules(self, rules: LabelRules) -> Self {
        let has_any = !rules.is_empty();
        self.with(has_any, |extras| extras.rules = has_any.then(|| Arc::new(rules)))
    }

    fn with(mut self, needs_extras: bool, change: impl FnOnce(&mut Extras)) -> Self {
        if needs_extras || self.extras.is_some() {
            change(self.extras.get_or_insert_default());
        }
        self
    }

    /// The item's id.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// The item's own class; empty for none.
    pub fn class(&self) -> &str {
        &self.class
    }

    /// The item's size.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// What it takes of the pool's extra resources.
    pub fn resources(&self) -> &Resources {
        self.extras().resources.as_deref().unwrap_or(&Resources::ZERO)
    }

    /// The other classes that may serve it.
    pub fn alternatives(&self) -> &[Name] {
        self.extras().classes.get(1..).unwrap_or(&[])
    }

    /// What it requires and prefers of its bin's labels.
    pub fn rules(&self) -> &LabelRules {
        self.extras().rules()
    }

    pub(crate) fn extras(&self) -> &Extras {
        self.extras.as_deref().unwrap_or(Extras::NONE)
    }

    pub(in crate::pool) fn need(&self, class: ClassKey) -> Need<'_> {
        self.extras().need(class, self.size)
    }

    pub(in crate::pool) fn validate(&self) -> Result<(), String> {
        check_name("id", &self.id, ID_BYTES_MAX)?;
        if !self.class.is_empty() {
            check_name("class", &self.class, ID_BYTES_MAX)?;
        }
        check_size(self.size)?;
        let Some(extras) = &self.extras else { return Ok(()) };
        extras.rules().check()?;
        let classes = &extras.classes;
        if classes.len() > ALTERNATIVES_MAX + 1 {
            let count = classes.len() - 1;
            return Err(format!("{count} alternative classes; the limit is {ALTERNATIVES_MAX}"));
        }
        let what = "class of an item with alternatives";
        classes.iter().try_for_each(|class| check_name(what, class, ID_BYTES_MAX))
    }
}

pub(in crate::pool) fn check_size(size: u64) -> Result<(), String> {
    if size == 0 { Err("the size is 0; it must be at least 1".to_owned()) } else { Ok(()) }
}

/// Where an item went, and what must be done to the bin.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Placement {
    /// The bin's name.
    pub bin: Name,
    /// The bin was not in use before.
    pub opened_bin: bool,
    /// With `opened_bin`, the type that the bin was opened from; `None` for a named bin.
    pub bin_type: Option<Name>,
    /// The bin did not hold the class, not even as an idle copy.
    pub load_class: bool,
    /// The item was already there, and nothing changed.
    pub replayed: bool,
    /// The class chosen, for an item with alternatives.
    pub class: Option<Name>,
    /// Idle copies that gave way.
    pub drop_classes: Vec<Name>,
}

/// What an item's leaving did to its bin.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Departure {
    /// The bin's name.
    pub bin: Name,
    /// The bin no longer holds the class, not even as an idle copy.
    pub unload_class: bool,
    /// The bin was opened on demand and is now gone.
    pub retired_bin: bool,
}

/// The answer to a change of size.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Resized {
    /// Where the item is now.
    pub placement: Placement,
    /// What it left behind, if it moved.
    pub source: Option<Departure>,
}
