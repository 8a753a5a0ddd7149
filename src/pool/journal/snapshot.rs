//! Writing a view as a snapshot.

use super::encoding::encode;
use super::format1::{self, Record};
use super::format2::Supplementer;
use crate::online::{BinKey, ClassKey};
use crate::pool::state::{Reader, View};

const CHUNK_BYTES: usize = 256 * 1024;

/// Writes the records of one key of a table, if the key is in use.
type Section = fn(Reader, u32, &mut Supplementer, &mut Vec<u8>) -> Option<()>;

impl View {
    /// Encodes the view as a snapshot, one chunk at a time, for [`Recovery`](crate::pool::Recovery).
    pub fn into_chunks(mut self) -> impl Iterator<Item = Vec<u8>> + Send {
        let (mut more, mut learned) = (Supplementer::new(self.format), self.learned.take());
        let pool = self.read();
        let sections: [(Section, u32); 6] = [
            (head, 1),
            (class, pool.classes.end()),
            (bin, pool.bins.end()),
            (item, pool.items.end()),
            (copies, pool.classes.end()),
            (tail, 1),
        ];
        let mut places =
            sections.into_iter().flat_map(|(write, end)| (0..end).map(move |key| (write, key)));
        std::iter::from_fn(move || {
            let mut chunk = Vec::with_capacity(CHUNK_BYTES + 4096);
            learned.take().inspect(|learned| more.learned(learned, &mut chunk));
            while chunk.len() < CHUNK_BYTES {
                let Some((write, key)) = places.next() else { break };
                write(self.read(), key, &mut more, &mut chunk);
            }
            (!chunk.is_empty()).then_some(chunk)
        })
    }
}

fn head(pool: Reader, _: u32, more: &mut Supplementer, chunk: &mut Vec<u8>) -> Option<()> {
    let (config, items) = ((&**pool.config()).into(), pool.items.len() as u32);
    more.settings(pool.config(), chunk);
    encode(&Record::Head { config, revision: pool.revision(), items }, chunk);
    Some(())
}

fn class(pool: Reader, key: u32, more: &mut Supplementer, chunk: &mut Vec<u8>) -> Option<()> {
    let record = pool.classes.get(key)?;
    let entry = record.entry.as_deref().map(|entry| Box::new(entry.into()));
    record.entry.iter().for_each(|entry| more.class(entry, chunk));
    encode(&Record::Class { key, name: &record.name, entry }, chunk);
    Some(())
}

fn bin(pool: Reader, key: u32, more: &mut Supplementer, chunk: &mut Vec<u8>) -> Option<()> {
    let (record, bin) = (pool.bins.get(key)?, pool.packing().bin(BinKey(key)));
    let stored = format1::Bin {
        key,
        name: &record.name,
        bin_type: record.bin_type.as_deref(),
        shape: (&bin.shape()).into(),
        cost: record.cost,
        added: record.added,
        order: bin.order,
        group: bin.group,
        state: record.state.into(),
        closed: record.closed,
        emptying: record.emptying,
        idle: pool.copies.idle(BinKey(key)).iter().map(|class| class.0).collect(),
    };
    if record.bin_type.is_none() {
        more.bin(&record.tags, chunk);
    }
    more.draining(record.draining, chunk);
    encode(&Record::Bin(Box::new(stored)), chunk);
    Some(())
}

fn item(pool: Reader, key: u32, more: &mut Supplementer, chunk: &mut Vec<u8>) -> Option<()> {
    let record = pool.items.get(key)?;
    let copy = pool.packing().copy(record.copy);
    let stored = Record::Item {
        id: &record.id,
        class: copy.class.0,
        bin: copy.bin.0,
        size: record.size,
        answer: record.first_answer.into(),
        extras: record.extras.as_deref().map(Into::into),
    };
    more.item(record.extras.as_deref(), record.arrived_ms, chunk);
    encode(&stored, chunk);
    let reservation = pool.moves.reservations.get(&key)?;
    let (bin, answer) =
        (pool.packing().copy(reservation.copy).bin.0, reservation.first_answer.into());
    encode(&Record::Reservation { bin, step: (&reservation.step).into(), answer }, chunk);
    Some(())
}

fn copies(pool: Reader, class: u32, _: &mut Supplementer, chunk: &mut Vec<u8>) -> Option<()> {
    let (idle, held) = (pool.copies.idle_in(ClassKey(class)), pool.copies.held_in(ClassKey(class)));
    (idle.len() + held.len() > 0).then(|| {
        let idle_in = idle.iter().map(|bin| bin.0).collect();
        let held_in = held.iter().map(|&(bin, hold)| (bin.0, hold.into())).collect();
        encode(&Record::Copies { class, idle_in, held_in }, chunk);
    })
}

fn tail(pool: Reader, _: u32, more: &mut Supplementer, chunk: &mut Vec<u8>) -> Option<()> {
    pool.moves.run.iter().for_each(|run| more.run(run, chunk));
    more.names(&pool.next.names, chunk);
    let run = pool.moves.run.as_ref().map(|run| Box::new(run.into()));
    encode(
        &Record::Tail { next_bin_number: pool.next.names.next(), next_order: pool.next.order, run },
        chunk,
    );
    Some(())
}
