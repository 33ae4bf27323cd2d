//! Copying a wallet block by block.

use std::fs;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use keystore_core::replica::{Blocks, Replica};
use keystore_core::{
    DamageKind, Error, HistoryLimits, LockedWallet, NewWallet, OpenOptions, Rekey, Wallet,
};

use crate::support::{BLOCK, enter, names, new_wallet, noise, scratch, slot};

type Files = Vec<(u32, Vec<[u8; 4096]>)>;

fn locked(path: &Path) -> LockedWallet {
    let options = OpenOptions::new().lock_timeout(Duration::ZERO);
    options.open(path).unwrap()
}

fn read_all(blocks: &Blocks) -> Files {
    let read = |(file, count): (u32, u32)| {
        let mut all = vec![[0; 4096]; count as usize];
        blocks.read(file, 0, &mut all).unwrap();
        (file, all)
    };
    blocks.layout().into_iter().map(read).collect()
}

fn files(path: &Path) -> Files {
    read_all(&locked(path).blocks().unwrap())
}

fn layout(files: &Files) -> Vec<(u32, u32)> {
    files
        .iter()
        .map(|(id, all)| (*id, all.len() as u32))
        .collect()
}

/// Puts the blocks that differ, each file on a thread of its own.
fn fill(replica: Replica, held: &Files, wanted: &Files) -> Replica {
    std::thread::scope(|scope| {
        for (id, blocks) in wanted {
            let (replica, own) = (&replica, held.iter().find(|it| it.0 == *id));
            scope.spawn(move || {
                for (number, block) in blocks.iter().enumerate() {
                    if own.and_then(|it| it.1.get(number)).unwrap_or(&[0; 4096]) != block {
                        replica.put(*id, number as u32, &[*block]).unwrap();
                    }
                }
            });
        }
    });
    replica
}

fn empty(path: &Path, wanted: &Files) -> Replica {
    fill(
        Replica::empty(path, None, layout(wanted)).unwrap(),
        &Vec::new(),
        wanted,
    )
}

fn over(path: &Path, wanted: &Files) -> Replica {
    fill(
        Replica::over(&locked(path), layout(wanted)).unwrap(),
        &files(path),
        wanted,
    )
}

fn install(replica: Replica) -> bool {
    replica.install(|_| Ok::<_, Error>(true)).unwrap()
}

/// A wallet with a child, and its clone.
fn pair(dir: &Path, data_files: u32) -> [PathBuf; 2] {
    let [here, there] = ["here.akt", "there.akt"].map(|name| dir.join(name));
    let new = NewWallet::new(slot("pw")).data_files(data_files);
    let mut wallet = OpenOptions::new().create(&there, new).unwrap();
    let mut transaction = wallet.transaction().unwrap();
    transaction.add_child("child", slot("pw")).unwrap();
    transaction.set("large", noise(1, 1_500_000)).unwrap();
    transaction.commit().unwrap();
    drop(wallet);
    let (listed, replica) = (
        dir.read_dir().unwrap().count(),
        empty(&here, &files(&there)),
    );
    assert!(!here.exists());
    if cfg!(target_os = "linux") {
        assert_eq!(dir.read_dir().unwrap().count(), listed);
    }
    replica.publish().unwrap();
    assert!(files(&here) == files(&there));
    [here, there]
}

#[test]
fn a_replica_becomes_the_wallet_in_place() {
    let changes: [fn(Wallet); 4] = [
        |mut it| it.set("larger", noise(2, 3_000_000)).unwrap(),
        |it| enter(it, "child", "pw").set("inner", "1").unwrap(),
        |mut it| it.remove("larger").unwrap(),
        |mut it| it.rekey(Rekey::new().slot(1, slot("pw"))).unwrap(),
    ];
    for data_files in [0, 2] {
        let dir = scratch();
        let [here, there] = pair(dir.path(), data_files);
        let before = here.metadata().unwrap();
        for change in changes {
            change(Wallet::open(&there, "pw").unwrap());
            assert!(install(over(&here, &files(&there))));
            let paths = |path| Wallet::open_read_only(path, "pw").unwrap().paths();
            for (own, other) in paths(&here).into_iter().zip(paths(&there)) {
                assert!(fs::read(own).unwrap() == fs::read(other).unwrap());
            }
        }
        assert_eq!(here.metadata().unwrap().ino(), before.ino());
        assert_eq!(before.mode() & 0o777, 0o600);
    }
}

#[test]
fn changes_to_a_replica_stay_in_it_until_it_is_installed() {
    let dir = scratch();
    let [here, there] = pair(dir.path(), 1);
    Wallet::open(&there, "pw")
        .unwrap()
        .set("theirs", "1")
        .unwrap();
    let (before, replica) = (files(&here), over(&here, &files(&there)));
    let open = |replica: &Replica, read_only| {
        let options = OpenOptions::new().read_only(read_only);
        replica.open(&options).unwrap().unlock("pw").unwrap()
    };
    let (base, local) = (
        over(&here, &before),
        Wallet::open_read_only(&here, "pw").unwrap(),
    );
    let (old, mut wallet) = (open(&base, true), open(&replica, false));
    wallet.remove("large").unwrap();
    wallet.set("ours", noise(3, 9000)).unwrap();
    enter(wallet, "child", "pw").set("inner", "2").unwrap();
    assert!(old.get("large").unwrap() == local.get("large").unwrap());
    drop(local);
    assert!(files(&here) == before);

    let wanted = read_all(&open(&replica, true).blocks().unwrap());
    let agrees = |blocks: &Blocks| {
        assert!(matches!(locked(&here).blocks(), Err(Error::Busy { .. })));
        Ok::<_, Error>(read_all(blocks) == before)
    };
    assert!(replica.install(agrees).unwrap() && files(&here) == wanted);
    let wallet = Wallet::open(&here, "pw").unwrap();
    assert!(names(&wallet) == ["child", "ours", "theirs"] && wallet.verify().unwrap().is_sound());
    assert_eq!(*enter(wallet, "child", "pw").get("inner").unwrap(), b"2");
}

#[test]
fn a_wallet_that_changed_is_not_overwritten() {
    let dir = scratch();
    let [here, there] = pair(dir.path(), 0);
    Wallet::open(&there, "pw").unwrap().set("a", "1").unwrap();
    let [refused, stale] = [(); 2].map(|()| over(&here, &files(&there)));
    let before = files(&here);
    assert!(!refused.install(|_| Ok::<_, Error>(false)).unwrap() && files(&here) == before);
    Wallet::open(&here, "pw").unwrap().set("b", "2").unwrap();
    assert!(stale.open(&OpenOptions::new()).is_err() && !install(stale));
    assert!(Wallet::open(&here, "pw").unwrap().contains("b"));

    let before = files(&here);
    let published = empty(&here, &files(&there)).publish();
    assert!(matches!(published, Err(Error::WalletExists { .. })) && files(&here) == before);
    for layout in [&[(0, 6), (0, 6)][..], &[(0, 0)], &[(0, u32::MAX)]] {
        assert!(Replica::empty(&here, None, layout).is_err());
    }
    let replica = Replica::empty(&here, None, [(0, 6)]).unwrap();
    assert!(replica.put(0, 6, &[[0; 4096]]).is_err() && replica.put(1, 0, &[[0; 4096]]).is_err());
}

#[test]
fn data_files_come_back_alone_or_with_an_installation() {
    let dir = scratch();
    let [here, there] = pair(dir.path(), 2);
    let wanted = files(&there);
    let publish =
        |wanted: &Files, replace| empty(&here, &wanted[1..].to_vec()).publish_data_files(replace);
    assert!(matches!(
        publish(&wanted, false),
        Err(Error::WalletExists { .. })
    ));
    let other = scratch();
    assert!(publish(&files(&pair(other.path(), 2)[0]), true).is_err());
    fs::write(
        &Wallet::open_read_only(&here, "pw").unwrap().paths()[1],
        "lost",
    )
    .unwrap();
    publish(&wanted, true).unwrap();
    assert!(files(&here) == wanted);

    fs::remove_dir_all(here.with_extension("")).unwrap();
    publish(&wanted, false).unwrap();
    assert!(files(&here) == wanted);

    fs::remove_dir_all(here.with_extension("")).unwrap();
    let tolerant = locked(&here).with_options(|it| it.tolerate_damage(true));
    let replica = Replica::over(&tolerant, layout(&wanted)).unwrap();
    let held = read_all(&tolerant.blocks().unwrap());
    assert!(install(fill(replica, &held, &wanted)));
    assert!(files(&here) == wanted);
}

#[test]
fn only_chosen_blocks_are_verified() {
    let (_dir, path, mut wallet) = new_wallet();
    wallet.set("large", noise(1, 1_000_000)).unwrap();
    wallet.set("small", "secret").unwrap();
    let blocks = read_all(&wallet.blocks().unwrap()).remove(0).1;
    let data: Vec<_> = (0..).zip(&blocks).filter(|it| it.1[0] == 3).collect();
    let file = fs::File::options().write(true).open(&path).unwrap();
    let last = data.len() - 1;
    for (at, owner) in [
        (0, "large"),
        (200, "large"),
        (last - 1, "large"),
        (last, "small"),
    ] {
        let (number, block) = data[at];
        file.write_all_at(&[0; 4096], u64::from(number) * BLOCK)
            .unwrap();
        wallet.verify_blocks(|_, it| it != number).unwrap();
        for error in [
            wallet.verify_blocks(|_, it| it == number),
            wallet.verify_blocks(|_, _| true),
        ] {
            assert!(
                matches!(error, Err(Error::Damaged { name, kind: DamageKind::DataBlock, .. })
                if name == owner.as_bytes())
            );
        }
        file.write_all_at(block, u64::from(number) * BLOCK).unwrap();
    }
}

#[test]
fn a_record_of_sync_is_hidden_and_kept() {
    let (_dir, _, mut wallet) = new_wallet();
    let mut transaction = wallet.transaction().unwrap();
    transaction
        .keep_history(Some(HistoryLimits::DEFAULT))
        .unwrap();
    transaction.set("a", "1").unwrap();
    transaction.save().unwrap();
    for value in ["first", "second"] {
        transaction.set_sync_record("mark", value).unwrap();
        transaction.save().unwrap();
    }
    transaction.set_sync_record("mark", "second").unwrap();
    assert!(!transaction.is_dirty() && transaction.history().len() == 1);
    assert!(transaction.set(".akt/sync/mark", "forged").is_err());
    assert!(transaction.set_sync_record("mark", [0; 65_537]).is_err());
    transaction.undo().unwrap();
    transaction.commit().unwrap();
    wallet.rekey(Rekey::new().slot(1, slot("pw"))).unwrap();
    let (_dir, _, mut rescued) = new_wallet();
    wallet.salvage_into(&mut rescued, false).unwrap();
    assert!(rescued.is_empty() && rescued.sync_record("other").unwrap().is_none());
    assert_eq!(rescued.sync_record("mark").unwrap().unwrap(), b"second");
}
