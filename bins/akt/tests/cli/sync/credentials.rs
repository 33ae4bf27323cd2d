//! Passwords, slots and new keys, from machine to machine.

use std::fs;

use super::{A, B, REMOTE, two_machines};
use crate::merge::{change, contents};
use crate::support::{PASSWORD, Sandbox, have};

pub(super) fn new_slot(sandbox: &Sandbox, command: &str, wallet: &str, password: &str) {
    sandbox
        .on(wallet, command, &["--new-password", password, "-c", "1:1"])
        .ok();
}

pub(super) fn opens(sandbox: &Sandbox, wallet: &str, password: &str) -> bool {
    sandbox
        .akt(&["list", wallet, "-p", password])
        .outcome()
        .status
        .success()
}

fn key_of(snapshot: &std::path::Path) -> String {
    snapshot
        .to_str()
        .unwrap()
        .rsplit('-')
        .next()
        .unwrap()
        .into()
}

#[test]
fn slots_of_two_machines_are_merged_and_a_removed_one_stays_away() {
    let sandbox = two_machines();
    new_slot(&sandbox, "password-add", A, "leaver");
    sandbox.sync(&[A, B]);
    let backup = sandbox.read(B);
    sandbox
        .akt(&[
            "password-remove",
            A,
            "-p",
            "leaver",
            "--slot",
            "2",
            "--force",
        ])
        .ok();
    new_slot(&sandbox, "password-add", A, "from a");
    new_slot(&sandbox, "password-add", B, "from b");
    sandbox.sync(&[A, B, A]);
    sandbox.write(B, backup);
    change(&sandbox, B, "late=1");
    sandbox.sync(&[B, A]);
    for wallet in [A, B] {
        let opening = ["leaver", "from a", "from b"].map(|it| opens(&sandbox, wallet, it));
        assert_eq!(opening, [false, true, true]);
    }
}

#[test]
fn a_changed_password_arrives_and_old_snapshots_keep_the_old_one_until_pruned() {
    let sandbox = two_machines();
    let first = sandbox.snapshots(A).remove(0);
    new_slot(&sandbox, "password-set", A, "new");
    let said = sandbox.akt(&["sync", A, "-p", "new"]).on_terminal().ok();
    assert!(said.contains("earlier snapshots still open"), "{said}");
    assert!(sandbox.sync(&[B]).contains("changed or removed the slot"));
    assert!(opens(&sandbox, B, "new") && !opens(&sandbox, B, PASSWORD));
    sandbox
        .clone_to("old.akt")
        .args(["--snapshot", &first])
        .ok();

    let prune = |keep| {
        sandbox
            .akt(&["sync", A, "-p", "new", "--prune", "--keep", keep])
            .outcome()
    };
    assert!(
        prune("2")
            .stderr
            .contains("1 of the snapshots that are kept")
    );
    assert_eq!(prune("1").stderr, "");
    sandbox
        .clone_to("gone.akt")
        .args(["--snapshot", &first])
        .fails("no snapshot");
}

#[test]
fn after_a_rekey_nothing_is_stored_under_the_old_keys() {
    for [first, second] in [[A, B], [B, A]] {
        let sandbox = two_machines();
        let old_key = key_of(&sandbox.objects("snapshots")[0]);
        sandbox.on(A, "rekey", &[]).ok();
        change(&sandbox, A, "a=1");
        change(&sandbox, B, "b");
        let said = sandbox.sync(&[first, second, first]);
        assert_eq!(said.contains("from before the rekey"), first == B, "{said}");
        change(&sandbox, B, "c=2");
        sandbox.sync(&[B, A]);
        assert_eq!(contents(&sandbox, A), "a=1 c=2");
        let is_old = |path: &std::path::PathBuf| key_of(path) == old_key;
        let old = Vec::from_iter(sandbox.objects("snapshots").iter().map(is_old));
        assert_eq!(old, [true, first == B, false, false]);
    }
}

#[test]
fn a_new_password_with_new_keys_is_asked_for() {
    let sandbox = two_machines();
    change(&sandbox, B, "b=1");
    sandbox.sync(&[B]);
    change(&sandbox, B, "c=2");
    new_slot(&sandbox, "password-set", A, "new");
    sandbox.akt(&["rekey", A, "-p", "new"]).ok();
    // It reads the other's changes with the keys that it had before.
    sandbox.akt(&["sync", A, "-p", "new"]).ok();
    let (before, snapshots) = (sandbox.read(B), sandbox.objects("snapshots"));
    sandbox.on(B, "sync", &[]).fails("--other-passfile");
    assert!(sandbox.read(B) == before && sandbox.objects("snapshots") == snapshots);
    let mut terminal = sandbox.on(B, "sync", &[]).on_terminal();
    terminal
        .answer_hidden("Enter password for 'snapshot", "new")
        .ok();
    assert_eq!(
        sandbox.akt(&["get", B, "-p", "new", "b", "c"]).ok(),
        "1\n2\n"
    );
}

#[test]
fn who_was_shut_out_by_a_rekey_cannot_write_to_the_wallet() {
    let sandbox = two_machines();
    sandbox.sh("cp -R remote theirs").ok();
    sandbox.on(A, "rekey", &[]).ok();
    sandbox.sync(&[A]);
    let smuggle = || {
        sandbox.on(B, "sync", &["theirs"]).ok();
        sandbox.sh("cp -R theirs/. remote").ok();
    };
    change(&sandbox, B, "a=forged");
    smuggle();
    let said = sandbox.sync(&[A]);
    assert!(said.contains("under keys from before a rekey"), "{said}");
    sandbox.clone_to("c.akt").ok();
    assert_eq!(contents(&sandbox, "c.akt"), "a=0 b=0");
    sandbox.on(B, "rekey", &[]).ok();
    smuggle();
    sandbox
        .clone_to("d.akt")
        .fails("neither follows from the other");
    let said = sandbox.on(A, "sync", &[]).fails("nothing proves").stderr;
    assert_eq!(contents(&sandbox, A), "a=0 b=0");

    let id = said
        .split("--accept ")
        .nth(1)
        .unwrap()
        .split('\'')
        .next()
        .unwrap();
    sandbox.on(A, "sync", &["--accept", id]).ok();
    sandbox.on(B, "sync", &[REMOTE]).ok();
    assert_eq!(sandbox.sync(&[A, B]), "");
    assert_eq!(contents(&sandbox, A), "a=forged b=0");
}

#[test]
fn two_machines_cannot_remove_all_slots_between_them() {
    let sandbox = two_machines();
    new_slot(&sandbox, "password-add", A, "second");
    sandbox.sync(&[A, B]);
    sandbox
        .akt(&[
            "password-remove",
            A,
            "-p",
            "second",
            "--slot",
            "1",
            "--force",
        ])
        .ok();
    sandbox
        .on(B, "password-remove", &["--slot", "2", "--force"])
        .ok();
    sandbox.akt(&["sync", A, "-p", "second"]).ok();
    sandbox.on(B, "sync", &[]).fails("removed every slot");
    new_slot(&sandbox, "password-add", B, "third");
    sandbox.akt(&["sync", B, "-p", "third"]).ok();
    let opening = [PASSWORD, "second", "third"].map(|it| opens(&sandbox, B, it));
    assert_eq!(opening, [false, false, true]);
}

#[test]
fn an_old_copy_does_not_bring_back_a_password() {
    let sandbox = Sandbox::with_values(&[("a", "0")]);
    fs::copy(sandbox.path(A), sandbox.path(B)).unwrap();
    new_slot(&sandbox, "password-set", A, "new");
    sandbox.akt(&["sync", A, REMOTE, "-p", "new"]).ok();
    sandbox
        .on(B, "sync", &[REMOTE])
        .fails("no credential at hand");
    sandbox
        .on(B, "sync", &[REMOTE, "--other-password", "new"])
        .ok();
    assert!(opens(&sandbox, B, "new") && !opens(&sandbox, B, PASSWORD));
}

#[test]
fn a_new_wallet_key_arrives() {
    let sandbox = two_machines();
    sandbox
        .on(A, "rekey", &["--new-wallet-key-file", "key"])
        .ok();
    sandbox.on(A, "sync", &["--wallet-key-file", "key"]).ok();
    change(&sandbox, B, "b=1");
    sandbox.on(B, "sync", &[]).fails("no credential at hand");
    sandbox
        .on(B, "sync", &["--other-wallet-key-file", "key"])
        .ok();
    sandbox.clone_to("c.akt").fails("");
    sandbox
        .clone_to("c.akt")
        .args(["--wallet-key-file", "key"])
        .ok();
    assert_eq!(
        sandbox
            .on("c.akt", "get", &["b", "--wallet-key-file", "key"])
            .ok(),
        "1\n"
    );
}

#[test]
fn the_old_keys_cannot_stand_in_for_a_snapshot_of_the_new_ones() {
    let sandbox = two_machines();
    let old = sandbox.objects("snapshots").remove(0);
    sandbox.on(A, "rekey", &[]).ok();
    sandbox.sync(&[A]);
    fs::copy(old, &sandbox.objects("snapshots")[1]).unwrap();
    sandbox.on(A, "sync", &[]).fails("damaged or forged");
}

#[test]
fn a_rekey_counts_on_every_remote() {
    let sandbox = two_machines();
    sandbox.on(A, "rekey", &[]).ok();
    sandbox.on(A, "sync", &["other"]).ok();
    change(&sandbox, B, "a=forged");
    sandbox.sync(&[B]);
    sandbox.write("moved.akt", sandbox.read(A));
    for wallet in ["moved.akt", A] {
        let said = sandbox.on(wallet, "sync", &[REMOTE]).outcome().stderr;
        assert!(said.contains("under keys from before a rekey"), "{said}");
        assert_eq!(contents(&sandbox, wallet), "a=0 b=0");
    }
}

#[test]
fn a_slot_that_no_sync_saw_does_not_come_back_from_a_backup() {
    let sandbox = two_machines();
    new_slot(&sandbox, "password-add", A, "brief");
    let backup = sandbox.read(A);
    sandbox
        .on(A, "password-remove", &["--slot", "2", "--force"])
        .ok();
    sandbox.sync(&[A]);
    sandbox.write(A, backup);
    sandbox.sync(&[A, B]);
    assert!(!opens(&sandbox, A, "brief") && !opens(&sandbox, B, "brief"));
}

#[test]
fn nor_do_keys_that_no_sync_saw() {
    let sandbox = two_machines();
    sandbox.on(A, "rekey", &[]).ok();
    change(&sandbox, A, "a=1");
    let backup = sandbox.read(A);
    sandbox.on(A, "rekey", &[]).ok();
    sandbox.sync(&[A]);
    sandbox.write(A, backup);
    sandbox.sync(&[A, B]);
    let keys = Vec::from_iter(sandbox.objects("snapshots").iter().map(|it| key_of(it)));
    assert!(keys[0] != keys[1] && keys[2..].iter().all(|it| *it == keys[1]));
    assert_eq!(contents(&sandbox, B), "a=1 b=0");
}

#[test]
fn a_childs_new_password_needs_no_base() {
    let sandbox = two_machines();
    sandbox
        .on(
            A,
            "wallet-add",
            &["kid", "--new-password", "old", "-c", "1:1"],
        )
        .ok();
    sandbox.sync(&[A, B]);
    let in_child = |password| ["--child", "kid", "--child-password", password];
    let change_it = sandbox.on(A, "password-set", &["--new-password", "new", "-c", "1:1"]);
    change_it.args(in_child("old")).ok();
    sandbox.on(A, "sync", &["--prune", "--keep", "1"]).ok();
    change(&sandbox, B, "b=1");
    let said = sandbox
        .on(B, "sync", &["--child-password", "new"])
        .outcome();
    assert!(
        said.status.success() && said.stderr.contains("nothing was deleted"),
        "{said}"
    );
    sandbox.sync(&[A]);
    sandbox.on(A, "list", &in_child("new")).ok();
    sandbox
        .on(A, "list", &in_child("old"))
        .fails("invalid password");
}

#[test]
fn a_copy_with_other_keys_or_weak_ones_is_refused() {
    let sandbox = Sandbox::with_wallet();
    fs::copy(sandbox.path(A), sandbox.path(B)).unwrap();
    sandbox.on(B, "sync", &[REMOTE]).ok();
    sandbox.on(A, "rekey", &[]).ok();
    let id = sandbox.snapshots(B).remove(0);
    sandbox
        .on(A, "sync", &[REMOTE, "--accept", &id])
        .fails("was never synced");

    sandbox.copy_fixtures();
    let ada = |command| sandbox.akt(&[command, "basic.akt", "-p", "correct horse"]);
    ada("sync").arg("weak").fails("akt rekey");
    ada("rekey").ok();
    ada("sync").arg("weak").ok();
}

#[test]
fn a_recipient_that_is_added_during_a_rekey_gets_the_new_keys_only_by_consent() {
    if !have(&["age", "age-keygen"]) {
        return;
    }
    for ([first, second], consents) in [
        ([A, B], true),
        ([B, A], true),
        ([A, B], false),
        ([B, A], false),
    ] {
        let sandbox = two_machines();
        let recipient = sandbox
            .sh("age-keygen -o id 2>/dev/null && age-keygen -y id")
            .ok();
        sandbox.on(A, "rekey", &[]).ok();
        sandbox
            .on(B, "password-add", &["--age", recipient.trim()])
            .ok();
        sandbox.sync(&[first]);
        let clone = sandbox.akt(&["clone", REMOTE, "c.akt", "--identity", "id"]);
        if !consents {
            let said = sandbox.sync(&[second]);
            assert!(said.contains(&format!("{}) is dropped", recipient.trim())));
            clone.fails("has no age recipient");
            continue;
        }
        let mut terminal = sandbox.on(second, "sync", &[]).on_terminal();
        terminal
            .expect("Give the new keys to slot")
            .send("y\n")
            .ok();
        sandbox.sync(&[first]);
        clone.ok();
        sandbox.on(B, "rekey", &[]).ok();
        change(&sandbox, B, "b=1");
        sandbox.sync(&[B]);
        sandbox.akt(&["sync", "c.akt", "--identity", "id"]).ok();
        assert_eq!(
            sandbox.akt(&["get", "c.akt", "b", "--identity", "id"]).ok(),
            "1\n"
        );
    }
}

#[test]
fn after_a_rekey_and_a_pruning_a_child_that_was_not_changed_needs_no_password() {
    let sandbox = two_machines();
    sandbox
        .on(
            A,
            "wallet-add",
            &["kid", "--new-password", "pw", "-c", "1:1"],
        )
        .ok();
    sandbox.sync(&[A, B]);
    sandbox.on(A, "rekey", &["--child-password", "pw"]).ok();
    sandbox.on(A, "sync", &["--prune", "--keep", "1"]).ok();
    change(&sandbox, B, "c=1");
    sandbox.sync(&[B, A]);
    assert_eq!(sandbox.on(A, "get", &["c"]).ok(), "1\n");
}

#[test]
fn the_password_that_a_rekey_shuts_out_does_not_get_the_new_keys_unasked() {
    let sandbox = two_machines();
    new_slot(&sandbox, "password-set", B, PASSWORD);
    new_slot(&sandbox, "password-set", A, "new");
    sandbox.akt(&["rekey", A, "-p", "new"]).ok();
    sandbox.akt(&["sync", A, "-p", "new"]).ok();
    let sync = || sandbox.on(B, "sync", &["--other-password", "new"]);
    sync().fails("whether it gets the new keys");
    let refuse = |answer| {
        let mut terminal = sync().on_terminal();
        terminal.expect("Give the new keys to slot 1").send("\n");
        terminal.expect("is locked out").send(answer);
        terminal
    };
    refuse("\n").expect("someone's only way in");
    assert!(opens(&sandbox, B, PASSWORD));
    refuse("y\n").ok();
    assert_eq!(
        [PASSWORD, "new"].map(|it| opens(&sandbox, B, it)),
        [false, true]
    );
}

#[test]
fn a_password_that_is_changed_during_a_rekey_is_not_dropped_unasked() {
    let sandbox = two_machines();
    new_slot(&sandbox, "password-add", A, "colleague");
    sandbox.sync(&[A, B]);
    new_slot(&sandbox, "password-set", B, "new");
    sandbox.akt(&["sync", B, "-p", "new"]).ok();
    sandbox
        .on(A, "rekey", &["--other-password", "colleague"])
        .ok();
    sandbox.on(A, "sync", &[]).fails("someone's only way in");
    sandbox.on(A, "sync", &["--other-password", "new"]).ok();
    let opening = [PASSWORD, "new", "colleague"].map(|it| opens(&sandbox, A, it));
    assert_eq!(opening, [false, true, true]);
}

#[test]
fn nor_is_one_that_is_changed_in_two_steps_or_on_both_machines() {
    for is_in_steps in [true, false] {
        let sandbox = two_machines();
        new_slot(&sandbox, "password-add", A, "colleague");
        sandbox.sync(&[A, B]);
        let of_a = if is_in_steps {
            new_slot(&sandbox, "password-add", B, "of b");
            sandbox.sync(&[B]);
            sandbox
                .akt(&["password-remove", B, "-p", "of b", "--slot", "1"])
                .ok();
            PASSWORD
        } else {
            new_slot(&sandbox, "password-set", A, "of a");
            new_slot(&sandbox, "password-set", B, "of b");
            sandbox.akt(&["sync", B, "-p", "of b"]).ok();
            "of a"
        };
        sandbox
            .akt(&["rekey", A, "-p", of_a, "--other-password", "colleague"])
            .ok();
        let mut sync = sandbox.akt(&["sync", A, "-p", of_a]);
        if is_in_steps {
            sync.ok();
            sync = sandbox.akt(&["sync", B, "-p", "of b", "--other-password", of_a]);
        }
        sync.fails(if is_in_steps {
            "akt password-add"
        } else {
            "someone's only way in"
        });
        assert!(opens(&sandbox, B, "of b"));
    }
}

#[test]
fn crossed_removals_lock_nobody_out_unasked() {
    let sandbox = two_machines();
    for password in ["colleague", "of b"] {
        new_slot(&sandbox, "password-add", A, password);
    }
    sandbox.sync(&[A, B]);
    sandbox.on(A, "password-remove", &["--slot", "3"]).ok();
    new_slot(&sandbox, "password-add", A, "newcomer");
    sandbox.sync(&[A]);
    let as_b = |command| sandbox.akt(&[command, B, "-p", "of b"]);
    as_b("password-remove").args(["--slot", "1"]).ok();
    let snapshots = sandbox.objects("snapshots");
    as_b("sync").fails("akt password-add");
    let mut terminal = as_b("sync").on_terminal();
    terminal
        .expect("without slot 3 of this machine's")
        .send("n\n");
    terminal.expect("akt password-add");
    assert_eq!(sandbox.objects("snapshots"), snapshots);
    as_b("password-add")
        .args(["--new-password", "new", "-c", "1:1"])
        .ok();
    sandbox.akt(&["sync", B, "-p", "new"]).ok();
    let opening = [PASSWORD, "of b", "new", "newcomer"].map(|it| opens(&sandbox, B, it));
    assert_eq!(opening, [false, false, true, true]);
}
