//! The store against a real etcd.

mod operations;

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use etcd_client::{AlarmAction, AlarmOptions, AlarmType, ConnectOptions, GetOptions, Permission};
use test_support::{Authority, Direction, Etcd, Relay};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;

use super::*;
use crate::client::link::Credentials;
use crate::store::conformance::{Subject, batch, chunks, conformance_suite};
use crate::store::{Batch, FORMAT, Member};

fn settings(endpoints: Vec<String>) -> Settings {
    let lease_time = Duration::from_secs(60);
    Settings {
        endpoints,
        prefix: "/packd".to_owned(),
        lease_time,
        format_max: FORMAT,
        ..Settings::default()
    }
}

async fn connect(etcd: &Etcd) -> EtcdStore {
    EtcdStore::connect(settings(etcd.urls())).await.unwrap()
}

async fn client(etcd: &Etcd) -> etcd_client::Client {
    etcd_client::Client::connect(etcd.urls(), None).await.unwrap()
}

/// The suite starts stores without awaiting, so they run on a runtime of their own.
struct Conforming(Etcd, Option<Runtime>);

impl Conforming {
    fn new() -> Self {
        Self(Etcd::start(1, &[]), Some(Runtime::new().unwrap()))
    }

    fn wait<T: Send>(&self, work: impl Future<Output = T> + Send) -> T {
        let runtime = self.1.as_ref().unwrap();
        std::thread::scope(|scope| scope.spawn(|| runtime.block_on(work)).join().unwrap())
    }
}

impl Drop for Conforming {
    fn drop(&mut self) {
        self.1.take().unwrap().shutdown_background();
    }
}

impl Subject for Conforming {
    fn start(&self) -> Box<dyn Store> {
        Box::new(self.wait(connect(&self.0)))
    }

    fn set_full(&self, full: bool) {
        self.wait(set_alarm(&self.0, full));
    }
}

async fn set_alarm(etcd: &Etcd, raised: bool) {
    let (mut client, mut member) = (client(etcd).await, AlarmOptions::new());
    member.with_member(client.status().await.unwrap().leader());
    let action = if raised { AlarmAction::Activate } else { AlarmAction::Deactivate };
    client.alarm(action, AlarmType::Nospace, Some(member)).await.unwrap();
}

conformance_suite!(Conforming::new(), ignore = "needs etcd");

async fn stored_bytes(etcd: &Etcd) -> usize {
    let mut keys = client(etcd).await.kv_client().max_decoding_message_size(usize::MAX);
    let all = keys.get("/packd/data/", Some(GetOptions::new().with_prefix())).await.unwrap();
    all.kvs().iter().map(|entry| entry.value().len()).sum()
}

#[tokio::test]
#[ignore = "needs etcd"]
async fn large_writes_are_split_and_old_entries_deleted() {
    let etcd = Etcd::start(1, &[]);
    let store = connect(&etcd).await;
    let journal = store.create("a", 0, chunks(&[4_000_000, 0, 7])).await.unwrap();
    journal.append(batch(1, 1, 3_000_000)).await.unwrap();
    (2..=1000).for_each(|revision| drop(journal.append(batch(revision, 1, 3000))));
    journal.confirm().unwrap().await.unwrap();
    let read = store.open("a").await.unwrap();
    assert!(read.snapshot.chunks == Vec::from_iter(chunks(&[4_000_000, 0, 7])));
    assert!(read.batches.len() == 1000 && read.batches[0] == *batch(1, 1, 3_000_000));

    read.journal.save_snapshot(1000, chunks(&[10])).await.unwrap();
    assert!(stored_bytes(&etcd).await < 1_700_000);
    let read = store.open("a").await.unwrap();
    assert!(read.batches.is_empty() && read.earlier.len() > 300);
    assert!(read.earlier.last() == Some(&*batch(1000, 1, 3000)));
    read.journal.delete().await.unwrap();
    assert_eq!(stored_bytes(&etcd).await, "00000000000000001000".len());
}

#[tokio::test]
#[ignore = "needs etcd"]
async fn a_deposed_owner_can_neither_write_nor_confirm() {
    let etcd = Etcd::start(1, &[]);
    let (old, new) = (connect(&etcd).await, connect(&etcd).await);
    let superseded = StoreError::Superseded("a".into());
    let (writing, reading) = (old.create("a", 0, chunks(&[])), old.create("b", 0, chunks(&[])));
    let (writing, reading) = (writing.await.unwrap(), reading.await.unwrap());
    new.release("a").await.unwrap();
    assert_eq!(new.open("a").await.err(), Some(superseded.clone()));
    writing.append(batch(1, 1, 10)).await.unwrap();

    let id = old.lease().borrow().id;
    new.expel(id).await.unwrap();
    assert_eq!(writing.append(batch(2, 1, 10)).await, Err(superseded));
    assert_eq!(reading.confirm().unwrap().await, Err(StoreError::Superseded("b".into())));
    assert_eq!(new.open("a").await.unwrap().batches.len(), 1);
}

/// Passes bytes to etcd. While `deaf` is set, the next answer of some size is lost with its
/// connection. Smaller pieces are HTTP/2's own frames.
async fn lossy_proxy(target: String, deaf: Arc<AtomicBool>) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    tokio::spawn(async move {
        while let Ok((mut near, _)) = listener.accept().await {
            let (mut far, deaf) = (TcpStream::connect(&target).await.unwrap(), deaf.clone());
            tokio::spawn(async move {
                let ((mut asked, mut reply), (mut answered, mut ask)) = (near.split(), far.split());
                let back = async {
                    let mut buffer = [0; 4096];
                    while let Ok(length @ 1..) = answered.read(&mut buffer).await {
                        let is_lost = length > 45 && deaf.swap(false, SeqCst);
                        if is_lost || reply.write_all(&buffer[..length]).await.is_err() {
                            break;
                        }
                    }
                };
                tokio::select! {
                    _ = tokio::io::copy(&mut asked, &mut ask) => {}
                    () = back => {}
                }
            });
        }
    });
    address
}

#[tokio::test]
#[ignore = "needs etcd"]
async fn a_write_whose_answer_is_lost_is_resolved_and_made_once() {
    let (etcd, deaf) = (Etcd::start(1, &[]), Arc::new(AtomicBool::new(false)));
    let proxy = lossy_proxy(etcd.members[0].address.clone(), deaf.clone()).await;
    let store = EtcdStore::connect(settings(vec![proxy])).await.unwrap();
    let journal = store.create("a", 0, chunks(&[1])).await.unwrap();
    for revision in 1..=5 {
        deaf.store(true, SeqCst);
        journal.append(batch(revision, 1, 10)).await.unwrap();
        assert!(!deaf.swap(true, SeqCst), "no answer was lost");
        journal.save_snapshot(revision, chunks(&[2])).await.unwrap();
    }
    let tip = client(&etcd).await.get("/packd/data/a/tip", None).await.unwrap();
    assert_eq!(tip.kvs()[0].version(), 6);
    let read = store.open("a").await.unwrap();
    assert_eq!(read.earlier, Vec::from_iter((1..=5).map(|at| Batch::clone(&batch(at, 1, 10)))));
}

#[tokio::test]
#[ignore = "needs etcd"]
async fn a_full_etcd_says_so_and_keeps_all_that_was_answered() {
    let etcd = Etcd::start(1, &["--quota-backend-bytes=2000000"]);
    let store = connect(&etcd).await;
    let (journal, mut answered) = (store.create("a", 0, chunks(&[])).await.unwrap(), 0);
    let error = loop {
        match journal.append(batch(answered + 1, 1, 50_000)).await {
            Ok(()) => answered += 1,
            Err(error) => break error,
        }
    };
    assert!(error.to_string().contains("etcd is full"), "{error}");
    let log = Some(GetOptions::new().with_prefix().with_count_only());
    let stored = client(&etcd).await.get("/packd/data/a/log/", log).await.unwrap().count() as u64;
    assert!(answered > 0 && (answered..=answered + 1).contains(&stored), "{answered} {stored}");
}

#[tokio::test]
#[ignore = "needs etcd"]
async fn damage_and_newer_formats_are_reported() {
    let etcd = Etcd::start(1, &[]);
    let (store, mut client) = (connect(&etcd).await, client(&etcd).await);
    let journal = store.create("a", 0, chunks(&[600_000])).await.unwrap();
    for (revision, length) in [(1, 10), (2, 600_000), (3, 10)] {
        journal.append(batch(revision, 1, length)).await.unwrap();
    }
    let all = client.get("/packd/data/", Some(GetOptions::new().with_prefix())).await.unwrap();
    assert_eq!(all.kvs().len(), 8);
    for entry in all.kvs() {
        let mut altered = entry.value().to_vec();
        altered[0] ^= 1;
        client.put(entry.key(), altered, None).await.unwrap();
        assert!(
            matches!(store.open("a").await, Err(StoreError::Damaged(_))),
            "{:?}",
            entry.key_str()
        );
        client.delete(entry.key(), None).await.unwrap();
        assert!(
            matches!(store.open("a").await, Err(StoreError::Damaged(_))),
            "{:?}",
            entry.key_str()
        );
        client.put(entry.key(), entry.value(), None).await.unwrap();
    }
    assert_eq!(store.open("a").await.unwrap().batches.len(), 3);
    client.put("/packd/format", "3", None).await.unwrap();
    let refused = EtcdStore::connect(settings(etcd.urls())).await.err();
    assert_eq!(refused, Some(StoreError::NewerFormat { found: 3, supported: 2 }));
}

async fn enable_auth(root: &mut etcd_client::Client) {
    for name in ["root", "packd"] {
        root.user_add(name, "sesame", None).await.unwrap();
        root.role_add(name).await.unwrap();
        root.user_grant_role(name, name).await.unwrap();
    }
    let permission = Permission::read_write("/packd/").with_prefix();
    root.role_grant_permission("packd", permission).await.unwrap();
    root.auth_enable().await.unwrap();
}

#[tokio::test]
#[ignore = "needs etcd"]
async fn tls_and_a_password_work_and_outlast_a_restart_of_etcd() {
    let (folder, authority) = (tempfile::tempdir().unwrap(), Authority::new("etcd"));
    let file = |name: &str| folder.path().join(name);
    authority.write(folder.path());
    let flags = [("cert-file", "cert.pem"), ("key-file", "key.pem"), ("trusted-ca-file", "ca.pem")]
        .map(|(flag, name)| format!("--{flag}={}", file(name).display()));
    let [cert, key, ca] = flags.each_ref().map(String::as_str);
    let mut etcd = Etcd::start(1, &[cert, key, ca, "--client-cert-auth", "--bcrypt-cost=4"]);

    let (certificate, key) = authority.issue();
    let credentials = Credentials {
        token: None,
        authorities: Some(etcd_client::Certificate::from_pem(authority.pem())),
        identity: Some(etcd_client::Identity::from_pem(certificate, key)),
    };
    let options = Some(ConnectOptions::new().with_tls(credentials.tls()));
    let mut root = etcd_client::Client::connect(etcd.urls(), options).await.unwrap();
    enable_auth(&mut root).await;

    let mut settings = settings(etcd.urls());
    settings.ca_cert = Some(file("ca.pem"));
    settings.identity = Some((file("cert.pem"), file("key.pem")));
    settings.user = Some(("packd".to_owned(), file("password")));
    std::fs::write(file("password"), "wrong").unwrap();
    let refused = EtcdStore::connect(settings.clone()).await.err().unwrap().to_string();
    assert!(refused.contains("authentication failed") && !refused.contains("wrong"), "{refused}");
    std::fs::write(file("password"), "sesame\n").unwrap();
    let store = EtcdStore::connect(settings).await.unwrap();
    let mut changes = store.roster_changes();
    changes.changed().await.unwrap();
    let journal = store.create("a", 0, chunks(&[1])).await.unwrap();
    changes.changed().await.unwrap();
    etcd.members[0].restart();
    journal.append(batch(1, 1, 10)).await.unwrap();
    assert_eq!(store.open("a").await.unwrap().batches.len(), 1);
    store.close().await.unwrap();
}
