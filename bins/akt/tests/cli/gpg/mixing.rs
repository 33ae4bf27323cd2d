//! Passwords and recipients in one wallet, and people leaving.

use super::{AUDIT, Keyring, OPS, add_password};
use crate::passwords::{INVALID, create, open};
use crate::support::WALLET;

#[test]
fn a_password_added_to_a_gpg_wallet_opens_it_alone() {
    let Some(keyring) = Keyring::with(&[OPS, AUDIT]) else {
        return;
    };
    keyring.create_for(&[OPS, AUDIT]).ok();
    let both = ["--keep-gpg", OPS, "--keep-gpg", AUDIT];
    assert_eq!(add_password(&keyring).args(both).outcome().stderr, "");
    open(&keyring, WALLET, &["-p", "backup"])
        .env("PATH", "/nonexistent")
        .ok();
    keyring.delete("--delete-secret-keys", OPS);
    open(&keyring, WALLET, &[]).ok();
    keyring.delete("--delete-secret-keys", AUDIT);
    open(&keyring, WALLET, &[])
        .on_terminal()
        .expect("no secret key")
        .answer_hidden("Enter password", "backup")
        .ok();
    open(&keyring, WALLET, &[])
        .env("PATH", "/nonexistent")
        .stdin("backup\n")
        .ok();
}

#[test]
fn adding_a_password_names_the_public_key_that_is_missing() {
    let Some(keyring) = Keyring::with(&[OPS, AUDIT]) else {
        return;
    };
    keyring.create_for(&[OPS, AUDIT]).ok();
    let id = keyring.fingerprints(AUDIT)[1][24..].to_owned();
    keyring.delete("--delete-secret-and-public-keys", AUDIT);
    let before = keyring.read(WALLET);
    add_password(&keyring).fails(&id);
    keyring.akt(&["rekey", WALLET]).fails(&id);
    assert_eq!(keyring.read(WALLET), before);
    keyring.akt(&["password-remove", WALLET, "--gpg", &id]).ok();
    add_password(&keyring).ok();
}

#[test]
fn a_recipient_added_to_a_password_wallet_opens_it_alone() {
    let Some(keyring) = Keyring::with(&[OPS]) else {
        return;
    };
    create(&keyring, WALLET, &["-p", "pw"]).ok();
    let add = || keyring.akt(&["password-add", WALLET, "-p", "pw", "-g", OPS]);
    add().ok();
    add().fails("already has slot 2");
    add()
        .args(["--new-password", "x"])
        .fails("two password sources");
    open(&keyring, WALLET, &[]).ok();
    open(&keyring, WALLET, &["-p", "wrong"]).fails(INVALID);

    let set = || keyring.akt(&["password-set", WALLET, "-c", "1", "--new-password", "new"]);
    set().fails("opened with a GPG key");
    keyring.akt(&["password-remove", WALLET]).fails("--force");
    set().args(["--slot", "1"]).ok();
    open(&keyring, WALLET, &["-p", "new"]).ok();
}

#[test]
fn unlocking_through_gpg_does_not_strip_passwords_of_their_key_file() {
    let Some(keyring) = Keyring::with(&[OPS]) else {
        return;
    };
    let key = ["--wallet-key-file", "w.key"];
    keyring.create_for(&[OPS, "-p", "pw"]).args(key).ok();
    add_password(&keyring).fails("--drop-wallet-key");
    add_password(&keyring).args(key).ok();
    open(&keyring, WALLET, &["-p", "backup"]).fails(INVALID);
    open(&keyring, WALLET, &["-p", "backup"]).args(key).ok();
    add_password(&keyring).arg("--drop-wallet-key").ok();
    open(&keyring, WALLET, &["-p", "pw"]).ok();
    open(&keyring, WALLET, &[]).ok();
}

#[test]
fn a_removed_recipient_is_gone_and_rekey_names_those_who_stay() {
    let Some(keyring) = Keyring::with(&[OPS, AUDIT]) else {
        return;
    };
    keyring.create_for(&[OPS, AUDIT, "-p", "pw"]).ok();
    keyring.akt(&["set", WALLET, "name", "value"]).ok();
    keyring.revoke(&keyring.fingerprints(AUDIT)[0]);
    let remove = |name| keyring.akt(&["password-remove", WALLET, "--gpg", name]);
    remove("example.org").fails("ambiguous");
    remove(AUDIT).ok();
    remove(AUDIT).fails("not a recipient");
    assert_eq!(keyring.records(), 1);

    keyring.akt(&["rekey", WALLET]).fails("slot 3");
    let outcome = keyring
        .akt(&["rekey", WALLET, "--other-password", "pw"])
        .outcome();
    assert!(
        outcome.status.success() && outcome.stderr.contains(&keyring.fingerprints(OPS)[0]),
        "{outcome}"
    );
    assert!(!outcome.stderr.contains(AUDIT));
    assert_eq!(keyring.akt(&["get", WALLET, "name"]).ok(), "value\n");
    open(&keyring, WALLET, &["-p", "pw"]).ok();

    keyring.delete("--delete-secret-keys", OPS);
    open(&keyring, WALLET, &[]).fails("no secret key");
}

#[test]
fn on_a_terminal_recipients_are_confirmed_before_they_get_keys() {
    let Some(keyring) = Keyring::with(&[OPS]) else {
        return;
    };
    keyring.create_for(&[OPS]).ok();
    let before = keyring.read(WALLET);
    for run in [add_password(&keyring), keyring.akt(&["rekey", WALLET])] {
        let (status, _) = run
            .on_terminal()
            .expect(OPS)
            .expect("[y/N]")
            .send("\n")
            .finish();
        assert_eq!(
            (status.code(), keyring.read(WALLET)),
            (Some(1), before.clone())
        );
    }
    keyring
        .akt(&["rekey", WALLET])
        .on_terminal()
        .expect("[y/N]")
        .send("y\n")
        .ok();
    assert_ne!(keyring.read(WALLET), before);
}
