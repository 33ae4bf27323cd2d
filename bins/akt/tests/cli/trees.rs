//! `store` and `extract`.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use crate::support::{PASSWORD, Sandbox, WALLET, have, noise};

/// The mode, time and content of everything under `root`.
type Snapshot = BTreeMap<PathBuf, (u32, i64, i64, Vec<u8>)>;

fn snapshot(root: &Path) -> Snapshot {
    let (mut found, mut pending) = (Snapshot::new(), vec![root.to_owned()]);
    while let Some(path) = pending.pop() {
        let file = fs::symlink_metadata(&path).unwrap();
        let content = if file.is_symlink() {
            fs::read_link(&path)
                .unwrap()
                .into_os_string()
                .into_encoded_bytes()
        } else if file.is_dir() {
            pending.extend(
                fs::read_dir(&path)
                    .unwrap()
                    .map(|child| child.unwrap().path()),
            );
            Vec::new()
        } else {
            fs::read(&path).unwrap()
        };
        let name = path.strip_prefix(root).unwrap().to_owned();
        found.insert(
            name,
            (file.mode(), file.mtime(), file.mtime_nsec(), content),
        );
    }
    found
}

fn files_in(sandbox: &Sandbox, directory: &str) -> Vec<String> {
    let all = snapshot(&sandbox.path(directory));
    all.keys()
        .skip(1)
        .map(|path| path.display().to_string())
        .collect()
}

#[test]
fn a_tree_comes_back_as_it_was() {
    let sandbox = Sandbox::with_wallet();
    for (index, size) in [0, 1, 3984, 3985, 262_144, 262_145, 3_000_000]
        .into_iter()
        .enumerate()
    {
        sandbox.write(format!("x/y/tree/size-{size}"), noise(index as u64, size));
    }
    for index in 0..400 {
        sandbox.write(
            format!("x/y/tree/many/{}/{index}", index % 7),
            noise(index, 100),
        );
    }
    let tree = sandbox.path("x/y/tree");
    if cfg!(target_os = "linux") {
        sandbox.write(tree.join(OsStr::from_bytes(b"caf\xe9\n")), "not UTF-8");
    }
    fs::create_dir(tree.join("empty")).unwrap();
    symlink("/no/where", tree.join("dangling")).unwrap();
    symlink("..", tree.join("loop")).unwrap();
    let old = File::open(sandbox.write(tree.join("locked/old"), "old")).unwrap();
    old.set_modified(UNIX_EPOCH - Duration::new(86_400, 250))
        .unwrap();
    for (name, mode) in [
        ("size-1", 0o777),
        ("locked/old", 0o444),
        ("locked", 0o555),
        ("empty", 0o1777),
    ] {
        sandbox.chmod(tree.join(name), mode);
    }

    let stored = sandbox.on_wallet("store", &["x/y/tree/"]).outcome();
    assert_eq!((stored.text(), &*stored.stderr), (String::new(), ""));
    for _over_the_first in 0..2 {
        assert_eq!(
            sandbox.on_wallet("extract", &["-o", "out", "tree"]).ok(),
            ""
        );
        assert!(snapshot(&sandbox.path("out/tree")) == snapshot(&tree));
    }
    sandbox.program("chmod", &["-R", "u+w", "."]).ok();
}

#[test]
fn values_without_recorded_bits_are_private_and_set_id_bits_are_dropped() {
    let sandbox = Sandbox::with_wallet();
    sandbox.write("tool", "x");
    sandbox.chmod("tool", 0o6755);
    sandbox.on_wallet("store", &["tool"]).ok();
    sandbox.set("web/site", "secret");
    sandbox.on_wallet("extract", &["-o", "out", "."]).ok();
    assert_eq!(sandbox.read("out/web/site"), b"secret");
    let modes = ["out/tool", "out/web", "out/web/site"].map(|path| sandbox.mode(path));
    assert_eq!(modes, [0o755, 0o700, 0o600]);
}

#[test]
fn the_wallet_its_data_files_and_special_files_are_skipped() {
    let sandbox = Sandbox::new();
    sandbox
        .on_wallet("create", &["-c", "1", "--split", "2"])
        .ok();
    sandbox.write("note", "x");
    sandbox.program("mkfifo", &["pipe"]).ok();
    let outcome = sandbox.on_wallet("store", &["."]).outcome();
    assert!(outcome.status.success(), "{outcome}");
    assert_eq!(
        outcome.stderr.matches("the wallet itself").count(),
        3,
        "{outcome}"
    );
    assert!(
        outcome.stderr.contains("warning: skipped './pipe'"),
        "{outcome}"
    );
    assert_eq!(sandbox.names(), ["note", "w"]);
    assert_eq!(sandbox.on_wallet("get", &["./note"]).ok(), "x\n");
    sandbox
        .on_wallet("store", &["pipe"])
        .fails("not a regular file");
}

#[test]
fn a_link_that_is_named_stands_for_its_target() {
    let sandbox = Sandbox::with_wallet();
    symlink(sandbox.write("target", "content"), sandbox.path("link")).unwrap();
    sandbox.on_wallet("store", &["link"]).ok();
    assert_eq!(sandbox.on_wallet("get", &["link"]).ok(), "content\n");
}

#[test]
fn a_store_that_would_lose_something_stores_nothing() {
    let sandbox = Sandbox::with_wallet();
    for file in ["first", "a/same", "b/same", "secret/file", "other/a"] {
        sandbox.write(file, file);
    }
    sandbox.set("secret", "precious");
    sandbox.on_wallet("store", &["a"]).ok();
    let store = |paths: &[&str]| sandbox.on_wallet("store", &["first"]).args(paths);
    store(&["a/same", "b/same"]).fails("stored as 'same' too");
    store(&["secret"]).fails("'secret' is not a directory");
    store(&["other/a"]).fails("'a' is a directory");
    store(&["absent"]).fails("'absent' does not exist");
    let deep = ["deep", &format!("/{}", "d".repeat(250)).repeat(13)].concat();
    if fs::create_dir_all(sandbox.path(deep)).is_ok() {
        store(&["deep"]).fails("over 3000 bytes");
    }
    assert_eq!(sandbox.names(), ["a", "a/same", "secret"]);
    assert_eq!(sandbox.on_wallet("get", &["secret"]).ok(), "precious\n");
}

#[test]
fn streams_are_exact_and_may_share_a_wallet() {
    let sandbox = Sandbox::with_wallet();
    for length in [(1 << 20) + 1, 5_000_000, 1 << 20] {
        let value = noise(2, length);
        sandbox
            .on_wallet("store", &["--", "-odd"])
            .stdin(&value)
            .ok();
        assert!(sandbox.on_wallet("extract", &["--", "-odd"]).bytes() == value);
    }
    let options = format!("{WALLET} -p {PASSWORD}");
    let shell = |script: String| sandbox.sh(&script);
    shell(format!(
        "akt extract {options} -- -odd | akt store {options} -- copy"
    ))
    .ok();
    assert!(sandbox.on_wallet("get", &["-n", "copy"]).bytes() == noise(2, 1 << 20));
    shell(format!("akt store {options} -- self < {WALLET}")).fails("the wallet itself");
    sandbox
        .on_wallet("store", &["--", "a", "b"])
        .fails("exactly one name");
}

#[test]
fn no_name_leads_out_of_the_output_directory() {
    let sandbox = Sandbox::with_wallet();
    let absolute = sandbox.path("absolute").display().to_string();
    for name in [
        "../up",
        "a/../../up",
        &absolute,
        ".",
        "./fine",
        "fine",
        "b//c",
    ] {
        sandbox.set(name, name);
    }
    let outcome = sandbox
        .on_wallet("extract", &["-o", "out", "."])
        .fails("goes to the same file");
    assert_eq!(
        outcome.stderr.matches("outside the output").count(),
        3,
        "{outcome}"
    );
    assert_eq!(
        files_in(&sandbox, ""),
        ["out", "out/b", "out/b/c", "out/fine", WALLET]
    );
}

#[test]
fn no_link_leads_out_of_the_output_directory() {
    let sandbox = Sandbox::with_wallet();
    let victim = sandbox.write("outside/victim", "untouched");
    let outside = sandbox.path("outside");
    for directory in ["tree", "out"] {
        fs::create_dir(sandbox.path(directory)).unwrap();
    }
    symlink(&outside, sandbox.path("tree/stored")).unwrap();
    symlink(&outside, sandbox.path("out/present")).unwrap();
    symlink(&victim, sandbox.path("out/soft")).unwrap();
    fs::hard_link(&victim, sandbox.path("out/hard")).unwrap();
    sandbox.write("source/present/victim", "evil");
    sandbox.chmod("source/present", 0o555);
    sandbox.on_wallet("store", &["tree", "source/present"]).ok();
    sandbox.chmod("source/present", 0o700);
    for name in ["tree/stored/victim", "soft", "hard"] {
        sandbox.set(name, "evil");
    }
    let before = snapshot(&outside);
    let outcome = sandbox
        .on_wallet("extract", &["-o", "out", "."])
        .fails("'present/victim'");
    assert!(outcome.stderr.contains("'tree/stored~1'"), "{outcome}");
    assert!(!sandbox.path("out/tree/stored").is_symlink());
    assert_eq!(snapshot(&outside), before);
    assert_eq!(
        [sandbox.read("out/soft"), sandbox.read("out/hard")],
        [b"evil"; 2]
    );
}

#[test]
fn extracting_never_replaces_the_wallet() {
    let sandbox = Sandbox::with_wallet();
    sandbox.on_wallet("set", &[WALLET, "x"]).ok();
    sandbox
        .on_wallet("extract", &["."])
        .fails("the wallet itself");
    assert_eq!(sandbox.names(), [WALLET]);
    assert_eq!(files_in(&sandbox, ""), [WALLET]);
}

#[test]
fn a_wrong_password_or_a_damaged_block_touches_no_file() {
    for size in [100_000, 3_000_000] {
        let sandbox = Sandbox::with_wallet();
        let value = noise(3, size);
        sandbox
            .on_wallet("store", &["--", "file"])
            .stdin(&value)
            .ok();
        sandbox.write("out/file", "older");
        let wrong = sandbox.akt(&["extract", WALLET, "-p", "wrong", "-o", "new", "file"]);
        wrong.fails("invalid password");
        assert!(!sandbox.path("new").exists());

        sandbox.damage_block(WALLET, 3, 20);
        for output in ["out", "new"] {
            sandbox
                .on_wallet("extract", &["-o", output, "file"])
                .fails("corrupted");
        }
        assert_eq!(files_in(&sandbox, ""), ["new", "out", "out/file", WALLET]);
        assert_eq!(sandbox.read("out/file"), b"older");
        let printed = sandbox
            .on_wallet("extract", &["--", "file"])
            .fails("corrupted")
            .stdout;
        assert!(printed.len() <= 20 * 3984 && value.starts_with(&printed));
    }
}

#[test]
fn permissions_are_met_as_an_ordinary_user() {
    let is_root = rustix::process::geteuid().is_root();
    if is_root && !have(&["setpriv"]) {
        return;
    }
    let sandbox = Sandbox::with_wallet();
    let akt = |command, name| {
        let run = match is_root {
            true => sandbox.program(
                "setpriv",
                &["--bounding-set=-all", "--inh-caps=-all", "akt"],
            ),
            false => sandbox.akt(&[]),
        };
        run.args([command, WALLET, "-p", PASSWORD, name])
    };
    sandbox.write("tree/a", "a");
    sandbox.write("tree/b", "b");
    sandbox.chmod("tree/b", 0);
    akt("store", "tree").fails("'tree/b': Permission denied");
    assert!(sandbox.names().is_empty());

    sandbox.chmod("tree/b", 0o400);
    sandbox.chmod("tree", 0o500);
    akt("store", "tree").ok();
    sandbox.chmod(WALLET, 0o400);
    akt("extract", "tree").ok();
    assert_eq!(sandbox.mode("tree"), 0o500);
    akt("remove", "tree/a").fails("Permission denied");
    sandbox.chmod("tree", 0o700);
}

#[test]
fn a_value_that_is_also_a_directory_is_extracted_under_its_name_in_a_mount() {
    let values = [
        ("a/b", "1"),
        ("a/b/c", "2"),
        ("a/b~1", "3"),
        ("a", "4"),
        ("a/b/c/d/e", "5"),
    ];
    let sandbox = Sandbox::with_values(&values);
    sandbox.on_wallet("extract", &["-o", "out", "."]).ok();
    let paths = ["a/b~2", "a/b/c~1", "a/b~1", "a~1", "a/b/c/d/e"];
    for (path, (_, value)) in paths.into_iter().zip(values) {
        assert_eq!(sandbox.read(format!("out/{path}")), value.as_bytes());
    }
}
