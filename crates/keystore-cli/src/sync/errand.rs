//! A sync from start to end, in the mode that the remote calls for.

use anyhow::{Result, ensure};

use super::data_only;
use super::halt::Halt;
use super::link::Link;
use super::protocol::{Choices, Outcome, Syncer};
use super::transfer::Avoided;
use super::upkeep::Inventory;
use crate::access::unlock::Session;
use crate::terminal::escape::escape;
use crate::terminal::report;

pub(crate) struct Pruned {
    pub snapshots: usize,
    pub bytes: u64,
    pub kept: usize,
    /// Of those, how many a credential may open that no longer opens the wallet.
    pub kept_for_others: usize,
    /// How many objects that nothing leads to are left for a later pruning.
    pub waiting: usize,
    pub is_data_only: bool,
}

impl Link<'_> {
    /// `session` follows the wallet's keys. `outcome` tells what was done, also after a failure.
    pub(crate) fn sync(
        &mut self,
        session: &mut Session,
        choices: &Choices,
        outcome: &mut Outcome,
    ) -> Result<()> {
        self.expects_damage = choices.resend;
        let avoided = match choices.resend {
            true => Avoided::All,
            false => Avoided::None,
        };
        let usual = self.memory.remote();
        let result = self.sync_avoiding(session, (choices, avoided), outcome);
        if let Some(former) = usual.filter(|it| Some(it) != self.memory.remote().as_ref()) {
            report::tell_person(format_args!(
                "'akt sync' alone and auto-sync now use this remote, until you name '{}' again",
                escape(former.as_encoded_bytes())
            ));
        }
        result
    }

    fn sync_avoiding(
        &mut self,
        session: &mut Session,
        (choices, avoided): (&Choices, Avoided),
        outcome: &mut Outcome,
    ) -> Result<()> {
        ensure!(
            !(choices.whole && self.contact.is_data_only),
            Halt::DataOnly
        );
        // Once a remote is for data alone, forgetting the option must not send it the keys.
        if choices.data_only || self.contact.is_data_only {
            data_only::send(self, session, (choices, &avoided), outcome)
        } else {
            ensure!(
                choices.whole || !self.memory.has_sent_only_data(),
                Halt::KeysNeverSent
            );
            Syncer::new(self, session, (choices, avoided), outcome)?.run()
        }
    }

    /// For a wallet that was just synced. The heads are among the `keep` latest snapshots, and stay.
    pub(crate) fn prune(
        &mut self,
        session: &mut Session,
        keep: usize,
        outcome: &mut Outcome,
    ) -> Result<Pruned> {
        let mut inventory = Inventory::take(self, session, keep)?;
        let sparse = std::mem::take(&mut inventory.sparse);
        if inventory.has_decayed {
            report::warning(
                "some blocks differ from the remote's, which are kept; run 'akt verify' with the \
                 children's passwords",
            );
        }
        if !sparse.is_empty() {
            self.sync_avoiding(
                session,
                (&Choices::default(), Avoided::Some(sparse)),
                outcome,
            )?;
            inventory = Inventory::take(self, session, keep)?;
        }
        let (snapshots, bytes) = inventory.remove(self)?;
        Ok(Pruned {
            snapshots,
            bytes,
            kept: inventory.kept,
            kept_for_others: inventory.kept_for_others,
            waiting: self.contact.strays.len(),
            is_data_only: self.contact.is_data_only,
        })
    }
}
