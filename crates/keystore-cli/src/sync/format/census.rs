//! The children that a wallet has had, at any depth, and how often each was *revived*: kept by a
//! merge although one side had removed it. That copy may be older than what earlier snapshots have.

use super::{ChildDigest, record};

/// They take half of a record's room.
const REMEMBERED: usize = 4096;

/// What stays of a child's id when it gets new keys, as `docs/format.md` says.
pub(crate) fn lasting_id(id: u32) -> u32 {
    if id < 1 << 16 { id } else { id & !127 }
}

#[derive(Clone, Default, PartialEq)]
pub(crate) struct Census(Vec<(u32, u32)>);
record!(Census { 0 });

impl Census {
    /// `None` for a child that the wallet has never had.
    pub(crate) fn revivals(&self, id: u32) -> Option<u32> {
        let known = self.0.iter().find(|(it, _)| *it == lasting_id(id));
        known.map(|(_, count)| *count)
    }

    fn raise(&mut self, id: u32, count: u32) {
        match self.0.iter_mut().find(|(it, _)| *it == lasting_id(id)) {
            Some((_, known)) => *known = count.max(*known),
            None => self.0.push((lasting_id(id), count)),
        }
        self.0.drain(..self.0.len().saturating_sub(REMEMBERED));
    }

    /// Returns whether it lists more children than before.
    pub(crate) fn note(&mut self, children: &[ChildDigest]) -> bool {
        let before = self.0.len();
        children.iter().for_each(|it| self.raise(it.id, 0));
        self.0.len() > before
    }

    pub(crate) fn revive(&mut self, id: u32) {
        self.raise(id, self.revivals(id).unwrap_or(0).saturating_add(1));
    }

    pub(crate) fn joined(&self, other: &Self) -> Self {
        let mut all = self.clone();
        other.0.iter().for_each(|&(id, count)| all.raise(id, count));
        all
    }

    pub(crate) fn revived_since<'a>(&'a self, earlier: &'a Self) -> impl Iterator<Item = u32> + 'a {
        let is_new = |it: &&(u32, u32)| it.1 > 0 && Some(it.1) > earlier.revivals(it.0);
        self.0.iter().filter(is_new).map(|(id, _)| *id)
    }
}
