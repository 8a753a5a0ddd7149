//! `packd solve --problem assignment`, and its check.

use std::io::{BufWriter, Write};
use std::path::Path;
use std::time::Instant;

use anyhow::{Result, anyhow};

use super::{Arguments, FleetArguments, LiveLine, save, stop_on_interrupt};
use crate::cli::UsageError;
use crate::cli::cut::{explain, verdict};
use crate::cli::input::{BinArguments, BladeArguments, FileArguments, failure, print_notes};
use crate::cli::text::{count, joined, row, table};
use crate::cutting::assignment::{Algorithm, Outcome, assign};
use crate::formats::Source;
use crate::formats::cutting::{AssignmentFile, read_assigned, read_assignment};
use crate::formats::cutting::{write_assignment, write_assignment_svg};
use crate::offline::Stop;

pub(in crate::cli) const NAME: &str = "assignment";
pub(super) const ALGORITHMS: &str = Algorithm::NAMES;
const IDS_SHOWN: usize = 20;

fn read(
    path: &Path,
    reading: &FileArguments,
    bins: &BinArguments,
    fleet: &FleetArguments,
    blade: BladeArguments,
) -> Result<AssignmentFile> {
    let FleetArguments { limit: None, shelf_max: None, shelf_min: None, divider: None } = fleet
    else {
        return Err(UsageError(
            "an assignment has no shelves, and each --bin-type is one bin".into(),
        )
        .into());
    };
    if blade.kerf.or(blade.trim).is_some() {
        return Err(UsageError("an assignment has no kerf or trim".into()).into());
    }
    let options = reading.options();
    let file =
        read_assignment(Source::path(path), &options, &bins.options(&options)?).map_err(failure)?;
    print_notes(&file.notes);
    Ok(file)
}

pub(super) fn run(arguments: &Arguments) -> Result<()> {
    if arguments.copies.is_some() {
        return Err(UsageError("an assignment has no classes for --copies to list".into()).into());
    }
    let algorithm = Algorithm::named(&arguments.algorithm, arguments.epsilon).map_err(explain)?;
    let file = read(
        &arguments.file,
        &arguments.reading,
        &arguments.bins,
        &arguments.fleet,
        arguments.blade,
    )?;
    let (interrupt, started) = (stop_on_interrupt()?, Instant::now());
    let deadline = started.checked_add(arguments.time_limit);
    let stop = deadline.into_iter().fold(interrupt.clone(), Stop::with_deadline);
    let line = LiveLine::new(!file.instance.costs, file.units.value);
    let result =
        assign(&file.instance, algorithm, &stop, |now| line.show(now.objective, now.bound));
    drop(line);
    let (outcome, seconds) = (result.map_err(explain)?, started.elapsed().as_secs_f64());
    let drawn = save(arguments.svg.as_deref(), |out| write_assignment_svg(out, &file, &outcome));
    let mut out = BufWriter::new(std::io::stdout().lock());
    match arguments.json {
        true => write_assignment(&mut out, &file, &outcome)?,
        false => writeln!(out, "{}", describe(&file, &outcome, algorithm, seconds))?,
    }
    out.flush()?;
    if interrupt.is_reached() {
        eprintln!("interrupted: this is the best so far");
    }
    drawn
}

pub(in crate::cli) fn check(
    [items, solution]: [&Path; 2],
    reading: &FileArguments,
    bins: &BinArguments,
    fleet: &FleetArguments,
    blade: BladeArguments,
) -> Result<()> {
    let file = read(items, reading, bins, fleet, blade)?;
    let choices = read_assigned(Source::path(solution), &file).map_err(failure)?;
    let objective = file.instance.check(&choices).map_err(|fault| anyhow!("not valid: {fault}"))?;
    Ok(writeln!(std::io::stdout(), "{}: valid", headline(&file, &choices, objective))?)
}

fn headline(file: &AssignmentFile, choices: &[Option<usize>], objective: u128) -> String {
    let what = if file.instance.costs { "cost" } else { "value" };
    let (assigned, all) = (choices.iter().flatten().count(), count(choices.len(), "item"));
    format!("{what} {} with {assigned} of {all}", file.units.value.show(objective))
}

fn describe(
    file: &AssignmentFile,
    outcome: &Outcome,
    algorithm: Algorithm,
    seconds: f64,
) -> String {
    let &Outcome { ref choices, objective, bound, .. } = outcome;
    let verdict = verdict(objective, bound, file.units.value);
    let mut text = format!("{}: {verdict} ({seconds:.2} s)", headline(file, choices, objective));
    if let Algorithm::Scheme { epsilon } = algorithm {
        let status = match objective as f64 >= (1.0 - epsilon) * bound as f64 {
            true => "the bound certifies it",
            false => "the bound does not show it; a longer --time-limit may help",
        };
        text += &format!("\nguarantee: at least 1 − {epsilon} of the best value ({status})");
    }
    let bins = file.contents(choices).into_iter().zip(&file.bins).zip(&file.instance.capacities);
    let rows = bins.map(|((items, name), &capacity)| {
        let load: u64 = items.iter().map(|item| item.1).sum();
        let more = items.len().saturating_sub(IDS_SHOWN);
        let ids = items.iter().take(IDS_SHOWN).map(|item| file.ids[item.0].clone());
        let ids = joined(ids.chain((more > 0).then(|| format!("and {more} more"))));
        row![name, file.units.size.out_of(load, capacity), ids]
    });
    text + "\n\n" + &table(&["BIN", ">LOAD", "ITEMS"], rows)
}
