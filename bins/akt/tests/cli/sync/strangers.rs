//! Copies that were made before the first sync, and know nothing of each other's slots and keys.

use super::credentials::{new_slot, opens};
use super::{A, B, CHILD_PASSWORD, DISK, REMOTE};
use crate::merge::{change, contents};
use crate::support::{PASSWORD, Sandbox};

/// The second still has the password `removed`.
fn two_copies() -> Sandbox {
    let sandbox = Sandbox::with_wallet();
    new_slot(&sandbox, "password-add", A, "removed");
    sandbox.write(B, sandbox.read(A));
    sandbox.on(A, "password-remove", &["--slot", "2"]).ok();
    sandbox
}

/// With `--accept` too, and it changes nothing.
#[track_caller]
fn is_refused(sandbox: &Sandbox, [wallet, password]: [&str; 2], cause: &str) {
    let (head, before) = (sandbox.only_head(REMOTE), sandbox.read(wallet));
    let sync = sandbox.akt(&["sync", wallet, REMOTE, "-p", password, "--accept", &head]);
    sync.args(["--other-password", PASSWORD]).fails(cause);
    assert!(sandbox.only_head(REMOTE) == head && sandbox.read(wallet) == before);
}

#[test]
fn no_slot_comes_back_unasked() {
    let sandbox = two_copies();
    new_slot(&sandbox, "password-add", A, "wanted");
    sandbox.on(A, "sync", &[DISK]).ok();
    change(&sandbox, B, "b=1");
    sandbox.on(B, "sync", &[REMOTE]).ok();
    for (wallet, remote) in [(A, REMOTE), (B, DISK)] {
        (sandbox.on(wallet, "sync", &[remote])).fails("keeps only the remote's slots");
    }
    // A clone could pick a second head, with the removed slot.
    let [_, head] = [REMOTE, DISK].map(|it| sandbox.only_head(it));
    sandbox.on(B, "sync", &[DISK, "--accept", &head]).ok();
    sandbox.sync(&[A]);
    for wallet in [A, B] {
        assert!(opens(&sandbox, wallet, "wanted") && !opens(&sandbox, wallet, "removed"));
        assert_eq!(contents(&sandbox, wallet), "b=1");
    }
}

#[test]
fn keys_that_were_retired_before_the_first_sync_do_not_come_back() {
    let sandbox = two_copies();
    sandbox.on(A, "rekey", &[]).ok();
    sandbox.on(A, "sync", &[REMOTE]).ok();
    // One is put back as a backup, and the other has a remote of its own.
    sandbox.write(A, sandbox.read(B));
    sandbox.on(B, "sync", &[DISK]).ok();
    for wallet in [A, B] {
        is_refused(&sandbox, [wallet, PASSWORD], "never synced under any key");
    }
}

#[test]
fn a_rekey_of_the_older_copy_brings_no_slot_back() {
    let sandbox = two_copies();
    sandbox.on(A, "sync", &[REMOTE]).ok();
    sandbox.on(B, "sync", &[DISK]).ok();
    (sandbox.on(B, "rekey", &["--other-password", "removed"])).ok();
    is_refused(&sandbox, [B, PASSWORD], "bring a removed slot back");
    // That makes the other remote's head a retired one, which is not read.
    sandbox.sync(&[B]);
    sandbox.on(B, "sync", &[REMOTE]).fails("nothing is sent");
    is_refused(&sandbox, [B, PASSWORD], "bring a removed slot back");

    sandbox.on(B, "password-remove", &["--slot", "2"]).ok();
    change(&sandbox, B, "b=1");
    let head = sandbox.only_head(REMOTE);
    sandbox.on(B, "sync", &[REMOTE, "--accept", &head]).ok();
    sandbox.sync(&[A]);
    assert_eq!(contents(&sandbox, A), "b=1");
}

#[test]
fn the_older_copy_sends_nothing_while_its_merge_has_to_wait() {
    let sandbox = two_copies();
    for (wallet, remote) in [(A, REMOTE), (B, DISK)] {
        sandbox.add_child(wallet, "kid", "pw");
        sandbox.on(wallet, "sync", &[remote]).ok();
    }
    is_refused(&sandbox, [B, PASSWORD], "nothing is sent until");
    sandbox.sh("rm remote/packs/*").ok();
    is_refused(&sandbox, [B, PASSWORD], "has not arrived");
}

#[test]
fn a_changed_password_does_not_go_together_with_the_old_one() {
    let sandbox = two_copies();
    new_slot(&sandbox, "password-add", A, "colleague");
    sandbox.write(B, sandbox.read(A));
    sandbox.on(A, "sync", &[REMOTE]).ok();
    sandbox.on(B, "sync", &[DISK]).ok();
    new_slot(&sandbox, "password-set", B, "new");
    for password in ["new", "colleague"] {
        is_refused(&sandbox, [B, password], "lock someone out");
    }
}

#[test]
fn a_clone_sends_its_changes_while_another_copys_head_waits() {
    let sandbox = Sandbox::with_wallet();
    sandbox.add_child(A, "kid", "pw");
    sandbox.write(B, sandbox.read(A));
    for (wallet, remote) in [(A, REMOTE), (B, DISK)] {
        sandbox
            .in_child([wallet, "kid"], "set", &[wallet, "1"])
            .ok();
        sandbox.on(wallet, "sync", &[remote]).ok();
    }
    sandbox.clone_to("c.akt").ok();
    // As if the two first syncs had overlapped.
    sandbox.sh("cp -R disk/. remote").ok();
    change(&sandbox, "c.akt", "c=1");
    sandbox.on("c.akt", "sync", &[]).fails("on any machine");
    sandbox.on(A, "sync", &CHILD_PASSWORD).ok();
    assert_eq!(sandbox.on(A, "get", &["c"]).ok(), "1\n");
    assert_eq!(sandbox.names_in_child([A, "kid"]), [B, A]);
}

#[test]
fn the_memory_of_an_emptied_remote_lets_no_older_copy_send() {
    let sandbox = two_copies();
    sandbox.on(B, "sync", &[REMOTE]).ok();
    sandbox.sh("rm -r remote").ok();
    sandbox.on(A, "sync", &[REMOTE]).ok();
    (sandbox.on(B, "rekey", &["--other-password", "removed"])).ok();
    sandbox.on(B, "sync", &[DISK]).ok();
    sandbox.on(B, "sync", &[REMOTE]).fails("nothing is sent");
    sandbox.only_head(REMOTE);
}
