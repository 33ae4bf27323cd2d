//! Wallets in memory, batches, the writer, and errors that can be matched on.

use std::error::Error as _;
use std::io::{self, Read, Write};
use std::time::{Duration, UNIX_EPOCH};

use keystore_core::{
    Attributes, DamageKind, Error, Kind, Metadata, NewWallet, OpenOptions, Wallet,
};

use crate::guard::{put_block, reader};
use crate::support::*;

fn in_memory() -> Wallet {
    let options = OpenOptions::new().lock_timeout(Duration::from_secs(3600));
    options
        .create_in_memory(NewWallet::new(slot("pw")))
        .unwrap()
}

#[test]
fn a_wallet_in_memory_is_a_wallet_file_and_has_its_lock() {
    let mut wallet = in_memory();
    wallet.set("long", noise(1, 600_000)).unwrap();
    let (locked, keys) = (wallet.locked(), wallet.keys().clone());
    let impatient = locked.with_options(|it| it.read_only(true).lock_timeout(Duration::ZERO));
    assert!(matches!(impatient.open(&keys), Err(Error::Busy { .. })));
    let dir = scratch();
    std::fs::write(dir.path().join("w"), wallet.to_bytes().unwrap()).unwrap();
    assert!(*reader(&dir.path().join("w")).unwrap().get("long").unwrap() == noise(1, 600_000));
    std::thread::scope(|scope| {
        scope.spawn(|| locked.open(&keys).unwrap().remove("long").unwrap());
        drop(wallet);
    });
    let readers = [(); 2].map(|()| impatient.open(&keys).unwrap());
    assert_eq!(readers[1].to_bytes().unwrap().len() as u64, EMPTY);
    assert!(matches!(
        Wallet::from_bytes(b"some text", "pw"),
        Err(Error::NotAWallet { .. })
    ));
}

#[test]
fn a_child_does_not_wait_for_the_thread_that_holds_its_parent() {
    let (_dir, _, on_disk) = new_wallet();
    for mut parent in [on_disk, in_memory()] {
        let mut transaction = parent.transaction().unwrap();
        transaction.add_child("child", slot("pw")).unwrap();
        transaction.commit().unwrap();
        let (locked, keys) = (parent.locked(), parent.keys().clone());
        let forever = |it: OpenOptions| it.lock_timeout(Duration::from_secs(3600));
        let sent_away = std::thread::spawn(move || {
            let child = parent.child("child").unwrap().with_options(forever);
            assert!(
                child
                    .unlock("pw")
                    .unwrap_err()
                    .to_string()
                    .contains("this thread")
            );
            child
        });
        let child = sent_away.join().unwrap();
        let parent = locked.open(&keys).unwrap();
        assert!(matches!(
            child.unlock("pw"),
            Err(Error::Busy {
                by_this_thread: true,
                ..
            })
        ));
        // Another thread still waits its turn.
        std::thread::scope(|scope| {
            scope.spawn(|| child.unlock("pw").unwrap());
            drop(parent);
        });
    }
}

#[test]
fn many_values_read_as_they_do_one_by_one() {
    let (_dir, path, mut wallet) = new_wallet();
    let sizes = [0, 1, 40, 3984, 3985, 9000, 70_000, 40, 40, 40];
    let mut transaction = wallet.transaction().unwrap();
    for n in 0..700 {
        transaction
            .set(n.to_string(), noise(n, sizes[n as usize % 10]))
            .unwrap();
    }
    let names = || (0..720).rev().chain([3, 3]).map(|n: u64| n.to_string());
    let assert_same = |wallet: &Wallet, failures: usize| {
        let plain = |result: keystore_core::Result<_>| result.map_err(|it: Error| it.to_string());
        let many: Vec<_> = wallet.get_many(names()).map(plain).collect();
        assert!(many == names().map(|it| plain(wallet.get(it))).collect::<Vec<_>>());
        assert_eq!(many.iter().filter(|it| it.is_err()).count(), failures);
    };
    assert_same(&transaction, 20);
    transaction.commit().unwrap();
    drop(wallet);
    put_block(&path, 6, &[0; 4096]);
    assert_same(&reader(&path).unwrap(), 21);
}

#[test]
fn a_writer_stores_what_put_would_and_only_when_finished() {
    let mut transaction = in_memory().into_transaction().unwrap();
    let (value, attributes) = (noise(1, 9_000_000), Attributes::new(0o640, UNIX_EPOCH));
    let metadata = Metadata::new(Kind::File).attributes(attributes).times(5, 7);
    transaction.put("put", metadata, &value[..]).unwrap();
    let name = "n".repeat(3000);
    transaction.set(&name, "old").unwrap();
    for finishes in [false, true] {
        assert_eq!(*transaction.get(&name).unwrap(), b"old");
        let mut writer = transaction.writer(&name, metadata).unwrap();
        value
            .chunks(700_001)
            .for_each(|it| writer.write_all(it).unwrap());
        if finishes {
            assert_eq!(writer.finish().unwrap(), 9_000_000);
        }
    }
    let failing = value.as_slice().chain(Failing);
    assert!(matches!(
        transaction.put_local(&name, Kind::File, failing),
        Err(Error::Input(_))
    ));
    transaction
        .put_local("local", metadata, &value[..])
        .unwrap();
    transaction
        .put_local("empty", Kind::Binary, io::empty())
        .unwrap();
    transaction.save().unwrap();

    let wallet = Wallet::from_bytes(transaction.to_bytes().unwrap(), "pw").unwrap();
    let facts = |name: &str| {
        wallet
            .entry(name)
            .map(|it| (it.metadata(), it.fragments()))
            .unwrap()
    };
    for name in [&name, "local"] {
        let mut read = Vec::new();
        wallet.read_to_local(name, &mut read).unwrap();
        assert!(read == value && facts(name) == facts("put"));
    }
    assert_eq!(wallet.verify().unwrap().data_blocks(), 3 * facts("put").1);
    assert!(wallet.len() == 4 && transaction.writer(".akt/x", Kind::File).is_err());
}

struct Failing;

impl Read for Failing {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        Err(io::ErrorKind::BrokenPipe.into())
    }
}

#[test]
fn errors_keep_their_source_and_tell_the_kind_of_damage() {
    let (dir, path, mut wallet) = new_wallet();
    let source = |error: Error| {
        error
            .source()
            .unwrap()
            .downcast_ref::<io::Error>()
            .unwrap()
            .kind()
    };
    assert_eq!(
        source(Wallet::open(dir.path().join("none"), "pw").unwrap_err()),
        io::ErrorKind::NotFound
    );
    let failed = wallet
        .transaction()
        .unwrap()
        .put("a", Kind::File, Failing)
        .unwrap_err();
    assert_eq!(
        (failed.damage_kind(), source(failed)),
        (None, io::ErrorKind::BrokenPipe)
    );
    wallet.set("a", "value").unwrap();
    drop(wallet);
    let sound = std::fs::read(&path).unwrap();
    for (blocks, kind) in [
        (&[0, 4][..], DamageKind::Header),
        (&[1, 5], DamageKind::MasterBlock),
        (&[2, 3], DamageKind::Directory),
        (&[6], DamageKind::DataBlock),
    ] {
        let mut file = sound.clone();
        blocks
            .iter()
            .for_each(|number| file[number * 4096 + 4032..][..32].fill(1));
        let error = Wallet::from_bytes(file, "pw")
            .and_then(|it| it.get("a"))
            .unwrap_err();
        assert_eq!(error.damage_kind(), Some(kind));
    }
    let cut_short = Wallet::from_bytes(&sound[..sound.len() - 1], "pw").unwrap_err();
    assert_eq!(cut_short.damage_kind(), Some(DamageKind::Truncated));
}
