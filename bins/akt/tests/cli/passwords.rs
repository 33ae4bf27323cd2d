//! Every way to give a password, and `create`.

use std::io::Write;
use std::net::TcpListener;
use std::os::unix::net::UnixListener;
use std::os::unix::process::ExitStatusExt;
use std::thread;

use crate::support::{AKT, PASSWORD, Run, Sandbox, WALLET, have};

pub const INVALID: &str = "invalid password to unlock the keystore file";

/// `akt create NAME`, cheap to unlock.
pub fn create(sandbox: &Sandbox, name: &str, options: &[&str]) -> Run {
    sandbox.akt(&["create", name, "-c", "1:1"]).args(options)
}

/// A command that succeeds only if the wallet opens.
pub fn open(sandbox: &Sandbox, name: &str, options: &[&str]) -> Run {
    sandbox.akt(&["list", name]).args(options)
}

#[test]
fn create_is_silent_and_replaces_only_when_forced() {
    let sandbox = Sandbox::new();
    let outcome = create(&sandbox, WALLET, &["-p", "one"]).outcome();
    assert!(outcome.status.success() && outcome.stdout.is_empty() && outcome.stderr.is_empty());
    assert_eq!(sandbox.mode(WALLET), 0o600);
    create(&sandbox, WALLET, &["-p", "two"]).fails("--force");
    open(&sandbox, WALLET, &["-p", "one"]).ok();
    create(&sandbox, WALLET, &["-p", "two", "-f"]).ok();
    open(&sandbox, WALLET, &["-p", "one"]).fails(INVALID);
    open(&sandbox, WALLET, &["--password=two"]).ok();
}

#[test]
fn create_refuses_bad_options_and_makes_no_file() {
    let sandbox = Sandbox::new();
    let refuses = |options: &[&str], text| {
        sandbox
            .akt(&["create", WALLET, "-p", "pw"])
            .args(options)
            .fails(text)
    };
    refuses(&["-c", "9:1"], "min counter is greater");
    refuses(&["-c", "0"], "above zero");
    refuses(&["-c", "2000000000:2000000000"], "key-derivation work");
    refuses(&["-c", "5", "--kdf", "argon2id"], "cannot be used with");
    refuses(&["--split", "91"], "--split");
    refuses(&["stray"], "too many operands");
    refuses(&["--gpg"], "missing GPG user name");
    refuses(&["--child", "a"], "wallet-add");
    sandbox
        .akt(&["create"])
        .fails("missing the keystore file name");
    assert!(!sandbox.path(WALLET).exists());
}

#[test]
fn split_makes_as_many_data_files_as_asked() {
    let sandbox = Sandbox::new();
    let count = |directory| sandbox.path(directory).read_dir().unwrap().count();
    create(&sandbox, "a.akt", &["-p", "pw", "-S", "3"]).ok();
    create(&sandbox, "b.akt", &["-p", "pw", "-d", "data"]).ok();
    assert_eq!((count("a"), count("data")), (3, 10));
    open(&sandbox, "b.akt", &["-p", "pw", "--data-path", "data"]).ok();
}

#[test]
fn every_source_gives_the_same_password_however_it_was_saved() {
    let sandbox = Sandbox::new();
    create(&sandbox, WALLET, &["-p", "pw"]).ok();
    let askpass = sandbox.script("askpass", "cat secret");
    let listener = UnixListener::bind(sandbox.path("socket")).unwrap();
    for content in [
        &b"pw"[..],
        b"pw\n",
        b"pw\r\n",
        b"\xef\xbb\xbfpw\r\n",
        b"\xff\xfep\0w\0\r\0\n\0",
    ] {
        sandbox.write("secret", content);
        open(&sandbox, WALLET, &["--passfile", "secret"]).ok();
        open(&sandbox, WALLET, &["--passcmd", "cat secret | cat"]).ok();
        open(&sandbox, WALLET, &["--passask"])
            .env("SSH_ASKPASS", &askpass)
            .ok();
        sandbox.sh("akt list w.akt --passfd 3 3<secret").ok();
        let listener = listener.try_clone().unwrap();
        thread::spawn(move || listener.accept().unwrap().0.write_all(content).unwrap());
        open(&sandbox, WALLET, &["--passsocket", "socket"]).ok();

        create(&sandbox, "made.akt", &["-f", "--passfile", "secret"]).ok();
        open(&sandbox, "made.akt", &["-p", "pw"]).ok();
    }
    open(&sandbox, WALLET, &["--passenv", "PW"])
        .env("PW", "pw")
        .ok();
    open(&sandbox, WALLET, &[]).stdin("pw\r\nmore\n").ok();
    sandbox
        .sh("echo pw | akt list w.akt --passfile /dev/stdin")
        .ok();
}

#[test]
fn every_source_has_a_form_for_the_new_password() {
    let sandbox = Sandbox::new();
    create(&sandbox, WALLET, &["-p", "0"]).ok();
    sandbox.write("one", "1\n");
    sandbox.write("three", "3\n");
    sandbox.write("../home/.config/akt/keys/seven.key", "7");
    let askpass = sandbox.script("askpass", "echo 5");
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let socket = format!("passsocket {}", listener.local_addr().unwrap());
    thread::spawn(move || listener.accept().unwrap().0.write_all(b"6\n").unwrap());
    let sources = [
        "passfile one",
        "passenv TWO",
        "passfd 3 3<three",
        "passcmd 'echo 4'",
        "passask",
        &socket,
        "passkey seven",
        "password 8",
    ];
    for (old, source) in sources.iter().enumerate() {
        let script = format!("akt password-set w.akt -c 1 -p {old} --new-{source}");
        sandbox
            .sh(&script)
            .env("TWO", "2")
            .env("SSH_ASKPASS", &askpass)
            .ok();
    }
    open(&sandbox, WALLET, &["-p", "8"]).ok();
}

#[test]
fn a_bad_source_says_what_is_wrong_and_shows_no_secret() {
    let sandbox = Sandbox::with_wallet();
    let refuses = |options: &[&str], text| {
        let outcome = sandbox
            .akt(&["-vvv", "list", WALLET])
            .args(options)
            .fails(text);
        assert!(!outcome.stderr.contains("hunter2"), "{outcome}");
    };
    refuses(&["-p", "hunter2"], INVALID);
    refuses(
        &["-p", "hunter2", "--passenv", "PW"],
        "two password sources",
    );
    refuses(&["-p", "hunter2", "--passkeyring"], "two password sources");
    refuses(&["-p", ""], "empty");
    refuses(&["-p", &"hunter2".repeat(200)], "1024 bytes");
    refuses(&["--passenv", "PW"], "'PW' is not set");
    refuses(
        &["--passcmd", "echo hunter2; false"],
        "the password command failed",
    );
    refuses(&["--passfd", "3"], "file descriptor 3 is not open");
    refuses(&["--passfd", "hunter2"], "--passfd");
    refuses(&["--passsocket", "hunter2"], "password socket");
    refuses(&["--passfile", "absent"], "'absent'");
    refuses(&["--passkey", "../x"], "slash");
    refuses(&[], "no terminal");
    sandbox.write("open", PASSWORD);
    sandbox.chmod("open", 0o644);
    refuses(&["--passfile", "open"], "chmod 600");
}

#[test]
fn spaces_are_kept_and_accents_match_either_way() {
    let sandbox = Sandbox::new();
    create(&sandbox, WALLET, &[]).stdin(" cafe\u{301} \n").ok();
    open(&sandbox, WALLET, &["-p", " caf\u{e9} "]).ok();
    open(&sandbox, WALLET, &["-p", " cafe\u{301} "]).ok();
    open(&sandbox, WALLET, &["-p", "caf\u{e9}"]).fails(INVALID);
    keystore_core::Wallet::open(sandbox.path(WALLET), " caf\u{e9} ").unwrap();
}

#[test]
fn the_ada_tools_wallets_open_with_their_exact_bytes() {
    let sandbox = Sandbox::new();
    sandbox.copy_fixtures();
    open(&sandbox, "newline.akt", &["--passfile", "newline.txt"]).ok();
    open(
        &sandbox,
        "keyfile.akt",
        &["-p", "pw", "--wallet-key-file", "keyfile.bin"],
    )
    .ok();
    open(&sandbox, "keyfile.akt", &["-p", "pw"]).fails("--wallet-key-file");
}

#[test]
fn a_named_key_serves_as_a_password_or_a_wallet_key() {
    let sandbox = Sandbox::new();
    let file = "../home/.config/akt/keys/k.key";
    assert_eq!(sandbox.akt(&["genkey", "k"]).ok(), "");
    let key = sandbox.read(file);
    assert_eq!((key.len(), sandbox.mode(file)), (80, 0o600));
    sandbox.akt(&["genkey", "k"]).fails("already defined");
    assert_eq!(sandbox.read(file), key);

    create(&sandbox, "a.akt", &["--passkey", "k"]).ok();
    keystore_core::Wallet::open(sandbox.path("a.akt"), &key).unwrap();
    create(&sandbox, "b.akt", &["-p", "pw", "--wallet-key", "k"]).ok();
    open(&sandbox, "b.akt", &["-p", "pw", "--wallet-key-file", file]).ok();
    open(&sandbox, "b.akt", &["-p", "pw"]).fails(INVALID);

    sandbox.akt(&["genkey", "-r", "k"]).ok();
    open(&sandbox, "a.akt", &["--passkey", "k"]).fails("k.key");
    create(&sandbox, "c.akt", &["-p", "pw", "--wallet-key", "k"]).fails("k.key");
}

#[test]
fn create_generates_a_missing_wallet_key_file_and_keeps_an_existing_one() {
    let sandbox = Sandbox::new();
    let options = ["-p", "pw", "--wallet-key-file", "stick/w.key"];
    create(&sandbox, "a.akt", &options).ok();
    create(&sandbox, "b.akt", &options).ok();
    open(&sandbox, "a.akt", &options).ok();
    sandbox.write("stick/w.key", [7; 80]);
    open(&sandbox, "a.akt", &options).fails("not this wallet's");
}

#[test]
fn a_terminal_asks_twice_for_a_new_password_and_shows_none() {
    let sandbox = Sandbox::new();
    let mut terminal = create(&sandbox, WALLET, &[]).on_terminal();
    terminal
        .answer_hidden("New password", "hunter2")
        .answer_hidden("Repeat", "hunter3");
    assert!(terminal.finish().1.contains("differ") && !sandbox.path(WALLET).exists());

    let mut terminal = create(&sandbox, WALLET, &[]).on_terminal();
    terminal
        .answer_hidden("New password", "hunter2")
        .answer_hidden("Repeat", "hunter2");
    assert!(!terminal.ok().contains("hunter") && terminal.echoes());

    let mut terminal = sandbox.sh("akt list w.akt >out 2>err").on_terminal();
    terminal.answer_hidden("Enter password", "hunter2").ok();
    assert!(sandbox.read("out").is_empty() && sandbox.read("err").is_empty());
}

#[test]
fn an_interrupted_prompt_gives_the_echo_back() {
    let sandbox = Sandbox::with_wallet();
    let mut terminal = open(&sandbox, WALLET, &[]).on_terminal();
    terminal.expect("Enter password");
    assert!(!terminal.echoes());
    // No lock is held meanwhile.
    sandbox.set("name", "value");
    assert_eq!(terminal.send("half\x03").finish().0.signal(), Some(2));
    assert!(terminal.echoes());
}

#[test]
fn data_on_standard_input_moves_the_question_to_the_terminal() {
    let sandbox = Sandbox::with_wallet();
    let store = |name| sandbox.akt(&["store", WALLET, "--", name]);
    store("a")
        .stdin("one\ntwo\n")
        .on_terminal()
        .answer_hidden("Enter password", PASSWORD)
        .ok();
    store("b").stdin(format!("{PASSWORD}\ntwo\n")).ok();
    assert_eq!(
        sandbox.on_wallet("get", &["-n", "a", "b"]).ok(),
        "one\ntwo\ntwo\n"
    );
}

#[test]
fn a_paste_of_several_lines_is_not_taken_for_a_hidden_value() {
    let sandbox = Sandbox::with_wallet();
    let mut terminal = sandbox.on_wallet("set", &["key"]).on_terminal();
    assert!(
        terminal
            .expect("'key'")
            .send("one\ntwo")
            .finish()
            .1
            .contains("one line")
    );
    sandbox.on_wallet("get", &["key"]).fails("not found");
}

#[test]
fn a_command_says_what_it_waits_for() {
    let sandbox = Sandbox::with_wallet();
    let writer = keystore_core::Wallet::open(sandbox.path(WALLET), PASSWORD).unwrap();
    let mut terminal = sandbox.on_wallet("list", &[]).on_terminal();
    terminal.expect("waiting up to 60 s for another process to finish with 'w.akt'");
    drop(writer);
    terminal.ok();
}

#[test]
fn pinentry_repeats_retries_and_cancels() {
    if !have(&["pinentry-tty"]) {
        return;
    }
    let sandbox = Sandbox::new();
    let mut terminal = create(&sandbox, WALLET, &["--pinentry=pinentry-tty"]).on_terminal();
    terminal
        .expect("New password")
        .answer_hidden("Password:", "5% a")
        .answer_hidden("Repeat:", "x");
    terminal
        .expect("differ")
        .answer_hidden("Password:", "5% a")
        .answer_hidden("Repeat:", "5% a")
        .ok();

    sandbox
        .akt(&["config", "pinentry-program", "pinentry-tty"])
        .ok();
    let mut terminal = open(&sandbox, WALLET, &[]).on_terminal();
    terminal
        .answer_hidden("Password:", "wrong")
        .expect("try 2 of 3");
    terminal.answer_hidden("Password:", "5% a").ok();

    let mut terminal = open(&sandbox, WALLET, &["--pinentry"]).on_terminal();
    for _ in 0..3 {
        terminal.answer_hidden("Password:", "wrong");
    }
    assert!(terminal.finish().1.contains(INVALID));

    let mut terminal = open(&sandbox, WALLET, &[]).on_terminal();
    terminal.expect("Password:").send("\x04");
    assert!(terminal.finish().1.contains("cancelled"));

    // A script that pipes its password in is not held up by the setting.
    open(&sandbox, WALLET, &[]).stdin("5% a\n").ok();
    open(&sandbox, WALLET, &["--pinentry=./absent"]).fails("pinentry program './absent'");
    open(&sandbox, WALLET, &[&format!("--pinentry={AKT}")]).fails("pinentry program");
}

#[test]
fn a_terminal_gets_three_tries_even_when_standard_input_is_empty() {
    let sandbox = Sandbox::with_values(&[("x", "1")]);
    for (third, opens) in [(crate::support::PASSWORD, true), ("three", false)] {
        let mut terminal = sandbox.sh("akt get w.akt x </dev/null").on_terminal();
        terminal
            .answer_hidden("Enter password", "one")
            .answer_hidden("try 2 of 3", "two");
        let (status, screen) = terminal.answer_hidden("try 3 of 3", third).finish();
        assert_eq!(
            (status.success(), screen.contains(INVALID)),
            (opens, !opens),
            "{screen}"
        );
    }
    let mut terminal = sandbox
        .sh("akt create new.akt -c 1 </dev/null")
        .on_terminal();
    terminal
        .answer_hidden("New password", "pw")
        .answer_hidden("Repeat", "pw")
        .ok();
    // A script that gives a wrong line is not left waiting.
    let (_, screen) = sandbox
        .sh("echo wrong | akt get w.akt x")
        .on_terminal()
        .finish();
    assert!(screen.contains(INVALID), "{screen}");
}
