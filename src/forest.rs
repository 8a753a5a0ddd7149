//! B+ trees in rank order, whose inner nodes know the most room below them.

const WIDTH: usize = 16;

/// The free room of a bin or a group of bins, or the room that an item asks for.
pub(crate) trait Summary: Copy + PartialEq + Send + 'static {
    /// The summary of no bins.
    const EMPTY: Self;

    fn merge(self, other: &Self) -> Self;

    /// False only if none of the bins has the room.
    fn may_cover(&self, asked: &Self) -> bool;
}

impl Summary for u64 {
    const EMPTY: Self = 0;

    fn merge(self, other: &Self) -> Self {
        self.max(*other)
    }

    fn may_cover(&self, asked: &Self) -> bool {
        self >= asked
    }
}

/// A place in an order of preference, least first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Rank {
    pub score: u64,
    /// The bin's place in the order of opening, which breaks ties.
    pub order: u64,
}

/// What a tree knows of a bin or a copy.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Entry<R> {
    pub rank: Rank,
    pub room: R,
}

/// Which entries a search may return.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Query<R> {
    pub score_min: u64,
    pub score_max: u64,
    pub room: R,
}

impl<R: Summary> Query<R> {
    pub fn any_score(room: R) -> Self {
        Self { score_min: 0, score_max: u64::MAX, room }
    }

    pub fn allows(&self, entry: &Entry<R>) -> bool {
        (self.score_min..=self.score_max).contains(&entry.rank.score)
            && entry.room.may_cover(&self.room)
    }
}

/// The element at `index` of a table that grows on demand.
#[inline]
pub(crate) fn grown<T: Default>(table: &mut Vec<T>, index: u32) -> &mut T {
    let index = index as usize;
    if index >= table.len() {
        table.resize_with(index + 1, T::default);
    }
    &mut table[index]
}

/// One tree of a [`Forest`].
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Tree {
    root: Option<u32>,
}

/// In a leaf, the children are the ids of entries. In an inner node they are nodes, and `ranks[i]`
/// lies between the entries under child `i - 1` and those under child `i`.
#[derive(Clone)]
#[repr(C)]
struct Node<R> {
    parent: Option<u32>,
    len: u8,
    is_leaf: bool,
    children: [u32; WIDTH],
    /// `R::EMPTY` from `len` on.
    rooms: [R; WIDTH],
    ranks: [Rank; WIDTH],
}

impl<R: Summary> Node<R> {
    fn len(&self) -> usize {
        self.len.into()
    }

    fn place_of(&self, child: u32) -> usize {
        self.children.iter().position(|&own| own == child).expect("a child is in its parent")
    }

    /// How many children rank at or before `rank`.
    fn place_for(&self, rank: Rank) -> usize {
        let wide = |rank: &Rank| u128::from(rank.score) << 64 | u128::from(rank.order);
        self.ranks[..self.len()].partition_point(|own| wide(own) <= wide(&rank))
    }

    fn room(&self) -> R {
        self.rooms.iter().fold(R::EMPTY, R::merge)
    }

    fn entry(&self, place: usize) -> Entry<R> {
        Entry { rank: self.ranks[place], room: self.rooms[place] }
    }

    fn insert(&mut self, place: usize, child: u32, entry: Entry<R>) {
        let len = self.len();
        self.children.copy_within(place..len, place + 1);
        self.rooms.copy_within(place..len, place + 1);
        self.ranks.copy_within(place..len, place + 1);
        (self.children[place], self.rooms[place], self.ranks[place]) =
            (child, entry.room, entry.rank);
        self.len += 1;
    }

    fn remove(&mut self, place: usize) {
        let len = self.len();
        self.children.copy_within(place + 1..len, place);
        self.rooms.copy_within(place + 1..len, place);
        self.ranks.copy_within(place + 1..len, place);
        self.rooms[len - 1] = R::EMPTY;
        self.len -= 1;
    }
}

/// Trees that share their nodes' storage. An entry has a small id and is in at most one tree.
pub(crate) struct Forest<R> {
    nodes: Vec<Node<R>>,
    free_nodes: Vec<u32>,
    /// By id, so that an update starts at the leaf and most often ends there.
    leaves: Vec<Option<u32>>,
}

impl<R> Default for Forest<R> {
    fn default() -> Self {
        Self { nodes: Vec::new(), free_nodes: Vec::new(), leaves: Vec::new() }
    }
}

impl<R: Summary> Forest<R> {
    /// The entry of least rank that the query allows and `accept` takes.
    pub fn first(
        &self,
        tree: Tree,
        query: &Query<R>,
        mut accept: impl FnMut(u32) -> bool,
    ) -> Option<(Rank, u32)> {
        self.first_under(tree.root?, query, &mut accept)
    }

    fn first_under(
        &self,
        node: u32,
        query: &Query<R>,
        accept: &mut impl FnMut(u32) -> bool,
    ) -> Option<(Rank, u32)> {
        let node = self.node(node);
        for place in (0..node.len()).filter(|&place| node.rooms[place].may_cover(&query.room)) {
            let (rank, child) = (node.ranks[place], node.children[place]);
            if rank.score > query.score_max {
                break;
            }
            if node.is_leaf {
                if rank.score >= query.score_min && accept(child) {
                    return Some((rank, child));
                }
            } else if (place + 1 == node.len() || node.ranks[place + 1].score >= query.score_min)
                && let Some(found) = self.first_under(child, query, accept)
            {
                return Some(found);
            }
        }
        None
    }

    pub fn get(&self, id: u32) -> Option<Entry<R>> {
        let node = self.node((*self.leaves.get(id as usize)?)?);
        Some(node.entry(node.place_of(id)))
    }

    /// Adds, changes or removes an entry.
    pub fn set(&mut self, tree: &mut Tree, id: u32, entry: Option<Entry<R>>) {
        if let Some(leaf) = *grown(&mut self.leaves, id) {
            let node = self.node_mut(leaf);
            let place = node.place_of(id);
            if let Some(entry) = entry.filter(|entry| entry.rank == node.ranks[place]) {
                if std::mem::replace(&mut node.rooms[place], entry.room) != entry.room {
                    self.sum_upwards(leaf);
                }
                return;
            }
            self.leaves[id as usize] = None;
            self.remove_child(tree, leaf, place);
        }
        if let Some(entry) = entry {
            self.insert(tree, id, entry);
        }
    }

    fn insert(&mut self, tree: &mut Tree, id: u32, entry: Entry<R>) {
        let mut at = *tree.root.get_or_insert_with(|| self.new_node(true));
        if self.node(at).len() == WIDTH {
            let root = self.new_node(false);
            self.adopt(root, 0, at, self.summary(at));
            (tree.root, at) = (Some(root), root);
        }
        // Full nodes are split on the way down, so that a parent always has a place to spare.
        while !self.node(at).is_leaf {
            let place = self.node(at).place_for(entry.rank).saturating_sub(1);
            let child = self.node(at).children[place];
            if self.node(child).len() == WIDTH {
                self.split(at, place);
                continue;
            }
            let node = self.node_mut(at);
            node.ranks[place] = node.ranks[place].min(entry.rank);
            node.rooms[place] = node.rooms[place].merge(&entry.room);
            at = child;
        }
        self.adopt(at, self.node(at).place_for(entry.rank), id, entry);
    }

    fn split(&mut self, parent: u32, place: usize) {
        let left = self.node(parent).children[place];
        let right = self.new_node(self.node(left).is_leaf);
        self.move_tail(left, WIDTH / 2, right);
        self.node_mut(parent).rooms[place] = self.node(left).room();
        self.adopt(parent, place + 1, right, self.summary(right));
    }

    fn remove_child(&mut self, tree: &mut Tree, at: u32, place: usize) {
        self.node_mut(at).remove(place);
        let node = self.node(at);
        let Some(parent) = node.parent else {
            return self.shorten(tree, at);
        };
        if node.len() <= WIDTH / 4 {
            let (above, len) = (self.node(parent), node.len());
            let place = above.place_of(at);
            if len == 0 {
                self.free_nodes.push(at);
                return self.remove_child(tree, parent, place);
            }
            let neighbour = if place > 0 { place - 1 } else { 1 };
            if neighbour < above.len() && len + self.node(above.children[neighbour]).len() < WIDTH {
                return self.join(tree, parent, place.min(neighbour));
            }
        }
        self.sum_upwards(at);
    }

    /// Makes one node of the children at `place` and after it.
    fn join(&mut self, tree: &mut Tree, parent: u32, place: usize) {
        let children = &self.node(parent).children;
        let (left, right) = (children[place], children[place + 1]);
        self.move_tail(right, 0, left);
        self.node_mut(parent).rooms[place] = self.node(left).room();
        self.free_nodes.push(right);
        self.remove_child(tree, parent, place + 1);
    }

    /// Drops a root that is empty or has only one node below it.
    fn shorten(&mut self, tree: &mut Tree, root: u32) {
        let node = self.node(root);
        if node.len == 0 || (node.len == 1 && !node.is_leaf) {
            tree.root = (node.len == 1).then_some(node.children[0]);
            self.free_nodes.push(root);
            if let Some(child) = tree.root {
                self.node_mut(child).parent = None;
            }
        }
    }

    fn sum_upwards(&mut self, mut at: u32) {
        while let Some(parent) = self.node(at).parent {
            let room = self.node(at).room();
            let above = self.node_mut(parent);
            let place = above.place_of(at);
            if std::mem::replace(&mut above.rooms[place], room) == room {
                break;
            }
            at = parent;
        }
    }

    /// Appends the children of `from`, starting at `start`, to `to`.
    fn move_tail(&mut self, from: u32, start: usize, to: u32) {
        for place in start..self.node(from).len() {
            let source = self.node(from);
            self.adopt(to, self.node(to).len(), source.children[place], source.entry(place));
        }
        let source = self.node_mut(from);
        source.rooms[start..].fill(R::EMPTY);
        source.len = start as u8;
    }

    fn adopt(&mut self, at: u32, place: usize, child: u32, entry: Entry<R>) {
        self.node_mut(at).insert(place, child, entry);
        if self.node(at).is_leaf {
            self.leaves[child as usize] = Some(at);
        } else {
            self.node_mut(child).parent = Some(at);
        }
    }

    fn summary(&self, at: u32) -> Entry<R> {
        Entry { rank: self.node(at).ranks[0], room: self.node(at).room() }
    }

    fn new_node(&mut self, is_leaf: bool) -> u32 {
        let node = Node {
            parent: None,
            len: 0,
            is_leaf,
            children: [0; WIDTH],
            rooms: [R::EMPTY; WIDTH],
            ranks: [Rank::default(); WIDTH],
        };
        let Some(vacant) = self.free_nodes.pop() else {
            self.nodes.push(node);
            return self.nodes.len() as u32 - 1;
        };
        *self.node_mut(vacant) = node;
        vacant
    }

    fn node(&self, at: u32) -> &Node<R> {
        &self.nodes[at as usize]
    }

    fn node_mut(&mut self, at: u32) -> &mut Node<R> {
        &mut self.nodes[at as usize]
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    #[test]
    fn searches_agree_with_a_scan_and_nodes_are_used_again() {
        let mut random = ChaCha8Rng::seed_from_u64(1);
        let (mut forest, mut tree) = (Forest::<u64>::default(), Tree::default());
        let mut entries = vec![None::<Entry<u64>>; 3000];
        for step in 0..120_000u64 {
            let id = random.random_range(0..entries.len());
            // The tree fills and nearly empties, three times over.
            let present = random.random_bool(if step / 20_000 % 2 == 0 { 0.9 } else { 0.005 });
            let fresh = Rank { score: random.random_range(0..40), order: step };
            let rank = entries[id].filter(|_| step % 2 == 0).map_or(fresh, |entry| entry.rank);
            entries[id] = present.then(|| Entry { rank, room: random.random_range(0..1000) });
            forest.set(&mut tree, id as u32, entries[id]);
            if step % 100 == 0 {
                let score_min = random.random_range(0..40);
                let room = random.random_range(900..1000);
                let query = Query { score_min, score_max: score_min + step % 7, room };
                let allowed = (0..).zip(&entries).filter_map(|(id, entry)| {
                    entry
                        .filter(|entry| id % 3 > 0 && query.allows(entry))
                        .map(|entry| (entry.rank, id))
                });
                assert_eq!(forest.first(tree, &query, |id| id % 3 > 0), allowed.min());
            }
        }
        assert!(forest.nodes.len() < entries.len() / 6, "{} nodes", forest.nodes.len());
        (0..entries.len()).for_each(|id| forest.set(&mut tree, id as u32, None));
        assert_eq!(forest.free_nodes.len(), forest.nodes.len());
    }
}
