//! The operations of git's credential protocol.

use std::borrow::Cow;

use anyhow::{Context as _, Result, ensure};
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

/// Whether it has more than [`store`] would write again.
fn has_additions(login: &Login, request: &Request<'_>) -> bool {
    login.fields().any(|(key, value)| match key {
        "username" => false,
        "url" => *value != request.url(),
        key => !EXTRAS.contains(&key) && !value.is_empty(),
    })
}

pub(crate) fn get(session: &Session, request: &Request<'_>) -> Result<()> {
    let wallet = session.read()?;
    let is_erased = |login: &Login| login.password.is_empty() && has_additions(login, request);
    let found = candidates(&wallet, request)
        .into_iter()
        .map(|name| Ok((Login::load(&wallet, &name)?, name)))
        .find(|found: &Result<_>| !found.as_ref().is_ok_and(|(login, _)| is_erased(login)));
    drop(wallet);
    let Some((login, name)) = found.transpose()? else {
        return Ok(());
    };
    let in_name = name
        .rsplit(|&byte| byte == b'/')
        .next()
        .filter(|user| *user != b"%")
        .unwrap_or_default();
    let (in_name, in_field) = (Cow::from(percent_decode(in_name)), login.get("username"));
    let username = (request.bytes("username")).or(in_field.as_ref().map(|it| it.as_bytes()));
    let extras = EXTRAS.map(|key| (key, login.get(key)));
    let mut reply = vec![
        ("username", username.unwrap_or(&in_name)),
        ("password", login.password.as_bytes()),
    ];
    reply.extend(
        (extras.iter()).filter_map(|(key, value)| Some((*key, value.as_ref()?.as_bytes()))),
    );
    let is_safe = |value: &[u8]| !value.iter().any(|byte| b"\n\r\0".contains(byte));
    ensure!(
        reply.iter().all(|(_, value)| is_safe(value)),
        "'{}' has a field of several lines, which git cannot take",
        escape(&name)
    );
    let parts: Vec<_> = reply
        .iter()
        .flat_map(|(key, value)| [key.as_bytes(), b"=", value, b"\n"])
        .collect();
    output::print(Zeroizing::new(parts.concat()))
}

pub(crate) fn store(session: &Session, request: &Request<'_>) -> Result<()> {
    let (Some(name), Some(_)) = (request.entry_name(), request.bytes("password")) else {
        return Ok(());
    };
    let password = (request.get("password"))
        .context("the password from git is not stored: a login holds UTF-8 text")?;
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

/// git names the password that was rejected. An entry that has another one stays, and so does
/// whatever its owner added to it.
pub(crate) fn erase(session: &Session, request: &Request<'_>) -> Result<()> {
    let mut transaction = session.write()?.into_transaction()?;
    for name in candidates(&transaction, request) {
        let mut login = Login::load(&transaction, &name)?;
        let rejected = request.bytes("password");
        if rejected.is_some_and(|rejected| login.password.as_bytes() != rejected) {
            continue;
        }
        if has_additions(&login, request) {
            for key in EXTRAS.into_iter().chain(["password"]) {
                login.set(key, "");
            }
            transaction.set(name, login.to_text().as_bytes())?;
        } else {
            transaction.remove(name)?;
        }
    }
    Ok(transaction.commit()?)
}
