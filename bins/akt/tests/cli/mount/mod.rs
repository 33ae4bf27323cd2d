//! `akt mount`, through the real kernel.

mod daemon;
mod failures;
mod files;
mod names;
mod others;
mod programs;

use std::fmt::Debug;
use std::fs::{self, File};
use std::io;
use std::ops::Deref;
use std::path::PathBuf;
use std::process::Child;

use rustix::io::Errno;
use rustix::process::Signal;

use crate::support::{
    Outcome, PASSWORD, Run, Sandbox, WALLET, have, send_signal, skip, wait_until,
};

/// The options for the two ways in which the kernel can treat contents.
const BOTH_CACHES: [&[&str]; 2] = [&[], &["--enable-cache"]];

/// A sandbox with the mount point `m`, which is free again when this is dropped.
struct Site(Sandbox);

impl Deref for Site {
    type Target = Sandbox;

    fn deref(&self) -> &Sandbox {
        &self.0
    }
}

impl Site {
    /// With an empty wallet. None, and the test is skipped, where nothing can be mounted.
    fn new() -> Option<Self> {
        if !have(&["fusermount3"]) {
            return None;
        }
        if File::options().write(true).open("/dev/fuse").is_err() {
            skip("/dev/fuse cannot be opened");
            return None;
        }
        let sandbox = Sandbox::with_wallet();
        fs::create_dir(sandbox.path("m")).unwrap();
        Some(Self(sandbox))
    }

    /// Runs the test on a fresh mount without the kernel's cache, then on one with it.
    fn each_mount(test: impl Fn(&Self, &[&str])) {
        for options in BOTH_CACHES {
            let Some(site) = Self::new() else { return };
            site.mount(options);
            test(&site, options);
            site.unmount();
        }
    }

    fn at(&self, name: &str) -> PathBuf {
        self.path("m").join(name)
    }

    fn mounting(&self, options: &[&str]) -> Run {
        self.on_wallet("mount", options).arg("m")
    }

    fn mount(&self, options: &[&str]) {
        assert_eq!(self.mounting(options).ok(), "");
    }

    fn mount_in_foreground(&self, options: &[&str]) -> Child {
        let daemon = self.mounting(options).arg("-f").spawn();
        wait_until("the mount", || self.is_mounted());
        daemon
    }

    fn is_mounted(&self) -> bool {
        let directory = self.path("").canonicalize().unwrap().join("m");
        let table = fs::read("/proc/self/mountinfo").unwrap();
        String::from_utf8_lossy(&table).contains(&format!(" {} ", directory.display()))
    }

    /// Lazily: a sibling test's fork may hold a copy of one of our descriptors for a moment.
    fn detach(&self) {
        self.program("fusermount3", &["-uz", "m"]).ok();
    }

    /// Also waits for the last save, and checks the wallet.
    fn unmount(&self) {
        self.detach();
        self.on_wallet("verify", &[]).ok();
    }

    fn remount(&self, options: &[&str]) {
        self.unmount();
        self.mount(options);
    }

    #[track_caller]
    fn shell(&self, script: &str) -> String {
        let shell = self.program("sh", &["-ec", script]);
        shell.env("W", WALLET).env("P", PASSWORD).ok()
    }

    fn get(&self, name: &str) -> Vec<u8> {
        self.on_wallet("get", &["-n", "--", name]).bytes()
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        if self.is_mounted() {
            self.program("fusermount3", &["-uz", "m"]).outcome();
        }
    }
}

fn stop(daemon: Child, signal: Signal) -> Outcome {
    send_signal(&daemon, signal);
    Outcome::of(daemon)
}

#[track_caller]
fn assert_errno<T: Debug>(result: Result<T, impl Into<io::Error>>, errno: Errno) {
    let error: io::Error = result.map_err(Into::into).unwrap_err();
    assert_eq!(error.raw_os_error(), Some(errno.raw_os_error()), "{error}");
}

fn new_file(path: PathBuf) -> File {
    let mut options = File::options();
    options.read(true).write(true).create_new(true);
    options.open(path).unwrap()
}
