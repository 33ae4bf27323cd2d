//! Turns entries into files. An entry that fails is reported, and the others still come out.

use std::collections::HashSet;
use std::io::{self, ErrorKind, Write};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};
use std::thread;

use anyhow::{Context as _, Result, anyhow, ensure};
use keystore_core::{Entry, Error, Kind, Wallet};
use rustix::io::Errno;

use super::destination::{Destination, Directory, parent_and_leaf, relative_path};
use super::{SMALL, Value, WalletFiles, parents, with_values};
use crate::terminal::escape::{escape, escape_path};
use crate::terminal::progress::Progress;
use crate::terminal::report;

/// How many small files a thread takes at a time.
const SHARE: usize = 128;
/// No system takes a link to a longer path.
const MAX_LINK: u64 = 4096;
/// Leaves room in a file's name for `~` and a number.
const MAX_STEM: usize = 240;

/// An entry, and where it goes under the output directory.
struct Job<'a> {
    entry: &'a Entry<'a>,
    path: Vec<u8>,
}

pub(crate) fn extract<'a>(
    wallet: &Wallet,
    entries: &[&'a Entry<'a>],
    output: &Path,
    threads: usize,
) -> Result<()> {
    let jobs = plan(entries);
    if jobs.is_empty() {
        return Ok(());
    }
    let destination = Destination::open(output, WalletFiles::of(wallet))
        .with_context(|| format!("cannot extract into '{}'", escape_path(output)))?;
    let (directories, files): (Vec<_>, Vec<_>) =
        (jobs.iter()).partition(|job| job.entry.kind() == Kind::Directory);
    let total = (files.iter().map(|job| job.entry.size())).fold(0, u64::saturating_add);
    let extraction = Extraction {
        wallet,
        destination,
        progress: Progress::new("Extracting", Some(total)),
        disk_full: AtomicBool::new(false),
    };

    for job in &directories {
        // A directory that cannot be made is reported when its attributes are restored.
        let _ = extraction.prepare_directory(job);
    }
    // The wallet spreads a large value over the cores by itself.
    let (small, large): (Vec<_>, Vec<_>) =
        (files.iter()).partition(|job| job.entry.size() <= SMALL);
    extraction.add_in_parallel(&small, threads);
    extraction.add_all(&large);
    ensure!(
        !extraction.disk_full.load(Ordering::Relaxed),
        "no space left on the device of '{}': some files were not extracted",
        escape_path(output)
    );
    // Last and deepest first: filling a directory changes its time, and its mode may shut us out.
    for job in directories.iter().rev() {
        report_failure(job.entry, extraction.finish_directory(job));
    }
    Ok(())
}

/// The entries that can be files, by path: a directory comes before what it holds.
fn plan<'a>(entries: &[&'a Entry<'a>]) -> Vec<Job<'a>> {
    let mut jobs = Vec::with_capacity(entries.len());
    for &entry in entries {
        match relative_path(entry.name()) {
            Ok(path) if !path.is_empty() => jobs.push(Job { entry, path }),
            // The output directory is the user's: no entry sets its mode.
            Ok(_) if entry.kind() == Kind::Directory => {}
            Ok(_) => report_failure(entry, Err(anyhow!("no file can have that name"))),
            Err(error) => report_failure(entry, Err(error)),
        }
    }
    make_way_for_directories(&mut jobs);
    jobs.sort_by(|a, b| a.path.cmp(&b.path));
    jobs.dedup_by(|later, kept| {
        let same_path = later.path == kept.path;
        let merge = [later.entry, kept.entry].map(Entry::kind) == [Kind::Directory; 2];
        if same_path && !merge && later.entry.name() != kept.entry.name() {
            let other = escape(kept.entry.name());
            let clash = anyhow!("'{other}' goes to the same file; rename one of them");
            report_failure(later.entry, Err(clash));
        }
        same_path
    });
    jobs
}

/// A value whose path is also a directory's gets `~` and a number, as in a mount.
fn make_way_for_directories(jobs: &mut [Job]) {
    let is_directory = |job: &Job| job.entry.kind() == Kind::Directory;
    let mut directories = HashSet::new();
    for job in jobs.iter() {
        directories.extend(parents(&job.path).chain(is_directory(job).then_some(&job.path[..])));
    }
    let is_misfit = |job: &Job| !is_directory(job) && directories.contains(&job.path[..]);
    let misfits: Vec<_> = (0..jobs.len()).filter(|&at| is_misfit(&jobs[at])).collect();
    if misfits.is_empty() {
        return;
    }
    let paths = jobs.iter().map(|job| &job.path[..]);
    let mut taken: HashSet<_> = paths.chain(directories).map(<[u8]>::to_vec).collect();
    for at in misfits {
        let job = &mut jobs[at];
        let leaf = parent_and_leaf(&job.path).1.len();
        let stem = &job.path[..job.path.len() - leaf.saturating_sub(MAX_STEM)];
        let mut spares = (1_u64..).map(|number| [stem, format!("~{number}").as_bytes()].concat());
        job.path = spares
            .find(|path| taken.insert(path.clone()))
            .unwrap_or_default();
        let (name, path) = (escape(job.entry.name()), escape(&job.path));
        report::note(format_args!(
            "'{name}' is also a directory; its value goes to '{path}'"
        ));
    }
}

fn report_failure(entry: &Entry, result: Result<()>) {
    if let Err(error) = result {
        report::failure(error.context(format!("cannot extract '{}'", escape(entry.name()))));
    }
}

fn is_disk_full(error: &anyhow::Error) -> bool {
    let kind = match error.downcast_ref() {
        Some(Error::Output(cause)) => Some(cause.kind()),
        _ => (error.downcast_ref().map(io::Error::kind))
            .or(error.downcast_ref().map(|errno: &Errno| errno.kind())),
    };
    matches!(
        kind,
        Some(ErrorKind::StorageFull | ErrorKind::QuotaExceeded)
    )
}

struct Extraction<'a> {
    wallet: &'a Wallet,
    destination: Destination,
    progress: Progress,
    /// Ends the work: every further file would fail in the same way.
    disk_full: AtomicBool,
}

impl Extraction<'_> {
    fn prepare_directory(&self, job: &Job) -> Result<()> {
        let directory = self.destination.directory(&job.path)?;
        match job.entry.attributes() {
            Some(recorded) if recorded.mode() & 0o700 != 0o700 => directory.make_writable(),
            _ => Ok(()),
        }
    }

    fn finish_directory(&self, job: &Job) -> Result<()> {
        let directory = self.destination.directory(&job.path)?;
        (job.entry.attributes()).map_or(Ok(()), |recorded| directory.restore(recorded))
    }

    fn add_in_parallel(&self, jobs: &[&Job], threads: usize) {
        let shares = Mutex::new(jobs.chunks(SHARE));
        let next_share = || shares.lock().unwrap_or_else(PoisonError::into_inner).next();
        let work = || std::iter::from_fn(next_share).for_each(|share| self.add_all(share));
        thread::scope(|scope| {
            for _ in 1..threads.min(jobs.len().div_ceil(SHARE)) {
                // The threads that do start take over the share of one that cannot.
                let _ = thread::Builder::new().spawn_scoped(scope, work);
            }
            work();
        });
    }

    /// Neighbours mostly share a directory, so the last one stays open.
    fn add_all(&self, jobs: &[&Job]) {
        let mut last: Option<(&[u8], Directory)> = None;
        let entries = jobs.iter().map(|job| *job.entry);
        let values = with_values(self.wallet, entries, |entry| entry.size() <= SMALL);
        let wanted = (jobs.iter()).take_while(|_| !self.disk_full.load(Ordering::Relaxed));
        for (job, (_, value)) in wanted.zip(values) {
            let (parent, leaf) = parent_and_leaf(&job.path);
            let directory = match last.take() {
                Some((path, directory)) if path == parent => Ok(directory),
                _ => self.destination.directory(parent),
            };
            let added = directory.and_then(|directory| {
                let (_, directory) = last.insert((parent, directory));
                self.add(directory, leaf, job.entry, value)
            });
            if added.as_ref().is_err_and(is_disk_full) {
                self.disk_full.store(true, Ordering::Relaxed);
            } else {
                report_failure(job.entry, added);
            }
        }
    }

    /// A large entry comes without its value.
    fn add(
        &self,
        directory: &Directory,
        leaf: &[u8],
        entry: &Entry,
        value: Option<Value>,
    ) -> Result<()> {
        let (name, attributes) = (entry.name(), entry.attributes());
        log::info!("extracting '{}'", escape(name));
        if let Some(link) = attributes.filter(|recorded| recorded.is_symlink()) {
            let target = value.filter(|_| entry.size() <= MAX_LINK);
            return directory.add_link(
                leaf,
                &target.context("the link's target is too long")??,
                link,
            );
        }
        directory.add_file(leaf, attributes, |file| {
            let mut file = self.progress.writing(file);
            match value {
                Some(value) => file.write_all(&value?)?,
                None => drop(self.wallet.read_to(name, file)?),
            }
            Ok(())
        })
    }
}
