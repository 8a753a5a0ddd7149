//! `packd solve`: packs a fixed set of items.

use std::fs::File;
use std::io::{BufWriter, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};

use super::UsageError;
use super::input::{BinArguments, FileArguments, failure, print_notes};
use super::remote::output::{count, escape, joined, row, table};
use crate::formats::solution::{by_class, load};
use crate::formats::{NamedInstance, Source, read_instances, write_solution, write_svg};
use crate::model::Pattern;
use crate::offline::{Algorithm, Options, Outcome, Progress, SolveError, Stop, solve};

/// The text shows this many patterns, and this many classes of each. JSON has everything.
const PATTERNS_SHOWN: usize = 40;
const CLASSES_SHOWN: usize = 6;

#[derive(Args)]
pub(super) struct Arguments {
    /// A table with size and, if wanted, id, class and count; or a benchmark file; - is standard input
    file: PathBuf,
    /// The problem to solve
    #[arg(long, value_name = "KIND", default_value = "bin-packing", value_parser = ["bin-packing"])]
    problem: String,
    /// How to solve it: auto searches and proves, and the others are quick heuristics
    #[arg(long, value_name = "A", default_value_t, value_parser = algorithm())]
    algorithm: Algorithm,
    /// The most time for each instance; Ctrl-C also ends the search and prints the best so far
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = seconds)]
    time_limit: Duration,
    /// How many threads to search with
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..))]
    threads: u8,
    /// The seed of the search's random choices
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Print the whole solution as JSON
    #[arg(long)]
    json: bool,
    /// Draw the solution in this file
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    #[command(flatten)]
    bins: BinArguments,
    #[command(flatten)]
    reading: FileArguments,
}

fn algorithm() -> impl TypedValueParser<Value = Algorithm> {
    let names = Algorithm::ALL.iter().map(|algorithm| algorithm.name());
    PossibleValuesParser::new(names).try_map(|name| name.parse::<Algorithm>())
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse::<f64>().ok().filter(|seconds| *seconds >= 0.0);
    let seconds = seconds.ok_or("give a number of seconds, such as 2.5, or inf for no limit")?;
    Ok(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}

/// Reads the instances of a file, as `solve` and `check` both do.
pub(super) fn read(
    file: &Path,
    reading: &FileArguments,
    bins: &BinArguments,
) -> Result<Vec<NamedInstance>> {
    let options = reading.options();
    let read = read_instances(Source::path(file), &options, &bins.options(&options)?);
    let read = read.map_err(failure)?;
    print_notes(&read.notes);
    Ok(read.instances)
}

pub(super) fn run(arguments: Arguments) -> Result<()> {
    let instances = read(&arguments.file, &arguments.reading, &arguments.bins)?;
    if arguments.svg.is_some() && instances.len() > 1 {
        let count = instances.len();
        let message = format!("the file has {count} instances; pick one to draw with --instance");
        return Err(UsageError(message).into());
    }
    let interrupt = stop_on_interrupt()?;
    for named in &instances {
        let started = Instant::now();
        let outcome = search(named, &arguments, &interrupt)?;
        let seconds = started.elapsed().as_secs_f64();
        // A picture that cannot be saved must not cost the result, nor a closed pipe the picture.
        let drawn = arguments.svg.as_ref().map_or(Ok(()), |path| draw(path, named, &outcome));
        let mut out = BufWriter::new(std::io::stdout().lock());
        match arguments.json {
            true => write_solution(&mut out, named, &outcome)?,
            false => writeln!(out, "{}", describe(named, &outcome, seconds))?,
        }
        out.flush()?;
        drawn?;
        if interrupt.is_reached() {
            eprintln!("interrupted: this is the best so far");
            break;
        }
    }
    Ok(())
}

/// The first Ctrl-C cancels the condition, and a second ends the process.
fn stop_on_interrupt() -> Result<Stop> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let stop = Stop::never();
    let shared = stop.clone();
    std::thread::Builder::new().spawn(move || {
        while runtime.block_on(tokio::signal::ctrl_c()).is_ok() {
            if shared.is_reached() {
                std::process::exit(130);
            }
            shared.cancel();
        }
    })?;
    Ok(stop)
}

fn search(named: &NamedInstance, arguments: &Arguments, interrupt: &Stop) -> Result<Outcome> {
    let Arguments { algorithm, threads, seed, time_limit, .. } = *arguments;
    let options = Options { algorithm, threads: threads.into(), seed, start: None };
    let started = Instant::now();
    let deadline = started.checked_add(time_limit);
    let stop = deadline.into_iter().fold(interrupt.clone(), Stop::with_deadline);

    let live = std::io::stderr().is_terminal();
    let show = |amount| named.units.cost.show(amount);
    let result = solve(&named.instance, &options, &stop, |progress: &Progress| {
        if let Some(cost) = progress.cost.filter(|_| live) {
            let (seconds, bound) = (started.elapsed().as_secs_f64(), show(progress.bound));
            eprint!("\r\x1b[Kcost {}, lower bound {bound}, since {seconds:.1} s", show(cost));
        }
    });
    if live {
        eprint!("\r\x1b[K");
    }
    result.map_err(|error| match error {
        SolveError::ItemFitsNoBin { group, .. } => {
            let (line, size) = (named.lines[group], named.units.size);
            let note = match size.places() {
                0 => String::new(),
                _ => format!(" (sizes are in units of {})", size.show(1_u64)),
            };
            anyhow!("{}, line {line}: {error}{note}", arguments.file.display())
        }
        SolveError::Unsupported { .. } => UsageError(error.to_string()).into(),
        SolveError::Stopped => anyhow!("{error}; a longer --time-limit may help"),
        _ => error.into(),
    })
}

fn draw(path: &Path, named: &NamedInstance, outcome: &Outcome) -> Result<()> {
    let written = File::create(path).map(BufWriter::new).and_then(|mut file| {
        write_svg(&mut file, named, outcome)?;
        file.flush()
    });
    written.with_context(|| format!("cannot write {}", path.display()))
}

/// "name: 3 bins costing 4.5", without the parts that say nothing.
pub(super) fn headline(named: &NamedInstance, bins: u128, cost: u128) -> String {
    let name = named.name.as_ref().map_or(String::new(), |name| format!("{}: ", escape(name)));
    let cost = named.units.cost.show(cost).to_string();
    let cost = if cost == bins.to_string() { String::new() } else { format!(" costing {cost}") };
    format!("{name}{}{cost}", count(bins, "bin"))
}

fn describe(named: &NamedInstance, outcome: &Outcome, seconds: f64) -> String {
    let Outcome { solution, cost, bound, optimal, .. } = outcome;
    let gap = 100.0 * (cost - bound) as f64 / *bound as f64;
    let verdict = match optimal {
        true => "proved optimal".to_owned(),
        false => format!("lower bound {}, gap {gap:.2}%", named.units.cost.show(*bound)),
    };
    let mut text =
        format!("{}: {verdict} ({seconds:.2} s)", headline(named, solution.bins(), *cost));
    if !solution.patterns.is_empty() {
        let rows =
            solution.patterns.iter().take(PATTERNS_SHOWN).map(|bin| describe_bin(named, bin));
        text += "\n\n";
        text += &table(&[">BINS", "TYPE", ">LOAD", "ITEMS"], rows);
    }
    let hidden = solution.patterns.iter().skip(PATTERNS_SHOWN).map(|bin| bin.repeat).sum::<u64>();
    if hidden > 0 {
        text += &format!("\n… and {}; --json lists them all", count(hidden, "more bin"));
    }
    text
}

fn describe_bin(named: &NamedInstance, bin: &Pattern) -> Vec<String> {
    let NamedInstance { instance, units, .. } = named;
    let contents = by_class(instance, bin);
    let classes = contents.iter().map(|(class, items)| {
        let sizes = items.iter().map(|&(group, count)| {
            let size = units.size.show(instance.groups()[group].demand.size);
            if count == 1 { size.to_string() } else { format!("{count}×{size}") }
        });
        let name = class.map(|class| format!("{}: ", instance.classes()[class].name));
        name.unwrap_or_default() + &sizes.collect::<Vec<_>>().join(" ")
    });
    let more = contents.len().saturating_sub(CLASSES_SHOWN);
    let classes = classes.take(CLASSES_SHOWN).chain((more > 0).then(|| format!("and {more} more")));
    let bin_type = &instance.bin_types()[bin.bin_type];
    let name = if instance.bin_types().len() > 1 { bin_type.name.as_str() } else { "" };
    let [used, capacity] =
        [load(instance, &contents), bin_type.shape.capacity].map(|amount| units.size.show(amount));
    row![bin.repeat, name, format!("{used}/{capacity}"), joined(classes)]
}
