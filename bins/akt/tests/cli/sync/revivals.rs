//! Children that a merge has kept against a removal.

use super::child_keys::key;
use super::children::{add_inner, sync_unlocking, with_children};
use super::{A, B, CHILD_PASSWORD, REMOTE, two_machines};
use crate::support::{PASSWORD, Run, Sandbox};

const INNER: &str = "kid/middle/inner";

fn sync_each_with(sandbox: &Sandbox, remote: &str, wallets: &[&str]) {
    for wallet in wallets {
        (sandbox.on(wallet, "sync", &[remote]).args(CHILD_PASSWORD)).ok();
    }
}

/// In the child at `path`. It and those above it have the password `pw`.
fn within(
    sandbox: &Sandbox,
    (wallet, path): (&str, &str),
    command: &str,
    operands: &[&str],
) -> Run {
    let enter = |run: Run, name| run.args(["--child", name]).args(CHILD_PASSWORD);
    path.split('/')
        .fold(sandbox.on(wallet, command, operands), enter)
}

/// With `INNER`, and the name of a third machine that has just cloned it.
fn with_stale_clone() -> (Sandbox, &'static str) {
    let (sandbox, stale) = (with_children(&["kid"]), "c.akt");
    add_inner(&sandbox);
    sandbox.sync(&[A]);
    sandbox.clone_to(stale).ok();
    (sandbox, stale)
}

/// `kid`, and two others that each hold an `inner`.
fn with_nested_children() -> Sandbox {
    let sandbox = with_children(&["kid", "w", "z"]);
    for parent in ["w", "z"] {
        let inner = ["inner", "--new-password", "pw", "-c", "1:1"];
        sandbox.in_child([A, parent], "wallet-add", &inner).ok();
    }
    sandbox.sync(&[A, B]);
    sandbox
}

/// The remote has a stale `kid` beside the blocks of `A`'s newer `INNER`, and `A` has yet to merge it.
fn with_revival_beside_leftovers(has_an_inner_one: bool) -> (Sandbox, &'static str) {
    let (sandbox, stale) = (with_children(&["kid", "other"]), "c.akt");
    add_inner(&sandbox);
    if has_an_inner_one {
        sandbox.sync(&[A]);
    }
    sandbox.clone_to(stale).ok();
    within(&sandbox, (A, INNER), "set", &["deep", "new"]).ok();
    sandbox.sync(&[A, B]);
    sandbox.on(B, "remove", &["--force", "kid"]).ok();
    sandbox.in_child([stale, "kid"], "set", &["t", "1"]).ok();
    // So the remover's wallet carries the merge, and the stale copy is made anew in it.
    sandbox.in_child([B, "other"], "set", &["t", "1"]).ok();
    sync_each_with(&sandbox, REMOTE, &[B, stale]);
    sandbox.in_child([A, "kid"], "set", &["u", "1"]).ok();
    (sandbox, stale)
}

/// `A` merges and prunes. Then `stale`, whose rekey has dropped all leftover blocks, takes that in.
fn sync_past_the_base_of(sandbox: &Sandbox, stale: &str) {
    // The sync cannot unlock it, so this wallet carries the merge and its blocks stay as they are.
    sandbox.add_child(A, "locked", "another");
    let prune = sandbox.on(A, "sync", &["--prune", "--keep", "1"]);
    prune.args(CHILD_PASSWORD).ok();
    sandbox.on(stale, "rekey", &CHILD_PASSWORD).ok();
    let sync = sandbox.on(stale, "sync", &["--child-password", "another"]);
    sync.args(CHILD_PASSWORD).ok();
    sandbox.sync(&[A]);
}

/// `kid` has `gone`, and both machines have it from a merge that kept it against its removal.
fn with_settled_revival(names: &[&str]) -> Sandbox {
    let sandbox = with_children(names);
    sandbox.in_child([A, "kid"], "set", &["gone", "1"]).ok();
    sandbox.on(B, "remove", &["--force", "kid"]).ok();
    sync_each_with(&sandbox, REMOTE, &[B, A, B]);
    sandbox
}

#[test]
fn a_stale_copy_that_is_kept_against_a_removal_undoes_nothing_in_a_newer_one() {
    let (sandbox, stale) = with_stale_clone();
    sandbox.in_child([A, "kid"], "set", &["s", "new"]).ok();
    within(&sandbox, (A, INNER), "set", &["deep", "new"]).ok();
    sandbox.in_child([A, "kid"], "rekey", &["--force"]).ok();
    sandbox.sync(&[A, B]);
    sandbox.on(B, "remove", &["--force", "kid"]).ok();
    sandbox.sync(&[B]);
    sandbox.in_child([stale, "kid"], "set", &["of-c", "1"]).ok();
    sandbox.in_child([A, "kid"], "set", &["of-a", "1"]).ok();
    let retired = key(&sandbox, stale);
    assert!(sync_unlocking(&sandbox, stale).contains("may undo a rekey"));

    assert!(sync_unlocking(&sandbox, A).contains("kept against a removal"));
    let all = ["s", "s.conflict", "of-a", "of-c"];
    let values = sandbox.in_child([A, "kid"], "get", &all).ok();
    assert!(["old\nnew\n1\n1\n", "new\nold\n1\n1\n"].contains(&&*values));
    assert_eq!(within(&sandbox, (A, INNER), "get", &["deep"]).ok(), "new\n");
    assert_ne!(key(&sandbox, A), retired);

    // From then on it has a base again.
    sandbox.sync(&[stale]);
    sandbox.in_child([A, "kid"], "remove", &["s.conflict"]).ok();
    sandbox.in_child([stale, "kid"], "set", &["of-c", "2"]).ok();
    assert_eq!([A, stale].map(|it| sync_unlocking(&sandbox, it)), ["", ""]);
}

#[test]
fn nor_does_it_deep_inside_after_a_pruning() {
    let (sandbox, stale) = with_stale_clone();
    within(&sandbox, (A, INNER), "set", &["deep", "new"]).ok();
    sandbox.sync(&[A, B]);
    sandbox.on(B, "remove", &["--force", "kid"]).ok();
    sandbox.in_child([stale, "kid"], "set", &["t", "1"]).ok();
    sync_each_with(&sandbox, REMOTE, &[B, stale]);
    sandbox.on(stale, "sync", &["--prune", "--keep", "1"]).ok();
    sandbox.in_child([A, "kid"], "set", &["u", "1"]).ok();
    assert!(sync_unlocking(&sandbox, A).contains("does not have"));
    assert_eq!(within(&sandbox, (A, INNER), "get", &["deep"]).ok(), "new\n");
}

#[test]
fn nor_where_the_removal_left_the_newer_ones_blocks_behind() {
    for has_an_inner_one in [true, false] {
        let (sandbox, _) = with_revival_beside_leftovers(has_an_inner_one);
        assert!(sync_unlocking(&sandbox, A).contains("kept against a removal"));
        assert_eq!(within(&sandbox, (A, INNER), "get", &["deep"]).ok(), "new\n");
    }
}

#[test]
fn nor_where_only_its_pruned_base_had_those_blocks() {
    let (sandbox, stale) = (with_children(&["kid", "other"]), "c.akt");
    let touch = |wallet, child| {
        sandbox
            .in_child([wallet, child], "set", &[wallet, "1"])
            .ok()
    };
    sandbox.clone_to(stale).ok();
    add_inner(&sandbox);
    within(&sandbox, (A, INNER), "set", &["deep", "new"]).ok();
    sandbox.sync(&[A, B]);
    sandbox.on(B, "remove", &["--force", "kid"]).ok();
    touch(B, "other");
    touch(stale, "kid");
    touch(A, "kid");
    sandbox.sync(&[B]);
    sync_each_with(&sandbox, REMOTE, &[stale]);
    sync_past_the_base_of(&sandbox, stale);
    assert_eq!(within(&sandbox, (A, INNER), "get", &["deep"]).ok(), "new\n");
}

#[test]
fn nor_where_that_base_had_them_beside_the_stale_copy() {
    let (sandbox, stale) = with_revival_beside_leftovers(true);
    sync_past_the_base_of(&sandbox, stale);
    assert_eq!(within(&sandbox, (A, INNER), "get", &["deep"]).ok(), "new\n");
}

#[test]
fn nor_does_one_that_a_backup_has_from_before_its_first_sync() {
    let sandbox = two_machines();
    sandbox.add_child(A, "kid", "pw");
    sandbox.in_child([A, "kid"], "set", &["s", "old"]).ok();
    sandbox.write("backup.akt", sandbox.read(A));
    sandbox.in_child([A, "kid"], "set", &["s", "new"]).ok();
    sandbox.sync(&[A, B]);
    sandbox.on(B, "remove", &["--force", "kid"]).ok();
    sandbox.sync(&[B]);
    sandbox
        .on("backup.akt", "sync", &[REMOTE])
        .args(CHILD_PASSWORD)
        .ok();
    sandbox.in_child([A, "kid"], "set", &["t", "1"]).ok();
    sync_unlocking(&sandbox, A);
    let both = sandbox.in_child([A, "kid"], "get", &["s", "s.conflict"]);
    assert_eq!(both.ok(), "old\nnew\n");
}

#[test]
fn a_new_one_keeps_its_base_after_a_merge_without_one() {
    let sandbox = two_machines();
    sandbox.add_child(A, "kid", "pw");
    sandbox.in_child([A, "kid"], "set", &["s", "old"]).ok();
    sandbox.on(A, "sync", &["--prune", "--keep", "1"]).ok();
    sandbox.on(B, "set", &["b", "1"]).ok();
    assert!(sandbox.sync(&[B]).contains("does not have"));
    sandbox.in_child([A, "kid"], "set", &["s", "new"]).ok();
    sandbox.in_child([B, "kid"], "set", &["t", "1"]).ok();
    sandbox.sync(&[B]);
    assert!(!sync_unlocking(&sandbox, A).contains("kid"));
    assert_eq!(sandbox.in_child([A, "kid"], "get", &["s"]).ok(), "new\n");
}

#[test]
fn so_does_one_that_was_revived_long_before() {
    for remotes in [&[][..], &["second"]] {
        let (sandbox, fresh) = (with_settled_revival(&["kid"]), "c.akt");
        let in_kid = |wallet, command, operands: &[&str]| {
            sandbox.in_child([wallet, "kid"], command, operands).ok()
        };
        // Its marker then names a snapshot that the first remote lacks.
        remotes
            .iter()
            .for_each(|it| sync_each_with(&sandbox, it, &[B]));
        in_kid(A, "set", &["u", "1"]);
        sandbox.on(A, "sync", &["--prune", "--keep", "1"]).ok();
        in_kid(A, "remove", &["gone"]);
        in_kid(A, "set", &["s", "new"]);
        sandbox.clone_to(fresh).ok();
        in_kid(fresh, "set", &["v", "1"]);
        sandbox.on(B, "set", &["of-b", "1"]).ok();
        let merged = sandbox.on(B, "sync", &[REMOTE]).messages();
        assert!(merged.contains("does not have"), "{merged}");
        assert_eq!([fresh, A].map(|it| sync_unlocking(&sandbox, it)), ["", ""]);
        let names = sandbox.names_in_child([A, "kid"]);
        assert_eq!(names, ["s", "u", "v"]);
        assert_eq!(in_kid(A, "get", &["s"]), "new\n");
    }
}

#[test]
fn which_stays_removed_when_it_is_removed_again() {
    let sandbox = with_settled_revival(&["kid", "other"]);
    sandbox.on(B, "remove", &["--force", "kid"]).ok();
    sandbox.in_child([B, "other"], "set", &["t", "1"]).ok();
    sandbox.on(B, "sync", &["second"]).ok();
    sandbox.on(A, "set", &["of-a", "1"]).ok();
    sandbox.on(A, "sync", &["--prune", "--keep", "1"]).ok();
    sandbox.on(B, "sync", &[REMOTE]).ok();
    let names = sandbox.names_in(sandbox.on(B, "list", &[]));
    assert_eq!(names, ["a", "b", "of-a", "other"]);
}

#[test]
fn a_machine_that_was_away_for_a_revival_and_a_pruning_needs_no_password() {
    let (sandbox, away) = (with_children(&["kid", "other"]), "c.akt");
    sandbox.clone_to(away).ok();
    sandbox.on(B, "remove", &["--force", "kid"]).ok();
    sandbox.in_child([B, "other"], "set", &["t", "1"]).ok();
    sandbox.in_child([A, "kid"], "set", &["t", "1"]).ok();
    sync_each_with(&sandbox, REMOTE, &[B, A]);
    sandbox.in_child([A, "kid"], "remove", &["s"]).ok();
    sandbox.on(A, "sync", &["--prune", "--keep", "1"]).ok();
    sandbox.on(away, "set", &["of-c", "1"]).ok();
    sandbox.sync(&[away]);
    assert_eq!(sandbox.names_in_child([away, "kid"]), ["t"]);
}

#[test]
fn two_revivals_on_different_remotes_count_as_two() {
    let (sandbox, [stale, remover]) = (with_children(&["kid"]), ["c.akt", "d.akt"]);
    let sync = |remote, wallets: &[&str]| sync_each_with(&sandbox, remote, wallets);
    sandbox.clone_to(stale).ok();
    sandbox.clone_to(remover).ok();
    sync("second", &[A, remover]);
    sync(REMOTE, &[A, remover]);
    sandbox.in_child([A, "kid"], "set", &["s", "new"]).ok();
    sync(REMOTE, &[A, B]);
    sandbox.on(B, "remove", &["--force", "kid"]).ok();
    sandbox.in_child([stale, "kid"], "set", &["t", "1"]).ok();
    sync(REMOTE, &[B, stale]);
    sandbox.on(remover, "remove", &["--force", "kid"]).ok();
    sync("second", &[remover, A, remover]);
    sync(REMOTE, &[remover]);
    sync("second", &[remover]);
    sandbox.in_child([A, "kid"], "set", &["u", "1"]).ok();
    sync("second", &[A]);
    let both = sandbox.in_child([A, "kid"], "get", &["s", "s.conflict"]);
    assert_eq!(both.ok(), "old\nnew\n");
}

#[test]
fn two_revivals_count_as_two_in_a_child_that_was_only_searched() {
    let (sandbox, [stale, remover]) = (with_children(&["top", "z"]), ["c.akt", "d.akt"]);
    let password = |name: &str| {
        if matches!(name, "kid" | "inner") {
            "other"
        } else {
            "pw"
        }
    };
    let within = |wallet, path: &[&str], command, operands: &[&str]| {
        let enter =
            |run: Run, it: &&str| run.args(["--child", it, "--child-password", password(it)]);
        path.iter()
            .fold(sandbox.on(wallet, command, operands), enter)
    };
    let sync = |remote, wallets: &[&str]| sync_each_with(&sandbox, remote, wallets);
    let (inner, unrelated) = (["top", "kid", "inner"], ["z", "y"]);
    for path in [&inner[..2], &inner, &unrelated] {
        let (name, parents) = path.split_last().unwrap();
        let operands = [name, "--new-password", password(name), "-c", "1:1"];
        within(A, parents, "wallet-add", &operands).ok();
    }
    within(A, &inner, "set", &["s", "old"]).ok();
    sync(REMOTE, &[A, B]);
    sandbox.clone_to(stale).ok();
    sandbox.clone_to(remover).ok();
    within(A, &["top"], "set", &["p", "1"]).ok();
    within(B, &["top"], "set", &["q", "1"]).ok();
    sync(REMOTE, &[A, B, A, stale, remover]);
    sync("second", &[A, remover]);
    sync(REMOTE, &[A, remover]);
    within(A, &inner, "set", &["s", "new"]).ok();
    sync(REMOTE, &[A, B]);
    within(B, &["top"], "remove", &["--force", "kid"]).ok();
    within(stale, &inner, "set", &["t", "1"]).ok();
    sync(REMOTE, &[B, stale]);
    within(remover, &["top"], "remove", &["--force", "kid"]).ok();
    sync("second", &[remover, A, remover]);
    // To find this change, the merge looks into `top` first.
    within(remover, &unrelated, "set", &["other", "1"]).ok();
    let sync_all = |wallet, remote| {
        let run = sandbox.on(wallet, "sync", &[remote, "--child-password", "other"]);
        run.args(CHILD_PASSWORD).ok()
    };
    sync_all(remover, REMOTE);
    sync_all(remover, "second");
    within(A, &inner, "set", &["u", "1"]).ok();
    sync_all(A, "second");
    let both = within(A, &inner, "get", &["s", "s.conflict"]).ok();
    assert!(both == "old\nnew\n" || both == "new\nold\n", "{both}");
}

#[test]
fn a_revived_one_waits_for_the_password_of_a_child_that_differs_in_it() {
    let (sandbox, stale) = (with_children(&["kid"]), "c.akt");
    let inner = ["inner", "--new-password", "other", "-c", "1:1"];
    sandbox.in_child([A, "kid"], "wallet-add", &inner).ok();
    sandbox.sync(&[A]);
    sandbox.clone_to(stale).ok();
    let in_inner = |command, operands: &[&str]| {
        (sandbox.in_child([A, "kid"], command, operands)).args([
            "--child",
            "inner",
            "--child-password",
            "other",
        ])
    };
    in_inner("set", &["deep", "new"]).ok();
    sandbox.sync(&[A, B]);
    sandbox.on(B, "remove", &["--force", "kid"]).ok();
    sandbox.sync(&[B]);
    for wallet in [stale, A] {
        sandbox
            .in_child([wallet, "kid"], "set", &[wallet, "1"])
            .ok();
    }
    sync_unlocking(&sandbox, stale);
    let sync = || sandbox.on(A, "sync", &CHILD_PASSWORD);
    sync().fails("not merged yet");
    sync().args(["--child-password", "other"]).ok();
    assert_eq!(in_inner("get", &["deep"]).ok(), "new\n");
}

#[test]
fn but_not_for_one_that_is_equal_when_the_difference_was_found_elsewhere() {
    let (sandbox, stale) = (with_nested_children(), "c.akt");
    let locked = ["locked", "--new-password", "other", "-c", "1:1"];
    sandbox.in_child([A, "kid"], "wallet-add", &locked).ok();
    sandbox.sync(&[A, B]);
    sandbox.clone_to(stale).ok();
    sandbox.on(B, "remove", &["--force", "kid"]).ok();
    sandbox.sync(&[B]);
    for (wallet, elsewhere) in [(stale, "z/inner"), (A, "w/inner")] {
        for path in ["kid", elsewhere] {
            within(&sandbox, (wallet, path), "set", &[wallet, "1"]).ok();
        }
    }
    let sync = sandbox.on(stale, "sync", &["--child-password", "other"]);
    sync.args(CHILD_PASSWORD).ok();
    assert!(sync_unlocking(&sandbox, A).contains("kept against a removal"));
    assert_eq!(
        sandbox.in_child([A, "kid"], "get", &[A, stale]).ok(),
        "1\n1\n"
    );
}

#[test]
fn one_revival_that_two_machines_bring_to_a_remote_counts_once() {
    let (sandbox, fresh) = (with_nested_children(), "c.akt");
    let sync = |remote, wallets: &[&str]| sync_each_with(&sandbox, remote, wallets);
    sync("second", &[A, B]);
    sync(REMOTE, &[A, B]);
    sandbox.in_child([A, "kid"], "set", &["gone", "1"]).ok();
    sandbox.on(B, "remove", &["--force", "kid"]).ok();
    sync(REMOTE, &[B, A, B]);
    within(&sandbox, (A, "w/inner"), "set", &["p", "1"]).ok();
    sync("second", &[A]);
    sandbox
        .akt(&["clone", "second", fresh, "-p", PASSWORD])
        .ok();
    sandbox.in_child([A, "kid"], "remove", &["gone"]).ok();
    sandbox.in_child([fresh, "kid"], "set", &["v", "1"]).ok();
    within(&sandbox, (B, "z/inner"), "set", &["q", "1"]).ok();
    sync("second", &[B, fresh, A]);
    assert_eq!(sandbox.names_in_child([A, "kid"]), ["s", "v"]);
}
