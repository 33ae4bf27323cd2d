//! The keys in a roster. Its members work as GPG slots do, but hold their own message.

use zeroize::Zeroizing;

use super::{GpgSecret, WalletKey, WalletKeys};
use crate::crypto::{CipherKey, InnerSets, KeySet, Keys, equal};
use crate::format::master::Place;
use crate::format::roster::{Member, Roster};

/// No directory block has this number, so no fragment's key is wrapped with the same IV.
const OUTER_BLOCK: u32 = 0;
const OUTER_SECRETS: [usize; 3] = [32, 16, 32];

pub(super) fn root_keys(inner: &InnerSets) -> Keys {
    Keys::new(Place::ROOT.wallet_id, inner)
}

impl Member {
    /// Not after an older tool's rekey, which knows nothing of the roster.
    pub(crate) fn holds(&self, keys: &Keys) -> bool {
        equal(&self.signature(&keys.guard), &self.check)
    }
}

impl Roster {
    pub(crate) fn set_outer(&mut self, outer: &WalletKey, inner: &InnerSets) {
        if !self.members.is_empty() {
            self.outer = *outer.expose();
            (root_keys(inner).wrap).wrap(OUTER_BLOCK, &mut self.outer, &OUTER_SECRETS);
        }
    }

    /// The members that hold these inner sets, by index.
    pub(crate) fn holders(&self, inner: &InnerSets) -> impl Iterator<Item = usize> {
        let keys = (!self.members.is_empty()).then(|| root_keys(inner));
        let holds = move |member: &Member| keys.as_ref().is_some_and(|keys| member.holds(keys));
        (self.members.iter()).filter_map(move |(index, member)| holds(member).then_some(*index))
    }

    pub(crate) fn outer(&self, inner: &InnerSets) -> WalletKey {
        let mut outer = Zeroizing::new(self.outer);
        (root_keys(inner).wrap).unwrap(OUTER_BLOCK, &mut *outer, &OUTER_SECRETS);
        WalletKey(KeySet::from_bytes(&*outer))
    }

    /// The keys of the member that has this message, if `secret` is its plaintext.
    pub(crate) fn unlock(&self, message: &[u8], secret: &GpgSecret) -> Option<WalletKeys> {
        let (index, member) = self.members.iter().find(|(_, it)| it.message == message)?;
        let inner = InnerSets::filled(|inner| {
            *inner = member.wrapped;
            let lock = CipherKey::from_bytes(secret.expose()).cipher();
            lock.unwrap(Place::ROOT.block, inner, &InnerSets::SECRETS);
        });
        (member.holds(&root_keys(&inner)))
            .then(|| WalletKeys::new(self.outer(&inner), inner, *index, member.check))
    }
}
