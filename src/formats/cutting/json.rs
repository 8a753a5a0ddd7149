//! Plans as JSON, in the units of the instance's file.

use std::io;

use serde::{Deserialize, Serialize};

use super::CutFile;
use crate::cutting::{Outcome, Placement, Plan, Problem, Sheet};
use crate::formats::solution::read::{Word, read_text};
use crate::formats::{Decimal, ReadError, Source};

/// Each part is written with numbers of type [`Decimal`], and read with [`Word`]s.
#[derive(Serialize, Deserialize)]
#[serde(expecting = "a plan: an object with \"sheets\"")]
struct Document<N> {
    #[serde(skip_serializing_if = "Option::is_none")]
    cost: Option<N>,
    #[serde(skip_serializing_if = "Option::is_none")]
    value: Option<N>,
    bound: Option<N>,
    optimal: Option<bool>,
    sheets: Vec<SheetEntry<N>>,
}

#[derive(Serialize, Deserialize)]
#[serde(expecting = "a sheet: an object with \"width\", \"height\" and \"pieces\"")]
struct SheetEntry<N> {
    repeat: Option<N>,
    #[serde(rename = "type", skip_serializing_if = "Option::is_none")]
    sheet_type: Option<usize>,
    width: N,
    height: N,
    #[serde(skip_serializing_if = "Option::is_none")]
    depth: Option<N>,
    #[serde(skip_serializing_if = "Option::is_none")]
    trim: Option<N>,
    pieces: Vec<PieceEntry<N>>,
}

#[derive(Serialize, Deserialize)]
#[serde(expecting = "a piece: an object with \"item\", \"x\", \"y\", \"width\" and \"height\"")]
struct PieceEntry<N> {
    item: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<String>,
    x: N,
    y: N,
    #[serde(skip_serializing_if = "Option::is_none")]
    z: Option<N>,
    width: N,
    height: N,
    #[serde(skip_serializing_if = "Option::is_none")]
    depth: Option<N>,
}

/// Writes the outcome of cutting `file` as one line.
pub fn write_plan(mut writer: impl io::Write, file: &CutFile, outcome: &Outcome) -> io::Result<()> {
    let CutFile { instance, units, .. } = file;
    let show = |length: u64| units.size.show(length);
    let deep = |length| (instance.problem == Problem::Boxes).then(|| show(length));
    let piece = |&Placement { item, x, y, z, width, height }: &Placement| {
        let [x, y, width, height] = [x, y, width, height].map(show);
        let name = Some(instance.pieces[item].name.clone()).filter(|name| !name.is_empty());
        PieceEntry {
            item,
            name,
            x,
            y,
            z: deep(z),
            width,
            height,
            depth: deep(instance.pieces[item].depth),
        }
    };
    let sheets = outcome.plan.sheets.iter().map(|sheet| SheetEntry {
        repeat: Some(Decimal::from(sheet.repeat)),
        sheet_type: (instance.sheets.len() > 1).then_some(sheet.sheet_type),
        width: show(sheet.width),
        height: show(sheet.height),
        depth: deep(instance.sheets[sheet.sheet_type].depth),
        trim: Some(instance.sheets[sheet.sheet_type].trim).filter(|&trim| trim > 0).map(show),
        pieces: sheet.pieces.iter().map(piece).collect(),
    });
    let (objective, maximises) = (units.cost.show(outcome.objective), instance.problem.maximises());
    let document = Document {
        cost: (!maximises).then_some(objective),
        value: maximises.then_some(objective),
        bound: Some(units.cost.show(outcome.bound)),
        optimal: Some(outcome.optimal),
        sheets: sheets.collect(),
    };
    serde_json::to_writer(&mut writer, &document)?;
    writeln!(writer)
}

/// Reads a plan for `file`, from packd or from anywhere else. If the plan is valid, a cost or value
/// that it states must be the true one. Whether it is valid is for [`Plan::check`] to say.
pub fn read_plan(source: Source, file: &CutFile) -> Result<Plan, ReadError> {
    let (name, text) = read_text(source)?;
    let fail = |cause: String| ReadError::new(&name, None, cause);
    let document = serde_json::from_str::<Document<Word>>(&text);
    let document = document.map_err(|error| fail(format!("not a plan in JSON: {error}")))?;
    let sheets = document.sheets.iter().zip(1_u64..).map(|(entry, number)| {
        read_sheet(entry, file).map_err(|cause| fail(format!("sheet {number}: {cause}")))
    });
    let plan = Plan { sheets: sheets.collect::<Result<_, _>>()? };
    let found = plan.check(&file.instance).ok().map(|found| file.units.cost.show(found));
    require_true(document.cost.or(document.value), found).map_err(fail)?;
    Ok(plan)
}

/// Compares a stated cost or value with the true one, which only a valid solution has.
pub(super) fn require_true(stated: Option<Word>, found: Option<Decimal>) -> Result<(), String> {
    let Some((stated, found)) = stated.zip(found) else { return Ok(()) };
    let stated = stated.number("the cost or value")?;
    match stated.without_float_noise().trimmed() == found.without_float_noise().trimmed() {
        true => Ok(()),
        false => Err(format!("it claims {stated}, but comes to {found}")),
    }
}

fn read_sheet(entry: &SheetEntry<Word>, file: &CutFile) -> Result<Sheet, String> {
    let length = |what, word: &Word| word.amount(what, file.units.size);
    let pieces = entry.pieces.iter().map(|piece| {
        Ok(Placement {
            item: piece.item,
            x: length("x", &piece.x)?,
            y: length("y", &piece.y)?,
            z: piece.z.as_ref().map_or(Ok(0), |z| length("z", z))?,
            width: length("width", &piece.width)?,
            height: length("height", &piece.height)?,
        })
    });
    let (width, height) = (length("width", &entry.width)?, length("height", &entry.height)?);
    let mut types = file.instance.sheets.iter();
    let by_size = types.position(|sheet| (sheet.width, sheet.height) == (width, height));
    Ok(Sheet {
        sheet_type: entry.sheet_type.or(by_size).unwrap_or(0),
        repeat: entry.repeat.as_ref().map_or(Ok(1), |repeat| repeat.whole("repeat"))?,
        width,
        height,
        pieces: pieces.collect::<Result<_, String>>()?,
    })
}
