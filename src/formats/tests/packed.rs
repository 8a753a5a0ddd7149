//! The fixtures were made by the usual programs. Each `joined` file is two streams, end to end.

use super::*;

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/fixtures/packed/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

const EXPECTED: &str = "+a::1 +b::2";
const IN_EVERY_BUILD: [&str; 4] = ["joined.csv.gz", "folder.zip", "streamed.zip", "folder.tar.gz"];
const WITH_FEATURE: [&str; 3] = ["joined.csv.bz2", "joined.csv.xz", "joined.csv.zst"];

/// The fixtures of one table that this build reads.
fn readable() -> impl Iterator<Item = &'static str> {
    let optional = WITH_FEATURE.into_iter().filter(|_| cfg!(feature = "compression"));
    IN_EVERY_BUILD.into_iter().chain(optional)
}

#[cfg(not(feature = "compression"))]
#[test]
fn a_build_without_a_decoder_names_the_feature() {
    for name in WITH_FEATURE {
        let error = events_with(fixture(name), &ReadOptions::default()).unwrap_err();
        assert!(error.to_string().contains("the feature `compression`"), "{error}");
    }
}

#[test]
fn compressed_files_and_archives_are_read_whole() {
    for name in readable() {
        assert_eq!(events(fixture(name)), EXPECTED, "{name}");
    }
}

#[test]
fn an_archive_of_several_files_is_refused() {
    for name in ["two.zip", "two.tar.gz"] {
        let error = events_with(fixture(name), &ReadOptions::default()).unwrap_err();
        assert!(error.to_string().contains("several files, such as \"other.csv\""), "{error}");
    }
}

#[test]
fn damage_is_an_error_or_harmless() {
    let options = ReadOptions { skip_bad_rows: true, ..ReadOptions::default() };
    for name in readable() {
        let whole = fixture(name);
        assert!(events_with(&whole[..15], &options).is_err(), "{name}");
        for at in (8..whole.len().min(300)).step_by(3) {
            let mut bytes = whole.clone();
            bytes[at] ^= 0x10;
            let read = events_with(bytes, &options);
            assert!(read.is_err() || read.as_ref().unwrap() == EXPECTED, "{name}, {at}: {read:?}");
        }
    }
}
