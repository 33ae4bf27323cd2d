//! How easily a password is guessed.

/// Whether under 10^8 guesses would find it. `related` are words that an attacker would try first.
#[cfg(feature = "audit")]
pub(crate) fn is_weak(password: &str, related: &[&str]) -> bool {
    zxcvbn::zxcvbn(password, related).score() < zxcvbn::Score::Three
}

/// Without the estimator, only the length tells.
#[cfg(not(feature = "audit"))]
pub(crate) fn is_weak(password: &str, _related: &[&str]) -> bool {
    password.chars().count() < 12
}
