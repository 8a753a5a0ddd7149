//! Checks what the clients of one pool were told against each other.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::{CAPACITY, CLASS_SLOTS};

/// A change that the watcher saw.
#[derive(Clone, Debug)]
pub enum Change {
    Placed { id: String, class: String, size: u64, bin: String },
    Released { id: String },
    Other,
}

/// What a writer was told. An id is placed, perhaps placed again, released, and never used again.
#[derive(Clone, Debug)]
pub enum Answer {
    Placed { id: String, bin: String, replayed: bool, revision: u64 },
    Released { id: String, existed: bool, revision: u64 },
}

#[derive(Clone, Debug, Default)]
pub struct History {
    /// From the first change on, with their revisions.
    pub changes: Vec<(u64, Change)>,
    pub answers: Vec<Answer>,
    /// The latest revision that was answered before a read was sent, and the revision that it gave.
    pub reads: Vec<(u64, u64)>,
    /// Each item with its bin, after the last answer.
    pub listing: BTreeMap<String, String>,
}

/// An item as the watcher saw it.
struct Life<'a> {
    bin: &'a str,
    placed: u64,
    released: Option<u64>,
}

macro_rules! ensure {
    ($holds:expr, $($fault:tt)*) => {
        if !$holds {
            return Err(format!($($fault)*));
        }
    };
}

impl History {
    pub fn check(&self) -> Result<(), String> {
        let (lives, mut kept) = (self.replay()?, BTreeMap::new());
        for answer in &self.answers {
            let (Answer::Placed { id, .. } | Answer::Released { id, .. }) = answer;
            let life =
                lives.get(id.as_str()).ok_or(format!("{id} is lost: it was never stored"))?;
            // A request that is sent again is answered as a replay, at some later revision.
            let fits =
                |at: u64, revision: u64, first: bool| at == revision || !first && at < revision;
            match answer {
                Answer::Placed { bin, replayed, revision, .. } => {
                    ensure!(life.bin == bin, "{id} is in two bins: {bin} and {}", life.bin);
                    ensure!(
                        fits(life.placed, *revision, !replayed),
                        "{answer:?} has the wrong revision"
                    );
                    let is_again = kept.insert(id.clone(), bin.clone()).is_some();
                    ensure!(*replayed || !is_again, "{id} is lost: it was placed anew");
                }
                Answer::Released { existed, revision, .. } => {
                    let is_stored = life.released.is_some_and(|at| fits(at, *revision, *existed));
                    ensure!(is_stored, "{answer:?} is lost");
                    kept.remove(id);
                }
            }
        }
        for (id, bin) in &kept {
            let is_kept =
                self.listing.get(id) == Some(bin) && lives[id.as_str()].released.is_none();
            ensure!(is_kept, "{id} is lost from {bin}");
        }
        ensure!(kept.len() == self.listing.len(), "the pool has items that nobody keeps");
        for (answered, read) in &self.reads {
            ensure!(read >= answered, "a stale read gave revision {read} after {answered}");
        }
        Ok(())
    }

    /// Makes the changes on bins of its own, and checks the limits after each.
    fn replay(&self) -> Result<HashMap<&str, Life<'_>>, String> {
        let mut lives = HashMap::<&str, Life>::new();
        let mut bins = HashMap::<&str, HashMap<&str, (&str, u64)>>::new();
        for (expected, (revision, change)) in (1..).zip(&self.changes) {
            ensure!(expected == *revision, "the watch gave revision {revision} for {expected}");
            match change {
                Change::Placed { id, class, size, bin } => {
                    let life = Life { bin, placed: expected, released: None };
                    ensure!(lives.insert(id, life).is_none(), "{id} is in two bins: placed twice");
                    let items = bins.entry(bin).or_default();
                    items.insert(id, (class, *size));
                    let load: u64 = items.values().map(|(_, size)| size).sum();
                    let classes: BTreeSet<_> = items.values().map(|(class, _)| class).collect();
                    let is_within = load <= CAPACITY && classes.len() <= CLASS_SLOTS;
                    ensure!(is_within, "{bin} is over a limit at revision {revision}");
                }
                Change::Released { id } => {
                    let life = lives.get_mut(id.as_str()).filter(|life| life.released.is_none());
                    let life = life.ok_or(format!("{id} was released while absent"))?;
                    life.released = Some(expected);
                    bins.entry(life.bin).or_default().remove(id.as_str());
                }
                Change::Other => {}
            }
        }
        Ok(lives)
    }
}

#[test]
fn the_checker_finds_planted_faults() {
    fn change(id: &str, class: &str, size: u64) -> Change {
        Change::Placed { id: id.into(), class: class.into(), size, bin: "one".into() }
    }
    fn answer(id: &str, bin: &str, revision: u64) -> Answer {
        Answer::Placed { id: id.into(), bin: bin.into(), replayed: false, revision }
    }
    let released = Answer::Released { id: "a".into(), existed: true, revision: 3 };
    let sound = History {
        changes: vec![
            (1, change("a", "x", 5)),
            (2, change("b", "y", 5)),
            (3, Change::Released { id: "a".into() }),
        ],
        answers: vec![answer("a", "one", 1), answer("b", "one", 2), released],
        reads: vec![(2, 3)],
        listing: [("b".into(), "one".into())].into(),
    };
    assert_eq!(sound.check(), Ok(()));
    type Plant = fn(&mut History);
    let faults: [(&str, Plant); 10] = [
        ("b is lost from", |history| history.listing.clear()),
        ("c is lost", |history| history.answers.push(answer("c", "one", 4))),
        ("placed anew", |history| history.answers.push(answer("b", "one", 2))),
        ("} is lost", |history| history.changes.truncate(2)),
        ("two bins", |history| history.answers.push(answer("b", "two", 2))),
        ("placed twice", |history| history.changes.push((4, change("a", "x", 1)))),
        ("over a limit", |history| history.changes.push((4, change("c", "y", 16)))),
        ("over a limit", |history| {
            history
                .changes
                .extend([(4, "p"), (5, "q"), (6, "r")].map(|(at, id)| (at, change(id, id, 1))))
        }),
        ("stale read", |history| history.reads.push((3, 2))),
        ("the watch gave", |history| history.changes.push((5, Change::Other))),
    ];
    for (fault, plant) in faults {
        let mut history = sound.clone();
        plant(&mut history);
        let found = history.check().unwrap_err();
        assert!(found.contains(fault), "{fault}: {found}");
    }
}
