//! Reads a list of pieces: a table, or a file in one of the two gcut layouts.

use super::{SheetOption, weight_limits};
use crate::cutting::{Instance, Piece, Problem, SheetType};
use crate::formats::benchmark::Words;
use crate::formats::scale::Extents;
use crate::formats::table::{Field, Opened, Table};
use crate::formats::{
    Decimal, Format, Input, ReadError, ReadOptions, ResourceOption, Source, Units, quoted,
};

const NAME: usize = 3;
const COUNT: usize = 4;
const VALUE: usize = 5;
const ROTATE: usize = 6;
const WEIGHTS: usize = 7;
/// Headers under which other programs say whether a piece may turn, each in words of its own.
const GRAIN_HEADERS: [&str; 6] =
    ["grain", "grain_direction", "grained", "oriented", "orientation", "rotation"];

/// What the user says beside the list of pieces.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CutOptions {
    /// What to optimise.
    pub problem: Problem,
    /// The sheets. They replace those of the file.
    pub sheets: Vec<SheetOption>,
    /// As [`Instance::stages`].
    pub stages: Option<u32>,
    /// As [`Instance::rotate`].
    pub rotate: bool,
    /// As [`Instance::kerf`], in the unit of the sizes.
    pub kerf: Decimal,
    /// As [`SheetType::trim`], for each sheet that gives none.
    pub trim: Decimal,
    /// The columns that hold weights, each with the limit on its total.
    pub weights: Vec<ResourceOption>,
}

impl CutOptions {
    /// The file's own sheets, any number of stages, and no rotation, kerf, trim or weights.
    pub fn new(problem: Problem) -> Self {
        let (sheets, weights) = (Vec::new(), Vec::new());
        Self {
            problem,
            sheets,
            stages: None,
            rotate: false,
            kerf: 0.into(),
            trim: 0.into(),
            weights,
        }
    }
}

/// An instance, with what it takes to report on it in the file's own terms.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CutFile {
    /// The instance, in whole numbers.
    pub instance: Instance,
    /// How the numbers were scaled. `cost` is the scale of the objective, even if that is a value.
    pub units: Units,
    /// The line of each piece.
    pub lines: Vec<u64>,
    /// What the user should know about how the file was read.
    pub notes: Vec<String>,
}

#[derive(Default)]
struct RawPiece {
    line: u64,
    name: String,
    sides: [Decimal; 3],
    count: Option<u64>,
    value: Option<Decimal>,
    weights: Vec<Decimal>,
    rotate: Option<bool>,
}

#[derive(Default)]
struct Draft {
    file: String,
    pieces: Vec<RawPiece>,
    sheets: Vec<SheetOption>,
    notes: Vec<String>,
}

/// Reads a table with the columns `width`, `height` and, if wanted, `name`, `count`, `value` and
/// `rotate`; or a gcut file.
pub fn read_pieces(
    source: Source,
    read: &ReadOptions,
    options: &CutOptions,
) -> Result<CutFile, ReadError> {
    let boxes = options.problem == Problem::Boxes;
    let mut fields = vec![
        Field::required("width").or(&["w"]),
        Field::required("height").or(if boxes { &["h"] } else { &["h", "length"] }),
        if boxes {
            Field::required("depth").or(&["d", "length"])
        } else {
            Field::optional("depth").wanted_if(false)
        },
        Field::optional("name").or(&["label", "part", "piece", "designation", "description", "id"]),
        Field::optional("count").or(&["quantity", "qty", "demand", "copies"]),
        Field::optional("value").or(&["profit"]).wanted_if(options.problem.maximises()),
        Field::optional("rotate").or(&["can_rotate", "may_rotate", "allow_rotation", "rotatable"]),
    ];
    fields.extend(options.weights.iter().map(|weight| Field::required(&weight.name)));
    let input = Input::open(source, read.encoding)?;
    let mut draft = Draft { file: input.name().to_owned(), ..Draft::default() };
    if let Some(format) = read.format.filter(|&format| !format.is_table() && format != Format::Gcut)
    {
        return Err(ReadError::usage(
            &draft.file,
            format!("the {format} layout has no rectangles"),
        ));
    }
    match Table::detect(input, fields, read)? {
        Opened::Table(mut table) => draft.read_table(&mut table, options)?,
        Opened::Numbers(_) if boxes || !options.weights.is_empty() => {
            return Err(ReadError::usage(
                &draft.file,
                "depths and weights need a table with a header",
            ));
        }
        Opened::Numbers(input) => draft.read_gcut(Words::new(*input, Format::Gcut, read)?)?,
    }
    draft.choose_sheets(options).map_err(|cause| ReadError::usage(&draft.file, cause))?;
    draft.build(options)
}

impl Draft {
    fn read_table(&mut self, table: &mut Table, options: &CutOptions) -> Result<(), ReadError> {
        self.pieces = table.read_all(|row| {
            let mut sides = [Decimal::default(); 3];
            let wanted = if options.problem == Problem::Boxes { 3 } else { 2 };
            for (field, side) in sides.iter_mut().enumerate().take(wanted) {
                *side = row.required_decimal(field)?;
            }
            let weights = (0..options.weights.len()).map(|at| row.decimal(WEIGHTS + at));
            Ok(RawPiece {
                line: row.line(),
                name: row.name(NAME).into(),
                sides,
                count: row.whole(COUNT)?,
                rotate: row.flag(ROTATE)?,
                value: row.decimal(VALUE)?,
                weights: weights.map(|w| Ok(w?.unwrap_or_default())).collect::<Result<_, _>>()?,
            })
        })?;
        table.require_same_unit(&[0, 1, 2])?;
        self.notes.extend(table.notes());
        if let Some(columns) = table.left_out_among(&GRAIN_HEADERS).filter(|_| !table.has(ROTATE)) {
            let fix = "a column \"rotate\" with yes or no says which pieces may turn";
            self.notes.push(format!("{}: {columns} is not used; {fix}", self.file));
        }
        Ok(())
    }

    /// `m`, a sheet, and m times `width height value`; or else `2 types m 0 0 0`, each sheet as
    /// `width height cost`, and m times `width height demand 0`, and perhaps a name.
    fn read_gcut(&mut self, mut words: Words) -> Result<(), ReadError> {
        let (mut pieces, mut sheets) = (words.whole("the number of pieces")?, 1);
        let has_demands = match words.left_on_line() {
            0 => false,
            5 if pieces == 2 => true,
            _ => {
                return Err(
                    words.error("a list of pieces needs a header, such as width,height,count")
                );
            }
        };
        if has_demands {
            (sheets, pieces) =
                (words.whole("the number of sheets")?, words.whole("the number of pieces")?);
            words.repeat(3, |words| words.whole("a 0"))?;
        }
        self.sheets = words.repeat(sheets, |words| {
            let sides = words.repeat(2, |words| words.number("a side of a sheet"))?;
            let cost = has_demands.then(|| words.number("a cost")).transpose()?;
            Ok(SheetOption { sides, cost, ..SheetOption::default() })
        })?;
        self.pieces = words.repeat(pieces, |words| {
            let sides = [words.number("a width")?, words.number("a height")?, Decimal::default()];
            let mut piece = RawPiece { line: words.line, sides, ..RawPiece::default() };
            if has_demands {
                piece.count = Some(words.whole("a demand")?);
                words.number("a 0")?;
            } else {
                piece.value = Some(words.number("a value")?);
            }
            Ok(piece)
        })?;
        words.skip_name()?;
        words.finish()
    }

    fn choose_sheets(&mut self, options: &CutOptions) -> Result<(), String> {
        let problem = options.problem;
        if problem != Problem::Variable {
            self.sheets.truncate(1);
        }
        if !options.sheets.is_empty() {
            self.sheets.clone_from(&options.sheets);
        }
        let (sides, form) = match problem {
            Problem::Boxes => (3..=3, "WIDTHxHEIGHTxDEPTH"),
            Problem::Strip => (1..=2, "WIDTH or WIDTHxHEIGHT"),
            _ => (2..=2, "WIDTHxHEIGHT"),
        };
        if self.sheets.is_empty() || self.sheets.iter().any(|s| !sides.contains(&s.sides.len())) {
            return Err(format!("give the size to cut from as --sheet {form}"));
        }
        if self.sheets.len() > 1 && problem != Problem::Variable {
            return Err(
                "several sheets, such as offcuts beside whole ones, need --problem variable".into(),
            );
        }
        if !options.weights.is_empty() && problem != Problem::Weighted {
            return Err("only --problem weighted takes --weight".into());
        }
        self.sheets.iter_mut().for_each(|sheet| sheet.trim = sheet.trim.or(Some(options.trim)));
        if self.has_prices() && self.sheets.iter().any(|sheet| sheet.cost.is_none()) {
            return Err(
                "give a cost for every sheet that is not free, or for none so that each costs its area".into()
            );
        }
        Ok(())
    }

    /// Whether any sheet has a cost above 0. Otherwise those that are not free cost their area.
    fn has_prices(&self) -> bool {
        self.sheets.iter().filter_map(|sheet| sheet.cost).any(|cost| cost.to_u64() != Some(0))
    }

    fn units(&mut self, options: &CutOptions, limits: &[Decimal]) -> Result<Units, ReadError> {
        let mut extents = Extents::default();
        let sides = self.pieces.iter().flat_map(|piece| &piece.sides);
        let sides = sides.chain(self.sheets.iter().flat_map(|it| it.sides.iter().chain(&it.trim)));
        sides.chain([&options.kerf]).for_each(|&side| extents.size.include(side));
        self.pieces.iter().filter_map(|p| p.value).for_each(|value| extents.value.include(value));
        self.sheets.iter().filter_map(|s| s.cost).for_each(|cost| extents.cost.include(cost));
        for weights in self.pieces.iter().map(|piece| &piece.weights[..]).chain([limits]) {
            weights
                .iter()
                .enumerate()
                .for_each(|(at, &weight)| extents.resource(at).include(weight));
        }
        let mut units = extents.units();
        self.notes.extend(extents.note(&self.file, &units));
        let valued = self.pieces.iter().any(|piece| piece.value.is_some());
        if let Some(piece) = self.pieces.iter().find(|piece| valued && piece.value.is_none()) {
            let cause = "the row has no value; give every piece one, or none so that areas count";
            return Err(ReadError::new(&self.file, Some(piece.line), cause));
        }
        units.cost = match options.problem {
            Problem::Knapsack | Problem::Weighted if valued => units.value,
            Problem::Variable if self.has_prices() => units.cost,
            Problem::Knapsack | Problem::Weighted | Problem::Variable => units.size.squared(),
            Problem::Strip => units.size,
            Problem::Stock | Problem::Boxes => Default::default(),
        };
        Ok(units)
    }

    fn build(mut self, options: &CutOptions) -> Result<CutFile, ReadError> {
        let limits = weight_limits(&self.file, &options.weights)?;
        let units = self.units(options, &limits)?;
        let weights = |weights: &[Decimal]| {
            let scaled = weights.iter().zip(&options.weights).enumerate();
            let scaled =
                scaled.map(|(at, (&w, it))| units.resource(at).convert(&quoted(&it.name), w));
            scaled.collect::<Result<Vec<_>, _>>()
        };
        let side = |side: Decimal| units.size.convert("the side", side);
        let piece = |raw: &RawPiece| -> Result<_, String> {
            let [width, height, depth] = raw.sides.map(side);
            let value = raw.value.map(|value| units.value.convert("value", value)).transpose()?;
            let (name, count, weights) = (raw.name.clone(), raw.count, weights(&raw.weights)?);
            let (width, height, depth) = (width?, height?, depth?);
            Ok(Piece { name, width, height, depth, count, value, weights, rotate: raw.rotate })
        };
        let pieces = self.pieces.iter().map(|raw| {
            piece(raw).map_err(|cause| ReadError::new(&self.file, Some(raw.line), cause))
        });
        let pieces: Vec<_> = pieces.collect::<Result<_, _>>()?;
        let longest = pieces.iter().map(|piece| piece.width.max(piece.height)).max().unwrap_or(0);
        let sheet = |raw: &SheetOption| -> Result<_, String> {
            let [width, height, depth] = [0, 1, 2].map(|at| raw.sides.get(at).copied().map(side));
            let (width, depth) = (width.unwrap_or(Ok(0))?, depth.unwrap_or(Ok(0))?);
            let height = height.unwrap_or(Ok(longest.max(width)))?;
            let cost = raw.cost.filter(|_| options.problem == Problem::Variable);
            let cost = cost.map(|cost| units.cost.convert("cost", cost)).transpose()?;
            let trim = units.size.convert("the trim", raw.trim.unwrap_or_default())?;
            Ok(SheetType { width, height, depth, cost, limit: raw.limit, trim })
        };
        let fail = |cause| ReadError::new(&self.file, None, cause);
        let instance = Instance {
            problem: options.problem,
            sheets: self.sheets.iter().map(sheet).collect::<Result<_, _>>().map_err(fail)?,
            stages: options.stages,
            rotate: options.rotate,
            kerf: units.size.convert("the kerf", options.kerf).map_err(fail)?,
            weight_limits: weights(&limits).map_err(fail)?,
            pieces,
        };
        if self.sheets[0].sides.len() == 1 {
            let most = units.size.show(instance.sheets[0].height);
            let fix = "--sheet WIDTHxHEIGHT sets this";
            self.notes.push(format!("cuts across the strip are at most {most} apart; {fix}"));
        }
        let lines = self.pieces.iter().map(|piece| piece.line).collect();
        Ok(CutFile { instance, units, lines, notes: self.notes })
    }
}
