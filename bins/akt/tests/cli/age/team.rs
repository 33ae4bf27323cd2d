//! Members who come and go.

use super::{generate, runs_of, sandbox, slots, with};
use crate::passwords::{create, open};
use crate::support::{WALLET, workspace};

#[test]
fn the_last_of_64_unlocks_with_one_run() {
    let Some(sandbox) = sandbox() else { return };
    let team: Vec<_> = (1..=64)
        .map(|it| generate(&sandbox, &format!("key{it}")))
        .collect();
    sandbox.write("team", team[..60].join("\n"));
    create(&sandbox, WALLET, &["--age", "team"]).ok();
    sandbox.write("team", team.join("\n"));
    with(&sandbox, "key1", "password-add", &["--age", "team"]).ok();
    with(&sandbox, "key1", "password-add", &["--age", "team"]).fails("already has a slot");
    assert_eq!(slots(&sandbox, &["--identity", "key1"]).len(), 64);
    sandbox.sh("grep -v '^#' key64 > bare").ok();
    for identity in ["key64", "bare"] {
        assert_eq!(
            runs_of(&sandbox, "age", with(&sandbox, identity, "list", &[])).len(),
            1
        );
    }
}

#[test]
fn members_mix_with_passwords_and_outlast_rekey_and_salvage() {
    let Some(sandbox) = sandbox() else { return };
    let [a, b, c] = ["a", "b", "c"].map(|name| generate(&sandbox, name));
    create(&sandbox, WALLET, &["--age", &a, "--age", &b]).ok();
    with(&sandbox, "a", "set", &["name", "value"]).ok();
    with(
        &sandbox,
        "a",
        "password-remove",
        &["--age", &a, "--age", &b],
    )
    .fails("last key slot");
    with(&sandbox, "a", "password-remove", &["--age", &c]).fails("not a recipient");
    with(
        &sandbox,
        "a",
        "password-add",
        &["-c", "1", "--new-password", "pw"],
    )
    .ok();
    sandbox
        .akt(&["password-add", WALLET, "-p", "pw", "--age", &c])
        .ok();
    with(&sandbox, "a", "password-remove", &["--age", &b]).ok();
    with(&sandbox, "b", "list", &[]).fails("fits none");
    with(&sandbox, "a", "rekey", &[]).fails("slot 1");
    with(&sandbox, "a", "rekey", &["--other-password", "pw"]).ok();
    assert_eq!(
        slots(&sandbox, &["-p", "pw"]),
        ["1 pbkdf2", "8 age", "10 age"]
    );

    // Its header, its master block and a copy of its roster.
    let mut file = sandbox.read(WALLET);
    file[..2 * 4096].fill(0);
    sandbox.write(WALLET, file);
    sandbox.damage_block(WALLET, 5, 0);
    with(&sandbox, "c", "salvage", &["new.akt"]).ok();
    assert_eq!(
        sandbox
            .akt(&["get", "new.akt", "--identity", "c", "name"])
            .ok(),
        "value\n"
    );
    open(&sandbox, "new.akt", &["--identity", "a"]).fails("fits none");
    with(&sandbox, "c", "verify", &["--repair"]).ok();
    with(&sandbox, "a", "password-set", &["--age", &b]).ok();
    with(&sandbox, "b", "verify", &[]).ok();
    assert_eq!(sandbox.names_in(with(&sandbox, "b", "list", &[])), ["name"]);
}

#[test]
fn sync_merges_members_across_other_outer_keys_and_a_rekey() {
    let Some(sandbox) = sandbox() else { return };
    let [a, b, leaves, joins] = ["a", "b", "leaves", "joins"].map(|it| generate(&sandbox, it));
    create(
        &sandbox,
        WALLET,
        &["--age", &a, "--age", &b, "--age", &leaves],
    )
    .ok();
    let here = |command, arguments: &[&str]| with(&sandbox, "a", command, arguments).ok();
    let there = |arguments: &[&str]| sandbox.akt(arguments).args(["--identity", "b"]).ok();
    here("sync", &["remote"]);
    there(&["clone", "remote", "b.akt"]);
    here("password-add", &["-c", "1", "--new-password", "pw"]);
    there(&["password-add", "b.akt", "--age", &joins]);
    there(&["password-remove", "b.akt", "--age", &leaves]);
    here("sync", &[]);
    there(&["sync", "b.akt"]);
    here("sync", &[]);
    here("rekey", &["--other-password", "pw"]);
    here("sync", &[]);
    there(&["sync", "b.akt"]);
    open(&sandbox, "b.akt", &["--identity", "joins"]).ok();
    open(&sandbox, "b.akt", &["--identity", "leaves"]).fails("fits none");
}

#[test]
fn the_fixtures_open_and_their_members_are_let_in_again() {
    let Some(sandbox) = sandbox() else { return };
    let fixtures = workspace().join("crates/keystore-core/tests/fixtures/roster/.");
    sandbox.program("cp", &["-R"]).arg(fixtures).arg(".").ok();
    let get = |wallet, options: &[&str]| sandbox.akt(&["get", wallet, "name"]).args(options);
    let (member, password) = (["--identity", "age-key.txt"], ["-p", "pw"]);
    for wallet in ["age.akt", "team.akt"] {
        assert_eq!(get(wallet, &member).ok(), "value\n");
        sandbox.akt(&["verify", wallet]).args(member).ok();
    }

    get("wiped.akt", &member).fails("are locked out");
    assert!(
        get("wiped.akt", &password)
            .outcome()
            .stderr
            .contains("are locked out")
    );
    sandbox
        .akt(&["set", "wiped.akt", "other", "1"])
        .args(password)
        .ok();
    assert_eq!(get("wiped.akt", &member).outcome().stderr, "");

    let rekey = || sandbox.akt(&["rekey", "lapsed.akt"]).args(password);
    sandbox
        .akt(&["verify", "lapsed.akt", "--repair"])
        .args(password)
        .ok();
    let verified = sandbox.akt(&["verify", "lapsed.akt"]).args(password);
    assert!(verified.outcome().stderr.contains("are locked out"));
    get("lapsed.akt", &member).fails("no longer opens");
    let refusal = rekey().arg("--force").fails("is not authenticated");
    assert!(refusal.stderr.contains("without 1 of its recipients"));
    let recipient = sandbox.program("age-keygen", &["-y", "age-key.txt"]).ok();
    rekey().args(["--age", &recipient]).ok();
    assert_eq!(get("lapsed.akt", &member).ok(), "value\n");

    // The plaintext of the record of slot 8, which is a GPG one.
    sandbox
        .akt(&["config", "gpg-decrypt", "cat gpg-record-8.bin"])
        .ok();
    assert_eq!(get("team.akt", &[]).ok(), "value\n");
}

#[test]
fn a_damaged_backup_of_the_members_is_written_anew() {
    let Some(sandbox) = sandbox() else { return };
    create(&sandbox, WALLET, &["--age", &generate(&sandbox, "key")]).ok();
    sandbox.damage_block(WALLET, 3, 0);
    let backup = || with(&sandbox, "key", "backup", &["copy.akt"]);
    backup().fails("'akt verify --repair' writes");
    with(&sandbox, "key", "verify", &["--repair"]).ok();
    backup().ok();
}
