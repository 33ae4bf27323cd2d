//! Slots, cached keys and child wallets.

use keystore_core::*;

use crate::support::*;

/// Stands in for gpg: its message is the secret, padded to this size.
pub struct Padded(pub usize);

impl Recipient for Padded {
    fn encrypt(
        &self,
        secret: &GpgSecret,
    ) -> Result<Vec<u8>, Box<dyn std::error::Error + Send + Sync>> {
        Ok(secret
            .expose()
            .iter()
            .copied()
            .cycle()
            .take(self.0)
            .collect())
    }
}

pub fn gpg_keys(locked: &LockedWallet, index: usize) -> Result<WalletKeys> {
    let record = &locked.info().gpg_records()[index];
    locked.derive_gpg_keys(record, &GpgSecret::from_bytes(&record.message()[..128])?)
}

#[test]
fn the_default_counters_are_random_within_their_range() {
    let dir = scratch();
    let wallet = Wallet::create(dir.path().join("w"), "pw").unwrap();
    let SlotKind::Pbkdf2 {
        key_rounds,
        iv_rounds,
        ..
    } = wallet.slots()[0].kind()
    else {
        panic!()
    };
    assert!(
        [key_rounds, iv_rounds]
            .iter()
            .all(|rounds| (300_000..=500_000).contains(rounds))
    );
}

#[test]
fn seven_slots_fill_and_the_last_is_guarded() {
    let (_dir, _, mut wallet) = new_wallet();
    let changes = ["2", "3", "4", "5", "6", "7"]
        .into_iter()
        .fold(SlotChanges::new(), |all, it| all.add(slot(it)));
    wallet.change_slots(changes).unwrap();
    assert_eq!(wallet.locked().derive_keys("7").unwrap().slot(), 7);
    assert!(matches!(
        wallet.change_slots(SlotChanges::new().remove(2).add(slot("a")).add(slot("b"))),
        Err(Error::NoFreeSlot)
    ));
    assert!(wallet.locked().derive_keys("2").is_ok());
    let remove_all = || (1..=7).fold(SlotChanges::new(), SlotChanges::remove);
    assert!(matches!(
        wallet.change_slots(remove_all()),
        Err(Error::LastSlot)
    ));
    wallet
        .change_slots(remove_all().allow_lockout(true))
        .unwrap();
    assert!(matches!(
        wallet.locked().derive_keys("pw"),
        Err(Error::WrongPassword)
    ));
}

#[test]
fn passwords_and_work_have_limits() {
    let (_dir, path, mut wallet) = new_wallet();
    let (longest, costly) = (
        "p".repeat(1024),
        Kdf::pbkdf2(10_000_001, 10_000_001).unwrap(),
    );
    wallet
        .change_slots(SlotChanges::new().add(slot(&longest)))
        .unwrap();
    for password in [String::new(), longest + "p"] {
        assert!(matches!(
            wallet.change_slots(SlotChanges::new().add(slot(&password))),
            Err(Error::Invalid { .. })
        ));
        assert!(matches!(
            wallet.locked().derive_keys(password),
            Err(Error::Invalid { .. })
        ));
    }
    let add_costly = || SlotChanges::new().add(NewSlot::password(b"costly", costly));
    assert!(matches!(
        wallet.change_slots(add_costly()),
        Err(Error::TooMuchWork { factor: 2, .. })
    ));
    drop(wallet);
    OpenOptions::new()
        .kdf_limit(2)
        .open(&path)
        .unwrap()
        .unlock("pw")
        .unwrap()
        .change_slots(add_costly())
        .unwrap();
    assert!(matches!(
        Wallet::open(&path, "costly"),
        Err(Error::TooMuchWork { factor: 2, .. })
    ));
    assert!(Wallet::open(&path, "pw").is_ok());
    assert!(
        Kdf::pbkdf2(0, 5).is_err()
            && Kdf::pbkdf2(6, 5).is_err()
            && Kdf::argon2id_with(1024, 3, 1).is_err()
    );
}

#[test]
fn cached_keys_die_with_their_slot_and_change_no_slot() {
    let (_dir, _, mut wallet) = new_wallet();
    wallet
        .change_slots(SlotChanges::new().add(slot("second")))
        .unwrap();
    let locked = wallet.locked();
    drop(wallet);
    let cached = WalletKeys::from_bytes(&locked.derive_keys("second").unwrap().to_bytes()).unwrap();
    let mut wallet = locked.open(&cached).unwrap();
    wallet.set("a", "b").unwrap();
    wallet.compact().unwrap();
    assert!(matches!(
        wallet.change_slots(SlotChanges::new().add(slot("mine"))),
        Err(Error::CredentialNeeded)
    ));
    assert!(matches!(
        wallet.rekey(Rekey::new().slot(1, slot("mine"))),
        Err(Error::CredentialNeeded)
    ));
    assert_eq!(format!("{cached:?}"), "WalletKeys { .. }");
    drop(wallet);
    locked
        .unlock("pw")
        .unwrap()
        .change_slots(SlotChanges::new().replace(2, slot("second")))
        .unwrap();
    assert!(matches!(locked.open(&cached), Err(Error::StaleKeys)));
    assert!(WalletKeys::from_bytes(&[1, 9]).is_err());
}

#[test]
fn a_gpg_wallet_moves_to_the_default_outer_keys_only_with_its_records() {
    let (dir, recipient) = (scratch(), Padded(578));
    let (path, gpg) = (dir.path().join("w.akt"), NewSlot::recipient(&recipient));
    let mut wallet = OpenOptions::new()
        .create(&path, NewWallet::new(gpg).slot(gpg))
        .unwrap();
    assert!(matches!(
        OpenOptions::new().open(&path).unwrap().slots(),
        Err(Error::WalletKeyNeeded)
    ));
    let moving = || {
        SlotChanges::new()
            .wallet_key(WalletKey::default())
            .add(slot("backup"))
            .replace(1, gpg)
    };
    assert!(matches!(
        wallet.change_slots(moving()),
        Err(Error::Invalid { .. })
    ));
    wallet.change_slots(moving().replace(2, gpg)).unwrap();
    let locked = OpenOptions::new().open(&path).unwrap();
    assert_eq!(
        [
            locked.derive_keys("backup"),
            gpg_keys(&locked, 0),
            gpg_keys(&locked, 1)
        ]
        .map(|it| it.unwrap().slot()),
        [3, 1, 2]
    );

    wallet.change_slots(SlotChanges::new().remove(1)).unwrap();
    assert_eq!(
        FileInfo::read(&path).unwrap().gpg_records(),
        &locked.info().gpg_records()[1..]
    );
}

#[test]
fn a_record_that_does_not_fit_changes_nothing() {
    let (_dir, path, mut wallet) = new_wallet();
    let (large, too_large, before) = (Padded(1020), Padded(1021), std::fs::read(&path).unwrap());
    let (large, too_large) = (NewSlot::recipient(&large), NewSlot::recipient(&too_large));
    let three = (0..3).fold(SlotChanges::new(), |all, _| all.add(large));
    for changes in [
        three.replace(1, large),
        SlotChanges::new().replace(1, too_large),
    ] {
        assert!(matches!(
            wallet.change_slots(changes),
            Err(Error::HeaderFull)
        ));
    }
    assert!(std::fs::read(&path).unwrap() == before);
}

fn with_child(mut wallet: Wallet, name: &str) -> Result<Wallet> {
    let mut transaction = wallet.transaction()?;
    transaction.add_child(name, slot(name))?;
    transaction.commit()?;
    Ok(enter(wallet, name, name))
}

#[test]
fn children_nest_to_the_limit() {
    let (_dir, _, root) = new_wallet();
    let deepest = (0..limits::MAX_CHILD_DEPTH)
        .try_fold(root, |parent, _| with_child(parent, "c"))
        .unwrap();
    assert!(matches!(
        with_child(deepest, "c"),
        Err(Error::Invalid { .. })
    ));
}

#[test]
fn a_child_is_no_value_and_the_last_one_frees_all() {
    let (_dir, path, root) = new_wallet();
    with_child(root, "one")
        .unwrap()
        .set("a", noise(1, 50_000))
        .unwrap();
    with_child(Wallet::open(&path, "pw").unwrap(), "two")
        .unwrap()
        .set("b", noise(2, 50_000))
        .unwrap();
    let mut root = Wallet::open(&path, "pw").unwrap();
    assert!(
        root.get("one")
            .unwrap_err()
            .to_string()
            .starts_with("no content for an item of type wallet")
    );
    assert!(
        matches!(root.set("one", "x"), Err(Error::IsWallet { .. }))
            && matches!(root.remove("one"), Err(Error::IsWallet { .. }))
    );
    let long = "2".repeat(3000);
    root.set("x".repeat(2000), "").unwrap();
    root.rename("two", &long).unwrap();
    let remove = |mut root: Wallet, name: &str| {
        let mut transaction = root.transaction().unwrap();
        transaction.remove_child(name).unwrap();
        transaction.commit().unwrap();
        root
    };
    assert!(*enter(remove(root, "one"), &long, "two").get("b").unwrap() == noise(2, 50_000));
    remove(Wallet::open(&path, "pw").unwrap(), &long);
    assert_eq!(size(&path), EMPTY);
}

#[test]
fn the_last_gpg_record_does_not_take_the_outer_keys_with_it() {
    let (dir, recipient) = (scratch(), Padded(275));
    let path = dir.path().join("w.akt");
    drop(
        OpenOptions::new()
            .create(&path, NewWallet::new(NewSlot::recipient(&recipient)))
            .unwrap(),
    );
    let locked = OpenOptions::new().open(&path).unwrap();
    let mut wallet = locked.open(&gpg_keys(&locked, 0).unwrap()).unwrap();
    let swap = || SlotChanges::new().add(slot("pw")).remove(1);
    assert!(matches!(
        wallet.change_slots(swap()),
        Err(Error::Invalid { .. })
    ));
    assert!(matches!(
        wallet.rekey(Rekey::new().slot(1, slot("pw"))),
        Err(Error::Invalid { .. })
    ));
    wallet
        .change_slots(swap().wallet_key(WalletKey::default()))
        .unwrap();
    drop(wallet);
    assert!(Wallet::open(&path, "pw").is_ok());
}
