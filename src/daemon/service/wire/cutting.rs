//! The messages of `Cut` and `Assign`, to and from the types of [`crate::cutting`].

use crate::cutting::{self, CutError, Placement, Problem, Progress, assignment};
use crate::daemon::base::Error;
use crate::formats::quoted;
use crate::proto::{self, AssignRequest, AssignResponse, CutRequest, CutResponse};
use crate::proto::{assign_response, cut_response};

fn narrow(total: u128) -> u64 {
    total.try_into().unwrap_or(u64::MAX)
}

pub(crate) fn error(error: CutError) -> Error {
    let message = error.to_string();
    match error {
        CutError::Infeasible => Error::failed_precondition(message),
        CutError::NotFound => Error::deadline_exceeded(message),
        CutError::Internal(_) => Error::internal(message),
        _ => Error::invalid_argument(message),
    }
}

fn choose<T: Copy>(
    what: &str,
    text: &str,
    all: &[T],
    name: fn(T) -> &'static str,
) -> Result<T, Error> {
    all.iter().copied().find(|&each| name(each) == text).ok_or_else(|| {
        let names = all.iter().map(|&each| name(each)).collect::<Vec<_>>().join(", ");
        Error::invalid_argument(format!(
            "there is no {what} {}; choose one of {names}",
            quoted(text)
        ))
    })
}

fn or_auto(algorithm: &str) -> &str {
    if algorithm.is_empty() { "auto" } else { algorithm }
}

pub(crate) fn read_cut(
    request: CutRequest,
) -> Result<(cutting::Instance, cutting::Options), Error> {
    let CutRequest {
        problem,
        algorithm,
        sheets,
        pieces,
        stages,
        rotate,
        kerf,
        weight_limits,
        seed,
        trim,
        ..
    } = request;
    let problem = choose("problem", &problem, Problem::ALL, Problem::name)?;
    let algorithm = choose(
        "algorithm",
        or_auto(&algorithm),
        cutting::Algorithm::ALL,
        cutting::Algorithm::name,
    )?;
    let sheet = |proto::SheetType { width, height, depth, cost, limit, trim: own }| {
        cutting::SheetType { width, height, depth, cost, limit, trim: own.unwrap_or(trim) }
    };
    let piece = |proto::Piece { name, width, height, depth, count, value, weights, rotate }| {
        cutting::Piece { name, width, height, depth, count, value, weights, rotate }
    };
    let instance = cutting::Instance {
        problem,
        pieces: pieces.into_iter().map(piece).collect(),
        sheets: sheets.into_iter().map(sheet).collect(),
        stages: (stages > 0).then_some(stages),
        rotate,
        kerf,
        weight_limits,
    };
    Ok((instance, cutting::Options { algorithm, threads: 1, seed }))
}

pub(crate) fn cut_progress(problem: Problem, progress: Progress, seconds: f64) -> CutResponse {
    use cut_response::Objective::{Cost, Value};
    let objective = if problem.maximises() { Value } else { Cost };
    let objective = Some(objective(narrow(progress.objective)));
    CutResponse { objective, bound: narrow(progress.bound), result: None, seconds }
}

pub(crate) fn cut_result(problem: Problem, outcome: cutting::Outcome, seconds: f64) -> CutResponse {
    let cutting::Outcome { plan, objective, bound, optimal } = outcome;
    let piece = |Placement { item, x, y, z, width, height }| proto::CutPiece {
        item: item as u32,
        x,
        y,
        z,
        width,
        height,
    };
    let sheets = plan.sheets.into_iter().map(|sheet| proto::CutSheet {
        sheet_type: sheet.sheet_type as u32,
        repeat: sheet.repeat,
        width: sheet.width,
        height: sheet.height,
        pieces: sheet.pieces.into_iter().map(piece).collect(),
    });
    let result = Some(proto::CutResult { optimal, sheets: sheets.collect() });
    CutResponse { result, ..cut_progress(problem, Progress { objective, bound }, seconds) }
}

pub(crate) fn read_assign(
    request: AssignRequest,
) -> Result<(assignment::Instance, assignment::Algorithm), Error> {
    let AssignRequest { algorithm, capacities, weight_limits, items, costs, epsilon, .. } = request;
    let algorithm = assignment::Algorithm::named(or_auto(&algorithm), epsilon).map_err(error)?;
    let choice = |proto::AssignChoice { bin, size, value }| {
        assignment::Choice::new(bin as usize, size, value)
    };
    let items = items.into_iter().map(|item| {
        assignment::Item::new(item.choices.into_iter().map(choice).collect(), item.weights)
    });
    Ok((
        assignment::Instance { capacities, weight_limits, items: items.collect(), costs },
        algorithm,
    ))
}

pub(crate) fn assign_progress(costs: bool, progress: Progress, seconds: f64) -> AssignResponse {
    use assign_response::Objective::{Cost, Value};
    let objective = if costs { Cost } else { Value };
    let objective = Some(objective(narrow(progress.objective)));
    AssignResponse { objective, bound: narrow(progress.bound), result: None, seconds }
}

pub(crate) fn assign_result(
    costs: bool,
    outcome: assignment::Outcome,
    seconds: f64,
) -> AssignResponse {
    let assignment::Outcome { choices, objective, bound, optimal } = outcome;
    let choices = (0..).zip(choices).filter_map(|(item, choice)| Some((item, choice? as u32)));
    let result = Some(proto::AssignResult { optimal, choices: choices.collect() });
    AssignResponse { result, ..assign_progress(costs, Progress { objective, bound }, seconds) }
}
