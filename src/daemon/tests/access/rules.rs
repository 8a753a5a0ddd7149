//! Who may call what.

use base64::prelude::{BASE64_STANDARD, Engine};
use prost::Message;
use tower::ServiceExt;

use super::*;
use crate::daemon::base::access::Role;
use crate::daemon::service::methods::{Method, Scope};
use crate::daemon::service::pack;

/// The parts of protobuf's descriptors that name methods and their requests' fields.
mod descriptor {
    #[derive(prost::Message)]
    pub struct Set {
        #[prost(message, repeated, tag = "1")]
        pub files: Vec<File>,
    }

    #[derive(prost::Message)]
    pub struct File {
        #[prost(string, tag = "2")]
        pub package: String,
        #[prost(message, repeated, tag = "4")]
        pub messages: Vec<Parent>,
        #[prost(message, repeated, tag = "6")]
        pub services: Vec<Parent>,
    }

    /// A message with its fields, or a service with its methods.
    #[derive(prost::Message)]
    pub struct Parent {
        #[prost(string, tag = "1")]
        pub name: String,
        #[prost(message, repeated, tag = "2")]
        pub children: Vec<Child>,
    }

    #[derive(prost::Message)]
    pub struct Child {
        #[prost(string, tag = "1")]
        pub name: String,
    }
}

/// The path of every RPC, and the name of its request's first field.
fn methods() -> BTreeMap<String, String> {
    let reflection = tonic_reflection::pb::v1::FILE_DESCRIPTOR_SET;
    let old_reflection = tonic_reflection::pb::v1alpha::FILE_DESCRIPTOR_SET;
    let sets =
        [FILE_DESCRIPTOR_SET, tonic_health::pb::FILE_DESCRIPTOR_SET, reflection, old_reflection];
    let mut methods = BTreeMap::new();
    for file in descriptor::Set::decode(&*sets.concat()).unwrap().files {
        for service in &file.services {
            for descriptor::Child { name } in &service.children {
                let request = file.messages.iter().find(|one| one.name == format!("{name}Request"));
                let field = request.and_then(|request| request.children.first());
                let path = format!("/{}.{}/{name}", file.package, service.name);
                methods.insert(path, field.map(|field| field.name.clone()).unwrap_or_default());
            }
        }
    }
    methods
}

/// The code that a call begins with.
async fn call(guarded: &Guarded, path: &str, token: Option<&str>, message: &[u8]) -> Code {
    let address = format!("http://{}", guarded.daemon.grpc_address());
    let mut request = Request::post(path).header("content-type", "application/grpc");
    if let Some(name) = token {
        request = request.header("authorization", format!("Bearer {}", secret(name)));
    }
    let body = Body::from([&[0][..], &(message.len() as u32).to_be_bytes(), message].concat());
    let channel = Channel::from_shared(address).unwrap().connect_lazy();
    let response = channel.oneshot(request.body(tonic::body::Body::new(body)).unwrap()).await;
    Status::from_header_map(response.unwrap().headers()).map_or(Code::Ok, |status| status.code())
}

fn naming(pool: &str) -> Vec<u8> {
    GetStatsRequest { pool: pool.to_owned() }.encode_to_vec()
}

#[tokio::test]
async fn every_rpc_turns_away_no_token_a_wrong_token_and_a_weak_role() {
    let (guarded, methods) = (Guarded::with_tokens().await, methods());
    assert!(methods.len() > 36);
    for (path, field) in &methods {
        let (needed, scope) = match Method::find(path) {
            Some(method) => (method.role, method.scope),
            None if path == pack::PATH => (pack::ROLE, Scope::Handler),
            None if path == "/grpc.health.v1.Health/Check" => {
                assert_eq!(call(&guarded, path, None, &[]).await, Code::Ok);
                continue;
            }
            None if path.starts_with("/grpc.") => (Role::Read, Scope::Handler),
            None => panic!("{path} has no line in service/methods.rs"),
        };
        let method = path.rsplit('/').next().unwrap();
        let reads = ["Get", "List", "Watch", "Explain", "ServerReflection"];
        assert_eq!(
            needed == Role::Read,
            reads.iter().any(|verb| method.starts_with(verb)),
            "{path}"
        );
        let names_a_pool = field == "pool" || path.contains(".Pools/") && field == "name";
        assert_eq!(
            matches!(scope, Scope::Named | Scope::New),
            names_a_pool && method != "Pack",
            "{path}"
        );

        let code = async |token, pool| call(&guarded, path, token, &naming(pool)).await;
        assert_eq!(code(None, "absent").await, Code::Unauthenticated, "{path}");
        assert_eq!(code(Some("wrong"), "absent").await, Code::Unauthenticated, "{path}");
        for (name, role) in [("read", Role::Read), ("write", Role::Write), ("admin", Role::Admin)] {
            let code = code(Some(name), "absent").await;
            assert_ne!(code, Code::Unauthenticated, "{path}");
            assert_eq!(code == Code::PermissionDenied, role < needed, "{path} as {name}");
        }
        for (pool, allowed) in [("", scope == Scope::Handler), ("other", scope != Scope::All)] {
            let denied = code(Some("limited"), pool).await == Code::PermissionDenied;
            assert_eq!(denied, !allowed, "{path} on {pool:?}");
        }
    }
    let unlisted = call(&guarded, "/packd.v1.Packer/Unlisted", Some("admin"), &[]).await;
    assert_eq!(unlisted, Code::Unimplemented);
}

#[tokio::test]
async fn a_limited_token_reaches_only_its_pools() {
    let guarded = Guarded::with_tokens().await;
    let client = guarded.client("limited").await;
    let listed = client.call(ListPoolsRequest::default()).await.unwrap().pools;
    assert_eq!(Vec::from_iter(listed.iter().map(|pool| &pool.name)), ["other"]);
    let shown = guarded.get("/page/data/pools", &bearer("limited")).await;
    assert!(shown.contains("\"other\"") && !shown.contains("\"default\""), "{shown}");
    assert!(shown.contains("content-security-policy: default-src 'none'"), "{shown}");
    let (mut backup, mut file) = (client.backup(Vec::new()).await.unwrap(), Vec::new());
    while let Some(bytes) = backup.receive().await.unwrap() {
        file.extend(bytes);
    }
    let saved = crate::backup::file::read(&file[..]).unwrap();
    assert_eq!(Vec::from_iter(saved.iter().map(|pool| &pool.name)), ["other"]);
    let denied = client.backup(strings(&["other", "default"])).await.err().unwrap();
    assert_eq!(denied.code(), Code::PermissionDenied);
    for (pool, denied) in [("other", false), ("", true), ("absent", true)] {
        let (mut requests, mut responses) = client.pack(pool).await.unwrap();
        requests.place(ItemSpec::new("a", "", 1)).await.unwrap();
        let refusal = match responses.receive().await.unwrap().unwrap().outcome {
            Some(pack_response::Outcome::Refused(refused)) => Some(refused.reason()),
            _ => None,
        };
        assert_eq!(refusal, denied.then_some(RefusalReason::PermissionDenied));
    }
    let stats = guarded.client("read").await.call(GetStatsRequest::default()).await.unwrap();
    assert_eq!(stats.stats.unwrap().items, 0);
    // In protobuf the last of a repeated field counts.
    let twice = [naming("other"), naming("default")].concat();
    let code = call(&guarded, "/packd.v1.Packer/GetStats", Some("limited"), &twice).await;
    assert_eq!(code, Code::PermissionDenied);
}

#[tokio::test]
async fn http_has_the_same_rules_but_for_probes() {
    let guarded = Guarded::with_tokens().await;
    let password = BASE64_STANDARD.encode(format!("anyone:{}", secret("read")));
    let callers = [String::new(), bearer("wrong"), bearer("limited"), bearer("read")];
    let callers = [&callers[..], &[format!("Authorization: Basic {password}\r\n")]].concat();
    for (path, expected) in [
        ("/healthz", [200; 5]),
        ("/readyz", [200; 5]),
        ("/", [401, 401, 200, 200, 200]),
        ("/page/main.js", [401, 401, 200, 200, 200]),
        ("/page/data/pools", [401, 401, 200, 200, 200]),
        ("/page/data/bins?pool=other", [401, 401, 200, 200, 200]),
        ("/page/data/bins", [401, 401, 403, 200, 200]),
        ("/page/data/search?pool=absent&name=a", [401, 401, 403, 404, 404]),
        ("/metrics", [401, 401, 403, 200, 200]),
        ("/unlisted", [401, 401, 403, 404, 404]),
    ] {
        for (headers, expected) in callers.iter().zip(expected) {
            assert_eq!(guarded.status(path, headers).await, expected, "{path} {headers}");
        }
    }
    assert!(guarded.get("/", "").await.contains("www-authenticate: Basic"));
    let metrics = guarded.get("/metrics", &bearer("read")).await;
    assert!(metrics.contains("packd_access_denials_total{reason=\"permission_denied\"} 2"));

    let settings = "tokens = 'tokens.toml'\nopen_metrics = true";
    let open = Guarded::start(TempDir::new().unwrap(), settings).await.unwrap();
    assert_eq!([open.status("/metrics", "").await, open.status("/", "").await], [200, 401]);
}

#[tokio::test]
async fn http_on_loopback_answers_only_to_its_own_names() {
    let guarded = Guarded::start(TempDir::new().unwrap(), "http_hosts = ['proxy.test']").await;
    let guarded = guarded.unwrap();
    let good = ["localhost", "LOCALHOST:1", "127.0.0.1:7071", "[::1]:7071", "proxy.test:443"];
    for host in good.into_iter().chain(["site.test", "localhost.site.test", "127.0.0.1.test", ""]) {
        let expected = if good.contains(&host) { 200 } else { 403 };
        assert_eq!(guarded.status("/metrics", &format!("Host: {host}\r\n")).await, expected);
    }
}

#[tokio::test]
async fn json_calls_have_the_rights_of_grpc_calls() {
    use crate::daemon::tests::connect::{JSON, line, post};

    let guarded = Guarded::with_tokens().await;
    let address = guarded.daemon.http_address();
    let lines = |token| format!("{JSON}Accept: application/x-ndjson\r\n{}", bearer(token));
    for path in methods().keys().filter(|path| Method::find(path).is_some()) {
        for token in ["wrong", "read", "write", "limited"] {
            let status = post(address, &path["/packd.v1.".len()..], &lines(token), b"{}").await.0;
            let code = call(&guarded, path, Some(token), &[]).await;
            let expected = (code == Code::Unauthenticated, code == Code::PermissionDenied);
            assert_eq!((status == 401, status == 403), expected, "{path} as {token}");
        }
    }
    let mut watch = post(address, "Packer/Watch", &lines("read"), b"{}").await.1;
    line(&mut watch).await;
    guarded.write("tokens.toml", "tokens = []");
    assert_eq!(line(&mut watch).await["error"]["code"], "unavailable");
}
