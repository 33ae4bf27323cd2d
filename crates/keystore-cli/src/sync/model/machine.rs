//! One machine: a wallet, a state directory, and its view of the remotes.

use std::cell::Cell;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::Result;
use clap::Parser;
use keystore_core::{OpenOptions, Wallet, WalletKeys};
use keystore_password::Password;

use super::MACHINES;
use super::store::{Seen, View, Views};
use crate::access::unlock::{Effort, Opener, Session, WalletArgs};
use crate::config::context::{Context, GlobalArgs};
use crate::sync::format::Digest;
use crate::sync::memory::Home;
use crate::sync::{Keychain, Link, OtherCredentials};

pub const CHILD_PASSWORD: &str = "child";

#[derive(Parser)]
struct Global {
    #[command(flatten)]
    args: GlobalArgs,
}

#[derive(Parser)]
struct Unlocking {
    #[command(flatten)]
    args: WalletArgs,
}

pub struct Machine {
    pub folder: PathBuf,
    stores: [Arc<Seen>; 2],
    /// The one that it syncs with.
    pub remote: Cell<usize>,
    pub knows_children: Cell<bool>,
}

pub fn copy_folder(from: &Path, to: &Path) {
    let _ = fs::remove_dir_all(to);
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().flatten() {
        match entry.path().is_dir() {
            true => copy_folder(&entry.path(), &to.join(entry.file_name())),
            false => drop(fs::copy(entry.path(), to.join(entry.file_name())).unwrap()),
        }
    }
}

impl Machine {
    pub fn all(folder: &Path, views: &Arc<Mutex<Views>>) -> Vec<Self> {
        (views.lock().unwrap().of).resize_with(MACHINES, View::default);
        let machine = |by: usize| {
            let folder = folder.join(by.to_string());
            let store = |prefix| {
                Arc::new(Seen {
                    views: Arc::clone(views),
                    by,
                    prefix,
                })
            };
            fs::create_dir_all(folder.join("files")).unwrap();
            Self {
                folder,
                stores: ["", "other/"].map(store),
                remote: Cell::new(0),
                knows_children: Cell::new(true),
            }
        };
        (0..MACHINES).map(machine).collect()
    }

    pub fn path(&self) -> PathBuf {
        self.folder.join("files/w.akt")
    }

    pub fn keys(&self, password: &str) -> Option<WalletKeys> {
        let locked = OpenOptions::new().read_only(true).open(self.path());
        locked.unwrap().derive_keys(password).ok()
    }

    /// It fails if the wallet stays locked. Another test's fork may hold the lock for a moment.
    pub fn open(&self, passwords: &[String]) -> Wallet {
        let keys = passwords.iter().rev().find_map(|it| self.keys(it));
        let options = OpenOptions::new()
            .threads(1)
            .lock_timeout(Duration::from_secs(20));
        options
            .open(self.path())
            .unwrap()
            .open(&keys.unwrap())
            .unwrap()
    }

    /// `work` gets the wallet, unless it is yet to be cloned.
    pub fn with_link<T>(
        &self,
        (passwords, wallet): (&[String], Digest),
        work: impl FnOnce(&mut Link<'_>, Option<Session>) -> Result<T>,
    ) -> Result<T> {
        let (path, config) = (self.path(), self.folder.join("settings"));
        fs::write(&config, "").unwrap();
        let global = Global::parse_from(["akt", "-t1", "-c", config.to_str().unwrap()]);
        let context = Context::new(&global.args)?;
        let opens = |it: &&String| !path.exists() || self.keys(it).is_some();
        let mut words = vec![
            "akt",
            "--no-agent",
            "-p",
            passwords.iter().find(opens).unwrap(),
        ];
        if self.knows_children.get() {
            words.extend(["--child-password", CHILD_PASSWORD]);
        }
        let unlocking = Unlocking::parse_from(words);
        let opener = Opener::new(&context, &unlocking.args)?.visiting_children();
        let other = OtherCredentials {
            passwords: passwords
                .iter()
                .map(|it| Password::new(it).unwrap())
                .collect(),
            wallet_key: None,
        };
        let mut keys = Keychain::new(&opener, &path, other, Effort::Asking);
        keys.has_person = false;
        let memory = Home::of(&self.folder.join("state"), &path, wallet)?.enter()?;
        let session = path.exists().then(|| opener.open(&path)).transpose()?;
        session.iter().for_each(|it| keys.know(it, &memory));
        let store = Arc::clone(&self.stores[self.remote.get()]);
        let address = format!("/{}", store.prefix);
        work(
            &mut Link::new(keys, (store, address.as_ref()), memory, wallet),
            session,
        )
    }
}
