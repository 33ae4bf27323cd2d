//! A killed daemon, a damaged block and a full disk.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::thread;

use rustix::fs::OFlags;
use rustix::io::Errno;
use rustix::process::Signal;

use super::{BOTH_CACHES, Site, assert_errno, new_file, stop};
use crate::support::{PASSWORD, WALLET, noise, wait_until};

#[test]
fn a_kill_keeps_all_that_was_synced() {
    for options in BOTH_CACHES {
        let Some(site) = Site::new() else { return };
        let daemon = site.mount_in_foreground(options);
        let (mut synced, mut unlinked) = (new_file(site.at("synced")), new_file(site.at("gone")));
        unlinked.write_all(b"open to the end").unwrap();
        fs::remove_file(site.at("gone")).unwrap();
        synced.write_all(&noise(1, 3_000_000)).unwrap();
        synced.sync_all().unwrap();
        synced.write_all(&noise(2, 6_000_000)).unwrap();
        stop(daemon, Signal::KILL);
        site.mounting(&[]).fails("fusermount3 -u");
        site.unmount();
        assert_eq!(site.names(), ["synced"]);
        assert!(site.get("synced").starts_with(&noise(1, 3_000_000)));

        let daemon = site.mount_in_foreground(options);
        let mut open = File::options();
        open.append(true)
            .create(true)
            .custom_flags(OFlags::SYNC.bits() as i32);
        open.open(site.at("journal"))
            .unwrap()
            .write_all(b"entry")
            .unwrap();
        stop(daemon, Signal::KILL);
        assert_eq!(site.get("journal"), b"entry");
    }
}

#[test]
fn changes_are_saved_without_being_asked() {
    let Some(site) = Site::new() else { return };
    site.mount(&[]);
    site.write("m/f", "patient");
    wait_until("the save", || {
        fs::copy(site.path(WALLET), site.path("copy.akt")).unwrap();
        site.akt(&["get", "copy.akt", "-p", PASSWORD, "f"])
            .outcome()
            .stdout
            == b"patient\n"
    });
}

#[test]
fn a_file_replaced_by_renaming_is_always_whole() {
    let Some(site) = Site::new() else { return };
    let daemon = site.mount_in_foreground(&[]);
    let replace = |round: u8| {
        let mut file = File::create(site.at("new"))?;
        (0..3).try_for_each(|_| file.write_all(&[round; 5000]))?;
        fs::rename(site.at("new"), site.at("f"))
    };
    let is_whole = |bytes: Vec<u8>| bytes.len() == 15_000 && bytes.iter().all(|it| *it == bytes[0]);
    replace(0).unwrap();
    thread::scope(|scope| {
        scope.spawn(|| (0..=255).cycle().try_for_each(replace));
        let check = |round| {
            let file = File::open(site.at("f"));
            let saved = round % 20 != 0 || file.is_ok_and(|file| file.sync_all().is_ok());
            saved && fs::read(site.at("f")).is_ok_and(is_whole)
        };
        let always = (0..200).all(check);
        stop(daemon, Signal::KILL);
        assert!(always);
    });
    site.unmount();
    assert!(is_whole(site.get("f")));
}

#[test]
fn a_damaged_block_fails_only_the_reads_that_need_it() {
    for options in BOTH_CACHES {
        let Some(site) = Site::new() else { return };
        let value = noise(1, 3_000_000);
        site.on_wallet("store", &["--", "bad"]).stdin(&value).ok();
        site.set("good", "fine");
        site.damage_block(WALLET, 3, 500);
        site.mount(options);
        assert_errno(fs::read(site.at("bad")).map(drop), Errno::IO);
        let file = File::options()
            .read(true)
            .write(true)
            .open(site.at("bad"))
            .unwrap();
        let mut start = vec![0; 1_980_000];
        file.read_exact_at(&mut start, 0).unwrap();
        assert!(value.starts_with(&start));
        assert_errno(file.write_at(b"x", 500 * 3984 + 9), Errno::IO);
        drop(file);
        assert_eq!(
            site.shell("echo ! >> m/good; rm m/bad; cat m/good"),
            "fine!\n"
        );
        site.unmount();
        assert_eq!(site.names(), ["good"]);
    }
}

/// Runs on a tmpfs of 16 MiB, in a mount namespace of its own.
const ON_A_FULL_DISK: &str = r#"
    mount -t tmpfs -o size=16m tmpfs disk
    trap 'rm -f disk/filler; umount -l m 2> /dev/null || true' EXIT
    w() { command=$1; shift; akt "$command" disk/w.akt -p pw "$@"; }
    refused() { if "$@" 2> error; then exit 9; fi; grep -q 'No space left' error; }
    w create -c 1
    w mount m "$@" 2> log

    # All that was accepted is there, and the room of a removed file can be used again.
    head -c 6000000 huge > m/first
    refused cp huge m/last
    size=$(stat -c %s m/last)
    test "$size" -gt 6000000
    refused truncate -s 9M m/first
    rm m/first
    head -c 5000000 huge > m/again
    umount m
    w verify
    head -c "$size" huge > expected
    w get -n last | cmp - expected

    # Another program takes the rest after a write was accepted.
    w mount m "$@" 2> log
    rm m/last m/again
    sync m
    exec 3> m/late
    head -c 3000000 huge >&3
    cat /dev/zero > disk/filler 2> /dev/null || true
    printf more >&3 2> /dev/null && exit 9
    exec 3>&-
    if sync m/late 2> /dev/null; then
        umount m
    else
        umount m
        until grep -q 'waiting for disk space' log; do sleep 0.1; done
    fi
    rm disk/filler
    w verify
    head -c 3000000 huge > expected
    w get -n late | cmp - expected
    echo survived
"#;

#[test]
fn a_full_disk_refuses_writes_and_loses_none() {
    let Some(site) = Site::new() else { return };
    site.write("huge", noise(1, 20_000_000));
    if !site.has_small_disk() {
        return;
    }
    for options in BOTH_CACHES {
        let script = ["-rm", "sh", "-exc", ON_A_FULL_DISK, "sh"];
        let said = site.program("unshare", &script).args(options).ok();
        assert!(said.ends_with("survived\n"), "{said}");
    }
}
