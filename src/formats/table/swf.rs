//! The Standard Workload Format of the Parallel Workloads Archive: a job on each line, as 18
//! numbers, with -1 for what is not known.

use super::header::{Field, same_name};
use crate::formats::{ColumnOption, ReadOptions};

pub(super) const HEADERS: [&str; 18] = [
    "job",
    "submit_time",
    "wait_time",
    "run_time",
    "processors",
    "cpu_time",
    "memory",
    "requested_processors",
    "requested_time",
    "requested_memory",
    "status",
    "user",
    "group",
    "executable",
    "queue",
    "partition",
    "preceding_job",
    "think_time",
];
const WAIT_TIME: usize = 2;
const PROCESSORS: usize = 4;
const REQUESTED_PROCESSORS: usize = 7;
const UNKNOWN: &str = "-1";

/// Each field, its columns, and whether a job without it never ran.
const FIELDS: [(&str, &str, bool); 6] = [
    ("id", "job", false),
    ("class", "user", false),
    ("size", "processors", true),
    ("start", "submit_time+wait_time", false),
    ("duration", "run_time", true),
    ("expected_seconds", "requested_time", false),
];

/// Whether this is the first job of such a log. A benchmark file has no comments of this kind
/// and no negative numbers.
pub(super) fn is_job(line: &str, follows_comments: bool) -> bool {
    let words: Vec<_> = line.split_whitespace().take(HEADERS.len()).collect();
    words.len() == HEADERS.len()
        && words.iter().all(|word| word.parse::<f64>().is_ok())
        && (follows_comments || words.contains(&UNKNOWN))
}

/// The options, with the usual column for each field that they do not name.
pub(super) fn options(given: &ReadOptions, fields: &[Field]) -> ReadOptions {
    let mut options = given.clone();
    for (name, header, is_needed) in FIELDS {
        let is_wanted = fields.iter().any(|field| field.wanted && field.name == name);
        if !is_wanted || given.constants.iter().any(|it| same_name(&it.field, name)) {
            continue;
        }
        if !given.columns.iter().any(|it| same_name(&it.field, name)) {
            options.columns.push(ColumnOption { field: name.into(), header: header.into() });
        }
        options.skip_empty.extend(is_needed.then(|| name.to_owned()));
    }
    options
}

/// The value of a column, given the text of each.
pub(super) fn cell<'a>(column: usize, text: impl Fn(usize) -> &'a str) -> &'a str {
    let known = |column| Some(text(column)).filter(|text| text.parse() != Ok(-1.0_f64));
    known(column).unwrap_or_else(|| match column {
        WAIT_TIME => "0",
        PROCESSORS => known(REQUESTED_PROCESSORS).unwrap_or_default(),
        _ => "",
    })
}
