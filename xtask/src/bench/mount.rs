//! The mount, beside gocryptfs. Both keep their ciphertext on the disk.

use anyhow::Result;

use super::lab::{Lab, PASSWORD};
use super::race::{Side, Target, print_row, race};

const SYSTEMS: [&str; 3] = ["akt --enable-cache", "akt", "gocryptfs"];
const GOCRYPTFS: &str = "gocryptfs -q -nosyslog -passfile password";

/// Unmounts when dropped, also after a failure.
struct MountPoint<'a>(&'a Lab);

impl MountPoint<'_> {
    fn unmount(&self) {
        // It fails when nothing is mounted.
        let _ = self.0.command("fusermount3 -u mnt").output();
    }

    fn store_of(system: usize) -> String {
        format!("disk/store-{system}")
    }

    fn mount(&self, system: usize) -> Result<()> {
        self.unmount();
        let store = Self::store_of(system);
        match SYSTEMS[system].strip_prefix("akt") {
            Some(options) => self
                .0
                .run(&format!("akt mount {store} {PASSWORD}{options} mnt")),
            None => self.0.run(&format!("{GOCRYPTFS} {store} mnt")),
        }
    }

    fn mount_empty(&self, system: usize) -> Result<()> {
        self.unmount();
        let store = Self::store_of(system);
        if SYSTEMS[system].starts_with("akt") {
            self.0.create("akt", &store)?;
        } else {
            self.0.empty_directory(&store)?;
            self.0
                .run(&format!("{GOCRYPTFS} -init -scryptn 10 {store}"))?;
        }
        self.0.run("sync")?;
        self.mount(system)
    }
}

impl Drop for MountPoint<'_> {
    fn drop(&mut self) {
        self.unmount();
    }
}

pub fn mount(lab: &Lab) -> Result<()> {
    lab.need_big()?;
    lab.need_tree()?;
    lab.empty_directory("mnt")?;
    std::fs::write(lab.path("password"), "benchmark")?;
    let point = &MountPoint(lab);
    let jobs = [
        (
            "write 1 GiB and sync",
            "dd if=big of=mnt/big bs=1M conv=fsync status=none",
            true,
        ),
        (
            "read it after a remount",
            "dd if=mnt/big of=/dev/null bs=1M status=none",
            false,
        ),
        ("`cp -r` of 10,000 files", "cp -r tree mnt/", true),
    ];
    for (work, line, empty) in jobs {
        let sides = SYSTEMS.iter().enumerate().map(|(system, label)| {
            Side::new(label, move || lab.run(line)).after(move || {
                if empty {
                    point.mount_empty(system)
                } else {
                    point.mount(system)
                }
            })
        });
        let times = race(lab.rounds, sides)?;
        print_row(
            &format!("mount: {work}"),
            &times[0],
            times.get(2),
            Target::AtMost(1.0),
        );
        print_row("the same", &times[1], times.get(2), Target::None);
    }
    Ok(())
}
