//! One wallet for each variant that this project has written. They must open for ever.

use std::time::{Duration, UNIX_EPOCH};

use keystore_core::{Attributes, Wallet};

use crate::ada_fixtures::{assert_all, index, open};
use crate::damage::salvage;
use crate::guard::put_block;
use crate::support::*;

#[test]
fn every_variant_reads_and_takes_a_change() {
    let dir = fixtures("v1");
    let index = index(dir.path());
    assert_eq!(index.len(), 10);
    for (file, facts) in index {
        assert_all(dir.path(), &file, &facts);
        let mut wallet = open(dir.path(), &file, &facts);
        assert_eq!(
            wallet.len(),
            facts["entries"].as_object().unwrap().len(),
            "{file}"
        );
        wallet.set("later", noise(1, 5000)).unwrap();
        let report = wallet.verify().unwrap();
        assert!(report.is_sound() && report.unsealed_blocks() == 0, "{file}");
        drop(wallet);
        assert_all(dir.path(), &file, &facts);
    }
}

#[test]
fn every_guarded_variant_reads_also_from_its_spares() {
    let dir = fixtures("guarded");
    let index = index(dir.path());
    assert_eq!(index.len(), 7);
    for (file, facts) in index {
        let wallet = open(dir.path(), &file, &facts);
        let (condition, is_ours) = (wallet.condition(), !file.starts_with("changed-by"));
        assert_eq!(condition.is_authenticated(), is_ours, "{file}");
        assert_eq!(wallet.slots()[0].is_authenticated(), file == "gpg.akt");
        assert!(wallet.verify().unwrap().is_sound(), "{file}");
        drop(wallet);
        assert_all(dir.path(), &file, &facts);
        if is_ours {
            (0..3).for_each(|number| put_block(&dir.path().join(&file), number, &[0; 4096]));
            assert_all(dir.path(), &file, &facts);
        }
    }
}

#[test]
fn kept_blocks_stay_kept() {
    let dir = fixtures("guarded");
    let path = dir.path().join("keeping.akt");
    let mut wallet = Wallet::open(&path, "pw").unwrap();
    assert!(wallet.condition().is_authenticated() && wallet.condition().hides_entries());
    wallet.set("later", noise(1, 50_000)).unwrap();
    drop(wallet);
    assert_eq!(salvage(&path, "pw", false).1[&b"name-60"[..]], b"60");
}

#[test]
fn a_half_installed_replica_reads_whole_and_is_finished() {
    let dir = fixtures("installing");
    let path = dir.path().join("split.akt");
    let reader = Wallet::open_read_only(&path, "third").unwrap();
    assert!(reader.len() == 4 && reader.verify().unwrap().is_sound());
    let (blocks, mut block) = (reader.blocks().unwrap(), [[0; 4096]]);
    let mut seen = Vec::new();
    for (file, count) in blocks.layout() {
        for number in 0..count {
            blocks.read(file, number, &mut block).unwrap();
            seen.extend(block[0]);
        }
    }
    drop((reader, blocks));
    assert_eq!(std::fs::read(&path).unwrap()[12..14], [0, 2]);

    let writer = Wallet::open(&path, "third").unwrap();
    assert_eq!(*writer.get("small").unwrap(), b"secret");
    let files = writer
        .paths()
        .into_iter()
        .flat_map(|it| std::fs::read(it).unwrap());
    assert!(files.eq(seen));
}

#[test]
fn attributes_read() {
    let dir = fixtures("v1");
    let wallet = Wallet::open(dir.path().join("tree.akt"), "pw").unwrap();
    let time = UNIX_EPOCH + Duration::new(1_500_000_000, 123_456_789);
    let found: Vec<_> = wallet
        .list()
        .iter()
        .map(|entry| entry.attributes().unwrap())
        .collect();
    assert_eq!(
        found,
        [
            Attributes::new(0o755, time),
            Attributes::symlink(time),
            Attributes::new(0o750, time)
        ]
    );
}
