//! Child wallets that two machines change at once.

use super::child_keys::key;
use super::{A, B, CHILD_PASSWORD, REMOTE, two_machines};
use crate::support::{Run, Sandbox};

/// Each child has `s=old`.
fn with_children(names: &[&str]) -> Sandbox {
    let sandbox = two_machines();
    for name in names {
        sandbox.add_child(A, name, "pw");
        sandbox.in_child([A, name], "set", &["s", "old"]).ok();
    }
    sandbox.sync(&[A, B]);
    sandbox
}

fn sync_unlocking(sandbox: &Sandbox, wallet: &str) -> String {
    let outcome = sandbox.on(wallet, "sync", &CHILD_PASSWORD).outcome();
    assert!(outcome.status.success(), "{outcome}");
    outcome.stderr
}

fn sync_each_with(sandbox: &Sandbox, remote: &str, wallets: &[&str]) {
    for wallet in wallets {
        (sandbox.on(wallet, "sync", &[remote]).args(CHILD_PASSWORD)).ok();
    }
}

fn names(sandbox: &Sandbox, wallet: &str) -> Vec<String> {
    sandbox.names_in(sandbox.on(wallet, "list", &[]))
}

/// Makes `kid/middle/inner`.
fn add_inner(sandbox: &Sandbox) {
    let add = |name| {
        sandbox.in_child(
            [A, "kid"],
            "wallet-add",
            &[name, "--new-password", "pw", "-c", "1:1"],
        )
    };
    add("middle").ok();
    add("inner")
        .args(["--child", "middle"])
        .args(CHILD_PASSWORD)
        .ok();
}

fn in_inner(sandbox: &Sandbox, wallet: &str, command: &str, operands: &[&str]) -> Run {
    let enter = |run: Run, name| run.args(["--child", name]).args(CHILD_PASSWORD);
    let in_kid = sandbox.in_child([wallet, "kid"], command, operands);
    ["middle", "inner"].into_iter().fold(in_kid, enter)
}

#[test]
fn two_of_one_name_keep_their_own_passwords() {
    let sandbox = two_machines();
    let in_child = |name, password| ["--child", name, "--child-password", password];
    for (wallet, password) in [(A, "one"), (B, "other")] {
        sandbox.add_child(wallet, "kid", password);
        (sandbox
            .on(wallet, "set", &[password, "1"])
            .args(in_child("kid", password)))
        .ok();
    }
    sandbox.sync(&[A]);
    sandbox
        .on(
            B,
            "sync",
            &["--child-password", "one", "--child-password", "other"],
        )
        .ok();
    for (name, password) in [("kid", "one"), ("kid.conflict", "other")] {
        let list = sandbox.on(B, "list", &in_child(name, password));
        assert_eq!(sandbox.names_in(list), [password]);
    }
}

#[test]
fn a_conflict_is_mentioned_to_whoever_opens_the_child_until_it_is_settled() {
    let sandbox = with_children(&["kid"]);
    let mention = "conflict: 's.conflict' in the child 'kid'";
    let mentions = |wallet| sync_unlocking(&sandbox, wallet).matches(mention).count();
    sandbox.in_child([A, "kid"], "set", &["s", "1"]).ok();
    sandbox.in_child([B, "kid"], "set", &["s", "2"]).ok();
    assert_eq!([A, B, B, A].map(mentions), [0, 1, 1, 1]);
    assert!(!sandbox.sync(&[A]).contains("conflict"));
    sandbox.in_child([A, "kid"], "remove", &["s.conflict"]).ok();
    assert_eq!([A, B].map(mentions), [0, 0]);
}

#[test]
fn one_that_is_renamed_and_changed_takes_the_other_machines_changes() {
    for order in [[A, B, A], [B, A, B]] {
        let sandbox = with_children(&["kid"]);
        sandbox.on(A, "rename", &["kid", "new"]).ok();
        sandbox.in_child([A, "new"], "set", &["t", "1"]).ok();
        sandbox.in_child([B, "kid"], "set", &["s", "2"]).ok();
        assert_eq!(order.map(|it| sync_unlocking(&sandbox, it)), ["", "", ""]);
        for wallet in [A, B] {
            assert_eq!(names(&sandbox, wallet), ["a", "b", "new"]);
            assert_eq!(
                sandbox.in_child([wallet, "new"], "get", &["s", "t"]).ok(),
                "2\n1\n"
            );
        }
    }
}

#[test]
fn one_that_is_replaced_stays_away_and_one_that_changed_is_kept_aloud() {
    for [first, second] in [[A, B], [B, A]] {
        let sandbox = with_children(&["changed", "replaced"]);
        sandbox
            .on(A, "remove", &["--force", "changed", "replaced"])
            .ok();
        sandbox.add_child(A, "replaced", "pw");
        sandbox.in_child([A, "replaced"], "set", &["t", "1"]).ok();
        sandbox.in_child([B, "changed"], "set", &["s", "2"]).ok();
        sandbox.sync(&[first]);
        let said = sync_unlocking(&sandbox, second);
        assert!(
            said.contains("'changed' was removed on one machine"),
            "{said}"
        );
        assert_eq!(names(&sandbox, second), ["a", "b", "changed", "replaced"]);
        assert_eq!(
            sandbox.names_in(sandbox.in_child([second, "replaced"], "list", &[])),
            ["t"]
        );
        assert_eq!(
            sandbox.in_child([second, "changed"], "get", &["s"]).ok(),
            "2\n"
        );
    }
}

#[test]
fn one_that_both_rename_stays_one() {
    for [first, second] in [[A, B], [B, A]] {
        let sandbox = with_children(&["kid"]);
        for [wallet, name] in [[A, "one"], [B, "other"]] {
            sandbox.on(wallet, "rename", &["kid", name]).ok();
            sandbox.in_child([wallet, name], "set", &[name, "1"]).ok();
        }
        sandbox.sync(&[first]);
        assert!(sync_unlocking(&sandbox, second).contains("'other' has the name 'one'"));
        assert_eq!(names(&sandbox, second), ["a", "b", "one"]);
        let list = sandbox.in_child([second, "one"], "list", &[]);
        assert_eq!(sandbox.names_in(list), ["one", "other", "s"]);
    }
}

#[test]
fn one_that_takes_a_removed_ones_name_takes_its_own_changes() {
    for order in [[A, B, A], [B, A, B]] {
        let sandbox = with_children(&["kid", "other"]);
        sandbox.on(A, "remove", &["--force", "other"]).ok();
        sandbox.on(A, "rename", &["kid", "other"]).ok();
        sandbox.in_child([B, "kid"], "set", &["s", "2"]).ok();
        assert_eq!(order.map(|it| sync_unlocking(&sandbox, it)), ["", "", ""]);
        assert_eq!(names(&sandbox, B), ["a", "b", "other"]);
        assert_eq!(sandbox.in_child([B, "other"], "get", &["s"]).ok(), "2\n");
    }
}

#[test]
fn one_whose_name_goes_to_a_new_one_takes_the_other_machines_changes() {
    for order in [[A, B, A], [B, A, B]] {
        let sandbox = with_children(&["kid"]);
        sandbox.on(A, "rename", &["kid", "old"]).ok();
        sandbox.add_child(A, "kid", "pw");
        sandbox.in_child([B, "kid"], "set", &["s", "2"]).ok();
        assert_eq!(order.map(|it| sync_unlocking(&sandbox, it)), ["", "", ""]);
        assert_eq!(names(&sandbox, B), ["a", "b", "kid", "old"]);
        assert_eq!(sandbox.in_child([B, "old"], "get", &["s"]).ok(), "2\n");
        assert!(
            sandbox
                .names_in(sandbox.in_child([B, "kid"], "list", &[]))
                .is_empty()
        );
    }
}

#[test]
fn two_that_trade_names_take_the_other_machines_changes() {
    for order in [[A, B, A], [B, A, B]] {
        let sandbox = with_children(&["one", "two"]);
        for names in [["one", "spare"], ["two", "one"], ["spare", "two"]] {
            sandbox.on(A, "rename", &names).ok();
        }
        sandbox.in_child([B, "one"], "set", &["s", "2"]).ok();
        assert_eq!(order.map(|it| sync_unlocking(&sandbox, it)), ["", "", ""]);
        assert_eq!(names(&sandbox, B), ["a", "b", "one", "two"]);
        let values = ["one", "two"].map(|it| sandbox.in_child([B, it], "get", &["s"]).ok());
        assert_eq!(values, ["old\n", "2\n"]);
    }
}

#[test]
fn a_change_deep_in_one_does_not_undo_the_removal_of_another() {
    for order in [[A, B, A], [B, A, B]] {
        let sandbox = with_children(&["gone", "kid"]);
        add_inner(&sandbox);
        sandbox.sync(&[A, B]);
        sandbox.on(A, "remove", &["--force", "gone"]).ok();
        sandbox.in_child([A, "kid"], "set", &["s", "1"]).ok();
        let set = sandbox.in_child([B, "kid"], "set", &["deep", "2"]);
        set.args(["--child", "middle"]).args(CHILD_PASSWORD).ok();
        assert_eq!(order.map(|it| sync_unlocking(&sandbox, it)), ["", "", ""]);
        assert_eq!(names(&sandbox, B), ["a", "b", "kid"]);
    }
}

#[test]
fn a_stale_copy_that_is_kept_against_a_removal_undoes_nothing_in_a_newer_one() {
    let (sandbox, stale) = (with_children(&["kid"]), "c.akt");
    add_inner(&sandbox);
    sandbox.sync(&[A]);
    sandbox.clone_to(stale).ok();
    sandbox.in_child([A, "kid"], "set", &["s", "new"]).ok();
    in_inner(&sandbox, A, "set", &["deep", "new"]).ok();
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
    assert_eq!(in_inner(&sandbox, A, "get", &["deep"]).ok(), "new\n");
    assert_ne!(key(&sandbox, A), retired);

    // From then on it has a base again.
    sandbox.sync(&[stale]);
    sandbox.in_child([A, "kid"], "remove", &["s.conflict"]).ok();
    sandbox.in_child([stale, "kid"], "set", &["of-c", "2"]).ok();
    assert_eq!([A, stale].map(|it| sync_unlocking(&sandbox, it)), ["", ""]);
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
    assert!(sandbox.sync(&[B]).contains("no longer has"));
    sandbox.in_child([A, "kid"], "set", &["s", "new"]).ok();
    sandbox.in_child([B, "kid"], "set", &["t", "1"]).ok();
    sandbox.sync(&[B]);
    assert!(!sync_unlocking(&sandbox, A).contains("kid"));
    assert_eq!(sandbox.in_child([A, "kid"], "get", &["s"]).ok(), "new\n");
}

#[test]
fn so_does_one_that_was_revived_long_before() {
    let (sandbox, fresh) = (with_children(&["kid"]), "c.akt");
    let in_kid = |wallet, command, operands: &[&str]| {
        sandbox.in_child([wallet, "kid"], command, operands).ok()
    };
    in_kid(A, "set", &["gone", "secret"]);
    sandbox.on(B, "remove", &["--force", "kid"]).ok();
    sync_each_with(&sandbox, REMOTE, &[B, A, B]);
    in_kid(A, "set", &["u", "1"]);
    sandbox.on(A, "sync", &["--prune", "--keep", "1"]).ok();
    in_kid(A, "remove", &["gone"]);
    in_kid(A, "set", &["s", "new"]);
    sandbox.clone_to(fresh).ok();
    in_kid(fresh, "set", &["v", "1"]);
    sandbox.on(B, "set", &["of-b", "1"]).ok();
    assert!(sandbox.sync(&[B]).contains("no longer has"));
    assert_eq!([fresh, A].map(|it| sync_unlocking(&sandbox, it)), ["", ""]);
    let names = sandbox.names_in(sandbox.in_child([A, "kid"], "list", &[]));
    assert_eq!(names, ["s", "u", "v"]);
    assert_eq!(in_kid(A, "get", &["s"]), "new\n");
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
