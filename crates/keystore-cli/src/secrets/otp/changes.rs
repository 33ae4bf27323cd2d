//! Adding, removing and using the accounts in a wallet.

use anyhow::{Result, bail, ensure};
use keystore_core::Wallet;

use super::{Account, Counter, Found, label_of, load, lookup};
use crate::access::unlock::Session;
use crate::terminal::{hints, question, report};

/// Stores the accounts as they are after their first code, and returns their names.
pub(crate) fn add(session: &Session, found: &Found, force: bool) -> Result<Vec<Vec<u8>>> {
    let accounts = &found.accounts;
    let names = lookup::distinct_names(accounts);
    let taken = |wallet: &Wallet| {
        // Adding a counter-based account again would turn its counter back.
        let differs = |(name, account): &(&Vec<u8>, &Account)| {
            wallet.contains(name)
                && wallet
                    .get(name)
                    .map_or(true, |uri| **uri != *account.uri().as_bytes())
        };
        names
            .iter()
            .zip(accounts)
            .filter(differs)
            .map(|(name, _)| label_of(name))
            .collect::<Vec<_>>()
    };
    let mut approved = Vec::new();
    if !force && question::has_person() {
        let labels = taken(&session.read()?);
        for label in labels {
            ensure!(
                question::confirm(&format!("Replace the account '{label}'?"))?,
                "nothing was changed"
            );
            approved.push(label);
        }
    }
    let mut transaction = session.write()?.into_transaction()?;
    if let Some(label) = taken(&transaction)
        .iter()
        .find(|label| !force && !approved.contains(label))
    {
        bail!("the account '{label}' exists already; --force replaces it");
    }
    for (name, account) in names.iter().zip(accounts) {
        transaction.set(name, account.uri_after_use()?.as_bytes())?;
    }
    let mut warnings = Vec::new();
    for unusable in &found.unusable {
        let (wanted, text) = (unusable.entry_name(), unusable.uri().as_bytes());
        let (mut name, mut number) = (wanted.clone(), 1);
        while transaction.contains(&name) && !transaction.get(&name).is_ok_and(|it| *it == text) {
            number += 1;
            name = format!("{wanted} ({number})");
        }
        transaction.set(&name, text)?;
        warnings.push(unusable.warning(name.as_bytes()));
    }
    transaction.commit()?;
    warnings.iter().for_each(report::warning);
    Ok(names)
}

/// Removes the entries that `choose` names. More than one takes `force`.
pub(crate) fn remove(
    session: &Session,
    force: bool,
    choose: impl FnOnce(&Wallet) -> Result<Vec<Vec<u8>>>,
) -> Result<()> {
    let mut transaction = session.write()?.into_transaction()?;
    let names = choose(&transaction)?;
    if names.len() > 1 && !force {
        return Err(ambiguous(
            &names,
            "give a whole label, or --force to remove them all",
        ));
    }
    names.iter().try_for_each(|name| transaction.remove(name))?;
    Ok(transaction.commit()?)
}

/// The matching accounts and their names, to show a code of each. Their counters move on.
pub(crate) fn use_matching(
    session: &Session,
    wanted: &[u8],
    only_one: bool,
) -> Result<Vec<(Result<Account>, Vec<u8>)>> {
    let find = |wallet: &Wallet| {
        let names = lookup::matching(wallet, wanted)?;
        if names.len() > 1 && only_one {
            return Err(ambiguous(&names, "give a whole label"));
        }
        let found: Vec<_> = names
            .into_iter()
            .map(|name| (load(wallet, &name), name))
            .collect();
        Ok(found)
    };
    let counts = |account: &Account| matches!(account.counter(), Counter::Next(_));
    let wallet = session.read()?;
    let mut found = find(&wallet)?;
    hints::mention_unsealed(&wallet);
    drop(wallet);
    if found
        .iter()
        .any(|(account, _)| account.as_ref().is_ok_and(counts))
    {
        // Read again under the writer's lock and saved before it is shown: no code appears twice.
        let mut transaction = session.write()?.into_transaction()?;
        found = find(&transaction)?;
        for (account, name) in &found {
            if let Some(account) = account.as_ref().ok().filter(|account| counts(account)) {
                // In place, which history does not record: undoing it would show a code again.
                let uri = account.uri_after_use()?;
                transaction.write_at(name, 0, uri.as_bytes())?;
                transaction.truncate(name, uri.len() as u64)?;
            }
        }
        transaction.commit()?;
    }
    Ok(found)
}

fn ambiguous(names: &[Vec<u8>], remedy: &str) -> anyhow::Error {
    let labels: String = names
        .iter()
        .map(|name| format!("\n  {}", label_of(name)))
        .collect();
    anyhow::anyhow!("{} accounts match; {remedy}{labels}", names.len())
}
