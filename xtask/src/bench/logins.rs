//! Many logins: reading them beside importing them, and searching beside KeePassXC.

use std::fs::{self, File};
use std::process::Stdio;

use anyhow::{Context, Result, ensure};

use super::lab::{Lab, PASSWORD};
use super::race::{Side, Target, print_row, race};

const FOLDERS: [&str; 4] = ["web", "work", "mail", "shops"];

/// The title, user name, password and address. Titles come in no order, as in a real export.
fn login(index: usize, count: usize) -> [String; 4] {
    let n = index * 7919 % count;
    [
        format!("site-{n}"),
        format!("user{n}@example.org"),
        format!("password-{n}"),
        format!("https://www.site-{n}.example/login"),
    ]
}

/// The first `accounts` logins have a one-time secret.
pub fn write_csv(lab: &Lab, name: &str, count: usize, accounts: usize) -> Result<()> {
    let row = |index: usize| {
        let letter = |digit: usize| char::from(b'A' + (index >> (4 * digit) & 15) as u8);
        let totp: String = (0..16).filter(|_| index < accounts).map(letter).collect();
        let (folder, fields) = (FOLDERS[index % 4], login(index, count).join(","));
        format!("{folder},{fields},{totp}\n")
    };
    let rows: String = (0..count).map(row).collect();
    let head = "folder,title,username,password,url,totp";
    Ok(fs::write(lab.path(name), format!("{head}\n{rows}"))?)
}

fn akt<'a>(lab: &'a Lab, label: &str, line: &'a str) -> Side<'a> {
    Side::new(label, move || {
        lab.run_quietly(&format!("akt {line} {PASSWORD}"))
    })
}

pub fn logins(lab: &Lab) -> Result<()> {
    beside_import(lab)?;
    with_accounts(lab)?;
    beside_keepassxc(lab)
}

fn beside_import(lab: &Lab) -> Result<()> {
    write_csv(lab, "logins.csv", 100_000, 0)?;
    lab.create("akt", "empty.akt")?;
    let change =
        |wallet: &str, name: &str| lab.run(&format!("akt set {wallet} {PASSWORD} {name} new"));
    let diverge = || {
        lab.run("cp logins.akt ours.akt")?;
        lab.run("cp logins.akt theirs.akt")?;
        change("ours.akt", "web/ours").and_then(|()| change("theirs.akt", "web/theirs"))
    };
    let reads = [
        ("`export`", "export logins.akt"),
        ("`export --format csv`", "export logins.akt --format csv"),
        ("`verify`", "verify logins.akt"),
        ("`search`", "search logins.akt site-4242"),
    ];
    let import = akt(lab, "`import`", "import logins.akt logins.csv")
        .after(|| lab.run("cp empty.akt logins.akt"));
    let merges = [
        akt(
            lab,
            "`merge`, one change in each copy",
            "merge ours.akt theirs.akt",
        )
        .after(diverge),
        akt(lab, "`merge`, all of them new", "merge ours.akt logins.akt")
            .after(|| lab.run("cp empty.akt ours.akt")),
    ];
    let reads = reads.map(|(label, line)| akt(lab, label, line));
    let times = race(lab.rounds, [import].into_iter().chain(reads).chain(merges))?;
    for time in &times[1..] {
        print_row("100,000 logins", time, times.first(), Target::AtMost(1.0));
    }
    lab.remove("logins.csv logins.akt empty.akt ours.akt theirs.akt")
}

fn with_accounts(lab: &Lab) -> Result<()> {
    for (wallet, accounts) in [("with.akt", 20_000), ("without.akt", 0)] {
        write_csv(lab, "logins.csv", 20_000, accounts)?;
        lab.create("akt", wallet)?;
        lab.run_quietly(&format!("akt import {wallet} {PASSWORD} logins.csv"))?;
    }
    let sides = [
        akt(
            lab,
            "with one-time accounts",
            "export with.akt --format csv",
        ),
        akt(lab, "without", "export without.akt --format csv"),
    ];
    let times = race(2 * lab.rounds, sides)?;
    let work = "`export --format csv` of 20,000 logins";
    print_row(work, &times[0], times.get(1), Target::AtMost(3.0));
    lab.remove("logins.csv with.akt without.akt")
}

/// Each tool makes its file with its default key derivation.
fn beside_keepassxc(lab: &Lab) -> Result<()> {
    let entry = |index| {
        let keys = ["Title", "UserName", "Password", "URL"].into_iter();
        let string =
            |(key, value)| format!("<String><Key>{key}</Key><Value>{value}</Value></String>");
        let strings: String = keys.zip(login(index, 10_000)).map(string).collect();
        format!("<Entry>{strings}</Entry>")
    };
    let entries: String = (0..10_000).map(entry).collect();
    let xml = format!("<KeePassFile><Root><Group>{entries}</Group></Root></KeePassFile>");
    fs::write(lab.path("logins.xml"), xml)?;
    fs::write(lab.path("typed"), "benchmark\nbenchmark\n")?;
    let keepassxc = |line: &str| {
        let mut command = lab.command(&format!("keepassxc-cli {line}"));
        let command = command
            .stdin(File::open(lab.path("typed"))?)
            .stdout(Stdio::null());
        let output = command.output().context("cannot run keepassxc-cli")?;
        ensure!(
            output.status.success(),
            "keepassxc-cli {line}: {}",
            output.status
        );
        Ok(())
    };
    keepassxc("import -q -p logins.xml logins.kdbx")?;
    lab.run(&format!("akt create logins.akt {PASSWORD}"))?;
    lab.run_quietly(&format!("akt import logins.akt {PASSWORD} logins.xml"))?;
    let ours = lab.tiers.iter().map(|tier| {
        let line = format!("{} search logins.akt {PASSWORD} site-4242", tier.akt);
        Side::new(&tier.akt, move || lab.run(&line))
    });
    let theirs = Side::new("keepassxc-cli", || {
        keepassxc("search -q logins.kdbx site-4242")
    });
    let times = race(lab.rounds, [theirs].into_iter().chain(ours))?;
    let work = "`search` among 10,000 logins, unlocking included";
    lab.print_tiers(work, &times[1..], &times[0], |_| 0.2);
    lab.remove("logins.xml logins.kdbx logins.akt")
}
