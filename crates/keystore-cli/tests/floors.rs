//! Holds the crate to the floors of `docs/architecture.md`.

use std::fs;
use std::path::Path;

/// From the top down. A module may name only its own floor and those after it.
const FLOORS: &[&str] = &[
    "lib",
    "fuzzing",
    "cli",
    "commands",
    "ui",
    "mount",
    "sync",
    "repair",
    "exchange",
    "secrets",
    "files",
    "access::slots",
    "access::unlock",
    "access",
    "system",
    "config",
    "terminal",
];
const LOOSE: [&str; 3] = ["lib.rs", "fuzzing.rs", "cli.rs"];

fn floor_of(path: &str) -> Option<usize> {
    let path = format!("{path}::");
    (FLOORS.iter()).position(|floor| path.starts_with(&format!("{floor}::")))
}

/// Takes `a::{b, c::{d, e}}` off the front of `text`, and returns each path in it.
fn take_paths(text: &mut &str) -> Vec<String> {
    let rest = text.trim_start_matches(|c: char| c.is_alphanumeric() || "_:*".contains(c));
    let stem = &text[..text.len() - rest.len()];
    *text = rest;
    if !(stem.ends_with("::") && rest.starts_with('{')) {
        return vec![stem.to_owned()];
    }
    let mut paths = Vec::new();
    while !text.starts_with('}') {
        *text = text[1..].trim_start();
        let leaves = take_paths(text).into_iter().filter(|leaf| !leaf.is_empty());
        paths.extend(leaves.map(|leaf| format!("{stem}{leaf}")));
        *text = &text[text.find([',', '}']).unwrap()..];
    }
    *text = &text[1..];
    paths
}

/// What `source` names through `crate` or `super`, as paths from the crate's root.
fn named_in(module: &str, source: &str) -> Vec<String> {
    let is_code = |line: &&str| !line.trim_start().starts_with("//");
    let code = source.lines().filter(is_code).collect::<Vec<_>>().join(" ");
    let starts = (code.match_indices("crate::")).chain(code.match_indices("super::"));
    let starts = starts.filter(|(start, _)| !code[..*start].ends_with("super::"));
    let resolve = |path: String| {
        let mut parts: Vec<_> = module.split("::").collect();
        for part in path.split("::") {
            match part {
                "crate" => parts.clear(),
                "super" => drop(parts.pop()),
                _ => parts.push(part),
            }
        }
        parts.join("::")
    };
    let paths = starts.flat_map(|(start, _)| take_paths(&mut &code[start..]));
    paths.map(resolve).collect()
}

/// `file` is relative to `src`.
fn faults(file: &str, source: &str) -> Vec<String> {
    if !file.contains('/') && !LOOSE.contains(&file) {
        return vec![format!("{file} is loose; put it in a folder")];
    }
    let module = file.trim_end_matches(".rs").trim_end_matches("/mod");
    let module = module.replace('/', "::");
    let Some(own) = floor_of(&module) else {
        return vec![format!("{file} is on no floor; add its folder to FLOORS")];
    };
    let mut named = named_in(&module, source);
    named.retain(|path| floor_of(path).is_some_and(|floor| floor < own));
    let describe = |path| format!("{file} reaches up to {path}");
    named.iter().map(describe).collect()
}

fn files_under(directory: &Path) -> Vec<std::path::PathBuf> {
    match fs::read_dir(directory) {
        Ok(entries) => (entries.flat_map(|entry| files_under(&entry.unwrap().path()))).collect(),
        Err(_) => vec![directory.to_owned()],
    }
}

#[test]
fn calls_go_down_and_no_file_is_loose() {
    let src = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut files = files_under(&src);
    files.retain(|file| file.extension().is_some_and(|extension| extension == "rs"));
    assert!(files.contains(&src.join("commands/mod.rs")));
    let mut found = Vec::new();
    for file in files {
        let name = file.strip_prefix(&src).unwrap().to_str().unwrap();
        found.extend(faults(name, &fs::read_to_string(&file).unwrap()));
    }
    assert!(found.is_empty(), "{}", found.join("\n"));
}

#[test]
fn each_kind_of_fault_is_found() {
    for (file, source, fault) in [
        ("stray.rs", "", "is loose"),
        ("attic/mod.rs", "", "on no floor"),
        ("config/a.rs", "use crate::cli::Cli;", "up to cli::Cli"),
        ("config/a.rs", "let a = crate::sync::f();", "up to sync::f"),
        ("config/mod.rs", "use super::files;", "up to files"),
        ("config/a.rs", "use super::super::files;", "up to files"),
        (
            "access/unlock/a.rs",
            "use crate::{\n terminal::{a as b, c},\n access::{keyring, slots},\n};",
            "up to access::slots",
        ),
    ] {
        let found = faults(file, source);
        assert!(
            matches!(&found[..], [only] if only.contains(fault)),
            "{source}: {found:?}"
        );
    }
}
