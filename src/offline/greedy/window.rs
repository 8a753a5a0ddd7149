//! The choice of classes in Moving Window and Modified Moving Window (Xavier 2006, section 6.3).

use std::collections::{BTreeSet, VecDeque};
use std::ops::Bound::{Excluded, Unbounded};

use crate::offline::problem::Problem;

/// How the window looks for classes that fill a bin.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::offline) enum Window {
    /// MW: it slides from the smallest classes towards the largest.
    Sliding,
    /// MW′: it trades small classes for the largest ones, one at a time.
    Circular,
    /// Not from the thesis. Every cut costs a slot, so it cuts a class only if that is too large
    /// to go with the smallest ones. Otherwise it fills the slots with the largest that fit whole.
    Sparing,
}

/// The load that a class has left, and the class.
pub(super) type Set = (u128, usize);

/// The classes that are not yet packed, in order of load.
pub(super) struct Sets {
    window: Window,
    capacity: u128,
    slots: usize,
    sets: BTreeSet<Set>,
    /// No window that ends before this set fills a bin, so sliding can resume here.
    resume: Option<Set>,
}

impl Sets {
    pub(super) fn new(problem: &Problem, window: Window, capacity: u64, slots: usize) -> Self {
        let classes = (0..problem.members.len()).filter(|&c| !problem.members[c].is_empty());
        let sets = classes.map(|class| (problem.class_load(class, 0), class)).collect();
        Self { window, capacity: capacity.into(), slots, sets, resume: None }
    }

    /// Changes the shape of the bins from here on.
    pub(super) fn reshape(&mut self, capacity: u64, slots: usize) {
        (self.capacity, self.slots, self.resume) = (capacity.into(), slots, None);
    }

    /// Takes out the classes of the next bin. All but the last fit whole.
    pub(super) fn next_bin(&mut self) -> Option<Vec<Set>> {
        let (mut chosen, mut load) = (Vec::new(), 0);
        for &set in self.sets.iter().take(self.slots) {
            chosen.push(set);
            load += set.0;
            if load >= self.capacity {
                break;
            }
        }
        if load < self.capacity && self.sets.len() > self.slots {
            let moved = match self.window {
                Window::Sliding => self.slide(),
                Window::Circular => self.wrap(chosen.clone(), load),
                Window::Sparing => self.trade_up(chosen.clone(), load),
            };
            chosen = moved.unwrap_or(chosen);
        } else {
            self.resume = None;
        }
        for set in &chosen {
            self.sets.remove(set);
        }
        (!chosen.is_empty()).then_some(chosen)
    }

    /// Returns the part of a class that its bin did not take.
    pub(super) fn put_back(&mut self, set: Set) {
        self.sets.insert(set);
    }

    fn slide(&mut self) -> Option<Vec<Set>> {
        if self.sets.iter().rev().take(self.slots).map(|set| set.0).sum::<u128>() < self.capacity {
            return None;
        }
        let start = self.resume.unwrap_or((0, 0));
        let before = self.sets.range(..=start).rev().take(self.slots);
        let mut window: VecDeque<Set> = before.copied().collect();
        window.make_contiguous().reverse();
        let mut load: u128 = window.iter().map(|set| set.0).sum();
        let mut ahead = self.sets.range((Excluded(start), Unbounded));
        while load < self.capacity {
            if window.len() == self.slots {
                load -= window.pop_front()?.0;
            }
            let &set = ahead.next()?;
            window.push_back(set);
            load += set.0;
        }
        self.resume = self.sets.range(..window[0]).next_back().copied();
        Some(window.into())
    }

    fn trade_up(&self, mut small: Vec<Set>, mut load: u128) -> Option<Vec<Set>> {
        let mut large: Vec<Set> = Vec::new();
        while let Some(given) = small.pop_if(|_| load < self.capacity) {
            load -= given.0;
            let taken = match large.last() {
                None => self.sets.last()?,
                Some(&last) => {
                    self.sets.range(..last.min((self.capacity - load + 1, 0))).next_back()?
                }
            };
            load += taken.0;
            large.push(*taken);
        }
        small.extend(large.iter().rev());
        Some(small)
    }

    fn wrap(&self, mut small: Vec<Set>, mut load: u128) -> Option<Vec<Set>> {
        let mut large = Vec::new();
        for &set in self.sets.iter().rev() {
            load = load - small.pop()?.0 + set.0;
            large.push(set);
            if load >= self.capacity {
                break;
            }
        }
        small.extend(large.iter().rev());
        Some(small)
    }
}
