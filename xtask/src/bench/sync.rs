//! `akt sync` and `akt clone`, beside restic backing up the same wallet to the same kind of store.

use std::cell::Cell;
use std::collections::HashMap;
use std::fs;
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use super::lab::{Lab, PASSWORD};
use super::race::{Side, Target, print_row, race, verdict};
use crate::output_of;

const WALLET: &str = "disk/synced.akt";
const CLONE: &str = "disk/clone.akt";
/// Holds the remotes of both kinds. The S3 server serves it as a bucket.
const BUCKET: &str = "disk/served/bucket";
const KEY: &str = "benchmark";

/// A kind of store, and the commands that use it.
struct Store<'a> {
    lab: &'a Lab,
    /// `rclone serve s3` and its port, unless this is a directory.
    server: Option<(Child, u16)>,
    /// What precedes each command.
    environment: String,
    /// Each new remote has a new name, since the server remembers the old one's files.
    generation: Cell<u32>,
}

impl<'a> Store<'a> {
    fn both(lab: &'a Lab) -> Result<[Self; 2]> {
        fs::create_dir_all(lab.path(BUCKET))?;
        let port = TcpListener::bind("127.0.0.1:0")?.local_addr()?.port();
        let store = |server| Self {
            lab,
            server,
            environment: format!(
                "env -i PATH=/usr/local/bin:/usr/bin:/bin HOME={} RESTIC_PASSWORD={KEY} \
                 AWS_ENDPOINT_URL=http://127.0.0.1:{port} AWS_DEFAULT_REGION=us-east-1 \
                 AWS_ACCESS_KEY_ID={KEY} AWS_SECRET_ACCESS_KEY={KEY}",
                lab.path("disk/home").display()
            ),
            generation: Cell::new(0),
        };
        // Without hashes: the server shares the processor, and would hash each object that it sends or lists.
        let serve = format!(
            "rclone serve s3 disk/served -q --addr 127.0.0.1:{port} --auth-key {KEY},{KEY} --etag-hash= \
             --no-checksum"
        );
        let server = lab.command(&serve).stderr(Stdio::null()).spawn();
        let s3 = store(Some((server.context("cannot run rclone")?, port)));
        for _ in 0..500 {
            if TcpStream::connect(("127.0.0.1", port)).is_ok() {
                return Ok([store(None), s3]);
            }
            std::thread::sleep(Duration::from_millis(20));
        }
        bail!("'rclone serve s3' does not start; it needs rclone 1.65 or later")
    }

    fn kind(&self) -> &'static str {
        self.server.as_ref().map_or("a directory", |_| "S3")
    }

    fn folder(&self, name: &str) -> String {
        format!("{name}-{}", self.generation.get())
    }

    fn remote(&self, name: &str) -> String {
        let bucket = self.server.as_ref().map_or(BUCKET, |_| "s3://bucket");
        format!("{bucket}/{}", self.folder(name))
    }

    /// Leaves no remote, clone or memory of a sync.
    fn reset(&self) -> Result<()> {
        self.generation.set(self.generation.get() + 1);
        self.lab.remove(CLONE)?;
        self.lab.empty_directory(BUCKET)?;
        self.lab.empty_directory("disk/home")
    }

    fn run(&self, line: &str) -> Result<()> {
        (self.lab).run_quietly(&format!("{} {line}", self.environment))
    }

    fn sync(&self, wallet: &str, name: &str) -> String {
        format!("sync {wallet} {} {PASSWORD}", self.remote(name))
    }

    fn clone_of(&self, name: &str, wallet: &str) -> String {
        format!("clone {} {wallet} {PASSWORD}", self.remote(name))
    }

    fn akt(&self, arguments: &str) -> Result<()> {
        self.run(&format!("akt {arguments}"))
    }

    fn restic(&self, arguments: &str) -> Result<()> {
        let bucket = match self.server {
            Some((_, port)) => &format!("s3:http://127.0.0.1:{port}/bucket"),
            None => BUCKET,
        };
        let folder = self.folder("restic");
        self.run(&format!("restic -q -r {bucket}/{folder} {arguments}"))
    }

    /// The size of each object in a remote.
    fn objects(&self, name: &str) -> Result<HashMap<String, u64>> {
        let find = format!(
            "find {BUCKET}/{} -type f -printf %s:%p\\n",
            self.folder(name)
        );
        let lines = output_of(&mut self.lab.command(&find))?;
        let object = |line: &str| {
            let (size, path) = line.split_once(':').context("find gave no size")?;
            Ok((path.to_owned(), size.parse()?))
        };
        lines.lines().map(object).collect()
    }

    /// The KiB of the objects that `work` adds to a remote.
    fn added(&self, name: &str, work: impl FnOnce() -> Result<()>) -> Result<f64> {
        let before = self.objects(name)?;
        work()?;
        let mut new = self.objects(name)?;
        new.retain(|path, _| !before.contains_key(path));
        ensure!(!new.is_empty(), "{name} sent nothing");
        Ok(new.values().sum::<u64>() as f64 / 1024.0)
    }

    /// Counted in akt's log, which names each.
    fn requests(&self, arguments: &str) -> Result<usize> {
        let line = format!("{} akt -vv {arguments}", self.environment);
        let output = self.lab.command(&line).output()?;
        let log = String::from_utf8_lossy(&output.stderr);
        let count = log.matches("debug: request: ").count();
        ensure!(output.status.success() && count > 0, "{line}: {log}");
        Ok(count)
    }

    /// In MiB.
    fn peak_memory(&self, arguments: &str) -> Result<f64> {
        self.run(&format!("time -f %M -o peak akt {arguments}"))?;
        let peak = fs::read_to_string(self.lab.path("peak"))?;
        Ok(peak.trim().parse::<f64>()? / 1024.0)
    }
}

impl Drop for Store<'_> {
    fn drop(&mut self) {
        if let Some((server, _)) = &mut self.server {
            let _ = server.kill().and_then(|()| server.wait());
        }
        let _ = self.reset();
    }
}

/// With the key derivation that a new user gets, as restic's repository has.
fn make_wallet(lab: &Lab, mebibytes: u64) -> Result<String> {
    lab.remove(WALLET)?;
    lab.run(&format!("akt create {WALLET} {PASSWORD}"))?;
    lab.run(&format!("truncate -s {mebibytes}M disk/zeros"))?;
    lab.run(&format!("akt store {WALLET} {PASSWORD} disk/zeros"))?;
    lab.remove("disk/zeros")?;
    Ok(match mebibytes % 1024 {
        0 => format!("{} GiB", mebibytes / 1024),
        _ => format!("{mebibytes} MiB"),
    })
}

fn change(lab: &Lab, wallet: &str) -> Result<()> {
    let value = std::time::UNIX_EPOCH.elapsed()?.as_nanos();
    lab.run(&format!("akt set {wallet} {PASSWORD} SITE_7 {value}"))
}

pub fn sync(lab: &Lab, mebibytes: u64) -> Result<()> {
    let size = make_wallet(lab, mebibytes)?;
    for store in Store::both(lab)? {
        beside_restic(&store, &size)?;
        with_a_past(&store)?;
    }
    lab.remove(WALLET)
}

fn beside_restic(store: &Store<'_>, size: &str) -> Result<()> {
    let (lab, kind) = (store.lab, store.kind());
    let compare = |work: String, sides: Vec<Side<'_>>, bound| {
        let times = race(lab.rounds, sides)?;
        print_row(&work, &times[0], times.get(1), Target::AtMost(bound));
        anyhow::Ok(times)
    };
    // No side pays for writing out what came before it.
    let settled = |prepared: Result<()>| prepared.and_then(|()| lab.run("sync"));
    let sync = || store.akt(&store.sync(WALLET, "akt"));
    let backup = || store.restic(&format!("backup {WALLET}"));
    let first = vec![
        Side::new("akt", sync).after(|| settled(store.reset())),
        Side::new("restic", backup).after(|| settled(store.restic("init"))),
    ];
    compare(format!("first sync of {size} to {kind}"), first, 0.5)?;

    let clone = || store.akt(&store.clone_of("akt", CLONE));
    let restore = || store.restic("restore latest --target disk/restored");
    // restic does not wait for the disk. This is the least that waiting takes.
    let write = format!("dd if={WALLET} of=disk/written bs=4M oflag=direct conv=fsync status=none");
    let clones = vec![
        Side::new("akt", clone).after(|| settled(lab.remove(CLONE))),
        Side::new("restic", restore).after(|| settled(lab.remove("disk/restored"))),
        Side::new("dd", || lab.run(&write)).after(|| settled(lab.remove("disk/written"))),
    ];
    let times = compare(format!("clone of {size} from {kind}"), clones, 0.5)?;
    print_row("the disk alone", &times[2], times.get(1), Target::None);
    lab.run(&format!("akt verify {CLONE} {PASSWORD}"))?;
    lab.remove(&format!("{CLONE} disk/restored disk/written"))?;

    // Each round has one change, which both sides send.
    let changes = vec![
        Side::new("akt", sync).after(|| settled(change(lab, WALLET))),
        Side::new("restic", backup),
    ];
    compare(format!("sync to {kind} after one `set`"), changes, 0.25)?;
    change(lab, WALLET)?;
    let (ours, theirs) = (store.added("akt", sync)?, store.added("restic", backup)?);
    let (ratio, met) = (ours / theirs, verdict(ours <= 256.0));
    println!(
        "| what that sends | akt {ours:.0} KiB | restic {theirs:.0} KiB | {ratio:.2} | ≤ 256 KiB: {met} |"
    );
    Ok(())
}

/// Small wallets with one round of key derivation, so that nothing hides the cost of snapshots.
fn with_a_past(store: &Store<'_>) -> Result<()> {
    let (lab, kind) = (store.lab, store.kind());
    let pasts = [("1,000 snapshots", "old", 1000), ("one", "new", 1)];
    let wallet = |name: &str| format!("disk/{name}.akt");
    let sync = |name: &str| store.sync(&wallet(name), name);
    store.reset()?;
    for (_, name, snapshots) in pasts {
        lab.create("akt", &wallet(name))?;
        for _ in 0..snapshots {
            change(lab, &wallet(name))?;
            store.akt(&sync(name))?;
        }
    }
    let requests = store.requests(&sync("old"))?;
    let met = verdict(requests <= 3);
    println!("| requests to {kind} with nothing to do | {requests} | | | ≤ 3: {met} |");
    for (what, changes) in [("with nothing to do", false), ("after one `set`", true)] {
        let sides = pasts.map(|(label, name, _)| {
            let (line, wallet) = (sync(name), wallet(name));
            let side = Side::new(label, move || store.akt(&line));
            side.after(move || {
                if changes {
                    change(lab, &wallet)
                } else {
                    Ok(())
                }
            })
        });
        let times = race(4 * lab.rounds, sides)?;
        let work = format!("sync to {kind} {what}, by its past");
        print_row(&work, &times[0], times.get(1), Target::AtMost(2.0));
    }
    Ok(())
}

pub fn memory(lab: &Lab, mebibytes: u64) -> Result<()> {
    let size = make_wallet(lab, 10 * mebibytes)?;
    for store in Store::both(lab)? {
        store.reset()?;
        let first = store.peak_memory(&store.sync(WALLET, "akt"))?;
        change(lab, WALLET)?;
        let next = store.peak_memory(&store.sync(WALLET, "akt"))?;
        // The clone takes the wallet's place, so that the disk holds two copies and not three.
        lab.remove(WALLET)?;
        lab.empty_directory("disk/home")?;
        let clone = store.peak_memory(&store.clone_of("akt", WALLET))?;
        let (kind, met) = (store.kind(), verdict(first.max(next).max(clone) < 128.0));
        println!(
            "| peak memory, {size} and {kind} | first sync {first:.0} MiB, after one `set` {next:.0} MiB, clone {clone:.0} MiB | | | < 128 MiB: {met} |"
        );
    }
    lab.remove(WALLET)
}
