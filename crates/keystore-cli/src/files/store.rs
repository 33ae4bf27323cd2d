//! Puts trees into a wallet. One thread reads the files while the caller's encrypts them.

use std::collections::HashSet;
use std::sync::mpsc::{self, SyncSender};
use std::{io, mem, thread};

use anyhow::{Context as _, Result, anyhow, ensure};
use keystore_core::{Kind, Metadata, Transaction};

use super::walk::{Content, Item, Source, Walk};
use super::{SMALL, WalletFiles, check_replaceable};
use crate::terminal::escape::escape;
use crate::terminal::progress::Progress;

/// Items travel in batches, so that the threads seldom wake each other.
const BATCH_ITEMS: usize = 128;
/// Bounds the memory and the descriptors that the reader holds ahead of the wallet.
const BATCHES_AHEAD: usize = 32;
/// The walk recurses, and the longest name has room for 1,500 directories.
const WALK_STACK: usize = 16 << 20;

/// Adds every source to the transaction. After an error, it must not be committed.
pub(crate) fn store(transaction: &mut Transaction, sources: &[Source]) -> Result<()> {
    let total = (sources.iter()).try_fold(0, |sum: u64, source| sum.checked_add(source.size()?));
    let progress = Progress::new("Storing", total);
    let own = WalletFiles::of(transaction);
    let (sender, batches) = mpsc::sync_channel(BATCHES_AHEAD);
    thread::scope(|scope| {
        let reader = thread::Builder::new()
            .stack_size(WALK_STACK)
            .spawn_scoped(scope, || read(sources, &own, sender))?;
        for item in batches.into_iter().flatten() {
            put(transaction, &item, &progress)
                .with_context(|| format!("cannot store '{}'", escape(&item.name)))?;
        }
        reader.join().map_err(|_| anyhow!("the reader failed"))?
    })
}

fn read(sources: &[Source], own: &WalletFiles, sender: SyncSender<Vec<Item>>) -> Result<()> {
    let send = |batch| sender.send(batch).map_err(|_| anyhow!("storing stopped"));
    let (mut batch, mut bytes) = (Vec::new(), 0);
    let mut taken = HashSet::new();
    let mut deliver = |item: Item| {
        if sources.len() > 1 && !matches!(item.content, Content::Directory) {
            ensure!(
                taken.insert(item.name.clone()),
                "an earlier operand is stored as '{}' too; store a directory that holds both",
                escape(&item.name)
            );
        }
        bytes += match &item.content {
            Content::Directory => 0,
            Content::Small(value) => value.len() as u64,
            Content::Large(_) => SMALL,
        };
        batch.push(item);
        if bytes >= SMALL || batch.len() >= BATCH_ITEMS {
            bytes = 0;
            send(mem::take(&mut batch))?;
        }
        Ok(())
    };
    for source in sources {
        Walk::run(source, own, &mut deliver)?;
    }
    send(batch)
}

fn put(transaction: &mut Transaction, item: &Item, progress: &Progress) -> Result<()> {
    let name = &item.name;
    log::info!("storing '{}'", escape(name));
    check_replaceable(
        transaction,
        name,
        matches!(item.content, Content::Directory),
    )?;
    let kind = |kind| Metadata::new(kind).attributes(item.attributes);
    match &item.content {
        Content::Directory => transaction.put(name, kind(Kind::Directory), io::empty()),
        Content::Small(bytes) => {
            transaction.put(name, kind(Kind::File), progress.reading(&bytes[..]))
        }
        Content::Large(file) => transaction.put(name, kind(Kind::File), progress.reading(file)),
    }?;
    Ok(())
}
