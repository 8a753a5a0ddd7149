//! Token and certificate files: reading them, reloading them, and doing without them.

use tokio_rustls::rustls::client::WantsClientCert;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{ClientConfig, ConfigBuilder, HandshakeKind, RootCertStore, crypto};

use super::*;
use crate::daemon::base::access::Access;
use test_support::Authority;

const TLS: &str = "tls_cert = 'cert.pem'\ntls_key = 'key.pem'\n";

fn certified(authority: &Authority) -> TempDir {
    let folder = TempDir::new().unwrap();
    authority.write(folder.path());
    folder
}

fn trusting(authority: &Authority) -> ConfigBuilder<ClientConfig, WantsClientCert> {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_slice(authority.pem().as_bytes()).unwrap()).unwrap();
    #[allow(deprecated)]
    let config = ClientConfig::builder_with_provider(crypto::ring::default_provider().into());
    config.with_safe_default_protocol_versions().unwrap().with_root_certificates(roots)
}

/// The status of a GET, and whether its handshake resumed a session.
async fn https(guarded: &Guarded, config: &Arc<ClientConfig>, path: &str) -> (String, bool) {
    let address = guarded.daemon.http_address();
    let plain = TcpStream::connect(address).await.unwrap();
    let connector = tokio_rustls::TlsConnector::from(Arc::clone(config));
    let stream = connector.connect(address.ip().into(), plain).await.unwrap();
    let resumed = stream.get_ref().1.handshake_kind() == Some(HandshakeKind::Resumed);
    (get(stream, path, "").await[9..12].to_owned(), resumed)
}

async fn https_status(guarded: &Guarded, authority: &Authority, path: &str) -> String {
    https(guarded, &Arc::new(trusting(authority).with_no_client_auth()), path).await.0
}

/// Only a full handshake looks at the dates of the client's certificate.
#[tokio::test]
async fn no_session_is_resumed_where_clients_need_certificates() {
    let authority = Authority::new("a");
    for (more, resumes) in [("", true), ("tls_client_ca = 'ca.pem'", false)] {
        let guarded = Guarded::start(certified(&authority), &format!("{TLS}{more}")).await.unwrap();
        let (certificate, key) = authority.issue();
        let chain = vec![CertificateDer::from_pem_slice(certificate.as_bytes()).unwrap()];
        let key = PrivateKeyDer::from_pem_slice(key.as_bytes()).unwrap();
        let config = Arc::new(trusting(&authority).with_client_auth_cert(chain, key).unwrap());
        assert_eq!(https(&guarded, &config, "/metrics").await, ("200".to_owned(), false));
        assert_eq!(https(&guarded, &config, "/metrics").await, ("200".to_owned(), resumes));
    }
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn a_key_of_a_kind_that_is_not_supported_is_called_that() {
    for kind in ["ec -pkeyopt ec_paramgen_curve:P-521", "rsa-pss", "ed448"] {
        let folder = TempDir::new().unwrap();
        let line =
            format!("req -x509 -noenc -subj /CN=a -keyout key.pem -out cert.pem -newkey {kind}");
        let mut openssl = std::process::Command::new("openssl");
        assert!(
            openssl.args(line.split(' ')).current_dir(&folder).output().unwrap().status.success()
        );
        let error = Guarded::start(folder, TLS).await.err().unwrap();
        assert!(error.contains("key.pem: packd cannot use this key"), "{error}");
    }
}

#[tokio::test]
async fn a_reload_ends_the_streams_of_changed_tokens_alone_and_a_bad_file_changes_nothing() {
    let guarded = Guarded::with_tokens().await;
    let mut removed = guarded.client("read").await.watch("", None).await.unwrap();
    let mut kept = guarded.client("write").await.watch("", None).await.unwrap();
    guarded.write("tokens.toml", &tokens().replace(&secret("read"), &secret("new")));
    assert!(removed.receive().await.is_err());
    assert_eq!(code(guarded.builder().token(secret("read"))).await, Code::Unauthenticated);

    guarded.write("tokens.toml", "[[tok");
    let metrics = async || guarded.get("/metrics", &bearer("new")).await;
    until(async || metrics().await.contains("packd_access_reload_failed 1")).await;
    guarded.client("write").await.call(place(ItemSpec::new("a", "", 1))).await.unwrap();
    assert_eq!(kept.receive().await.unwrap().revision, 1);
}

#[tokio::test]
async fn a_token_may_be_listed_by_its_digest() {
    let folder = TempDir::new().unwrap();
    // The test vector for "abc" in FIPS 180.
    let digest = "BA7816BF8F01CFEA414140DE5DAE2223B00361A396177A9CB410FF61F20015AD";
    let text = format!("\u{feff}[[tokens]]\r\nname = 'a'\r\nrole = 'read'\r\nsha256 = '{digest}'");
    std::fs::write(folder.path().join("tokens.toml"), text).unwrap();
    let guarded = Guarded::start(folder, "tokens = 'tokens.toml'").await.unwrap();
    assert_eq!(code(guarded.builder().token("abc")).await, Code::Ok);
    assert_eq!(code(guarded.builder().token(digest)).await, Code::Unauthenticated);
}

#[tokio::test]
async fn faults_name_their_place_and_never_a_secret() {
    let hidden = secret("hidden");
    let entry = format!("[[tokens]]\nname = 'a'\nrole = 'read'\ntoken = '{hidden}'\n");
    for (text, place) in [
        (String::new(), "line 1"),
        (format!("\n{hidden}"), "line 2"),
        (entry.replace("'read'", &format!("'{hidden}'")), "line 3"),
        (format!("{entry}{hidden} = 1"), "line 5"),
        (format!("{entry}pools = []"), "line 1: pools is empty"),
        (format!("{entry}pools = ['*']"), "line 1: pools must list"),
        (format!("{entry}sha256 = '{hidden}'"), "line 1: give either"),
        (entry.replace(&hidden, "hidden"), "line 1: a token needs 16"),
        (entry.repeat(2), "line 5: this token is listed twice"),
    ] {
        let folder = TempDir::new().unwrap();
        std::fs::write(folder.path().join("tokens.toml"), text).unwrap();
        let error = Guarded::start(folder, "tokens = 'tokens.toml'").await.err().unwrap();
        assert!(error.contains(&format!("tokens.toml: {place}")), "{error}");
        assert!(!error.contains("hidden"), "{error}");
    }
    let authority = Authority::new("a");
    for (key, fault) in
        [(authority.issue().1, "does not go with"), (hidden.clone(), "no unencrypted")]
    {
        let folder = certified(&authority);
        std::fs::write(folder.path().join("key.pem"), key).unwrap();
        let error = Guarded::start(folder, TLS).await.err().unwrap();
        assert!(error.contains("key.pem") && error.contains(fault) && !error.contains("hidden"));
    }
    let guarded = Guarded::with_tokens().await;
    let shown = format!("{:?}", guarded.client("hidden").await);
    let builder = format!("{:?}", guarded.builder().identity("", &hidden));
    assert!(!shown.contains("hidden") && !builder.contains("key"), "{shown} {builder}");
}

#[tokio::test]
async fn tls_covers_both_ports_and_certificates_reload() {
    let (old, new) = (Authority::new("old"), Authority::new("new"));
    let guarded = Guarded::start(certified(&old), TLS).await.unwrap();
    let trusting = |authority: &Authority| guarded.builder().ca_certificate(authority.pem());
    assert_eq!(code(guarded.builder()).await, Code::Unavailable);
    assert_eq!(code(trusting(&new)).await, Code::Unavailable);
    assert_eq!(https_status(&guarded, &old, "/metrics").await, "200");
    let client = trusting(&old).connect().await.unwrap();
    let mut watch = client.watch("", None).await.unwrap();

    new.write(guarded.folder.path());
    until(async || code(trusting(&new)).await == Code::Ok).await;
    assert_eq!(https_status(&guarded, &new, "/metrics").await, "200");
    client.call(place(ItemSpec::new("a", "", 1))).await.unwrap();
    assert_eq!(watch.receive().await.unwrap().revision, 1);
}

#[tokio::test]
async fn mutual_tls_lets_in_only_the_trusted_and_the_probes() {
    let (ours, theirs) = (Authority::new("ours"), Authority::new("theirs"));
    let settings = format!("{TLS}tls_client_ca = 'ca.pem'\ntokens = 'tokens.toml'");
    let guarded = Guarded::start(certified(&ours), &settings).await.unwrap();
    let anonymous = || guarded.builder().ca_certificate(ours.pem()).token(secret("read"));
    let signed_by = |authority: &Authority| {
        let (certificate, key) = authority.issue();
        anonymous().identity(certificate, key)
    };
    assert_eq!(code(signed_by(&ours)).await, Code::Ok);
    assert_eq!(code(signed_by(&ours).token("wrong")).await, Code::Unauthenticated);
    assert_eq!(code(anonymous()).await, Code::Unauthenticated);
    assert_ne!(code(signed_by(&theirs)).await, Code::Ok);
    assert_eq!(https_status(&guarded, &ours, "/readyz").await, "200");
    assert_eq!(https_status(&guarded, &ours, "/metrics").await, "401");

    let mut watch = signed_by(&ours).connect().await.unwrap().watch("", None).await.unwrap();
    guarded.write("ca.pem", &theirs.pem());
    assert!(watch.receive().await.is_err());
    assert_eq!(code(signed_by(&theirs)).await, Code::Ok);
}

#[tokio::test]
async fn beyond_loopback_needs_tls_and_authentication_or_the_insecure_flag() {
    let authority = Authority::new("a");
    for ports in [["0.0.0.0:0", "127.0.0.1:0"], ["127.0.0.1:0", "0.0.0.0:0"]] {
        let error = Guarded::start_at(certified(&authority), "", ports).await.err().unwrap();
        assert!(error.contains("0.0.0.0") && error.contains("--insecure"), "{error}");
    }
    let folder = certified(&authority);
    let tokens_only = "tokens = 'tokens.toml'";
    std::fs::write(folder.path().join("tokens.toml"), tokens()).unwrap();
    for (settings, allowed) in [
        (TLS.to_owned(), false),
        (tokens_only.to_owned(), false),
        (format!("{TLS}{tokens_only}"), true),
        (format!("{TLS}tls_client_ca = 'ca.pem'"), true),
        ("insecure = true".to_owned(), true),
    ] {
        let mut config = Config::from_toml(&format!("[access]\n{settings}")).unwrap();
        config.access.start_paths_from(folder.path());
        let access = Access::new(config.access, &config.limits).unwrap();
        assert_eq!(access.check_exposure("[::]:1".parse().unwrap()).is_ok(), allowed, "{settings}");
    }
}
