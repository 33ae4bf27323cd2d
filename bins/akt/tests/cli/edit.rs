//! Editing a value.

use std::fs;
use std::path::PathBuf;
use std::process::Child;

use rustix::process::{Pid, Signal, kill_process};

use crate::support::{Outcome, PASSWORD, Sandbox, WALLET, have, send_signal, wait_until};

fn with_note() -> Sandbox {
    Sandbox::with_values(&[("note", "old secret")])
}

/// The path that a test's editor wrote into `where`.
fn edited_path(sandbox: &Sandbox) -> PathBuf {
    String::from_utf8(sandbox.read("where"))
        .unwrap()
        .trim_end()
        .into()
}

/// An editor that stays open until the file `done` appears, and then saves `mine`.
fn open_editor(sandbox: &Sandbox) -> (Child, PathBuf) {
    let body = r#"echo $$ > pid; echo "$1" > part; mv part where
        until [ -e done ] || [ ! -e pid ]; do sleep 0.02; done; printf mine > "$1""#;
    let editor = sandbox.script("waiting", body);
    let _ = fs::remove_file(sandbox.path("where"));
    let child = sandbox
        .on_wallet("edit", &["note"])
        .env("EDITOR", editor)
        .spawn();
    wait_until("the editor", || sandbox.path("where").exists());
    (child, edited_path(sandbox))
}

#[test]
fn the_option_wins_over_visual_and_visual_over_editor() {
    let sandbox = with_note();
    sandbox.script("editor", r#"printf default > "$1""#);
    let path = format!("{}:/usr/bin:/bin", sandbox.path("").display());
    let edit = |arguments| sandbox.on_wallet("edit", arguments).env("PATH", &path);
    let editor = |arguments| edit(arguments).env("EDITOR", "printf editor >");
    for (run, expected) in [
        (edit(&["note"]).env("VISUAL", ""), "default"),
        (editor(&["note"]), "editor"),
        (editor(&["note"]).env("VISUAL", "printf visual >"), "visual"),
        (
            editor(&["note", "-e", "printf option >"]).env("VISUAL", "false"),
            "option",
        ),
    ] {
        run.ok();
        assert_eq!(sandbox.value("note"), expected);
    }
}

#[test]
fn an_editor_may_take_arguments_and_save_by_renaming() {
    let sandbox = with_note();
    let body = r#"[ "$1" = --wait ] && [ -z "$PW" ] || exit 3
        echo "$2" > where; ls -ld "$2" "${2%/*}" | cut -c1-10 > modes
        sed s/old/new/ "$2" > "$2.new"; cp "$2" "$2~"; mv "$2.new" "$2""#;
    sandbox.script("my code", body);
    let edit = sandbox
        .akt(&["edit", WALLET, "--passenv", "PW", "note"])
        .env("PW", PASSWORD);
    edit.env("EDITOR", "'./my code' --wait").ok();
    assert_eq!(sandbox.value("note").trim_end(), "new secret");
    assert_eq!(sandbox.read("modes"), b"drwx------\n-rw-------\n");
    assert!(!edited_path(&sandbox).parent().unwrap().exists());
}

#[test]
fn new_entries_and_files_keep_their_kind_and_mode() {
    let sandbox = Sandbox::with_wallet();
    let editor = sandbox.script("an editor", r#"echo "$1" > where; echo added >> "$1""#);
    sandbox
        .on_wallet("edit", &["$(touch x); 'a"])
        .env("EDITOR", &editor)
        .ok();
    assert_eq!(sandbox.value("$(touch x); 'a"), "added\n");
    assert!(!sandbox.path("x").exists());
    sandbox.script("tool.sh", "true");
    sandbox.on_wallet("store", &["tool.sh"]).ok();
    sandbox
        .on_wallet("edit", &["tool.sh"])
        .env("EDITOR", &editor)
        .ok();
    assert!(edited_path(&sandbox).ends_with("value.sh"));
    sandbox.on_wallet("extract", &["-o", "out", "tool.sh"]).ok();
    assert!(sandbox.read("out/tool.sh").ends_with(b"true\nadded\n"));
    assert_eq!(sandbox.mode("out/tool.sh"), 0o700);
}

#[test]
fn an_editor_that_fails_or_does_nothing_changes_nothing() {
    let sandbox = with_note();
    let before = sandbox.read(WALLET);
    let edit = |name, editor| sandbox.on_wallet("edit", &[name, "-e", editor]);
    sandbox.script("failing", r#"echo "$1" > where; echo half > "$1"; exit 2"#);
    edit("note", "./failing").fails("nothing was changed");
    assert!(!edited_path(&sandbox).exists());
    edit("note", "./no-such-editor").fails("cannot execute the editor");
    edit("note", "rm").fails("nothing was changed");
    edit(".akt/x", "./failing").fails("reserved");
    for name in ["note", "new"] {
        let outcome = edit(name, "true").outcome();
        assert!(
            outcome.status.success() && outcome.stderr.contains("code --wait"),
            "{outcome}"
        );
    }
    assert!(sandbox.read(WALLET) == before);
}

#[test]
fn a_signal_wipes_the_file_and_ends_the_editor() {
    let sandbox = with_note();
    for signal in [Signal::INT, Signal::TERM, Signal::HUP] {
        let (child, path) = open_editor(&sandbox);
        let still_open = fs::File::open(&path).unwrap();
        send_signal(&child, signal);
        let outcome = Outcome::of(child);
        assert!(
            outcome.stderr.contains("interrupted") && !outcome.status.success(),
            "{outcome}"
        );
        assert!(!path.parent().unwrap().exists());
        assert_eq!(
            std::io::read_to_string(still_open).unwrap(),
            "\0".repeat(10)
        );
    }
    assert_eq!(sandbox.value("note"), "old secret");
}

#[test]
fn the_next_edit_wipes_what_a_killed_one_left() {
    let sandbox = with_note();
    let (child, path) = open_editor(&sandbox);
    sandbox.on_wallet("edit", &["other", "-e", "true"]).ok();
    assert!(path.exists(), "a running edit must be left alone");
    let editor = String::from_utf8(sandbox.read("pid"))
        .unwrap()
        .trim()
        .parse()
        .unwrap();
    for pid in [Pid::from_child(&child), Pid::from_raw(editor).unwrap()] {
        kill_process(pid, Signal::KILL).unwrap();
    }
    Outcome::of(child);
    sandbox.on_wallet("edit", &["other", "-e", "true"]).ok();
    wait_until("the wipe", || !path.parent().unwrap().exists());
}

#[test]
fn a_change_during_the_edit_keeps_both_versions() {
    let sandbox = with_note();
    let (child, _) = open_editor(&sandbox);
    sandbox.set("note", "theirs");
    sandbox.write("done", "");
    let outcome = Outcome::of(child);
    assert!(
        outcome.stderr.contains("'note.conflict'") && outcome.status.code() == Some(1),
        "{outcome}"
    );
    assert_eq!(
        [sandbox.value("note"), sandbox.value("note.conflict")],
        ["theirs", "mine"]
    );
}

#[test]
fn a_failed_save_can_be_tried_again() {
    let sandbox = with_note();
    let mut terminal = sandbox
        .on_wallet("edit", &["note", "-e", "mv w.akt away; printf kept >"])
        .on_terminal();
    terminal.expect("not saved yet").expect("tries again");
    fs::rename(sandbox.path("away"), sandbox.path(WALLET)).unwrap();
    terminal.send("\n").ok();
    assert_eq!(sandbox.value("note"), "kept");
}

#[test]
fn vim_keeps_no_copy_whatever_its_vimrc_says() {
    if !have(&["vim"]) {
        return;
    }
    let sandbox = with_note();
    let vimrc = "set nocompatible swapfile backup undofile updatecount=1 viminfo='99,<99
        set directory=~ backupdir=~ undodir=~ viminfofile=~/history";
    fs::write(sandbox.home().join(".vimrc"), vimrc).unwrap();
    std::os::unix::fs::symlink(
        sandbox.sh("command -v vim").ok().trim(),
        sandbox.path("alias"),
    )
    .unwrap();
    for (editor, expected) in [
        ("vim", "old secret!"),
        ("./alias", "old secret!!"),
        ("A=1 vim -N", "old secret!!!"),
    ] {
        let mut terminal = sandbox
            .on_wallet("edit", &["note", "-e", editor])
            .on_terminal();
        terminal
            .expect("old secret")
            .send("yyA!\x1b:w\r:!ls -A ~ > home-meanwhile\r\r:q\r")
            .ok();
        assert_eq!(sandbox.value("note"), expected);
        assert_eq!(sandbox.read("home-meanwhile"), b".vimrc\n");
        assert_eq!(fs::read_dir(sandbox.home()).unwrap().count(), 1);
    }
}

#[test]
fn ctrl_c_is_the_editors_to_handle() {
    let sandbox = with_note();
    for (trap, expected) in [
        ("-", "old secret"),
        ("'printf saved > \"$1\"; exit 0'", "saved"),
    ] {
        let body = format!("trap {trap} INT; echo ready; while sleep 0.05 || true; do :; done");
        let run = sandbox
            .on_wallet("edit", &["note"])
            .env("EDITOR", sandbox.script("editor", &body));
        let (status, _) = run.on_terminal().expect("ready").send("\x03").finish();
        assert_eq!(
            (status.success(), &*sandbox.value("note")),
            (expected == "saved", expected)
        );
    }
}
