//! Lets a benchmark or a test run the kernels of a lesser processor. No part of the API.

use std::sync::atomic::{AtomicU8, Ordering};

use super::kernels;

/// What the kernels use beyond AVX2 and AES-NI.
#[derive(Clone, Copy)]
pub(super) enum Extension {
    Sha = 1,
    Vaes = 2,
    Avx512 = 4,
}

const TIERS: [(&str, &[Extension]); 4] = [
    ("sha-avx512", &[Extension::Sha, Extension::Avx512]),
    ("sha", &[Extension::Sha]),
    ("avx512", &[Extension::Avx512]),
    ("avx2", &[]),
];

static ALLOWED: AtomicU8 = AtomicU8::new(u8::MAX);

impl Extension {
    #[allow(dead_code, reason = "not every target has kernels")]
    pub(super) fn is_allowed(self) -> bool {
        ALLOWED.load(Ordering::Relaxed) & self as u8 != 0
    }
}

/// The tiers that this processor can run. The first is its own.
pub fn available() -> impl Iterator<Item = &'static str> {
    let runs =
        |needs: &[Extension]| kernels::has_avx2() && needs.iter().all(|it| kernels::has(*it));
    (TIERS.into_iter()).filter_map(move |(name, needs)| runs(needs).then_some(name))
}

/// From now on, this process uses no kernel beyond that tier. False if no tier has the name.
pub fn limit(tier: &str) -> bool {
    let found = TIERS.iter().find(|(name, _)| *name == tier);
    // Nearly every processor with VAES also has the SHA extensions.
    let bits = |it: &Extension| match it {
        Extension::Sha => Extension::Sha as u8 | Extension::Vaes as u8,
        other => *other as u8,
    };
    found
        .map(|(_, allowed)| ALLOWED.store(allowed.iter().map(bits).sum(), Ordering::Relaxed))
        .is_some()
}

/// Runs a test under each tier, the processor's own last. Only one test may use it.
#[cfg(test)]
pub(super) fn each(test: impl Fn()) {
    for tier in available().skip(1) {
        assert!(limit(tier));
        test();
    }
    ALLOWED.store(u8::MAX, Ordering::Relaxed);
    test();
}
