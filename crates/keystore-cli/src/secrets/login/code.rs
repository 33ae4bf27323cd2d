//! The one-time secret inside a login.

use anyhow::{Context as _, Result};
use keystore_core::{Transaction, Wallet};

use super::{Login, set_fields};
use crate::access::unlock::Session;
use crate::secrets::otp::{self, Account, Counter, Found, lookup};
use crate::terminal::escape::escape;

pub(crate) struct OneTime {
    pub account: Account,
    /// The field that holds it.
    key: &'static str,
    /// As pass-otp writes it: a URI on a line of its own, with the last counter used.
    counts_used: bool,
}

impl Login {
    /// `name` is the entry's. `None` if the login has no such secret.
    pub(crate) fn one_time(&self, name: &[u8]) -> Option<Result<OneTime>> {
        let (key, text, counts_used) = if otp::is_uri(&self.password) {
            let is_account = name.starts_with(otp::ENTRY_PREFIX.as_bytes());
            ("password", self.password.clone(), !is_account)
        } else {
            let field = self.fields.get(self.position("totp")?)?;
            ("totp", self.get("totp")?, field.starts_with("otpauth://"))
        };
        let found = Found::in_field(&text, "", "login");
        let found = if counts_used {
            found.counted_on()
        } else {
            found
        };
        let account = (found.any_usable())
            .and_then(|found| {
                found
                    .accounts
                    .into_iter()
                    .next()
                    .context("it has no account")
            })
            .with_context(|| format!("the one-time secret of '{}' gives no codes", escape(name)));
        Some(account.map(|account| OneTime {
            account,
            key,
            counts_used,
        }))
    }
}

fn require(wallet: &Wallet, name: &[u8]) -> Result<OneTime> {
    let advice = "add one with 'akt set NAME --field totp'";
    (Login::load(wallet, name)?.one_time(name)).with_context(|| {
        format!(
            "no otpauth matching account '{}', and that entry has no one-time secret; {advice}",
            escape(name)
        )
    })?
}

/// The account of the login `name`, to show one code of.
pub(crate) fn use_account(session: &Session, name: &[u8]) -> Result<Account> {
    let account = require(&session.read()?, name)?.account;
    if matches!(account.counter(), Counter::Period(_)) {
        return Ok(account);
    }
    let mut transaction = session.write()?.into_transaction()?;
    let account = count_use(&mut transaction, name)?;
    transaction.commit()?;
    Ok(account)
}

/// Moves a counter on. Commit before showing the code, so that none appears twice.
pub(crate) fn count_use(transaction: &mut Transaction, name: &[u8]) -> Result<Account> {
    let OneTime {
        account,
        key,
        counts_used,
    } = require(transaction, name)?;
    // An import also makes an account of it, and then that one has the counter.
    let twin = lookup::all(transaction).into_iter().find_map(|twin| {
        let other = otp::load(transaction, &twin)
            .ok()
            .filter(|it| it.same_codes(&account))?;
        Some((twin, other))
    });
    if let Some((twin, other)) = twin {
        let is_behind = other
            .compare_counters(&account)
            .is_some_and(|order| order.is_lt());
        let account = if is_behind { account } else { other };
        transaction.set(twin, account.uri_after_use()?.as_bytes())?;
        return Ok(account);
    }
    let next = account.uri_after_use()?;
    set_fields(
        transaction,
        name,
        &[(key, if counts_used { account.uri() } else { &next })],
    )?;
    Ok(account)
}
