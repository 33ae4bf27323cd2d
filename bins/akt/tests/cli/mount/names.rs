//! Directories, renaming, and entries that were not made through a mount.

use std::fs;

use rustix::fs::{CWD, RenameFlags, renameat_with};
use rustix::io::Errno;

use super::{Site, assert_errno};
use crate::support::{PASSWORD, WALLET, noise};

#[test]
fn values_are_files_and_files_are_entries() {
    let Some(site) = Site::new() else { return };
    site.set("bank/pin", "1234");
    site.mount(&[]);
    assert_eq!(site.read("m/bank/pin"), b"1234");
    assert_eq!(
        (site.mode("m/bank"), site.mode("m/bank/pin")),
        (0o700, 0o600)
    );
    site.shell("printf 5 >> m/bank/pin; printf x > m/bank/new; mkdir m/empty");
    site.unmount();
    assert_eq!(site.names(), ["bank", "bank/new", "bank/pin", "empty"]);
    assert_eq!(site.get("bank/pin"), b"12345");
}

#[test]
fn a_directory_moves_whole_or_not_at_all() {
    let Some(site) = Site::new() else { return };
    site.mount(&[]);
    site.write("m/a/b/c", "deep");
    site.shell("mkdir m/empty m/full m/full/x; echo > m/ab");
    let rename = |old, new: &str| fs::rename(site.at(old), site.at(new));
    assert_errno(rename("a", "full"), Errno::NOTEMPTY);
    assert_errno(fs::remove_dir(site.at("full")), Errno::NOTEMPTY);
    assert_errno(rename("a", ".akt"), Errno::INVAL);
    assert_errno(rename("a", &"x".repeat(256)), Errno::NAMETOOLONG);
    let exchange = renameat_with(CWD, site.at("a"), CWD, site.at("ab"), RenameFlags::EXCHANGE);
    assert_errno(exchange, Errno::INVAL);

    // There is room for the directory's own new name, but not for those below it.
    let deep = vec!["d".repeat(249); 11].join("/");
    fs::create_dir_all(site.at(&deep)).unwrap();
    assert_errno(
        rename("a", &format!("{deep}/{}", "e".repeat(247))),
        Errno::NAMETOOLONG,
    );
    site.shell("rm -r m/dd* m/full");

    rename("a", "empty").unwrap();
    site.unmount();
    assert_eq!(site.names(), ["ab", "empty", "empty/b", "empty/b/c"]);
    assert_eq!(site.get("empty/b/c"), b"deep");
}

#[test]
fn removing_entries_while_listing_them_skips_none() {
    let Some(site) = Site::new() else { return };
    site.mount(&[]);
    site.shell("cd m; seq -f %0100g 600 | xargs touch");
    let remove = |entry: std::io::Result<fs::DirEntry>| fs::remove_file(entry.unwrap().path());
    let removed = fs::read_dir(site.at("")).unwrap().map(remove);
    assert_eq!(removed.filter(Result::is_ok).count(), 600);
    site.unmount();
    assert!(site.names().is_empty());
}

#[test]
fn names_that_cannot_be_paths_get_others_and_a_note() {
    let Some(site) = Site::new() else { return };
    let long = "n".repeat(300);
    for name in ["a", "a/b", "a~1", "../up", "/root", "d//e", "d/", &long] {
        site.set(name, name);
    }
    let notes = site.mounting(&[]).outcome().stderr;
    assert!(
        notes.contains("'a' cannot be a path; it appears as 'a~2'"),
        "{notes}"
    );
    assert_eq!(notes.lines().count(), 6, "{notes}");
    let cut = format!("{}~1", &long[..240]);
    let shown = [
        ("a~2", "a"),
        ("a/b", "a/b"),
        ("a~1", "a~1"),
        ("..~1/up", "../up"),
        ("~1/root", "/root"),
        ("d/~1/e", "d//e"),
        ("d/~2", "d/"),
        (&cut, &long),
    ];
    for (path, name) in shown {
        assert_eq!(site.read(site.at(path)), name.as_bytes());
    }
    site.shell("cd m; printf saved > t; mv t a~2; mv d x; mv ..~1/up up; rm -r a ~1 nn*");
    assert_errno(fs::write(site.at("a"), ""), Errno::EXIST);
    site.unmount();
    assert_eq!(site.names(), ["a", "a~1", "up", "x/", "x//e"]);
    assert_eq!(site.get("a"), b"saved");
}

#[test]
fn a_child_wallet_is_closed_in_its_parent_and_mounts_by_itself() {
    let Some(site) = Site::new() else { return };
    site.on_wallet("wallet-add", &["kid", "--new-password", "own", "-c", "1"])
        .ok();
    let child = ["--child", "kid", "--child-password", "own"];
    site.mount(&child);
    site.write("m/inner", noise(1, 50_000));
    site.unmount();

    let notes = site.mounting(&[]).outcome().stderr;
    assert!(notes.contains("'kid' is a child wallet"), "{notes}");
    assert_errno(fs::read(site.at("kid")), Errno::ACCESS);
    assert_errno(fs::remove_file(site.at("kid")), Errno::PERM);
    site.write("m/outer", noise(2, 50_000));
    assert_errno(fs::rename(site.at("outer"), site.at("kid")), Errno::PERM);
    site.remount(&child);
    assert_eq!(site.shell("ls m"), "inner\n");
    assert!(site.read("m/inner") == noise(1, 50_000));
}

#[test]
fn a_split_wallet_mounts() {
    let Some(site) = Site::new() else { return };
    site.on_wallet("create", &["-f", "-c", "1", "--split", "3"])
        .ok();
    site.mount(&[]);
    site.write("m/f", noise(1, 3_000_000));
    site.unmount();
    assert!(site.get("f") == noise(1, 3_000_000));
    assert!(site.read(WALLET).len() < 200_000);
}

#[test]
fn a_value_of_the_ada_tool_can_be_changed_in_place() {
    let Some(site) = Site::new() else { return };
    site.copy_fixtures();
    let index: serde_json::Value = serde_json::from_slice(&site.read("index.json")).unwrap();
    let password = index["basic.akt"]["unlock"][1].as_str().unwrap();
    site.akt(&["password-set", "basic.akt", "-p", password, "-c", "1"])
        .args(["--new-password", PASSWORD])
        .ok();
    site.shell("mv basic.akt $W");
    site.mount(&[]);
    let append = |tree| format!("find {tree} -type f -exec sh -c 'echo more >> \"$0\"' {{}} ';'");
    site.shell(&format!(
        "cp -r m copy; {}; {}",
        append("m"),
        append("copy")
    ));
    site.remount(&[]);
    assert_ne!(site.shell("diff -r m copy; find m -size +8k"), "");
}
