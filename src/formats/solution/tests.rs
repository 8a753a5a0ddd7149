use std::io::Cursor;

use super::*;
use crate::formats::{BinOptions, NamedInstance, ReadOptions, Source, read_instances};
use crate::offline::{Options, Outcome, Stop, solve};

fn solved(table: &'static str) -> (NamedInstance, Outcome) {
    let bins = BinOptions { capacity: Some(10.into()), class_slots: Some(2), ..Default::default() };
    let source = Source::reader("items", table.as_bytes());
    let named = read_instances(source, &ReadOptions::default(), &bins).unwrap().instances.remove(0);
    let outcome = solve(&named.instance, &Options::default(), &Stop::after_steps(1 << 24), |_| {});
    (named, outcome.unwrap())
}

fn verdict(named: &NamedInstance, json: impl Into<Vec<u8>>) -> String {
    let source = Source::reader("solution", Cursor::new(json.into()));
    match read_solutions(source, std::slice::from_ref(named)) {
        Ok(read) => read[0].check(&named.instance).map_or_else(|e| e.to_string(), |()| "ok".into()),
        Err(error) => error.to_string(),
    }
}

#[test]
fn what_is_written_reads_back_as_valid() {
    let tables = [
        ("id,class,size\na,x,7.5\nb,x,7.5\nc,,2.5\n", r#""size":7.5,"count":1,"ids":["a"]"#),
        (
            "id,size,count\na,5,3000000000\nb,5,1000000000\n",
            r#""id_counts":[3000000000,1000000000]"#,
        ),
        ("size,value\n5,1\n5,2\n", r#""value":2"#),
        ("class,size\n", r#"{"cost":0,"bound":0,"optimal":true,"bins":[]}"#),
    ];
    for (table, expected) in tables {
        let (named, outcome) = solved(table);
        let mut json = Vec::new();
        write_solution(&mut json, &named, &outcome).unwrap();
        let json = String::from_utf8(json).unwrap();
        assert!(json.contains(expected), "{json}");
        assert_eq!(verdict(&named, json), "ok");
    }
}

#[test]
fn a_foreign_solution_is_read_leniently_and_judged_strictly() {
    let (named, _) = solved("id,class,size\na,1,6\nb,1,6\nc,ä,3\n");
    let cases = [
        (r#"{"bins":[{"items":[{"ids":["a","c"]}]},{"items":[{"class":1,"size":6.0}]}]}"#, "ok"),
        (r#"{"bins":[{"items":[{"class":"a\u0308","size":3}]}]}"#, "0 items of size 6"),
        (r#"{"bins":[{"items":[{"ids":["a","b"]}]}]}"#, "needs 12 of capacity"),
        (r#"{"bins":[{"items":[{"ids":["a"]}]},{"items":[{"ids":["a"]}]}]}"#, "packed too often"),
        (r#"{"bins":[{"items":[{"ids":["z"]}]}]}"#, "id \"z\" is not in the instance"),
        (r#"{"bins":[{"items":[{"ids":["a"],"size":3}]}]}"#, "has another class, size"),
        (r#"{"bins":[{"items":[{"class":"2","size":6}]}]}"#, "no such item of size 6"),
        (r#"{"bins":[{"repeat":-1,"items":[]}]}"#, "repeat \"-1\" is negative"),
        (r#"{"bins":[{"type":"big","items":[]}]}"#, "no bin type \"big\""),
        (r#"{"cost":2,"bins":[{"items":[]}]}"#, "states a cost of 2, but its bins cost 1"),
        ("{\n\"bins\":7}", "line 2"),
        ("", "holds 0 solutions"),
    ];
    for (json, expected) in cases {
        let verdict = verdict(&named, json);
        assert!(verdict.contains(expected), "{json}: {verdict}");
    }
}

#[test]
fn names_stay_text_in_a_picture() {
    let (named, outcome) = solved("class,size\n<script>&\u{1},10\n");
    let mut svg = Vec::new();
    write_svg(&mut svg, &named, &outcome).unwrap();
    let svg = String::from_utf8(svg).unwrap();
    assert!(svg.contains("&lt;script&gt;&amp;\u{FFFD}: 10") && !svg.contains("<script"), "{svg}");
}
