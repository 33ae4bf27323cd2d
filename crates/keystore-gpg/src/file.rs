//! Decrypting a whole file, such as an entry of a pass store.

use std::fs::File;
use std::io::{Seek, SeekFrom};

use zeroize::Zeroizing;

use crate::decrypt::why_not;
use crate::process::MAX_OUTPUT;
use crate::{Gpg, Result};

impl Gpg {
    /// The plaintext of the message in `file`, which must be under 16 MiB.
    pub fn decrypt_file(&self, file: File) -> Result<Zeroizing<Vec<u8>>> {
        // A pipe has no position, and can be read only once.
        let start = (&file).stream_position().ok();
        let outcome = self.run_decrypt(|| {
            if let Some(start) = start {
                (&file).seek(SeekFrom::Start(start))?;
            }
            Ok(file.try_clone()?.into())
        })?;
        if outcome.output.len() as u64 >= MAX_OUTPUT {
            return Err(outcome.failure_because("the content has 16 MiB or more"));
        }
        if !outcome.succeeded() {
            return Err(why_not(&outcome).unwrap_or_else(|| outcome.failure()));
        }
        if self.decrypt.is_gpg() && !outcome.has_decrypted() {
            return Err(outcome.failure_because("the file is not an encrypted message"));
        }
        Ok(outcome.output)
    }
}
