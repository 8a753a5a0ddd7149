use crate::packd;

const SHELVES: &str = "--capacity 1040 --shelf-max 460 --divider 10";

fn example(name: &str) -> String {
    format!("{}/examples/problems/{name}.csv", env!("CARGO_MANIFEST_DIR"))
}

/// Runs a command on a file, with flags that are parted by spaces.
fn run(words: &[&str], flags: &str, input: &str) -> crate::Ran {
    packd(&words.iter().copied().chain(flags.split_whitespace()).collect::<Vec<_>>(), input)
}

#[test]
fn each_example_is_solved_drawn_and_checked() {
    let folder = tempfile::tempdir().unwrap();
    let svg = folder.path().join("picture.svg");
    let least = format!("{SHELVES} --shelf-min 150");
    for (name, problem, bins, algorithm, summary) in [
        ("adapters", "knapsack", "--capacity 100 --classes 2", "exact", "value"),
        ("titles", "multi-knapsack", "--capacity 100 --classes 3 --bins 4", "mw", "in 4 bins"),
        ("coil", "shelf-knapsack", SHELVES, "exact", "value 690 in 1 bin"),
        ("coil", "shelf-knapsack", &least, "k-pack", "value 450 in 1 bin"),
        ("orders", "shelf-packing", SHELVES, "sffd", "bins"),
        ("rods", "cutting-stock", "--capacity 5600", "afptas", "bins"),
    ] {
        let (file, flags) = (example(name), format!("--problem {problem} {bins}"));
        let words =
            ["solve", &file, "--json", "--algorithm", algorithm, "--svg", svg.to_str().unwrap()];
        let solved = run(&words, &flags, "");
        let json = solved.json();
        assert_eq!(json["guarantee"]["reached"], true, "{json}");
        assert_ne!(json.get("cost").is_some(), json.get("value").is_some());
        assert!(std::fs::read_to_string(&svg).unwrap().contains("Bins: "));
        let checked = run(&["check", &file, "-"], &flags, &solved.stdout);
        assert!(
            checked.stdout.contains(summary) && checked.stdout.ends_with(": valid\n"),
            "{name}: {}",
            checked.stderr
        );
    }
}

#[test]
fn a_dual_scheme_reports_its_overfill() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("items.csv");
    std::fs::write(&file, "size\n50\n51\n").unwrap();
    let file = file.to_str().unwrap();
    let solved = run(&["solve", file], "--capacity 100 --algorithm dual --epsilon 0.2 --json", "");
    let json = solved.json();
    assert_eq!((json["cost"].as_u64(), json["overfill"].as_f64()), (Some(1), Some(0.01)));
    assert_eq!(json["optimal"], false);
    let check = |flags| run(&["check", file, "-"], flags, &solved.stdout);
    check("--capacity 100").assert_failed(1, "needs 101 of capacity");
    assert_eq!(check("--capacity 100 --overfill 0.01").stdout, "1 bin: valid\n");
}

#[test]
fn a_class_may_depend_on_the_bin_and_copies_are_listed() {
    let folder = tempfile::tempdir().unwrap();
    let copies = folder.path().join("copies.csv");
    let flags = "--problem multi-knapsack --classes 1 --json --bin-type name=a,capacity=1 --bin-type name=b,capacity=2";
    let table = "class,size,class_by_type\nx,1,b=shared\ny,1,b=shared\nz,1,\n";
    assert_eq!(
        run(&["solve", "-", "--copies", copies.to_str().unwrap()], flags, table).json()["value"],
        3
    );
    assert_eq!(
        std::fs::read_to_string(copies).unwrap(),
        "class,bin,pinned\nz,a,true\nshared,b,true\n"
    );
    run(&["solve", "-"], flags, "class,size,class_by_type\nx,1,c=y\n")
        .assert_failed(1, "line 2: there is no bin type \"c\"");
}

#[test]
fn wrong_usage_names_the_way_out() {
    for (flags, cause) in [
        ("--problem shelf-packing", "give --shelf-max"),
        ("--divider 2", "give --shelf-max"),
        ("--shelf-max 5", "use shelf-packing"),
        ("--problem knapsack --bins 2", "use multi-knapsack"),
        ("--problem knapsack --algorithm ffd", "auto, exact, fptas"),
        ("--epsilon 0.2", "it is for aptas"),
        ("--algorithm aptas --epsilon 2", "from 0.001 to 0.5"),
    ] {
        run(&["solve", "-", "--capacity", "10"], flags, "size\n4\n").assert_failed(2, cause);
    }
}
