//! Single secrets, beside pass and OpenSSL.

use std::fs::{self, File};

use anyhow::{Result, ensure};

use super::lab::{Lab, PASSWORD};
use super::race::{Side, Target, print_row, race};

/// The mask clears the SHA bit among the extended features.
const OPENSSL_WITHOUT_SHA: &str = "OPENSSL_ia32cap=:~0x20000000 openssl";

/// `pass show`, with gpg's default kind of key and its agent running.
fn pass(lab: &Lab) -> Result<Side<'_>> {
    if !lab.path("home/site.gpg").exists() {
        fs::write(lab.path("secret"), "a password\n")?;
        for line in [
            "gpg --batch --passphrase= --quick-generate-key bench default default",
            "pass init bench",
            "pass insert -m site",
        ] {
            let output = lab
                .command(line)
                .stdin(File::open(lab.path("secret"))?)
                .output()?;
            ensure!(
                output.status.success(),
                "{line}: {}",
                String::from_utf8_lossy(&output.stderr)
            );
        }
    }
    Ok(Side::new("pass show", || lab.run("pass show site")))
}

pub fn entries(lab: &Lab) -> Result<()> {
    let mut imports = Vec::new();
    for (label, count) in [("100,000", 100_000), ("10,000", 10_000)] {
        let lines: String = (0..count)
            .map(|index| format!("SITE_{index}=password-{index}\n"))
            .collect();
        fs::write(lab.path(&format!("{count}.env")), lines)?;
        let import =
            move || lab.run_quietly(&format!("akt import {count}.akt {PASSWORD} {count}.env"));
        imports.push(
            Side::new(label, import).after(move || lab.create("akt", &format!("{count}.akt"))),
        );
    }
    let times = race(lab.rounds, imports)?;
    print_row(
        "`set` calls in one transaction (`import`)",
        &times[0],
        times.get(1),
        Target::AtMost(12.0),
    );

    // On the disk, so that `set` pays for its syncs.
    lab.run("mv 100000.akt 10000.akt disk/")?;
    lab.run("sync")?;
    for (verb, operands) in [("get", "SITE_5000"), ("set", "SITE_5000 changed")] {
        let among = |label, count: u32| {
            Side::new(label, move || {
                lab.run(&format!(
                    "akt {verb} disk/{count}.akt {PASSWORD} {operands}"
                ))
            })
        };
        let times = race(
            6 * lab.rounds,
            [
                among("akt", 100_000),
                pass(lab)?,
                among("among 10,000", 10_000),
            ],
        )?;
        print_row(
            &format!("`{verb}` among 100,000, on disk"),
            &times[0],
            times.get(1),
            Target::AtMost(1.5),
        );
        print_row("the same", &times[0], times.get(2), Target::AtMost(12.0));
    }
    lab.remove("disk/100000.akt disk/10000.akt")
}

pub fn unlocking(lab: &Lab) -> Result<()> {
    lab.run(&format!(
        "akt create slow.akt --force {PASSWORD} --counter-range 400000:400000"
    ))?;
    lab.run(&format!("akt set slow.akt {PASSWORD} site secret"))?;
    let options =
        "-kdfopt digest:SHA256 -kdfopt pass:benchmark -kdfopt salt:salt -kdfopt iter:800000";
    for tier in &lab.tiers {
        // One stream leaves the vectors idle, so without SHA-NI both run much the same instructions.
        let (openssl, bound) = match tier.has_sha() {
            true => ("openssl", 0.5),
            false => (OPENSSL_WITHOUT_SHA, 1.0),
        };
        let ours = format!("{} get slow.akt {PASSWORD} site", tier.akt);
        let theirs = format!("{openssl} kdf -keylen 32 {options} PBKDF2");
        let sides = [
            Side::new(&tier.akt, || lab.run(&ours)),
            Side::new(openssl, || lab.run(&theirs)),
        ];
        let times = race(lab.rounds, sides)?;
        let work = "unlock, 800,000 rounds in all";
        print_row(work, &times[0], times.get(1), Target::AtMost(bound));
    }

    lab.command(&format!("akt unlock slow.akt {PASSWORD}"))
        .output()?;
    let times = race(
        6 * lab.rounds,
        [
            Side::new("akt", || lab.run("akt get slow.akt site")),
            pass(lab)?,
        ],
    )?;
    print_row(
        "`get` through the agent",
        &times[0],
        times.get(1),
        Target::AtMost(0.2),
    );
    Ok(())
}
