//! Moving out.

use std::time::{Duration, UNIX_EPOCH};

use keystore_core::{Attributes, Kind, Metadata, Wallet};

use crate::support::{PASSWORD, Sandbox, WALLET, have, noise};

fn open(sandbox: &Sandbox) -> Wallet {
    Wallet::open(sandbox.path(WALLET), PASSWORD).unwrap()
}

fn contents(sandbox: &Sandbox) -> Vec<(Vec<u8>, Metadata, Vec<u8>)> {
    let wallet = open(sandbox);
    let entries = wallet.list().into_iter();
    entries
        .map(|entry| {
            (
                entry.name().to_vec(),
                entry.metadata(),
                wallet.get(entry.name()).unwrap().to_vec(),
            )
        })
        .collect()
}

fn with_values(values: &[(&str, &str)]) -> Sandbox {
    let sandbox = Sandbox::with_wallet();
    for (name, value) in values {
        sandbox.on_wallet("store", &["--", name]).stdin(value).ok();
    }
    sandbox
}

#[test]
fn json_round_trips_everything() {
    let (source, target) = (Sandbox::with_wallet(), Sandbox::with_wallet());
    let (early, late) = (
        UNIX_EPOCH - Duration::new(5, 7),
        UNIX_EPOCH + Duration::new(1 << 33, 9),
    );
    let file = Metadata::new(Kind::File);
    let entries: [(&[u8], Metadata, Vec<u8>); 7] = [
        (
            b"text\n\"",
            Kind::String.into(),
            "\u{feff}é\r\n\u{1b}\\".into(),
        ),
        (b"caf\xe9", Kind::Binary.into(), b"\0\xff".into()),
        (b"empty", Kind::String.into(), vec![]),
        (
            b"d",
            Metadata::new(Kind::Directory).attributes(Attributes::new(0o2750, late)),
            vec![],
        ),
        (
            b"d/big",
            file.attributes(Attributes::new(0o640, early)),
            noise(1, (1 << 20) + 1),
        ),
        (b"d/bare", file, noise(2, 3 << 14)),
        (
            b"d/link",
            file.attributes(Attributes::symlink(late)),
            "../x".into(),
        ),
    ];
    let mut transaction = open(&source).into_transaction().unwrap();
    for (name, metadata, value) in &entries {
        transaction
            .put(name, metadata.times(1000, 2000), value.as_slice())
            .unwrap();
    }
    transaction.commit().unwrap();

    let json = source.on_wallet("export", &["--format", "json"]).ok();
    target.on_wallet("import", &["-"]).stdin(&json).ok();
    assert_eq!(contents(&target).len(), entries.len());
    assert!(contents(&target) == contents(&source));
    assert!(target.on_wallet("export", &[]).ok() == json);
}

#[test]
fn a_child_wallet_is_left_out_aloud_and_damage_is_an_error() {
    let sandbox = with_values(&[("a", "1")]);
    sandbox
        .on_wallet(
            "wallet-add",
            &["team", "--new-password", "inner", "-c", "1:1"],
        )
        .ok();
    for format in ["env", "csv", "json"] {
        let outcome = sandbox
            .on_wallet("export", &["--format", format, "-fo", "out"])
            .outcome();
        assert!(
            outcome.status.success() && outcome.stderr.contains("child wallet 'team' is left out"),
            "{outcome}"
        );
    }
    assert!(
        sandbox
            .on_wallet("import", &["out"])
            .outcome()
            .stderr
            .contains("'team' was left out")
    );

    sandbox.copy_fixtures();
    sandbox
        .akt(&["export", "damaged.akt", "-p", "pw", "-o", "part.json"])
        .fails("is damaged");
    assert!(
        !sandbox
            .program("ls", &["-A"])
            .ok()
            .lines()
            .any(|name| name == "part.json" || name.starts_with(".akt"))
    );
}

#[test]
fn output_files_are_private_and_never_the_wallet() {
    let sandbox = with_values(&[("a", "1")]);
    sandbox.on_wallet("export", &["-o", "out.env"]).ok();
    assert_eq!(
        (sandbox.mode("out.env"), sandbox.read("out.env")),
        (0o600, b"export a='1'\n".into())
    );
    sandbox.chmod("out.env", 0o644);
    sandbox
        .on_wallet("export", &["-o", "out.env"])
        .fails("--force");
    sandbox
        .on_wallet("export", &["-o", "out.env", "--force"])
        .ok();
    assert_eq!(sandbox.mode("out.env"), 0o600);
    let shell = |line: &str| {
        sandbox.program(
            "sh",
            &[
                "-c",
                &format!("umask 022; akt export {WALLET} -p {PASSWORD} {line}"),
            ],
        )
    };
    shell("> redirected").ok();
    assert_eq!(sandbox.mode("redirected"), 0o600);
    shell("-fo ./w.akt").fails("the wallet itself");
    shell(">> w.akt").fails("the wallet itself");
    assert_eq!(sandbox.on_wallet("get", &["a"]).ok(), "1\n");
}

#[test]
fn a_shell_that_sources_env_runs_nothing() {
    if !have(&["bash", "zsh"]) {
        return;
    }
    let nasty = "'; touch ran; '$(touch ran)`touch ran`\\\r\n\"é ";
    let arithmetic = "a[$(touch ran)]";
    let sandbox = with_values(&[
        ("p/db-url", nasty),
        ("p/$(touch ran)", "x"),
        ("p/OPTIND", arithmetic),
        ("p/nul", "\0"),
        ("other", "y"),
    ]);
    let outcome = sandbox
        .on_wallet(
            "export",
            &["--format", "env", "--prefix", "p", "-o", "vars"],
        )
        .outcome();
    assert!(
        outcome.stderr.contains("OPTIND is left out")
            && outcome.stderr.contains("'p/nul' is left out"),
        "{outcome}"
    );
    for shell in ["sh", "bash", "zsh"] {
        let script = r#". ./vars; printf '%s|%s|%s' "$DB_URL" "$__TOUCH_RAN_" "$other""#;
        assert_eq!(
            sandbox.program(shell, &["-c", script]).ok(),
            format!("{nasty}|x|")
        );
    }
    assert!(!sandbox.path("ran").exists());
    sandbox.on_wallet("import", &["vars"]).ok();
    assert_eq!(sandbox.on_wallet("get", &["-n", "DB_URL"]).ok(), nasty);
    sandbox.on_wallet("set", &["p/db.url", "z"]).ok();
    sandbox
        .on_wallet("export", &["--format", "env", "--prefix", "p"])
        .fails("both be the variable DB_URL");
}

#[test]
fn csv_is_exact_and_refuses_formulas() {
    let uri = "otpauth://totp/Mail:me?secret=AAAA";
    let login = format!("=1+\"2\" \nuser: me\nurl: u\ntotp: {uri}\npin: 7\nnotes: a\n  b");
    let sandbox = with_values(&[
        ("web/mail", &login),
        ("otpauth.Mail:me", uri),
        ("otpauth.Bank:x", "otpauth://totp/Bank:x?secret=BBBB"),
    ]);
    let refusal = sandbox
        .on_wallet("export", &["--format", "csv"])
        .fails("Password of 'web/mail'");
    assert!(
        refusal.stdout.is_empty() && !refusal.stderr.contains("=1"),
        "{refusal}"
    );
    let csv = sandbox
        .on_wallet("export", &["--format", "csv", "--force"])
        .ok();
    let expected = r#""Group","Title","Username","Password","URL","Notes","TOTP"
"web","mail","me","=1+""2"" ","u","a
b
pin: 7","otpauth://totp/Mail:me?secret=AAAA"
"","Bank","x","","","","otpauth://totp/Bank:x?secret=BBBB"
"#;
    assert_eq!(csv, expected);
    let target = Sandbox::with_wallet();
    target.on_wallet("import", &["-"]).stdin(&csv).ok();
    assert_eq!(
        target
            .on_wallet("get", &["web/mail", "--field", "password"])
            .ok(),
        "=1+\"2\" \n"
    );
    assert_eq!(target.on_wallet("otp", &[]).ok(), "Bank:x\nMail:me\n");
}

#[test]
fn csv_keeps_lines_that_only_look_like_fields() {
    let notes = "12:30  sharp\nfree text\n  indented\nab:cd:ef";
    let sandbox = with_values(&[("memo", &format!("pw\n{notes}"))]);
    let csv = sandbox.on_wallet("export", &["--format", "csv"]).ok();
    assert!(csv.contains(&format!(",\"{notes}\",")), "{csv}");
}

#[test]
fn the_key_file_is_never_the_target() {
    let sandbox = Sandbox::new();
    let with_key = |words: &[&str]| {
        sandbox
            .akt(words)
            .args(["-p", "pw", "--wallet-key-file", "key", "--force"])
    };
    with_key(&["create", "w.akt", "-c", "1"]).ok();
    let key = sandbox.read("key");
    with_key(&["export", "w.akt", "--format", "json", "-o", "./key"]).fails("what unlocks");
    with_key(&["create", "key", "-c", "1"]).fails("what unlocks");
    assert_eq!(sandbox.read("key"), key);
}
