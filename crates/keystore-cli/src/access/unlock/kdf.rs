//! The options that choose how a new password is stretched.

use anyhow::{Result, bail};
use keystore_core::Kdf;

/// The lower bound when `--counter-range` gives only an upper one that is above it.
const USUAL_MIN_ROUNDS: u32 = 300_000;

#[derive(Clone, clap::Args)]
pub(crate) struct KdfArgs {
    /// The range for the two random PBKDF2 counters of a new password [default: 300000:500000]
    #[arg(short, long, value_name = "[MIN:]MAX", value_parser = parse_range)]
    counter_range: Option<(u32, u32)>,

    /// How a new password is stretched; the Ada tool cannot use an argon2id slot
    #[arg(long, value_name = "NAME")]
    kdf: Option<Algorithm>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Algorithm {
    Pbkdf2,
    Argon2id,
}

impl KdfArgs {
    /// `None` if no option was given.
    pub(crate) fn chosen(&self) -> Result<Option<Kdf>> {
        Ok(match (self.kdf, self.counter_range) {
            (Some(Algorithm::Argon2id), Some(_)) => {
                bail!("--counter-range is for PBKDF2, and cannot be used with --kdf argon2id")
            }
            (Some(Algorithm::Argon2id), None) => Some(Kdf::argon2id()),
            (_, Some((min, max))) => Some(Kdf::pbkdf2(min, max)?),
            (Some(Algorithm::Pbkdf2), None) => Some(Kdf::default()),
            (None, None) => None,
        })
    }
}

fn parse_range(text: &str) -> Result<(u32, u32), &'static str> {
    let counter = |digits: &str| {
        let number = digits.trim().parse().ok().filter(|number| *number > 0);
        number.ok_or("use MAX or MIN:MAX, with whole numbers above zero")
    };
    let (min, max) = match text.split_once(':') {
        Some((min, max)) => (counter(min)?, counter(max)?),
        None => counter(text).map(|max| (USUAL_MIN_ROUNDS.min(max), max))?,
    };
    if min > max {
        return Err("the min counter is greater than max counter");
    }
    Ok((min, max))
}
