//! Logs in the forms in which they are published. The rows are made up.

use super::*;

/// The options that these flags give on the command line.
fn options(flags: &str) -> ReadOptions {
    let mut options = ReadOptions { describe_columns: true, ..ReadOptions::default() };
    let mut words = flags.split_whitespace();
    while let Some(flag) = words.next() {
        let mut value = || words.next().unwrap();
        match flag {
            "--column" => options.columns.push(value().parse().unwrap()),
            "--set" => options.constants.push(value().parse().unwrap()),
            "--time-unit" => options.time_units.push(value().parse().unwrap()),
            "--op" => options.ops.push(value().parse().unwrap()),
            "--skip-empty" => options.skip_empty.push(value().to_owned()),
            "--skip-bad-rows" => options.skip_bad_rows = true,
            "--no-header" => options.no_header = true,
            _ => panic!("{flag}"),
        }
    }
    options
}

/// The events as `+id@seconds` and `-id@seconds`, and the notes.
fn read(text: &str, flags: &str) -> Result<(String, String), ReadError> {
    let mut trace = Trace::open(source(text), &options(flags), &capacity("100"))?;
    trace.survey()?;
    let shown = trace.by_ref().map(|event| {
        let TraceEvent { id, item, time, .. } = event?;
        let time = time.map_or(String::new(), |time| format!("@{}", time.as_secs_f64()));
        Ok(format!("{}{id}{time}", if item.is_some() { '+' } else { '-' }))
    });
    let events = shown.collect::<Result<Vec<_>, ReadError>>()?.join(" ");
    Ok((events, trace.take_notes().join("\n")))
}

#[track_caller]
fn assert_reads(text: &str, flags: &str, events: &str, notes: &[&str]) {
    let read = read(text, flags).unwrap_or_else(|error| panic!("{text:?}: {error}"));
    assert_eq!(read.0, events, "{text:?}");
    notes.iter().for_each(|note| assert!(read.1.contains(note), "{note:?} in {}", read.1));
}

#[track_caller]
fn assert_fails(text: &str, flags: &str, cause: &str) {
    let error = read(text, flags).unwrap_err().to_string();
    assert!(error.contains(cause), "{error}");
}

#[test]
fn a_unit_in_a_header_counts_however_it_is_written() {
    for (header, cell) in [
        ("duration (min)", "2"),
        ("Duration [Minutes]", "2"),
        ("duration (in mins.)", "2"),
        ("duration_min", "2"),
        ("durationMs", "120000"),
        ("DURATIONMS", "120000"),
        ("Duration in minutes", "2"),
        ("duration/µs", "1.2e8"),
        ("duration (30 s)", "4"),
        ("duration (mm:ss)", "2:00"),
        ("duration (h:mm)", "0:02"),
        ("duration (hh:mm:ss)", "0:02:00"),
        ("duration (h)", "2 min"),
        ("Elapsed", "0-00:02:00"),
        ("tripduration", "0 days 00:02:00"),
    ] {
        let table = format!("size,start,{header}\n1,0,{cell}\n1,60,{cell}");
        assert_reads(&table, "", "+1@0 +2@60 -1@120 -2@180", &[]);
        let json = format!(r#"{{"size":1,"start":0,"{header}":"{cell}"}}"#);
        assert_reads(&json, "", "+1@0 -1@120", &[]);
    }
    let note = "used size, start in seconds, duration from \"duration (min)\" in minutes";
    assert_reads("size,start,duration (min)\n1,0,2", "", "+1@0 -1@120", &[note, "left out no"]);
    assert_reads("size,start (h),end\n1,1,1.5", "", "+1@0 -1@1800", &["end in hours"]);
}

#[test]
fn a_flag_gives_a_unit_and_an_unknown_one_is_not_guessed() {
    let text = "size,start,duration (ticks)\n1,0,2\n1,1000,2";
    assert_fails(text, "--skip-bad-rows", "--time-unit duration=min");
    assert_reads(text, "--time-unit ms --time-unit duration=5min", "+1@0 +2@1 -1@600 -2@601", &[]);
    assert_fails(text, "--time-unit size=ms", "no field of times");
    assert_reads("size,start\n1,1700000000000", "", "+1@0", &["--time-unit ms"]);
    assert_fails("class,size (MB),class_size (GB)\na,1,1", "", "the same unit");
}

#[test]
fn usual_names_of_times_are_known_and_others_get_a_note() {
    for names in ["started_at,ended_at", "starttime,stoptime", "creation_time,deletion_time"] {
        assert_reads(&format!("size,{names}\n1,0,5\n1,6,7"), "", "+1@0 -1@5 +2@6 -2@7", &[]);
    }
    let text = "size,on,logoff_time,start_station_id\n1,2024-01-31 10:00,5,7";
    assert_reads(text, "", "+1", &["seem to be times: \"on\", \"logoff_time\"; --column"]);
    assert_reads("size,start,gone\n1,0,5", "", "+1@0", &["no item ever leaves", "out \"gone\""]);
    assert_reads("size,runtime\n1,5", "", "+1", &["seem to be times: \"runtime\""]);
    assert_reads("size,time\n1,noon", "--set start=", "+1", &["left out \"time\""]);
}

#[test]
fn missing_times_are_counted_and_can_be_skipped() {
    let text = "id,size,start,duration\na,1,,\nb,1,1,NA\nc,1,2,1\nd,1,NULL,";
    let notes = ["no start, so the item is there from the beginning: 2 rows, the first on line 2"];
    assert_reads(text, "", "+a@0 +d@0 +b@0 +c@1 -c@2", &notes);
    assert_reads(text, "", "+a@0 +d@0 +b@0 +c@1 -c@2", &["3 rows", "--skip-empty duration"]);
    assert_reads(text, "--skip-empty start", "+b@0 +c@1 -c@2", &["having no start: 2 rows"]);
    assert_reads(text, "--skip-empty duration", "+c@0 -c@1", &[]);
    assert_fails(text, "--skip-empty end", "no column is called \"end\"");
}

#[test]
fn a_field_can_be_set_for_every_row() {
    let text = "class;start;end\na;0;5";
    assert_fails(text, "", "--set size=VALUE");
    assert_reads(text, "--set size=1.500", "+1@0 -1@5", &["size = \"1.500\""]);
    assert_reads("start,size\n0,x", "--set size=1 --set duration=1h", "+1@0 -1@3600", &[]);
    assert_fails(text, "--set size=1 --column size=end", "twice");
    assert_fails("a,0,5\nb,1,6", "--set size=1", "FIELD=POSITION");
}

#[test]
fn columns_are_taken_by_position_and_comments_are_no_header() {
    let flags = "--column id=1 --column size=2 --column start=3";
    let comments = "; the size, and when\n;\n".repeat(200);
    for text in [
        "a,2,3\nb,1,4",
        "# name size\n\n a  2 3\n; later\n# more of it\nb 1 4",
        "name\tcores\twhen\na\t2\t3\nb\t1\t4",
        "The jobs of the week\na;2;3\nb;1;4",
        &format!("{comments}a 2 3\nb 1 4"),
    ] {
        assert_reads(text, flags, "+a@0 +b@1", &[]);
    }
    assert_reads("a,2,3,x", flags, "+a@0", &["size from column 2", "left out column 4"]);
    assert_fails("a,2\n", flags, "there is no column 3");
    assert_reads("id,2023,2024\na,1,2", "--column size=2024", "+a", &["left out \"2023\""]);
    assert_reads("a\nb", "--no-header --column id=1 --set size=1", "+a +b", &[]);
    assert_fails(
        "; size start end\n1 0 5 9\n2 1 6 9",
        "--set class=a",
        "give each field's position",
    );
    for header in ["# id size", "; id and size follow\nid size", "# about size\n#id size\n#"] {
        assert_reads(&format!("{header}\na 1\nid size\nb 2"), "", "+a +b", &[]);
    }
    let (events, _) = read(&format!(";id;size\n{}", ";a;1\n".repeat(99)), "").unwrap();
    assert_eq!(events.matches("+a").count(), 99);
}

#[test]
fn the_standard_workload_format_needs_no_flags() {
    let text = "; Version: 2.2\n; Note: size of the machine\n\
                1  0 10 100  4 -1 -1  4 600 -1 1 7 2 -1 1 -1 -1 -1\n\
                2 20 -1  30 -1 -1 -1  8  -1 -1 1 -1 2 -1 1 -1 -1 -1\n\
                3 30 -1  -1 -1 -1 -1  8 600 -1 5 7 2 -1 1 -1 -1 -1\n";
    assert_reads(text, "", "+1@0 +2@10 -2@40 -1@100", &["having no duration: 1 row, on line 5"]);
    assert_reads(text, "--column start=2", "+1@0 +2@20 -2@50 -1@100", &[]);
    assert_eq!(events(text), "+1:7:4 +2::8 -2 -1");
    let trace = Trace::open(source(text), &options(""), &capacity("9")).unwrap();
    let stays: Vec<_> =
        trace.filter_map(|event| Some(event.unwrap().item?.expected_stay)).collect();
    assert_eq!(stays, [Some(std::time::Duration::from_secs(600)), None]);
}

#[test]
fn bad_rows_are_skipped_on_request() {
    let text = "size,start,end\n1,0,5\n,6,7\n1,x,7\n1,2,3,4\n1,2024-01-01,\n1,8,9\nTotal,,";
    assert_fails(text, "", "line 3: the row has no size (--skip-bad-rows");
    let note = "skipped as bad: 5 rows, the first on line 3: the row has no size";
    assert_reads(text, "--skip-bad-rows", "+1@0 -1@5 +2@8 -2@9", &[note]);
    let json =
        "{\"size\":1}\n{\"size\":\"a\n{\"size\":2,\noops\":1}\n{\"size\":1,\n{\"size\":3}\n{\"si";
    assert_fails(json, "", "line 2");
    assert_reads(&json.replace("{\"size\":2,\n", ""), "--skip-bad-rows", "+1 +2", &["4 rows"]);
    assert_fails("id,size\na,x\nb,y", "--skip-bad-rows", "no row of the file could be read");
    assert_fails("id;size\na;1\nb;1.250", "--skip-bad-rows", "--decimal-mark");
}

#[test]
fn any_two_of_start_end_and_duration_will_do() {
    assert_reads("size,end,duration\n1,10,2\n1,9,9", "", "+2@0 +1@8 -2@9 -1@10", &[]);
    assert_fails("size,duration\n1,2", "", "--column start=HEADER");
}

#[test]
fn a_logs_own_ops_are_mapped() {
    let text = "0,,7,0,0,0.5\n1000000,,7,0,1,0.5\n2000000,,7,1,1,0.5\n3000000,,7,0,4,\n5,,7,1,5,";
    let flags = "--column start=1 --column id=3+4 --column op=5 --column size=6 --time-unit us";
    assert_fails(text, flags, "--op place=WORD");
    let flags = format!("{flags} --op place=1 --op release=4,5 --op skip=*");
    let notes = ["id from column 3 + column 4", "skipped by --op: 1 row", "goes back: 1 row"];
    assert_reads(text, &flags, "+7+0@0 +7+1@1 -7+0@2 -7+1@2", &notes);
    assert_reads("event,id,size\nup,a,1", "", "+a", &["--column op=HEADER"]);
    assert_fails("event,id,size\nup,a,1", "--op place=up", "--column op=HEADER");
}

#[test]
fn a_time_can_be_spread_over_columns() {
    let text = "year,month,day,clock,delay,air_time\n2013,1,1,517,-2,60\n2013,1,2,15,0,1\n\
                2013,1,2,NA,NA,NA";
    let flags = "--column start=year+month+day+clock+delay --column duration=air_time \
                 --time-unit min --time-unit clock=hhmm --set size=1 --skip-empty start";
    assert_reads(text, flags, "+1@0 -1@3600 +2@68400 -2@68460", &["\"clock\" in hhmm"]);
    let text = "size,day,at,a+b\n1,2024-01-31,6:30 PM,x\n1,2024-01-31,18:31:00,y";
    assert_reads(text, "--column start=day+at --column id=a+b", "+x@0 +y@60", &[]);
}

#[test]
fn an_instance_says_that_it_has_no_use_for_times() {
    let text = "Length (mm),qty,start\n5,2,x";
    let file = read_instances(source(text), &options(""), &capacity("9")).unwrap();
    let used = "file: used size from \"Length (mm)\" in mm, count from \"qty\"";
    assert_eq!(file.notes, [used, "file: left out \"start\""]);
}
