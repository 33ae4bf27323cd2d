//! All of the crate's randomness.

use std::ops::RangeInclusive;
use std::path::Path;

use chacha20::ChaCha12Rng;
use rand_core::{Rng, SeedableRng};
use zeroize::Zeroizing;

use crate::error::{Error, Result};

/// ChaCha, seeded from the operating system: one system call, however many keys follow.
pub(crate) struct Random(Box<ChaCha12Rng>);

impl Random {
    pub fn new() -> Result<Self> {
        let mut seed = Zeroizing::new([0; 32]);
        getrandom::fill(&mut *seed).map_err(|error| {
            let error = std::io::Error::other(error.to_string());
            Error::io("read", Path::new("the system's random numbers"), error)
        })?;
        Ok(Self(Box::new(ChaCha12Rng::from_seed(*seed))))
    }

    pub fn fill(&mut self, bytes: &mut [u8]) {
        self.0.fill_bytes(bytes);
    }

    /// Fills bytes that the format leaves unused.
    pub fn pad(&mut self, bytes: &mut [u8], zero_fill: bool) {
        if zero_fill {
            bytes.fill(0)
        } else {
            self.fill(bytes)
        }
    }

    /// For salts and ids; keys are filled in place.
    pub fn bytes<const N: usize>(&mut self) -> [u8; N] {
        let mut bytes = [0; N];
        self.fill(&mut bytes);
        bytes
    }

    /// The bias of reducing 64 bits to at most 32 is below 2⁻³².
    pub fn within(&mut self, range: RangeInclusive<u32>) -> u32 {
        let span = u64::from(range.end() - range.start()) + 1;
        range.start() + (self.0.next_u64() % span) as u32
    }
}
