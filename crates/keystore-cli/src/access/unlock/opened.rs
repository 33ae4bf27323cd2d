//! The wallets that this command has unlocked while the setting `auto-sync` is on.

use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use keystore_core::{FileInfo, WalletKeys};

use super::{Opener, Session};
use crate::system::process::Launcher;

static OPENED: Mutex<Vec<Opened>> = Mutex::new(Vec::new());

pub(crate) struct Opened {
    pub path: PathBuf,
    pub info: FileInfo,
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
        .filter(|it| it.path == path)
        .for_each(change);
}

impl Opened {
    pub(crate) fn take_all() -> Vec<Self> {
        std::mem::take(&mut all())
    }

    pub(super) fn note(opener: &Opener<'_>, root: &Session) {
        let mut all = all();
        if opener.context.config.flag("auto-sync") && all.iter().all(|it| it.path != root.path()) {
            all.push(Self {
                path: root.path().to_owned(),
                info: root.place.locked.info().clone(),
                data_dir: opener.args.data_path.clone(),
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
