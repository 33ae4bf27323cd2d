//! Each kind of identity, and each way in which one fails.

use super::{generate, generate_ssh, runs_of, sandbox, with, with_bin};
use crate::agent::Agent;
use crate::passwords::{INVALID, create, open};
use crate::support::{Run, Sandbox, WALLET};

const TOKEN: &str = "age1token1aaaaaaaaca8xvv";
const TOKEN_IDENTITY: &str = "AGE-PLUGIN-TOKEN-1AAAAAAAAD9RR5W";
const OTHER_TOKEN: &str = "age1token1ccccccccmudp59";

fn create_for(sandbox: &Sandbox, recipients: &[&str]) -> Run {
    create(sandbox, WALLET, &[]).args(recipients.iter().flat_map(|it| ["--age", it]))
}

#[test]
fn age_and_ssh_keys_unlock_from_a_file_a_pipe_or_the_setting() {
    let Some(sandbox) = sandbox() else { return };
    let recipient = generate(&sandbox, "key");
    generate_ssh(&sandbox, "ed", "", &["-t", "ed25519"]);
    generate_ssh(
        &sandbox,
        "rsa",
        "",
        &["-t", "rsa", "-b", "2048", "-m", "PEM"],
    );
    let line = String::from_utf8(sandbox.read("ed.pub")).unwrap();
    create_for(&sandbox, &[&recipient, &line, "rsa.pub", "ed.pub"]).ok();
    with(&sandbox, "key", "set", &["db", "secret"]).ok();
    for name in ["key", "ed", "rsa"] {
        assert_eq!(
            runs_of(&sandbox, "age", with(&sandbox, name, "list", &[])).len(),
            1
        );
        let windows = String::from_utf8(sandbox.read(name))
            .unwrap()
            .replace('\n', "\r\n");
        let piped =
            with(&sandbox, "/dev/stdin", "get", &["db"]).stdin(format!("\u{feff}{windows}"));
        assert_eq!(piped.ok(), "secret\n");
    }
    open(&sandbox, WALLET, &[]).fails("--identity FILE");
    open(&sandbox, WALLET, &["-p", "pw"]).fails("--identity FILE");
    sandbox.akt(&["config", "identity", "ed"]).ok();
    let job = sandbox.akt(&["run", WALLET, "--env", "DB=db", "--", "printenv", "DB"]);
    assert_eq!(job.ok(), "secret\n");
    assert!(sandbox.akt(&["info", WALLET]).ok().contains(line.trim()));
}

#[test]
fn a_passphrase_is_asked_for_once() {
    let Some(sandbox) = sandbox() else { return };
    let recipients = [generate(&sandbox, "other"), generate(&sandbox, "key")];
    generate_ssh(&sandbox, "ed", "phrase", &["-t", "ed25519"]);
    create_for(&sandbox, &[&recipients[0], &recipients[1], "ed.pub"]).ok();
    let mut locking = sandbox
        .program("age", &["-p", "-a", "-o", "key.age", "key"])
        .on_terminal();
    locking.answer_hidden("Enter passphrase", "phrase");
    locking.answer_hidden("Confirm", "phrase").ok();
    for name in ["ed", "key.age"] {
        let mut list = with(&sandbox, name, "list", &[]).on_terminal();
        list.answer_hidden("Enter passphrase", "phrase").ok();
        with(&sandbox, name, "list", &[]).fails("no terminal");
    }
    let mut list = with(&sandbox, "ed", "list", &[]).on_terminal();
    let (status, screen) = list.answer_hidden("Enter passphrase", "wrong").finish();
    assert!(
        !status.success() && screen.contains("passphrase is wrong"),
        "{screen}"
    );
}

#[test]
fn a_plugin_prompts_and_each_of_its_failures_is_named() {
    let Some(sandbox) = sandbox() else { return };
    let create = || create_for(&sandbox, &[OTHER_TOKEN, TOKEN]);
    create().fails("needs the plugin age-plugin-token");
    let create = with_bin(&sandbox, create());
    sandbox.script("bin/age-plugin-token", include_str!("plugin.sh"));
    create.ok();
    sandbox.write(
        "token",
        format!("#    Recipient: {TOKEN}\n{TOKEN_IDENTITY}\n"),
    );
    sandbox.write("bare", TOKEN_IDENTITY);
    let list = |identity, behaviour| {
        sandbox.write("../home/token", behaviour);
        with_bin(&sandbox, with(&sandbox, identity, "list", &[]))
    };
    for identity in ["token", "bare"] {
        let outcome = list(identity, "touched").outcome();
        assert!(outcome.status.success(), "{outcome}");
        assert_eq!(outcome.stderr.matches("touch the token").count(), 1);
        list(identity, "refused").fails("age-plugin-token refused: the touch was refused");
        let mut asking = list(identity, "pin").on_terminal();
        asking
            .expect("touch the token")
            .answer_hidden("PIN:", "1234")
            .ok();
    }
    list("token", "silent").fails("was it touched?");
    with(&sandbox, "token", "list", &[]).fails("needs the plugin age-plugin-token");
    assert_eq!(runs_of(&sandbox, "age", list("token", "touched")).len(), 1);
}

#[test]
fn a_wrong_key_or_a_missing_program_is_named_and_no_secret_is_quoted() {
    let Some(sandbox) = sandbox() else { return };
    let recipient = generate(&sandbox, "key");
    generate(&sandbox, "stranger");
    generate_ssh(&sandbox, "ecdsa", "", &["-t", "ecdsa"]);
    let identity = String::from_utf8(sandbox.read("key")).unwrap();
    let secret = identity.lines().last().unwrap();
    sandbox.write("list", format!("{recipient}\nops\n"));
    sandbox.write("cut", &secret[..40]);
    for (argument, message) in [
        (secret, "is a secret key"),
        ("key", "line 3 of 'key' is a secret key"),
        ("list", "line 2 of 'list' is not"),
        ("ecdsa.pub", "age cannot use"),
        ("nobody", "or a file of them"),
        ("/dev/zero", "longer than the limit"),
        (&recipient[..40], "malformed recipient"),
    ] {
        let refusal = create_for(&sandbox, &[argument]).fails(message);
        assert!(!refusal.stderr.contains(&secret[16..30]) && !sandbox.path(WALLET).exists());
    }
    create_for(&sandbox, &[&recipient]).args(["-p", "pw"]).ok();
    for (identity, message) in [
        ("stranger", "fits none"),
        ("absent", "cannot read the identity"),
        ("list", "holds no secret key"),
        ("cut", INVALID),
        (secret, "not the key itself"),
    ] {
        let refusal = with(&sandbox, identity, "list", &[])
            .stdin("pw\n")
            .fails(message);
        assert!(!refusal.stderr.contains(&secret[16..30]));
    }
    with(&sandbox, "key", "backup", &["key", "--force"]).fails("what unlocks the wallet");
    sandbox.akt(&["config", "identity", "key"]).ok();
    sandbox.akt(&["config", "age-program", "no-such-age"]).ok();
    with(&sandbox, "key", "list", &[]).fails("'no-such-age': it is not installed");
    let asked = open(&sandbox, WALLET, &[]).stdin("pw\n").outcome();
    assert!(asked.status.success() && asked.stderr.contains("a password also opens"));
}

#[test]
fn init_keeps_the_identity_and_the_agent_the_keys() {
    let Some(sandbox) = sandbox() else { return };
    let (_agent, recipient) = (Agent::of(&sandbox), generate(&sandbox, "key"));
    generate(&sandbox, "other");
    with(&sandbox, "other", "init", &["--age", &recipient]).fails("fits none of the recipients");
    assert!(!sandbox.path(WALLET).exists());
    with(&sandbox, "key", "init", &["--age", &recipient]).ok();
    let runs = || runs_of(&sandbox, "age", sandbox.akt(&["list"])).len();
    assert_eq!(runs(), 0);
    sandbox.akt(&["lock"]).ok();
    assert_eq!([runs(), runs()], [1, 0]);
    sandbox
        .akt(&["password-add", "-c", "1", "--new-password", "pw"])
        .ok();
    sandbox
        .akt(&["password-remove", "--no-agent", "--age", &recipient])
        .ok();
    sandbox.akt(&["list"]).fails("no terminal");
}
