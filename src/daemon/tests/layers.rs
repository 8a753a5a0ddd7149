//! The folders of a module import each other one way only.

use std::fs;
use std::path::{Path, PathBuf};

/// Each folder may import those before it.
const LAYERS: [(&str, &[&str]); 2] = [
    ("daemon", &["base", "runtime", "cluster", "service", "page", "http", "grpc", "players"]),
    ("pool", &["types", "state", "journal", "decide", "planning", "upkeep"]),
];

fn source(module: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(module)
}

/// Each file's path from `src`, and its text without comments and tests.
fn files(folder: &Path) -> Vec<(PathBuf, String)> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let read = |path: PathBuf| {
        if path.file_stem().unwrap() == "tests" {
            return Vec::new();
        } else if path.is_dir() {
            return files(&path);
        } else if path.extension().is_none_or(|extension| extension != "rs") {
            return Vec::new();
        }
        let text = fs::read_to_string(&path).unwrap();
        let lines = text.lines().take_while(|line| !line.starts_with("mod tests {"));
        let code: Vec<_> = lines.filter(|line| !line.trim_start().starts_with("//")).collect();
        vec![(path.strip_prefix(source("")).unwrap().to_owned(), code.join("\n"))]
    };
    paths.flat_map(read).collect()
}

/// Every path that starts with `crate` or `super`, as its names from the crate's root.
fn paths(file: &Path, code: &str) -> Vec<Vec<String>> {
    let file = file.with_extension("");
    let own = file.iter().map(|name| name.to_str().unwrap().to_owned());
    let own: Vec<_> = own.filter(|name| name != "mod").collect();
    let is_name = |letter: char| letter.is_alphanumeric() || letter == '_';
    let (mut found, mut prefixes, mut path) = (Vec::new(), Vec::new(), None::<Vec<String>>);
    for piece in code.replace("::", ":").split_inclusive(|letter| !is_name(letter)) {
        let (name, after) = piece.split_at(piece.trim_end_matches(|letter| !is_name(letter)).len());
        match name {
            "" => {}
            "crate" => path = Some(Vec::new()),
            "super" => drop(path.get_or_insert_with(|| own.clone()).pop()),
            _ => {
                path = path.or_else(|| prefixes.last().cloned());
                path.iter_mut().for_each(|path| path.push(name.to_owned()));
            }
        }
        match after {
            ":" => {}
            "{" => prefixes.extend(path.take()),
            _ => found.extend(path.take()),
        }
        if after == "}" {
            prefixes.pop();
        }
    }
    found
}

#[test]
fn paths_are_found_however_they_are_written() {
    let code = "use super::super::{a, b::{c, d}};\npub(crate) fn f() { crate::e::g(super::H); }";
    let found = paths(Path::new("top/layer/file.rs"), code);
    let found: Vec<_> = found.iter().map(|path| path.join(" ")).collect();
    assert_eq!(found, ["top a", "top b c", "top b d", "", "e g", "top layer H"]);
}

#[test]
fn a_folder_imports_only_the_folders_before_it() {
    let mut faults = Vec::new();
    for (module, layers) in LAYERS {
        for (file, code) in files(&source(module)) {
            let Some(folder) = file.parent().unwrap().iter().nth(1) else { continue };
            let rank = layers.iter().position(|layer| folder == *layer);
            let allowed = &layers[..=rank.unwrap_or_else(|| panic!("{folder:?} is in no layer"))];
            for path in paths(&file, &code) {
                if path.len() > 1 && path[0] == module && !allowed.contains(&path[1].as_str()) {
                    faults.push(format!("{} imports {}", file.display(), path.join("::")));
                }
            }
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}

#[test]
fn only_the_grpc_adapter_names_the_status_of_grpc() {
    for (file, code) in files(&source("daemon")) {
        let mut words = code.split(|letter: char| !letter.is_alphanumeric());
        assert!(file.starts_with("daemon/grpc") || words.all(|word| word != "Status"), "{file:?}");
    }
}
