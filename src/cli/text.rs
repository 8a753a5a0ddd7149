//! Tables and phrases for people.

use std::fmt::Display;

use comfy_table::{CellAlignment, Table, presets};

/// A table row of cells of any type that can be displayed.
macro_rules! row {
    ($($cell:expr),* $(,)?) => { vec![$($cell.to_string()),*] };
}
pub(super) use row;

/// Text that cannot move the cursor, break the line or turn the direction of writing.
pub(super) fn escape(text: &str) -> String {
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
pub(super) fn table(header: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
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

pub(super) fn joined(parts: impl IntoIterator<Item = impl Display>) -> String {
    parts.into_iter().map(|part| part.to_string()).collect::<Vec<_>>().join(", ")
}

/// "1 bin", "2 bins".
pub(super) fn count(number: impl TryInto<u64>, noun: &str) -> String {
    let number = number.try_into().unwrap_or(u64::MAX);
    match noun {
        _ if number == 1 => format!("1 {noun}"),
        "class" => format!("{number} classes"),
        "copy" => format!("{number} copies"),
        _ => format!("{number} {noun}s"),
    }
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
