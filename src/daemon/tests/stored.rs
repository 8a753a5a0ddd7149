//! What an earlier release stored must keep opening. Each `tests/fixtures/format-N` holds a data
//! directory and a backup, and in words what they contain. They are never made again: a new format adds a folder.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::simulation::Commands;
use crate::backup::{file, rebuild};
use crate::pool::{BinInfo, ClassInfo, ItemFilter, ItemInfo, LabelRules, Pool};
use crate::store::{Batch, EmbeddedStore, Snapshot, Store};

const EVENTS: &str = "Placed Released Resized Moved Pinned MoveStarted MoveDropped PlanStarted \
    PlanEnded BinPut BinStateChanged BinRemoved ClassPut ClassRemoved CopyPut CopyRemoved Configured";
/// Words of a description that show each kind of snapshot record, and each optional part of one.
const STATES: [&str; 10] = [
    "moving_to=Some",
    "alternatives=[\"",
    "catalogued",
    "items=0 hold=None",
    "hold=Pinned",
    "hold=Required",
    "state=Running",
    "state=Failed",
    "closed=true",
    "emptying=true",
];

fn fixtures(format: u32) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/fixtures/format-{format}"))
}

/// It names each field, so that fields which come later leave it as it is.
fn describe(name: &str, pool: &Pool) -> String {
    let (config, view, everything) = (pool.config(), pool.read(), ItemFilter::default());
    let types: Vec<_> =
        config.bin_types.iter().map(|kind| (&kind.name, kind.cost, kind.limit)).collect();
    let mut lines = vec![format!(
        "pool revision={} policy={} types={types:?} resources={:?} warm={} mode={:?}",
        view.revision(),
        config.policy,
        config.resources,
        config.keep_copies_warm,
        config.reoptimize.mode
    )];
    for (_, info) in view.items(0, &everything) {
        let (item, extras) = (&info.item, info.item.extras());
        lines.push(format!(
            "item {} class={:?} size={} bin={} moving_to={:?} alternatives={:?} resource={:?} value={} ttl={} pinned={}",
            item.id(), info.class, item.size(), info.bin, info.moving_to, extras.classes,
            extras.resources.as_ref().map(|amounts| amounts[0]), extras.value, extras.ttl_seconds, extras.pinned
        ));
    }
    for (_, bin) in view.bins(0, true) {
        lines.push(format!(
            "bin {} type={:?} capacity={} slots={:?} resource={} cost={} state={:?} closed={} emptying={} load={}",
            bin.name, bin.bin_type, bin.shape.capacity, bin.shape.class_slots, bin.shape.resources[0],
            bin.cost, bin.state, bin.closed, bin.emptying, bin.load
        ));
        lines.extend(bin.copies.iter().map(|copy| {
            format!("copy {} {} items={} hold={:?}", copy.bin, copy.class, copy.items, copy.hold)
        }));
    }
    lines.extend(view.classes(0).filter_map(|(_, class)| {
        let entry = class.entry?;
        let (size, resource) = (entry.demand.size, entry.demand.resources[0]);
        Some(format!(
            "catalogued {} size={size} resource={resource} copies_min={}",
            class.name, entry.copies_min
        ))
    }));
    lines.extend(pool.plan(None).map(|run| {
        let moves: Vec<_> = run
            .plan
            .moves
            .iter()
            .map(|planned| (&planned.id, &planned.to))
            .zip(&run.moves)
            .collect();
        format!("plan {} state={:?} moves={moves:?}", run.plan.id, run.state)
    }));
    lines.sort();
    lines.iter().map(|line| format!("{name}: {line}\n")).collect()
}

/// [`describe`], and from format 2 on the fields that came with that.
fn describe_in(format: u32, name: &str, pool: &Pool) -> String {
    let (config, view, everything) = (pool.config(), pool.read(), ItemFilter::default());
    let rules = |rules: &LabelRules| {
        [&rules.require, &rules.prefer]
            .map(|list| Vec::from_iter(list.iter().map(ToString::to_string)))
    };
    let labels = Vec::from_iter(config.bin_types.iter().map(|kind| &kind.labels));
    let (objective, spread) = (config.objective, &config.spread_copies_by);
    let mut lines = vec![format!("pool objective={objective} spread={spread:?} labels={labels:?}")];
    lines.extend(view.items(0, &everything).map(|(_, ItemInfo { item, arrived_ms, .. })| {
        let (expected, rules) = (item.extras().expected_seconds, rules(item.rules()));
        format!("item {} arrived={arrived_ms} expected={expected} rules={rules:?}", item.id())
    }));
    lines.extend(view.bins(0, false).map(|(_, BinInfo { name, tags, draining, .. })| {
        format!("bin {name} url={:?} labels={:?} draining={draining}", tags.url, tags.labels)
    }));
    lines.extend(view.classes(0).filter_map(|(_, ClassInfo { name, entry, .. })| {
        entry.map(|it| {
            format!("class {name} copies_max={} rules={:?}", it.copies_max, rules(&it.rules))
        })
    }));
    lines.sort();
    let added = lines.iter().filter(|_| format > 1).map(|line| format!("{name}: {line}\n"));
    describe(name, pool) + &added.collect::<String>()
}

/// The kinds of event, the cases and optional parts within them, and the [`STATES`] of the snapshot.
fn features(snapshot: &Snapshot, batches: &[Batch]) -> BTreeSet<String> {
    let state = describe("", &rebuild(&snapshot.chunks, &[]).unwrap());
    let mut found: BTreeSet<_> =
        STATES.into_iter().filter(|words| state.contains(words)).map(Into::into).collect();
    for event in batches.iter().flat_map(|batch| crate::pool::decode(&batch.bytes)) {
        let text = format!("{:?}", event.unwrap());
        let words: Vec<_> = text.split([' ', '(', ')', ',']).collect();
        let is_case = |word: &str| word.starts_with(char::is_uppercase) || word == "true";
        let cases = words.windows(2).filter(|pair| pair[0].ends_with(':') && is_case(pair[1]));
        found.extend(cases.map(|pair| format!("{}.{}", words[0], pair.concat())));
        found.insert(format!("{}.", words[0]));
    }
    found
}

fn contents(format: u32) -> String {
    fs::read_to_string(fixtures(format).join("contents.txt")).unwrap()
}

#[tokio::test]
async fn a_directory_of_each_format_opens_whole() {
    for format in 1..=crate::store::FORMAT {
        open_directory(format).await;
    }
}

async fn open_directory(format: u32) {
    let copy = tempfile::TempDir::new().unwrap();
    for file in fs::read_dir(fixtures(format).join("data")).unwrap().map(Result::unwrap) {
        fs::copy(file.path(), copy.path().join(file.file_name())).unwrap();
    }
    let store = EmbeddedStore::open(copy.path(), crate::store::FORMAT).unwrap();
    let (mut described, mut covered) = (String::new(), BTreeSet::new());
    for name in store.list().await.unwrap() {
        let stored = store.open(&name).await.unwrap();
        described += &describe_in(
            format,
            &name,
            &rebuild(&stored.snapshot.chunks, &stored.batches).unwrap(),
        );
        covered.extend(features(&stored.snapshot, &stored.batches));
    }
    assert_eq!(described, contents(format));
    let kinds = EVENTS.split(' ').map(|kind| format!("{kind}.")).chain(STATES.map(Into::into));
    assert_eq!(kinds.filter(|kind| !covered.contains(kind)).collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn a_backup_of_each_format_opens_whole() {
    for format in 1..=crate::store::FORMAT {
        let pools = file::read(&fs::read(fixtures(format).join("backup")).unwrap()[..]).unwrap();
        let rebuilt = pools.iter().map(|pool| (&pool.name, rebuild(&pool.chunks, &[]).unwrap()));
        let described = rebuilt.map(|(name, pool)| describe_in(format, name, &pool));
        assert_eq!(described.collect::<String>(), contents(format));
    }
}

/// A snapshot of a random pool, and the events after it.
fn random_pool(seed: u64) -> (Snapshot, Vec<Batch>) {
    let (mut commands, mut pool) = Commands::start(seed);
    let mut run = |pool: &mut Pool, steps: std::ops::Range<u64>| {
        let batches = steps.filter_map(|step| {
            let _ = pool.place(commands.item(pool.config()));
            (0..2).for_each(|_| commands.other(pool));
            pool.advance(step * 40);
            pool.take_events().map(Batch::from)
        });
        batches.collect()
    };
    let _: Vec<_> = run(&mut pool, 0..50);
    let snapshot =
        Snapshot { revision: pool.revision(), chunks: pool.view().into_chunks().collect() };
    pool.record_events();
    (snapshot, run(&mut pool, 50..100))
}

/// Writes the few random pools that between them have every feature that any has.
#[tokio::test]
#[ignore = "makes fixtures for a new format, in target/tmp/fixtures"]
async fn make_fixtures() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("target/tmp/fixtures");
    let _ = fs::remove_dir_all(&folder);
    let pools = (0..150).map(|seed| (format!("pool-{seed}"), random_pool(seed)));
    let mut pools: Vec<_> =
        pools.map(|(name, pool)| (features(&pool.0, &pool.1), name, pool)).collect();
    let (mut chosen, mut covered) = (BTreeMap::new(), BTreeSet::new());
    while pools.iter().any(|(features, ..)| !features.is_subset(&covered)) {
        pools.sort_by_cached_key(|(features, ..)| features.difference(&covered).count());
        let (features, name, pool) = pools.pop().unwrap();
        covered.extend(features);
        chosen.insert(name, pool);
    }

    let store = EmbeddedStore::open(&folder.join("data"), crate::store::FORMAT).unwrap();
    let ((mut writer, mut saved), mut contents) =
        (file::Writer::start(crate::store::FORMAT), String::new());
    for (name, (Snapshot { revision, chunks }, batches)) in chosen {
        let pool = rebuild(&chunks, &batches).unwrap();
        contents += &describe_in(crate::store::FORMAT, &name, &pool);
        saved.extend(writer.pool(&name));
        pool.view().into_chunks().for_each(|chunk| saved.extend(writer.chunk(&chunk)));
        let mut seed = [&(chunks[0].len() as u16).to_le_bytes(), &chunks[0][..]].concat();
        let journal = store.create(&name, revision, Box::new(chunks.into_iter())).await.unwrap();
        for batch in batches {
            seed.extend(&batch.bytes);
            journal.append(Arc::new(batch)).await.unwrap();
        }
        fs::write(folder.join(format!("{name}.fuzz")), seed).unwrap();
    }
    store.close().await.unwrap();
    redb::Database::open(folder.join("data/pools.redb"))
        .unwrap()
        .compact(redb::CompactionMode::Maximum)
        .unwrap();
    fs::write(folder.join("backup"), [saved, writer.end()].concat()).unwrap();
    fs::write(folder.join("contents.txt"), contents).unwrap();
    assert_eq!(crate::backup::check_directory(&folder.join("data")).map(drop), Ok(()));
}
