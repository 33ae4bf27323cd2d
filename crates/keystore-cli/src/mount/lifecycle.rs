//! From mounting to the last save.

use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;
use std::{io, thread};

use anyhow::{Context as _, Result, anyhow, bail, ensure};
use fuser::{Config, Errno, MountOption, Notifier, Session};
use keystore_core::Wallet;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use super::requests::Server;
use super::store::{MAX_REQUEST, Store};
use super::tree::Tree;
use super::volume::Volume;
use super::{Options, daemon};
use crate::system::mount_table;
use crate::terminal::escape::escape_path;
use crate::terminal::report;

/// How long a change may wait for its save.
const TICK: Duration = Duration::from_secs(2);

enum Event {
    Signal,
    Unmounted(io::Result<()>),
}

/// The directory's canonical path, if the wallet can go there. Nobody should type a password first.
pub(crate) fn check_mount_point(directory: &Path, wallet: &Path) -> Result<PathBuf> {
    let shown = escape_path(directory);
    ensure!(
        rustix::fs::statvfs(directory).err() != Some(rustix::io::Errno::NOTCONN),
        "'{shown}' is left from a mount whose daemon is gone; free it with 'fusermount3 -u'"
    );
    let directory = directory.canonicalize().with_context(|| {
        format!("cannot mount on '{shown}', which must be an existing directory")
    })?;
    ensure!(
        directory.is_dir(),
        "cannot mount on '{shown}': it is not a directory"
    );
    ensure!(
        !mount_table::is_mount_point(&directory),
        "a wallet is already mounted at '{shown}'; unmount it, or choose another directory"
    );
    ensure!(
        !wallet
            .canonicalize()
            .is_ok_and(|wallet| wallet.starts_with(&directory)),
        "mounting on '{shown}' would hide the wallet itself; choose another directory"
    );
    Ok(directory)
}

/// Mounts the wallet and serves it to the end. Unless in the foreground, this returns in a daemon,
/// and the calling process exits once that is ready.
pub(crate) fn serve(wallet: Wallet, directory: &Path, options: Options) -> Result<()> {
    let config = configuration(&wallet, options)?;
    let tree = Tree::load(&wallet);
    let volume = Volume::new(tree, Store::new(wallet, options)?);
    let server = Server::new(volume, options.cache);
    let mut signals = Signals::new([SIGINT, SIGTERM])?;
    if !daemon::ignores_hangups() {
        signals.add_signal(SIGHUP)?;
    }
    let mut session = Session::new(server.clone(), directory, &config).map_err(|error| {
        anyhow!(
            "cannot mount on '{}': {}; mounting needs /dev/fuse, fusermount3 (package fuse3) \
             and a directory that you can write to",
            escape_path(directory),
            error.to_string().trim_end()
        )
    })?;
    let own_mount = mount_table::uppermost_at(directory);
    daemon::hide_arguments(directory);
    let parent = (!options.foreground).then(daemon::fork).transpose()?;

    let (mut unmounter, kernel) = (session.unmount_callable(), session.notifier());
    let (on_signal, events) = mpsc::channel();
    let on_end = on_signal.clone();
    thread::Builder::new().spawn(move || {
        signals
            .forever()
            .all(|_| on_signal.send(Event::Signal).is_ok())
    })?;
    thread::Builder::new().spawn(move || on_end.send(Event::Unmounted(session.run())).is_ok())?;

    if options.cache {
        // Only root may. For others it stays at the kernel's default.
        let _ = widen_read_ahead(directory);
    }
    let served = parent
        .map_or(Ok(()), daemon::Parent::release)
        .and_then(|()| keep_house(&server, &kernel, &events));
    // Lazily, so that open files cannot hold up the end. It goes by path, and after someone else's
    // lazy unmount that may lead to another mount.
    let is_there = mount_table::uppermost_at(directory) == own_mount;
    let unmounted = if is_there {
        unmounter.unmount()
    } else {
        Ok(())
    };
    finish(&server, &events)?;
    served.context("the mount failed")?;
    unmounted.context("cannot unmount")
}

fn configuration(wallet: &Wallet, options: Options) -> Result<Config> {
    let path = wallet.paths().into_iter().next().unwrap_or_default();
    // By default the kernel admits only the user who mounts, and honours no set-id bit or device.
    let mut config = Config::default();
    config.mount_options = vec![
        MountOption::FSName(mount_table::source_of(&path)?),
        MountOption::DefaultPermissions,
        MountOption::NoAtime,
    ];
    config
        .mount_options
        .extend(options.read_only.then_some(MountOption::RO));
    Ok(config)
}

/// The kernel fills its cache 128 KiB at a time, and FUSE has no request for more. With room for two
/// requests, the next one waits while one is answered.
fn widen_read_ahead(directory: &Path) -> io::Result<()> {
    let device = rustix::fs::stat(directory)?.st_dev;
    let (major, minor) = (rustix::fs::major(device), rustix::fs::minor(device));
    let setting = format!("/sys/class/bdi/{major}:{minor}/read_ahead_kb");
    std::fs::write(setting, (2 * MAX_REQUEST / 1024).to_string())
}

fn keep_house(server: &Server, kernel: &Notifier, events: &Receiver<Event>) -> io::Result<()> {
    loop {
        match events.recv_timeout(TICK) {
            Ok(Event::Unmounted(result)) => return result,
            Ok(Event::Signal) => return Ok(()),
            Err(_) => {}
        }
        // With the volume unlocked: the kernel may first need an answer about these pages.
        for inode in server.with(|volume| Ok(volume.tick())).unwrap_or_default() {
            // It fails if the kernel has forgotten the file, and the pages with it.
            let _ = kernel.inval_inode(inode, 0, 0);
        }
    }
}

/// Saves for the last time. Programs were told that their writes succeeded, so this waits for room
/// on a full disk, and for commands that are reading, until a signal says to give up.
fn finish(server: &Server, events: &Receiver<Event>) -> Result<()> {
    const LOST: &str = "the last save failed; changes since the one before it may be lost";
    let mut volume = server.take_volume().context(LOST)?;
    let mut outcome = volume.close();
    if outcome == Err(Errno::ENOSPC) {
        report::note(format_args!(
            "waiting for disk space to save the last changes; 'kill {}' gives them up",
            std::process::id()
        ));
    }
    while matches!(outcome, Err(Errno::ENOSPC | Errno::EBUSY)) {
        if let Ok(Event::Signal) = events.recv_timeout(TICK / 4) {
            break;
        }
        outcome = volume.close();
    }
    if outcome.is_err() {
        bail!(LOST);
    }
    Ok(())
}
