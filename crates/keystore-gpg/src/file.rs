//! Decrypting a whole file, such as an entry of a pass store.

use std::fs::File;

use zeroize::Zeroizing;

use crate::decrypt::{SAFE_OPTIONS, why_not};
use crate::process::MAX_OUTPUT;
use crate::{Gpg, Result};

impl Gpg {
    /// The plaintext of the message in `file`, which must be under 16 MiB.
    pub fn decrypt_file(&self, file: File) -> Result<Zeroizing<Vec<u8>>> {
        let line = self.decrypt.clone().with_gpg_options(&SAFE_OPTIONS);
        let outcome = self.run_on(&line, Ok(file.into()))?;
        if outcome.output.len() as u64 >= MAX_OUTPUT {
            return Err(outcome.failure_because("the content has 16 MiB or more"));
        }
        if !outcome.succeeded() {
            return Err(why_not(&outcome).unwrap_or_else(|| outcome.failure()));
        }
        if line.is_gpg() && !outcome.reported("DECRYPTION_OKAY") {
            return Err(outcome.failure_because("the file is not an encrypted message"));
        }
        Ok(outcome.output)
    }
}
