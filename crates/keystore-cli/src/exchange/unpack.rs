//! Decompression within a limit.

use std::io::{self, Read};

use anyhow::{Context, Result, ensure};

use super::batch::Bytes;

/// All that `reader` gives, which is taken from `room`.
///
/// It is read twice. Counting first costs a bomb no memory, and a buffer that never grows leaves
/// no copies behind.
pub(super) fn unpack<R: Read>(reader: impl Fn() -> R, room: &mut usize) -> Result<Bytes> {
    const DAMAGED: &str = "its compressed data is damaged or cut short";
    let size = io::copy(&mut reader().take(*room as u64 + 1), &mut io::sink());
    let size = usize::try_from(size.ok().context(DAMAGED)?)?;
    ensure!(
        size <= *room,
        "it unpacks to more than 64 MiB plus 100 times its size, or more than 2 GiB; export it without its largest attachments"
    );
    *room -= size;
    let mut bytes = Bytes::default();
    (bytes.try_reserve_exact(size)).context("there is no memory to unpack it")?;
    bytes.resize(size, 0);
    reader().read_exact(&mut bytes).ok().context(DAMAGED)?;
    Ok(bytes)
}
