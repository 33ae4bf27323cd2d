//! Joining copies that diverged.

use std::fs;

use crate::support::{PASSWORD, Sandbox, WALLET, have};

const OTHER: &str = "other.akt";
const BASE: &str = "base.akt";

/// Each change is `name=value`, or a name to remove.
pub fn change(sandbox: &Sandbox, wallet: &str, changes: &str) {
    for change in changes.split(' ') {
        match change.split_once('=') {
            Some((name, value)) => sandbox.on(wallet, "set", &[name, value]).ok(),
            None => sandbox.on(wallet, "remove", &[change]).ok(),
        };
    }
}

fn fork(sandbox: &Sandbox) {
    for copy in [OTHER, BASE] {
        fs::copy(sandbox.path(WALLET), sandbox.path(copy)).unwrap();
    }
}

pub fn contents(sandbox: &Sandbox, wallet: &str) -> String {
    let json: serde_json::Value =
        serde_json::from_str(&sandbox.on(wallet, "export", &[]).ok()).unwrap();
    let pair = |entry: &serde_json::Value| {
        format!("{}={}", entry["name"], entry["value"]).replace('"', "")
    };
    json["entries"]
        .as_array()
        .unwrap()
        .iter()
        .map(pair)
        .collect::<Vec<_>>()
        .join(" ")
}

fn diverged() -> Sandbox {
    let sandbox = Sandbox::with_wallet();
    change(
        &sandbox,
        WALLET,
        "both=0 cut=0 cut-changed=0 here=0 lost=0 lost-changed=0 there=0",
    );
    fork(&sandbox);
    change(
        &sandbox,
        WALLET,
        "both=1 cut-changed=1 here=1 lost lost-changed mine=1 same=3",
    );
    change(
        &sandbox,
        OTHER,
        "both=2 cut cut-changed lost-changed=2 there=2 yours=2 same=3",
    );
    sandbox
}

#[test]
fn with_a_base_each_sides_changes_apply() {
    let sandbox = diverged();
    let files = || [WALLET, OTHER, BASE].map(|name| sandbox.read(name));
    let before = files();
    let report =
        "delete cut\nupdate there\nadd yours\n1 added, 1 updated, 1 deleted, 3 in conflict";
    assert!(
        sandbox
            .on_wallet("merge", &[OTHER, "--base", BASE, "--dry-run"])
            .ok()
            .starts_with(report)
    );
    assert!(files() == before);
    let outcome = sandbox
        .on_wallet("merge", &[OTHER, "--base", BASE])
        .outcome();
    assert!(
        outcome.status.success() && outcome.text() == format!("{report}\n"),
        "{outcome}"
    );
    for name in ["both", "cut-changed", "lost-changed"] {
        assert!(
            outcome.stderr.contains(&format!("conflict: '{name}'")),
            "{outcome}"
        );
    }
    let merged =
        "both=1 both.conflict=2 cut-changed=1 here=1 lost-changed=2 mine=1 same=3 there=2 yours=2";
    assert_eq!(contents(&sandbox, WALLET), merged);
    assert!(files()[1..] == before[1..]);
}

#[test]
fn without_a_base_nothing_is_dropped_and_a_second_merge_adds_nothing() {
    let sandbox = diverged();
    change(&sandbox, OTHER, "both.conflict=9");
    sandbox.on_wallet("merge", &[OTHER]).ok();
    let merged = "both=1 both.conflict=9 both.conflict-2=2 cut=0 cut-changed=1 here=1 here.conflict=0 lost=0 \
        lost-changed=2 mine=1 same=3 there=0 there.conflict=2 yours=2";
    assert_eq!(contents(&sandbox, WALLET), merged);
    let before = sandbox.read(WALLET);
    assert_eq!(
        sandbox.on_wallet("merge", &[OTHER]).ok(),
        "0 added, 0 updated, 0 deleted, 0 in conflict\n"
    );
    assert!(sandbox.read(WALLET) == before);
    sandbox
        .on_wallet("merge", &["./w.akt"])
        .fails("the wallet itself");
    sandbox
        .on_wallet("merge", &[OTHER, "--base", "gone.akt"])
        .fails("gone.akt");
}

#[test]
fn files_keep_their_modes_and_directories_their_files() {
    let sandbox = Sandbox::with_wallet();
    sandbox.write("d/old", "1");
    sandbox.write("tool", "2");
    sandbox.on_wallet("store", &["d", "tool"]).ok();
    fork(&sandbox);
    change(&sandbox, WALLET, "d/old d");
    sandbox.write("d/new", "3");
    sandbox.chmod("tool", 0o750);
    sandbox.on(OTHER, "store", &["d", "tool"]).ok();
    sandbox.on_wallet("merge", &[OTHER, "--base", BASE]).ok();
    assert_eq!(contents(&sandbox, WALLET), "d= d/new=3 tool=2");
    sandbox.on_wallet("extract", &["-o", "out", "tool"]).ok();
    assert_eq!(sandbox.mode("out/tool"), 0o750);
}

#[test]
fn the_higher_counter_wins_and_other_passwords_are_mentioned() {
    let sandbox = Sandbox::with_wallet();
    sandbox
        .on_wallet("otp", &["otpauth://hotp/a?secret=AAAA"])
        .ok();
    fork(&sandbox);
    for wallet in [WALLET, OTHER, OTHER] {
        sandbox.on(wallet, "otp", &["a"]).ok();
    }
    sandbox
        .on(
            OTHER,
            "password-add",
            &["--new-password", "second", "-c", "1:1"],
        )
        .ok();
    let outcome = sandbox.on_wallet("merge", &[OTHER]).outcome();
    assert!(
        outcome
            .stderr
            .contains("passwords and GPG keys are not merged"),
        "{outcome}"
    );
    assert_eq!(
        contents(&sandbox, WALLET),
        "otpauth.a=otpauth://hotp/a?secret=AAAA&counter=3"
    );
}

#[test]
fn a_copy_with_another_password_is_asked_for() {
    let sandbox = Sandbox::with_wallet();
    sandbox
        .akt(&["create", OTHER, "-p", "second", "-c", "1:1"])
        .ok();
    sandbox.akt(&["set", OTHER, "-p", "second", "a", "1"]).ok();
    sandbox
        .on_wallet("merge", &[OTHER])
        .fails("invalid password");
    sandbox
        .on_wallet("merge", &[OTHER])
        .on_terminal()
        .answer_hidden(OTHER, "second")
        .ok();
    assert_eq!(contents(&sandbox, WALLET), "a=1");
}

#[test]
fn child_wallets_are_merged_or_named() {
    let sandbox = Sandbox::with_wallet();
    let add_child = |wallet, name| {
        sandbox
            .on(
                wallet,
                "wallet-add",
                &[name, "--new-password", "inner", "-c", "1:1"],
            )
            .ok()
    };
    let inside = |wallet, command, arguments| {
        sandbox.on(wallet, command, arguments).args([
            "--child",
            "team",
            "--child-password",
            "inner",
        ])
    };
    add_child(WALLET, "team");
    inside(WALLET, "set", &["old", "0"]).ok();
    fork(&sandbox);
    inside(OTHER, "set", &["new", "2"]).ok();
    inside(OTHER, "remove", &["old"]).ok();
    change(&sandbox, OTHER, "top=2");

    let merge = || sandbox.on_wallet("merge", &[OTHER, "--base", BASE]);
    merge().fails("the child wallet 'team' is not merged");
    assert_eq!(contents(&sandbox, WALLET), "top=2");
    let screen = merge()
        .on_terminal()
        .answer_hidden("child 'team'", "inner")
        .ok();
    assert!(
        screen.contains("add team > new\ndelete team > old\n"),
        "{screen}"
    );
    assert_eq!(inside(WALLET, "get", &["new"]).ok(), "2\n");
    inside(WALLET, "merge", &[OTHER]).ok();

    add_child(OTHER, "extra");
    merge()
        .args(["--child-password", "inner"])
        .fails("'extra' is only in the other copy");
    add_child(WALLET, "extra");
    merge().args(["--child-password", "inner"]).ok();
}

#[test]
fn damage_is_reported_and_costs_no_good_value() {
    let sandbox = Sandbox::with_wallet();
    change(&sandbox, WALLET, "a=0");
    fork(&sandbox);
    let mut bytes = sandbox.read(OTHER);
    let data = bytes
        .chunks_mut(4096)
        .find(|block| block.starts_with(&[3, 3]))
        .unwrap();
    data[4060] ^= 1;
    sandbox.write(OTHER, bytes);
    change(&sandbox, OTHER, "b=2");

    sandbox
        .on_wallet("merge", &[OTHER, "--base", BASE])
        .fails("'a' is damaged in the other copy");
    assert_eq!(contents(&sandbox, WALLET), "a=0 b=2");
    sandbox
        .on(OTHER, "merge", &[WALLET, "--base", BASE])
        .fails("'a' is damaged in this wallet");
    assert_eq!(sandbox.on(OTHER, "get", &["a.conflict"]).ok(), "0\n");
}

#[test]
fn real_git_merges_through_the_driver() {
    if !have(&["git"]) {
        return;
    }
    let sandbox = Sandbox::new();
    let git = |line: &str| {
        sandbox
            .program("sh", &["-ec", line])
            .env("GIT_CONFIG_NOSYSTEM", "1")
            .env("PW", PASSWORD)
    };
    git(
        "git init -b main; git config user.name test; git config user.email test@example.org
        git config merge.akt.driver 'akt merge %A %B --base %O --passenv PW'
        echo '*.akt binary merge=akt' > .gitattributes; git add .; git commit -m start",
    )
    .ok();
    // Both branches add the wallet, so the first merge has no ancestor for it.
    for (branch, changes) in [
        ("git checkout -b side", "gone=0 both=0"),
        ("git checkout main", "kept=0"),
    ] {
        git(branch).ok();
        sandbox.on_wallet("create", &["-c", "1:1"]).ok();
        change(&sandbox, WALLET, changes);
        git("git add .; git commit -m add").ok();
    }
    git("git merge side -m first; git checkout side; git merge main").ok();
    change(&sandbox, WALLET, "gone both=2 new=2");
    git("git commit -am side; git checkout main").ok();
    change(&sandbox, WALLET, "both=1");
    let outcome = git("git commit -am main; git merge side -m second").outcome();
    assert!(
        outcome.status.success() && outcome.stderr.contains("conflict: 'both'"),
        "{outcome}"
    );
    assert_eq!(
        contents(&sandbox, WALLET),
        "both=1 both.conflict=2 kept=0 new=2"
    );
    assert_eq!(git("git status --porcelain").ok(), "");
}

#[test]
fn a_rekeyed_copy_is_mentioned() {
    let sandbox = Sandbox::with_wallet();
    sandbox.write("copy.akt", sandbox.read(WALLET));
    let warnings = || sandbox.on_wallet("merge", &["copy.akt"]).outcome().stderr;
    assert!(!warnings().contains("not merged"));
    sandbox.on("copy.akt", "rekey", &[]).ok();
    assert!(warnings().contains("not merged"));
}

#[test]
fn a_rebase_asks_for_the_wallet_by_its_name_and_keeps_the_upstream_value_in_place() {
    if !have(&["git"]) {
        return;
    }
    let sandbox = Sandbox::with_values(&[("both", "0")]);
    let git = |line: &str| {
        sandbox
            .program("sh", &["-ec", line])
            .env("GIT_CONFIG_NOSYSTEM", "1")
    };
    git("git init -b main; git config user.name test; git config user.email test@example.org
        git config merge.akt.driver 'akt merge %A %B --base %O'
        echo '*.akt binary merge=akt' > .gitattributes; git add .; git commit -m start; git branch mine")
    .ok();
    sandbox.set("both", "upstream");
    git("git commit -am upstream; git checkout mine").ok();
    sandbox.set("both", "mine");
    let mut terminal = git("git commit -am mine; git pull --rebase . main").on_terminal();
    terminal.answer_hidden("Enter password for 'w.akt'", PASSWORD);
    assert_eq!(terminal.ok().matches("Enter password").count(), 1);
    assert_eq!(
        contents(&sandbox, WALLET),
        "both=upstream both.conflict=mine"
    );
}
