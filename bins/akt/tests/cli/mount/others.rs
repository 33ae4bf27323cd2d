//! Other commands and other programs, while a wallet is mounted.

use std::fs;
use std::io::{Read, Write};

use rustix::io::Errno;
use rustix::process::Signal;

use super::{Site, assert_errno, new_file, stop};
use crate::support::{Outcome, WALLET, have, noise, wait_until};

fn save(site: &Site, name: &str, value: &[u8]) {
    let mut file = fs::File::create(site.at(name)).unwrap();
    file.write_all(value).unwrap();
    file.sync_all().unwrap();
}

fn conflict_copy(site: &Site) -> String {
    let files = fs::read_dir(site.path("")).unwrap().map(Result::unwrap);
    let mut names = files
        .filter(|it| it.path().is_file())
        .map(|it| it.file_name().into_string().unwrap());
    names.find(|name| name.contains(".conflict-")).unwrap()
}

#[test]
fn reading_commands_see_the_last_save() {
    let Some(site) = Site::new() else { return };
    site.on_wallet("otp", &["otpauth://totp/site?secret=GEZDGNBVGY3TQOJQ"])
        .ok();
    site.mount(&[]);
    for value in ["first", "second"] {
        save(&site, "token", value.as_bytes());
        assert_eq!(site.get("token"), value.as_bytes());
    }
    assert!(site.names().contains(&"token".into()));
    assert_eq!(site.on_wallet("extract", &["--", "token"]).ok(), "second");
    assert!(site.on_wallet("otp", &["site"]).ok().contains("code: "));
    let echo = [
        "--env",
        "T=token",
        "--",
        "sh",
        "-c",
        "echo $T | tee m/echo; sync m/echo",
    ];
    assert_eq!(site.on_wallet("run", &echo).ok(), "second\n");
    assert!(
        site.on_wallet("export", &["--format", "json"])
            .ok()
            .contains("second")
    );
    site.on_wallet("verify", &[]).ok();
    for (command, arguments) in [
        ("extract", &["token", "-o", "m/new/out"][..]),
        ("backup", &["m/copy.akt"]),
        ("mount", &["--read-only", "elsewhere"]),
    ] {
        fs::create_dir_all(site.path("elsewhere")).unwrap();
        site.on_wallet(command, arguments).fails("is mounted at");
    }
    site.on_wallet("backup", &["copy.akt"]).ok();
    assert_eq!(site.on("copy.akt", "get", &["-n", "token"]).ok(), "second");
    site.unmount();
}

#[test]
fn a_slow_reader_keeps_its_version_while_the_mount_goes_on() {
    let Some(site) = Site::new() else { return };
    let (old, new) = (noise(1, 3_000_000), noise(2, 3_000_000));
    site.mount(&[]);
    save(&site, "big", &old);
    let mut reader = site.on_wallet("extract", &["--", "big"]).spawn();
    let mut first = [0];
    reader
        .stdout
        .as_mut()
        .unwrap()
        .read_exact(&mut first)
        .unwrap();
    fs::write(site.at("big"), &new).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| fs::File::open(site.at("big")).unwrap().sync_all().unwrap());
        assert!(Outcome::of(reader).stdout == old[1..]);
    });
    assert!(site.get("big") == new);
    site.unmount();
}

#[test]
fn backups_of_a_busy_mount_are_whole() {
    let Some(site) = Site::new() else { return };
    site.mount(&[]);
    save(&site, "f", &[0; 300_000]);
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| {
            for round in 1..40 {
                save(&site, "next", &[round; 300_000]);
                fs::rename(site.at("next"), site.at("f")).unwrap();
            }
        });
        loop {
            site.on_wallet("backup", &["--force", "copy.akt"]).ok();
            let value = site.on("copy.akt", "get", &["-n", "f"]).bytes();
            assert!(value == [value[0]; 300_000]);
            if writer.is_finished() {
                break;
            }
        }
    });
    site.unmount();
}

#[test]
fn changes_to_a_wallet_that_was_taken_go_to_a_copy() {
    for script in [
        "cp $W new; mv new $W",
        "cp other.akt $W",
        "rsync -b -I other.akt $W",
        "ln $W snapshot; rsync -I other.akt $W",
    ] {
        let Some(site) = Site::new().filter(|_| have(&["rsync"])) else {
            return;
        };
        site.set("existing", "old");
        site.on("other.akt", "create", &["-c", "1"]).ok();
        let daemon = site.mount_in_foreground(&[]);
        site.shell(script);
        let files =
            || [WALLET, &format!("{WALLET}~"), "snapshot"].map(|it| fs::read(site.path(it)).ok());
        let before = files();
        let mut file = fs::File::create(site.at("existing")).unwrap();
        // The periodic save may come first, and then this is refused.
        let accepted = file.write_all(b"value").is_ok();
        file.sync_all().unwrap();
        assert_errno(file.write_all(b"more"), Errno::ROFS);
        drop(file);
        assert!(
            stop(daemon, Signal::TERM).stderr.contains("akt merge"),
            "{script}"
        );
        assert!(files() == before, "{script}");
        let (copy, expected) = (conflict_copy(&site), if accepted { "value" } else { "" });
        assert_eq!(
            site.on(&copy, "get", &["-n", "existing"]).ok(),
            expected,
            "{script}"
        );
        site.on(&copy, "verify", &[]).ok();
    }
}

#[test]
fn the_conflict_copy_of_a_split_wallet_has_its_own_data_files() {
    let Some(site) = Site::new() else { return };
    site.on_wallet("create", &["-f", "-c", "1", "--split", "2"])
        .ok();
    site.set("existing", "old");
    let daemon = site.mount_in_foreground(&[]);
    site.shell("cp $W new; mv new $W");
    fs::remove_file(site.at("existing")).unwrap();
    stop(daemon, Signal::TERM);
    assert_eq!(site.get("existing"), b"old");
    assert_eq!(site.on(&conflict_copy(&site), "list", &[]).ok(), "");
}

#[test]
fn a_daemon_ends_only_its_own_mount() {
    let Some(site) = Site::new() else { return };
    site.on("other.akt", "create", &["-c", "1"]).ok();
    site.on("other.akt", "set", &["there", "still"]).ok();
    let first = site.mount_in_foreground(&[]);
    let mut open_file = new_file(site.at("open"));
    site.detach();
    wait_until("the lazy unmount", || !site.is_mounted());
    site.on("other.akt", "mount", &["m"]).ok();
    open_file.write_all(b"saved").unwrap();
    assert!(stop(first, Signal::TERM).status.success());
    assert_eq!(fs::read(site.at("there")).unwrap(), b"still");
    assert_eq!(site.get("open"), b"saved");
}
