//! Runs the cutting solvers on published instances, and fails if a published figure is not met.
//!
//! ```text
//! cargo bench --bench cut -- knapsack GCUT_FOLDER [--threads N] [--plain]
//! cargo bench --bench cut -- stock|variable|strip GCUT_FOLDER [--seconds S] [--algorithm A]
//!                            [--packingsolver PYTHON]
//! cargo bench --bench cut -- assignment GAP_FOLDER
//! ```
//!
//! `--only 13/3,17/4r` chooses cells: an instance, its stages, and `r` for rotation. `--plain` also
//! times the plain recurrence. `--packingsolver` also runs that solver, through a Python that has
//! it. Times are CPU seconds, and so is packd's limit, so that a shared machine does no harm.

mod plain;
mod thesis;

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use cpu_time::ProcessTime;
use packd::cutting::{Algorithm, Instance, Options, Outcome, Problem, assignment, cut};
use packd::formats::cutting::{CutOptions, read_assignment, read_pieces};
use packd::formats::{BinOptions, ReadOptions, Source};
use packd::offline::Stop;

type Failure = Box<dyn Error>;

#[derive(Default)]
struct Settings {
    folder: PathBuf,
    seconds: f64,
    only: Vec<String>,
    plain: bool,
    python: Option<String>,
    options: Options,
}

struct Cell {
    name: String,
    path: PathBuf,
    instance: Instance,
    thesis: u128,
}

fn main() -> Result<(), Failure> {
    let (mut settings, mut words) = (Settings { seconds: 10.0, ..Settings::default() }, Vec::new());
    let mut arguments = std::env::args().skip(1);
    while let Some(argument) = arguments.next() {
        let mut value = || arguments.next().ok_or(format!("{argument} needs a value"));
        match argument.as_str() {
            "--bench" => {}
            "--plain" => settings.plain = true,
            "--seconds" => settings.seconds = value()?.parse()?,
            "--threads" => settings.options.threads = value()?.parse()?,
            "--only" => settings.only.extend(value()?.split(',').map(String::from)),
            "--packingsolver" => settings.python = Some(value()?),
            "--algorithm" => {
                let name = value()?;
                let found = Algorithm::ALL.iter().find(|known| known.name() == name);
                settings.options.algorithm = *found.ok_or("there is no such algorithm")?;
            }
            _ => words.push(argument),
        }
    }
    let [mode, folder] = &words[..] else {
        eprintln!("skipped: give a problem and a folder, as the top of benches/cut/main.rs says");
        return Ok(());
    };
    settings.folder = folder.into();
    let missed = match mode.as_str() {
        "knapsack" => knapsacks(&settings)?,
        "stock" => demands(&settings, Problem::Stock, &thesis::STOCK)?,
        "variable" => demands(&settings, Problem::Variable, &thesis::VARIABLE)?,
        "strip" => demands(&settings, Problem::Strip, &thesis::STRIP)?,
        "assignment" => assignments(&settings)?,
        _ => return Err(format!("there is no benchmark of {mode}").into()),
    };
    if missed > 0 { Err(format!("{missed} published figures were not met").into()) } else { Ok(()) }
}

fn cells(
    settings: &Settings,
    problem: Problem,
    table: &[[[u128; 3]; 2]],
) -> Result<Vec<Cell>, Failure> {
    let mut cells = Vec::new();
    for (number, row) in (1..).zip(table) {
        let suffix = if problem == Problem::Knapsack { "" } else { "d" };
        let path = settings.folder.join(format!("gcut{number}{suffix}.txt"));
        let read =
            read_pieces(Source::path(&path), &ReadOptions::default(), &CutOptions::new(problem))?;
        for (rotate, figures) in [false, true].into_iter().zip(row) {
            for (stages, &thesis) in (2..).zip(figures) {
                let name = format!("{number}/{stages}{}", if rotate { "r" } else { "" });
                let mut instance = read.instance.clone();
                (instance.stages, instance.rotate) = (Some(stages), rotate);
                if settings.only.is_empty() || settings.only.contains(&name) {
                    cells.push(Cell { name, path: path.clone(), instance, thesis });
                }
            }
        }
    }
    Ok(cells)
}

/// Runs with a limit on CPU time, and returns the CPU time taken.
fn timed<T>(seconds: f64, run: impl FnOnce(&Stop) -> T) -> (T, f64) {
    let (stop, started, (done, waiting)) =
        (Stop::never(), ProcessTime::now(), mpsc::channel::<()>());
    let watched = stop.clone();
    std::thread::spawn(move || {
        while waiting.recv_timeout(Duration::from_millis(10))
            == Err(mpsc::RecvTimeoutError::Timeout)
        {
            if started.elapsed().as_secs_f64() >= seconds {
                watched.cancel();
            }
        }
    });
    let result = run(&stop);
    drop(done);
    (result, started.elapsed().as_secs_f64())
}

fn solve(cell: &Cell, settings: &Settings) -> Result<(Outcome, f64), Failure> {
    let (outcome, seconds) =
        timed(settings.seconds, |stop| cut(&cell.instance, &settings.options, stop, |_| {}));
    Ok((outcome.map_err(|error| format!("{}: {error}", cell.name))?, seconds))
}

fn knapsacks(settings: &Settings) -> Result<usize, Failure> {
    let mut missed = 0;
    println!("cell\tvalue\tthesis\tcpu\twall\tplain cpu\tratio");
    for cell in cells(settings, Problem::Knapsack, &thesis::KNAPSACK)? {
        let started = Instant::now();
        let (Outcome { objective, optimal, .. }, seconds) = solve(&cell, settings)?;
        let wall = started.elapsed().as_secs_f64();
        print!("{}\t{objective}\t{}\t{seconds:.3}\t{wall:.3}", cell.name, cell.thesis);
        let mut agrees = optimal && objective == cell.thesis;
        if let Some(stages) = cell.instance.stages.filter(|_| settings.plain) {
            let (value, plain) = timed(0.0, |_| plain::best_value(&cell.instance, stages));
            print!("\t{plain:.3}\t{:.0}", plain / seconds);
            agrees &= value == objective;
        }
        println!("{}", if agrees { "" } else { "\tDISAGREES" });
        missed += usize::from(!agrees);
    }
    Ok(missed)
}

/// The line of `best-known.tsv` that is nearest to a cell's variant, if any is.
fn best_known(cell: &Cell, table: &str) -> Option<f64> {
    let variant = match (cell.instance.problem, cell.instance.stages?, cell.instance.rotate) {
        (Problem::Stock, 3, false) => "3hao",
        (Problem::Variable, 2, false) => "2nho",
        (Problem::Variable, 2, true) => "2nhr",
        _ => return None,
    };
    let start = format!("{}\t", cell.path.file_name()?.to_str()?);
    let line = table.lines().find(|line| line.starts_with(&start) && line.contains(variant))?;
    line.rsplit('\t').next()?.trim().parse().ok()
}

/// Its cost, unless it found no plan, and its CPU seconds.
fn packingsolver(python: &str, cell: &Cell, seconds: f64) -> Result<(Option<f64>, f64), Failure> {
    let Instance { problem, stages, rotate, .. } = cell.instance;
    let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("benches/cut/packingsolver_cut.py");
    let settings = [problem.name().into(), stages.unwrap_or(0).to_string(), rotate.to_string()];
    let mut command = Command::new(python);
    let output =
        command.arg(script).arg(&cell.path).args(settings).arg(seconds.to_string()).output()?;
    let text = String::from_utf8_lossy(&output.stdout);
    let last = text.lines().last().and_then(|line| line.split_once(' '));
    let (cost, cpu) = last.ok_or_else(|| String::from_utf8_lossy(&output.stderr).into_owned())?;
    Ok((cost.parse().ok(), cpu.parse()?))
}

fn demands(
    settings: &Settings,
    problem: Problem,
    table: &[[[u128; 3]; 2]],
) -> Result<usize, Failure> {
    let known = std::fs::read_to_string(settings.folder.join("best-known.tsv")).unwrap_or_default();
    // How often packd is better than each rival, equal, and worse.
    let (mut scores, mut proved, mut worst_gap) = ([[0; 3]; 3], 0, 0.0_f64);
    println!("cell\tcost\tbound\tcpu\tthesis\tbest known\tpackingsolver\tits cpu");
    for cell in cells(settings, problem, table)? {
        let (Outcome { objective, bound, optimal, .. }, seconds) = solve(&cell, settings)?;
        let rival =
            settings.python.as_ref().map(|python| packingsolver(python, &cell, settings.seconds));
        let rival = rival.transpose()?;
        let rival_cost = rival.map(|rival| rival.0.unwrap_or(f64::INFINITY));
        let others = [Some(cell.thesis as f64), best_known(&cell, &known), rival_cost];
        print!("{}\t{objective}\t{bound}\t{seconds:.2}", cell.name);
        for (score, other) in scores.iter_mut().zip(others) {
            let Some(other) = other else {
                print!("\t-");
                continue;
            };
            let order = ((objective as f64).total_cmp(&other) as i8 + 1) as usize;
            print!("\t{other:.0}{}", ["+", "=", "!"][order]);
            score[order] += 1;
        }
        println!("{}", rival.map_or(String::new(), |rival| format!("\t{:.2}", rival.1)));
        proved += usize::from(optimal);
        worst_gap = worst_gap.max(100.0 * (objective - bound) as f64 / bound as f64);
    }
    println!("{proved} proved optimal; the largest gap is {worst_gap:.3}%");
    for (name, [better, equal, worse]) in
        ["thesis", "best known", "packingsolver"].iter().zip(scores)
    {
        println!("against {name}: {better} better (+), {equal} equal (=), {worse} worse (!)");
    }
    Ok(scores[0][2])
}

fn assignments(settings: &Settings) -> Result<usize, Failure> {
    let mut missed = 0;
    println!("instance\tcost\tbound\toptimum\tcpu");
    for line in std::fs::read_to_string(settings.folder.join("optima.tsv"))?.lines().skip(1) {
        let (name, optimum) = line.split_once('\t').ok_or("optima.tsv needs two columns")?;
        let source = Source::path(settings.folder.join(name));
        let file = read_assignment(source, &ReadOptions::default(), &BinOptions::default())?;
        let (outcome, seconds) = timed(settings.seconds, |stop| {
            assignment::assign(&file.instance, assignment::Algorithm::Auto, stop, |_| {})
        });
        let assignment::Outcome { objective, bound, optimal, .. } = outcome?;
        println!("{name}\t{objective}\t{bound}\t{optimum}\t{seconds:.3}");
        missed += usize::from(!optimal || objective != optimum.trim().parse()?);
    }
    Ok(missed)
}
