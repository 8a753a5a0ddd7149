use crate::packd;

const FILMS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/films.csv");
const SHAPE: [&str; 4] = ["--capacity", "200", "--classes", "4"];

#[test]
fn a_solution_is_printed_drawn_and_checked() {
    let folder = tempfile::tempdir().unwrap();
    let svg = folder.path().join("films.svg");
    let solve = ["solve", FILMS, "--json", "--svg", svg.to_str().unwrap()];
    let solved = packd(&[&solve[..], &SHAPE].concat(), "");
    let json = solved.json();
    assert_eq!(
        (&json["cost"], &json["bound"], &json["optimal"]),
        (&4.into(), &4.into(), &true.into())
    );
    assert!(std::fs::read_to_string(svg).unwrap().contains("Metropolis"));

    let check = |shape: &[&str]| packd(&[&["check", FILMS, "-"], shape].concat(), &solved.stdout);
    assert_eq!(check(&SHAPE).stdout, "4 bins: valid\n");
    check(&["--capacity", "200", "--classes", "3"]).assert_failed(1, "needs 4 of class slots");
}

#[test]
fn bin_types_and_decimals_keep_the_files_units() {
    let types = ["name=small,capacity=1,cost=1.25", "name=large,capacity=2.5,cost=2,limit=1"];
    let arguments = ["solve", "-", "--json", "--bin-type", types[0], "--bin-type", types[1]];
    let json = packd(&arguments, "size,count\n0.8,5\n").json();
    assert_eq!(
        (json["cost"].as_f64(), json["bins"][1]["type"].as_str()),
        (Some(4.5), Some("large"))
    );
}

#[test]
fn errors_name_their_cause() {
    let solve = |more: &[&str], input| packd(&[&["solve", "-"], more].concat(), input);
    let ten = ["--capacity", "10"];
    solve(&ten, "id,size\na,4\nb,11\n")
        .assert_failed(1, "line 3: item \"b\" of size 11 fits no bin");
    solve(&["--bin-type", "capacity=10,limit=1"], "size,count\n6,2\n")
        .assert_failed(1, "do not fit");
    solve(&[ten[0], ten[1], "--algorithm", "mw"], "size\n4\n5\n")
        .assert_failed(2, "use parametric");
    solve(&[ten[0], ten[1], "--time-limit", "soon"], "").assert_failed(2, "number of seconds");
}
