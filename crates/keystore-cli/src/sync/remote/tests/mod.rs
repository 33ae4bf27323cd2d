//! Holds every kind of store to the contract of [`Store`], against real servers on loopback.

mod rclone;
#[cfg(feature = "s3")]
mod s3;
#[cfg_attr(not(feature = "s3"), allow(dead_code))]
#[path = "../../../../tests/support/server.rs"]
mod server;

use std::fs;
use std::io::Write;
use std::path::Path;

use super::*;
use crate::system::process::find_program;
use crate::terminal::report::describe;

const PATIENCE: Duration = Duration::from_secs(60);

/// Says so if the test must be skipped. Under `CI=true` that is a failure.
fn have(program: &str) -> bool {
    let found = find_program(program).is_some();
    if !found {
        let in_ci = std::env::var_os("CI").is_some_and(|value| value == "true");
        assert!(!in_ci, "cannot skip a test in CI: {program} is missing");
        writeln!(std::io::stderr(), "SKIPPED: {program} is not installed").unwrap();
    }
    found
}

#[track_caller]
fn failure<T>(result: Result<T>) -> String {
    describe(&result.err().expect("it should have failed"))
}

fn listed(store: &dyn Store, folder: &str) -> Vec<(String, u64)> {
    let mut objects = store.list(folder).unwrap();
    objects.sort();
    objects.into_iter().map(|it| (it.name, it.size)).collect()
}

/// `files` is where the empty store keeps its objects.
fn keeps_the_contract(store: &dyn Store, files: &Path) {
    assert_eq!(listed(store, "heads"), []);
    assert_eq!(store.get("heads/0", 9).unwrap(), None);
    store.remove("heads/0").unwrap();

    let large: Vec<u8> = (0..8 << 20).map(|at: u32| (at % 251) as u8).collect();
    let objects: [(&str, &[u8]); 4] = [
        ("heads/0-a", b""),
        ("packs/1", b"one"),
        ("packs/2", &large),
        ("packs/3", b"three"),
    ];
    std::thread::scope(|scope| {
        for (name, bytes) in objects {
            scope.spawn(move || {
                store.put(name, bytes).unwrap();
                assert!(store.get(name, bytes.len()).unwrap().unwrap() == bytes);
            });
        }
    });
    assert!(failure(store.get("packs/2", 1000)).contains("larger than 1000 bytes"));
    assert_eq!(store.get("packs/4", 9).unwrap(), None);

    // Writing again is harmless, and mends a damaged object.
    store.put("packs/1", b"one").unwrap();
    fs::write(files.join("packs/3"), "thr?e").unwrap();
    server::let_servers_notice();
    store.put("packs/3", b"three").unwrap();
    assert_eq!(fs::read(files.join("packs/3")).unwrap(), b"three");
    assert_eq!(fs::read_dir(files.join("packs")).unwrap().count(), 3);

    fs::create_dir(files.join("packs/5")).unwrap();
    for stray in [
        "packs/5/6",
        "packs/1 (copy) <&>",
        "packs/.DS_Store",
        "packs0",
    ] {
        fs::write(files.join(stray), "not ours").unwrap();
    }
    server::let_servers_notice();
    store.remove("packs/2").unwrap();
    assert_eq!(listed(store, "packs"), [("1".into(), 3), ("3".into(), 5)]);
    assert_eq!(listed(store, "heads"), [("0-a".into(), 0)]);
}

#[test]
fn a_directory_keeps_the_contract() {
    let parent = tempfile::tempdir().unwrap();
    let root = parent.path().join("remote");
    assert!(failure(Directory::open(&root, false)).contains("is not there"));
    let store = Directory::open(&root, true).unwrap();
    keeps_the_contract(&store, &root);

    // A disk that was pulled is not an empty remote.
    fs::remove_dir_all(&root).unwrap();
    assert!(failure(store.list("heads")).contains("directory is gone"));
    assert!(failure(store.get("packs/1", 9)).contains("directory is gone"));
    assert!(failure(store.put("leases/1", b"")).contains("directory is gone"));
}

#[test]
fn an_address_has_one_form_and_holds_no_password() {
    let read = |text: &str| Remote::parse(text.as_ref()).map(|remote| remote.to_string());
    assert_eq!(read("/a/./b/").unwrap(), "/a/b");
    assert_eq!(read("rclone:my nas:a/b/").unwrap(), "rclone:my nas:a/b");
    assert_eq!(read("rclone:nas://").unwrap(), "rclone:nas:/");
    assert_eq!(read("rclone:nas:").unwrap(), "rclone:nas:");
    #[cfg(feature = "s3")]
    assert_eq!(read("s3://b//x/y/").unwrap(), "s3://b/x/y");
    for refused in [
        "",
        "sftp://me:hunter2@nas.example/x",
        "s3://me:hunter2@b/x",
        "s3://b/../hunter2",
        "s3://",
        "s3:b/hunter2",
        "rclone:hunter2",
        "rclone:--config:hunter2",
        "rclone::sftp,pass=hunter2:x",
        "rclone:nas,pass=hunter2:x",
    ] {
        assert!(!failure(read(refused)).contains("hunter2"), "{refused}");
    }
}
