//! What a row's `op` asks for, in packd's words or in a log's own.

use std::str::FromStr;

use crate::formats::items::OP;
use crate::formats::options::choose;
use crate::formats::table::Row;
use crate::formats::{InvalidValue, ReadError};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::formats) enum Op {
    Place,
    Release,
    Skip,
}

/// `place=WORDS`, `release=WORDS` or `skip=WORDS`: what a log's own words or codes in the column
/// `op` mean. Commas part the words, and `*` stands for every word that has no other meaning.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OpOption {
    op: Op,
    words: Vec<String>,
}

impl FromStr for OpOption {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let form = "write place=WORDS, release=WORDS or skip=WORDS, such as release=finish,kill";
        let wrong = || InvalidValue(form.to_owned());
        let (op, words) = text.split_once('=').ok_or_else(wrong)?;
        let names = [("place", Op::Place), ("release", Op::Release), ("skip", Op::Skip)];
        let op = choose(op.trim(), &names).map_err(|_| wrong())?;
        Ok(Self { op, words: words.split(',').map(|word| word.trim().to_owned()).collect() })
    }
}

impl Op {
    pub(in crate::formats) fn read(row: &Row, options: &[OpOption]) -> Result<Self, ReadError> {
        let text = row.text(OP).trim();
        let is = |word: &str, other: &str| word.eq_ignore_ascii_case(other);
        let given = |word: &str| {
            options.iter().find(|it| it.words.iter().any(|known| is(known, word))).map(|it| it.op)
        };
        let own = match text {
            _ if text.is_empty() || is(text, "place") => Some(Self::Place),
            _ => is(text, "release").then_some(Self::Release),
        };
        given(text).or(own).or_else(|| given("*")).ok_or_else(|| {
            let fix = "say what it means with --op place=WORD, --op release=WORD or --op skip=WORD";
            row.invalid(OP, format_args!("is not \"place\" or \"release\"; {fix}"))
        })
    }
}
