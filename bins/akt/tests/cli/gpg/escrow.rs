//! Records with several readers: an additional decryption subkey (ADSK), or `encrypt-to`.

use serde_json::{Value, json};

use super::{AUDIT, Keyring, OPS, add_password};
use crate::passwords::open;
use crate::support::WALLET;

const ESCROW: &str = "escrow@example.org";

/// Makes the escrow's subkey an ADSK of OPS's key. Where gpg is too old for that, a stand-in adds
/// what GnuPG 2.4.7 adds to a listing and to a message.
fn add_adsk(keyring: &Keyring) {
    let (ops, adsk) = (keyring.fingerprints(OPS), &keyring.fingerprints(ESCROW)[1]);
    let [primary, subkey] = &ops[..] else {
        panic!()
    };
    if keyring.gpg(&["--dump-options"]).ok().contains("add-adsk") {
        keyring.gpg(&["--quick-add-adsk", primary, adsk]).ok();
        return;
    }
    let id = &adsk[24..];
    let script = format!(
        r#"case "$*" in
          *--list-keys*{id}) set -- "$@" {primary} ;;
          *--encrypt*{primary} | *--encrypt*{subkey}!) exec gpg "$@" -r {adsk}! ;;
          *--encrypt*) exec gpg "$@" ;;
        esac
        gpg "$@" | sed '/^fpr:*{subkey}:/a sub:u:255:18:{id}:1::::::r:::::cv25519::\nfpr:::::::::{adsk}:'"#
    );
    keyring.script("gpg", &script);
    keyring.configure("gpg-encrypt", "./gpg --encrypt --recipient $USER");
}

/// The Ada tool's wallet for OPS, whose ADSK comes first in the record, and for AUDIT.
fn with_adsk(without_secret: &[&str]) -> Option<Keyring> {
    let keyring = Keyring::with(&[OPS, AUDIT, ESCROW])?;
    keyring.old_wallet([&[ESCROW, OPS], &[AUDIT]]);
    add_adsk(&keyring);
    keyring.lose_secrets(without_secret);
    Some(keyring)
}

#[test]
fn the_owner_of_a_key_with_an_adsk_keeps_the_slot() {
    let Some(keyring) = with_adsk(&[ESCROW, AUDIT]) else {
        return;
    };
    let old = keyring.read(WALLET);
    for command in [
        keyring.akt(&["rekey", WALLET, "--gpg", AUDIT]),
        add_password(&keyring).args(["--keep-gpg", AUDIT]),
    ] {
        keyring.write(WALLET, &old);
        command.ok();
        // The Ada tool looks only at the first.
        keyring.assert_readers(WALLET, &[&[OPS, ESCROW], &[AUDIT]]);
        open(&keyring, WALLET, &[]).ok();
    }
    keyring.write(WALLET, &old);
    keyring.akt(&["salvage", WALLET, "new.akt"]).ok();
    keyring.assert_readers("new.akt", &[&[OPS, ESCROW]]);
}

#[test]
fn an_escrow_that_unlocks_does_not_take_the_members_slot() {
    let Some(keyring) = with_adsk(&[OPS, AUDIT]) else {
        return;
    };
    let rekey = || keyring.akt(&["rekey", WALLET, "--gpg", AUDIT]);
    rekey().fails(&format!("--gpg {}", keyring.fingerprint(OPS)));
    rekey().args(["--gpg", OPS]).ok();
    keyring.assert_readers(WALLET, &[&[OPS, ESCROW], &[AUDIT]]);
    keyring.akt(&["salvage", WALLET, "new.akt"]).ok();
    keyring.assert_readers("new.akt", &[&[ESCROW]]);
}

#[test]
fn info_shows_every_reader() {
    let Some(keyring) = with_adsk(&[ESCROW, AUDIT]) else {
        return;
    };
    let [ops, audit, escrow] = [OPS, AUDIT, ESCROW].map(|name| keyring.id(name));
    let text = keyring.akt(&["info", WALLET]).ok();
    let row = format!("GPG key {ops} (Team <{OPS}>), also read by {escrow} (Team <{ESCROW}>)\n");
    assert!(text.contains(&row), "{text}");
    let info = keyring.akt(&["info", WALLET, "--json"]).ok();
    let info: Value = serde_json::from_str(&info).unwrap();
    assert_eq!(info["gpg_key_ids"], json!([escrow, ops, audit]));
    let slot = &info["slots"][0];
    assert_eq!(slot["key_id"], json!(ops));
    assert_eq!(slot["authenticated"], false);
    assert_eq!(
        slot["readers"][1],
        json!({"key_id": escrow, "user_id": format!("Team <{ESCROW}>"), "additional": true})
    );
}

#[test]
fn an_escrow_is_added_and_removed_apart_from_the_member() {
    let Some(keyring) = with_adsk(&[ESCROW, OPS]) else {
        return;
    };
    let change = |command, name: &str| keyring.akt(&[command, WALLET, "--gpg", name]);
    let escrow = keyring.id(ESCROW);
    for name in [ESCROW, &escrow] {
        change("password-remove", name).fails("no slot of its own");
    }
    change("password-add", OPS).fails("already has slot 1");
    change("password-add", &escrow).ok();
    keyring.assert_readers(WALLET, &[&[ESCROW, OPS], &[AUDIT], &[ESCROW]]);
    let removal = change("password-remove", ESCROW).outcome();
    assert!(removal.stderr.contains("still reads slot 1"), "{removal}");
    keyring.assert_readers(WALLET, &[&[ESCROW, OPS], &[AUDIT]]);

    change("password-add", ESCROW).ok();
    change("password-remove", OPS).ok();
    keyring.assert_readers(WALLET, &[&[AUDIT], &[ESCROW]]);
}

#[test]
fn a_message_for_the_adsk_alone_is_refused() {
    let Some(keyring) = with_adsk(&[]) else {
        return;
    };
    let has_stand_in = keyring.path("gpg").exists();
    let program = if has_stand_in { "./gpg" } else { "gpg" };
    let adsk = &keyring.fingerprints(ESCROW)[1];
    keyring.configure("gpg-encrypt", &format!("{program} --encrypt -r {adsk}!"));
    keyring.create_for(&[OPS]).fails("encrypted to another key");
}

#[test]
fn unrelated_readers_of_one_record_each_keep_their_access() {
    let Some(keyring) = Keyring::with(&[OPS, AUDIT, ESCROW]) else {
        return;
    };
    keyring.lose_secrets(&[OPS, AUDIT]);
    for first in [[OPS, ESCROW], [ESCROW, OPS]] {
        keyring.old_wallet([&first, &[ESCROW, AUDIT]]);
        let old = keyring.read(WALLET);
        let rekey = || keyring.akt(&["rekey", WALLET, "--gpg", AUDIT]);
        rekey().fails(&format!("--gpg {}", keyring.fingerprint(OPS)));
        assert_eq!(keyring.read(WALLET), old);
        for command in [
            rekey().args(["--gpg", OPS]),
            add_password(&keyring).args(["--keep-gpg", OPS, "--keep-gpg", AUDIT]),
        ] {
            keyring.write(WALLET, &old);
            command.ok();
            keyring.assert_readers(WALLET, &[&[OPS], &[AUDIT], &[ESCROW]]);
            open(&keyring, WALLET, &[]).ok();
        }
    }
}

#[test]
fn a_shared_slot_is_removed_by_name_only_if_nobody_else_needs_it() {
    let Some(keyring) = Keyring::with(&[OPS, ESCROW]) else {
        return;
    };
    keyring.lose_secrets(&[OPS]);
    let remove = |name| keyring.akt(&["password-remove", WALLET, "--gpg", name]);
    keyring.old_wallet([&[ESCROW, OPS], &[ESCROW]]);
    remove(ESCROW).ok();
    keyring.assert_readers(WALLET, &[&[ESCROW, OPS]]);
    remove(ESCROW).arg("--force").fails("--slot 1");

    keyring.old_wallet([&[ESCROW, OPS], &[ESCROW]]);
    remove(OPS).ok();
    keyring.assert_readers(WALLET, &[&[ESCROW]]);
}
