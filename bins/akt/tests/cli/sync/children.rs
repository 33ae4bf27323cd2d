//! Child wallets that two machines change at once.

use super::{A, B, CHILD_PASSWORD, two_machines};
use crate::support::Sandbox;

/// Each child has `s=old`.
pub fn with_children(names: &[&str]) -> Sandbox {
    let sandbox = two_machines();
    for name in names {
        sandbox.add_child(A, name, "pw");
        sandbox.in_child([A, name], "set", &["s", "old"]).ok();
    }
    sandbox.sync(&[A, B]);
    sandbox
}

pub fn sync_unlocking(sandbox: &Sandbox, wallet: &str) -> String {
    sandbox.on(wallet, "sync", &CHILD_PASSWORD).messages()
}

fn names(sandbox: &Sandbox, wallet: &str) -> Vec<String> {
    sandbox.names_in(sandbox.on(wallet, "list", &[]))
}

/// Makes `kid/middle/inner`.
pub fn add_inner(sandbox: &Sandbox) {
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
        assert_eq!(sandbox.names_in_child([second, "replaced"]), ["t"]);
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
        assert!(sandbox.names_in_child([B, "kid"]).is_empty());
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
fn syncs_that_lack_a_password_do_not_make_a_later_one_merge_more() {
    let sandbox = with_children(&["kid", "other"]);
    sandbox.in_child([A, "kid"], "set", &["of-a", "1"]).ok();
    sandbox.in_child([A, "other"], "remove", &["s"]).ok();
    sandbox.on(A, "sync", &["--prune", "--keep", "1"]).ok();
    for value in ["1", "2", "3"] {
        sandbox.in_child([B, "kid"], "set", &["of-b", value]).ok();
        sandbox.on(B, "sync", &[]).fails("not merged yet");
    }
    sync_unlocking(&sandbox, B);
    assert_eq!(
        sandbox.in_child([B, "kid"], "get", &["of-a", "of-b"]).ok(),
        "1\n3\n"
    );
    assert!(sandbox.names_in_child([B, "other"]).is_empty());
}

#[test]
fn a_clone_that_cannot_merge_them_says_that_it_made_the_wallet() {
    let sandbox = with_children(&["kid"]);
    for wallet in [A, B] {
        sandbox
            .in_child([wallet, "kid"], "set", &[wallet, "1"])
            .ok();
    }
    sandbox.sync(&[A]);
    sandbox.on(B, "sync", &[]).fails("not merged yet");
    sandbox.clone_to("c.akt").fails("the wallet is made");
    sync_unlocking(&sandbox, "c.akt");
    assert_eq!(
        sandbox.in_child(["c.akt", "kid"], "get", &[A, B]).ok(),
        "1\n1\n"
    );
}
