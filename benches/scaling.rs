//! How the time and memory of each file reader and each heuristic grow from 100,000 items to a
//! million. Growth of n log n would be 12 times.
//!
//! `cargo bench --bench scaling [WORD]` runs the cases whose names hold the word. Each is a whole
//! command in a process of its own, measured through `/proc`, so this needs Linux.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};

const SIZES: [u64; 2] = [100_000, 1_000_000];
const RUNS: usize = 2;
const REPLAY: &str = "replay --policy next-fit --capacity 1000000 --classes 8 --json";
const SOLVE: &str = "solve --time-limit 60 --json --algorithm";
const TABLE: &str = "solve --time-limit 60 --capacity 1000000 --classes 8 --json --algorithm";

/// Sizes that are nearly all different, and a class for each twenty items.
fn size(item: u64) -> u64 {
    1000 + item * 7919 % 199_003
}

fn class(item: u64, items: u64) -> u64 {
    item * 104_729 % (items / 20)
}

fn lines(items: u64, head: &str, line: impl Fn(u64) -> String) -> String {
    (0..items).fold(head.to_owned(), |text, item| text + &line(item) + "\n")
}

fn table(n: u64) -> String {
    lines(n, "id,class,size\n", |i| format!("r{i},t{},{}", class(i, n), size(i)))
}

/// Classes as popular as Zipf's law says, of items that are all alike.
fn unit_table(n: u64) -> String {
    lines(n, "class,size,count\n", |i| format!("t{i},6250,{}", 1 + n / (i + 1)))
}

fn timed(n: u64) -> String {
    let line = |i| format!("r{i},t{},{},{},{}", class(i, n), size(i), i * 7919 % n, size(i));
    lines(n, "id,class,size,start,duration\n", line)
}

fn json_lines(n: u64) -> String {
    lines(n, "", |i| format!(r#"{{"id":"r{i}","class":"t{}","size":{}}}"#, class(i, n), size(i)))
}

fn json(n: u64) -> String {
    format!("[{}]", json_lines(n).trim_end().replace('\n', ","))
}

fn bpplib(n: u64) -> String {
    lines(n, &format!("{n}\n1000000\n"), |i| size(i).to_string())
}

fn orlib(n: u64) -> String {
    lines(n, &format!("1\nbig\n1000000 {n} 1\n"), |i| size(i).to_string())
}

fn ccbp(n: u64) -> String {
    lines(n, &format!("{n} {} 1000000 8\n", n / 20), |i| format!("{} {}", size(i), class(i, n)))
}

fn setups(n: u64) -> String {
    let classes = lines(n / 20, &format!("{n} {} 1000000 1\n", n / 20), |_| "0 5000 20".to_owned());
    lines(n, &classes, |i| size(i).to_string())
}

fn vector(n: u64) -> String {
    lines(n, &format!("2\n1000000 1000000\n{n}\n"), |i| {
        format!("{} {} 1", size(i), size(i * i % n))
    })
}

type Case = (&'static str, fn(u64) -> String, [&'static str; 2]);

const CASES: &[Case] = &[
    ("trace csv", table, [REPLAY, ""]),
    ("trace tsv", |n| table(n).replace(',', "\t"), [REPLAY, ""]),
    ("trace timed", timed, [REPLAY, ""]),
    ("trace jsonl", json_lines, [REPLAY, ""]),
    ("trace json", json, [REPLAY, ""]),
    ("bpplib ffd", bpplib, [SOLVE, "ffd --format bpplib"]),
    ("orlib ffd", orlib, [SOLVE, "ffd --format orlib"]),
    ("ccbp ffd", ccbp, [SOLVE, "ffd --format ccbp"]),
    ("setups ffd", setups, [SOLVE, "ffd --format setups"]),
    ("vector ffd", vector, [SOLVE, "ffd --format vector"]),
    ("vector bfd", vector, [SOLVE, "bfd --format vector"]),
    ("setups bfd", setups, [SOLVE, "bfd --format setups"]),
    ("table ffd", table, [TABLE, "ffd"]),
    ("table bfd", table, [TABLE, "bfd"]),
    ("table parametric", table, [TABLE, "parametric"]),
    ("table mw", unit_table, [TABLE, "mw"]),
    ("table mw-prime", unit_table, [TABLE, "mw-prime"]),
];

/// CPU seconds and peak megabytes.
fn measure(file: &Path, arguments: [&str; 2]) -> Result<[f64; 2]> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_packd"));
    command.args(arguments.iter().flat_map(|part| part.split_whitespace())).arg(file);
    let mut child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn()?;
    let read = |name| std::fs::read_to_string(format!("/proc/{}/{name}", child.id()));
    let number = |text: &str| text.split_whitespace().next()?.parse::<f64>().ok();
    // The peak is there only while the process lives, and its time until it is waited for.
    let mut kilobytes = 0.0;
    while let Some((_, peak)) = read("status")?.split_once("VmHWM:") {
        kilobytes = number(peak).context("no peak")?;
        std::thread::sleep(Duration::from_millis(2));
    }
    let nanoseconds = number(&read("schedstat")?).context("no time")?;
    ensure!(child.wait()?.success(), "{command:?} failed");
    Ok([nanoseconds / 1e9, kilobytes / 1e3])
}

fn main() -> Result<()> {
    let word = std::env::args().skip(1).find(|argument| argument != "--bench").unwrap_or_default();
    let folder = tempfile::tempdir()?;
    let file = folder.path().join("items");
    println!("{:18}{:>10}{:>8}{:>10}{:>8}", "", "seconds", "growth", "MB", "growth");
    for (name, text, arguments) in CASES.iter().filter(|case| case.0.contains(&word)) {
        let [small, large] = SIZES.map(|items| {
            std::fs::write(&file, text(items))?;
            // The least of a few runs is the one that the machine disturbed least.
            let least = |best: [f64; 2], _| {
                let [seconds, megabytes] = measure(&file, *arguments)?;
                anyhow::Ok([best[0].min(seconds), best[1].min(megabytes)])
            };
            (0..RUNS).try_fold([f64::MAX; 2], least).inspect_err(|error| eprintln!("{error}"))
        });
        let (Ok(small), Ok([seconds, megabytes])) = (small, large) else {
            println!("{name:18}    failed");
            continue;
        };
        println!(
            "{name:18}{seconds:10.2}{:8.1}{megabytes:10.0}{:8.1}",
            seconds / small[0],
            megabytes / small[1]
        );
    }
    Ok(())
}
