//! `s3://BUCKET/PREFIX`

use std::fmt;

use anyhow::{Result, ensure};

#[derive(Clone)]
pub(crate) struct Bucket {
    name: String,
    /// Empty, or ends with a slash.
    prefix: String,
}

impl Bucket {
    /// From what follows `s3://`. No error quotes it, since it may hold a password.
    pub(crate) fn parse(text: &str) -> Result<Self> {
        let (name, path) = text.split_once('/').unwrap_or((text, ""));
        let allowed = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
        ensure!(
            name.starts_with(|c: char| c.is_ascii_alphanumeric()) && name.chars().all(allowed),
            "s3:// is followed by the name of a bucket; a server goes in AWS_ENDPOINT_URL, and \
             its credentials in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
        );
        let mut prefix = String::new();
        for part in path.split('/').filter(|part| !part.is_empty()) {
            // Servers and proxies disagree on what these mean.
            ensure!(
                !matches!(part, "." | "..") && !part.contains(char::is_control),
                "the prefix in a bucket cannot hold '.', '..' or a control character"
            );
            prefix.extend([part, "/"]);
        }
        ensure!(prefix.len() <= 512, "the prefix has over 512 bytes");
        let name = name.to_owned();
        Ok(Self { name, prefix })
    }

    pub(super) fn name(&self) -> &str {
        &self.name
    }

    pub(super) fn key(&self, name: &str) -> String {
        format!("{}{name}", self.prefix)
    }
}

impl fmt::Display for Bucket {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let path = format!("{}/{}", self.name, self.prefix);
        write!(formatter, "s3://{}", path.trim_end_matches('/'))
    }
}
