//! A wallet that is in no file.

use std::sync::Arc;

use super::{LockedWallet, NewWallet, OpenOptions, Wallet, create};
use crate::error::{Error, Result};
use crate::format::{BLOCK, BlockId, WALLET_FILE};
use crate::slots::{Kdf, NewSlot};
use crate::storage::{Bytes, Excerpt};

impl OpenOptions {
    /// Makes a wallet that lives in memory until its last handle is dropped. It cannot be split.
    ///
    /// ```
    /// use keystore_core::{Kdf, NewSlot, NewWallet, OpenOptions};
    ///
    /// // One round of key derivation makes a test fast, and a real wallet weak.
    /// let slot = NewSlot::password(b"test", Kdf::pbkdf2(1, 1)?);
    /// assert!(OpenOptions::new().create_in_memory(NewWallet::new(slot))?.is_empty());
    /// # Ok::<(), keystore_core::Error>(())
    /// ```
    pub fn create_in_memory(&self, new: NewWallet<'_>) -> Result<Wallet> {
        let made = create::make(self, &new)?;
        if !made.data_files.is_empty() {
            return Err(Error::invalid("a wallet in memory cannot have data files"));
        }
        self.open_bytes(made.wallet_file)?.open_new(&made.keys)
    }

    /// [`open`](Self::open) for the contents of a wallet file. Changes stay in memory.
    pub fn open_bytes(&self, bytes: impl Into<Vec<u8>>) -> Result<LockedWallet> {
        LockedWallet::read(Arc::new(Bytes::new(bytes.into())), self.clone())
    }

    /// Reads a wallet's [unlocking blocks](Wallet::unlocking_blocks), each with its number. The result
    /// derives keys, and cannot be opened.
    #[doc(hidden)]
    pub fn open_excerpt(
        &self,
        blocks: impl IntoIterator<Item = (u32, [u8; 4096])>,
    ) -> Result<LockedWallet> {
        let excerpt = Excerpt(Arc::new(blocks.into_iter().collect()));
        LockedWallet::read(Arc::new(excerpt), self.clone().read_only(true))
    }
}

impl Wallet {
    /// Makes a wallet in memory, with one password.
    pub fn in_memory(password: impl AsRef<[u8]>) -> Result<Self> {
        let slot = NewSlot::password(password.as_ref(), Kdf::default());
        OpenOptions::new().create_in_memory(NewWallet::new(slot))
    }

    /// Opens the contents of a wallet file, such as `include_bytes!` gives. Changes stay in memory.
    ///
    /// ```
    /// use keystore_core::Wallet;
    ///
    /// let mut wallet = Wallet::in_memory("correct horse")?;
    /// wallet.set("bank", "012345")?;
    /// let copy = Wallet::from_bytes(wallet.to_bytes()?, "correct horse")?;
    /// assert_eq!(*copy.get("bank")?, b"012345");
    /// # Ok::<(), keystore_core::Error>(())
    /// ```
    pub fn from_bytes(bytes: impl Into<Vec<u8>>, password: impl AsRef<[u8]>) -> Result<Self> {
        OpenOptions::new().open_bytes(bytes)?.unlock(password)
    }

    /// The wallet file as it was last committed, encrypted. A split wallet is refused.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        if self.info().data_files() > 0 {
            return Err(Error::invalid("a split wallet is more than one file"));
        }
        let (disk, mut bytes) = (self.level.disk(), Vec::new());
        let length = (disk.whole_blocks(WALLET_FILE)? as usize).saturating_mul(BLOCK);
        if bytes.try_reserve_exact(length).is_err() {
            return Err(Error::invalid("the wallet does not fit in memory"));
        }
        bytes.resize(length, 0);
        disk.read_bytes(BlockId::in_wallet(0), &mut bytes)
            .map(|()| bytes)
    }
}
