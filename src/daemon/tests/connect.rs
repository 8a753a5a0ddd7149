//! The API as JSON on the HTTP port.

use std::io::Write;
use std::net::SocketAddr;

use prost::Message;
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::net::TcpStream;

use super::*;

pub(super) const JSON: &str = "Content-Type: application/json\r\n";
const ENVELOPES: &str = "Content-Type: application/connect+json\r\n";

/// The status of a POST, and its body yet to be read.
pub(super) async fn post(
    address: SocketAddr,
    method: &str,
    headers: &str,
    body: &[u8],
) -> (u16, BufReader<TcpStream>) {
    let mut stream = BufReader::new(TcpStream::connect(address).await.unwrap());
    let head = format!(
        "POST /packd.v1.{method} HTTP/1.0\r\nHost: {address}\r\n{headers}Content-Length: {}\r\n\r\n",
        body.len()
    );
    stream.write_all(&[head.as_bytes(), body].concat()).await.unwrap();
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        assert_ne!(stream.read_line(&mut head).await.unwrap(), 0);
    }
    assert!(!head.contains("access-control"), "{head}");
    (head[9..12].parse().unwrap(), stream)
}

pub(super) async fn line(body: &mut BufReader<TcpStream>) -> Value {
    let mut line = String::new();
    body.read_line(&mut line).await.unwrap();
    serde_json::from_str(&line).unwrap()
}

async fn envelope(body: &mut BufReader<TcpStream>) -> (u8, Value) {
    let flags = body.read_u8().await.unwrap();
    let mut message = vec![0; body.read_u32().await.unwrap() as usize];
    body.read_exact(&mut message).await.unwrap();
    (flags, serde_json::from_slice(&message).unwrap())
}

fn enveloped(message: &str) -> Vec<u8> {
    [&[0][..], &(message.len() as u32).to_be_bytes(), message.as_bytes()].concat()
}

fn gzip(text: &str) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    packer.write_all(text.as_bytes()).unwrap();
    packer.finish().unwrap()
}

impl Rig {
    async fn post(&self, method: &str, headers: &str, body: &[u8]) -> (u16, BufReader<TcpStream>) {
        post(self.daemon.http_address(), method, headers, body).await
    }

    async fn json(&self, method: &str, headers: &str, body: &[u8]) -> (u16, Value) {
        let (status, mut body) = self.post(method, headers, body).await;
        (status, line(&mut body).await)
    }
}

#[tokio::test]
async fn a_call_is_json_or_protobuf_and_may_be_compressed() {
    let rig = Rig::new(SMALL_POOL).await;
    let request = r#"{"item": {"id": "é{", "class_id": "x", "size": 3}}"#;
    let placed =
        json!({"bin": "bin-1", "openedBin": true, "binType": "default", "loadClass": true});
    let answer = rig.json("Packer/Place", JSON, request.as_bytes()).await;
    assert_eq!(answer, (200, json!({"revision": "1", "placed": placed})));
    let packed = format!("{JSON}Content-Encoding: gzip\r\n");
    assert_eq!(
        rig.json("Packer/Place", &packed, &gzip(request)).await.1["placed"]["replayed"],
        true
    );
    assert_eq!(rig.json("Packer/GetStats", JSON, b"").await.1["stats"]["items"], "1");

    let (request, mut response) = (get_item("é{").encode_to_vec(), Vec::new());
    let mut body =
        rig.post("Packer/GetItem", "Content-Type: application/proto\r\n", &request).await.1;
    body.read_to_end(&mut response).await.unwrap();
    assert_eq!(GetItemResponse::decode(&response[..]).unwrap().item.unwrap().bin, "bin-1");
    let series = "packd_http_calls_total{method=\"Packer/Place\",code=\"ok\"}";
    assert_eq!(rig.metric(series).await, Some(2.0));
}

#[tokio::test]
async fn a_bad_call_gets_its_code_and_cause() {
    let rig = Rig::new(&format!("[limits]\nmessage_bytes_max = 2000\n{SMALL_POOL}")).await;
    let with = |header: &str| format!("{JSON}{header}\r\n");
    let (large, packed) = (" ".repeat(2001), with("Content-Encoding: gzip"));
    for (method, headers, body, status, code, words) in [
        ("Packer/GetItem", JSON, &br#"{"id": "a"}"#[..], 404, "not_found", "no item"),
        ("Packer/GetItem", JSON, br#"{"di": "a"}"#, 400, "invalid_argument", "'di'"),
        ("Packer/GetItem", JSON, b"{} {}", 400, "invalid_argument", "column 4"),
        (
            "Packer/Place",
            JSON,
            br#"{"item": {"size": -1}}"#,
            400,
            "invalid_argument",
            "out of range",
        ),
        ("Packer/GetItem", JSON, large.as_bytes(), 400, "out_of_range", "2000 bytes"),
        ("Packer/GetItem", &packed, &gzip(&large), 400, "out_of_range", "2000 bytes"),
        ("Packer/GetItem", &packed, b"{}", 400, "invalid_argument", "not gzip"),
        ("Packer/GetItem", &with("Content-Encoding: br"), b"{}", 501, "unimplemented", "gzip"),
        (
            "Packer/GetItem",
            &with("Connect-Timeout-Ms: soon"),
            b"{}",
            400,
            "invalid_argument",
            "digits",
        ),
        ("Packer/Nothing", JSON, b"{}", 404, "unimplemented", "no method"),
        ("Packer/Pack", JSON, b"{}", 404, "unimplemented", "needs gRPC"),
        ("Packer/Watch", JSON, b"{}", 415, "invalid_argument", "this call streams"),
    ] {
        let (got, error) = rig.json(method, headers, body).await;
        assert_eq!((got, error["code"].as_str()), (status, Some(code)), "{error}");
        assert!(error["message"].as_str().unwrap().contains(words), "{error}");
    }
}

#[tokio::test]
async fn a_page_on_another_origin_changes_nothing() {
    let rig = Rig::new(SMALL_POOL).await;
    let delete = async |headers: &str| rig.json("Pools/DeletePool", headers, b"{}").await.0;
    for origin in ["http://site.test", "http://127.0.0.1:1", "null"] {
        assert_eq!(delete(&format!("{JSON}Origin: {origin}\r\n")).await, 403);
    }
    for plain in ["text/plain", "text/plain; application/json", "application/x-www-form-urlencoded"]
    {
        assert_eq!(delete(&format!("Content-Type: {plain}\r\n")).await, 415);
    }
    assert_eq!(delete("").await, 415);
    assert_eq!(
        delete(&format!("{JSON}Origin: http://{}\r\n", rig.daemon.http_address())).await,
        200
    );
}

#[tokio::test]
async fn a_watch_streams_in_envelopes_or_lines_and_ends_with_its_error() {
    let rig = Rig::new(SMALL_POOL).await;
    let mut envelopes = rig.post("Packer/Watch", ENVELOPES, &enveloped("{}")).await.1;
    let mut lines =
        rig.post("Packer/Watch", &format!("{JSON}Accept: application/x-ndjson\r\n"), b"{}").await.1;
    assert_eq!(
        (envelope(&mut envelopes).await, line(&mut lines).await),
        ((0, json!({})), json!({}))
    );
    rig.place("a", "x", 1).await;
    let events = line(&mut lines).await;
    assert_eq!(events["events"][0]["itemPlaced"]["item"]["id"], "a");
    assert_eq!(envelope(&mut envelopes).await, (0, events));

    let hurried = format!("{ENVELOPES}Connect-Timeout-Ms: 1\r\n");
    for (headers, request, code) in [
        (ENVELOPES, r#"{"afterRevision": 9}"#, "out_of_range"),
        (&hurried, "{}", "deadline_exceeded"),
    ] {
        let (status, mut body) = rig.post("Packer/Watch", headers, &enveloped(request)).await;
        let end = loop {
            if let (2, end) = envelope(&mut body).await {
                break end;
            }
        };
        assert_eq!((status, end["error"]["code"].as_str()), (200, Some(code)));
    }
    rig.call(DeletePoolRequest { force: true, ..Default::default() }).await;
    let end = line(&mut lines).await;
    assert_eq!(end["error"]["code"], "not_found");
    assert_eq!(envelope(&mut envelopes).await, (2, end));
}

#[tokio::test]
async fn the_http_port_gives_no_more_than_the_grpc_port() {
    use crate::daemon::base::access::Access;

    let rig = Rig::new(&format!("access.no_http_calls = true\n{SMALL_POOL}")).await;
    assert_eq!(rig.json("Packer/GetStats", JSON, b"{}").await.0, 403);

    let access = Access::new(Default::default(), &Default::default()).unwrap();
    let [local, open] = ["127.0.0.1:1", "0.0.0.0:1"].map(|address| address.parse().unwrap());
    let barred = [(local, local), (open, open), (open, local), (local, open)]
        .map(|(grpc, http)| access.bar_to_http_calls(grpc, http).is_some());
    assert_eq!(barred, [false, false, false, true]);
}
