//! `packd check`: verifies a solution, whoever made it.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use clap::Args;

use super::UsageError;
use super::cut::{self, SawArguments};
use super::input::{BinArguments, BladeArguments, FileArguments, failure};
use super::solve::{FleetArguments, assignment, bars, headline, misfit, problems, read};
use crate::cutting::Problem;
use crate::formats::{Source, read_solutions};
use crate::offline::ProblemKind;

#[derive(Args)]
pub(super) struct Arguments {
    /// The items, as for solve or cut
    file: PathBuf,
    /// The solution, in the JSON of solve --json or cut --json; - is standard input
    solution: PathBuf,
    /// The problem that it solves
    #[arg(long, value_name = "KIND", default_value_t = ProblemKind::default().to_string(), value_parser = problems())]
    problem: String,
    /// Check a plan of packd cut, for this problem
    #[arg(long, value_name = "KIND", value_parser = cut::problem(), conflicts_with_all = ["problem", "overfill", "BinArguments", "FleetArguments"])]
    cut: Option<Problem>,
    /// Let each bin and shelf exceed its limit by this share, such as 0.1, as the dual schemes do
    #[arg(long, value_name = "SHARE", default_value = "0", value_parser = millionths)]
    overfill: u64,
    #[command(flatten)]
    bins: BinArguments,
    #[command(flatten)]
    fleet: FleetArguments,
    #[command(flatten)]
    saw: SawArguments,
    #[command(flatten)]
    blade: BladeArguments,
    #[command(flatten)]
    reading: FileArguments,
}

fn millionths(text: &str) -> Result<u64, &'static str> {
    let share = text.parse::<f64>().ok().filter(|share| (0.0..=1.0).contains(share));
    share.map(|share| (share * 1e6).round() as u64).ok_or("give a share from 0 to 1")
}

pub(super) fn run(arguments: Arguments) -> Result<()> {
    if arguments.file == Path::new("-") && arguments.solution == Path::new("-") {
        return Err(UsageError("only one of the two files can be standard input".into()).into());
    }
    let files = [arguments.file.as_path(), &arguments.solution];
    if let Some(problem) = arguments.cut {
        return cut::check(files, problem, &arguments.saw, arguments.blade, &arguments.reading);
    } else if arguments.saw.is_given() {
        return Err(UsageError("sheets and cuts need --cut KIND, the plan's problem".into()).into());
    } else if arguments.problem == assignment::NAME {
        return assignment::check(
            files,
            &arguments.reading,
            &arguments.bins,
            &arguments.fleet,
            arguments.blade,
        );
    }
    let problem: ProblemKind = arguments.problem.parse()?;
    let instances = read(
        &arguments.file,
        problem,
        &arguments.reading,
        &arguments.bins,
        &arguments.fleet,
        arguments.blade,
    )?;
    for named in &instances {
        problem.admits(&named.instance).map_err(|error| misfit(&error, named))?;
    }
    let solutions =
        read_solutions(Source::path(&arguments.solution), &instances).map_err(failure)?;
    for (named, solution) in instances.iter().zip(solutions) {
        let summary = headline(named, &solution, problem.seeks_value());
        if let Err(violation) = bars(named)?.check(problem, &solution, arguments.overfill) {
            let units = &named.units;
            let scaled =
                units.resources.iter().chain([&units.size]).any(|scale| scale.places() > 0);
            let note = if scaled { " (amounts are scaled to whole numbers)" } else { "" };
            bail!("{summary}: not valid: {violation}{note}");
        }
        writeln!(std::io::stdout(), "{summary}: valid")?;
    }
    Ok(())
}
