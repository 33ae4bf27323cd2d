//! The directories, programs and inputs that the benchmarks share.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use super::race::{Target, Times, print_row};
use super::tiers::Tier;
use crate::{cargo, output_of, workspace};

pub const PASSWORD: &str = "-p benchmark";

/// Commands run in a memory-backed directory, where `disk` is a link to one on the disk.
pub struct Lab {
    memory: TempDir,
    _disk: TempDir,
    akt: PathBuf,
    ada: Option<PathBuf>,
    release: Option<PathBuf>,
    pub rounds: usize,
    /// The processor's own comes first.
    pub tiers: Vec<Tier>,
}

impl Lab {
    pub fn new(rounds: usize, tiers: Vec<Tier>) -> Result<Self> {
        output_of(cargo().args([
            "build",
            "--release",
            "--locked",
            "-p",
            "akt",
            "-p",
            "akt-agent",
        ]))?;
        let target = std::env::var_os("CARGO_TARGET_DIR")
            .map_or(workspace().join("target"), PathBuf::from)
            .canonicalize()?;
        let (memory, disk) = (
            tempfile::tempdir_in("/dev/shm")?,
            tempfile::tempdir_in(&target)?,
        );
        std::os::unix::fs::symlink(disk.path(), memory.path().join("disk"))?;
        fs::DirBuilder::new()
            .mode(0o700)
            .create(memory.path().join("home"))?;
        let named_by = |variable: &'static str| {
            let path = std::env::var_os(variable).map(fs::canonicalize);
            path.transpose().context(variable)
        };
        Ok(Self {
            memory,
            _disk: disk,
            akt: target.join("release/akt"),
            ada: named_by("AKT_REFERENCE")?,
            release: named_by("AKT_RELEASE")?,
            rounds,
            tiers,
        })
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.memory.path().join(name)
    }

    pub fn has_ada(&self) -> bool {
        self.ada.is_some()
    }

    pub fn has_release(&self) -> bool {
        self.release.is_some()
    }

    /// From words that spaces separate. The words `akt`, `akt-0.1` and `ada` stand for those programs.
    /// A first word `NAME=VALUE` sets a variable.
    pub fn command(&self, line: &str) -> Command {
        let variable = line.split(' ').next().and_then(|word| word.split_once('='));
        let mut words = line.split(' ').skip(variable.iter().len()).map(|word| {
            match (word, &self.ada, &self.release) {
                ("akt", ..) => self.akt.as_os_str(),
                ("ada", Some(path), _) | ("akt-0.1", _, Some(path)) => path.as_os_str(),
                _ => OsStr::new(word),
            }
        });
        let mut command = Command::new(words.next().unwrap_or_default());
        command
            .args(words)
            .env_remove("AKT_KERNELS")
            .envs(variable)
            .current_dir(self.memory.path())
            .stdin(Stdio::null());
        for variable in [
            "HOME",
            "XDG_CONFIG_HOME",
            "XDG_RUNTIME_DIR",
            "GNUPGHOME",
            "PASSWORD_STORE_DIR",
        ] {
            command.env(variable, self.path("home"));
        }
        command
    }

    /// Runs a command that must succeed, with its output going to `/dev/null`.
    pub fn run(&self, line: &str) -> Result<()> {
        let status = self
            .command(line)
            .stdout(Stdio::null())
            .status()
            .with_context(|| format!("cannot run {line}"))?;
        ensure!(status.success(), "{line}: {status}");
        Ok(())
    }

    /// The same for a command that talks: what it says is shown only if it fails.
    pub fn run_quietly(&self, line: &str) -> Result<()> {
        let output = self.command(line).stdout(Stdio::null()).output();
        let output = output.with_context(|| format!("cannot run {line}"))?;
        let said = String::from_utf8_lossy(&output.stderr);
        ensure!(output.status.success(), "{line}: {said}");
        Ok(())
    }

    /// Prints a row for each tier. `ours` starts with their times.
    pub fn print_tiers(
        &self,
        work: &str,
        ours: &[Times],
        peer: &Times,
        bound: impl Fn(&Tier) -> f64,
    ) {
        let works = [work].into_iter().chain(std::iter::repeat("the same"));
        for ((tier, time), work) in self.tiers.iter().zip(ours).zip(works) {
            print_row(work, time, Some(peer), Target::AtMost(bound(tier)));
        }
    }

    /// Makes an empty wallet with one round of key derivation.
    pub fn create(&self, program: &str, wallet: &str) -> Result<()> {
        self.remove(wallet)?;
        self.run(&format!(
            "{program} create {wallet} {PASSWORD} --counter-range 1:1"
        ))
    }

    pub fn remove(&self, name: &str) -> Result<()> {
        self.run(&format!("rm -rf {name}"))
    }

    pub fn empty_directory(&self, name: &str) -> Result<()> {
        self.remove(name)?;
        Ok(fs::create_dir(self.path(name))?)
    }

    /// `big`, 1 GiB of random bytes.
    pub fn need_big(&self) -> Result<()> {
        if self.path("big").exists() {
            Ok(())
        } else {
            write_random(&self.path("big"), 1 << 30)
        }
    }

    /// `tree`, 10,000 files of up to 2 kB in 100 directories.
    pub fn need_tree(&self) -> Result<()> {
        for index in (0..10_000).filter(|_| !self.path("tree/99/9999").exists()) {
            let dir = self.path(&format!("tree/{}", index / 100));
            fs::create_dir_all(&dir)?;
            write_random(&dir.join(index.to_string()), 1 + index * 7919 % 2000)?;
        }
        Ok(())
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        for line in ["akt agent kill", "gpgconf --kill all"] {
            let _ = self.command(line).output();
        }
    }
}

fn write_random(path: &Path, size: u64) -> Result<()> {
    io::copy(
        &mut File::open("/dev/urandom")?.take(size),
        &mut File::create(path)?,
    )?;
    Ok(())
}
