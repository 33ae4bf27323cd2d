//! Changing passwords, child wallets, and `rekey`.

use crate::passwords::{INVALID, create, open};
use crate::support::{PASSWORD, Run, Sandbox, WALLET};

fn add(sandbox: &Sandbox, password: &str) -> Run {
    sandbox.on_wallet("password-add", &["-c", "1", "--new-password", password])
}

fn opens(sandbox: &Sandbox, password: &str) -> bool {
    open(sandbox, WALLET, &["-p", password])
        .outcome()
        .status
        .success()
}

/// The wallet has a child `work` (password `w`), which has a child `deep` (`d`) with one value.
fn with_children() -> Sandbox {
    let sandbox = Sandbox::with_wallet();
    sandbox
        .on_wallet("wallet-add", &["work", "-c", "1", "--new-password", "w"])
        .ok();
    sandbox
        .on_wallet("wallet-add", &["deep", "-c", "1", "--new-password", "d"])
        .args(&DEEP[..4])
        .ok();
    sandbox.on_wallet("set", &["token", "t"]).args(DEEP).ok();
    sandbox
}

const DEEP: [&str; 8] = [
    "--child",
    "work",
    "--child-password",
    "w",
    "--child",
    "deep",
    "--child-password",
    "d",
];

/// The keys that protect the directory and the values.
fn inner_keys(sandbox: &Sandbox, name: &str, password: &str) -> Vec<u8> {
    let locked = keystore_core::OpenOptions::new()
        .open(sandbox.path(name))
        .unwrap();
    let keys = locked.derive_keys(password).unwrap().to_bytes();
    keys[keys.len() - 240..].to_vec()
}

#[test]
fn seven_slots_take_one_prompt_and_an_eighth_is_refused() {
    let sandbox = Sandbox::with_wallet();
    for password in ["2", "3", "4", "5", "6", "7"] {
        let outcome = add(&sandbox, password).outcome();
        assert!(outcome.status.success() && outcome.stdout.is_empty() && outcome.stderr.is_empty());
    }
    add(&sandbox, "8").fails("there is no available key slot to add the password");
    let screen = open(&sandbox, WALLET, &[])
        .on_terminal()
        .answer_hidden("password", "7")
        .ok();
    assert_eq!(screen.matches("password").count(), 1);
}

#[test]
fn a_new_password_is_asked_for_and_never_read_from_the_old_source() {
    let sandbox = Sandbox::with_wallet();
    sandbox.write("old", PASSWORD);
    let set = || sandbox.akt(&["password-set", WALLET, "-c", "1", "--passfile", "old"]);
    set().fails("no terminal");
    set()
        .on_terminal()
        .answer_hidden("New password", "new")
        .answer_hidden("Repeat", "new")
        .ok();
    assert!(opens(&sandbox, "new") && !opens(&sandbox, PASSWORD));
    sandbox
        .akt(&["password-set", WALLET, "-c", "1"])
        .stdin("new\nnewer\n")
        .ok();
    assert!(opens(&sandbox, "newer"));
}

#[test]
fn a_slot_that_changes_while_the_user_types_is_not_overwritten() {
    let sandbox = Sandbox::with_wallet();
    add(&sandbox, "second").ok();
    let mut terminal = sandbox
        .on_wallet("password-set", &["-c", "1", "--slot", "2"])
        .on_terminal();
    terminal.answer_hidden("New password", "mine");
    sandbox
        .akt(&[
            "password-set",
            WALLET,
            "-c",
            "2",
            "-p",
            "second",
            "--new-password",
            "theirs",
        ])
        .ok();
    assert!(
        terminal
            .answer_hidden("Repeat", "mine")
            .finish()
            .1
            .contains("meanwhile")
    );
    assert!(opens(&sandbox, "theirs"));
}

#[test]
fn removal_needs_force_for_the_last_slot_and_for_the_one_in_use_by_number() {
    let sandbox = Sandbox::with_wallet();
    add(&sandbox, "2").ok();
    add(&sandbox, "3").ok();
    let remove = |options: &[&str]| sandbox.on_wallet("password-remove", options);
    remove(&["--slot", "1"]).fails("used by current password");
    remove(&["--slot", "5"]).fails("not in use");
    remove(&["--slot", "256"]).fails("from 1 to 255");
    assert_eq!(remove(&["-s", "2"]).ok(), "");
    sandbox.akt(&["password-remove", WALLET, "-p", "3"]).ok();
    assert!(opens(&sandbox, PASSWORD) && !opens(&sandbox, "2") && !opens(&sandbox, "3"));
    remove(&[]).fails("last key slot");
    remove(&["-f"]).ok();
    open(&sandbox, WALLET, &["-p", PASSWORD]).fails("no password slot left");
}

#[test]
fn changing_a_password_that_two_slots_share_warns() {
    let sandbox = Sandbox::with_wallet();
    add(&sandbox, PASSWORD).ok();
    let set = || {
        sandbox
            .on_wallet("password-set", &["-c", "1", "--new-password", "new"])
            .outcome()
    };
    assert!(set().stderr.contains("still opens slot 2"));
    assert_eq!(set().stderr, "");
    assert!(!opens(&sandbox, PASSWORD));
}

#[test]
fn argon2id_survives_a_change_of_password() {
    let sandbox = Sandbox::with_wallet();
    sandbox
        .on_wallet(
            "password-add",
            &["--kdf", "argon2id", "--new-password", "a"],
        )
        .ok();
    sandbox
        .akt(&["password-set", WALLET, "-p", "a", "--new-password", "b"])
        .ok();
    let info = sandbox.akt(&["info", WALLET, "-p", "b"]).ok();
    assert!(
        info.contains("PBKDF2 with 1 + 1") && info.contains("Argon2id with 64 MiB, 3 passes"),
        "{info}"
    );
}

#[test]
fn children_open_with_each_kind_of_password() {
    let sandbox = with_children();
    sandbox.write("w", "w\n");
    let get = || sandbox.on_wallet("get", &["token", "--child", "work", "--child", "deep"]);
    assert_eq!(
        get()
            .args(["--child-passenv", "D", "--child-passfile", "w"])
            .env("D", "d")
            .ok(),
        "t\n"
    );
    assert_eq!(
        get().args(["--child-password", "w"]).stdin("d\n").ok(),
        "t\n"
    );
    get()
        .on_terminal()
        .answer_hidden("child 'work'", "w")
        .answer_hidden("child 'deep'", "d")
        .ok();
    get()
        .args(["--child-password", "w", "--child-password", "w"])
        .fails(INVALID);
    sandbox.on_wallet("get", &["token"]).fails("not found");
    sandbox
        .on_wallet("list", &["--child", "absent"])
        .fails("'absent' not found");
    sandbox
        .on_wallet("set", &["a", "b", "--child-password", "w"])
        .fails("more child passwords");
    sandbox
        .on_wallet("wallet-add", &["work"])
        .fails("already exists");
}

#[test]
fn a_child_has_slots_of_its_own() {
    let sandbox = with_children();
    sandbox
        .on_wallet("password-set", &["-c", "1", "--new-password", "new"])
        .args(&DEEP[..4])
        .ok();
    sandbox.on_wallet("list", &DEEP[..4]).fails(INVALID);
    sandbox
        .on_wallet("list", &["--child", "work", "--child-password", "new"])
        .ok();
}

#[test]
fn rekey_lists_what_would_go_and_drops_it_only_when_forced() {
    let sandbox = Sandbox::with_values(&[("name", "value")]);
    add(&sandbox, "2").ok();
    add(&sandbox, "3").ok();
    let (before, old_keys) = (sandbox.read(WALLET), inner_keys(&sandbox, WALLET, "3"));
    let rekey = |options: &[&str]| sandbox.on_wallet("rekey", options);
    let refusal = rekey(&["--other-password", "3"]).fails("slot 2 of 'w.akt' would be dropped");
    assert!(!refusal.stderr.contains("slot 3"), "{refusal}");
    rekey(&["--force"]).stdin("wrong\n").fails(INVALID);
    rekey(&["--force", "--other-password", "wrong"]).fails(INVALID);
    assert_eq!(sandbox.read(WALLET), before);

    rekey(&[]).stdin("3\n2\n").ok();
    assert_ne!(inner_keys(&sandbox, WALLET, "3"), old_keys);
    assert!(opens(&sandbox, "2"));

    let mut terminal = rekey(&["--force"]).on_terminal();
    terminal
        .answer_hidden("slot 2", "wrong")
        .expect("does not open")
        .answer_hidden("slot 2", "");
    assert!(
        terminal
            .answer_hidden("slot 3", "3")
            .ok()
            .contains("warning: slot 2")
    );
    assert!(opens(&sandbox, "3") && !opens(&sandbox, "2"));
    assert_eq!(sandbox.on_wallet("get", &["name"]).ok(), "value\n");
}

#[test]
fn rekey_never_drops_a_child() {
    let sandbox = with_children();
    let rekey = |options: &[&str]| sandbox.on_wallet("rekey", options);
    rekey(&["--child-password", "w"]).fails("child 'deep' of child 'work'");
    for (options, warns) in [
        (&["--force"][..], true),
        (&["--force", "--child-password", "w"], true),
        (&["--child-password", "d", "--child-password", "w"], false),
        (&DEEP, false),
    ] {
        let outcome = rekey(options).outcome();
        assert!(outcome.status.success(), "{outcome}");
        assert_eq!(
            outcome.stderr.contains("under its old keys"),
            warns,
            "{outcome}"
        );
        assert_eq!(sandbox.on_wallet("get", &["token"]).args(DEEP).ok(), "t\n");
    }
}

#[test]
fn rekey_seals_the_ada_tools_wallets_and_keeps_their_passwords() {
    let sandbox = Sandbox::new();
    sandbox.copy_fixtures();
    let children = ["--child-password", "child", "--child-password", "sibling"];
    for (name, password, more) in [
        ("basic.akt", "correct horse", &[][..]),
        ("split.akt", "pw", &[]),
        ("newline.akt", "pw\n", &[]),
        ("nested.akt", "parent", &children),
    ] {
        let listing = open(&sandbox, name, &["-p", password]).ok();
        sandbox.write("secret", password);
        sandbox
            .akt(&["rekey", name, "--passfile", "secret"])
            .args(more)
            .ok();
        assert_eq!(
            open(&sandbox, name, &["-p", password]).ok().lines().count(),
            listing.lines().count()
        );
        let wallet = keystore_core::Wallet::open(sandbox.path(name), password).unwrap();
        assert_eq!(wallet.unsealed_blocks().unwrap(), 0);
    }
}

#[test]
fn rekey_keeps_changes_or_drops_the_wallet_key() {
    let sandbox = Sandbox::new();
    let with = |file| ["-p", "pw", "--wallet-key-file", file];
    let rekey = |file| sandbox.akt(&["rekey", WALLET]).args(with(file));
    create(&sandbox, WALLET, &with("old.key")).ok();
    rekey("old.key").ok();
    assert!(!opens(&sandbox, "pw"));
    rekey("old.key")
        .args(["--new-wallet-key-file", "new.key"])
        .ok();
    open(&sandbox, WALLET, &with("old.key")).fails(INVALID);
    rekey("new.key").arg("--drop-wallet-key").ok();
    assert!(opens(&sandbox, "pw"));
}
