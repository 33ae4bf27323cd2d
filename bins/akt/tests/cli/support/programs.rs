//! Finds the programs that tests run.

use std::ffi::OsString;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;
use std::time::SystemTime;
use std::{env, fs};

pub const AKT: &str = env!("CARGO_BIN_EXE_akt");

/// The user's `PATH`, after the directory of our own programs.
pub fn search_path() -> OsString {
    let ours = Path::new(AKT).parent().unwrap().to_owned();
    let theirs = env::var_os("PATH").unwrap_or_default();
    env::join_paths([ours].into_iter().chain(env::split_paths(&theirs))).unwrap()
}

/// Whether all these programs are installed; if not, [`skip`]s. Use as `if !have(…) { return; }`.
#[track_caller]
pub fn have(programs: &[&str]) -> bool {
    let path = search_path();
    let installed = |name: &str| env::split_paths(&path).any(|dir| dir.join(name).is_file());
    let missing = programs.iter().find(|name| !installed(name));
    if let Some(name) = missing {
        skip(&format!("{name} is not installed"));
    }
    missing.is_none()
}

/// Says that the running test cannot be done here. Under `CI=true` that is a failure.
#[track_caller]
pub fn skip(reason: &str) {
    let in_ci = env::var_os("CI").is_some_and(|value| value == "true");
    assert!(!in_ci, "cannot skip a test in CI: {reason}");
    // Written to the descriptor, which the test harness does not capture.
    let thread = std::thread::current();
    let test = thread.name().unwrap_or("a test");
    let mut stderr = std::io::stderr();
    writeln!(stderr, "SKIPPED {test}: {reason}").unwrap();
}

/// `akt-agent`, beside `akt`. Cargo builds only this package's programs for its tests, so the
/// agent is built here when it is missing or older than its sources.
pub fn agent_program() -> &'static Path {
    static AGENT: OnceLock<PathBuf> = OnceLock::new();
    AGENT.get_or_init(|| {
        let agent = Path::new(AKT).with_file_name("akt-agent");
        let sources = ["bins/akt-agent/src", "crates/keystore-password/src"];
        let changed = sources.map(|source| last_change(&super::workspace().join(source)));
        if changed.iter().any(|&time| time > last_change(&agent)) {
            let mut cargo = Command::new(env!("CARGO"));
            cargo.args(["build", "--quiet", "--package", "akt-agent"]);
            cargo.args((!cfg!(debug_assertions)).then_some("--release"));
            assert!(cargo.status().unwrap().success(), "cannot build akt-agent");
        }
        assert!(agent.is_file(), "{} is missing", agent.display());
        agent
    })
}

fn last_change(path: &Path) -> Option<SystemTime> {
    match fs::read_dir(path) {
        Ok(entries) => (entries.flatten().map(|entry| last_change(&entry.path()))).max()?,
        Err(_) => fs::metadata(path).ok()?.modified().ok(),
    }
}
