//! Copies what still verifies into another wallet.

use std::collections::BTreeSet;
use std::io::Read;

use super::{Damage, Level, Transaction, Wallet};
use crate::directory::{Fault, Handle};
use crate::error::Result;
use crate::metadata::Kind;
use crate::values::Reader;

const AS_STORED: &[u8] = b".as-stored";
const PARTS: &[u8] = b"lost+found/";

/// What [`Wallet::salvage_into`] did.
#[derive(Clone, Debug, Default)]
pub struct Salvage {
    copied: usize,
    lost: Vec<Damage>,
    partial: Vec<Vec<u8>>,
    children: Vec<Vec<u8>>,
    problems: Vec<String>,
}

impl Salvage {
    /// How many entries were copied whole.
    pub fn copied(&self) -> usize {
        self.copied
    }

    /// The entries that were not. Those whose names were lost too are not known.
    pub fn lost(&self) -> &[Damage] {
        &self.lost
    }

    /// The names, under `lost+found/`, that parts of values were stored as.
    pub fn partial(&self) -> &[Vec<u8>] {
        &self.partial
    }

    /// The child wallets. They are not copied: unlock each, and salvage it into a new child.
    pub fn children(&self) -> &[Vec<u8>] {
        &self.children
    }

    /// Damage that belongs to no entry. With a broken directory block, names may be lost.
    pub fn problems(&self) -> &[String] {
        &self.problems
    }
}

impl Wallet {
    /// Copies every value that verifies into `target`, in one transaction, and never writes to
    /// this wallet. Open it with [`tolerate_damage`](crate::OpenOptions::tolerate_damage).
    ///
    /// With `keep_partial`, the fragments that are left of other values are stored under
    /// `lost+found/`, with zeros for the gaps between them. A value that the Ada tool stored out of
    /// order always goes there twice: reordered, and as that tool reads it, in `NAME.as-stored`.
    pub fn salvage_into(&self, target: &mut Wallet, keep_partial: bool) -> Result<Salvage> {
        let directory = self.directory();
        let mut outcome = Salvage {
            problems: self.problems.clone(),
            ..Salvage::default()
        };
        let mut transaction = target.transaction()?;
        let mut nameless: BTreeSet<u32> = directory.strays().iter().map(|stray| stray.id).collect();
        let mut broken = Vec::new();
        for handle in directory.sorted() {
            let node = &directory[handle];
            nameless.remove(&node.id);
            if transaction.contains(&node.name) {
                transaction.check_new_name(&node.name)?;
            }
            let copied = match node.kind {
                Kind::Wallet => directory
                    .child(handle)
                    .map(|_| outcome.children.push(node.name.to_vec())),
                _ => self
                    .copy_whole(handle, &mut transaction)
                    .map(|()| outcome.copied += 1),
            };
            if let Err(error) = copied {
                outcome.lost.push(Damage::of(&node.name, error)?);
                broken.push((node.id, Some(handle), node.name.to_vec()));
            }
        }
        broken.extend(
            nameless
                .into_iter()
                .map(|id| (id, None, format!("entry-{id}").into_bytes())),
        );
        for (id, handle, name) in broken {
            let shuffled =
                handle.filter(|handle| directory[*handle].fault == Some(Fault::Shuffled));
            if keep_partial || shuffled.is_some() {
                let mut remains = self.level.values.remains(id, handle)?;
                if !remains.is_empty() {
                    outcome
                        .partial
                        .push(self.store_part(&name, &mut remains, &mut transaction)?);
                }
            }
            if let Some(handle) = shuffled {
                let mut in_chain_order = Reader::new(&self.level.values, handle);
                match self.store_part(
                    &[&name, AS_STORED].concat(),
                    &mut in_chain_order,
                    &mut transaction,
                ) {
                    Ok(part) => outcome.partial.push(part),
                    Err(error) => drop(Damage::of(&name, error)?),
                }
            }
        }
        transaction.commit()?;
        Ok(outcome)
    }

    fn copy_whole(&self, handle: Handle, transaction: &mut Transaction<'_>) -> Result<()> {
        let (source, node) = (&self.level.values, &self.directory()[handle]);
        let Level { values, space, .. } = transaction.level_mut();
        let Err(error) = values.copy_from(source, handle, space) else {
            return Ok(());
        };
        // Seals give the true order, whatever became of the directory's.
        match source.remains(node.id, Some(handle)) {
            Ok(mut remains) if remains.are_all_of(node.size()) && node.fault.is_some() => values
                .put(&node.name, node.metadata(), &mut remains, space)
                .map(drop),
            _ => Err(error),
        }
    }

    fn store_part(
        &self,
        name: &[u8],
        remains: &mut (dyn Read + Send),
        transaction: &mut Transaction<'_>,
    ) -> Result<Vec<u8>> {
        let mut name = [PARTS, &name[..name.len().min(2900)]].concat();
        while transaction.contains(&name) || self.contains(&name) {
            name.push(b'~');
        }
        transaction.put(&name, Kind::Binary, remains)?;
        Ok(name)
    }
}
