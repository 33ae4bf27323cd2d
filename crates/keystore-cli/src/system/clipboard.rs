//! The desktop's clipboard, through the programs that each desktop has for it.

use std::io::{self, Read, Write};
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context as _, Result, bail, ensure};
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use crate::config::context::Context;
use crate::system::process::{Launcher, find_program};
use crate::terminal::report;

/// The timer recognises no longer value, and so would not clear it.
pub(crate) const MAX_COPIED: u64 = 1 << 20;

struct Tool {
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

pub(crate) struct Clipboard {
    tool: &'static Tool,
    seconds: u32,
    launcher: Launcher,
}

impl Clipboard {
    /// Fails early, before a password is asked for or anything is changed.
    pub(crate) fn if_wanted(
        wanted: bool,
        context: &Context,
        launcher: Launcher,
    ) -> Result<Option<Self>> {
        let seconds = context.config.number("clip-timeout").unwrap_or_default();
        wanted
            .then(|| {
                Ok(Self {
                    tool: find_tool()?,
                    seconds,
                    launcher,
                })
            })
            .transpose()
    }

    pub(crate) fn copy(&self, value: &[u8]) -> Result<()> {
        ensure!(
            !value.is_empty(),
            "there is nothing to copy; name another field with --field"
        );
        if self.seconds == 0 {
            feed(&self.launcher, self.tool.copy, value)?;
            report::note("copied to the clipboard");
            return Ok(());
        }
        // The timer comes first, so that no failure leaves the value there for good. It starts to
        // count when we close its input.
        let mut timer = self.launcher.detached(std::env::current_exe()?);
        timer
            .args(["clear-clipboard", &self.seconds.to_string()])
            .stdin(Stdio::piped());
        let mut timer = timer
            .spawn()
            .context("cannot start the process that clears the clipboard")?;
        let mut input = timer.stdin.take().context("the timer has no input")?;
        input.write_all(&Sha256::digest(value))?;
        feed(&self.launcher, self.tool.copy, value)?;
        report::note(format_args!(
            "copied to the clipboard, which is cleared in {} s",
            self.seconds
        ));
        Ok(())
    }
}

/// The timer: clears the clipboard if it still has the value whose digest is on standard input.
pub(crate) fn clear_after(seconds: u32) -> Result<()> {
    let mut digest = Zeroizing::new(Vec::with_capacity(64));
    io::stdin().take(64).read_to_end(&mut digest)?;
    let (tool, launcher) = (find_tool()?, Launcher::default());
    std::env::set_current_dir("/")?;
    std::thread::sleep(Duration::from_secs(seconds.into()));

    let mut paste = command(&launcher, tool.paste)
        .stdout(Stdio::piped())
        .spawn()?;
    let mut present = Zeroizing::new(Vec::with_capacity(MAX_COPIED as usize + 1));
    if let Some(output) = paste.stdout.take() {
        output.take(MAX_COPIED + 1).read_to_end(&mut present)?;
    }
    paste.wait()?;
    if Sha256::digest(&present)[..] == digest[..] {
        feed(&launcher, tool.clear, b"")?;
    }
    Ok(())
}

fn find_tool() -> Result<&'static Tool> {
    let is_set = |name| std::env::var_os(name).is_some_and(|value| !value.is_empty());
    let usable = |tool: &&Tool| tool.display.map_or(cfg!(target_os = "macos"), is_set);
    if !TOOLS.iter().any(|tool| usable(&tool)) {
        bail!("there is no clipboard here: neither WAYLAND_DISPLAY nor DISPLAY is set");
    }
    let found = TOOLS
        .iter()
        .filter(usable)
        .find(|tool| find_program(tool.copy[0]).is_some());
    found.context("no clipboard program is installed; install wl-clipboard for Wayland, or xclip or xsel for X11")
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
