//! One stream of a run.

use std::sync::Arc;
use std::task::{Poll, ready};
use std::time::{Duration, Instant};

use tonic::{Status, Streaming};

use super::gate::Gate;
use super::{Pace, Traffic};
use crate::proto::pack_request::Operation;
use crate::proto::pack_response::Outcome;
use crate::proto::{ItemSpec, PackRequest, PackResponse, Release};
use crate::workload::Event;

const ANSWERS_PER_PROGRESS: u64 = 4096;

pub(super) struct OpenStream {
    responses: Streaming<PackResponse>,
    gate: Arc<Gate>,
}

#[derive(Default)]
pub(super) struct Tally {
    pub answered: u64,
    pub refused: u64,
    pub latencies: Vec<Duration>,
}

/// Every so many requests are timed, and open the window again. Reading the clock and waking the
/// sender for each would cost as much as the request.
fn stride(pace: Pace) -> u64 {
    match pace {
        Pace::Window(window) => (window / 8).clamp(1, 64),
        Pace::Rate(_) => 1,
    }
}

fn hexadecimal(number: u64, digits: u32) -> impl Iterator<Item = char> {
    (0..digits)
        .rev()
        .map(move |place| char::from(b"0123456789abcdef"[(number >> (4 * place)) as usize & 15]))
}

/// Ids are 16 bytes long and class names 14.
fn request(traffic: &Traffic, event: Event) -> PackRequest {
    let name = |id: u64| hexadecimal(u64::from(traffic.id_space) << 48 | id, 16).collect();
    let operation = match event {
        Event::Release { id } => Operation::Release(Release { id: name(id) }),
        Event::Place { id, class, size } => {
            let class_id = "title-".chars().chain(hexadecimal(class.into(), 8)).collect();
            Operation::Place(ItemSpec { id: name(id), class_id, size, ..ItemSpec::default() })
        }
    };
    PackRequest { pool: traffic.pool.clone(), operation: Some(operation) }
}

pub(super) async fn open(
    mut traffic: Traffic,
    gate: Arc<Gate>,
    pace: Pace,
) -> Result<OpenStream, Status> {
    let (client, own, stride) = (traffic.client.clone(), Arc::clone(&gate), stride(pace));
    let (mut sent, mut allowed) = (0, 0);
    let requests = futures_util::stream::poll_fn(move |context| {
        if sent == allowed && sent < own.total {
            allowed = ready!(own.poll_allowed(sent, context));
        }
        if matches!(pace, Pace::Window(_)) && sent % stride == 0 {
            own.sent_at().push_back(Instant::now());
        }
        sent += 1;
        Poll::Ready(traffic.events.next().map(|event| request(&traffic, event)))
    });
    Ok(OpenStream { responses: client.pack_once(requests).await?, gate })
}

impl OpenStream {
    /// `pace` is this stream's own.
    pub async fn read(
        mut self,
        began: Instant,
        pace: Pace,
        progress: &(impl Fn(u64) + Sync),
    ) -> Result<Tally, Status> {
        let (mut tally, stride) = (Tally::default(), stride(pace));
        while tally.answered < self.gate.total {
            let response = self.responses.message().await?;
            let response = response.ok_or_else(|| Status::aborted("the stream ended early"))?;
            tally.refused += u64::from(matches!(response.outcome, Some(Outcome::Refused(_))));
            if tally.answered % stride == 0 {
                let sent_at = match pace {
                    Pace::Window(window) => {
                        let sent_at = self.gate.sent_at().pop_front();
                        self.gate.allow((tally.answered + 1).saturating_add(window));
                        sent_at.unwrap_or(began)
                    }
                    Pace::Rate(rate) => {
                        began + Duration::from_secs_f64(tally.answered as f64 / rate)
                    }
                };
                tally.latencies.push(sent_at.elapsed());
                self.gate.set_answered(tally.answered + 1);
            }
            tally.answered += 1;
            if tally.answered % ANSWERS_PER_PROGRESS == 0 {
                progress(ANSWERS_PER_PROGRESS);
            }
        }
        self.gate.set_answered(tally.answered);
        progress(tally.answered % ANSWERS_PER_PROGRESS);
        Ok(tally)
    }
}
