//! The programs that each desktop has for its clipboard.

use std::io::{Read, Write};
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context as _, Result, ensure};
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use super::MAX_COPIED;
use crate::system::mount_table::is_in_memory;
use crate::system::process::{Launcher, find_program};

pub(super) struct Tool {
    /// The variable that shows that its desktop is running, if it needs one.
    display: Option<&'static str>,
    copy: &'static [&'static str],
    paste: &'static [&'static str],
    /// Runs with empty input.
    clear: &'static [&'static str],
}

const XCLIP: &[&str] = &["xclip", "-selection", "clipboard"];
const TOOLS: [Tool; 4] = [
    Tool {
        display: Some("WAYLAND_DISPLAY"),
        copy: &["wl-copy", "--type", "text/plain"],
        paste: &["wl-paste", "--no-newline"],
        clear: &["wl-copy", "--clear"],
    },
    Tool {
        display: None,
        copy: &["pbcopy"],
        paste: &["pbpaste"],
        clear: &["pbcopy"],
    },
    Tool {
        display: Some("DISPLAY"),
        copy: XCLIP,
        paste: &["xclip", "-selection", "clipboard", "-out"],
        clear: XCLIP,
    },
    Tool {
        display: Some("DISPLAY"),
        copy: &["xsel", "--clipboard", "--input"],
        paste: &["xsel", "--clipboard", "--output"],
        clear: &["xsel", "--clipboard", "--clear"],
    },
];

/// Those that are installed and have a desktop, the best first. There is at least one.
pub(super) fn usable() -> Result<Vec<&'static Tool>> {
    let is_set = |name| std::env::var_os(name).is_some_and(|value| !value.is_empty());
    let has_desktop = |tool: &&Tool| tool.display.map_or(cfg!(target_os = "macos"), is_set);
    let mut tools: Vec<_> = TOOLS.iter().filter(has_desktop).collect();
    ensure!(
        !tools.is_empty(),
        "there is no clipboard here: neither WAYLAND_DISPLAY nor DISPLAY is set"
    );
    tools.retain(|tool| find_program(tool.copy[0]).is_some());
    ensure!(
        !tools.is_empty(),
        "no clipboard program is installed; install wl-clipboard for Wayland, or xclip or xsel for X11"
    );
    tools.sort_by_key(|tool| tool.writes_to_disk());
    Ok(tools)
}

impl Tool {
    fn is_wayland(&self) -> bool {
        self.copy[0] == "wl-copy"
    }

    /// wl-copy keeps the value in a file under `/tmp`.
    pub(super) fn writes_to_disk(&self) -> bool {
        self.is_wayland() && !is_in_memory(Path::new("/tmp"))
    }

    pub(super) fn copy(&self, launcher: &Launcher, value: &[u8]) -> Result<()> {
        const HINT: &str = "--sensitive";
        let help = || {
            command(launcher, &[self.copy[0], "--help"])
                .stdout(Stdio::piped())
                .output()
        };
        let has_hint = self.is_wayland()
            && help().is_ok_and(|help| String::from_utf8_lossy(&help.stdout).contains(HINT));
        feed(
            launcher,
            &[self.copy, has_hint.then_some(HINT).as_slice()].concat(),
            value,
        )
    }

    /// Clears the clipboard if it has the value with this SHA-256, and says whether it did.
    pub(super) fn clear_if(&self, digest: &[u8]) -> Result<bool> {
        let launcher = Launcher::default();
        let mut paste = command(&launcher, self.paste)
            .stdout(Stdio::piped())
            .spawn()?;
        let mut present = Zeroizing::new(Vec::with_capacity(MAX_COPIED as usize + 1));
        if let Some(output) = paste.stdout.take() {
            output.take(MAX_COPIED + 1).read_to_end(&mut present)?;
        }
        paste.wait()?;
        let is_ours = Sha256::digest(&present)[..] == *digest;
        if is_ours {
            feed(&launcher, self.clear, b"")?;
        }
        Ok(is_ours)
    }
}

/// These programs stay behind to serve the clipboard, so they get none of our streams.
fn command(launcher: &Launcher, words: &[&str]) -> Command {
    let mut command = launcher.detached(words[0]);
    command.args(&words[1..]);
    command
}

fn feed(launcher: &Launcher, words: &[&str], input: &[u8]) -> Result<()> {
    let program = words[0];
    let started = command(launcher, words).stdin(Stdio::piped()).spawn();
    let mut child = started.with_context(|| format!("cannot start {program}"))?;
    let written = child
        .stdin
        .take()
        .map_or(Ok(()), |mut pipe| pipe.write_all(input));
    let status = child.wait()?;
    ensure!(
        status.success() && written.is_ok(),
        "{program} could not reach the clipboard ({status}); check that the display is running"
    );
    Ok(())
}
