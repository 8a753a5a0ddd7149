//! A daemon or an echo server in a process of its own.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, bail};
use packd::client::Client;
use packd::load::{self, Pace, Report, Traffic};
use packd::proto::{
    BinSpec, BinType, CreatePoolRequest, Objective, PoolConfig, PutBinsRequest, Shape,
};
use packd::workload::Event;

fn shape(slots: u32) -> Shape {
    let mut shape = Shape::default();
    (shape.capacity, shape.class_slots) = (160, slots);
    shape
}

/// Killed when dropped.
pub struct Server {
    process: Child,
    grpc: String,
    http: String,
}

impl Server {
    pub fn echo() -> Result<Self> {
        Self::start(Command::new(std::env::current_exe()?).arg("serve-echo"))
    }

    /// With no folder it stores nothing. `config` is the text of a config file.
    pub fn daemon(folder: Option<&Path>, config: &str) -> Result<Self> {
        let mut file = tempfile::NamedTempFile::new()?;
        file.write_all(config.as_bytes())?;
        let mut command = Command::new(env!("CARGO_BIN_EXE_packd"));
        command.args([
            "serve",
            "--listen",
            "127.0.0.1:0",
            "--http",
            "127.0.0.1:0",
            "--log-format",
            "json",
        ]);
        command.arg("--config").arg(file.path());
        match folder {
            Some(folder) => command.arg("--data-dir").arg(folder),
            None => command.arg("--memory"),
        };
        Self::start(&mut command)
    }

    fn start(command: &mut Command) -> Result<Self> {
        let process = command.stderr(Stdio::piped()).spawn()?;
        let mut server = Self { process, grpc: String::new(), http: String::new() };
        let mut log = BufReader::new(server.process.stderr.take().context("no log")?).lines();
        while let Some(line) = log.next().transpose()? {
            let entry: serde_json::Value = serde_json::from_str(&line).context(line)?;
            if let (Some(grpc), Some(http)) = (entry["grpc"].as_str(), entry["http"].as_str()) {
                (server.grpc, server.http) = (grpc.to_owned(), http.to_owned());
                std::thread::spawn(move || log.count());
                return Ok(server);
            }
        }
        bail!("the server ended before it was ready")
    }

    pub async fn connect(&self) -> Result<Client> {
        Ok(Client::connect(&self.grpc).await?)
    }

    /// A pool of bins with capacity 160 and 8 class slots. The echo server has none, and needs none.
    pub async fn create_pool(&self, name: &str, policy: &str) -> Result<()> {
        self.create_pool_with(name, policy, |_| {}).await
    }

    pub async fn create_pool_with(
        &self,
        name: &str,
        policy: &str,
        change: impl FnOnce(&mut PoolConfig),
    ) -> Result<()> {
        let (mut kind, mut config) = (BinType::default(), PoolConfig::default());
        kind.shape = Some(shape(8));
        (config.policy, config.bin_types) = (policy.to_owned(), vec![kind]);
        change(&mut config);
        let mut request = CreatePoolRequest::default();
        (request.name, request.config) = (name.to_owned(), Some(config));
        if !self.http.is_empty() {
            self.connect().await?.call(request).await?;
        }
        Ok(())
    }

    /// A pool of named bins with the objective `loads`, in racks of 1,000.
    pub async fn create_fleet(
        &self,
        name: &str,
        policy: &str,
        bins: u32,
        slots: u32,
    ) -> Result<()> {
        let owned = |config: &mut PoolConfig| {
            config.set_objective(Objective::Loads);
            (config.keep_copies_warm, config.bin_types) = (true, Vec::new());
        };
        self.create_pool_with(name, policy, owned).await?;
        let bin = |number: u32| {
            let mut bin = BinSpec::default();
            (bin.name, bin.shape) = (format!("disk-{number}"), Some(shape(slots)));
            bin.labels.insert("rack".to_owned(), (number / 1000).to_string());
            bin
        };
        for first in (0..bins).step_by(10_000) {
            let mut request = PutBinsRequest::default();
            request.pool = name.to_owned();
            request.bins = (first..bins.min(first + 10_000)).map(bin).collect();
            self.connect().await?.call(request).await?;
        }
        Ok(())
    }

    pub fn probe(&self) -> Result<()> {
        Ok(test_support::get(&self.http, "/healthz").map(drop)?)
    }

    pub fn address(&self) -> &str {
        &self.grpc
    }

    /// Sends events on one stream. None may be refused.
    pub async fn send(&self, pool: &str, events: Vec<Event>, pace: Pace) -> Result<Report> {
        let (client, events) = (self.connect().await?, Box::new(events.into_iter()));
        drive(vec![Traffic { client, pool: pool.to_owned(), id_space: 0, events }], pace).await
    }

    /// A field of the process's status in bytes, such as `VmRSS`. This needs Linux.
    pub fn memory(&self, field: &str) -> Result<f64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.process.id()))?;
        let line = status.lines().find_map(|line| line.strip_prefix(field)?.strip_suffix("kB"));
        Ok(line.context("no such field")?.trim_start_matches(':').trim().parse::<f64>()? * 1024.0)
    }

    pub fn metric(&self, series: &str) -> Result<f64> {
        let text = test_support::get(&self.http, "/metrics")?;
        let value = text.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
        Ok(value.with_context(|| format!("no series {series}"))?.parse()?)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

pub async fn drive(traffic: Vec<Traffic>, pace: Pace) -> Result<Report> {
    let report = load::run(traffic, pace, |_| {}).await?;
    anyhow::ensure!(report.refused == 0, "{} requests were refused", report.refused);
    Ok(report)
}
