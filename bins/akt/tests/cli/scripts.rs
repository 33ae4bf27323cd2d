//! `run`, `generate` and `git-credential`.

use std::os::unix::process::ExitStatusExt;

use rustix::process::Signal;

use crate::support::{Outcome, PASSWORD, Sandbox, WALLET, have, send_signal, wait_until};

fn with_secrets() -> Sandbox {
    Sandbox::with_values(&[
        ("app/db-url", "a b\n$c"),
        ("app/token", "t"),
        ("apple", "no"),
        ("shop", "pw\nusername: me"),
    ])
}

#[test]
fn run_sets_variables_by_name_field_and_prefix() {
    let sandbox = with_secrets();
    let options = [
        "--prefix",
        "app",
        "--env",
        "U=shop#username",
        "P=shop#password",
        "--env",
        "token=apple",
    ];
    let show = [
        "--",
        "sh",
        "-c",
        r#"printf '%s|' "$DB_URL" "$token" "$U" "$P" "$apple" "$0"; cat"#,
        "-p",
    ];
    assert_eq!(
        sandbox
            .on_wallet("run", &options)
            .args(show)
            .stdin("input")
            .ok(),
        "a b\n$c|no|me|pw||-p|input"
    );
}

#[test]
fn run_starts_nothing_when_a_secret_is_missing() {
    let sandbox = with_secrets();
    sandbox
        .on_wallet("store", &["--", "binary"])
        .stdin("a\0b")
        .ok();
    for (options, message) in [
        (["--env", "A=gone"], "value 'gone' not found"),
        (["--env", "A=shop#pin"], "no field 'pin'"),
        (["--env", "A=binary"], "does not fit"),
        (["--env", "A-B=shop"], "VAR=NAME"),
        (["--prefix", "ap"], "no name starts with 'ap/'"),
    ] {
        sandbox
            .on_wallet("run", &options)
            .args(["--", "touch", "ran"])
            .fails(message);
    }
    assert!(!sandbox.path("ran").exists());
    sandbox
        .on_wallet("run", &["--env", "A=shop", "--", "./gone"])
        .fails("cannot run './gone'");
    sandbox
        .on_wallet("run", &["--env", "A=shop"])
        .fails("missing the command");
}

#[test]
fn the_command_has_its_own_status_and_signals_and_no_lock() {
    let sandbox = with_secrets();
    let run =
        |script: &str| sandbox.on_wallet("run", &["--env", "A=shop", "--", "sh", "-c", script]);
    assert_eq!(run("exit 42").outcome().status.code(), Some(42));
    assert_eq!(
        run("kill -PIPE $$").outcome().status.signal(),
        Some(Signal::PIPE.as_raw())
    );
    let child = run(&format!(
        "akt set {WALLET} -p {PASSWORD} new 1 && touch up && exec sleep 100"
    ))
    .spawn();
    wait_until("the command", || sandbox.path("up").exists());
    send_signal(&child, Signal::TERM);
    assert_eq!(
        Outcome::of(child).status.signal(),
        Some(Signal::TERM.as_raw())
    );
}

#[test]
fn the_command_does_not_get_the_wallets_password() {
    let sandbox = with_secrets();
    sandbox.write("pw", PASSWORD);
    let script = format!(
        r#"PW={PASSWORD} akt run {WALLET} --passenv PW --env A=apple -- sh -c 'echo "$A[$PW]"'
        akt run {WALLET} --passfd 3 --env A=apple -- sh -c '(cat <&3) || echo closed; cat <&4' 3<pw 4<pw 2>/dev/null"#
    );
    assert_eq!(
        sandbox.sh(&script).ok(),
        format!("no[]\nclosed\n{PASSWORD}")
    );
}

#[test]
fn generate_stores_what_it_prints() {
    let sandbox = Sandbox::with_wallet();
    let generate = |arguments: &[&str]| {
        let printed = sandbox.on_wallet("generate", arguments).ok();
        assert_eq!(sandbox.on_wallet("get", &[arguments[0]]).ok(), printed);
        printed.trim_end().to_owned()
    };
    let distinct = |text: &str| text.chars().collect::<std::collections::HashSet<_>>().len();
    let first = generate(&["a"]);
    assert!(first.len() == 24 && first != generate(&["b"]));
    let (any, plain) = (
        generate(&["c", "--length", "4096"]),
        generate(&["d", "--length", "4096", "--no-symbols"]),
    );
    assert_eq!(
        (any.len(), distinct(&any), distinct(&plain)),
        (4096, 94, 62)
    );
    assert!(plain.chars().all(|c| c.is_ascii_alphanumeric()));
    sandbox
        .on_wallet("generate", &["e", "--length", "0"])
        .fails("--length");
}

#[test]
fn generate_replaces_only_a_password_and_only_by_force() {
    let sandbox = with_secrets();
    sandbox.on_wallet("generate", &["shop"]).fails("--force");
    assert_eq!(
        sandbox.on_wallet("get", &["shop"]).ok(),
        "pw\nusername: me\n"
    );
    let password = sandbox.on_wallet("generate", &["shop", "--force"]).ok();
    assert_eq!(
        sandbox.on_wallet("get", &["shop"]).ok(),
        format!("{password}username: me\n")
    );
}

#[test]
fn real_git_keeps_its_credentials_in_the_wallet() {
    if !have(&["git"]) {
        return;
    }
    let sandbox = Sandbox::with_wallet();
    let helper = format!("credential.helper=!akt git-credential {WALLET} -p {PASSWORD}");
    let git = |action, request: &str| {
        let options = [
            "-c",
            &helper,
            "-c",
            "credential.https://paths.example.useHttpPath=true",
            "credential",
            action,
        ];
        let outcome = sandbox
            .program("git", &options)
            .env("GIT_TERMINAL_PROMPT", "0")
            .env("GIT_CONFIG_NOSYSTEM", "1")
            .stdin(request)
            .outcome();
        assert!(!outcome.stderr.contains("akt:"), "{outcome}");
        outcome.text()
    };
    let password = |url: &str| {
        git("fill", &format!("url={url}\n"))
            .lines()
            .find_map(|line| line.strip_prefix("password=").map(str::to_owned))
    };
    git(
        "approve",
        "url=https://git.example\nusername=a/b\npassword= p=1 \n",
    );
    git(
        "approve",
        "url=https://paths.example/team/x.git\nusername=me\npassword=deep\n",
    );
    assert_eq!(
        git("fill", "url=https://git.example/any\n"),
        "protocol=https\nhost=git.example\nusername=a/b\npassword= p=1 \n"
    );
    assert_eq!(
        password("https://paths.example/team/x.git").as_deref(),
        Some("deep")
    );
    for url in [
        "http://git.example",
        "https://git.example:8443",
        "https://git.exam",
        "https://you@git.example",
        "https://paths.example/team",
    ] {
        assert_eq!(password(url), None, "{url}");
    }

    let before = sandbox.read(WALLET);
    git(
        "approve",
        "url=https://git.example\nusername=a/b\npassword= p=1 \n",
    );
    git(
        "reject",
        "url=https://git.example\nusername=a/b\npassword=another\n",
    );
    assert!(sandbox.read(WALLET) == before);
    git(
        "approve",
        "url=https://git.example\nusername=a/b\npassword=new\n",
    );
    assert_eq!(
        sandbox
            .on_wallet(
                "get",
                &["git/https/git.example/a%2Fb", "--field", "password"]
            )
            .ok(),
        "new\n"
    );
    git(
        "reject",
        "url=https://git.example\nusername=a/b\npassword=new\n",
    );
    assert_eq!(password("https://git.example"), None);
}

#[test]
fn the_helper_asks_on_the_terminal_and_keeps_refresh_tokens() {
    let sandbox = Sandbox::with_wallet();
    let helper = |operation, request| {
        sandbox
            .on_wallet("git-credential", &[operation])
            .stdin(request)
    };
    let place = "protocol=https\nhost=h.example\n";
    let reply = "username=me\npassword=token\npassword_expiry_utc=99\noauth_refresh_token=r\n";
    let store = sandbox
        .akt(&["git-credential", WALLET, "store"])
        .stdin(format!("{place}{reply}"));
    store.on_terminal().answer_hidden("password", PASSWORD).ok();
    assert_eq!(helper("get", place).ok(), reply);
    assert_eq!(helper("capability", place).ok(), "");
    helper("erase", "\n").ok();
    helper("erase", "nonsense\n").fails("line 1");
    assert_eq!(helper("get", place).ok(), reply);
}

#[test]
fn git_is_answered_in_any_encoding_and_erases_only_the_password() {
    let sandbox = Sandbox::with_wallet();
    let git = |operation: &str, rest: &[u8]| {
        let place = b"protocol=https\nhost=h\nwwwauth[]=Basic realm=\"caf\xe9\"\n";
        let run = sandbox.on_wallet("git-credential", &[operation]);
        run.stdin([place, rest].concat())
    };
    let jose = b"username=jos\xe9\npassword=one\n";
    git("store", jose).ok();
    assert_eq!(git("get", b"").bytes(), jose);
    git("store", b"username=a\npassword=\xff\n").fails("UTF-8");

    let name = "git/https/h/jos%E9";
    sandbox
        .on_wallet("set", &[name, "--field", "notes", "mine"])
        .ok();
    git("erase", b"password=another\n").ok();
    assert_eq!(git("get", b"").bytes(), jose);
    git("erase", jose).ok();
    assert_eq!(git("get", b"").ok(), "");
    git("store", b"username=jos\xe9\npassword=two\n").ok();
    assert_eq!(sandbox.value(name), "two\nurl: https://h/\nnotes: mine");
}
