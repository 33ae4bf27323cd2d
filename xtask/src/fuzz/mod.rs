//! `cargo xtask fuzz`: writes the seeds, then runs each target for a bounded time.

mod import_seeds;
mod seeds;

use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::{cargo, output_of, workspace};

/// Fuzz the parsers; needs `cargo install cargo-fuzz`
#[derive(clap::Args)]
pub struct Args {
    /// The targets to run [default: all]
    targets: Vec<String>,
    /// How long each target runs
    #[arg(long, default_value_t = 60, value_parser = clap::value_parser!(u32).range(1..))]
    seconds: u32,
}

/// Without a sanitizer, so that stable Rust does: the parsers have no unsafe code.
fn cargo_fuzz(verb: &str) -> Command {
    let mut command = cargo();
    command.args(["fuzz", verb, "--sanitizer", "none", "--codegen-units", "16"]);
    command
}

pub fn run(args: Args) -> Result<()> {
    let listed = output_of(cargo().args(["fuzz", "list"])).context("cargo-fuzz is needed")?;
    let all = listed.lines().map(String::from);
    let targets = if args.targets.is_empty() {
        all.collect()
    } else {
        args.targets
    };
    output_of(&mut cargo_fuzz("build"))?;
    seeds::write(&workspace().join("fuzz/corpus"))?;
    for target in targets {
        let limits = [
            &format!("-max_total_time={}", args.seconds),
            "-timeout=10",
            "-malloc_limit_mb=256",
            "-max_len=16384",
        ];
        let output = cargo_fuzz("run")
            .args([&target, "--"])
            .args(limits)
            .output()?;
        let log = String::from_utf8_lossy(&output.stderr);
        ensure!(output.status.success(), "{log}\nthe target {target} failed");
        println!("{target}: {}", log.lines().last().unwrap_or_default());
    }
    Ok(())
}
