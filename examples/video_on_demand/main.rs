//! The two parts that a video service adds to packd. `docs/video-on-demand.md` is the guide.
//!
//! - `viewers` is the front end: it asks for a disk for each viewer of a made-up evening.
//! - `movers` carries out the moves of the running plan, and confirms each.
//!
//! The daemon's address is taken from `PACKD_SERVER`.

use std::error::Error;

use packd::client::Client;
use packd::proto::event::Kind;
use packd::proto::pack_response::Outcome;
use packd::proto::{
    ConfirmMoveRequest, GetPlanRequest, ItemSpec, ListItemsRequest, Placed, PlanState,
};
use packd::workload::{Event, Zipf};

type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

const POOL: &str = "vod";
const TITLES: &str = include_str!("titles.csv");
const BIT_RATES_MBPS: [u64; 4] = [3, 5, 8, 16];

#[tokio::main]
async fn main() -> Result {
    let address = std::env::var("PACKD_SERVER").unwrap_or("127.0.0.1:7070".to_owned());
    run(&std::env::args().nth(1).unwrap_or_default(), &address).await
}

pub(crate) async fn run(part: &str, address: &str) -> Result {
    match part {
        "viewers" => viewers(&Client::connect(address).await?).await,
        "movers" => movers(&Client::connect(address).await?).await,
        _ => Err("say which part to run: viewers or movers".into()),
    }
}

async fn viewers(client: &Client) -> Result {
    let titles: Vec<_> = TITLES.lines().skip(1).filter_map(|row| row.split(',').next()).collect();
    let mut evening = Zipf::default();
    evening.titles = titles.len() as u32;
    evening.sizes = BIT_RATES_MBPS.to_vec();
    evening.live_items = Some(900);
    evening.arrivals = Some(3000);
    let events = evening.events()?;

    let (mut requests, mut responses) = client.pack(POOL).await?;
    let send = async move {
        for event in events {
            match event {
                Event::Place { id, class, size } => {
                    let title = titles[class as usize];
                    let mut viewer = ItemSpec::new(format!("viewer-{id}"), title, size);
                    // If this front end dies, its viewers are released within the hour.
                    viewer.ttl_seconds = 3600;
                    requests.place(viewer).await?;
                }
                Event::Release { id } => requests.release(format!("viewer-{id}")).await?,
            }
        }
        // Midnight: two in three viewers go to bed. Releasing one who has left does no harm.
        for id in (0..3000).filter(|id| id % 3 != 0) {
            requests.release(format!("viewer-{id}")).await?;
        }
        Ok(())
    };
    let (mut served, mut turned_away) = (0, 0);
    let receive = async {
        while let Some(response) = responses.receive().await? {
            match response.outcome {
                Some(Outcome::Placed(placed)) => {
                    prepare_disk(&placed, &response.id);
                    served += 1;
                }
                Some(Outcome::Refused(_)) => turned_away += 1,
                _ => {}
            }
        }
        Ok::<_, packd::client::Error>(())
    };
    tokio::try_join!(send, receive)?;
    println!("served {served} viewers, turned {turned_away} away");
    Ok(())
}

/// A real service would delete and copy files here, before it starts the stream.
fn prepare_disk(placed: &Placed, viewer: &str) {
    for title in &placed.drop_class_ids {
        println!("{}: delete {title}", placed.bin);
    }
    if placed.load_class {
        println!("{}: fetch the title of {viewer}", placed.bin);
    }
}

async fn movers(client: &Client) -> Result {
    // Some moves began before we did. List those, and watch from the listing's revision.
    let mut request = ListItemsRequest::default();
    (request.pool, request.moving) = (POOL.to_owned(), true);
    let mut pages = client.pages(request);
    let (mut waiting, mut revision) = (Vec::new(), None);
    while let Some(page) = pages.receive().await? {
        revision.get_or_insert(page.revision);
        waiting.extend(page.items);
    }
    let mut watch = client.watch(POOL, revision).await?;

    let mut request = GetPlanRequest::default();
    request.pool = POOL.to_owned();
    let plan = client.call(request).await?.plan;
    let mut is_running = plan.is_some_and(|plan| plan.state() == PlanState::Running);

    let mut moved = 0;
    for item in waiting {
        moved += hand_over(client, item.spec.unwrap_or_default().id, item.moving_to).await?;
    }
    // A real service would go on for ever.
    while is_running {
        match watch.receive().await?.kind {
            Some(Kind::MoveStarted(started)) => {
                let target = started.target.unwrap_or_default();
                prepare_disk(&target, &started.id);
                moved += hand_over(client, started.id, target.bin).await?;
            }
            Some(Kind::PlanEnded(_)) => is_running = false,
            _ => {}
        }
    }
    println!("moved {moved} viewers");
    Ok(())
}

/// A real service would switch the viewer's stream first, and call `FailMove` if it could not.
/// Gives the number of viewers moved.
async fn hand_over(client: &Client, viewer: String, disk: String) -> Result<u32> {
    let mut request = ConfirmMoveRequest::default();
    (request.pool, request.id, request.to_bin) = (POOL.to_owned(), viewer, disk);
    match client.call(request).await {
        Ok(_) => Ok(1),
        // The viewer left meanwhile, or the move timed out.
        Err(error) if error.code() == packd::client::Code::FailedPrecondition => Ok(0),
        Err(error) => Err(error.into()),
    }
}
