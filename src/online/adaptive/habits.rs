//! What each class is like: how fast its items come, and how long they stay.

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::weights::{Knob, Weights};
use crate::online::ClassKey;
use crate::online::index::grown;
use crate::sorting::Arrange;

/// Between this many and twice as many classes are remembered after their last item has left.
const REMEMBERED: usize = 8192;
/// A class's pace of arrivals is averaged over about this share of the live items.
const PACE_WINDOW_SHARE: f64 = 0.6;
/// The stays of all classes together are averaged over this many departures.
const COMMON_WINDOW: f32 = 2000.0;
/// Where stays cannot be seen, a long one is taken to be this many mean ones.
const LONG_IN_MEAN_STAYS: f32 = 3.0;

/// How long an item is expected to stay, in seconds. Both are above 0.
#[derive(Clone, Copy, Debug)]
pub(super) struct Expected {
    pub mean: f32,
    /// Few stay longer than this.
    pub long: f32,
}

/// The stays of the items that have left.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Stays {
    count: f32,
    mean: f32,
    long: f32,
}

impl Stays {
    fn is_sound(&self) -> bool {
        [self.count, self.mean, self.long].iter().all(|value| (0.0..1e12).contains(value))
    }
}

/// The room that has been asked for, with older arrivals counting less.
#[derive(Clone, Copy, Default)]
struct Pace {
    asked: f32,
    at: f64,
}

#[derive(Clone, Copy, Default)]
struct Habit {
    /// Of the class's name; 0 if that is not known.
    hash: u32,
    pace: Pace,
    stays: Stays,
}

/// The stays, as they are stored.
#[derive(Serialize, Deserialize)]
pub(super) struct StoredStays {
    common: Stays,
    classes: Vec<(u32, Stays)>,
}

#[derive(Default)]
pub(super) struct Habits {
    /// By class. An entry outlives its class, until the key is used again.
    live: Vec<Habit>,
    common: Habit,
    /// The class of the last arrival, and how much oftener than by chance that is repeated.
    last_class: u32,
    batching: f32,
    /// Classes that have gone: the later ones, and the earlier ones, which are forgotten next.
    gone: [HashMap<u32, Habit>; 2],
    /// The last to go. It joins them later, since the stay of its last item is yet to be told.
    going: Option<ClassKey>,
}

impl Habits {
    /// The key now stands for the class whose name has this hash.
    pub fn name(&mut self, class: ClassKey, hash: u64) {
        self.remember_going();
        let hash = ((hash >> 32) as u32 ^ hash as u32).max(1);
        let known = self.gone.iter().find_map(|gone| gone.get(&hash));
        *grown(&mut self.live, class.0) =
            known.copied().unwrap_or(Habit { hash, ..Habit::default() });
    }

    /// A class has lost its last copy, so its key may be given to another.
    pub fn class_ended(&mut self, class: ClassKey) {
        self.remember_going();
        self.going = Some(class);
    }

    fn remember_going(&mut self) {
        let Some(class) = self.going.take() else { return };
        if self.gone[0].len() >= REMEMBERED {
            self.gone.swap(0, 1);
            self.gone[0].clear();
        }
        let habit = self.of(class);
        self.gone[0].insert(habit.hash, habit);
    }

    pub fn prefetch(&self, class: ClassKey) {
        std::hint::black_box(self.of(class));
    }

    fn of(&self, class: ClassKey) -> Habit {
        self.live.get(class.0 as usize).copied().unwrap_or_default()
    }

    /// An item that takes this share of a bin arrives in a pool of `items`.
    pub fn arrived(&mut self, class: ClassKey, share: f32, items: u64) {
        let repeats = std::mem::replace(&mut self.last_class, class.0) == class.0;
        let excess = f32::from(repeats) - self.share_of_arrivals(class);
        self.batching += (excess - self.batching) / (items as f32 + COMMON_WINDOW);
        let now = self.common.pace.at + 1.0 / (items as f64 * PACE_WINDOW_SHARE + 20.0);
        for Habit { pace, .. } in [&mut self.common, grown(&mut self.live, class.0)] {
            *pace = Pace { asked: pace.asked / (1.0 + (now - pace.at) as f32) + share, at: now };
        }
    }

    pub fn batching(&self) -> f32 {
        self.batching
    }

    /// The class's share of what has lately arrived.
    pub fn share_of_arrivals(&self, class: ClassKey) -> f32 {
        let (own, all) = (self.of(class).pace, self.common.pace);
        own.asked / ((1.0 + (all.at - own.at) as f32) * all.asked).max(f32::MIN_POSITIVE)
    }

    pub fn left(&mut self, class: ClassKey, age_seconds: f32, weights: &Weights) {
        let own = &mut grown(&mut self.live, class.0).stays;
        own.count = (own.count + 1.0).min(1e3);
        let weight = (1.0 / own.count).max(0.1 * weights.knob(Knob::MeanStayFading)).min(1.0);
        own.mean += weight * (age_seconds - own.mean);
        let fading = (0.03 * weights.knob(Knob::LongStayFading)).min(1.0);
        own.long = age_seconds.max(own.long + fading * (age_seconds - own.long));
        let common = &mut self.common.stays;
        common.count = (common.count + 1.0).min(COMMON_WINDOW);
        common.mean += (age_seconds - common.mean) / common.count;
        common.long += (own.long - common.long) / common.count;
    }

    /// The stay of an item of no known class. `mean_stay` serves until items have left.
    pub fn typical(&self, mean_stay: f32) -> Expected {
        let Stays { count, mean, long } = self.common.stays;
        let known = count / (count + 100.0);
        let mean = (mean_stay + known * (mean - mean_stay)).max(1e-9);
        let guess = LONG_IN_MEAN_STAYS * mean_stay;
        Expected { mean, long: (guess + known * (long - guess)).max(mean) }
    }

    /// The stay of an item of this class: the typical one, until the class has shown its own.
    pub fn expected(&self, class: ClassKey, typical: Expected, weights: &Weights) -> Expected {
        let own = self.of(class).stays;
        let doubt = weights.knob(Knob::StayDoubt) + 0.01;
        let unknown = doubt / (doubt + own.count * own.count);
        let mean = (own.mean + unknown * (typical.mean - own.mean)).max(1e-9);
        Expected { mean, long: (own.long + unknown * (typical.long - own.long).max(0.0)).max(mean) }
    }

    /// The stays of the classes that have shown the most.
    pub fn stored(&self) -> StoredStays {
        let all = self.gone.iter().rev().flat_map(HashMap::values).chain(&self.live);
        let known = all.filter(|habit| habit.stays.count > 0.0);
        let latest: HashMap<_, _> = known.map(|habit| (habit.hash, habit.stays)).collect();
        let mut classes: Vec<_> = latest.into_iter().collect();
        classes.arrange_by_key(|&(hash, stays)| (!stays.count.to_bits(), hash));
        classes.truncate(REMEMBERED);
        StoredStays { common: self.common.stays, classes }
    }

    /// Takes up stored stays, as far as they make sense.
    pub fn recall(&mut self, stored: StoredStays) {
        if stored.common.is_sound() {
            self.common.stays = stored.common;
        }
        let sound = stored.classes.into_iter().filter(|(_, stays)| stays.is_sound());
        let habits = sound.map(|(hash, stays)| (hash, Habit { hash, stays, ..Habit::default() }));
        self.gone[1] = habits.collect();
        for habit in &mut self.live {
            habit.stays = self.gone[1].remove(&habit.hash).map_or(habit.stays, |old| old.stays);
        }
    }
}
