//! The commands that talk to a running daemon.

mod bench;
mod bin;
mod class;
pub(super) mod cluster;
mod export;
mod import;
mod item;
mod output;
mod plan;
mod pool;
mod rules;
mod settings;
mod watch;

use std::time::Duration;

use anyhow::{Result, anyhow};
use clap::{Args, Subcommand};
use prost::{Message, Name};

use crate::client::{Builder, Call, Client, Error, Listing};
use output::{escape, print, to_json};

/// The most entries that the daemon takes in one request.
const ENTRIES_MAX: usize = 10_000;
/// Well under the daemon's limit on a message.
const REQUEST_BYTES: usize = 1 << 20;

#[derive(Subcommand)]
pub(super) enum Command {
    /// Create, show, change and delete a daemon's pools
    Pool(Arguments<pool::Action>),
    /// Show a pool's bins; add, cordon, drain and fail them
    Bin(Arguments<bin::Action>),
    /// Place, release, look up, import and export items
    Item(Arguments<item::Action>),
    /// Keep a pool's catalogue of classes, and their copies
    Class(Arguments<class::Action>),
    /// Find, show, apply and cancel plans, and confirm their moves
    Plan(Arguments<plan::Action>),
    /// Print a pool's changes as they happen
    Watch(watch::Arguments),
    /// Measure a daemon's throughput and latency, on temporary pools named after --pool
    Bench(bench::Arguments),
}

#[derive(Args)]
pub(super) struct Arguments<Action: Subcommand> {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    target: Target,
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Daemon")]
struct Target {
    /// The daemon's gRPC address; for a cluster, several with commas between
    #[arg(long, global = true, env = "PACKD_SERVER", value_name = "URL")]
    #[arg(default_value = "http://127.0.0.1:7070")]
    server: String,
    /// The pool to work on
    #[arg(long, global = true, env = "PACKD_POOL", value_name = "NAME", default_value = "default")]
    pool: String,
    /// Print JSON, for programs
    #[arg(long, global = true)]
    json: bool,
    #[command(flatten)]
    credentials: super::credentials::Credentials,
}

pub(super) fn run(command: Command) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(async {
        match command {
            Command::Pool(given) => pool::run(given.action, given.target.connect().await?).await,
            Command::Bin(given) => bin::run(given.action, &given.target.connect().await?).await,
            Command::Item(given) => item::run(given.action, &given.target.connect().await?).await,
            Command::Class(given) => class::run(given.action, &given.target.connect().await?).await,
            Command::Plan(given) => plan::run(given.action, &given.target.connect().await?).await,
            Command::Watch(given) => watch::run(given).await,
            Command::Bench(given) => bench::run(given).await,
        }
    })
}

impl Target {
    async fn connect(self) -> Result<Remote> {
        let patient = |client: Builder| client.retry_for(Duration::from_secs(10));
        let client = self.credentials.connect(&self.server, patient).await?;
        Ok(Remote { client, pool: self.pool, json: self.json })
    }
}

/// A pool of a daemon, and how to show what it answers.
struct Remote {
    client: Client,
    pool: String,
    json: bool,
}

/// A daemon's messages may quote what its clients sent.
fn failure(error: Error) -> anyhow::Error {
    anyhow!("{}", escape(&error.to_string()))
}

impl Remote {
    fn pool(&self) -> String {
        self.pool.clone()
    }

    async fn call<R: Call>(&self, request: R) -> Result<R::Response> {
        self.client.call(request).await.map_err(failure)
    }

    /// Prints a response as JSON, or else what `text` makes of it.
    fn show<M: Name>(&self, response: &M, text: impl FnOnce(&M) -> String) -> Result<()> {
        print(&if self.json { to_json(response)? } else { text(response) })
    }

    /// Makes a call and shows its response.
    async fn ask<R: Call<Response: Name>>(
        &self,
        request: R,
        text: impl FnOnce(&R::Response) -> String,
    ) -> Result<R::Response> {
        let response = self.call(request).await?;
        self.show(&response, text)?;
        Ok(response)
    }

    /// Makes a call whose response has nothing to tell people but that it worked.
    async fn tell<R: Call<Response: Name>>(&self, request: R, done: String) -> Result<()> {
        self.ask(request, |_| done).await.map(drop)
    }

    /// A whole listing, as one page.
    async fn list<R: Listing>(&self, request: R) -> Result<R::Response> {
        self.list_until(request, |_| false).await
    }

    async fn list_until<R: Listing>(
        &self,
        request: R,
        is_enough: impl Fn(&R::Response) -> bool,
    ) -> Result<R::Response> {
        let mut pages = self.client.pages(request);
        let mut all = R::Response::default();
        while !is_enough(&all)
            && let Some(page) = pages.receive().await.map_err(failure)?
        {
            absorb(&mut all, &page)?;
        }
        Ok(all)
    }

    /// Sends entries in as many requests as it takes, and joins the responses.
    async fn call_in_parts<E: Message, R: Call>(
        &self,
        entries: Vec<E>,
        request: impl Fn(Vec<E>) -> R,
    ) -> Result<R::Response> {
        let mut all = R::Response::default();
        for part in parts(entries) {
            absorb(&mut all, &self.call(request(part)).await?)?;
        }
        Ok(all)
    }
}

/// Protobuf's own merge: lists are joined, and the later revision stands.
fn absorb<M: Message>(all: &mut M, part: &M) -> Result<()> {
    Ok(all.merge(part.encode_to_vec().as_slice())?)
}

/// Splits entries into one or more lists that each fit a request.
fn parts<E: Message>(entries: Vec<E>) -> Vec<Vec<E>> {
    let (mut parts, mut part, mut bytes) = (Vec::new(), Vec::new(), 0);
    for entry in entries {
        if part.len() == ENTRIES_MAX || bytes >= REQUEST_BYTES {
            parts.push(std::mem::take(&mut part));
            bytes = 0;
        }
        bytes += entry.encoded_len();
        part.push(entry);
    }
    parts.push(part);
    parts
}

/// Parses `NAME=AMOUNT`.
fn amount(text: &str) -> Result<(String, u64), String> {
    let parsed = text
        .split_once('=')
        .and_then(|(name, amount)| Some((name.trim().to_owned(), amount.trim().parse().ok()?)));
    parsed.ok_or_else(|| "write NAME=AMOUNT with a whole number, such as storage=4000".to_owned())
}
