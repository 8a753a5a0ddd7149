use serde_json::json;

use crate::{Ran, packd};

fn words(line: &str, input: &str) -> Ran {
    packd(&line.split(' ').collect::<Vec<_>>(), input)
}

#[test]
fn every_example_is_cut_and_passes_the_check() {
    let examples = [
        ("kitchen", "stock", "--sheet 2440x1220 --kerf 3.2 --rotate"),
        ("kitchen", "variable", "--sheet 2440x1220,cost=38.5 --sheet 1220x1220,cost=12,limit=2"),
        ("kitchen", "strip", "--sheet 2100 --stages 2"),
        ("panes", "knapsack", "--sheet 321x225 --stages 3"),
        ("rack", "weighted", "--sheet 80x60 --weight kilograms=35 --weight watts=300"),
        ("cartons", "boxes", "--sheet 120x80x150"),
    ];
    for (name, problem, flags) in examples {
        let file = format!("examples/cutting/{name}.csv");
        let cut =
            words(&format!("cut {file} --problem {problem} {flags} --time-limit 0.1 --json"), "");
        assert!(!cut.json()["sheets"][0]["pieces"].as_array().unwrap().is_empty());
        let checked = words(&format!("check {file} - --cut {problem} {flags}"), &cut.stdout);
        assert!(checked.stdout.ends_with(": valid\n"), "{problem}: {}", checked.stderr);
    }
}

#[test]
fn a_spreadsheet_gives_coordinates_in_its_own_unit_and_a_labelled_picture() {
    let folder = tempfile::tempdir().unwrap();
    let svg = folder.path().join("plan.svg");
    let list = "Part;Width (cm);Length (cm);Qty\n<door>;49,9;80;4\n";
    let flags = ["cut", "-", "--problem=stock", "--sheet=100x80", "--kerf=0.2", "--json", "--svg"];
    let plan = packd(&[&flags[..], &[svg.to_str().unwrap()]].concat(), list).json();
    let piece =
        |x| json!({"item": 0, "name": "<door>", "x": x, "y": 0, "width": 49.9, "height": 80});
    let sheet = json!({"repeat": 2, "width": 100, "height": 80, "pieces": [piece(json!(0)), piece(json!(50.1))]});
    assert_eq!(plan, json!({"cost": 2, "bound": 2, "optimal": true, "sheets": [sheet]}));
    let svg = std::fs::read_to_string(svg).unwrap();
    assert!(svg.contains("2 of #0 &lt;door&gt;: 49.9 × 80") && svg.contains("cut 2 of 100 × 80"));
}

#[test]
fn both_gcut_layouts_are_read() {
    let values =
        words("cut - --problem knapsack --json", " 2 \r\n 10 10 \r\n 5 10 7 \r\n 6 6 9 \r\n");
    assert_eq!(values.json()["value"], 14);
    let demands = "2 2 1 0 0 0\n10 10 100\n5 10 45\n5 10 3 0\nsample\n";
    assert_eq!(words("cut - --problem stock --json", demands).json()["cost"], 2);
    assert_eq!(words("cut - --problem variable --json", demands).json()["cost"], 135);
}

#[test]
fn errors_name_the_cause_and_the_place() {
    let list = "name,width,height\nshelf,3,3\ndoor,11,2\n";
    words("cut - --problem stock --sheet 10x10", list)
        .assert_failed(1, "line 3, 11 × 2: piece 1 (\"door\") fits no sheet");
    words("cut - --problem stock", list).assert_failed(2, "--sheet WIDTHxHEIGHT");
    words("cut - --problem stock --sheet 20x20 --algorithm sdp", list).assert_failed(2, "these do");
    words("cut - --problem knapsack --sheet 900000x900000", list)
        .assert_failed(1, "--algorithm search");
    let check = "check examples/cutting/panes.csv - --cut knapsack --sheet 321x225";
    let piece = json!({"item": 4, "x": 0, "y": 0, "width": 30, "height": 24});
    let plan = |value, pieces| json!({"value": value, "sheets": [{"width": 321, "height": 225, "pieces": pieces}]});
    words(check, &plan(6.2, vec![&piece; 2]).to_string()).assert_failed(1, "overlap");
    words(check, &plan(6.2, vec![&piece]).to_string()).assert_failed(1, "comes to 3.1");
}

#[test]
fn assignments_are_solved_and_checked() {
    let flags = "--problem assignment --bin-type name=gpu,capacity=20 --bin-type name=cpu,capacity=24 \
                 --resource licences=3";
    for algorithm in ["auto", "exact", "ptas"] {
        let solved = words(
            &format!("solve examples/cutting/jobs.csv {flags} --algorithm {algorithm} --json"),
            "",
        );
        assert_eq!(solved.json()["value"], 165);
        let checked = words(&format!("check examples/cutting/jobs.csv - {flags}"), &solved.stdout);
        assert_eq!(checked.stdout, "value 165 with 4 of 6 items: valid\n");
    }
    let costs = "2 2\n1 2\n5 9\n3 3\n3 3\n3 3\n";
    assert_eq!(words("solve - --problem assignment --json", costs).json()["cost"], 7);
}
