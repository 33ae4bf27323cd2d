//! Slots across copies of a wallet.

use std::path::Path;

use keystore_core::*;

use crate::slots::{Padded, gpg_keys};
use crate::support::*;

const GPG: Padded = Padded(275);

pub fn ids(wallet: &Wallet) -> Vec<[u8; 16]> {
    wallet.slots().iter().map(SlotInfo::id).collect()
}

pub fn copy_of(path: &Path) -> Wallet {
    let copy = path.with_extension("copy");
    std::fs::copy(path, &copy).unwrap();
    Wallet::open(copy, "pw").unwrap()
}

#[test]
fn an_id_lasts_as_long_as_its_credential() {
    let (_dir, _, mut wallet) = new_wallet();
    let gpg = NewSlot::recipient(&GPG);
    wallet.change_slots(SlotChanges::new().add(gpg)).unwrap();
    let before = ids(&wallet);
    (wallet.rekey(Rekey::new().slot(1, slot("pw")).slot(2, gpg))).unwrap();
    let moving = SlotChanges::new().wallet_key(WalletKey::generate().unwrap());
    wallet.change_slots(moving.renew(2, gpg)).unwrap();
    assert_eq!(ids(&wallet), before);
    assert_eq!(gpg_keys(&wallet.locked(), 0).unwrap().slot(), 2);
    (wallet.change_slots(SlotChanges::new().replace(1, slot("pw")).replace(2, gpg))).unwrap();
    assert!(ids(&wallet).iter().all(|id| !before.contains(id)));
}

#[test]
fn cached_keys_adopt_slots_and_open_a_copy_that_lacks_their_own() {
    let (_dir, path, ours) = new_wallet();
    let (locked, old) = (ours.locked(), ids(&ours)[0]);
    let cached = WalletKeys::from_bytes(&ours.keys().to_bytes()).unwrap();
    drop(ours);
    let mut theirs = copy_of(&path);
    let changes = SlotChanges::new().replace(1, slot("new"));
    (theirs.change_slots(changes.add(NewSlot::recipient(&GPG)))).unwrap();

    let mut ours = locked.open(&cached).unwrap();
    let adopt = |all: SlotChanges<'static>, id| all.adopt(&theirs, id);
    let changes = (ids(&theirs).into_iter()).fold(SlotChanges::new().remove_id(old), adopt);
    ours.change_slots(changes).unwrap();
    assert_eq!(ours.slots(), theirs.slots());
    assert!(ours.slots()[1].is_authenticated());
    let locked = ours.locked();
    drop(ours);
    assert!(locked.derive_keys("pw").is_err() && locked.derive_keys("new").is_ok());
    assert!(gpg_keys(&locked, 0).is_ok() && !locked.accepts(&cached));
    assert!(locked.open(&locked.keys_like(&cached).unwrap()).is_ok());

    theirs.rekey(Rekey::new().slot(1, slot("new"))).unwrap();
    assert!(theirs.locked().keys_like(&cached).is_none());
    let foreign = SlotChanges::new().adopt(&theirs, ids(&theirs)[0]);
    let refused = locked.unlock("new").unwrap().change_slots(foreign);
    assert!(matches!(refused, Err(Error::NotAdoptable { .. })));
}

#[test]
fn a_child_adopts_too() {
    let (_dir, path, mut root) = new_wallet();
    let mut transaction = root.transaction().unwrap();
    transaction.add_child("c", slot("kid")).unwrap();
    transaction.commit().unwrap();
    let mut theirs = enter(copy_of(&path), "c", "kid");
    (theirs.change_slots(SlotChanges::new().add(slot("more")))).unwrap();
    let mut ours = enter(root, "c", "kid");
    (ours.change_slots(SlotChanges::new().adopt(&theirs, ids(&theirs)[1]))).unwrap();
    assert_eq!(ours.locked().derive_keys("more").unwrap().slot(), 2);
}

#[test]
fn the_unlocking_blocks_alone_give_the_keys() {
    let (_dir, path, mut wallet) = new_wallet();
    wallet.set("a", noise(1, 20_000)).unwrap();
    (wallet.change_slots(SlotChanges::new().add(NewSlot::recipient(&GPG)))).unwrap();
    let (blocks, mut bytes) = (
        wallet.unlocking_blocks().unwrap(),
        std::fs::read(&path).unwrap(),
    );
    let others = bytes.chunks_mut(BLOCK as usize).zip(0..);
    (others.filter(|(_, number)| !blocks.contains(number))).for_each(|(block, _)| block.fill(0));
    std::fs::write(path.with_extension("front"), bytes).unwrap();
    let front = OpenOptions::new()
        .open(path.with_extension("front"))
        .unwrap();
    for keys in [front.derive_keys("pw"), gpg_keys(&front, 0)] {
        assert!(wallet.locked().accepts(&keys.unwrap()));
    }
}
