//! Large files and trees, beside age, cp and tar.

use std::io::{self, Read};
use std::process::Stdio;

use anyhow::{Context, Result, ensure};

use super::lab::{Lab, PASSWORD};
use super::race::{Side, Target, print_row, race, verdict};
use super::tiers::Tier;
use crate::output_of;

/// `program` may carry global options.
fn store<'a>(lab: &'a Lab, program: &'a str, wallet: &'a str, what: &'a str) -> Side<'a> {
    Side::new(program, move || {
        lab.run(&format!("{program} store {wallet} {PASSWORD} {what}"))
    })
    .after(move || lab.create(program, wallet))
}

/// `job` makes a side from a program and its wallet. The bounds are for a wide tier, and for AVX2.
/// age needs no holding back: its ChaCha20-Poly1305 uses AVX2 at most.
fn race_with_age<'a>(
    lab: &'a Lab,
    work: &str,
    job: impl Fn(&'a str, &'a str) -> Side<'a>,
    age: Side<'a>,
    [wide, narrow]: [f64; 2],
) -> Result<()> {
    let tiers = lab.tiers.iter().map(|tier| tier.akt.as_str());
    let ours = ["akt -t 1", "akt -t 2"].into_iter().chain(tiers);
    let ours = ours.map(|akt| job(akt, "big.akt"));
    let ada = lab.has_ada().then(|| job("ada", "ada.akt").once());
    let times = race(lab.rounds, [age].into_iter().chain(ours).chain(ada))?;
    let bound = |tier: &Tier| if tier.is_wide() { wide } else { narrow };
    lab.print_tiers(work, &times[3..], &times[0], bound);
    print_row(
        "the same",
        &times[3],
        times.get(3 + lab.tiers.len()),
        Target::None,
    );
    print_row(
        "the same, one thread against two",
        &times[1],
        times.get(2),
        Target::AtLeast(1.7),
    );
    Ok(())
}

pub fn large(lab: &Lab) -> Result<()> {
    lab.need_big()?;
    lab.remove("age.key")?;
    lab.command("age-keygen -o age.key")
        .output()
        .context("cannot run age-keygen")?;
    let age = Side::new("age", || lab.run("age -e -i age.key -o big.age big"))
        .after(|| lab.remove("big.age"));
    let storing = |program, wallet| store(lab, program, wallet, "big");
    race_with_age(lab, "store 1 GiB, in tmpfs", storing, age, [0.85, 1.3])?;

    let extracting = |program, wallet| {
        Side::new(program, move || {
            lab.run(&format!("{program} extract {wallet} {PASSWORD} -- big"))
        })
    };
    let age = Side::new("age", || lab.run("age -d -i age.key big.age"));
    race_with_age(
        lab,
        "extract 1 GiB to /dev/null",
        extracting,
        age,
        [0.55, 0.8],
    )?;
    lab.remove("big.akt big.age ada.akt")
}

pub fn disk(lab: &Lab) -> Result<()> {
    lab.need_big()?;
    let clear = || {
        lab.remove("disk/big disk/big.akt")
            .and_then(|()| lab.run("sync"))
    };
    let akt = store(lab, "akt", "disk/big.akt", "big")
        .after(|| clear().and_then(|()| lab.create("akt", "disk/big.akt")));
    let copy = Side::new("cp and sync", || {
        lab.run("cp big disk/big")
            .and_then(|()| lab.run("sync disk/big"))
    })
    .after(clear);
    let times = race(lab.rounds, [akt, copy])?;
    print_row(
        "store 1 GiB, on disk",
        &times[0],
        times.get(1),
        Target::AtMost(1.3),
    );
    clear()
}

/// `job` makes a side from a program and its wallet.
fn race_with_tar<'a>(
    lab: &'a Lab,
    work: &str,
    job: impl Fn(&'a str, &'a str) -> Side<'a>,
    tar: Side<'a>,
) -> Result<()> {
    let ours = lab.tiers.iter().map(|tier| job(&tier.akt, "tree.akt"));
    let ada = lab.has_ada().then(|| job("ada", "ada.akt").once());
    let times = race(3 * lab.rounds, [tar].into_iter().chain(ours).chain(ada))?;
    lab.print_tiers(work, &times[1..], &times[0], |_| 1.5);
    print_row(
        "the same",
        &times[1],
        times.get(1 + lab.tiers.len()),
        Target::None,
    );
    Ok(())
}

pub fn tree(lab: &Lab) -> Result<()> {
    lab.need_tree()?;
    let tar = Side::new("tar", || lab.run("tar cf tree.tar tree")).after(|| lab.remove("tree.tar"));
    let storing = |program, wallet| store(lab, program, wallet, "tree");
    race_with_tar(lab, "store 10,000 files", storing, tar)?;

    let unpack = |label, line: String| {
        Side::new(label, move || lab.run(&line)).after(|| lab.empty_directory("out"))
    };
    let extracting = |program, wallet| {
        unpack(
            program,
            format!("{program} extract {wallet} {PASSWORD} -o out tree"),
        )
    };
    let tar = unpack("tar", "tar xf tree.tar -C out".into());
    race_with_tar(lab, "extract 10,000 files", extracting, tar)?;
    lab.remove("out tree.akt tree.tar ada.akt")
}

pub fn memory(lab: &Lab) -> Result<()> {
    let measured = |verb| {
        lab.command(&format!(
            "time -f %M -o peak akt {verb} disk/huge.akt {PASSWORD} -- huge"
        ))
    };
    let peak = || -> Result<f64> {
        Ok(output_of(&mut lab.command("cat peak"))?
            .trim()
            .parse::<f64>()?
            / 1024.0)
    };
    for gibibytes in [1, 10] {
        lab.create("akt", "disk/huge.akt")?;
        let mut store = measured("store")
            .stdin(Stdio::piped())
            .spawn()
            .context("cannot run GNU time")?;
        io::copy(
            &mut io::repeat(7).take(gibibytes << 30),
            &mut store.stdin.take().context("no pipe")?,
        )?;
        ensure!(store.wait()?.success(), "store failed");
        let storing = peak()?;
        ensure!(
            measured("extract")
                .stdout(Stdio::null())
                .status()?
                .success(),
            "extract failed"
        );
        let extracting = peak()?;
        let met = verdict(storing.max(extracting) <= 64.0);
        println!(
            "| peak memory, {gibibytes} GiB | store {storing:.1} MiB, extract {extracting:.1} MiB | | | ≤ 64 MiB: {met} |"
        );
    }
    lab.remove("disk/huge.akt")
}
