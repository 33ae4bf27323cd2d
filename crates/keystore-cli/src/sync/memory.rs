//! What this machine remembers of one wallet's syncs. Losing it loses no data.

use std::ffi::OsString;
use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{ErrorKind, Write};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result};
use data_encoding::HEXLOWER;
use keystore_core::WalletKeys;
use keystore_core::replica::SyncKey;
use zeroize::Zeroizing;

use super::format::{
    Census, ChildDigest, Digest, KeyId, SnapshotId, decode, decode_known, digest_of, encode,
    random, record,
};
use super::transfer::Key;
use crate::terminal::escape::escape_path;
use crate::terminal::report;

const FORMER_KEYS: &[u8] = b"former keys";

/// The last snapshot that a sync took in or sent.
#[derive(Clone, PartialEq)]
pub(super) struct Last {
    pub id: SnapshotId,
    pub digest: Digest,
    /// The latest ones, for when the remote has lost the snapshot.
    pub ancestors: Vec<SnapshotId>,
    pub children: Vec<ChildDigest>,
    pub census: Census,
}
record!(Last {
    id,
    digest,
    ancestors,
    children,
    census
});

/// The digest of an object's path, and when a pruning first found that nothing leads to it.
pub(super) type Sighting = (Digest, u64);

#[derive(Clone, Default, PartialEq)]
pub(super) struct Contact {
    pub address: Vec<u8>,
    /// The server that the environment led to, for a kind of address that does not name one.
    pub server: Vec<u8>,
    pub is_data_only: bool,
    pub last: Option<Last>,
    pub strays: Vec<Sighting>,
    /// The head whose machine was last left to merge it.
    pub awaited: Option<SnapshotId>,
    /// An earlier `last`, from which a head descends that could not be merged then.
    pub fork: Option<Last>,
}
record!(Contact {
    address,
    server,
    is_data_only,
    last,
    strays,
    awaited,
    fork
});

/// Later releases read this. They may add fields at its end, and nowhere else.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Notes {
    /// Names this machine's leases.
    owner: u64,
    /// The one that was synced with last comes first.
    remotes: Vec<Contact>,
    /// Each is sealed by the keys that followed it.
    former_keys: Vec<Vec<u8>>,
}
record!(Notes {
    owner,
    remotes,
    former_keys
});

impl Notes {
    fn latest_remote(&self) -> Option<OsString> {
        (self.remotes.first()).map(|it| OsString::from_vec(it.address.clone()))
    }
}

/// The folder of one wallet, as one path names it.
#[derive(Clone)]
pub(crate) struct Home(PathBuf);

/// The wallet need not exist yet.
fn real_path(wallet: &Path) -> Result<PathBuf> {
    let beside = || {
        let absolute = std::path::absolute(wallet).ok()?;
        let folder = absolute.parent()?.canonicalize().ok()?;
        Some(folder.join(absolute.file_name()?))
    };
    let real = wallet.canonicalize().ok().or_else(beside);
    real.with_context(|| format!("cannot find the directory of '{}'", escape_path(wallet)))
}

impl Home {
    /// `state` is akt's state directory, and `identity` the digest of the wallet's UUID.
    pub(crate) fn of(state: &Path, wallet: &Path, identity: Digest) -> Result<Self> {
        let name = digest_of(&[&identity, real_path(wallet)?.as_os_str().as_bytes()].concat());
        Ok(Self(state.join("sync").join(HEXLOWER.encode(&name))))
    }

    fn notes(&self) -> Result<Option<Notes>> {
        let path = self.0.join("notes");
        let bytes = match fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            read => read.with_context(|| format!("cannot read '{}'", escape_path(&path)))?,
        };
        let notes = decode_known(&bytes);
        if notes.is_none() {
            let path = escape_path(&path);
            report::warning(format_args!("'{path}' is damaged, and is ignored"));
        }
        Ok(notes)
    }

    /// The remote that the wallet was synced with last.
    pub(crate) fn remote(&self) -> Result<Option<OsString>> {
        Ok(self.notes()?.as_ref().and_then(Notes::latest_remote))
    }

    fn write(&self, name: &str, bytes: &[u8]) -> Result<()> {
        let write = || -> std::io::Result<()> {
            let mut file = tempfile::NamedTempFile::new_in(&self.0)?;
            file.write_all(bytes)?;
            keystore_core::durable::sync_data(file.as_file())?;
            Ok(file.persist(self.0.join(name)).map(drop)?)
        };
        write().with_context(|| format!("cannot write in '{}'", escape_path(&self.0)))
    }

    fn lock_file(&self, name: &str) -> Result<File> {
        let open = || {
            let mut folder = DirBuilder::new();
            folder.recursive(true).mode(0o700).create(&self.0)?;
            File::create(self.0.join(name))
        };
        open().with_context(|| format!("cannot write in '{}'", escape_path(&self.0)))
    }

    /// Waits until no other sync of this wallet runs here.
    pub(crate) fn enter(self) -> Result<Memory> {
        let lock = self.lock_file("lock")?;
        if lock.try_lock().is_err() {
            report::tell_person("waiting for another sync of this wallet to finish");
            lock.lock().context("cannot wait for another sync")?;
        }
        let notes = match self.notes()? {
            Some(notes) => notes,
            None => {
                let notes = Notes {
                    owner: u64::from_be_bytes(random()?),
                    ..Notes::default()
                };
                self.write("notes", &encode(&notes))?;
                notes
            }
        };
        Ok(Memory {
            home: self,
            notes,
            _lock: lock,
        })
    }

    /// The same, or `None` if another already waits so: that one has yet to read the wallet.
    pub(super) fn queue(self) -> Result<Option<Memory>> {
        let place = self.lock_file("queue")?;
        match place.try_lock() {
            Err(TryLockError::WouldBlock) => Ok(None),
            _ => self.enter().map(Some),
        }
    }

    /// What a sync in the background had to say. It is given once.
    pub(super) fn take_news(&self) -> Option<String> {
        let path = self.0.join("news");
        let news = fs::read_to_string(&path).ok()?;
        fs::remove_file(path).ok().map(|()| news)
    }

    pub(super) fn leave_news(&self, news: &str) -> Result<()> {
        self.write("news", news.as_bytes())
    }
}

/// While it lives, no other sync of the wallet runs on this machine.
pub(crate) struct Memory {
    pub(super) home: Home,
    notes: Notes,
    _lock: File,
}

impl Memory {
    fn change(&mut self, change: impl FnOnce(&mut Notes)) -> Result<()> {
        let mut notes = self.notes.clone();
        change(&mut notes);
        if notes != self.notes {
            self.home.write("notes", &encode(&notes))?;
            self.notes = notes;
        }
        Ok(())
    }

    pub(super) fn remote(&self) -> Option<OsString> {
        self.notes.latest_remote()
    }

    pub(super) fn contact(&self, address: &[u8]) -> Contact {
        let known = self.notes.remotes.iter().find(|it| it.address == address);
        known.cloned().unwrap_or_else(|| Contact {
            address: address.to_vec(),
            ..Contact::default()
        })
    }

    pub(super) fn remember(&mut self, contact: &Contact) -> Result<()> {
        self.change(|notes| {
            notes.remotes.retain(|it| it.address != contact.address);
            notes.remotes.insert(0, contact.clone());
        })
    }

    /// Whether some remote is known to have a snapshot under this key. `None` if nothing is known.
    pub(super) fn has_sent(&self, key: KeyId) -> Option<bool> {
        let whole = self.notes.remotes.iter().filter(|it| !it.is_data_only);
        let lasts = whole.flat_map(|it| &it.last);
        lasts.map(|last| last.id.key == key).max()
    }

    pub(super) fn has_sent_only_data(&self) -> bool {
        let remotes = &self.notes.remotes;
        !remotes.is_empty() && remotes.iter().all(|it| it.is_data_only)
    }

    pub(super) fn digest_of(&self, id: SnapshotId) -> Option<Digest> {
        let mut lasts = self.notes.remotes.iter().flat_map(|it| &it.last);
        let sent = lasts.find(|last| last.id == id).map(|last| last.digest);
        sent.or_else(|| {
            let (noted, digest): (SnapshotId, _) =
                decode(&fs::read(self.home.0.join("sending")).ok()?)?;
            (noted == id).then_some(digest)
        })
    }

    /// If the send fails, the next can tell whether the wallet has changed since.
    pub(super) fn note_sending(&self, id: SnapshotId, digest: Digest) {
        // Without the note, it only draws an edit that it need not.
        let _ = fs::write(self.home.0.join("sending"), encode(&(id, digest)));
    }

    pub(super) fn owner(&self) -> u64 {
        self.notes.owner
    }

    /// Notes whether a lease of ours may be on a remote, and returns whether one might before.
    pub(super) fn note_lease(&self, is_out: bool) -> bool {
        let path = self.home.0.join("leased");
        let was_out = path.exists();
        // A lease that is forgotten only runs out later.
        let _ = match is_out {
            true => fs::write(path, ""),
            false => fs::remove_file(path),
        };
        was_out
    }

    /// Others may have written under the old keys, and the credential for those may be gone.
    pub(crate) fn keep_former(&mut self, old: &WalletKeys, new: &WalletKeys) -> Result<()> {
        let sealed = SyncKey::of(new).seal(FORMER_KEYS, old.to_bytes().to_vec())?;
        self.change(|notes| notes.former_keys.insert(0, sealed))
    }

    /// `present`, and the keys that came before it.
    pub(super) fn keys(&self, present: &WalletKeys) -> Vec<Key> {
        let mut keys = vec![Key::of(present)];
        for sealed in &self.notes.former_keys {
            let open = |key: &Key| key.sealing.open(FORMER_KEYS, sealed.clone());
            let bytes = keys.iter().rev().find_map(open).map(Zeroizing::new);
            let former = bytes.and_then(|it| WalletKeys::from_bytes(&it).ok());
            keys.extend(former.as_ref().map(Key::of));
        }
        keys
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn released(name: &str) -> Notes {
        let fixture = format!("../keystore-core/tests/fixtures/{name}");
        let bytes = fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join(fixture)).unwrap();
        let notes: Notes = decode_known(&bytes).unwrap();
        assert_eq!(notes.latest_remote(), Some("/media/disk/akt".into()));
        assert!(encode(&notes).starts_with(&bytes));
        notes
    }

    #[test]
    fn released_notes_are_still_read() {
        let notes = released("remote-v1-team/notes");
        assert!(notes.remotes[0].last.is_some() && notes.former_keys.len() == 1);
        let notes = released("remote-v1-revived/notes");
        let last = notes.remotes[0].last.as_ref().unwrap();
        assert_eq!(last.census.revivals(last.children[0].id), Some(1));
        let contact = &released("remote-v1-revived/notes-of-other").remotes[0];
        let fork = contact.fork.as_ref().unwrap();
        assert!(contact.last.as_ref().unwrap().ancestors.contains(&fork.id));
    }
}
