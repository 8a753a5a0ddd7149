//! The one thread that writes: it commits whatever is waiting, for all pools, with one sync.

use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::Duration;

use super::disk::{Disk, View};
use super::ledger::{Ticket, Write};
use super::tables::{self, Entry};
use crate::store::{Reply, StoreError};

/// How often an idle store looks at how full its disk is.
const TENDING_INTERVAL: Duration = Duration::from_millis(500);

pub(super) enum Request {
    Write(Write, Reply<()>),
    List(Reply<Vec<String>>),
    Read(Reply<View>),
    /// Hands the pool to the ticket, and gives a view of the database to read it from.
    Open(Ticket, Reply<(View, Entry)>),
    SetFormat(u32, Reply<()>),
    Close(Reply<()>),
}

pub(super) fn run(mut disk: Disk, requests: Receiver<Request>) {
    let (mut writes, mut replies) = (Vec::new(), Vec::<Reply<()>>::new());
    loop {
        let has_work = !writes.is_empty() || disk.can_sweep();
        let request = match has_work {
            true => requests.try_recv().map_err(|_| RecvTimeoutError::Timeout),
            false => requests.recv_timeout(TENDING_INTERVAL),
        };
        if let Ok(Request::Write(write, reply)) = request {
            writes.push(write);
            replies.push(reply);
            continue;
        }
        if has_work {
            for (reply, outcome) in replies.drain(..).zip(disk.commit(&mut writes)) {
                let _ = reply.send(outcome);
            }
            writes.clear();
        }
        match request {
            Ok(Request::List(reply)) => drop(
                reply.send(disk.read(|_, ledger| Ok(ledger.entries.keys().cloned().collect()))),
            ),
            Ok(Request::Read(reply)) => drop(reply.send(disk.view())),
            Ok(Request::Open(ticket, reply)) => drop(reply.send(open(&mut disk, &ticket))),
            Ok(Request::SetFormat(format, reply)) => drop(reply.send(disk.set_format(format))),
            Ok(Request::Close(reply)) => return drop(reply.send(disk.close())),
            Err(RecvTimeoutError::Disconnected) => return,
            Err(RecvTimeoutError::Timeout) if !has_work => disk.tend(),
            Err(RecvTimeoutError::Timeout) | Ok(Request::Write(..)) => {}
        }
    }
}

fn open(disk: &mut Disk, ticket: &Ticket) -> Result<(View, Entry), StoreError> {
    let view = disk.view()?;
    let entry = disk.read(|_, ledger| {
        let Some(&entry) = ledger.entries.get(&*ticket.pool) else { return Ok(None) };
        ledger.hand_over(ticket, tables::head(&view.transaction, entry)?);
        Ok(Some(entry))
    })?;
    Ok((view, entry.ok_or_else(|| StoreError::NotFound(ticket.pool.to_string()))?))
}
