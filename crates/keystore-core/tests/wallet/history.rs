//! Earlier values, and undoing.

use std::collections::BTreeMap;
use std::io::{self, Read};
use std::num::NonZero;
use std::time::UNIX_EPOCH;

use keystore_core::{
    Attributes, HistoryLimits, Kind, Metadata, Rekey, Result, Transaction, Wallet,
};

use crate::support::{fixtures, names, new_wallet, noise, size, slot};

fn change(
    wallet: &mut Wallet,
    steps: impl FnOnce(&mut Transaction<'_>) -> Result<()>,
) -> Result<()> {
    let mut transaction = wallet.transaction()?;
    steps(&mut transaction)?;
    transaction.commit()
}

fn keep(wallet: &mut Wallet, versions: u32, bytes: u64) {
    let limits = NonZero::new(versions).map(|versions| HistoryLimits::new(versions, bytes));
    change(wallet, |it| it.keep_history(limits)).unwrap();
}

/// The earlier values of an entry, the latest first.
fn versions(wallet: &Wallet, name: &str) -> Vec<String> {
    let steps = wallet
        .history()
        .into_iter()
        .filter(|it| it.present_name() == name.as_bytes());
    let values = steps.filter_map(|step| Some(wallet.get(step.old_value()?.name()).unwrap()));
    values
        .map(|value| String::from_utf8_lossy(&value).into_owned())
        .collect()
}

fn state(wallet: &Wallet) -> BTreeMap<Vec<u8>, (Metadata, Vec<u8>)> {
    let entries = wallet.list().into_iter();
    (entries.map(|it| {
        (
            it.name().into(),
            (it.metadata(), wallet.get(it.name()).unwrap().to_vec()),
        )
    }))
    .collect()
}

#[test]
fn any_change_is_undone_and_redone_exactly() {
    let (_dir, path, mut wallet) = new_wallet();
    keep(&mut wallet, 2, 40_000);
    let names = [vec![b'a'], vec![b'b'], vec![b'c'; 3000], b"d/e".to_vec()];
    let file = Metadata::new(Kind::File).attributes(Attributes::new(0o640, UNIX_EPOCH));
    for round in 0..60 {
        let before = state(&wallet);
        let steps = |it: &mut Transaction<'_>| {
            it.set("round", round.to_string())?;
            for dice in noise(round, 24).chunks(4) {
                let [one, other] = [1, 2].map(|at| &names[usize::from(dice[at]) % 4]);
                let value = noise(round, usize::from(dice[3] % 4) * 3000);
                // A step that is refused must leave no trace either.
                let _ = match dice[0] % 5 {
                    0 => it.remove(one),
                    1 => it.rename(one, other),
                    2 => it.set(one, value),
                    3 => it.put_local(one, file, &value[..]).map(drop),
                    _ => it.put(one, file, &value[..]).map(drop),
                };
            }
            Ok(())
        };
        change(&mut wallet, steps).unwrap();
        let after = state(&wallet);
        for expected in [&before, &after] {
            drop(wallet);
            wallet = Wallet::open(&path, "pw").unwrap();
            change(&mut wallet, |it| it.undo()).unwrap();
            assert!(state(&wallet) == *expected, "round {round}");
        }
    }
    assert!(wallet.verify().unwrap().is_sound());
}

#[test]
fn a_value_is_kept_without_a_copy_and_the_limits_hold() {
    let (_dir, path, mut wallet) = new_wallet();
    wallet.set("pin", "off").unwrap();
    wallet.set("pin", "0").unwrap();
    assert!(wallet.history().is_empty() && wallet.history_limits().is_none());
    keep(&mut wallet, 3, 100_000);
    (1..=5).for_each(|n| wallet.set("pin", n.to_string()).unwrap());
    assert_eq!(versions(&wallet, "pin"), ["4", "3", "2"]);

    wallet.set("large", noise(1, 2 << 20)).unwrap();
    let before = size(&path);
    wallet.remove("large").unwrap();
    assert!(size(&path) < before + 200_000);
    assert_eq!((versions(&wallet, "large").len(), wallet.len()), (1, 1));
    wallet.set("other", "x").unwrap();
    assert!(versions(&wallet, "large").is_empty());
    assert_eq!(versions(&wallet, "pin").len(), 3);

    wallet.rename("pin", "moved").unwrap();
    change(&mut wallet, |it| {
        (0..1100).try_for_each(|n| it.set(format!("n{n}"), ""))
    })
    .unwrap();
    wallet.set("other", "y").unwrap();
    assert_eq!(wallet.history().len(), 1 + 1000 + 1 + 3);
    assert_eq!(versions(&wallet, "moved"), ["4", "3", "2"]);
    keep(&mut wallet, 0, 0);
    assert!(wallet.history().is_empty());
    assert_eq!(wallet.verify().unwrap().data_blocks(), 2);
}

#[test]
fn history_follows_an_entry_and_purging_takes_all_of_it() {
    let (_dir, _, mut wallet) = new_wallet();
    keep(&mut wallet, 9, 1 << 20);
    for (name, value) in [("a", "a1"), ("a", "a2"), ("b", "b1"), ("b", "b2")] {
        wallet.set(name, value).unwrap();
    }
    change(&mut wallet, |it| {
        it.remove("b").and_then(|()| it.rename("a", "b"))
    })
    .unwrap();
    assert_eq!(versions(&wallet, "b"), ["b2", "b1", "a1"]);
    change(&mut wallet, |it| it.undo()).unwrap();
    assert_eq!(
        [versions(&wallet, "a"), versions(&wallet, "b")],
        [["a1"], ["b1"]]
    );

    wallet.rename("a", "c").unwrap();
    wallet.set("a", "another").unwrap();
    change(&mut wallet, |it| it.purge(|name| name == b"c")).unwrap();
    assert_eq!(names(&wallet), ["a", "b"]);
    let old_values = wallet
        .history()
        .into_iter()
        .filter_map(|step| step.old_value());
    assert_eq!(
        (old_values.count(), versions(&wallet, "b")),
        (1, vec!["b1".into()])
    );
    assert!(change(&mut wallet, |it| it.undo()).is_err());
}

#[test]
fn a_failed_step_changes_nothing_and_an_unrecorded_one_stops_undo() {
    struct Broken;
    impl Read for Broken {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::ErrorKind::Other.into())
        }
    }
    let (_dir, _, mut wallet) = new_wallet();
    keep(&mut wallet, 9, 1 << 20);
    wallet.set("a", "1").unwrap();
    wallet.set("a", "2").unwrap();
    let hidden = wallet.history()[0].old_value().unwrap().name().to_vec();
    let mut transaction = wallet.transaction().unwrap();
    for name in ["a", "new"] {
        assert!(
            transaction
                .put(name, Kind::Binary, io::repeat(1).take(9000).chain(Broken))
                .is_err()
        );
    }
    assert!(transaction.set(&hidden, "x").is_err() && transaction.rename(&hidden, "x").is_err());
    transaction.commit().unwrap();
    assert_eq!(
        (&wallet.get("a").unwrap()[..], wallet.history().len()),
        (&b"2"[..], 2)
    );
    change(&mut wallet, |it| it.undo()).unwrap();

    change(&mut wallet, |it| it.write_at("a", 1, b"more")).unwrap();
    let refusal = change(&mut wallet, |it| it.undo()).unwrap_err();
    assert!(refusal.to_string().contains("changed since"), "{refusal}");
}

/// The Ada tool and akt 0.1 each added an entry to it after its last change.
#[test]
fn the_fixture_keeps_its_history_through_compact_rekey_and_salvage() {
    let dir = fixtures("history");
    let mut wallet = Wallet::open(dir.path().join("history.akt"), "pw").unwrap();
    wallet.compact().unwrap();
    wallet.rekey(Rekey::new().slot(1, slot("pw"))).unwrap();
    let (_other, _, mut salvaged) = new_wallet();
    wallet.salvage_into(&mut salvaged, true).unwrap();
    for mut wallet in [wallet, salvaged] {
        assert_eq!(wallet.history_limits().unwrap().versions().get(), 5);
        assert_eq!(names(&wallet), ["by-ada", "by-akt-0.1", "new"]);
        assert_eq!(versions(&wallet, "new"), ["two", "one"]);
        change(&mut wallet, |it| it.undo()).unwrap();
        assert_eq!(*wallet.get("gone").unwrap(), b"removed");
    }
}

#[test]
fn a_value_that_is_emptied_or_detached_is_kept() {
    let (_dir, _, mut wallet) = new_wallet();
    keep(&mut wallet, 9, 1 << 20);
    wallet.set("a", "1").unwrap();
    change(&mut wallet, |it| {
        it.truncate("a", 0).and_then(|()| it.write_at("a", 0, b"2"))
    })
    .unwrap();
    let replace_while_open = |it: &mut Transaction<'_>, value| {
        it.set("draft", value)?;
        let hidden = it.detach("a")?;
        it.rename("draft", "a").map(|()| hidden)
    };
    change(&mut wallet, |it| {
        replace_while_open(it, "3").and_then(|hidden| it.remove(hidden))
    })
    .unwrap();
    assert_eq!(versions(&wallet, "a"), ["2", "1"]);
    change(&mut wallet, |it| it.undo()).unwrap();
    assert_eq!(*wallet.get("a").unwrap(), b"2");

    // Saved while the old value is still open, the change has a gap, and is not offered for undoing.
    let mut transaction = wallet.transaction().unwrap();
    let hidden = replace_while_open(&mut transaction, "4").unwrap();
    transaction.save().unwrap();
    assert!(transaction.undo().is_err());
    transaction.remove(hidden).unwrap();
    transaction.commit().unwrap();
    assert_eq!(versions(&wallet, "a")[0], "2");
}

#[test]
fn versions_stay_with_a_name_that_is_saved_over_in_any_way() {
    let (_dir, _, mut wallet) = new_wallet();
    keep(&mut wallet, 10, 1 << 20);
    wallet.set("a", "1").unwrap();
    wallet.rename("a", "a~").unwrap();
    wallet.set("a", "2").unwrap();
    wallet.remove("a~").unwrap();
    wallet.set("new", "3").unwrap();
    change(&mut wallet, |it| {
        it.remove("a").and_then(|()| it.rename("new", "a"))
    })
    .unwrap();
    wallet.rename("a", "b").unwrap();
    assert_eq!(versions(&wallet, "b"), ["2", "1"]);
    change(&mut wallet, |it| it.purge(|name| name == b"b")).unwrap();
    assert!(wallet.history().iter().all(|it| it.old_value().is_none()));
}

#[test]
fn history_cannot_be_rewritten_and_undo_skips_no_change() {
    let (_dir, _, mut wallet) = new_wallet();
    keep(&mut wallet, 10, 1 << 20);
    ["1", "2"]
        .iter()
        .for_each(|value| wallet.set("a", value).unwrap());
    let hidden = wallet.history()[0].old_value().unwrap().name().to_vec();
    assert!(change(&mut wallet, |it| it.write_at(&hidden, 0, b"x")).is_err());
    change(&mut wallet, |it| it.add_child("child", slot("pw"))).unwrap();
    assert!(change(&mut wallet, |it| it.undo()).is_err());
    assert_eq!(versions(&wallet, "a"), ["1"]);
}
