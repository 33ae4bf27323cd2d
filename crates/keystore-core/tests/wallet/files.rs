//! Creating, finding and locking the files.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;
use std::time::Duration;

use keystore_core::{Error, FileInfo, NewWallet, OpenOptions, Wallet};

use crate::support::*;

fn mode(path: &Path) -> u32 {
    path.metadata().unwrap().permissions().mode() & 0o777
}

#[test]
fn replacing_keeps_the_link_and_the_mode_and_fails_whole() {
    let (dir, path, mut wallet) = new_wallet();
    wallet.set("old", "value").unwrap();
    let (stale, keys) = (wallet.locked(), wallet.keys().clone());
    drop(wallet);
    assert_eq!(mode(&path), 0o600);
    fs::set_permissions(&path, Permissions::from_mode(0o640)).unwrap();
    let link = dir.path().join("link.akt");
    symlink("w.akt", &link).unwrap();
    let create = |new| OpenOptions::new().create(&link, new);

    assert!(matches!(
        create(NewWallet::new(slot("new"))),
        Err(Error::WalletExists { .. })
    ));
    fs::write(dir.path().join("link"), "in the way of the data files").unwrap();
    assert!(create(NewWallet::new(slot("new")).replace(true).data_files(2)).is_err());
    assert_eq!(names(&stale.open(&keys).unwrap()), ["old"]);

    assert!(
        create(NewWallet::new(slot("new")).replace(true))
            .unwrap()
            .is_empty()
    );
    assert!(link.is_symlink() && mode(&path) == 0o640);
    assert!(matches!(stale.open(&keys), Err(Error::StaleKeys)));
    assert_eq!(dir.path().read_dir().unwrap().count(), 3);
}

#[test]
fn a_split_wallet_keeps_its_data_in_its_data_files() {
    let dir = scratch();
    let path = dir.path().join("split.akt");
    let mut wallet = OpenOptions::new()
        .create(&path, NewWallet::new(slot("pw")).data_files(3))
        .unwrap();
    wallet.set("value", noise(1, 1_000_000)).unwrap();
    let paths = wallet.paths();
    assert_eq!(
        paths[3],
        dir.path()
            .join(format!("split/{}-3.dkt", wallet.info().uuid()))
    );
    assert!(
        paths[1..]
            .iter()
            .all(|it| size(it) > 50 * BLOCK && mode(it) == 0o600)
            && size(&path) < 14 * BLOCK
    );
    assert_eq!(FileInfo::read(&paths[2]).unwrap().storage_id(), 2);
    drop(wallet);

    assert!(matches!(
        Wallet::open(&paths[1], "pw"),
        Err(Error::NotAWallet { .. })
    ));
    fs::rename(dir.path().join("split"), dir.path().join("moved")).unwrap();
    assert!(
        matches!(Wallet::open(&path, "pw"), Err(Error::MissingDataFile { path, .. }) if path == paths[1])
    );
    let wallet = OpenOptions::new()
        .data_dir(dir.path().join("moved"))
        .open(&path)
        .unwrap()
        .unlock("pw")
        .unwrap();
    assert!(*wallet.get("value").unwrap() == noise(1, 1_000_000));
}

#[test]
fn readers_share_the_lock_and_a_writer_holds_it_alone() {
    let (_dir, path, writer) = new_wallet();
    let open = |read_only| {
        OpenOptions::new()
            .read_only(read_only)
            .lock_timeout(Duration::ZERO)
            .open(&path)
            .unwrap()
            .unlock("pw")
    };
    assert!(
        matches!(open(true), Err(Error::Busy { .. }))
            && matches!(open(false), Err(Error::Busy { .. }))
    );
    drop(writer);
    let (mut first, _second) = (open(true).unwrap(), open(true).unwrap());
    assert!(matches!(open(false), Err(Error::Busy { .. })));
    assert!(matches!(first.set("a", "b"), Err(Error::ReadOnly)));
}

#[test]
fn twenty_writers_at_once_all_succeed() {
    let (_dir, path, wallet) = new_wallet();
    drop(wallet);
    std::thread::scope(|scope| {
        for index in 0..20 {
            let path = &path;
            scope.spawn(move || {
                Wallet::open(path, "pw")
                    .unwrap()
                    .set(format!("name {index}"), noise(index, 9000))
                    .unwrap()
            });
        }
    });
    let wallet = Wallet::open(&path, "pw").unwrap();
    assert!(
        (0..20).all(|index| *wallet.get(format!("name {index}")).unwrap() == noise(index, 9000))
    );
}

#[test]
fn other_files_are_refused_with_the_cause() {
    let (dir, path, mut wallet) = new_wallet();
    wallet.set("a", "b").unwrap();
    drop(wallet);
    let sound = fs::read(&path).unwrap();
    let cases: [(&[u8], &str); 6] = [
        (b"", "the file is not a keystore: it is empty"),
        (
            b"some text",
            "the file is not a keystore: it does not start",
        ),
        (
            &sound[..100],
            "the keystore file is corrupted: the file is truncated",
        ),
        (
            &sound[..4096],
            "the keystore file is corrupted: the file is truncated",
        ),
        (
            &sound[..8192],
            "the keystore file is corrupted: the file is truncated",
        ),
        (
            &sound[..sound.len() - 1],
            "the file is truncated: blocks of 'a' are missing",
        ),
    ];
    for (contents, message) in cases {
        fs::write(&path, contents).unwrap();
        let error = Wallet::open(&path, "pw").unwrap_err().to_string();
        assert!(error.contains(message), "{error}");
        assert!(fs::read(&path).unwrap() == contents);
    }
    assert!(matches!(
        Wallet::open(dir.path(), "pw"),
        Err(Error::NotAWallet { .. })
    ));
    assert!(matches!(
        Wallet::open("/dev/null", "pw"),
        Err(Error::NotAWallet { .. })
    ));
}

#[test]
fn a_commit_to_a_replaced_file_fails() {
    let (dir, path, mut wallet) = new_wallet();
    fs::copy(&path, dir.path().join("copy")).unwrap();
    fs::rename(dir.path().join("copy"), &path).unwrap();
    assert!(matches!(wallet.set("a", "b"), Err(Error::Replaced { .. })));
}

#[test]
fn an_older_copy_of_a_split_wallet_leaves_the_newer_ones_blocks() {
    let dir = scratch();
    let (path, backup) = (dir.path().join("w.akt"), dir.path().join("w.bak"));
    let mut wallet = OpenOptions::new()
        .create(&path, NewWallet::new(slot("pw")).data_files(1))
        .unwrap();
    fs::copy(&path, &backup).unwrap();
    wallet.set("newer", noise(1, 9000)).unwrap();
    drop(wallet);
    Wallet::open(&backup, "pw")
        .unwrap()
        .set("older", "copy")
        .unwrap();
    let mut wallet = Wallet::open(&path, "pw").unwrap();
    assert!(*wallet.get("newer").unwrap() == noise(1, 9000));
    assert_eq!(
        (
            wallet.verify().unwrap().free_bytes(),
            wallet.compact().unwrap()
        ),
        (BLOCK, BLOCK)
    );
}
