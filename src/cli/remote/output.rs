//! Text for people and JSON for programs.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::Write;
use std::sync::LazyLock;

use anyhow::{Context, Result};
use comfy_table::{CellAlignment, Table, presets};
use prost_reflect::{DescriptorPool, DynamicMessage, SerializeOptions};

use crate::proto::{FILE_DESCRIPTOR_SET, Placed, Released};

/// A table row of cells of any type that can be displayed.
macro_rules! row {
    ($($cell:expr),* $(,)?) => { vec![$($cell.to_string()),*] };
}
pub(in crate::cli) use row;

pub(super) fn print(text: &str) -> Result<()> {
    Ok(writeln!(std::io::stdout(), "{text}")?)
}

/// A message on one line, with the field names of the proto files and every field present.
pub(super) fn to_json<M: prost::Name>(message: &M) -> Result<String> {
    static TYPES: LazyLock<Option<DescriptorPool>> =
        LazyLock::new(|| DescriptorPool::decode(FILE_DESCRIPTOR_SET).ok());
    const OPTIONS: SerializeOptions = SerializeOptions::new()
        .use_proto_field_name(true)
        .stringify_64_bit_integers(false)
        .skip_default_fields(false);
    let descriptor = TYPES.as_ref().and_then(|types| types.get_message_by_name(&M::full_name()));
    let mut dynamic = DynamicMessage::new(descriptor.context("the message has no descriptor")?);
    dynamic.transcode_from(message)?;
    let mut json = serde_json::Serializer::new(Vec::new());
    dynamic.serialize_with_options(&mut json, &OPTIONS)?;
    Ok(String::from_utf8(json.into_inner())?)
}

/// Text that cannot move the cursor, break the line or turn the direction of writing.
pub(in crate::cli) fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        let is_layout = matches!(character, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}');
        if character.is_control() || is_layout {
            escaped.extend(character.escape_default());
        } else {
            escaped.push(character);
        }
    }
    escaped
}

/// Aligned columns, escaped. A header that starts with `>` has its column set to the right. A
/// column with nothing in it is left out.
pub(in crate::cli) fn table(
    header: &[&str],
    rows: impl IntoIterator<Item = Vec<String>>,
) -> String {
    let rows: Vec<_> = rows.into_iter().collect();
    let is_shown = |&at: &usize| rows.is_empty() || rows.iter().any(|row| !row[at].is_empty());
    let shown: Vec<_> = (0..header.len()).filter(is_shown).collect();
    let mut table = Table::new();
    table.load_style(presets::NOTHING);
    if header.iter().any(|name| !name.is_empty()) {
        table.set_header(shown.iter().map(|&at| header[at].trim_start_matches('>')));
    }
    table.add_rows(rows.iter().map(|row| shown.iter().map(|&at| escape(&row[at]))));
    for (column, &at) in table.column_iter_mut().zip(&shown) {
        column.set_padding((0, 2));
        if header[at].starts_with('>') {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    table.trim_fmt()
}

/// Labels and their values. Those with an empty value are left out.
pub(super) fn facts(rows: impl IntoIterator<Item = Vec<String>>) -> String {
    table(&["", ""], rows.into_iter().filter(|row| !row[1].is_empty()))
}

/// One row of a table, turned on its side.
pub(super) fn record(header: &[&str], cells: Vec<String>) -> String {
    let labels = header.iter().map(|column| column.trim_start_matches('>').to_lowercase());
    facts(labels.zip(cells).map(|(label, cell)| vec![label, cell]))
}

/// An enum's value without its prefix: `MOVE_STATE_IN_FLIGHT` is "in flight".
pub(super) fn word(name: &str) -> String {
    name.splitn(3, '_').last().unwrap_or(name).replace('_', " ").to_lowercase()
}

/// The value, or nothing for zero.
pub(super) fn unless_zero(value: impl Into<u64>) -> String {
    Some(value.into()).filter(|&value| value != 0).map_or(String::new(), |value| value.to_string())
}

pub(super) fn yes(is_so: bool) -> &'static str {
    if is_so { "yes" } else { "" }
}

pub(in crate::cli) fn joined(parts: impl IntoIterator<Item = impl Display>) -> String {
    parts.into_iter().map(|part| part.to_string()).collect::<Vec<_>>().join(", ")
}

pub(super) fn amounts(amounts: &BTreeMap<String, u64>) -> String {
    joined(amounts.iter().map(|(name, amount)| format!("{name}={amount}")))
}

/// "1 bin", "2 bins".
pub(in crate::cli) fn count(number: impl TryInto<u64>, noun: &str) -> String {
    let number = number.try_into().unwrap_or(u64::MAX);
    match noun {
        _ if number == 1 => format!("1 {noun}"),
        "class" => format!("{number} classes"),
        "copy" => format!("{number} copies"),
        _ => format!("{number} {noun}s"),
    }
}

/// A bin, and in brackets what the client must know or do about it.
pub(super) fn bin_with_notes<'a>(
    bin: &str,
    notes: impl IntoIterator<Item = (bool, &'a str)>,
    drop_class_ids: &[String],
) -> String {
    let notes = notes.into_iter().filter(|(holds, _)| *holds).map(|(_, note)| note.to_owned());
    let notes = joined(notes.chain(drop_class_ids.iter().map(|class| format!("drop {class}"))));
    escape(&if notes.is_empty() { bin.to_owned() } else { format!("{bin} ({notes})") })
}

pub(super) fn placed(placed: &Placed) -> String {
    let chosen = format!("as {}", placed.class_id);
    let notes = [
        (placed.replayed, "it was already there"),
        (!placed.class_id.is_empty(), &chosen),
        (placed.opened_bin, "newly in use"),
        (placed.load_class, "load the class"),
    ];
    bin_with_notes(&placed.bin, notes, &placed.drop_class_ids)
}

pub(super) fn released(released: &Released) -> String {
    let notes =
        [(released.unload_class, "unload the class"), (released.retired_bin, "now retired")];
    bin_with_notes(&released.bin, notes, &[])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_escapes_its_cells_and_leaves_out_empty_columns() {
        let rows = [row!["a\u{1b}[2J\n", 5, ""], row!["é\u{202E}", 100, ""]];
        let expected = "ID            SIZE\na\\u{1b}[2J\\n     5\né\\u{202e}      100";
        assert_eq!(table(&["ID", ">SIZE", "CLASS"], rows), expected);
    }
}
