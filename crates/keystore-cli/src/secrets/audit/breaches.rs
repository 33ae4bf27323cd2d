//! A local copy of Pwned Passwords: lines of `SHA1:COUNT`, sorted by the hash.
//!
//! The file has tens of gigabytes, so it is searched by halving and never read whole.

use std::cmp::Ordering;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::{Context as _, Result, ensure};
use data_encoding::HEXUPPER_PERMISSIVE as HEX;
use sha1::{Digest, Sha1};

use crate::terminal::escape::escape_path;

/// Room for the end of one line and all of the next.
const WINDOW: u64 = 160;
/// In a list that is out of order, a search would quietly find nothing.
const ORDER_SAMPLES: u64 = 64;

pub(crate) struct Breaches {
    file: File,
    length: u64,
}

impl Breaches {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let open = || {
            let length = path
                .metadata()
                .map(|it| if it.is_file() { it.len() } else { 0 })?;
            ensure!(length > 0, "it is empty, or no regular file");
            let list = Self {
                file: File::open(path)?,
                length,
            };
            let offsets = (0..ORDER_SAMPLES).map(|step| length / ORDER_SAMPLES * step);
            let lines = offsets.filter_map(|offset| list.line_from(offset).transpose());
            let lines = lines.collect::<Result<Vec<_>>>()?;
            ensure!(lines.is_sorted(), "it is not sorted by hash");
            Ok(list)
        };
        open().with_context(|| format!("cannot use '{}' as Pwned Passwords", escape_path(path)))
    }

    /// How often the password was seen in breaches, if it was.
    pub(super) fn times(&self, password: &str) -> Result<Option<u64>> {
        let wanted = Sha1::digest(password);
        let (mut low, mut high) = (0, self.length);
        while low < high {
            let middle = low + (high - low) / 2;
            let line = self
                .line_from(middle)
                .context("cannot read Pwned Passwords")?;
            match line.map(|(hash, times)| (hash[..].cmp(&wanted), times)) {
                Some((Ordering::Equal, times)) => return Ok(Some(times)),
                Some((Ordering::Less, _)) => low = middle + 1,
                Some((Ordering::Greater, _)) | None => high = middle,
            }
        }
        Ok(None)
    }

    /// The first line that starts at or after `offset`.
    fn line_from(&self, offset: u64) -> Result<Option<(Vec<u8>, u64)>> {
        let start = offset.saturating_sub(1);
        let mut window = vec![0; WINDOW.min(self.length - start) as usize];
        self.file.read_exact_at(&mut window, start)?;
        let window = window
            .strip_prefix("\u{feff}".as_bytes())
            .unwrap_or(&window);
        let mut lines = window
            .split(|&byte| byte == b'\n')
            .skip(usize::from(offset > 0));
        let line = lines.next().unwrap_or_default().trim_ascii();
        if line.is_empty() && offset > 0 && start + WINDOW >= self.length {
            return Ok(None);
        }
        let parse = || {
            let line = str::from_utf8(line).ok()?;
            let (hash, times) = line.split_once(':').unwrap_or((line, "1"));
            let hash = HEX
                .decode(hash.as_bytes())
                .ok()
                .filter(|it| it.len() == 20)?;
            Some((hash, times.parse().ok()?))
        };
        let parsed =
            parse().context("a line is not SHA1:COUNT; get the SHA-1 list, and unpack it")?;
        Ok(Some(parsed))
    }
}
