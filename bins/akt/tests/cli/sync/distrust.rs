//! A remote that is damaged, late, foreign or out of date changes nothing.

use std::fs;

use super::{A, B, REMOTE, two_machines};
use crate::merge::{change, contents};
use crate::support::{PASSWORD, Sandbox};

#[test]
fn the_remote_shows_no_name_or_value_and_no_block_but_those_that_unlock() {
    let sandbox = Sandbox::with_values(&[("very-secret-name", "very-secret-value")]);
    sandbox.on(A, "sync", &[REMOTE]).ok();
    let stored = |folder| {
        sandbox
            .objects(folder)
            .iter()
            .flat_map(|it| fs::read(it).unwrap())
            .collect::<Vec<_>>()
    };
    let (packs, snapshots) = (stored("packs"), stored("snapshots"));
    let has = |bytes: &[u8], part: &[u8]| bytes.windows(part.len()).any(|it| it == part);
    assert!(!has(&packs, b"very-secret") && !has(&snapshots, b"very-secret"));
    for block in sandbox.read(A).chunks(4096).filter(|it| it[0] != 0) {
        assert!(!has(&packs, &block[4064..]));
        assert!(!matches!(block[..2], [2, 2] | [3, 3]) || !has(&snapshots, &block[4064..]));
    }
}

#[test]
fn each_new_object_may_be_late_half_copied_damaged_or_swapped() {
    let sandbox = two_machines();
    let all = || [sandbox.objects("snapshots"), sandbox.objects("packs")].concat();
    let (old, before) = (all(), sandbox.read(B));
    change(&sandbox, A, "a=1");
    sandbox.sync(&[A]);
    let new = Vec::from_iter(all().into_iter().filter(|it| !old.contains(it)));
    assert_eq!(new.len(), 3);
    for path in new {
        let sound = fs::read(&path).unwrap();
        let sibling = old.iter().find(|it| it.parent() == path.parent()).unwrap();
        let mut forgeries = vec![fs::read(sibling).unwrap(), [&sound[..], b"x"].concat()];
        // The first of these is in the identity of a snapshot's wallet.
        for at in [22, sound.len() / 2, sound.len() - 1] {
            forgeries.push(sound.clone());
            forgeries.last_mut().unwrap()[at] ^= 1;
        }
        for forgery in forgeries {
            fs::write(&path, forgery).unwrap();
            sandbox.on(B, "sync", &[]).fails("damaged or forged");
        }
        let half = &sound[..sound.len() / 2];
        let padded = [half, &vec![0; sound.len() - half.len()]].concat();
        for part in [&[], half, &sound[..sound.len() - 1], &padded] {
            fs::write(&path, part).unwrap();
            sandbox.on(B, "sync", &[]).fails("try again later");
        }
        sandbox.clone_to("c.akt").fails("try again later");
        fs::remove_file(&path).unwrap();
        sandbox.on(B, "sync", &[]).fails("try again later");
        sandbox.clone_to("c.akt").fails("try again later");
        assert!(sandbox.read(B) == before && !sandbox.path("c.akt").exists());
        fs::write(&path, sound).unwrap();
    }
    sandbox.sync(&[B]);
    assert_eq!(contents(&sandbox, B), "a=1 b=0");
}

#[test]
fn another_wallets_remote_is_refused() {
    let sandbox = two_machines();
    sandbox.on("other.akt", "create", &["-c", "1:1"]).ok();
    sandbox
        .on("other.akt", "sync", &[REMOTE])
        .fails("of another wallet");
    sandbox
        .on("other.akt", "sync", &[])
        .fails("has no remote yet");
    assert_eq!(sandbox.objects("snapshots").len(), 1);
}

#[test]
fn a_remote_that_went_back_is_refused_until_the_user_resends() {
    let sandbox = two_machines();
    sandbox.sh("cp -R remote earlier").ok();
    for changes in ["a=1", "b", "c=1"] {
        change(&sandbox, A, changes);
        sandbox.sync(&[A]);
    }
    sandbox.sh("mv remote unplugged").ok();
    sandbox.on(A, "sync", &[]).fails(REMOTE);
    assert!(!sandbox.path(REMOTE).exists());
    sandbox.sh("mv earlier remote").ok();
    let before = sandbox.read(A);
    sandbox.on(A, "sync", &[]).fails("gone back in time");
    sandbox
        .on(A, "sync", &["--check"])
        .fails("gone back in time");
    assert!(sandbox.read(A) == before);
    sandbox.on(A, "sync", &["--resend"]).ok();
    sandbox.sync(&[B]);
    assert_eq!(contents(&sandbox, B), "a=1 c=1");
}

#[test]
fn check_finds_damage_and_resend_mends_it() {
    for folder in ["packs", "snapshots"] {
        let sandbox = two_machines();
        sandbox.on(A, "sync", &["--check"]).ok();
        for path in sandbox.objects(folder) {
            let mut bytes = fs::read(&path).unwrap();
            *bytes.last_mut().unwrap() ^= 1;
            fs::write(path, bytes).unwrap();
        }
        sandbox
            .on(A, "sync", &["--check"])
            .fails("damaged or forged");
        sandbox
            .on(A, "sync", &["--resend", "--prune", "--keep", "1"])
            .ok();
        sandbox.on(A, "sync", &["--check"]).ok();
        sandbox.sync(&[B]);
        sandbox.clone_to("c.akt").ok();
        assert_eq!(contents(&sandbox, "c.akt"), "a=0 b=0");
    }
}

#[test]
fn a_damaged_value_is_not_sent_and_the_remote_mends_it() {
    let sandbox = two_machines();
    sandbox.damage_block(A, 3, 0);
    sandbox.on(A, "sync", &[]).fails("the wallet is damaged");
    assert_eq!(sandbox.objects("snapshots").len(), 1);
    let mended = sandbox
        .on(A, "verify", &["--repair", "--from", REMOTE])
        .ok();
    assert!(mended.contains("Restored:"), "{mended}");
    sandbox.sync(&[A, B]);
    assert_eq!(
        sandbox.akt(&["get", B, "a", "b", "-p", PASSWORD]).ok(),
        "0\n0\n"
    );
}

#[test]
fn a_forged_front_with_a_block_far_away_is_refused() {
    let sandbox = two_machines();
    let sound = fs::read(&sandbox.objects("snapshots")[0]).unwrap();
    let (start, header) = (&sound[20..40], &sound[44..44 + 4100]);
    let far = [&0xfff0_0000_u32.to_be_bytes()[..], &[1; 4096]].concat();
    let name = format!("00000009-{}-{}", "0".repeat(16), "0".repeat(32));
    let forged = [start, &2_u32.to_be_bytes(), header, &far, &[1; 64]].concat();
    let forged = [&sound[..16], &(forged.len() as u32).to_be_bytes(), &forged].concat();
    sandbox.write(format!("remote/snapshots/{name}"), forged);
    sandbox.write(format!("remote/heads/{name}"), "");
    sandbox.on(A, "sync", &[]).fails("snapshot");
    assert_eq!(contents(&sandbox, A), "a=0 b=0");
}

#[test]
fn a_half_copied_base_is_waited_for() {
    let sandbox = two_machines();
    change(&sandbox, A, "a=1 b");
    change(&sandbox, B, "c=1");
    sandbox.sync(&[A]);
    let base = &sandbox.objects("snapshots")[0];
    let sound = fs::read(base).unwrap();
    fs::write(base, &sound[..100]).unwrap();
    sandbox.on(B, "sync", &[]).fails("try again later");
    fs::write(base, sound).unwrap();
    sandbox.sync(&[B]);
    assert_eq!(contents(&sandbox, B), "a=1 c=1");
}

#[test]
fn an_accepted_id_that_names_no_head_is_mentioned() {
    let outcome = two_machines()
        .on(A, "sync", &["--accept", "9-12345678"])
        .outcome();
    assert!(
        outcome.status.success() && outcome.stderr.contains("no head '9-12345678'"),
        "{outcome}"
    );
}

#[test]
fn a_damaged_base_can_be_done_without() {
    let sandbox = two_machines();
    change(&sandbox, A, "a=1");
    change(&sandbox, B, "c=1");
    sandbox.sync(&[A]);
    fs::write(&sandbox.objects("snapshots")[0], "junk").unwrap();
    sandbox.on(B, "sync", &[]).fails("--resend");
    sandbox
        .on(B, "sync", &["--resend", "--prune", "--keep", "1"])
        .ok();
    assert_eq!(contents(&sandbox, B), "a=1 a.conflict=0 b=0 c=1");
    assert_eq!(sandbox.objects("snapshots").len(), 1);
}

#[test]
fn a_head_that_never_arrives_whole_can_be_given_up() {
    for folder in ["packs", "snapshots"] {
        let sandbox = two_machines();
        let old = sandbox.objects(folder);
        sandbox.on(A, "rekey", &[]).ok();
        sandbox.sync(&[A]);
        for path in sandbox
            .objects(folder)
            .iter()
            .filter(|it| !old.contains(it))
        {
            fs::write(path, &fs::read(path).unwrap()[..100]).unwrap();
        }
        change(&sandbox, B, "c=1");
        let said = sandbox.on(B, "sync", &[]).fails("removing 'heads/").stderr;
        let head = said.split("removing '").nth(1).unwrap().split('\'').next();
        fs::remove_file(sandbox.path(REMOTE).join(head.unwrap())).unwrap();
        sandbox.on(B, "sync", &["--resend"]).ok();
        sandbox.clone_to("c.akt").ok();
        assert_eq!(contents(&sandbox, "c.akt"), "a=0 b=0 c=1");
    }
}
