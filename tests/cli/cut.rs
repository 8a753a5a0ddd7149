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
    assert!(svg.contains("2 of #1 &lt;door&gt;: 49.9 × 80") && svg.contains("cut 2 of 100 × 80"));
}

/// Runs `cut` or `solve` on a list, then `check` on its plan with the same flags.
fn checked(
    command: &str,
    flags: &str,
    list: &str,
) -> (serde_json::Value, impl Fn(&str) -> Ran + use<>) {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, list).unwrap();
    let ran = words(&format!("{command} - {flags} --json"), list);
    let plan = ran.json();
    let check = move |flags: &str| {
        let flags = flags.replace("--problem", "--cut");
        words(&format!("check {} - {flags}", file.path().display()), &ran.stdout)
    };
    assert!(check(flags).stdout.ends_with(": valid\n"), "{flags}");
    (plan, check)
}

#[test]
fn each_piece_has_its_own_grain() {
    let list = "name,width,height,rotate\ndoor,60,100,no\nback,100,40,yes\n";
    for flags in ["--problem stock --sheet 100x100", "--problem stock --sheet 100x100 --rotate"] {
        let (plan, _) = checked("cut", flags, list);
        let pieces = plan["sheets"][0]["pieces"].as_array().unwrap();
        let door = pieces.iter().find(|piece| piece["name"] == "door").unwrap();
        assert_eq!((&plan["cost"], &door["width"]), (&json!(1), &json!(60)));
    }
    let ran = words("cut - --problem stock --sheet 9x9", "width,height,grain\n1,2,long\n");
    assert!(
        ran.stderr.contains("used width, height\n") && ran.stderr.contains("\"grain\" is not used")
    );
}

#[test]
fn offcuts_are_free_and_edges_are_trimmed() {
    let flags = "--problem variable --sheet 1000x1000 --sheet 600x450,cost=0,limit=2,trim=0";
    let list = "width,height,count\n600,450,4\n";
    let (plan, _) = checked("cut", &format!("{flags} --trim 10"), list);
    assert_eq!((&plan["cost"], &plan["optimal"]), (&json!(1_000_000), &json!(true)));
    let whole = plan["sheets"].as_array().unwrap().iter().find(|it| it["type"] == 0).unwrap();
    assert_eq!((&whole["trim"], &whole["pieces"][0]["x"]), (&json!(10), &json!(10)));
    checked("cut", flags, list).1(&format!("{flags} --trim 10")).assert_failed(1, "into the trim");
    words("cut - --problem variable --sheet 700x700 --sheet 9x9 --trim 5", list)
        .assert_failed(1, "nothing of sheet 2");
}

#[test]
fn inches_come_and_go_as_fractions() {
    let (flags, list) =
        ("--problem stock --sheet 96x48 --kerf 1/8", "width,height,qty\n23 3/4,11 7/8,16\n");
    let (plan, _) = checked("cut", flags, list);
    assert_eq!(
        (&plan["cost"], &plan["sheets"][0]["pieces"][0]["width"]),
        (&json!(1), &json!(23.75))
    );
    assert!(words(&format!("cut - {flags}"), list).stdout.contains("16 of 23 3/4 × 11 7/8"));
}

#[test]
fn bars_lose_a_kerf_between_pieces() {
    let list = "length,count\n1000,3\n3000,1\n";
    let (plan, _) = checked("solve", "--capacity 3000 --kerf 4", list);
    assert_eq!(
        (&plan["cost"], &plan["optimal"], &plan["kerf"]),
        (&json!(3), &json!(true), &json!(4))
    );
    checked("solve", "--capacity 3000", list).1("--capacity 3000 --kerf 4")
        .assert_failed(1, "needs 3008");
    let offcut = "--kerf 4 --bin-type capacity=3000 --bin-type capacity=1200,cost=0,limit=1";
    assert_eq!(checked("solve", offcut, list).0["cost"], 2);
    words("solve - --capacity 3000 --trim 1", list).assert_failed(1, "line 3");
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
        .assert_failed(1, "line 3, 11 × 2: piece 2 (\"door\") fits no sheet");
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
