//! `packd generate`: traces for `replay`, `solve` and `bench`.

use std::io::{BufWriter, Write};

use clap::{Args, Subcommand};

use super::UsageError;
use crate::pool::PoolConfig;
use crate::workload::{Event, Service, Visit, WorkloadError, WorstCase, Zipf};

#[derive(Args)]
pub(super) struct Arguments {
    #[command(subcommand)]
    workload: Workload,
}

#[derive(Subcommand)]
enum Workload {
    /// Whole days of a service, with the time at which each item comes and goes
    Days(DaysArguments),
    /// Video-on-demand viewers, with titles as popular as Zipf's law says
    Zipf(ZipfArguments),
    /// Arrivals on which first-fit uses up to 8/3 of the fewest bins
    FirstFitWorstCase(WorstCaseArguments),
    /// Arrivals on which classify uses up to 8/3 of the fewest bins (the same as first-fit's)
    ClassifyWorstCase(WorstCaseArguments),
    /// Arrivals on which a policy with few open bins uses any multiple of the fewest bins
    BoundedSpaceWorstCase {
        #[command(flatten)]
        case: WorstCaseArguments,
        /// The most bins that the policy keeps open
        #[arg(long, value_name = "N", default_value_t = PoolConfig::default().open_bins_max)]
        open_bins: u32,
    },
}

#[derive(Args)]
struct DaysArguments {
    /// The kind of traffic
    #[arg(value_enum, default_value = "films")]
    service: Service,
    /// For how long items arrive
    #[arg(long, value_name = "N", default_value_t = 5.0, allow_negative_numbers = true)]
    days: f64,
    /// Multiplies the classes and the items; 1 needs some fifty bins at the peak
    #[arg(long, value_name = "FACTOR", default_value_t = 1.0, allow_negative_numbers = true)]
    scale: f64,
    /// The same seed gives the same trace
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
}

#[derive(Args)]
struct ZipfArguments {
    /// How many items arrive
    #[arg(long, value_name = "N", default_value_t = 120_000)]
    arrivals: u64,
    /// How many titles (classes) there are
    #[arg(long, value_name = "N", default_value_t = 1000)]
    titles: u32,
    /// The n-th title is asked for in proportion to 1/n^EXPONENT; 0 makes all alike
    #[arg(long, default_value_t = 1.0, allow_negative_numbers = true)]
    exponent: f64,
    /// The sizes to draw from, all equally likely, such as 3,5,5,8,16
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "1")]
    sizes: Vec<u64>,
    /// The number of live items that departures settle the stream at
    #[arg(long, value_name = "N", default_value_t = 20_000)]
    live_items: u64,
    /// Let no item leave
    #[arg(long, conflicts_with_all = ["live_items", "drifting"])]
    no_departures: bool,
    /// Let the arrival rate rise and fall by a third, and premieres jump into the top ten
    #[arg(long)]
    drifting: bool,
    /// The same seed gives the same trace
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
}

#[derive(Args)]
struct WorstCaseArguments {
    /// The class slots of a bin
    #[arg(long, value_name = "C", default_value_t = 8)]
    classes: u32,
    /// Multiplies the fewest bins needed
    #[arg(long, value_name = "N", default_value_t = 2)]
    scale: u32,
}

pub(super) fn run(arguments: Arguments) -> anyhow::Result<()> {
    let usage = |error: WorkloadError| UsageError(error.to_string());
    let case = match arguments.workload {
        Workload::Days(days) => return write_days(&days),
        Workload::Zipf(zipf) => {
            let has_departures = !zipf.no_departures;
            let workload = Zipf {
                titles: zipf.titles,
                exponent: zipf.exponent,
                sizes: zipf.sizes,
                live_items: has_departures.then_some(zipf.live_items),
                arrivals: Some(zipf.arrivals),
                drifting: zipf.drifting,
                seed: zipf.seed,
            };
            return write_trace(workload.events().map_err(usage)?, "title", has_departures);
        }
        Workload::FirstFitWorstCase(case) | Workload::ClassifyWorstCase(case) => {
            WorstCase::first_fit(case.classes, case.scale)
        }
        Workload::BoundedSpaceWorstCase { case, open_bins } => {
            WorstCase::bounded_space(case.classes, case.scale, open_bins)
        }
    }
    .map_err(usage)?;
    let shape = case.shape();
    eprintln!(
        "Pack this with --capacity {} --classes {}. The optimum is {} bins.",
        shape.capacity,
        shape.slots(),
        case.optimum()
    );
    write_trace(case.events(), "class", false)
}

fn write_days(arguments: &DaysArguments) -> anyhow::Result<()> {
    let &DaysArguments { service, days, scale, seed } = arguments;
    if !(0.001..=1000.0).contains(&scale) {
        return Err(UsageError(format!("--scale is {scale}; it must be from 0.001 to 1000")).into());
    }
    let mut workload = service.days(scale);
    (workload.days, workload.seed) = (days, seed);
    let visits = workload.visits().map_err(|error| UsageError(error.to_string()))?;
    let shape = service.shape();
    eprintln!("Pack this with --capacity {} --classes {}.", shape.capacity, shape.slots());
    let mut output = BufWriter::with_capacity(1 << 16, std::io::stdout().lock());
    writeln!(output, "id,class,size,start,end")?;
    for (id, visit) in visits.enumerate() {
        let Visit { class, size, start, end } = visit;
        writeln!(output, "item-{id},class-{class},{size},{start},{end}")?;
    }
    Ok(output.flush()?)
}

/// A trace without departures has no `op` column, so that it is an instance as well.
fn write_trace(
    events: impl Iterator<Item = Event>,
    class_prefix: &str,
    has_departures: bool,
) -> anyhow::Result<()> {
    let mut output = BufWriter::with_capacity(1 << 16, std::io::stdout().lock());
    let (op_header, place) = if has_departures { ("op,", "place,") } else { ("", "") };
    writeln!(output, "{op_header}id,class,size")?;
    for event in events {
        match event {
            Event::Place { id, class, size } => {
                writeln!(output, "{place}item-{id},{class_prefix}-{class},{size}")?;
            }
            Event::Release { id } => writeln!(output, "release,item-{id},,")?,
        }
    }
    Ok(output.flush()?)
}
