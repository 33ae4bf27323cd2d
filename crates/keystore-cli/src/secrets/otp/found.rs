//! The accounts in a URI, an export or a field. One that gives no codes does not stop the others.

use anyhow::{Error, Result, bail};
use zeroize::Zeroizing;

use super::spelling::{compose, with_label};
use super::{Account, is_uri, migration};
use crate::terminal::escape::escape;

/// Not under [`ENTRY_PREFIX`](super::ENTRY_PREFIX), where it would fail each search that met it.
const UNUSABLE_FOLDER: &str = "unusable-otp/";

#[derive(Default)]
pub(crate) struct Found {
    pub(crate) accounts: Vec<Account>,
    pub(crate) unusable: Vec<Unusable>,
}

/// A secret from which we cannot make codes. It may be its owner's only copy.
pub(crate) struct Unusable {
    uri: Zeroizing<String>,
    cause: String,
}

impl Found {
    /// Of an `otpauth://` or `steam://` URI, or of an `otpauth-migration://` export.
    pub(crate) fn in_uri(uri: &str) -> Self {
        if !migration::is_export(uri) {
            return Self::one(Account::parse(uri), uri);
        }
        migration::parse(uri).map_or_else(|error| Self::one(Err(error), uri), |it| it.found)
    }

    /// In a login's `totp` field, which holds a URI or else the bare secret. The login names an
    /// account that has no name of its own.
    pub(crate) fn in_field(field: &str, issuer: &str, user: &str) -> Self {
        if !is_uri(field) {
            return Self::one(Account::assemble("totp", issuer, user, field, &[]), field);
        }
        let named = with_label(field.trim(), issuer, user);
        Self::in_uri(named.as_deref().map_or(field, |uri| uri))
    }

    /// The arguments are those of [`compose`].
    pub(crate) fn of_parts(
        kind: &str,
        issuer: &str,
        user: &str,
        secret: &str,
        options: &[(&str, &str)],
    ) -> Self {
        Self::in_uri(&compose(kind, issuer, user, secret, options))
    }

    fn one(account: Result<Account, Error>, uri: &str) -> Self {
        let mut found = Self::default();
        match account {
            Ok(account) => found.accounts.push(account),
            Err(cause) => found.unusable.push(Unusable {
                uri: uri.trim().to_owned().into(),
                cause: cause.to_string(),
            }),
        }
        found
    }

    pub(super) fn extend(&mut self, other: Self) {
        self.accounts.extend(other.accounts);
        self.unusable.extend(other.unusable);
    }

    /// For a source that stores the last counter used, where a URI has the next.
    pub(crate) fn counted_on(self) -> Self {
        let mut found = Self {
            accounts: Vec::new(),
            unusable: self.unusable,
        };
        for account in self.accounts {
            let next = (account.uri_after_use()).and_then(|uri| Account::parse(&uri));
            found.extend(Self::one(next, account.uri()));
        }
        found
    }

    /// An error if nothing in it gives codes.
    pub(crate) fn any_usable(self) -> Result<Self> {
        match self.unusable.first() {
            Some(first) if self.accounts.is_empty() => bail!("{}", first.cause),
            _ => Ok(self),
        }
    }
}

impl Unusable {
    pub(crate) fn uri(&self) -> &str {
        &self.uri
    }

    pub(crate) fn cause(&self) -> &str {
        &self.cause
    }

    pub(crate) fn entry_name(&self) -> String {
        // Only a URI that is whole up to its query tells the label from the secret.
        let path = self.uri.split_once("?secret=").or(self.uri.split_once('?'));
        let label = (path.and_then(|(path, _)| path.splitn(4, '/').nth(3)))
            .filter(|label| (1..=240).contains(&label.len()) && !label.contains(['=', '/', '?']));
        format!("{UNUSABLE_FOLDER}{}", label.unwrap_or("unnamed"))
    }

    /// For when it is stored as `name`.
    pub(crate) fn warning(&self, name: &[u8]) -> String {
        let (name, cause) = (escape(name), &self.cause);
        format!("an account gives no codes, and is kept as text in '{name}': {cause}")
    }
}
