//! Contents and attributes.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt, chown, symlink};
use std::time::{Duration, UNIX_EPOCH};

use rustix::fs::{CWD, FileType, Mode, XattrFlags, mknodat, setxattr, statvfs};
use rustix::io::Errno;

use super::{Site, assert_errno, new_file};
use crate::support::{WALLET, noise};

#[test]
fn a_gap_left_by_a_truncation_reads_as_zeros() {
    Site::each_mount(|site, _| {
        let mut file = new_file(site.at("f"));
        file.write_all(&[7; 4096]).unwrap();
        site.shell("truncate -s 8 m/f");
        file.write_all(b"end").unwrap();
        assert_eq!(site.read("m/f"), [&[7; 8][..], &[0; 4088], b"end"].concat());
    });
}

#[test]
fn an_open_file_outlives_its_name() {
    Site::each_mount(|site, _| {
        let steps = ["mv m/f m/g", "rm m/f", "echo new > m/h; mv m/h m/f"];
        for step in steps {
            let mut file = new_file(site.at("f"));
            file.write_all(b"one ").unwrap();
            file.write_all(b"two ").unwrap();
            site.shell(step);
            file.write_all(b"three").unwrap();
            file.sync_all().unwrap();
            let mut text = [0; 13];
            file.read_exact_at(&mut text, 0).unwrap();
            assert_eq!(&text, b"one two three");
            assert_eq!(
                file.metadata().unwrap().nlink(),
                u64::from(step == steps[0])
            );
        }
        assert_eq!(
            site.shell("ls -A m; cat m/f m/g"),
            "f\ng\nnew\none two three"
        );
    });
}

#[test]
fn a_file_created_read_only_can_be_written() {
    Site::each_mount(|site, options| {
        let mut open = File::options();
        open.read(true).write(true).create_new(true).mode(0o444);
        open.open(site.at("object"))
            .unwrap()
            .write_all(b"blob")
            .unwrap();
        site.remount(options);
        assert_eq!(site.read("m/object"), b"blob");
        assert_eq!(site.mode("m/object") & 0o600, 0o400);
    });
}

#[test]
fn modes_times_and_links_survive_a_remount() {
    Site::each_mount(|site, options| {
        site.write("m/d/f", "text");
        symlink("../nowhere", site.at("d/link")).unwrap();
        let before_1970 = UNIX_EPOCH - Duration::new(5, 123_456_789);
        File::open(site.at("d/f"))
            .unwrap()
            .set_modified(before_1970)
            .unwrap();
        site.shell("chmod 751 m/d; chmod 4640 m/d/f; seq 3 > m/log; seq 3 >> m/log");
        let describe = || site.shell("find m/* -printf '%p %y %m %s %T@ %l\n'");
        let before = describe();
        assert!(
            before.contains("m/d d 751") && before.contains("m/d/f f 4640 4"),
            "{before}"
        );
        site.remount(options);
        assert_eq!(describe(), before);
        assert_eq!(
            site.at("d/f").metadata().unwrap().modified().unwrap(),
            before_1970
        );
        assert_eq!(site.shell("readlink m/d/link"), "../nowhere\n");
    });
}

#[test]
fn what_the_format_cannot_hold_is_refused() {
    let Some(site) = Site::new() else { return };
    site.mount(&[]);
    let file = new_file(site.at("f"));
    let owner = file.metadata().unwrap().uid();
    chown(site.at("f"), Some(owner), None).unwrap();
    assert_errno(chown(site.at("f"), Some(owner + 1), None), Errno::PERM);
    assert_errno(fs::hard_link(site.at("f"), site.at("g")), Errno::PERM);
    assert_errno(
        mknodat(CWD, site.at("g"), FileType::Fifo, Mode::RUSR, 0),
        Errno::PERM,
    );
    assert_errno(
        setxattr(site.at("f"), "user.a", b"", XattrFlags::empty()),
        Errno::NOTSUP,
    );
    assert_errno(file.set_len(1 << 50), Errno::FBIG);
    assert_errno(file.write_at(b"x", 1 << 50), Errno::FBIG);
    let disk = statvfs(site.at("")).unwrap();
    let too_much = (disk.f_blocks * disk.f_frsize).min(1 << 43);
    assert_errno(file.set_len(too_much), Errno::NOSPC);
    assert_errno(file.write_at(b"x", too_much), Errno::NOSPC);
    assert_eq!(file.metadata().unwrap().len(), 0);
}

#[test]
fn large_files_stream_in_and_out_and_change_on_the_way() {
    Site::each_mount(|site, options| {
        let (mut model, other) = (noise(1, 11_000_000), noise(2, 2_000_000));
        let (mut file, mut second) = (new_file(site.at("a")), new_file(site.at("b")));
        let mut others = other.chunks(50_001);
        for piece in model.chunks(130_003) {
            file.write_all(piece).unwrap();
            second.write_all(others.next().unwrap_or_default()).unwrap();
        }
        drop((file, second));
        site.remount(options);
        assert!(site.read("m/b") == other);

        // What was read ahead must not hide a later write.
        let mut file = File::options()
            .read(true)
            .write(true)
            .open(site.at("a"))
            .unwrap();
        let mut seen = vec![0; model.len()];
        let (start, rest) = seen.split_at_mut(3_000_000);
        start
            .chunks_mut(100_000)
            .for_each(|piece| file.read_exact(piece).unwrap());
        file.write_all_at(b"changed", 3_900_000).unwrap();
        model[3_900_000..][..7].copy_from_slice(b"changed");
        rest.chunks_mut(999_999)
            .for_each(|piece| file.read_exact(piece).unwrap());
        assert!(seen == model);
    });
}

#[test]
fn a_small_write_to_a_large_file_changes_a_few_blocks() {
    let Some(site) = Site::new() else { return };
    site.on_wallet("store", &["--", "big"])
        .stdin(noise(1, 4_000_000))
        .ok();
    let before = site.read(WALLET);
    site.mount(&[]);
    site.shell("echo x | dd of=m/big bs=1 seek=2000000 conv=notrunc");
    site.unmount();
    let after = site.read(WALLET);
    let blocks = after.chunks(4096).zip(before.chunks(4096));
    let kept = blocks.filter(|(new, old)| new == old).count();
    assert!((1..=14).contains(&(after.len() / 4096 - kept)));
}
