//! Spares, other writers, `verify --repair` and `backup`.

use std::fs;

use serde_json::Value;

use crate::support::{Sandbox, WALLET, noise, workspace};

const DATA: u8 = 3;

fn zero_block(sandbox: &Sandbox, name: &str, number: usize) {
    let mut file = sandbox.read(name);
    file[number * 4096..][..4096].fill(0);
    sandbox.write(name, file);
}

fn with_fixture(path: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let fixtures = workspace().join("crates/keystore-core/tests/fixtures");
    sandbox.write("f.akt", fs::read(fixtures.join(path)).unwrap());
    sandbox
}

fn on_fixture(sandbox: &Sandbox, command: &str, arguments: &[&str]) -> crate::support::Run {
    sandbox.akt(&[command, "f.akt", "-p", "pw"]).args(arguments)
}

#[test]
fn a_zeroed_block_is_warned_of_until_it_is_mended() {
    for (number, what) in [
        (0, "its header"),
        (1, "its master block"),
        (2, "directory block 2"),
    ] {
        let sandbox = Sandbox::with_values(&[("a", "value")]);
        zero_block(&sandbox, WALLET, number);
        let damaged = sandbox.read(WALLET);
        let read = sandbox.on_wallet("get", &["a"]).outcome();
        assert!(read.status.success() && read.stdout == b"value\n");
        assert_eq!(
            read.stderr.matches(&format!("{what} is damaged")).count(),
            1,
            "{}",
            read.stderr
        );
        sandbox
            .on_wallet("verify", &[])
            .fails("'akt verify --repair' mends it");
        assert!(sandbox.read(WALLET) == damaged);
        if number == 1 {
            assert!(
                sandbox
                    .on_wallet("set", &["b", "more"])
                    .outcome()
                    .status
                    .success()
            );
        } else {
            assert!(
                sandbox
                    .on_wallet("verify", &["--repair"])
                    .ok()
                    .starts_with("Mended:")
            );
        }
        sandbox.on_wallet("verify", &[]).ok();
        assert_eq!(sandbox.on_wallet("get", &["a"]).outcome().stderr, "");
    }
}

#[test]
fn another_tools_change_is_mentioned_once_and_kept() {
    for fixture in ["guarded/changed-by-ada.akt", "guarded/changed-by-0.1.akt"] {
        let sandbox = with_fixture(fixture);
        let get = || on_fixture(&sandbox, "get", &["theirs"]).outcome();
        assert!(
            get().stderr.contains("another tool has written"),
            "{fixture}"
        );
        assert_eq!(
            (get().stdout, get().stderr),
            (b"added\n".to_vec(), String::new())
        );
        assert!(
            on_fixture(&sandbox, "verify", &[])
                .ok()
                .contains("another tool")
        );
        on_fixture(&sandbox, "set", &["ours", "later"]).ok();
        assert!(
            !on_fixture(&sandbox, "verify", &[])
                .ok()
                .contains("another tool")
        );
        zero_block(&sandbox, "f.akt", 2);
        assert_eq!(get().stdout, b"added\n");
        on_fixture(&sandbox, "get", &["removed"]).fails("not found");
    }
}

#[test]
fn strict_refuses_until_the_user_accepts() {
    for fixture in ["guarded/changed-by-ada.akt", "v1/plain.akt"] {
        let sandbox = with_fixture(fixture);
        let before = sandbox.read("f.akt");
        sandbox.akt(&["config", "strict", "yes"]).ok();
        for (command, arguments) in [
            ("list", &[][..]),
            ("set", &["a", "b"]),
            ("verify", &[]),
            ("verify", &["--repair"]),
            ("backup", &["copy.akt"]),
        ] {
            on_fixture(&sandbox, command, arguments).fails("--accept");
        }
        assert!(sandbox.read("f.akt") == before);
        on_fixture(&sandbox, "verify", &["--accept"]).ok();
        on_fixture(&sandbox, "set", &["a", "b"]).ok();
    }
}

#[test]
fn blocks_that_a_stale_block_hides_in_an_unguarded_wallet_are_kept_for_salvage() {
    let sandbox = with_fixture("guarded/stale-before-the-guard.akt");
    let before = sandbox.read("f.akt");
    on_fixture(&sandbox, "remove", &["missing"]).fails("'akt salvage'");
    assert!(sandbox.read("f.akt") == before);
    for command in [&["set", "new", "entry"][..], &["remove", "name-01"]] {
        assert!(
            on_fixture(&sandbox, command[0], &command[1..])
                .outcome()
                .status
                .success()
        );
    }
    for command in ["rekey", "compact"] {
        on_fixture(&sandbox, command, &[]).fails("salvage them first");
    }
    on_fixture(&sandbox, "backup", &["copy.akt"]).outcome();
    on_fixture(&sandbox, "backup", &["--force", "copy.akt"]).fails("corrupted");
    on_fixture(&sandbox, "verify", &["--repair"]).fails("akt salvage");
    on_fixture(&sandbox, "salvage", &["new.akt"]).fails("may lack");
    let get = |name| {
        sandbox
            .akt(&["get", "new.akt", "-p", "pw", "-n", name])
            .ok()
    };
    assert_eq!(
        ["new", "name-02", "name-40", "name-60"].map(get),
        ["entry", "02", "40", "60"]
    );
    on_fixture(&sandbox, "verify", &["--repair", "--force"]).ok();
    on_fixture(&sandbox, "compact", &[]).ok();
    assert!(sandbox.read("f.akt").len() < before.len());
}

#[test]
fn repair_takes_values_from_a_backup_in_children_too() {
    let sandbox = Sandbox::with_values(&[("a", "in the root")]);
    let child = ["--child", "kid", "--child-password", "kid"];
    sandbox
        .on_wallet("wallet-add", &["kid", "--new-password", "kid", "-c", "1"])
        .ok();
    sandbox
        .on_wallet("set", &["b", "in the child"])
        .args(child)
        .ok();
    sandbox.on_wallet("backup", &["copy.akt"]).ok();
    sandbox.set("c", "too new");
    (0..3).for_each(|index| sandbox.damage_block(WALLET, DATA, index));
    let repair = || {
        sandbox
            .on_wallet("verify", &["--repair", "--from", "copy.akt", "--json"])
            .args(&child[2..])
    };
    let json: Value = serde_json::from_slice(&repair().fails("damaged").stdout).unwrap();
    assert_eq!(
        json["restored"],
        serde_json::json!([{"name": "a"}, {"name": "kid/b"}])
    );
    assert_eq!(json["damaged"][0]["name"], "c");
    sandbox.on_wallet("remove", &["c"]).ok();
    repair().ok();
    assert_eq!(
        sandbox.on_wallet("get", &["-n", "b"]).args(child).ok(),
        "in the child"
    );
    sandbox
        .on_wallet("verify", &["--repair", "--from", WALLET])
        .fails("the wallet itself");
}

#[test]
fn a_backup_never_takes_the_place_of_a_better_one() {
    let sandbox = Sandbox::with_values(&[("a", "value")]);
    assert_eq!(sandbox.on_wallet("backup", &["copy.akt"]).ok(), "");
    assert!(sandbox.mode("copy.akt") == 0o600 && sandbox.read("copy.akt") == sandbox.read(WALLET));
    sandbox.on_wallet("backup", &["copy.akt"]).fails("--force");
    sandbox
        .on_wallet("backup", &["--force", WALLET])
        .fails("its own backup");
    sandbox.damage_block(WALLET, DATA, 0);
    sandbox
        .on_wallet("backup", &["--force", "copy.akt"])
        .fails("'a' is damaged");
    assert_eq!(sandbox.on("copy.akt", "get", &["-n", "a"]).ok(), "value");
    assert_eq!(fs::read_dir(sandbox.path("")).unwrap().count(), 2);
}

#[test]
fn backups_of_a_split_wallet_are_whole_while_others_write() {
    let sandbox = Sandbox::new();
    sandbox
        .on_wallet("create", &["-c", "1", "--split", "2"])
        .ok();
    let store = |seed| {
        sandbox
            .on_wallet("store", &["--", "v"])
            .stdin(noise(seed, 400_000))
            .ok()
    };
    store(0);
    sandbox
        .on_wallet("backup", &["w.bak"])
        .fails("--copy-data-path");
    std::thread::scope(|scope| {
        scope.spawn(|| (1..8).for_each(|seed| drop(store(seed))));
        (0..4).for_each(|n| {
            drop(
                sandbox
                    .on_wallet("backup", &[&format!("{n}.akt")])
                    .outcome(),
            )
        });
    });
    fs::remove_dir_all(sandbox.path("w")).unwrap();
    for n in 0..4 {
        let value = sandbox
            .on(&format!("{n}.akt"), "extract", &["--", "v"])
            .bytes();
        assert!((0..8).any(|seed| value == noise(seed, 400_000)));
    }
}
