//! Pieces, sheets and the rules of the saw; and a plan that cuts the one from the other.

use super::CutError;

/// The longest side, and the most pieces wanted in all. Sums of areas then fit a `u128`.
pub(super) const AMOUNT_MAX: u64 = 1_000_000_000_000;
const KINDS_MAX: usize = 20_000;
const SHEET_TYPES_MAX: usize = 1000;
const WEIGHTS_MAX: usize = 16;

/// What to optimise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Problem {
    /// The most value from one sheet. A piece without a count may be cut any number of times.
    Knapsack,
    /// Every piece, from the fewest sheets of one size.
    Stock,
    /// Every piece, from the cheapest choice of sheets of several sizes.
    Variable,
    /// Every piece, from the shortest length of a strip. The sheet's width is the strip's, and its
    /// height is the most that may lie between two cuts across the strip.
    Strip,
    /// The most value from one sheet, within limits on the total of each weight.
    Weighted,
    /// Every box, in layers, in the fewest containers. Pieces and the sheet have a depth.
    Boxes,
}

impl Problem {
    /// Every problem.
    pub const ALL: &[Self] =
        &[Self::Knapsack, Self::Stock, Self::Variable, Self::Strip, Self::Weighted, Self::Boxes];

    /// The name on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Knapsack => "knapsack",
            Self::Stock => "stock",
            Self::Variable => "variable",
            Self::Strip => "strip",
            Self::Weighted => "weighted",
            Self::Boxes => "boxes",
        }
    }

    /// Whether more is better. The other problems have a cost, and must cut every piece.
    pub fn maximises(self) -> bool {
        matches!(self, Self::Knapsack | Self::Weighted)
    }
}

/// A kind of rectangle to cut.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Piece {
    /// Its label, which may be empty.
    pub name: String,
    /// Its side along x.
    pub width: u64,
    /// Its side along y.
    pub height: u64,
    /// Its side along z, in [`Problem::Boxes`].
    pub depth: u64,
    /// How many are wanted, or allowed. `None` is 1, and no limit in [`Problem::Knapsack`].
    pub count: Option<u64>,
    /// What one is worth. `None` is its area.
    pub value: Option<u64>,
    /// What one takes of each of [`Instance::weight_limits`].
    pub weights: Vec<u64>,
    /// Whether it may swap its width and height. `None` leaves that to [`Instance::rotate`].
    pub rotate: Option<bool>,
}

impl Piece {
    /// A piece with no name, count, value or weights.
    pub fn new(width: u64, height: u64) -> Self {
        Self { width, height, ..Self::default() }
    }

    pub(crate) fn worth(&self) -> u128 {
        self.value.map_or(u128::from(self.width) * u128::from(self.height), u128::from)
    }
}

/// A size of sheet to cut from.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SheetType {
    /// Its side along x.
    pub width: u64,
    /// Its side along y.
    pub height: u64,
    /// Its side along z, in [`Problem::Boxes`].
    pub depth: u64,
    /// What one costs in [`Problem::Variable`]. `None` is its area, and 0 is a free offcut.
    pub cost: Option<u64>,
    /// How many there are, in [`Problem::Stock`] and [`Problem::Variable`]. `None` is no limit.
    pub limit: Option<u64>,
    /// The margin that is lost at each edge, its cut included. A strip loses it at its two long
    /// edges, and a container at all six walls.
    pub trim: u64,
}

impl SheetType {
    /// A sheet that costs its area and never runs out.
    pub fn new(width: u64, height: u64) -> Self {
        Self { width, height, ..Self::default() }
    }

    pub(crate) fn price(&self) -> u128 {
        self.cost.map_or(u128::from(self.width) * u128::from(self.height), u128::from)
    }
}

/// A cutting problem.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Instance {
    /// What to optimise.
    pub problem: Problem,
    /// The pieces. A plan names them by their place here.
    pub pieces: Vec<Piece>,
    /// The sheets. Only [`Problem::Variable`] may have more than one.
    pub sheets: Vec<SheetType>,
    /// The most stages of cuts; `None` is no limit. The first stage is horizontal, each further
    /// one turns by a right angle, and trimming waste from a single piece does not count.
    pub stages: Option<u32>,
    /// Whether a piece may swap its width and height, unless [`Piece::rotate`] says.
    pub rotate: bool,
    /// The width that a cut takes away. None is lost at the edge of a sheet.
    pub kerf: u64,
    /// The limit on the total of each weight, in [`Problem::Weighted`].
    pub weight_limits: Vec<u64>,
}

impl Instance {
    /// An instance with any number of stages, and no rotation, kerf or weights.
    pub fn new(problem: Problem, pieces: Vec<Piece>, sheets: Vec<SheetType>) -> Self {
        let weight_limits = Vec::new();
        Self { problem, pieces, sheets, stages: None, rotate: false, kerf: 0, weight_limits }
    }

    /// How many of a piece are wanted or allowed; `None` is any number.
    pub(crate) fn count(&self, piece: &Piece) -> Option<u64> {
        piece.count.or((self.problem != Problem::Knapsack).then_some(1))
    }

    pub(crate) fn may_rotate(&self, piece: &Piece) -> bool {
        piece.rotate.unwrap_or(self.rotate)
    }

    /// What a sheet loses at each end of x, y and z.
    pub(crate) fn margins(&self, sheet: &SheetType) -> [u64; 3] {
        match self.problem {
            Problem::Strip => [sheet.trim, 0, 0],
            Problem::Boxes => [sheet.trim; 3],
            _ => [sheet.trim, sheet.trim, 0],
        }
    }

    /// The sides of a sheet inside its trim.
    pub(super) fn usable(&self, sheet: &SheetType) -> [u64; 3] {
        let (sides, margins) = ([sheet.width, sheet.height, sheet.depth], self.margins(sheet));
        [0, 1, 2].map(|axis| sides[axis].saturating_sub(margins[axis].saturating_mul(2)))
    }

    /// `piece 3 ("door")`, for messages, which count from 1.
    pub(crate) fn describe(&self, item: usize) -> String {
        let number = item + 1;
        match self.pieces[item].name.as_str() {
            "" => format!("piece {number}"),
            name => format!("piece {number} ({})", crate::formats::quoted(name)),
        }
    }

    pub(super) fn validate(&self) -> Result<(), CutError> {
        self.validate_rules().map_err(CutError::Invalid)?;
        for (item, piece) in self.pieces.iter().enumerate() {
            if let Some(fault) = self.fault(piece) {
                let message = format!("{} {fault}", self.describe(item));
                return Err(CutError::InvalidPiece { item, message });
            }
        }
        let wanted: u128 = self.pieces.iter().filter_map(|piece| piece.count).map(u128::from).sum();
        if wanted > AMOUNT_MAX.into() {
            return Err(CutError::Invalid(format!("{wanted} pieces are more than {AMOUNT_MAX}")));
        }
        Ok(())
    }

    fn validate_rules(&self) -> Result<(), String> {
        let (problem, sheets) = (self.problem, self.sheets.len());
        let counts = [
            (self.pieces.len(), KINDS_MAX, "kinds of piece"),
            (sheets, SHEET_TYPES_MAX, "sizes of sheet"),
            (self.weight_limits.len(), WEIGHTS_MAX, "weights"),
        ];
        if let Some((count, most, what)) = counts.iter().find(|(count, most, _)| count > most) {
            return Err(format!("{count} {what} are more than the limit, {most}"));
        }
        if sheets == 0 || (sheets > 1 && problem != Problem::Variable) {
            let name = problem.name();
            return Err(format!("there are {sheets} sizes of sheet, and {name} needs one"));
        }
        if self.stages == Some(0) || self.kerf > AMOUNT_MAX {
            return Err(format!("stages must be at least 1, and the kerf at most {AMOUNT_MAX}"));
        }
        if problem != Problem::Weighted && !self.weight_limits.is_empty() {
            return Err("only the weighted problem has weights".into());
        }
        for (sheet, number) in self.sheets.iter().zip(1..) {
            if let Some(fault) = self.side_fault([sheet.width, sheet.height, sheet.depth]) {
                return Err(format!("sheet {number} {fault}"));
            }
            if self.side_fault(self.usable(sheet)).is_some() {
                return Err(format!("the trim leaves nothing of sheet {number}"));
            }
            if problem == Problem::Variable && sheet.price() > u64::MAX.into() {
                return Err(format!(
                    "sheet {number} has an area too large to be its cost; give it one"
                ));
            }
            if sheet.limit.is_some() && !matches!(problem, Problem::Stock | Problem::Variable) {
                return Err("only stock and variable take a limit on sheets".into());
            }
        }
        Ok(())
    }

    fn side_fault(&self, sides: [u64; 3]) -> Option<&'static str> {
        let sides = &sides[..if self.problem == Problem::Boxes { 3 } else { 2 }];
        match () {
            () if sides.contains(&0) => Some("has a side of 0"),
            () if sides.iter().any(|&side| side > AMOUNT_MAX) => {
                Some("has a side above 10^12 times the finest unit in use; round the sizes")
            }
            () => None,
        }
    }

    fn fault(&self, piece: &Piece) -> Option<&'static str> {
        let holds = |sheet: &SheetType| {
            let [across, down, deep] = self.usable(sheet);
            let fits = |width, height| width <= across && height <= down;
            (self.problem != Problem::Boxes || piece.depth <= deep)
                .then(|| (fits(piece.width, piece.height), fits(piece.height, piece.width)))
        };
        let fits = || self.sheets.iter().filter_map(holds);
        self.side_fault([piece.width, piece.height, piece.depth]).or_else(|| match () {
            () if piece.weights.len() != self.weight_limits.len() => {
                Some("does not have one weight for each limit")
            }
            () if self.problem.maximises() && piece.worth() > u64::MAX.into() => {
                Some("has an area too large to be its value; give it a value")
            }
            () if piece.count == Some(0) || fits().any(|(upright, _)| upright) => None,
            () if fits().any(|(_, turned)| turned) => {
                (!self.may_rotate(piece)).then_some("fits no sheet unless it may be rotated")
            }
            () if self.sheets.iter().any(|sheet| sheet.trim > 0) => {
                Some("fits no sheet inside its trim")
            }
            () => Some("fits no sheet"),
        })
    }
}

/// One piece on a sheet. The origin is the untrimmed sheet's top left corner in pictures.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Placement {
    /// An index into [`Instance::pieces`].
    pub item: usize,
    /// Where its width starts.
    pub x: u64,
    /// Where its height starts.
    pub y: u64,
    /// Where its layer starts, in [`Problem::Boxes`].
    pub z: u64,
    /// Its side along x: the piece's height if it is rotated.
    pub width: u64,
    /// Its side along y.
    pub height: u64,
}

/// Sheets that are all cut the same way. Of a strip, it is a section between two cuts across.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Sheet {
    /// An index into [`Instance::sheets`].
    pub sheet_type: usize,
    /// How many are cut.
    pub repeat: u64,
    /// The width of its type.
    pub width: u64,
    /// The height of its type, or of the section.
    pub height: u64,
    /// What is cut from each.
    pub pieces: Vec<Placement>,
}

/// A solution.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Plan {
    /// The different ways in which sheets are cut.
    pub sheets: Vec<Sheet>,
}
