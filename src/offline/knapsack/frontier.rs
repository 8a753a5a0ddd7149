//! The rows of the knapsack's dynamic programme, as lists of the states that no other state beats.

/// Something to take or leave.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::offline) struct Offer {
    pub size: u64,
    pub value: u64,
}

/// A set of offers, by its totals and the last link of its trail.
#[derive(Clone, Copy, Debug)]
pub(in crate::offline) struct State {
    pub size: u64,
    pub value: u64,
    link: u32,
}

impl State {
    pub(super) const EMPTY: Self = Self { size: 0, value: 0, link: u32::MAX };
}

/// Keeps the trails by which states are traced back to their offers.
#[derive(Default)]
pub(in crate::offline) struct Frontier {
    /// The link before, and the number of an offer.
    links: Vec<(u32, u32)>,
}

impl Frontier {
    /// With the lists that go with them, these take some hundreds of megabytes.
    const LINKS_MAX: usize = 1 << 23;

    /// The least size for each value that some of the offers add up to, in rising order of both.
    /// Returns `None` if `go_on`, which is told the steps, says no, or memory is short.
    pub(in crate::offline) fn of(
        &mut self,
        offers: &[Offer],
        capacity: u64,
        mut go_on: impl FnMut(usize) -> bool,
    ) -> Option<Vec<State>> {
        let (mut states, mut next) = (vec![State::EMPTY], Vec::new());
        for (number, &offer) in offers.iter().enumerate() {
            self.merge(&states, &states, Some((number, offer)), capacity, |_| true, &mut next);
            std::mem::swap(&mut states, &mut next);
            if !go_on(10 * states.len()) || self.is_full() {
                return None;
            }
        }
        Some(states)
    }

    pub(super) fn is_full(&self) -> bool {
        self.links.len() > Self::LINKS_MAX
    }

    /// Merges `kept` with what `extended` becomes by taking an offer, if there is one.
    pub(super) fn merge(
        &mut self,
        kept: &[State],
        extended: &[State],
        offer: Option<(usize, Offer)>,
        capacity: u64,
        is_hopeful: impl Fn(&State) -> bool,
        merged: &mut Vec<State>,
    ) {
        merged.clear();
        let Offer { size, value } = offer.map_or_else(Offer::default, |offer| offer.1);
        let fitting = extended.partition_point(|state| size <= capacity - state.size);
        let (mut old, mut new, mut value_min) = (0, 0, 0);
        while old < kept.len() || new < fitting {
            let grown = extended[..fitting].get(new).map(|state| State {
                size: state.size + size,
                value: state.value + value,
                link: state.link,
            });
            let is_first = |a: &State, b: &State| (a.size, b.value) < (b.size, a.value);
            let grown =
                grown.filter(|grown| kept.get(old).is_none_or(|kept| is_first(grown, kept)));
            let mut state = grown.unwrap_or_else(|| kept[old]);
            *if grown.is_some() { &mut new } else { &mut old } += 1;
            if state.value < value_min || !is_hopeful(&state) {
                continue;
            }
            if let Some((number, _)) = offer.filter(|_| grown.is_some()) {
                self.links.push((state.link, number as u32));
                state.link = self.links.len() as u32 - 1;
            }
            value_min = state.value + 1;
            merged.push(state);
        }
    }

    /// The numbers of a state's offers.
    pub(in crate::offline) fn trace(&self, state: &State) -> impl Iterator<Item = usize> {
        let link = |at: u32| self.links.get(at as usize);
        std::iter::successors(link(state.link), move |last| link(last.0)).map(|at| at.1 as usize)
    }
}
