//! The flags for TLS and tokens, on both sides.

use std::io::{BufRead, BufReader};

use crate::daemon::Process;
use crate::packd;
use test_support::Authority;

#[test]
fn commands_reach_a_guarded_daemon_whose_log_holds_no_secret() {
    let (folder, secret) = (tempfile::tempdir().unwrap(), "sesame-0123456789abcdef");
    Authority::new("a").write(folder.path());
    let tokens = format!("[[tokens]]\nname = 'a'\nrole = 'admin'\ntoken = '{secret}'");
    std::fs::write(folder.path().join("tokens"), tokens).unwrap();
    std::fs::write(folder.path().join("token"), format!("{secret}\r\n")).unwrap();
    let words = |line: &str| -> Vec<String> {
        let folder = format!("={}/", folder.path().display());
        line.split(' ').map(|word| word.replace("=@", &folder)).collect()
    };
    let serve = words(
        "serve --memory --listen=127.0.0.1:0 --http=127.0.0.1:0 --log-level=trace \
         --log-format=json --tls-cert=@cert.pem --tls-key=@key.pem --tls-client-ca=@ca.pem \
         --tokens=@tokens",
    );
    let mut daemon = Process::start(&Vec::from_iter(serve.iter().map(String::as_str)));
    let mut lines = BufReader::new(daemon.0.stderr.take().unwrap()).lines().map(Result::unwrap);
    let ready = lines.find(|line| line.contains(r#""message":"ready""#)).unwrap();
    let ready: serde_json::Value = serde_json::from_str(&ready).unwrap();
    let log = std::thread::spawn(move || lines.collect::<String>());
    let run = |line: &str| {
        let line = words(&format!("{line} --server=https://{}", ready["grpc"].as_str().unwrap()));
        packd(&Vec::from_iter(line.iter().map(String::as_str)), "id,size\na,1\n")
    };

    daemon.signal("HUP");
    let certified = "--ca-cert=@ca.pem --client-cert=@cert.pem --client-key=@key.pem";
    run("pool list --ca-cert=@token").assert_failed(1, "token is not in PEM form");
    run("pool list --client-cert=@cert.pem").assert_failed(2, "go together");
    run("pool list --ca-cert=@ca.pem").assert_failed(1, "needs a client certificate");
    run(&format!("pool list {certified}")).assert_failed(1, "needs a token");
    run(&format!("replay - --json {certified} --token-file=@token")).json();
    let item = run(&format!("item show a --json {certified} --token-file=@token")).json();
    assert_eq!(item["item"]["spec"]["id"], "a");

    daemon.signal("TERM");
    assert!(daemon.wait().success());
    let log = log.join().unwrap();
    assert!(log.contains("TRACE") && !log.contains("sesame") && !log.contains("PRIVATE KEY"));
}
