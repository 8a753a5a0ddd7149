//! Reading ahead for a run of commands.
//!
//! In a large pool, a command spends most of its time on a chain of reads from memory, each of which
//! needs the one before. The chains of different commands are independent, so here they are walked
//! side by side, a link at a time, and the processor waits for many reads at once.

use std::hint::black_box;

use smallvec::SmallVec;

use super::{ItemRecord, State};
use crate::online::{ClassKey, CopyKey};

/// How many commands to read ahead for. What more would fetch leaves the cache before its turn.
pub const PREFETCHED_MAX: usize = 64;

type Run<T> = SmallVec<[T; PREFETCHED_MAX]>;

/// Brings into the processor's cache what commands will read. Each names an item's id, and a class
/// or else nothing. Gives the copies and the classes that they seem to concern.
pub fn commands<'a>(
    state: &State,
    names: impl Iterator<Item = (&'a str, &'a str)>,
) -> (Run<CopyKey>, Run<ClassKey>) {
    let (item_index, class_index) = (state.items.by_id(), state.classes.by_name());
    let (mut item_hashes, mut class_hashes) = (Run::new(), Run::new());
    for (id, class) in names {
        item_hashes.push(item_index.hash(id));
        class_hashes.extend((!class.is_empty()).then(|| class_index.hash(class)));
    }

    let packing = state.packing();
    let items: Run<_> =
        item_hashes.iter().filter_map(|&hash| item_index.first(hash, |_| true)).collect();
    let mut classes: Run<_> = class_hashes
        .iter()
        .filter_map(|&hash| class_index.first(hash, |_| true))
        .map(ClassKey)
        .collect();
    // Most records lie in two cache lines.
    let copy_of = |item: &ItemRecord| black_box((item.copy, item.id.len(), item.size)).0;
    let copies: Run<_> = items.iter().map(|&item| copy_of(&state.items[item])).collect();
    let hosts: Run<_> =
        copies.iter().map(|&copy| (packing.copy(copy).bin, packing.copy(copy).class)).collect();
    for (bin, class) in hosts {
        black_box((packing.bin(bin).load, state.bins[bin].name.len()));
        classes.push(class);
    }
    for &key in &classes {
        black_box(state.classes[key].name.len());
        class(state, key);
    }
    classes.iter().for_each(|&class| _ = black_box(packing.class(class).hosts().next()));
    (copies, classes)
}

/// Brings a class's sums into the processor's cache.
#[inline]
pub fn class(state: &State, class: ClassKey) {
    black_box((state.packing().class(class).load, state.totals.copies_needed(class)));
}
