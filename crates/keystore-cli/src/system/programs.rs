//! The programs that akt may start, and where they are.

use std::path::PathBuf;

use super::process::find_program;
use crate::config::Config;
use crate::config::settings::{self, Kind};

/// The programs that akt may start, for `config --check-programs`: a purpose, the setting that
/// can name another program (or ""), and the usual program.
const PROGRAMS: &[(&str, &str, &str)] = &[
    ("gpg-encrypt", "gpg-encrypt", "gpg"),
    ("gpg-decrypt", "gpg-decrypt", "gpg"),
    ("gpg-list-keys", "gpg-list-keys", "gpg"),
    ("agent", "agent-program", "akt-agent"),
    ("pinentry", "pinentry-program", "pinentry"),
    ("askpass", "", "ssh-askpass"),
    ("mount", "", "fusermount3"),
    ("rclone", "rclone-program", "rclone"),
    ("clipboard-wayland", "", "wl-copy"),
    ("clipboard-xclip", "", "xclip"),
    ("clipboard-xsel", "", "xsel"),
    ("age", "age-program", "age"),
    ("ssh-add", "", "ssh-add"),
];

/// Each purpose, its program, and the program's path if it can be run.
pub(crate) fn survey(
    config: &Config,
) -> impl Iterator<Item = (&'static str, String, Option<PathBuf>)> {
    PROGRAMS.iter().map(|&(purpose, setting, usual)| {
        let program = configured_program(config, setting).unwrap_or_else(|| usual.to_owned());
        let path = beside_us(&program).or_else(|| find_program(&program));
        (purpose, program, path)
    })
}

fn configured_program(config: &Config, name: &str) -> Option<String> {
    match settings::find(name)?.kind {
        Kind::Command => shell_words::split(config.text(name)?)
            .ok()?
            .into_iter()
            .next(),
        _ => Some(config.path(name)?.to_str()?.to_owned()),
    }
}

/// The agent is looked for in our own directory first.
fn beside_us(program: &str) -> Option<PathBuf> {
    let akt = std::env::current_exe()
        .ok()
        .filter(|_| program == "akt-agent")?;
    find_program(akt.with_file_name(program).to_str()?)
}
