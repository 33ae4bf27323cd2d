//! What the spares and the state cost, beside a release that has neither.

use std::fs;

use anyhow::Result;

use super::lab::{Lab, PASSWORD};
use super::race::{Side, Target, print_row, race, verdict};

const TOOLS: [&str; 2] = ["akt", "akt-0.1"];

fn print_growth(lab: &Lab, what: &str, wallet: &str) -> Result<()> {
    let [new, old] = TOOLS.map(|tool| fs::metadata(lab.path(&format!("disk/{tool}-{wallet}"))));
    let (new, old) = (new?.len(), old?.len());
    let ratio = new as f64 / old as f64;
    let (new, old, met) = (new / 1024, old / 1024, verdict(ratio <= 1.05));
    println!(
        "| size of a wallet of {what} | akt {new} KiB | akt-0.1 {old} KiB | {ratio:.3} | ≤ 1.05: {met} |"
    );
    Ok(())
}

fn get_and_set(lab: &Lab, what: &str, wallet: &str) -> Result<()> {
    lab.run("sync")?;
    for (verb, operands) in [("get", "SITE_7"), ("set", "SITE_7 changed")] {
        let side = |tool| {
            let line = format!("{tool} {verb} disk/{tool}-{wallet} {PASSWORD} {operands}");
            Side::new(tool, move || lab.run(&line))
        };
        let times = race(20 * lab.rounds, TOOLS.map(side))?;
        let work = format!("`{verb}` {what}, on disk");
        print_row(&work, &times[0], times.get(1), Target::AtMost(1.25));
    }
    TOOLS
        .iter()
        .try_for_each(|tool| lab.remove(&format!("disk/{tool}-{wallet}")))
}

pub fn guard(lab: &Lab) -> Result<()> {
    if !lab.has_release() {
        println!("| the guard's cost | skipped: AKT_RELEASE is not set | | | |");
        return Ok(());
    }
    for (label, count) in [("10", 10), ("1,000", 1000), ("100,000", 100_000)] {
        let lines: String = (0..count)
            .map(|it| format!("SITE_{it}=password-{it}\n"))
            .collect();
        fs::write(lab.path("entries.env"), lines)?;
        for tool in TOOLS {
            let wallet = format!("disk/{tool}-entries.akt");
            lab.create(tool, &wallet)?;
            lab.run(&format!("{tool} import {wallet} {PASSWORD} entries.env"))?;
        }
        if count == 1000 {
            print_growth(lab, "1,000 entries", "entries.akt")?;
        }
        get_and_set(lab, &format!("among {label}"), "entries.akt")?;
    }
    lab.run("truncate -s 1G zeros")?;
    for tool in TOOLS {
        let wallet = format!("disk/{tool}-large.akt");
        lab.create(tool, &wallet)?;
        lab.run(&format!("{tool} store {wallet} {PASSWORD} zeros"))?;
        lab.run(&format!("{tool} set {wallet} {PASSWORD} SITE_7 password"))?;
    }
    print_growth(lab, "1 GiB", "large.akt")?;
    get_and_set(lab, "beside 1 GiB", "large.akt")
}
