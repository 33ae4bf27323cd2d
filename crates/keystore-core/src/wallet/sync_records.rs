//! Small records that travel with the wallet and are no entries of it.

use super::{Transaction, Wallet};
use crate::error::{Error, Result};
use crate::format::attributes::SYNC;

const MAX_NAME: usize = 255;
const MAX_SIZE: usize = 64 << 10;

fn check_limits(name: &[u8], size: u64) -> Result<()> {
    if name.len() > MAX_NAME || size > MAX_SIZE as u64 {
        return Err(Error::invalid(format!(
            "a record of sync has a name of {MAX_NAME} bytes and a value of {MAX_SIZE} at most"
        )));
    }
    Ok(())
}

impl Wallet {
    /// What [`Transaction::set_sync_record`] stored under this name.
    #[doc(hidden)]
    pub fn sync_record(&self, name: impl AsRef<[u8]>) -> Result<Option<Vec<u8>>> {
        let hidden = [SYNC, name.as_ref()].concat();
        if !self.contains(&hidden) {
            return Ok(None);
        }
        check_limits(name.as_ref(), self.entry(&hidden)?.size())?;
        Ok(Some(std::mem::take(&mut *self.get(hidden)?)))
    }
}

impl Transaction<'_> {
    /// Stores up to 64 KiB that listings and history leave out, and that `rekey`, `compact` and
    /// salvage keep. Storing the same bytes again changes nothing.
    ///
    /// ```
    /// let mut wallet = keystore_core::Wallet::in_memory("correct horse")?;
    /// let mut transaction = wallet.transaction()?;
    /// transaction.set_sync_record("parents", "none")?;
    /// transaction.commit()?;
    /// assert!(wallet.is_empty() && wallet.sync_record("parents")? == Some(b"none".into()));
    /// # Ok::<(), keystore_core::Error>(())
    /// ```
    #[doc(hidden)]
    pub fn set_sync_record(
        &mut self,
        name: impl AsRef<[u8]>,
        bytes: impl AsRef<[u8]>,
    ) -> Result<()> {
        let (name, bytes) = (name.as_ref(), bytes.as_ref());
        check_limits(name, bytes.len() as u64)?;
        if self
            .sync_record(name)
            .is_ok_and(|old| old.as_deref() == Some(bytes))
        {
            return Ok(());
        }
        self.put_hidden(&[SYNC, name].concat(), bytes)
    }
}
