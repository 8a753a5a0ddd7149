//! A daemon's answers, as text for people and as JSON for programs.

use std::collections::BTreeMap;
use std::io::Write;
use std::sync::LazyLock;

use anyhow::{Context, Result};
use prost_reflect::{DescriptorPool, DynamicMessage, SerializeOptions};

pub(super) use crate::cli::text::{count, escape, joined, row, table};
use crate::proto::{FILE_DESCRIPTOR_SET, Placed, Released};

pub(super) fn print(text: &str) -> Result<()> {
    Ok(writeln!(std::io::stdout(), "{text}")?)
}

/// A message on one line, with the field names of the proto files and every field present.
pub(super) fn to_json<M: prost::Name>(message: &M) -> Result<String> {
    encoded_to_json(&M::full_name(), &message.encode_to_vec())
}

fn encoded_to_json(name: &str, message: &[u8]) -> Result<String> {
    static TYPES: LazyLock<Option<DescriptorPool>> =
        LazyLock::new(|| DescriptorPool::decode(FILE_DESCRIPTOR_SET).ok());
    const OPTIONS: SerializeOptions = SerializeOptions::new()
        .use_proto_field_name(true)
        .stringify_64_bit_integers(false)
        .skip_default_fields(false);
    let descriptor = TYPES.as_ref().and_then(|types| types.get_message_by_name(name));
    let dynamic =
        DynamicMessage::decode(descriptor.context("the message has no descriptor")?, message)?;
    let mut json = serde_json::Serializer::new(Vec::new());
    dynamic.serialize_with_options(&mut json, &OPTIONS)?;
    Ok(String::from_utf8(json.into_inner())?)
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

pub(super) fn amounts(amounts: &BTreeMap<String, u64>) -> String {
    joined(amounts.iter().map(|(name, amount)| format!("{name}={amount}")))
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
