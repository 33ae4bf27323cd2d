//! What other versions of gpg do differently. Stand-ins repeat what GnuPG 2.4.7 and gpg-sq 0.13.1
//! were seen to give.

use super::{Keyring, OPS};
use crate::passwords::open;
use crate::support::{Sandbox, WALLET};

#[test]
fn a_missing_secret_key_is_no_raw_error_under_2_4() {
    let sandbox = Sandbox::with_fixtures();
    sandbox.script(
        "gpg",
        "cat >&2 <<END
[GNUPG:] ENC_TO 6898C4A19DC04A75 1 0
[GNUPG:] NO_SECKEY 6898C4A19DC04A75
gpg: public key decryption failed: No secret key
[GNUPG:] ERROR pkdecrypt_failed 33554449
[GNUPG:] BEGIN_DECRYPTION
[GNUPG:] DECRYPTION_FAILED
gpg: decryption failed: No secret key
[GNUPG:] END_DECRYPTION
[GNUPG:] FAILURE gpg-exit 33554433
END
exit 2",
    );
    sandbox.akt(&["config", "gpg-list-keys", "true"]).ok();
    sandbox.akt(&["config", "gpg-decrypt", "./gpg -d"]).ok();
    open(&sandbox, "gpg.akt", &[]).fails("gpg has no secret key for this wallet");
}

#[test]
fn a_new_style_head_is_stored_as_the_ada_tool_reads_it() {
    let Some(keyring) = Keyring::with(&[OPS]) else {
        return;
    };
    keyring.script(
        "gpg-sq",
        r#"case "$*" in
          *--encrypt*) printf '\301'; gpg "$@" | tail -c +2 ;;
          *) gpg "$@" ;;
        esac"#,
    );
    keyring.write("../gnupg/gpg.conf", "armor\n");
    keyring.configure("gpg-encrypt", "./gpg-sq --encrypt -r $USER");
    keyring.create_for(&[OPS]).ok();
    let info = keystore_core::FileInfo::read(keyring.path(WALLET)).unwrap();
    assert_eq!(info.gpg_records()[0].message()[0], 0x84);
    open(&keyring, WALLET, &[]).ok();
}

#[test]
fn gpg_sq_is_refused_where_it_does_not_match_gnupg() {
    let sandbox = Sandbox::with_fixtures();
    sandbox.script(
        "gpg-sq",
        r#"case "$*" in
          *--list-keys*) echo pub:f:::0102030405060708:::::::eE: ;;
          *--encrypt*) printf '\301\003\006\000\022\322' ;;
          *) cat gpg-record-1.bin; printf '[GNUPG:] %s\n' 'PLAINTEXT 62 0' DECRYPTION_OKAY >&2 ;;
        esac"#,
    );
    for (name, line) in [
        ("gpg-encrypt", "./gpg-sq --encrypt"),
        ("gpg-decrypt", "./gpg-sq --decrypt"),
        ("gpg-list-keys", "true"),
    ] {
        sandbox.akt(&["config", name, line]).ok();
    }
    sandbox
        .akt(&["create", WALLET, "--gpg", OPS])
        .fails("version 6");
    open(&sandbox, "gpg.akt", &[]).fails("not an encrypted message");
}

#[test]
fn a_version_5_subkey_is_pinned_by_the_start_of_its_fingerprint() {
    const OLDER: &str = "F52217CD649E4A9E53C953AB933BE256F966E40262F7A01277FB51B8AA55241B";
    let sandbox = Sandbox::new();
    sandbox.write(
        "listing",
        format!(
            "pub:u:448:22:5F8D68ACF939D51F:1797743489:1892351489::u:::scESC:::::ed448:8::0:
fpr:::::::::5F8D68ACF939D51F5267F67C6FD6846B8138D27249FC3504D2C7DF8082C5F9D1:
sub:u:448:18:F52217CD649E4A9E:1797743489::::::e:::::cv448:8:
fpr:::::::::{OLDER}:
sub:u:448:18:748A91CBDF680CC6:1797743490::::::e:::::cv448:8:
fpr:::::::::748A91CBDF680CC61B74774E85B63E870890863975850CC85FC8A1792D7DC953:
"
        ),
    );
    sandbox.script(
        "gpg",
        r#"case "$*" in
          *--list-keys*) cat listing ;;
          *) echo "$*" > call; printf '\204\012\003\365\042\027\315\144\236\112\236\022\322' ;;
        esac"#,
    );
    sandbox
        .akt(&["config", "gpg-encrypt", "./gpg -r $USER"])
        .ok();
    let create = |name| sandbox.akt(&["create", "-f", WALLET, "--gpg", &format!("{name}!")]);
    for name in [&OLDER[..16], "0xf52217cd649e4a9e", &OLDER[..8], OLDER] {
        create(name).ok();
        let call = String::from_utf8(sandbox.read("call")).unwrap();
        assert!(call.ends_with(&format!("-r {OLDER}!\n")), "{name}: {call}");
    }
    create(&OLDER[48..]).fails("no GPG public key found");
}
