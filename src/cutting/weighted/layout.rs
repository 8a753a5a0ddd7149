//! Layouts of containers (Khan, Sharma and Sreenivas, section 3), and random changes to them.
//!
//! The paper enumerates all layouts with up to a constant number of containers. These are the
//! ones that a guillotine can cut, with sides that are sums of the pieces' sides.

use rand::RngExt;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;

use crate::cutting::job::{Size, X, Y, fits, oriented};

const CONTAINERS_MAX: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// One piece.
    Large,
    /// Pieces in a line along an axis: the paper's wide container for y, and its tall one for x.
    Line(usize),
    /// Pieces no larger than the container's sides over this number, packed by NFDH.
    Area(u64),
}

#[derive(Clone, Copy)]
pub(super) struct Container {
    pub at: Size,
    pub size: Size,
    /// The stage of cuts that set it free, and at least 1.
    stage: usize,
    pub kind: Kind,
}

/// A tree in preorder: a region is a container, or else the next two regions lie in it.
#[derive(Clone)]
pub(super) struct Layout(Vec<(Container, bool)>);

pub(super) struct Designer<'a> {
    pub shapes: &'a [Size],
    pub stages: usize,
    pub rng: &'a mut ChaCha8Rng,
}

/// The first stage from this one on that cuts along an axis. Odd stages cut along y.
fn stage_along(axis: usize, stage: usize) -> usize {
    stage + usize::from(stage % 2 != axis)
}

impl Layout {
    pub(super) fn new(size: Size) -> Self {
        Self(vec![(Container { at: [0, 0], size, stage: 1, kind: Kind::Line(Y) }, true)])
    }

    pub(super) fn containers(&self) -> Vec<Container> {
        self.0.iter().filter(|region| region.1).map(|region| region.0).collect()
    }

    /// The same layout with one region laid out afresh.
    pub(super) fn changed(&self, designer: &mut Designer) -> Self {
        let start = designer.rng.random_range(0..self.0.len());
        let (mut end, mut open) = (start, 1);
        while open > 0 {
            open = if self.0[end].1 { open - 1 } else { open + 1 };
            end += 1;
        }
        let others = (self.0.len() - (end - start)) / 2;
        let most = (CONTAINERS_MAX - others).min((end - start) / 2 + 3);
        let (mut regions, count) = (self.0[..start].to_vec(), designer.rng.random_range(1..=most));
        designer.design(self.0[start].0, count, &mut regions);
        regions.extend(&self.0[end..]);
        Self(regions)
    }
}

impl Designer<'_> {
    /// Parts a region into at most so many containers.
    fn design(&mut self, region: Container, count: usize, regions: &mut Vec<(Container, bool)>) {
        let axis = self.rng.random_range(X..=Y);
        let (stage, Container { at, size, .. }) = (stage_along(axis, region.stage), region);
        let sides = self.shapes.iter().filter(|&&shape| fits(shape, size)).map(|shape| shape[axis]);
        let sides: Vec<_> = sides.collect();
        let terms = *[1, 1, 1, 2, 2, 3, 8].choose(self.rng).unwrap_or(&1);
        let length: u64 = (0..terms).filter_map(|_| sides.choose(self.rng)).sum();
        if count < 2 || stage > self.stages || !(1..size[axis]).contains(&length) {
            return regions.push((Container { kind: self.kind(region), ..region }, true));
        }
        regions.push((region, false));
        let first = if self.rng.random() { 1 } else { self.rng.random_range(1..count) };
        for (offset, length, count) in
            [(0, length, first), (length, size[axis] - length, count - first)]
        {
            let at = oriented(axis, at[axis] + offset, at[1 - axis]);
            let size = oriented(axis, length, size[1 - axis]);
            self.design(Container { at, size, stage, ..region }, count, regions);
        }
    }

    fn kind(&mut self, region: Container) -> Kind {
        let parts = 1 << self.rng.random_range(2..6);
        let has_small =
            self.shapes.iter().any(|&shape| fits(shape, region.size.map(|s| s / parts)));
        let (kind, stage) = match self.rng.random_range(0..10) {
            0..4 if has_small => (Kind::Area(parts), stage_along(Y, region.stage) + 1),
            9 => (Kind::Large, 0),
            draw => (Kind::Line(draw % 2), stage_along(draw % 2, region.stage)),
        };
        if stage <= self.stages { kind } else { Kind::Line(region.stage % 2) }
    }
}
