//! The messages of a `Pack` stream while they are queued.
//!
//! Thousands are in flight at once. As wire types they would take some 400 bytes and three
//! allocations each, made on one thread and freed on another, and would push the pool out of the
//! processor's cache. So the usual ones travel in under 100 bytes, and never become wire types.

use crate::daemon::service::wire::items;
use crate::pool::{
    Departure, Item, Name, PREFETCHED_MAX, Placement, Pool, PoolConfig, Refusal, RefusalReason,
};
use crate::proto::pack_request::Operation;
use crate::proto::pack_response::Outcome;
use crate::proto::{self, PackRequest, PackResponse};

/// A request, and the pool that it names.
#[derive(Debug, PartialEq)]
pub(crate) struct Addressed {
    pub pool: Name,
    pub request: Request,
}

impl From<PackRequest> for Addressed {
    fn from(PackRequest { pool, operation }: PackRequest) -> Self {
        Self { pool: pool.into(), request: operation.into() }
    }
}

/// The tag has a word of its own. Were it in a name's spare byte, each move through a stream's
/// `Option` and `Result` would copy the rest at odd offsets, which stalls the processor.
#[derive(Debug, PartialEq)]
#[repr(u64)]
pub(crate) enum Request {
    /// An item that names no resource, and so can be read without the pool's config.
    Place(Item),
    Release(Name),
    Other(Box<Option<Operation>>),
}

impl From<Option<Operation>> for Request {
    #[inline]
    fn from(operation: Option<Operation>) -> Self {
        match &operation {
            Some(Operation::Place(spec)) if spec.resources.is_empty() => {
                Self::Place(items::read_plain(spec))
            }
            Some(Operation::Release(release)) => Self::Release(release.id.as_str().into()),
            _ => Self::Other(Box::new(operation)),
        }
    }
}

impl Request {
    /// About how much memory the request takes besides its own size.
    pub fn extra_bytes(&self) -> usize {
        match self {
            Self::Place(item) => {
                let alternatives = item.extras().classes.iter().map(|class| 24 + class.len());
                item.id.len()
                    + item.class.len()
                    + alternatives.sum::<usize>()
                    + item.extras().rules().heap_bytes()
            }
            Self::Release(id) => id.len(),
            Self::Other(operation) => operation.as_ref().as_ref().map_or(0, Operation::encoded_len),
        }
    }

    pub fn into_wire(self) -> Option<Operation> {
        match self {
            Self::Place(item) => Some(Operation::Place(items::spec(&PoolConfig::default(), &item))),
            Self::Release(id) => Some(Operation::Release(proto::Release { id: String::from(&id) })),
            Self::Other(operation) => *operation,
        }
    }

    /// Refuses the request without its having reached a pool.
    pub fn turn_away(self, refused: proto::Refused) -> Response {
        Response::other(into_id(self.into_wire()), 0, Ok(Outcome::Refused(refused)))
    }

    pub fn execute_all(requests: Vec<Self>, pool: &mut Pool) -> Vec<Response> {
        let (mut responses, mut requests) =
            (Vec::with_capacity(requests.len()), requests.into_iter());
        while requests.len() > 0 {
            if requests.len() > 1 {
                let run = requests.as_slice().iter().take(PREFETCHED_MAX);
                pool.prefetch(run.filter_map(|request| match request {
                    Self::Place(item) => Some((item.id(), item.class())),
                    Self::Release(id) => Some((id.as_str(), "")),
                    Self::Other(_) => None,
                }));
            }
            let run = requests.by_ref().take(PREFETCHED_MAX);
            responses.extend(run.map(|request| request.execute(pool)));
        }
        responses
    }

    fn execute(self, pool: &mut Pool) -> Response {
        match self {
            Self::Place(item) => {
                let (id, answer) = (item.id.clone(), pool.place(item));
                let revision = pool.revision();
                match answer {
                    Ok(placement) if is_usual(&placement) => Response::Placed {
                        id,
                        revision,
                        bin: placement.bin,
                        load_class: placement.load_class,
                    },
                    answer => Response::other(String::from(&id), revision, answer.map(placed)),
                }
            }
            Self::Release(id) => match pool.release(&id) {
                Some(departure) => Response::Released { id, revision: pool.revision(), departure },
                None => {
                    let outcome = Outcome::Released(items::released(None));
                    Response::other(String::from(&id), pool.revision(), Ok(outcome))
                }
            },
            Self::Other(operation) => {
                let outcome = execute(pool, operation.as_ref().as_ref());
                Response::other(into_id(*operation), pool.revision(), outcome)
            }
        }
    }
}

fn is_usual(placement: &Placement) -> bool {
    let Placement { bin: _, load_class: _, opened_bin, bin_type, replayed, class, drop_classes } =
        placement;
    !opened_bin && !replayed && bin_type.is_none() && class.is_none() && drop_classes.is_empty()
}

fn placed(placement: Placement) -> Outcome {
    Outcome::Placed(items::placed(&placement))
}

fn into_id(operation: Option<Operation>) -> String {
    match operation {
        Some(Operation::Place(proto::ItemSpec { id, .. }))
        | Some(Operation::Release(proto::Release { id }))
        | Some(Operation::Resize(proto::Resize { id, .. }))
        | Some(Operation::Renew(proto::Renew { id })) => id,
        None => String::new(),
    }
}

pub(crate) fn place(pool: &mut Pool, spec: &proto::ItemSpec) -> Result<Placement, Refusal> {
    let item =
        items::read(pool.config(), spec).inspect_err(|refusal| pool.count_refusal(refusal))?;
    pool.place(item)
}

fn execute(pool: &mut Pool, operation: Option<&Operation>) -> Result<Outcome, Refusal> {
    match operation {
        Some(Operation::Place(spec)) => place(pool, spec).map(placed),
        Some(Operation::Release(release)) => {
            Ok(Outcome::Released(items::released(pool.release(&release.id).as_ref())))
        }
        Some(Operation::Resize(resize)) => {
            let resized = pool.resize(&resize.id, resize.size, resize.allow_move)?;
            Ok(Outcome::Resized(items::resized(&resized)))
        }
        Some(Operation::Renew(renew)) => {
            Ok(Outcome::Renewed(proto::Renewed { existed: pool.renew(&renew.id) }))
        }
        None => {
            let message = "the request has no operation, or one that this daemon does not know";
            Err(Refusal::new(RefusalReason::Invalid, message))
                .inspect_err(|refusal| pool.count_refusal(refusal))
        }
    }
}

/// Its tag is a word, as that of a [`Request`] is.
#[repr(u64)]
pub(crate) enum Response {
    Placed { id: Name, revision: u64, bin: Name, load_class: bool },
    Released { id: Name, revision: u64, departure: Departure },
    Other(Box<PackResponse>),
}

impl Response {
    fn other(id: String, revision: u64, outcome: Result<Outcome, Refusal>) -> Self {
        let outcome = outcome.unwrap_or_else(|refusal| Outcome::Refused(items::refused(refusal)));
        Self::Other(Box::new(PackResponse { id, revision, outcome: Some(outcome) }))
    }
}
