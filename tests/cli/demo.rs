//! `packd demo`, with no terminal.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};

use crate::daemon::Process;
use crate::packd;

#[test]
fn the_demo_serves_metrics_until_it_is_interrupted() {
    let mut demo = Process::start(&["demo", "--listen=127.0.0.1:0", "--http=127.0.0.1:0"]);
    let mut lines = BufReader::new(demo.0.stdout.take().unwrap()).lines().map(Result::unwrap);
    let address = lines
        .find_map(|line| Some(line.split_once("http://")?.1.strip_suffix("/metrics")?.to_owned()));
    lines.find(|line| line.starts_with("SECONDS")).unwrap();
    let has_viewers =
        |row: &String| row.split_whitespace().nth(1).is_some_and(|count| count != "0");
    let row = lines.find(has_viewers).unwrap();
    let cells: Vec<f64> = row.split_whitespace().map(|cell| cell.parse().unwrap()).collect();
    assert!(cells[2] > 0.0 && cells[3] >= cells[2] && cells[4] >= 1.0, "{row}");

    let (mut http, mut page) = (TcpStream::connect(address.unwrap()).unwrap(), String::new());
    http.write_all(b"GET /metrics HTTP/1.0\r\nHost: localhost\r\n\r\n").unwrap();
    http.read_to_string(&mut page).unwrap();
    assert!(page.contains("packd_competitive_ratio{pool=\"default\"}"), "{page}");

    demo.signal("INT");
    assert!(lines.last().unwrap().starts_with("Placed "));
    assert!(demo.wait().success());
}

#[test]
fn the_demo_leaves_taken_ports_unless_they_were_asked_for() {
    // A port that cannot be taken here is taken already.
    let _usual = ["127.0.0.1:7070", "127.0.0.1:7071"].map(TcpListener::bind);
    let ran = packd(&["demo", "--time-limit=0.2"], "");
    assert_eq!(ran.code, Some(0), "{}", ran.stderr);
    assert!(ran.stdout.contains("/metrics") && !ran.stdout.contains(":7071/"), "{}", ran.stdout);

    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    packd(&["demo", "--time-limit=0", "--listen", &address], "").assert_failed(1, "cannot listen");
}
