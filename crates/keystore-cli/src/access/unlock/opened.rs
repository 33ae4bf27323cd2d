//! The wallets that this command has unlocked while the setting `auto-sync` is on.

use std::path::{Path, PathBuf, absolute};
use std::sync::{Mutex, MutexGuard, PoisonError};

use keystore_core::{LockedWallet, WalletKeys};

use super::{Opener, Session};
use crate::system::process::Launcher;

static OPENED: Mutex<Vec<Opened>> = Mutex::new(Vec::new());

pub(crate) struct Opened {
    /// As the command names it.
    name: PathBuf,
    /// Absolute, since a mount's daemon leaves its directory.
    pub path: PathBuf,
    pub locked: LockedWallet,
    pub data_dir: Option<PathBuf>,
    /// The root's.
    pub keys: WalletKeys,
    pub launcher: Launcher,
    /// Whether it was opened for writing.
    pub is_written: bool,
}

fn all() -> MutexGuard<'static, Vec<Opened>> {
    OPENED.lock().unwrap_or_else(PoisonError::into_inner)
}

fn change(path: &Path, change: impl FnMut(&mut Opened)) {
    all()
        .iter_mut()
        .filter(|it| it.name == path)
        .for_each(change);
}

impl Opened {
    pub(crate) fn take_all() -> Vec<Self> {
        std::mem::take(&mut all())
    }

    pub(super) fn note(opener: &Opener<'_>, root: &Session) {
        let mut all = all();
        if opener.context.config.flag("auto-sync")
            && all.iter().all(|it| it.name != root.path())
            && let Ok(path) = absolute(root.path())
        {
            all.push(Self {
                name: root.path().to_owned(),
                path,
                locked: root.place.locked.clone(),
                data_dir: opener.data_dir().and_then(|it| absolute(it).ok()),
                keys: root.keys.clone(),
                launcher: opener.args.launcher(),
                is_written: false,
            });
        }
    }

    pub(super) fn note_writing(path: &Path) {
        change(path, |it| it.is_written = true);
    }

    pub(super) fn note_keys(path: &Path, keys: &WalletKeys) {
        change(path, |it| it.keys = keys.clone());
    }
}
