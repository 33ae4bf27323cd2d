//! Wallet passwords in the desktop keyring, through the freedesktop Secret Service.
//!
//! An item has the attributes `application=akt` and `wallet=UUID`.

use std::collections::HashMap;
use std::io;

use secret_service::EncryptionType;
use secret_service::blocking::{Item, SecretService};
use zeroize::Zeroizing;

use crate::error::cannot;
use crate::{Error, Password, Result};

/// The password that is stored for a wallet. The desktop may ask to unlock the keyring.
pub fn find(uuid: &str) -> Result<Option<Password>> {
    let secret = with_service(|service| {
        unlocked_items(service, uuid)?
            .first()
            .map(Item::get_secret)
            .transpose()
    })?;
    secret
        .map(|secret| Password::from_content(Zeroizing::new(secret)))
        .transpose()
}

/// Stores a wallet's password in the default collection, in place of any earlier one.
pub fn store(uuid: &str, label: &str, password: &[u8]) -> Result<()> {
    let kind = str::from_utf8(password).map_or("application/octet-stream", |_| "text/plain");
    with_service(|service| {
        let collection = service.get_default_collection()?;
        if collection.is_locked()? {
            collection.unlock()?;
        }
        collection
            .create_item(label, attributes(uuid), password, true, kind)
            .map(drop)
    })
}

/// Removes a wallet's password, and says whether there was one.
pub fn forget(uuid: &str) -> Result<bool> {
    with_service(|service| {
        let items = unlocked_items(service, uuid)?;
        items.iter().try_for_each(Item::delete)?;
        Ok(!items.is_empty())
    })
}

fn attributes(uuid: &str) -> HashMap<&str, &str> {
    HashMap::from([("application", "akt"), ("wallet", uuid)])
}

fn unlocked_items<'a>(
    service: &'a SecretService<'a>,
    uuid: &str,
) -> Result<Vec<Item<'a>>, secret_service::Error> {
    let mut found = service.search_items(attributes(uuid))?;
    found.locked.iter().try_for_each(Item::unlock)?;
    found.unlocked.append(&mut found.locked);
    Ok(found.unlocked)
}

fn with_service<T>(
    work: impl for<'a> FnOnce(&'a SecretService<'a>) -> Result<T, secret_service::Error>,
) -> Result<T> {
    let failed = |error| match error {
        secret_service::Error::Prompt => Error::Cancelled,
        error => cannot("use the desktop keyring")(io::Error::other(error.to_string())),
    };
    work(&SecretService::connect(EncryptionType::Dh).map_err(failed)?).map_err(failed)
}
