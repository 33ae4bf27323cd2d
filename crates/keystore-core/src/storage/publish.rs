//! Gives a new wallet or a copy its name, only once all of its files are whole and durable.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, fchown};
use std::path::{Path, PathBuf};
use std::time::Duration;

use tempfile::NamedTempFile;

use super::durable::{sync_all, sync_directory};
use super::file::lock;
use super::unnamed::Unnamed;
use super::{Access, Files};
use crate::error::{Error, Result};
use crate::format::{BLOCK, header};

/// A wallet's files under temporary names. Dropping it removes them.
pub(crate) struct Draft<'a> {
    target: &'a Files,
    wallet: NamedTempFile,
    /// Each with the path that it is to have.
    data: Vec<(NamedTempFile, PathBuf)>,
    /// The file that gives way, locked.
    old: Option<File>,
}

impl Files {
    /// With `replace`, an existing file gives way once its lock is ours, within that time.
    /// The data files of a replaced wallet stay, since a copy of it may still need them.
    pub fn draft(&self, replace: Option<Duration>) -> Result<Draft<'_>> {
        let (target, failed) = (follow_links(&self.path), |it| creating(&self.path, it));
        let old = match replace {
            _ if !target.exists() => None,
            Some(timeout) => Some(lock(&self.path, Access::Write(timeout))?),
            None => return Err(failed(io::ErrorKind::AlreadyExists.into())),
        };
        let wallet = tempfile::Builder::new()
            .prefix(".akt-")
            .tempfile_in(parent(&target))
            .map_err(failed)?;
        if let Some(old) = &old {
            inherit_access(old, wallet.as_file()).map_err(failed)?;
        }
        Ok(Draft {
            target: self,
            wallet,
            data: Vec::new(),
            old,
        })
    }
}

pub(crate) fn creating(path: &Path, error: io::Error) -> Error {
    match error.kind() {
        io::ErrorKind::AlreadyExists => Error::WalletExists { path: path.into() },
        io::ErrorKind::StorageFull => Error::writing(path, BLOCK as u64, error),
        _ => Error::io("create", path, error),
    }
}

impl Draft<'_> {
    pub fn wallet_file(&self) -> &File {
        self.wallet.as_file()
    }

    /// The draft as a wallet that can be opened.
    pub fn files(&self) -> Files {
        let name = self.wallet.path().file_name().unwrap_or_default();
        Files {
            path: self.wallet.path().to_owned(),
            data_dirs: vec![self.target.data_dir().to_owned()],
            data_prefix: format!("{}-", name.to_string_lossy()),
        }
    }

    pub fn add_data_file(&mut self, name: &str) -> Result<&File> {
        let dir = self.target.data_dir();
        let path = dir.join(name);
        if path.symlink_metadata().is_ok() {
            return Err(Error::WalletExists { path });
        }
        let temporary = self.files().data_prefix + name;
        let file = make_directory(dir)
            .and_then(|()| {
                let mut builder = tempfile::Builder::new();
                builder.prefix(&temporary).rand_bytes(0).tempfile_in(dir)
            })
            .map_err(|error| Error::io("create data files in", dir, error))?;
        self.data.push((file, path));
        Ok(self.data[self.data.len() - 1].0.as_file())
    }

    pub fn publish(self) -> Result<()> {
        let data = (self.data.into_iter()).map(|(file, path)| (Unnamed::from(file), path));
        let wallet = Unnamed::from(self.wallet);
        let data: Vec<_> = data.collect();
        let data: Vec<_> = data.iter().map(|(file, it)| (file, it.clone())).collect();
        self.target
            .publish(Some(&wallet), &data, self.old.is_some())
    }
}

impl Files {
    /// The directory that holds the wallet file itself.
    pub(super) fn directory(&self) -> PathBuf {
        parent(&follow_links(&self.path)).to_owned()
    }

    /// Where new data files go.
    pub(super) fn data_dir(&self) -> &Path {
        or_current(self.data_dirs.first().map_or(Path::new(""), |it| it))
    }

    /// A directory on the same file system as that, even before it is made.
    pub(super) fn near_data_dir(&self) -> &Path {
        let mut dirs = self.data_dir().ancestors().map(or_current);
        dirs.find(|dir| dir.exists()).unwrap_or(self.data_dir())
    }

    pub(super) fn create_data_file(&self, name: &str) -> Result<()> {
        let failed = |error| Error::io("create data files in", self.data_dir(), error);
        let file = Unnamed::new(self.near_data_dir()).map_err(failed)?;
        if let Ok(wallet) = File::open(&self.path) {
            inherit_access(&wallet, file.as_file()).map_err(failed)?;
        }
        self.publish(None, &[(&file, self.data_dir().join(name))], false)
    }

    /// The wallet file comes last, since it is what makes the others a wallet. `replace` is for
    /// the wallet file, or for the data files if they come alone.
    pub(super) fn publish(
        &self,
        wallet: Option<&Unnamed>,
        data: &[(&Unnamed, PathBuf)],
        replace: bool,
    ) -> Result<()> {
        let (target, failed) = (follow_links(&self.path), |it| creating(&self.path, it));
        for file in data.iter().map(|(file, _)| *file).chain(wallet) {
            sync_all(file.as_file()).map_err(failed)?;
        }
        let (replaces_data, mut named) = (replace && wallet.is_none(), Vec::new());
        let data_files = data.iter().try_for_each(|(file, path)| {
            let (path, failed) = (follow_links(path), |it| creating(path, it));
            make_directory(parent(&path)).map_err(failed)?;
            if let Some(old) = replaces_data.then(|| File::open(&path).ok()).flatten() {
                inherit_access(&old, file.as_file()).map_err(failed)?;
            }
            file.name(&path, replaces_data).map_err(failed)?;
            named.push(path);
            Ok(())
        });
        let renamed = data_files.and_then(|()| {
            let dirs: BTreeSet<_> = named.iter().map(|path| parent(path)).collect();
            (dirs.into_iter().try_for_each(sync_directory))
                .and_then(|()| wallet.map_or(Ok(()), |file| file.name(&target, replace)))
                .map_err(failed)
        });
        if renamed.is_err() && !replaces_data {
            named.iter().for_each(|path| drop(fs::remove_file(path)));
        }
        renamed?;
        wallet.map_or(Ok(()), |_| sync_directory(parent(&target)).map_err(failed))
    }
}

fn make_directory(dir: &Path) -> io::Result<()> {
    let missing = |dir: &&Path| !or_current(dir).exists();
    let made = dir.ancestors().take_while(missing).count();
    fs::DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(dir)?;
    (dir.ancestors().skip(1).take(made)).try_for_each(|dir| sync_directory(or_current(dir)))
}

/// The file that a path names, even if that does not exist yet, so that a link survives.
fn follow_links(path: &Path) -> PathBuf {
    let mut path = path.to_owned();
    for _ in 0..40 {
        let Ok(target) = path.read_link() else { break };
        path = parent(&path).join(target);
    }
    path
}

fn or_current(dir: &Path) -> &Path {
    if dir.as_os_str().is_empty() {
        Path::new(".")
    } else {
        dir
    }
}

fn parent(path: &Path) -> &Path {
    or_current(path.parent().unwrap_or(path))
}

/// A wallet that was opened to a group stays so. Any other file gives way to mode 0600.
fn inherit_access(old: &File, new: &File) -> io::Result<()> {
    let mut start = Vec::new();
    old.take(16).read_to_end(&mut start)?;
    let metadata = old.metadata()?;
    if header::recognise(&start).is_ok()
        && fchown(new, Some(metadata.uid()), Some(metadata.gid())).is_ok()
    {
        new.set_permissions(metadata.permissions())?;
    }
    Ok(())
}
