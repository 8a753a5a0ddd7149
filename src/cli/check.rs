//! `packd check`: verifies a solution, whoever made it.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use clap::Args;

use super::UsageError;
use super::input::{BinArguments, FileArguments, failure};
use super::solve::{headline, read};
use crate::formats::{Source, read_solutions};

#[derive(Args)]
pub(super) struct Arguments {
    /// The items, as for solve
    file: PathBuf,
    /// The solution, in the JSON of solve --json; - is standard input
    solution: PathBuf,
    #[command(flatten)]
    bins: BinArguments,
    #[command(flatten)]
    reading: FileArguments,
}

pub(super) fn run(arguments: Arguments) -> Result<()> {
    if arguments.file == Path::new("-") && arguments.solution == Path::new("-") {
        return Err(UsageError("only one of the two files can be standard input".into()).into());
    }
    let instances = read(&arguments.file, &arguments.reading, &arguments.bins)?;
    let solutions =
        read_solutions(Source::path(&arguments.solution), &instances).map_err(failure)?;
    for (named, solution) in instances.iter().zip(solutions) {
        let summary = headline(named, solution.bins(), solution.cost(&named.instance));
        if let Err(violation) = solution.check(&named.instance) {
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
