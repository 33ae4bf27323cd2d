//! The desktop's clipboard. A process of ours stays behind to clear it, and on Wayland to serve it.

mod tools;
mod wayland;

use std::io::{self, Read, Write};
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, anyhow, ensure};
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use crate::config::context::Context;
use crate::system::process::Launcher;
use crate::terminal::{output, report};
use tools::Tool;
use wayland::Compositor;

/// The timer recognises no longer value, and so would not clear it.
pub(crate) const MAX_COPIED: u64 = 1 << 20;

pub(crate) struct Clipboard {
    /// `None` where we serve it ourselves.
    tools: Option<Vec<&'static Tool>>,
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
        wanted.then(|| Self::find(context, launcher)).transpose()
    }

    pub(crate) fn find(context: &Context, launcher: Launcher) -> Result<Self> {
        Ok(Self {
            tools: Compositor::connect()
                .is_err()
                .then(tools::usable)
                .transpose()?,
            seconds: context.config.number("clip-timeout").unwrap_or_default(),
            launcher,
        })
    }

    pub(crate) fn copy(&self, value: &[u8]) -> Result<()> {
        self.copy_quietly(value).map(report::note)
    }

    /// Returns what to tell the user.
    pub(crate) fn copy_quietly(&self, value: &[u8]) -> Result<String> {
        ensure!(
            !value.is_empty(),
            "there is nothing to copy; name another field with --field"
        );
        let mut message = match self.seconds {
            0 => "copied to the clipboard".to_owned(),
            seconds => format!("copied to the clipboard, which is cleared in {seconds} s"),
        };
        match &self.tools {
            None => self.start_server(value)?,
            Some(tools) if self.copy_through(tools, value)?.writes_to_disk() => {
                message += "; wl-copy puts it in a file under /tmp, which xclip would not";
            }
            Some(_) => {}
        }
        Ok(message)
    }

    /// It goes on once we close its input.
    fn start_helper(&self, options: &[&str], input: &[u8]) -> Result<Child> {
        let mut helper = self.launcher.detached(std::env::current_exe()?);
        helper
            .args(["clear-clipboard", &self.seconds.to_string()])
            .args(options);
        let helper = helper.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut helper = helper.context("cannot start the process that clears the clipboard")?;
        let pipe = helper.stdin.as_mut().context("the timer has no input")?;
        pipe.write_all(input)?;
        Ok(helper)
    }

    fn start_server(&self, value: &[u8]) -> Result<()> {
        let mut server = self.start_helper(&["--serve"], value)?;
        drop(server.stdin.take());
        let is_ready = server
            .stdout
            .take()
            .is_some_and(|mut it| it.read_exact(&mut [0]).is_ok());
        ensure!(
            is_ready,
            "the Wayland compositor did not take the value for its clipboard"
        );
        Ok(())
    }

    /// Returns the tool that worked.
    fn copy_through<'t>(&self, tools: &[&'t Tool], value: &[u8]) -> Result<&'t Tool> {
        // The timer comes first, so that no failure leaves the value there for good.
        let timer = (self.seconds > 0).then(|| self.start_helper(&[], &Sha256::digest(value)));
        let _timer = timer.transpose()?;
        let mut failure = anyhow!("there is no clipboard program");
        for tool in tools {
            match tool.copy(&self.launcher, value) {
                Ok(()) => return Ok(tool),
                Err(error) => failure = error,
            }
        }
        Err(failure)
    }
}

fn read_input(limit: u64) -> Result<Zeroizing<Vec<u8>>> {
    let mut input = Zeroizing::new(Vec::with_capacity(limit as usize + 1));
    io::stdin().take(limit).read_to_end(&mut input)?;
    Ok(input)
}

/// The timer: clears the clipboard if it still has the value whose digest is on standard input.
pub(crate) fn clear_after(seconds: u32) -> Result<()> {
    let digest = read_input(64)?;
    clear_at(
        Instant::now() + Duration::from_secs(seconds.into()),
        &digest,
    )
}

fn clear_at(time: Instant, digest: &[u8]) -> Result<()> {
    let tools = tools::usable()?;
    std::env::set_current_dir("/")?;
    std::thread::sleep(time.saturating_duration_since(Instant::now()));
    tools
        .iter()
        .find(|tool| tool.clear_if(digest).unwrap_or(false));
    Ok(())
}

/// Offers the value on standard input until the time is up, or with 0 until another is copied.
pub(crate) fn serve(seconds: u32) -> Result<()> {
    let value = read_input(MAX_COPIED)?;
    let digest = Zeroizing::new(Sha256::digest(&value).to_vec());
    let mut offer = Compositor::connect()?.offer(value)?;
    std::env::set_current_dir("/")?;
    output::print("\n")?;
    let end = (seconds > 0).then(|| Instant::now() + Duration::from_secs(seconds.into()));
    offer.serve_until(end)?;
    drop(offer);
    // A clipboard manager that ignores the hint may have taken the value over.
    end.map_or(Ok(()), |end| clear_at(end, &digest))
}
