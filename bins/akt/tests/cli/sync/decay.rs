//! Damage to one machine's wallet, which must not reach the others.

use super::{A, B, CHILD_PASSWORD, REMOTE, two_machines};
use crate::merge::{change, contents};
use crate::support::{Sandbox, noise};

fn decay(sandbox: &Sandbox, is_chosen: impl Fn(u8) -> bool) {
    decay_at(sandbox, 40, is_chosen);
}

/// Changes one byte of each data block that `is_chosen` takes by its wallet id.
fn decay_at(sandbox: &Sandbox, offset: usize, is_chosen: impl Fn(u8) -> bool) {
    let mut file = sandbox.read(A);
    for block in (file.chunks_mut(4096)).filter(|it| it.starts_with(&[3, 3]) && is_chosen(it[7])) {
        block[offset] ^= 1;
    }
    sandbox.write(A, file);
}

#[test]
fn a_child_that_is_cut_short_is_not_sent_and_the_remote_mends_it() {
    let (sandbox, value) = (two_machines(), noise(1, 100_000));
    sandbox.add_child(A, "kid", "pw");
    sandbox.on(A, "store", &["--", "filler"]).stdin(&value).ok();
    let in_child = |command| {
        sandbox
            .on(A, command, &["--child", "kid"])
            .args(CHILD_PASSWORD)
    };
    in_child("store").args(["--", "big"]).stdin(&value).ok();
    change(&sandbox, A, "filler");
    sandbox.sync(&[A]);
    let (file, snapshots) = (sandbox.read(A), sandbox.objects("snapshots"));
    sandbox.write(A, &file[..file.len() - 5 * 4096]);
    sandbox
        .on(A, "sync", &[])
        .fails("a child wallet is damaged");
    sandbox
        .on(A, "sync", &CHILD_PASSWORD)
        .fails("so it is not synced");
    assert_eq!(sandbox.objects("snapshots"), snapshots);
    (sandbox
        .on(A, "verify", &["--repair", "--from", REMOTE])
        .args(CHILD_PASSWORD))
    .ok();
    sandbox.sync(&[A]);
    assert!(in_child("extract").args(["--", "big"]).bytes() == value);
}

#[test]
fn a_new_value_in_a_child_is_verified_if_the_child_opens() {
    let sandbox = two_machines();
    sandbox.add_child(A, "kid", "pw");
    sandbox.in_child([A, "kid"], "set", &["s", "1"]).ok();
    decay(&sandbox, |id| id != 1);
    sandbox
        .on(A, "sync", &CHILD_PASSWORD)
        .fails("so it is not synced");
}

#[test]
fn a_large_wallet_is_verified_from_its_first_stretch_to_its_last() {
    let sandbox = Sandbox::with_wallet();
    (sandbox
        .on(A, "store", &["--", "big"])
        .stdin(vec![0; 70 << 20]))
    .ok();
    let sound = sandbox.read(A);
    // A stretch is 32 MiB.
    for mebibytes in [1, 33, 69] {
        let mut file = sound.clone();
        let mut blocks = file[mebibytes << 20..].chunks_mut(4096);
        blocks.find(|it| it.starts_with(&[3, 3])).unwrap()[2000] ^= 1;
        sandbox.write(A, file);
        sandbox
            .on(A, "sync", &[REMOTE])
            .fails("so it is not synced");
        assert!(!sandbox.path(REMOTE).join("snapshots").exists());
    }
    sandbox.write(A, sound);
    sandbox.on(A, "sync", &[REMOTE]).ok();
}

#[test]
fn a_blank_block_is_not_blamed_on_the_ada_tool() {
    let sandbox = Sandbox::with_values(&[("a", "0")]);
    let mut file = sandbox.read(A);
    let data = file.chunks_mut(4096).filter(|it| it.starts_with(&[3, 3]));
    data.for_each(|it| it.fill(0));
    sandbox.write(A, file);
    sandbox
        .on(A, "sync", &[REMOTE])
        .fails("so it is not synced");
}

#[test]
fn pruning_keeps_a_pack_whose_block_has_decayed_in_the_wallet() {
    let sandbox = two_machines();
    sandbox.add_child(A, "kid", "pw");
    sandbox
        .in_child([A, "kid"], "set", &["s", "only copy"])
        .ok();
    sandbox
        .on(A, "store", &["--", "big"])
        .stdin(noise(1, 3_000_000))
        .ok();
    sandbox.sync(&[A]);
    change(&sandbox, A, "big");
    sandbox.sync(&[A]);
    decay(&sandbox, |id| id != 1);
    let pruned = sandbox.on(A, "sync", &["--prune", "--keep", "1"]).outcome();
    assert!(
        pruned.status.success() && pruned.stderr.contains("blocks differ"),
        "{pruned}"
    );
    sandbox.clone_to("c.akt").ok();
    assert_eq!(
        sandbox.in_child(["c.akt", "kid"], "get", &["s"]).ok(),
        "only copy\n"
    );
}

#[test]
fn damaged_records_can_be_given_up() {
    let sandbox = Sandbox::with_wallet();
    sandbox.on(A, "sync", &[REMOTE]).ok();
    sandbox.clone_to(B).ok();
    decay(&sandbox, |_| true);
    change(&sandbox, A, "a=1");
    change(&sandbox, B, "b=1");
    sandbox.on(A, "sync", &[]).fails("is damaged");
    sandbox
        .on(A, "verify", &["--repair"])
        .fails("--repair --force");
    sandbox.on(A, "verify", &["--repair", "--force"]).ok();
    sandbox.sync(&[B, A, B]);
    assert_eq!(contents(&sandbox, B), "a=1 b=1");
}

#[test]
fn so_can_records_that_are_readable_in_damaged_blocks() {
    let sandbox = Sandbox::with_wallet();
    sandbox.on(A, "sync", &[REMOTE]).ok();
    decay_at(&sandbox, 2000, |_| true);
    sandbox.on(A, "verify", &[]).fails("--repair --force");
    sandbox.on(A, "verify", &["--repair", "--force"]).ok();
}

#[test]
fn a_damaged_marker_is_restored_although_the_remote_has_moved_on() {
    let sandbox = two_machines();
    change(&sandbox, B, "b=1");
    sandbox.sync(&[B]);
    change(&sandbox, A, "a");
    decay_at(&sandbox, 4060, |_| true);
    sandbox.on(A, "sync", &[]).fails("is damaged");
    sandbox
        .on(A, "verify", &["--repair", "--from", REMOTE])
        .ok();
    assert_eq!(sandbox.sync(&[A]), "");
    assert_eq!(contents(&sandbox, A), "b=1");
}
