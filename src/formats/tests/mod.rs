//! Every reader is tested through the public interface, on files held in memory.

mod instances;
mod logs;
mod numbers;
mod packed;
mod tables;
mod traces;

use std::io::Cursor;

use super::*;

fn source(bytes: impl AsRef<[u8]>) -> Source {
    Source::reader("file", Cursor::new(bytes.as_ref().to_vec()))
}

fn capacity(capacity: &str) -> BinOptions {
    BinOptions { capacity: Some(capacity.parse().unwrap()), ..BinOptions::default() }
}

/// A trace as `+id:class:size` and `-id`, in the user's units.
fn events_with(bytes: impl AsRef<[u8]>, options: &ReadOptions) -> Result<String, ReadError> {
    let mut trace = Trace::open(source(bytes), options, &capacity("10000"))?;
    trace.survey()?;
    let scale = trace.units().size;
    let shown = trace.map(|event| {
        event.map(|TraceEvent { id, item, .. }| match item {
            Some(item) => format!("+{id}:{}:{}", item.class, scale.show(item.demand.size)),
            None => format!("-{id}"),
        })
    });
    Ok(shown.collect::<Result<Vec<_>, _>>()?.join(" "))
}

#[track_caller]
fn events(bytes: impl AsRef<[u8]>) -> String {
    let text = String::from_utf8_lossy(bytes.as_ref()).into_owned();
    events_with(bytes, &ReadOptions::default()).unwrap_or_else(|error| panic!("{text:?}: {error}"))
}

#[track_caller]
fn assert_refused(bytes: impl AsRef<[u8]>, line: u64, cause: &str) {
    let error = events_with(bytes, &ReadOptions::default()).unwrap_err();
    assert!(error.line() == Some(line) && error.to_string().contains(cause), "{error}");
}
