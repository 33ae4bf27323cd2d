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
    assert_eq!(decryptions(&[]), 1);
    assert_eq!(decryptions(&["--identity", "key"]), 0);
    keyring.delete("--delete-secret-keys", names[8]);
    let asked = runs_of(
        &keyring,
        "gpg",
        open(&keyring, WALLET, &[]).stdin("backup\n"),
    );
    assert!(asked.len() == 1 && !asked[0].contains("--decrypt"));
}
