//! A child that gets new keys while another machine changes it.

use keystore_core::replica::SyncKey;
use keystore_core::{Kdf, NewSlot, OpenOptions, Rekey, Wallet};

use super::{A, B, CHILD_PASSWORD, REMOTE, two_machines};
use crate::support::{PASSWORD, Run, Sandbox};

const KID_OF_A: [&str; 2] = [A, "kid"];
const KID_OF_B: [&str; 2] = [B, "kid"];

fn add_slot(sandbox: &Sandbox, child: [&str; 2], password: &str) {
    let slot = ["--new-password", password, "-c", "1:1"];
    sandbox.in_child(child, "password-add", &slot).ok();
}

/// The child `kid` has `s=old`, and these passwords after `pw`.
fn with_kid(passwords: &[&str]) -> Sandbox {
    let sandbox = two_machines();
    sandbox.add_child(A, "kid", "pw");
    sandbox.in_child(KID_OF_A, "set", &["s", "old"]).ok();
    for password in passwords {
        add_slot(&sandbox, KID_OF_A, password);
    }
    sandbox.sync(&[A, B]);
    sandbox
}

fn open_kid(sandbox: &Sandbox, wallet: &str, password: &str) -> keystore_core::Result<Wallet> {
    let root = OpenOptions::new()
        .open(sandbox.path(wallet))?
        .unlock(PASSWORD)?;
    let child = root.child("kid")?;
    drop(root);
    child.unlock(password)
}

pub(super) fn key(sandbox: &Sandbox, wallet: &str) -> [u8; 32] {
    SyncKey::of(open_kid(sandbox, wallet, "pw").unwrap().keys()).proof()
}

fn sync(sandbox: &Sandbox, wallet: &str) -> Run {
    sandbox.on(wallet, "sync", &CHILD_PASSWORD)
}

#[test]
fn a_slot_that_is_added_under_its_old_keys_does_not_get_the_new_ones_unasked() {
    let sandbox = with_kid(&[]);
    add_slot(&sandbox, KID_OF_B, PASSWORD);
    // The root's new keys make this copy carry the merge, with the child's old ones.
    sandbox.on(B, "rekey", &["--force"]).ok();
    sandbox.sync(&[B]);
    sandbox.in_child(KID_OF_A, "rekey", &[]).ok();
    sync(&sandbox, A).fails("whether it gets the new keys");
    let mut terminal = sync(&sandbox, A).on_terminal();
    terminal.expect("Give the new keys to slot 2").send("n\n");
    terminal.expect("Drop slot 2").send("y\n").ok();
    assert!(open_kid(&sandbox, A, PASSWORD).is_err());
}

#[test]
fn nor_does_one_that_claims_the_id_of_another() {
    let sandbox = with_kid(&["second"]);
    let slot =
        |password: &'static str| NewSlot::password(password.as_bytes(), Kdf::pbkdf2(1, 1).unwrap());
    let forged = Rekey::new().slot(1, slot("pw")).slot(2, slot(PASSWORD));
    open_kid(&sandbox, B, "pw").unwrap().rekey(forged).unwrap();
    sandbox.sync(&[B]);
    let second = ["--other-password", "second"];
    sandbox.in_child(KID_OF_A, "rekey", &second).ok();
    sync(&sandbox, A)
        .args(second)
        .fails("someone's only way in");
    assert!(open_kid(&sandbox, A, PASSWORD).is_err());
}

#[test]
fn without_a_base_it_gets_keys_that_neither_copy_had() {
    for [pruner, other] in [[A, B], [B, A]] {
        let sandbox = with_kid(&[]);
        sandbox.in_child(KID_OF_A, "rekey", &[]).ok();
        sandbox.in_child(KID_OF_A, "set", &["t", "1"]).ok();
        sandbox.in_child(KID_OF_B, "set", &["u", "2"]).ok();
        let before = [A, B].map(|it| key(&sandbox, it));
        sandbox.on(pruner, "sync", &["--prune", "--keep", "1"]).ok();
        sync(&sandbox, other).ok();
        assert!(!before.contains(&key(&sandbox, other)));
        let values = sandbox.in_child([other, "kid"], "get", &["s", "t", "u"]);
        assert_eq!(values.ok(), "old\n1\n2\n");
    }
}

#[test]
fn keys_that_came_through_another_remote_do_not_return() {
    let sandbox = with_kid(&[]);
    sandbox.in_child(KID_OF_A, "rekey", &[]).ok();
    for wallet in [A, B] {
        sandbox.on(wallet, "sync", &["usb"]).ok();
    }
    sandbox.in_child(KID_OF_B, "set", &["t", "1"]).ok();
    sandbox.on(B, "sync", &[REMOTE]).ok();
    sandbox.in_child(KID_OF_A, "rekey", &[]).ok();
    sync(&sandbox, A).arg(REMOTE).ok();
    assert_ne!(key(&sandbox, A), key(&sandbox, B));
    assert_eq!(sandbox.in_child(KID_OF_A, "get", &["t"]).ok(), "1\n");
}

#[test]
fn a_slot_that_both_copies_have_is_dropped_only_by_consent() {
    for is_given in [true, false] {
        let sandbox = with_kid(&["second"]);
        sandbox.in_child(KID_OF_B, "set", &["t", "1"]).ok();
        sandbox.on(B, "rekey", &["--force"]).ok();
        sandbox.sync(&[B]);
        let second = ["--other-password", "second"];
        sandbox.in_child(KID_OF_A, "rekey", &second).ok();
        sync(&sandbox, A).fails("someone's only way in");
        if is_given {
            sync(&sandbox, A).args(second).ok();
        } else {
            let mut terminal = sync(&sandbox, A).on_terminal();
            terminal.answer_hidden("slot 2 of the remote's copy", "");
            terminal.expect("Drop slot 2").send("y\n").ok();
        }
        assert_eq!(open_kid(&sandbox, A, "second").is_ok(), is_given);
        assert_eq!(sandbox.in_child(KID_OF_A, "get", &["t"]).ok(), "1\n");
    }
}

#[test]
fn a_new_child_keeps_all_its_passwords_across_a_rekey_of_the_root() {
    let sandbox = two_machines();
    sandbox.add_child(B, "kid", "pw");
    add_slot(&sandbox, KID_OF_B, "second");
    sandbox.on(A, "rekey", &[]).ok();
    sandbox.sync(&[A]);
    sync(&sandbox, B).fails("--other-passfile");
    sync(&sandbox, B).args(["--other-password", "second"]).ok();
    sandbox.sync(&[A]);
    assert!(open_kid(&sandbox, A, "second").is_ok());
}

#[test]
fn who_is_shut_out_of_it_syncs_again_after_removing_their_copy() {
    let sandbox = with_kid(&["leaver"]);
    sandbox.in_child(KID_OF_B, "set", &["mine", "1"]).ok();
    sandbox
        .in_child(KID_OF_A, "password-remove", &["--slot", "2"])
        .ok();
    sandbox.on(A, "rekey", &CHILD_PASSWORD).ok();
    sandbox.sync(&[A]);
    let as_leaver = ["--child-password", "leaver"];
    sandbox.on(B, "sync", &as_leaver).fails("remove it here");
    sandbox.on(B, "remove", &["--force", "kid"]).ok();
    sandbox.sync(&[B, A]);
    assert_eq!(sandbox.in_child(KID_OF_A, "get", &["s"]).ok(), "old\n");
}

#[test]
fn it_is_followed_under_another_name_across_a_rekey_of_the_root() {
    for renamer in [A, B] {
        let sandbox = with_kid(&["leaver"]);
        sandbox
            .in_child(KID_OF_A, "password-remove", &["--slot", "2"])
            .ok();
        sandbox.in_child(KID_OF_B, "set", &["t", "1"]).ok();
        sandbox.on(renamer, "rename", &["kid", "work"]).ok();
        sandbox.on(A, "rekey", &CHILD_PASSWORD).ok();
        sandbox.sync(&[A]);
        sync(&sandbox, B).ok();
        assert_eq!(
            sandbox.names_in(sandbox.on(B, "list", &[])),
            ["a", "b", "work"]
        );
        assert_eq!(sandbox.in_child([B, "work"], "get", &["t"]).ok(), "1\n");
        let as_leaver = ["--child", "work", "--child-password", "leaver"];
        sandbox.on(B, "list", &as_leaver).fails("opens no slot");
    }
}

#[test]
fn a_yes_counts_for_one_slot() {
    let sandbox = with_kid(&[]);
    for (kid, password) in [(KID_OF_A, "mine"), (KID_OF_B, PASSWORD)] {
        add_slot(&sandbox, kid, password);
        sandbox
            .in_child(kid, "rekey", &["--other-password", password])
            .ok();
    }
    sandbox.sync(&[B]);
    let mut terminal = sync(&sandbox, A)
        .args(["--child-password", "mine"])
        .on_terminal();
    terminal
        .expect("keys to slot 2 of this machine's")
        .send("y\n");
    terminal
        .expect("keys to slot 2 of the remote's")
        .send("n\n");
    terminal.expect("Drop slot 2").send("y\n").ok();
    let opening = ["mine", PASSWORD].map(|it| open_kid(&sandbox, A, it).is_ok());
    assert_eq!(opening, [true, false]);
}
