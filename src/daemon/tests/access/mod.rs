//! Tokens, TLS and the refusal to listen without them.

mod files;
mod rules;

use std::collections::BTreeMap;

use axum::body::Body;
use axum::http::Request;
use tempfile::TempDir;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;

use super::*;
use crate::client::Builder;

const POOLS: &str = "[pools.default]\ncapacity = 10\n[pools.other]\ncapacity = 10\n";

/// The secret of the token with this name.
pub(in crate::daemon) fn secret(name: &str) -> String {
    format!("{name}-0123456789abcdef")
}

/// A token for each role, and `limited`, an admin of the pool "other" alone.
pub(in crate::daemon) fn tokens() -> String {
    let entry = |name, role| {
        format!("[[tokens]]\nname = '{name}'\nrole = '{role}'\ntoken = '{}'\n", secret(name))
    };
    let plain = ["read", "write", "admin"].map(|role| entry(role, role)).concat();
    plain + &entry("limited", "admin") + "pools = ['other']\n"
}

struct Guarded {
    daemon: Daemon,
    folder: TempDir,
}

impl Guarded {
    async fn with_tokens() -> Self {
        Self::start(TempDir::new().unwrap(), "tokens = 'tokens.toml'").await.unwrap()
    }

    /// Starts from a config file in `folder` with these lines under `[access]`.
    async fn start(folder: TempDir, access: &str) -> Result<Self, String> {
        Self::start_at(folder, access, ["127.0.0.1:0"; 2]).await
    }

    async fn start_at(folder: TempDir, access: &str, ports: [&str; 2]) -> Result<Self, String> {
        let (file, [grpc, http]) = (folder.path().join("packd.toml"), ports);
        let head = format!("memory = true\nlisten = '{grpc}'\nhttp = '{http}'\n");
        std::fs::write(&file, format!("{head}[access]\n{access}\n{POOLS}")).unwrap();
        if !folder.path().join("tokens.toml").exists() {
            std::fs::write(folder.path().join("tokens.toml"), tokens()).unwrap();
        }
        let started = Daemon::start(Config::from_file(&file).unwrap()).await;
        Ok(Self { daemon: started.map_err(|error| error.to_string())?, folder })
    }

    fn write(&self, name: &str, text: &str) {
        std::fs::write(self.folder.path().join(name), text).unwrap();
    }

    fn builder(&self) -> Builder {
        Client::builder(self.daemon.grpc_address().to_string()).retry_for(Default::default())
    }

    async fn client(&self, name: &str) -> Client {
        self.builder().token(secret(name)).connect().await.unwrap()
    }

    /// The whole response to a GET with these header lines.
    async fn get(&self, path: &str, headers: &str) -> String {
        get(TcpStream::connect(self.daemon.http_address()).await.unwrap(), path, headers).await
    }

    async fn status(&self, path: &str, headers: &str) -> u16 {
        self.get(path, headers).await[9..12].parse().unwrap()
    }
}

async fn get(mut stream: impl AsyncRead + AsyncWrite + Unpin, path: &str, headers: &str) -> String {
    stream.write_all(format!("GET {path} HTTP/1.0\r\n{headers}\r\n").as_bytes()).await.unwrap();
    let mut response = Vec::new();
    stream.read_to_end(&mut response).await.unwrap();
    String::from_utf8_lossy(&response).into_owned()
}

fn bearer(name: &str) -> String {
    format!("Authorization: Bearer {}\r\n", secret(name))
}

/// The code that a client gets for a plain read.
async fn code(builder: Builder) -> Code {
    let call = async { builder.connect().await?.call(GetStatsRequest::default()).await };
    call.await.map_or_else(|error| error.code(), |_| Code::Ok)
}
