//! Programs that take no lock, readers beside a writer, and backups.

use std::fs;
use std::path::Path;
use std::time::Duration;

use keystore_core::{Backup, Error, Kind, NewWallet, OpenOptions, Wallet};

use crate::damage::values;
use crate::guard::{fill, put_block, reader};
use crate::support::*;

fn split(path: &Path) -> Wallet {
    let new = NewWallet::new(slot("pw")).data_files(2);
    OpenOptions::new().create(path, new).unwrap()
}

fn replace_by_a_copy(path: &Path) {
    let copy = path.with_extension("new");
    fs::copy(path, &copy).unwrap();
    fs::rename(copy, path).unwrap();
}

#[test]
fn a_disturbed_file_gets_no_write_and_the_change_can_go_elsewhere() {
    type Disturb = fn(&Path, &Path);
    let disturbances: [(&str, Disturb); 5] = [
        ("rsync -b", |path, aside| {
            fs::rename(path, aside).unwrap();
            fs::copy(aside, path).unwrap();
        }),
        ("ln, then rsync", |path, aside| {
            fs::hard_link(path, aside).unwrap();
            replace_by_a_copy(path);
        }),
        ("mv", |path, aside| fs::rename(path, aside).unwrap()),
        ("cp of an older version", |path, _| {
            drop(fs::copy(path.with_extension("old"), path))
        }),
        ("cp of another wallet", |path, _| {
            let (_dir, other, _) = new_wallet();
            fs::copy(other, path).unwrap();
        }),
    ];
    for (index, (what, disturb)) in disturbances.into_iter().enumerate() {
        for in_child in [false, true] {
            let (dir, path, mut wallet) = new_wallet();
            wallet.set("in the root", "value").unwrap();
            if in_child {
                let mut transaction = wallet.transaction().unwrap();
                transaction.add_child("child", slot("pw")).unwrap();
                transaction.commit().unwrap();
                wallet = enter(wallet, "child", "pw");
            }
            wallet.set("old name", "saved").unwrap();
            fs::copy(&path, path.with_extension("old")).unwrap();
            wallet.rename("old name", "saved").unwrap();
            let mut transaction = wallet.into_transaction().unwrap();
            transaction.set("pending", "change").unwrap();
            let (aside, conflict) = (dir.path().join("aside"), dir.path().join("conflict"));
            disturb(&path, &aside);
            let files = || [&path, &aside].map(|it| fs::read(it).ok());
            let before = files();

            assert!(!transaction.is_undisturbed(), "{what}");
            assert!(
                matches!(transaction.save(), Err(Error::Replaced { .. })),
                "{what}"
            );
            let stream = transaction.put("long", Kind::Binary, &noise(1, 600_000)[..]);
            assert!(matches!(stream, Err(Error::Replaced { .. })), "{what}");
            assert!(transaction.divert(&conflict).unwrap().is_empty(), "{what}");
            transaction.set("later", "too").unwrap();
            transaction.commit().unwrap();
            assert!(files() == before, "{what}");

            let mut diverted = Wallet::open(&conflict, "pw").unwrap();
            assert!(diverted.contains("in the root") || index >= 3, "{what}");
            if in_child {
                diverted = enter(diverted, "child", "pw");
            }
            assert_eq!(*diverted.get("pending").unwrap(), b"change", "{what}");
            assert!(
                diverted.contains("later") && diverted.contains("saved") == (index < 4),
                "{what}"
            );
            assert!(diverted.verify().unwrap().is_sound(), "{what}");
        }
    }
}

#[test]
fn unsaved_blocks_that_were_overwritten_are_named() {
    let (dir, path, wallet) = new_wallet();
    let (before, mut transaction) = (fs::read(&path).unwrap(), wallet.into_transaction().unwrap());
    transaction.set("written", noise(1, 600_000)).unwrap();
    fs::write(&path, before).unwrap();
    assert_eq!(
        transaction.divert(dir.path().join("conflict")).unwrap(),
        [b"written"]
    );
}

#[test]
fn a_data_file_that_is_replaced_during_a_change_leaves_the_old_state() {
    let dir = scratch();
    let path = dir.path().join("w.akt");
    let mut wallet = split(&path);
    wallet.set("value", noise(1, 600_000)).unwrap();
    let data_file = wallet.paths().swap_remove(1);
    let mut transaction = wallet.transaction().unwrap();
    transaction.set("value", noise(2, 600_000)).unwrap();
    replace_by_a_copy(&data_file);
    assert!(matches!(transaction.commit(), Err(Error::Replaced { path, .. }) if path == data_file));
    drop(wallet);
    let wallet = Wallet::open(&path, "pw").unwrap();
    assert!(*wallet.get("value").unwrap() == noise(1, 600_000));
    assert!(wallet.verify().unwrap().is_sound());
}

#[test]
fn a_block_that_changed_since_it_was_read_is_not_replaced() {
    let (_dir, path, mut wallet) = new_wallet();
    let earlier = crate::guard::block(&path, 2);
    wallet.set("a", "value").unwrap();
    put_block(&path, 2, &earlier);
    assert!(matches!(wallet.remove("a"), Err(Error::Replaced { .. })));
    drop(wallet);
    assert!(reader(&path).unwrap().contains("a"));
}

#[test]
fn two_copies_cannot_write_to_the_same_data_files_at_once() {
    let dir = scratch();
    let (path, copy) = (dir.path().join("w.akt"), dir.path().join("w.bak"));
    let wallet = split(&path);
    fs::copy(&path, &copy).unwrap();
    let write = || {
        OpenOptions::new()
            .lock_timeout(Duration::ZERO)
            .open(&copy)?
            .unlock("pw")
    };
    assert!(matches!(write(), Err(Error::Busy { path, .. }) if path == wallet.paths()[1]));
    assert!(reader(&copy).is_ok());
    drop(wallet);
    assert!(write().is_ok());
}

#[test]
#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
fn admitted_readers_see_the_last_save_and_hold_the_next_one_up() {
    let (dir, path, mut wallet) = new_wallet();
    wallet.admit_readers().unwrap();
    let options = OpenOptions::new()
        .read_only(true)
        .lock_timeout(Duration::ZERO);
    let read = |beside| {
        options
            .clone()
            .beside_writer(beside)
            .open(&path)?
            .unlock("pw")
    };
    assert!(matches!(read(false), Err(Error::Busy { .. })));
    let mut transaction = wallet.into_transaction().unwrap();
    transaction.set("value", noise(1, 600_000)).unwrap();
    transaction.save().unwrap();
    transaction.set("value", noise(2, 600_000)).unwrap();

    let beside = read(true).unwrap();
    assert!(matches!(transaction.save(), Err(Error::Busy { .. })));
    assert!(*beside.get("value").unwrap() == noise(1, 600_000));
    assert!(
        beside
            .back_up(Backup::new(dir.path().join("copy")))
            .unwrap()
            .is_sound()
    );
    drop(beside);
    transaction.save().unwrap();

    // A reader that outlasts its writer still keeps the next one out.
    let beside = read(true).unwrap();
    drop(transaction);
    let write = || {
        OpenOptions::new()
            .lock_timeout(Duration::ZERO)
            .open(&path)?
            .unlock("pw")
    };
    assert!(matches!(write(), Err(Error::Busy { .. })));
    assert!(*beside.get("value").unwrap() == noise(2, 600_000));
    drop(beside);
    assert!(write().is_ok());
}

#[test]
fn a_backup_is_whole_or_is_not_there() {
    let dir = scratch();
    let at = |name: &str| dir.path().join(name);
    let mut wallet = split(&at("w.akt"));
    fill(&mut wallet, 0..50);
    let (expected, data_file) = (values(&wallet), wallet.paths().swap_remove(1));
    assert_eq!(
        wallet
            .back_up(Backup::new(at("copy.akt")))
            .unwrap()
            .entries(),
        50
    );
    for refused in ["copy.akt", "w.bak"] {
        let result = wallet.back_up(Backup::new(at(refused)).replace(true));
        assert!(
            matches!(result, Err(Error::WalletExists { .. })),
            "{refused}"
        );
    }
    assert!(matches!(
        wallet.back_up(Backup::new(at("w.akt")).replace(true)),
        Err(Error::Invalid { .. })
    ));
    drop(wallet);

    put_block(&at("w.akt"), 2, &[0; 4096]);
    assert!(
        reader(&at("w.akt"))
            .unwrap()
            .back_up(Backup::new(at("mended.akt")))
            .unwrap()
            .is_sound()
    );
    put_block(&data_file, 1, &[0; 4096]);
    let result = reader(&at("w.akt"))
        .unwrap()
        .back_up(Backup::new(at("damaged.akt")));
    assert!(matches!(result, Err(Error::Damaged { .. })) && !at("damaged.akt").exists());
    assert_eq!(at("damaged").read_dir().map_or(0, Iterator::count), 0);

    fs::remove_dir_all(at("w")).unwrap();
    assert!(
        ["copy.akt", "mended.akt"]
            .iter()
            .all(|it| values(&reader(&at(it)).unwrap()) == expected)
    );
}
