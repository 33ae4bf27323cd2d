//! Runs the user's editor on a value.

mod scratch;

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use rustix::process::{Pid, Signal, kill_process};
use signal_hook::consts::{SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM};
use signal_hook::iterator::SignalsInfo;
use signal_hook::iterator::exfiltrator::WithRawSiginfo;
use zeroize::Zeroizing;

use crate::system::process::{Launcher, find_program};
use scratch::Scratch;

type Signals = SignalsInfo<WithRawSiginfo>;

const ENDING_SIGNALS: [i32; 4] = [SIGHUP, SIGINT, SIGQUIT, SIGTERM];

/// No swap, history, undo or backup file, and no line end added to a password. `-c` comes after
/// the user's vimrc; `--cmd` comes before the file can set options.
const VIM_OPTIONS: &str = " -n -i NONE --cmd 'set nomodeline' \
    -c 'set noswapfile nobackup nowritebackup viminfo=' -c 'silent! set noundofile nofixendofline' ";

/// A shell command line, to which the file's path is added as one argument.
pub(crate) struct Editor(String);

impl Editor {
    pub(crate) fn choose(option: Option<String>) -> Self {
        let choices = [
            option,
            std::env::var("VISUAL").ok(),
            std::env::var("EDITOR").ok(),
        ];
        let chosen = choices
            .into_iter()
            .flatten()
            .find(|command| !command.trim().is_empty());
        // Only Debian and its kin have `editor`.
        let fallback = || {
            if find_program("editor").is_some() {
                "editor"
            } else {
                "vi"
            }
            .into()
        };
        Self(chosen.unwrap_or_else(fallback))
    }

    /// Returns what the editor saved.
    pub(crate) fn edit(
        &self,
        launcher: &Launcher,
        name: &[u8],
        value: &[u8],
    ) -> Result<Zeroizing<Vec<u8>>> {
        // Signals end us as usual again, once nothing is left to wipe.
        let wiped = Arc::new(AtomicBool::new(false));
        for signal in ENDING_SIGNALS {
            signal_hook::flag::register_conditional_default(signal, Arc::clone(&wiped))?;
        }
        let mut signals = Signals::new(ENDING_SIGNALS.into_iter().chain([SIGCHLD]))?;
        let result = Scratch::new(name, value).and_then(|scratch| {
            let mut command = self.command(launcher, scratch.path());
            let status = wait(
                command.spawn().context("cannot start the editor")?,
                &mut signals,
            )?;
            match status.code() {
                Some(0) => scratch.read(),
                Some(code @ (126 | 127)) => bail!(
                    "editor exited with status {code}: cannot execute the editor; \
                     name one with -e, VISUAL or EDITOR"
                ),
                Some(code) => bail!("editor exited with status {code}, so nothing was changed"),
                _ => bail!("the editor failed ({status}), so nothing was changed"),
            }
        });
        wiped.store(true, Ordering::SeqCst);
        result
    }

    fn command(&self, launcher: &Launcher, file: &Path) -> Command {
        let is_path = self.0.contains('/') && Path::new(&self.0).is_file();
        let mut line = if is_path {
            shell_words::quote(&self.0).into_owned()
        } else {
            self.0.trim().to_owned()
        };
        let words = shell_words::split(&line).unwrap_or_default();
        let program = words
            .iter()
            .find(|word| *word != "env" && (is_path || !word.contains('=')));
        // In anything but a simple command, we cannot tell where options or `exec` belong.
        if let Some(program) = program.filter(|_| is_path || !line.contains([';', '&', '|', '\n']))
        {
            if is_vim(program) {
                // Before the user's options if we can, since one of those may be `-c wq`.
                let end = line.find(' ').filter(|&end| line[..end] == **program);
                line.insert_str(end.unwrap_or(line.len()), VIM_OPTIONS);
            }
            if find_program(program).is_some() {
                // Our signals must reach the editor, not a shell that waits for it.
                let assigns = words.first().is_some_and(|first| first != program);
                line.insert_str(0, if assigns { "exec env " } else { "exec " });
            }
        }
        let mut command = launcher.command("/bin/sh");
        command
            .arg("-c")
            .arg(line + r#" "$@""#)
            .arg("editor")
            .arg(file);
        command
    }
}

/// `vi` and `editor` are often links to it.
fn is_vim(program: &str) -> bool {
    let names = [
        Some(PathBuf::from(program)),
        find_program(program).and_then(|path| path.canonicalize().ok()),
    ];
    let is_known = |stem: &OsStr| {
        ["vim", "nvim", "gvim", "mvim", "vimx"]
            .iter()
            .any(|name| stem == *name)
    };
    names
        .iter()
        .flatten()
        .any(|path| path.file_stem().is_some_and(is_known))
}

/// Ctrl-C and Ctrl-\ reach the editor too, and may be meant for it: its exit status decides.
fn is_from_keyboard(signal: &libc::siginfo_t) -> bool {
    const LINUX_SI_KERNEL: i32 = 0x80;
    matches!(signal.si_signo, SIGINT | SIGQUIT) && signal.si_code == LINUX_SI_KERNEL
}

fn wait(mut editor: Child, signals: &mut Signals) -> Result<ExitStatus> {
    loop {
        if signals
            .wait()
            .any(|signal| signal.si_signo != SIGCHLD && !is_from_keyboard(&signal))
        {
            stop(editor);
            bail!("interrupted, so nothing was changed");
        }
        if let Some(status) = editor.try_wait()? {
            return Ok(status);
        }
    }
}

/// Leaves the editor a moment to restore the terminal. It may have ended already.
fn stop(mut editor: Child) {
    let _ = kill_process(Pid::from_child(&editor), Signal::TERM);
    for _ in 0..100 {
        if !matches!(editor.try_wait(), Ok(None)) {
            return;
        }
        std::thread::sleep(Duration::from_millis(20));
    }
    let _ = editor.kill().and_then(|()| editor.wait());
}
