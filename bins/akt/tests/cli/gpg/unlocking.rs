//! Decrypting a record.

use super::{Keyring, OPS};
use crate::passwords::{INVALID, create, open};
use crate::support::{Run, Sandbox, WALLET, have};

/// A wallet for a key with the passphrase `phrase`.
fn with_passphrase(pinentry: &str) -> Option<Keyring> {
    let keyring = Keyring::with(&[])?;
    let program = keyring.script("pinentry", pinentry);
    let settings = format!("pinentry-program {}\ns2k-count 65536\n", program.display());
    keyring.write("../gnupg/gpg-agent.conf", settings);
    keyring.generate(
        &format!("<{OPS}>"),
        &["--passphrase", "phrase"],
        "future-default",
    );
    keyring.create_for(&[OPS]).ok();
    forget_passphrase(&keyring);
    Some(keyring)
}

fn forget_passphrase(keyring: &Keyring) {
    keyring.program("gpgconf", &["--reload", "gpg-agent"]).ok();
}

#[test]
fn the_ada_tools_wallet_opens_through_a_configured_command() {
    let sandbox = Sandbox::new();
    sandbox.copy_fixtures();
    let opening_with = |command| {
        sandbox.akt(&["config", "gpg-list-keys", "true"]).ok();
        sandbox.akt(&["config", "gpg-decrypt", command]).ok();
        open(&sandbox, "gpg.akt", &[])
    };
    assert!(opening_with("cat gpg-record-1.bin").ok().contains("note"));
    assert!(opening_with("cat gpg-record-2.bin").ok().contains("note"));
    opening_with("cat keyfile.bin").fails("80 bytes");
    opening_with("head -c 128 basic.akt").fails(INVALID);
    opening_with("sh -c 'cat gpg-record-1.bin; exit 2'").fails("exit status: 2");
}

#[test]
fn the_listed_secret_key_is_tried_first() {
    let sandbox = Sandbox::new();
    sandbox.copy_fixtures();
    sandbox.script("decrypt", "echo >> calls; cat gpg-record-2.bin");
    sandbox.akt(&["config", "gpg-decrypt", "./decrypt"]).ok();
    sandbox
        .akt(&["config", "gpg-list-keys", "echo sec:u:::CB9AD80FFB5088E8:"])
        .ok();
    open(&sandbox, "gpg.akt", &[]).ok();
    assert_eq!(sandbox.read("calls"), b"\n");
}

#[test]
fn a_record_that_is_not_encrypted_is_refused() {
    let Some(keyring) = Keyring::with(&[]) else {
        return;
    };
    struct Plain<'a>(&'a Keyring);
    impl keystore_core::Recipient for Plain<'_> {
        fn encrypt(
            &self,
            secret: &keystore_core::GpgSecret,
        ) -> Result<Vec<u8>, Box<dyn std::error::Error + Send + Sync>> {
            Ok(self.0.gpg(&["--store"]).stdin(secret.expose()).bytes())
        }
    }
    let plain = Plain(&keyring);
    let new = keystore_core::NewWallet::new(keystore_core::NewSlot::recipient(&plain));
    keystore_core::OpenOptions::new()
        .create(keyring.path(WALLET), new)
        .unwrap();
    open(&keyring, WALLET, &[]).fails("not an encrypted message");
}

#[test]
fn a_revoked_key_still_unlocks() {
    let Some(keyring) = Keyring::with(&[OPS]) else {
        return;
    };
    keyring.create_for(&[OPS]).ok();
    keyring.revoke(&keyring.fingerprints(OPS)[0]);
    open(&keyring, WALLET, &[]).ok();
}

#[test]
fn each_way_that_the_passphrase_fails_has_its_own_message() {
    let script = r#"echo OK; while read -r command _; do
        if [ "$command" = GETPIN ]; then cat "$(dirname "$0")/answer"; else echo OK; fi; done"#;
    let Some(keyring) = with_passphrase(script) else {
        return;
    };
    let answering = |answer| {
        keyring.write("answer", answer);
        open(&keyring, WALLET, &[])
    };
    answering("ERR 83886179 Operation cancelled\n").fails("was cancelled");
    answering("D wrong\nOK\n").fails("bad passphrase");
    answering("D phrase\nOK\n").ok();
    forget_passphrase(&keyring);
    std::fs::remove_file(keyring.path("pinentry")).unwrap();
    open(&keyring, WALLET, &[]).fails("install a pinentry");
}

#[test]
fn gpgs_pinentry_finds_the_terminal_without_gpg_tty() {
    if !have(&["pinentry-tty"]) {
        return;
    }
    let Some(keyring) = with_passphrase("exec pinentry-tty") else {
        return;
    };
    open(&keyring, WALLET, &[])
        .on_terminal()
        .answer_hidden("Passphrase:", "phrase")
        .ok();
    forget_passphrase(&keyring);
    open(&keyring, WALLET, &[]).fails("GPG_TTY");
}

#[test]
fn in_loopback_mode_gpg_asks_on_the_terminal() {
    let Some(keyring) = with_passphrase("exit 1") else {
        return;
    };
    let store = keyring.gpg(&["--encrypt", "-r", OPS]).stdin("pw\n").bytes();
    keyring.write("store/site.gpg", store);
    keyring.write("../gnupg/gpg.conf", "pinentry-mode loopback\nbatch\n");
    open(&keyring, WALLET, &[]).fails("needs a terminal");
    let typing = |run: Run, text| {
        let (status, screen) = run
            .on_terminal()
            .answer_hidden("passphrase:", text)
            .finish();
        forget_passphrase(&keyring);
        (status.success(), screen)
    };
    let (opened, screen) = typing(open(&keyring, WALLET, &[]), "wrong");
    assert!(!opened && screen.contains("bad passphrase"), "{screen}");
    let (opened, screen) = typing(open(&keyring, WALLET, &[]), "phrase");
    assert!(opened, "{screen}");

    create(&keyring, "pw.akt", &["-p", "pw"]).ok();
    let import = keyring.akt(&["import", "pw.akt", "-p", "pw", "--pass", "store"]);
    let (imported, screen) = typing(import, "phrase");
    assert!(imported, "{screen}");

    keyring.write("phrase", "phrase\n");
    let settings = "pinentry-mode loopback\npassphrase-file phrase\n";
    keyring.write("../gnupg/gpg.conf", settings);
    open(&keyring, WALLET, &[]).ok();
}
