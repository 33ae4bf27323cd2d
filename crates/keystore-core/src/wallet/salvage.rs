//! Copies what still verifies into another wallet.

use std::collections::BTreeSet;
use std::io::Read;

use zeroize::Zeroizing;

use super::transaction::is_hidden;
use super::{Damage, Level, Transaction, Wallet};
use crate::directory::{Fault, Handle};
use crate::error::Result;
use crate::format::roster::BACKUP;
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
    other_versions: Vec<Vec<u8>>,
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

    /// The names, under `lost+found/`, of parts of values, and of values whose name is lost.
    pub fn partial(&self) -> &[Vec<u8>] {
        &self.partial
    }

    /// The names, under `lost+found/`, of whole values whose own name another version has.
    pub fn other_versions(&self) -> &[Vec<u8>] {
        &self.other_versions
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
            problems: self.level.findings.problems.clone(),
            ..Salvage::default()
        };
        let mut transaction = target.transaction()?;
        let mut nameless: BTreeSet<u32> = directory.strays().iter().map(|stray| stray.id).collect();
        let mut broken = Vec::new();
        for handle in directory
            .sorted()
            .into_iter()
            .chain(directory.twins().iter().copied())
        {
            let node = &directory[handle];
            nameless.remove(&node.id);
            if *node.name == *BACKUP {
                continue;
            }
            let is_twin = directory.find(&node.name) != Some(handle);
            if transaction.contains(&node.name) && !is_twin {
                transaction.check_new_name(&node.name)?;
            }
            let copied = match node.kind {
                Kind::Wallet if is_twin => continue,
                Kind::Wallet => directory
                    .child(handle)
                    .map(|_| outcome.children.push(node.name.to_vec())),
                _ if transaction.contains(&node.name) => self
                    .keep_other_version(handle, &mut transaction)
                    .map(|name| outcome.other_versions.extend(name)),
                _ => self
                    .copy_whole(handle, &node.name, &mut transaction)
                    .map(|()| outcome.copied += usize::from(!is_hidden(&node.name))),
            };
            if let Err(error) = copied {
                outcome.lost.push(Damage::of(&node.name, error)?);
                broken.push((node.id, Some(handle), node.name.to_vec()));
            }
        }
        if self.condition().hides_entries() && outcome.problems.is_empty() {
            let problem =
                "the directory lacked entries, and those whose keys are in no block are lost";
            outcome.problems.push(problem.into());
        }
        let is_damaged = !outcome.problems.is_empty();
        broken.extend(
            nameless
                .into_iter()
                .map(|id| (id, None, format!("entry-{id}").into_bytes())),
        );
        for (id, handle, name) in broken {
            let shuffled =
                handle.filter(|handle| directory[*handle].fault == Some(Fault::Shuffled));
            let is_nameless = handle.is_none() && is_damaged;
            if keep_partial || shuffled.is_some() || is_nameless {
                let mut remains = self.level.values.remains(id, handle)?;
                if is_nameless && remains.seem_whole()
                    || !remains.is_empty() && (keep_partial || !is_nameless)
                {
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

    fn copy_whole(
        &self,
        handle: Handle,
        name: &[u8],
        transaction: &mut Transaction<'_>,
    ) -> Result<()> {
        let (source, node) = (&self.level.values, &self.directory()[handle]);
        let Level { values, space, .. } = transaction.changing()?;
        let mut put = |input: &mut (dyn Read + Send)| {
            values.put(name, node.metadata(), input, space).map(drop)
        };
        let Err(error) = source.require_whole(handle) else {
            return put(&mut Reader::new(source, handle));
        };
        // Seals give the true order, whatever became of the directory's.
        match source.remains(node.id, Some(handle)) {
            Ok(mut remains) if remains.are_all_of(node.size()) => put(&mut remains),
            _ => Err(error),
        }
    }

    /// For an entry whose name is taken. Returns where it went, unless it is the same value.
    fn keep_other_version(
        &self,
        handle: Handle,
        transaction: &mut Transaction<'_>,
    ) -> Result<Option<Vec<u8>>> {
        let own_name = &self.directory()[handle].name;
        let name = self.free_name(own_name, transaction);
        self.copy_whole(handle, &name, transaction)?;
        let (mut offset, size) = (0, transaction.entry(&name)?.size());
        let mut is_same = transaction.entry(own_name)?.size() == size;
        let mut pieces = [(); 2].map(|()| Zeroizing::new(vec![0; 1 << 16]));
        while is_same && offset < size {
            let count = transaction.read_at(own_name, offset, &mut pieces[0])?;
            transaction.read_at(&name, offset, &mut pieces[1])?;
            (is_same, offset) = (pieces[0] == pieces[1], offset + count as u64);
        }
        if is_same {
            transaction.remove(&name)?;
        }
        Ok((!is_same).then_some(name))
    }

    fn free_name(&self, name: &[u8], transaction: &Transaction<'_>) -> Vec<u8> {
        let mut name = [PARTS, &name[..name.len().min(2900)]].concat();
        while transaction.contains(&name) || self.contains(&name) {
            name.push(b'~');
        }
        name
    }

    fn store_part(
        &self,
        name: &[u8],
        remains: &mut (dyn Read + Send),
        transaction: &mut Transaction<'_>,
    ) -> Result<Vec<u8>> {
        let name = self.free_name(name, transaction);
        transaction.put(&name, Kind::Binary, remains)?;
        Ok(name)
    }
}
