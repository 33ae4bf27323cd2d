//! For a caller that owns the screen, and so can neither wait long nor print.

use std::time::Duration;

use anyhow::Result;
use keystore_core::Wallet;
use keystore_password::agent::Client;

use super::{Session, WalletArgs, forget};

/// A writer waits this long. A reader does not, since it tries again at every key.
const MOMENT: Duration = Duration::from_millis(200);

impl Session {
    /// Like [`read`](Self::read) or [`write`](Self::write), but it fails if the wallet is busy.
    pub(crate) fn at_once(&self, read_only: bool) -> Result<Wallet> {
        let patience = if read_only { Duration::ZERO } else { MOMENT };
        let locked =
            (self.place.locked).with_options(|it| it.read_only(read_only).lock_timeout(patience));
        Ok(locked.open(&self.keys)?)
    }

    /// Has the agent forget this wallet too.
    pub(crate) fn leave_agent(&self, args: &WalletArgs) -> Result<()> {
        match (!args.no_agent)
            .then(Client::connect)
            .transpose()?
            .flatten()
        {
            Some(mut agent) => forget(&mut agent, &self.place.path, &self.place.children),
            None => Ok(()),
        }
    }
}
