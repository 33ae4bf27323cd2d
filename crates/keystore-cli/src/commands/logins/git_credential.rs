//! `akt git-credential`

use std::ffi::OsString;

use anyhow::{Result, ensure};
use keystore_core::{Kind, Wallet};
use percent_encoding::percent_decode;
use zeroize::Zeroizing;

use crate::access::unlock::{Opener, Session, WalletArgs};
use crate::config::context::Context;
use crate::secrets::git::request::Request;
use crate::secrets::login::{Login, secret};
use crate::terminal::escape::escape;
use crate::terminal::usage::misuse;
use crate::terminal::{output, question};

const EXAMPLES: &str = "\
Example:
  git config --global credential.helper '!akt git-credential ~/secrets.akt'";

const MAX_REQUEST: usize = 1 << 16;
/// What git sends with an OAuth token, and wants back with it.
const EXTRAS: [&str; 2] = ["password_expiry_utc", "oauth_refresh_token"];

/// Keep git's passwords and tokens in a wallet
///
/// git runs this command and writes its request to standard input. Each credential is a login named
/// git/PROTOCOL/HOST/USER.
#[derive(clap::Args)]
#[command(override_usage = "akt git-credential [OPTIONS] WALLET get|store|erase", after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The wallet, unless -k names it, then the operation
    #[arg(value_name = "OPERAND")]
    operands: Vec<OsString>,

    #[command(flatten)]
    wallet: WalletArgs,
}

pub(crate) fn run(context: &Context, args: Args) -> Result<()> {
    let (path, [operation]) = args.wallet.split(&args.operands)? else {
        return Err(misuse("give one operation: get, store or erase"));
    };
    let operation = match operation.to_str() {
        Some("get") => get,
        Some("store") => store,
        Some("erase") => erase,
        // git may add operations, and asks helpers to ignore those that they do not know.
        _ if !question::has_person() => return Ok(()),
        _ => return Err(misuse("the operation must be get, store or erase")),
    };
    // Read first: without a terminal, its first line would be taken for the wallet's password.
    let input = read_request()?;
    let request = Request::parse(&input)?;
    if request.folder().is_none() {
        return Ok(());
    }
    operation(
        &Opener::new(context, &args.wallet)?
            .stdin_is_data(true)
            .open(path)?,
        &request,
    )
}

fn read_request() -> Result<Zeroizing<Vec<u8>>> {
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

fn get(session: &Session, request: &Request<'_>) -> Result<()> {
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

fn store(session: &Session, request: &Request<'_>) -> Result<()> {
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
fn erase(session: &Session, request: &Request<'_>) -> Result<()> {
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
