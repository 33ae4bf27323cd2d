//! Damage gives an error or the right value, never a wrong one; and salvage gets the rest.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use keystore_core::{NewWallet, OpenOptions, Salvage, Wallet};

use crate::support::*;

type Values = BTreeMap<Vec<u8>, Vec<u8>>;

pub fn values(wallet: &Wallet) -> Values {
    wallet
        .list()
        .iter()
        .filter_map(|it| Some((it.name().to_vec(), wallet.get(it.name()).ok()?.to_vec())))
        .collect()
}

pub fn tolerant(path: &Path, password: &str) -> keystore_core::Result<Wallet> {
    OpenOptions::new()
        .tolerate_damage(true)
        .open(path)?
        .unlock(password)
}

pub fn salvage(path: &Path, password: &str, keep_partial: bool) -> (Salvage, Values) {
    let (before, (_dir, _, mut target)) = (fs::read(path).unwrap(), new_wallet());
    let outcome = tolerant(path, password)
        .unwrap()
        .salvage_into(&mut target, keep_partial)
        .unwrap();
    assert!(fs::read(path).unwrap() == before);
    (outcome, values(&target))
}

/// The damage must be noticed, and whatever still reads must be right.
fn assert_noticed(path: &Path, password: &str, damaged: &[u8], expected: &Values, what: &str) {
    fs::write(path, damaged).unwrap();
    let open = |options: OpenOptions| {
        let locked = options.open(path)?;
        // A flipped counter could demand seconds of work, within the limit.
        let cheap = |slot: &keystore_core::SlotInfo| matches!(slot.kind(), keystore_core::SlotKind::Pbkdf2 { key_rounds, iv_rounds, .. } if key_rounds.max(iv_rounds) < 50_000);
        if locked.slots()?.iter().all(cheap) {
            locked.unlock(password)
        } else {
            Err(keystore_core::Error::WrongPassword)
        }
    };
    for wallet in [
        OpenOptions::new().read_only(true),
        OpenOptions::new().tolerate_damage(true),
    ]
    .into_iter()
    .flat_map(open)
    {
        assert!(
            values(&wallet)
                .iter()
                .all(|(name, value)| expected.get(name) == Some(value)),
            "{what}"
        );
        assert!(!wallet.verify().unwrap().is_sound(), "{what}");
    }
}

#[test]
fn every_flipped_bit_is_noticed() {
    let (_dir, path, mut wallet) = new_wallet();
    wallet.set("short", "secret").unwrap();
    wallet.set("long", noise(1, 5000)).unwrap();
    let (expected, sound) = (values(&wallet), fs::read(&path).unwrap());
    drop(wallet);
    for at in (0..sound.len()).filter(|at| at % 4096 < 130 || at % 4096 >= 3990 || at % 23 == 0) {
        let mut damaged = sound.clone();
        damaged[at] ^= 1 << (at % 8);
        assert_noticed(&path, "pw", &damaged, &expected, &format!("byte {at}"));
    }
}

#[test]
fn flipped_bits_in_unsealed_blocks_are_noticed() {
    let dir = fixtures("ada");
    let path = dir.path().join("newline.akt");
    let (expected, sound) = (
        values(&Wallet::open(&path, "pw\n").unwrap()),
        fs::read(&path).unwrap(),
    );
    assert!(
        tolerant(&path, "pw\n")
            .unwrap()
            .verify()
            .unwrap()
            .is_sound()
    );
    for at in [0, 3, 7, 9, 17, 21, 23, 30, 40, 70, 2000, 4050, 4070] {
        let mut damaged = sound.clone();
        damaged[3 * 4096 + at] ^= 0x10;
        fs::write(&path, damaged).unwrap();
        assert!(
            !expected.is_empty() && values(&Wallet::open(&path, "pw\n").unwrap()).is_empty(),
            "byte {at}"
        );
    }
}

#[test]
fn swapped_replayed_and_dropped_blocks_are_noticed() {
    let (_dir, path, mut wallet) = new_wallet();
    let mut versions = Vec::new();
    for seed in 0..3 {
        wallet.set("a", noise(seed, 3 * 3984)).unwrap();
        wallet.set("b", noise(seed + 10, 2 * 3984)).unwrap();
        versions.push(fs::read(&path).unwrap());
    }
    wallet.compact().unwrap();
    let (expected, sound) = (values(&wallet), fs::read(&path).unwrap());
    drop(wallet);
    versions.extend([sound.clone(), vec![0; 4096]]);
    let mut tried = 0;
    for target in (0..sound.len()).step_by(4096).filter(|at| sound[*at] == 3) {
        // An older copy of the very same fragment is no damage.
        let others = versions
            .iter()
            .flat_map(|file| file.chunks(4096))
            .filter(|it| it[80..] != sound[target..][80..4096]);
        for (index, other) in others.enumerate() {
            let mut damaged = sound.clone();
            damaged[target..][..4096].copy_from_slice(other);
            assert_noticed(
                &path,
                "pw",
                &damaged,
                &expected,
                &format!("block {index} at {target}"),
            );
            tried += 1;
        }
    }
    assert!(tried > 150);
}

fn spoil(path: &Path, kind: u8, nth: usize) {
    let mut file = fs::read(path).unwrap();
    file.chunks_mut(4096)
        .filter(|block| block[0] == kind)
        .nth(nth)
        .unwrap()[3900..4000]
        .fill(0x55);
    fs::write(path, file).unwrap();
}

/// As akt 0.1 does when it opens a wallet for writing.
fn wipe_spares(path: &Path) {
    let mut file = fs::read(path).unwrap();
    (file.chunks_mut(4096).filter(|block| block[0] == 4)).for_each(|block| block.fill(0));
    fs::write(path, file).unwrap();
}

#[test]
fn a_directory_block_with_no_spare_gives_what_the_seals_allow() {
    let (_dir, path, mut wallet) = new_wallet();
    crate::guard::fill(&mut wallet, 0..30);
    let expected = values(&wallet);
    drop(wallet);
    wipe_spares(&path);
    let sound = fs::read(&path).unwrap();
    let with = |at: usize, spoil: &dyn Fn(&mut [u8])| {
        let mut file = sound.clone();
        spoil(&mut file[2 * 4096 + at..]);
        fs::write(&path, file).unwrap();
    };
    for at in [1, 100] {
        with(at, &|bytes| bytes[0] ^= 4);
        let mut wallet = Wallet::open(&path, "pw").unwrap();
        assert!(values(&wallet) == expected && wallet.condition().faults().len() == 1);
        wallet.set("later", "").unwrap();
        assert!(wallet.verify().unwrap().is_sound());
    }
    // The head, names, the gap, records and the MAC.
    for (at, named) in [
        (0, 30),
        (304, 28),
        (704, 28),
        (1504, 30),
        (3008, 28),
        (4080, 30),
    ] {
        with(at, &|bytes| bytes[..16].fill(0));
        let (outcome, found) = salvage(&path, "pw", false);
        let is_right = |(name, value): &(&Vec<u8>, &Vec<u8>)| expected.get(*name) == Some(value);
        assert!(found.iter().filter(is_right).count() >= named, "at {at}");
        assert!(
            found
                .values()
                .all(|it| expected.values().any(|value| value == it)),
            "at {at}"
        );
        let mut others = found.iter().filter(|it| !is_right(it));
        assert!(
            others.all(|(name, _)| name.starts_with(b"lost+found/entry-")),
            "at {at}"
        );
        assert!(found.len() == 30 || at == 3008, "at {at}");
        assert!(!outcome.problems().is_empty());
    }
}

#[test]
fn salvage_reaches_beyond_broken_directory_blocks() {
    let (_dir, path, mut wallet) = new_wallet();
    let mut transaction = wallet.transaction().unwrap();
    (0..200).for_each(|n| {
        transaction
            .set(format!("name {n:03}"), noise(n, 100))
            .unwrap()
    });
    transaction.set("long", noise(1, 700_000)).unwrap();
    transaction.commit().unwrap();
    let expected = values(&wallet);
    drop(wallet);
    wipe_spares(&path);
    let mut file = fs::read(&path).unwrap();
    let pages = file.chunks_mut(4096).filter(|block| block[0] == 2);
    pages
        .step_by(2)
        .take(2)
        .for_each(|page| page[16..].fill(0x55));
    fs::write(&path, file).unwrap();
    assert!(
        Wallet::open(&path, "pw")
            .unwrap_err()
            .to_string()
            .contains("directory block 2 fails")
    );
    let (outcome, found) = salvage(&path, "pw", false);
    assert!(
        found.iter().all(|(name, value)| expected[name] == *value)
            && found.contains_key(&b"long"[..])
    );
    assert_eq!(
        (outcome.copied(), found.len(), outcome.problems().len()),
        (201 - 2 * 37, 201 - 2 * 37, 1)
    );
}

#[test]
fn salvage_gets_past_the_header_and_the_master_and_keeps_parts() {
    let (_dir, path, mut wallet) = new_wallet();
    let mut value = noise(1, 3 * 3984);
    wallet.set("hit", &value).unwrap();
    wallet.set("spared", "whole").unwrap();
    drop(wallet);
    wipe_spares(&path);
    [(b'A', 0), (1, 0), (3, 1)]
        .into_iter()
        .for_each(|(kind, nth)| spoil(&path, kind, nth));
    let (outcome, found) = salvage(&path, "pw", true);
    assert_eq!(
        (outcome.problems().len(), outcome.lost()[0].name()),
        (2, &b"hit"[..])
    );
    value[3984..2 * 3984].fill(0);
    assert!(
        found
            == [
                (b"spared".to_vec(), b"whole".to_vec()),
                (outcome.partial()[0].clone(), value)
            ]
            .into()
    );
}

#[test]
fn salvage_copes_with_a_lost_data_file_and_a_lost_end() {
    let dir = scratch();
    let path = dir.path().join("w.akt");
    let mut wallet = OpenOptions::new()
        .create(&path, NewWallet::new(slot("pw")).data_files(2))
        .unwrap();
    ["a", "b", "c", "d"]
        .iter()
        .for_each(|name| wallet.set(name, name).unwrap());
    let paths = wallet.paths();
    drop(wallet);
    fs::remove_file(&paths[1]).unwrap();
    fs::File::options()
        .write(true)
        .open(&paths[2])
        .unwrap()
        .set_len(2 * BLOCK + 5)
        .unwrap();
    let (outcome, found) = salvage(&path, "pw", true);
    assert_eq!(
        (outcome.lost().len(), found),
        (3, [(b"b".to_vec(), b"b".to_vec())].into())
    );
}
