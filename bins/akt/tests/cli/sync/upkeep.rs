//! Snapshots as backups: listing, restoring and pruning them, and sending data alone.

use std::fs;

use super::{A, B, REMOTE, two_machines};
use crate::merge::{change, contents};
use crate::support::{PASSWORD, Sandbox, noise};

fn stored(sandbox: &Sandbox) -> u64 {
    sandbox
        .objects("packs")
        .iter()
        .map(|it| it.metadata().unwrap().len())
        .sum()
}

fn store(sandbox: &Sandbox, name: &str, length: usize) {
    sandbox
        .on(A, "store", &["--", name])
        .stdin(noise(7, length))
        .ok();
}

#[test]
fn any_snapshot_can_be_restored() {
    let sandbox = two_machines();
    change(&sandbox, A, "a=1 b");
    sandbox.sync(&[A]);
    let list = sandbox.on(B, "sync", &["--list", "--json"]).ok();
    let list: serde_json::Value = serde_json::from_str(&list).unwrap();
    assert!(
        list[0]["head"] == true && list[1]["last_synced"] == true,
        "{list}"
    );
    let first = list[1]["id"].as_str().unwrap();
    sandbox.clone_to("old.akt").args(["--snapshot", first]).ok();
    assert_eq!(contents(&sandbox, "old.akt"), "a=0 b=0");
    sandbox
        .on("old.akt", "sync", &[])
        .fails("has no remote yet");
}

#[test]
fn a_small_change_sends_little_and_pruning_frees_what_is_gone() {
    let sandbox = two_machines();
    store(&sandbox, "small", 300_000);
    store(&sandbox, "large", 3_000_000);
    sandbox.sync(&[A]);
    let before = stored(&sandbox);
    change(&sandbox, A, "a=1");
    sandbox.sync(&[A]);
    assert!(stored(&sandbox) - before < 100_000);
    change(&sandbox, A, "large");
    sandbox.on(A, "sync", &["--prune", "--keep", "2"]).ok();
    assert!(sandbox.snapshots(A).len() == 2 && stored(&sandbox) > 3_000_000);
    sandbox.on(A, "sync", &["--prune", "--keep", "1"]).ok();
    assert!(sandbox.snapshots(A).len() == 1 && stored(&sandbox) < 700_000);
    sandbox.on(A, "sync", &["--check"]).ok();
    let stray = sandbox.write(format!("remote/packs/{}", "0".repeat(32)), "on its way");
    sandbox.on(A, "sync", &["--prune", "--keep", "1"]).ok();
    assert!(stray.exists());
    // Its own snapshot is gone, but it has changed nothing since.
    assert_eq!(sandbox.sync(&[B]), "");
    assert_eq!(sandbox.on(B, "get", &["a"]).ok(), "1\n");
    assert!(sandbox.on(B, "extract", &["--", "small"]).bytes() == noise(7, 300_000));
}

#[test]
fn pruning_counts_all_that_it_frees_and_a_purge_asks_for_it() {
    let sandbox = two_machines();
    let purged = sandbox.on(A, "remove", &["--purge", "a"]).messages();
    assert!(purged.contains("--resend --prune"), "{purged}");
    let erased = sandbox.on(A, "history", &["--keep", "0"]).messages();
    assert_eq!(erased, purged);
    sandbox.on(A, "sync", &["--resend"]).ok();
    let size = || {
        let snapshots = sandbox.objects("snapshots").into_iter();
        stored(&sandbox)
            + snapshots
                .map(|it| it.metadata().unwrap().len())
                .sum::<u64>()
    };
    let (before, said) = (
        size(),
        sandbox.on(A, "sync", &["--prune", "--keep", "1"]).ok(),
    );
    let freed = format!(" {:.2} KiB", (before - size()) as f64 / 1024.0);
    assert!(said.contains(&freed), "{freed}: {said}");
}

#[test]
fn a_check_tells_damage_in_the_past_from_damage_in_the_present() {
    let sandbox = two_machines();
    fs::remove_file(&sandbox.objects("packs")[0]).unwrap();
    let check = || sandbox.on(A, "sync", &["--check"]).outcome();
    let is_past = || {
        let outcome = check();
        assert!(!outcome.status.success(), "{outcome}");
        outcome.stderr.contains("the latest state is sound")
    };
    assert!(!is_past());
    sandbox.on(A, "sync", &["--resend"]).ok();
    assert!(is_past());
    sandbox.on(A, "sync", &["--prune", "--keep", "1"]).ok();
    assert!(check().status.success());
}

#[test]
fn pruning_heeds_a_lease_until_it_runs_out() {
    let sandbox = two_machines();
    change(&sandbox, A, "a=1");
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
    let lease = |since: u64| format!("remote/leases/{since:016x}-{:016x}", 1);
    sandbox.write(lease(now), "");
    sandbox
        .on(A, "sync", &["--prune", "--keep", "1"])
        .fails("a sync is under way");
    assert_eq!(sandbox.snapshots(A).len(), 2);
    fs::rename(sandbox.path(lease(now)), sandbox.path(lease(now - 90_000))).unwrap();
    sandbox.on(A, "sync", &["--prune", "--keep", "1"]).ok();
    assert_eq!(
        (sandbox.snapshots(A).len(), sandbox.objects("leases").len()),
        (1, 0)
    );
}

#[test]
fn data_alone_and_the_wallet_file_restore_a_split_wallet() {
    let sandbox = Sandbox::new();
    sandbox.on(A, "create", &["-c", "1:1", "--split", "2"]).ok();
    store(&sandbox, "paper", 100_000);
    sandbox.on(A, "sync", &[REMOTE, "--data-only"]).ok();
    fs::copy(sandbox.path(A), sandbox.path(B)).unwrap();
    change(&sandbox, A, "paper later=1");
    sandbox.on(A, "sync", &[REMOTE]).ok();
    sandbox.sync(&[A]);
    let snapshots = sandbox.objects("snapshots");
    assert!(
        snapshots.len() == 2
            && snapshots
                .iter()
                .all(|it| it.metadata().unwrap().len() < 4096)
    );
    sandbox.clone_to("c.akt").fails("data blocks alone");
    sandbox.on(A, "sync", &["mistyped"]).fails("--whole");
    sandbox.on(A, "sync", &["--whole"]).fails("another remote");
    assert_eq!(sandbox.sh("find mistyped -type f").ok(), "");

    sandbox.clone_to(B).arg("--data-only").ok();
    assert!(sandbox.on(B, "extract", &["--", "paper"]).bytes() == noise(7, 100_000));
    sandbox.clone_to(B).arg("--data-only").fails("exists");
    sandbox
        .sh("for f in w/*; do truncate -s 4096 $f; done")
        .ok();
    sandbox.on(A, "verify", &[]).fails("");
    sandbox
        .on(A, "verify", &["--repair", "--from", REMOTE])
        .ok();
    sandbox
        .clone_to(A)
        .args(["--data-only", "--force"])
        .fails("would lose");
    assert_eq!(
        sandbox.akt(&["get", A, "later", "-p", PASSWORD]).ok(),
        "1\n"
    );
    let pruned = sandbox
        .on(A, "sync", &["--prune", "--keep", "1"])
        .messages();
    assert!(pruned.contains("renew yours"), "{pruned}");
}

#[test]
fn a_lost_data_file_is_restored_and_the_others_keep_what_came_later() {
    let sandbox = Sandbox::new();
    sandbox.on(A, "create", &["-c", "1:1", "--split", "2"]).ok();
    store(&sandbox, "paper", 100_000);
    sandbox.on(A, "sync", &["data", "--data-only"]).ok();
    sandbox.on(A, "sync", &[REMOTE, "--whole"]).ok();
    sandbox.sh("cp -R w synced").ok();
    change(&sandbox, A, "later=1");
    let lose = "for f in synced/*; do if cmp -s $f w/${f#*/}; then rm w/${f#*/}; fi; done";
    sandbox.sh(lose).ok();
    let repair = ["--repair", "--from", REMOTE];
    sandbox.on(A, "verify", &repair).fails("clone --data-only");
    sandbox.clone_to(A).arg("--data-only").ok();
    sandbox.on(A, "verify", &[]).ok();
    assert_eq!(sandbox.on(A, "get", &["later"]).ok(), "1\n");
}

#[test]
fn data_alone_needs_data_files_and_a_remote_of_its_own() {
    let sandbox = two_machines();
    sandbox
        .on(A, "sync", &["other", "--data-only"])
        .fails("no data files");
    sandbox
        .on("s.akt", "create", &["-c", "1:1", "--split", "1"])
        .ok();
    sandbox.on("s.akt", "sync", &["whole"]).ok();
    sandbox
        .on("s.akt", "sync", &["--data-only"])
        .fails("a remote of its own");
}
