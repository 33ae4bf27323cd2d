//! Storing and fetching.

use std::io::{self, Read, Seek, SeekFrom};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, UNIX_EPOCH};

use keystore_core::{Attributes, Error, Kind, Metadata, OpenOptions, Rekey, Transaction, Wallet};

use crate::support::*;

#[test]
fn handles_cross_threads() {
    fn shared<T: Send + Sync>(_: &T) {}
    let (_dir, _, wallet) = new_wallet();
    let transaction: Transaction<'static> = wallet.into_transaction().unwrap();
    shared(&transaction);
    let wallet = std::thread::spawn(move || transaction.locked())
        .join()
        .unwrap()
        .unlock("pw")
        .unwrap();
    assert!(wallet.is_empty());
}

/// Long enough for the directory to be written out before the commit.
#[test]
fn a_large_value_streams_on_any_number_of_threads() {
    let (_dir, path, wallet) = new_wallet();
    drop(wallet);
    let value = noise(1, 80_000_000);
    for (writers, readers) in [(1, 5), (5, 1)] {
        let open = |threads| {
            OpenOptions::new()
                .threads(threads)
                .open(&path)
                .unwrap()
                .unlock("pw")
                .unwrap()
        };
        let mut transaction = open(writers).into_transaction().unwrap();
        assert_eq!(
            transaction.put("big", Kind::Binary, &value[..]).unwrap(),
            80_000_000
        );
        assert!(transaction.pending_bytes() < 2 << 20);
        transaction.rename("big", [b'b'; 2000]).unwrap();
        transaction.commit().unwrap();
        let (mut wallet, mut copy) = (open(readers), Vec::new());
        wallet.read_to([b'b'; 2000], &mut copy).unwrap();
        assert!(copy == value);
        wallet.remove([b'b'; 2000]).unwrap();
        assert_eq!(size(&path), EMPTY);
    }
}

#[test]
fn a_small_write_to_a_large_value_changes_few_blocks() {
    let (_dir, path, mut wallet) = new_wallet();
    wallet.set("big", noise(1, 3_000_000)).unwrap();
    let before = std::fs::read(&path).unwrap();
    let mut transaction = wallet.transaction().unwrap();
    transaction.write_at("big", 2_000_000, b"patch").unwrap();
    transaction.commit().unwrap();
    let after = std::fs::read(&path).unwrap();
    assert_eq!(after.len(), before.len() + 4096);
    assert!(
        before
            .chunks(4096)
            .zip(after.chunks(4096))
            .filter(|(old, new)| old != new)
            .count()
            <= 7
    );
}

#[test]
fn a_reader_reads_and_seeks() {
    let (_dir, _, mut wallet) = new_wallet();
    let value = noise(2, 700_000);
    wallet.set("value", &value).unwrap();
    let (mut reader, mut part, mut rest) = (wallet.reader("value").unwrap(), [0; 10], Vec::new());
    reader.seek(SeekFrom::End(-300_000)).unwrap();
    reader.read_exact(&mut part).unwrap();
    reader.seek(SeekFrom::Current(-20)).unwrap();
    reader.read_to_end(&mut rest).unwrap();
    assert!(part == value[400_000..400_010] && rest == value[399_990..]);
    assert!(reader.seek(SeekFrom::Current(-800_000)).is_err());
    reader.seek(SeekFrom::Start(u64::MAX)).unwrap();
    assert_eq!(reader.read(&mut part).unwrap(), 0);
}

struct Broken;

impl Read for Broken {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        Err(io::Error::other("unplugged"))
    }
}

#[test]
fn a_failing_input_leaves_the_old_value_and_the_transaction() {
    let (_dir, path, mut wallet) = new_wallet();
    wallet.set("name", "old").unwrap();
    let mut transaction = wallet.transaction().unwrap();
    transaction.set("other", "kept").unwrap();
    for length in [10, 3_000_000] {
        let result = transaction.put(
            "name",
            Kind::Binary,
            io::repeat(1).take(length).chain(Broken),
        );
        assert!(matches!(result, Err(Error::Input(_))));
    }
    transaction.commit().unwrap();
    assert_eq!(
        (
            &wallet.get("name").unwrap()[..],
            &wallet.get("other").unwrap()[..]
        ),
        (&b"old"[..], &b"kept"[..])
    );
    assert_eq!(size(&path), EMPTY + 2 * BLOCK);
}

#[test]
fn freed_blocks_are_reused_and_an_abort_leaves_no_trace() {
    let (_dir, path, mut wallet) = new_wallet();
    for round in 0..20 {
        wallet.set("churn", noise(round, 20_000)).unwrap();
        assert!(size(&path) <= EMPTY + 12 * BLOCK);
    }
    let before = std::fs::read(&path).unwrap();
    wallet
        .transaction()
        .unwrap()
        .set("never", noise(3, 600_000))
        .unwrap();
    assert!(std::fs::read(&path).unwrap() == before);
}

#[test]
fn names_and_sizes_have_limits() {
    let (_dir, _, mut wallet) = new_wallet();
    wallet.set([0xff; 3000], "").unwrap();
    for name in [&[b'n'; 3001][..], b"", b".akt/mine"] {
        assert!(matches!(wallet.set(name, "x"), Err(Error::Invalid { .. })));
        assert!(matches!(
            wallet.rename([0xff; 3000], name),
            Err(Error::Invalid { .. })
        ));
    }
    assert!(matches!(
        wallet.add([0xff; 3000], "x"),
        Err(Error::Exists { .. })
    ));
    assert_eq!(
        wallet.get(b"a\x1b[2J\xff").unwrap_err().to_string(),
        r"value 'a\u{1b}[2J\xff' not found"
    );
    let mut transaction = wallet.transaction().unwrap();
    assert!(matches!(
        transaction.write_at([0xff; 3000], u64::MAX, b"x"),
        Err(Error::Invalid { .. })
    ));
    assert!(matches!(
        transaction.truncate([0xff; 3000], 1 << 50),
        Err(Error::Invalid { .. })
    ));
}

#[test]
fn attributes_and_times_are_kept_without_a_data_block() {
    let (_dir, path, wallet) = new_wallet();
    let link = Attributes::symlink(UNIX_EPOCH - Duration::new(86_400, 1));
    let mut transaction = wallet.into_transaction().unwrap();
    transaction
        .put(
            "link",
            Metadata::new(Kind::File).attributes(link).times(10, 20),
            &b"target"[..],
        )
        .unwrap();
    transaction.commit().unwrap();
    assert_eq!(size(&path), EMPTY + BLOCK);
    let mut wallet = Wallet::open(&path, "pw").unwrap();
    let entry = wallet.entry("link").unwrap();
    assert_eq!(
        (entry.attributes(), entry.created(), entry.updated()),
        (Some(link), 10, 20)
    );
    assert_eq!(link.modified(), UNIX_EPOCH - Duration::new(86_400, 1));
    assert_eq!(names(&wallet), ["link"]);
    wallet.set("link", "text").unwrap();
    let entry = wallet.entry("link").unwrap();
    assert_eq!((entry.attributes(), entry.created()), (None, 10));
}

#[test]
fn a_detached_value_stays_usable_then_goes() {
    let (_dir, path, mut wallet) = new_wallet();
    wallet.set("open", noise(1, 50_000)).unwrap();
    let mut transaction = wallet.into_transaction().unwrap();
    let hidden = transaction.detach("open").unwrap();
    transaction.save().unwrap();
    transaction.write_at(&hidden, 50_000, b"more").unwrap();
    assert_eq!(
        (transaction.get(&hidden).unwrap().len(), transaction.len()),
        (50_004, 0)
    );
    transaction.commit().unwrap();
    let mut wallet = Wallet::open(&path, "pw").unwrap();
    assert!(!wallet.contains(&hidden));
    wallet.set("any", "").unwrap();
    assert_eq!(size(&path), EMPTY);
}

#[test]
fn zero_fill_decides_what_unused_bytes_hold() {
    let (_dir, path, wallet) = new_wallet();
    drop(wallet);
    for (zero_fill, block) in [(true, 6), (false, 7)] {
        OpenOptions::new()
            .zero_fill(zero_fill)
            .open(&path)
            .unwrap()
            .unlock("pw")
            .unwrap()
            .set(block.to_string(), "x")
            .unwrap();
        assert_eq!(
            std::fs::read(&path).unwrap()[block * 4096..][80..4048] == [0; 3968],
            zero_fill
        );
    }
}

#[test]
fn after_a_panic_in_the_callers_code_nothing_more_is_written() {
    struct Panics;
    impl Read for Panics {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            panic!("in a reader")
        }
    }
    let (_dir, path, mut wallet) = new_wallet();
    wallet.set("bank", "old").unwrap();
    let mut transaction = wallet.into_transaction().unwrap();
    assert!(
        catch_unwind(AssertUnwindSafe(|| transaction.put(
            "bank",
            Kind::Binary,
            Panics
        )))
        .is_err()
    );
    assert!(matches!(transaction.commit(), Err(Error::Poisoned)));

    let mut wallet = Wallet::open(&path, "pw").unwrap();
    wallet.on_progress(|_| panic!("in a callback"));
    assert!(
        catch_unwind(AssertUnwindSafe(
            || wallet.rekey(Rekey::new().slot(1, slot("new")))
        ))
        .is_err()
    );
    assert!(matches!(wallet.set("a", "b"), Err(Error::Poisoned)));
    drop(wallet);
    assert_eq!(
        *Wallet::open(&path, "pw").unwrap().get("bank").unwrap(),
        b"old"
    );
}
