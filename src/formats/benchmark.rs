//! The layouts of published benchmark sets: lines of numbers, with counts at the top.
//!
//! A count only says when to stop reading. Nothing is allocated from it, so a wrong one costs no
//! more than the file's length.

use compact_str::ToCompactString;

use super::bins::Bins;
use super::draft::Draft;
use super::error::quoted;
use super::input::Input;
use super::items::{RawDemand, RawItem};
use super::table::is_remark;
use super::{Decimal, DecimalMark, Format, ReadError, ReadOptions};
use crate::model::RESOURCES_MAX;

pub(super) fn read(mut input: Input, options: &ReadOptions) -> Result<Vec<Draft>, ReadError> {
    let format = match options.format {
        Some(format) => format,
        None => detect(&mut input, options.expects_values)?,
    };
    let mut words = Words::new(input, format, options)?;
    let mut drafts = match format {
        Format::Ccbp => vec![words.ccbp()?],
        Format::Orlib => words.orlib()?,
        Format::Setups => vec![words.setups()?],
        Format::Vector => vec![words.vector()?],
        Format::Knapsack => vec![words.knapsack()?],
        Format::Gcut => return Err(words.error("this layout is for packd cut")),
        Format::Gap => return Err(words.error("this layout is for --problem assignment")),
        _ => vec![words.bpplib()?],
    };
    words.finish()?;
    if let Some(wanted) = &options.instance {
        drafts.retain(|draft| draft.name.as_ref() == Some(wanted));
    }
    if drafts.is_empty() {
        let called = options.instance.as_ref().map(|name| format!(" called {}", quoted(name)));
        let cause = format!("there is no instance{}", called.unwrap_or_default());
        return Err(ReadError::new(words.input.name(), None, cause));
    }
    Ok(drafts)
}

/// Tells the layouts apart by how many words their first lines have.
fn detect(input: &mut Input, expects_values: bool) -> Result<Format, ReadError> {
    let (mut widths, mut starts) = (Vec::new(), Vec::new());
    for ahead in 0..1000 {
        let Some((_, text)) = input.peek(ahead)?.filter(|_| widths.len() < 4) else { break };
        if !is_remark(text) {
            widths.push(text.split_whitespace().count());
            starts.push(text.split_whitespace().next().and_then(|word| word.parse::<f64>().ok()));
        }
    }
    let first = starts.first().copied().flatten();
    Ok(match widths[..] {
        [4, 3, ..] => Format::Setups,
        [4, 2, ..] => Format::Ccbp,
        [1, _, 3, ..] if starts[1].is_none() => Format::Orlib,
        [1, dimensions, 1, width]
            if width == dimensions + 1 && first == Some(dimensions as f64) =>
        {
            Format::Vector
        }
        [2, 2, ..] if expects_values => Format::Knapsack,
        [2, 2, ..] if first != Some(2.0) || widths.len() > 2 => {
            let cause = "lines of two numbers are ambiguous; give --format knapsack for \
                         `value size`, or --format bpplib for `size count`";
            return Err(ReadError::new(input.name(), Some(2), cause));
        }
        _ => Format::Bpplib,
    })
}

/// The words of a file, one at a time.
pub(super) struct Words {
    input: Input,
    format: Format,
    mark: Option<DecimalMark>,
    text: String,
    position: usize,
    pub(super) line: u64,
}

impl Words {
    pub(super) fn new(
        input: Input,
        format: Format,
        options: &ReadOptions,
    ) -> Result<Self, ReadError> {
        if !options.columns.is_empty() || !options.constants.is_empty() {
            let cause = format!(
                "the {format} layout has no fields for --column or --set to name; if this is a \
                 table with no header, give each field's position, as in --column size=2"
            );
            return Err(ReadError::usage(input.name(), cause));
        }
        let mark = options.decimal_mark;
        Ok(Self { input, format, mark, text: String::new(), position: 0, line: 1 })
    }

    pub(super) fn finish(&mut self) -> Result<(), ReadError> {
        match self.next()?.map(quoted) {
            Some(extra) => {
                Err(self.error(format!("{extra} is more than the counts at the top announce")))
            }
            None => Ok(()),
        }
    }

    /// Passes over the next word if it starts with a letter.
    pub(super) fn skip_name(&mut self) -> Result<(), ReadError> {
        if !self.at_end()? && self.text[self.position..].starts_with(char::is_alphabetic) {
            self.next()?;
        }
        Ok(())
    }

    /// How many words the current line still has.
    pub(super) fn left_on_line(&self) -> usize {
        self.text[self.position..].split_whitespace().count()
    }

    /// `n capacity`, then n sizes, or n lines of `size count`.
    fn bpplib(&mut self) -> Result<Draft, ReadError> {
        let count = self.whole("the number of items")?;
        let bins = Bins::of_capacity(self.number("the capacity")?);
        let mut numbers = Vec::new();
        while !self.at_end()? {
            numbers.push((self.number("a size")?, self.line));
        }
        let found = numbers.len() as u64;
        if found == count {
            let items = numbers.into_iter().map(|(size, line)| RawItem::new(line, size));
            return Ok(Draft::new(bins, items.collect()));
        }
        let lines = numbers.chunk_by(|one, next| one.1 == next.1);
        let pairs = lines.map(|line| match *line {
            [(size, line), (count, _)] => {
                Some(RawItem { count: count.to_u64()?, ..RawItem::new(line, size) })
            }
            _ => None,
        });
        match pairs.collect::<Option<Vec<_>>>() {
            Some(items) if items.len() as u64 == count => Ok(Draft::new(bins, items)),
            _ => Err(self.error(format!(
                "the first number announces {count} items, but {found} sizes follow the capacity; \
                 a plain list of sizes needs the header \"size\""
            ))),
        }
    }

    /// `n classes capacity slots`, then n times `size class`.
    fn ccbp(&mut self) -> Result<Draft, ReadError> {
        let count = self.whole("the number of items")?;
        self.whole("the number of classes")?;
        let mut bins = Bins::of_capacity(self.number("the capacity")?);
        let slots = self.whole("the classes per bin")?;
        bins.common.class_slots = Some(slots.try_into().unwrap_or(u32::MAX));
        let items = self.repeat(count, |words| {
            let item = words.item()?;
            Ok(RawItem { class: words.whole("a class")?.to_compact_string(), ..item })
        })?;
        Ok(Draft::new(bins, items))
    }

    /// The number of instances, then for each a name, `capacity n best` and n sizes.
    fn orlib(&mut self) -> Result<Vec<Draft>, ReadError> {
        let instances = self.whole("the number of instances")?;
        self.repeat(instances, |words| {
            words.expect("the name of an instance")?;
            let name = words.text[words.position..].trim().to_owned();
            words.position = words.text.len();
            let bins = Bins::of_capacity(words.number("the capacity")?);
            let count = words.whole("the number of items")?;
            words.number("the best known number of bins")?;
            Ok(Draft { name: Some(name), bins, items: words.repeat(count, Self::item)? })
        })
    }

    /// `n classes capacity cost`, a line `0 setup count` for each class, then the sizes in turn.
    fn setups(&mut self) -> Result<Draft, ReadError> {
        let count = self.whole("the number of items")?;
        let classes = self.whole("the number of classes")?;
        let mut bins = Bins::of_capacity(self.number("the capacity")?);
        bins.common.cost = Some(self.number("the cost of a bin")?);
        let classes = self.repeat(classes, |words| {
            if words.number("a setup cost")? != Decimal::default() {
                return Err(words.error("a class has a setup cost; only bins can have a cost"));
            }
            Ok((words.number("a setup size")?, words.whole("a class's number of items")?))
        })?;
        let total: u128 = classes.iter().map(|&(_, count)| u128::from(count)).sum();
        if total != count.into() {
            return Err(self.error(format!("the classes have {total} items in all, not {count}")));
        }
        let mut items = Vec::new();
        for (class, (setup, count)) in classes.into_iter().enumerate() {
            items.extend(self.repeat(count, |words| {
                let class_demand = Some(RawDemand::of_size(setup).into());
                Ok(RawItem { class: class.to_compact_string(), class_demand, ..words.item()? })
            })?);
        }
        Ok(Draft::new(bins, items))
    }

    /// `d`, d capacities, `n`, then n times d sizes and a count. The first dimension is the size.
    fn vector(&mut self) -> Result<Draft, ReadError> {
        let dimensions = self.whole("the number of dimensions")?;
        let most = RESOURCES_MAX as u64 + 1;
        if !(1..=most).contains(&dimensions) {
            return Err(self.error(format!("{dimensions} dimensions are not from 1 to {most}")));
        }
        let mut bins = Bins::of_capacity(self.number("a capacity")?);
        for dimension in 2..=dimensions {
            let limit = self.number("a capacity")?;
            bins.common.resources.push((format!("dimension{dimension}"), limit));
        }
        let count = self.whole("the number of items")?;
        let items = self.repeat(count, |words| {
            let mut item = words.item()?;
            item.demand.resources = words.repeat(dimensions - 1, |words| words.number("a size"))?;
            Ok(RawItem { count: words.whole("a count")?, ..item })
        })?;
        Ok(Draft::new(bins, items))
    }

    /// `n capacity`, n times `value size`, and perhaps a solution as n zeros and ones.
    fn knapsack(&mut self) -> Result<Draft, ReadError> {
        let count = self.whole("the number of items")?;
        let bins = Bins::of_capacity(self.number("the capacity")?);
        let items = self.repeat(count, |words| {
            Ok(RawItem { value: Some(words.number("a value")?), ..words.item()? })
        })?;
        let is_flag = |word| matches!(word, "0" | "1");
        if !self.at_end()? && self.text[self.position..].split_whitespace().all(is_flag) {
            self.repeat(count, |words| words.whole("a 0 or 1 of the solution"))?;
        }
        Ok(Draft::new(bins, items))
    }

    pub(super) fn repeat<T>(
        &mut self,
        count: u64,
        mut read: impl FnMut(&mut Self) -> Result<T, ReadError>,
    ) -> Result<Vec<T>, ReadError> {
        let mut all = Vec::new();
        for _ in 0..count {
            all.push(read(self)?);
        }
        Ok(all)
    }

    fn item(&mut self) -> Result<RawItem, ReadError> {
        let size = self.number("a size")?;
        Ok(RawItem::new(self.line, size))
    }

    pub(super) fn whole(&mut self, what: &str) -> Result<u64, ReadError> {
        let number = self.number(what)?;
        let whole = number.to_u64();
        whole.ok_or_else(|| self.error(format!("{what}, {number}, is too large or not whole")))
    }

    pub(super) fn number(&mut self, what: &str) -> Result<Decimal, ReadError> {
        self.expect(what)?;
        let mark = self.mark;
        let word = self.next()?.unwrap_or_default();
        let cause = match Decimal::parse(word, mark.unwrap_or(DecimalMark::Point)) {
            _ if mark.is_none() && word.contains(',') => "has a comma; give --decimal-mark".into(),
            Ok(number) => return Ok(number),
            Err(error) => error.to_string(),
        };
        let word = quoted(word);
        Err(self.error(format!("expected {what}, but {word} {cause}")))
    }

    fn expect(&mut self, what: &str) -> Result<(), ReadError> {
        match self.at_end()? {
            true => Err(self.error(format!("the file ends where {what} should be"))),
            false => Ok(()),
        }
    }

    fn next(&mut self) -> Result<Option<&str>, ReadError> {
        if self.at_end()? {
            return Ok(None);
        }
        let word = self.text[self.position..].split(char::is_whitespace).next().unwrap_or_default();
        self.position += word.len();
        Ok(Some(word))
    }

    /// Moves to the start of the next word, if there is one.
    fn at_end(&mut self) -> Result<bool, ReadError> {
        while is_remark(&self.text[self.position..]) {
            self.text.clear();
            self.position = 0;
            let Some(line) = self.input.read_line(&mut self.text)? else { return Ok(true) };
            self.line = line;
        }
        self.position = self.text.len() - self.text[self.position..].trim_start().len();
        Ok(false)
    }

    pub(super) fn error(&self, cause: impl std::fmt::Display) -> ReadError {
        self.input.error(self.line, format_args!("{cause} (read as --format {})", self.format))
    }
}
