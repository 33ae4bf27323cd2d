//! The JSON exports of other programs. Each is recognised only by what is peculiar to it.

mod aegis;
mod andotp;
mod bitwarden;
mod dashlane;
#[cfg(feature = "encrypted-json")]
mod encrypted;
mod enpass;
mod one_password;
mod proton;
mod tree;
mod two_fas;

use anyhow::{Context, Result, bail};

use super::FileKeys;
use super::batch::{Batch, Bytes};
use super::record::Record;
use super::unreadable::{self, AS_URIS, refusal};
use crate::secrets::otp::Found;
pub(super) use tree::{Json, explain};

/// Gives a file of the archive that the JSON came in, by what the JSON calls it.
pub(super) type Files<'a> = &'a mut dyn FnMut(&str) -> Result<Option<Bytes>>;

/// `size` is that of the text, with any archive around it.
pub(super) fn read(text: &str, size: usize, keys: &FileKeys<'_>, files: Files) -> Result<Batch> {
    let export = Json::parse(text).map_err(|error| unreadable::one_pif(text).unwrap_or(error))?;
    let batch = |format| Batch::new(format, size);
    if export["passwordProtected"].is_true() && export.has("encKeyValidation_DO_NOT_EDIT") {
        let plain = encrypted::open_bitwarden(&export, keys)?;
        bitwarden::read(&Json::parse(&plain)?, batch("Bitwarden JSON"))
    } else if aegis::is_encrypted(&export) {
        let plain = encrypted::open_aegis(&export, keys)?;
        aegis::read(&Json::parse(&plain)?, batch("Aegis"))
    } else if let Some(refusal) = known_but_unread(&export) {
        Err(refusal)
    } else if aegis::is_plain(&export) {
        aegis::read(&export["db"], batch("Aegis"))
    } else if enpass::is_export(&export) {
        enpass::read(&export, batch("Enpass JSON"))
    } else if bitwarden::is_export(&export) {
        bitwarden::read(&export, batch("Bitwarden JSON"))
    } else if one_password::is_export(&export) {
        one_password::read(&export, files, batch("1Password 1PUX"))
    } else if proton::is_export(&export) {
        proton::read(&export, files, batch("Proton Pass"))
    } else if dashlane::is_export(&export) {
        dashlane::read(&export, batch("Dashlane JSON"))
    } else if two_fas::is_backup(&export) {
        two_fas::read(&export, batch("2FAS"))
    } else if andotp::is_backup(&export) {
        andotp::read(&export, batch("andOTP"))
    } else {
        bail!(
            "this JSON is not from 1Password, Bitwarden, Dashlane, Enpass, Proton Pass, Aegis, 2FAS, andOTP or akt; export CSV instead, or a list of otpauth URIs"
        )
    }
}

fn known_but_unread(export: &Json<'_>) -> Option<anyhow::Error> {
    let as_csv = "export it as CSV";
    let (what, advice) = if export["encrypted"].is_true() && export.has("vaults") {
        (
            "an encrypted export of Proton Pass",
            "export it again without encryption",
        )
    } else if export["encrypted"].is_true() {
        (
            "a Bitwarden export that is encrypted for one account",
            "export it again as 'password protected', or as plain JSON",
        )
    } else if export["servicesEncrypted"].scalar().is_some() {
        (
            "an encrypted backup of 2FAS",
            "export it again without a password",
        )
    } else if export.has("tokenOrder") {
        ("the JSON of FreeOTP+", AS_URIS)
    } else if export["entries"].any(|entry| entry["content"].has("uri")) {
        (
            "an export of Proton Authenticator",
            "pipe 'jq -r .entries[].content.uri FILE' to 'akt import WALLET -'",
        )
    } else if export.has("dntmeExport") {
        ("Blur's JSON", as_csv)
    } else if export.has("adata") && export.has("ct") {
        ("an encrypted export of Padlock", as_csv)
    } else if export["records"].any(|record| record.has("login_url") || record.has("$type")) {
        ("Keeper's JSON", as_csv)
    } else if export.any(|item| item.has("credential_id")) {
        ("Passman's JSON", as_csv)
    } else if export["logins"].any(|login| login.has("encryptedPassword")) {
        (
            "Firefox's own store of logins",
            "export CSV from about:logins",
        )
    } else {
        return None;
    };
    Some(refusal(what, advice))
}

#[cfg(not(feature = "encrypted-json"))]
mod encrypted {
    use super::{FileKeys, Json, Result, unreadable::needs_feature};

    pub(super) fn open_bitwarden(_: &Json<'_>, _: &FileKeys<'_>) -> Result<String> {
        let what = "a password-protected Bitwarden export";
        Err(needs_feature(what, "encrypted-json"))
    }

    pub(super) fn open_aegis(_: &Json<'_>, _: &FileKeys<'_>) -> Result<String> {
        Err(needs_feature("an encrypted Aegis vault", "encrypted-json"))
    }
}

/// Makes a record of each item. `fill` returns false for one that is in the trash.
fn add_items<'a>(
    items: impl IntoIterator<Item = &'a Json<'a>>,
    batch: &mut Batch,
    mut fill: impl FnMut(&'a Json<'a>, &mut Record, &mut Batch) -> Result<bool>,
) -> Result<()> {
    let mut trashed = 0;
    for (number, item) in (1..).zip(items) {
        let mut record = Record::at(format!("item {number}"));
        let is_object = matches!(item, Json::Object(_));
        anyhow::ensure!(is_object, "item {number} is not an object");
        if fill(item, &mut record, batch).with_context(|| format!("item {number}"))? {
            record.add_to(batch)?;
        } else {
            trashed += 1;
        }
    }
    batch.left_out("the items in the trash", trashed);
    Ok(())
}

/// An account of an authenticator app. Each of `options` is a parameter of its URI.
fn account(
    kind: &Json<'_>,
    [issuer, user]: [&str; 2],
    secret: &Json<'_>,
    options: &[(&str, &Json<'_>)],
) -> Result<Found> {
    let kind = match kind.text()?.to_lowercase() {
        kind if kind.is_empty() => "totp".to_owned(),
        kind => kind,
    };
    let options = (options.iter())
        .map(|(name, value)| Ok((*name, value.text()?)))
        .collect::<Result<Vec<_>>>()?;
    let options: Vec<_> = (options.iter())
        .map(|(name, value)| (*name, value.as_str()))
        .collect();
    let secret = secret.text()?;
    Ok(Found::of_parts(&kind, issuer, user, &secret, &options))
}

/// Adds the account that `read` finds in each element of `list`.
fn add_accounts(
    list: &Json<'_>,
    mut batch: Batch,
    read: impl Fn(&Json<'_>, &mut Batch) -> Result<Found>,
) -> Result<Batch> {
    for (number, element) in (1..).zip(list.list()?) {
        let place = format!("account {number}");
        let found = read(element, &mut batch).with_context(|| place.clone())?;
        batch.add_accounts(found, &place)?;
    }
    Ok(batch)
}
