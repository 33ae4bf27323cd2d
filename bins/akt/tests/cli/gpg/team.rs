//! More GPG recipients than the header holds, beside age ones.

use super::{Keyring, add_password};
use crate::age::{generate, runs_of, slots};
use crate::passwords::open;
use crate::support::{WALLET, have};

#[test]
fn a_member_past_slot_seven_decrypts_once_and_outlasts_other_keys() {
    let names: Vec<_> = (1..=9).map(|it| format!("m{it}@example.org")).collect();
    let names: Vec<_> = names.iter().map(String::as_str).collect();
    let Some(keyring) = Keyring::with(&names).filter(|_| have(&["age", "age-keygen"])) else {
        return;
    };
    let recipient = generate(&keyring, "key");
    keyring.create_for(&names).args(["--age", &recipient]).ok();
    add_password(&keyring).fails("password-set --slot 7");
    let password = ["--slot", "7", "-c", "1", "--new-password", "backup"];
    keyring.akt(&["password-set", WALLET]).args(password).ok();
    keyring
        .akt(&["password-add", WALLET, "--gpg", names[6]])
        .ok();
    keyring
        .akt(&["password-remove", WALLET, "--gpg", names[7]])
        .ok();
    keyring
        .akt(&["rekey", WALLET, "--other-password", "backup"])
        .ok();
    let kinds = slots(&keyring, &[]);
    assert_eq!(kinds[6..], ["7 pbkdf2", "9 gpg", "10 age", "11 gpg"]);

    for name in &names[..8] {
        keyring.delete("--delete-secret-keys", name);
    }
    let decryptions = |options| {
        let runs = runs_of(&keyring, "gpg", open(&keyring, WALLET, options));
        runs.iter().filter(|it| it.contains("--decrypt")).count()
    };
    // The first is of the key that worked before, which is gone.
    assert_eq!(decryptions(&[]), 2);
    assert_eq!(decryptions(&["--identity", "key"]), 0);
    keyring.delete("--delete-secret-keys", names[8]);
    keyring
        .sh("rm ${XDG_STATE_HOME:-$HOME/.local/state}/akt/gpg-keys")
        .ok();
    let asked = runs_of(
        &keyring,
        "gpg",
        open(&keyring, WALLET, &[]).stdin("backup\n"),
    );
    assert!(asked.len() == 1 && !asked[0].contains("--decrypt"));
}

#[test]
fn the_last_of_64_unlocks_with_one_run_once_its_key_is_known() {
    let names: Vec<_> = (1..=64).map(|it| format!("m{it}@example.org")).collect();
    let names: Vec<_> = names.iter().map(String::as_str).collect();
    let Some(keyring) = Keyring::with(&names) else {
        return;
    };
    keyring.create_for(&names).ok();
    let others = names[..63]
        .iter()
        .map(|it| keyring.fingerprints(it).remove(0));
    keyring.gpg(&["--delete-secret-keys"]).args(others).ok();
    let decrypts = || {
        let runs = runs_of(&keyring, "gpg", open(&keyring, WALLET, &[]));
        Vec::from_iter(runs.iter().map(|it| it.contains("--decrypt")))
    };
    assert_eq!(decrypts(), [false, true]);
    assert_eq!(decrypts(), [true]);
}
