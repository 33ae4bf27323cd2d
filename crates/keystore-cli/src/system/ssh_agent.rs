//! Hands a private key to ssh-agent, through a pipe to `ssh-add`.

use std::fs::File;
use std::io::{ErrorKind, Write};
use std::process::Stdio;

use anyhow::{Context as _, Result, bail, ensure};
use zeroize::Zeroizing;

use super::process::Launcher;

/// No private key is longer.
pub(crate) const MAX_KEY: u64 = 64 * 1024;

/// The exit status of `ssh-add` when it finds no agent.
const NO_AGENT: i32 = 2;

const ASKPASS_RULE: &str = "SSH_ASKPASS_REQUIRE";

pub(crate) struct PrivateKey(Zeroizing<Vec<u8>>);

impl PrivateKey {
    /// The first key in a value, as OpenSSH insists on it: with line feeds, and one at its end.
    pub(crate) fn find_in(value: &[u8]) -> Option<Self> {
        let value = value.strip_prefix("\u{feff}".as_bytes()).unwrap_or(value);
        let is_mark = |line: &[u8], start: &[u8]| {
            line.starts_with(start) && line.ends_with(b"PRIVATE KEY-----")
        };
        let lines = value.split(|byte| *byte == b'\n').map(<[u8]>::trim_ascii);
        let mut key = Zeroizing::new(Vec::with_capacity(value.len() + 1));
        for line in lines.skip_while(|line| !is_mark(line, b"-----BEGIN")) {
            key.extend(line);
            key.push(b'\n');
            if is_mark(line, b"-----END") {
                return Some(Self(key));
            }
        }
        None
    }

    /// `ssh-add` asks for the key's passphrase if it has one, and gives its own reason if it fails.
    pub(crate) fn add(&self, launcher: &Launcher, seconds: Option<u32>) -> Result<()> {
        let mut command = launcher.command("ssh-add");
        command.arg("-q");
        command.args(seconds.iter().flat_map(|it| ["-t".into(), it.to_string()]));
        // Its input is no terminal, so on a desktop it would ask only through ssh-askpass.
        if std::env::var_os(ASKPASS_RULE).is_none() && File::open("/dev/tty").is_ok() {
            command.env(ASKPASS_RULE, "never");
        }
        // With `-` it closes its input, and then leaves the echo on while it asks for a passphrase.
        let mut child = match command.arg("/dev/stdin").stdin(Stdio::piped()).spawn() {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                bail!("cannot run 'ssh-add': it is not installed; install OpenSSH's client")
            }
            child => child.context("cannot run 'ssh-add'")?,
        };
        // If it stops reading, its status tells why.
        let _ = child.stdin.take().map(|mut pipe| pipe.write_all(&self.0));
        let status = child.wait()?;
        ensure!(
            status.code() != Some(NO_AGENT),
            "no ssh-agent answers at SSH_AUTH_SOCK"
        );
        ensure!(status.success(), "'ssh-add' refused it ({status})");
        Ok(())
    }
}

pub(crate) fn require_running() -> Result<()> {
    ensure!(
        std::env::var_os("SSH_AUTH_SOCK").is_some_and(|it| !it.is_empty()),
        "no ssh-agent is running, since SSH_AUTH_SOCK is not set; start one with: eval \"$(ssh-agent)\""
    );
    Ok(())
}
