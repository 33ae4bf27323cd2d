//! Merges of wallets in memory, as sync makes them.

use std::collections::BTreeSet;

use keystore_core::{HistoryLimits, Kdf, NewSlot, NewWallet, OpenOptions, Wallet};

use super::{Copies, Doubt, Fork, Past, Plan, unsettled};

fn new_wallet(history: Option<HistoryLimits>) -> Wallet {
    let slot = NewSlot::password(b"pw", Kdf::pbkdf2(1, 1).unwrap());
    let mut wallet = OpenOptions::new()
        .create_in_memory(NewWallet::new(slot))
        .unwrap();
    keep(&mut wallet, history);
    wallet
}

fn keep(wallet: &mut Wallet, history: Option<HistoryLimits>) {
    let mut transaction = wallet.transaction().unwrap();
    transaction.keep_history(history).unwrap();
    transaction.commit().unwrap();
}

/// A copy after these changes: `name=value`, `old>new`, `name!` to purge, or a name to remove.
fn after(wallet: &Wallet, changes: &str) -> Wallet {
    let mut copy = Wallet::from_bytes(wallet.to_bytes().unwrap(), "pw").unwrap();
    for change in changes.split_whitespace() {
        let mut transaction = copy.transaction().unwrap();
        match (
            change.split_once('='),
            change.split_once('>'),
            change.strip_suffix('!'),
        ) {
            (Some((name, value)), ..) => transaction.set(name, value),
            (_, Some((old, new)), _) => transaction.rename(old, new),
            (.., Some(name)) => transaction.purge(|it| it == name.as_bytes()),
            _ => transaction.remove(change),
        }
        .unwrap();
        transaction.commit().unwrap();
    }
    copy
}

fn merge(ours: &Wallet, theirs: &Wallet, bases: &[&Wallet]) -> (Wallet, Plan) {
    merge_knowing(ours, theirs, bases, &[])
}

fn merge_knowing(
    ours: &Wallet,
    theirs: &Wallet,
    bases: &[&Wallet],
    forebears: &[&Wallet],
) -> (Wallet, Plan) {
    merge_in_doubt(ours, theirs, [bases, forebears], Doubt::None)
}

fn merge_in_doubt(
    ours: &Wallet,
    theirs: &Wallet,
    [bases, forebears]: [&[&Wallet]; 2],
    doubt: Doubt,
) -> (Wallet, Plan) {
    let copy = |all: &[&Wallet]| Vec::from_iter(all.iter().map(|it| after(it, "")));
    let mut result = after(ours, "");
    let copies = Copies {
        ours,
        theirs,
        past: &Past {
            bases: copy(bases),
            forebears: copy(forebears),
            forks: Vec::from_iter((0..forebears.len()).map(|forebear| Fork {
                bases: [0, 1],
                forebear,
            })),
        },
        doubt,
    };
    let (mut plan, mut transaction) = (copies.plan().unwrap(), result.transaction().unwrap());
    plan.apply(&mut transaction, theirs).unwrap();
    transaction.commit().unwrap();
    (result, plan)
}

fn pair(wallet: &Wallet, name: &[u8], stored_as: &[u8]) -> String {
    format!(
        "{}={}",
        name.escape_ascii(),
        *wallet.get_string(stored_as).unwrap()
    )
}

fn contents(wallet: &Wallet) -> String {
    Vec::from_iter(
        wallet
            .list()
            .iter()
            .map(|it| pair(wallet, it.name(), it.name())),
    )
    .join(" ")
}

fn old_values(wallet: &Wallet) -> String {
    let old =
        |it: keystore_core::Step<'_>| Some(pair(wallet, it.present_name(), it.old_value()?.name()));
    let mut values = Vec::from_iter(wallet.history().into_iter().filter_map(old));
    values.sort();
    values.join(" ")
}

#[test]
fn machines_that_merged_the_same_states_have_nothing_more_to_merge() {
    let origin = after(&new_wallet(Some(HistoryLimits::DEFAULT)), "x=0 y=0 z=0");
    let (a, b) = (
        after(&origin, "x=1 y n=1"),
        after(&origin, "x=2 z=1 z=2 n=2"),
    );
    let (here, there) = (merge(&a, &b, &[&origin]).0, merge(&b, &a, &[&origin]).0);
    assert_eq!(contents(&here), "n=1 n.conflict=2 x=1 x.conflict=2 z=2");
    assert_eq!(unsettled(&there), [b"n.conflict", b"x.conflict"]);
    assert_eq!(
        [old_values(&here), old_values(&there)],
        ["x=0 y=0 z=0 z=1"; 2]
    );
    for bases in [&[&a, &b][..], &[&origin], &[]] {
        assert!(!merge(&here, &there, bases).1.changes_something());
        assert!(!merge(&there, &here, bases).1.changes_something());
    }

    let third = merge(&after(&origin, "x=3"), &a, &[&origin]).0;
    let all = merge(&here, &third, &[&a]).0;
    assert_eq!(
        contents(&all),
        "n=1 n.conflict=2 x=3 x.conflict=2 x.conflict-2=1 z=2"
    );
    assert_eq!(unsettled(&after(&here, "x n.conflict")).len(), 0);
}

#[test]
fn a_second_value_comes_along_unless_it_only_has_another_name() {
    let empty = new_wallet(None);
    let merged =
        |ours, theirs| contents(&merge(&after(&empty, ours), &after(&empty, theirs), &[]).0);
    assert_eq!(merged("x=1", "x=2 x.conflict=1"), "x=1 x.conflict-2=2");
    assert_eq!(merged("x=1", "x=1 x.conflict=1"), "x=1 x.conflict=1");
    assert_eq!(
        merged("x.conflict=1", "x.conflict=2"),
        "x.conflict=1 x.conflict.conflict=2"
    );
    let long = "n".repeat(3000);
    let [a, b] = [1, 2].map(|value| after(&empty, &format!("{long}={value}")));
    let (here, there) = (merge(&a, &b, &[]).0, merge(&b, &a, &[]).0);
    assert!(unsettled(&here).len() == 1 && !merge(&here, &there, &[]).1.changes_something());
}

#[test]
fn bases_that_disagree_count_only_as_their_forebears_explain() {
    let one = after(&new_wallet(None), "agreed=0 disputed=1 half=0");
    let two = after(&one, "disputed=2 half");
    let theirs = after(&one, "agreed disputed half");
    let merged =
        |ours, forebears| contents(&merge_knowing(ours, &theirs, &[&one, &two], forebears).0);
    assert_eq!(merged(&one, &[]), "disputed=1 half=0");
    // `one` has put back what `two` had changed.
    let (first, second) = ([&one], [&two]);
    assert_eq!(merged(&one, &first), "disputed=1 half=0");
    assert_eq!(merged(&one, &second), "");
    let moved = after(&one, "disputed.conflict=4");
    assert_eq!(merged(&moved, &second), "disputed=1 disputed.conflict=4");
    assert_eq!(contents(&merge(&one, &theirs, &[]).0), contents(&one));
}

#[test]
fn what_one_side_purged_stays_purged() {
    let base = after(
        &new_wallet(Some(HistoryLimits::DEFAULT)),
        "again=0 gone=0 gone kept=0 live=0 live=1",
    );
    let purger = after(&base, "gone! live! again! again=1 kept");
    let other = after(&base, "new=0 new=1");
    for (ours, theirs) in [(&purger, &other), (&other, &purger)] {
        let result = merge(ours, theirs, &[&base]).0;
        assert_eq!(
            [contents(&result), old_values(&result)],
            ["again=1 new=1", "kept=0 new=0"]
        );
        assert!(
            !result
                .history()
                .iter()
                .any(|it| matches!(it.name(), b"gone" | b"live"))
        );
    }
    let remover = after(&base, "live");
    for (ours, theirs) in [(&purger, &remover), (&remover, &purger)] {
        assert_eq!(old_values(&merge(ours, theirs, &[&base]).0), "kept=0");
    }
    assert!(old_values(&merge(&purger, &other, &[]).0).contains("gone=0"));
}

#[test]
fn a_merge_can_be_undone_and_versions_follow_a_renaming() {
    let base = after(&new_wallet(Some(HistoryLimits::DEFAULT)), "a=0 b=0");
    let mut result = merge(&base, &after(&base, "a=1 a=2 a>c b=1"), &[&base]).0;
    assert_eq!(
        [contents(&result), old_values(&result)],
        ["b=1 c=2", "a=0 b=0 c=1"]
    );
    let mut transaction = result.transaction().unwrap();
    transaction.undo().unwrap();
    assert_eq!(contents(&transaction), "a=0 b=0");
}

#[test]
fn the_setting_of_history_is_merged() {
    let off = after(&new_wallet(None), "a=0");
    let mut on = after(&off, "");
    keep(&mut on, Some(HistoryLimits::DEFAULT));
    let on = after(&on, "a=1 a=2");
    assert_eq!(old_values(&merge(&off, &on, &[&off]).0), "a=0 a=1");
    let mut off_again = after(&on, "");
    keep(&mut off_again, None);
    for (ours, theirs) in [(&on, &off_again), (&off_again, &on)] {
        let result = merge(ours, theirs, &[&on]).0;
        assert!(result.history_limits().is_none() && result.history().is_empty());
    }
}

#[test]
fn shared_values_are_not_read() {
    let mut base = new_wallet(None);
    base.set("large", vec![7; 1 << 20]).unwrap();
    let (mut ours, mut theirs) = (after(&base, "a=1"), after(&base, "b=2"));
    for wallet in [&mut ours, &mut theirs] {
        wallet.on_progress(|bytes| assert!(bytes < 10));
    }
    assert!(merge(&ours, &theirs, &[&base]).0.contains("b"));
}

/// A state that some machine had, and the indexes of all that it descends from, itself included.
type Node = (Wallet, BTreeSet<usize>);

fn merge_nodes(nodes: &[Node], ours: &Node, theirs: &Node) -> (Wallet, Plan) {
    let common = &ours.1 & &theirs.1;
    let is_latest = |at: &&usize| {
        !common
            .iter()
            .any(|it| it != *at && nodes[*it].1.contains(at))
    };
    let bases = Vec::from_iter(common.iter().filter(is_latest).map(|at| &nodes[*at].0));
    merge(&ours.0, &theirs.0, &bases)
}

fn values(listing: &str) -> Vec<&str> {
    Vec::from_iter(
        listing
            .split_whitespace()
            .filter_map(|it| Some(it.split_once('=')?.1)),
    )
}

#[test]
fn in_any_order_of_merges_no_value_is_lost_or_doubled() {
    let seeds = std::env::var("AKT_MERGE_SEEDS").map_or(30u64, |it| it.parse().unwrap());
    for seed in 1..=seeds {
        let mut state = seed.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let mut below = |bound: usize| {
            state = state
                .wrapping_mul(6_364_136_223_846_793_005)
                .wrapping_add(1);
            (state >> 33) as usize % bound
        };
        let mut nodes = vec![(
            new_wallet(Some(HistoryLimits::DEFAULT)),
            BTreeSet::from([0]),
        )];
        let (mut heads, mut written, mut given_up) = ([0; 3], Vec::new(), Vec::new());
        for round in 0..44 {
            // The last rounds bring everything to the first machine.
            let machine = if round < 40 { below(3) } else { 0 };
            let (own, mut family) = (&nodes[heads[machine]], BTreeSet::from([nodes.len()]));
            family.extend(&own.1);
            let wallet = if round >= 40 || below(2) == 0 {
                let other = &nodes[if round < 40 {
                    below(nodes.len())
                } else {
                    heads[round % 3]
                }];
                family.extend(&other.1);
                merge_nodes(&nodes, own, other).0
            } else {
                let present = Vec::from_iter(
                    own.0
                        .list()
                        .iter()
                        .map(|it| it.name().escape_ascii().to_string()),
                );
                let removed = present.get(below(3 * present.len() + 1));
                let name = removed.map_or(["a", "b", "c"][below(3)], String::as_str);
                given_up.extend(own.0.get_string(name).map(|it| it.to_string()));
                if removed.is_some() {
                    after(&own.0, name)
                } else {
                    written.push(round.to_string());
                    after(&own.0, &format!("{name}={round}"))
                }
            };
            heads[machine] = nodes.len();
            nodes.push((wallet, family));
        }
        let last = &nodes[heads[0]];
        let (present, old) = (contents(&last.0), old_values(&last.0));
        let (mut present, old) = (values(&present), values(&old));
        for value in &written {
            let is_old = given_up.contains(value) && old.contains(&&**value);
            assert!(
                is_old || present.contains(&&**value),
                "seed {seed} lost {value}"
            );
        }
        present.sort_unstable();
        assert!(
            present.windows(2).all(|it| it[0] != it[1]),
            "seed {seed}: {}",
            contents(&last.0)
        );
        for other in &nodes {
            assert!(
                !merge_nodes(&nodes, last, other).1.changes_something(),
                "seed {seed}"
            );
        }
    }
}

#[test]
fn a_value_that_a_merge_doubled_outlasts_the_loss_of_one_name_in_each_copy() {
    let origin = after(&new_wallet(None), "x=0");
    let merge = |base, [ours, theirs]: [&str; 2], doubt| {
        let (ours, theirs) = (after(base, ours), after(base, theirs));
        merge_in_doubt(&ours, &theirs, [&[base], &[]], doubt)
    };
    let doubles = |base, changes| merge(base, changes, Doubt::Base).1.doubles_a_value;
    assert!(!doubles(&origin, ["x>y", "n=1"]));
    let (doubled, plan) = merge(&origin, ["x>y", "x>z"], Doubt::Base);
    assert!(plan.doubles_a_value);
    assert!(doubles(&doubled, ["y>p", "y>q z"]));
    assert!(!doubles(&doubled, ["y>p", "n=1"]));
    for (changes, by_chance, by_merge) in [
        (["y", "z"], "", "z=0"),
        (["y=1", "z"], "y=1", "y=1 z=0"),
        (["y", "z=2"], "z=2", "y=0 z=2"),
        (["y=1", "z=2"], "y=1 z=2", "y=1 y.conflict=0 z=2"),
        (["y", "y z"], "", ""),
    ] {
        let results = [Doubt::Base, Doubt::Doubles].map(|it| merge(&doubled, changes, it).0);
        assert_eq!(results.map(|it| contents(&it)), [by_chance, by_merge]);
    }
}

#[test]
fn so_does_one_that_two_bases_name_differently() {
    let origin = after(&new_wallet(None), "x=0");
    let (one, other) = (after(&origin, "x>y"), after(&origin, "x>z"));
    let past = [&[&one, &other][..], &[&origin]];
    let (result, plan) = merge_in_doubt(&one, &other, past, Doubt::Base);
    assert_eq!(contents(&result), "y=0");
    assert_eq!(plan.last_copies, [b"y"]);
}
