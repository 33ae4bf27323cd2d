//! One bad block, one stale block or a torn copy costs nothing, and is never called sound.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use keystore_core::{
    Error, GpgSecret, NewSlot, NewWallet, OpenOptions, Rekey, Repair, Result, SlotChanges, Wallet,
    WalletKey,
};

use crate::damage::{salvage, tolerant, values};
use crate::slots::Padded;
use crate::support::*;

pub fn reader(path: &Path) -> Result<Wallet> {
    OpenOptions::new().read_only(true).open(path)?.unlock("pw")
}

pub fn block(path: &Path, number: usize) -> Vec<u8> {
    fs::read(path).unwrap()[number * 4096..][..4096].to_vec()
}

pub fn put_block(path: &Path, number: usize, block: &[u8]) {
    let mut file = fs::read(path).unwrap();
    file[number * 4096..][..4096].copy_from_slice(block);
    fs::write(path, file).unwrap();
}

pub fn fill(wallet: &mut Wallet, numbers: std::ops::Range<u64>) {
    let mut transaction = wallet.transaction().unwrap();
    numbers.for_each(|n| {
        transaction
            .set(format!("name {n:03}"), noise(n, 40))
            .unwrap()
    });
    transaction.commit().unwrap();
}

fn is_sound(path: &Path) -> bool {
    tolerant(path, "pw").is_ok_and(|wallet| wallet.verify().unwrap().is_sound())
}

fn repair(path: &Path, repair: Repair<'_>) -> Result<Vec<Vec<u8>>> {
    let locked = OpenOptions::new().open(path)?;
    locked.repair(&locked.derive_keys("pw")?, repair)
}

/// The root through its last GPG record, then each wallet below it.
fn family(path: &Path) -> Vec<Wallet> {
    let locked = OpenOptions::new().read_only(true).open(path).unwrap();
    let secret =
        |it: &keystore_core::GpgRecord| GpgSecret::from_bytes(&it.message()[..128]).unwrap();
    let mut records = locked.info().gpg_records().iter().rev();
    let keys = records.find_map(|it| locked.derive_gpg_keys(it, &secret(it)).ok());
    let root = locked.open(&keys.unwrap()).unwrap();
    let child = root.child("child").unwrap().unlock("pw").unwrap();
    let grandchild = child.child("child").unwrap().unlock("pw").unwrap();
    vec![root, child, grandchild]
}

fn contents(family: &[Wallet]) -> BTreeMap<(usize, Vec<u8>), Vec<u8>> {
    let of = |(depth, wallet): (usize, &Wallet)| {
        let slots = (
            b"\0slots".to_vec(),
            format!("{:?}", wallet.slots()).into_bytes(),
        );
        let all = values(wallet).into_iter().chain([slots]);
        all.map(move |(name, value)| ((depth, name), value))
    };
    family.iter().enumerate().flat_map(of).collect()
}

fn writer(wallet: Wallet) -> Wallet {
    let (locked, keys) = (wallet.locked(), wallet.keys().clone());
    drop(wallet);
    locked
        .with_options(|it| it.read_only(false))
        .open(&keys)
        .unwrap()
}

/// Returns each file with the versions that it went through, the present one last.
fn grow_family(path: &Path) -> Vec<(PathBuf, Vec<Vec<u8>>)> {
    let recipient = NewSlot::recipient(&Padded(300));
    let mut wallet =
        (OpenOptions::new().create(path, NewWallet::new(recipient).data_files(2))).unwrap();
    let mut files: Vec<_> = wallet
        .paths()
        .into_iter()
        .map(|it| (it, Vec::new()))
        .collect();
    for _ in 0..2 {
        let mut transaction = wallet.transaction().unwrap();
        transaction.add_child("child", slot("pw")).unwrap();
        transaction.commit().unwrap();
        wallet = enter(wallet, "child", "pw");
    }
    drop(wallet);
    for round in 0..3 {
        for depth in 0..3 {
            let wallet = family(path).swap_remove(depth);
            let mut wallet = writer(wallet);
            wallet.set("changing", noise(round, 5000)).unwrap();
            wallet.set([b'a' + round as u8; 2500], "long name").unwrap();
            let new = if depth == 0 {
                recipient
            } else {
                slot("another")
            };
            let changes = SlotChanges::new().add(new);
            wallet
                .change_slots(if round == 2 {
                    changes.remove(2)
                } else {
                    changes
                })
                .unwrap();
        }
        (files.iter_mut()).for_each(|(path, versions)| versions.push(fs::read(path).unwrap()));
    }
    files
}

#[test]
fn each_block_in_turn_is_destroyed_flipped_and_rolled_back() {
    let dir = scratch();
    let path = dir.path().join("w.akt");
    let files = grow_family(&path);
    let (expected, mut tried) = (contents(&family(&path)), 0);
    for (file, versions) in &files {
        let sound = versions.last().unwrap();
        for (number, own) in sound.chunks(4096).enumerate().filter(|(_, it)| it[0] != 0) {
            let flipped = [0, 5, 11, 15, 2000, 3700, 4090].map(|at| {
                let mut block = own.to_vec();
                block[at] ^= 1 << ((number + at) % 8);
                block
            });
            let earlier = versions.iter().filter_map(|it| it.chunks(4096).nth(number));
            let others = (earlier.map(<[u8]>::to_vec))
                .chain([vec![0; 4096], noise(7, 4096)])
                .chain(flipped);
            for (variant, other) in others.enumerate().filter(|(_, it)| it != own) {
                let place = format!(
                    "{file:?}, block {number} of type {}, variant {variant}",
                    own[0]
                );
                put_block(file, number, &other);
                let wallets = family(&path);
                let (found, is_data) = (contents(&wallets), own[0] == 3);
                assert!(
                    found.iter().all(|(name, it)| expected[name] == *it),
                    "{place}"
                );
                // A read passes over damage to the bytes that a fragment does not use.
                let lost = expected.len() - found.len();
                let is_hit = [0..8, 16..80, 4048..4064].map(|it| own[it.clone()] != other[it]);
                assert!(lost <= usize::from(is_data), "{place}");
                assert!(lost == 1 || !(is_data && is_hit.contains(&true)), "{place}");
                let warns = wallets.iter().any(|it| !it.condition().faults().is_empty());
                assert_eq!(warns, !is_data, "{place}");
                assert!(
                    wallets
                        .iter()
                        .all(|it| it.condition().foreign_change().is_none()),
                    "{place}"
                );
                assert!(
                    wallets.iter().any(|it| !it.verify().unwrap().is_sound()),
                    "{place}"
                );
                drop(wallets);
                for depth in (0..3).filter(|_| !is_data) {
                    let wallet = family(&path).swap_remove(depth);
                    writer(wallet)
                        .set("~", "")
                        .unwrap_or_else(|it| panic!("{place}: {it}"));
                }
                if !is_data {
                    let wallets = family(&path);
                    let mut found = contents(&wallets);
                    found.retain(|(_, name), _| name != b"~");
                    assert!(found == expected, "{place}");
                    assert!(
                        wallets.iter().all(|it| it.verify().unwrap().is_sound()),
                        "{place}"
                    );
                }
                (files.iter()).for_each(|(path, it)| fs::write(path, it.last().unwrap()).unwrap());
                tried += 1;
            }
        }
    }
    assert!(tried > 400, "{tried}");
}

/// A wallet of akt 0.1, and one that was guarded from its start.
fn old_and_new() -> [(tempfile::TempDir, PathBuf); 2] {
    let (old, (new, path, _)) = (fixtures("v1"), new_wallet());
    let plain = old.path().join("plain.akt");
    [(old, plain), (new, path)]
}

#[test]
fn a_stale_first_directory_block_hides_nothing() {
    for (_dir, path) in old_and_new() {
        let mut wallet = Wallet::open(&path, "pw").unwrap();
        let from_the_start = block(&path, 2);
        fill(&mut wallet, 0..20);
        let stale = [from_the_start, block(&path, 2)];
        fill(&mut wallet, 20..200);
        let (expected, sound) = (values(&wallet), fs::read(&path).unwrap());
        drop(wallet);
        for stale in stale {
            fs::write(&path, &sound).unwrap();
            put_block(&path, 2, &stale);
            assert!(
                Wallet::open(&path, "pw")
                    .unwrap()
                    .remove("missing")
                    .is_err()
            );
            let wallet = reader(&path).unwrap();
            assert_eq!(
                wallet.condition().faults(),
                ["directory block 2 is out of date"]
            );
            assert!(values(&wallet) == expected && !is_sound(&path));
            drop(wallet);
            repair(&path, Repair::new()).unwrap();
            assert!(values(&reader(&path).unwrap()) == expected && is_sound(&path));
            assert_eq!(size(&path), sound.len() as u64);
        }
    }
}

#[test]
fn a_stale_master_block_brings_back_no_slot_and_no_keys() {
    for change in 0..3 {
        for (_dir, path) in old_and_new() {
            let (stale, mut wallet) = (block(&path, 1), Wallet::open(&path, "pw").unwrap());
            let (key, plan) = (
                WalletKey::generate().unwrap(),
                Rekey::new().slot(1, slot("new")),
            );
            match change {
                0 => wallet.change_slots(SlotChanges::new().replace(1, slot("new"))),
                1 => wallet.rekey(plan),
                _ => wallet.rekey(plan.wallet_key(key)),
            }
            .unwrap();
            let (expected, options) = (
                values(&wallet),
                OpenOptions::new().wallet_key(wallet.wallet_key().clone()),
            );
            drop(wallet);
            put_block(&path, 1, &stale);
            assert!(reader(&path).is_err(), "change {change}");
            let mut wallet = options.open(&path).unwrap().unlock("new").unwrap();
            assert!(values(&wallet) == expected && wallet.condition().faults().len() == 1);
            wallet.set("later", "value").unwrap();
            assert!(wallet.verify().unwrap().is_sound() && block(&path, 1) != stale);
        }
    }
}

#[test]
fn a_torn_copy_is_whole_or_is_not_sound() {
    let (_dir, path, mut wallet) = new_wallet();
    fill(&mut wallet, 0..80);
    let mut versions = vec![(fs::read(&path).unwrap(), values(&wallet))];
    for name in ["name 003", "name 079", "new", "name 040"] {
        wallet.set(name, noise(9, 5000)).unwrap();
        versions.push((fs::read(&path).unwrap(), values(&wallet)));
    }
    drop(wallet);
    let (mut whole, mut noticed) = (0, 0);
    for (first, second) in [(0, 1), (1, 2), (2, 3), (3, 4), (0, 4), (4, 0)] {
        let (first, second) = (&versions[first], &versions[second]);
        for cut in (1..12).chain([45, 50, 85, 90]).map(|blocks| blocks * 4096) {
            fs::write(&path, [&first.0[..cut], &second.0[cut..]].concat()).unwrap();
            if is_sound(&path) {
                let found = values(&reader(&path).unwrap());
                assert!(found == first.1 || found == second.1, "at {cut}");
                whole += 1;
                continue;
            }
            // Whatever both versions agree on is saved, and nothing is made up.
            let (_, saved) = salvage(&path, "pw", false);
            let in_both = first
                .1
                .iter()
                .filter(|(name, it)| second.1.get(*name) == Some(it));
            assert!(
                in_both
                    .into_iter()
                    .all(|(name, it)| saved.get(name) == Some(it)),
                "at {cut}"
            );
            let existed = |value| {
                first
                    .1
                    .values()
                    .chain(second.1.values())
                    .any(|it| it == value)
            };
            assert!(saved.values().all(existed), "at {cut}");
            noticed += 1;
        }
    }
    assert!(whole > 0 && noticed > 30, "{whole}, {noticed}");
}

#[test]
fn a_block_that_is_stale_together_with_its_spare_is_noticed() {
    let (_dir, path, mut wallet) = new_wallet();
    wallet.set("a", "value").unwrap();
    let stale = [2, 3].map(|number| (number, block(&path, number)));
    wallet.rename("a", "b").unwrap();
    drop(wallet);
    (stale.iter()).for_each(|(number, stale)| put_block(&path, *number, stale));
    let before = fs::read(&path).unwrap();
    let error = Wallet::open(&path, "pw").unwrap_err().to_string();
    assert!(
        error.contains("different versions") && !is_sound(&path),
        "{error}"
    );
    assert!(fs::read(&path).unwrap() == before);
}

#[test]
fn the_loss_of_the_first_three_blocks_costs_nothing() {
    let (_dir, path, mut wallet) = new_wallet();
    fill(&mut wallet, 0..50);
    let expected = values(&wallet);
    drop(wallet);
    (0..3).for_each(|number| put_block(&path, number, &[0; 4096]));
    assert_eq!(reader(&path).unwrap().condition().faults().len(), 3);
    assert!(keystore_core::FileInfo::read(&path).is_ok());
    repair(&path, Repair::new()).unwrap();
    assert!(values(&reader(&path).unwrap()) == expected && is_sound(&path));
}

#[test]
fn what_is_removed_is_gone_from_the_spares() {
    let (_dir, path, mut wallet) = new_wallet();
    let changes = SlotChanges::new()
        .add(slot("second"))
        .add(NewSlot::recipient(&Padded(200)));
    wallet.change_slots(changes).unwrap();
    let record = wallet.info().gpg_records()[0].message().to_vec();
    let mut transaction = wallet.transaction().unwrap();
    transaction.set("secret name", "value").unwrap();
    transaction.add_child("kept", slot("pw")).unwrap();
    transaction.add_child("child", slot("pw")).unwrap();
    transaction.save().unwrap();
    transaction.remove("secret name").unwrap();
    transaction.remove_child("child").unwrap();
    transaction.commit().unwrap();
    wallet
        .change_slots(SlotChanges::new().remove(2).remove(3))
        .unwrap();
    drop(wallet);
    let file = fs::read(&path).unwrap();
    assert!(!file.windows(record.len()).any(|it| it == record));
    let count = |kind: [u8; 2]| file.chunks(4096).filter(|it| it[..2] == kind).count();
    assert_eq!([count([4, 0]), count([1, 1]), count([4, 1])], [1, 2, 2]);
    (0..3).for_each(|number| put_block(&path, number, &[0; 4096]));
    assert_eq!(names(&reader(&path).unwrap()), ["kept"]);
    assert!(matches!(
        Wallet::open(&path, "second"),
        Err(Error::WrongPassword)
    ));
}

#[test]
fn a_spare_whose_head_is_damaged_keeps_no_removed_slot() {
    let (_dir, path, mut wallet) = new_wallet();
    wallet
        .change_slots(SlotChanges::new().add(slot("second")))
        .unwrap();
    add_child(&mut wallet, "child");
    drop(wallet);
    let mut spare = block(&path, 5);
    spare[3] ^= 1;
    put_block(&path, 5, &spare);
    Wallet::open(&path, "pw")
        .unwrap()
        .change_slots(SlotChanges::new().remove(2))
        .unwrap();
    assert!(
        fs::read(&path)
            .unwrap()
            .chunks(4096)
            .all(|it| it[16..] != spare[16..])
    );
}

fn add_child(wallet: &mut Wallet, name: &str) {
    let mut transaction = wallet.transaction().unwrap();
    transaction.add_child(name, slot("pw")).unwrap();
    transaction.commit().unwrap();
}

#[test]
fn a_parent_takes_no_block_that_a_locked_child_must_mend() {
    let (_dir, path, mut wallet) = new_wallet();
    fill(&mut wallet, 0..6);
    let earlier = fs::read(&path).unwrap();
    (0..5).for_each(|n| wallet.remove(format!("name {n:03}")).unwrap());
    add_child(&mut wallet, "child");
    drop(wallet);
    let sound = fs::read(&path).unwrap();
    assert_eq!(sound[7 * 4096], 2);
    for stale in [&earlier[7 * 4096..][..4096], &[0; 4096]] {
        fs::write(&path, &sound).unwrap();
        put_block(&path, 7, stale);
        let mut root = Wallet::open(&path, "pw").unwrap();
        root.set("precious", "value").unwrap();
        add_child(&mut root, "other");
        let child = root.child("child").unwrap();
        drop(root);
        let mend = child.repair(&child.derive_keys("pw").unwrap(), Repair::new().force(true));
        assert!(mend.is_ok() && is_sound(&path));
        assert_eq!(*reader(&path).unwrap().get("precious").unwrap(), b"value");
    }
}

#[test]
fn a_child_that_only_a_kept_block_names_is_kept() {
    let dir = fixtures("guarded");
    let path = dir.path().join("hidden-child.akt");
    let mut wallet = Wallet::open(&path, "pw").unwrap();
    assert!(!wallet.contains("c".repeat(600)));
    wallet.set("later", noise(1, 50_000)).unwrap();
    add_child(&mut wallet, "passing");
    let mut transaction = wallet.into_transaction().unwrap();
    transaction.remove_child("passing").unwrap();
    transaction.commit().unwrap();
    let child = tolerant(&path, "pw")
        .unwrap()
        .child("c".repeat(600))
        .unwrap();
    assert_eq!(*child.unlock("pw").unwrap().get("inner").unwrap(), b"value");
}

#[test]
fn only_records_that_we_wrote_are_authenticated() {
    let dir = fixtures("v1");
    let facts = &crate::ada_fixtures::index(dir.path())["gpg.akt"];
    let open = || crate::ada_fixtures::open(dir.path(), "gpg.akt", facts);
    let authenticated =
        |it: &Wallet| -> Vec<_> { it.slots().iter().map(|it| it.is_authenticated()).collect() };
    let mut wallet = open();
    wallet.set("guards it", "").unwrap();
    assert_eq!(authenticated(&wallet), [false]);
    wallet
        .change_slots(SlotChanges::new().add(NewSlot::recipient(&Padded(200))))
        .unwrap();
    wallet.compact().unwrap();
    let (locked, keys) = (wallet.locked(), wallet.keys().clone());
    drop(wallet);
    assert_eq!(authenticated(&locked.open(&keys).unwrap()), [false, true]);
}

#[test]
fn strict_refuses_what_is_not_authenticated_until_it_is_accepted() {
    let dir = fixtures("v1");
    let path = dir.path().join("plain.akt");
    let (before, strict) = (fs::read(&path).unwrap(), || {
        OpenOptions::new().strict(true).open(&path)?.unlock("pw")
    });
    assert!(matches!(strict(), Err(Error::Unauthenticated { .. })));
    assert!(
        Wallet::open(&path, "pw")
            .unwrap()
            .remove("missing")
            .is_err()
    );
    assert!(fs::read(&path).unwrap() == before);
    repair(&path, Repair::new()).unwrap();
    assert!(strict().unwrap().condition().is_authenticated());
}

#[test]
fn a_copy_restores_only_what_is_provably_the_same() {
    let (dir, path, mut wallet) = new_wallet();
    let copy = dir.path().join("copy.akt");
    for (seed, name) in (0..).zip(["same", "renamed", "changed"]) {
        wallet.set(name, noise(seed, 9000)).unwrap();
    }
    fs::copy(&path, &copy).unwrap();
    wallet.rename("renamed", "moved").unwrap();
    wallet.set("changed", noise(9, 9000)).unwrap();
    let (mut expected, updated) = (values(&wallet), wallet.entry("same").unwrap().updated());
    drop(wallet);
    let sound = fs::read(&path).unwrap();
    let damage = |spoil: fn(&mut [u8])| {
        let mut file = sound.clone();
        (file.chunks_mut(4096).filter(|it| it[0] == 3).step_by(3)).for_each(spoil);
        fs::write(&path, file).unwrap();
    };
    let restore = || {
        let restored = repair(&path, Repair::new().from_copy(&reader(&copy).unwrap()));
        restored
            .unwrap()
            .into_iter()
            .map(|it| String::from_utf8(it).unwrap())
            .collect::<Vec<_>>()
    };
    expected.remove(&b"changed"[..]);
    damage(|block| block.fill(0));
    assert_eq!(restore(), ["moved", "same"]);
    assert!(values(&reader(&path).unwrap()) == expected && !is_sound(&path));
    assert_eq!(
        reader(&path).unwrap().entry("same").unwrap().updated(),
        updated
    );

    // Under other keys, only a digest that survived is a proof.
    Wallet::open(&copy, "pw")
        .unwrap()
        .rekey(Rekey::new().slot(1, slot("pw")))
        .unwrap();
    damage(|block| block.fill(0));
    assert_eq!(restore(), [""; 0]);
    damage(|block| block[3000] ^= 1);
    assert!(restore().contains(&"same".into()));
    assert!(
        values(&reader(&path).unwrap())
            .iter()
            .all(|(name, it)| expected[name] == *it)
    );
}

#[test]
fn a_copy_restores_the_end_of_a_truncated_file() {
    let (dir, path, mut wallet) = new_wallet();
    wallet.set("long", noise(1, 40_000)).unwrap();
    drop(wallet);
    let (copy, file) = (dir.path().join("copy.akt"), fs::read(&path).unwrap());
    fs::write(&copy, &file).unwrap();
    fs::write(&path, &file[..file.len() - 3 * 4096]).unwrap();
    assert!(repair(&path, Repair::new()).is_err());
    repair(&path, Repair::new().from_copy(&reader(&copy).unwrap())).unwrap();
    assert!(*reader(&path).unwrap().get("long").unwrap() == noise(1, 40_000) && is_sound(&path));
}
