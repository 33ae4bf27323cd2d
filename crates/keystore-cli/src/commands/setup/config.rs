//! `akt config`

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, bail};

use crate::config::context::GlobalArgs;
use crate::config::settings::{self, Kind, PROGRAMS, SETTINGS};
use crate::config::{self, Config};
use crate::system::process::find_program;
use crate::terminal::escape::{escape, escape_path, is_control};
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
    let cannot_change = || format!("cannot change the configuration '{}'", escape_path(&path));
    if let Some(name) = &args.unset {
        let changed = config::change(&path, |properties| {
            properties.unset(name);
            Ok(())
        });
        return changed.with_context(cannot_change);
    }
    if let (Some(name), Some(value)) = (&args.name, &args.value) {
        return set(&path, name, value.as_bytes()).with_context(cannot_change);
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

fn set(path: &Path, name: &str, value: &[u8]) -> Result<()> {
    let setting = settings::find(name);
    if let Some(setting) = setting {
        setting.check(value.trim_ascii())?;
    }
    config::change(path, |properties| properties.set(name, value))?;
    if setting.is_none() {
        report::warning(unknown(name));
    }
    Ok(())
}

fn unknown(name: &str) -> String {
    let name = escape(name);
    format!("akt has no setting '{name}'; 'akt config --list-options' shows those that it has")
}

fn show(config: &Config, name: &str) -> Result<()> {
    match config.written(name).map(Vec::from).or(default(name)) {
        Some(value) => output::print_line(escape(value)),
        None if settings::find(name).is_some() => bail!("{name} is not set"),
        None => bail!(unknown(name)),
    }
}

fn default(name: &str) -> Option<Vec<u8>> {
    match name {
        "keys" => Some(bytes(&config::directory().ok()?.join(name)).to_vec()),
        _ => Some(Vec::from(settings::find(name)?.default)).filter(|value| !value.is_empty()),
    }
}

fn list_options(config: &Config) -> Result<()> {
    SETTINGS.iter().try_for_each(|setting| {
        print_row(&[
            setting.name.as_bytes(),
            setting.kind.word().as_bytes(),
            &default(setting.name).unwrap_or_default(),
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
    for &(purpose, setting, usual) in PROGRAMS {
        let configured = configured_program(config, setting);
        let program = configured.as_deref().unwrap_or(usual);
        let path = beside_us(program).or_else(|| find_program(program));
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

fn bytes(path: &Path) -> &[u8] {
    path.as_os_str().as_bytes()
}

fn print_row(fields: &[&[u8]]) -> Result<()> {
    let fields: Vec<_> = fields.iter().map(|field| encode(field)).collect();
    output::print_line(fields.join(":"))
}

fn encode(field: &[u8]) -> String {
    let hex =
        |bytes: &[u8]| -> String { bytes.iter().map(|byte| format!("%{byte:02x}")).collect() };
    let mut text = String::new();
    for chunk in field.utf8_chunks() {
        for character in chunk.valid().chars() {
            if matches!(character, ':' | '%') || is_control(character) {
                text += &hex(character.to_string().as_bytes());
            } else {
                text.push(character);
            }
        }
        text += &hex(chunk.invalid());
    }
    text
}
