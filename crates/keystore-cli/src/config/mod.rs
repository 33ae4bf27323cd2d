//! The configuration file: where it is and what it says.

pub(crate) mod context;
pub(crate) mod default_wallet;
pub(crate) mod editing;
pub(crate) mod properties;
pub(crate) mod recent;
pub(crate) mod settings;

use std::ffi::OsStr;
use std::fs::File;
use std::io::{ErrorKind, Read};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, ensure};

use crate::terminal::escape::escape_path;
use crate::terminal::report;
use properties::Properties;

const MAX_FILE_SIZE: u64 = 1 << 20;
const NO_HOME: &str = "there is no configuration directory: set HOME or XDG_CONFIG_HOME";

pub(crate) struct Config {
    properties: Properties,
}

impl Config {
    /// Reads the file given with `-c`, or else the user's, and checks every known setting.
    pub(crate) fn load(mut chosen: Option<&Path>) -> Result<Self> {
        if let Some(missing) = chosen.take_if(|path| matches!(path.try_exists(), Ok(false))) {
            let missing = escape_path(missing);
            report::warning(format_args!(
                "'{missing}' does not exist; using the usual configuration"
            ));
        }
        let Ok(path) = file(chosen) else {
            let properties = Properties::default();
            return Ok(Self { properties });
        };
        let config = Self::read(&path)?;
        config.check(&path)?;
        Ok(config)
    }

    /// Names the first known setting with a bad value. `path` is where this was read from.
    pub(crate) fn check(&self, path: &Path) -> Result<()> {
        for setting in settings::SETTINGS {
            if let Some((line, value)) = self.properties.get(setting.name) {
                let place = || format!("{}, line {line}", escape_path(path));
                setting.check(value).with_context(place)?;
            }
        }
        Ok(())
    }

    /// Reads a file without checking its values. A missing file sets nothing.
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let properties = read_properties(path)
            .with_context(|| format!("cannot read the configuration '{}'", escape_path(path)))?;
        Ok(Self { properties })
    }

    /// Changes a setting for this command alone.
    pub(crate) fn assume(&mut self, name: &str, value: &str) -> Result<()> {
        self.properties.set(name, value.as_bytes())
    }

    /// What the file says, unless that is nothing.
    pub(crate) fn written(&self, name: &str) -> Option<&[u8]> {
        let (_, value) = self.properties.get(name)?;
        Some(value).filter(|value| !value.is_empty())
    }

    /// What the file says, or else the default in the table of settings.
    pub(crate) fn text(&self, name: &str) -> Option<&str> {
        match self.written(name) {
            Some(value) => str::from_utf8(value).ok(),
            None => Some(settings::find(name)?.default).filter(|text| !text.is_empty()),
        }
    }

    pub(crate) fn flag(&self, name: &str) -> bool {
        self.text(name).and_then(settings::parse_flag) == Some(true)
    }

    pub(crate) fn number(&self, name: &str) -> Option<u32> {
        self.text(name)?.parse().ok()
    }

    /// A leading `~/` stands for the home directory.
    pub(crate) fn path(&self, name: &str) -> Option<PathBuf> {
        let path = Path::new(OsStr::from_bytes(self.written(name)?));
        Some(match (path.strip_prefix("~"), absolute_from("HOME")) {
            (Ok(rest), Some(home)) => home.join(rest),
            _ => path.to_owned(),
        })
    }

    /// Where `genkey` keeps its files.
    pub(crate) fn keys_dir(&self) -> Result<PathBuf> {
        match self.path("keys") {
            Some(path) => Ok(path),
            None => Ok(directory()?.join("keys")),
        }
    }
}

/// The user's configuration directory. It need not exist.
pub(crate) fn directory() -> Result<PathBuf> {
    let in_home = || Some(absolute_from("HOME")?.join(".config"));
    let base = absolute_from("XDG_CONFIG_HOME").or_else(in_home);
    Ok(base.context(NO_HOME)?.join("akt"))
}

/// For what akt remembers between commands, and can do without.
pub(crate) fn state_directory() -> Result<PathBuf> {
    let in_home = || Some(absolute_from("HOME")?.join(".local/state"));
    let base = absolute_from("XDG_STATE_HOME").or_else(in_home);
    Ok(base.context("there is no state directory")?.join("akt"))
}

/// The value that a setting has unless the file gives one.
pub(crate) fn default(name: &str) -> Option<Vec<u8>> {
    match name {
        "keys" => Some(directory().ok()?.join(name).as_os_str().as_bytes().to_vec()),
        _ => Some(Vec::from(settings::find(name)?.default)).filter(|value| !value.is_empty()),
    }
}

/// The file given with `-c`, or else the user's.
pub(crate) fn file(chosen: Option<&Path>) -> Result<PathBuf> {
    match chosen {
        Some(path) => Ok(path.to_owned()),
        None => Ok(directory()?.join("akt.properties")),
    }
}

/// The file names commands to run, so it is never looked for under the current directory.
fn absolute_from(variable: &str) -> Option<PathBuf> {
    Some(PathBuf::from(std::env::var_os(variable)?)).filter(|path| path.is_absolute())
}

fn read_properties(path: &Path) -> Result<Properties> {
    let file = match File::open(path) {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            return Ok(Properties::default());
        }
        opened => opened?,
    };
    log::info!("reading the configuration '{}'", escape_path(path));
    let mut bytes = Vec::new();
    let size = file.take(MAX_FILE_SIZE + 1).read_to_end(&mut bytes)?;
    ensure!(size as u64 <= MAX_FILE_SIZE, "it is larger than 1 MiB");
    Properties::parse(&bytes)
}
