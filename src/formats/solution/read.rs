//! Reads solutions in JSON, from packd or from anywhere else.

use std::collections::HashMap;

use serde::Deserialize;
use serde_json::value::RawValue;
use unicode_normalization::UnicodeNormalization;

use crate::formats::error::quoted;
use crate::formats::input::Input;
use crate::formats::{Decimal, NamedInstance, ReadError, Scale, Source};
use crate::model::{ItemGroup, Pattern, Solution};

/// A name or a number, which the file may give with or without quotes.
#[derive(Deserialize)]
#[serde(try_from = "Box<RawValue>")]
pub(in crate::formats) struct Word(pub String);

impl TryFrom<Box<RawValue>> for Word {
    type Error = String;

    fn try_from(raw: Box<RawValue>) -> Result<Self, String> {
        match raw.get() {
            text if text.starts_with(['[', '{']) => Err("expected a name or a number".into()),
            text => {
                // Accents are composed, as in the names of an instance.
                let unquoted = serde_json::from_str::<String>(text);
                Ok(Self(unquoted.as_deref().unwrap_or(text).nfc().collect()))
            }
        }
    }
}

impl Word {
    pub(in crate::formats) fn number(&self, what: &str) -> Result<Decimal, String> {
        self.0.parse().map_err(|error| format!("{what} {error}"))
    }

    pub(in crate::formats) fn amount(&self, what: &str, scale: Scale) -> Result<u64, String> {
        scale.convert(what, self.number(what)?)
    }

    pub(in crate::formats) fn whole(&self, what: &str) -> Result<u64, String> {
        self.amount(what, Scale::default())
    }
}

#[derive(Deserialize)]
#[serde(expecting = "a solution: an object with \"bins\"")]
struct Document {
    name: Option<Word>,
    cost: Option<Word>,
    value: Option<Word>,
    bins: Vec<Bin>,
}

#[derive(Deserialize)]
#[serde(expecting = "a bin: an object with \"items\"")]
struct Bin {
    repeat: Option<Word>,
    #[serde(rename = "type")]
    bin_type: Option<Word>,
    items: Option<Vec<Items>>,
    copies: Option<Vec<Word>>,
    shelves: Option<Vec<Shelf>>,
}

#[derive(Deserialize)]
#[serde(expecting = "a shelf: an object with \"items\"")]
struct Shelf {
    items: Vec<Items>,
}

#[derive(Deserialize)]
#[serde(expecting = "items: an object with \"size\" or \"ids\"")]
struct Items {
    class: Option<Word>,
    size: Option<Word>,
    count: Option<Word>,
    resources: Option<HashMap<String, Word>>,
    value: Option<Word>,
    alternatives: Option<Vec<Word>>,
    class_by_type: Option<HashMap<String, Word>>,
    ids: Option<Vec<Word>>,
    id_counts: Option<Vec<Word>>,
}

/// Reads one solution for each instance, matched by name or else by order.
///
/// Each item must be one of the instance's, no id may be used too often, and a stated cost or
/// value must be the true one. Whether the packing is valid is for [`Solution::check`] to say.
pub fn read_solutions(
    source: Source,
    instances: &[NamedInstance],
) -> Result<Vec<Solution>, ReadError> {
    let (name, text) = read_text(source)?;
    let fail = |cause: String| ReadError::new(&name, None, cause);
    let documents = serde_json::Deserializer::from_str(&text).into_iter::<Document>();
    let documents: Result<Vec<_>, _> = documents.collect();
    let documents = documents.map_err(|error| fail(format!("not a solution in JSON: {error}")))?;

    let solutions = instances.iter().enumerate().map(|(at, named)| {
        let named_so = |document: &&Document| {
            document.name.as_ref().is_some_and(|name| Some(&name.0) == named.name.as_ref())
        };
        let in_order = documents.get(at).filter(|_| documents.len() == instances.len());
        let document = documents.iter().find(named_so).or(in_order).ok_or_else(|| {
            format!("it holds {} solutions, not {}", documents.len(), instances.len())
        })?;
        Matcher::new(named).solution(document)
    });
    solutions.collect::<Result<_, _>>().map_err(fail)
}

/// The name of a file and all its text, with each line where it was.
pub(in crate::formats) fn read_text(source: Source) -> Result<(String, String), ReadError> {
    let mut input = Input::open(source, None)?;
    let (mut text, mut piece, mut line) = (String::new(), String::new(), 1);
    while let Some(number) = input.read_line(&mut piece)? {
        text.extend((line..number).map(|_| '\n'));
        text += &piece;
        line = number;
    }
    Ok((input.name().to_owned(), text))
}

/// Finds the groups that a file's items stand for.
struct Matcher<'a> {
    named: &'a NamedInstance,
    class_by_name: HashMap<&'a str, usize>,
    by_class_and_size: HashMap<(&'a str, u64), Vec<usize>>,
    /// The group of each id, and how many of its items are not yet seen.
    by_id: HashMap<&'a str, (usize, u64)>,
}

impl<'a> Matcher<'a> {
    fn new(named: &'a NamedInstance) -> Self {
        let class_by_name =
            named.instance.classes().iter().map(|class| &*class.name).zip(0..).collect();
        let mut matcher =
            Self { named, class_by_name, by_class_and_size: HashMap::new(), by_id: HashMap::new() };
        for (index, group) in named.instance.groups().iter().enumerate() {
            let key = (matcher.class_name(group), group.demand.size);
            matcher.by_class_and_size.entry(key).or_default().push(index);
            matcher.by_id.extend(group.ids.iter().map(|(id, n)| (id.as_str(), (index, *n))));
        }
        matcher
    }

    fn class_name(&self, group: &ItemGroup) -> &'a str {
        group.class.map_or("", |class| &self.named.instance.classes()[class].name)
    }

    fn solution(&mut self, document: &Document) -> Result<Solution, String> {
        let patterns = document.bins.iter().zip(1..).map(|(bin, number): (_, u64)| {
            self.pattern(bin).map_err(|cause| format!("bin entry {number}: {cause}"))
        });
        let solution = Solution::new(patterns.collect::<Result<_, _>>()?);
        let NamedInstance { instance, units, rules, .. } = self.named;
        for (what, stated, verb, truth) in [
            ("cost", &document.cost, "bins cost", units.cost.show(rules.cost(instance, &solution))),
            (
                "value",
                &document.value,
                "items are worth",
                units.value.show(solution.value(instance)),
            ),
        ] {
            let stated = stated.as_ref().map(|stated| stated.number(what)).transpose()?;
            let differs = |stated: &Decimal| {
                stated.without_float_noise().trimmed() != truth.without_float_noise()
            };
            if let Some(stated) = stated.filter(differs) {
                return Err(format!("it states a {what} of {stated}, but its {verb} {truth}"));
            }
        }
        Ok(solution)
    }

    fn pattern(&mut self, bin: &Bin) -> Result<Pattern, String> {
        let types = self.named.instance.bin_types();
        let bin_type = match &bin.bin_type {
            None if types.len() == 1 => 0,
            None => return Err("there are several bin types, so it needs a \"type\"".into()),
            Some(Word(name)) => (types.iter().position(|known| known.name.nfc().eq(name.chars())))
                .ok_or_else(|| format!("there is no bin type {}", quoted(name)))?,
        };
        let repeat = bin.repeat.as_ref().map_or(Ok(1), |repeat| repeat.whole("repeat"))?;
        let shelves = bin.shelves.iter().flatten().map(|shelf| self.contents(&shelf.items, repeat));
        let mut pattern = Pattern::of_shelves(bin_type, repeat, shelves.collect::<Result<_, _>>()?);
        match &bin.items {
            Some(items) => pattern.items = self.contents(items, repeat)?,
            None if bin.shelves.is_none() => return Err("it has no \"items\"".into()),
            None => {}
        }
        for Word(name) in bin.copies.iter().flatten() {
            let class = self.class_by_name.get(name.as_str());
            pattern
                .copies
                .push(*class.ok_or_else(|| format!("there is no class {}", quoted(name)))?);
        }
        Ok(pattern)
    }

    fn contents(&mut self, entries: &[Items], repeat: u64) -> Result<Vec<(usize, u64)>, String> {
        let mut contents = Vec::new();
        for items in entries {
            let count = items.count.as_ref().map(|count| count.whole("count")).transpose()?;
            let named = self.groups_of_ids(items)?;
            let listed = named.iter().map(|&(_, count)| u128::from(count)).sum::<u128>();
            if repeat == 1 && listed > 0 && count.is_none_or(|count| listed == count.into()) {
                contents.extend(named);
                continue;
            }
            let group = named.first().map_or_else(|| self.group(items), |first| Ok(first.0))?;
            let count = count.unwrap_or(1);
            if listed > u128::from(count) * u128::from(repeat) {
                return Err(format!("it has ids for {listed} items, more than count × repeat"));
            }
            if named.iter().any(|other| other.0 != group) {
                return Err("ids of unlike items share one count".into());
            }
            contents.push((group, count));
        }
        Ok(contents)
    }

    /// The group of each id, with the number of items that the id stands for here.
    fn groups_of_ids(&mut self, items: &Items) -> Result<Vec<(usize, u64)>, String> {
        let (ids, counts) = (items.ids.as_deref().unwrap_or_default(), items.id_counts.as_ref());
        if counts.is_some_and(|counts| counts.len() != ids.len()) {
            return Err("\"id_counts\" is not as long as \"ids\"".into());
        }
        let groups = ids.iter().enumerate().map(|(at, Word(id))| {
            let count = counts.map_or(Ok(1), |counts| counts[at].whole("id count"))?;
            let fault = |cause| format!("id {} {cause}", quoted(id));
            let known = self.by_id.get_mut(id.as_str());
            let (group, left) = known.ok_or_else(|| fault("is not in the instance"))?;
            *left = left.checked_sub(count).ok_or_else(|| fault("is packed too often"))?;
            let group = *group;
            match self.agrees(items, group)? {
                true => Ok((group, count)),
                false => Err(fault("has another class, size or demand in the instance")),
            }
        });
        groups.collect()
    }

    fn group(&self, items: &Items) -> Result<usize, String> {
        let size = items.size.as_ref().ok_or("an item has neither \"size\" nor \"ids\"")?;
        let class = items.class.as_ref().map_or("", |class| &class.0);
        let alike =
            self.by_class_and_size.get(&(class, size.amount("size", self.named.units.size)?));
        let mut found = Vec::new();
        for &group in alike.into_iter().flatten() {
            found.extend(self.agrees(items, group)?.then_some(group));
        }
        if found.len() > 1 {
            let groups = self.named.instance.groups();
            // Items that name no other classes are those that have none.
            found.retain(|&group| {
                let ItemGroup { alternatives, class_by_type, .. } = &groups[group];
                (items.alternatives.is_some() || alternatives.is_empty())
                    && (items.class_by_type.is_some() || class_by_type.is_empty())
            });
        }
        let class =
            if class.is_empty() { "no class".into() } else { format!("class {}", quoted(class)) };
        let what = format!("size {} and {class}", size.number("size")?);
        match found[..] {
            [group] => Ok(group),
            [] => Err(format!("the instance has no such item of {what}")),
            _ => {
                Err(format!("several items have {what}; give \"ids\", \"resources\" or \"value\""))
            }
        }
    }

    /// Whether everything that the file says of some items is true of a group.
    fn agrees(&self, items: &Items, group: usize) -> Result<bool, String> {
        let NamedInstance { instance, units, .. } = self.named;
        let group = &instance.groups()[group];
        let mut agrees = items.class.as_ref().is_none_or(|class| class.0 == self.class_name(group));
        if let Some(size) = &items.size {
            agrees &= size.amount("size", units.size)? == group.demand.size;
        }
        if let Some(value) = &items.value {
            agrees &= Some(value.amount("value", units.value)?) == group.value;
        }
        let name = |class: &usize| &instance.classes()[*class].name;
        if let Some(alternatives) = &items.alternatives {
            agrees &=
                alternatives.iter().map(|word| &word.0).eq(group.alternatives.iter().map(name));
        }
        if let Some(by_type) = &items.class_by_type {
            let stated =
                |at: usize| by_type.get(&instance.bin_types()[at].name).map(|word| &word.0);
            agrees &= by_type.len() == group.class_by_type.len()
                && group.class_by_type.iter().all(|(at, class)| stated(*at) == Some(name(class)));
        }
        for (name, amount) in items.resources.iter().flatten() {
            let at = instance.resources().iter().position(|known| known.nfc().eq(name.nfc()));
            let at = at.ok_or_else(|| format!("the instance has no resource {}", quoted(name)))?;
            agrees &=
                amount.amount("a resource", units.resource(at))? == group.demand.resources[at];
        }
        Ok(agrees)
    }
}
