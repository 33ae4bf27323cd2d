//! `set`, `get`, `list`, `remove` and `rename`.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use crate::support::{PASSWORD, Sandbox, WALLET, noise};

fn with_values(names: &[&str]) -> Sandbox {
    let sandbox = Sandbox::with_wallet();
    for name in names {
        sandbox.set(name, &format!("value of {name}"));
    }
    sandbox
}

#[test]
fn removing_and_resizing_leave_the_other_entries_intact() {
    let sandbox = with_values(&["a", "b", "c", "d", "e"]);
    let intact = |names: &[&str]| {
        let expected: String = names
            .iter()
            .map(|name| format!("value of {name}\n"))
            .collect();
        assert_eq!(sandbox.on_wallet("get", names).ok(), expected);
    };
    sandbox.on_wallet("remove", &["b"]).ok();
    intact(&["a", "c", "d", "e"]);
    for length in [50_000, 10, 0, 9_000] {
        let value = noise(1, length);
        sandbox.on_wallet("store", &["--", "c"]).stdin(&value).ok();
        assert_eq!(sandbox.on_wallet("get", &["-n", "c"]).bytes(), value);
        intact(&["a", "d", "e"]);
    }
    sandbox.on_wallet("remove", &["c", "d", "c"]).ok();
    intact(&["a", "e"]);
    sandbox
        .on_wallet("remove", &["x", "a"])
        .fails("value 'x' not found");
    assert_eq!(sandbox.names(), ["e"]);
}

#[test]
fn set_reads_standard_input_less_one_line_end() {
    let sandbox = Sandbox::with_wallet();
    for (input, value) in [("a", "a"), (" a \r\n", " a "), ("a\nb\n\n", "a\nb\n")] {
        sandbox.on_wallet("set", &["n"]).stdin(input).ok();
        assert_eq!(sandbox.value("n"), value);
    }
    sandbox
        .on_wallet("set", &["n"])
        .fails("nothing was changed");
    let huge = vec![b'x'; (1 << 20) + 1];
    sandbox
        .on_wallet("set", &["n"])
        .stdin(huge)
        .fails("akt store");
    assert_eq!(sandbox.on_wallet("get", &["n"]).ok(), "a\nb\n\n");
}

#[test]
fn without_a_terminal_the_password_is_the_first_line_and_the_value_the_rest() {
    let sandbox = Sandbox::with_wallet();
    let input = format!("{PASSWORD}\nsecret\n");
    sandbox.akt(&["set", WALLET, "a"]).stdin(&input).ok();
    sandbox
        .akt(&["store", WALLET, "--", "b"])
        .stdin(&input)
        .ok();
    assert_eq!(
        sandbox.on_wallet("get", &["a", "b"]).ok(),
        "secret\nsecret\n\n"
    );
}

#[test]
fn with_a_terminal_piped_data_is_never_taken_for_the_password() {
    let sandbox = Sandbox::with_wallet();
    let store = sandbox
        .akt(&["store", WALLET, "--", "b"])
        .stdin("one\ntwo\n");
    store.on_terminal().answer_hidden("password", PASSWORD).ok();
    assert_eq!(sandbox.value("b"), "one\ntwo\n");
}

#[test]
fn set_asks_for_the_value_hidden_and_holds_no_lock_meanwhile() {
    let sandbox = Sandbox::with_wallet();
    let mut terminal = sandbox.on_wallet("set", &["pin"]).on_terminal();
    terminal.expect("Value of");
    sandbox.set("other", "x");
    assert!(
        !terminal
            .answer_hidden("'pin'", "4711")
            .ok()
            .contains("4711")
    );
    assert_eq!(
        sandbox.on_wallet("get", &["pin", "other"]).ok(),
        "4711\nx\n"
    );
}

#[test]
fn create_makes_only_a_missing_wallet() {
    let sandbox = Sandbox::new();
    sandbox.on_wallet("set", &["a", "1"]).fails("'akt create'");
    sandbox
        .on_wallet("store", &["--create", "absent"])
        .fails("does not exist");
    assert!(!sandbox.path(WALLET).exists());
    sandbox
        .on_wallet("set", &["--create", "-c", "1", "a", "1"])
        .ok();
    sandbox.on_wallet("store", &["--create", "--", "b"]).ok();
    assert_eq!(sandbox.names(), ["a", "b"]);
    assert_eq!(sandbox.mode(WALLET), 0o600);
}

#[test]
fn a_name_has_a_limit() {
    let sandbox = Sandbox::with_wallet();
    let longest = "n".repeat(3000);
    sandbox.set(&longest, "v");
    sandbox
        .on_wallet("set", &[&"n".repeat(3001), "v"])
        .fails("3000");
    sandbox.on_wallet("set", &[".akt/x", "v"]).fails(".akt/");
    assert_eq!(sandbox.names(), [longest]);
}

#[test]
fn list_takes_a_part_of_a_name_or_wildcards() {
    let sandbox = with_values(&["Bank/pin", "bank.txt", "web/a.txt", "x [old]"]);
    let listed = |pattern| sandbox.names_in(sandbox.on_wallet("list", &[pattern]));
    assert_eq!(listed("bank"), ["Bank/pin", "bank.txt"]);
    assert_eq!(listed("*.txt"), ["bank.txt", "web/a.txt"]);
    assert_eq!(listed("[wx]*"), ["web/a.txt", "x [old]"]);
    assert_eq!(listed("[old"), ["x [old]"]);
    assert_eq!(sandbox.on_wallet("list", &["nothing"]).ok(), "");
}

#[test]
fn names_cannot_drive_the_terminal() {
    let sandbox = Sandbox::with_wallet();
    let name = OsStr::from_bytes(b"a\x1b[2J\n\xc2\x9b\xff");
    let shown = r"a\x1b[2J\n\u{9b}\xff";
    sandbox.on_wallet("get", &[]).arg(name).fails(shown);
    sandbox.on_wallet("set", &[]).arg(name).arg("v").ok();
    assert!(sandbox.on_wallet("list", &[]).ok().contains(shown));
    let json = sandbox.on_wallet("list", &["--json"]).ok();
    assert!(json.contains("a\\u001b[2J\\n\\u009b\u{fffd}"), "{json}");
    assert!(json.contains(r#""name_base64": "YRtbMkoKwpv/""#), "{json}");
}

#[test]
fn near_names_are_suggested_only_on_a_terminal() {
    let sandbox = with_values(&["web/github", "wifi"]);
    for command in ["get", "remove", "extract"] {
        let run = || sandbox.on_wallet(command, &["githbu"]);
        assert_eq!(run().fails("").stderr, "akt: value 'githbu' not found\n");
        let (_, screen) = run().on_terminal().finish();
        assert!(screen.ends_with("did you mean 'web/github'?\n"), "{screen}");
    }
}

#[test]
fn a_full_directory_is_removed_only_when_asked() {
    let sandbox = with_values(&["d-beside", "web/a", "web/b"]);
    sandbox.write("d/e/f", "1");
    sandbox.on_wallet("store", &["d"]).ok();
    sandbox.on_wallet("remove", &["web/a", "d"]).fails("add -r");
    sandbox.on_wallet("remove", &["d/e", "d/e/f"]).ok();
    assert_eq!(sandbox.names(), ["d", "d-beside", "web/a", "web/b"]);
    sandbox.on_wallet("remove", &["-r", "d", "web/"]).ok();
    assert_eq!(sandbox.names(), ["d-beside"]);
}

#[test]
fn a_child_is_removed_only_by_force() {
    let sandbox = with_values(&["team/note"]);
    let add = ["team/child", "--new-password", "inner", "-c", "1"];
    sandbox.on_wallet("wallet-add", &add).ok();
    sandbox
        .on_wallet("set", &["team/child", "v"])
        .fails("type wallet");
    sandbox
        .on_wallet("remove", &["team/child"])
        .fails("--force");
    sandbox
        .on_wallet("remove", &["-r", "team"])
        .fails("--force");
    assert_eq!(sandbox.names(), ["team/child", "team/note"]);
    sandbox.on_wallet("remove", &["--force", "team/child"]).ok();
    assert_eq!(sandbox.names(), ["team/note"]);
}

#[test]
fn a_directory_is_renamed_with_all_that_it_holds() {
    let sandbox = with_values(&["d-beside", "taken/e/f"]);
    sandbox.write("d/e/f", "content");
    sandbox.chmod("d/e/f", 0o751);
    sandbox.on_wallet("store", &["d"]).ok();
    let before = sandbox.names();
    let rename = |old, new| sandbox.on_wallet("rename", &[old, new]);
    rename("d", "taken").fails("'taken/e/f' exists");
    rename("d", "d/inner").fails("into itself");
    rename("d", "d-beside/d").fails("not a directory");
    rename("absent", "x").fails("value 'absent' not found");
    assert_eq!(sandbox.names(), before);

    rename("d/", "x/y").ok();
    rename("taken", "web").ok();
    rename("d-beside", "web/").ok();
    let after = ["web/d-beside", "web/e/f", "x", "x/y", "x/y/e", "x/y/e/f"];
    assert_eq!(sandbox.names(), after);
    sandbox.on_wallet("extract", &["x"]).ok();
    assert_eq!(sandbox.read("x/y/e/f"), b"content");
    assert_eq!(sandbox.mode("x/y/e/f"), 0o751);
}

#[test]
fn rename_makes_no_value_that_is_also_a_directory() {
    let sandbox = Sandbox::with_wallet();
    for name in ["bank/pin", "mail", "note"] {
        sandbox.set(name, "x");
    }
    sandbox
        .on_wallet("rename", &["mail", "bank"])
        .fails("'bank/'");
    sandbox
        .on_wallet("rename", &["mail", "note/mail"])
        .fails("is not a directory");
    sandbox.on_wallet("rename", &["mail", "mail/old"]).ok();
    sandbox.on_wallet("rename", &["bank/pin", "bank"]).ok();
    assert_eq!(sandbox.names(), ["bank", "mail/old", "note"]);
}

#[test]
fn cp_and_rename_replace_only_by_force() {
    let sandbox = Sandbox::with_values(&[("a", "1"), ("b", "2"), ("d/d/x", "3"), ("d/x", "4")]);
    let run = |command, arguments: &[&str]| sandbox.on_wallet(command, arguments);
    for command in ["cp", "rename"] {
        run(command, &["a", "b"]).fails("--force");
        run(command, &["-f", "a", "a"]).fails("itself");
        run(command, &["-f", "a", "d"]).fails("is a directory");
    }
    run("cp", &["-f", "a", "b"]).ok();
    run("cp", &["d", "e"]).ok();
    run("rename", &["-f", "a", "e/x"]).ok();
    assert_eq!(sandbox.names(), ["b", "d/d/x", "d/x", "e/d/x", "e/x"]);
    assert_eq!(
        run("get", &["b", "d/x", "e/d/x", "e/x"]).ok(),
        "1\n4\n3\n1\n"
    );

    let large = crate::support::noise(1, 9 << 20);
    sandbox.write("large", &large);
    sandbox
        .sh("chmod 750 large; touch -d @1000000000 large")
        .ok();
    run("store", &["large"]).ok();
    run("cp", &["large", "copy"]).ok();
    run("extract", &["copy"]).ok();
    assert!(sandbox.read("copy") == large);
    assert_eq!(sandbox.sh("stat -c %a.%Y copy").ok(), "750.1000000000\n");
}

#[test]
fn names_are_listed_alone_or_as_a_tree() {
    let names = ["a.x", "a/b/c", "a/b/d", "a/e", "z\n/y"];
    let sandbox = Sandbox::with_values(&names.map(|name| (name, "1")));
    assert_eq!(
        sandbox.on_wallet("list", &["--names", "a/b"]).ok(),
        "a/b/c\na/b/d\n"
    );
    let tree = "a.x\na/\n├── b/\n│   ├── c\n│   └── d\n└── e\nz\\n/\n└── y\n";
    assert_eq!(sandbox.on_wallet("list", &["--tree"]).ok(), tree);
}

#[test]
fn set_warns_when_it_cuts_a_value_that_is_not_text() {
    let sandbox = Sandbox::with_wallet();
    let said = |value: &[u8]| {
        sandbox
            .on_wallet("set", &["k"])
            .stdin(value)
            .outcome()
            .stderr
    };
    for value in [&b"\0\xff\n"[..], b"\0\r\n", b"\xff\n"] {
        assert!(said(value).contains("akt store"));
    }
    assert_eq!(said(b"text\n") + &said(b"\0\xff"), "");
}
