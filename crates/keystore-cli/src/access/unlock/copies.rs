//! Further copies of a wallet that is unlocked. They mostly share its keys, which saves a question.

use std::path::Path;

use anyhow::Result;

use super::session::Place;
use super::{Opener, Session};

impl Opener<'_> {
    pub(crate) fn open_copy(&self, original: &Session, path: &Path) -> Result<Session> {
        let shared = if original.is_child() {
            None
        } else {
            sharing_keys(original, &self.find(path)?)
        };
        shared.map_or_else(|| self.open(path), Ok)
    }

    /// [`open_child`](Self::open_child) for a copy of the child `original`.
    pub(crate) fn open_child_copy(
        &self,
        original: &Session,
        parent: &Session,
        name: &[u8],
        may_ask: bool,
    ) -> Result<Option<Session>> {
        match sharing_keys(original, &parent.child_place(name)?) {
            None => self.open_child(parent, name, may_ask),
            shared => Ok(shared),
        }
    }
}

fn sharing_keys(original: &Session, place: &Place) -> Option<Session> {
    let keys = original.keys();
    place
        .locked
        .accepts(keys)
        .then(|| place.with_keys(keys.clone(), None))
}
