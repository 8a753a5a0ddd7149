//! The fingerprint of a pool's declaration, by which a start knows whether it has changed.
//!
//! Fingerprints are stored, so the text that is hashed must never change: if it did, an upgrade
//! would apply every declaration again and undo live updates. The text is therefore spelt out here,
//! in the form that release 0.1.0 hashed, whatever the types are called now.
//!
//! The patterns below name every field, so a new one does not compile until it is dealt with. Add
//! it to the end of its part's text with [`added`], which leaves out a field at its default.

use super::pools::DeclaredPool;
use crate::model::{BinType, Demand, Labels, Resources, Shape};
use crate::pool::{
    BinTags, CatalogueEntry, LabelRule, LabelRules, Mode, NamedBin, PoolConfig, ReoptimizeConfig,
};

impl DeclaredPool {
    pub fn fingerprint(&self) -> String {
        let Self { config: settings, bins, catalogue } = self;
        let bin =
            |NamedBin { name, shape: limits, cost, tags: BinTags { url, labels } }: &NamedBin| {
                format!("({name:?}, {}, {cost})", shape(limits))
                    + &added("url", url.as_deref().unwrap_or(""), "")
                    + &added("labels", pairs(labels), "[]")
            };
        let text = format!(
            "DeclaredPool {{ config: {}, bins: {}, catalogue: {} }}",
            config(settings),
            list(bins, bin),
            list(catalogue, class)
        );
        format!("{:08x}", crc32fast::hash(text.as_bytes()))
    }
}

fn list<T>(entries: &[T], text: impl Fn(&T) -> String) -> String {
    format!("[{}]", entries.iter().map(text).collect::<Vec<_>>().join(", "))
}

fn added(key: &str, value: impl ToString, default: &str) -> String {
    Some(value.to_string())
        .filter(|value| value != default)
        .map_or(String::new(), |value| format!(" {key}={value}"))
}

fn pairs(labels: &Labels) -> String {
    list(&Vec::from_iter(labels), |(key, value)| format!("{key}={value}"))
}

fn config(config: &PoolConfig) -> String {
    let PoolConfig {
        policy,
        bin_types,
        resources,
        open_bins_max,
        keep_copies_warm,
        items_max,
        reoptimize: planning,
        objective,
        hash_load_factor,
        shadows,
        player_size,
        player_ttl_seconds,
        spread_copies_by,
    } = config;
    let capitalised = |word: &str| word[..1].to_uppercase() + &word[1..];
    format!(
        "PoolConfig {{ policy: {}, bin_types: {}, resources: {resources:?}, \
         open_bins_max: {open_bins_max}, keep_copies_warm: {keep_copies_warm}, \
         items_max: {items_max}, reoptimize: {} }}",
        policy.name().split('-').map(capitalised).collect::<String>(),
        list(bin_types, bin_type),
        reoptimize(planning)
    ) + &added("objective", objective, "bins")
        + &added("hash_load_factor", hash_load_factor, "1.25")
        + &added("shadows", list(shadows, ToString::to_string), "[]")
        + &added("player_size", player_size.unwrap_or(0), "0")
        + &added("player_ttl_seconds", player_ttl_seconds, "60")
        + &added("spread_copies_by", spread_copies_by.as_deref().unwrap_or(""), "")
}

fn reoptimize(config: &ReoptimizeConfig) -> String {
    let ReoptimizeConfig {
        mode,
        period_seconds,
        cpu_seconds,
        moves_per_period,
        moves_per_arrival,
        moves_in_flight_per_bin,
        gain_min,
        cooldown_seconds,
        move_timeout_seconds,
    } = config;
    let mode = match mode {
        Mode::Off => "Off",
        Mode::Advise => "Advise",
        Mode::Confirm => "Confirm",
        Mode::Auto => "Auto",
    };
    format!(
        "ReoptimizeConfig {{ mode: {mode}, period_seconds: {period_seconds:?}, \
         cpu_seconds: {cpu_seconds:?}, moves_per_period: {moves_per_period}, \
         moves_per_arrival: {moves_per_arrival:?}, \
         moves_in_flight_per_bin: {moves_in_flight_per_bin}, gain_min: {gain_min}, \
         cooldown_seconds: {cooldown_seconds:?}, move_timeout_seconds: {move_timeout_seconds:?} }}"
    )
}

fn bin_type(BinType { name, shape: limits, cost, limit, labels }: &BinType) -> String {
    format!(
        "BinType {{ name: {name:?}, shape: {}, cost: {cost}, limit: {limit:?} }}",
        shape(limits)
    ) + &added("labels", pairs(labels), "[]")
}

fn shape(Shape { capacity, class_slots, resources }: &Shape) -> String {
    format!(
        "Shape {{ capacity: {capacity}, class_slots: {class_slots:?}, resources: {} }}",
        amounts(resources)
    )
}

fn class((name, entry): &(String, CatalogueEntry)) -> String {
    let CatalogueEntry { demand: Demand { size, resources }, copies_min, copies_max, rules } =
        entry;
    let LabelRules { require, prefer } = rules;
    format!(
        "({name:?}, CatalogueEntry {{ demand: Demand {{ size: {size}, resources: {} }}, \
         copies_min: {copies_min} }})",
        amounts(resources)
    ) + &added("copies_max", copies_max, "0")
        + &added("require", list(require, LabelRule::to_string), "[]")
        + &added("prefer", list(prefer, LabelRule::to_string), "[]")
}

fn amounts(resources: &Resources) -> String {
    format!("Resources({:?})", resources.amounts())
}

#[cfg(test)]
mod tests {
    use crate::daemon::Config;

    const EVERY_KEY: &str = r#"
        policy = "best-fit"
        keep_copies_warm = true
        resources = ["disk"]
        open_bins_max = 3
        items_max = 99
        bin_types = [
            { name = "a", capacity = 10, classes = 2, resources = { ram = 4 }, cost = 3, limit = 7 },
            { name = "b", capacity = 20 },
        ]
        bins = [{ name = "é \"1\"", capacity = 5, cost = 2 }, { name = "2", capacity = 6, classes = 1 }]
        catalogue = [{ class = "x", size = 1, resources = { disk = 2 }, copies_min = 1 }, { class = "y" }]
        [pools.default.reoptimize]
        mode = "confirm"
        period_seconds = 0.5
        cpu_seconds = 1
        moves_per_period = 5
        moves_per_arrival = 0.00002
        moves_in_flight_per_bin = 6
        gain_min = 0
        cooldown_seconds = 7.25
        move_timeout_seconds = 8
    "#;

    #[test]
    fn fingerprints_are_those_that_release_0_1_0_stored() {
        for (table, released) in [
            (None, "d700d221"),
            (Some(""), "9cd7f239"),
            (
                Some("capacity = 9\npolicy = 'bounded-first-fit'\nreoptimize.mode = 'off'"),
                "3184cbb2",
            ),
            (Some(EVERY_KEY), "3011b183"),
        ] {
            let toml = table.map(|table| format!("[pools.default]\n{table}")).unwrap_or_default();
            let declared = Config::from_toml(&toml).unwrap().declared_pools(None).unwrap();
            assert_eq!(declared["default"].fingerprint(), released, "{toml}");
        }
    }
}
