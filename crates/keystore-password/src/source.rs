//! Places to read a password from.

use std::env;
use std::ffi::OsString;
use std::os::fd::RawFd;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use zeroize::Zeroizing;

use crate::error::{cannot, shown};
use crate::password::{MAX_ENCODED, Secret, read_content};
use crate::{Error, Password, Result, SocketAddress, StandardInput, descriptor, private_file};

/// Where a password comes from, other than a [`Prompt`](crate::Prompt).
#[derive(Clone)]
#[non_exhaustive]
pub enum Source {
    /// The password itself.
    Given(Password),
    /// A file that is private to its owner, in a directory that is too.
    File(PathBuf),
    /// An environment variable.
    Environment(OsString),
    /// An inherited descriptor, read to its end.
    Descriptor(RawFd),
    /// The output of a command line, run by `/bin/sh`.
    Command(OsString),
    /// The output of the program that `SSH_ASKPASS` names, or else of `ssh-askpass`.
    Askpass,
    /// What a local server sends on connection.
    Socket(SocketAddress),
}

impl Source {
    /// Reads the password. `question` is what an askpass program shows.
    pub fn read(&self, question: &str, input: StandardInput) -> Result<Password> {
        let content = match self {
            Self::Given(password) => return Ok(password.clone()),
            Self::Environment(name) => {
                let value = env::var_os(name).ok_or_else(|| Error::UnsetVariable(shown(name)))?;
                return Password::new(Zeroizing::new(value.into_vec()));
            }
            Self::File(path) => {
                let content = private_file::read(path, "password file")?;
                private_file::check_directory(path)?;
                content
            }
            Self::Descriptor(0) if input == StandardInput::Reserved => {
                return Err(Error::StandardInputTaken);
            }
            Self::Descriptor(number) => read_content(descriptor::inherited(*number)?).map_err(
                cannot(format!("read the password from file descriptor {number}")),
            )?,
            Self::Command(line) => {
                let mut shell = Command::new("/bin/sh");
                output_of(shell.arg("-c").arg(line), "the password command", input)?
            }
            Self::Askpass => {
                let program = env::var_os("SSH_ASKPASS").filter(|program| !program.is_empty());
                let program = program.unwrap_or_else(|| "ssh-askpass".into());
                let role = format!(
                    "the askpass program '{}' (see SSH_ASKPASS)",
                    shown(&program)
                );
                let mut askpass = Command::new(program);
                output_of(
                    askpass.arg(format!("{question}:")),
                    &role,
                    StandardInput::Reserved,
                )?
            }
            Self::Socket(address) => address.read()?,
        };
        Password::from_content(content)
    }
}

fn output_of(command: &mut Command, role: &str, input: StandardInput) -> Result<Secret> {
    if input == StandardInput::Reserved {
        command.stdin(Stdio::null());
    }
    let failed = || cannot(format!("run {role}"));
    let mut child = command.stdout(Stdio::piped()).spawn().map_err(failed())?;
    let output = child
        .stdout
        .take()
        .map_or_else(|| Ok(Secret::default()), read_content);
    let overflowed = output
        .as_ref()
        .is_ok_and(|output| output.len() > MAX_ENCODED);
    if overflowed {
        let _ = child.kill();
    }
    let status = child.wait().map_err(failed())?;
    if !status.success() && !overflowed {
        return Err(Error::CommandFailed {
            program: role.to_owned(),
            status,
        });
    }
    output.map_err(failed())
}
