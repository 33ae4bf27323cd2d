use std::path::{Path, PathBuf};

use keystore_core::{Kdf, NewSlot, NewWallet, OpenOptions, Wallet};
use tempfile::TempDir;

pub const BLOCK: u64 = 4096;

/// The header, the master block and one directory block, each with its spare.
pub const EMPTY: u64 = 6 * BLOCK;

pub fn slot(password: &str) -> NewSlot<'_> {
    NewSlot::password(password.as_bytes(), Kdf::pbkdf2(1, 1).unwrap())
}

/// In memory where the system has such a place, since the tests sync all the time.
pub fn scratch() -> TempDir {
    tempfile::tempdir_in("/dev/shm")
        .or_else(|_| tempfile::tempdir())
        .unwrap()
}

/// An empty wallet whose password is `pw`.
pub fn new_wallet() -> (TempDir, PathBuf, Wallet) {
    let dir = scratch();
    let path = dir.path().join("w.akt");
    let wallet = OpenOptions::new()
        .create(&path, NewWallet::new(slot("pw")))
        .unwrap();
    (dir, path, wallet)
}

/// A copy of a set of fixtures.
pub fn fixtures(set: &str) -> TempDir {
    fn copy(from: &Path, to: &Path) {
        std::fs::create_dir_all(to).unwrap();
        for item in from.read_dir().unwrap().map(Result::unwrap) {
            let target = to.join(item.file_name());
            if item.path().is_dir() {
                copy(&item.path(), &target);
            } else {
                std::fs::write(target, std::fs::read(item.path()).unwrap()).unwrap();
            }
        }
    }
    let dir = scratch();
    copy(
        &Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("tests/fixtures")
            .join(set),
        dir.path(),
    );
    dir
}

/// Bytes that differ at every offset and for every seed.
pub fn noise(seed: u64, length: usize) -> Vec<u8> {
    let mut state = seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) | 1;
    let mut next = || {
        state ^= state << 13;
        state ^= state >> 7;
        state ^= state << 17;
        state.to_le_bytes()
    };
    let mut bytes: Vec<u8> = (0..length.div_ceil(8))
        .map(|_| next())
        .collect::<Vec<_>>()
        .into_flattened();
    bytes.truncate(length);
    bytes
}

pub fn size(path: &Path) -> u64 {
    path.metadata().unwrap().len()
}

pub fn names(wallet: &Wallet) -> Vec<String> {
    wallet
        .list()
        .iter()
        .map(|entry| String::from_utf8_lossy(entry.name()).into_owned())
        .collect()
}

pub fn enter(parent: Wallet, name: &str, password: &str) -> Wallet {
    let child = parent.child(name).unwrap();
    drop(parent);
    child.unlock(password).unwrap()
}
