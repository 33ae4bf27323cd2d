//! A wallet has had more edits than its marker remembers.

use std::sync::Arc;

use keystore_core::{NewWallet, OpenOptions, Wallet};

use super::edits::{contents, slot};
use super::machine::Machine;
use crate::sync::format::{Digest, REMEMBERED};
use crate::sync::link::identity;
use crate::sync::{Choices, Outcome};

const PASSWORD: &str = "password";
const USUAL: usize = 0;
const BACKUP: usize = 1;

struct Pair {
    machines: Vec<Machine>,
    wallet: Digest,
    _folder: tempfile::TempDir,
}

impl Pair {
    /// Both machines and both remotes have the entry `key`.
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let machines = Machine::all(folder.path(), &Arc::default());
        let new = NewWallet::new(slot(PASSWORD));
        let mut first = OpenOptions::new().create(machines[0].path(), new).unwrap();
        first.set("key", "value").unwrap();
        let pair = Self {
            wallet: identity(first.info()),
            machines,
            _folder: folder,
        };
        drop(first);
        for (at, remote) in [(0, BACKUP), (0, USUAL), (1, USUAL)] {
            pair.sync(at, remote);
        }
        pair
    }

    fn open(&self, at: usize) -> Wallet {
        self.machines[at].open(&[PASSWORD.into()])
    }

    /// Returns the warnings.
    fn sync(&self, at: usize, remote: usize) -> String {
        let (machine, mut outcome) = (&self.machines[at], Outcome::default());
        machine.remote.set(remote);
        let synced =
            machine.with_link(
                (&[PASSWORD.into()], self.wallet),
                |link, session| match session {
                    Some(mut it) => link.sync(&mut it, &Choices::default(), &mut outcome),
                    None => link.clone_wallet(None).map(drop),
                },
            );
        synced.unwrap();
        outcome.warnings.into_iter().collect()
    }

    fn forget_all(&self, at: usize) {
        for count in 0..REMEMBERED + 2 {
            self.open(at).set("count", count.to_string()).unwrap();
            self.sync(at, USUAL);
        }
    }

    fn names(&self, at: usize) -> Vec<String> {
        contents(&|| self.open(at)).into_keys().collect()
    }
}

#[test]
fn an_old_backup_does_not_take_an_entry_that_was_renamed_back() {
    let pair = Pair::new();
    pair.open(1).rename("key", "other").unwrap();
    for (at, remote) in [(1, USUAL), (1, BACKUP), (0, USUAL)] {
        pair.sync(at, remote);
    }
    pair.open(0).rename("other", "key").unwrap();
    pair.forget_all(0);
    assert!(pair.sync(0, BACKUP).contains("nothing was deleted"));
    assert_eq!(pair.names(0), ["count", "key", "other"]);
}

#[test]
fn a_machine_that_was_away_for_long_keeps_its_base() {
    let pair = Pair::new();
    pair.open(1).set("new", "value").unwrap();
    pair.open(0).remove("key").unwrap();
    pair.forget_all(0);
    assert_eq!(pair.sync(1, USUAL), "");
    assert_eq!(pair.names(1), ["count", "new"]);
}
