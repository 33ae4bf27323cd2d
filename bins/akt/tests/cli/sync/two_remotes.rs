//! Machines that share two remotes, so that a change can reach them by two ways.

use super::forks::at_once;
use super::{A, B, DISK, REMOTE, two_machines};
use crate::merge::{change, contents};
use crate::support::{PASSWORD, Sandbox};

const C: &str = "c.akt";

/// Returns the messages.
fn sync_with(sandbox: &Sandbox, wallet: &str, remotes: &[&str]) -> String {
    let sync = |remote: &&str| sandbox.on(wallet, "sync", &[remote]).messages();
    remotes.iter().map(sync).collect()
}

fn overlap(sandbox: &Sandbox) {
    let syncs = [A, B].map(|it| [it, REMOTE, "-p", PASSWORD]);
    at_once(sandbox, &[&syncs[0], &syncs[1]]);
}

#[test]
fn a_shared_backup_brings_nothing_back() {
    let sandbox = two_machines();
    let mut said = sync_with(&sandbox, B, &[DISK]);
    change(&sandbox, A, "new=1");
    said += &sync_with(&sandbox, A, &[REMOTE, DISK]);
    said += &sync_with(&sandbox, B, &[REMOTE]);
    change(&sandbox, B, "new a=1");
    said += &sync_with(&sandbox, B, &[DISK]);
    said += &sync_with(&sandbox, A, &[DISK]);
    assert_eq!(said, "");
    assert_eq!([A, B].map(|it| contents(&sandbox, it)), ["a=1 b=0"; 2]);
}

#[test]
fn after_a_move_the_first_snapshot_is_a_base_for_those_who_never_saw_it() {
    let sandbox = two_machines();
    sync_with(&sandbox, A, &[DISK]);
    for value in ["a=1", "a=2"] {
        change(&sandbox, A, value);
        sandbox.sync(&[A]);
    }
    change(&sandbox, B, "b");
    assert_eq!(sync_with(&sandbox, B, &[DISK]), "");
    assert_eq!(contents(&sandbox, B), "a=2");
}

#[test]
fn an_undone_removal_outlasts_a_base_from_before_it() {
    let sandbox = two_machines();
    sandbox.on(A, "history", &["--keep", "5"]).ok();
    for wallet in [A, B] {
        sync_with(&sandbox, wallet, &[REMOTE, DISK]);
    }
    change(&sandbox, A, "a");
    for wallet in [A, B] {
        sync_with(&sandbox, wallet, &[REMOTE]);
    }
    sandbox.on(A, "undo", &[]).ok();
    change(&sandbox, B, "new=1");
    sync_with(&sandbox, B, &[DISK]);
    assert!(sync_with(&sandbox, A, &[DISK]).contains("nothing was deleted"));
    assert_eq!(contents(&sandbox, A), "a=0 b=0 new=1");
}

#[test]
fn what_came_back_does_not_go_round_but_stays_until_it_is_removed() {
    let sandbox = two_machines();
    sync_with(&sandbox, A, &[DISK]);
    sandbox.clone_to(C).ok();
    change(&sandbox, C, "a");
    sandbox.sync(&[C]);
    change(&sandbox, B, "new=1");
    sandbox
        .on(B, "sync", &[DISK, "--prune", "--keep", "1"])
        .ok();
    let round =
        || [A, B, C].map(|it| sync_with(&sandbox, it, &[REMOTE, DISK]) + &contents(&sandbox, it));
    assert!(round()[0].contains("nothing was deleted"));
    assert_eq!([round(), round()], [["a=0 b=0 new=1"; 3]; 2]);
    change(&sandbox, A, "a");
    assert_eq!([round(), round()], [["b=0 new=1"; 3]; 2]);
}

#[test]
fn a_locked_child_needs_no_password_where_one_side_has_all() {
    let sandbox = two_machines();
    sync_with(&sandbox, B, &[DISK]);
    sandbox.add_child(A, "kid", "pw");
    sync_with(&sandbox, A, &[REMOTE, DISK]);
    sandbox.in_child([A, "kid"], "set", &["s", "1"]).ok();
    sync_with(&sandbox, A, &[REMOTE]);
    assert_eq!(sync_with(&sandbox, B, &[REMOTE, DISK]), "");
    assert_eq!(sandbox.names_in_child([B, "kid"]), ["s"]);
}

#[test]
fn two_bases_that_met_elsewhere_do_not_lose_an_entry_that_is_renamed_back() {
    let sandbox = two_machines();
    change(&sandbox, A, "key=only");
    for wallet in [A, B] {
        sync_with(&sandbox, wallet, &[DISK]);
    }
    change(&sandbox, A, "a=1");
    sandbox.on(B, "rename", &["key", "other"]).ok();
    overlap(&sandbox);
    for wallet in [A, B, A] {
        sync_with(&sandbox, wallet, &[DISK]);
    }
    change(&sandbox, A, "b=1");
    sync_with(&sandbox, A, &[REMOTE]);
    sandbox.on(B, "rename", &["other", "key"]).ok();
    sync_with(&sandbox, B, &[REMOTE]);
    assert!(contents(&sandbox, B).starts_with("a=1 b=1 key=only"));
}

#[test]
fn two_bases_that_met_elsewhere_bring_nothing_back_in_silence() {
    let sandbox = two_machines();
    change(&sandbox, A, "a=1");
    for wallet in [A, B] {
        sync_with(&sandbox, wallet, &[DISK]);
    }
    change(&sandbox, A, "token=revoked");
    change(&sandbox, B, "b=2");
    overlap(&sandbox);
    for wallet in [A, B, A] {
        sync_with(&sandbox, wallet, &[DISK]);
    }
    change(&sandbox, A, "a=3");
    sync_with(&sandbox, A, &[REMOTE]);
    change(&sandbox, B, "token");
    assert!(sync_with(&sandbox, B, &[REMOTE]).contains("may be back"));
}

#[test]
fn a_user_may_remove_either_name_that_two_renamings_gave_a_value() {
    let sandbox = two_machines();
    change(&sandbox, A, "x=only");
    for wallet in [A, B] {
        sync_with(&sandbox, wallet, &[REMOTE, DISK]);
    }
    sandbox.on(A, "rename", &["x", "y"]).ok();
    sync_with(&sandbox, A, &[DISK]);
    sandbox.on(B, "rename", &["x", "z"]).ok();
    sync_with(&sandbox, B, &[REMOTE]);
    sandbox.on(B, "rename", &["z", "x"]).ok();
    overlap(&sandbox);
    sync_with(&sandbox, B, &[DISK]);
    sync_with(&sandbox, A, &[REMOTE]);
    let both = [A, B].map(|it| contents(&sandbox, it));
    assert_eq!(both, ["a=0 b=0 x=only y=only", "a=0 b=0 y=only"]);
    change(&sandbox, B, "new=1");
    sync_with(&sandbox, B, &[REMOTE]);
    change(&sandbox, A, "y");
    for wallet in [A, B] {
        sync_with(&sandbox, wallet, &[REMOTE]);
        assert_eq!(contents(&sandbox, wallet), "a=0 b=0 new=1 x=only");
    }
}

#[test]
fn new_keys_reach_a_machine_through_a_remote_that_only_it_has_used() {
    let sandbox = two_machines();
    change(&sandbox, B, "new=1");
    sync_with(&sandbox, B, &[DISK]);
    sandbox.on(A, "rekey", &[]).ok();
    assert!(sync_with(&sandbox, A, &[REMOTE, DISK]).contains("is left for the machine"));
    sandbox.sync(&[B, A]);
    sandbox.only_head(DISK);
    assert_eq!(contents(&sandbox, A), "a=0 b=0 new=1");
}

#[test]
fn of_two_rekeys_that_were_each_accepted_one_wins() {
    let sandbox = two_machines();
    sync_with(&sandbox, A, &[DISK, REMOTE]);
    sync_with(&sandbox, B, &[REMOTE, DISK]);
    let head = |remote| sandbox.only_head(remote);
    let (apart, across) = ([(A, REMOTE), (B, DISK)], [(A, DISK), (B, REMOTE)]);
    for (wallet, remote) in apart {
        sandbox.on(wallet, "rekey", &[]).ok();
        sync_with(&sandbox, wallet, &[remote]);
    }
    for (wallet, remote) in across {
        (sandbox.on(wallet, "sync", &[remote, "--accept", &head(remote)])).ok();
    }
    for (wallet, remote) in [apart, across].concat().repeat(2) {
        sync_with(&sandbox, wallet, &[remote]);
    }
    let [one, other] = [REMOTE, DISK].map(head);
    assert_eq!(one.rsplit('-').next(), other.rsplit('-').next());
}

#[test]
fn a_person_is_told_when_the_usual_remote_changes() {
    let sandbox = two_machines();
    let sync = || (sandbox.akt(&["-v", "sync", A, DISK, "-p", PASSWORD])).messages();
    assert!(sync().contains("now use this remote"));
    assert!(!sync().contains("now use this remote"));
}
