//! A watcher's copy of a pool, built from the events alone and sharing no logic with the pool.
//!
//! It acts as a video server would: a bin stores a class from when it is told to load it until it
//! is told to unload or drop it. After every event it checks that no bin is over a limit,
//! and that nothing has come to a bin against its rules.

use std::collections::{BTreeMap, BTreeSet};

use crate::proto::event::Kind;
use crate::proto::*;

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Mirror {
    pub revision: u64,
    pub config: PoolConfig,
    pub items: BTreeMap<String, Item>,
    pub bins: BTreeMap<String, MirrorBin>,
    pub catalogue: BTreeMap<String, ClassSpec>,
    retired: BTreeSet<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct MirrorBin {
    pub spec: BinSpec,
    pub bin_type: String,
    pub state: BinState,
    pub stored: BTreeMap<String, Hold>,
}

impl Mirror {
    pub fn new(config: PoolConfig) -> Self {
        Self { config, ..Self::default() }
    }

    pub fn apply(&mut self, event: Event) {
        assert_eq!(event.revision, self.revision + 1, "a gap or a repeat");
        self.revision = event.revision;
        match event.kind.unwrap() {
            Kind::ItemPlaced(ItemPlaced { item, placed }) => {
                self.place(item.unwrap(), placed.unwrap())
            }
            Kind::ItemReleased(event) => {
                let (item, released) =
                    (self.items.remove(&event.id).unwrap(), event.released.unwrap());
                assert_eq!((&*item.bin, &*item.moving_to), (&*released.bin, ""));
                self.depart(&item.class_id, released);
            }
            Kind::ItemResized(event) => {
                self.drop_copies(&event.bin, &event.drop_class_ids);
                self.spec(&event.id).size = event.size;
            }
            Kind::ItemMoved(event) => self.finish_move(event),
            Kind::ItemPinned(event) => self.spec(&event.id).pinned = event.pinned,
            Kind::MoveStarted(event) => {
                let target = event.target.unwrap();
                assert!(!self.spec(&event.id).pinned, "a pinned item is moved");
                self.arrive(&event.class_id, &target);
                let own = self.spec(&event.id).require.clone();
                self.check_rules(&own, &event.class_id, &target.bin);
                assert_eq!(std::mem::replace(&mut self.item(&event.id).moving_to, target.bin), "");
            }
            Kind::MoveDropped(MoveDropped { id, target: Some(target), .. }) => {
                assert_eq!(std::mem::take(&mut self.item(&id).moving_to), target.bin);
                self.depart(&self.items[&id].class_id.clone(), target);
            }
            Kind::MoveDropped(_) | Kind::PlanStarted(_) | Kind::PlanEnded(_) => {}
            other => self.change_fleet(other),
        }
        self.check_limits();
    }

    fn change_fleet(&mut self, kind: Kind) {
        match kind {
            Kind::BinPut(BinPut { bin: Some(spec) }) => match self.bins.get_mut(&spec.name) {
                Some(bin) => bin.spec = spec,
                None => self.add_bin(spec, String::new()),
            },
            Kind::BinStateChanged(event) => {
                self.bin(&event.bin).state = event.state();
                if event.state() == BinState::Failed {
                    self.bin(&event.bin).stored.clear();
                }
            }
            Kind::BinRemoved(event) => drop(self.bins.remove(&event.bin).unwrap()),
            Kind::ClassPut(spec) => drop(self.catalogue.insert(spec.class_id.clone(), spec)),
            Kind::ClassRemoved(event) => drop(self.catalogue.remove(&event.class_id).unwrap()),
            Kind::CopyPut(event) => {
                self.drop_copies(&event.bin, &event.drop_class_ids);
                if self
                    .bin(&event.bin)
                    .stored
                    .insert(event.class_id.clone(), event.hold())
                    .is_none()
                {
                    self.check_rules(&[], &event.class_id, &event.bin);
                }
            }
            Kind::CopyRemoved(event) => {
                _ = self.bin(&event.bin).stored.remove(&event.class_id).unwrap()
            }
            Kind::PoolUpdated(config) => {
                self.config = config;
                let types = &self.config.bin_types;
                for bin in self.bins.values_mut().filter(|bin| !bin.bin_type.is_empty()) {
                    let kind = types.iter().find(|kind| kind.name == bin.bin_type).unwrap();
                    (bin.spec.shape, bin.spec.cost) = (kind.shape.clone(), kind.cost);
                    bin.spec.labels.clone_from(&kind.labels);
                }
            }
            other => panic!("{other:?}"),
        }
    }

    fn place(&mut self, spec: ItemSpec, placed: Placed) {
        let class_id =
            if placed.class_id.is_empty() { &spec.class_id } else { &placed.class_id }.clone();
        assert!(class_id == spec.class_id || spec.alternative_class_ids.contains(&class_id));
        self.arrive(&class_id, &placed);
        self.check_rules(&spec.require, &class_id, &placed.bin);
        if placed.load_class {
            self.check_cap(&class_id);
        }
        let id = spec.id.clone();
        let item = Item { spec: Some(spec), bin: placed.bin, class_id, ..Item::default() };
        assert_eq!(self.items.insert(id, item), None, "an item is placed twice");
    }

    fn finish_move(&mut self, event: ItemMoved) {
        let confirmed = event.cause() == MoveCause::Confirmed;
        let (source, target) = (event.source.unwrap(), event.target.unwrap());
        if !confirmed {
            self.arrive(&event.class_id, &target);
        }
        let own = self.spec(&event.id).require.clone();
        self.check_rules(&own, &event.class_id, &target.bin);
        let item = self.item(&event.id);
        assert_eq!(std::mem::take(&mut item.moving_to), if confirmed { &*target.bin } else { "" });
        assert_eq!(std::mem::replace(&mut item.bin, target.bin), source.bin);
        self.spec(&event.id).size = event.size;
        self.depart(&event.class_id, source);
    }

    fn arrive(&mut self, class: &str, placed: &Placed) {
        assert_eq!(placed.opened_bin, self.occupants(&placed.bin).next().is_none());
        if !placed.bin_type.is_empty() {
            let generated = placed.bin.starts_with("bin-");
            assert!(!(generated && self.retired.contains(&placed.bin)), "a name is used again");
            let kind =
                self.config.bin_types.iter().find(|kind| kind.name == placed.bin_type).unwrap();
            let spec = BinSpec {
                name: placed.bin.clone(),
                shape: kind.shape.clone(),
                cost: kind.cost,
                labels: kind.labels.clone(),
                url: String::new(),
            };
            self.add_bin(spec, placed.bin_type.clone());
        }
        self.drop_copies(&placed.bin, &placed.drop_class_ids);
        let bin = self.bin(&placed.bin);
        assert_ne!(bin.state, BinState::Failed);
        assert_eq!(placed.load_class, !class.is_empty() && !bin.stored.contains_key(class));
        if placed.load_class {
            bin.stored.insert(class.to_owned(), Hold::None);
        }
    }

    fn depart(&mut self, class: &str, released: Released) {
        if released.unload_class {
            self.bin(&released.bin).stored.remove(class);
        }
        if released.retired_bin {
            self.bins.remove(&released.bin).unwrap();
            self.retired.insert(released.bin);
        }
    }

    fn add_bin(&mut self, spec: BinSpec, bin_type: String) {
        let bin = MirrorBin { spec, bin_type, state: BinState::Active, stored: BTreeMap::new() };
        assert_eq!(self.bins.insert(bin.spec.name.clone(), bin), None);
    }

    fn drop_copies(&mut self, bin: &str, classes: &[String]) {
        for class in classes {
            assert_eq!(
                self.bin(bin).stored.remove(class),
                Some(Hold::None),
                "a held copy gave way"
            );
        }
    }

    fn item(&mut self, id: &str) -> &mut Item {
        self.items.get_mut(id).unwrap()
    }

    fn spec(&mut self, id: &str) -> &mut ItemSpec {
        self.item(id).spec.as_mut().unwrap()
    }

    fn bin(&mut self, name: &str) -> &mut MirrorBin {
        self.bins.get_mut(name).unwrap()
    }

    /// The items in a bin, and those on their way to it.
    pub fn occupants(&self, bin: &str) -> impl Iterator<Item = &Item> {
        self.items.values().filter(move |item| item.bin == bin || item.moving_to == bin)
    }

    /// Something has just come into a bin, which must meet its rules and its class's.
    fn check_rules(&self, own: &[LabelRule], class: &str, bin: &str) {
        let of_class = self.catalogue.get(class).into_iter().flat_map(|class| &class.require);
        for rule in own.iter().chain(of_class) {
            let value = self.bins[bin].spec.labels.get(&rule.key);
            let is_listed = value.is_some_and(|value| rule.values.contains(value));
            assert_ne!(is_listed, rule.negated, "{bin} breaks {rule:?}");
        }
    }

    fn check_cap(&self, class: &str) {
        let cap = self.catalogue.get(class).map_or(0, |class| class.copies_max as usize);
        let copies = self.bins.values().filter(|bin| bin.stored.contains_key(class)).count();
        assert!(cap == 0 || copies <= cap, "{class} has {copies} copies, and may have {cap}");
    }

    fn check_limits(&self) {
        for item in self.items.values() {
            assert!(self.bins.contains_key(&item.bin), "{item:?} is in no bin");
        }
        for (name, bin) in self.bins.iter().filter(|(_, bin)| bin.state != BinState::Failed) {
            let has_class =
                |item: &Item| item.class_id.is_empty() || bin.stored.contains_key(&item.class_id);
            assert!(self.occupants(name).all(has_class), "{name} lacks the class of an item");
            let items = self.occupants(name).filter_map(|item| item.spec.as_ref());
            let classes = bin.stored.keys().filter_map(|class| self.catalogue.get(class));
            let demands: Vec<_> = (items.map(|item| (item.size, &item.resources)))
                .chain(classes.map(|class| (class.size, &class.resources)))
                .collect();
            let shape = bin.spec.shape.as_ref().unwrap();
            assert!(
                demands.iter().map(|demand| demand.0).sum::<u64>() <= shape.capacity,
                "{name} is overfull"
            );
            assert!(
                shape.class_slots == 0 || bin.stored.len() <= shape.class_slots as usize,
                "{name} has too many classes"
            );
            for (resource, &limit) in &shape.resources {
                let used: u64 = demands.iter().filter_map(|demand| demand.1.get(resource)).sum();
                assert!(used <= limit, "{name} is over its {resource}");
            }
        }
        for kind in &self.config.bin_types {
            let working = self.bins.values().filter(|bin| bin.state != BinState::Failed);
            let opened = working.filter(|bin| bin.bin_type == kind.name).count() as u64;
            assert!(
                opened <= kind.limit.unwrap_or(u64::MAX),
                "too many bins of type {}",
                kind.name
            );
        }
    }

    /// Asserts that a pool's listings say the same.
    pub fn assert_equals(&self, items: Vec<Item>, bins: Vec<Bin>, classes: Vec<Class>) {
        let items = items.into_iter().map(|item| (item.spec.as_ref().unwrap().id.clone(), item));
        assert_eq!(self.items, items.collect());
        let bins = bins.into_iter().map(|bin| {
            let stored =
                bin.copies.iter().map(|copy| (copy.class_id.clone(), copy.hold())).collect();
            let (state, spec) = (bin.state(), bin.spec.unwrap());
            assert_eq!(bin.items, self.occupants(&spec.name).count() as u64);
            (spec.name.clone(), MirrorBin { spec, bin_type: bin.bin_type, state, stored })
        });
        assert_eq!(self.bins, bins.collect());
        assert!(
            classes.iter().all(|class| class.catalogued || !class.copies.is_empty()),
            "a class leaked"
        );
        let catalogued =
            classes.into_iter().filter(|class| class.catalogued).filter_map(|class| class.spec);
        assert_eq!(self.catalogue, catalogued.map(|spec| (spec.class_id.clone(), spec)).collect());
    }
}
