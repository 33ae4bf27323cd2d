//! The library's hot paths, in memory-backed files and with one round of key derivation.

use std::io;

use divan::Bencher;
use divan::counter::{BytesCount, ItemsCount};
use keystore_core::{Kdf, Kind, NewSlot, NewWallet, OpenOptions, Result, Wallet};
use tempfile::TempDir;

const LARGE: usize = 64 << 20;

fn main() {
    divan::main();
}

fn wallet(threads: usize, kdf: Kdf) -> (Wallet, TempDir) {
    let dir = tempfile::tempdir_in("/dev/shm")
        .or_else(|_| tempfile::tempdir())
        .expect("a temporary directory");
    let new = NewWallet::new(NewSlot::password(b"pw", kdf));
    (
        OpenOptions::new()
            .threads(threads)
            .create(dir.path().join("w.akt"), new)
            .expect("a new wallet"),
        dir,
    )
}

fn quick_wallet(threads: usize) -> (Wallet, TempDir) {
    wallet(threads, Kdf::pbkdf2(1, 1).expect("a valid range"))
}

fn put_large(wallet: &mut Wallet, value: &[u8]) -> Result<()> {
    let mut transaction = wallet.transaction()?;
    transaction.put("large", Kind::Binary, value)?;
    transaction.commit()
}

fn set_many(wallet: &mut Wallet, count: usize) -> Result<()> {
    let mut transaction = wallet.transaction()?;
    (0..count).try_for_each(|index| transaction.set(format!("site/{index}"), "a password"))?;
    transaction.commit()
}

#[divan::bench(args = [1, 2], sample_count = 10)]
fn write_large_on_threads(bencher: Bencher, threads: usize) {
    let value = vec![7; LARGE];
    let bencher = bencher
        .counter(BytesCount::new(LARGE))
        .with_inputs(|| quick_wallet(threads));
    bencher.bench_local_refs(|(wallet, _)| put_large(wallet, &value).expect("room for the value"));
}

#[divan::bench(args = [1, 2], sample_count = 10)]
fn read_large_on_threads(bencher: Bencher, threads: usize) {
    let (mut wallet, _dir) = quick_wallet(threads);
    put_large(&mut wallet, &vec![7; LARGE]).expect("room for the value");
    bencher
        .counter(BytesCount::new(LARGE))
        .bench_local(|| wallet.read_to("large", io::sink()).expect("a sound value"));
}

#[divan::bench(args = [10_000, 100_000], sample_count = 5)]
fn set_in_one_transaction(bencher: Bencher, count: usize) {
    let bencher = bencher
        .counter(ItemsCount::new(count))
        .with_inputs(|| quick_wallet(0));
    bencher.bench_local_refs(|(wallet, _)| set_many(wallet, count).expect("room for the values"));
}

#[divan::bench(args = [100, 10_000, 100_000], sample_count = 20)]
fn open_with_entries(bencher: Bencher, count: usize) {
    let (mut wallet, _dir) = quick_wallet(0);
    set_many(&mut wallet, count).expect("room for the values");
    let (locked, keys) = (wallet.locked(), wallet.keys().clone());
    drop(wallet);
    bencher.bench_local(|| drop(locked.open(&keys).expect("a sound wallet")));
}

#[divan::bench]
fn get_small(bencher: Bencher) {
    let (mut wallet, _dir) = quick_wallet(0);
    set_many(&mut wallet, 1000).expect("room for the values");
    bencher.bench_local(|| wallet.get("site/500").expect("a sound value"));
}

#[divan::bench]
fn set_and_commit(bencher: Bencher) {
    let (mut wallet, _dir) = quick_wallet(0);
    bencher.bench_local(|| {
        wallet
            .set("site", "a password")
            .expect("room for the value")
    });
}

#[divan::bench(sample_count = 5)]
fn derive_keys_with_800_000_rounds(bencher: Bencher) {
    let (wallet, _dir) = wallet(0, Kdf::pbkdf2(400_000, 400_000).expect("a valid range"));
    bencher.bench_local(|| {
        wallet
            .locked()
            .derive_keys("pw")
            .expect("the right password")
    });
}
