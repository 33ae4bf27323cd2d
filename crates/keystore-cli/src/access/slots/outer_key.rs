//! Which outer keys a wallet with passwords must have.
//!
//! A password opens a wallet only together with its outer keys: the public default ones, or those
//! of a key file. A wallet of recipients alone has random ones, which only their slots reveal.

use anyhow::{Result, bail};
use keystore_core::WalletKey;
use subtle::ConstantTimeEq;

use crate::access::unlock::{Opener, Session};

#[derive(Clone, Copy, clap::Args)]
pub(crate) struct OuterKeyArg {
    /// Let passwords open the wallet without a wallet key file from now on
    #[arg(long)]
    drop_wallet_key: bool,
}

impl OuterKeyArg {
    /// The keys to move to, if the present ones would not let a password open the wallet.
    pub(super) fn for_passwords(
        self,
        opener: &Opener<'_>,
        session: &Session,
        has_password: bool,
    ) -> Result<Option<WalletKey>> {
        if session.is_child() {
            return Ok(None);
        }
        let wanted = if self.drop_wallet_key {
            None
        } else {
            opener.wallet_key()?
        };
        let wanted = wanted.unwrap_or_default();
        if wanted
            .expose()
            .ct_eq(session.read()?.wallet_key().expose())
            .into()
        {
            return Ok(None);
        }
        // Unlocking as a recipient must not strip the passwords of their second factor unasked.
        if has_password && !self.drop_wallet_key {
            bail!(
                "this wallet's passwords work only with its wallet key: give that with \
                 --wallet-key-file, or use --drop-wallet-key to let them open it by themselves \
                 (as for a password that the Ada tool added to a GPG wallet)"
            );
        }
        Ok(Some(wanted))
    }
}
