//! New keys go only to recipients that are authenticated, or that the user names.

use super::{AUDIT, Keyring, OPS, add_password};
use crate::passwords::open;
use crate::support::WALLET;

/// A key that gpg trusts, of someone who can write the file.
const OUTSIDER: &str = "outsider@example.org";

/// The keyring of OPS, who has certified the others.
fn keyring_of_ops(others: &[&str]) -> Option<Keyring> {
    let keyring = Keyring::with(&[&[OPS], others].concat())?;
    keyring.lose_secrets(others);
    Some(keyring)
}

#[test]
fn a_script_must_name_the_recipients_of_an_old_wallet() {
    let Some(keyring) = keyring_of_ops(&[AUDIT, OUTSIDER]) else {
        return;
    };
    keyring.old_wallet([&[OPS], &[AUDIT]]);
    let (old, audit) = (keyring.read(WALLET), keyring.fingerprint(AUDIT));
    let commands: [(&dyn Fn() -> _, _); 2] = [
        (&|| keyring.akt(&["rekey", WALLET]), "--gpg"),
        (&|| add_password(&keyring), "--keep-gpg"),
    ];
    for (command, option) in commands {
        keyring.write(WALLET, &old);
        let refusal = command().fails(&format!("{option} {audit}"));
        assert!(!refusal.stderr.contains(OPS), "{refusal}");
        command()
            .args([option, &audit, option, OUTSIDER])
            .fails("is not a recipient");
        assert_eq!(keyring.read(WALLET), old);
        command().args([option, &audit]).ok();
        keyring.assert_readers(WALLET, &[&[OPS], &[AUDIT]]);
        assert_ne!(keyring.read(WALLET)[..4096], old[..4096]);
    }

    keyring.write(WALLET, &old);
    let force = || keyring.akt(&["rekey", WALLET, "--force"]);
    force().fails("names those who stay");
    assert_eq!(keyring.read(WALLET), old);
    let forced = force().args(["--gpg", OPS]).outcome();
    assert!(forced.stderr.contains("is dropped"), "{forced}");
    keyring.assert_readers(WALLET, &[&[OPS]]);
    open(&keyring, WALLET, &[]).ok();
}

#[test]
fn a_person_confirms_the_recipients_of_an_old_wallet() {
    let Some(keyring) = keyring_of_ops(&[AUDIT]) else {
        return;
    };
    for (options, listed, readers) in [
        (&[][..], "not authenticated", &[&[OPS][..], &[AUDIT]][..]),
        (&["--force"], "not authenticated", &[&[OPS], &[AUDIT]]),
        (&["--force", "--gpg", OPS], "is dropped", &[&[OPS]]),
    ] {
        keyring.old_wallet([&[OPS], &[AUDIT]]);
        let mut terminal = keyring.akt(&["rekey", WALLET]).args(options).on_terminal();
        terminal.expect(listed).expect("[y/N]").send("y\n").ok();
        keyring.assert_readers(WALLET, readers);
    }
}

#[test]
fn a_packet_put_in_front_of_a_record_gets_no_keys() {
    let Some(keyring) = keyring_of_ops(&[AUDIT, OUTSIDER]) else {
        return;
    };
    keyring.old_wallet([&[OPS], &[AUDIT]]);
    keyring.put_in_front(OUTSIDER);
    let changed = keyring.read(WALLET);
    keyring.akt(&["salvage", WALLET, "new.akt"]).ok();
    keyring.assert_readers("new.akt", &[&[OPS]]);

    let rekey = || keyring.akt(&["rekey", WALLET, "--gpg", AUDIT]);
    rekey().fails(OUTSIDER);
    add_password(&keyring)
        .args(["--keep-gpg", AUDIT])
        .fails(OUTSIDER);
    assert_eq!(keyring.read(WALLET), changed);
    rekey().arg("--force").ok();
    keyring.assert_readers(WALLET, &[&[OPS], &[AUDIT]]);
}

#[test]
fn a_command_that_does_not_say_which_key_decrypted_authenticates_none() {
    let Some(keyring) = keyring_of_ops(&[AUDIT]) else {
        return;
    };
    keyring.old_wallet([&[OPS], &[AUDIT]]);
    keyring.configure("gpg-decrypt", "cat gpg-record-1.bin");
    keyring.akt(&["rekey", WALLET, "--gpg", AUDIT]).fails(OPS);
    let salvage = || keyring.akt(&["salvage", WALLET, "new.akt"]);
    salvage().fails("--gpg");
    salvage()
        .args(["--gpg", AUDIT, "--new-password", "x"])
        .fails("two password sources");
    assert!(!keyring.path("new.akt").exists());
    salvage().args(["--gpg", AUDIT]).ok();
    keyring.assert_readers("new.akt", &[&[AUDIT]]);
}

#[test]
fn salvage_asks_gpg_for_the_key_when_the_agent_unlocked() {
    let Some(keyring) = keyring_of_ops(&[AUDIT, OUTSIDER]) else {
        return;
    };
    keyring.old_wallet([&[OPS], &[AUDIT]]);
    keyring.put_in_front(OUTSIDER);
    crate::support::agent_program();
    keyring.akt(&["unlock", WALLET]).ok();
    let salvage = keyring.akt(&["salvage", WALLET, "new.akt"]).outcome();
    keyring.akt(&["agent", "kill"]).ok();
    assert!(salvage.status.success(), "{salvage}");
    keyring.assert_readers("new.akt", &[&[OPS]]);
}

#[test]
fn records_that_akt_wrote_need_no_naming() {
    let Some(keyring) = keyring_of_ops(&[AUDIT]) else {
        return;
    };
    keyring.create_for(&[OPS, AUDIT]).ok();
    keyring.akt(&["rekey", WALLET]).ok();
    add_password(&keyring).ok();
    keyring.akt(&["rekey", WALLET, "-p", "backup"]).ok();
    keyring.assert_readers(WALLET, &[&[OPS], &[AUDIT]]);

    keyring.create_for(&[OPS]).ok();
    keyring.script("decrypt", "gpg --batch --decrypt");
    keyring.configure("gpg-decrypt", "./decrypt");
    keyring.akt(&["salvage", WALLET, "new.akt"]).ok();
    keyring.assert_readers("new.akt", &[&[OPS]]);
}

#[test]
fn an_old_record_is_authenticated_only_by_being_written_anew() {
    let Some(keyring) = keyring_of_ops(&[AUDIT, OUTSIDER]) else {
        return;
    };
    keyring.old_wallet([&[OPS], &[AUDIT]]);
    keyring.akt(&["set", WALLET, "name", "value"]).ok();
    keyring.akt(&["password-add", WALLET, "-g", OUTSIDER]).ok();
    let rekey = || keyring.akt(&["rekey", WALLET]);
    let refusal = rekey().fails(AUDIT);
    assert!(!refusal.stderr.contains(OUTSIDER), "{refusal}");
    rekey().args(["--gpg", AUDIT]).ok();
    rekey().ok();
    keyring.assert_readers(WALLET, &[&[OPS], &[AUDIT], &[OUTSIDER]]);
}

#[test]
fn a_changed_record_is_no_longer_authenticated() {
    let Some(keyring) = keyring_of_ops(&[AUDIT, OUTSIDER]) else {
        return;
    };
    keyring.create_for(&[OPS, AUDIT]).ok();
    keyring.put_in_front(OUTSIDER);
    keyring.akt(&["salvage", WALLET, "new.akt"]).outcome();
    keyring.assert_readers("new.akt", &[&[OPS]]);
    keyring.akt(&["rekey", WALLET, "--force"]).ok();
    keyring.assert_readers(WALLET, &[&[OPS], &[AUDIT]]);
}
