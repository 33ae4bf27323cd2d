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

    /// `akt` are the words that run it.
    fn mount(&self, system: usize, akt: &str) -> Result<()> {
        self.unmount();
        let store = Self::store_of(system);
        match SYSTEMS[system].strip_prefix("akt") {
            Some(options) => self
                .0
                .run(&format!("{akt} mount {store} {PASSWORD}{options} mnt")),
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
        self.mount(system, "akt")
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
    write(
        point,
        "write 1 GiB and sync",
        "dd if=big of=mnt/big bs=1M conv=fsync status=none",
    )?;
    read(point)?;
    write(point, "`cp -r` of 10,000 files", "cp -r tree mnt/")
}

fn write(point: &MountPoint, work: &str, line: &str) -> Result<()> {
    let sides = SYSTEMS.iter().enumerate().map(|(system, label)| {
        Side::new(label, || point.0.run(line)).after(move || point.mount_empty(system))
    });
    let (times, work) = (race(point.0.rounds, sides)?, format!("mount: {work}"));
    print_row(&work, &times[0], times.get(2), Target::AtMost(1.0));
    print_row("the same", &times[1], times.get(2), Target::None);
    Ok(())
}

/// gocryptfs needs no holding back: Go's AES-GCM uses AES-NI at most.
fn read(point: &MountPoint) -> Result<()> {
    let lab = point.0;
    let side = |system: usize, akt| {
        let read = || lab.run("dd if=mnt/big of=/dev/null bs=1M status=none");
        Side::new(&SYSTEMS[system].replacen("akt", akt, 1), read)
            .after(move || point.mount(system, akt))
    };
    let ours = [0, 1].map(|system| lab.tiers.iter().map(move |tier| side(system, &tier.akt)));
    let times = race(
        lab.rounds,
        [side(2, "akt")]
            .into_iter()
            .chain(ours.into_iter().flatten()),
    )?;
    for ours in times[1..].chunks(lab.tiers.len()) {
        lab.print_tiers("mount: read it after a remount", ours, &times[0], |_| 0.9);
    }
    Ok(())
}
