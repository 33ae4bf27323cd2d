//! Taking the keys of one wallet away from akt-agent.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use keystore_core::FileInfo;
use keystore_password::agent::{CacheId, Client};

use super::agent_cache::cache_id;
use crate::terminal::escape::escape_path;

/// Forgets the child that `children` lead to, or without any, all that is in the file.
pub(crate) fn forget(agent: &mut Client, path: &Path, children: &[Vec<u8>]) -> Result<()> {
    if !children.is_empty() {
        return Ok(agent.forget(&cache_id(path, &FileInfo::read(path)?, children)?)?);
    }
    if let Ok(real) = path.canonicalize() {
        return Ok(agent.forget(&CacheId::of_file(&real))?);
    }
    // The file may have gone since it was unlocked. But a mistyped name must not pass for locked.
    let before = agent.list()?.len();
    agent.forget(&CacheId::of_file(&former_place(path)?))?;
    if agent.list()?.len() == before {
        bail!(
            "'{}' does not exist; 'akt lock' alone locks every wallet",
            escape_path(path)
        );
    }
    Ok(())
}

fn former_place(path: &Path) -> Result<PathBuf> {
    let path = std::path::absolute(path)?;
    let resolved = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
    Ok(resolved().unwrap_or_else(|| path.clone()))
}
