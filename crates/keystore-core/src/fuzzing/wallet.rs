//! A whole wallet, whose blocks are changed and then signed again with its own keys.

use std::io;
use std::sync::LazyLock;
use std::time::UNIX_EPOCH;

use crate::crypto::{BlockKeys, Keys, Mac};
use crate::format::envelope::{self, BlockType};
use crate::format::{BLOCK, BODY, Block, put, u16_at};
use crate::storage::memory::{Memory, WALLET};
use crate::*;

struct Original {
    keys: WalletKeys,
    child_keys: WalletKeys,
    /// Each block decrypted, and the keys that it is under.
    blocks: Vec<(Block, Option<BlockKeys>)>,
}

fn slot() -> NewSlot<'static> {
    NewSlot::password(b"pw", Kdf::pbkdf2(1, 1).expect("the range is valid"))
}

static ORIGINAL: LazyLock<Original> = LazyLock::new(|| original().expect("the wallet is sound"));

fn original() -> Result<Original> {
    let memory = Memory::create(&NewWallet::new(slot()))?;
    let mut root = memory
        .open(OpenOptions::new())?
        .unlock("pw")?
        .into_transaction()?;
    root.set("a", "short")?;
    root.put(
        "file",
        Metadata::new(Kind::File).attributes(Attributes::new(0o644, UNIX_EPOCH)),
        &[1; 9000][..],
    )?;
    root.add_child("child", slot())?;
    root.set([b'n'; 3000], "")?;
    root.set([b'o'; 530], [2; 12_000])?;
    root.save()?;
    let mut child = root.child("child")?.unlock("pw")?;
    child.set("b", "inner")?;
    let (keys, child_keys) = (root.keys().clone(), child.keys().clone());
    let mut blocks = Vec::new();
    for (stored, number) in memory.contents()[WALLET]
        .as_chunks::<BLOCK>()
        .0
        .iter()
        .zip(0..)
    {
        let opened = [&keys, &child_keys].into_iter().find_map(|keys| {
            let (kind, id, mut plain) =
                (BlockType::of(stored)?, envelope::wallet_id(stored), *stored);
            let block_keys = match kind {
                BlockType::Master => keys.outer.0.block_keys(),
                BlockType::Directory => Keys::new(id, &keys.inner).directory,
                BlockType::Data => Keys::new(id, &keys.inner).data,
            };
            envelope::open(&mut plain, &block_keys, number, kind, id)
                .ok()
                .map(|()| (plain, Some(block_keys)))
        });
        blocks.push(opened.unwrap_or((*stored, None)));
    }
    Ok(Original {
        keys,
        child_keys,
        blocks,
    })
}

pub(super) fn plain_blocks() -> impl Iterator<Item = Block> {
    ORIGINAL.blocks.iter().map(|(block, _)| *block)
}

/// The input is a list of changes of four bytes each: block, offset (two bytes) and new byte.
fn changed(input: &[u8]) -> Memory {
    let mut blocks: Vec<Block> = plain_blocks().collect();
    for change in input.chunks_exact(4) {
        let number = usize::from(change[0]) % blocks.len();
        blocks[number][usize::from(u16_at(change, 1)) % BODY] = change[3];
    }
    for ((block, (_, keys)), number) in blocks.iter_mut().zip(&ORIGINAL.blocks).zip(0..) {
        match keys {
            Some(keys) if envelope::encrypted_size(block) <= BODY - 16 => {
                envelope::close(block, keys, number)
            }
            // A spare stays as it is: stale if its block changed, damaged if it did itself.
            None if number > 0 => {}
            _ => {
                let checksum = Mac::zero().of(&block[..BODY]);
                put(block, BODY, &[&checksum]);
            }
        }
    }
    Memory::new([(WALLET.into(), blocks.concat())].into())
}

fn values(wallet: &Wallet) -> Vec<(Vec<u8>, Zeroizing<Vec<u8>>)> {
    wallet
        .list()
        .iter()
        .filter_map(|entry| Some((entry.name().to_vec(), wallet.get(entry.name()).ok()?)))
        .collect()
}

/// Whatever opens can be read, verified and salvaged, and changes to it harm no readable value.
pub fn wallet(input: &[u8]) {
    let (memory, keys) = (changed(input), &ORIGINAL.keys);
    if let Ok(wallet) = memory
        .open(OpenOptions::new().tolerate_damage(true))
        .and_then(|it| it.open(keys))
    {
        let mut target = Memory::create(&NewWallet::new(slot()))
            .and_then(|it| it.open(OpenOptions::new())?.unlock("pw"))
            .expect("it is new");
        let _ = (
            wallet.verify(),
            wallet.unsealed_blocks(),
            wallet.salvage_into(&mut target, true),
        );
        assert!(target.verify().is_ok_and(|report| report.is_sound()));
        let _ = wallet
            .child("child")
            .and_then(|child| child.open(&ORIGINAL.child_keys)?.verify());
    }
    let Ok(mut wallet) = memory.open(OpenOptions::new()).and_then(|it| it.open(keys)) else {
        return;
    };
    let mut expected = values(&wallet);
    let names: Vec<Vec<u8>> = wallet
        .list()
        .iter()
        .map(|entry| entry.name().to_vec())
        .collect();
    let choice = input.last().copied().unwrap_or(0);
    let Some(name) = names.get(usize::from(choice / 8) % names.len().max(1)) else {
        return;
    };
    let new_name = [b'~'; 2000];
    let outcome = match choice % 8 {
        0 => wallet.compact().map(drop),
        1 => wallet.rekey(Rekey::new().slot(1, slot())),
        kind => {
            expected.retain(|(other, _)| other != name);
            wallet.transaction().and_then(|mut it| {
                match kind {
                    2 => it.remove(name).or_else(|_| it.remove_child(name)),
                    3 => it.rename(name, new_name),
                    4 => it.write_at(name, 3980, &[9; 5000]),
                    5 => it.truncate(name, 3990),
                    6 => it.detach(name).map(drop),
                    _ => it
                        .put(name, Kind::Binary, io::Read::take(io::repeat(4), 20_000))
                        .map(drop),
                }?;
                it.commit()
            })
        }
    };
    let reopened = memory
        .open(OpenOptions::new())
        .and_then(|it| it.open(wallet.keys()));
    let found = values(
        &reopened.unwrap_or_else(|error| panic!("it no longer opens after {outcome:?}: {error}")),
    );
    assert!(
        expected.iter().all(|value| found.contains(value)),
        "a value is lost after {outcome:?}"
    );
}

/// One seed for each field of each directory block, and for each kind of change.
pub(super) fn seeds() -> Vec<(&'static str, Vec<u8>)> {
    let pages = plain_blocks()
        .zip(0..)
        .filter(|(block, _)| BlockType::of(block) == Some(BlockType::Directory));
    let offsets: [u16; 10] = [19, 21, 25, 27, 29, 54, 4003, 4005, 4057, 4059];
    let changes =
        pages.flat_map(|(_, number)| offsets.map(|at| [number, (at >> 8) as u8, at as u8, 3]));
    changes
        .zip(0..)
        .map(|(change, choice)| ("wallet", [&change[..], &[choice]].concat()))
        .collect()
}
