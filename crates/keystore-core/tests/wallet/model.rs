//! Random operations against a map, in a root wallet and two children that share its files.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

use keystore_core::{
    Attributes, Error, Kind, Metadata, NewWallet, OpenOptions, Rekey, Transaction, Wallet,
};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::support::*;

/// A value, and its mode if it has one.
type Stored = (Vec<u8>, Option<u32>);
type Model = BTreeMap<Vec<u8>, Stored>;

#[derive(Clone, Debug)]
enum Change {
    Put(u8, usize, Option<u32>),
    Many(u8),
    Remove(u8),
    RemoveMany,
    Rename(u8, u8),
    Write(u8, usize, usize),
    Truncate(u8, usize),
    Chmod(u8, u32),
}

#[derive(Clone, Debug)]
enum Step {
    Commit(Vec<Change>),
    Abort(Vec<Change>),
    Reopen(usize),
    Compact,
    Verify,
    Rekey,
}

/// Some names are long, so that renaming has to move an entry to another block.
fn name(index: u8) -> Vec<u8> {
    vec![b'a' + index; [1, 9, 40, 700, 3000][usize::from(index) % 5]]
}

fn length() -> impl Strategy<Value = usize> {
    prop_oneof![
        4 => 0..100usize,
        4 => (0..4usize, 0..3usize).prop_map(|(blocks, extra)| (blocks * 3984 + extra).saturating_sub(1)),
        2 => 0..40_000usize,
        1 => 200_000..900_000usize,
        1 => (63..66usize).prop_map(|blocks| blocks * 3984),
    ]
}

fn changes() -> impl Strategy<Value = Vec<Change>> {
    let (key, mode) = (|| 0..10u8, || 0..0o1000u32);
    let change = prop_oneof![
        6 => (key(), length(), proptest::option::of(mode())).prop_map(|(k, n, m)| Change::Put(k, n, m)),
        1 => any::<u8>().prop_map(Change::Many),
        2 => key().prop_map(Change::Remove),
        1 => Just(Change::RemoveMany),
        4 => (key(), key()).prop_map(|(a, b)| Change::Rename(a, b)),
        5 => (key(), length(), length()).prop_map(|(k, at, n)| Change::Write(k, at, n)),
        3 => (key(), length()).prop_map(|(k, n)| Change::Truncate(k, n)),
        1 => (key(), mode()).prop_map(|(k, m)| Change::Chmod(k, m)),
    ];
    proptest::collection::vec(change, 1..10)
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
            10 => changes().prop_map(Step::Commit),
            2 => changes().prop_map(Step::Abort),
            3 => (0..3usize).prop_map(Step::Reopen),
            1 => Just(Step::Compact),
            1 => Just(Step::Rekey),
    1 => Just(Step::Verify),
        ]
}

fn attributes(mode: u32) -> Attributes {
    Attributes::new(mode, UNIX_EPOCH + Duration::new(5, 7))
}

fn apply(transaction: &mut Transaction<'_>, model: &mut Model, change: &Change, seed: u64) {
    let mut on = |key: &u8, result: Result<(), Error>, effect: &dyn Fn(&mut Stored)| match model
        .get_mut(&name(*key))
    {
        Some(entry) => result.map(|()| effect(entry)).unwrap(),
        None => assert!(matches!(result, Err(Error::NotFound { .. }))),
    };
    match change {
        Change::Write(key, at, length) => {
            let bytes = noise(seed, *length);
            on(
                key,
                transaction.write_at(name(*key), *at as u64, &bytes),
                &|(value, _)| {
                    if !bytes.is_empty() {
                        value.resize(value.len().max(at + length), 0);
                        value[*at..at + length].copy_from_slice(&bytes);
                    }
                },
            );
        }
        Change::Truncate(key, length) => on(
            key,
            transaction.truncate(name(*key), *length as u64),
            &|it| it.0.resize(*length, 0),
        ),
        Change::Chmod(key, mode) => on(
            key,
            transaction.set_attributes(name(*key), attributes(*mode)),
            &|it| it.1 = Some(*mode),
        ),
        Change::Put(key, length, mode) => {
            let (value, plain) = (noise(seed, *length), Metadata::new(Kind::File));
            transaction
                .put(
                    name(*key),
                    mode.map_or(plain, |mode| plain.attributes(attributes(mode))),
                    &value[..],
                )
                .unwrap();
            model.insert(name(*key), (value, *mode));
        }
        Change::Many(count) => {
            for index in 0..*count {
                let (name, value) = (
                    format!("many/{index}"),
                    noise(seed + u64::from(index), index.into()),
                );
                transaction.set(&name, &value).unwrap();
                model.insert(name.into(), (value, None));
            }
        }
        Change::RemoveMany => {
            model.retain(|name, _| !name.starts_with(b"many/") || transaction.remove(name).is_err())
        }
        Change::Remove(key) => assert_eq!(
            transaction.remove(name(*key)).is_ok(),
            model.remove(&name(*key)).is_some()
        ),
        Change::Rename(from, to) => {
            let possible = model.contains_key(&name(*from)) && !model.contains_key(&name(*to));
            assert_eq!(transaction.rename(name(*from), name(*to)).is_ok(), possible);
            if possible {
                let entry = model.remove(&name(*from)).unwrap();
                model.insert(name(*to), entry);
            }
        }
    }
}

fn assert_matches(wallet: &Wallet, model: &Model) {
    let entries = wallet
        .list()
        .into_iter()
        .filter(|entry| entry.kind() != Kind::Wallet);
    assert!(
        entries
            .clone()
            .map(|entry| entry.name())
            .eq(model.keys().map(Vec::as_slice))
    );
    for (entry, (value, mode)) in entries.zip(model.values()) {
        assert!(*wallet.get(entry.name()).unwrap() == *value);
        assert_eq!(
            (entry.size(), entry.attributes().map(|it| it.mode())),
            (value.len() as u64, *mode)
        );
        let (at, mut part) = (value.len() / 3, [0; 5000]);
        let read = wallet.read_at(entry.name(), at as u64, &mut part).unwrap();
        assert!(part[..read] == value[at..value.len().min(at + 5000)]);
    }
}

fn open(path: &Path, level: usize, zero_fill: bool) -> Wallet {
    let root = OpenOptions::new()
        .zero_fill(zero_fill)
        .open(path)
        .unwrap()
        .unlock("pw")
        .unwrap();
    ["outer", "inner"][..level]
        .iter()
        .fold(root, |parent, name| enter(parent, name, "pw"))
}

proptest! {
    #![proptest_config(Config { cases: 96, rng_seed: RngSeed::Fixed(1815), failure_persistence: None, max_shrink_iters: 300, ..Config::default() })]

    #[test]
    fn a_wallet_behaves_as_a_map(
        data_files in prop_oneof![Just(0u32), 1..4u32],
        levels in prop_oneof![Just(1usize), Just(3)],
        zero_fill: bool,
        steps in proptest::collection::vec(step(), 1..30),
    ) {
        let dir = scratch();
        let path = dir.path().join("w.akt");
        let mut wallet = OpenOptions::new().create(&path, NewWallet::new(slot("pw")).data_files(data_files)).unwrap();
        for name in &["outer", "inner"][..levels - 1] {
            let mut transaction = wallet.transaction().unwrap();
            transaction.add_child(name, slot("pw")).unwrap();
            transaction.commit().unwrap();
            wallet = enter(wallet, name, "pw");
        }
        let (mut models, mut level) = (vec![Model::new(); levels], levels - 1);
        for (index, step) in steps.iter().enumerate() {
            match step {
                Step::Commit(changes) | Step::Abort(changes) => {
                    let (mut transaction, mut model) = (wallet.transaction().unwrap(), models[level].clone());
                    for (position, change) in changes.iter().enumerate() {
                        apply(&mut transaction, &mut model, change, (index * 1000 + position) as u64);
                    }
                    assert_matches(&transaction, &model);
                    if matches!(step, Step::Commit(_)) {
                        transaction.commit().unwrap();
                        models[level] = model;
                    }
                }
                Step::Reopen(next) => {
                    drop(wallet);
                    level = next % levels;
                    wallet = open(&path, level, zero_fill);
                }
                Step::Compact => {
                    wallet.compact().unwrap();
                    assert!(levels > 1 || wallet.verify().unwrap().free_bytes() == 0);
                }
                Step::Verify => assert!(wallet.verify().unwrap().is_sound()),
                Step::Rekey => wallet.rekey(Rekey::new().slot(1, slot("pw"))).unwrap(),
            }
            assert_matches(&wallet, &models[level]);
        }
        drop(wallet);

        // Every block is accounted for: in use by exactly one wallet, or blank.
        let mut used = Vec::new();
        for (level, model) in models.iter().enumerate() {
            let wallet = open(&path, level, zero_fill);
            assert_matches(&wallet, model);
            let report = wallet.verify().unwrap();
            assert!(report.is_sound() && report.stray_runs() == 0 && report.unsealed_blocks() == 0);
            used.push(report.data_blocks());
        }
        let files: Vec<Vec<u8>> = open(&path, 0, zero_fill).paths().iter().map(|it| std::fs::read(it).unwrap()).collect();
        let blocks = files.iter().flat_map(|file| file.chunks(BLOCK as usize));
        assert_eq!(blocks.clone().filter(|block| block[0] == 3).count() as u64, used.iter().sum::<u64>());
        assert!(blocks.filter(|block| block[0] == 0).all(|block| block == [0; BLOCK as usize]));
        assert!(files.iter().all(|file| file[file.len() - BLOCK as usize] != 0));
    }
}
