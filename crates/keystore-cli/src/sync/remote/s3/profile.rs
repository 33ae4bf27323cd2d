//! One profile from the files `~/.aws/credentials` and `~/.aws/config`.

use std::collections::HashMap;
use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, ensure};
use zeroize::Zeroizing;

use super::account::{Variables, text};
use crate::terminal::escape::{escape, escape_path};

const MAX_FILE: usize = 1 << 20;

/// A key that is nested under another is `outer.inner`.
type Settings = HashMap<String, Zeroizing<String>>;

pub(super) struct Profile(Settings);

impl Profile {
    pub(super) fn load(variables: Variables) -> Result<Self> {
        let chosen = text(variables, "AWS_PROFILE")?;
        let name = chosen.as_ref().map_or("default", |name| name);
        let (mut settings, mut found) = (Settings::new(), false);
        for (variable, usual) in [
            ("AWS_CONFIG_FILE", ".aws/config"),
            ("AWS_SHARED_CREDENTIALS_FILE", ".aws/credentials"),
        ] {
            let path = |name| Some(PathBuf::from(variables(name).filter(|it| !it.is_empty())?));
            let Some(path) = path(variable).or_else(|| Some(path("HOME")?.join(usual))) else {
                continue;
            };
            let headings = [name, &format!("profile {name}")];
            let read = read(&path).and_then(|text| section(&text, &headings));
            let read = read.with_context(|| format!("cannot read '{}'", escape_path(&path)))?;
            found |= read.is_some();
            settings.extend(read.unwrap_or_default());
        }
        ensure!(
            found || chosen.is_none(),
            "there is no AWS profile '{}'",
            escape(name)
        );
        Ok(Self(settings))
    }

    pub(super) fn get(&self, key: &str) -> Option<Zeroizing<String>> {
        self.0.get(key).filter(|value| !value.is_empty()).cloned()
    }
}

/// A file that is not there is empty.
fn read(path: &Path) -> Result<Zeroizing<String>> {
    let file = match File::open(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Zeroizing::default()),
        other => other?,
    };
    let size = file.metadata()?.len().min(MAX_FILE as u64) as usize;
    let mut bytes = Zeroizing::new(Vec::with_capacity(size + 1));
    file.take(MAX_FILE as u64 + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() <= MAX_FILE, "it is larger than 1 MiB");
    ensure!(!bytes.contains(&0), "it is not UTF-8 text");
    // What is wanted is ASCII; a comment in some code page does no harm.
    Ok(Zeroizing::new(String::from_utf8_lossy(&bytes).into_owned()))
}

/// The settings under any of these headings, if there is one. An error names a line, not its text.
pub(super) fn section(text: &str, headings: &[&str]) -> Result<Option<Settings>> {
    let (mut settings, mut is_ours) = (None::<Settings>, false);
    // A key without a value, and its indentation.
    let mut outer: Option<(String, usize)> = None;
    let text = text.trim_start_matches('\u{feff}');
    let lines = text.lines().flat_map(|line| line.split('\r'));
    for (index, whole) in lines.enumerate() {
        let line = whole.trim();
        if let Some((heading, _)) = line.strip_prefix('[').and_then(|it| it.split_once(']')) {
            let words: Vec<_> = heading.split_whitespace().collect();
            (is_ours, outer) = (headings.contains(&words.join(" ").as_str()), None);
            if is_ours {
                settings.get_or_insert_default();
            }
        } else if is_ours && !line.is_empty() && !line.starts_with(['#', ';']) {
            let (key, value) = (line.split_once('='))
                .with_context(|| format!("line {} is not NAME = VALUE", index + 1))?;
            let (mut key, value) = (key.trim().to_lowercase(), value.trim());
            let indentation = whole.len() - whole.trim_start().len();
            match &outer {
                Some((name, depth)) if indentation > *depth => key = format!("{name:.64}.{key}"),
                _ => outer = value.is_empty().then(|| (key.clone(), indentation)),
            }
            let unquoted = |quote| value.strip_prefix(quote)?.strip_suffix(quote);
            let value = unquoted('"').or(unquoted('\'')).unwrap_or(value);
            let settings = settings.get_or_insert_default();
            settings.insert(key, Zeroizing::new(value.to_owned()));
        }
    }
    Ok(settings)
}
