//! What the targets in `.ci/fuzz` run. Each takes any bytes, and panics only on a fault of packd's.
//!
//! The test runs them on `tests/fixtures/fuzz`, which holds the fuzzer's seeds and its findings.

use std::io::Cursor;

use crate::cutting::{Plan, Problem};
use crate::formats::cutting::{CutOptions, SheetOption, read_assignment, read_pieces, read_plan};
use crate::formats::*;
use crate::pool::{Item, ItemFilter, LabelRule, Pool, Recovery};

fn source(bytes: &[u8]) -> Source {
    Source::reader("input", Cursor::new(bytes.to_vec()))
}

/// With and without a capacity, which some files give themselves.
fn bin_options() -> [BinOptions; 2] {
    [BinOptions::default(), BinOptions { capacity: "100".parse().ok(), ..BinOptions::default() }]
}

/// The defaults, and the flags that published logs need.
fn read_options() -> [ReadOptions; 4] {
    fn parsed<T: std::str::FromStr>(flags: &[&str]) -> Vec<T> {
        flags.iter().map(|flag| flag.parse().ok().expect("the flag is valid")).collect()
    }
    let lenient =
        ReadOptions { skip_bad_rows: true, describe_columns: true, ..ReadOptions::default() };
    let by_position = ReadOptions {
        columns: parsed(&["size=1", "start=2+3", "duration=4"]),
        time_units: parsed(&["duration=min"]),
        ..lenient.clone()
    };
    let ops = parsed(&["place=start", "release=finish", "skip=*"]);
    let with_ops = ReadOptions { ops, skip_empty: parsed(&["id"]), ..lenient.clone() };
    let with_constant = ReadOptions { constants: parsed(&["size=1"]), ..lenient };
    [ReadOptions::default(), by_position, with_constant, with_ops]
}

/// A table of bin types, and the flags that describe bins.
pub fn table(bytes: &[u8]) {
    let mut bins = BinOptions::default();
    let _ = bins.read_bin_types(source(bytes), &ReadOptions::default());
    let text = String::from_utf8_lossy(bytes);
    bins.bin_types.extend(text.parse().ok());
    bins.resources.extend(text.parse().ok());
    let _ = (text.parse::<TimeUnitOption>(), text.parse::<OpOption>(), text.parse::<SheetOption>());
    let _ = text.parse::<LabelRule>();
    let _ = read_instances(source(b"size\n1.5\n"), &ReadOptions::default(), &bins);
}

/// A trace.
pub fn trace(bytes: &[u8]) {
    for (read, bins) in read_options().iter().zip(bin_options().iter().cycle()) {
        let Ok(mut trace) = Trace::open(source(bytes), read, bins) else { continue };
        if trace.survey().is_ok() {
            let _ = (trace.bin_types(), trace.take_notes());
            // A few bytes can stand for any number of items.
            trace.take(1000).take_while(Result::is_ok).for_each(drop);
        }
    }
}

/// An instance, in whatever format it seems to be.
pub fn instance(bytes: &[u8]) {
    for bins in bin_options() {
        let _ = read_instances(source(bytes), &ReadOptions::default(), &bins);
    }
}

/// A number, which must read back as it prints.
pub fn decimal(bytes: &[u8]) {
    if let Ok(number) = String::from_utf8_lossy(bytes).parse::<Decimal>() {
        assert_eq!(
            number.to_string().parse().map(|again: Decimal| again.to_string()).ok(),
            Some(number.to_string())
        );
    }
}

/// Two cells, split by a comma: as a start with an end, and as a start with a duration.
pub fn time(bytes: &[u8]) {
    for header in ["id,size,start,end\na,1,", "id,size,start,duration\na,1,"] {
        trace(&[header.as_bytes(), bytes].concat());
    }
}

/// The JSON of a solution, which is then checked.
pub fn solution(bytes: &[u8]) {
    let items = source(b"id,class,size\na,x,60\nb,x,40\nc,y,0.5\n");
    let file = read_instances(items, &ReadOptions::default(), &bin_options()[1]).unwrap();
    for solution in read_solutions(source(bytes), &file.instances).into_iter().flatten() {
        let instance = &file.instances[0].instance;
        let _ = (solution.bins(), solution.cost(instance), solution.check(instance));
    }
}

/// A list of pieces or of assignments, and the JSON of a plan for one, which is then checked.
pub fn cutting(bytes: &[u8]) {
    let read = ReadOptions::default();
    let with_sheet = |problem| CutOptions {
        sheets: Vec::from_iter("100x60".parse().ok()),
        ..CutOptions::new(problem)
    };
    let eighth = "1/8".parse().expect("a fraction is a number");
    let with_saw = |problem| CutOptions { kerf: eighth, trim: 1.into(), ..with_sheet(problem) };
    for &problem in Problem::ALL {
        for options in [CutOptions::new(problem), with_saw(problem)] {
            let Ok(file) = read_pieces(source(bytes), &read, &options) else { continue };
            let _ = Plan::default().check(&file.instance);
        }
    }
    for bins in bin_options() {
        let _ = read_assignment(source(bytes), &read, &bins);
    }
    for options in [with_sheet(Problem::Stock), with_saw(Problem::Strip)] {
        let pieces = source(b"width,height,count,rotate\n50,60,1,no\n25.5,30,2,yes\n");
        let file = read_pieces(pieces, &read, &options).unwrap();
        let _ = read_plan(source(bytes), &file).map(|plan| plan.check(&file.instance));
    }
}

/// The length of a snapshot in two bytes, the snapshot, and the events after it. A pool that they
/// give must be fit to list, to use and to store again.
pub fn pool(bytes: &[u8]) {
    let Some(mut pool) = recover(bytes) else { return };
    let listed = pool.read().items(0, &ItemFilter::default()).map(|(_, info)| info.item).collect();
    let listed: Vec<Item> = listed;
    assert_eq!(pool.read().bins(0, true).count() as u64, pool.stats().bins);
    assert_eq!(pool.read().classes(0).count() as u64, pool.stats().classes);
    let again = Recovery::from_snapshot(pool.view().into_chunks()).unwrap().finish();
    assert_eq!(again.stats().items, listed.len() as u64);
    let _ = pool.place(Item::new("new", "class-1", 2));
    pool.advance(1);
    pool.advance(100_000);
    listed.iter().for_each(|item| drop(pool.release(item.id())));
}

fn recover(bytes: &[u8]) -> Option<Pool> {
    let (length, rest) = bytes.split_first_chunk()?;
    let (snapshot, events) = rest.split_at_checked(u16::from_le_bytes(*length).into())?;
    let revision = Recovery::from_snapshot([snapshot]).ok()?.finish().revision();
    let mut recovery = Recovery::from_snapshot([snapshot]).ok()?;
    recovery.replay(revision.checked_add(1)?, events).ok()?;
    Some(recovery.finish())
}

#[test]
fn no_seed_or_finding_panics() {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/fuzz");
    let names = ["table", "trace", "instance", "decimal", "time", "solution", "cutting", "pool"];
    let targets: [fn(&[u8]); 8] = [table, trace, instance, decimal, time, solution, cutting, pool];
    for (name, target) in names.into_iter().zip(targets) {
        for file in std::fs::read_dir(folder.join(name)).unwrap() {
            let path = file.unwrap().path();
            println!("{}", path.display());
            target(&std::fs::read(path).unwrap());
        }
    }
}
