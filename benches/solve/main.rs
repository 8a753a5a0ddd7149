//! Solves a folder of instances on one thread, and compares with the optima in its `optima.tsv`.
//!
//! ```text
//! cargo bench --bench solve -- FOLDER [--seconds S] [--cpu] [--every K] [--only A,B] [--skip A,B]
//!                                     [--capacity B] [--classes C] [--seed N] [--packingsolver PYTHON]
//! cargo bench --bench solve -- --generated [--seconds S] [--cpu] [--only A,B] [--skip A,B] [--seed N]
//! ```
//!
//! `--generated` takes catalogues of titles with sizes, and instances with very many kinds of item.
//! It also shows the cost and the bound after a tenth of the time.
//! `--cpu` limits and reports CPU time in place of wall time, for a machine that is shared.
//! `--only` and `--skip` choose instances by parts of their names, and `--every` takes each K-th.
//! `--packingsolver` also gives each `bpplib` file to that solver, through a Python that has it.
//! Its limit is always in wall time.
//! The run fails if a bound is above a known optimum or a cost is below it.

mod generated;

use std::collections::HashMap;
use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use cpu_time::ProcessTime;
use packd::formats::{BinOptions, ReadOptions, Source, read_instances};
use packd::model::Instance;
use packd::offline::{Options, Stop, solve};

type Failure = Box<dyn Error>;

#[derive(Default)]
struct Settings {
    folder: Option<PathBuf>,
    seconds: f64,
    cpu: bool,
    generated: bool,
    every: usize,
    only: Vec<String>,
    skip: Vec<String>,
    seed: u64,
    python: Option<String>,
    bins: BinOptions,
}

impl Settings {
    fn chooses(&self, name: &str) -> bool {
        let matches = |parts: &[String]| parts.iter().any(|part| name.contains(part));
        (self.only.is_empty() || matches(&self.only)) && !matches(&self.skip)
    }
}

struct Run {
    cost: u128,
    bound: u128,
    /// The cost and the bound after a tenth of the time, if they are known.
    early: Option<(u128, u128)>,
    seconds: f64,
}

fn settings() -> Result<Settings, Failure> {
    let mut settings = Settings { seconds: 5.0, every: 1, ..Settings::default() };
    let mut arguments = std::env::args().skip(1);
    while let Some(argument) = arguments.next() {
        let mut value = || arguments.next().ok_or(format!("{argument} needs a value"));
        match argument.as_str() {
            "--bench" => {}
            "--generated" => settings.generated = true,
            "--cpu" => settings.cpu = true,
            "--seconds" => settings.seconds = value()?.parse()?,
            "--every" => settings.every = value()?.parse::<usize>()?.max(1),
            "--capacity" => settings.bins.capacity = Some(value()?.parse()?),
            "--classes" => settings.bins.class_slots = Some(value()?.parse()?),
            "--seed" => settings.seed = value()?.parse()?,
            "--only" => settings.only.extend(value()?.split(',').map(String::from)),
            "--skip" => settings.skip.extend(value()?.split(',').map(String::from)),
            "--packingsolver" => settings.python = Some(value()?),
            flag if flag.starts_with("--") => return Err(format!("unknown flag {flag}").into()),
            folder => settings.folder = Some(folder.into()),
        }
    }
    Ok(settings)
}

fn files(folder: &Path) -> std::io::Result<Vec<PathBuf>> {
    let mut found = Vec::new();
    for entry in std::fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() {
            found.extend(files(&path)?);
        } else if !path.ends_with("optima.tsv") && !path.ends_with("LICENSE.txt") {
            found.push(path);
        }
    }
    found.sort();
    Ok(found)
}

/// The column `optimum` of `optima.tsv`, by the column `instance`.
fn optima(folder: &Path) -> HashMap<String, u128> {
    let text = std::fs::read_to_string(folder.join("optima.tsv")).unwrap_or_default();
    let mut rows = text.lines().map(|line| line.split('\t').collect::<Vec<_>>());
    let header = rows.next().unwrap_or_default();
    let column = |name| header.iter().position(|&cell| cell == name);
    let entry = |row: Vec<&str>| {
        Some((
            row.get(column("instance")?)?.to_string(),
            row.get(column("optimum")?)?.parse().ok()?,
        ))
    };
    rows.filter_map(entry).collect()
}

fn run_packd(instance: &Instance, settings: &Settings) -> Result<Run, Failure> {
    let (wall, cpu) = (Instant::now(), ProcessTime::now());
    let seconds = || if settings.cpu { cpu.elapsed() } else { wall.elapsed() }.as_secs_f64();
    let mut options = Options::default();
    options.seed = settings.seed;
    let (stop, mut early) = (&Stop::never(), None);
    let (running, finished) = mpsc::channel::<()>();
    let outcome = std::thread::scope(|scope| {
        scope.spawn(move || {
            let tick = Duration::from_millis(10);
            while finished.recv_timeout(tick) == Err(mpsc::RecvTimeoutError::Timeout) {
                if seconds() >= settings.seconds {
                    stop.cancel();
                }
            }
        });
        let _running = running;
        solve(instance, &options, stop, |progress| {
            if seconds() < settings.seconds / 10.0 {
                early = progress.cost.map(|cost| (cost, progress.bound));
            }
        })
    })?;
    Ok(Run { cost: outcome.cost, bound: outcome.bound, early, seconds: seconds() })
}

fn run_packingsolver(python: &str, file: &Path, settings: &Settings) -> Result<Run, Failure> {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/run_packingsolver.py");
    let limit = settings.seconds.to_string();
    let output = Command::new(python).arg(script).arg(file).arg(limit).output()?;
    let text = String::from_utf8(output.stdout)?;
    let [cost, bound, wall, cpu] = text.split_whitespace().collect::<Vec<_>>()[..] else {
        return Err(String::from_utf8_lossy(&output.stderr).into());
    };
    let seconds = if settings.cpu { cpu } else { wall }.parse()?;
    Ok(Run { cost: cost.parse()?, bound: bound.parse()?, early: None, seconds })
}

fn summarise(solver: &str, runs: &[(Run, Option<u128>)]) {
    let mut times: Vec<f64> = runs.iter().map(|(run, _)| run.seconds).collect();
    times.sort_by(f64::total_cmp);
    let Some(median) = times.get(times.len() / 2) else { return };
    println!(
        "{solver}: {} instances, {} at the known optimum, {} proved; cost {} (optima {}); \
         median {median:.4} s, total {:.1} s",
        runs.len(),
        runs.iter().filter(|(run, optimum)| Some(run.cost) == *optimum).count(),
        runs.iter().filter(|(run, _)| run.cost == run.bound).count(),
        runs.iter().map(|(run, _)| run.cost).sum::<u128>(),
        runs.iter().filter_map(|(_, optimum)| *optimum).sum::<u128>(),
        times.iter().sum::<f64>(),
    );
}

fn run_generated(settings: &Settings) -> Result<(), Failure> {
    println!("{:32} {:>7} {:>15} {:>15} {:>7} seconds", "", "kinds", "early", "end", "gap");
    for (name, instance) in generated::instances(&|name| settings.chooses(name), settings.seed) {
        let instance = instance?;
        let Run { cost, bound, early, seconds } = run_packd(&instance, settings)?;
        let [early, end] = [early, Some((cost, bound))]
            .map(|pair| pair.map_or(String::new(), |(cost, bound)| format!("{cost} / {bound}")));
        let (kinds, gap) = (instance.groups().len(), 100.0 * (cost - bound) as f64 / bound as f64);
        println!("{name:32} {kinds:7} {early:>15} {end:>15} {gap:6.2}% {seconds:7.2}");
    }
    Ok(())
}

fn main() -> Result<(), Failure> {
    let settings = settings()?;
    if settings.generated {
        return run_generated(&settings);
    }
    let Some(folder) = &settings.folder else {
        println!("give a folder of instances: cargo bench --bench solve -- FOLDER");
        return Ok(());
    };
    let optima = optima(folder);
    let name = |path: &Path| path.strip_prefix(folder).unwrap_or(path).display().to_string();
    let chosen = files(folder)?.into_iter().filter(|path| settings.chooses(&name(path)));
    let (mut ours, mut theirs) = (Vec::new(), Vec::new());
    println!("instance\toptimum\tcost\tbound\tseconds");
    for path in chosen.step_by(settings.every) {
        for named in
            read_instances(Source::path(&path), &ReadOptions::default(), &settings.bins)?.instances
        {
            let name = named.name.unwrap_or_else(|| name(&path));
            let (optimum, run) =
                (optima.get(&name).copied(), run_packd(&named.instance, &settings)?);
            let known = optimum.map_or("?".into(), |optimum| optimum.to_string());
            println!("{name}\t{known}\t{}\t{}\t{:.4}", run.cost, run.bound, run.seconds);
            if optimum.is_some_and(|optimum| !(run.bound..=run.cost).contains(&optimum)) {
                return Err(format!("{name}: the result contradicts the known optimum").into());
            }
            ours.push((run, optimum));
            if let Some(python) = &settings.python {
                let run = run_packingsolver(python, &path, &settings)?;
                println!(
                    "  PackingSolver\t{known}\t{}\t{}\t{:.4}",
                    run.cost, run.bound, run.seconds
                );
                theirs.push((run, optimum));
            }
        }
    }
    summarise("packd", &ours);
    summarise("PackingSolver", &theirs);
    Ok(())
}
