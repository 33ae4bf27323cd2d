//! Machines that send before they see what the others sent, as in a folder that another tool syncs.

use super::{A, B, CHILD_PASSWORD, REMOTE, two_machines};
use crate::merge::{change, contents};
use crate::support::{PASSWORD, Sandbox};

/// Each runs against the remote as it is now, which then gets what all of them did.
pub(super) fn at_once(sandbox: &Sandbox, syncs: &[&[&str]]) {
    sandbox
        .sh("mv remote before && mkdir after && : > beheaded")
        .ok();
    for arguments in syncs {
        sandbox.sh("cp -R before remote").ok();
        sandbox.akt(&["sync"]).args(*arguments).ok();
        let gone = "for it in $(ls before/heads); do [ -e remote/heads/$it ] || echo $it; done";
        (sandbox.sh(&format!(
            "{gone} >> beheaded && cp -R remote/. after && rm -r remote"
        )))
        .ok();
    }
    let behead = "for it in $(cat beheaded); do rm -f remote/heads/$it; done";
    sandbox
        .sh(&format!("rm -r before && mv after remote && {behead}"))
        .ok();
}

fn round(sandbox: &Sandbox, wallets: &[&str]) -> usize {
    let syncs = Vec::from_iter(wallets.iter().map(|it| [*it, "-p", PASSWORD]));
    at_once(sandbox, &Vec::from_iter(syncs.iter().map(|it| &it[..])));
    sandbox.objects("heads").len()
}

#[test]
fn with_two_bases_a_lone_writer_meets_no_conflict() {
    for wallet in [A, B] {
        let sandbox = two_machines();
        change(&sandbox, A, "a=1 gone=1");
        change(&sandbox, B, "b=1");
        round(&sandbox, &[A, B]);
        change(&sandbox, A, "a=2 gone");
        round(&sandbox, &[A, B]);
        assert_eq!(sandbox.sync(&[wallet]), "");
        assert_eq!(contents(&sandbox, wallet), "a=2 b=1");
    }
}

#[test]
fn with_three_bases_a_lone_writer_meets_no_conflict() {
    let (sandbox, all) = (two_machines(), [A, B, "c.akt"]);
    sandbox.clone_to(all[2]).ok();
    sandbox.sh("cp -R remote early").ok();
    change(&sandbox, A, "a=1 gone=1");
    sandbox.sync(&[A, B]);
    change(&sandbox, A, "x=1");
    change(&sandbox, B, "y=1");
    round(&sandbox, &[A, B]);
    // The third has seen none of that.
    change(&sandbox, all[2], "z=1");
    sandbox.sh("mv remote late && mv early remote").ok();
    sandbox.sync(&all[2..]);
    sandbox.sh("cp -R late/. remote").ok();
    change(&sandbox, A, "a=2 gone");
    round(&sandbox, &[A, B]);
    assert_eq!(sandbox.sync(&[A, B]), "");
    assert_eq!(contents(&sandbox, B), "a=2 b=0 x=1 y=1 z=1");
}

#[test]
fn with_two_bases_a_value_that_merges_only_moved_is_kept() {
    let sandbox = two_machines();
    change(&sandbox, A, "a=1");
    change(&sandbox, B, "a=2");
    round(&sandbox, &[A, B]);
    round(&sandbox, &[A, B]);
    assert_eq!(contents(&sandbox, B), "a=1 a.conflict=2 b=0");
    // Both replace the value 1, each under its own name for it.
    change(&sandbox, A, "a.conflict=3");
    change(&sandbox, B, "a=4");
    sandbox.sync(&[A, B]);
    let all = contents(&sandbox, B);
    assert!(
        ["=2", "=3", "=4"].iter().all(|it| all.contains(it)),
        "{all}"
    );
}

#[test]
fn machines_in_lockstep_come_to_one_head() {
    let (sandbox, all) = (two_machines(), [A, B, "c.akt"]);
    sandbox.clone_to(all[2]).ok();
    for (wallet, changes) in all.into_iter().zip(["a=1", "b=2", "c=3"]) {
        change(&sandbox, wallet, changes);
    }
    assert_eq!([(); 4].map(|()| round(&sandbox, &all)), [3, 3, 1, 1]);
    assert_eq!(all.map(|it| contents(&sandbox, it)), ["a=1 b=2 c=3"; 3]);
}

#[test]
fn a_machine_waits_for_its_twin_once_at_most() {
    for wallet in [A, B] {
        let sandbox = two_machines();
        change(&sandbox, A, "a=1");
        change(&sandbox, B, "b=1");
        assert_eq!([(); 2].map(|()| round(&sandbox, &[A, B])), [2, 2]);
        sandbox.sync(&[wallet, wallet]);
        assert_eq!(sandbox.objects("heads").len(), 1);
    }
}

#[test]
fn a_clone_takes_a_password_that_only_one_head_has() {
    let sandbox = two_machines();
    sandbox
        .on(A, "password-set", &["--new-password", "new", "-c", "1:1"])
        .ok();
    change(&sandbox, B, "b=1");
    at_once(&sandbox, &[&[A, "-p", "new"], &[B, "-p", PASSWORD]]);
    // A later generation makes the other head the first to be tried.
    change(&sandbox, B, "b=2");
    let mine = sandbox.on(B, "sync", &["--list"]).ok();
    let other = mine.lines().find(|it| it.ends_with("head")).unwrap();
    let (_, other) = other
        .split_whitespace()
        .next()
        .unwrap()
        .split_once('-')
        .unwrap();
    sandbox
        .sh(&format!("mkdir aside && mv remote/heads/*-{other}* aside"))
        .ok();
    sandbox.sync(&[B]);
    sandbox.sh("mv aside/* remote/heads").ok();
    sandbox.akt(&["clone", REMOTE, "c.akt", "-p", "new"]).ok();
    assert_eq!(sandbox.akt(&["get", "c.akt", "-p", "new", "b"]).ok(), "2\n");
}

#[test]
fn a_head_under_retired_keys_keeps_its_base_from_pruning() {
    let sandbox = two_machines();
    change(&sandbox, A, "a");
    sandbox.on(A, "rekey", &[]).ok();
    change(&sandbox, B, "b=1");
    round(&sandbox, &[A, B]);
    let prune = || sandbox.on(A, "sync", &["--prune", "--keep", "1"]);
    prune().fails("nothing is pruned");
    let said = sandbox.sync(&[B]);
    assert!(said.contains("earlier snapshots still open") && !said.contains("warning"));
    prune().ok();
    assert_eq!(contents(&sandbox, A), "b=1");
}

#[test]
fn with_two_bases_an_entry_that_is_renamed_back_stays() {
    for order in [[A, B], [B, A]] {
        let sandbox = two_machines();
        sandbox.on(A, "rename", &["a", "moved"]).ok();
        change(&sandbox, B, "b=1");
        assert_eq!([(); 2].map(|()| round(&sandbox, &[A, B])), [2, 2]);
        sandbox.on(A, "rename", &["moved", "a"]).ok();
        change(&sandbox, B, "b=2");
        sandbox.sync(&order);
        assert_eq!(contents(&sandbox, order[1]), "a=0 b=2");
    }
}

#[test]
fn a_child_that_only_one_base_has_is_merged_against_that() {
    let sandbox = two_machines();
    sandbox.add_child(A, "kid", "pw");
    sandbox.in_child([A, "kid"], "set", &["gone", "1"]).ok();
    change(&sandbox, B, "b=1");
    round(&sandbox, &[A, B]);
    sandbox.in_child([A, "kid"], "remove", &["gone"]).ok();
    round(&sandbox, &[A, B]);
    sandbox.in_child([B, "kid"], "rekey", &[]).ok();
    let synced = sandbox.on(B, "sync", &CHILD_PASSWORD).outcome();
    assert!(
        synced.status.success() && synced.stderr.is_empty(),
        "{synced}"
    );
    sandbox
        .in_child([B, "kid"], "get", &["gone"])
        .fails("not found");
}

#[test]
fn a_removal_counts_although_one_base_is_from_before_a_rekey() {
    let sandbox = two_machines();
    let in_kid = |wallet, command, operands: &[&str]| {
        sandbox.in_child([wallet, "kid"], command, operands).ok()
    };
    let cross = |value: &str| {
        change(&sandbox, A, &format!("a={value}"));
        change(&sandbox, B, &format!("b={value}"));
        let syncs = [A, B].map(|it| [it, "-p", PASSWORD, "--child-password", "pw"]);
        at_once(&sandbox, &[&syncs[0], &syncs[1]]);
    };
    sandbox.add_child(A, "kid", "pw");
    in_kid(
        A,
        "wallet-add",
        &["inner", "--new-password", "pw", "-c", "1:1"],
    );
    sandbox.sync(&[A, B]);
    in_kid(A, "rekey", &CHILD_PASSWORD);
    cross("1");
    in_kid(A, "set", &["s", "1"]);
    cross("2");
    in_kid(B, "remove", &["--force", "inner"]);
    sandbox.on(B, "sync", &CHILD_PASSWORD).ok();
    assert_eq!(sandbox.names_in_child([B, "kid"]), ["s"]);
}

/// Runs each line on a machine, and syncs both at once after each list of lines.
fn with_children_at_odds(rounds: &[&[(&str, &str)]]) -> Sandbox {
    let sandbox = two_machines();
    for name in ["p", "q"] {
        sandbox.add_child(A, name, "pw");
        sandbox
            .in_child([A, name], "set", &[&format!("of-{name}"), "1"])
            .ok();
    }
    sandbox.sync(&[A, B]);
    let syncs = [A, B].map(|it| [&[it, "-p", PASSWORD][..], &CHILD_PASSWORD].concat());
    for lines in rounds {
        for (wallet, line) in lines
            .iter()
            .flat_map(|(at, it)| it.split("; ").map(move |it| (at, it)))
        {
            let words = Vec::from_iter(line.split(' '));
            let run = sandbox.on(wallet, words[0], &words[1..]);
            match words[0] {
                "set" | "rekey" => run.args(CHILD_PASSWORD).ok(),
                _ => run.ok(),
            };
        }
        at_once(&sandbox, &[&syncs[0], &syncs[1]]);
    }
    for wallet in [A, B, A, B] {
        sandbox.on(wallet, "sync", &CHILD_PASSWORD).ok();
    }
    sandbox
}

/// The names in each child.
fn in_children(sandbox: &Sandbox) -> Vec<Vec<String>> {
    let mut children = sandbox.names_in(sandbox.on(B, "list", &[]));
    children.retain(|it| it.as_str() >= "p");
    let names = |child: &String| sandbox.names_in_child([B, child]);
    children.iter().map(names).collect()
}

#[test]
fn a_child_is_not_taken_for_its_namesake_in_one_base() {
    let sandbox = with_children_at_odds(&[
        &[(A, "mv q t; mv p q; mv t p"), (B, "set --child q late 1")],
        &[(A, "rekey"), (B, "mv q s; rekey --child p")],
        &[],
        &[(A, "rekey; mv q u"), (B, "mv p r; mv q p")],
    ]);
    for names in in_children(&sandbox) {
        assert_eq!(names.iter().filter(|it| it.starts_with("of-")).count(), 1);
    }
}

#[test]
fn renamings_that_cross_lose_no_value_of_a_child() {
    let sandbox = with_children_at_odds(&[
        &[(A, "mv q r"), (B, "rm --force p")],
        &[
            (A, "set --child r of-a 1; mv p t; mv r p; mv t r"),
            (B, "mv q s; set --child s of-b 1"),
        ],
        &[(A, "mv p s; rekey"), (B, "mv r q; set --child q late 1")],
    ]);
    let names = in_children(&sandbox).concat();
    assert!(
        ["of-a", "of-b", "late"]
            .iter()
            .all(|it| names.contains(&it.to_string())),
        "{names:?}"
    );
}

#[test]
fn children_of_one_name_that_both_machines_merge_stay_two() {
    let add = "wallet-add r --new-password pw -c 1:1; set --child r";
    let sandbox = with_children_at_odds(&[
        &[(A, &format!("{add} of-a 1")), (B, &format!("{add} of-b 1"))],
        &[],
        &[(A, "mv a c"), (B, "mv b d")],
    ]);
    let mut all = in_children(&sandbox);
    all.sort();
    assert_eq!(all, [["of-a"], ["of-b"], ["of-p"], ["of-q"]]);
}

#[test]
fn the_last_name_of_a_value_that_a_merge_doubled_stays() {
    let sandbox = two_machines();
    change(&sandbox, A, "x=only");
    sandbox.sync(&[A, B]);
    sandbox.on(A, "rename", &["x", "y"]).ok();
    sandbox.on(B, "rename", &["x", "z"]).ok();
    sandbox.sync(&[A, B, A]);
    change(&sandbox, A, "y");
    change(&sandbox, B, "z");
    assert!(sandbox.sync(&[A, B, A]).contains("had several names"));
    assert_eq!(contents(&sandbox, A), "a=0 b=0 z=only");
}

#[test]
fn other_conflicts_leave_equal_entries_apart() {
    let sandbox = two_machines();
    change(&sandbox, A, "y=same");
    sandbox.on(A, "cp", &["y", "z"]).ok();
    change(&sandbox, A, "a=1");
    change(&sandbox, B, "a");
    assert!(sandbox.sync(&[A, B, A]).contains("'a'"));
    change(&sandbox, A, "y");
    change(&sandbox, B, "z=2");
    assert_eq!(sandbox.sync(&[A, B, A]), "");
    assert_eq!(contents(&sandbox, A), "a=1 b=0 z=2");
}

#[test]
fn a_merge_by_hand_of_synced_copies_says_to_sync() {
    let sandbox = two_machines();
    sandbox.write("base.akt", sandbox.read(A));
    let merge = || (sandbox.on(A, "merge", &[B, "--base", "base.akt"]).outcome()).stderr;
    for (changes, warns) in [("new=1", false), ("a", true)] {
        change(&sandbox, B, changes);
        assert_eq!(merge().contains("sync both copies"), warns);
    }
}
