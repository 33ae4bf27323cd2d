//! The options that name where a password comes from.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use anyhow::{Context as _, Result, bail};
use keystore_password::{Password, SocketAddress, Source, StandardInput};

use super::key_files::named_key_path;
use crate::config::Config;

/// Declares one option for each kind of source, of which a user gives at most one.
macro_rules! one_source {
    ($name:ident, $prefix:literal, $short:expr, $heading:literal, $what:literal) => {
        #[derive(Clone, clap::Args)]
        pub(crate) struct $name {
            #[arg(id = concat!($prefix, "password"), long = concat!($prefix, "password"))]
            #[arg(short = $short, value_name = "PASSWORD", allow_hyphen_values = true)]
            #[arg(help_heading = $heading)]
            #[arg(help = concat!("The ", $what, " itself; other users can see it"))]
            given: Option<OsString>,

            #[arg(id = concat!($prefix, "passfile"), long = concat!($prefix, "passfile"))]
            #[arg(value_name = "FILE", help_heading = $heading)]
            #[arg(help = concat!("Read the ", $what, " from a private file"))]
            file: Option<PathBuf>,

            #[arg(id = concat!($prefix, "passkey"), long = concat!($prefix, "passkey"))]
            #[arg(value_name = "NAME", help_heading = $heading)]
            #[arg(help = concat!("Use a key from genkey as the ", $what))]
            key: Option<OsString>,

            #[arg(id = concat!($prefix, "passenv"), long = concat!($prefix, "passenv"))]
            #[arg(value_name = "VARIABLE", help_heading = $heading)]
            #[arg(help = concat!("Read the ", $what, " from the environment"))]
            variable: Option<OsString>,

            #[arg(id = concat!($prefix, "passfd"), long = concat!($prefix, "passfd"))]
            #[arg(value_name = "NUMBER", help_heading = $heading)]
            #[arg(help = concat!("Read the ", $what, " from a file descriptor"))]
            descriptor: Option<i32>,

            #[arg(id = concat!($prefix, "passcmd"), long = concat!($prefix, "passcmd"))]
            #[arg(value_name = "COMMAND", help_heading = $heading)]
            #[arg(help = concat!("Read the ", $what, " from a shell command's output"))]
            command: Option<OsString>,

            #[arg(id = concat!($prefix, "passsocket"), long = concat!($prefix, "passsocket"))]
            #[arg(value_name = "ADDRESS", help_heading = $heading)]
            #[arg(help = concat!("Read the ", $what, " from a Unix socket or 127.0.0.1:PORT"))]
            socket: Option<OsString>,

            #[arg(id = concat!($prefix, "passask"), long = concat!($prefix, "passask"))]
            #[arg(help_heading = $heading)]
            #[arg(help = concat!("Ask for the ", $what, " through $SSH_ASKPASS or ssh-askpass"))]
            askpass: bool,
        }

        impl $name {
            fn given_options(&self) -> Vec<String> {
                let options = [
                    ("password", self.given.is_some()),
                    ("passfile", self.file.is_some()),
                    ("passkey", self.key.is_some()),
                    ("passenv", self.variable.is_some()),
                    ("passfd", self.descriptor.is_some()),
                    ("passcmd", self.command.is_some()),
                    ("passsocket", self.socket.is_some()),
                    ("passask", self.askpass),
                ];
                let given = options.into_iter().filter(|(_, is_given)| *is_given);
                given
                    .map(|(name, _)| format!("--{}{name}", $prefix))
                    .collect()
            }

            /// `rival` is a further option that would take the place of these, if it was given.
            pub(crate) fn source(
                &self,
                config: &Config,
                rival: Option<&str>,
            ) -> Result<Option<Source>> {
                at_most_one(self.given_options().iter().map(String::as_str).chain(rival))?;
                Ok(if let Some(password) = &self.given {
                    Some(given(password)?)
                } else if let Some(name) = &self.key {
                    Some(Source::File(named_key_path(config, name)?))
                } else if let Some(address) = &self.socket {
                    Some(Source::Socket(SocketAddress::parse(address)?))
                } else {
                    (self.file.clone().map(Source::File))
                        .or(self.variable.clone().map(Source::Environment))
                        .or(self.descriptor.map(Source::Descriptor))
                        .or(self.command.clone().map(Source::Command))
                        .or(self.askpass.then_some(Source::Askpass))
                })
            }
        }
    };
}

/// Declares options that may be repeated, for passwords that are each tried where one is needed.
macro_rules! many_sources {
    ($name:ident, $prefix:literal, $heading:expr, $what:literal) => {
        #[derive(Clone, clap::Args)]
        pub(crate) struct $name {
            #[arg(id = concat!($prefix, "password"), long = concat!($prefix, "password"))]
            #[arg(value_name = "PASSWORD", allow_hyphen_values = true, help_heading = $heading)]
            #[arg(help = concat!("The password of ", $what, "; may be repeated"))]
            given: Vec<OsString>,

            #[arg(id = concat!($prefix, "passfile"), long = concat!($prefix, "passfile"))]
            #[arg(value_name = "FILE", help_heading = $heading)]
            #[arg(help = "The same, from a private file")]
            files: Vec<PathBuf>,

            #[arg(id = concat!($prefix, "passenv"), long = concat!($prefix, "passenv"))]
            #[arg(value_name = "VARIABLE", help_heading = $heading)]
            #[arg(help = "The same, from the environment")]
            variables: Vec<OsString>,
        }

        impl $name {
            pub(crate) fn read(&self) -> Result<Vec<Password>> {
                read_all(&self.given, &self.files, &self.variables)
                    .context(concat!("cannot get the password of ", $what))
            }
        }
    };
}

one_source!(PasswordArgs, "", 'p', "Unlocking", "password");
one_source!(
    NewPasswordArgs,
    "new-",
    None,
    "New password",
    "new password"
);
many_sources!(ChildPasswordArgs, "child-", "Unlocking", "a child wallet");
many_sources!(OtherPasswordArgs, "other-", None, "another slot");

impl PasswordArgs {
    pub(super) fn is_given(&self) -> bool {
        !self.given_options().is_empty()
    }

    pub(super) fn variable(&self) -> Option<&OsStr> {
        self.variable.as_deref()
    }

    pub(super) fn file(&self) -> Option<&PathBuf> {
        self.file.as_ref()
    }
}

impl ChildPasswordArgs {
    pub(super) fn variables(&self) -> impl Iterator<Item = &OsStr> {
        self.variables.iter().map(OsString::as_os_str)
    }
}

fn at_most_one<'a>(mut options: impl Iterator<Item = &'a str>) -> Result<()> {
    if let (Some(first), Some(second)) = (options.next(), options.next()) {
        bail!("two password sources were given: {first} cannot be used with {second}");
    }
    Ok(())
}

fn given(password: &OsStr) -> Result<Source> {
    Ok(Source::Given(Password::new(password.as_bytes())?))
}

fn read_all(texts: &[OsString], files: &[PathBuf], names: &[OsString]) -> Result<Vec<Password>> {
    (texts.iter().map(|text| given(text)))
        .chain(files.iter().cloned().map(Source::File).map(Ok))
        .chain(names.iter().cloned().map(Source::Environment).map(Ok))
        .map(|source| Ok(source?.read("Password", StandardInput::Reserved)?))
        .collect()
}
