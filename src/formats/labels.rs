//! Labels, and rules about them, in one cell of a table.

use super::ReadError;
use super::table::Row;
use crate::model::{LabelRule, Labels};

/// `rack=r1;zone=a`, with commas instead if wanted, or a JSON object.
pub(super) fn parse_labels(text: &str) -> Option<Labels> {
    let pair = |pair: &str| {
        let (key, value) = pair.split_once('=')?;
        Some((key.trim().to_owned(), value.trim().to_owned()))
    };
    let pairs = text.split([';', ',']).filter(|pair| !pair.trim().is_empty());
    serde_json::from_str(text).ok().or_else(|| pairs.map(pair).collect())
}

pub(crate) fn labels(row: &Row, field: usize) -> Result<Labels, ReadError> {
    parse_labels(&row.name(field)).ok_or_else(|| row.invalid(field, "is not like rack=r1;zone=a"))
}

/// `zone=a,b;disk!=hdd`, or a JSON list. Commas are taken: they part the values of one rule.
pub(crate) fn rules(row: &Row, field: usize) -> Result<Vec<LabelRule>, ReadError> {
    if row.text(field).is_empty() {
        return Ok(Vec::new());
    }
    let cell = row.name(field);
    let texts: Vec<String> =
        serde_json::from_str(&cell).unwrap_or_else(|_| cell.split(';').map(Into::into).collect());
    let read = |text: &String| {
        text.parse().map_err(|fault| row.invalid(field, format_args!("is no rule: {fault}")))
    };
    texts.iter().filter(|text| !text.trim().is_empty()).map(read).collect()
}
