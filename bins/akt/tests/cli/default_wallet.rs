//! `akt init`, and commands that name no wallet.

use crate::agent::Agent;
use crate::gpg::Keyring;
use crate::support::{PASSWORD, Run, Sandbox, WALLET};

const STRONG: &str = "quartz-Dm7-vivid-9x-lantern";

/// `akt WORDS -p PASSWORD`, with [`WALLET`] as the default.
fn by_default(sandbox: &Sandbox, words: &str) -> Run {
    let (command, rest) = words.split_once(' ').unwrap_or((words, ""));
    let run = sandbox
        .akt(&[command, "-p", PASSWORD])
        .args(rest.split_whitespace());
    run.env("AKT_WALLET", sandbox.path(WALLET))
}

#[test]
fn after_init_no_command_needs_the_wallet_or_its_password() {
    let sandbox = Sandbox::new();
    let _agent = Agent::of(&sandbox);
    let mut init = sandbox.akt(&["init"]).on_terminal();
    init.answer_hidden("New password", STRONG)
        .answer_hidden("Repeat", STRONG);
    let said = init.ok();
    assert!(
        said.contains("use-agent is on") && !said.contains("weak"),
        "{said}"
    );
    let path = sandbox.home().join(".local/share/akt/wallet.akt");
    assert_eq!(
        sandbox.akt(&["config", "wallet"]).ok().trim(),
        path.to_str().unwrap()
    );
    assert_eq!(sandbox.mode(path.parent().unwrap()), 0o700);
    assert!(sandbox.akt(&["info"]).ok().contains("Argon2id"));

    let day = "akt insert a/b 1; akt cp a/b c; akt mv c d; akt show d; akt rm d; akt undo; akt rm a/b; akt ls --names
        akt find D; akt init; akt get d; akt lock; ! akt get d";
    assert_eq!(
        sandbox.program("sh", &["-ec", day]).ok(),
        "1\nd\nd\tname\n1\n"
    );
}

#[test]
fn init_adopts_a_wallet_that_opens_and_warns_of_a_weak_password() {
    let sandbox = Sandbox::with_values(&[("a", "1")]);
    let _agent = Agent::of(&sandbox);
    sandbox
        .akt(&["init", WALLET, "-p", "wrong"])
        .fails("invalid password");
    sandbox
        .on_wallet("init", &["--split", "2"])
        .fails("exists already");
    sandbox.akt(&["config", "wallet"]).fails("not set");
    sandbox.on_wallet("init", &[]).ok();
    assert_eq!(sandbox.sh("cd / && akt get a").ok(), "1\n");

    let init = sandbox.akt(&["-c", "mine", "init", "-p", "password1", "-c", "1"]);
    sandbox.write("mine", "");
    let outcome = init.env("XDG_DATA_HOME", sandbox.path("data")).outcome();
    assert!(outcome.stderr.contains("password is weak"), "{outcome}");
    assert!(sandbox.path("data/akt/wallet.akt").exists());
    assert_eq!(sandbox.akt(&["-c", "mine", "ls"]).ok(), "");
    let overridden = sandbox
        .akt(&["-c", "mine", "get", "a"])
        .env("AKT_WALLET", WALLET);
    assert_eq!(overridden.ok(), "1\n");
}

#[test]
fn init_takes_recipients() {
    let Some(keyring) = Keyring::with(&["a@example.org"]) else {
        return;
    };
    let _agent = Agent::of(&keyring);
    keyring.akt(&["init", "--gpg", "a@example.org"]).ok();
    assert!(
        keyring
            .akt(&["info", "--no-agent"])
            .ok()
            .contains("GPG key")
    );
}

#[test]
fn a_mistyped_wallet_never_becomes_a_name_in_the_default_one() {
    let sandbox = Sandbox::with_values(&[("a", "1")]);
    sandbox.write("file", "text");
    sandbox.write("headless.akt", [0; 8192]);
    let before = sandbox.read(WALLET);
    for words in [
        "set typo.akt a",
        "set ./typo a",
        "set ../typo a",
        "set /typo a",
        "set typo a 1",
        "generate typo.akt",
        "generate typo a",
        "rename typo a b",
        "remove typo.akt a",
        "store typo.akt file",
        "store headless.akt file",
        "store typo -- a",
        "import typo file",
        "import typo --pass .",
        "merge typo file",
        "run typo --env A=a -- true",
        "compact typo",
        "create",
        "set --create a",
    ] {
        let outcome = by_default(&sandbox, words).stdin("value").outcome();
        assert_eq!(outcome.status.code(), Some(1), "{words}: {outcome}");
        assert_eq!(sandbox.read(WALLET), before, "{words}");
    }
}

#[test]
fn a_missing_wallet_with_a_bare_name_costs_the_default_one_nothing() {
    let sandbox = Sandbox::with_values(&[("pin", "1")]);
    for words in ["remove vault pin", "remove --purge vault pin"] {
        by_default(&sandbox, words).fails("nothing was removed");
    }
    assert_eq!(sandbox.names(), ["pin"]);
    sandbox
        .on_wallet("remove", &["vault", "pin"])
        .fails("not found");
    assert!(sandbox.names().is_empty());
}

#[test]
fn operands_are_names_or_files_unless_they_are_a_wallet() {
    let sandbox = Sandbox::with_values(&[("file", "1")]);
    let run = |words: &str| by_default(&sandbox, words).stdin("piped").ok();
    sandbox.write("file", "text");
    sandbox.write("dir/x.env", "B=2\n");
    sandbox.write("notes.akt", "no wallet");
    sandbox.write("plain", sandbox.read(WALLET));
    assert_eq!(run("get file"), "1\n");
    for words in [
        "set plain c 3",
        "merge ./plain",
        "import ./dir/x.env",
        "store ./file ./dir",
        "store notes.akt",
        "store -- s.akt",
    ] {
        run(words);
    }
    assert_eq!(run("list plain --names"), "c\nfile\n");
    assert_eq!(
        run("list --names"),
        "B\nc\ndir\ndir/x.env\nfile\nnotes.akt\ns.akt\n"
    );
    assert_eq!(run("extract -- s.akt"), "piped");
    assert_eq!(run("run --env X=B Y=c -- printenv X Y"), "2\n3\n");
    run("salvage ./new.akt");
    let global = sandbox.akt(&["-k", "new.akt", "get", "s.akt", "-p", PASSWORD]);
    assert_eq!(global.env("AKT_WALLET", "missing.akt").ok(), "piped\n");
}

#[test]
fn the_ten_tasks_of_the_manual_work_and_are_counted_right() {
    let sandbox = Sandbox::new();
    let _agent = Agent::of(&sandbox);
    sandbox.akt(&["init", "-p", STRONG, "-c", "1"]).ok();
    sandbox
        .akt(&["set", "web/shop", "pw\ntotp: GEZDGNBVGY3TQOJQ"])
        .ok();
    sandbox.akt(&["config", "clip-timeout", "0"]).ok();
    sandbox.script("xclip", "cat >> board; echo >> board");
    let page =
        std::fs::read_to_string(crate::support::workspace().join("docs/commands.md")).unwrap();
    let rows = page
        .lines()
        .skip_while(|line| !line.starts_with("| Show |"));
    let mut totals = [0, 0];
    for row in rows.take(10) {
        let cells: Vec<_> = row
            .split('|')
            .map(|cell| cell.trim_matches([' ', '`']))
            .collect();
        for (total, at) in totals.iter_mut().zip([2, 4]) {
            assert_eq!(cells[at + 1], (cells[at].len() + 1).to_string(), "{row}");
            *total += cells[at].len() + 1;
        }
        let task = sandbox.sh(&format!(
            "PATH=$PWD:$PATH DISPLAY=none EDITOR=true {}",
            cells[2]
        ));
        task.stdin("new").ok();
    }
    let [akt, pass] = totals;
    assert!(akt <= pass && page.contains(&format!("| All ten | | {akt} | | {pass} |")));
    assert_eq!(sandbox.akt(&["ls", "--names"]).ok(), "shop\nweb/mail\n");
    let board = String::from_utf8(sandbox.read("board")).unwrap();
    assert_eq!(board.lines().map(str::len).collect::<Vec<_>>(), [2, 24, 6]);
}
