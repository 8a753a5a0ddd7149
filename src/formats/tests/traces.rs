use std::io::{self, Read};

use super::*;

#[test]
fn op_rows_run_in_the_order_of_the_file() {
    let text = "op,id,class,size\nplace,a,x,1\n,b,,2\nRELEASE,a,,\nrelease,b\n";
    assert_eq!(events(text), "+a:x:1 +b::2 -a -b");
    assert_eq!(events("{\"id\":1,\"size\":1}\n{\"op\":\"release\",\"id\":1}"), "+1::1 -1");
    assert_refused("op,id,size\nmove,a,1\n", 2, "is not \"place\" or \"release\"");
    assert_refused("op,id,size\nplace,,1\n", 2, "has no id");
}

#[test]
fn items_with_no_id_are_numbered_and_counts_are_expanded() {
    assert_eq!(events("3\n100\n4\n5 6\n"), "+1::4 +2::5 +3::6");
    assert_eq!(events("[4, 5.5]"), "+1::4 +2::5.5");
    assert_eq!(events("id,size,count\na,1,2\nb,1,0\nc,3,1\n"), "+a#1::1 +a#2::1 +c::3");
}

#[test]
fn timed_rows_run_in_time_order() {
    let text = "id,size,start,end\nlate,1,5.000000000000001,\nb,1,5,9\ninstant,1,5,5\n\
                c,1,5,\nfirst,1,,5\nbackwards,1,7,6\n";
    let expected = "+first::1 -first +b::1 +instant::1 -instant +c::1 +late::1 \
                    +backwards::1 -backwards -b";
    assert_eq!(events(text), expected);
    let json = "{\"id\":\"a\",\"size\":1}\n{\"id\":\"b\",\"size\":1,\"start\":-2,\"duration\":1}";
    assert_eq!(events(json), "+a::1 +b::1 -b");
}

/// Checks that `start` plus `duration` is the instant `end`, from both sides.
#[track_caller]
fn assert_ends_at(start: &str, duration: &str, end: &str) {
    let header = "id;size;start;duration;end";
    let text =
        format!("{header}\na;1;{start};{duration};\nb;1;{start};;{end}\nc;1;{start};{duration};");
    assert!(events(&text).ends_with("+c::1 -a -b -c"), "{text}");
}

#[test]
fn dates_and_durations_have_many_spellings() {
    for start in [
        "2024-01-31T18:30:00",
        "2024-01-31 18:30:00.000",
        "2024/1/31 18:30",
        "31/01/2024 18:30",
        "1/31/24 6:30 PM",
        "31.01.2024 18:30",
        "31 Jan 2024 18:30",
        "31-Jan-24 18:30",
        "Wednesday, January 31st, 2024 at 6:30pm",
    ] {
        assert_ends_at(start, "19800", "2024-02-01");
    }
    for start in
        ["2024-01-31T19:30:00+01:00", "Wed, 31 Jan 2024 13:30:00 -0500", "20240131T183000Z"]
    {
        assert_ends_at(start, "19800", "2024-02-01 00:00 UTC");
    }
    for duration in ["5:30:00", "5h 30m", "PT5H30M", "330 minutes", "1.98e4"] {
        assert_ends_at("18:30", duration, "24:00:00");
    }
}

#[test]
fn ambiguous_times_are_settled_by_the_file_or_refused() {
    let text = "id,size,start\na,1,01/02/2024\nb,1,02/01/2024\n";
    assert_refused(text, 2, "--date-order");
    assert_eq!(events(format!("{text}c,1,13/02/2024")), "+b::1 +a::1 +c::1");
    assert_eq!(events(format!("{text}c,1,02/13/2024")), "+a::1 +b::1 +c::1");
    let options = ReadOptions { date_order: Some(DateOrder::DayFirst), ..Default::default() };
    assert_eq!(events_with(text, &options).unwrap(), "+b::1 +a::1");
    assert_refused("size,start\n1,13/02/2024\n1,02/13/2024\n", 2, "line 3");
    assert_refused("size,start\n1,5\n1,2024-01-01\n", 3, "line 2 has a time with no date");
    assert_refused("size,start\n1,2024-02-30\n", 2, "is not seconds or a date");
    assert_refused("size,start,duration\n1,0,1:30\n", 2, "hours or minutes");
}

/// Repeats some bytes for ever.
struct Endless(std::iter::Cycle<std::str::Bytes<'static>>);

impl Read for Endless {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        buffer.iter_mut().zip(&mut self.0).for_each(|(slot, byte)| *slot = byte);
        Ok(buffer.len())
    }
}

#[test]
fn an_endless_trace_is_streamed() {
    for (start, row) in [
        ("op,id,size\n", "place,a,1\n"),
        ("", "{\"id\":\"a\",\"size\":1}\n"),
        ("[", "{\"op\":\"place\",\"size\":1},"),
    ] {
        let source = Source::reader("pipe", start.as_bytes().chain(Endless(row.bytes().cycle())));
        let mut trace = Trace::open(source, &ReadOptions::default(), &capacity("9")).unwrap();
        assert_eq!(trace.survey().unwrap(), None);
        assert_eq!(trace.take(11_000).filter(Result::is_ok).count(), 11_000);
    }
}

#[test]
fn a_late_decimal_is_found_in_a_file_and_refused_in_a_pipe() {
    let text = format!("id,size\n{}b,0.25\n", "a,1\n".repeat(10_000));
    assert_refused(&text, 10_002, "that many decimal places");
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, &text).unwrap();
    for (source, bin) in [(Source::path(&file), "9"), (source(&text), "9.00")] {
        let mut trace = Trace::open(source, &ReadOptions::default(), &capacity(bin)).unwrap();
        trace.survey().unwrap();
        assert_eq!(trace.bin_types().unwrap()[0].shape.capacity, 900);
        assert_eq!(trace.last().unwrap().unwrap().item.unwrap().demand.size, 25);
    }
}
