//! `packd solve`: packs a fixed set of items.

pub(super) mod assignment;
mod text;

use std::fs::File;
use std::io::{BufWriter, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use clap::Args;
use clap::builder::PossibleValuesParser;

pub(super) use self::text::headline;

use self::text::describe;
use super::UsageError;
use super::input::{BinArguments, BladeArguments, FileArguments, failure, print_notes, seconds};
use crate::cutting::bars::Bars;
use crate::formats::{
    BinOptions, Decimal, NamedInstance, ReadOptions, Scale, Source, read_instances,
};
use crate::formats::{write_copies, write_solution, write_svg};
use crate::offline::{Algorithm, Options, Outcome, ProblemKind, Progress, SolveError, Stop};

#[derive(Args)]
pub(super) struct Arguments {
    /// A table with size and, if wanted, id, class, count and value; or a benchmark file; - is standard input
    file: PathBuf,
    /// The problem to solve
    #[arg(long, value_name = "KIND", default_value_t = ProblemKind::default().to_string(), value_parser = problems())]
    problem: String,
    /// How to solve it: auto searches and proves; --help lists the others of each problem
    #[arg(long, value_name = "A", default_value = "auto", long_help = algorithms())]
    algorithm: String,
    /// The accuracy of an approximation scheme, from 0.001 to 0.5 [default: 0.1]
    #[arg(long, value_name = "E", allow_negative_numbers = true)]
    epsilon: Option<f64>,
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
    /// Write which classes each bin holds to this file, for `packd class import-copies`
    #[arg(long, value_name = "FILE")]
    copies: Option<PathBuf>,
    #[command(flatten)]
    bins: BinArguments,
    #[command(flatten)]
    fleet: FleetArguments,
    #[command(flatten)]
    blade: BladeArguments,
    #[command(flatten)]
    reading: FileArguments,
}

/// What the knapsacks and the shelves add to the description of the bins.
#[derive(Args)]
#[command(next_help_heading = "Bins")]
pub(super) struct FleetArguments {
    /// The number of bins of each type that gives no limit [default: any, or 1 for a knapsack]
    #[arg(long = "bins", value_name = "N")]
    limit: Option<u64>,
    /// The most that the sizes on a shelf may add up to
    #[arg(long, value_name = "SIZE")]
    shelf_max: Option<Decimal>,
    /// The least that they may add up to [default: 0]
    #[arg(long, value_name = "SIZE")]
    shelf_min: Option<Decimal>,
    /// What each shelf takes of its bin besides its items [default: 0]
    #[arg(long, value_name = "SIZE")]
    divider: Option<Decimal>,
}

/// The names that `--problem` takes. A problem with a model of its own is added here and in [`run`].
pub(super) fn problems() -> PossibleValuesParser {
    PossibleValuesParser::new(
        ProblemKind::ALL.iter().map(|problem| problem.name()).chain([assignment::NAME]),
    )
}

fn algorithms() -> String {
    let lines = ProblemKind::ALL.iter().map(|problem| {
        let names: Vec<_> = problem.algorithms().iter().map(|algorithm| algorithm.name()).collect();
        format!("\n{problem}: {}", names.join(", "))
    });
    let lines = lines.chain([format!("\n{}: {}", assignment::NAME, assignment::ALGORITHMS)]);
    format!("How to solve it. auto searches and proves.{}", lines.collect::<String>())
}

/// Reads the instances of a file, as `solve` and `check` both do.
pub(super) fn read(
    file: &Path,
    problem: ProblemKind,
    reading: &FileArguments,
    bins: &BinArguments,
    fleet: &FleetArguments,
    blade: BladeArguments,
) -> Result<Vec<NamedInstance>> {
    let options = ReadOptions {
        expects_values: problem.seeks_value(),
        own_class_only: !problem.chooses_classes(),
        ..reading.options()
    };
    let FleetArguments { limit, shelf_max, shelf_min, divider } = *fleet;
    let (kerf, trim) = (blade.kerf.unwrap_or_default(), blade.trim.unwrap_or_default());
    let bins =
        BinOptions { limit, shelf_max, shelf_min, divider, kerf, trim, ..bins.options(&options)? };
    let read = read_instances(Source::path(file), &options, &bins).map_err(failure)?;
    print_notes(&read.notes);
    Ok(read.instances)
}

/// The instance with its kerf, trim and free bins.
pub(super) fn bars(named: &NamedInstance) -> Result<Bars<'_>, UsageError> {
    Bars::new(&named.instance, &named.rules).map_err(|error| UsageError(error.to_string()))
}

/// Wrong usage, where the instance is not one of the problem.
pub(super) fn misfit(error: &SolveError, named: &NamedInstance) -> anyhow::Error {
    let lacks_shelves = matches!(error, SolveError::WrongProblem { problem, .. } if problem.has_shelves() && named.instance.shelves().is_none());
    UsageError(format!("{error}{}", if lacks_shelves { "; give --shelf-max" } else { "" })).into()
}

pub(super) fn run(arguments: Arguments) -> Result<()> {
    match arguments.problem.as_str() {
        assignment::NAME => assignment::run(&arguments),
        problem => solve_instances(problem.parse()?, &arguments),
    }
}

fn options(problem: ProblemKind, arguments: &Arguments) -> Result<Options, UsageError> {
    let Arguments { algorithm, epsilon, threads, seed, .. } = arguments;
    let known = problem.algorithms().iter().copied();
    let Some(algorithm) = known.clone().find(|known| known.name() == algorithm) else {
        let names = known.map(Algorithm::name).collect::<Vec<_>>().join(", ");
        return Err(UsageError(format!(
            "problem {problem} has no algorithm {algorithm:?}; choose one of {names}"
        )));
    };
    if epsilon.is_some() && !algorithm.takes_epsilon() {
        let names = known.filter(|known| known.takes_epsilon()).map(Algorithm::name);
        let names = names.collect::<Vec<_>>().join(", ");
        return Err(UsageError(format!(
            "--epsilon would do nothing for {algorithm}; it is for {names}"
        )));
    }
    let defaults = Options::default();
    let epsilon = epsilon.unwrap_or(defaults.epsilon);
    Ok(Options { problem, algorithm, epsilon, threads: (*threads).into(), seed: *seed, ..defaults })
}

fn solve_instances(problem: ProblemKind, arguments: &Arguments) -> Result<()> {
    let options = options(problem, arguments)?;
    let instances = read(
        &arguments.file,
        problem,
        &arguments.reading,
        &arguments.bins,
        &arguments.fleet,
        arguments.blade,
    )?;
    if (arguments.svg.is_some() || arguments.copies.is_some()) && instances.len() > 1 {
        let count = instances.len();
        let message =
            format!("the file has {count} instances; pick the one to save with --instance");
        return Err(UsageError(message).into());
    }
    let interrupt = stop_on_interrupt()?;
    for named in &instances {
        let started = Instant::now();
        let outcome = search(named, &options, arguments, &interrupt)?;
        let seconds = started.elapsed().as_secs_f64();
        // A file that cannot be saved must not cost the result, nor a closed pipe the file.
        let drawn = save(arguments.svg.as_deref(), |file| write_svg(file, named, &outcome));
        let listed = save(arguments.copies.as_deref(), |file| {
            write_copies(file, &named.instance, &outcome.solution)
        });
        let mut out = BufWriter::new(std::io::stdout().lock());
        match arguments.json {
            true => write_solution(&mut out, named, &outcome)?,
            false => writeln!(out, "{}", describe(named, &outcome, seconds))?,
        }
        out.flush()?;
        drawn.and(listed)?;
        if interrupt.is_reached() {
            eprintln!("interrupted: this is the best so far");
            break;
        }
    }
    Ok(())
}

/// The first Ctrl-C cancels the condition, and a second ends the process.
pub(super) fn stop_on_interrupt() -> Result<Stop> {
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

/// The best so far, on one line of a terminal. Dropping it clears the line.
pub(super) struct LiveLine {
    live: bool,
    seeks_value: bool,
    scale: Scale,
    started: Instant,
}

impl LiveLine {
    pub(super) fn new(seeks_value: bool, scale: Scale) -> Self {
        Self { live: std::io::stderr().is_terminal(), seeks_value, scale, started: Instant::now() }
    }

    pub(super) fn show(&self, best: u128, bound: u128) {
        if self.live {
            let (what, side) =
                if self.seeks_value { ("value", "upper") } else { ("cost", "lower") };
            let [best, bound] = [best, bound].map(|amount| self.scale.show(amount));
            let seconds = self.started.elapsed().as_secs_f64();
            eprint!("\r\x1b[K{what} {best}, {side} bound {bound}, since {seconds:.1} s");
        }
    }
}

impl Drop for LiveLine {
    fn drop(&mut self) {
        if self.live {
            eprint!("\r\x1b[K");
        }
    }
}

fn search(
    named: &NamedInstance,
    options: &Options,
    arguments: &Arguments,
    interrupt: &Stop,
) -> Result<Outcome> {
    let started = Instant::now();
    let deadline = started.checked_add(arguments.time_limit);
    let stop = deadline.into_iter().fold(interrupt.clone(), Stop::with_deadline);

    let seeks_value = options.problem.seeks_value();
    let line =
        LiveLine::new(seeks_value, if seeks_value { named.units.value } else { named.units.cost });
    let result = bars(named)?.solve(options, &stop, |progress: &Progress| {
        if let Some(best) = progress.cost.or(progress.value) {
            line.show(best, progress.bound);
        }
    });
    drop(line);
    result.map_err(|error| match error {
        SolveError::ItemFitsNoBin { group, .. } => {
            let (line, size) = (named.lines[group], named.units.size);
            let note = match size.places() {
                0 => String::new(),
                _ => format!(" (sizes are in units of {})", size.show(1_u64)),
            };
            anyhow!("{}, line {line}: {error}{note}", arguments.file.display())
        }
        SolveError::Unsupported { .. }
        | SolveError::WrongProblem { .. }
        | SolveError::InvalidEpsilon => misfit(&error, named),
        SolveError::Stopped => anyhow!("{error}; a longer --time-limit may help"),
        _ => error.into(),
    })
}

pub(super) fn save(
    path: Option<&Path>,
    write: impl FnOnce(&mut dyn Write) -> std::io::Result<()>,
) -> Result<()> {
    let Some(path) = path else { return Ok(()) };
    let written = File::create(path).map(BufWriter::new).and_then(|mut file| {
        write(&mut file)?;
        file.flush()
    });
    written.with_context(|| format!("cannot write {}", path.display()))
}
