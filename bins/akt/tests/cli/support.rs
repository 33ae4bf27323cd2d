//! A private home for each test, and ways to run programs in it.

mod programs;
mod run;
mod terminal;

use std::ffi::OsStr;
use std::fs::{self, DirBuilder, Permissions};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

pub use programs::{AKT, agent_program, have, skip};
pub use run::{Outcome, Run, send_signal};
pub use terminal::Terminal;

/// The wallet that [`Sandbox::with_wallet`] makes, and its password.
pub const WALLET: &str = "w.akt";
pub const PASSWORD: &str = "correct-horse";

/// How long a test waits before it calls something a hang.
const PATIENCE: Duration = Duration::from_secs(120);

/// A temporary directory with a home, a runtime directory and a working directory in it.
pub struct Sandbox {
    root: tempfile::TempDir,
}

impl Sandbox {
    pub fn new() -> Self {
        let root = tempfile::Builder::new().prefix("akt").tempdir().unwrap();
        for name in ["home", "gnupg", "run", "tmp", "work"] {
            let mut builder = DirBuilder::new();
            builder.mode(0o700).create(root.path().join(name)).unwrap();
        }
        Self { root }
    }

    /// A sandbox that holds an empty [`WALLET`], cheap to unlock.
    pub fn with_wallet() -> Self {
        let sandbox = Self::new();
        sandbox.on_wallet("create", &["-c", "1:1"]).ok();
        sandbox
    }

    /// A sandbox whose [`WALLET`] has these names and values.
    pub fn with_values(values: &[(&str, &str)]) -> Self {
        let sandbox = Self::with_wallet();
        for (name, value) in values {
            sandbox.set(name, value);
        }
        sandbox
    }

    /// A sandbox that holds the wallets that the Ada tool wrote.
    pub fn with_fixtures() -> Self {
        let sandbox = Self::new();
        sandbox.copy_fixtures();
        sandbox
    }

    /// Holds `home`, `gnupg`, `run`, `tmp` and `work`.
    pub fn root(&self) -> &Path {
        self.root.path()
    }

    pub fn home(&self) -> PathBuf {
        self.root().join("home")
    }

    /// A path in the working directory.
    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.root().join("work").join(name)
    }

    /// Writes a 0600 file, and the 0700 directories above it.
    pub fn write(&self, name: impl AsRef<Path>, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        let mut builder = DirBuilder::new();
        builder.recursive(true).mode(0o700);
        builder.create(path.parent().unwrap()).unwrap();
        fs::write(&path, content).unwrap();
        self.chmod(&path, 0o600);
        path
    }

    /// Writes a shell script that can be run.
    pub fn script(&self, name: &str, body: &str) -> PathBuf {
        // Another process writes it: a descriptor of ours could leak into a sibling test's fork
        // and make the file "busy".
        let install = ["-c", r#"cat > "$0" && chmod 700 "$0""#, name];
        let text = format!("#!/bin/sh\n{body}\n");
        self.program("sh", &install).stdin(text).ok();
        self.path(name)
    }

    pub fn read(&self, name: impl AsRef<Path>) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn chmod(&self, name: impl AsRef<Path>, mode: u32) {
        fs::set_permissions(self.path(name), Permissions::from_mode(mode)).unwrap();
    }

    pub fn mode(&self, name: impl AsRef<Path>) -> u32 {
        fs::metadata(self.path(name)).unwrap().mode() & 0o7777
    }

    /// Copies the wallets that the Ada tool wrote into the working directory.
    pub fn copy_fixtures(&self) {
        let source = workspace().join("crates/keystore-core/tests/fixtures/ada/.");
        self.program("cp", &["-R"]).arg(source).arg(".").ok();
        self.program("chmod", &["-R", "u+w,go=", "."]).ok();
    }

    /// Flips a bit in one of a file's blocks of this type: 2 is directory, 3 is data.
    pub fn damage_block(&self, name: &str, block_type: u8, index: usize) {
        let mut file = self.read(name);
        let mut blocks =
            (file.chunks_mut(4096)).filter(|block| block.starts_with(&[block_type; 2]));
        blocks.nth(index).unwrap()[4060] ^= 1;
        self.write(name, file);
    }

    /// Stores a value in [`WALLET`].
    #[track_caller]
    pub fn set(&self, name: &str, value: &str) {
        self.on_wallet("set", &[name, value]).ok();
    }

    /// A value of [`WALLET`], as text.
    #[track_caller]
    pub fn value(&self, name: &str) -> String {
        self.on_wallet("get", &["-n", name]).ok()
    }

    /// Makes the directory `disk`. If `unshare -rm` cannot mount a tmpfs there, [`skip`]s.
    #[track_caller]
    pub fn has_small_disk(&self) -> bool {
        let probe = self.sh("mkdir disk && unshare -rm mount -t tmpfs tmpfs disk");
        let works = probe.outcome().status.success();
        if !works {
            skip("this system gives us no mount namespace for a small tmpfs");
        }
        works
    }

    /// The names in [`WALLET`].
    pub fn names(&self) -> Vec<String> {
        self.names_in(self.on_wallet("list", &[]))
    }

    /// The names that an `akt list` command gives.
    pub fn names_in(&self, list: Run) -> Vec<String> {
        let rows: Vec<serde_json::Value> = serde_json::from_str(&list.arg("--json").ok()).unwrap();
        let names = rows.iter().map(|row| row["name"].as_str().unwrap().into());
        names.collect()
    }

    /// `akt ARGUMENTS`
    pub fn akt(&self, arguments: &[&str]) -> Run {
        self.program(AKT, arguments)
    }

    /// `akt COMMAND w.akt -p PASSWORD ARGUMENTS`
    pub fn on_wallet(&self, command: &str, arguments: &[&str]) -> Run {
        self.on(WALLET, command, arguments)
    }

    /// `akt COMMAND WALLET -p PASSWORD ARGUMENTS`
    pub fn on(&self, wallet: &str, command: &str, arguments: &[&str]) -> Run {
        self.akt(&[command, wallet, "-p", PASSWORD]).args(arguments)
    }

    /// `sh -c SCRIPT`
    pub fn sh(&self, script: &str) -> Run {
        self.program("sh", &["-c", script])
    }

    /// Any program, with none of the user's environment, and with our `akt` first on the path.
    pub fn program(&self, program: impl AsRef<OsStr>, arguments: &[&str]) -> Run {
        let mut command = std::process::Command::new(program);
        command
            .args(arguments)
            .current_dir(self.path(""))
            .env_clear()
            .env("PATH", programs::search_path())
            .env("HOME", self.home())
            .env("GNUPGHOME", self.root().join("gnupg"))
            .env("XDG_RUNTIME_DIR", self.root().join("run"))
            .env("TMPDIR", self.root().join("tmp"))
            .env("LANG", "C.UTF-8")
            .env("TERM", "xterm");
        Run::new(command)
    }
}

pub fn workspace() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

/// Polls until `condition` holds, and fails the test if it never does.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// Bytes that look random and depend only on the seed.
pub fn noise(seed: u64, length: usize) -> Vec<u8> {
    let mut state = seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) | 1;
    let mut bytes = Vec::with_capacity(length + 8);
    while bytes.len() < length {
        state ^= state << 13;
        state ^= state >> 7;
        state ^= state << 17;
        bytes.extend_from_slice(&state.to_le_bytes());
    }
    bytes.truncate(length);
    bytes
}
