//! The slots past the seventh.

use std::fs;
use std::path::Path;

use keystore_core::*;

use crate::copies::{copy_of, ids};
use crate::slots::{Padded, gpg_keys};
use crate::support::*;

const KEY: Padded = Padded(578);

fn member(name: &str) -> NewSlot<'_> {
    NewSlot::age(&KEY, name)
}

fn add(wallet: &mut Wallet, names: &[&str]) {
    let members = names.iter().map(|name| member(name));
    (wallet.change_slots(members.fold(SlotChanges::new(), SlotChanges::add))).unwrap();
}

fn keys_of(locked: &LockedWallet, name: &str) -> Result<WalletKeys> {
    let mut records = locked.info().age_records().iter();
    let record = (records.find(|it| it.recipient() == name)).ok_or(Error::WrongPassword)?;
    locked.derive_age_keys(record, &GpgSecret::from_bytes(&record.message()[..128])?)
}

fn open_as(path: &Path, name: &str) -> Result<Wallet> {
    let locked = OpenOptions::new().open(path)?;
    locked.open(&keys_of(&locked, name)?)
}

fn numbers(wallet: &Wallet) -> Vec<u8> {
    wallet.slots().iter().map(SlotInfo::number).collect()
}

fn blocks(path: &Path) -> Vec<Vec<u8>> {
    let file = fs::read(path).unwrap();
    file.chunks(BLOCK as usize).map(<[u8]>::to_vec).collect()
}

fn is_roster(block: &[u8]) -> bool {
    block.starts_with(&[5, 5])
}

#[test]
fn gpg_slots_fill_the_header_first_and_leave_a_slot_for_the_password() {
    for (size, in_header) in [(275, 6), (706, 5), (1021, 0)] {
        let (dir, key) = (scratch(), Padded(size));
        let (path, gpg) = (dir.path().join("w"), NewSlot::recipient(&key));
        let new = (1..64).fold(NewWallet::new(gpg), |new, _| new.slot(gpg));
        let wallet = OpenOptions::new()
            .create(&path, new.slot(slot("pw")))
            .unwrap();
        let expected = (1..=in_header + 1).chain(8..8 + 64 - in_header);
        assert_eq!(numbers(&wallet), expected.collect::<Vec<_>>());
        assert!(wallet.is_empty() && wallet.verify().unwrap().is_sound());
        let locked = OpenOptions::new().open(&path).unwrap();
        assert_eq!(locked.slots().unwrap(), wallet.slots());
        assert!((0..64).all(|index| locked.accepts(&gpg_keys(&locked, index).unwrap())));
    }
}

#[test]
fn the_roster_has_limits() {
    let (_dir, _, mut wallet) = new_wallet();
    let (long, large) = (
        "n".repeat(limits::MAX_RECIPIENT + 1),
        Padded(limits::MAX_MESSAGE + 1),
    );
    for new in [member(&long), NewSlot::age(&large, "a")] {
        let refused = wallet.change_slots(SlotChanges::new().add(new));
        assert!(matches!(refused, Err(Error::Invalid { .. })));
    }
    add(&mut wallet, &["a"; limits::MAX_SLOTS - limits::SLOTS]);
    assert_eq!(numbers(&wallet).last(), Some(&255));
    let refused = wallet.change_slots(SlotChanges::new().add(member("b")));
    assert!(matches!(refused, Err(Error::NoFreeSlot)));
    assert!(wallet.remove(".akt/recipients").is_err());
}

#[test]
fn members_alone_keep_a_wallet_through_other_outer_keys_and_a_rekey() {
    let dir = scratch();
    let (path, new) = (
        dir.path().join("w"),
        NewWallet::new(member("a")).slot(member("b")),
    );
    OpenOptions::new()
        .create(&path, new)
        .unwrap()
        .set("x", "1")
        .unwrap();
    let mut wallet = open_as(&path, "b").unwrap();
    let (before, cached) = (ids(&wallet), wallet.keys().to_bytes());
    let cached = WalletKeys::from_bytes(&cached).unwrap();
    assert!(!wallet.wallet_key().is_default() && wallet.locked().accepts(&cached));
    let refused = wallet.change_slots(SlotChanges::new().remove(8).remove(9));
    assert!(matches!(refused, Err(Error::LastSlot)));

    let moving = SlotChanges::new().wallet_key(WalletKey::default());
    wallet.change_slots(moving.add(slot("pw"))).unwrap();
    drop(wallet);
    let mut wallet = open_as(&path, "a").unwrap();
    assert!(
        wallet
            .locked()
            .keys_like(&cached)
            .is_some_and(|it| it.slot() == 9)
    );
    (wallet.rekey(Rekey::new().slot(8, member("a")).slot(9, member("b")))).unwrap();
    assert_eq!(ids(&wallet), before);
    assert!(!wallet.locked().accepts(&cached) && wallet.locked().keys_like(&cached).is_none());
    drop(wallet);
    assert_eq!(*open_as(&path, "b").unwrap().get("x").unwrap(), b"1");
}

#[test]
fn a_removed_member_leaves_nothing_and_cannot_be_put_back() {
    let (_dir, path, mut wallet) = new_wallet();
    add(&mut wallet, &["stays", "leaves"]);
    let (old, locked) = (blocks(&path), wallet.locked());
    let keys = keys_of(&locked, "leaves").unwrap();
    wallet.change_slots(SlotChanges::new().remove(9)).unwrap();
    drop(wallet);
    assert!(
        !fs::read(&path)
            .unwrap()
            .windows(6)
            .any(|it| it == b"leaves")
    );
    assert!(matches!(locked.open(&keys), Err(Error::StaleKeys)));

    // The old header, its spare and the old roster.
    let mut forged = blocks(&path);
    for (at, block) in old.iter().enumerate() {
        if at == 0 || block.starts_with(&[4, 0]) || is_roster(block) {
            forged[at].clone_from(block);
        }
    }
    fs::write(&path, forged.concat()).unwrap();
    assert!(matches!(open_as(&path, "leaves"), Err(Error::StaleKeys)));
    let mut wallet = Wallet::open(&path, "pw").unwrap();
    assert_eq!(numbers(&wallet), [1, 8]);
    wallet.change_slots(SlotChanges::new().remove(8)).unwrap();
    wallet.compact().unwrap();
    assert_eq!(size(&path), EMPTY);
}

#[test]
fn no_single_block_locks_a_member_out() {
    let dir = scratch();
    let path = dir.path().join("w");
    let new = ["b", "c", "d", "e"].map(member).into_iter();
    let new = new.fold(NewWallet::new(member("a")), NewWallet::slot);
    let mut wallet = OpenOptions::new().create(&path, new).unwrap();
    let mut transaction = wallet.transaction().unwrap();
    transaction.add_child("child", slot("kid")).unwrap();
    transaction.commit().unwrap();
    let earlier = blocks(&path);
    add(&mut wallet, &["f"]);
    drop(wallet);
    let sound = blocks(&path);
    assert_eq!(sound.iter().filter(|it| is_roster(it)).count(), 4);
    for (at, block) in sound.iter().enumerate() {
        let mut flipped = block.clone();
        flipped[100] ^= 1;
        let stale = earlier.get(at).cloned();
        for damage in [vec![0; BLOCK as usize], flipped].into_iter().chain(stale) {
            let mut file = sound.clone();
            file[at] = damage;
            fs::write(&path, file.concat()).unwrap();
            let wallet = open_as(&path, "f").unwrap_or_else(|error| panic!("{at}: {error}"));
            let condition = wallet.condition();
            assert!(
                !is_roster(block) || condition.faults().len() == 1,
                "{at}: {condition:?}"
            );
            let (locked, keys) = (wallet.locked(), wallet.keys().clone());
            drop(wallet);
            locked.repair(&keys, Repair::new().force(true)).unwrap();
            let wallet = open_as(&path, "a").unwrap();
            assert!(wallet.condition().faults().is_empty(), "{at}");
            assert_eq!(wallet.verify().unwrap().damaged(), [], "{at}");
            let copies = blocks(&path).iter().filter(|it| is_roster(it)).count();
            assert!(!is_roster(block) || copies == 4, "{at}");
        }
    }
}

#[test]
fn wiped_blocks_come_back_from_the_backup_and_the_loss_of_both_is_told() {
    for (wiped, fault, slots) in [(&[5][..], "locked out", 2), (&[5, 3], "are lost", 1)] {
        let (_dir, path, mut wallet) = new_wallet();
        add(&mut wallet, &["a"]);
        drop(wallet);
        let mut file = blocks(&path);
        (file.iter_mut().filter(|it| wiped.contains(&it[0]))).for_each(|it| it.fill(0));
        fs::write(&path, file.concat()).unwrap();
        assert!(FileInfo::read(&path).unwrap().misses_recipients());
        let mut wallet = Wallet::open(&path, "pw").unwrap();
        assert!(wallet.condition().faults()[0].contains(fault));
        wallet.set("x", "1").unwrap();
        assert!(wallet.slots().len() == slots && wallet.verify().unwrap().is_sound());
        drop(wallet);
        assert!(!FileInfo::read(&path).unwrap().misses_recipients());
        assert_eq!(open_as(&path, "a").is_ok(), slots == 2);
    }
}

#[test]
fn members_are_adopted_whatever_the_outer_keys() {
    let (_dir, path, mut ours) = new_wallet();
    let mut theirs = copy_of(&path);
    add(&mut ours, &["ours"]);
    let moving = SlotChanges::new().wallet_key(WalletKey::generate().unwrap());
    (theirs.change_slots(moving.add(member("theirs")).add(NewSlot::recipient(&KEY)))).unwrap();
    let [password, gpg, age] = ids(&theirs)[..] else {
        panic!()
    };
    let refused = ours.change_slots(SlotChanges::new().adopt(&theirs, password));
    assert!(matches!(refused, Err(Error::NotAdoptable { .. })));
    let changes = SlotChanges::new().remove_id(ids(&ours)[1]);
    (ours.change_slots(changes.adopt(&theirs, age).adopt(&theirs, gpg))).unwrap();
    assert_eq!(ids(&ours), [password, age, gpg]);

    let (front, mut file) = (ours.unlocking_blocks().unwrap(), blocks(&path));
    let others = file
        .iter_mut()
        .zip(0..)
        .filter(|(_, at)| !front.contains(at));
    others.for_each(|(block, _)| block.fill(0));
    let front = OpenOptions::new().open_bytes(file.concat()).unwrap();
    for keys in [keys_of(&front, "theirs"), gpg_keys(&front, 0)] {
        assert!(ours.locked().accepts(&keys.unwrap()));
    }
}
