//! Starting, ending, and living beside other commands.

use std::fs;
use std::io::Write;
use std::os::unix::process::CommandExt;

use rustix::io::Errno;
use rustix::process::{Signal, getuid};

use super::{Site, assert_errno, new_file, stop};
use crate::support::{Outcome, PASSWORD, WALLET, have, noise, wait_until};

#[test]
fn a_mount_that_cannot_start_says_why() {
    let Some(site) = Site::new() else { return };
    site.akt(&["mount", WALLET, "-p", "wrong", "m"])
        .fails("invalid password");
    let cases = [
        (&[][..], "missing the directory"),
        (&["m", "n"], "too many operands"),
        (&["nowhere"], "cannot mount on 'nowhere'"),
        (&[WALLET], "not a directory"),
        (&["."], "would hide the wallet"),
    ];
    for (operands, cause) in cases {
        site.on_wallet("mount", operands).fails(cause);
    }
    assert!(!site.is_mounted());
}

#[test]
fn the_daemon_keeps_no_descriptor_and_shows_no_password() {
    let Some(site) = Site::new() else { return };
    // This returns only once the pipe has no writer left.
    site.shell("x=$(akt mount $W -p $P m 3>&1 2>&1)");
    let processes = fs::read_dir("/proc").unwrap().flatten();
    let mut titles = processes.filter_map(|it| fs::read_to_string(it.path().join("cmdline")).ok());
    let ours = titles.find(|title| title.starts_with("akt\0mount\0/"));
    assert!(!ours.unwrap().contains(PASSWORD));
}

#[test]
fn unmounting_and_signals_save_and_end_it() {
    let Some(site) = Site::new() else { return };
    let daemon = site.mount_in_foreground(&[]);
    site.write("m/f", "unmounted");
    site.detach();
    assert!(Outcome::of(daemon).status.success());
    assert_eq!(site.get("f"), b"unmounted");

    for signal in [Signal::INT, Signal::TERM] {
        let (daemon, name) = (site.mount_in_foreground(&[]), signal.as_raw().to_string());
        let mut still_open = new_file(site.at(&name));
        still_open.write_all(b"one ").unwrap();
        still_open.write_all(b"two").unwrap();
        let outcome = stop(daemon, signal);
        assert!(outcome.status.success() && !site.is_mounted(), "{outcome}");
        assert_errno(still_open.write_all(b"late"), Errno::NOTCONN);
        assert_eq!(site.get(&name), b"one two");
    }
}

#[test]
fn the_daemon_outlives_the_terminal_that_asked_for_the_password() {
    let Some(site) = Site::new() else { return };
    let mut terminal = site.akt(&["mount", WALLET, "m"]).on_terminal();
    terminal.answer_hidden("password", PASSWORD).ok();
    assert!(site.is_mounted());
    site.write("m/f", "before");
    drop(terminal);
    site.shell("printf ' and after' >> m/f");
    site.unmount();
    assert_eq!(site.get("f"), b"before and after");
}

#[test]
fn other_commands_say_where_it_is_mounted() {
    let Some(site) = Site::new() else { return };
    site.mount(&[]);
    site.shell("mkdir n; ln -s $W link.akt");
    let place = format!(
        "is mounted at '{}'",
        site.path("m").canonicalize().unwrap().display()
    );
    site.on_wallet("set", &["a", "b"]).fails(&place);
    site.on_wallet("sync", &["remote"]).fails(&place);
    assert!(!site.path("remote").exists());
    site.akt(&["remove", "link.akt", "-p", PASSWORD, "a"])
        .fails(&place);
    site.on_wallet("create", &["-f", "-c", "1"]).fails(&place);
    site.on_wallet("mount", &["n"]).fails(&place);
    site.mounting(&[]).fails("already mounted");
}

#[test]
fn a_read_only_mount_changes_nothing_and_lets_readers_in() {
    let Some(site) = Site::new() else { return };
    site.set("a", "value");
    let before = site.read(WALLET);
    site.mount(&["--read-only"]);
    assert_eq!(site.read("m/a"), site.get("a"));
    assert_errno(fs::write(site.at("a"), ""), Errno::ROFS);
    assert_errno(fs::remove_file(site.at("a")), Errno::ROFS);
    site.on_wallet("set", &["a", "b"]).fails("is mounted at");
    site.unmount();
    assert!(site.read(WALLET) == before);
}

#[test]
fn only_the_user_who_mounted_can_enter() {
    let Some(site) = Site::new() else { return };
    site.mount(&[]);
    assert!(
        !site
            .shell("grep \"$(pwd -P)/m \" /proc/mounts")
            .contains("allow_other")
    );
    if getuid().is_root() {
        site.shell("chmod 755 .. . m");
        let can_list = |directory| {
            let mut ls = site.program("ls", &[directory]).into_command();
            ls.uid(65534).gid(65534).output().unwrap().status.success()
        };
        assert!(can_list("-d") && !can_list("m"));
    }
}

#[test]
fn the_kernel_keeps_contents_only_if_told_to() {
    if !have(&["fincore", "git"]) {
        return;
    }
    Site::each_mount(|site, options| {
        site.write("m/f", noise(1, 100_000));
        site.read("m/f");
        let cached = || site.shell("fincore -nbo RES m/f").trim() != "0";
        assert_eq!(cached(), !options.is_empty());
        if options.is_empty() {
            // git maps the file, for which the kernel needs pages.
            site.shell("git hash-object m/f");
            wait_until("the pages to go", || !cached());
        }
    });
}
