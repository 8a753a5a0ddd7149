//! Streams items to a daemon, and prints where they go.
//!
//! ```sh
//! packd serve --memory --capacity 100 --classes 2 &
//! cargo run --example client -- 127.0.0.1:7070
//! ```

use packd::client::{Client, Error};
use packd::proto::pack_response::Outcome;
use packd::proto::{GetStatsRequest, ItemSpec};

const TITLES: [&str; 3] = ["metropolis", "nosferatu", "sunrise"];

#[tokio::main]
async fn main() -> Result<(), Error> {
    run(&std::env::args().nth(1).unwrap_or("127.0.0.1:7070".to_owned())).await
}

pub(crate) async fn run(address: &str) -> Result<(), Error> {
    let client = Client::connect(address).await?;
    let (mut requests, mut responses) = client.pack("default").await?;

    // `move`, so that the sender is dropped when it is done, which ends the responses.
    let send = async move {
        for number in 0..6 {
            requests
                .place(ItemSpec::new(format!("viewer-{number}"), TITLES[number % 3], 20))
                .await?;
        }
        requests.release("viewer-0").await
    };
    let receive = async {
        while let Some(response) = responses.receive().await? {
            let id = response.id;
            match response.outcome {
                Some(Outcome::Placed(placed)) => println!("{id}: placed in {}", placed.bin),
                Some(Outcome::Released(left)) => println!("{id}: released from {}", left.bin),
                Some(Outcome::Refused(refused)) => println!("{id}: refused: {}", refused.message),
                other => println!("{id}: {other:?}"),
            }
        }
        Ok(())
    };
    tokio::try_join!(send, receive)?;

    let stats = client.call(GetStatsRequest::default()).await?.stats.unwrap_or_default();
    println!("{} items in {} bins", stats.items, stats.bins_in_use);
    Ok(())
}
