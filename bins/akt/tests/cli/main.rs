//! Runs the real `akt` as a user would. One binary holds every module, because linking is slow.

mod age;
mod agent;
mod clipboard;
mod completion;
mod config;
mod default_wallet;
mod edit;
mod entries;
mod export;
mod fixtures;
mod frame;
mod gpg;
mod guard;
mod history;
mod import;
mod installing;
mod keyring;
mod logins;
mod merge;
#[cfg(all(feature = "mount", target_os = "linux"))]
mod mount;
mod otp;
mod passwords;
mod phrases;
mod repair;
mod scripts;
mod slots;
mod ssh_add;
mod support;
mod survival;
mod sync;
mod trees;
#[cfg(feature = "ui")]
mod ui;
