use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;

const CLEAN: &str = "id,class,size\na,Amélie,1.5\nb,Up,1200\n";
const EXPECTED: &str = "+a:Amélie:1.5 +b:Up:1200";

#[test]
fn every_way_of_saving_a_table_reads_the_same() {
    for text in [
        CLEAN,
        &format!("\u{FEFF}{CLEAN}"),
        &CLEAN.replace('\n', "\r\n"),
        &CLEAN.replace('\n', "\r"),
        &CLEAN.replace(',', "\t"),
        &CLEAN.replace(',', "   "),
        &CLEAN.replace(',', ", "),
        &CLEAN.replace('é', "e\u{301}"),
        &CLEAN.replace('\n', ",\n\n  \n,,,\n"),
        &format!("```csv\n{CLEAN}```"),
        &format!("[Report] of class and size\nSize:,12\n\n{CLEAN}"),
        "sep=;\nid;class;size\na;Amélie;1,5\nb;Up;1.200",
        "id;class;size\na;Amélie;1,5\nb;Up;1\u{A0}200,0",
        " Size (MB) ,note,CLASS,Item ID\n1.5,\"x, \"\"y\"\"\nz\", \"Amélie\" ,a\n\"1,200\",,Up,b",
        "| id | class | size |\n|---|---|--:|\n| a | Amélie | 15e-1 |\n| b | Up | １２００ |",
        "{\"id\":\"a\",\"class\":\"Am\\u00e9lie\",\"size\":1.5}\n\n{\"Size\":\"1200\",\"id\":\"b\",\"class\":\"Up\"}",
        "// two\n[\n {\"id\":\"a\",\"class\":\"Amélie\",\n\"size\":1.5},{\"id\":\"b\",\"class\":\"Up\",\"size\":1.2e3},\n]",
        r#"{"items":[{"id":"a","class":"Amélie","size":1.5,"x":["}"]},{"id":"b","class":"Up","size":1200}]}"#,
    ] {
        assert_eq!(events(text), EXPECTED, "{text:?}");
    }
}

#[test]
fn encodings_are_detected_or_asked_for() {
    for mark in ["\u{FEFF}", ""] {
        let units: Vec<u16> = format!("{mark}{CLEAN}").encode_utf16().collect();
        for to_bytes in [u16::to_le_bytes, u16::to_be_bytes] {
            let bytes: Vec<u8> = units.iter().copied().flat_map(to_bytes).collect();
            assert_eq!(events(bytes), EXPECTED);
        }
    }
    let western = encoding_rs::WINDOWS_1252.encode(CLEAN).0;
    assert_eq!(events(&western), EXPECTED);
    let read = read_instances(source(western), &ReadOptions::default(), &capacity("9")).unwrap();
    assert!(read.notes[0].contains("line 2: not UTF-8"));

    let russian = encoding_rs::WINDOWS_1251.encode("id,class,size\na,Сталкер,1\n").0;
    assert_refused(&russian, 2, "--encoding");
    let options = ReadOptions { encoding: "cp1251".parse().ok(), ..ReadOptions::default() };
    assert_eq!(events_with(russian, &options).unwrap(), "+a:Сталкер:1");
}

#[test]
fn faults_name_their_line_and_cause() {
    assert_refused("id,weight\na,1\n", 1, "--column size=HEADER");
    assert_refused("id,size,Size\n", 1, "columns 2 and 3");
    assert_refused("id,size\r\na,1\r\n\r\nb,abc\r\n", 4, "size \"abc\" is not a number");
    assert_refused("id,size\n\"a\nb\",1\nc,-2\n", 4, "is negative");
    assert_refused("id,size\na,\n", 2, "has no size");
    assert_refused("id,size\na,1,5\n", 2, "past the header's 2 columns");
    assert_refused("id,size\na,1\n\"b,2\nc,3\n", 3, "never closed");
    assert_refused("id,size\na,1\nb,2\nTotal,3\n,\n", 4, "totals");
    assert_refused("id,size\na,\u{1b}[31m\n", 2, "\\u{1b}[31m");
    assert_refused("{\"size\":1}\n{\"size\":}\n", 2, "not valid JSON");
    assert_refused("[{\"size\":1},\n{\"size\":2}", 1, "never closed");
    assert_refused("{\"size\":1,\"size\":2}", 1, "twice");
    assert_refused("{\n\"items\":[\n{\"size\":1},\n{\"size\":true}]}", 4, "not a number");
}

#[test]
fn columns_can_be_renamed() {
    let columns = |pairs: &[&str]| ReadOptions {
        columns: pairs.iter().map(|pair| pair.parse().unwrap()).collect(),
        ..ReadOptions::default()
    };
    let text = "name,count,size\na,2,9\n";
    assert_eq!(events_with(text, &columns(&["id=Name", "size=count"])).unwrap(), "+a::2");
    let absent = events_with(text, &columns(&["class=app"])).unwrap_err();
    assert!(absent.to_string().contains("no column is called \"app\""), "{absent}");
    assert!(events_with(text, &columns(&["colour=name"])).unwrap_err().is_usage());
}

#[test]
fn a_long_json_line_is_read_in_pieces() {
    let records: Vec<_> = (0..9000).map(|id| format!(r#"{{"id":"}}é{id}","size":1}}"#)).collect();
    let read = events(format!("[{}]", records.join(",")));
    assert!(read.split(' ').eq((0..9000).map(|id| format!("+}}é{id}::1"))));
}

#[test]
fn written_text_is_no_formula_and_reads_back() {
    let texts = [
        "=1+1", "'=1+1", "''-x", "'a", "@a", " =a", "\tb", "a,b", "a;b", "\"", "a\nb", " a ", "#a",
        "```", "id", "Total",
    ];
    let mut writer = CsvWriter::new(Vec::new(), &["id", "size"]).unwrap();
    for text in texts {
        writer.text(text).unwrap().number(1).unwrap().end_row().unwrap();
    }
    let written = String::from_utf8(writer.finish().unwrap()).unwrap();
    assert!(written.starts_with("id,size\n'=1+1,1\n''=1+1,1\n"));
    assert_eq!(events(written), texts.map(|text| format!("+{text}::1")).join(" "));
}

#[test]
fn no_damaged_file_panics() {
    let samples = [
        CLEAN,
        "id;size;start;duration\na;1,5;31/01/2024 1:30 pm +01:00;1h\n",
        r#"{"capacity":9,"bin_types":[{"cost":2,"ram":1}],"items":[{"size":1,"ram":2}]}"#,
        "2 1 9 1\n0 1 2\n3\n4\n",
        "2\n9 9\n1\n1 2 3\n",
        "1\n name\n9 1 1\n3\n",
    ];
    let scraps =
        ["\"", ",", "\n", "}", "[", "]", "\\", "e38", "99999999999999999999", "é", "-", "\0"];
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut refused = 0;
    for round in 0..3000 {
        let mut bytes = samples[round % samples.len()].as_bytes().to_vec();
        for _ in 0..random.random_range(1..4) {
            let start = random.random_range(0..bytes.len());
            let end = bytes.len().min(start + random.random_range(0..3));
            bytes.splice(start..end, scraps[random.random_range(0..scraps.len())].bytes());
        }
        let (read, bins) = (ReadOptions::default(), capacity("9"));
        refused += usize::from(read_instances(source(&bytes), &read, &bins).is_err());
        if let Ok(mut trace) = Trace::open(source(&bytes), &read, &bins) {
            refused += usize::from(trace.survey().is_err() || trace.take(9).any(|e| e.is_err()));
        }
    }
    assert!(refused > 1000);
}
