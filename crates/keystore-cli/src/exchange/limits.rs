//! What an imported file may ask of us. `docs/import-export.md` states each figure.

/// Bytes in a CSV file, a `.env` file or a list of URIs.
pub(super) const MAX_TEXT: u64 = 64 << 20;
/// Bytes in a file that can hold attachments: JSON, XML, a zip archive or a KeePass database.
pub(super) const MAX_FILE: u64 = 2 << 30;
/// Entries from one file, and elements in one JSON list or object.
pub(super) const MAX_ENTRIES: usize = 1_000_000;
/// Fields of one login, and cells of one row.
pub(super) const MAX_FIELDS: usize = 10_000;
/// Values in one JSON file. A login takes between 20 and 120.
pub(super) const MAX_JSON_VALUES: usize = 20_000_000;
/// Levels of XML elements or of folders. The JSON parser stops at the same depth.
pub(super) const MAX_DEPTH: usize = 128;

/// Bytes that a compressed file of this size may unpack to. Exports shrink to about a twentieth.
#[cfg(any(feature = "kdbx", feature = "zip"))]
pub(super) fn max_unpacked(size: usize) -> usize {
    let allowed = size.saturating_mul(100).saturating_add(64 << 20);
    allowed.min(MAX_FILE as usize)
}

/// Bytes that the entries of a file of this size may take. They can outgrow the file because it
/// may state a folder, a column or an attachment once for many logins.
pub(super) fn max_yield(size: usize) -> usize {
    size.saturating_mul(8).saturating_add(256 << 20)
}
