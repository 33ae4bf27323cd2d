//! One wallet for each variant that this project has written. They must open for ever.

use std::time::{Duration, UNIX_EPOCH};

use keystore_core::{Attributes, Wallet};

use crate::ada_fixtures::{assert_all, index, open};
use crate::support::*;

#[test]
fn every_variant_reads_and_takes_a_change() {
    let dir = fixtures("v1");
    let index = index(dir.path());
    assert_eq!(index.len(), 10);
    for (file, facts) in index {
        assert_all(dir.path(), &file, &facts);
        let mut wallet = open(dir.path(), &file, &facts);
        assert_eq!(
            wallet.len(),
            facts["entries"].as_object().unwrap().len(),
            "{file}"
        );
        wallet.set("later", noise(1, 5000)).unwrap();
        let report = wallet.verify().unwrap();
        assert!(report.is_sound() && report.unsealed_blocks() == 0, "{file}");
        drop(wallet);
        assert_all(dir.path(), &file, &facts);
    }
}

#[test]
fn attributes_read() {
    let dir = fixtures("v1");
    let wallet = Wallet::open(dir.path().join("tree.akt"), "pw").unwrap();
    let time = UNIX_EPOCH + Duration::new(1_500_000_000, 123_456_789);
    let found: Vec<_> = wallet
        .list()
        .iter()
        .map(|entry| entry.attributes().unwrap())
        .collect();
    assert_eq!(
        found,
        [
            Attributes::new(0o755, time),
            Attributes::symlink(time),
            Attributes::new(0o750, time)
        ]
    );
}
