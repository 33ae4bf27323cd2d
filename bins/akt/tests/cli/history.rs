//! `history`, `restore` and `undo`.

use crate::agent::Agent;
use crate::support::{Run, Sandbox, WALLET};

pub fn with_history(values: &[(&str, &str)]) -> Sandbox {
    let sandbox = Sandbox::with_values(values);
    assert_eq!(sandbox.on_wallet("history", &["--keep", "3"]).ok(), "");
    sandbox
}

fn akt(sandbox: &Sandbox, words: &str) -> Run {
    let words: Vec<_> = words.split(' ').collect();
    sandbox.on_wallet(words[0], &words[1..])
}

/// The rows of `akt history`, less their dates.
fn rows(sandbox: &Sandbox, words: &str) -> Vec<String> {
    let text = akt(sandbox, words).ok();
    let row = |line: &str| {
        line.split_whitespace()
            .skip(2)
            .collect::<Vec<_>>()
            .join(" ")
    };
    text.lines().skip(1).map(row).collect()
}

#[test]
fn every_command_that_changes_entries_is_undone_whole_and_redone() {
    let sandbox = with_history(&[("a", "1\nurl: x"), ("b", "2"), ("d/x", "3"), ("d/y", "4")]);
    sandbox.write("other.akt", sandbox.read(WALLET));
    sandbox.on("other.akt", "set", &["a", "theirs"]).ok();
    sandbox.write("tree/inner/file", "text");
    sandbox.write("new.env", "a=5\nc=6\n");
    sandbox.script("editor", r#"echo edited > "$1""#);
    let everything = || akt(&sandbox, "export").ok();
    for command in [
        "set a new",
        "set a --field url y",
        "generate a -f",
        "edit a -e ./editor",
        "cp d e",
        "rename -f a b",
        "rename d moved",
        "store tree",
        "import new.env -f",
        "merge other.akt",
        "remove -r tree b",
    ] {
        let before = everything();
        akt(&sandbox, command).ok();
        let after = everything();
        assert_ne!(before, after, "{command}");
        for expected in [before, after] {
            assert_eq!(akt(&sandbox, "undo").ok(), "");
            assert_eq!(everything(), expected, "{command}");
        }
    }
    akt(&sandbox, "restore tree").ok();
    assert_eq!(sandbox.value("tree/inner/file"), "text");
    akt(&sandbox, "remove -r moved").ok();
    akt(&sandbox, "restore moved/").ok();
    assert_eq!(sandbox.value("moved/x") + &sandbox.value("moved/y"), "34");
}

#[test]
fn versions_are_listed_read_and_restored() {
    let sandbox = with_history(&[("a", "secret0")]);
    (1..=4).for_each(|n| sandbox.set("a", &format!("secret{n}\nurl: {n}")));
    akt(&sandbox, "rename a b").ok();
    sandbox.set("c", "secret");
    let expected = [
        "renamed a -> b",
        "1 replaced a",
        "2 replaced a",
        "3 replaced a",
    ];
    assert_eq!(rows(&sandbox, "history b"), expected);
    assert_eq!(rows(&sandbox, "history")[0], "added c");
    assert!(!akt(&sandbox, "history --json").ok().contains("secret"));
    assert_eq!(akt(&sandbox, "get b --version 3 --field url").ok(), "1\n");
    akt(&sandbox, "get b --version 4").fails("no version 4");
    akt(&sandbox, "restore a").fails("is now 'b'");

    akt(&sandbox, "restore b --version 2").ok();
    assert_eq!(sandbox.value("b"), "secret2\nurl: 2");
    akt(&sandbox, "restore b").ok();
    akt(&sandbox, "remove b").ok();
    assert_eq!(sandbox.names(), ["c"]);
    let agent = Agent::unlocked(&sandbox);
    let offered = sandbox
        .akt(&["complete", "fish"])
        .stdin("akt restore w.akt ")
        .ok();
    assert_eq!(offered, "names\nb\nc\n");
    drop(agent);
    for command in ["rekey", "compact", "restore b"] {
        akt(&sandbox, command).ok();
    }
    assert_eq!(sandbox.value("b"), "secret4\nurl: 4");
}

#[test]
fn purging_and_keeping_none_leave_no_block_behind() {
    let sandbox = with_history(&[("kept", "0"), ("d/a", "1"), ("d/b", "2")]);
    let blocks = || {
        sandbox
            .read(WALLET)
            .chunks(4096)
            .filter(|it| it.starts_with(&[3, 3]))
            .count()
    };
    let before = blocks();
    for command in ["set kept 1", "set d/a 3", "rename d/a a", "remove d/b"] {
        akt(&sandbox, command).ok();
    }
    akt(&sandbox, "remove --purge a missing").fails("'missing' not found");
    akt(&sandbox, "remove --purge -r d/").ok();
    assert_eq!(
        (rows(&sandbox, "history"), blocks()),
        (vec!["1 replaced kept".into()], before - 1)
    );
    akt(&sandbox, "undo").fails("nothing to undo");
    akt(&sandbox, "history --keep 0").ok();
    assert_eq!(blocks(), 1);
    sandbox.set("kept", "2");
    for command in [
        "undo",
        "restore kept",
        "get kept --version 1",
        "history --max-size 1",
    ] {
        akt(&sandbox, command).fails("keeps no history");
    }
}

#[cfg(all(feature = "mount", target_os = "linux"))]
#[test]
fn a_mount_keeps_what_is_deleted_overwritten_or_renamed_over() {
    if !crate::support::have(&["fusermount3"]) {
        return;
    }
    let sandbox = with_history(&[("a", "1"), ("b", "2"), ("c", "3"), ("d", "4")]);
    sandbox.sh("mkdir m").ok();
    akt(&sandbox, "mount m").ok();
    let work = sandbox
        .sh("rm m/a && echo new > m/b && sed -i s/3/x/ m/c && echo more >> m/d && ls -A m")
        .outcome();
    sandbox.program("fusermount3", &["-uz", "m"]).ok();
    assert_eq!(work.text(), "b\nc\nd\n", "{work}");
    assert_eq!(akt(&sandbox, "get --version 1 a b c").ok(), "1\n2\n3\n");
    akt(&sandbox, "get --version 1 d").fails("no version");
}

#[test]
fn undo_shows_no_counted_code_twice() {
    let sandbox = Sandbox::with_wallet();
    let run = |command, arguments: &[&str]| sandbox.on_wallet(command, arguments).ok();
    run("history", &["--keep", "5"]);
    run(
        "otp",
        &["otpauth://hotp/site?secret=GEZDGNBVGY3TQOJQ&counter=8"],
    );
    run("set", &["slip", "value"]);
    let first = run("otp", &["site"]);
    run("undo", &[]);
    assert_eq!(sandbox.names(), ["otpauth.site"]);
    assert_ne!(run("otp", &["site"]), first);
}
