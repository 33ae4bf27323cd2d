//! The messages that scripts for the Ada tool look for.

use crate::gpg::Keyring;
use crate::support::{Sandbox, WALLET};

const INVALID: &str = "akt: invalid password to unlock the keystore file";
const CORRUPTED: &str = "akt: the keystore file is corrupted: invalid meta data content";

#[test]
fn a_credential_that_cannot_be_had_is_an_invalid_password() {
    let sandbox = Sandbox::with_wallet();
    for source in [
        ["--passfile", "missing"],
        ["--passcmd", "false"],
        ["--passcmd", "true"],
        ["--passkey", "gone"],
    ] {
        sandbox.akt(&["list", WALLET]).args(source).fails(INVALID);
        sandbox
            .akt(&["create", "new.akt"])
            .args(source)
            .fails(INVALID);
    }
    let Some(owner) = Keyring::with(&["a@example.org"]) else {
        return;
    };
    owner
        .akt(&["create", "g.akt", "--gpg", "a@example.org"])
        .ok();
    owner.write("settings", "gpg-decrypt=false");
    owner
        .akt(&["-c", "settings", "list", "g.akt"])
        .fails(INVALID);
    let Some(stranger) = Keyring::with(&[]) else {
        return;
    };
    stranger.write("g.akt", owner.read("g.akt"));
    stranger.akt(&["list", "g.akt"]).fails(INVALID);
}

#[test]
fn damage_is_named_by_its_kind() {
    let sandbox = Sandbox::with_values(&[("a", "1")]);
    sandbox.damage_block(WALLET, 3, 0);
    sandbox.on_wallet("get", &["a"]).fails(CORRUPTED);
    // The directory block and its spare.
    let mut file = sandbox.read(WALLET);
    file[2 * 4096..4 * 4096].fill(0);
    sandbox.write(WALLET, file);
    sandbox.on_wallet("list", &[]).fails(CORRUPTED);

    let sandbox = Sandbox::new();
    sandbox
        .on_wallet("create", &["-c", "1:1", "--split", "1"])
        .ok();
    sandbox.set("a", "1");
    sandbox.sh("rm w/*.dkt").ok();
    let missing = "akt: the keystore file is corrupted: invalid or missing storage file";
    sandbox.on_wallet("get", &["a"]).fails(missing);
}

#[test]
fn commands_options_and_editors_that_fail_are_named() {
    let sandbox = Sandbox::with_wallet();
    sandbox
        .on_wallet("password-remove", &["--slot", "1"])
        .fails("akt: refusing to erase the key slot");
    sandbox
        .akt(&["no-such-command"])
        .fails("akt: unknown command 'no-such-command'");
    sandbox
        .on_wallet("list", &["-q"])
        .fails("akt: unrecognized option '-q'");
    sandbox.script("failing", "exit 23");
    for (editor, status) in [("./failing", 23), ("./missing", 127)] {
        let edit = sandbox.on_wallet("edit", &["-e", editor, "a"]);
        edit.fails(&format!("akt: editor exited with status {status}"));
    }
}
