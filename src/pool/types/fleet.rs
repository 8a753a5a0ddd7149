//! What an operator says of bins, classes and copies.

use super::error::check_name;
use super::labels::check_labels;
use super::{LabelRules, Name, PlannedMove};
use crate::model::{Demand, Labels, Shape};
use crate::online::Labelled;

const URL_BYTES_MAX: usize = 1024;

/// A bin that an operator adds by name.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct NamedBin {
    /// Its name.
    pub name: String,
    /// Its limits.
    pub shape: Shape,
    /// What it costs while it is in use.
    pub cost: u64,
    /// Its address and labels.
    pub tags: BinTags,
}

impl NamedBin {
    /// A bin that costs 1 and has no tags.
    pub fn new(name: impl Into<String>, shape: Shape) -> Self {
        Self { name: name.into(), shape, cost: 1, tags: BinTags::default() }
    }
}

/// What a bin is besides its limits and its cost.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct BinTags {
    /// Where players and proxies reach it, as `http://host:port/path`.
    pub url: Option<String>,
    /// Its labels.
    pub labels: Labels,
}

impl BinTags {
    pub(in crate::pool) fn check(&self) -> Result<(), String> {
        self.url.as_deref().map_or(Ok(()), check_url).and_then(|()| check_labels(&self.labels))
    }

    pub(in crate::pool) fn heap_bytes(&self) -> usize {
        let labels = self.labels.iter().map(|(key, value)| 96 + key.len() + value.len());
        self.url.as_ref().map_or(0, String::len) + labels.sum::<usize>()
    }
}

impl Labelled for BinTags {
    fn labels(&self) -> &Labels {
        &self.labels
    }
}

/// An address goes into headers as it is, and gets a path added, so it must be plain.
fn check_url(url: &str) -> Result<(), String> {
    check_name("url", url, URL_BYTES_MAX)?;
    let rest = url.strip_prefix("http://").or_else(|| url.strip_prefix("https://"));
    let rest =
        rest.ok_or_else(|| format!("the url {url:?} must begin with http:// or https://"))?;
    let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "-._~%:/[]+=,".contains(letter);
    if let Some(letter) = rest.chars().find(|&letter| !is_plain(letter)) {
        return Err(format!("the url {url:?} may not have {letter:?}: give a host, port and path"));
    }
    let authority = rest.split('/').next().unwrap_or(rest);
    let (host, port) = match authority.rsplit_once(':') {
        Some((host, port)) if !authority.ends_with(']') => (host, port),
        _ => (authority, "80"),
    };
    match (host, port.parse::<u16>()) {
        ("", _) => Err(format!("the url {url:?} has no host")),
        (_, Err(_)) => Err(format!("the url {url:?} has a port that is not a number up to 65535")),
        _ => Ok(()),
    }
}

/// Whether a bin is in service.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum BinState {
    /// It takes items.
    Active,
    /// It keeps its items, and takes no new ones.
    Cordoned,
    /// It holds nothing until it is uncordoned.
    Failed,
}

/// How a cordoned bin is being drained. A drain lasts until the bin is made active, or fails.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Draining {
    /// Its items move once there is room for all of them.
    Whole,
    /// Its items move as there is room.
    Partial,
}

/// What the catalogue says of a class.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct CatalogueEntry {
    /// What each copy takes of its bin.
    pub demand: Demand,
    /// How many named bins keep a copy, with or without items.
    pub copies_min: u32,
    /// The most bins that may store it; 0 for no limit.
    pub copies_max: u32,
    /// Where its copies, and so its items, may go.
    pub rules: LabelRules,
}

impl CatalogueEntry {
    /// Whether it says how many copies there must or may be, or where.
    pub(in crate::pool) fn limits_copies(&self) -> bool {
        self.copies_min != 0 || self.copies_max != 0 || !self.rules.require.is_empty()
    }
}

/// What keeps a copy in its bin when it has no items.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Hold {
    /// Nothing: it gives way when its room is needed.
    None,
    /// An operator pinned it.
    Pinned,
    /// It is one of the class's `copies_min`.
    Required,
}

/// What became of the items of failed bins.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Failover {
    /// Those that found another bin.
    pub moves: Vec<PlannedMove>,
    /// The ids of those that fitted nowhere, and were released.
    pub lost: Vec<Name>,
    /// The classes that lost a held copy, and now have fewer than their `copies_min`.
    pub short_classes: Vec<Name>,
}

#[test]
fn a_url_is_a_host_a_port_and_a_path() {
    for good in ["http://a", "https://a.example:8443/films/", "http://[::1]:80", "http://[::1]"] {
        check_url(good).unwrap();
    }
    for bad in
        ["a:80", "ftp://a", "http://", "http://a:x", "http://u@a", "http://a/?b", "http://a\r"]
    {
        assert!(check_url(bad).is_err(), "{bad:?}");
    }
}
