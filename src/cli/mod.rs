//! The command line. Results go to standard output, progress and logs to standard error.

mod check;
mod cluster;
mod credentials;
mod cut;
mod data;
mod demo;
mod generate;
mod input;
mod players;
mod remote;
mod replay;
mod serve;
mod solve;
mod text;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

/// Packs a stream of items into as few bins as it can, under a limit on classes per bin.
#[derive(Parser)]
#[command(name = "packd", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Start a daemon, stream video-on-demand traffic through it, and show how well it packs
    Demo(demo::Arguments),
    /// Run the daemon
    Serve(Box<serve::Arguments>),
    /// Make a signed link with which a video player can watch a title
    Link(players::Arguments),
    /// Run a trace of arrivals and departures through a pool, and report how it packed
    Replay(Box<replay::Arguments>),
    /// Pack a fixed set of items into the fewest bins, with a proved lower bound
    Solve(Box<solve::Arguments>),
    /// Cut rectangles from sheets or a strip with a guillotine, with a proved bound
    Cut(Box<cut::Arguments>),
    /// Verify a solution of solve, or a plan of cut, against its input
    Check(Box<check::Arguments>),
    /// Write a generated trace as CSV: video-on-demand traffic, or a worst case
    Generate(generate::Arguments),
    #[command(flatten)]
    Remote(Box<remote::Command>),
    /// Back up, restore and check the pools that a daemon stores
    #[command(subcommand)]
    Data(data::Action),
    /// Show a cluster of daemons, or bring pools into one
    #[command(subcommand)]
    Cluster(cluster::Action),
    /// Print a completion script for a shell
    Completions {
        /// The shell to write it for
        shell: clap_complete::Shell,
    },
}

/// Wrong usage that the argument parser cannot see. It exits with 2, as the parser's errors do.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct UsageError(String);

/// Runs the command that the process was started with.
pub fn main() -> ExitCode {
    let Err(error) = run(Arguments::parse().command) else {
        return ExitCode::SUCCESS;
    };
    let mut causes = error.chain().filter_map(|cause| cause.downcast_ref::<std::io::Error>());
    if causes.any(|cause| cause.kind() == std::io::ErrorKind::BrokenPipe) {
        // The reader has all it wants, as in `packd generate | head`.
        return ExitCode::SUCCESS;
    }
    eprintln!("error: {error:#}");
    ExitCode::from(if error.is::<UsageError>() { 2 } else { 1 })
}

fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Demo(arguments) => demo::run(arguments),
        Command::Serve(arguments) => serve::run(*arguments),
        Command::Link(arguments) => players::run(arguments),
        Command::Replay(arguments) => replay::run(*arguments),
        Command::Solve(arguments) => solve::run(*arguments),
        Command::Cut(arguments) => cut::run(*arguments),
        Command::Check(arguments) => check::run(*arguments),
        Command::Generate(arguments) => generate::run(arguments),
        Command::Remote(command) => remote::run(*command),
        Command::Data(action) => data::run(action),
        Command::Cluster(action) => cluster::run(action),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "packd", &mut script);
            Ok(std::io::Write::write_all(&mut std::io::stdout(), &script)?)
        }
    }
}
