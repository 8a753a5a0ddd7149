//! The knapsacks, the shelves and the approximation schemes, on one thread and in CPU time.
//!
//! ```text
//! cargo bench --bench problems -- knapsack FOLDER     files with an optima.tsv
//! cargo bench --bench problems -- schemes             200 items of 5 classes, at ε = 0.2
//! cargo bench --bench problems -- auto [--seconds S] [--seeds FROM..TO] [--only PROBLEM] [--cp-sat PYTHON]
//! cargo bench --bench problems -- cold-start          a pool with and without declared copies
//! ```
//!
//! `--cp-sat` gives each instance to CP-SAT for the same CPU time, through a Python that has
//! `ortools`. A run fails if a result contradicts a known optimum or the other solver.

mod cold_start;
mod generate;

use std::error::Error;
use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;

use cpu_time::ProcessTime;
use packd::formats::{BinOptions, ReadOptions, Source, read_instances};
use packd::model::Instance;
use packd::offline::{Algorithm, Options, Outcome, ProblemKind, Stop, solve};
use serde_json::json;

type Failure = Box<dyn Error>;

/// Solves for at most so many CPU seconds, and returns those that it took.
fn timed(
    instance: &Instance,
    problem: ProblemKind,
    algorithm: Algorithm,
    seconds: f64,
) -> Result<(Outcome, f64), Failure> {
    let mut options = Options::default();
    (options.problem, options.algorithm, options.epsilon) = (problem, algorithm, 0.2);
    let (stop, start, (done, waiting)) = (Stop::never(), ProcessTime::now(), mpsc::channel::<()>());
    let outcome = std::thread::scope(|scope| {
        let stop = &stop;
        scope.spawn(move || {
            while waiting.recv_timeout(Duration::from_millis(10))
                == Err(mpsc::RecvTimeoutError::Timeout)
            {
                if start.elapsed().as_secs_f64() >= seconds {
                    stop.cancel();
                }
            }
        });
        let _done = done;
        solve(instance, &options, stop, |_| {})
    });
    Ok((outcome?, start.elapsed().as_secs_f64()))
}

fn knapsack(folder: &Path) -> Result<(), Failure> {
    let mut options = ReadOptions::default();
    options.format = Some("knapsack".parse()?);
    for line in std::fs::read_to_string(folder.join("optima.tsv"))?.lines().skip(1) {
        let (name, optimum) = line.split_once('\t').ok_or("optima.tsv needs two columns")?;
        let file =
            read_instances(Source::path(folder.join(name)), &options, &BinOptions::default())?;
        let optimum: u128 = optimum.trim().parse()?;
        print!("{name:24}{optimum:8}");
        for algorithm in [Algorithm::Auto, Algorithm::Exact, Algorithm::Fptas] {
            let (outcome, seconds) =
                timed(&file.instances[0].instance, ProblemKind::Knapsack, algorithm, 10.0)?;
            let value = outcome.value.unwrap_or(0);
            print!(
                "  {algorithm} {value:7}{} {seconds:.3} s",
                if outcome.optimal { '*' } else { ' ' }
            );
            if !(value..=outcome.bound).contains(&optimum) {
                return Err(format!(
                    "{name}: value {value} and bound {} exclude the optimum",
                    outcome.bound
                )
                .into());
            }
        }
        println!();
    }
    println!("* proved optimal");
    Ok(())
}

fn gap_percent(outcome: &Outcome) -> f64 {
    100.0 * outcome.value.unwrap_or(outcome.cost).abs_diff(outcome.bound) as f64
        / outcome.bound.max(1) as f64
}

fn schemes(seeds: std::ops::Range<u64>) -> Result<(), Failure> {
    for &problem in ProblemKind::ALL {
        for &algorithm in problem.algorithms().iter().filter(|algorithm| algorithm.takes_epsilon())
        {
            let (mut slowest, mut gaps, mut reached, mut certified, mut overfill) =
                (0_f64, 0.0, 0, 0, 0);
            for seed in seeds.clone() {
                let (outcome, seconds) = timed(
                    &generate::for_scheme(problem, algorithm, seed)?,
                    problem,
                    algorithm,
                    10.0,
                )?;
                let guarantee = outcome.guarantee.ok_or("a scheme gave no guarantee")?;
                (slowest, gaps) = (slowest.max(seconds), gaps + gap_percent(&outcome));
                reached += u32::from(guarantee.reached);
                certified += u32::from(guarantee.certified);
                overfill = outcome.overfill_millionths.unwrap_or(0).max(overfill);
            }
            let (runs, overfill) = (seeds.clone().count(), overfill as f64 / 1e4);
            println!(
                "{problem:15}{algorithm:14} slowest {slowest:.3} s, reached {reached} and certified {certified} of {runs}, \
                 mean gap {:.2}%, overfill up to {overfill:.1}%",
                gaps / runs as f64
            );
        }
    }
    Ok(())
}

/// CP-SAT's best cost or value, if it has one.
fn cp_sat(
    python: &str,
    problem: ProblemKind,
    instance: &Instance,
    seconds: f64,
) -> Result<Option<u128>, Failure> {
    let items = instance
        .groups()
        .iter()
        .flat_map(|item| vec![(item.class, item.demand.size, item.worth()); item.count as usize]);
    let bins = instance.bin_types().iter().map(|bin| (bin.shape.capacity, bin.shape.slots()));
    let shelves =
        instance.shelves().map(|limits| (limits.size_min, limits.size_max, limits.divider));
    let (items, bins): (Vec<_>, Vec<_>) = (items.collect(), bins.collect());
    let task = json!({"problem": problem.name(), "seconds": seconds, "items": items, "bins": bins, "shelves": shelves});
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/problems/run_cp_sat.py");
    let mut child =
        Command::new(python).arg(script).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
    child.stdin.take().ok_or("no pipe")?.write_all(task.to_string().as_bytes())?;
    Ok(serde_json::from_slice(&child.wait_with_output()?.stdout)?)
}

fn auto(problem: ProblemKind, settings: &Settings) -> Result<(), Failure> {
    let (mut gaps, mut against) = (Vec::new(), [0; 3]);
    for seed in settings.seeds.clone() {
        let (about, instance) = generate::large(problem, seed)?;
        let (outcome, seconds) = timed(&instance, problem, Algorithm::Auto, settings.seconds)?;
        let (ours, bound) = (outcome.value.unwrap_or(outcome.cost), outcome.bound);
        gaps.push(gap_percent(&outcome));
        print!(
            "{problem} {seed}: {about}: {ours}, bound {bound}, gap {:.2}%, {seconds:.2} s",
            gap_percent(&outcome)
        );
        if let Some(python) = &settings.python {
            let theirs = cp_sat(python, problem, &instance, settings.seconds)?;
            let order =
                |a: u128, b: u128| if problem.seeks_value() { b.cmp(&a) } else { a.cmp(&b) };
            if theirs.is_some_and(|theirs| order(theirs, bound).is_lt()) {
                return Err(format!("CP-SAT's {theirs:?} is beyond the bound").into());
            }
            against[theirs.map_or(0, |theirs| (order(ours, theirs) as i8 + 1) as usize)] += 1;
            print!("; CP-SAT {}", theirs.map_or("nothing".into(), |theirs| theirs.to_string()));
        }
        println!();
    }
    let (mean, worst) =
        (gaps.iter().sum::<f64>() / gaps.len() as f64, gaps.iter().copied().fold(0.0, f64::max));
    print!("{problem}: mean gap {mean:.2}%, worst {worst:.2}%");
    let [better, equal, worse] = against;
    settings
        .python
        .iter()
        .for_each(|_| print!("; against CP-SAT {better} better, {equal} equal, {worse} worse"));
    println!();
    Ok(())
}

struct Settings {
    words: Vec<String>,
    seconds: f64,
    seeds: std::ops::Range<u64>,
    problems: Vec<ProblemKind>,
    python: Option<String>,
}

fn settings() -> Result<Settings, Failure> {
    let problems =
        vec![ProblemKind::MultiKnapsack, ProblemKind::ShelfPacking, ProblemKind::ShelfKnapsack];
    let mut settings =
        Settings { words: Vec::new(), seconds: 5.0, seeds: 0..9, problems, python: None };
    let mut arguments = std::env::args().skip(1);
    while let Some(argument) = arguments.next() {
        let mut value = || arguments.next().ok_or(format!("{argument} needs a value"));
        match argument.as_str() {
            "--bench" => {}
            "--seconds" => settings.seconds = value()?.parse()?,
            "--only" => settings.problems = vec![value()?.parse()?],
            "--cp-sat" => settings.python = Some(value()?),
            "--seeds" => {
                let range = value()?;
                let (from, to) = range.split_once("..").ok_or("give seeds as FROM..TO")?;
                settings.seeds = from.parse()?..to.parse()?;
            }
            _ => settings.words.push(argument),
        }
    }
    Ok(settings)
}

fn main() -> Result<(), Failure> {
    let settings = settings()?;
    match settings.words.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["knapsack", folder] => knapsack(folder.as_ref()),
        ["auto"] => settings.problems.iter().try_for_each(|&problem| auto(problem, &settings)),
        ["cold-start"] => cold_start::run(),
        ["schemes"] | [] => schemes(settings.seeds),
        _ => Err("give one of: knapsack FOLDER, schemes, auto, cold-start".into()),
    }
}
