//! The `[cluster]` table of the config.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;

use crate::client::link;
use crate::store::{Member, SharedStore};

/// How a daemon joins others on etcd. This needs the `etcd` feature.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ClusterConfig {
    /// The URLs of etcd's members. With none, the daemon is on its own.
    pub etcd: Vec<String>,
    /// The start of every key. Daemons with the same prefix are one cluster.
    pub etcd_prefix: String,
    /// The PEM authorities of etcd's certificates; by default the system's.
    pub etcd_ca_cert: Option<PathBuf>,
    /// A PEM certificate to show to etcd.
    pub etcd_client_cert: Option<PathBuf>,
    /// The PEM private key of `etcd_client_cert`.
    pub etcd_client_key: Option<PathBuf>,
    /// The user to log in to etcd as.
    pub etcd_user: Option<String>,
    /// A file that holds the password of `etcd_user`.
    pub etcd_password_file: Option<PathBuf>,
    /// etcd's `--quota-backend-bytes`. Once two thirds are in use, new items are refused. etcd
    /// tells it itself from version 3.6 on.
    pub etcd_quota_bytes: Option<u64>,
    /// How long a daemon may be silent before others take its pools.
    pub lease_seconds: u32,
    /// Where the other daemons reach this one, as `HOST:PORT`; by default where it listens.
    pub advertise: Option<String>,
    /// What this daemon is called in the cluster's error; by default its address.
    pub name: Option<String>,
    /// The PEM authorities of the other daemons' certificates; by default `access.tls_client_ca`,
    /// or else the system's.
    pub peer_ca: Option<PathBuf>,
}

impl Default for ClusterConfig {
    fn default() -> Self {
        Self {
            etcd: Vec::new(),
            etcd_prefix: "/packd".to_owned(),
            etcd_ca_cert: None,
            etcd_client_cert: None,
            etcd_client_key: None,
            etcd_user: None,
            etcd_password_file: None,
            etcd_quota_bytes: None,
            lease_seconds: 10,
            advertise: None,
            name: None,
            peer_ca: None,
        }
    }
}

impl ClusterConfig {
    pub(crate) fn is_on(&self) -> bool {
        !self.etcd.is_empty()
    }

    pub(crate) fn lease_time(&self) -> Duration {
        Duration::from_secs(self.lease_seconds.into())
    }

    pub(crate) fn validate(&self) -> Result<(), String> {
        let seconds = self.lease_seconds;
        if !(2..=600).contains(&seconds) {
            return Err(format!("cluster.lease_seconds is {seconds}; it must be from 2 to 600"));
        }
        if self.etcd_client_cert.is_some() != self.etcd_client_key.is_some() {
            return Err("cluster.etcd_client_cert and etcd_client_key go together".to_owned());
        }
        if self.etcd_user.is_some() != self.etcd_password_file.is_some() {
            return Err("cluster.etcd_user and etcd_password_file go together".to_owned());
        }
        if self.etcd.iter().any(|url| url.contains('@')) {
            return Err("a URL of etcd cannot hold a user: set cluster.etcd_user".to_owned());
        }
        if let Some(address) = self.advertise.as_ref().filter(|address| address.contains("://")) {
            return Err(format!("cluster.advertise is {address:?}; give HOST:PORT"));
        }
        let mut addresses = self.etcd.iter().chain(&self.advertise);
        addresses.try_for_each(|address| {
            link::parse(address, false).map(drop).map_err(|error| error.to_string())
        })
    }

    pub(crate) fn start_paths_from(&mut self, folder: &Path) {
        let Self { etcd_ca_cert: ca, etcd_client_cert: cert, etcd_client_key: key, .. } = self;
        for path in [ca, cert, key, &mut self.etcd_password_file, &mut self.peer_ca] {
            *path = path.take().map(|path| folder.join(path));
        }
    }

    pub(crate) fn member(&self, listening: SocketAddr, format_max: u32) -> Result<Member, String> {
        let own = || (!listening.ip().is_unspecified()).then(|| listening.to_string());
        let address = self.advertise.clone().or_else(own).ok_or_else(|| {
            format!(
                "other daemons cannot reach this one at {listening}: give --advertise HOST:PORT"
            )
        })?;
        let name = self.name.clone().unwrap_or_else(|| address.clone());
        let version = env!("CARGO_PKG_VERSION").to_owned();
        Ok(Member { name, address, version, format_max, ..Member::default() })
    }

    #[cfg(feature = "etcd")]
    pub(crate) async fn connect(&self, format_max: u32) -> Result<Arc<dyn SharedStore>, String> {
        use crate::store::etcd::{EtcdStore, Settings};

        self.validate()?;
        let settings = Settings {
            endpoints: self.etcd.clone(),
            prefix: self.etcd_prefix.clone(),
            lease_time: self.lease_time(),
            ca_cert: self.etcd_ca_cert.clone(),
            identity: self.etcd_client_cert.clone().zip(self.etcd_client_key.clone()),
            user: self.etcd_user.clone().zip(self.etcd_password_file.clone()),
            quota_bytes: self.etcd_quota_bytes,
            format_max,
        };
        Ok(Arc::new(EtcdStore::connect(settings).await.map_err(|error| error.to_string())?))
    }

    #[cfg(not(feature = "etcd"))]
    pub(crate) async fn connect(&self, _: u32) -> Result<Arc<dyn SharedStore>, String> {
        Err("this packd was built without etcd: build it with `--features etcd`".to_owned())
    }
}
