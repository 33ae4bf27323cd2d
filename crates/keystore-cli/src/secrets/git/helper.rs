//! The operations of git's credential protocol.

use anyhow::{Result, ensure};
use keystore_core::{Kind, Wallet};
use percent_encoding::percent_decode;
use zeroize::Zeroizing;

use super::request::Request;
use crate::access::unlock::Session;
use crate::secrets::login::{Login, secret};
use crate::terminal::escape::escape;
use crate::terminal::{output, question};

const MAX_REQUEST: usize = 1 << 16;

/// What git sends with an OAuth token, and wants back with it.
const EXTRAS: [&str; 2] = ["password_expiry_utc", "oauth_refresh_token"];

pub(crate) fn read_request() -> Result<Zeroizing<Vec<u8>>> {
    let mut input = Zeroizing::new(Vec::with_capacity(MAX_REQUEST));
    loop {
        let line = question::read_line(MAX_REQUEST - input.len())?;
        if line.trim_ascii().is_empty() {
            return Ok(input);
        }
        input.extend_from_slice(&line);
    }
}

/// The entries that the request could mean, the latest first.
fn candidates(wallet: &Wallet, request: &Request<'_>) -> Vec<Vec<u8>> {
    let (folder, exact) = (request.folder().unwrap_or_default(), request.entry_name());
    let mut entries = wallet.list();
    entries.retain(|entry| {
        let in_folder = entry
            .name()
            .strip_prefix(folder.as_bytes())
            .is_some_and(|user| !user.contains(&b'/'));
        in_folder
            && !matches!(entry.kind(), Kind::Directory | Kind::Wallet)
            && exact
                .as_ref()
                .is_none_or(|name| name.as_bytes() == entry.name())
    });
    entries.sort_by_key(|entry| std::cmp::Reverse(entry.updated()));
    entries.iter().map(|entry| entry.name().to_vec()).collect()
}

pub(crate) fn get(session: &Session, request: &Request<'_>) -> Result<()> {
    let wallet = session.read()?;
    let Some(name) = candidates(&wallet, request).into_iter().next() else {
        return Ok(());
    };
    let login = Login::load(&wallet, &name)?;
    drop(wallet);
    let in_name = name
        .rsplit(|&byte| byte == b'/')
        .next()
        .filter(|user| *user != b"%")
        .unwrap_or_default();
    let in_name = percent_decode(in_name).decode_utf8_lossy();
    let username = request
        .get("username")
        .map(secret)
        .or(login.get("username"));
    let mut reply = vec![
        ("username", username.unwrap_or_else(|| secret(&in_name))),
        ("password", login.password.clone()),
    ];
    reply.extend(
        EXTRAS
            .into_iter()
            .filter_map(|key| Some((key, login.get(key)?))),
    );
    let is_safe = reply
        .iter()
        .all(|(_, value)| !value.contains(['\n', '\r', '\0']));
    ensure!(
        is_safe,
        "'{}' has a field of several lines, which git cannot take",
        escape(&name)
    );
    let parts: Vec<_> = reply
        .iter()
        .flat_map(|(key, value)| [key, "=", value, "\n"])
        .collect();
    output::print(Zeroizing::new(parts.concat()))
}

pub(crate) fn store(session: &Session, request: &Request<'_>) -> Result<()> {
    let (Some(name), Some(password)) = (request.entry_name(), request.get("password")) else {
        return Ok(());
    };
    let changed = |wallet: &Wallet| {
        let mut login = Login::default();
        if wallet.contains(&name) {
            login = Login::load(wallet, name.as_bytes())?;
            let has = |key| {
                request
                    .get(key)
                    .is_none_or(|value| login.get(key) == Some(secret(value)))
            };
            if *login.password == password && EXTRAS.into_iter().all(has) {
                return Ok(None);
            }
        } else {
            login.push("username", request.get("username").unwrap_or_default());
            login.push("url", &request.url());
        }
        login.password = secret(password);
        for key in EXTRAS {
            login.take(key);
            login.push(key, request.get(key).unwrap_or_default());
        }
        anyhow::Ok(Some(login.to_text()))
    };
    // git stores again after every success. That must not need, or touch, a writable wallet.
    if changed(&session.read()?)?.is_some() {
        let mut wallet = session.write()?;
        if let Some(text) = changed(&wallet)? {
            wallet.set(&name, text.as_bytes())?;
        }
    }
    Ok(())
}

/// git names the password that was rejected; an entry that has another one stays.
pub(crate) fn erase(session: &Session, request: &Request<'_>) -> Result<()> {
    let mut transaction = session.write()?.into_transaction()?;
    for name in candidates(&transaction, request) {
        let login = Login::load(&transaction, &name)?;
        if request
            .get("password")
            .is_none_or(|rejected| *login.password == rejected)
        {
            transaction.remove(name)?;
        }
    }
    Ok(transaction.commit()?)
}
