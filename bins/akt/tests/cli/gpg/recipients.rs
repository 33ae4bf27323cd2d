//! Choosing the key that a slot is encrypted to.

use super::{AUDIT, Keyring, OPS};
use crate::passwords::open;
use crate::support::{Sandbox, WALLET};

const LONG_AGO: [&str; 2] = ["--faked-system-time", "20200101T000000"];

#[test]
fn each_recipient_opens_the_wallet_alone() {
    let Some(keyring) = Keyring::with(&[OPS]) else {
        return;
    };
    keyring.generate(&format!("Audit: RSA <{AUDIT}>"), &[], "rsa2048 encr");
    assert_eq!(keyring.create_for(&[OPS, AUDIT, OPS]).ok(), "");
    assert_eq!(keyring.records(), 2);
    keyring.akt(&["set", WALLET, "name", "value"]).ok();
    let info = keyring.akt(&["info", WALLET]).ok();
    assert!(info.contains(OPS) && info.contains("Audit: RSA"), "{info}");

    keyring.delete("--delete-secret-keys", OPS);
    assert_eq!(keyring.akt(&["get", WALLET, "name"]).ok(), "value\n");
    keyring.delete("--delete-secret-keys", AUDIT);
    open(&keyring, WALLET, &[]).fails("no secret key");
    open(&keyring, WALLET, &["-p", "pw"]).fails("through gpg");
}

#[test]
fn a_key_is_found_in_each_of_gpgs_forms() {
    let Some(keyring) = Keyring::with(&[OPS, "devops@example.org"]) else {
        return;
    };
    let [primary, subkey] = &keyring.fingerprints("<ops@example.org>")[..] else {
        panic!()
    };
    let (id, pinned) = (format!("0x{}", &primary[24..]), format!("{subkey}!"));
    for name in [
        primary,
        &id,
        &pinned,
        OPS,
        "<ops@example.org>",
        "=Team <ops@example.org>",
    ] {
        keyring.create_for(&[name]).ok();
        assert!(
            keyring.akt(&["info", WALLET]).ok().contains(&subkey[24..]),
            "{name}"
        );
    }
    keyring
        .create_for(&[&format!("{primary}!")])
        .fails("cannot encrypt");
    let refusal = keyring.create_for(&["ops"]).fails("ambiguous");
    assert!(
        refusal.stderr.contains(primary) && refusal.stderr.contains("devops@"),
        "{refusal}"
    );
    keyring
        .create_for(&["vops@example.org"])
        .fails("no GPG public key found");
    keyring.create_for(&[""]).fails("no GPG public key found");
}

#[test]
fn each_unusable_key_has_its_own_message() {
    let Some(keyring) = Keyring::with(&["unexpired@example.org"]) else {
        return;
    };
    keyring.generate(
        "Expired <old@example.org>",
        &LONG_AGO,
        "future-default default 1d",
    );
    keyring.revoke(&keyring.generate("<lost@example.org>", &[], "future-default"));
    keyring.generate("<signer@example.org>", &[], "ed25519 sign");
    let stranger = keyring.generate("<stranger@example.org>", &[], "future-default");
    keyring
        .gpg(&["--import-ownertrust"])
        .stdin(format!("{stranger}:3:\n"))
        .ok();

    keyring
        .create_for(&["old@example.org"])
        .fails("has expired");
    keyring
        .create_for(&["lost@example.org"])
        .fails("is revoked");
    keyring
        .create_for(&["signer@example.org"])
        .fails("cannot encrypt");
    keyring
        .create_for(&["stranger@example.org"])
        .fails("is not trusted");
    keyring
        .create_for(&["absent@example.org"])
        .fails("--gpg-locate");
    keyring.create_for(&["expired"]).fails("ambiguous");
    keyring
        .create_for(&[OPS])
        .env("PATH", "/nonexistent")
        .fails("install GnuPG");
    assert!(!keyring.path(WALLET).exists());

    keyring.generate("Renewed <old@example.org>", &[], "future-default");
    keyring.create_for(&["old@example.org"]).ok();
}

#[test]
fn a_recipient_is_never_a_shell_word_or_an_option() {
    let Some(keyring) = Keyring::with(&[]) else {
        return;
    };
    let name = "--output x; touch y $(touch z)";
    keyring.generate(&format!("{name} <{OPS}>"), &[], "future-default");
    keyring.create_for(&["--", name]).ok();
    keyring
        .create_for(&["--", "--version"])
        .fails("no GPG public key found");
    open(&keyring, WALLET, &[]).ok();
    assert_eq!(keyring.path("").read_dir().unwrap().count(), 1);
}

#[test]
fn gpg_conf_cannot_spoil_a_record_or_add_a_reader() {
    let Some(keyring) = Keyring::with(&[OPS, AUDIT]) else {
        return;
    };
    let ops = &keyring.fingerprints(OPS)[0];
    let common = format!(
        "textmode\narmor\nthrow-keyids\nencrypt-to {AUDIT}\ngroup {ops}={AUDIT}\noutput leak\n"
    );
    for more in [String::new(), format!("recipient {AUDIT}\n")] {
        keyring.write("../gnupg/gpg.conf", common.clone() + &more);
        keyring.create_for(&[OPS]).ok();
        open(&keyring, WALLET, &[]).ok();
        assert!(!keyring.path("leak").exists());

        keyring.write("../gnupg/gpg.conf", "");
        let info = keystore_core::FileInfo::read(keyring.path(WALLET)).unwrap();
        let packets = keyring
            .gpg(&["--list-packets"])
            .stdin(info.gpg_records()[0].message())
            .ok();
        assert_eq!(
            packets.matches(":pubkey enc packet:").count(),
            1,
            "{packets}"
        );
        assert!(
            packets.contains(&keyring.fingerprints(OPS)[1][24..]) && packets.contains("mode b"),
            "{packets}"
        );
    }
}

#[test]
fn the_output_of_a_configured_command_is_checked() {
    let Some(keyring) = Keyring::with(&[OPS, AUDIT]) else {
        return;
    };
    let refuses = |script: &str, text| {
        keyring.script("encrypt", script);
        keyring.create_for(&[OPS]).fails(text);
    };
    keyring.configure("gpg-encrypt", "./encrypt $USER");
    refuses(&format!("gpg -e -r {AUDIT}"), "encrypted to another key");
    refuses(
        &format!("gpg -e -r $1 -r {AUDIT}"),
        "encrypted to another key",
    );
    refuses("gpg -e -a -r $1", "not a binary message");
    refuses("gpg --store", "not a binary message");
    refuses("gpg -e -R $1", "hides");
    refuses("echo out of order >&2; exit 3", "out of order");

    keyring.script("encrypt", "gpg -e -r $1");
    keyring.create_for(&[OPS]).ok();
    open(&keyring, WALLET, &[]).ok();
}

#[test]
fn configured_commands_may_name_another_home() {
    let Some(keyring) = Keyring::with(&[OPS]) else {
        return;
    };
    keyring.configure(
        "gpg-encrypt",
        "gpg --homedir ../gnupg --encrypt --batch --yes -r $USER",
    );
    keyring.configure(
        "gpg-decrypt",
        "gpg --homedir ../gnupg --decrypt --batch --yes --quiet",
    );
    keyring
        .create_for(&[OPS])
        .env("GNUPGHOME", "/nonexistent")
        .ok();
    open(&keyring, WALLET, &[])
        .env("GNUPGHOME", "/nonexistent")
        .ok();
}

#[test]
fn a_recipient_that_the_header_has_no_room_for_goes_past_slot_seven() {
    let Some(keyring) = Keyring::with(&[OPS, AUDIT]) else {
        return;
    };
    // The list of data files takes most of the header.
    keyring.create_for(&[OPS, "--split", "80"]).ok();
    let added = keyring
        .akt(&["password-add", WALLET, "--gpg", AUDIT])
        .outcome();
    let created = keyring
        .akt(&["create", "both.akt", "--split", "80", "--gpg", OPS, AUDIT])
        .outcome();
    for outcome in [added, created] {
        assert!(outcome.status.success() && outcome.stderr.contains("cannot use GPG slot 8"));
    }
    keyring.delete("--delete-secret-keys", OPS);
    assert!(keyring.akt(&["info", WALLET]).ok().contains(" 1 8\n"));
}

/// The stand-in knows the key once it was asked to locate it, and cannot go online.
#[test]
fn only_gpg_locate_makes_gpg_look_a_key_up() {
    let sandbox = Sandbox::new();
    sandbox.script(
        "gpg",
        r#"echo "$*" >> calls
        case "$*" in
          *--locate-keys*) : > fetched ;;
          *--list-keys*) [ -e fetched ] && printf 'pub:f:::0102030405060708:::::::eE:\nfpr:::::::::AB:\n' ;;
          *--encrypt*) printf '\204\012\003\001\002\003\004\005\006\007\010\022\322' ;;
        esac"#,
    );
    let create = || {
        sandbox
            .akt(&["create", WALLET, "--gpg", OPS])
            .env("PATH", sandbox.path(""))
    };
    create().fails("--gpg-locate");
    assert!(!sandbox.path("fetched").exists());
    create().arg("--gpg-locate").ok();

    let calls = String::from_utf8(sandbox.read("calls")).unwrap();
    let online: Vec<_> = calls
        .lines()
        .filter(|call| !call.contains("--no-auto-key-locate"))
        .collect();
    assert_eq!(
        online,
        [format!(
            "--batch --auto-key-locate clear,nodefault,wkd --locate-keys -- {OPS}"
        )]
    );
}
