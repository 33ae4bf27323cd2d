//! What holds for every command: errors, logging, pipes, and the process itself.

use std::fs;
use std::os::unix::fs::symlink;

use crate::support::{Outcome, PASSWORD, Sandbox, WALLET, noise};

#[test]
fn transcripts() {
    let cases = trycmd::TestCases::new();
    cases.env("XDG_CONFIG_HOME", "/nonexistent");
    cases.env("XDG_RUNTIME_DIR", "/nonexistent");
    cases.env("AKT_WALLET", "");
    cases.case("tests/transcripts/*.trycmd");
}

#[test]
fn usage_errors_never_repeat_an_argument() {
    let sandbox = Sandbox::with_wallet();
    for arguments in [
        &["hunter2"][..],
        &["-phunter2", "get"],
        &["-t", "hunter2", "get"],
        &["get", WALLET, "--pasword=hunter2"],
        &["get", WALLET, "--passfd", "hunter2"],
        &["set", WALLET, "name", "--hunter2"],
        &["set", WALLET, "name", "my", "hunter2"],
        &["list", WALLET, "--json=hunter2"],
        &["config", "a", "b", "hunter2"],
    ] {
        let outcome = sandbox.akt(arguments).fails("akt help");
        assert!(!outcome.to_string().contains("hunter2"), "{outcome}");
    }
    sandbox.akt(&[]).fails("Commands:");
}

#[test]
fn the_log_tells_the_steps_and_no_secret() {
    let sandbox = Sandbox::with_wallet();
    sandbox.write("file", "hunter2");
    for command in [
        &["set", "a", "hunter2"][..],
        &["store", "file"],
        &["get", "a"],
        &["extract", "a"],
    ] {
        let run = sandbox.akt(&["-vvv"]).args(command);
        let log = run.args(["-k", WALLET, "-p", PASSWORD]).outcome().stderr;
        assert!(log.contains("akt: info: unlocked"), "{log}");
        assert!(!log.contains("hunter2") && !log.contains(PASSWORD), "{log}");
    }
}

#[test]
fn a_closed_pipe_and_a_missing_home_make_no_noise() {
    let sandbox = Sandbox::with_wallet();
    sandbox
        .on_wallet("store", &["--", "big"])
        .stdin(noise(1, 3 << 20))
        .ok();
    for (command, arguments) in [
        ("list", &[][..]),
        ("get", &["big"]),
        ("info", &[]),
        ("verify", &[]),
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let run = sandbox.on_wallet(command, arguments).env_remove("HOME");
        let outcome = Outcome::of(run.into_command().stdout(writer).spawn().unwrap());
        assert!(
            outcome.status.success() && outcome.stderr.is_empty(),
            "{outcome}"
        );
    }
}

#[test]
#[cfg(target_os = "linux")]
fn output_that_cannot_be_written_is_a_failure() {
    let sandbox = Sandbox::with_values(&[("a", "1")]);
    let script = format!("akt get {WALLET} -p {PASSWORD} a > /dev/full");
    sandbox.sh(&script).fails("No space left");
}

#[test]
fn core_dumps_are_off() {
    let sandbox = Sandbox::new();
    // The password command inherits akt's limit, and makes it the password.
    let script = "ulimit -c $(ulimit -Hc); akt create w.akt -c 1 --passcmd \"sh -c 'ulimit -c'\"";
    sandbox.sh(script).ok();
    sandbox.akt(&["list", WALLET, "-p", "0"]).ok();
}

#[test]
fn a_link_to_the_wallet_and_its_mode_survive_every_command() {
    let sandbox = Sandbox::with_wallet();
    fs::rename(sandbox.path(WALLET), sandbox.path("real")).unwrap();
    symlink("real", sandbox.path(WALLET)).unwrap();
    sandbox.chmod("real", 0o640);
    sandbox.write("file", noise(1, 100_000));
    for (command, arguments) in [
        ("store", &["file"][..]),
        ("set", &["--create", "a", "1"]),
        ("rename", &["a", "b"]),
        ("remove", &["file"]),
        ("compact", &[]),
        ("rekey", &[]),
        ("password-add", &["--new-password", "other", "-c", "1"]),
    ] {
        sandbox.on_wallet(command, arguments).ok();
        assert!(sandbox.path(WALLET).is_symlink(), "{command}");
        assert_eq!(sandbox.mode("real"), 0o640, "{command}");
    }
    assert_eq!(
        sandbox.akt(&["get", "real", "-p", "other", "b"]).ok(),
        "1\n"
    );
}

#[test]
fn what_is_not_a_whole_wallet_is_named_and_left_alone() {
    let sandbox = Sandbox::with_values(&[("a", "1")]);
    let whole = sandbox.read(WALLET);
    for (content, message) in [
        (&b""[..], "the file is not a keystore"),
        (&noise(1, 16384), "the file is not a keystore"),
        (&whole[..8192], "the keystore file is corrupted"),
        (&whole[..5000], "the keystore file is corrupted"),
    ] {
        sandbox.write(WALLET, content);
        let outcome = sandbox
            .on_wallet("set", &["--create", "a", "2"])
            .fails(message);
        assert_eq!(outcome.stderr.lines().count(), 1, "{outcome}");
        sandbox.on_wallet("list", &[]).fails(message);
        assert_eq!(sandbox.read(WALLET), content);
    }
    sandbox.program("mkfifo", &["pipe"]).ok();
    for path in ["pipe", "."] {
        sandbox
            .akt(&["list", path, "-p", "x"])
            .fails("not a keystore");
    }
}

#[test]
fn unused_space_is_zeros_only_when_asked() {
    let zeros = |global: &[&str], setting: &str| {
        let sandbox = Sandbox::with_wallet();
        sandbox.write("settings", setting);
        let run = sandbox.akt(&["-c", "settings"]).args(global);
        run.args(["set", WALLET, "-p", PASSWORD, "a", "1"]).ok();
        let file = sandbox.read(WALLET);
        let block = file.chunks(4096).find(|block| block.starts_with(&[3, 3]));
        block.unwrap()[100..4000] == [0; 3900]
    };
    assert!(!zeros(&[], ""));
    assert!(zeros(&["-z"], ""));
    assert!(zeros(&[], "fill-zero=true"));
}

#[test]
fn a_bad_setting_is_named_by_its_line_and_can_be_mended() {
    let sandbox = Sandbox::with_wallet();
    sandbox.write(
        "../home/.config/akt/akt.properties",
        "# mine\nfill-zero=maybe\n",
    );
    sandbox
        .on_wallet("list", &[])
        .fails("line 2: fill-zero must be");
    sandbox.akt(&["config", "--unset", "fill-zero"]).ok();
    sandbox.on_wallet("list", &[]).ok();
}

#[test]
fn long_work_shows_progress_only_on_a_terminal() {
    let sandbox = Sandbox::with_wallet();
    let script = format!(
        "{{ head -c 9000000 /dev/zero; sleep 1; echo; }} | akt store {WALLET} -p {PASSWORD} -- x"
    );
    let run = || sandbox.sh(&script);
    let piped = run().spawn();
    assert_eq!(Outcome::of(piped).stderr, "");
    assert!(run().on_terminal().ok().contains("Storing"));
}
