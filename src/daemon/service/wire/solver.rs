//! An offline problem and its solutions.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::narrow;
use crate::cutting::bars::{Bars, Rules};
use crate::daemon::base::{Error, quoted};
use crate::formats::Scale;
use crate::formats::solution::statement;
use crate::model::{
    BinType, Demand, Instance, InstanceBuilder, InstanceError, ItemGroup, RESOURCES_MAX, Resources,
    Shape, Shelves, Solution,
};
use crate::offline::{Options, Outcome, SolveError};
use crate::pool::{ID_BYTES_MAX, PoolConfig};
use crate::proto;
use crate::proto::solve_response::Objective;

/// A request that has been found valid.
pub(crate) struct Task {
    instance: Instance,
    rules: Rules,
    pub options: Options,
    /// The position in the request of each group's first entry.
    entries: Vec<u32>,
}

fn invalid(cause: impl ToString) -> Error {
    Error::invalid_argument(cause.to_string())
}

/// Everything that the request lists, since all of it costs memory and time.
pub(crate) fn entries(request: &proto::SolveRequest) -> usize {
    let forms = request
        .items
        .iter()
        .map(|item| 1 + item.alternative_class_ids.len() + item.class_by_type.len());
    forms.sum::<usize>()
        + request.classes.len()
        + request.bin_types.len()
        + request.free_bin_types.len()
}

fn parse<T: std::str::FromStr<Err: ToString> + Default>(name: &str) -> Result<T, Error> {
    let name = &name[..name.floor_char_boundary(64)];
    if name.is_empty() { Ok(T::default()) } else { name.parse().map_err(invalid) }
}

/// The names in a request, and the instance so far.
struct Reader<'a> {
    builder: InstanceBuilder,
    resources: Vec<&'a String>,
    types: HashMap<&'a str, usize>,
}

impl<'a> Reader<'a> {
    fn new(bin_types: &'a [proto::BinType]) -> Result<Self, Error> {
        let shapes = bin_types.iter().filter_map(|bin| bin.shape.as_ref());
        let resources: BTreeSet<_> = shapes.flat_map(|shape| shape.resources.keys()).collect();
        if resources.len() > RESOURCES_MAX {
            return Err(invalid(InstanceError::TooManyResources(resources.len())));
        }
        let mut reader = Self {
            builder: Instance::builder(),
            resources: Vec::from_iter(resources),
            types: HashMap::new(),
        };
        reader.builder.resources(reader.resources.iter().copied().cloned().collect());
        for (index, proto::BinType { name, shape, cost, limit, .. }) in bin_types.iter().enumerate()
        {
            let name = if name.is_empty() { PoolConfig::DEFAULT_BIN_TYPE } else { checked(name)? };
            if reader.types.insert(name, index).is_some() {
                return Err(invalid(format!("two bin types are called {}", quoted(name))));
            }
            let proto::Shape { capacity, class_slots, resources } =
                shape.clone().unwrap_or_default();
            let shape = Shape::new(capacity, Some(class_slots).filter(|&slots| slots > 0));
            let shape = shape.with_resources(reader.amounts(&resources, Resources::UNLIMITED)?);
            reader
                .builder
                .bin_type(BinType::new(name, shape).with_cost(1.max(*cost)).with_limit(*limit));
        }
        Ok(reader)
    }

    fn amounts(
        &self,
        named: &BTreeMap<String, u64>,
        mut rest: Resources,
    ) -> Result<Resources, Error> {
        for (name, &amount) in named {
            let unknown = |_| invalid(format!("no bin type limits the resource {}", quoted(name)));
            rest[self.resources.binary_search(&name).map_err(unknown)?] = amount;
        }
        Ok(rest)
    }

    fn bin_type(&self, name: &str) -> Result<usize, Error> {
        let unknown = || invalid(format!("there is no bin type {}", quoted(name)));
        self.types.get(name).copied().ok_or_else(unknown)
    }

    fn class(&mut self, name: &str) -> Result<usize, Error> {
        Ok(self.builder.class(checked(name)?))
    }

    fn add_class(&mut self, class: &proto::ClassSpec) -> Result<(), Error> {
        if class.copies_min > 0 {
            return Err(invalid(format!(
                "class {} has copies_min, which only a pool keeps",
                quoted(&class.class_id)
            )));
        }
        let demand = Demand {
            size: class.size,
            resources: self.amounts(&class.resources, Resources::ZERO)?,
        };
        self.builder.class_with_demand(checked(&class.class_id)?, demand);
        Ok(())
    }

    fn add_items(&mut self, items: &proto::ItemGroup) -> Result<Option<usize>, Error> {
        let class =
            (!items.class_id.is_empty()).then(|| self.class(&items.class_id)).transpose()?;
        let demand = Demand {
            size: items.size,
            resources: self.amounts(&items.resources, Resources::ZERO)?,
        };
        let mut group = ItemGroup {
            value: items.value,
            ..ItemGroup::new(class, demand, items.count.unwrap_or(1))
        };
        for name in &items.alternative_class_ids {
            group.alternatives.push(self.class(name)?);
        }
        for (name, class) in &items.class_by_type {
            group.class_by_type.push((self.bin_type(name)?, self.class(class)?));
        }
        Ok(self.builder.items(group))
    }
}

/// Names are repeated in every bin of a response, so they must be short.
fn checked(name: &str) -> Result<&str, Error> {
    match name.len() {
        1..=ID_BYTES_MAX => Ok(name),
        _ => Err(invalid(format!("the name {} must have 1 to {ID_BYTES_MAX} bytes", quoted(name)))),
    }
}

impl Task {
    pub fn read(request: &proto::SolveRequest) -> Result<Self, Error> {
        let mut options = Options { seed: request.seed, ..Options::default() };
        (options.problem, options.algorithm) =
            (parse(&request.problem)?, parse(&request.algorithm)?);
        options.epsilon = request.epsilon.unwrap_or(options.epsilon);
        let mut reader = Reader::new(&request.bin_types)?;
        request.classes.iter().try_for_each(|class| reader.add_class(class))?;
        let mut entries = Vec::new();
        for (items, entry) in request.items.iter().zip(0..) {
            let located = |error: Error| invalid(format!("items[{entry}]: {}", error.message()));
            if reader.add_items(items).map_err(located)? == Some(entries.len()) {
                entries.push(entry);
            }
        }
        if let Some(proto::ShelfLimits { size_min, size_max, divider }) = request.shelves {
            reader.builder.shelves(Shelves::new(size_min..=size_max, divider));
        }
        let free_types = request.free_bin_types.iter().map(|name| reader.bin_type(name));
        let free_types = free_types.collect::<Result<_, _>>()?;
        let rules = Rules { kerf: request.kerf, trim: request.trim, free_types };
        let instance = reader.builder.build().map_err(invalid)?;
        let task = Self { instance, rules, options, entries };
        task.bars()?;
        task.options.admit(&task.instance).map_err(|error| task.error(&error))?;
        Ok(task)
    }

    /// The instance with its kerf, trim and free bin types.
    pub fn bars(&self) -> Result<Bars<'_>, Error> {
        Bars::new(&self.instance, &self.rules).map_err(invalid)
    }

    pub fn error(&self, error: &SolveError) -> Error {
        use SolveError::*;
        match error {
            ItemFitsNoBin { group, .. } => {
                invalid(format!("items[{}]: {error}", self.entries[*group]))
            }
            Infeasible | OutOfBins(_) | ShortShelf(_) => {
                Error::failed_precondition(error.to_string())
            }
            Stopped => Error::deadline_exceeded(error.to_string()),
            Internal(_) => Error::internal(error.to_string()),
            _ => invalid(error),
        }
    }

    pub fn solution(&self, solution: &Solution) -> proto::Solution {
        let (groups, classes) = (self.instance.groups(), self.instance.classes());
        let packed = |&(group, count): &(usize, u64)| proto::PackedItems {
            item: self.entries[group],
            count,
        };
        let bins = solution.patterns.iter().map(|bin| {
            let held: BTreeSet<_> =
                bin.items.iter().filter_map(|item| bin.class_of(&groups[item.0])).collect();
            let shelves = bin
                .shelves
                .iter()
                .map(|shelf| proto::Shelf { items: shelf.iter().map(packed).collect() });
            proto::Pattern {
                repeat: bin.repeat,
                bin_type: bin.bin_type as u32,
                items: bin.items.iter().map(packed).collect(),
                class_ids: held.into_iter().map(|class| classes[class].name.clone()).collect(),
                shelves: shelves.collect(),
            }
        });
        proto::Solution { bins: bins.collect() }
    }

    pub fn result(&self, outcome: &Outcome) -> proto::SolveResponse {
        let guarantee = outcome.guarantee.map(|guarantee| proto::Guarantee {
            statement: statement(&guarantee, outcome, Scale::default()),
            factor: guarantee.factor(),
            additive: narrow(guarantee.additive),
            reached: guarantee.reached,
            certified: guarantee.certified,
        });
        let overfill = outcome.overfill_millionths.map(|millionths| millionths as f64 / 1e6);
        proto::SolveResponse {
            solution: Some(self.solution(&outcome.solution)),
            result: Some(proto::SolveResult { optimal: outcome.optimal, guarantee, overfill }),
            ..progress(Some(outcome.cost), outcome.value, outcome.bound)
        }
    }
}

pub(crate) fn progress(
    cost: Option<u128>,
    value: Option<u128>,
    bound: u128,
) -> proto::SolveResponse {
    let objective =
        value.map(narrow).map(Objective::Value).or(cost.map(narrow).map(Objective::Cost));
    proto::SolveResponse { objective, bound: narrow(bound), ..Default::default() }
}
