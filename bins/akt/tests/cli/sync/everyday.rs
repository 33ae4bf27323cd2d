//! Entries, history, children and data files, from machine to machine.

use std::fs;
use std::time::Duration;

use rustix::process::Signal;

use super::{A, B, REMOTE, two_machines};
use crate::merge::{change, contents};
use crate::support::{Outcome, PASSWORD, Sandbox, noise, send_signal};

#[test]
fn changes_travel_both_ways_in_silence() {
    let sandbox = two_machines();
    change(&sandbox, A, "a=1 new=1");
    change(&sandbox, B, "b own=2");
    assert_eq!(sandbox.sync(&[A, B, A]), "");
    for wallet in [A, B] {
        assert_eq!(contents(&sandbox, wallet), "a=1 new=1 own=2");
        sandbox.on(wallet, "verify", &[]).ok();
    }
    assert_eq!(
        (
            sandbox.objects("heads").len(),
            sandbox.objects("leases").len()
        ),
        (1, 0)
    );
}

#[test]
fn with_nothing_to_do_it_writes_nothing_and_asks_twice() {
    let sandbox = two_machines();
    let before = sandbox.read(B);
    let log = sandbox
        .akt(&["-vv", "sync", B, "-p", PASSWORD])
        .outcome()
        .stderr;
    let is_request = |line: &&str| line.contains("debug: ") && line.contains(" at '");
    assert_eq!(log.lines().filter(is_request).count(), 2, "{log}");
    assert!(sandbox.read(B) == before);
}

#[test]
fn a_conflict_keeps_both_values_and_is_mentioned_until_it_is_settled() {
    let sandbox = two_machines();
    change(&sandbox, A, "a=1 b");
    change(&sandbox, B, "a=2 b=2");
    let said = sandbox.sync(&[A, B]);
    assert!(said.contains("'b' was removed on one machine"), "{said}");
    for wallet in [A, B, A] {
        assert!(sandbox.sync(&[wallet]).contains("conflict: 'a.conflict'"));
        assert_eq!(contents(&sandbox, wallet), "a=1 a.conflict=2 b=2");
    }
    change(&sandbox, A, "a.conflict");
    assert_eq!(sandbox.sync(&[A, B]), "");
}

#[test]
fn history_is_carried_and_sync_is_no_step_in_it() {
    let sandbox = Sandbox::with_wallet();
    sandbox.on(A, "history", &["--keep", "20"]).ok();
    change(&sandbox, A, "a=0 b=0");
    sandbox.on(A, "sync", &[REMOTE]).ok();
    sandbox.clone_to(B).ok();
    change(&sandbox, A, "a=1 a=2");
    change(&sandbox, B, "b");
    sandbox.sync(&[A, B, A]);
    sandbox.on(A, "restore", &["b"]).ok();
    sandbox.on(B, "restore", &["a"]).ok();
    sandbox.sync(&[B]);
    assert_eq!(contents(&sandbox, A), "a=2 b=0");
    assert_eq!(contents(&sandbox, B), "a=1");
    sandbox.on(B, "undo", &[]).ok();
    assert_eq!(contents(&sandbox, B), "a=2");
}

#[test]
fn a_machine_that_cannot_unlock_a_child_keeps_both_its_versions() {
    let sandbox = two_machines();
    let add = ["kid", "--new-password", "pw", "-c", "1:1"];
    sandbox.on(A, "wallet-add", &add).ok();
    change(&sandbox, B, "b=1");
    sandbox.sync(&[B, A, B]);
    let in_child = ["--child", "kid", "--child-password", "pw"];
    sandbox.on(A, "set", &["x", "1"]).args(in_child).ok();
    sandbox.on(B, "set", &["y", "2"]).args(in_child).ok();
    sandbox.sync(&[A]);
    sandbox.on(B, "sync", &[]).fails("all changes are kept");
    sandbox
        .on(B, "sync", &["--prune", "--keep", "1"])
        .fails("until the remote's heads are merged");
    assert_eq!(sandbox.objects("heads").len(), 2);
    sandbox.on(A, "sync", &in_child[2..]).ok();
    sandbox.sync(&[B]);
    let both = sandbox.on(B, "get", &["x", "y"]).args(in_child).ok();
    assert_eq!(both, "1\n2\n");
}

#[test]
fn a_copy_that_was_never_synced_loses_nothing() {
    let sandbox = Sandbox::with_values(&[("a", "0"), ("b", "0")]);
    fs::copy(sandbox.path(A), sandbox.path(B)).unwrap();
    change(&sandbox, A, "a");
    change(&sandbox, B, "c=1");
    for wallet in [A, B, A] {
        sandbox.on(wallet, "sync", &[REMOTE]).ok();
    }
    assert_eq!(contents(&sandbox, A), "a=0 b=0 c=1");
}

#[test]
fn a_wallet_can_have_two_remotes() {
    let sandbox = two_machines();
    sandbox.on(A, "sync", &["usb"]).ok();
    sandbox.akt(&["clone", "usb", "c.akt", "-p", PASSWORD]).ok();
    change(&sandbox, "c.akt", "a");
    change(&sandbox, B, "b=1");
    sandbox.sync(&["c.akt", B]);
    for remote in ["usb", REMOTE, "usb"] {
        sandbox.on(A, "sync", &[remote]).ok();
    }
    sandbox.sync(&["c.akt", B]);
    for wallet in [A, B, "c.akt"] {
        assert_eq!(contents(&sandbox, wallet), "b=1");
    }
}

#[test]
fn the_default_wallet_is_told_from_a_remote() {
    let sandbox = Sandbox::with_values(&[("a", "0")]);
    let sync = |operands: &[&str]| {
        sandbox
            .akt(&["sync", "-p", PASSWORD])
            .args(operands)
            .env("AKT_WALLET", A)
    };
    sync(&[]).fails("has no remote yet");
    sync(&["./remote"]).ok();
    sync(&["typo.akt"]).fails("typo.akt");
    sync(&[A]).ok();
    sandbox.clone_to(B).ok();
    sandbox.clone_to(B).fails("exists");
    sandbox
        .akt(&["clone", REMOTE, "c.akt", "-p", "wrong"])
        .fails("invalid password");
    assert!(!sandbox.path("c.akt").exists());
}

#[test]
fn what_only_looks_like_a_remote_or_a_task_is_refused() {
    let sandbox = two_machines();
    for name in ["nas:wallet", "me@localhost:akt/wallet"] {
        sandbox
            .on(A, "sync", &[name])
            .fails("no such kind of remote");
    }
    for options in [
        &["--check", "--json"][..],
        &["--resend", "--json"],
        &["--list", "--keep", "1"],
    ] {
        sandbox.on(A, "sync", options).fails("cannot be used with");
    }
    sandbox
        .akt(&["sync", "--list", REMOTE])
        .fails("name the wallet");
    sandbox.akt(&["clone", REMOTE]).fails("the wallet to make");
    assert!(sandbox.akt(&["info", A]).ok().contains("/remote\n"));
    sandbox.on(A, "sync", &["./nas:wallet"]).ok();
    assert!(
        sandbox
            .akt(&["info", A, "--json"])
            .ok()
            .contains("/nas:wallet\"")
    );
}

#[test]
fn killed_syncs_of_a_split_wallet_lose_nothing() {
    let sandbox = Sandbox::new();
    sandbox.on(A, "create", &["-c", "1:1", "--split", "2"]).ok();
    sandbox.on(A, "sync", &[REMOTE]).ok();
    sandbox.clone_to(B).ok();
    for round in 0..12 {
        let syncs = [A, B].map(|wallet| {
            let name = format!("{wallet}{round}");
            sandbox
                .on(wallet, "store", &["--", &name])
                .stdin(noise(round, 50_000))
                .ok();
            sandbox.on(wallet, "sync", &[]).spawn()
        });
        for sync in syncs {
            std::thread::sleep(Duration::from_millis(round * round));
            send_signal(&sync, Signal::KILL);
            Outcome::of(sync);
        }
    }
    assert_eq!(sandbox.sync(&[A, B, A]), "");
    for round in 0..12 {
        for (wallet, other) in [(A, B), (B, A)] {
            let value = sandbox.on(wallet, "extract", &["--", &format!("{other}{round}")]);
            assert!(value.bytes() == noise(round, 50_000));
        }
    }
    sandbox.on(B, "verify", &[]).ok();
}

#[test]
fn a_clone_says_what_to_do_with_the_data_files_of_an_interrupted_one() {
    let sandbox = Sandbox::new();
    sandbox.on(A, "create", &["-c", "1:1", "--split", "2"]).ok();
    sandbox.on(A, "sync", &[REMOTE]).ok();
    sandbox.clone_to(B).ok();
    sandbox.sh("rm b.akt").ok();
    sandbox.clone_to(B).fails("if an interrupted clone left it");
    sandbox.sh("rm b/*-1.dkt b/*-2.dkt").ok();
    sandbox.clone_to(B).ok();
}

#[test]
fn a_half_installed_wallet_whose_journal_is_damaged_can_be_salvaged() {
    let sandbox = Sandbox::with_values(&[("a", "0")]);
    let mut bytes = std::fs::read(sandbox.path(A)).unwrap();
    bytes[13] = 2;
    bytes[32..64].fill(7);
    std::fs::write(sandbox.path(A), &bytes).unwrap();
    let refused = sandbox.on(A, "set", &["b", "1"]);
    refused.fails("keep these files: 'akt salvage'");
    sandbox.on(A, "salvage", &[B]).outcome();
    assert_eq!(sandbox.on(B, "get", &["a"]).ok(), "0\n");
    assert!(std::fs::read(sandbox.path(A)).unwrap() == bytes);
}

#[test]
fn a_value_that_is_set_again_outlasts_a_removal() {
    let sandbox = two_machines();
    sandbox.clone_to("c.akt").ok();
    change(&sandbox, A, "a");
    // An entry's time is in seconds.
    std::thread::sleep(Duration::from_secs(1));
    change(&sandbox, B, "a=0");
    // Its new time must pass through a merge with a copy that has the old one.
    change(&sandbox, "c.akt", "b=1");
    sandbox.sync(&["c.akt", B, A]);
    assert_eq!(contents(&sandbox, A), "a=0 b=1");
}

#[test]
fn a_backup_from_after_a_failed_send_has_a_base() {
    let sandbox = two_machines();
    change(&sandbox, A, "new=1");
    sandbox.sh("mv remote/packs packs && : > remote/packs").ok();
    assert!(!sandbox.on(A, "sync", &[]).outcome().status.success());
    sandbox.sh("rm remote/packs && mv packs remote").ok();
    let backup = sandbox.read(A);
    sandbox.sync(&[A]);
    change(&sandbox, A, "a b=1");
    sandbox.sync(&[A]);
    sandbox.write(A, backup);
    assert_eq!(sandbox.sync(&[A]), "");
    assert_eq!(contents(&sandbox, A), "b=1 new=1");
}
