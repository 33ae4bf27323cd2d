//! Files that we know but do not read, each with the way forward.

use anyhow::{Error, anyhow};

const AS_CSV: &str = "export it as CSV";
const THROUGH_KEEPASSXC: &str =
    "import it into KeePassXC, save it as a .kdbx file, and import that";
const THROUGH_SECRET_TOOL: &str = "read its secrets with secret-tool, and add them with 'akt set'";
const DECRYPT: &str = "decrypt it, and pipe the result to 'akt import WALLET -'";
const UNPACK: &str = "unpack it, and import the file inside";
pub(super) const AS_URIS: &str = "export it as a list of otpauth URIs";

/// By how they start.
const SIGNATURES: [(&[u8], &str, &str); 20] = [
    (
        b"\x03\xd9\xa2\x9a\x65\xfb\x4b\xb5",
        "a KeePass 1 database",
        THROUGH_KEEPASSXC,
    ),
    (
        b"PWS3",
        "a Password Safe database",
        "import it into KeePass, and import the .kdbx file",
    ),
    (
        b"SQLite format 3\0",
        "an SQLite database",
        "have the program that owns it export CSV or otpauth URIs",
    ),
    (b"GnomeKeyring\n", "a GNOME keyring", THROUGH_SECRET_TOOL),
    (b"[keyring]\n", "a GNOME keyring", THROUGH_SECRET_TOOL),
    (
        b"KWALLET\n",
        "a KDE wallet",
        "read its secrets with kwallet-query, and add them with 'akt set'",
    ),
    (
        b"kych\0",
        "a macOS keychain",
        "export CSV from the Passwords app",
    ),
    (
        b"keychain: \"",
        "a dump of a macOS keychain",
        "export CSV from the Passwords app",
    ),
    (b"b~>buttercup/", "a Buttercup vault", AS_CSV),
    (b"rvl\0", "a Revelation file", AS_CSV),
    (b"opdata01", "part of a 1Password vault", THROUGH_KEEPASSXC),
    (b"-----BEGIN PGP MESSAGE", "an OpenPGP message", DECRYPT),
    (b"age-encryption.org/", "encrypted with age", DECRYPT),
    (b"-----BEGIN AGE ENCRYPTED", "encrypted with age", DECRYPT),
    (b"\x1f\x8b\x08", "compressed with gzip", UNPACK),
    (b"\xfd7zXZ\0", "compressed with xz", UNPACK),
    (b"7z\xbc\xaf\x27\x1c", "a 7-Zip archive", UNPACK),
    (
        b"\xd0\xcf\x11\xe0",
        "an Excel or Word file",
        "save it as CSV",
    ),
    (b"%PDF-", "a PDF document", "'akt store' takes any file"),
    (
        b"\x89PNG",
        "a picture",
        "if it is a QR code, pipe 'zbarimg -q --raw FILE' to 'akt import WALLET -'",
    ),
];

/// By the start of their root element.
const XML: [(&str, &str, &str); 6] = [
    ("<database", "the XML of KeePassX or SafeInCloud", AS_CSV),
    ("<pwlist", "KeePass 1's XML", AS_CSV),
    (
        "<passwordsafe",
        "Password Safe's XML",
        "import it into KeePass, and import the .kdbx file",
    ),
    ("<revelationdata", "Revelation's XML", AS_CSV),
    (
        "<FPM",
        "the XML of Figaro's Password Manager",
        "import it into KeePass, and import the .kdbx file",
    ),
    ("<html", "a web page", AS_CSV),
];

pub(super) fn refusal(what: &str, advice: &str) -> Error {
    anyhow!("this is {what}; {advice}")
}

#[cfg(not(all(feature = "kdbx", feature = "zip", feature = "encrypted-json")))]
pub(super) fn needs_feature(what: &str, feature: &str) -> Error {
    anyhow!(
        "this is {what}, and this akt was built without the '{feature}' feature; use one that has it, or export plain CSV or JSON"
    )
}

pub(super) fn by_signature(bytes: &[u8]) -> Option<Error> {
    // The first packet of a message holds a session key, in a version that is not text.
    if let [0x84 | 0x8c | 0xc1 | 0xc3, _, 3..=6, ..] | [0x85 | 0xc1, _, _, 3 | 6, ..] = bytes {
        return Some(refusal("an OpenPGP message", DECRYPT));
    }
    let (_, what, advice) = (SIGNATURES.iter()).find(|(start, ..)| bytes.starts_with(start))?;
    Some(refusal(what, advice))
}

/// `None` for text that only starts with an angle bracket.
pub(super) fn xml(text: &str) -> Option<Error> {
    match XML.iter().find(|(root, ..)| text.contains(root)) {
        Some((_, what, advice)) => Some(refusal(what, advice)),
        None => (text.starts_with("<?xml") || text.starts_with("<!"))
            .then(|| refusal("XML, but not that of KeePass 2", AS_CSV)),
    }
}

/// 1PIF is JSON objects with this line between them.
pub(super) fn one_pif(text: &str) -> Option<Error> {
    (text.lines())
        .any(|line| line.starts_with("***5642bee8-a5ff-11dc-8314-0800200c9a66***"))
        .then(|| refusal("1Password's 1PIF", "export it as 1PUX or CSV"))
}
