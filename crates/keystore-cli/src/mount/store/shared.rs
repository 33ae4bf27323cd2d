//! The open wallet, shared with the workers, and its errors as error numbers.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, RwLock};

use fuser::Errno;
use keystore_core::{Error, Result, Transaction, Wallet};

use super::rescue::Rescue;

enum Access {
    ReadOnly(Box<Wallet>),
    Writable(Transaction<'static>, Rescue),
    /// Unsaved changes were given up. Nothing reads or writes any more.
    Abandoned,
}

#[derive(Clone)]
pub(super) struct SharedWallet {
    access: Arc<RwLock<Access>>,
    /// A copy that can be read while a worker holds the lock.
    pending_bytes: Arc<AtomicU64>,
}

impl SharedWallet {
    pub fn new(mut wallet: Wallet, read_only: bool) -> anyhow::Result<Self> {
        let access = if read_only {
            Access::ReadOnly(Box::new(wallet))
        } else {
            wallet.admit_readers()?;
            let rescue = Rescue::of(&wallet)?;
            Access::Writable(wallet.into_transaction()?, rescue)
        };
        Ok(Self {
            access: Arc::new(RwLock::new(access)),
            pending_bytes: Arc::default(),
        })
    }

    pub fn read<T>(&self, read: impl FnOnce(&Wallet) -> Result<T>) -> Result<T> {
        match self.access.read().as_deref() {
            Ok(Access::ReadOnly(wallet)) => read(wallet),
            Ok(Access::Writable(transaction, _)) => read(transaction),
            _ => Err(Error::Poisoned),
        }
    }

    pub fn change<T>(&self, change: impl FnOnce(&mut Transaction<'_>) -> Result<T>) -> Result<T> {
        self.with_transaction(|transaction, rescue| {
            rescue.divert_if_due(transaction)?;
            change(transaction)
        })
    }

    /// Returns whether the changes now go to a conflict copy.
    pub fn save(&self) -> Result<bool> {
        self.with_transaction(|transaction, rescue| {
            match transaction.save() {
                Err(Error::Replaced { .. }) => {
                    rescue.divert_if_due(transaction)?;
                    transaction.save()?;
                }
                saved => saved?,
            }
            if std::mem::take(&mut rescue.has_loss) {
                return Err(Error::Input(std::io::Error::other(
                    "some changes were overwritten",
                )));
            }
            Ok(rescue.has_diverted)
        })
    }

    fn with_transaction<T>(
        &self,
        work: impl FnOnce(&mut Transaction<'_>, &mut Rescue) -> Result<T>,
    ) -> Result<T> {
        match self.access.write().as_deref_mut() {
            Ok(Access::ReadOnly(_)) => Err(Error::ReadOnly),
            Ok(Access::Writable(transaction, rescue)) => {
                let result = work(transaction, rescue);
                let pending = transaction.pending_bytes();
                self.pending_bytes.store(pending, Ordering::Relaxed);
                result
            }
            _ => Err(Error::Poisoned),
        }
    }

    pub fn pending_bytes(&self) -> u64 {
        self.pending_bytes.load(Ordering::Relaxed)
    }

    /// Undoes what is not saved, wipes the keys, and gives up the file lock.
    pub fn abandon(&self) {
        if let Ok(mut access) = self.access.write() {
            *access = Access::Abandoned;
        }
    }
}

pub(super) fn errno(error: Error) -> Errno {
    log::info!("{error}");
    match error {
        Error::DiskFull { .. } => Errno::ENOSPC,
        Error::Busy { .. } => Errno::EBUSY,
        Error::ReadOnly => Errno::EROFS,
        Error::Exists { .. } => Errno::EEXIST,
        Error::IsWallet { .. } => Errno::EPERM,
        Error::Invalid { .. } => Errno::EINVAL,
        _ => Errno::EIO,
    }
}
