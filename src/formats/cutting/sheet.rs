//! A sheet as the user writes it.

use std::str::FromStr;

use crate::formats::{Decimal, InvalidValue, quoted};

/// A size of sheet, parsed from `2440x1220` or `2440x1220,cost=38.5,limit=4,trim=10`. A container of boxes
/// has a third side, and a strip may give its width alone.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SheetOption {
    pub(super) sides: Vec<Decimal>,
    pub(super) cost: Option<Decimal>,
    pub(super) limit: Option<u64>,
    pub(super) trim: Option<Decimal>,
}

impl FromStr for SheetOption {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let wrong = |part: &str| {
            let form =
                "WIDTHxHEIGHT[,cost=C][,limit=N][,trim=T], such as 2440x1220 or 48.5x96,cost=30";
            InvalidValue(format!("{} is not understood; write {form}", quoted(part)))
        };
        let mut parts = text.split(',');
        let sides = parts.next().unwrap_or_default().split(['x', 'X', '×', '*']);
        let sides = sides.map(|side| side.trim().parse().map_err(|_| wrong(side)));
        let mut sheet = Self { sides: sides.collect::<Result<_, _>>()?, ..Self::default() };
        for part in parts {
            match part.split_once('=').map(|(key, value)| (key.trim(), value.trim())) {
                Some(("cost", cost)) => sheet.cost = Some(cost.parse()?),
                Some(("trim", trim)) => sheet.trim = Some(trim.parse()?),
                Some(("limit", limit)) => {
                    sheet.limit = Some(limit.parse().map_err(|_| wrong(part))?)
                }
                _ => return Err(wrong(part)),
            }
        }
        Ok(sheet)
    }
}
