//! Real programs at work in a mount.

use super::Site;
use crate::support::{have, noise};

/// A tree with all that a wallet can hold.
fn make_tree(site: &Site) {
    for number in 0..40 {
        let name = format!("tree/d{}/file {number}", number % 4);
        site.write(name, noise(number, number.pow(3) as usize));
    }
    site.shell(
        r#"cd tree; mkdir empty; ln -s d0 link; echo > "$(printf 'caf\351')"
        chmod 755 d1 'd1/file 1'; chmod 444 'd2/file 2'; touch -d '2001-02-03 04:05:06.789' d3/*"#,
    );
}

#[test]
fn fsx_finds_no_fault() {
    if !have(&["fsx"]) {
        return;
    }
    Site::each_mount(|site, _| {
        // Every msync is a commit, which would leave the test waiting for the disk.
        let weights = "[weights]\nmapwrite = 0.5\nclose_open = 0.5\nsendfile = 1\n";
        site.write("fsx.toml", format!("flen = 1000000\n{weights}"));
        site.program("fsx", &["-N", "1500", "-S", "1", "-f", "fsx.toml", "m/f"])
            .ok();
    });
}

#[test]
fn git_clones_commits_and_checks() {
    if !have(&["git"]) {
        return;
    }
    Site::each_mount(|site, options| {
        make_tree(site);
        site.shell(
            "git config --global user.name test; git config --global user.email test@example.org
            git -C tree init -q; git -C tree add .; git -C tree commit -qm first
            git clone -q tree m/clone; cd m/clone
            git mv d0 moved; echo more >> 'd1/file 1'; git commit -qam second; git gc -q",
        );
        site.remount(options);
        let check = "cd m/clone; git fsck --strict; git status --short; git log --format=%s";
        assert_eq!(site.shell(check), "second\nfirst\n");
    });
}

#[test]
fn rsync_copies_nothing_the_second_time() {
    if !have(&["rsync"]) {
        return;
    }
    Site::each_mount(|site, options| {
        make_tree(site);
        assert_ne!(site.shell("rsync -ai tree m"), "");
        site.remount(options);
        assert_eq!(site.shell("rsync -ai tree m; rsync -aic tree m"), "");
    });
}

#[test]
fn tar_unpacks_and_extract_agrees() {
    let Some(site) = Site::new() else { return };
    make_tree(&site);
    site.mount(&[]);
    site.shell("tar cf tree.tar --format=posix tree; tar xpf tree.tar -C m");
    site.remount(&[]);
    assert_eq!(site.shell("tar df tree.tar -C m"), "");
    site.unmount();
    site.shell("akt extract $W -p $P -o out tree; tar df tree.tar -C out");
}

#[test]
fn vim_saves() {
    if !have(&["vim"]) {
        return;
    }
    let Some(site) = Site::new() else { return };
    site.set("note", "old text");
    site.mount(&[]);
    site.shell("vim -Nu NONE -i NONE -es -c 'set backupskip= | s/old/new/ | wq' m/note");
    site.unmount();
    assert_eq!(site.names(), ["note"]);
    assert_eq!(site.get("note"), b"new text\n");
}

#[test]
fn sqlite_keeps_a_sound_database() {
    if !have(&["sqlite3"]) {
        return;
    }
    Site::each_mount(|site, options| {
        let sql = |text| site.program("sqlite3", &["-bail", "m/db", text]).ok();
        sql("create table t(n, b); create index i on t(b);
            insert into t select value, randomblob(300) from generate_series(1, 3000);
            delete from t where n % 3 = 0; vacuum; pragma journal_mode = wal;
            update t set b = randomblob(500) where n % 5 = 0;");
        site.remount(options);
        assert_eq!(
            sql("pragma integrity_check; select count(*) from t"),
            "ok\n2000\n"
        );
    });
}
