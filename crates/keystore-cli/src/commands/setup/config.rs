//! `akt config`

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use anyhow::{Result, bail};

use crate::config::context::GlobalArgs;
use crate::config::settings::{self, SETTINGS};
use crate::config::{self, Config, editing};
use crate::system::programs;
use crate::terminal::colon_rows::print_row;
use crate::terminal::escape::escape;
use crate::terminal::usage::misuse;
use crate::terminal::{output, report};

const EXAMPLES: &str = "\
Examples:
  akt config fill-zero yes
  akt config --unset fill-zero
  akt config --list-options";

/// Show or change a setting
///
/// The listings have a row on each line, with fields separated by colons. In a field, a colon, a
/// percent sign and control characters are written as %XX.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The setting to show or change
    #[arg(group = "action")]
    name: Option<String>,

    /// Its new value
    value: Option<OsString>,

    /// Remove a setting from the file, so that its default applies
    #[arg(long, value_name = "NAME", group = "action")]
    unset: Option<String>,

    /// List every setting as name:type:default:value:description
    #[arg(long, group = "action")]
    list_options: bool,

    /// List the places that akt uses as name:path
    #[arg(long, group = "action")]
    list_dirs: bool,

    /// List the programs that akt may start as purpose:program:path:1 or 0, for runnable or not
    #[arg(long, group = "action")]
    check_programs: bool,
}

pub(crate) fn run(global: &GlobalArgs, args: Args) -> Result<()> {
    let path = config::file(global.config.as_deref())?;
    if let Some(name) = &args.unset {
        return editing::unset(&path, name);
    }
    if let (Some(name), Some(value)) = (&args.name, &args.value) {
        return editing::set(&path, name, value.as_bytes());
    }
    let config = Config::read(&path)?;
    if let Err(error) = config.check(&path) {
        report::failure(error);
    }
    match &args.name {
        Some(name) => show(&config, name),
        None if args.list_options => list_options(&config),
        None if args.list_dirs => list_dirs(&config, &path),
        None if args.check_programs => check_programs(&config),
        None => Err(misuse("missing the name of a setting")),
    }
}

fn show(config: &Config, name: &str) -> Result<()> {
    match config
        .written(name)
        .map(Vec::from)
        .or(config::default(name))
    {
        Some(value) => output::print_line(escape(value)),
        None if settings::find(name).is_some() => bail!("{name} is not set"),
        None => bail!(settings::unknown(name)),
    }
}

fn list_options(config: &Config) -> Result<()> {
    SETTINGS.iter().try_for_each(|setting| {
        print_row(&[
            setting.name.as_bytes(),
            setting.kind.word().as_bytes(),
            &config::default(setting.name).unwrap_or_default(),
            config.written(setting.name).unwrap_or_default(),
            setting.help.as_bytes(),
        ])
    })
}

fn list_dirs(config: &Config, file: &Path) -> Result<()> {
    let places = [
        ("config-dir", config::directory().ok()),
        ("config-file", Some(file.to_owned())),
        ("keys", config.keys_dir().ok()),
        (
            "agent-socket",
            Some(keystore_password::agent::socket_path()),
        ),
    ];
    for (name, path) in places {
        print_row(&[name.as_bytes(), bytes(&path.unwrap_or_default())])?;
    }
    Ok(())
}

fn check_programs(config: &Config) -> Result<()> {
    for (purpose, program, path) in programs::survey(config) {
        let runnable = if path.is_some() { b"1" } else { b"0" };
        let path = path.unwrap_or_default();
        print_row(&[
            purpose.as_bytes(),
            program.as_bytes(),
            bytes(&path),
            runnable,
        ])?;
    }
    Ok(())
}

fn bytes(path: &Path) -> &[u8] {
    path.as_os_str().as_bytes()
}
