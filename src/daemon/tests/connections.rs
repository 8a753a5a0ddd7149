//! Connections that do nothing.

use tokio::net::TcpStream;

use super::*;

async fn closed(mut stream: TcpStream) {
    let _ = stream.read_to_end(&mut Vec::new()).await;
}

#[tokio::test]
async fn silent_and_unfinished_requests_are_cut_off_but_quiet_streams_are_not() {
    let rig = Rig::new(&format!("[limits]\nhandshake_seconds = 1\n{SMALL_POOL}")).await;
    let mut watch = rig.client.watch("", None).await.unwrap();
    let (grpc, http) = (rig.daemon.grpc_address(), rig.daemon.http_address());
    let preface = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
    let mut streams = Vec::new();
    for (address, text) in [(grpc, ""), (grpc, "PRI"), (grpc, preface), (http, ""), (http, "GET /")]
    {
        let mut stream = TcpStream::connect(address).await.unwrap();
        stream.write_all(text.as_bytes()).await.unwrap();
        streams.push(closed(stream));
    }
    futures_util::future::join_all(streams).await;
    rig.place("a", "", 1).await;
    assert_eq!(watch.receive().await.unwrap().revision, 1);
}

#[tokio::test]
async fn idle_connections_make_room_for_working_ones() {
    let limits = "[limits]\nconnections_max = 20\nhandshake_seconds = 3600";
    let rig = Rig::new(&format!("{limits}\n{SMALL_POOL}")).await;
    let mut watch = rig.client.watch("", None).await.unwrap();
    let mut idle = Vec::new();
    for address in [rig.daemon.grpc_address(), rig.daemon.http_address()].repeat(100) {
        idle.push(TcpStream::connect(address).await.unwrap());
    }
    closed(idle.remove(0)).await;
    until(async || rig.metric("packd_connections").await == Some(20.0)).await;
    rig.packer().await.place(place(ItemSpec::new("a", "", 1))).await.unwrap();
    assert_eq!(watch.receive().await.unwrap().revision, 1);
}
