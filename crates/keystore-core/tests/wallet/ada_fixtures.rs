//! Wallets that Ada akt 1.4.3 wrote.

use std::fs;
use std::path::Path;

use keystore_core::{Error, GpgSecret, Kind, OpenOptions, Rekey, Wallet, WalletKey};
use serde_json::Value;
use sha2::{Digest, Sha256};

use crate::support::*;

pub fn index(dir: &Path) -> serde_json::Map<String, Value> {
    serde_json::from_slice(&fs::read(dir.join("index.json")).unwrap()).unwrap()
}

pub fn open(dir: &Path, file: &str, facts: &Value) -> Wallet {
    let read = |name: &Value| fs::read(dir.join(name.as_str().unwrap())).unwrap();
    let (mut options, mut password) = (OpenOptions::new(), None);
    for pair in facts["unlock"].as_array().unwrap().chunks(2) {
        match pair[0].as_str().unwrap() {
            "-p" => password = Some(pair[1].as_str().unwrap().into()),
            "--passfile" => password = Some(read(&pair[1])),
            _ => options = options.wallet_key(WalletKey::from_bytes(&read(&pair[1])).unwrap()),
        }
    }
    let locked = options.open(dir.join(file)).unwrap();
    let keys = match password {
        Some(password) => locked.derive_keys(password),
        None => {
            let last = facts["records"].as_array().unwrap().len() - 1;
            let secret =
                GpgSecret::from_bytes(&read(&facts["records"][last]["decrypts_to"])).unwrap();
            locked.derive_gpg_keys(&locked.info().gpg_records()[last], &secret)
        }
    };
    locked.open(&keys.unwrap()).unwrap()
}

pub fn assert_entries(wallet: &Wallet, facts: &Value) {
    for (name, expected) in facts["entries"].as_object().unwrap() {
        let entry = wallet.entry(name).unwrap();
        assert_eq!(entry.kind().to_string(), expected["kind"], "{name}");
        assert_eq!(entry.size(), expected["size"], "{name}");
        if entry.kind() != Kind::Wallet {
            let digest: String = Sha256::digest(&*wallet.get(name).unwrap())
                .iter()
                .map(|b| format!("{b:02x}"))
                .collect();
            assert_eq!(digest, expected["sha256"], "{name}");
        }
    }
}

pub fn assert_all(dir: &Path, file: &str, facts: &Value) {
    assert_entries(&open(dir, file, facts), facts);
    for (name, child) in facts["children"].as_object().into_iter().flatten() {
        assert_entries(
            &enter(
                open(dir, file, facts),
                name,
                child["password"].as_str().unwrap(),
            ),
            child,
        );
    }
}

#[test]
fn every_entry_reads_before_and_after_our_changes() {
    let dir = fixtures("ada");
    for (file, facts) in index(dir.path()) {
        assert_all(dir.path(), &file, &facts);
        let mut wallet = open(dir.path(), &file, &facts);
        let damaged = facts["damaged"].as_array().map_or(0, Vec::len);
        assert_eq!(
            wallet.len(),
            facts["entries"].as_object().unwrap().len() + damaged,
            "{file}"
        );
        assert!(wallet.unsealed_blocks().unwrap() > 0 && !wallet.has_read_unsealed());
        wallet.set("ours", noise(1, 900_000)).unwrap();
        wallet.set("ours", noise(2, 20_000)).unwrap();
        wallet.set("gone", "soon").unwrap();
        wallet.remove("gone").unwrap();
        drop(wallet);
        assert_all(dir.path(), &file, &facts);
        assert_eq!(
            *open(dir.path(), &file, &facts).get("ours").unwrap(),
            noise(2, 20_000)
        );
    }
}

#[test]
fn each_slot_opens_with_its_own_password() {
    let dir = fixtures("ada");
    let locked = OpenOptions::new()
        .open(dir.path().join("slots.akt"))
        .unwrap();
    let mut slots: Vec<u8> = ["one", "three", "four", "five", "six", "seven"]
        .map(|it| locked.derive_keys(it).unwrap().slot())
        .into();
    slots.sort();
    assert_eq!(
        slots,
        locked
            .slots()
            .unwrap()
            .iter()
            .map(|slot| slot.number())
            .collect::<Vec<_>>()
    );
    assert!(matches!(
        locked.derive_keys("two"),
        Err(Error::WrongPassword)
    ));
    let hidden = OpenOptions::new()
        .open(dir.path().join("keyfile.akt"))
        .unwrap();
    assert!(matches!(
        hidden.derive_keys("pw"),
        Err(Error::WalletKeyNeeded)
    ));
}

#[test]
fn a_damaged_entry_is_named_and_can_be_removed() {
    let dir = fixtures("ada");
    let facts = &index(dir.path())["damaged.akt"];
    let mut wallet = open(dir.path(), "damaged.akt", facts);
    assert!(
        wallet
            .get("item-1")
            .unwrap_err()
            .to_string()
            .contains("'item-1' is damaged")
    );
    let report = wallet.verify().unwrap();
    assert_eq!(
        report
            .damaged()
            .iter()
            .map(|it| it.name())
            .collect::<Vec<_>>(),
        [b"item-1"]
    );
    assert!(matches!(
        wallet.rekey(Rekey::new().slot(1, slot("pw"))),
        Err(Error::Damaged { .. })
    ));
    assert!(matches!(wallet.compact(), Err(Error::Damaged { .. })));
    assert_entries(&wallet, facts);

    wallet.remove("item-1").unwrap();
    assert!(wallet.compact().unwrap() > 0);
    let report = wallet.verify().unwrap();
    assert!(report.is_sound());
    assert_eq!((report.stray_runs(), report.free_bytes()), (0, 0));
    drop(wallet);
    assert_all(dir.path(), "damaged.akt", facts);
}

#[test]
fn rekey_seals_all_and_keeps_no_old_block() {
    let dir = fixtures("ada");
    let (facts, path) = (
        &index(dir.path())["nested.akt"],
        dir.path().join("nested.akt"),
    );
    let before = fs::read(&path).unwrap();
    let mut wallet = open(dir.path(), "nested.akt", facts);
    let old_keys = wallet.keys().clone();
    let mut plan = Rekey::new().slot(1, slot("parent"));
    for (name, password) in [("work", "child"), ("family", "sibling")] {
        let keys = wallet.child(name).unwrap().derive_keys(password).unwrap();
        plan = plan.child(name, keys, Rekey::new().slot(1, slot(password)));
    }
    wallet.rekey(plan).unwrap();
    assert_eq!(wallet.unsealed_blocks().unwrap(), 0);
    assert_eq!(enter(wallet, "work", "child").unsealed_blocks().unwrap(), 0);
    assert_all(dir.path(), "nested.akt", facts);
    assert!(matches!(
        OpenOptions::new().open(&path).unwrap().open(&old_keys),
        Err(Error::StaleKeys)
    ));
    let after = fs::read(&path).unwrap();
    let tails = |file: &[u8]| {
        file.chunks(4096)
            .skip(1)
            .map(|block| block[4000..].to_vec())
            .collect::<Vec<_>>()
    };
    assert!(
        tails(&before)
            .iter()
            .all(|old| !tails(&after).contains(old))
    );
}

#[test]
fn writing_into_a_value_of_the_ada_tool_seals_it() {
    let dir = fixtures("ada");
    let mut wallet = Wallet::open(dir.path().join("basic.akt"), "correct horse").unwrap();
    let (mut expected, unsealed) = (
        wallet.get("spans-blocks").unwrap().to_vec(),
        wallet.unsealed_blocks().unwrap(),
    );
    let replaced: u64 = ["spans-blocks", "grown"]
        .map(|name| wallet.entry(name).unwrap().fragments())
        .iter()
        .sum();
    let mut transaction = wallet.transaction().unwrap();
    transaction
        .write_at("spans-blocks", 7995, b"0123456789")
        .unwrap();
    transaction.truncate("grown", 0).unwrap();
    transaction.commit().unwrap();
    expected[7995..8005].copy_from_slice(b"0123456789");
    assert_eq!(*wallet.get("spans-blocks").unwrap(), expected);
    assert_eq!(wallet.unsealed_blocks().unwrap(), unsealed - replaced);
}

/// The Ada tool was given `noise(7, 40_001)` as `shuffled`, and reads back something else.
/// It wrote `rewritten` the same way, but then stored `noise(8, 40_001)` over it.
#[test]
fn a_value_that_the_ada_tool_shuffled_is_refused_and_salvaged() {
    let dir = fixtures("ada-shuffled");
    let mut wallet = Wallet::open(dir.path().join("shuffled.akt"), "pw").unwrap();
    assert!(
        wallet
            .get("shuffled")
            .unwrap_err()
            .to_string()
            .contains("out of order")
    );
    let (_dir, _, mut target) = new_wallet();
    let outcome = wallet.salvage_into(&mut target, false).unwrap();
    assert!(*target.get(&outcome.partial()[0]).unwrap() == noise(7, 40_001));

    assert_eq!(outcome.partial()[1], b"lost+found/shuffled.as-stored");
    assert!(*wallet.get("rewritten").unwrap() == noise(8, 40_001));

    wallet.remove("shuffled").unwrap();
    wallet.compact().unwrap();
    drop(wallet);
    let wallet = Wallet::open(dir.path().join("shuffled.akt"), "pw").unwrap();
    assert!(*wallet.get("rewritten").unwrap() == noise(8, 40_001));
}
