//! `packd cut`: cuts rectangles from sheets or a strip.

use std::collections::BTreeMap;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};

use super::UsageError;
use super::input::{BladeArguments, FileArguments, failure, print_notes, seconds};
use super::solve::{LiveLine, save, stop_on_interrupt};
use super::text::{count, joined, row, table};
use crate::cutting::{Algorithm, CutError, Options, Outcome, Plan, Problem, Sheet, cut};
use crate::formats::cutting::{CutFile, CutOptions, SheetOption};
use crate::formats::cutting::{read_pieces, read_plan, write_plan, write_plan_svg};
use crate::formats::{ResourceOption, Scale, Source};
use crate::offline::Stop;

/// The text shows this many patterns, and this many kinds of piece of each. JSON has everything.
const PATTERNS_SHOWN: usize = 40;
const KINDS_SHOWN: usize = 8;

#[derive(Args)]
pub(super) struct Arguments {
    /// A table with width, height and, if wanted, name, count, value and rotate; or a gcut file; - is standard input
    file: PathBuf,
    /// knapsack: most value from one sheet; stock: fewest sheets; variable: cheapest sheets of several sizes; strip: least length; weighted: knapsack with weights; boxes: fewest containers
    #[arg(long, value_name = "KIND", value_parser = problem())]
    problem: Problem,
    /// How to solve it: auto searches and proves; --help lists the others of each problem
    #[arg(long, value_name = "A", default_value = "auto", hide_possible_values = true, long_help = algorithms(), value_parser = named(Algorithm::ALL, Algorithm::name))]
    algorithm: Algorithm,
    /// The most time to take; Ctrl-C also ends the search and prints the best so far
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = seconds)]
    time_limit: Duration,
    /// How many threads fill the exact programme's tables [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..))]
    threads: Option<u8>,
    /// The seed of the search's random choices
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Print the whole plan as JSON, with coordinates
    #[arg(long)]
    json: bool,
    /// Draw the plan in this file
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    #[command(flatten)]
    saw: SawArguments,
    #[command(flatten)]
    blade: BladeArguments,
    #[command(flatten)]
    reading: FileArguments,
}

/// What to cut from, and how.
#[derive(Args)]
#[command(next_help_heading = "Sheets and cuts")]
pub(super) struct SawArguments {
    /// A sheet, such as 2440x1220 or 2440x1220,cost=38.5,limit=4; a free offcut, such as 600x450,cost=0,limit=2,trim=0; a strip's width; a container's three sides [default: the file's own]
    #[arg(long = "sheet", value_name = "WIDTHxHEIGHT")]
    sheets: Vec<SheetOption>,
    /// The most stages of cuts, the first horizontal [default: unlimited]
    #[arg(long, value_name = "K", value_parser = stages)]
    stages: Option<u32>,
    /// Let pieces turn by a right angle, unless their column rotate says no
    #[arg(long)]
    rotate: bool,
    /// For weighted: limit the total of the column of this name, such as kilograms=25
    #[arg(long = "weight", value_name = "NAME=LIMIT")]
    weights: Vec<ResourceOption>,
}

fn named<T>(all: &'static [T], name: fn(T) -> &'static str) -> impl TypedValueParser<Value = T>
where
    T: Copy + Send + Sync + 'static,
{
    PossibleValuesParser::new(all.iter().map(|&each| name(each))).try_map(move |text| {
        all.iter().copied().find(|&each| name(each) == text).ok_or("there is no such name")
    })
}

pub(super) fn problem() -> impl TypedValueParser<Value = Problem> {
    named(Problem::ALL, Problem::name)
}

fn algorithms() -> String {
    let lines = Problem::ALL.iter().map(|&problem| {
        let able = Algorithm::ALL.iter().filter(|algorithm| algorithm.solves(problem));
        format!("\n{}: {}", problem.name(), joined(able.map(|algorithm| algorithm.name())))
    });
    format!("How to solve it. auto searches and proves.{}", lines.collect::<String>())
}

fn stages(text: &str) -> Result<u32, &'static str> {
    let stages = if text == "unlimited" { Some(u32::MAX) } else { text.parse().ok() };
    stages.filter(|&stages| stages > 0).ok_or("give a whole number from 1, or unlimited")
}

impl SawArguments {
    pub(super) fn is_given(&self) -> bool {
        let Self { sheets, stages, rotate, weights } = self;
        !sheets.is_empty() || stages.is_some() || *rotate || !weights.is_empty()
    }

    fn read(
        &self,
        path: &Path,
        problem: Problem,
        blade: BladeArguments,
        reading: &FileArguments,
    ) -> Result<CutFile> {
        let options = CutOptions {
            problem,
            sheets: self.sheets.clone(),
            stages: self.stages.filter(|&stages| stages != u32::MAX),
            rotate: self.rotate,
            kerf: blade.kerf.unwrap_or_default(),
            trim: blade.trim.unwrap_or_default(),
            weights: self.weights.clone(),
        };
        let file =
            read_pieces(Source::path(path), &reading.options(), &options).map_err(failure)?;
        print_notes(&file.notes);
        Ok(file)
    }
}

pub(super) fn run(arguments: Arguments) -> Result<()> {
    let Arguments { problem, algorithm, threads, seed, .. } = arguments;
    let file = arguments.saw.read(&arguments.file, problem, arguments.blade, &arguments.reading)?;
    let cores = || std::thread::available_parallelism().map_or(1, usize::from);
    let options = Options { algorithm, threads: threads.map_or_else(cores, usize::from), seed };
    let (interrupt, started) = (stop_on_interrupt()?, Instant::now());
    let deadline = started.checked_add(arguments.time_limit);
    let stop = deadline.into_iter().fold(interrupt.clone(), Stop::with_deadline);
    let line = LiveLine::new(problem.maximises(), file.units.cost);
    let result = cut(&file.instance, &options, &stop, |now| line.show(now.objective, now.bound));
    drop(line);
    let outcome = result.map_err(|error| match error {
        CutError::InvalidPiece { item, .. } => {
            let (piece, show) = (&file.instance.pieces[item], |side| file.units.size.show(side));
            let (path, line) = (arguments.file.display(), file.lines[item]);
            anyhow!("{path}, line {line}, {} × {}: {error}", show(piece.width), show(piece.height))
        }
        error => explain(error),
    })?;
    let seconds = started.elapsed().as_secs_f64();
    // A picture that cannot be saved must not cost the result, nor a closed pipe the picture.
    let drawn = save(arguments.svg.as_deref(), |out| write_plan_svg(out, &file, &outcome));
    let mut out = BufWriter::new(std::io::stdout().lock());
    match arguments.json {
        true => write_plan(&mut out, &file, &outcome)?,
        false => writeln!(out, "{}", describe(&file, &outcome, seconds))?,
    }
    out.flush()?;
    if interrupt.is_reached() {
        eprintln!("interrupted: this is the best so far");
    }
    drawn
}

/// A solver's error, with the flag that helps and the exit code that it calls for.
pub(super) fn explain(error: CutError) -> anyhow::Error {
    match error {
        CutError::Unsupported(_) => UsageError(error.to_string()).into(),
        CutError::TooLarge { instead } => {
            anyhow!("the instance is too large for the exact programme; use --algorithm {instead}")
        }
        CutError::NotFound => {
            anyhow!("{error}; --algorithm auto or a longer --time-limit may help")
        }
        _ => error.into(),
    }
}

/// `packd check --cut`.
pub(super) fn check(
    [pieces, plan]: [&Path; 2],
    problem: Problem,
    saw: &SawArguments,
    blade: BladeArguments,
    reading: &FileArguments,
) -> Result<()> {
    let file = saw.read(pieces, problem, blade, reading)?;
    let plan = read_plan(Source::path(plan), &file).map_err(failure)?;
    let objective = plan.check(&file.instance).map_err(|fault| anyhow!("not valid: {fault}"))?;
    Ok(writeln!(std::io::stdout(), "{}: valid", headline(&file, &plan, objective))?)
}

fn headline(file: &CutFile, plan: &Plan, objective: u128) -> String {
    let sheets: u128 = plan.sheets.iter().map(|sheet| u128::from(sheet.repeat)).sum();
    let pieces: usize = plan.sheets.iter().map(|sheet| sheet.pieces.len()).sum();
    let objective = file.units.cost.show(objective);
    match file.instance.problem {
        Problem::Knapsack | Problem::Weighted => {
            format!("value {objective} in {}", count(pieces, "piece"))
        }
        Problem::Stock => count(sheets, "sheet"),
        Problem::Variable => format!("{} costing {objective}", count(sheets, "sheet")),
        Problem::Strip => format!("length {objective} in {}", count(sheets, "section")),
        Problem::Boxes => count(sheets, "container"),
    }
}

/// "proved optimal", or the bound and the gap.
pub(super) fn verdict(objective: u128, bound: u128, scale: Scale) -> String {
    let gap = 100.0 * objective.abs_diff(bound) as f64 / bound.max(1) as f64;
    let side = if objective < bound { "upper" } else { "lower" };
    match objective == bound {
        true => "proved optimal".to_owned(),
        false => format!("{side} bound {}, gap {gap:.2}%", scale.show(bound)),
    }
}

fn describe(file: &CutFile, outcome: &Outcome, seconds: f64) -> String {
    let &Outcome { ref plan, objective, bound, optimal } = outcome;
    let verdict = verdict(objective, bound, file.units.cost);
    let mut text = format!("{}: {verdict} ({seconds:.2} s)", headline(file, plan, objective));
    if file.instance.problem == Problem::Weighted && !optimal {
        text += match 2 * objective >= bound {
            true => "\nguarantee: at least half of the best value (the bound certifies it)",
            false => "\nguarantee: none; the bound does not show half of the best value",
        };
    }
    if !plan.sheets.is_empty() {
        let rows = plan.sheets.iter().take(PATTERNS_SHOWN).map(|sheet| describe_sheet(file, sheet));
        text += "\n\n";
        text += &table(&[">REPEAT", "SIZE", ">WASTE", "PIECES"], rows);
    }
    if let Some(hidden @ 1..) = plan.sheets.len().checked_sub(PATTERNS_SHOWN) {
        text += &format!("\n… and {}; --json lists them all", count(hidden, "more pattern"));
    }
    text
}

fn describe_sheet(file: &CutFile, sheet: &Sheet) -> Vec<String> {
    let CutFile { instance, units, .. } = file;
    let size = |sides: [u64; 3]| {
        let sides =
            sides.iter().filter(|&&side| side > 0).map(|&side| units.size.show(side).to_string());
        sides.collect::<Vec<_>>().join(if units.size.shows_fractions() { " × " } else { "×" })
    };
    let volume = |sides: [u64; 3]| sides.iter().map(|&side| side.max(1) as f64).product::<f64>();
    let sides = |item: usize| {
        let piece = &instance.pieces[item];
        [piece.width, piece.height, piece.depth]
    };
    let mut counts = BTreeMap::<usize, u64>::new();
    sheet.pieces.iter().for_each(|piece| *counts.entry(piece.item).or_default() += 1);
    let kinds = counts.iter().map(|(&item, count)| match instance.pieces[item].name.as_str() {
        "" => format!("{count} of {}", size(sides(item))),
        name => format!("{count} {name}"),
    });
    let more = counts.len().saturating_sub(KINDS_SHOWN);
    let kinds = kinds.take(KINDS_SHOWN).chain((more > 0).then(|| format!("and {more} more")));
    let whole = [sheet.width, sheet.height, instance.sheets[sheet.sheet_type].depth];
    let used: f64 = sheet.pieces.iter().map(|piece| volume(sides(piece.item))).sum();
    let waste = (100.0 * (1.0 - used / volume(whole))).max(0.0);
    let free = if instance.sheets[sheet.sheet_type].cost == Some(0) { " (free)" } else { "" };
    row![sheet.repeat, size(whole) + free, format!("{waste:.1}%"), joined(kinds)]
}
