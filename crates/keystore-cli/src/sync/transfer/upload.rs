//! Sends the blocks that the remote lacks, and builds the tree that finds them all.

use std::collections::HashMap;

use anyhow::Result;
use keystore_core::replica::SyncKey;

use super::changes::{Changes, Place, Stretches};
use super::download::Local;
use super::survey::FileSurvey;
use super::{Archive, Key, Lease, Snapshot, workers};
use crate::sync::format::{
    BLOCK, BRANCH_LEAVES, Block, Decode, Digest, Encode, FileTree, Frame, HOLE, LEAF_BLOCKS, Leaf,
    Node, PackId, Spot, encode, print_of,
};
use crate::sync::halt::Halt;
use crate::terminal::progress::Progress;

const BLOCK_PACK: usize = 4 << 20;
/// Small, since a small change reads one of them for each leaf that it touches.
const NODE_PACK: usize = 128 << 10;

/// What need not be sent again.
pub(crate) struct Reuse<'a> {
    /// Under the key that is sent with.
    pub sources: &'a [&'a Snapshot],
    /// With it, every reference is looked at, and none goes to a pack that it refuses.
    pub only: Option<&'a dyn Fn(PackId) -> bool>,
}

/// It outlasts an attempt that a change to the wallet cuts short, so that the next sends only the rest.
#[derive(Default)]
pub(crate) struct Upload {
    sent_leaves: HashMap<Place, Node>,
    pub changed: Changes,
    pub bytes: u64,
}

type HandOver<'a> = &'a mut dyn FnMut((PackId, Vec<u8>)) -> Result<()>;

/// A pack that is being filled. Its name is random, so others can refer to it already.
struct Filling {
    size: usize,
    pack: Option<(PackId, Vec<u8>)>,
}

impl Filling {
    fn add(&mut self, bytes: &[u8], key: &Key, out: HandOver<'_>) -> Result<(PackId, usize)> {
        if (self.pack.as_ref()).is_some_and(|(_, pack)| pack.len() + bytes.len() > self.size) {
            self.finish(out)?;
        }
        let (id, pack) = match &mut self.pack {
            Some(filling) => filling,
            none => none.insert((
                PackId::new(key.id)?,
                Vec::with_capacity(self.size + SyncKey::OVERHEAD + Frame::PACK.size()),
            )),
        };
        pack.extend_from_slice(bytes);
        Ok((*id, pack.len() - bytes.len()))
    }

    fn finish(&mut self, out: HandOver<'_>) -> Result<()> {
        self.pack.take().map_or(Ok(()), out)
    }
}

struct Attempt<'a> {
    upload: &'a mut Upload,
    archive: &'a Archive,
    key: &'a Key,
    local: Local<'a>,
    reuse: &'a Reuse<'a>,
    lease: &'a Lease,
    out: HandOver<'a>,
    unverified: Stretches<'a>,
    blocks: Filling,
    nodes: Filling,
    buffer: Vec<Block>,
}

impl Upload {
    /// Fails with [`Halt::Restless`] if the wallet is no longer as surveyed. `verify` gets every change
    /// after it was read, in stretches, while the next is sent.
    pub(crate) fn send(
        &mut self,
        (archive, key, lease): (&Archive, &Key, &Lease),
        local: Local<'_>,
        files: &[FileSurvey],
        reuse: &Reuse<'_>,
        verify: impl Fn(&Changes) -> Result<()> + Sync,
    ) -> Result<Vec<FileTree>> {
        let all = files.iter().map(|it| u64::from(it.blocks) * BLOCK as u64);
        let progress = Progress::new("Sending", reuse.sources.is_empty().then(|| all.sum()));
        let objects = &archive.objects;
        let put = |(id, pack): (PackId, Vec<u8>)| {
            let length = pack.len() as u64;
            objects.put_pack(key, id, pack)?;
            progress.advance(length);
            Ok(())
        };
        let filling = |size| Filling { size, pack: None };
        let leaves = files.iter().map(|it| it.leaves.len()).sum();
        let mut send = |out: HandOver<'_>, to_verify: &mut dyn FnMut(Changes) -> Result<()>| {
            let mut attempt = Attempt {
                // An earlier attempt may have ended before it verified what it sent.
                unverified: Stretches::new(self.changed.clone(), leaves, to_verify),
                upload: self,
                archive,
                key,
                local,
                reuse,
                lease,
                out,
                blocks: filling(BLOCK_PACK),
                nodes: filling(NODE_PACK),
                buffer: Vec::new(),
            };
            let trees = Result::from_iter(files.iter().map(|file| attempt.file(file)));
            let trees = trees.and_then(|it| attempt.unverified.finish().map(|()| it));
            // Also after a change to the wallet, since the leaves that are remembered need them.
            attempt.blocks.finish(attempt.out)?;
            attempt.nodes.finish(attempt.out)?;
            trees
        };
        // The outer one's failure prevails: after a pack was lost, no attempt may follow.
        workers::share(put, |out| {
            workers::share_among(1, |it| verify(&it), |to_verify| send(out, to_verify))
        })
    }
}

impl Attempt<'_> {
    fn may_use(&self, pack: PackId) -> bool {
        self.reuse.only.is_none_or(|only| only(pack))
    }

    /// What has not arrived is sent again.
    fn read<T: Decode>(&self, node: &Node) -> Result<Option<T>> {
        match self.archive.node(self.key, node) {
            Err(error) if Halt::is_late(&error) => Ok(None),
            node => node.map(Some),
        }
    }

    fn store(&mut self, digest: Digest, node: &impl Encode) -> Result<Node> {
        let bytes = encode(node);
        let (pack, offset) = self.nodes.add(&bytes, self.key, self.out)?;
        self.upload.bytes += bytes.len() as u64;
        Ok(Node {
            digest,
            pack,
            offset: offset as u32,
            length: bytes.len() as u32,
        })
    }

    fn file(&mut self, file: &FileSurvey) -> Result<FileTree> {
        let mut branches = Vec::new();
        for (place, digest) in file.branches().enumerate() {
            let trees = self.reuse.sources.iter().flat_map(|it| &it.body.files);
            let trees = trees.filter(|tree| tree.id == file.id);
            let earlier: Vec<_> = trees.filter_map(|it| it.branches.get(place)).collect();
            branches.push(self.branch((file, place, digest), &earlier)?);
        }
        Ok(FileTree {
            id: file.id,
            blocks: file.blocks,
            branches,
        })
    }

    fn branch(
        &mut self,
        (file, place, digest): (&FileSurvey, usize, Digest),
        earlier: &[&Node],
    ) -> Result<Node> {
        let same = earlier.iter().find(|it| it.digest == digest);
        if let Some(same) = same.filter(|_| self.reuse.only.is_none()) {
            return Ok(**same);
        }
        let (mut known, mut leaves) = (Vec::new(), Vec::new());
        for node in earlier {
            known.extend(self.read::<Vec<Node>>(node)?.map(|it| (**node, it)));
        }
        let own = file.leaves.iter().enumerate().skip(place * BRANCH_LEAVES);
        for (number, digest) in own.take(BRANCH_LEAVES) {
            let earlier = known.iter().filter_map(|(_, it)| it.get(leaves.len()));
            let (earlier, first) = (Vec::from_iter(earlier), (number * LEAF_BLOCKS) as u32);
            leaves.push(self.leaf((file.id, first), *digest, &earlier)?);
        }
        let is_same = |(node, its): &&(Node, Vec<Node>)| *its == leaves && self.may_use(node.pack);
        match known.iter().find(is_same) {
            Some((node, _)) => Ok(*node),
            None => self.store(digest, &leaves),
        }
    }

    fn leaf(&mut self, place: Place, digest: Digest, earlier: &[&Node]) -> Result<Node> {
        let same = earlier.iter().find(|it| it.digest == digest).copied();
        let ready = [
            same.filter(|_| self.reuse.only.is_none()),
            self.upload.sent_leaves.get(&place),
        ];
        if let Some(node) = ready.into_iter().flatten().find(|it| it.digest == digest) {
            return Ok(*node);
        }
        let mut known = Vec::new();
        for node in earlier {
            let Some(leaf) = self.read::<Leaf>(node)? else {
                continue;
            };
            let mut packs = leaf.0.iter().flatten().map(|it| it.pack).chain([node.pack]);
            if node.digest == digest && packs.all(|pack| self.may_use(pack)) {
                return Ok(**node);
            }
            known.push(leaf);
        }
        self.lease.keep()?;
        self.local.read(place.0, place.1, &mut self.buffer)?;
        let mut leaf = Leaf::default();
        let mut changed = Vec::new();
        for at in 0..self.buffer.len() {
            let print = print_of(&self.buffer[at]);
            let mut spots = known.iter().filter_map(|it| *it.0.get(at)?);
            let kept = spots.find(|spot| spot.print == print && self.may_use(spot.pack));
            // A new hole counts: it may be a block that was lost.
            changed.extend(kept.is_none().then_some(at));
            if kept.is_some() || print == HOLE {
                leaf.0.push(kept);
                continue;
            }
            let (pack, offset) = self.blocks.add(&self.buffer[at], self.key, self.out)?;
            let index = (offset / BLOCK) as u16;
            leaf.0.push(Some(Spot { print, pack, index }));
            self.upload.bytes += BLOCK as u64;
        }
        if !changed.is_empty() {
            self.upload.changed.add(place, &changed);
            self.unverified.add(place, &changed)?;
        }
        let node = self.store(digest, &leaf)?;
        self.upload.sent_leaves.insert(place, node);
        Ok(node)
    }
}
