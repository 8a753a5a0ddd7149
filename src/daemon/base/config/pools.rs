//! The `[pools.NAME]` tables of a config file, and the flags that change the pool "default".

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer};

use crate::model::{BinType, Demand, Labels, Resources, Shape};
use crate::online::Policy;
use crate::pool::{
    BinTags, CatalogueEntry, LabelRules, NamedBin, Objective, Pool, PoolConfig, PoolError,
    ReoptimizeConfig,
};

/// The streams that one disk serves in the thesis's experiments.
const DEFAULT_CAPACITY: u64 = 160;

pub(super) fn built_in_default() -> PoolConfig {
    PoolConfig::uniform(Shape::new(DEFAULT_CAPACITY, None))
}

/// Settings of the pool "default" that win over the config file's and the stored ones.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct PoolOverrides {
    /// The capacity of its bins.
    pub capacity: Option<u64>,
    /// The class slots of its bins.
    pub classes: Option<u32>,
    /// Its policy.
    pub policy: Option<Policy>,
}

impl PoolOverrides {
    pub(super) fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    pub(super) fn apply(&self, config: &mut PoolConfig) -> Result<(), String> {
        config.policy = self.policy.unwrap_or(config.policy);
        if self.capacity.is_none() && self.classes.is_none() {
            return Ok(());
        }
        let [only] = &mut config.bin_types[..] else {
            return Err(format!(
                "a capacity or class limit was given for pool \"default\", which has {} bin types, not 1",
                config.bin_types.len()
            ));
        };
        only.shape.capacity = self.capacity.unwrap_or(only.shape.capacity);
        only.shape.class_slots = self.classes.or(only.shape.class_slots);
        Ok(())
    }
}

/// A pool that the config describes. A start applies it if it has changed.
#[derive(Clone, Debug)]
pub(crate) struct DeclaredPool {
    pub config: PoolConfig,
    pub(super) bins: Vec<NamedBin>,
    pub(super) catalogue: Vec<(String, CatalogueEntry)>,
}

impl From<PoolConfig> for DeclaredPool {
    fn from(config: PoolConfig) -> Self {
        Self { config, bins: Vec::new(), catalogue: Vec::new() }
    }
}

impl DeclaredPool {
    pub fn apply(self, pool: &mut Pool) -> Result<(), PoolError> {
        pool.reconfigure(self.config)?;
        pool.put_named_bins(self.bins)?;
        pool.put_classes(self.catalogue)
    }
}

impl<'de> Deserialize<'de> for DeclaredPool {
    /// A fault is raised here, so that the TOML reader can say which table it is in.
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        PoolTable::deserialize(from)?.resolve().map_err(serde::de::Error::custom)
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct PoolTable {
    policy: Option<Policy>,
    capacity: Option<u64>,
    #[serde(alias = "class_slots")]
    classes: Option<u32>,
    #[serde(default)]
    resources: Vec<String>,
    open_bins_max: Option<u32>,
    #[serde(default)]
    keep_copies_warm: bool,
    items_max: Option<u64>,
    #[serde(default)]
    objective: Objective,
    hash_load_factor: Option<f64>,
    #[serde(default, alias = "shadow")]
    shadows: Vec<Policy>,
    player_size: Option<u64>,
    player_ttl_seconds: Option<u32>,
    spread_copies_by: Option<String>,
    #[serde(default)]
    reoptimize: ReoptimizeConfig,
    #[serde(default)]
    bin_types: Vec<BinTable>,
    #[serde(default)]
    bins: Vec<BinTable>,
    #[serde(default)]
    catalogue: Vec<ClassTable>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct BinTable {
    name: String,
    capacity: u64,
    #[serde(alias = "class_slots")]
    classes: Option<u32>,
    #[serde(default)]
    resources: BTreeMap<String, u64>,
    cost: Option<u64>,
    limit: Option<u64>,
    url: Option<String>,
    #[serde(default)]
    labels: Labels,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ClassTable {
    class: String,
    #[serde(default)]
    size: u64,
    #[serde(default)]
    resources: BTreeMap<String, u64>,
    #[serde(default)]
    copies_min: u32,
    #[serde(default)]
    copies_max: u32,
    #[serde(default)]
    require: Vec<String>,
    #[serde(default)]
    prefer: Vec<String>,
}

impl ClassTable {
    fn resolve(self, config: &PoolConfig) -> Result<(String, CatalogueEntry), PoolError> {
        let Self { class, size, resources, copies_min, copies_max, require, prefer } = self;
        let demand =
            Demand { size, resources: config.resources_by_name(&resources, Resources::ZERO)? };
        let read = |rules: Vec<String>| {
            let rules: Result<_, PoolError> = rules.iter().map(|rule| rule.parse()).collect();
            rules.map_err(|fault| PoolError::Invalid(format!("class {class:?}: {fault}")))
        };
        let rules = LabelRules::new(read(require)?, read(prefer)?);
        Ok((class, CatalogueEntry { demand, copies_min, copies_max, rules }))
    }
}

impl BinTable {
    fn resolve(self, config: &PoolConfig) -> Result<BinType, PoolError> {
        let resources = config.resources_by_name(&self.resources, Resources::UNLIMITED)?;
        let shape = Shape::new(self.capacity, self.classes).with_resources(resources);
        Ok(BinType::new(self.name, shape)
            .with_cost(self.cost.unwrap_or(1))
            .with_limit(self.limit)
            .with_labels(self.labels))
    }
}

impl PoolTable {
    fn resolve(self) -> Result<DeclaredPool, PoolError> {
        let invalid = |message: &str| Err(PoolError::Invalid(message.to_owned()));
        let mut config = match (self.capacity, self.classes) {
            (Some(capacity), classes) => PoolConfig::uniform(Shape::new(capacity, classes)),
            (None, Some(_)) => return invalid("classes needs a capacity beside it"),
            (None, None) => PoolConfig::default(),
        };
        config.policy = self.policy.unwrap_or(config.policy);
        config.resources = self.resources;
        config.open_bins_max = self.open_bins_max.unwrap_or(config.open_bins_max);
        config.keep_copies_warm = self.keep_copies_warm;
        config.items_max = self.items_max.unwrap_or(config.items_max);
        config.reoptimize = self.reoptimize;
        config.objective = self.objective;
        config.hash_load_factor = self.hash_load_factor.unwrap_or(config.hash_load_factor);
        config.shadows = self.shadows;
        config.player_size = self.player_size;
        config.player_ttl_seconds = self.player_ttl_seconds.unwrap_or(config.player_ttl_seconds);
        config.spread_copies_by = self.spread_copies_by;
        config.add_resources(
            self.bin_types.iter().chain(&self.bins).flat_map(|bin| bin.resources.keys()),
        )?;
        for table in self.bin_types {
            if table.url.is_some() {
                return invalid("a bin type has no url; that key is for bins");
            }
            config.bin_types.push(table.resolve(&config)?);
        }
        let mut declared = DeclaredPool::from(config);
        for mut table in self.bins {
            if table.limit.is_some() {
                return invalid("a named bin has no limit; that key is for bin_types");
            }
            let url = table.url.take();
            let BinType { name, shape, cost, labels, .. } = table.resolve(&declared.config)?;
            declared.bins.push(NamedBin { name, shape, cost, tags: BinTags { url, labels } });
        }
        for table in self.catalogue {
            declared.catalogue.push(table.resolve(&declared.config)?);
        }
        // Trying it on an empty pool finds every fault that does not depend on stored data.
        declared.clone().apply(&mut Pool::new(declared.config.clone())?)?;
        Ok(declared)
    }
}
